//! Searching all families once, for the cycles among them.
//!
//! A family that no root leads to is on a cycle or below one. Those are searched in order of their
//! parent's id. A search that comes back to where it began has so found the least id of a cycle.

use datafusion_common::Result;
use slicesort_engine::spill::PagedArray;

use super::{Graph, ROOTS};
use crate::hierarchy::placed::marks;
use crate::hierarchy::{Cycles, Traversal};

/// The states of a family. It has been searched.
const SEEN: u8 = 1;
/// A search has begun here, since none before it had come here.
const ENTRY: u8 = 1 << 1;
/// It has been searched a second time, from an entry that has become a root.
const KEPT: u8 = 1 << 2;

impl Graph {
    /// Fails on a cycle, or else makes sure that a root leads to every row. A check marks the row
    /// that closes each cycle.
    pub(super) fn settle_cycles(&mut self) -> Result<()> {
        let (mut stack, breaks) = (
            self.new_stack(),
            self.rules.cycles == Cycles::Break && self.rules.traversal != Traversal::Check,
        );
        for from_roots in [true, false] {
            for number in 1..=self.last_family {
                let family = self.family(number)?;
                let is_top = self.member(family.first)?.marks & (marks::ROOT | marks::ORPHAN) != 0;
                if family.state & SEEN == 0 && is_top == from_roots {
                    self.search(number, SEEN, &mut stack)?;
                    self.change_family(number, |family| {
                        family.state |= if is_top { 0 } else { ENTRY }
                    })?;
                }
            }
        }
        // No earlier entry leads to a later one, so the last that is left needs a root of its own.
        for number in (1..=self.last_family).rev().filter(|_| breaks) {
            if self.family(number)?.state & (ENTRY | KEPT) == ENTRY {
                let closing = self
                    .search(number, KEPT, &mut stack)?
                    .expect("a family that nothing else leads to leads to itself");
                self.change_member(closing, |member| {
                    member.marks |= marks::ROOT | marks::CYCLE | marks::CUT
                })?;
            }
        }
        (1..=self.last_family)
            .try_for_each(|number| self.change_family(number, |family| family.state = 0))
    }

    /// Gives `state` to all families that `top` leads to and that lack it. Returns the first member
    /// that leads back to `top`.
    fn search(&mut self, top: u64, state: u8, stack: &mut PagedArray<3>) -> Result<Option<u64>> {
        let (mut number, mut members, mut depth, mut closing) =
            (top, self.open(top, state, 0)?, 0, None);
        loop {
            let Some(index) = members.next() else {
                self.change_family(number, |family| family.is_open = false)?;
                if depth == 0 {
                    return Ok(closing);
                }
                depth -= 1;
                let [above, next, end] = stack.get(depth)?;
                (number, members) = (above, next..end);
                continue;
            };
            let member = self.member(index)?;
            if member.children == ROOTS {
                continue;
            }
            let children = self.family(member.children)?;
            if children.state & state == 0 {
                stack.set(depth, [number, members.start, members.end])?;
                depth += 1;
                (number, members) = (member.children, self.open(member.children, state, depth)?);
            } else if children.is_open && self.rules.traversal == Traversal::Check {
                let rows = u32::try_from(depth + 1 - children.levels).unwrap_or(u32::MAX);
                self.change_member(index, |member| {
                    (member.cycle_rows, member.marks) = (rows, member.marks | marks::CYCLE)
                })?;
            } else if children.is_open && self.rules.cycles == Cycles::Error {
                return Err(self.cycle_error(member));
            } else if member.children == top {
                closing.get_or_insert(index);
            }
        }
    }

    /// Puts a family on the path, at `depth`, and returns its members.
    fn open(&mut self, number: u64, state: u8, depth: u64) -> Result<std::ops::Range<u64>> {
        let mut members = 0..0;
        self.change_family(number, |family| {
            (family.is_open, family.state, family.levels) = (true, family.state | state, depth);
            members = family.first..family.end;
        })?;
        Ok(members)
    }
}
