//! The operator that does a task for each partition of its input, and gives one row: the answer.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, LargeBinaryArray, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::{RecordBatchReceiverStream, RecordBatchStreamAdapter};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PhysicalExpr, PlanProperties,
};
use futures::{StreamExt, TryStreamExt, stream};
use slicesort_operators::distributed::TaskAnswer;

use crate::task_context::ExecutorContext;

#[derive(Debug, Clone)]
pub(crate) struct TaskExec {
    /// What all tasks have in common.
    pub step: Arc<[u8]>,
    /// A partition of the input is rows to work on. Otherwise it describes a task.
    pub is_fed: bool,
    input: Arc<dyn ExecutionPlan>,
    /// `None` except on an executor.
    executor: Option<ExecutorContext>,
    properties: Arc<PlanProperties>,
}

/// The schema of the table of tasks, whose one column is a task's bytes.
pub(crate) fn schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new("bytes", DataType::LargeBinary, false)]))
}

fn answer_schema() -> SchemaRef {
    let executor = Field::new("executor", DataType::Utf8, false);
    Arc::new(Schema::new(vec![schema().field(0).clone(), executor]))
}

fn column_of(bytes: &[u8]) -> ArrayRef {
    Arc::new(LargeBinaryArray::from_vec(vec![bytes]))
}

pub(crate) fn to_batch(task: &[u8]) -> Result<RecordBatch> {
    Ok(RecordBatch::try_new(schema(), vec![column_of(task)])?)
}

pub(crate) fn answers_in(batch: &RecordBatch) -> Vec<TaskAnswer> {
    let (bytes, executors) =
        (batch.column(0).as_binary::<i64>(), batch.column(1).as_string::<i32>());
    (0..batch.num_rows())
        .map(|row| TaskAnswer {
            reply: bytes.value(row).to_vec(),
            executor: executors.value(row).to_owned(),
        })
        .collect()
}

impl TaskExec {
    pub fn new(
        step: Arc<[u8]>,
        is_fed: bool,
        input: Arc<dyn ExecutionPlan>,
        executor: Option<ExecutorContext>,
    ) -> Self {
        let properties = Arc::new(PlanProperties::new(
            EquivalenceProperties::new(answer_schema()),
            Partitioning::UnknownPartitioning(input.output_partitioning().partition_count()),
            EmissionType::Final,
            Boundedness::Bounded,
        ));
        Self { step, is_fed, input, executor, properties }
    }

    async fn answer(self, mut input: SendableRecordBatchStream) -> Result<RecordBatch> {
        let executor = self
            .executor
            .ok_or_else(|| internal_datafusion_err!("a task is not on an executor"))?;
        let (task, rows) = match self.is_fed {
            true => (Vec::new(), Some(on_this_runtime(input))),
            false => {
                let batch = input
                    .try_next()
                    .await?
                    .ok_or_else(|| internal_datafusion_err!("a task is missing"))?;
                (batch.column(0).as_binary::<i64>().value(0).to_vec(), None)
            }
        };
        let slot = executor.slots.acquire_owned().await;
        let work = SpawnedTask::spawn_blocking(move || {
            let _slot = slot;
            executor.runner.work(&self.step, &task, rows)
        });
        let answer = work
            .join_unwind()
            .await
            .map_err(|error| DataFusionError::ExecutionJoin(error.into()))??;
        let executor = Arc::new(StringArray::from(vec![&*executor.address]));
        Ok(RecordBatch::try_new(answer_schema(), vec![column_of(&answer), executor])?)
    }
}

/// `input`, polled on the calling runtime. A task's own runtime has no network for a scan to use.
fn on_this_runtime(mut input: SendableRecordBatchStream) -> SendableRecordBatchStream {
    let mut builder = RecordBatchReceiverStream::builder(input.schema(), 1);
    let sender = builder.tx();
    builder.spawn(async move {
        while let Some(batch) = input.next().await
            && sender.send(batch).await.is_ok()
        {}
        Ok(())
    });
    builder.build()
}

impl DisplayAs for TaskExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "TaskExec: fed={}", self.is_fed)
    }
}

impl ExecutionPlan for TaskExec {
    fn name(&self) -> &str {
        Self::static_name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Ok([input]) = <[_; 1]>::try_from(children) else {
            return internal_err!("TaskExec has one input");
        };
        Ok(Arc::new(Self::new(Arc::clone(&self.step), self.is_fed, input, self.executor.clone())))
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
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let answer = self.clone().answer(self.input.execute(partition, context)?);
        Ok(Box::pin(RecordBatchStreamAdapter::new(answer_schema(), stream::once(answer))))
    }
}
