//! The merge operator.
//!
//! It reads each document into a tree, merges the trees, and sorts the result again if only that
//! gives it the order of the rules. Those steps are plans of their own, which a [`Pipeline`] runs.

use std::fmt;
use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use arrow::array::{BinaryArray, RecordBatch};
use arrow::buffer::{Buffer, OffsetBuffer};
use datafusion_common::{Result, exec_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder, Time,
};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use futures::future::try_join;
use parking_lot::Mutex;
use slicesort_common::printable;
use slicesort_engine::Failure;
use slicesort_engine::columns::{XML, schema_of};
use slicesort_engine::plan::{self, Emitter, ReadOnce, Warnings, common_plan_methods};
use slicesort_engine::sort::rows;
use slicesort_engine::spill::Scratch;
use slicesort_operators::{Document, Phase, Pipeline, ShredExec, StitchExec};
use slicesort_xml::Encoding;
use tokio::sync::mpsc;

use super::{Conflict, Inputs, Join, MergeOptions, Merged, OnConflict, Outlet};
use crate::Comparison;

const CONFLICTS: &str = "conflicts";

type ConflictListener = Arc<dyn Fn(&Conflict) + Send + Sync>;

/// Merges documents, and emits the result as [`StitchExec`] does: as pieces of UTF-8, in one binary
/// column `xml`.
///
/// Elements that match unite their attributes and children. Differing values are a conflict, which
/// fails the stream before its first batch unless a side is chosen. The plan can be executed once.
/// Its metrics tell the number of `conflicts`, the time of each step, and the spills.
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
/// # use slicesort_compare::{Comparison, merge::MergeExec};
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (context, budget) = (TaskContext::default(), Budget::new(64 << 20, 2));
/// # let scratch = Scratch::try_new(budget, context.memory_pool(), std::env::temp_dir())?;
/// # let context = Arc::new(context.with_session_config(SessionConfig::new().with_extension(scratch)));
/// let people = Document::new("people.xml", "<r><e id='7'><name>Ada</name></e></r>".as_bytes());
/// let pay = Document::new("pay.xml", "<r><e id='7'><pay>90</pay></e></r>".as_bytes());
/// let by_id = Comparison::try_new(ShredOptions::new(Rules::parse(["e => @id"])?))?;
///
/// let pieces = collect(Arc::new(MergeExec::union(vec![people, pay], by_id)), context).await?;
/// let merged = pieces[0]["xml"].as_binary::<i32>().value(0);
/// assert_eq!(merged, b"<r><e id='7'><name>Ada</name><pay>90</pay></e></r>");
/// # Ok(()) }
/// ```
pub struct MergeExec {
    names: Vec<Arc<str>>,
    documents: ReadOnce<Vec<Document>>,
    settings: MergeSettings,
    outcome: Arc<MergeOutcome>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

#[derive(Clone)]
struct MergeSettings {
    comparison: Comparison,
    options: MergeOptions,
    emits_early: bool,
    listener: Option<ConflictListener>,
    warnings: Warnings,
}

/// What an execution finds out, for the program that writes the result.
#[derive(Default)]
struct MergeOutcome {
    encoding: OnceLock<Encoding>,
    text_bytes: OnceLock<u64>,
    /// Keeps account of the steps. A job puts its own here, and gets it back at the end.
    pipeline: Mutex<Option<Pipeline>>,
}

impl MergeExec {
    /// A plan for the structural outer join of `documents`.
    pub fn union(documents: Vec<Document>, comparison: Comparison) -> Self {
        Self::new(documents, comparison, MergeOptions::default())
    }

    /// A plan for `ours` with the changes that `theirs` has made to `base`, deletions too.
    pub fn three_way(
        base: Document,
        ours: Document,
        theirs: Document,
        comparison: Comparison,
    ) -> Self {
        let options = MergeOptions { join: Join::ThreeWay, ..MergeOptions::default() };
        Self::new(vec![ours, theirs, base], comparison, options)
    }

    /// A plan for `document` with the inserts, changes and deletes of `batch`.
    pub fn update(document: Document, batch: Document, comparison: Comparison) -> Self {
        let options = MergeOptions { join: Join::Update, ..MergeOptions::default() };
        Self::new(vec![document, batch], comparison, options)
    }

