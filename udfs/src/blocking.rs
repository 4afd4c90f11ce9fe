//! Between DataFusion's async execution and calls that block.

use std::{panic, thread};

use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};

/// Runs a future to its end inside SQL planning, which is not async but may be on any runtime.
pub(crate) fn block_on<T: Send>(future: impl Future<Output = Result<T>> + Send) -> Result<T> {
    thread::scope(|scope| {
        let run =
            || tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(future);
        let planner = thread::Builder::new().spawn_scoped(scope, run)?;
        planner.join().unwrap_or_else(|payload| panic::resume_unwind(payload))
    })
}

/// Starts a `call` that blocks on a thread that may, and returns a future of its result.
pub(crate) fn unblock<T: Send + 'static>(
    call: impl FnOnce() -> Result<T> + Send + 'static,
) -> impl Future<Output = Result<T>> + Send {
    let task = SpawnedTask::spawn_blocking(call);
    async {
        task.join_unwind().await.map_err(|error| DataFusionError::ExecutionJoin(error.into()))?
    }
}
