//! The pairs that a [pairing](super::pairing) has found, and the **singles** that it has left so far.

use datafusion_common::Result;
use slicesort_engine::external::{Driver, SortedTuples, TupleSorter};

use super::{NEW, OLD};

/// The position of the partner of a child that has none.
pub const NONE: u64 = u64::MAX;

/// An old child and the new one that it has become.
#[derive(Clone, Copy)]
pub struct Pair {
    /// The position of the old child, or [`NONE`] if the new one is inserted.
    pub old: u64,
    /// The position of the new child, or [`NONE`] if the old one is deleted.
    pub new: u64,
    /// A set of the constants of this type.
    pub flags: u64,
}

impl Pair {
    /// The new child's place among its siblings counts.
    pub const ORDERED: u64 = Single::ORDERED;
    /// Both have the same content.
    pub const EQUAL: u64 = 1 << 1;
    /// The new child is out of order among the pairs that stay.
    pub const MOVED: u64 = 1 << 2;
    /// Another child would have been as good a partner.
    pub const GUESSED: u64 = 1 << 3;
    /// The children are elements.
    pub const ELEMENT: u64 = Single::ELEMENT;
    /// The new child is part of a unit. Its order does not count, but an insert needs its place.
    pub const IN_UNIT: u64 = Single::IN_UNIT;

    /// The pair that [`Self::record`] has made a tuple of.
    pub fn of([old, new, flags]: [u64; 3]) -> Self {
        Self { old, new, flags }
    }

    /// The pair as a tuple that sorts by old position.
    pub fn record(self) -> [u64; 3] {
        [self.old, self.new, self.flags]
    }

    /// Whether `flag` is set.
    pub fn has(self, flag: u64) -> bool {
        self.flags & flag != 0
    }
}

/// A child that has no partner yet.
#[derive(Clone, Copy)]
pub(super) struct Single {
    pub position: u64,
    pub kin: u64,
    pub digest: [u64; 2],
    pub flags: u64,
}

impl Single {
    /// The child's place among its siblings counts.
    pub const ORDERED: u64 = 1;
    /// A rule gives the child a key.
    pub const KEYED: u64 = 1 << 1;
    /// The child has an identifying attribute.
    pub const NAMED: u64 = 1 << 2;
    /// The child may have several leaves, and so share some with a child that is not equal.
    pub const HAS_LEAVES: u64 = 1 << 3;
    /// The other side has an equal child too, but which is whose is for their order to say.
    pub const HAS_TWIN: u64 = 1 << 4;
    pub const ELEMENT: u64 = 1 << 5;
    /// The child is the head of a unit, or its follower.
    pub const IN_UNIT: u64 = 1 << 6;
    const FLAG_BITS: u32 = 7;

    pub fn of([place, kin, high, low]: [u64; 4]) -> Self {
        Self {
            position: place >> Self::FLAG_BITS,
            flags: place & ((1 << Self::FLAG_BITS) - 1),
            kin,
            digest: [high, low],
        }
    }

    /// The single as a tuple that sorts by position.
    pub fn record(self) -> [u64; 4] {
        [self.place(), self.kin, self.digest[0], self.digest[1]]
    }

    pub fn has(self, flags: u64) -> bool {
        self.flags & flags != 0
    }

    /// The position and the flags in one number.
    pub fn place(self) -> u64 {
        self.position << Self::FLAG_BITS | self.flags
    }

    /// The single of a match key, which is a group, a kin, a digest and a place.
    pub fn of_match_key([_, kin, high, low, place]: [u64; 5]) -> Self {
        Self::of([place, kin, high, low])
    }
}

/// The pairs so far, among them the children that are known to have no partner.
pub(super) struct Pairs<'d> {
    pub records: TupleSorter<'d, 3>,
    /// Also keep the pairs that are equal, and whose order does not count.
    pub keeps_equal: bool,
    /// The order of some pair counts.
    pub has_ordered: bool,
}

impl Pairs<'_> {
    #[inline]
    pub fn add(&mut self, old: Single, new: Single) -> Result<()> {
        self.add_likely(old, new, false)
    }

    /// Adds a pair, which `is_guess` if another partner would have been as good.
    #[inline]
    pub fn add_likely(&mut self, old: Single, new: Single, is_guess: bool) -> Result<()> {
        let (is_equal, is_ordered) = (old.digest == new.digest, new.has(Single::ORDERED));
        self.has_ordered |= is_ordered;
        if is_equal && !new.has(Single::ORDERED | Single::IN_UNIT) && !self.keeps_equal {
            return Ok(());
        }
        let flags = new.flags & (Pair::ORDERED | Pair::ELEMENT | Pair::IN_UNIT)
            | if is_equal { Pair::EQUAL } else { 0 };
        self.records.push([
            old.position,
            new.position,
            flags | (u64::from(is_guess) * Pair::GUESSED),
        ])
    }

    /// Notes that a child of `side` has no partner.
    pub fn add_alone(&mut self, side: usize, child: Single) -> Result<()> {
        self.records.push(match side {
            OLD => [child.position, NONE, 0],
            _ => [NONE, child.position, child.flags & (Pair::ORDERED | Pair::IN_UNIT)],
        })
    }
}

/// The singles of each side.
pub(super) struct Singles<'d> {
    pub sides: [TupleSorter<'d, 4>; 2],
    /// The flags that any single of a side has.
    pub flags: [u64; 2],
}

impl<'d> Singles<'d> {
    pub fn new(driver: &'d Driver) -> Self {
        Self { sides: [(); 2].map(|()| TupleSorter::new(driver)), flags: [0; 2] }
    }

    pub fn add(&mut self, side: usize, single: Single) -> Result<()> {
        self.flags[side] |= single.flags;
        self.sides[side].push(single.record())
    }

    /// Whether each side has a single with `flag`.
    pub fn both_have(&self, flag: u64) -> bool {
        self.flags[OLD] & self.flags[NEW] & flag != 0
    }
}

/// Sorts the records of both sides.
pub(super) fn sorted<const N: usize>(
    [old, new]: [TupleSorter<N>; 2],
) -> Result<[SortedTuples<N>; 2]> {
    Ok([old.sorted()?, new.sorted()?])
}
