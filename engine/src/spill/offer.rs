//! Work that a worker may take on, and that its owner does itself otherwise.
//!
//! The owner only ever waits for work that is running, so it may be a worker too.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::{mem, thread};

use datafusion_physical_plan::metrics::Time;
use parking_lot::Mutex;

use super::Scratch;

/// Work that has been offered to the workers. Dropping it withdraws the offer.
pub(crate) struct Offer<T>(Arc<Mutex<Progress<T>>>);

/// How far offered work has come. Whoever does the work holds the lock meanwhile.
enum Progress<T> {
    Waiting(Box<dyn FnOnce() -> T + Send>),
    Done(thread::Result<T>),
    Gone,
}

impl<T> Progress<T> {
    fn work(&mut self) {
        *self = match mem::replace(self, Self::Gone) {
            Self::Waiting(work) => Self::Done(panic::catch_unwind(AssertUnwindSafe(work))),
            other => other,
        };
    }
}

impl<T: Send + 'static> Offer<T> {
    /// Offers `work`. If a worker does it, its duration is added to `time`.
    pub fn new(scratch: &Scratch, time: &Time, work: impl FnOnce() -> T + Send + 'static) -> Self {
        let progress = Arc::new(Mutex::new(Progress::Waiting(Box::new(work))));
        let (shared, time) = (Arc::clone(&progress), time.clone());
        scratch.spawn(move || {
            if let Some(mut progress) = shared.try_lock() {
                let _timer = time.timer();
                progress.work();
            }
        });
        Self(progress)
    }

    /// Does the work here unless a worker has it. Tells whether it is done.
    pub fn help(&self) -> bool {
        self.0.try_lock().map(|mut progress| progress.work()).is_some()
    }

    /// The result of the work, which is done here unless a worker has it.
    pub fn finish(self) -> T {
        let mut progress = self.0.lock();
        progress.work();
        match mem::replace(&mut *progress, Progress::Gone) {
            Progress::Done(done) => done.unwrap_or_else(|payload| panic::resume_unwind(payload)),
            _ => unreachable!("only the owner takes the result"),
        }
    }
}

impl<T> Drop for Offer<T> {
    /// Waits for a worker that has the work, so that its memory is freed with the offer.
    fn drop(&mut self) {
        *self.0.lock() = Progress::Gone;
    }
}
