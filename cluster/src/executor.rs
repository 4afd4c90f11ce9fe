//! Ballista's executor, with our codec. It pulls tasks, and serves their results by Arrow Flight.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_flight::flight_service_server::FlightServiceServer;
use ballista_core::BALLISTA_PROTOCOL_VERSION;
use ballista_core::ids::new_instance_id;
use ballista_core::serde::protobuf::ExecutorRegistration;
use ballista_core::serde::protobuf::executor_grpc_server::ExecutorGrpcServer;
use ballista_core::serde::scheduler::{
    ExecutorOperatingSystemSpecification, ExecutorSpecification,
};
use ballista_core::serde::{BallistaCodec, BallistaLogicalExtensionCodec};
use ballista_core::utils::{GrpcServerConfig, create_grpc_server, default_config_producer};
use ballista_executor::execution_loop::poll_loop;
use ballista_executor::flight_service::BallistaFlightService;
use ballista_executor::health::ExecutorHealth;
use ballista_executor::metrics::LoggingMetricsCollector;
use datafusion::execution::SessionStateBuilder;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tonic::transport::server::TcpIncoming;

use crate::cancel::Canceller;
use crate::codec::PlanCodec;
use crate::link::{self, Grpc};
use crate::task_context::{ExecutorContext, TaskRunner};
use crate::{MAX_MESSAGE_BYTES, cause};

/// A scheduler that was started at the same moment has this long to come up.
const SCHEDULER_PATIENCE: Duration = Duration::from_secs(10);

/// An executor that has reached its scheduler.
pub struct Executor {
    /// Where the client and the other executors can reach this executor.
    pub address: SocketAddr,
    scheduler: Grpc,
    listener: TcpListener,
}

impl Executor {
    /// Connects to the scheduler at `HOST:PORT`.
    pub async fn connect(scheduler: &str, listener: TcpListener) -> io::Result<Self> {
        let started = Instant::now();
        let channel = loop {
            match link::connect(scheduler).await {
                Err(error)
                    if error.kind() == io::ErrorKind::ConnectionRefused
                        && started.elapsed() < SCHEDULER_PATIENCE =>
                {
                    tokio::time::sleep(Duration::from_millis(100)).await
                }
                outcome => break outcome?,
            }
        };
        let mut address = listener.local_addr()?;
        if address.ip().is_unspecified() {
            // This sends nothing. It only asks the system which address leads to the scheduler.
            let probe = UdpSocket::bind((address.ip(), 0))?;
            probe.connect(scheduler)?;
            address.set_ip(probe.local_addr()?.ip());
        }
        Ok(Self { address, scheduler: link::grpc(channel, Duration::MAX), listener })
    }

    /// Does up to `slots` tasks at once, with their results in `folder`. It outlasts a scheduler's restart.
    pub async fn serve(
        self,
        slots: usize,
        folder: &str,
        runner: Arc<dyn TaskRunner>,
    ) -> io::Result<()> {
        let host = match self.address {
            SocketAddr::V4(address) => address.ip().to_string(),
            SocketAddr::V6(address) => format!("[{}]", address.ip()),
        };
        let registration = ExecutorRegistration {
            id: new_instance_id(),
            host: Some(host),
            port: self.address.port().into(),
            grpc_port: self.address.port().into(),
            specification: Some(ExecutorSpecification::default().with_vcores(slots as u32).into()),
            os_info: Some(ExecutorOperatingSystemSpecification::default().into()),
            ballista_protocol_version: BALLISTA_PROTOCOL_VERSION,
        };
        let context = ExecutorContext {
            address: self.address.to_string().into(),
            runner: Arc::clone(&runner),
            slots: Arc::new(Semaphore::new(slots)),
        };
        let functions = crate::with_functions(SessionStateBuilder::new()).build();
        let executor = ballista_executor::executor::Executor::with_default_execution_engine(
            registration,
            folder,
            Arc::new(move |_| runner.runtime()),
            Arc::new(default_config_producer),
            Arc::new((&functions).into()),
            Arc::new(LoggingMetricsCollector::default()),
            slots,
        );
        let executor = Arc::new(executor);
        let codec = BallistaCodec::<LogicalPlanNode, PhysicalPlanNode>::new(
            Arc::new(BallistaLogicalExtensionCodec::default()),
            Arc::new(PlanCodec::at(context)),
        );
        let tasks = poll_loop(
            self.scheduler,
            Arc::clone(&executor),
            codec,
            None,
            None,
            ExecutorHealth::new(),
        );

        let results = FlightServiceServer::new(BallistaFlightService::new(folder.to_owned()))
            .max_encoding_message_size(MAX_MESSAGE_BYTES);
        let results = create_grpc_server(&GrpcServerConfig::default())
            .add_service(results)
            .add_service(ExecutorGrpcServer::new(Canceller(executor)))
            .serve_with_incoming(TcpIncoming::from(self.listener).with_nodelay(Some(true)));
        tokio::select! {
            ended = tasks => ended.map_err(|error| cause(&error)),
            ended = results => ended.map_err(|error| cause(&error)),
        }
    }
}
