//! The step that names a child in a path, such that it can be found again without the rules.
//!
//! A step is `name` or `name[@key='value']`, with `[n]` after it if several old children fit that.
//! An inserted child is numbered on from the old ones, so its step fits none of them.

use datafusion_common::Result;

use super::Child;
use crate::drive::{Driver, Records, SortedRecords};
use crate::rules::{Key, Source, Target, local_name};
use crate::tree::{Attribute, Node, NodeKind, Reading, Role, Uri};

/// Of these, an element's first is its identifying attribute.
pub(crate) const IDENTIFYING: [&[u8]; 4] = [b"xml:id", b"id", b"key", b"name"];
/// A longer value would make paths that nobody can read.
const MAX_VALUE_BYTES: usize = 256;

/// Numbered after all old children: the inserted ones whose place counts, and the others.
const PLACED: u64 = 1 << 61;
const UNPLACED: u64 = 1 << 62;
/// Marks a ticket by which its child is labelled, not merely counted.
const CHOSEN: u64 = 1;

#[derive(Clone, Copy)]
pub(crate) struct Label<'a> {
    reading: &'a Reading,
    node: Node<'a>,
    /// From 1, or 0 if no other child fits.
    index: u64,
}

impl Label<'_> {
    /// The same, numbered so that it fits none of a family of fewer than `index` children.
    pub fn numbered(self, index: u64) -> Self {
        Self { index, ..self }
    }

    /// The path of this child of the element at `parent`.
    pub fn path_below(&self, parent: &[u8]) -> Vec<u8> {
        let mut path = Vec::with_capacity(parent.len() + 64);
        [parent, b"/", name_of(self.node)].iter().for_each(|part| path.extend_from_slice(part));
        if let Some(Attribute { name, value, .. }) = chosen_attribute(self.reading, self.node) {
            push_filter(&[b"@", name.local], value, &mut path);
        }
        if self.index > 0 {
            path.extend_from_slice(format!("[{}]", self.index).as_bytes());
        }
        path
    }
}

/// Appends `[what='value']`.
pub(crate) fn push_filter(what: &[&[u8]], value: &[u8], path: &mut Vec<u8>) {
    let quote = if value.contains(&b'\'') && !value.contains(&b'"') { b'"' } else { b'\'' };
    path.push(b'[');
    what.iter().for_each(|part| path.extend_from_slice(part));
    path.extend([b'=', quote]);
    for &byte in value {
        path.extend(std::iter::repeat_n(byte, if byte == quote { 2 } else { 1 }));
    }
    path.extend([quote, b']']);
}

#[inline]
pub(crate) fn identifying_attribute(element: Node<'_>) -> Option<Attribute<'_>> {
    let rank =
        |attribute: &Attribute| IDENTIFYING.iter().position(|name| *name == attribute.name.local);
    let plain = element
        .attributes()
        .filter(|attribute| attribute.role == Role::Data && attribute.name.uri == Uri::NONE);
    plain
        .filter_map(|attribute| Some((rank(&attribute)?, attribute)))
        .min_by_key(|(rank, _)| *rank)
        .map(|(_, first)| first)
}

/// The names of the attributes that some of `keys` read from the element itself.
pub(crate) fn key_attributes(keys: &[Key]) -> impl Iterator<Item = &[u8]> {
    keys.iter().filter_map(|key| match &key.source {
        Source::Path { steps, target: Target::Attribute(name), .. } if steps.is_empty() => {
            Some(&**name)
        }
        _ => None,
    })
}

#[inline]
fn chosen_attribute<'a>(reading: &Reading, node: Node<'a>) -> Option<Attribute<'a>> {
    let rules = reading.rules();
    let keys = node.rule().map_or(&[][..], |(rule, _)| &rules.keys[rules.rules[rule].keys.clone()]);
    let by_rule = key_attributes(keys).find_map(|name| node.attribute(name));
    let found = by_rule.or_else(|| node.is_element().then(|| identifying_attribute(node))?);
    found.filter(|found| found.name.uri == Uri::NONE && found.value.len() <= MAX_VALUE_BYTES)
}

#[inline]
pub(crate) fn name_of(node: Node<'_>) -> &[u8] {
    match node.kind() {
        NodeKind::Element => local_name(node.name().local),
        NodeKind::Text => b"text()",
        NodeKind::Instruction => b"processing-instruction()",
        NodeKind::Comment => b"comment()",
    }
}

