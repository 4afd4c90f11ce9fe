//! Submitting a plan, waiting for it, and fetching its result.
//!
//! Ballista's own client can neither be stopped nor tell a lost executor from a failed job.

use std::error::Error;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use std::{fmt, io};

use ballista_core::client::BallistaClient;
use ballista_core::config::{
    BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK,
    BALLISTA_SHUFFLE_SORT_BASED_MEMORY_LIMIT_PER_TASK_BYTES,
};
use ballista_core::extension::SessionConfigHelperExt;
use ballista_core::serde::protobuf::execute_query_params::Query;
use ballista_core::serde::protobuf::{
    CancelJobParams, CleanJobDataParams, ExecuteQueryParams, GetJobStatusParams, KeyValuePair,
    PartitionLocation, execute_query_result, job_status,
};
use ballista_core::version::insert_version_header;
use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::config::ConfigOptions;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use futures::{TryStreamExt, stream};
use slicesort_engine::Failure;
use tokio::runtime::Handle;
use tonic::transport::Channel;

use crate::codec::PlanCodec;
use crate::link::{self, Grpc};
use crate::portable::is_portable;
use crate::scheduler::NO_EXECUTOR;
use crate::{MAX_MESSAGE_BYTES, cause};

/// An outage of the scheduler that lasts longer ends the job.
const OUTAGE_PATIENCE: Duration = Duration::from_secs(20);
/// Executors that were started just before the job have this long to join.
const EXECUTOR_PATIENCE: Duration = Duration::from_secs(10);
const FETCH_PATIENCE: Duration = Duration::from_secs(20);
const CANCEL_PATIENCE: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// What an executor buffers of a shuffle, outside its memory pool.
const SHUFFLE_BYTES: usize = 16 << 20;
/// How often a job runs whose result is lost with an executor.
pub(crate) const ATTEMPTS: usize = 3;

static ARE_ALL_STOPPED: AtomicBool = AtomicBool::new(false);
/// How many of this process's jobs the scheduler has not yet been told the end of.
static OPEN_JOBS: AtomicUsize = AtomicUsize::new(0);

/// A connection to a scheduler. Clones share it.
#[derive(Clone)]
pub struct SchedulerClient {
    address: Arc<str>,
    channel: Channel,
    runtime: Handle,
    /// A session with only DataFusion's own functions, as an executor has.
    executor_session: SessionContext,
    is_stopped: Arc<dyn Fn() -> bool + Send + Sync>,
}

/// A job that has succeeded. Dropping it lets the executors delete its result.
pub(crate) struct Finished {
    partitions: Vec<PartitionLocation>,
    _job: Submitted,
}

impl Finished {
    /// Where each partition of the result is, in the plan's order.
    pub fn partitions(&self) -> &[PartitionLocation] {
        &self.partitions
    }
}

struct Submitted {
    client: SchedulerClient,
    id: String,
    is_running: bool,
}

/// Blocks until `work` is done on `runtime`. It must not be called from a thread of that runtime.
fn wait<T: Send + 'static>(runtime: &Handle, work: impl Future<Output = T> + Send + 'static) -> T {
    let (sender, outcome) = mpsc::channel();
    runtime.spawn(async move { sender.send(work.await).is_ok() });
    outcome.recv().expect("the runtime outlives its clients")
}

impl SchedulerClient {
    /// Connects to `HOST:PORT`. Requests run on `runtime`, and a job is cancelled once it `is_stopped`.
    pub fn connect(
        address: &str,
        runtime: Handle,
        stores: Arc<RuntimeEnv>,
        is_stopped: Arc<dyn Fn() -> bool + Send + Sync>,
    ) -> io::Result<Self> {
        let owned = address.to_owned();
        let channel = wait(&runtime, async move { link::connect(&owned).await })?;
        let executor_session = SessionContext::new_with_config_rt(SessionConfig::new(), stores);
        Ok(Self { address: address.into(), channel, runtime, executor_session, is_stopped })
    }

    pub(crate) fn block_on<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> T {
        wait(&self.runtime, work)
    }

    pub(crate) fn encode(plan: &Arc<dyn ExecutionPlan>) -> Result<Vec<u8>> {
        physical_plan_to_bytes_with_extension_codec(Arc::clone(plan), &PlanCodec::default())
            .map(Vec::from)
    }

