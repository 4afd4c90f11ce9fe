//! Hierarchies that are no forest: with start rows, several parents, or cycles.
//!
//! The rows are sorted into families, as for a forest, and each row that has children is linked to
//! their family. Several rows may be linked to one family, and links may run in a circle.
//!
//! ```text
//! family       members (id -> family of its children)
//! roots        bike -> 1
//! 1 (bike)     frame -> 2, wheel -> 3
//! 2 (frame)    bolt
//! 3 (wheel)    bolt, spoke
//! ```
//!
//! 1. [`narrow`] keeps only the rows that the start rows may lead to, if those are few.
//! 2. [`link`] sorts and links them.
//! 3. [`cycles`] finds the rows that no root leads to, and makes roots of some.
//! 4. [`walk`] goes through the graph for the size of the result, and then for its rows.
//!
//! Memory: the graph and every stack are paged arrays. On disk, a step costs a few small reads, so
//! time is linear in rows and result, whatever the depth.

mod check;
mod cycles;
mod link;
mod narrow;
mod walk;

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::{DataFusionError, Result};
use futures::Stream;
use slicesort_engine::Failure;
use slicesort_engine::sort::rows::Batches;
use slicesort_engine::spill::{PagedArray, PagedBytes, Scratch};

use self::link::{LinkedGraph, link};
use super::families::cycle_at;
use super::ids::{show_id, split_id};
use super::runner::StepRunner;
use super::{Hierarchy, Traversal, WalkRules};

/// The number of the family of the roots, whose members are copies of others.
const ROOTS: u64 = 0;
/// How many rows a result may have, unless the table has more or the user says.
const DEFAULT_MAX_ROWS: u64 = 100_000_000;

/// The rows of a hierarchy in families, with their links.
struct Graph {
    scratch: Arc<Scratch>,
    rules: WalkRules,
    has_start: bool,
    /// Each row's id and columns.
    payloads: PagedBytes,
    /// The [`Member`]s of all families, one family after the other.
    members: PagedArray<4>,
    /// The [`Family`]s, in order of their parent's id.
    families: PagedArray<4>,
    rows: u64,
    last_family: u64,
}

/// A row in its family.
#[derive(Clone, Copy, Default)]
struct Member {
    payload_start: u64,
    payload_bytes: u32,
    /// Bits of [`marks`](super::placed::marks).
    marks: u64,
    /// The family of the row's children, or [`ROOTS`] if it has none.
    children: u64,
    /// In the first row of a repeated id, how many have it.
    repeats: u32,
    /// In the row that closes a cycle, how many are on that.
    cycle_rows: u32,
}

/// The rows that have one parent.
#[derive(Clone, Copy, Default)]
struct Family {
    first: u64,
    end: u64,
    /// The family is on the path of the search that is under way.
    is_open: bool,
    /// What else that search has noted of it.
    state: u8,
    levels: u64,
    size: u64,
}

/// The rows of a graph in pre-order, with the warning about its orphans.
pub(super) async fn order(
    encoded: impl Stream<Item = Result<RecordBatch>> + Send + Unpin,
    hierarchy: &Hierarchy,
    runner: &StepRunner,
) -> Result<(Batches, Option<String>)> {
    let (sorted, table_rows) = match hierarchy.start {
        Some(_) => {
            let (reached, table_rows) =
                narrow::narrow(encoded, hierarchy.rules.max_level, runner).await?;
            (runner.sort_rows(runner.stream(reached), 0).await?, table_rows)
        }
        None => (runner.sort_rows(encoded, 0).await?, 0),
    };
    let LinkedGraph { mut graph, keys, warning } = link(sorted, hierarchy, runner).await?;
    if !graph.has_start {
        graph = runner.run(move || graph.settle_cycles().map(|()| graph)).await?;
    }
    if graph.rules.traversal == Traversal::Check {
        return Ok((graph.into_problems(), None));
    }
    let graph = graph.with_roots(keys, runner).await?;
    let max_rows = graph.rules.max_rows.unwrap_or(DEFAULT_MAX_ROWS.max(table_rows).max(graph.rows));
    Ok((runner.run(move || graph.into_walk(max_rows)).await?, warning))
}

