//! Running an algorithm that is a plain loop with many sorts in it, within the memory limit.
//!
//! The loop gets a thread of its own, the **driver**, where it may wait for workers. What it has
//! to sort goes into a [`RowSorter`] or a [`TupleSorter`]. A sorter works on the spot while it holds
//! less than a block, and uses the external [sort](crate::sort) beyond that. So the same code serves
//! three siblings on a worker, and a billion on the driver.
//!
//! A [`WorkQueue`] spreads the small parts of such a loop over the workers, and an
//! [`OrderedOutput`] puts what they write back in order.
//!
//! Memory: a block for each sorter that is being filled, and a sixth of `Budget::streaming_bytes` for
//! each that is being read. A queue gathers 4 blocks of jobs, and an ordered output holds 6 of pieces.

mod ordered_output;
mod piece_queue;
mod presorted;
mod row_sorter;
mod sectioned_text;
mod tuple_sorter;
mod work_queue;

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use arrow::datatypes::SchemaRef;
use datafusion_common::{Result, exec_datafusion_err, exec_err};
use futures::executor::block_on;
pub use ordered_output::{DeferredItems, OrderedOutput};
pub use piece_queue::Outlet;
pub use presorted::PresortedSorter;
pub use row_sorter::{RowSorter, SortedRows};
pub use sectioned_text::SectionedText;
use tokio::sync::oneshot;
pub use tuple_sorter::{SortedTuples, TupleSorter};
pub use work_queue::WorkQueue;

use crate::Failure;
use crate::sort::rows::{self, RowBuffer, RowCursor};
use crate::sort::{ExternalSort, SortMetrics};
use crate::spill::{Scratch, TableBuilder};

/// Callers read at most this many spilled sorters at once, which share the memory for that.
const OPEN_MERGES: usize = 6;
/// The blocks that are reserved for sorters that are being filled, and for reading trees.
const WORKING_BLOCKS: usize = 32;
/// The capacity that a sorter starts with. Most sort a few siblings, and the allocator gives this
/// much without a lock.
const USUAL_BYTES: usize = 1000;
/// The stack for each level of a tree, since subtrees are walked by recursion. Only what is used
/// takes memory.
const STACK_BYTES_PER_LEVEL: usize = 8 << 10;
const BASE_STACK_BYTES: usize = 4 << 20;

/// What a loop with sorts in it works with, on the driver's thread or on a worker.
#[derive(Clone)]
pub struct Driver {
    /// The job's threads, memory and spill files.
    pub scratch: Arc<Scratch>,
    /// Where all sorts of the loop count their work.
    pub metrics: SortMetrics,
    /// The bytes that a sorter may hold. Past them, it uses the external sort.
    held_bytes: usize,
    stack_bytes: usize,
    is_cancelled: Arc<AtomicBool>,
}

/// Stops the driver when nobody waits for it any more.
struct Cancellation(Arc<AtomicBool>);

impl Drop for Cancellation {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Driver {
    /// Runs `work`, on trees of up to `height` levels, on a thread of its own.
    pub async fn run<T: Send + 'static>(
        scratch: &Arc<Scratch>,
        metrics: &SortMetrics,
        height: usize,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let block_bytes = scratch.budget().block_bytes();
        let memory = scratch.reservation("comparing");
        memory.resize(WORKING_BLOCKS * block_bytes).await?;
        let cancellation = Cancellation(Arc::default());
        let driver = Self {
            scratch: Arc::clone(scratch),
            metrics: metrics.clone(),
            held_bytes: block_bytes,
            stack_bytes: BASE_STACK_BYTES + height * STACK_BYTES_PER_LEVEL,
            is_cancelled: Arc::clone(&cancellation.0),
        };
        let (sender, receiver) = oneshot::channel();
        let thread = driver.thread();
        let timed = move || driver.scratch.times().serial("driver", || work(&driver));
        let run = move || drop(sender.send(panic::catch_unwind(AssertUnwindSafe(timed))));
        thread.spawn(run).map_err(Failure::no_thread)?;
        let outcome = receiver.await.map_err(|_| exec_datafusion_err!("the driver stopped"))?;
        outcome.unwrap_or_else(|payload| panic::resume_unwind(payload))
    }

    /// A driver for a worker thread. A worker must not wait for others, so its sorters never spill,
    /// and it must be given only small jobs.
    pub fn on_worker(&self) -> Self {
        Self { held_bytes: usize::MAX, ..self.clone() }
    }

    /// Whether this driver was made by [`Self::on_worker`].
    pub fn is_on_worker(&self) -> bool {
        self.held_bytes == usize::MAX
    }

    /// Does `work` for both inputs, in parallel if they `are_large`. The second then gets a new
    /// thread.
    pub fn both<I: Send, T: Send>(
        &self,
        [first, second]: [I; 2],
        are_large: bool,
        work: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<[T; 2]> {
        if !are_large || self.scratch.budget().threads() == 1 {
            return Ok([work(first)?, work(second)?]);
        }
        thread::scope(|scope| {
            let other =
                self.thread().spawn_scoped(scope, || work(second)).map_err(Failure::no_thread)?;
            let first = work(first);
            let second = other.join().unwrap_or_else(|payload| panic::resume_unwind(payload));
            Ok([first?, second?])
        })
    }

    /// Fails if nobody waits for the result. Long loops ask once for each block.
    pub fn check_wanted(&self) -> Result<()> {
        if self.is_cancelled.load(Ordering::Relaxed) { exec_err!("cancelled") } else { Ok(()) }
    }

    fn thread(&self) -> thread::Builder {
        thread::Builder::new().name("slicesort-driver".to_owned()).stack_size(self.stack_bytes)
    }

    /// Keeps memory free for the copies of a block that holds a long value.
    fn make_room_for(&self, block_bytes: usize) -> Result<()> {
        if block_bytes / 4 > self.held_bytes {
            self.scratch.expect_value_here(block_bytes)
        } else {
            Ok(())
        }
    }

    /// Moves the rows of `block` to the end of `overflow`.
    fn overflow(
        &self,
        block: &mut RowBuffer,
        overflow: &mut Option<Box<TableBuilder>>,
    ) -> Result<()> {
        self.check_wanted()?;
        let Some(batch) = block.finish() else { return Ok(()) };
        let new_table = || {
            TableBuilder::new("sorter".to_owned(), batch.schema(), self.metrics.spills.clone())
                .into()
        };
        overflow.get_or_insert_with(new_table).push(batch, &self.scratch)
    }

    /// Sorts the rows that have overflowed from a sorter.
    fn sort(&self, overflow: TableBuilder) -> Result<RowCursor> {
        let table = overflow.finish()?;
        let sorter = self.sorter(table.schema(), table.bytes());
        let columns = (0..sorter.schema.fields().len()).collect();
        let input =
            rows::stream(&self.scratch, &self.metrics.compute, Box::new(table.into_batches()));
        Ok(RowCursor::new(Box::new(block_on(sorter.last_merge(input, columns))?)))
    }

    fn sorter(&self, schema: SchemaRef, expected_bytes: usize) -> ExternalSort {
        ExternalSort {
            scratch: Arc::clone(&self.scratch),
            schema,
            order_column: 0,
            expected_bytes,
            streaming_bytes: self.scratch.budget().streaming_bytes() / OPEN_MERGES,
            metrics: self.metrics.clone(),
        }
    }
}
