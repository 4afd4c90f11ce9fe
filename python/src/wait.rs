//! Waiting for another thread without the GIL, while Python stays responsive.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use pyo3::prelude::*;
use slicesort::{Interrupt, Options, Progress};

use crate::errors::{NativeError, without_panic};

/// How long Ctrl-C may go unnoticed, and how often progress is shown.
pub const PATIENCE: Duration = Duration::from_millis(50);

/// How long work that has been stopped is waited for. It may be stuck in somebody's `read`.
pub const GRACE: Duration = Duration::from_secs(2);

/// Carries progress from the threads that work to the one that called.
pub struct ProgressRelay {
    /// The latest progress of each stage, until it has been shown.
    unshown: Arc<Mutex<Vec<Progress>>>,
    callback: Option<Py<PyAny>>,
}

impl ProgressRelay {
    pub fn new(callback: Option<Py<PyAny>>) -> Self {
        Self { unshown: Arc::default(), callback }
    }

    pub fn observe(&self, options: Options) -> Options {
        if self.callback.is_none() {
            return options;
        }
        let unshown = Arc::downgrade(&self.unshown);
        options.on_progress(move |progress| {
            let Some(unshown) = Weak::upgrade(&unshown) else { return };
            let mut unshown = unshown.lock();
            match unshown.iter_mut().find(|earlier| earlier.stage == progress.stage) {
                Some(earlier) => *earlier = progress,
                None => unshown.push(progress),
            }
        })
    }

    pub fn show(&self, py: Python<'_>) -> PyResult<()> {
        let Some(callback) = &self.callback else { return Ok(()) };
        let unshown = std::mem::take(&mut *self.unshown.lock());
        for Progress { stage, done_bytes, total_bytes, .. } in unshown {
            callback.call1(py, (format!("{stage:?}").to_lowercase(), done_bytes, total_bytes))?;
        }
        Ok(())
    }
}

pub fn spawn(work: impl FnOnce() + Send + 'static) -> Result<(), NativeError> {
    slicesort::cli::planning_thread().spawn(work).map(drop).map_err(NativeError::internal)
}

/// Does `work` on a thread of its own. An exception from a signal handler or from the progress
/// callback triggers `interrupt`, and is raised once the work has cleaned up.
pub fn complete<T: Send + 'static>(
    py: Python<'_>,
    watch: &ProgressRelay,
    interrupt: &Interrupt,
    work: impl FnOnce() -> Result<T, NativeError> + Send + 'static,
) -> PyResult<T> {
    let (sender, receiver) = mpsc::channel();
    spawn(move || drop(sender.send(without_panic(work))))?;
    let receiver = Mutex::new(receiver);
    let wait = || loop {
        match py.detach(|| receiver.lock().recv_timeout(PATIENCE)) {
            Ok(outcome) => return Ok(outcome),
            Err(RecvTimeoutError::Timeout) => py.check_signals().and_then(|()| watch.show(py))?,
            Err(stopped) => return Ok::<_, PyErr>(Err(NativeError::internal(stopped))),
        }
    };
    match wait() {
        Ok(outcome) => {
            let value = outcome?;
            watch.show(py).map(|()| value)
        }
        Err(exception) => {
            interrupt.trigger();
            drop(py.detach(|| receiver.lock().recv_timeout(GRACE)));
            Err(exception)
        }
    }
}
