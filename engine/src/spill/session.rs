//! A [`Scratch`] for a session whose memory pool and temporary folder are its own.

use std::path::PathBuf;
use std::sync::{Arc, Weak};

use datafusion_common::{Result, plan_datafusion_err};
use datafusion_execution::TaskContext;
use datafusion_execution::memory_pool::MemoryLimit;
use parking_lot::Mutex;

use super::{Budget, Scratch};

impl Scratch {
    /// The scratch of the session that `context` belongs to.
    #[doc(hidden)]
    pub fn of(context: &TaskContext) -> Result<Arc<Self>> {
        let config = context.session_config();
        if let Some(scratch) = config.get_extension() {
            return Ok(scratch);
        }
        let shared = config.get_extension::<SessionScratch>().ok_or_else(|| {
            plan_datafusion_err!(
                "slicesort's operators need a Scratch; add one with SessionConfig::with_extension"
            )
        })?;
        shared.for_queries_of(context)
    }
}

/// Gives the queries that run at one time one [`Scratch`], so that each can spill the others'
/// blocks.
///
/// It follows the session's runtime, and holds no thread and no file between queries.
#[derive(Debug, Default)]
pub struct SessionScratch {
    current: Mutex<Weak<Scratch>>,
    folder: Option<PathBuf>,
    max_threads: Option<usize>,
}

impl SessionScratch {
    /// A scratch that spills to `folder`, for a session whose disk manager names none.
    ///
    /// It takes a thread for each of the session's partitions, up to `max_threads`.
    pub fn new(folder: PathBuf, max_threads: Option<usize>) -> Self {
        Self { current: Mutex::default(), folder: Some(folder), max_threads }
    }

    fn for_queries_of(&self, context: &TaskContext) -> Result<Arc<Scratch>> {
        let (mut current, pool) = (self.current.lock(), context.memory_pool());
        if let Some(scratch) = current.upgrade().filter(|scratch| scratch.uses(pool)) {
            return Ok(scratch);
        }
        let limit_bytes = match pool.memory_limit() {
            MemoryLimit::Finite(bytes) => bytes.min(usize::MAX / 8),
            MemoryLimit::Infinite | MemoryLimit::Unknown => usize::MAX / 8,
        };
        let threads = context.session_config().target_partitions();
        let budget = Budget::new(limit_bytes, threads.min(self.max_threads.unwrap_or(threads)));
        let disk = &context.runtime_env().disk_manager;
        let mut folders = self.folder.iter().cloned().chain(disk.temp_dir_paths());
        let folder = folders.next().unwrap_or_else(std::env::temp_dir);
        let scratch = Scratch::with_folder(
            budget.shared(),
            pool,
            disk.tmp_files_enabled().then_some(folder),
        )?;
        *current = Arc::downgrade(&scratch);
        Ok(scratch)
    }
}
