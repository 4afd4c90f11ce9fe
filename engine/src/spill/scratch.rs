//! What the operators of one job share: threads, memory and the spill file.

use std::panic::{self, AssertUnwindSafe};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion_common::{Result, exec_datafusion_err};
use datafusion_execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use datafusion_physical_plan::metrics::Time;
use rayon::iter::{IntoParallelIterator, ParallelIterator};
use tokio::sync::oneshot;

use super::blocks::BlockStore;
use super::{Budget, ThreadTimes};
use crate::Failure;

/// How many copies of a long value may exist at once on its way through the operators.
const VALUE_COPIES: usize = 4;

/// The threads, memory and spill file that the operators work with.
///
/// Add one to a session with `SessionConfig::with_extension`.
#[derive(Debug)]
pub struct Scratch {
    budget: Budget,
    threads: rayon::ThreadPool,
    pool: Arc<dyn MemoryPool>,
    pub(super) blocks: BlockStore,
    /// The memory that is kept free for the passing copies of the longest value seen.
    headroom_bytes: AtomicUsize,
    /// The memory that is held until the job ends, and so is of no use to a sort.
    lasting_bytes: AtomicUsize,
    times: ThreadTimes,
}

impl Scratch {
    /// Starts the worker threads. The spill files are created in `temp_dir` once they are needed.
    ///
    /// # Errors
    ///
    /// If the threads cannot be started.
    pub fn try_new(
        budget: Budget,
        pool: &Arc<dyn MemoryPool>,
        temp_dir: PathBuf,
    ) -> Result<Arc<Self>> {
        Self::with_folder(budget, pool, Some(temp_dir))
    }

    /// Starts the worker threads. If there is no `temp_dir`, having to spill is an error.
    pub(super) fn with_folder(
        budget: Budget,
        pool: &Arc<dyn MemoryPool>,
        temp_dir: Option<PathBuf>,
    ) -> Result<Arc<Self>> {
        let threads = rayon::ThreadPoolBuilder::new()
            .num_threads(budget.threads())
            .thread_name(|number| format!("slicesort-{number}"))
            .build()
            .map_err(|error| {
                Failure::io(
                    "cannot start the worker threads".to_owned(),
                    std::io::Error::other(error),
                )
            })?;
        let blocks = BlockStore::new(pool, admission_bytes(budget, 0), temp_dir);
        Ok(Arc::new(Self {
            budget,
            threads,
            pool: Arc::clone(pool),
            blocks,
            headroom_bytes: 0.into(),
            lasting_bytes: 0.into(),
            times: ThreadTimes::start(),
        }))
    }

    pub(super) fn uses(&self, pool: &Arc<dyn MemoryPool>) -> bool {
        Arc::ptr_eq(&self.pool, pool)
    }

    /// The memory and threads of the job.
    #[doc(hidden)]
    pub fn budget(&self) -> Budget {
        self.budget
    }

    /// A file without a name beside the spills, for bytes that must be read in any order.
    #[doc(hidden)]
    pub fn temporary_file(&self) -> Result<std::fs::File, Failure> {
        self.blocks.file.new_file().map_err(|error| self.cannot_spill(error))
    }

    /// The failure to write to a [`Self::temporary_file`].
    #[doc(hidden)]
    pub fn cannot_spill(&self, error: std::io::Error) -> Failure {
        self.blocks.file.failure("write", error)
    }

    /// Starts `work` on a worker thread at once, and adds its duration to `time`.
    #[doc(hidden)]
    pub fn run<T, F>(
        &self,
        time: &Time,
        work: F,
    ) -> impl Future<Output = Result<T>> + Send + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce() -> Result<T> + Send + 'static,
    {
        let (sender, receiver) = oneshot::channel();
        let time = time.clone();
        self.spawn(move || {
            // Nobody waits for the work of a job that has failed.
            if !sender.is_closed() {
                let timer = time.timer();
                let outcome = panic::catch_unwind(AssertUnwindSafe(work));
                timer.done();
                drop(sender.send(outcome));
            }
        });
        async move {
            let outcome =
                receiver.await.map_err(|_| exec_datafusion_err!("a worker thread stopped"))?;
            outcome.unwrap_or_else(|payload| panic::resume_unwind(payload))
        }
    }

    /// Like [`Self::run`], for a `step` that only one thread can do at a time.
    #[doc(hidden)]
    pub fn run_serial<T, F>(
        &self,
        step: &'static str,
        time: &Time,
        work: F,
    ) -> impl Future<Output = Result<T>> + Send + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce() -> Result<T> + Send + 'static,
    {
        let times = self.times.clone();
        self.run(time, move || times.serial(step, work))
    }

    /// The processor times of the job's current phase.
    #[doc(hidden)]
    pub fn times(&self) -> &ThreadTimes {
        &self.times
    }

