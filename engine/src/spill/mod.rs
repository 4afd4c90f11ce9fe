//! The one spill layer: batches stay in memory while they fit, and go to Parquet when they do not.
//!
//! An operator hands a batch to the [`Scratch`] and gets back a block; a [`Table`] is a list of
//! blocks. There are two kinds of memory, both counted in DataFusion's pool:
//!
//! - **Resident** blocks are a cache. A new block is admitted if there is room, and otherwise
//!   spilled at once, while it is still in the processor's cache.
//! - **Working** memory is what an operator needs to go on. Reserving it evicts resident blocks,
//!   so it fails only when there is nothing left to spill.
//!
//! Each spilled block is a small Parquet file of its own. All are stored in a few anonymous files,
//! so a job needs four descriptors however many runs it has, and leaves nothing behind if it is killed.

mod blocks;
mod budget;
pub mod codec;
mod file;
mod mapping;
mod offer;
mod packed;
mod paged;
mod pages;
mod scan;
mod scratch;
mod session;
mod space;
mod table;
mod times;

use arrow::array::{Array, RecordBatch};
pub use budget::Budget;
pub(crate) use offer::Offer;
pub use packed::{pack, unpack};
pub use paged::{PagedArray, PagedBytes};
pub use scratch::{Reservation, Scratch};
pub use session::SessionScratch;
pub(crate) use table::{Blocks, TablePart, TableParts};
pub use table::{StoredBlock, Table, TableBuilder};
pub use times::{ProcessorTime, ThreadTimes};

/// The memory that `batch` keeps alive, in bytes, given that it shares no buffer.
pub fn batch_bytes(batch: &RecordBatch) -> usize {
    batch.columns().iter().map(|column| column.get_array_memory_size()).sum()
}
