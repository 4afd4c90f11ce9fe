//! Finding the children that many steps name, by a merge join.
//!
//! Steps of one **form** test the same things, such as a local name and `@id`. Each child gives a
//! hash for each form that is in use, and each step gives one for its own.

use datafusion_common::Result;
use slicesort_engine::external::{Driver, SortedTuples, TupleSorter};
use slicesort_rules::{Key, PathStep};

use super::edit::{EditPlace, GapSlot, PlaceCounter};
use crate::align::name_of;
use crate::tree::{Node, Tree};

/// Each form costs a hash for each child.
const MAX_FORMS: usize = 256;

/// What a step tests, without the names and the values that it tests for.
struct StepForm {
    has_namespace: bool,
    has_prefix: bool,
    attributes: Vec<String>,
    keys: Vec<Key>,
}

/// Why a step is looked up. The answers for one change come in this order.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// The last step of an insert, which must name no child yet.
    Insert,
    /// Any other step of a path.
    Path,
    /// The step of the sibling that a change goes after.
    After,
}

/// What a step names.
#[derive(Clone, Copy)]
pub(super) enum StepAnswer {
    Child(EditPlace),
    /// The child that the change on this line inserts. If another insert gets this answer, it is a repeat.
    Inserted(u64),
    Nothing,
    Several,
}

/// Gathers the steps into the children of one element, and then answers them all in one pass.
pub(super) struct Lookup<'a> {
    tree: &'a Tree,
    driver: &'a Driver,
    forms: Vec<StepForm>,
    /// For each step: the two halves of its hash, its position or 0, its purpose, and its change's line.
    steps: TupleSorter<'a, 5>,
    text: Vec<u8>,
}

/// The answers to all steps of a [`Lookup`].
pub(super) struct Answers {
    /// For each step: its line, its purpose, and the gap and the slot of its child.
    tuples: SortedTuples<4>,
    /// The number of the gap before the parent's end tag.
    pub last_gap: u64,
}

// An answer that is no child has one of these for its gap.
const INSERTED: u64 = u64::MAX;
const NOTHING: u64 = u64::MAX - 1;
const SEVERAL: u64 = u64::MAX - 2;

impl<'a> Lookup<'a> {
    pub fn new(tree: &'a Tree, driver: &'a Driver) -> Self {
        Self { tree, driver, forms: Vec::new(), steps: TupleSorter::new(driver), text: Vec::new() }
    }

    /// Adds a step of the change on `line`. Returns false if the steps now have too many forms.
    pub fn ask(&mut self, step: &PathStep, purpose: Purpose, line: u64) -> Result<bool> {
        let (has_namespace, has_prefix) = (step.uri.is_some(), step.name.contains(':'));
        let attributes = || step.filters.iter().map(|filter| filter.name);
        let is_same = |form: &StepForm| {
            (form.has_namespace, form.has_prefix) == (has_namespace, has_prefix)
                && form.attributes.iter().eq(attributes())
                && form.keys.iter().map(|key| &key.text).eq(step.keys.iter().map(|key| &key.text))
        };
        let number = self.forms.iter().position(is_same).unwrap_or_else(|| {
            let (attributes, keys) = (attributes().map(String::from).collect(), step.keys.clone());
            self.forms.push(StepForm { has_namespace, has_prefix, attributes, keys });
            self.forms.len() - 1
        });
        self.text.clear();
        self.text.extend(
            step.uri
                .iter()
                .flat_map(|uri| self.tree.reading.uri_of(uri.as_bytes()).0.to_le_bytes()),
        );
        self.text.extend_from_slice(step.name.as_bytes());
        for filter in &step.filters {
            self.text.extend([0].iter().chain(filter.value.as_bytes()));
        }
        self.text.extend([0].iter().chain(&step.key_bytes));
        let [high, low] = self.tree.reading.hash(number as u64, [&self.text]);
        self.steps.push([high, low, step.position.unwrap_or(0), purpose as u64, line])?;
        Ok(number < MAX_FORMS)
    }

    /// Answers all steps from the children of `parent`.
    pub fn answer(mut self, parent: Node) -> Result<Answers> {
        let (mut children, mut places) = (TupleSorter::new(self.driver), PlaceCounter::default());
        self.tree.for_each_child(parent, |child| {
            let place = places.of(child);
            for (number, form) in self.forms.iter().enumerate() {
                if form.describe(child, &mut self.text).is_some() {
                    self.text.push(0);
                    if !form.keys.is_empty() {
                        self.tree.push_path_keys(child, &form.keys, &mut self.text)?;
                    }
                    let [high, low] = self.tree.reading.hash(number as u64, [&self.text]);
                    children.push([high, low, place.gap, place.slot.0])?;
                }
            }
            Ok(())
        })?;

        let (mut steps, mut children, mut answers) =
            (self.steps.sorted()?, children.sorted()?, TupleSorter::new(self.driver));
        while let Some(&[high, low, ..]) = steps.peek() {
            let (hash, mut passed) = ([high, low], 0);
            while children.next_if(|child| child[..2] < hash[..])?.is_some() {}
            while let Some(&[_, _, position, purpose, first_line]) =
                steps.peek().filter(|step| step[..2] == hash)
            {
                while passed + 1 < position && children.next_with(&hash)?.is_some() {
                    passed += 1;
                }
                let found = match (children.count_up_to_two(&hash), children.peek()) {
                    (2, _) if position == 0 => [SEVERAL, 0],
                    (1.., Some(&[_, _, gap, slot])) => [gap, slot],
                    _ if purpose == Purpose::Insert as u64 => [INSERTED, first_line],
                    _ => [NOTHING, 0],
                };
                while let Some([.., purpose, line]) = steps.next_with(&[high, low, position])? {
                    answers.push([line, purpose, found[0], found[1]])?;
                }
            }
        }
        Ok(Answers { tuples: answers.sorted()?, last_gap: places.gap })
    }
}

impl StepForm {
    /// Puts into `text` the name and the attributes that a step of this form would give for `child`.
    /// Returns `None` if no such step can name it.
    fn describe(&self, child: Node, text: &mut Vec<u8>) -> Option<()> {
        text.clear();
        if !child.is_element() {
            let is_bare = !self.has_namespace && self.attributes.is_empty() && self.keys.is_empty();
            return is_bare.then(|| text.extend_from_slice(name_of(child)));
        }
        if self.has_namespace {
            text.extend(child.name().uri.0.to_le_bytes());
        }
        if self.has_prefix {
            child.name().write(text)
        } else {
            text.extend(name_of(child))
        }
        for name in &self.attributes {
            text.extend([0].iter().chain(child.attribute(name.as_bytes())?.value));
        }
        Some(())
    }
}

impl Answers {
    /// The next answer, in order of line and purpose.
    pub fn next(&mut self) -> Result<StepAnswer> {
        Ok(match self.tuples.next()? {
            Some([_, _, INSERTED, line]) => StepAnswer::Inserted(line),
            Some([_, _, SEVERAL, _]) => StepAnswer::Several,
            Some([_, _, NOTHING, _]) | None => StepAnswer::Nothing,
            Some([_, _, gap, slot]) => StepAnswer::Child(EditPlace::new(gap, GapSlot(slot))),
        })
    }
}
