//! Jobs on a cluster, and its servers. Only [`ballista`] needs the cargo feature.

#[cfg(feature = "cluster")]
mod ballista;
#[cfg(not(feature = "cluster"))]
#[path = "absent.rs"]
mod ballista;
mod jobs;
mod join;
mod storage;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub(crate) use ballista::{cancel_all_jobs, serve_executor, serve_scheduler};
use datafusion::execution::SessionStateBuilder;
use slicesort_operators::distributed::Cluster;
use storage::{SharedFolder, SharedStorage};

use crate::{Error, Options, Result};

/// How many partitions DataFusion's own operators get, unless `--tasks` tells.
const USUAL_PARTITIONS: usize = 16;

/// A job's or a session's use of a cluster. Dropping it deletes what its tasks have written.
pub(crate) struct Connection {
    pub cluster: Arc<Cluster>,
    client: ballista::Ballista,
    tasks: Option<usize>,
    is_paused: Arc<AtomicBool>,
    _folder: SharedFolder,
}

impl Connection {
    /// Connects to the cluster that `options` name, if they name one.
    pub fn of(options: &Options) -> Result<Option<Self>> {
        let Some(address) = &options.cluster else {
            return options
                .tasks
                .map_or(Ok(None), |_| Err(Error::usage("--tasks needs --cluster")));
        };
        if options.tasks.is_some_and(|tasks| !(1..=Cluster::MAX_TASKS).contains(&tasks)) {
            return Err(Error::usage(format!("--tasks must be from 1 to {}", Cluster::MAX_TASKS)));
        }
        let (budget, is_paused) = (options.budget()?, Arc::new(AtomicBool::new(false)));
        let (interrupt, paused) = (options.observer.interrupt.clone(), Arc::clone(&is_paused));
        let is_stopped = move || paused.load(Ordering::Relaxed) || interrupt.check().is_err();
        let client = ballista::connect(address, Arc::new(is_stopped))?;

        let parent = options.temp_dir.clone().unwrap_or_else(std::env::temp_dir);
        let folder = SharedFolder::within(&parent)
            .map_err(Error::cannot("write to the --temp-dir", parent.display()))?;
        let (runner, storage) = (client.runner(), Arc::new(SharedStorage::new(budget)));
        let cluster = Arc::new(Cluster::new(runner, storage, folder.path(), budget, options.tasks));
        Ok(Some(Self { cluster, client, tasks: options.tasks, is_paused, _folder: folder }))
    }

    /// Pauses the connection or resumes it. During a pause every phase is cancelled.
    pub fn pause(&self, is_paused: bool) {
        self.is_paused.store(is_paused, Ordering::Relaxed);
    }

    /// Has the queries of a session run on the cluster. Its other rules must be there already.
    pub fn attach(&self, mut builder: SessionStateBuilder) -> SessionStateBuilder {
        let config = builder.config().take().unwrap_or_default();
        let config = config.with_target_partitions(self.tasks.unwrap_or(USUAL_PARTITIONS));
        let builder = builder.with_config(config.with_extension(Arc::clone(&self.cluster)));
        self.client.attach(builder.with_optimizer_rule(Arc::new(slicesort_udfs::DistributeScans)))
    }
}
