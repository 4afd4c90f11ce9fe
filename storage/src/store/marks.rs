//! What the index finds an element by: hashes of its parent's id, its local name, and one value.
//!
//! There is a mark for each attribute that a change's path may name, and one for the key of the
//! element's rule, unless an attribute's mark tells as much.

use std::cell::Cell;
use std::hash::Hasher;

use siphasher::sip::SipHasher13;
use slicesort_compare::align::{IDENTIFYING, key_attributes};
use slicesort_rules::{COLLATION, PathStep, Rules, local_name};
use slicesort_xml::{Tag, trim};

/// Marks have this many bits. Two that collide cost a cluster that is read in vain.
const MARK_BITS: u32 = 48;

/// An element's rule, and its sort key under that.
pub(super) type Key = (u32, Vec<u8>);

/// A store whose marks of keys have another form does not use them. Any change to a key's bytes has
/// to change this.
pub(super) fn key_form(rules: &Rules) -> String {
    if rules.keys.iter().all(|key| key.format.is_plain()) {
        "1".to_owned()
    } else {
        format!("1, {COLLATION}")
    }
}

pub(super) struct Marker {
    attributes: Vec<Box<[u8]>>,
    /// For each rule.
    ways: Vec<Way>,
    pub has_met_unknown_value: Cell<bool>,
}

/// How the elements with some key are found.
enum Way {
    Attribute(Box<[u8]>),
    Key,
    Search,
}

impl Marker {
    /// `stored_form` is the [`key_form`] that the index has.
    pub fn new(rules: &Rules, stored_form: &str) -> Self {
        let mut attributes: Vec<_> =
            IDENTIFYING.into_iter().chain(key_attributes(&rules.keys)).map(Box::from).collect();
        attributes.sort();
        attributes.dedup();
        // An update of an ancestor would change these keys, in clusters that it does not touch.
        let has_outer_filter = rules
            .rules
            .iter()
            .any(|rule| rule.pattern.iter().rev().skip(1).any(|step| !step.filters.is_empty()));
        let has_stable_keys =
            rules.inherited.is_empty() && !has_outer_filter && stored_form == key_form(rules);
        let ways = rules.rules.iter().map(|rule| {
            let keys: Vec<_> =
                rules.keys[rule.keys.clone()].iter().filter(|key| !key.is_own_name()).collect();
            match keys[..] {
                [only] if only.format.is_plain() && only.is_own_attribute() => Way::Attribute(
                    key_attributes(std::slice::from_ref(only)).flatten().copied().collect(),
                ),
                [_, ..] if has_stable_keys => Way::Key,
                _ => Way::Search,
            }
        });
        Self { attributes, ways: ways.collect(), has_met_unknown_value: Cell::new(false) }
    }

    /// Whether the marks of any element need its key.
    pub fn needs_keys(&self) -> bool {
        self.ways.iter().any(|way| matches!(way, Way::Key))
    }

    /// Those of the attributes.
    pub fn of_tag(&self, parent: u64, tag: &Tag) -> Vec<u64> {
        let attributes = self.attributes.iter().filter(|_| tag.may_have_attribute());
        attributes.filter_map(|name| self.of_attribute_in(parent, tag, name)).collect()
    }

    pub fn of_attribute_in(&self, parent: u64, tag: &Tag, name: &[u8]) -> Option<u64> {
        Some(match tag.attribute(name)?.value() {
            Ok(value) => mark(parent, [local_name(tag.name()), name, trim(&value)]),
            Err(_) => {
                self.has_met_unknown_value.set(true);
                Self::of_unknown_value(parent, tag.name())
            }
        })
    }

    /// That of the elements with an attribute whose value only an unread DTD could tell.
    pub fn of_unknown_value(parent: u64, element: &[u8]) -> u64 {
        mark(parent, [local_name(element), b"?", b""])
    }

    /// Gives nothing for an attribute that the index does not know.
    pub fn of_attribute(
        &self,
        parent: u64,
        element: &[u8],
        name: &[u8],
        value: &[u8],
    ) -> Option<u64> {
        self.attributes
            .iter()
            .any(|known| **known == *name)
            .then(|| mark(parent, [local_name(element), name, trim(value)]))
    }

    /// The one that an element with this key has besides [`Self::of_tag`].
    pub fn of_key(&self, parent: u64, element: &[u8], (rule, key): &Key) -> Option<u64> {
        matches!(self.ways[*rule as usize], Way::Key)
            .then(|| mark(parent, [local_name(element), b"", key]))
    }

    /// The mark of each rule whose whole key `step` spells out.
    pub fn of_step(&self, parent: u64, step: &PathStep, rules: &Rules) -> Vec<u64> {
        let (name, local) = (step.name.as_bytes(), local_name(step.name.as_bytes()));
        let mark_of = |number: usize| {
            self.of_key(parent, name, &(number as u32, step.sort_key(rules.keys_of(number))?))
        };
        let may_govern = |number: &usize| rules.rules[*number].may_govern(local);
        (0..rules.rules.len()).filter(may_govern).filter_map(mark_of).collect()
    }

    /// One that all elements with the name of `tag` and with this key have.
    pub fn of_equals(&self, parent: u64, tag: &Tag, key: &Key) -> Option<u64> {
        match &self.ways[key.0 as usize] {
            Way::Attribute(name) => self.of_attribute_in(parent, tag, name),
            _ => self.of_key(parent, tag.name(), key),
        }
    }
}

fn mark(parent: u64, [element, attribute, value]: [&[u8]; 3]) -> u64 {
    let mut hasher = SipHasher13::new();
    [&parent.to_le_bytes(), element, &[0], attribute, &[0], value]
        .iter()
        .for_each(|part| hasher.write(part));
    hasher.finish() >> (u64::BITS - MARK_BITS)
}
