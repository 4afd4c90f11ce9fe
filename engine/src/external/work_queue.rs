//! Jobs that give rise to more jobs, done in any order.
//!
//! A large job waits in a sorter for the driver, so only one large family is open at a time. Small
//! jobs are gathered into batches for the workers, each of which also does all that its batch gives
//! rise to. The driver gathers the next batches meanwhile.

use std::sync::mpsc;
use std::{mem, panic, thread};

use datafusion_common::{Result, exec_datafusion_err};
use slicesort_common::packing::Packed;

use super::{Driver, RowSorter};
use crate::Failure;

/// Does the job that the bytes describe, and may add more to the queue.
type JobWork<'a> = dyn Fn(&[u8], &mut WorkQueue) -> Result<()> + Sync + 'a;

/// How many blocks of small jobs are gathered, and into how many batches a block is cut.
const GATHERED_BLOCKS: usize = 4;
const BATCHES_PER_BLOCK: usize = 16;

/// The jobs that are still to be done. A job is bytes, which only the caller understands.
pub struct WorkQueue<'a> {
    /// The driver of the thread that the current job runs on.
    pub driver: &'a Driver,
    /// Where full batches of small jobs go. A worker's own queue has nowhere to send them.
    workers: Option<mpsc::SyncSender<Vec<Vec<u8>>>>,
    /// The large jobs, in the order in which they were added.
    large: RowSorter<'a>,
    large_jobs: u64,
    /// Small jobs, each after its length.
    batch: Vec<u8>,
    full_batches: Vec<Vec<u8>>,
    gathered_bytes: usize,
}

impl<'a> WorkQueue<'a> {
    /// Does the `first` job and all that follow from it.
    pub fn run(driver: &'a Driver, first: &[u8], work: &'a JobWork<'a>) -> Result<()> {
        let (sender, receiver) = mpsc::sync_channel(0);
        let dispatch =
            move || receiver.into_iter().try_for_each(|batches| do_all(driver, batches, work));
        thread::scope(|scope| {
            let dispatcher =
                driver.thread().spawn_scoped(scope, dispatch).map_err(Failure::no_thread)?;
            let led = Self::new(driver, Some(sender)).lead(first, work);
            // An error of the workers also stops the driver, and is the cause.
            dispatcher.join().unwrap_or_else(|payload| panic::resume_unwind(payload)).and(led)
        })
    }

    /// Does the `first` job and all large ones on this thread, and sends the small ones to the
    /// workers.
    fn lead(mut self, first: &[u8], work: &JobWork) -> Result<()> {
        work(first, &mut self)?;
        while !self.large.is_empty() {
            let mut jobs = mem::replace(&mut self.large, RowSorter::new(self.driver)).sorted()?;
            jobs.for_each_with_prefix(&[], |_, job| work(job, &mut self))?;
        }
        self.hand_over()
    }

    fn new(driver: &'a Driver, workers: Option<mpsc::SyncSender<Vec<Vec<u8>>>>) -> Self {
        let (large_jobs, batch, full_batches, gathered_bytes) = Default::default();
        Self {
            driver,
            workers,
            large: RowSorter::new(driver),
            large_jobs,
            batch,
            full_batches,
            gathered_bytes,
        }
    }

    /// Adds the job that `write` describes. Only a large job may add another large one, since the
    /// workers never do those.
    pub fn add(&mut self, is_large: bool, write: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        if is_large {
            self.large_jobs += 1;
            return self.large.push_at([self.large_jobs], write);
        }
        let start = self.batch.len() + size_of::<u64>();
        self.batch.resize(start, 0);
        write(&mut self.batch);
        let length = (self.batch.len() - start) as u64;
        self.batch[start - size_of::<u64>()..start].copy_from_slice(&length.to_le_bytes());

        let block_bytes = self.driver.scratch.budget().block_bytes();
        if self.driver.is_on_worker() || self.batch.len() < block_bytes / BATCHES_PER_BLOCK {
            return Ok(());
        }
        self.gathered_bytes += self.batch.len();
        self.full_batches.push(mem::take(&mut self.batch));
        if self.gathered_bytes < GATHERED_BLOCKS * block_bytes { Ok(()) } else { self.hand_over() }
    }

    fn hand_over(&mut self) -> Result<()> {
        let mut batches = mem::take(&mut self.full_batches);
        batches.push(mem::take(&mut self.batch));
        self.gathered_bytes = 0;
        let sent = self.workers.as_ref().and_then(|workers| workers.send(batches).ok());
        sent.ok_or_else(|| exec_datafusion_err!("the workers have stopped"))
    }
}

/// Does `batches` of small jobs on the workers, with all jobs that follow from them.
fn do_all(driver: &Driver, batches: Vec<Vec<u8>>, work: &JobWork) -> Result<()> {
    let on_worker = driver.on_worker();
    driver.scratch.each(&driver.metrics.compute, batches, |mut batch| {
        let mut queue = WorkQueue::new(&on_worker, None);
        while !batch.is_empty() {
            let mut jobs = Packed(&batch);
            while !jobs.0.is_empty() {
                let length = u64::from_le_bytes(jobs.array()) as usize;
                work(jobs.take(length), &mut queue)?;
            }
            batch = mem::take(&mut queue.batch);
        }
        Ok(())
    })
}
