//! The changes that make the old document into the new.

use std::borrow::Cow;

use datafusion_common::Result;
use parking_lot::Mutex;
use slicesort_common::packing::{Dewey, Packed};
use slicesort_engine::Failure;
use slicesort_engine::external::{Driver, RowSorter, SortedRows, WorkQueue};
use slicesort_xml::{Limits, mentioned_prefixes};

use super::{CHILD, Change, ElementPair, LAST, Op, PLACE_AFTER, Path, attribute_path};
use crate::Comparison;
use crate::align::{
    Aligner, Anchor, Child, ChildOutcome, Label, Visits, for_each_attribute, have_equal_tags,
};
use crate::tree::rendition;
use crate::tree::{Flags, Node, NodeKind, NodeWriter, Role, Tree, Uri};

/// A larger subtree is inserted or deleted child by child, so that no change outgrows the memory.
const MAX_WHOLE_BYTES: u64 = 256 << 10;

/// Starts a row that holds the path of an **anchor**: an old child that others are put after.
/// A change that has `after` gets it from the last anchor before it.
pub(super) const ANCHOR_ROW: u8 = 0;
/// Starts a row that holds a packed [`Change`].
pub(super) const CHANGE_ROW: u8 = 1;

struct Differ<'a> {
    trees: [&'a Tree; 2],
    comparison: &'a Comparison,
    rows: Mutex<RowSorter<'a>>,
}

/// The rows of all anchors and changes, in the order of the old document.
pub(super) fn find(trees: [&Tree; 2], driver: &Driver) -> Result<SortedRows> {
    let (differ, mut first) = (
        Differ {
            trees,
            comparison: &trees[0].reading.comparison,
            rows: Mutex::new(RowSorter::new(driver)),
        },
        Vec::new(),
    );
    let documents = trees.map(Tree::document);
    if trees[0].digest(documents[0]) != trees[1].digest(documents[1]) {
        ElementPair { path: Path::default(), order: Dewey::root(), elements: documents }
            .pack(&mut first);
        WorkQueue::run(driver, &first, &|job, queue| {
            differ.compare(&ElementPair::unpack(&mut Packed(job)), queue)
        })?;
    }
    differ.rows.into_inner().sorted()
}

