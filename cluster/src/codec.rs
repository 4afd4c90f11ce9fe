//! [`TaskExec`] as bytes. A codec replaces Ballista's own, so all else is passed on to that.

use std::sync::Arc;

use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};

use crate::task::TaskExec;
use crate::task_context::ExecutorContext;

/// The first byte of an encoded [`TaskExec`]. No protobuf message starts with a zero.
const TASK: u8 = 0;

#[derive(Debug, Default)]
pub(crate) struct PlanCodec {
    executor: Option<ExecutorContext>,
    ballista: BallistaPhysicalExtensionCodec,
}

impl PlanCodec {
    /// The codec of an executor, whose decoded tasks can run.
    pub fn at(executor: ExecutorContext) -> Self {
        Self { executor: Some(executor), ..Self::default() }
    }
}

impl PhysicalExtensionCodec for PlanCodec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let ([TASK, is_fed, step @ ..], [input]) = (bytes, inputs) else {
            return self.ballista.try_decode(bytes, inputs, context, converter);
        };
        Ok(Arc::new(TaskExec::new(
            step.into(),
            *is_fed != 0,
            Arc::clone(input),
            self.executor.clone(),
        )))
    }

    fn try_encode(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        out: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(task) = plan.downcast_ref::<TaskExec>() else {
            return self.ballista.try_encode(plan, out, converter);
        };
        out.extend([TASK, task.is_fed.into()]);
        out.extend_from_slice(&task.step);
        Ok(())
    }
}
