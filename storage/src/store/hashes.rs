//! What the index finds an element by: hashes of its parent's id, its local name, and one value.
//!
//! An element has a hash for each attribute that a change's path may name, and one for the key of
//! its rule, unless an attribute's hash tells as much. The stored format calls them marks.

use std::cell::Cell;
use std::hash::Hasher;

use siphasher::sip::SipHasher13;
use slicesort_compare::align::{IDENTIFYING, key_attributes};
use slicesort_operators::keys::{KeyError, KeyReader};
use slicesort_rules::{COLLATION, ClosedElement, PathStep, Rules, SortRole, local_name};
use slicesort_xml::{Tag, trim};

/// Hashes have this many bits. Two that collide cost a page that is read in vain.
const HASH_BITS: u32 = 48;

/// What the rules say of an element, and its sort key if they give it one.
#[derive(PartialEq, Eq)]
pub(super) struct SiblingKey {
    pub role: SortRole,
    pub bytes: Vec<u8>,
}

impl Default for SiblingKey {
    fn default() -> Self {
        Self { role: SortRole::Ungoverned, bytes: Vec::new() }
    }
}

impl SiblingKey {
    /// Ends the innermost element of `keys`, and becomes its key.
    #[inline(always)]
    pub fn close(&mut self, keys: &mut KeyReader) -> Result<(), KeyError> {
        let ClosedElement { role, key } = keys.close(0)?;
        self.role = role;
        self.bytes.clear();
        if !key.is_empty() {
            keys.keys.take_key(key, &mut self.bytes);
        }
        Ok(())
    }
}

/// Names how keys become bytes. A store does not use hashes of keys that were made in another form,
/// so any change to a key's bytes has to change this.
pub(super) fn key_form(rules: &Rules) -> String {
    if rules.keys.iter().all(|key| key.format.is_plain()) {
        "1".to_owned()
    } else {
        format!("1, {COLLATION}")
    }
}

/// Makes the hashes under which the index lists elements.
pub(super) struct IndexHasher {
    /// The names of the attributes that are indexed.
    attributes: Vec<Box<[u8]>>,
    /// How the elements of each rule are looked up.
    lookups: Vec<KeyLookup>,
    /// Some indexed attribute had a value that only an unread DTD could tell.
    pub has_met_unknown_value: Cell<bool>,
}

/// How the elements with some key are found.
enum KeyLookup {
    /// By the hash of this attribute, which is all of the key.
    Attribute(Box<[u8]>),
    /// By a hash of the key's bytes.
    Key,
    /// By reading all siblings of their name.
    Search,
}

impl IndexHasher {
    /// `stored_form` is the [`key_form`] that the index has.
    pub fn new(rules: &Rules, stored_form: &str) -> Self {
        let mut attributes: Vec<_> =
            IDENTIFYING.into_iter().chain(key_attributes(&rules.keys)).map(Box::from).collect();
        attributes.sort();
        attributes.dedup();
        // An update of an ancestor would change these keys, in pages that it does not touch.
        let has_outer_filter = rules
            .rules
            .iter()
            .any(|rule| rule.pattern.iter().rev().skip(1).any(|step| !step.filters.is_empty()));
        let has_stable_keys =
            rules.inherited.is_empty() && !has_outer_filter && stored_form == key_form(rules);
        let lookups = rules.rules.iter().map(|rule| {
            let keys: Vec<_> =
                rules.keys[rule.keys.clone()].iter().filter(|key| !key.is_own_name()).collect();
            match keys[..] {
                [only] if only.format.is_plain() && only.is_own_attribute() => {
                    KeyLookup::Attribute(
                        key_attributes(std::slice::from_ref(only)).flatten().copied().collect(),
                    )
                }
                [_, ..] if has_stable_keys => KeyLookup::Key,
                _ => KeyLookup::Search,
            }
        });
        Self { attributes, lookups: lookups.collect(), has_met_unknown_value: Cell::new(false) }
    }

    /// Whether the hashes of any element need its key.
    pub fn needs_keys(&self) -> bool {
        self.lookups.iter().any(|lookup| matches!(lookup, KeyLookup::Key))
    }

    /// The hashes of the indexed attributes of `tag`. `parent` is the id of its parent.
    pub fn of_tag(&self, parent: u64, tag: &Tag) -> Vec<u64> {
        let attributes = self.attributes.iter().filter(|_| tag.may_have_attribute());
        attributes.filter_map(|name| self.of_attribute_in(parent, tag, name)).collect()
    }

    /// The hash of the attribute `name`, if `tag` has it.
    pub fn of_attribute_in(&self, parent: u64, tag: &Tag, name: &[u8]) -> Option<u64> {
        Some(match tag.attribute(name)?.value() {
            Ok(value) => hash(parent, [local_name(tag.name()), name, trim(&value)]),
            Err(_) => {
                self.has_met_unknown_value.set(true);
                Self::of_unknown_value(parent, tag.name())
            }
        })
    }

    /// The hash of the elements with an attribute whose value only an unread DTD could tell.
    pub fn of_unknown_value(parent: u64, element: &[u8]) -> u64 {
        hash(parent, [local_name(element), b"?", b""])
    }

    /// The hash of the elements whose attribute `name` has `value`, if that attribute is indexed.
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
            .then(|| hash(parent, [local_name(element), name, trim(value)]))
    }

    /// The hash that an element has for its `key`, besides those of [`Self::of_tag`].
    pub fn of_key(&self, parent: u64, element: &[u8], key: &SiblingKey) -> Option<u64> {
        let SortRole::Sorted(rule) = key.role else { return None };
        matches!(self.lookups[rule as usize], KeyLookup::Key)
            .then(|| hash(parent, [local_name(element), b"", &key.bytes]))
    }

    /// The hash of each rule whose whole key `step` spells out.
    pub fn of_step(&self, parent: u64, step: &PathStep, rules: &Rules) -> Vec<u64> {
        let (name, local) = (step.name.as_bytes(), local_name(step.name.as_bytes()));
        let hash_of = |number: usize| {
            let bytes = step.sort_key(rules.keys_of(number))?;
            self.of_key(parent, name, &SiblingKey { role: SortRole::Sorted(number as u32), bytes })
        };
        let may_govern = |number: &usize| rules.rules[*number].may_govern(local);
        (0..rules.rules.len()).filter(may_govern).filter_map(hash_of).collect()
    }

    /// A hash that all elements with the name of `tag` and with this `key` have.
    pub fn shared_by_key(&self, parent: u64, tag: &Tag, key: &SiblingKey) -> Option<u64> {
        let SortRole::Sorted(rule) = key.role else { return None };
        match &self.lookups[rule as usize] {
            KeyLookup::Attribute(name) => self.of_attribute_in(parent, tag, name),
            _ => self.of_key(parent, tag.name(), key),
        }
    }
}

fn hash(parent: u64, [element, attribute, value]: [&[u8]; 3]) -> u64 {
    let mut hasher = SipHasher13::new();
    [&parent.to_le_bytes(), element, &[0], attribute, &[0], value]
        .iter()
        .for_each(|part| hasher.write(part));
    hasher.finish() >> (u64::BITS - HASH_BITS)
}