/// A ticket for each step that a child fits: its hash, and the child's number.
pub(super) struct Labels<'a> {
    reading: &'a Reading,
    driver: &'a Driver,
    /// For plain names, and for names with an attribute. One that nobody chose is never sorted.
    tickets: [(Records<'a, 3>, bool); 2],
}

/// The index of each child that needs one, by its number: the old ones, and the inserted.
pub(super) struct Indexes<'a> {
    reading: &'a Reading,
    by_number: [SortedRecords<2>; 2],
}

impl<'a> Labels<'a> {
    pub fn new(reading: &'a Reading, driver: &'a Driver) -> Self {
        Self { reading, driver, tickets: [(); 2].map(|()| (Records::new(driver), false)) }
    }

    /// Takes every old child. One that is not visited comes with the position of the next that is.
    #[inline]
    pub fn add_old(&mut self, Child { node, position }: Child, is_visited: bool) -> Result<()> {
        let chosen = chosen_attribute(self.reading, node).map(|attribute| attribute.name.local);
        let number = 2 * position + u64::from(is_visited);
        self.add(node, None, number, is_visited && chosen.is_none())?;
        if !node.is_element() {
            return Ok(());
        }
        for attribute in node.attributes().filter(|attribute| !attribute.role.is_binding()) {
            let (name, keys) = (attribute.name.local, &self.reading.rules().keys);
            let may_be_chosen =
                IDENTIFYING.contains(&name) || key_attributes(keys).any(|key| key == name);
            if may_be_chosen && attribute.name.uri == Uri::NONE {
                self.add(node, Some(attribute), number, is_visited && chosen == Some(name))?;
            }
        }
        Ok(())
    }

    pub fn add_inserted(&mut self, new: Child, is_placed: bool) -> Result<()> {
        self.add(
            new.node,
            chosen_attribute(self.reading, new.node),
            number_of_inserted(new, is_placed),
            true,
        )
    }

    #[inline]
    fn add(
        &mut self,
        node: Node,
        attribute: Option<Attribute>,
        number: u64,
        is_chosen: bool,
    ) -> Result<()> {
        let [high, low] = match attribute {
            Some(Attribute { name, value, .. }) => {
                self.reading.hash(0, [name_of(node), name.local, value])
            }
            None => self.reading.hash(0, [name_of(node)]),
        };
        let (tickets, is_needed) = &mut self.tickets[usize::from(attribute.is_some())];
        *is_needed |= is_chosen;
        tickets.push([high, low, number << 1 | if is_chosen { CHOSEN } else { 0 }])
    }

    pub fn finish(self) -> Result<Indexes<'a>> {
        let mut indexes = [(); 2].map(|()| Records::new(self.driver));
        for (tickets, _) in self.tickets.into_iter().filter(|(_, is_needed)| *is_needed) {
            let mut tickets = tickets.sorted()?;
            while let Some(&[high, low, _]) = tickets.peek() {
                let mut index = 0;
                while let Some([.., ticket]) = tickets.next_with(&[high, low])? {
                    index += 1;
                    let (number, is_inserted) = (ticket >> 1, ticket >> 1 >= PLACED);
                    let is_rival = |next: &[u64; 3]| {
                        next[..2] == [high, low] && (is_inserted || next[2] >> 1 < PLACED)
                    };
                    if ticket & CHOSEN != 0 && (index > 1 || tickets.peek().is_some_and(is_rival)) {
                        indexes[usize::from(is_inserted)].push([number, index])?;
                    }
                }
            }
        }
        let [old, inserted] = indexes;
        Ok(Indexes { reading: self.reading, by_number: [old.sorted()?, inserted.sorted()?] })
    }
}

impl<'a> Indexes<'a> {
    pub fn of_old<'b>(&mut self, old: Child<'b>) -> Result<Label<'b>>
    where
        'a: 'b,
    {
        self.find(0, 2 * old.position + 1, old.node)
    }

    pub fn of_inserted<'b>(&mut self, new: Child<'b>, is_placed: bool) -> Result<Label<'b>>
    where
        'a: 'b,
    {
        self.find(1, number_of_inserted(new, is_placed), new.node)
    }

    /// Numbers are asked for in ascending order.
    fn find<'b>(&mut self, list: usize, number: u64, node: Node<'b>) -> Result<Label<'b>>
    where
        'a: 'b,
    {
        let indexes = &mut self.by_number[list];
        while indexes.next_if(|[earlier, _]| *earlier < number)?.is_some() {}
        let index = indexes.next_with(&[number])?.map_or(0, |[_, index]| index);
        Ok(Label { reading: self.reading, node, index })
    }
}

fn number_of_inserted(new: Child, is_placed: bool) -> u64 {
    new.position + if is_placed { PLACED } else { UNPLACED }
}
