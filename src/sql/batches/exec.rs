//! The operator that sets the size of its input's batches.

use std::fmt;
use std::sync::Arc;

use datafusion::common::plan_datafusion_err;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PhysicalExpr, PlanProperties,
};
use futures::{TryStreamExt, stream};
use slicesort_engine::split_batch;

use super::{BatchBounds, Plan};

/// Runs its input with another `batch_size`, and cuts the batches that hold too many bytes even so.
#[derive(Debug)]
pub(super) struct BatchSizeExec {
    input: Plan,
    size: BatchBounds,
}

impl BatchSizeExec {
    pub fn over(input: Plan, size: BatchBounds) -> Plan {
        Arc::new(Self { input, size })
    }
}

impl DisplayAs for BatchSizeExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "BatchSizeExec: rows={}, bytes={}", self.size.rows, self.size.bytes)
    }
}

impl ExecutionPlan for BatchSizeExec {
    fn name(&self) -> &str {
        Self::static_name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let [input] =
            children.try_into().map_err(|_| plan_datafusion_err!("BatchSizeExec has one input"))?;
        Ok(Self::over(input, self.size))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(
        &self,
        partition: usize,
        mut context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let BatchBounds { rows, bytes } = self.size;
        if context.session_config().batch_size() != rows {
            context = Arc::new(TaskContext::new(
                context.task_id(),
                context.session_id(),
                context.session_config().clone().with_batch_size(rows),
                context.scalar_functions().clone(),
                context.higher_order_functions().clone(),
                context.aggregate_functions().clone(),
                context.window_functions().clone(),
                context.runtime_env(),
            ));
        }
        let batches = self.input.execute(partition, context)?;
        let pieces = batches.map_ok(move |batch| stream::iter(split_batch(batch, bytes).map(Ok)));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), pieces.try_flatten())))
    }
}
