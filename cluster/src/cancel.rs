//! The one call that a scheduler makes to an executor that pulls its tasks: to cancel some.

use std::sync::Arc;

use ballista_core::serde::protobuf::executor_grpc_server::ExecutorGrpc;
use ballista_core::serde::protobuf::{
    CancelTasksParams, CancelTasksResult, LaunchMultiTaskParams, LaunchMultiTaskResult,
    LaunchTaskParams, LaunchTaskResult, RemoveJobDataParams, RemoveJobDataResult,
    StopExecutorParams, StopExecutorResult,
};
use ballista_executor::executor::Executor;
use tonic::{Request, Response, Status};

pub(crate) struct Canceller(pub Arc<Executor>);

type GrpcResult<T> = Result<Response<T>, Status>;

fn refuse<T>() -> GrpcResult<T> {
    Err(Status::unimplemented("this executor asks for its work"))
}

#[async_trait::async_trait]
impl ExecutorGrpc for Canceller {
    async fn cancel_tasks(
        &self,
        request: Request<CancelTasksParams>,
    ) -> GrpcResult<CancelTasksResult> {
        let mut cancelled = true;
        for task in request.into_inner().task_infos {
            cancelled &= self
                .0
                .cancel_task(task.job_id.into(), task.stage_id as usize, task.task_id as usize)
                .await
                .is_ok();
        }
        Ok(Response::new(CancelTasksResult { cancelled }))
    }

    async fn launch_task(&self, _: Request<LaunchTaskParams>) -> GrpcResult<LaunchTaskResult> {
        refuse()
    }

    async fn launch_multi_task(
        &self,
        _: Request<LaunchMultiTaskParams>,
    ) -> GrpcResult<LaunchMultiTaskResult> {
        refuse()
    }

    /// Refused, so that an executor that was only slow can join again.
    async fn stop_executor(
        &self,
        _: Request<StopExecutorParams>,
    ) -> GrpcResult<StopExecutorResult> {
        refuse()
    }

    async fn remove_job_data(
        &self,
        _: Request<RemoveJobDataParams>,
    ) -> GrpcResult<RemoveJobDataResult> {
        refuse()
    }
}
