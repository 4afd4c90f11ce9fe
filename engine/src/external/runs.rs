//! A sorter for rows from several sources, each of which may be in order already.
//!
//! The rows of a source that ascend are never sorted, only merged.

use datafusion_common::Result;

use super::{RowSorter, SortedRows};

/// Each run holds a block.
const MAX_RUNS: usize = 8;

pub struct Runs<'d> {
    /// For each of the first sources, its ascending rows and the order of the last.
    runs: Vec<(RowSorter<'d>, Vec<u8>)>,
    pub rest: RowSorter<'d>,
}

impl<'d> Runs<'d> {
    /// The rows that are out of order go to `rest`.
    pub fn new(rest: RowSorter<'d>, sources: usize) -> Self {
        // Small families are sorted quicker than merged.
        let runs = if rest.driver.is_on_worker() { 0 } else { sources.min(MAX_RUNS) };
        Self { runs: (0..runs).map(|_| (rest.beside(), Vec::new())).collect(), rest }
    }

    /// The first source in which `order` would ascend.
    pub fn source_for(&self, order: &[u8]) -> Option<usize> {
        self.runs.iter().position(|(_, last)| **last <= *order)
    }

    /// A row that has no `source` is expected anywhere in the order.
    #[inline]
    pub fn push(
        &mut self,
        source: Option<usize>,
        order: &[u8],
        write_payload: impl FnOnce(&mut Vec<u8>),
    ) -> Result<()> {
        let run = source.and_then(|source| self.runs.get_mut(source));
        let Some((run, last)) = run.filter(|(_, last)| **last <= *order) else {
            return self.rest.push(order, write_payload);
        };
        order.clone_into(last);
        run.push(order, write_payload)
    }

    pub fn sorted(self) -> Result<SortedRows> {
        if self.runs.is_empty() {
            return self.rest.sorted();
        }
        let runs = self.runs.into_iter().map(|(run, _)| run.into_pushed());
        let parts = runs.chain([self.rest.sorted()]).collect::<Result<_>>()?;
        Ok(SortedRows::Interleaved { parts, next: None })
    }
}