    /// A plan for any join of `documents`, which are in the order that [`Join`] gives.
    #[doc(hidden)]
    pub fn new(documents: Vec<Document>, comparison: Comparison, options: MergeOptions) -> Self {
        let (emits_early, listener, warnings) = Default::default();
        Self {
            names: documents.iter().map(|document| Arc::clone(document.name())).collect(),
            documents: ReadOnce::new(documents),
            settings: MergeSettings { comparison, options, emits_early, listener, warnings },
            outcome: Arc::default(),
            properties: plan::properties(schema_of(&[XML]), EmissionType::Final),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// Chooses the side that wins where the documents disagree.
    pub fn with_on_conflict(mut self, choice: OnConflict) -> Self {
        self.settings.options.on_conflict = choice;
        self
    }

    /// Leaves the result in the first document's order, with new elements after the others.
    pub fn with_keep_order(mut self, keeps_order: bool) -> Self {
        self.settings.options.keeps_order = keeps_order;
        self
    }

    /// Calls `listener` for each conflict, in order of path, whether it is settled or not.
    pub fn with_conflict_listener(
        mut self,
        listener: impl Fn(&Conflict) + Send + Sync + 'static,
    ) -> Self {
        self.settings.listener = Some(Arc::new(listener));
        self
    }

    /// Passes the warnings to `warnings`, and not to the log.
    pub fn with_warnings(mut self, warnings: Warnings) -> Self {
        self.settings.warnings = warnings;
        self
    }

    /// Emits pieces while the merge goes on, where the rules allow it, which saves spilling them.
    ///
    /// A conflict may then fail the stream after some batches, so the consumer must be able to
    /// discard what it has had. The workers wait for it, so it must not itself need one of them.
    #[doc(hidden)]
    pub fn with_early_output(mut self, emits_early: bool) -> Self {
        let emission = if emits_early { EmissionType::Both } else { EmissionType::Final };
        self.properties = plan::properties(self.schema(), emission);
        self.settings.emits_early = emits_early;
        self
    }

    /// The name of the encoding that the result declares, which is the first document's.
    ///
    /// It is known from the first batch on. The batches themselves are always UTF-8.
    pub fn declared_encoding(&self) -> Option<&'static str> {
        self.encoding().map(Encoding::name)
    }

    /// The encoding that the result is to be written in, once the first batch is out.
    #[doc(hidden)]
    pub fn encoding(&self) -> Option<Encoding> {
        self.outcome.encoding.get().copied()
    }

    /// The length of the result in UTF-8, if that is known by the first batch.
    #[doc(hidden)]
    pub fn text_bytes(&self) -> Option<u64> {
        self.outcome.text_bytes.get().copied()
    }

    /// Starts the merge as a part of the job that `pipeline` runs. [`Self::finish_in`] follows.
    #[doc(hidden)]
    pub fn start_in(&self, pipeline: &Pipeline) -> Result<SendableRecordBatchStream> {
        let context = Arc::clone(pipeline.context());
        *self.outcome.pipeline.lock() = Some(Pipeline::new(context.clone(), pipeline.explains()));
        self.execute(0, context)
    }

    /// Adds the steps of a merge that has ended to `pipeline`, and returns the number of conflicts.
    #[doc(hidden)]
    pub fn finish_in(&self, pipeline: &mut Pipeline) -> u64 {
        self.outcome.pipeline.lock().take().into_iter().for_each(|inner| pipeline.append(inner));
        pipeline.explain("result", self);
        self.metrics.clone_inner().sum_by_name(CONFLICTS).map_or(0, |sum| sum.as_usize() as u64)
    }
}

impl fmt::Debug for MergeExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for MergeExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let MergeOptions { join, on_conflict, .. } = self.settings.options;
        let (names, rules) = (self.names.join(", "), self.settings.comparison.shredding.rules());
        write!(f, "MergeExec: join={join:?}, inputs=[{}], by=[{rules}]", printable(&names))?;
        write!(f, ", on_conflict={on_conflict:?}")
    }
}

impl ExecutionPlan for MergeExec {
    common_plan_methods!(without inputs);

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let documents = self.documents.take(self.name())?;
        let (metrics, baseline) =
            (self.metrics.clone(), BaselineMetrics::new(&self.metrics, partition));
        let of_job = self.outcome.pipeline.lock().take();
        let is_in_job = of_job.is_some();
        let mut execution = MergeExecution {
            settings: self.settings.clone(),
            scratch: Scratch::of(&context)?,
            pipeline: of_job.unwrap_or_else(|| Pipeline::new(context, false)),
            outcome: Arc::clone(&self.outcome),
            conflicts: MetricBuilder::new(&metrics).counter(CONFLICTS, partition),
            time: baseline.elapsed_compute().clone(),
        };
        Ok(plan::stream(self.schema(), baseline.clone(), move |mut output| async move {
            execution.run(documents, &mut output).await?;
            execution.pipeline.record_in(&metrics, &baseline);
            *execution.outcome.pipeline.lock() = is_in_job.then_some(execution.pipeline);
            Ok(())
        }))
    }
}

