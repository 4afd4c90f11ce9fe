//! What a task finds on the executor that it runs on.

use std::fmt;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::runtime_env::RuntimeEnv;
use tokio::sync::Semaphore;

/// What an executor's tasks work with. Each call is for one task, and gives it a slot's share.
pub trait Workshop: Send + Sync {
    /// Calls [`work`](slicesort_operators::distributed::work), and blocks until that is done.
    fn work(
        &self,
        step: &[u8],
        task: &[u8],
        input: Option<SendableRecordBatchStream>,
    ) -> Result<Vec<u8>>;

    /// For DataFusion's own operators.
    fn runtime(&self) -> Result<Arc<RuntimeEnv>>;
}

/// The executor that a task is on.
#[derive(Clone)]
pub(crate) struct Site {
    pub address: Arc<str>,
    pub workshop: Arc<dyn Workshop>,
    /// A task that is cancelled frees its slot at once, but its memory only when its work returns.
    pub slots: Arc<Semaphore>,
}

impl fmt::Debug for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Site").field(&self.address).finish()
    }
}
