//! What a whole version tells about its siblings, and the flaws that a merge must not add.

use std::collections::{HashMap, HashSet};

use super::{Node, digest_of};

/// A digest of the name of a parent and that of its child.
type Relation = u128;

#[derive(Default)]
pub(crate) struct Census {
    /// Some parent has several such children.
    repeating: HashSet<Relation>,
    /// Some parent has equal copies of such a child, which has no key.
    copying: HashSet<Relation>,
    /// Some parent has two such children with one key and other attributes, so the key is only part of
    /// what tells them apart.
    partly_keyed: HashSet<Relation>,
    /// Each key that two siblings have, with their relation if their attributes differ.
    repeated_keys: HashMap<u128, Option<Relation>>,
    /// The length of each list of plain values, by the list's key.
    list_lengths: HashMap<u128, usize>,
    /// Each key of a rule that repeats across the bare groups of one parent, such as MSBuild's `ItemGroup`s.
    repeated_across_groups: HashSet<u128>,
    /// Some parent has such children without a key, whose several attributes may name a place, as the row
    /// and the column of a grid do. With each, whether two of them name the same.
    placing: HashMap<Relation, bool>,
    pub(super) undeclared_prefixes: HashSet<Vec<u8>>,
}

/// The censuses of all versions. What one of them shows holds for the file.
#[derive(Clone, Copy)]
pub(crate) struct Censuses<'n>(pub [&'n Census; 3]);

impl Census {
    pub(super) fn count_children(&mut self, parent: &Node) {
        let (mut names, mut contents, mut keys) = (HashSet::new(), HashSet::new(), HashMap::new());
        for child in parent.elements() {
            let relation = || relation_of(parent.name, child);
            if !names.insert(child.name) {
                self.repeating.insert(relation());
            }
            if child.key.is_none() {
                if child.says_something() && !contents.insert(child.digest) {
                    self.copying.insert(relation());
                }
            } else if let Some(namesake) = keys.insert(child.identity(), child) {
                let differs = namesake.attributes_digest() != child.attributes_digest();
                self.partly_keyed.extend(differs.then(relation));
                self.repeated_keys.insert(key_of(parent.name, child), differs.then(relation));
            }
        }
        self.note_list(parent);
        self.note_groups(parent);
        self.note_places(parent);
    }

    fn note_places(&mut self, parent: &Node) {
        let mut places = HashSet::new();
        for child in parent
            .elements()
            .filter(|it| it.key.is_none() && !it.is_leaf() && it.attributes.len() > 1)
        {
            let is_taken = !places.insert((child.name, child.attributes_digest()));
            *self.placing.entry(relation_of(parent.name, child)).or_default() |= is_taken;
        }
    }

    fn note_list(&mut self, parent: &Node) {
        if parent.key.is_some()
            && parent.elements().all(|child| child.key.is_none() && child.is_leaf())
        {
            self.list_lengths.insert(digest_of(parent.identity()), parent.elements().count());
        }
    }

    fn note_groups(&mut self, parent: &Node) {
        let mut members = HashSet::new();
        for group in
            parent.elements().filter(|group| group.key.is_none() && group.attributes.is_empty())
        {
            let is_item = |item: &&Node| {
                item.key.as_ref().is_some_and(|key| key.is_of_rule && !key.is_only_name(item))
            };
            let items = group.elements().filter(is_item).map(|item| key_of(group.name, item));
            self.repeated_across_groups.extend(items.filter(|item| !members.insert(*item)));
        }
    }
}

impl Censuses<'_> {
    /// Whether some element called `parent` has several children with the name of `child`.
    pub fn repeats(self, parent: &[u8], child: &Node) -> bool {
        self.any(|census| census.repeating.contains(&relation_of(parent, child)))
    }

    /// Whether an element called `parent` may have `child` twice, as it may a separator.
    pub fn may_copy(self, parent: &[u8], child: &Node) -> bool {
        match child.key {
            Some(_) => self.any(|census| census.repeated_keys.contains_key(&key_of(parent, child))),
            None if !child.says_something() => true,
            None => self.any(|census| census.copying.contains(&relation_of(parent, child))),
        }
    }

    /// Whether it takes the other attributes too to tell `child` from its siblings.
    pub fn is_partly_keyed(self, parent: &[u8], child: &Node) -> bool {
        self.any(|census| census.partly_keyed.contains(&relation_of(parent, child)))
    }

    /// Whether a key repeats in `merged` where no version gives a reason to.
    pub fn gain_repeated_key(self, merged: &Census) -> bool {
        merged.repeated_keys.iter().any(|(key, relation)| {
            !self.any(|census| {
                census.repeated_keys.contains_key(key)
                    || relation.is_some_and(|relation| census.partly_keyed.contains(&relation))
            })
        })
    }

    /// Whether a list has equal elements in `merged`, and in no version.
    pub fn gain_copies(self, merged: &Census) -> bool {
        merged.copying.iter().any(|relation| !self.any(|census| census.copying.contains(relation)))
    }

    /// Whether an item is in two groups of `merged`, and of no version.
    pub fn gain_repeated_item(self, merged: &Census) -> bool {
        let is_known = |item| self.any(|census| census.repeated_across_groups.contains(item));
        !merged.repeated_across_groups.iter().all(is_known)
    }

    /// Whether two elements have one place in `merged`, where the base has places and no version shares any.
    pub fn gain_shared_place(self, merged: &Census) -> bool {
        merged.placing.iter().any(|(relation, is_shared)| {
            *is_shared && self.0.iter().all(|census| census.placing.get(relation) == Some(&false))
        })
    }

    /// Whether two lists that have one length in each version differ in `merged`. Their items may pair by position.
    pub fn lose_step(self, merged: &Census) -> bool {
        let mut by_history = HashMap::new();
        merged.list_lengths.iter().any(|(list, length)| {
            let history = self.0.map(|census| census.list_lengths.get(list));
            history.iter().all(Option::is_some)
                && by_history.entry(history).or_insert(length) != &length
        })
    }

    /// The prefixes that lack their declaration in `merged`, and in no version.
    pub fn lost_prefixes(self, merged: &Census) -> Vec<Vec<u8>> {
        let is_known =
            |prefix: &Vec<u8>| self.any(|census| census.undeclared_prefixes.contains(prefix));
        merged.undeclared_prefixes.iter().filter(|prefix| !is_known(prefix)).cloned().collect()
    }

    fn any(self, test: impl Fn(&Census) -> bool) -> bool {
        self.0.into_iter().any(test)
    }
}

fn relation_of(parent: &[u8], child: &Node) -> Relation {
    digest_of((parent, child.name))
}

fn key_of(parent: &[u8], child: &Node) -> u128 {
    digest_of((parent, child.identity()))
}
