//! Sorting large families while they are shredded, so that their rows are spilled only once.
//!
//! A **family** is the rows that have one parent. Their order among each other needs no rank, so the
//! [`Presorter`] makes sorted runs of them as they come. Each run leaves a **stand-in**: a row that holds
//! only the run's address. Stand-ins are joined and sorted with the level's other rows, which are
//! called **loose**. [`FamilyMergeExec`] then replaces them by the merge of their runs.
//!
//! ```text
//! loose rows -> RankJoinExec -.
//!                              >- SliceSortExec -> FamilyMergeExec -> the level, in order
//! stand-ins  -> RankJoinExec -'                       ^- runs
//! ```
//!
//! A stand-in has 0 as its `anchor` and its `id`, so it sorts before the loose rows of its family.
//!
//! Memory: the runs that are being filled and sorted take up to three eighths of the job's.

mod merge;
mod presorter;

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
pub(crate) use merge::FamilyMergeExec;
pub(crate) use presorter::Presorter;
use slicesort_engine::sort::PackedRuns;
use slicesort_engine::spill::Table;

/// The rows of one level that are in sorted runs.
#[derive(Debug)]
pub(crate) struct Presorted {
    /// A row for each run, in order of `parid`.
    pub stand_ins: Table,
    pub runs: FamilyRuns,
}

/// The runs of one level's families.
#[derive(Debug, Clone)]
pub(crate) struct FamilyRuns {
    packed: Arc<PackedRuns>,
    /// The runs' columns, of which the first is `order`.
    schema: SchemaRef,
    /// What the runs would take in memory.
    pub bytes: usize,
}
