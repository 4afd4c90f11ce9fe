//! Any number of runs in one table, each of which is found again by a few bytes.
//!
//! A table for each run would take memory in proportion to the input. Those bytes can be spilled.

use datafusion_common::Result;
use parking_lot::Mutex;
use slicesort_common::packing::{Packed, push_number};

use super::runs::{ExternalSort, SortedRun};
use crate::spill::{Scratch, Table, TableBuilder, TablePart, TableParts};

/// The runs so far.
pub struct PackedRunsBuilder(TableBuilder);

/// Runs that are taken out in any order, each at most once.
#[derive(Debug)]
pub struct PackedRuns(Mutex<TableParts>);

impl PackedRunsBuilder {
    /// An empty table for the runs of `sorter`.
    pub fn new(sorter: &ExternalSort) -> Self {
        Self(sorter.new_run())
    }

    /// Adds `run`, and returns its address.
    pub fn push(&mut self, run: SortedRun, scratch: &Scratch) -> Result<Vec<u8>> {
        let sizes = run.0.iter().map(|block| block.bytes);
        let rows = run.0.iter().map(|block| block.rows).sum();
        let (first, mut address) = (self.0.blocks() as usize, Vec::new());
        [first, first + run.0.len(), rows, sizes.clone().sum(), sizes.max().unwrap_or(0)]
            .into_iter()
            .for_each(|number| push_number(number as u64, &mut address));
        run.0.into_iter().try_for_each(|block| self.0.push_stored(block, scratch))?;
        Ok(address)
    }

    /// Ends the table.
    pub fn finish(self) -> Result<PackedRuns> {
        self.0.into_parts().map(|parts| PackedRuns(parts.into()))
    }
}

impl PackedRuns {
    /// Takes out the run at an `address` that [`PackedRunsBuilder::push`] has given.
    pub fn take(&self, address: &[u8]) -> Table {
        let mut address = Packed(address);
        let [first, end, rows, bytes, largest] = [(); 5].map(|()| address.number());
        let (bytes, largest_block_bytes) = (bytes as usize, largest as usize);
        self.0.lock().take(TablePart { blocks: first..end, rows, bytes, largest_block_bytes })
    }
}
