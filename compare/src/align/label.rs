//! The step that names a child in a path, such that it can be found again without the rules.
//!
//! A step is `name` or `name[@key='value']`, with `[n]` after it if several old children fit that.
//! An inserted child is numbered on from the old ones, so its step fits none of them.
//!
//! A position would name another child in a reordered copy. So a child that needs one is named by its
//! rule's [keys](super::keyed) instead, if it has any, and numbered only among those that share them.

use datafusion_common::Result;
use slicesort_engine::external::{Driver, SortedTuples, TupleSorter};
use slicesort_rules::{Key, KeySource, Rule, StepKind, Target, local_name, push_test};

use super::keyed::{KeyTests, only_attribute};
use super::pairs::sorted;
use super::{Child, IDENTIFYING, NEW, OLD, identifying_attribute};
use crate::tree::rendition;
use crate::tree::{Attribute, Node, Reading, Tree, Uri};

/// A longer value would make paths that nobody can read.
const MAX_VALUE_BYTES: usize = 256;

/// Numbered after all old children: the inserted ones whose place counts, and the others.
const PLACED: u64 = 1 << 61;
const UNPLACED: u64 = 1 << 62;
/// Marks the fit of the step that is chosen for its child. The others only count against other children's.
const CHOSEN: u64 = 1;

/// The kinds of steps, whose fits are sorted apart.
const PLAIN: usize = 0;
const WITH_ATTRIBUTE: usize = 1;
const KEYED: usize = 2;

/// The step that names one child.
pub(crate) struct Label<'a> {
    reading: &'a Reading,
    node: Node<'a>,
    /// The tests of the child's keys, if it is named by those.
    keys: Option<Vec<u8>>,
    /// The position among the children that fit, from 1. It is 0 if no other child fits.
    index: u64,
}

impl Label<'_> {
    /// Whether the step names the child by its rule's keys.
    pub fn is_keyed(&self) -> bool {
        self.keys.is_some()
    }

    /// This step with the position `index`, so that it fits none of a family of fewer children.
    pub fn numbered(&self, index: u64) -> Self {
        Self { index, keys: self.keys.clone(), ..*self }
    }

    /// The path of this child of the element at `parent`.
    pub fn path_below(&self, parent: &[u8]) -> Vec<u8> {
        if self.reading.comparison.reads_data {
            return rendition::path_below(parent, self.node, self.index);
        }
        let mut path = Vec::with_capacity(parent.len() + 64);
        [parent, b"/", name_of(self.node)].iter().for_each(|part| path.extend_from_slice(part));
        if let Some(keys) = &self.keys {
            path.extend_from_slice(keys);
        } else if let Some(Attribute { name, value, .. }) =
            chosen_attribute(self.reading, self.node)
        {
            push_test(&[b"@", name.local], value, &mut path);
        }
        if self.index > 0 {
            path.extend_from_slice(format!("[{}]", self.index).as_bytes());
        }
        path
    }
}

/// The names of the attributes that some of `keys` read from the element itself.
pub fn key_attributes(keys: &[Key]) -> impl Iterator<Item = &[u8]> {
    keys.iter().filter_map(|key| match &key.source {
        KeySource::Path { steps, target: Target::Attribute(name), .. } if steps.is_empty() => {
            Some(&**name)
        }
        _ => None,
    })
}

/// The attribute that a step to `node` tests: a key of its rule, or else the identifying one.
#[inline]
fn chosen_attribute<'a>(reading: &Reading, node: Node<'a>) -> Option<Attribute<'a>> {
    if reading.comparison.reads_data {
        return identifying_attribute(node);
    }
    let rules = reading.rules();
    let keys = node.rule().map_or(&[][..], |rule| &rules.keys[rules.rules[rule].keys.clone()]);
    let by_rule = key_attributes(keys).find_map(|name| node.attribute(name));
    let found = by_rule.or_else(|| node.is_element().then(|| identifying_attribute(node))?);
    found.filter(|found| found.name.uri == Uri::NONE && found.value.len() <= MAX_VALUE_BYTES)
}

/// What a step calls `node`: its local name, or its kind, such as `text()`.
#[inline]
pub(crate) fn name_of(node: Node<'_>) -> &[u8] {
    match node.kind().step_kind() {
        StepKind::Element => local_name(node.name().local),
        kind => kind.spelling().as_bytes(),
    }
}

