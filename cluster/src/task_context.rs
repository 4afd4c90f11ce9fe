//! What a task finds on the executor that it runs on.

use std::fmt;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::runtime_env::RuntimeEnv;
use tokio::sync::Semaphore;

/// Runs an executor's tasks. Each call is for one task, and gives it one slot's memory and threads.
pub trait TaskRunner: Send + Sync {
    /// Calls [`work`](slicesort_operators::distributed::work), and blocks until that is done.
    fn work(
        &self,
        step: &[u8],
        task: &[u8],
        input: Option<SendableRecordBatchStream>,
    ) -> Result<Vec<u8>>;

    /// The memory pool, spill files and object stores for a task of DataFusion's own operators.
    fn runtime(&self) -> Result<Arc<RuntimeEnv>>;
}

/// What a task needs of the executor that it runs on.
#[derive(Clone)]
pub(crate) struct ExecutorContext {
    pub address: Arc<str>,
    pub runner: Arc<dyn TaskRunner>,
    /// A task that is cancelled frees its slot at once, but its memory only when its work returns.
    pub slots: Arc<Semaphore>,
}

impl fmt::Debug for ExecutorContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ExecutorContext").field(&self.address).finish()
    }
}
