//! Going through a graph depth first, from its roots: once for the size of the result, and once for
//! its rows.
//!
//! The first pass notes the size below each family, and does not enter it again where that must be
//! the same. So a result that is far too large is refused long before it has been counted.

use std::ops::Range;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use slicesort_engine::Failure;
use slicesort_engine::sort::rows::Batches;
use slicesort_engine::spill::PagedArray;

use super::{Family, Graph, Member, ROOTS};
use crate::hierarchy::families::repeated_id;
use crate::hierarchy::ids::null_id;
use crate::hierarchy::placed::{PlacedRows, marks};
use crate::hierarchy::{Cycles, Parents, Traversal};

/// The states of a family. Its size is that of all below it, which has so many `levels`.
const WHOLE: u8 = 1;
/// Its size is that of so many `levels`, below which there is more.
const LEVELLED: u8 = 1 << 1;
/// A cycle was cut below it, so its size depends on the way there.
const CYCLIC: u8 = 1 << 2;

/// What becomes of a member on the way down.
enum Visit {
    /// It does not come.
    Skip,
    /// It closes a cycle, and comes without its children if it `is_kept`.
    Loop { is_kept: bool },
    /// It comes without children. If it has some, they are too deep.
    Leaf,
    /// It comes, and then this family.
    Descend(Family),
}

/// A family whose size is being counted.
#[derive(Default)]
struct Tally {
    number: u64,
    members: Range<u64>,
    /// How many rows the result had before it.
    before: u64,
    levels: u64,
    state: u8,
}

/// Gives the rows of a graph in pre-order.
struct Walk {
    graph: Graph,
    /// Unless the count has shown that there is no cycle, the families on the path are kept open.
    may_loop: bool,
    /// For each level above the current one, its family and the members that are left.
    stack: PagedArray<3>,
    level: u64,
    number: u64,
    members: Range<u64>,
}

impl Graph {
    /// The placed rows, unless there are more than `max_rows`, or one of them is an error.
    pub(super) fn into_walk(mut self, max_rows: u64) -> Result<Batches> {
        let (state, roots) = (self.count(max_rows)?, self.family(ROOTS)?);
        let (stack, members) = (self.new_stack(), roots.first..roots.end);
        let mut walk =
            Walk { graph: self, may_loop: state != WHOLE, stack, level: 0, number: ROOTS, members };
        Ok(Box::new(std::iter::from_fn(move || walk.next_block().transpose())))
    }

    #[inline]
    fn visit(&mut self, member: Member, level: u64) -> Result<Visit> {
        let (rules, has_one_parent) = (self.rules, self.rules.parents == Parents::One);
        if member.marks & marks::CUT != 0 {
            return Ok(Visit::Skip);
        } else if has_one_parent && member.marks & marks::REPEATED != 0 {
            return Err(repeated_id(&self.id_of(member)?).into());
        } else if has_one_parent && member.marks & marks::NULL_ID != 0 {
            return Err(null_id().into());
        } else if member.children == ROOTS {
            return Ok(Visit::Leaf);
        }
        match self.family(member.children)? {
            Family { is_open: true, .. } if rules.cycles == Cycles::Error => {
                Err(self.cycle_error(member))
            }
            // With one parent, the row is the start row once more.
            Family { is_open: true, .. } => Ok(Visit::Loop {
                is_kept: !has_one_parent && rules.traversal != Traversal::ConnectBy,
            }),
            _ if rules.max_level == Some(level) => Ok(Visit::Leaf),
            children => Ok(Visit::Descend(children)),
        }
    }

