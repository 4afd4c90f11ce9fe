//! The threads and runtimes that plans run on.

use std::{io, panic, thread};

use datafusion::common::runtime::SpawnedTask;
use datafusion::error::DataFusionError;
use tokio::runtime;

use crate::{Error, Result};

/// Planning SQL takes deep recursion.
const STACK_BYTES: usize = 16 << 20;

/// A thread whose stack is large enough to plan any query.
pub fn planning_thread() -> thread::Builder {
    thread::Builder::new().name("slicesort".to_owned()).stack_size(STACK_BYTES)
}

/// A runtime with timers and sockets, whose `workers` can plan any query.
pub(crate) fn planning_runtime(workers: usize) -> runtime::Builder {
    let mut runtime = runtime::Builder::new_multi_thread();
    runtime.worker_threads(workers).thread_stack_size(STACK_BYTES).enable_all();
    runtime
}

/// Runs `work` on a thread of its own, and `meanwhile` on the caller's, which may itself be inside
/// an async runtime. Gives the outcomes in that order.
pub(crate) fn run_beside<T: Send, U>(
    mut runtime: runtime::Builder,
    work: impl AsyncFnOnce() -> Result<T> + Send,
    meanwhile: impl FnOnce() -> U,
) -> (Result<T>, U) {
    thread::scope(|scope| {
        let run =
            move || runtime.build().map_err(Error::cannot("start", "a runtime"))?.block_on(work());
        let worker = planning_thread().spawn_scoped(scope, run);
        let other = meanwhile();
        let join = |worker: thread::ScopedJoinHandle<_>| {
            worker.join().unwrap_or_else(|payload| panic::resume_unwind(payload))
        };
        (worker.map_err(Error::cannot("start", "a thread")).and_then(join), other)
    })
}

/// Fails unless the five descriptors are free that a runtime with sockets takes. Tokio panics if
/// the last two are lacking.
pub(crate) fn check_descriptors() -> io::Result<()> {
    (0..5).map(|_| std::fs::File::open("/dev/null")).collect::<Result<Vec<_>, _>>().map(drop)
}

/// Runs a call that blocks, on a thread that may.
pub(crate) async fn unblock<T: Send + 'static>(
    call: impl FnOnce() -> Result<T, DataFusionError> + Send + 'static,
) -> Result<T, DataFusionError> {
    let task = SpawnedTask::spawn_blocking(call);
    task.join_unwind().await.map_err(|error| DataFusionError::ExecutionJoin(error.into()))?
}
