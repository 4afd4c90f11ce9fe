//! Waiting for another thread without the GIL, while Python stays responsive.

use std::pin::pin;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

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

/// The outcome of `future`. Unlike Tokio's own waits, this one is [safe at a fork](crate::fork).
pub fn patiently<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        if let Some(outcome) = briefly(future.as_mut()) {
            return outcome;
        }
    }
}

/// The outcome of `future`, if it comes within [`PATIENCE`].
pub fn briefly<T>(future: impl Future<Output = T>) -> Option<T> {
    struct Unpark(Thread);

    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    let (waker, deadline) =
        (Waker::from(Arc::new(Unpark(thread::current()))), Instant::now() + PATIENCE);
    // The caller may be a task of one of our runtimes, whose budget would never be refilled here.
    let mut future = pin!(tokio::task::unconstrained(future));
    loop {
        if let Poll::Ready(outcome) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(outcome);
        }
        thread::park_timeout(deadline.checked_duration_since(Instant::now())?);
    }
}
