//! Which parts of one spill file are free.

use std::collections::{BTreeMap, BTreeSet};

/// Past this many, a gap that touches no other is given up rather than remembered.
const MAX_GAPS: usize = 4 << 10;

/// The gaps in one spill file, and its length.
#[derive(Debug, Default)]
pub(super) struct FreeSpace {
    /// The length of the gap at each offset. No two touch.
    gaps: BTreeMap<u64, u64>,
    /// The gaps as length and offset. Blocks differ in size, so most gaps are slivers.
    by_length: BTreeSet<(u64, u64)>,
    end: u64,
    /// How many writes to the file are under way.
    pub writers: usize,
}

impl FreeSpace {
    pub fn has_gap_for(&self, length: u64) -> bool {
        self.by_length.last().is_some_and(|(longest, _)| *longest >= length)
    }

    /// Takes `length` bytes from the shortest gap that fits, or from the end, and gives their
    /// offset.
    pub fn allocate(&mut self, length: u64) -> u64 {
        let Some(&(free, offset)) = self.by_length.range((length, 0)..).next() else {
            self.end += length;
            return self.end - length;
        };
        self.take_gap(offset);
        if free > length {
            self.add_gap(offset + length, free - length);
        }
        offset
    }

    pub fn release(&mut self, offset: u64, length: u64) {
        let before = self.gaps.range(..offset).next_back();
        let start =
            before.filter(|(start, free)| *start + *free == offset).map_or(offset, |gap| *gap.0);
        let length = self.take_gap(start) + length + self.take_gap(offset + length);
        if self.gaps.len() < MAX_GAPS {
            self.add_gap(start, length);
        }
    }

    fn add_gap(&mut self, offset: u64, length: u64) {
        self.gaps.insert(offset, length);
        self.by_length.insert((length, offset));
    }

    /// Removes the gap that starts at `offset`, and gives its length, or 0 if there is none.
    fn take_gap(&mut self, offset: u64) -> u64 {
        let length = self.gaps.remove(&offset).unwrap_or(0);
        self.by_length.remove(&(length, offset));
        length
    }
}

#[cfg(test)]
mod tests {
    use super::FreeSpace;

    #[test]
    fn gaps_that_touch_are_joined_and_the_best_one_is_used() {
        let mut space = FreeSpace::default();
        assert_eq!([4, 4, 4, 1, 3, 1].map(|length| space.allocate(length)), [0, 4, 8, 12, 13, 16]);
        for (offset, length) in [(0, 4), (8, 4), (13, 3), (4, 4)] {
            space.release(offset, length);
        }
        assert_eq!([13, 2, 12, 1, 1].map(|length| space.allocate(length)), [17, 13, 0, 15, 30]);
    }
}
