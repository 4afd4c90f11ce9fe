//! A sorter for rows from several sources, each of which may be in order already.
//!
//! The rows of a source that ascend are never sorted, only merged.

use datafusion_common::Result;

use super::{RowSorter, SortedRows};

/// How many sources get a run of their own. Each run holds a block.
const MAX_RUNS: usize = 8;

/// Sorts rows from several sources, and only merges those that a source gives in order.
pub struct PresortedSorter<'d> {
    /// A run for each of the first sources.
    runs: Vec<AscendingRun<'d>>,
    /// The rows that came out of order.
    pub rest: RowSorter<'d>,
}

/// The rows of one source that have come in order.
struct AscendingRun<'d> {
    rows: RowSorter<'d>,
    last_order: Vec<u8>,
}

impl<'d> PresortedSorter<'d> {
    /// A sorter for so many `sources`. Rows that come out of order go to `rest`.
    pub fn new(rest: RowSorter<'d>, sources: usize) -> Self {
        // Small families are sorted quicker than merged.
        let runs = if rest.driver.is_on_worker() { 0 } else { sources.min(MAX_RUNS) };
        Self {
            runs: (0..runs)
                .map(|_| AscendingRun { rows: rest.for_ascending_run(), last_order: Vec::new() })
                .collect(),
            rest,
        }
    }

    /// The first source whose run a row with `order` would continue.
    pub fn source_for(&self, order: &[u8]) -> Option<usize> {
        self.runs.iter().position(|run| *run.last_order <= *order)
    }

    /// Adds a row from `source`. A row without a source, or out of order for it, goes to `rest`.
    #[inline]
    pub fn push(
        &mut self,
        source: Option<usize>,
        order: &[u8],
        write_payload: impl FnOnce(&mut Vec<u8>),
    ) -> Result<()> {
        let run = source.and_then(|source| self.runs.get_mut(source));
        let Some(run) = run.filter(|run| *run.last_order <= *order) else {
            return self.rest.push(order, write_payload);
        };
        order.clone_into(&mut run.last_order);
        run.rows.push(order, write_payload)
    }

    /// All rows, in order.
    pub fn sorted(self) -> Result<SortedRows> {
        if self.runs.is_empty() {
            return self.rest.sorted();
        }
        let runs = self.runs.into_iter().map(|run| run.rows.into_pushed());
        let parts = runs.chain([self.rest.sorted()]).collect::<Result<_>>()?;
        Ok(SortedRows::Interleaved { parts, next: None })
    }
}
