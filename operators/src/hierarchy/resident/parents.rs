//! A hash table that finds a family by its parent's id.
//!
//! Nearly every lookup misses the cache. hashbrown cannot be told what comes next, and this table can.

use std::hash::BuildHasher;

use arrow::array::{Array, BinaryArray};
use hashbrown::DefaultHashBuilder;
use slicesort_engine::columns::BinaryColumn;
use slicesort_engine::sort::{prefetch, word};

use super::{PREFETCH_DISTANCE, ROOTS};
use crate::hierarchy::ids::{NO_PARENT, split_id};

/// The number of each family by its parent's id. The table probes linearly, and is at most half
/// full.
pub(super) struct FamilyIndex {
    slots: Vec<ParentSlot>,
    /// The parent's id of each family, by its number.
    parents: BinaryColumn,
    last_family: u32,
    rows: u32,
    hasher: DefaultHashBuilder,
}

#[derive(Clone, Copy, Default)]
struct ParentSlot {
    /// What a [`Fingerprinter`] gives for the parent's id.
    fingerprint: u64,
    /// The family's number, or 0 in a free slot.
    family: u32,
    rows: u32,
}

/// Makes numbers of ids.
pub(super) struct Fingerprinter(DefaultHashBuilder);

impl Fingerprinter {
    /// A number for the id that each of `values` starts with: the id itself up to 8 bytes, and a
    /// hash of a longer one. Hashes have the top bit set, which no id has.
    pub fn of(&self, values: &BinaryArray) -> Vec<u64> {
        let bytes = values.value_data();
        let fingerprint = |&start: &i32| {
            let rest = &bytes[start as usize..];
            match split_id(rest).0 {
                // Reading past the id needs no branch on its length.
                id if id.len() <= 8 => word(rest) & u64::MAX << (64 - 8 * id.len()),
                id => self.0.hash_one(id) | 1 << 63,
            }
        };
        values.value_offsets()[..values.len()].iter().map(fingerprint).collect()
    }
}

impl FamilyIndex {
    pub fn new() -> Self {
        let (mut parents, hasher) = (BinaryColumn::default(), DefaultHashBuilder::default());
        (0..=ROOTS).for_each(|_| parents.push(NO_PARENT));
        let roots = ParentSlot { fingerprint: word(NO_PARENT), family: ROOTS, rows: 0 };
        let mut index = Self { slots: vec![roots], parents, last_family: ROOTS, rows: 0, hasher };
        index.resize(2);
        index
    }

    /// One more than the greatest number that a family has.
    pub fn families(&self) -> usize {
        self.last_family as usize + 1
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.slots) + self.parents.values.len() + 4 * self.families()
    }

    /// The id of the parent of `family`.
    #[inline]
    pub fn parent(&self, family: u32) -> &[u8] {
        self.parents.value(family as usize)
    }

    /// How many rows each family has.
    pub fn counts(&self) -> Vec<u32> {
        let mut counts = vec![0; self.families()];
        self.slots.iter().for_each(|slot| counts[slot.family as usize] = slot.rows);
        counts
    }

    /// The family of each row that has one of `orders`. Families that are new get the next numbers.
    ///
    /// `reserve` is told the most bytes that the index may then take, and the most families.
    /// Returns `None` if it refuses, or if the numbers run out.
    pub fn number(
        &mut self,
        orders: &BinaryArray,
        reserve: impl FnOnce(usize, usize) -> bool,
    ) -> Option<Vec<u32>> {
        let (most, id_bytes) =
            (self.families() + orders.len(), self.parents.values.len() + orders.values().len());
        let slots = (2 * most).next_power_of_two().max(self.slots.len());
        let old_slots = if slots > self.slots.len() { self.slots.len() } else { 0 };
        let bytes = (slots + old_slots) * size_of::<ParentSlot>() + id_bytes + 4 * most;
        (i32::try_from(id_bytes).is_ok() && reserve(bytes, most)).then_some(())?;
        self.rows = self.rows.checked_add(orders.len() as u32)?;
        self.resize(slots);

        let fingerprints = self.fingerprinter().of(orders);
        let number = |row| {
            let parent = || split_id(orders.value(row)).0;
            let at = self.probe(&fingerprints[row..], parent);
            let slot = &mut self.slots[at];
            if slot.family == 0 {
                self.last_family += 1;
                (slot.fingerprint, slot.family) = (fingerprints[row], self.last_family);
                self.parents.push(parent());
            }
            slot.rows += 1;
            slot.family
        };
        Some((0..orders.len()).map(number).collect())
    }

    /// The family of the children of each row that has one of `payloads`, or 0 if it has none.
    /// `fingerprints` are those of the payloads.
    pub fn find(&self, payloads: &BinaryArray, fingerprints: &[u64]) -> Vec<u32> {
        let find = |row| self.probe(&fingerprints[row..], || split_id(payloads.value(row)).0);
        (0..payloads.len()).map(|row| self.slots[find(row)].family).collect()
    }

    /// What makes the fingerprints that [`Self::find`] takes.
    pub fn fingerprinter(&self) -> Fingerprinter {
        Fingerprinter(self.hasher.clone())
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
                && (fingerprint >> 63 == 0 || self.parent(slot.family) == id())
        };
        while self.slots[index].family != 0 && !is_same(&self.slots[index]) {
            index = (index + 1) & (self.slots.len() - 1);
        }
        index
    }

    fn resize(&mut self, slots: usize) {
        if slots == self.slots.len() {
            return;
        }
        for slot in std::mem::replace(&mut self.slots, vec![ParentSlot::default(); slots]) {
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
