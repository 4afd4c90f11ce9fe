//! A hash table that finds a family by its parent's id.
//!
//! Nearly every lookup misses the cache. hashbrown cannot be told what comes next, and this table can.

use std::hash::BuildHasher;
use std::ops::Range;

use hashbrown::DefaultHashBuilder;
use slicesort_engine::sort::{prefetch, word};

use super::rows::EncodedRows;
use super::{PREFETCH_DISTANCE, ROOTS};
use crate::hierarchy::ids::NO_PARENT;

/// The most that the index takes for a family: four slots, and two more while the table grows.
pub(super) const INDEX_BYTES_PER_FAMILY: usize = 6 * size_of::<ParentSlot>();

/// The number of each family by its parent's id. The table probes linearly, and is at most half
/// full.
pub(super) struct FamilyIndex<'r> {
    rows: &'r EncodedRows,
    slots: Vec<ParentSlot>,
    last_family: u32,
    hasher: DefaultHashBuilder,
}

#[derive(Clone, Copy, Default)]
struct ParentSlot {
    /// What [`fingerprint_of`] gives for the parent's id.
    fingerprint: u64,
    /// The handle of a row that names this parent, from which a long id can be read.
    child: u32,
    /// The family's number, or 0 in a free slot.
    family: u32,
}

/// An id of up to 8 bytes as it is, and a hash of a longer one. Hashes have the top bit set, which
/// no id has.
#[inline]
pub(super) fn fingerprint_of(id: &[u8], hasher: &DefaultHashBuilder) -> u64 {
    if id.len() <= size_of::<u64>() { word(id) } else { hasher.hash_one(id) | 1 << 63 }
}

impl<'r> FamilyIndex<'r> {
    pub fn new(rows: &'r EncodedRows) -> Self {
        let (slots, hasher) = (vec![ParentSlot::default()], DefaultHashBuilder::default());
        Self { rows, slots, last_family: ROOTS, hasher }
    }

    /// The greatest number that a family has so far.
    pub fn last_family(&self) -> u32 {
        self.last_family
    }

    /// Appends the number of each row's family to `families`, and numbers the families that are
    /// new. `children` are the rows' handles.
    pub fn number(&mut self, children: Range<u32>, families: &mut Vec<u32>) {
        self.reserve(self.last_family as usize + children.len());
        let rows = self.rows;
        let fingerprints = self.fingerprints(children.clone().map(|child| rows.parent(child)));
        for (at, child) in children.enumerate() {
            if fingerprints[at] == word(NO_PARENT) {
                families.push(ROOTS);
                continue;
            }
            let index = self.probe(&fingerprints[at..], || rows.parent(child));
            if self.slots[index].family == 0 {
                self.last_family += 1;
                self.slots[index] =
                    ParentSlot { fingerprint: fingerprints[at], child, family: self.last_family };
            }
            families.push(self.slots[index].family);
        }
    }

    /// Fills `families` with the family of each row's children, or 0 if it has none. `parents` are
    /// the rows' handles.
    pub fn find(&self, parents: Range<u32>, families: &mut [u32]) {
        let fingerprints = self.fingerprints(parents.clone().map(|parent| self.rows.id(parent)));
        for (at, (parent, family)) in parents.zip(families).enumerate() {
            *family = self.slots[self.probe(&fingerprints[at..], || self.rows.id(parent))].family;
        }
    }

    fn fingerprints<'a>(&self, ids: impl Iterator<Item = &'a [u8]>) -> Vec<u64> {
        ids.map(|id| fingerprint_of(id, &self.hasher)).collect()
    }

    #[inline]
    fn first_slot(&self, fingerprint: u64) -> usize {
        self.hasher.hash_one(fingerprint) as usize & (self.slots.len() - 1)
    }

    /// The index of the slot for `id`, or of the free slot where it belongs. The first of
    /// `fingerprints` is the id's own, and a later one is prefetched.
    #[inline]
    fn probe<'a>(&self, fingerprints: &[u64], id: impl Fn() -> &'a [u8]) -> usize {
        if let Some(&later) = fingerprints.get(PREFETCH_DISTANCE) {
            prefetch(self.slots.as_ptr().wrapping_add(self.first_slot(later)).cast());
        }
        let (fingerprint, mut index) = (fingerprints[0], self.first_slot(fingerprints[0]));
        let is_same = |slot: &ParentSlot| {
            slot.fingerprint == fingerprint
                && (fingerprint >> 63 == 0 || self.rows.parent(slot.child) == id())
        };
        while self.slots[index].family != 0 && !is_same(&self.slots[index]) {
            index = (index + 1) & (self.slots.len() - 1);
        }
        index
    }

    fn reserve(&mut self, families: usize) {
        if 2 * families <= self.slots.len() {
            return;
        }
        let slots = vec![ParentSlot::default(); (2 * families).next_power_of_two()];
        for slot in std::mem::replace(&mut self.slots, slots) {
            if slot.family != 0 {
                let mut index = self.first_slot(slot.fingerprint);
                while self.slots[index].family != 0 {
                    index = (index + 1) & (self.slots.len() - 1);
                }
                self.slots[index] = slot;
            }
        }
    }
}
