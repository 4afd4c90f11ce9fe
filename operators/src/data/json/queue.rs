//! Work on pieces that the workers do side by side, and whose results are taken in order.

use std::collections::VecDeque;

use datafusion_common::Result;
use futures::FutureExt;
use futures::executor::block_on;
use futures::future::{BoxFuture, ready};
use slicesort_engine::external::Driver;
use slicesort_engine::spill::Reservation;
use slicesort_rules::data::DataResult;

/// A piece with its tokens and its result takes up to this many blocks.
const TASK_BLOCKS: usize = 12;

/// The results that a driver has not taken yet.
pub(super) struct PieceQueue<'d, T> {
    driver: &'d Driver,
    /// Each result, with the bytes that it counts for.
    pending: VecDeque<(BoxFuture<'static, Result<DataResult<T>>>, usize)>,
    bytes: usize,
    max_bytes: usize,
    _memory: Reservation,
}

impl<'d, T: Send + 'static> PieceQueue<'d, T> {
    pub fn new(driver: &'d Driver) -> Result<Self> {
        let (budget, memory) =
            (driver.scratch.budget(), driver.scratch.reservation("reading JSON"));
        let tasks = budget.tasks(4 * TASK_BLOCKS * budget.block_bytes());
        memory.resize_here(tasks * TASK_BLOCKS * budget.block_bytes())?;
        let (pending, max_bytes) = (VecDeque::new(), tasks * budget.block_bytes() / 2);
        Ok(Self { driver, pending, bytes: 0, max_bytes, _memory: memory })
    }

    /// Has a worker do `work` on a piece of `bytes`.
    pub fn start(&mut self, bytes: usize, work: impl FnOnce() -> DataResult<T> + Send + 'static) {
        let result = self.driver.scratch.run(&self.driver.metrics.compute, || Ok(work()));
        self.push(bytes, result.boxed());
    }

    /// Adds a `result` of `bytes` that needs no work.
    pub fn add(&mut self, bytes: usize, result: T) {
        self.push(bytes, ready(Ok(Ok(result))).boxed());
    }

    fn push(&mut self, bytes: usize, result: BoxFuture<'static, Result<DataResult<T>>>) {
        const LEAST_BYTES: usize = 256;
        self.bytes += bytes.max(LEAST_BYTES);
        self.pending.push_back((result, bytes.max(LEAST_BYTES)));
    }

    /// Hands results to `take` while too much is under way, or until none is if `is_last`.
    pub fn take_due(&mut self, is_last: bool, mut take: impl FnMut(T) -> DataResult) -> DataResult {
        while (is_last || self.bytes > self.max_bytes)
            && let Some((result, bytes)) = self.pending.pop_front()
        {
            self.bytes -= bytes;
            self.driver.check_wanted()?;
            // Whatever comes after a fault is of no use, and must not be taken for the cause.
            block_on(result)?.and_then(&mut take).inspect_err(|_| self.pending.clear())?;
        }
        Ok(())
    }
}
