//! Listing what is wrong with a graph.

use slicesort_engine::sort::rows::Batches;

use super::Graph;
use crate::hierarchy::placed::{PlacedRows, marks};

impl Graph {
    /// A placed row for each problem, with its one mark, and as its size the rows that it is about.
    pub(super) fn into_problems(mut self) -> Batches {
        let (mut indexes, block_bytes) = (0..self.rows, self.scratch.budget().block_bytes());
        let mut next_block = move || {
            let mut block = PlacedRows::default();
            while block.memory_bytes() < block_bytes
                && let Some(index) = indexes.next()
            {
                let member = self.member(index)?;
                let problems = [
                    (marks::REPEATED, member.repeats),
                    (marks::ORPHAN, 1),
                    (marks::CYCLE, member.cycle_rows),
                    (marks::NULL_ID, 1),
                ];
                for (mark, rows) in problems
                    .into_iter()
                    .filter(|(mark, rows)| member.marks & mark != 0 && *rows > 0)
                {
                    self.read_columns(member, &mut block.bytes.values)?;
                    block.end_row(0, rows.into(), mark);
                }
            }
            block.finish().transpose()
        };
        Box::new(std::iter::from_fn(move || next_block().transpose()))
    }
}
