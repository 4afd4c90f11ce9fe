//! Ballista's scheduler, with our codec. Executors pull their tasks from it.

use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use ballista_core::config::TaskSchedulingPolicy;
use ballista_core::serde::protobuf::scheduler_grpc_server::SchedulerGrpcServer;
use ballista_core::utils::default_config_producer;
use ballista_scheduler::cluster::{BallistaCluster, ClusterState};
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::create_scheduler;
use datafusion::common::exec_err;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use tokio::net::TcpListener;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

use crate::codec::PlanCodec;
use crate::link::AnswerOnce;
use crate::{MAX_MESSAGE_BYTES, cause};

/// The words with which a job is refused while there is no executor. Ballista would keep it waiting
/// for ever.
pub(crate) const NO_EXECUTOR: &str = "no executor has joined";

/// How long the scheduler keeps the state of a finished job. Its client asks many times a second.
const FINISHED_JOB_SECONDS: u64 = 600;

/// How a scheduler runs.
pub struct Scheduler {
    /// An executor that is silent for this long is lost, and its tasks run again.
    pub executor_timeout: Duration,
    /// The object stores that plans may name.
    pub stores: Arc<RuntimeEnv>,
}

impl Scheduler {
    /// The least executor timeout, since a busy executor reports only every five seconds.
    pub const MIN_EXECUTOR_TIMEOUT: Duration = Duration::from_secs(7);

    /// Serves until it fails.
    pub async fn serve(self, listener: TcpListener) -> io::Result<()> {
        let (address, timeout) = (listener.local_addr()?, self.executor_timeout.as_secs());
        let config = SchedulerConfig {
            bind_host: address.ip().to_string(),
            external_host: address.ip().to_string(),
            bind_port: address.port(),
            scheduling_policy: TaskSchedulingPolicy::PullStaged,
            executor_timeout_seconds: timeout,
            no_executors_grace_period_seconds: timeout,
            expire_dead_executor_interval_seconds: 1,
            finished_job_state_clean_up_interval_seconds: FINISHED_JOB_SECONDS,
            // A result may be fetched slowly. Its client tells when it can go.
            finished_job_data_clean_up_interval_seconds: Duration::from_hours(24).as_secs(),
            override_physical_codec: Some(Arc::new(PlanCodec::default())),
            ..SchedulerConfig::default()
        };

        let executors = Arc::new(OnceLock::<Arc<dyn ClusterState>>::new());
        let known = Arc::clone(&executors);
        let new_session = move |config| {
            if known.get().is_none_or(|state| state.executor_heartbeats().is_empty()) {
                return exec_err!("{NO_EXECUTOR}");
            }
            let builder = crate::with_functions(SessionStateBuilder::new()).with_config(config);
            Ok(builder.with_runtime_env(Arc::clone(&self.stores)).build())
        };
        let cluster = BallistaCluster::new_memory(
            address.to_string(),
            Arc::new(new_session),
            Arc::new(default_config_producer),
        );
        executors.get_or_init(|| cluster.cluster_state());

        let server =
            create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, Arc::new(config));
        let server = server.await.map_err(|error| cause(&error))?;
        let service = SchedulerGrpcServer::new(server)
            .max_encoding_message_size(MAX_MESSAGE_BYTES)
            .max_decoding_message_size(MAX_MESSAGE_BYTES);
        // By then the tasks of an executor have run again, and a client has given up.
        let retention =
            self.executor_timeout.saturating_add(Duration::from_secs(FINISHED_JOB_SECONDS));
        Server::builder()
            .add_service(AnswerOnce::new(service, retention))
            .serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true)))
            .await
            .map_err(|error| cause(&error))
    }
}
