//! The class of every leaf, after Leonardi et al. (2004).
//!
//! A leaf is an attribute, a text, an instruction, a comment that counts, or an element that holds
//! nothing but text. Its **Dewey number** lists its ancestors' positions among their siblings and
//! its own, from 1. A leaf that has a partner is classed by whether its value and its number differ.

use datafusion_common::Result;
use parking_lot::Mutex;
use slicesort_common::packing::{Dewey, Packed, push_bytes, push_optional};
use slicesort_engine::external::{Driver, RowSorter, SortedRows, WorkQueue};

use super::{CHILD, ElementPair, LAST, PLACE_AFTER, Path, attribute_path};
use crate::align::{Aligner, Child, ChildOutcome, Visits, for_each_attribute};
use crate::tree::{Flags, Node, Role, Tree};

/// A node's Dewey number as text, in the old and in the new document if that has the node.
type DeweyNumbers<'a> = [Option<&'a [u8]>; 2];

struct Classifier<'a> {
    trees: [&'a Tree; 2],
    rows: Mutex<RowSorter<'a>>,
}

/// A packed row for each leaf: its class, its path, its old and new value, and its old and new number.
pub(super) fn classify(trees: [&Tree; 2], driver: &Driver) -> Result<SortedRows> {
    let (classifier, mut first) =
        (Classifier { trees, rows: Mutex::new(RowSorter::new(driver)) }, Vec::new());
    pack(
        &ElementPair {
            path: Path::default(),
            order: Dewey::root(),
            elements: trees.map(Tree::document),
        },
        [Some(&[]); 2],
        &mut first,
    );
    WorkQueue::run(driver, &first, &|job, queue| {
        let mut packed = Packed(job);
        classifier.visit(
            &ElementPair::unpack(&mut packed),
            [(); 2].map(|()| packed.optional()),
            queue,
        )
    })?;
    classifier.rows.into_inner().sorted()
}

fn pack(job: &ElementPair, numbers: DeweyNumbers, out: &mut Vec<u8>) {
    job.pack(out);
    numbers.into_iter().for_each(|number| push_optional(number, out));
}

impl Classifier<'_> {
    fn visit(&self, job: &ElementPair, numbers: DeweyNumbers, queue: &mut WorkQueue) -> Result<()> {
        let mut count = 0;
        for_each_attribute(job.elements, |old, new| {
            let Some(either) = old.or(new).filter(|either| either.role == Role::Data) else {
                return Ok(());
            };
            let path =
                attribute_path(&self.trees[0].reading, &job.path.text, &either, old.is_some());
            count += 1;
            self.add(
                &job.order.then(&[0, CHILD, count]),
                &path,
                [old, new].map(|side| Some(side?.value)),
                numbers,
            )
        })?;
        if !job.elements.iter().any(|element| element.has(Flags::HAS_MARKUP)) {
            let (old, new) = (
                self.trees[0].own_text(job.elements[0])?,
                self.trees[1].own_text(job.elements[1])?,
            );
            let values = [numbers[0].and(Some(&*old)), numbers[1].and(Some(&*new))];
            // An empty element is a leaf only if it has no attribute to stand for it.
            let is_leaf = count == 0 || !old.is_empty() || !new.is_empty();
            return if is_leaf {
                self.add(&job.order, &job.path.text, values, numbers)
            } else {
                Ok(())
            };
        }

        let aligner = Aligner {
            trees: self.trees,
            driver: queue.driver,
            visits_equal: true,
            visits: Visits::Content,
        };
        aligner.align(job.elements, &mut |step| {
            let (children, label, order) = match step {
                ChildOutcome::Anchor { .. } => return Ok(()),
                ChildOutcome::Paired { old, label, new, .. } => {
                    ([Some(old), Some(new)], label, [old.position + 1, CHILD, 0])
                }
                ChildOutcome::Deleted { old, label } => {
                    ([Some(old), None], label, [old.position + 1, CHILD, 0])
                }
                ChildOutcome::Inserted { new, label, at } => {
                    ([None, Some(new)], label, [at.unwrap_or(LAST), PLACE_AFTER, new.position])
                }
            };
            let number = |side: usize| Some(extended(numbers[side]?, children[side]?));
            let (numbers, path, order) =
                ([0, 1].map(number), job.path.then(label), job.order.then(&order));
            let numbers = numbers.each_ref().map(Option::as_deref);
            if !children.iter().flatten().all(|child| child.node.is_element()) {
                return self.add(
                    &order,
                    &path.text,
                    children.map(|child| Some(child?.node.text())),
                    numbers,
                );
            }
            let job = ElementPair {
                path,
                order,
                elements: children.map(|child| child.map_or(Node::NOTHING, |child| child.node)),
            };
            queue.add(job.is_large(), |out| pack(&job, numbers, out))
        })
    }

    fn add(
        &self,
        order: &Dewey,
        path: &[u8],
        values: [Option<&[u8]>; 2],
        numbers: DeweyNumbers,
    ) -> Result<()> {
        let class = match (values, numbers[0] == numbers[1]) {
            ([None, _], _) => "inserted",
            ([_, None], _) => "deleted",
            ([old, new], true) if old == new => "unchanged",
            ([old, new], false) if old == new => "moved",
            (_, true) => "updated",
            (_, false) => "updated_moved",
        };
        let numbers = [0, 1].map(|side| values[side].and(numbers[side]));
        self.rows.lock().push(order.bytes(), |row| {
            [class.as_bytes(), path].into_iter().for_each(|part| push_bytes(part, row));
            values.into_iter().chain(numbers).for_each(|part| push_optional(part, row));
        })
    }
}

/// The Dewey number of `child`, given that of its `parent`.
fn extended(parent: &[u8], child: Child) -> Vec<u8> {
    let separator: &[u8] = if parent.is_empty() { b"" } else { b"." };
    [parent, separator, (child.position + 1).to_string().as_bytes()].concat()
}
