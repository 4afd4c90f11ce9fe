//! The external merge sort of rows, by their binary `order` column.
//!
//! 1. Batches are gathered into **runs**, several of which are sorted at once. A run is a
//!    [`Table`](crate::spill::Table), so it stays in memory if it fits.
//! 2. While one block of each run would be more than the operator may hold, some runs are merged
//!    into one. Only as many as necessary take part, the smallest first.
//! 3. The last merge is the output. It is cut into ranges of keys, which are merged in parallel.
//!
//! Memory: steps 1 and 2 take up to half of the job's, one operator at a time. Step 3 takes the
//! operator's share of a quarter, because the stitch reads all levels at once. In the worst case
//! the share is less than two blocks, and the level is merged down to a single run.

mod bytes;
mod former;
mod gather;
mod gather_column;
mod last;
mod merge;
mod packed;
pub mod rows;
mod runs;
mod stretch;

pub use bytes::{sort_by_bytes, word};
pub use former::RunFormer;
pub use gather::RowSizes;
pub use gather_column::{RowAddress, gather_column, prefetch};
pub use packed::{PackedRuns, PackedRunsBuilder};
pub use runs::{ExternalSort, SortMetrics, SortedRun};
pub use stretch::SORTING_ROW_BYTES;
