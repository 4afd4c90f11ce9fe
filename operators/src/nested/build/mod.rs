//! Building Arrow arrays from rows, several batches at once.

mod arrays;
mod layout;
mod rows;

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, BinaryArray};
use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::{CardinalityEffect, EmissionType};
use datafusion_physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder,
};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use futures::stream::FuturesOrdered;
pub(super) use layout::RowLayout;
use rows::BuildTask;
use slicesort_engine::columns::{Columns, PAYLOAD};
use slicesort_engine::plan::{self, ReadOnce, Warnings, common_plan_methods};
use slicesort_engine::spill::Scratch;

use super::carry::CarriedColumn;
use super::warnings;

const RESCUED_VALUES: &str = "rescued_values";

/// Emits the elements of documents as rows, with structs and lists for what is nested in them.
///
/// The rows are in the order of the rules, or of the input if there is no rule. The plan can be
/// executed once. Its metric `rescued_values` counts the values that did not fit the schema.
///
/// Memory: a few tasks, each with a batch of rows and the batch that it builds. A task ends its
/// batch at a fixed size, since nulls take room too, and is then run again for the rest.
///
/// # Example
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion_execution::{TaskContext, config::SessionConfig};
/// # use datafusion_physical_plan::collect;
/// # use slicesort_engine::spill::{Budget, Scratch};
/// # use arrow::array::{AsArray, Int64Array};
/// # use slicesort_operators::{Document, ShredOptions, nested::{NestExec, NestOptions}};
/// # use slicesort_rules::Rules;
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (context, budget) = (TaskContext::default(), Budget::new(64 << 20, 2));
/// # let scratch = Scratch::try_new(budget, context.memory_pool(), std::env::temp_dir())?;
/// # let context = Arc::new(context.with_session_config(SessionConfig::new().with_extension(scratch)));
/// let xml = "<shop><item id='9'><tag>a</tag><tag>b</tag></item><item id='4'/></shop>";
/// let documents = vec![Document::new("shop.xml", xml.as_bytes())];
/// let by_id = ShredOptions::new(Rules::parse(["item => @id number"])?);
/// let nest = NestExec::try_new(documents, by_id, NestOptions::default(), &context).await?;
///
/// let items = collect(Arc::new(nest), context).await?;
/// assert_eq!(items[0]["_id"].as_ref(), &Int64Array::from(vec![4, 9]));
/// assert_eq!(items[0]["tag"].as_list::<i32>().value(1).len(), 2);
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct NestExec {
    /// One binary value for each row, which holds its events.
    rows: Arc<dyn ExecutionPlan>,
    layout: Arc<RowLayout>,
    /// The values of the layout's carried columns, in their order.
    carried: Arc<ReadOnce<Vec<CarriedColumn>>>,
    pending: PendingWarnings,
    warnings: Warnings,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

/// What a [`NestExec`] warns of when its stream ends.
#[derive(Debug, Default, Clone)]
struct PendingWarnings {
    /// The warnings that reading and inference have given.
    earlier: Vec<String>,
    /// Whether the rows are the children of any root, since the user has given no pattern.
    takes_any_root: bool,
}

/// Gives an execution's warnings however its stream ends, since a `LIMIT` may end it early.
struct WarnOnDrop {
    pending: PendingWarnings,
    layout: Arc<RowLayout>,
    rescued: Count,
    warnings: Warnings,
}

impl WarnOnDrop {
    /// Adds the warnings about inputs, which are known only once all rows have been read.
    fn review_inputs(&mut self) {
        let PendingWarnings { earlier, takes_any_root } = &mut self.pending;
        let mut found = warnings::of_inputs(&self.layout.dictionary.summaries(), *takes_any_root);
        found.retain(|warning| !earlier.contains(warning));
        earlier.append(&mut found);
    }
}

impl Drop for WarnOnDrop {
    fn drop(&mut self) {
        let rescued = warnings::of_rescued(self.rescued.value());
        self.warnings.give(self.pending.earlier.drain(..).chain(rescued));
    }
}

impl NestExec {
    pub(super) fn new(
        rows: Arc<dyn ExecutionPlan>,
        layout: RowLayout,
        carried: Vec<CarriedColumn>,
    ) -> Self {
        Self {
            rows,
            properties: plan::properties(Arc::clone(&layout.schema), EmissionType::Incremental),
            layout: Arc::new(layout),
            carried: Arc::new(ReadOnce::new(carried)),
            pending: PendingWarnings::default(),
            warnings: Warnings::default(),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// Takes over the `earlier` warnings of the export, so that none is given twice.
    pub(super) fn with_earlier_warnings(self, earlier: Vec<String>, takes_any_root: bool) -> Self {
        Self { pending: PendingWarnings { earlier, takes_any_root }, ..self }
    }

    /// Passes the warnings to `warnings`, and not to the log, when the stream ends or is dropped.
    pub fn with_warnings(self, warnings: Warnings) -> Self {
        Self { warnings, ..self }
    }

    /// How many values have gone to the rescue column.
    pub(super) fn rescued_values(&self) -> usize {
        self.metrics.clone_inner().sum_by_name(RESCUED_VALUES).map_or(0, |sum| sum.as_usize())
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

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [rows] = plan::inputs_of(self.name(), children)?;
        Ok(Arc::new(Self { rows, metrics: ExecutionPlanMetricsSet::new(), ..(*self).clone() }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let carried = self.carried.take(self.name())?;
        let mut carried: Vec<_> = carried.into_iter().map(CarriedColumn::into_values).collect();
        let mut input = plan::execute_in_order(&self.rows, &context)?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let (time, mut layout) = (baseline.elapsed_compute().clone(), Arc::clone(&self.layout));
        let rescued = MetricBuilder::new(&self.metrics).counter(RESCUED_VALUES, partition);
        let mut closing = WarnOnDrop {
            pending: self.pending.clone(),
            layout: Arc::clone(&layout),
            rescued: rescued.clone(),
            warnings: self.warnings.clone(),
        };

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
            closing.review_inputs();
            Ok(())
        }))
    }
}