    /// Has a worker thread do `work`, which must not panic.
    #[doc(hidden)]
    pub fn spawn(&self, work: impl FnOnce() + Send + 'static) {
        self.threads.spawn_fifo(work);
    }

    /// Does `work` for each of `items` on the worker threads, while this thread waits. The error is
    /// that of the first item that fails, whichever thread is quicker.
    #[doc(hidden)]
    pub fn each<T: Send>(
        &self,
        time: &Time,
        items: Vec<T>,
        work: impl Fn(T) -> Result<()> + Sync,
    ) -> Result<()> {
        let error_of = |item| {
            let _timer = time.timer();
            work(item).err()
        };
        self.threads.install(|| items.into_par_iter().find_map_first(error_of)).map_or(Ok(()), Err)
    }

    /// Empty working memory for `consumer`, which is named in the error if it cannot grow.
    #[doc(hidden)]
    pub fn reservation(self: &Arc<Self>, consumer: &str) -> Reservation {
        let memory = MemoryConsumer::new(consumer).register(&self.pool);
        Reservation { memory: Arc::new(memory), scratch: Arc::clone(self) }
    }

    /// The bytes of rows that one sort may hold while it sorts or merges them.
    #[doc(hidden)]
    pub fn sorting_bytes(&self) -> usize {
        let memory = self.budget.memory_bytes();
        let taken =
            [&self.headroom_bytes, &self.lasting_bytes].map(|bytes| bytes.load(Ordering::Relaxed));
        (memory.saturating_sub(taken.iter().sum()) / 2).max(memory / 8)
    }

    /// Makes room, for the rest of the job, for the copies that a value of `bytes` goes through.
    #[doc(hidden)]
    pub async fn expect_value(self: &Arc<Self>, bytes: usize) -> Result<()> {
        if VALUE_COPIES * bytes <= self.headroom_bytes.load(Ordering::Relaxed) {
            return Ok(());
        }
        let scratch = Arc::clone(self);
        self.run(&Time::new(), move || scratch.expect_value_here(bytes)).await
    }

    /// Makes room for the copies of a value of `bytes`, on a thread that may wait for the disk.
    #[doc(hidden)]
    pub fn expect_value_here(&self, bytes: usize) -> Result<()> {
        let headroom = VALUE_COPIES * bytes;
        if self.headroom_bytes.fetch_max(headroom, Ordering::Relaxed) >= headroom {
            return Ok(());
        }
        self.blocks.lower_admission(admission_bytes(self.budget, headroom));
        self.blocks.evict_until(|| self.blocks.has_room_for(0)).map(drop)
    }
}

/// How full the pool may be for a block to stay in memory. A quarter is left for batches on their
/// way between operators, and for the allocator's waste.
fn admission_bytes(budget: Budget, headroom_bytes: usize) -> usize {
    (budget.memory_bytes() / 4 * 3).saturating_sub(headroom_bytes)
}

/// Working memory, which resident blocks give way to.
#[derive(Debug, Clone)]
pub struct Reservation {
    memory: Arc<MemoryReservation>,
    scratch: Arc<Scratch>,
}

impl Reservation {
    /// Sets the reservation to `bytes`, and has a worker evict blocks if that takes room.
    pub async fn resize(&self, bytes: usize) -> Result<()> {
        if self.resize_within_room(bytes) {
            return Ok(());
        }
        let same = self.clone();
        self.scratch.run(&Time::new(), move || same.resize_here(bytes)).await
    }

    /// Sets the reservation to `bytes`, and evicts blocks on this thread if that takes room.
    pub fn resize_here(&self, bytes: usize) -> Result<()> {
        if self.resize_within_room(bytes)
            || self.scratch.blocks.evict_until(|| self.resize_within_room(bytes))?
        {
            return Ok(());
        }
        let consumer = self.memory.consumer().name().to_owned();
        self.memory.try_resize(bytes).map_err(|_| Failure::Memory { consumer, bytes }.into())
    }

    /// Reserves `bytes` that stay until the job ends, on this thread. Sorts then make do with less.
    pub fn hold_until_job_ends(&self, bytes: usize) -> Result<()> {
        self.scratch.lasting_bytes.fetch_max(bytes, Ordering::Relaxed);
        self.resize_here(bytes)
    }

    /// Sets the reservation to `bytes` unless that would evict a block, and tells whether it did.
    pub fn resize_within_room(&self, bytes: usize) -> bool {
        let more = bytes.saturating_sub(self.memory.size());
        (more == 0 || self.scratch.blocks.has_room_for(more))
            && self.memory.try_resize(bytes).is_ok()
    }

    /// The size of the reservation.
    pub fn bytes(&self) -> usize {
        self.memory.size()
    }

    /// Grows the reservation to `bytes` if it is smaller. Not shrinking spares blocks from coming
    /// and going.
    pub async fn grow_to(&self, bytes: usize) -> Result<()> {
        self.resize(bytes.max(self.memory.size())).await
    }
}
