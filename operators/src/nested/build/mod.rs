//! Building Arrow arrays from rows, several batches at once.

mod batch;
mod layout;
mod notes;
mod refusal;
mod rows;

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
pub(super) use batch::build_batch;
use datafusion_common::{DataFusionError, Result};
use datafusion_execution::{SendableRecordBatchStream, TaskContext, async_try_stream};
use datafusion_physical_plan::execution_plan::{CardinalityEffect, EmissionType};
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder};
use datafusion_physical_plan::stream::RecordBatchStreamAdapter;
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::stream::{BoxStream, FuturesOrdered};
use futures::{StreamExt, TryStreamExt};
pub(super) use layout::{BuildOptions, Misfits, RowLayout};
pub(super) use notes::BuildNotes;
use slicesort_engine::columns::{Columns, PAYLOAD};
use slicesort_engine::plan::{self, ReadOnce, Warnings, common_plan_methods};
use slicesort_engine::spill::{Scratch, batch_bytes};

use super::carry::{CarriedColumn, appending_trailers};
use super::sparse::SparseBatch;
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
    /// The values of the rows' trailers, unless the rows have them already.
    carried: Arc<ReadOnce<Vec<CarriedColumn>>>,
    /// Divides a batch of rows into those that may share a batch of columns.
    divide: fn(&RecordBatch) -> Vec<RecordBatch>,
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
    warnings: Warnings,
    has_read_all: bool,
}

impl Drop for WarnOnDrop {
    fn drop(&mut self) {
        let (PendingWarnings { earlier, takes_any_root }, layout) =
            (&mut self.pending, &self.layout);
        let mut found = match self.has_read_all {
            true => warnings::of_delivery(&layout.dictionary.events, *takes_any_root),
            false => Vec::from_iter(
                layout.dictionary.events.delivery.as_ref().and_then(|it| it.rejects.warning()),
            ),
        };
        found.extend(layout.notes.lock().warnings(self.has_read_all.then_some(&layout.definition)));
        found.retain(|warning| !earlier.contains(warning));
        self.warnings.give(earlier.drain(..).chain(found));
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
            divide: |rows| vec![rows.clone()],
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

    /// Builds no batch across the pieces into which `divide` cuts the input's batches.
    pub(super) fn divided_by(self, divide: fn(&RecordBatch) -> Vec<RecordBatch>) -> Self {
        Self { divide, ..self }
    }

    pub(super) fn layout(&self) -> &RowLayout {
        &self.layout
    }

    /// Executes the plan, and has the workers `finish` each batch in place of making it dense. They
    /// get the input that it was built from too.
    pub(super) fn build<T: Send + 'static>(
        &self,
        context: &Arc<TaskContext>,
        finish: impl Fn(&RowLayout, SparseBatch, RecordBatch) -> Result<T> + Send + Sync + 'static,
    ) -> Result<BoxStream<'static, Result<T>>> {
        let (scratch, finish) = (Scratch::of(context)?, Arc::new(finish));
        let mut append_trailers = appending_trailers(self.carried.take(self.name())?);
        let divide = self.divide;
        let pieces = move |rows| futures::stream::iter(divide(&rows)).map(Ok::<_, DataFusionError>);
        let mut input = plan::execute_in_order(&self.rows, context)?.map_ok(pieces).try_flatten();
        let (baseline, mut layout) =
            (BaselineMetrics::new(&self.metrics, 0), Arc::clone(&self.layout));
        let rescued = MetricBuilder::new(&self.metrics).counter(RESCUED_VALUES, 0);
        let mut closing = WarnOnDrop {
            pending: self.pending.clone(),
            layout: Arc::clone(&layout),
            warnings: self.warnings.clone(),
            has_read_all: false,
        };

        let batches = async_try_stream(move |mut output| async move {
            let budget = scratch.budget();
            let task_bytes = 2 * budget.block_bytes() + 2 * layout.task_bytes();
            let max_tasks = budget.tasks(4 * task_bytes);
            let memory = scratch.reservation("building columns");
            memory.resize(max_tasks * task_bytes).await?;

            let start = |rows: RecordBatch, layout: &Arc<RowLayout>| {
                let (layout, finish, rescued) =
                    (Arc::clone(layout), Arc::clone(&finish), rescued.clone());
                let output_rows = baseline.output_rows().clone();
                scratch.run(baseline.elapsed_compute(), move || {
                    let (batch, rescued_values) =
                        build_batch(&layout, rows.bytes(PAYLOAD).iter().flatten())?;
                    let (built, left) = (batch.rows, rows.num_rows() - batch.rows);
                    rescued.add(rescued_values as usize);
                    output_rows.add(built);
                    Ok((
                        finish(&layout, batch, rows.slice(0, built))?,
                        (left > 0).then(|| rows.slice(built, left)),
                    ))
                })
            };
            let (mut tasks, mut has_more) = (FuturesOrdered::new(), true);
            while has_more {
                let rows = input.try_next().await?.map(&mut append_trailers).transpose()?;
                // A long row is built before another is asked for.
                let is_usual =
                    rows.as_ref().is_some_and(|rows| batch_bytes(rows) <= 4 * budget.block_bytes());
                has_more = rows.is_some();
                if let Some(rows) = rows {
                    layout = layout.refreshed().map_or(layout, Arc::new);
                    tasks.push_back(start(rows, &layout));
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
            closing.has_read_all = true;
            drop(closing);
            Ok(())
        });
        Ok(batches.boxed())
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

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let batches = self.build(&context, |layout, batch, _| batch.into_dense(&layout.schema))?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
