//! The diff operator.

use std::fmt;
use std::pin::pin;
use std::sync::Arc;
use std::time::Instant;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder};
use datafusion_physical_plan::stream::RecordBatchStreamAdapter;
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use parking_lot::Mutex;
use slicesort_common::printable;
use slicesort_engine::external::Driver;
use slicesort_engine::plan::{self, ReadOnce, Warnings, common_plan_methods};
use slicesort_engine::sort::{SortMetrics, rows};
use slicesort_engine::spill::Scratch;
use slicesort_operators::data::DataComparison;
use slicesort_operators::nested::{OutputPiece, WriteOptions};
use slicesort_operators::{Document, Phase, Pipeline};
use slicesort_rules::Tolerance;

use super::{ChangeCounts, DiffTable, changes, for_each_change, leaves};
use crate::Comparison;
use crate::data::{DataInput, Renditions, comparison_of_renditions};
use crate::tree::{Layout, Reading, Tree};

const READING_TIME: &str = "reading_time";
const ALIGNING_TIME: &str = "aligning_time";

/// Emits the changes that make one document into another, in the order of the old document.
///
/// The columns are those of a change file: `v`, `op`, `path`, `old`, `new`, `after` and `xml`. The
/// plan can be executed once. Its metrics tell the time spent reading and aligning, and the spills.
///
/// # Example
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion_execution::{TaskContext, config::SessionConfig};
/// # use datafusion_physical_plan::collect;
/// # use slicesort_engine::spill::{Budget, Scratch};
/// # use arrow::array::AsArray;
/// # use slicesort_operators::{Document, ShredOptions};
/// # use slicesort_rules::Rules;
/// # use slicesort_compare::{Comparison, diff::DiffExec};
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (context, budget) = (TaskContext::default(), Budget::new(64 << 20, 2));
/// # let scratch = Scratch::try_new(budget, context.memory_pool(), std::env::temp_dir())?;
/// # let context = Arc::new(context.with_session_config(SessionConfig::new().with_extension(scratch)));
/// let old = Document::new("old.xml", "<r><a id='1'>x</a><a id='2'>y</a></r>".as_bytes());
/// let new = Document::new("new.xml", "<r><a id='2'>z</a><a id='1'>x</a></r>".as_bytes());
/// let by_id = Comparison::try_new(ShredOptions::new(Rules::parse(["a => @id"])?))?;
///
/// let changes = collect(Arc::new(DiffExec::new(old, new, by_id)), context).await?;
/// assert_eq!(changes[0]["path"].as_string::<i32>().value(0), "/r/a[@id='2']");
/// assert_eq!(changes[0]["new"].as_string::<i32>().value(0), "z");
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct DiffExec {
    names: [Arc<str>; 2],
    /// The old document and the new.
    inputs: ReadOnce<DiffInputs>,
    /// For data, what counts in it. `comparison` is then that of its renditions.
    data: Option<DataComparison>,
    comparison: Comparison,
    table: DiffTable,
    warnings: Warnings,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

#[derive(Debug)]
enum DiffInputs {
    Xml(Box<[Document; 2]>),
    Data([DataInput; 2], DataComparison),
}

impl DiffExec {
    /// A plan that compares `old` with `new`.
    pub fn new(old: Document, new: Document, comparison: Comparison) -> Self {
        Self::of(
            [&old, &new].map(|it| Arc::clone(it.name())),
            DiffInputs::Xml([old, new].into()),
            comparison,
        )
    }

    /// A plan that compares JSON or tables: the old input, and the new.
    #[doc(hidden)]
    pub fn of_data(
        inputs: [DataInput; 2],
        comparison: DataComparison,
        tolerance: Option<Tolerance>,
    ) -> Self {
        let of_renditions = comparison_of_renditions(&comparison.options).with_tolerance(tolerance);
        Self::of(
            inputs.each_ref().map(DataInput::name),
            DiffInputs::Data(inputs, comparison),
            of_renditions,
        )
    }

    fn of(names: [Arc<str>; 2], inputs: DiffInputs, comparison: Comparison) -> Self {
        let table = DiffTable::Changes;
        Self {
            names,
            data: if let DiffInputs::Data(_, data) = &inputs { Some(data.clone()) } else { None },
            inputs: ReadOnce::new(inputs),
            comparison,
            table,
            warnings: Warnings::default(),
            properties: plan::properties(table.schema(), EmissionType::Final),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// Passes the warnings to `warnings`, and not to the log. They come before the first row.
    pub fn with_warnings(self, warnings: Warnings) -> Self {
        Self { warnings, ..self }
    }

    /// Emits `table`, which need not be the changes.
    #[doc(hidden)]
    pub fn with_table(self, table: DiffTable) -> Self {
        Self { table, properties: plan::properties(table.schema(), EmissionType::Final), ..self }
    }

    /// Runs the plan as a part of the job that `pipeline` runs, and hands each batch of changes to
    /// `take`.
    #[doc(hidden)]
    pub async fn for_each_batch(
        self: &Arc<Self>,
        pipeline: &mut Pipeline,
        mut take: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<ChangeCounts> {
        self.consume(pipeline, async |mut batches| {
            while let Some(batch) = batches.try_next().await? {
                take(batch)?;
            }
            Ok(())
        })
        .await
    }

    /// Runs the plan as a part of the job that `pipeline` runs, and encodes the changes as a table.
    #[doc(hidden)]
    pub async fn write(
        self: &Arc<Self>,
        pipeline: &mut Pipeline,
        options: WriteOptions,
        emit: impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<ChangeCounts> {
        let scratch = Scratch::of(pipeline.context())?;
        self.consume(pipeline, async |batches| {
            slicesort_operators::nested::write(batches, options, &scratch, emit).await
        })
        .await
    }

    /// Has `consumer` read the changes, counts them, and adds the phases to `pipeline`.
    async fn consume(
        self: &Arc<Self>,
        pipeline: &mut Pipeline,
        consumer: impl AsyncFnOnce(SendableRecordBatchStream) -> Result<()>,
    ) -> Result<ChangeCounts> {
        let (started, counts) = (Instant::now(), Arc::new(Mutex::new(ChangeCounts::default())));
        let shared = Arc::clone(&counts);
        let counted = pipeline.execute(self.clone())?.and_then(move |batch| {
            let mut counts = shared.lock();
            std::future::ready(
                for_each_change(&batch, |change| counts.count(change.op)).map(|()| batch),
            )
        });
        consumer(Box::pin(RecordBatchStreamAdapter::new(self.schema(), counted))).await?;

        let (metrics, counts) = (self.metrics.clone_inner(), *counts.lock());
        let mut phases = [("read", READING_TIME), ("align", ALIGNING_TIME)]
            .map(|(name, time)| Phase::timed(name, &metrics, time));
        phases[1].add_sorts(&metrics);
        let elapsed = started.elapsed().saturating_sub(phases[0].elapsed + phases[1].elapsed);
        pipeline.add_phases(phases.into_iter().chain([Phase::new(
            "write",
            elapsed,
            counts.total(),
        )]));
        pipeline.explain("diff", &**self);
        Ok(counts)
    }
}

impl DisplayAs for DiffExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let [old, new] = self.names.each_ref().map(|name| printable(name));
        let (rules, ordered) = match &self.data {
            Some(data) => (&*data.options.rules, data.is_ordered),
            None => (self.comparison.shredding.rules(), self.comparison.is_ordered),
        };
        write!(f, "DiffExec: old={old}, new={new}, by=[{rules}], ordered={ordered}")
    }
}

impl ExecutionPlan for DiffExec {
    common_plan_methods!(without inputs);

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let (inputs, data) = (self.inputs.take(self.name())?, self.data.clone());
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let metrics = SortMetrics::new(&self.metrics, &baseline, partition);
        let [reading_time, aligning_time] = [READING_TIME, ALIGNING_TIME]
            .map(|name| MetricBuilder::new(&self.metrics).subset_time(name, partition));
        let reading = Arc::new(Reading::with_secret_key(self.comparison.clone(), &scratch));
        let (table, warnings) = (self.table, self.warnings.clone());
        Ok(plan::stream(self.schema(), baseline, move |mut output| async move {
            let started = Instant::now();
            let [old, new] = match inputs {
                DiffInputs::Xml(documents) => *documents,
                DiffInputs::Data(inputs, data) => {
                    let renditions =
                        Renditions::new(inputs.into(), &data, false, &context, &metrics).await?;
                    renditions.documents.try_into().expect("each input has a rendition")
                }
            };
            let trees = [
                Tree::load(old, &reading, Layout::Dropped, &metrics).await?,
                Tree::load(new, &reading, Layout::Dropped, &metrics).await?,
            ];
            reading_time.add_elapsed(started);

            let (started, height) = (Instant::now(), trees[0].height.max(trees[1].height));
            let align = move |driver: &Driver| {
                let find =
                    if table == DiffTable::Changes { changes::find } else { leaves::classify };
                let rows = find(trees.each_ref(), driver)?;
                let names = format!("{} and {}", trees[0].name, trees[1].name);
                warnings.give(
                    data.map_or_else(|| reading.warnings(&names), |data| data.warnings(&names)),
                );
                Ok(rows)
            };
            let found = Driver::run(&scratch, &metrics, height, align).await?;
            aligning_time.add_elapsed(started);

            let batches = table.batches(found, scratch.budget().block_bytes());
            let mut batches = pin!(rows::stream(&scratch, &metrics.compute, batches));
            while let Some(batch) = batches.try_next().await? {
                output.emit(batch).await;
            }
            Ok(())
        }))
    }
}