    /// Counts the rows of the result, and returns the state of the family of roots.
    fn count(&mut self, max_rows: u64) -> Result<u8> {
        let (roots, mut stack) = (self.family(ROOTS)?, self.new_stack::<6>());
        let (mut tally, mut level, mut rows) =
            (Tally { members: roots.first..roots.end, state: WHOLE, ..Tally::default() }, 0, 0u64);
        while rows <= max_rows {
            let levels_left = self.rules.max_level.map_or(u64::MAX, |max| max - level);
            let Some(index) = tally.members.next() else {
                if level == 0 {
                    return Ok(tally.state);
                }
                let Tally { number, before, state, levels, .. } = tally;
                let levels = if state == WHOLE {
                    levels + 1
                } else {
                    levels_left.saturating_add(1).min(u64::from(u32::MAX))
                };
                self.change_family(number, |it| {
                    (it.is_open, it.state, it.levels, it.size) =
                        (false, state, levels, rows - before)
                })?;
                level -= 1;
                let [number, next, end, before, above_levels, above_state] = stack.get(level)?;
                tally = Tally {
                    number,
                    members: next..end,
                    before,
                    levels: above_levels.max(levels),
                    state: joined(above_state as u8, state),
                };
                continue;
            };
            let member = self.member(index)?;
            match self.visit(member, level)? {
                Visit::Skip => {}
                Visit::Leaf => {
                    (rows, tally.state) = (
                        rows + 1,
                        joined(
                            tally.state,
                            if member.children == ROOTS { WHOLE } else { LEVELLED },
                        ),
                    )
                }
                Visit::Loop { is_kept } => {
                    (rows, tally.state) = (rows + u64::from(is_kept), CYCLIC);
                    if self.rules.parents == Parents::One {
                        self.change_member(stack.get(0)?[1] - 1, |root| {
                            root.marks |= marks::CYCLE
                        })?;
                    }
                }
                Visit::Descend(Family { state, levels, size, .. })
                    if state == WHOLE && levels <= levels_left
                        || state == LEVELLED && levels == levels_left =>
                {
                    (rows, tally.levels, tally.state) = (
                        rows.saturating_add(1).saturating_add(size),
                        tally.levels.max(levels),
                        joined(tally.state, state),
                    );
                }
                Visit::Descend(children) => {
                    let Tally { number, members, before, levels, state } = tally;
                    stack.set(
                        level,
                        [number, members.start, members.end, before, levels, state.into()],
                    )?;
                    self.change_family(member.children, |family| family.is_open = true)?;
                    (level, rows) = (level + 1, rows + 1);
                    tally = Tally {
                        number: member.children,
                        members: children.first..children.end,
                        before: rows,
                        levels: 0,
                        state: WHOLE,
                    };
                }
            }
        }
        Err(Failure::Unfit(format!(
            "the hierarchy would have more than {max_rows} rows, since a row comes once for each way to it; \
             choose fewer start rows or levels, or raise max_rows, as in SET slicesort.max_rows = {}",
            max_rows.saturating_mul(10)
        ))
        .into())
    }

    /// Whether a child of the row whose children are the open `family` closes a cycle.
    fn has_loop_in(&mut self, family: Family) -> Result<bool> {
        for index in family.first..family.end {
            let children = self.member(index)?.children;
            if children != ROOTS && self.family(children)?.is_open {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The state of a family that has parts with the states `a` and `b`. The greater says less.
fn joined(a: u8, b: u8) -> u8 {
    a.max(b)
}

impl Walk {
    fn next_block(&mut self) -> Result<Option<RecordBatch>> {
        let (graph, mut block) = (&mut self.graph, PlacedRows::default());
        let block_bytes = graph.scratch.budget().block_bytes();
        while block.memory_bytes() < block_bytes {
            let Some(index) = self.members.next() else {
                if self.level == 0 {
                    break;
                } else if self.may_loop {
                    graph.change_family(self.number, |family| family.is_open = false)?;
                }
                self.level -= 1;
                let [number, next, end] = self.stack.get(self.level)?;
                (self.number, self.members) = (number, next..end);
                continue;
            };
            let (member, level) = (graph.member(index)?, self.level);
            let closes_cycle = match graph.visit(member, level)? {
                Visit::Skip | Visit::Loop { is_kept: false } => continue,
                Visit::Loop { .. } => true,
                Visit::Leaf => false,
                Visit::Descend(children) => {
                    self.stack.set(level, [self.number, self.members.start, self.members.end])?;
                    (self.level, self.number, self.members) =
                        (level + 1, member.children, children.first..children.end);
                    if self.may_loop {
                        graph.change_family(self.number, |family| family.is_open = true)?;
                    }
                    self.may_loop
                        && graph.rules.traversal == Traversal::ConnectBy
                        && graph.has_loop_in(children)?
                }
            };
            graph.read_columns(member, &mut block.bytes.values)?;
            block.end_row(level, 0, member.marks | if closes_cycle { marks::CYCLE } else { 0 });
        }
        block.finish().transpose()
    }
}
