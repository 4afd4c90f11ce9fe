//! A hash table that finds a family by its parent's id.
//!
//! Nearly every lookup misses the cache. hashbrown cannot be told what comes next, and this table can.

use std::hash::BuildHasher;
use std::ops::Range;

use hashbrown::DefaultHashBuilder;
use slicesort_engine::sort::{prefetch, word};

use super::rows::EncodedRows;
use super::{AHEAD, ROOTS};
use crate::hierarchy::ids::NO_PARENT;

/// Up to four slots, and two more while the table grows.
pub(super) const PARENT_BYTES: usize = 6 * size_of::<ParentSlot>();

/// Probes linearly, and is at most half full.
pub(super) struct FamilyIndex<'r> {
    rows: &'r EncodedRows,
    slots: Vec<ParentSlot>,
    last_family: u32,
    hasher: DefaultHashBuilder,
}

#[derive(Clone, Copy, Default)]
struct ParentSlot {
    print: u64,
    /// A row that names this parent.
    child: u32,
    /// 0 in a free slot.
    family: u32,
}

/// A short id as it is, and a hash of a long one. No id starts with the top bit, which marks those.
#[inline]
pub(super) fn fingerprint(id: &[u8], hasher: &DefaultHashBuilder) -> u64 {
    if id.len() <= size_of::<u64>() { word(id) } else { hasher.hash_one(id) | 1 << 63 }
}

impl<'r> FamilyIndex<'r> {
    pub fn new(rows: &'r EncodedRows) -> Self {
        let (slots, hasher) = (vec![ParentSlot::default()], DefaultHashBuilder::default());
        Self { rows, slots, last_family: ROOTS, hasher }
    }

    pub fn last_family(&self) -> u32 {
        self.last_family
    }

    /// Appends the family of each of `children`, and numbers those that are new.
    pub fn number(&mut self, children: Range<u32>, families: &mut Vec<u32>) {
        self.reserve(self.last_family as usize + children.len());
        let rows = self.rows;
        let prints = self.prints(children.clone().map(|child| rows.order(child).0));
        for (at, child) in children.enumerate() {
            if prints[at] == word(NO_PARENT) {
                families.push(ROOTS);
                continue;
            }
            let place = self.probe(&prints[at..], || rows.order(child).0);
            if self.slots[place].family == 0 {
                self.last_family += 1;
                self.slots[place] =
                    ParentSlot { print: prints[at], child, family: self.last_family };
            }
            families.push(self.slots[place].family);
        }
    }

    /// Gives each of `parents` the family of its children, or 0.
    pub fn find(&self, parents: Range<u32>, families: &mut [u32]) {
        let prints = self.prints(parents.clone().map(|parent| self.rows.id(parent)));
        for (at, (parent, family)) in parents.zip(families).enumerate() {
            *family = self.slots[self.probe(&prints[at..], || self.rows.id(parent))].family;
        }
    }

    fn prints<'a>(&self, ids: impl Iterator<Item = &'a [u8]>) -> Vec<u64> {
        ids.map(|id| fingerprint(id, &self.hasher)).collect()
    }

    #[inline]
    fn home(&self, print: u64) -> usize {
        self.hasher.hash_one(print) as usize & (self.slots.len() - 1)
    }

    /// The slot of the first of `prints`, which is that of `id`, or else the free one where it goes.
    #[inline]
    fn probe<'a>(&self, prints: &[u64], id: impl Fn() -> &'a [u8]) -> usize {
        if let Some(&later) = prints.get(AHEAD) {
            prefetch(self.slots.as_ptr().wrapping_add(self.home(later)).cast());
        }
        let (print, mut place) = (prints[0], self.home(prints[0]));
        let is_same = |slot: &ParentSlot| {
            slot.print == print && (print >> 63 == 0 || self.rows.order(slot.child).0 == id())
        };
        while self.slots[place].family != 0 && !is_same(&self.slots[place]) {
            place = (place + 1) & (self.slots.len() - 1);
        }
        place
    }

    fn reserve(&mut self, families: usize) {
        if 2 * families <= self.slots.len() {
            return;
        }
        let slots = vec![ParentSlot::default(); (2 * families).next_power_of_two()];
        for slot in std::mem::replace(&mut self.slots, slots) {
            if slot.family != 0 {
                let mut place = self.home(slot.print);
                while self.slots[place].family != 0 {
                    place = (place + 1) & (self.slots.len() - 1);
                }
                self.slots[place] = slot;
            }
        }
    }
}