impl Differ<'_> {
    /// Compares the two elements of `job`. If one is [`Node::NOTHING`], lists the children of the other.
    fn compare(&self, job: &ElementPair, queue: &mut WorkQueue) -> Result<()> {
        let is_listing =
            job.elements.iter().any(|element| element.bytes() == Node::NOTHING.bytes());
        if !is_listing && self.compare_values(job)? {
            return Ok(());
        }
        let aligner = Aligner {
            trees: self.trees,
            driver: queue.driver,
            visits_equal: false,
            visits: if is_listing { Visits::All } else { Visits::Content },
        };
        aligner.align(job.elements, &mut |step| match step {
            ChildOutcome::Anchor { .. } if is_listing => Ok(()),
            ChildOutcome::Anchor { at, label } => {
                let path = label.map(|label| job.path.then(label)).unwrap_or_default();
                self.add_anchor(&job.order.then(&[at, PLACE_AFTER]), &path)
            }
            ChildOutcome::Deleted { old, label } => self.delete(job, old, label, queue),
            ChildOutcome::Inserted { new, label, at } => {
                let order = job.order.then(&[at.unwrap_or(LAST), PLACE_AFTER, new.position]);
                self.insert(
                    order,
                    job.path.then(label),
                    new.node,
                    at.is_some() && !is_listing,
                    queue,
                )
            }
            ChildOutcome::Paired { old, label, new, is_equal, moved_to } => {
                self.compare_children(job, [old, new], label, is_equal, moved_to, queue)
            }
        })
    }

    /// Adds the changes to the attributes of two elements, and to their text if they hold nothing else.
    /// Returns true if that has covered all their content.
    fn compare_values(&self, job: &ElementPair) -> Result<bool> {
        if self.comparison.reads_data {
            return rendition::are_close(self.trees, job.elements);
        }
        let mut count = 0;
        let mut add = |path: &Path, old: Option<Cow<[u8]>>, new: Option<Cow<[u8]>>| {
            count += 1;
            let op = if old.is_none() {
                Op::Insert
            } else if new.is_none() {
                Op::Delete
            } else {
                Op::Update
            };
            self.add(
                &job.order.then(&[0, CHILD, count]),
                Change { old, new, ..Change::new(op, path) },
            )
        };
        for_each_attribute(job.elements, |old, new| match (old, new) {
            (Some(old), Some(new))
                if old.value == new.value || self.comparison.tolerates(old.value, new.value) =>
            {
                Ok(())
            }
            // A prefix that is no longer mentioned needs no change of its own.
            (Some(old), None)
                if old.role == Role::Binding
                    && !self.mentions(job.elements[1], old.name.local)? =>
            {
                Ok(())
            }
            (Some(either), _) | (_, Some(either)) => {
                let text =
                    attribute_path(&self.trees[0].reading, &job.path.text, &either, old.is_some());
                add(
                    &Path { text, ..job.path },
                    old.map(|old| old.value.into()),
                    new.map(|new| new.value.into()),
                )
            }
            (None, None) => Ok(()),
        })?;
        if job.elements.iter().any(|element| element.has(Flags::HAS_MARKUP)) {
            return Ok(false);
        }
        let (old, new) =
            (self.trees[0].own_text(job.elements[0])?, self.trees[1].own_text(job.elements[1])?);
        if old != new && !self.comparison.tolerates(&old, &new) {
            add(&job.path, Some(old), Some(new))?;
        }
        Ok(true)
    }

    /// Whether a value of the `new` element mentions `prefix`.
    fn mentions(&self, new: Node, prefix: &[u8]) -> Result<bool> {
        let is_in = |value: &[u8]| mentioned_prefixes(value).any(|mentioned| mentioned == prefix);
        let mut is_mentioned = new
            .attributes()
            .any(|attribute| attribute.role == Role::Data && is_in(attribute.value));
        self.trees[1].while_children(new, |child| {
            is_mentioned |= child.kind() == NodeKind::Text && is_in(child.text());
            Ok(!is_mentioned)
        })?;
        Ok(is_mentioned)
    }

    /// Adds the changes that move and edit a child which has a partner.
    fn compare_children(
        &self,
        parent: &ElementPair,
        [old, new]: [Child; 2],
        label: &Label,
        is_equal: bool,
        moved_to: Option<Anchor>,
        queue: &mut WorkQueue,
    ) -> Result<()> {
        let (path, elements) = (parent.path.then(label), [old.node, new.node]);
        let job =
            ElementPair { path, order: parent.order.then(&[old.position + 1, CHILD]), elements };
        let arrival = |anchor: Anchor| parent.order.then(&[anchor, PLACE_AFTER, new.position]);
        let are_elements = elements.iter().all(|node| node.is_element());
        let is_equal = is_equal
            || self.comparison.reads_data
                && !elements.iter().any(|it| it.has(Flags::HAS_MARKUP))
                && rendition::are_close(self.trees, elements)?;
        let is_replaced = !is_equal && (!are_elements || self.must_replace(elements));

        let is_whole =
            elements.iter().all(|node| is_whole(*node)) && old.node.kind() == new.node.kind();
        if is_replaced && !is_whole {
            self.delete(parent, old, label, queue)?;
            let order = moved_to
                .map_or_else(|| parent.order.then(&[old.position + 1, CHILD, LAST]), arrival);
            if moved_to.is_none() {
                self.add_anchor(&order, &job.path)?;
            }
            // No element has as many child elements as it has bytes.
            let index = parent.elements[0].size() + parent.elements[1].size() + new.position + 1;
            return self.insert(
                order.then(&[0]),
                parent.path.then(&label.numbered(index)),
                new.node,
                true,
                queue,
            );
        }
        if let Some(anchor) = moved_to {
            self.add(
                &arrival(anchor),
                Change { after: Some(&[]), ..Change::new(Op::Move, &job.path) },
            )?;
        }
        if is_replaced {
            let (old, new) = (Some(self.value(0, old.node)?), Some(self.value(1, new.node)?));
            return self.add(
                &job.order,
                Change {
                    old,
                    new,
                    is_xml: are_elements && !self.comparison.reads_data,
                    ..Change::new(Op::Update, &job.path)
                },
            );
        }
        if is_equal {
            return Ok(());
        }
        if !job.is_large() && !elements.iter().any(|element| element.has(Flags::HAS_MARKUP)) {
            return self.compare_values(&job).map(drop);
        }
        queue.add(job.is_large(), |out| job.pack(out))
    }

    /// Whether no changes to its parts could make the old element into the new.
    fn must_replace(&self, elements @ [old, new]: [Node; 2]) -> bool {
        if self.comparison.reads_data {
            return !rendition::are_like_containers(elements);
        }
        let differs_in_text_alone = || {
            !elements.iter().any(|element| element.has(Flags::HAS_MARKUP))
                && have_equal_tags(elements)
        };
        let rebinds_own_prefix = || {
            let names = || old.attributes().map(|attribute| attribute.name).chain([old.name()]);
            new.attributes().filter(|attribute| attribute.role == Role::Binding).any(|binding| {
                let uri = self.trees[0].reading.uri_of(binding.value);
                names().any(|name| {
                    name.prefix == binding.name.local && ![uri, Uri::NONE].contains(&name.uri)
                })
            })
        };
        old.name().expanded() != new.name().expanded()
            || old.has(Flags::PRESERVES_SPACE) != new.has(Flags::PRESERVES_SPACE)
            || old.has(Flags::ATOM) && !differs_in_text_alone()
            || rebinds_own_prefix()
    }

    fn delete(
        &self,
        parent: &ElementPair,
        old: Child,
        label: &Label,
        queue: &mut WorkQueue,
    ) -> Result<()> {
        let (path, order) =
            (parent.path.then(label), parent.order.then(&[old.position + 1, CHILD]));
        self.add(
            &order,
            Change { old: Some(self.value(0, old.node)?), ..Change::new(Op::Delete, &path) },
        )?;
        let job = ElementPair { path, order, elements: [old.node, Node::NOTHING] };
        if is_whole(old.node) { Ok(()) } else { queue.add(job.is_large(), |out| job.pack(out)) }
    }

    fn insert(
        &self,
        order: Dewey,
        path: Path,
        new: Node,
        is_placed: bool,
        queue: &mut WorkQueue,
    ) -> Result<()> {
        let after = is_placed.then_some(&[][..]);
        self.add(
            &order,
            Change { new: Some(self.value(1, new)?), after, ..Change::new(Op::Insert, &path) },
        )?;
        let job = ElementPair { path, order, elements: [Node::NOTHING, new] };
        if is_whole(new) { Ok(()) } else { queue.add(job.is_large(), |out| job.pack(out)) }
    }

    /// An element as XML or JSON, and anything else as its text.
    fn value<'n>(&self, side: usize, node: Node<'n>) -> Result<Cow<'n, [u8]>> {
        Ok(match node.is_element() {
            _ if self.comparison.reads_data => {
                rendition::json_of(self.trees[side], node, is_whole(node))?.into()
            }
            false => node.text().into(),
            true if is_whole(node) => NodeWriter::fragment(self.trees[side], node)?.into(),
            true => NodeWriter::empty_fragment(self.trees[side], node).into(),
        })
    }

    fn add(&self, order: &Dewey, change: Change) -> Result<()> {
        change
            .check_size(&Limits::for_memory(self.trees[0].reading.scratch.budget().limit_bytes()))
            .map_err(Failure::Unfit)?;
        self.rows.lock().push(order.bytes(), |row| {
            row.push(CHANGE_ROW);
            Change { is_json: self.comparison.reads_data, ..change }.pack(row);
        })
    }

    fn add_anchor(&self, order: &Dewey, path: &Path) -> Result<()> {
        self.rows.lock().push(order.bytes(), |row| {
            row.extend([ANCHOR_ROW, path.is_keyed.into()]);
            row.extend_from_slice(&path.text);
        })
    }
}

/// Whether one change can hold all of `node`.
fn is_whole(node: Node) -> bool {
    !node.has(Flags::HAS_MARKUP) || node.size() <= MAX_WHOLE_BYTES
}