    /// Whether an executor could read `plan`. It has none of the user's own functions or operators.
    pub(crate) fn can_send(&self, plan: &Arc<dyn ExecutionPlan>, config: &ConfigOptions) -> bool {
        if !is_portable(plan, config) {
            return false;
        }
        let (context, codec) = (self.executor_session.task_ctx(), PlanCodec::default());
        Self::encode(plan)
            .and_then(|bytes| {
                physical_plan_from_bytes_with_extension_codec(&bytes, &context, &codec)
            })
            .is_ok()
    }

    /// Runs an encoded plan to its end. Dropping the future cancels it.
    pub(crate) async fn run(&self, plan: &[u8], config: &SessionConfig) -> Result<Finished> {
        let mut grpc = self.grpc();
        let mut job = Submitted::new(self.submit(&mut grpc, plan, config).await?, self.clone());
        loop {
            self.pause().await?;
            let request = GetJobStatusParams { job_id: job.id.clone() };
            let reply = self.unless_stopped(grpc.get_job_status(request)).await?;
            let status = reply.map_err(|status| self.lost(&status))?.into_inner().status;
            match status.and_then(|status| status.status) {
                Some(job_status::Status::Successful(done)) => {
                    let mut partitions = done.partition_location;
                    partitions.sort_by_key(|one| {
                        (one.partition_id.as_ref().map(|id| id.partition_id), one.map_partition_id)
                    });
                    job.is_running = false;
                    return Ok(Finished { partitions, _job: job });
                }
                Some(job_status::Status::Failed(failed)) => {
                    return Err(self.failure_of(&failed.error));
                }
                Some(_) => {}
                None => return Err(self.failed("it has been restarted, and has forgotten the job")),
            }
        }
    }

    async fn submit(&self, grpc: &mut Grpc, plan: &[u8], config: &SessionConfig) -> Result<String> {
        let own = [
            (BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK, 1),
            (BALLISTA_SHUFFLE_SORT_BASED_MEMORY_LIMIT_PER_TASK_BYTES, SHUFFLE_BYTES),
        ];
        let mut settings = config.to_key_value_pairs();
        settings.extend(own.map(|(key, value)| KeyValuePair {
            key: key.to_owned(),
            value: Some(value.to_string()),
        }));
        let query = ExecuteQueryParams {
            session_id: self.executor_session.session_id(),
            settings,
            operation_id: String::new(),
            query: Some(Query::PhysicalPlan(plan.to_vec())),
        };
        let started = Instant::now();
        let reply = loop {
            let mut request = tonic::Request::new(query.clone());
            insert_version_header(request.metadata_mut());
            match self.unless_stopped(grpc.execute_query(request)).await? {
                Ok(reply) => break reply.into_inner().result,
                Err(status) if !status.message().contains(NO_EXECUTOR) => {
                    return Err(self.lost(&status));
                }
                Err(_) if started.elapsed() < EXECUTOR_PATIENCE => self.pause().await?,
                Err(_) => {
                    return Err(
                        self.failed(&format!("{NO_EXECUTOR}; start one with `slicesort executor`"))
                    );
                }
            }
        };
        match reply {
            Some(execute_query_result::Result::Success(accepted)) => Ok(accepted.job_id),
            _ => Err(self.failed("it cannot read the plan; run one build of slicesort everywhere")),
        }
    }