/// The tests that `element` passes under `rule`, unless they are only the attribute that it has anyway.
#[inline]
fn key_tests(tree: &Tree, element: Node, rule: &Rule) -> Result<Option<KeyTests>> {
    let is_usual =
        |found: Attribute| found.name.uri == Uri::NONE && found.value.len() <= MAX_VALUE_BYTES;
    match only_attribute(rule).and_then(|name| element.attribute(name)) {
        _ if tree.reading.comparison.reads_data => Ok(None),
        Some(found) if is_usual(found) => Ok(None),
        _ => KeyTests::of(tree, element, rule),
    }
}

#[inline]
fn own_key_tests(tree: &Tree, node: Node) -> Result<Option<KeyTests>> {
    let rules = &tree.reading.rules().rules;
    node.rule().map_or(Ok(None), |rule| key_tests(tree, node, &rules[rule]))
}

/// Finds out which steps fit several children. A **fit** is the hash of a step, and the number of a
/// child that the step fits.
pub(super) struct Labels<'a> {
    trees: [&'a Tree; 2],
    driver: &'a Driver,
    /// For each kind of step, the fits and whether any is chosen. If none is, they are never sorted.
    fits: [(TupleSorter<'a, 3>, bool); 3],
    /// The hashes of the keyed steps that the child at hand fits.
    keyed_steps: Vec<[u64; 2]>,
}

/// The index of each child that needs one, by its number: the old ones, and the inserted.
pub(super) struct Indexes<'a> {
    trees: [&'a Tree; 2],
    unkeyed: [SortedTuples<2>; 2],
    keyed: [SortedTuples<2>; 2],
}

impl<'a> Labels<'a> {
    pub fn new(trees: [&'a Tree; 2], driver: &'a Driver) -> Self {
        let fits = [(); 3].map(|()| (TupleSorter::new(driver), false));
        Self { trees, driver, fits, keyed_steps: Vec::new() }
    }

    /// Must be given every old child. A child that is not visited comes with the position of the next that is.
    #[inline]
    pub fn add_old(&mut self, Child { node, position }: Child, is_visited: bool) -> Result<()> {
        let reading = &*self.trees[OLD].reading;
        let chosen = chosen_attribute(reading, node).map(|attribute| attribute.name.local);
        let number = 2 * position + u64::from(is_visited);
        self.add(node, None, number, is_visited && chosen.is_none())?;
        if !node.is_element() {
            return Ok(());
        }
        for attribute in node.attributes().filter(|attribute| !attribute.role.is_binding()) {
            let (name, keys) = (attribute.name.local, &reading.rules().keys);
            let may_be_chosen =
                IDENTIFYING.contains(&name) || key_attributes(keys).any(|key| key == name);
            if may_be_chosen && attribute.name.uri == Uri::NONE {
                self.add(node, Some(attribute), number, is_visited && chosen == Some(name))?;
            }
        }
        self.add_old_keys(node, number, is_visited)
    }

    /// Adds the keyed steps that `element` fits. It fits the keyed step of a namesake whatever rule it has itself.
    #[inline]
    fn add_old_keys(&mut self, element: Node, number: u64, is_visited: bool) -> Result<()> {
        let (tree, name) = (self.trees[OLD], name_of(element));
        let (rules, own) = (&tree.reading.rules().rules, element.rule());
        let others =
            (0..rules.len()).filter(|rule| own != Some(*rule) && rules[*rule].may_govern(name));
        self.keyed_steps.clear();
        for rule in own.into_iter().chain(others) {
            let Some(tests) = key_tests(tree, element, &rules[rule])? else { continue };
            let hash = tree.reading.hash(0, [name, &tests.text]);
            if !self.keyed_steps.contains(&hash) {
                self.keyed_steps.push(hash);
                self.add_fit(KEYED, hash, number, is_visited && own == Some(rule))?;
            }
        }
        Ok(())
    }

    pub fn add_inserted(&mut self, new: Child, is_placed: bool) -> Result<()> {
        let (tree, number) = (self.trees[NEW], number_of_inserted(new, is_placed));
        if let Some(tests) = own_key_tests(tree, new.node)? {
            self.add_fit(
                KEYED,
                tree.reading.hash(0, [name_of(new.node), &tests.text]),
                number,
                true,
            )?;
        }
        self.add(new.node, chosen_attribute(&tree.reading, new.node), number, true)
    }

    #[inline]
    fn add(
        &mut self,
        node: Node,
        attribute: Option<Attribute>,
        number: u64,
        is_chosen: bool,
    ) -> Result<()> {
        let reading = &self.trees[OLD].reading;
        let (kind, hash) = match attribute {
            Some(Attribute { name, value, .. }) => {
                (WITH_ATTRIBUTE, reading.hash(0, [name_of(node), name.local, value]))
            }
            None => (PLAIN, reading.hash(0, [name_of(node)])),
        };
        self.add_fit(kind, hash, number, is_chosen)
    }

    #[inline]
    fn add_fit(
        &mut self,
        kind: usize,
        [high, low]: [u64; 2],
        number: u64,
        is_chosen: bool,
    ) -> Result<()> {
        let (fits, is_needed) = &mut self.fits[kind];
        *is_needed |= is_chosen;
        fits.push([high, low, number << 1 | if is_chosen { CHOSEN } else { 0 }])
    }

    pub fn finish(self) -> Result<Indexes<'a>> {
        let [mut unkeyed, mut keyed] =
            [(); 2].map(|()| [(); 2].map(|()| TupleSorter::new(self.driver)));
        for (kind, (fits, is_needed)) in self.fits.into_iter().enumerate() {
            if is_needed && kind != KEYED {
                count_rivals(fits, &mut unkeyed)?;
            } else if is_needed && !unkeyed.iter().all(TupleSorter::is_empty) {
                count_rivals(fits, &mut keyed)?;
            }
        }
        Ok(Indexes { trees: self.trees, unkeyed: sorted(unkeyed)?, keyed: sorted(keyed)? })
    }
}

/// Adds the index of each child whose chosen step fits others too: the old ones, and the inserted.
fn count_rivals(fits: TupleSorter<3>, indexes: &mut [TupleSorter<2>; 2]) -> Result<()> {
    let mut fits = fits.sorted()?;
    while let Some(&[high, low, _]) = fits.peek() {
        let mut index = 0;
        while let Some([.., fit]) = fits.next_with(&[high, low])? {
            index += 1;
            let (number, is_inserted) = (fit >> 1, fit >> 1 >= PLACED);
            let is_rival = |next: &[u64; 3]| {
                next[..2] == [high, low] && (is_inserted || next[2] >> 1 < PLACED)
            };
            if fit & CHOSEN != 0 && (index > 1 || fits.peek().is_some_and(is_rival)) {
                indexes[usize::from(is_inserted)].push([number, index])?;
            }
        }
    }
    Ok(())
}

impl<'a> Indexes<'a> {
    pub fn of_old<'b>(&mut self, old: Child<'b>) -> Result<Label<'b>>
    where
        'a: 'b,
    {
        self.find(OLD, 2 * old.position + 1, old.node)
    }

    pub fn of_inserted<'b>(&mut self, new: Child<'b>, is_placed: bool) -> Result<Label<'b>>
    where
        'a: 'b,
    {
        self.find(NEW, number_of_inserted(new, is_placed), new.node)
    }

    fn find<'b>(&mut self, side: usize, number: u64, node: Node<'b>) -> Result<Label<'b>>
    where
        'a: 'b,
    {
        let (tree, index) = (self.trees[side], index_in(&mut self.unkeyed[side], number)?);
        let unkeyed = Label { reading: &tree.reading, node, keys: None, index };
        let tests = if index > 0 { own_key_tests(tree, node)? } else { None };
        let Some(KeyTests { text, has_value }) = tests else { return Ok(unkeyed) };
        let index = index_in(&mut self.keyed[side], number)?;
        // Keys that several children all lack say nothing of any.
        Ok(if has_value || index == 0 {
            Label { keys: Some(text), index, ..unkeyed }
        } else {
            unkeyed
        })
    }
}

/// The index of the child with `number`, or 0. Numbers are asked for in ascending order.
fn index_in(indexes: &mut SortedTuples<2>, number: u64) -> Result<u64> {
    while indexes.next_if(|[earlier, _]| *earlier < number)?.is_some() {}
    Ok(indexes.next_with(&[number])?.map_or(0, |[_, index]| index))
}

fn number_of_inserted(new: Child, is_placed: bool) -> u64 {
    new.position + if is_placed { PLACED } else { UNPLACED }
}
