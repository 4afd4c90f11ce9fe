//! Building Arrow arrays from rows, several batches at once.

mod arrays;
mod layout;
mod rows;

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, BinaryArray};
use datafusion_common::{Result, exec_datafusion_err, plan_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder,
};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use futures::stream::FuturesOrdered;
pub(super) use layout::RowLayout;
use parking_lot::Mutex;
use rows::BuildTask;
use slicesort_engine::columns::{Columns, PAYLOAD};
use slicesort_engine::plan::{self, common_plan_methods};
use slicesort_engine::spill::Scratch;

use super::carry::CarriedColumn;

/// Turns rows of events into the columns of a schema.
///
/// Memory: a few tasks, each with a batch of rows and the batch that it builds. A task ends its
/// batch at a fixed size, since nulls take room too, and is then run again for the rest.
#[derive(Debug)]
pub(super) struct NestExec {
    rows: Arc<dyn ExecutionPlan>,
    layout: Arc<RowLayout>,
    /// In the order of the layout's carried columns. Given up on execution.
    carried: Mutex<Option<Vec<CarriedColumn>>>,
    rescued: Count,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl NestExec {
    pub fn new(
        rows: Arc<dyn ExecutionPlan>,
        layout: Arc<RowLayout>,
        carried: Vec<CarriedColumn>,
    ) -> Self {
        let (properties, metrics) = (
            plan::properties(Arc::clone(&layout.schema), EmissionType::Incremental),
            ExecutionPlanMetricsSet::new(),
        );
        let rescued = MetricBuilder::new(&metrics).global_counter("rescued_values");
        Self { rows, layout, carried: Mutex::new(Some(carried)), rescued, properties, metrics }
    }

    /// How many values have gone to the rescue column.
    pub fn rescued_values(&self) -> usize {
        self.rescued.value()
    }

    fn take_carried(&self) -> Result<Vec<CarriedColumn>> {
        self.carried.lock().take().ok_or_else(|| exec_datafusion_err!("NestExec has already run"))
    }
}

impl DisplayAs for NestExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "NestExec: columns={}", self.layout.leaves)
    }
}

impl ExecutionPlan for NestExec {
    common_plan_methods!();

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.rows]
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [rows] =
            children.try_into().map_err(|_| plan_datafusion_err!("NestExec has one input"))?;
        Ok(Arc::new(Self::new(rows, Arc::clone(&self.layout), self.take_carried()?)))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let mut input = self.rows.execute(partition, context)?;
        let mut carried: Vec<_> =
            self.take_carried()?.into_iter().map(CarriedColumn::into_values).collect();
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let (time, mut layout, rescued) =
            (baseline.elapsed_compute().clone(), Arc::clone(&self.layout), self.rescued.clone());

        Ok(plan::stream(self.schema(), baseline, |mut output| async move {
            let budget = scratch.budget();
            let task_bytes = 2 * budget.block_bytes() + 2 * layout.task_bytes();
            let max_tasks = budget.tasks(4 * task_bytes);
            let memory = scratch.reservation("building columns");
            memory.resize(max_tasks * task_bytes).await?;

            let start = |task: BuildTask, layout: &Arc<RowLayout>| {
                let (layout, rescued) = (Arc::clone(layout), rescued.clone());
                scratch.run(&time, move || task.build(&layout, &rescued))
            };
            let (mut tasks, mut has_more) = (FuturesOrdered::new(), true);
            while has_more {
                let rows: Option<BinaryArray> =
                    input.try_next().await?.map(|batch| batch.bytes(PAYLOAD).clone());
                // A long row is built before another is asked for.
                let is_usual = rows
                    .as_ref()
                    .is_some_and(|rows| rows.get_buffer_memory_size() <= 4 * budget.block_bytes());
                has_more = rows.is_some();
                if let Some(rows) = rows {
                    layout = layout.refreshed().map_or(layout, Arc::new);
                    let values =
                        carried.iter_mut().map(|next| (0..rows.len()).map(|_| next()).collect());
                    tasks.push_back(start(
                        BuildTask::new(values.collect::<Result<_>>()?, rows),
                        &layout,
                    ));
                }
                while tasks.len() > if is_usual { max_tasks - 1 } else { 0 }
                    && let Some((batch, rest)) = tasks.try_next().await?
                {
                    if let Some(rest) = rest {
                        tasks.push_front(start(rest, &layout));
                    }
                    output.emit(batch).await;
                }
            }
            Ok(())
        }))
    }
}
