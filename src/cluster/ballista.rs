//! The client and the servers, with this crate's memory limit, spill files and object stores.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SendableRecordBatchStream, SessionStateBuilder};
pub(crate) use slicesort_cluster::cancel_all_jobs;
use slicesort_cluster::{Distribute, Executor, Scheduler, TaskRunner, restrict};
use slicesort_engine::spill::Budget;
use slicesort_operators::distributed::Runner;
use tokio::net::TcpListener;

use super::storage::SharedStorage;
use crate::input::text_of;
use crate::job::Job;
use crate::options::JobKind;
use crate::output::HiddenFolder;
use crate::runtime_env::runtime_env;
use crate::threads::planning_runtime;
use crate::{Error, Options, Result, remote};

/// The least memory of an executor's slot. A task with less would spill even a range of the usual
/// length.
const SLOT_BYTES: usize = 256 << 20;

pub(super) struct Ballista(slicesort_cluster::SchedulerClient);

impl Ballista {
    pub fn runner(&self) -> Arc<dyn Runner> {
        Arc::new(self.0.clone())
    }

    pub fn attach(&self, mut builder: SessionStateBuilder) -> SessionStateBuilder {
        let config = restrict(builder.config().take().unwrap_or_default());
        builder
            .with_config(config)
            .with_physical_optimizer_rule(Arc::new(Distribute(self.0.clone())))
    }
}

pub(super) fn connect(
    address: &str,
    is_stopped: Arc<dyn Fn() -> bool + Send + Sync>,
) -> Result<Ballista> {
    let runtime = remote::runtime().map_err(Error::cannot("start", "a runtime"))?.handle().clone();
    let client =
        slicesort_cluster::SchedulerClient::connect(address, runtime, stores()?, is_stopped);
    client.map(Ballista).map_err(Error::cannot("reach the scheduler at", address))
}

/// An environment for decoding plans, which needs the object stores and next to no memory.
fn stores() -> Result<Arc<RuntimeEnv>> {
    TaskSlot::new(Options::new())?.runtime().map_err(Error::of_plan)
}

/// Runs a scheduler until it fails. `announce` gets its address, once it listens.
pub(crate) fn serve_scheduler(
    listen: &str,
    executor_timeout: Duration,
    announce: impl FnOnce(SocketAddr),
) -> Result<()> {
    if executor_timeout < Scheduler::MIN_EXECUTOR_TIMEOUT {
        let least = Scheduler::MIN_EXECUTOR_TIMEOUT.as_secs();
        return Err(Error::usage(format!("--executor-timeout must be at least {least} seconds")));
    }
    let scheduler = Scheduler { executor_timeout, stores: stores()? };
    serve(listen, async |listener| {
        announce(listener.local_addr().map_err(Error::cannot("listen on", listen))?);
        scheduler.serve(listener).await.map_err(Error::cannot("go on serving at", listen))
    })
}

/// Runs an executor until it fails. Its tasks share the memory and the threads of `options`.
pub(crate) fn serve_executor(
    scheduler: &str,
    listen: &str,
    options: &Options,
    announce: impl FnOnce(SocketAddr),
) -> Result<()> {
    let budget = options.budget()?;
    let slots = budget.threads().min(budget.memory_bytes() / SLOT_BYTES).max(1);
    let share = options.clone().memory((budget.memory_bytes() / slots) as u64);
    let slot = TaskSlot::new(share.threads(budget.threads().div_ceil(slots)))?;
    let unusable = Error::cannot("write to the --temp-dir", slot.temp_dir.display().to_string());
    let results = HiddenFolder::within(&slot.temp_dir).map_err(&unusable)?;
    let folder = text_of(results.path()).map_err(unusable)?;
    serve(listen, async |listener| {
        let executor = Executor::connect(scheduler, listener).await;
        let executor = executor.map_err(Error::cannot("reach the scheduler at", scheduler))?;
        announce(executor.address);
        executor
            .serve(slots, &folder, Arc::new(slot))
            .await
            .map_err(Error::cannot("go on serving at", listen))
    })
}

fn serve(listen: &str, server: impl AsyncFnOnce(TcpListener) -> Result<()>) -> Result<()> {
    let runtime = planning_runtime(2).build();
    runtime.map_err(Error::cannot("start", "a runtime"))?.block_on(async {
        server(TcpListener::bind(listen).await.map_err(Error::cannot("listen on", listen))?).await
    })
}

/// What one task may use.
struct TaskSlot {
    options: Options,
    budget: Budget,
    temp_dir: PathBuf,
    storage: Arc<SharedStorage>,
}

impl TaskSlot {
    fn new(options: Options) -> Result<Self> {
        let (budget, temp_dir) = (options.budget()?, options.spill_folder()?);
        Ok(Self { options, budget, temp_dir, storage: Arc::new(SharedStorage::new(budget)) })
    }
}

impl TaskRunner for TaskSlot {
    fn work(
        &self,
        step: &[u8],
        task: &[u8],
        input: Option<SendableRecordBatchStream>,
    ) -> datafusion::error::Result<Vec<u8>> {
        let (mut job, storage) = (
            Job::new(&self.options, JobKind::Sort).map_err(Error::into_plan)?,
            self.storage.clone(),
        );
        job.run(async |pipeline| {
            slicesort_operators::run_task(pipeline, storage, step, task, input).await
        })
        .map_err(Error::into_plan)
    }

    fn runtime(&self) -> datafusion::error::Result<Arc<RuntimeEnv>> {
        // The pool does not see the batches between operators, nor Ballista's buffers.
        let pool = Arc::new(FairSpillPool::new(self.budget.memory_bytes() / 2));
        runtime_env(pool, self.budget, self.temp_dir.clone())
            .with_object_store_registry(self.storage.registry())
            .build_arc()
    }
}