/// One run of a [`MergeExec`].
struct MergeExecution {
    settings: MergeSettings,
    scratch: Arc<Scratch>,
    pipeline: Pipeline,
    outcome: Arc<MergeOutcome>,
    conflicts: Count,
    time: Time,
}

impl MergeExecution {
    async fn run(&mut self, documents: Vec<Document>, output: &mut Emitter) -> Result<()> {
        if documents.is_empty() {
            return Err(Failure::Unfit("a merge needs a document".to_owned()).into());
        }
        let (comparison, options) = (self.settings.comparison.clone(), self.settings.options);
        let inputs = Inputs::read(&mut self.pipeline, documents, comparison, options).await?;
        self.outcome.encoding.get_or_init(|| inputs.encoding());
        let merged = self.merge(inputs, output).await?;

        let (settings, conflicts) = (self.settings.clone(), self.conflicts.clone());
        let review = move || review_conflicts(merged, &settings, &conflicts);
        let merged = self.scratch.run(&self.time, review).await?;
        match merged.needs_sort {
            true => self.emit_sorted(merged, output).await,
            false => self.emit(merged, output).await,
        }
    }

    /// Merges the trees, and meanwhile emits the start of the result if that is allowed.
    async fn merge(&mut self, inputs: Inputs, output: &mut Emitter) -> Result<Merged> {
        if !self.settings.emits_early || inputs.may_need_sort() {
            return inputs.merge(&mut self.pipeline, None).await;
        }
        let (sender, mut pieces) = mpsc::channel(1);
        let outlet: Outlet = Box::new(move |piece| {
            sender.blocking_send(piece).map_err(|_| exec_datafusion_err!("the reader has stopped"))
        });
        let forward = async {
            while let Some(piece) = pieces.recv().await {
                output.emit(batch_of(piece)?).await;
            }
            Ok(())
        };
        Ok(try_join(inputs.merge(&mut self.pipeline, Some(outlet)), forward).await?.0)
    }

    async fn emit(&mut self, merged: Merged, output: &mut Emitter) -> Result<()> {
        let started = Instant::now();
        let pieces = merged.into_pieces(self.scratch.budget().block_bytes());
        let batches = Box::new(pieces.map(|piece| batch_of(piece?)));
        let mut batches = pin!(rows::stream(&self.scratch, &self.time, batches));
        while let Some(batch) = batches.try_next().await? {
            output.emit(batch).await;
        }
        self.pipeline.end_phase(Phase::new("write", started.elapsed(), 0), Vec::new());
        Ok(())
    }

    async fn emit_sorted(&mut self, merged: Merged, output: &mut Emitter) -> Result<()> {
        let options = self.settings.comparison.shredding.clone().or_default_rules();
        let shred = ShredExec::new(merged.into_document("the merged document"), options);
        let (slices, findings) =
            self.pipeline.shred_to_sort(shred, StitchExec::INPUT_COLUMNS).await?;
        self.outcome.text_bytes.get_or_init(|| findings.text_bytes);
        let levels = self.pipeline.sort_levels(slices, StitchExec::INPUT_COLUMNS).await?;
        self.pipeline.stitch_to(levels, output).await
    }
}

/// Tells the listener of all conflicts, and fails if there is one that no side is to win.
fn review_conflicts(
    mut merged: Merged,
    settings: &MergeSettings,
    conflicts: &Count,
) -> Result<Merged> {
    settings.warnings.give(merged.warnings.drain(..));
    conflicts.add(merged.conflict_count as usize);
    let Some(first) = merged.next_conflict()? else { return Ok(merged) };
    if let Some(listener) = &settings.listener {
        listener(&first);
        while let Some(conflict) = merged.next_conflict()? {
            listener(&conflict);
        }
    }
    let summary = match merged.conflict_count {
        1 => format!("1 conflict, at {}", printable(&first.path)),
        count => format!("{count} conflicts, the first at {}", printable(&first.path)),
    };
    if settings.options.on_conflict == OnConflict::Error {
        let message = format!("{summary}; nothing was written, and --on-conflict can pick a side");
        return Err(Failure::Conflict(message).into());
    }
    settings.warnings.give([format!("--on-conflict has settled {summary}")]);
    Ok(merged)
}

fn batch_of(piece: Buffer) -> Result<RecordBatch> {
    let xml = BinaryArray::try_new(OffsetBuffer::from_lengths([piece.len()]), piece, None)?;
    Ok(RecordBatch::try_new(schema_of(&[XML]), vec![Arc::new(xml)])?)
}