    pub(crate) async fn fetch(partition: PartitionLocation) -> Result<SendableRecordBatchStream> {
        let layout = partition.layout();
        let (Some(executor), Some(id)) = (partition.executor_meta, partition.partition_id) else {
            return exec_err!("the scheduler has not told where a result is");
        };
        let (host, port) = (&executor.host, executor.port as u16);
        let fetched = async {
            let mut client =
                BallistaClient::try_new(host, port, MAX_MESSAGE_BYTES, false, None, 1, 0, 0, 0)
                    .await?;
            client.fetch_partition(&executor.id, &id.into(), partition.file_id, layout, true).await
        };
        let name = format!("{host}:{port}");
        let batches = patiently(fetched, &name).await?;
        let schema = batches.schema();
        let batches = stream::try_unfold((batches, name), async |(mut batches, name)| {
            Ok(patiently(batches.try_next(), &name).await?.map(|batch| (batch, (batches, name))))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
    }

    fn grpc(&self) -> Grpc {
        link::grpc(self.channel.clone(), OUTAGE_PATIENCE)
    }

    /// Waits for `call`, which an outage can make long. It has a moment to end even if the job
    /// is stopped, since a job can be cancelled only once its id is known.
    async fn unless_stopped<T>(&self, call: impl Future<Output = T>) -> Result<T> {
        let stopped = async {
            tokio::time::sleep(CANCEL_PATIENCE).await;
            loop {
                self.pause().await?;
            }
        };
        tokio::select! {
            outcome = call => Ok(outcome),
            interrupted = stopped => interrupted,
        }
    }

    async fn pause(&self) -> Result<()> {
        tokio::time::sleep(POLL_INTERVAL).await;
        if (self.is_stopped)() || ARE_ALL_STOPPED.load(Ordering::Relaxed) {
            Err(exec_datafusion_err!("interrupted"))
        } else {
            Ok(())
        }
    }

    fn lost(&self, status: &tonic::Status) -> DataFusionError {
        let action = format!("the scheduler at {} does not answer", self.address);
        Failure::Io { action, source: cause(status), remedy: None }.into()
    }

    /// The error for a job that failed with `reason`. Ballista gives a task's error only in its
    /// `Debug` form, so the message is cut out of that.
    fn failure_of(&self, reason: &str) -> DataFusionError {
        let Some((_, debug)) = reason.split_once("runtime execution error: ") else {
            return self.failed(reason);
        };
        let debug = debug.trim_end().trim_end_matches("\\n");
        let message = match debug.split_once('"').and_then(|(_, rest)| rest.rsplit_once('"')) {
            Some((quoted, _)) => {
                quoted.replace("\\n", " ").replace("\\\"", "\"").replace("\\\\", "\\")
            }
            None => debug.trim_end_matches(')').rsplit('(').next().unwrap_or(debug).to_owned(),
        };
        match debug.contains("ResourcesExhausted") {
            true => DataFusionError::ResourcesExhausted(format!("on an executor: {message}")),
            false => exec_datafusion_err!("on an executor: {message}"),
        }
    }

    fn failed(&self, reason: &str) -> DataFusionError {
        let action = format!("the job has failed on the cluster at {}", self.address);
        Failure::Io { action, source: io::Error::other(reason), remedy: None }.into()
    }
}

/// Awaits `fetch` for a limited time, since an executor that has frozen would never answer.
async fn patiently<T, E: Error + 'static>(
    fetch: impl Future<Output = Result<T, E>>,
    executor: &str,
) -> Result<T> {
    let source = match tokio::time::timeout(FETCH_PATIENCE, fetch).await {
        Ok(Ok(fetched)) => return Ok(fetched),
        Ok(Err(error)) => cause(&error),
        Err(silence) => silence.into(),
    };
    let action = format!("cannot fetch a result from the executor {executor}");
    let remedy = Some("it must be running, and --listen on an address that this machine can reach");
    Err(Failure::Io { action, source, remedy }.into())
}

/// Cancels the jobs of this process, which is about to end. It waits a moment for the schedulers.
pub fn cancel_all_jobs() {
    let started = Instant::now();
    ARE_ALL_STOPPED.store(true, Ordering::Relaxed);
    while OPEN_JOBS.load(Ordering::Relaxed) > 0 && started.elapsed() < CANCEL_PATIENCE {
        std::thread::sleep(POLL_INTERVAL);
    }
}

impl Submitted {
    fn new(id: String, client: SchedulerClient) -> Self {
        OPEN_JOBS.fetch_add(1, Ordering::Relaxed);
        Self { client, id, is_running: true }
    }
}

impl fmt::Debug for SchedulerClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SchedulerClient").field(&self.address).finish()
    }
}

impl Drop for Submitted {
    /// If the scheduler never hears of it, the job runs to its end and is cleared away later.
    fn drop(&mut self) {
        let (mut grpc, job_id, is_running) = (self.client.grpc(), self.id.clone(), self.is_running);
        self.client.runtime.spawn(async move {
            match is_running {
                true => drop(grpc.cancel_job(CancelJobParams { job_id }).await),
                false => drop(
                    grpc.clean_job_data(CleanJobDataParams {
                        job_id,
                        remove_stage_ids: Vec::new(),
                    })
                    .await,
                ),
            }
            OPEN_JOBS.fetch_sub(1, Ordering::Relaxed);
        });
    }
}