impl Graph {
    fn new(hierarchy: &Hierarchy, scratch: &Arc<Scratch>) -> Self {
        // They grow while sorts are at work, which have up to half of the memory.
        let share = scratch.budget().memory_bytes() / 32;
        Self {
            scratch: Arc::clone(scratch),
            rules: hierarchy.rules,
            has_start: hierarchy.start.is_some(),
            payloads: PagedBytes::new(scratch, 5 * share),
            members: PagedArray::new(scratch, 5 * share),
            families: PagedArray::new(scratch, 2 * share),
            rows: 0,
            last_family: ROOTS,
        }
    }

    /// An array for what a search keeps of each level.
    fn new_stack<const N: usize>(&self) -> PagedArray<N> {
        PagedArray::new(&self.scratch, self.scratch.budget().block_bytes())
    }

    #[inline]
    fn member(&mut self, index: u64) -> Result<Member> {
        let [payload_start, bytes_and_marks, children, counts] = self.members.get(index)?;
        let (payload_bytes, marks) = (bytes_and_marks as u32, bytes_and_marks >> 32);
        Ok(Member {
            payload_start,
            payload_bytes,
            marks,
            children,
            repeats: counts as u32,
            cycle_rows: (counts >> 32) as u32,
        })
    }

    #[inline]
    fn set_member(&mut self, index: u64, member: Member) -> Result<()> {
        let Member { payload_start, payload_bytes, marks, children, repeats, cycle_rows } = member;
        let counts = u64::from(cycle_rows) << 32 | u64::from(repeats);
        self.members
            .set(index, [payload_start, marks << 32 | u64::from(payload_bytes), children, counts])
    }

    #[inline]
    fn change_member(&mut self, index: u64, change: impl FnOnce(&mut Member)) -> Result<()> {
        let mut member = self.member(index)?;
        change(&mut member);
        self.set_member(index, member)
    }

    #[inline]
    fn family(&mut self, number: u64) -> Result<Family> {
        let [first, end, packed, size] = self.families.get(number)?;
        Ok(Family {
            first,
            end,
            is_open: packed & 1 == 1,
            state: (packed >> 8) as u8,
            levels: packed >> 16,
            size,
        })
    }

    #[inline]
    fn change_family(&mut self, number: u64, change: impl FnOnce(&mut Family)) -> Result<()> {
        let mut family = self.family(number)?;
        change(&mut family);
        let Family { first, end, is_open, state, levels, size } = family;
        self.families.set(
            number,
            [first, end, levels << 16 | u64::from(state) << 8 | u64::from(is_open), size],
        )
    }

    /// Appends the columns of `member` to `out`.
    #[inline]
    fn read_columns(&mut self, member: Member, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        self.payloads.read(member.payload_start, member.payload_bytes as usize, out)?;
        out.drain(start..start + split_id(&out[start..]).0.len());
        Ok(())
    }

    fn id_of(&mut self, member: Member) -> Result<Vec<u8>> {
        let mut payload = Vec::new();
        self.payloads.read(member.payload_start, member.payload_bytes as usize, &mut payload)?;
        Ok(split_id(&payload).0.to_vec())
    }

    /// The error for a `member` that closes a cycle.
    #[cold]
    fn cycle_error(&mut self, member: Member) -> DataFusionError {
        let traversal = self.rules.traversal;
        let failure = |id: Vec<u8>| match traversal {
            Traversal::ConnectBy => Failure::Unfit(format!(
                "CONNECT BY has a loop at the key {}; write CONNECT BY NOCYCLE to end it there",
                show_id(&id)
            )),
            _ => cycle_at(&id),
        };
        self.id_of(member).map_or_else(|error| error, |id| failure(id).into())
    }
}
