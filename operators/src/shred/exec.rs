//! The shred operator.

use std::fmt;
use std::pin::pin;
use std::sync::{Arc, OnceLock};

use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder,
};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use slicesort_common::{human_size, printable};
use slicesort_engine::Failure;
use slicesort_engine::plan::{self, Emitter, ReadOnce, common_plan_methods};
use slicesort_engine::spill::Scratch;

use super::skeleton::{ChunkProgress, Skeleton};
use super::stages::ChunkStages;
use super::{ShredFindings, ShredOptions, Shredder};
use crate::Document;
use crate::slice::shredded_schema;

/// Reads a document and emits the rows of its slices, each batch from one `level`.
///
/// It can be executed once. [`Slices::collect`](crate::Slices::collect) does that. Its metrics
/// count the `chunks` of text and the `collapsed_subtrees`, among which are short leaves.
///
/// # Example
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion_execution::{TaskContext, config::SessionConfig};
/// # use datafusion_physical_plan::collect;
/// # use slicesort_engine::spill::{Budget, Scratch};
/// # use slicesort_operators::*;
/// # use slicesort_rules::Rules;
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (context, budget) = (TaskContext::default(), Budget::new(64 << 20, 2));
/// # let scratch = Scratch::try_new(budget, context.memory_pool(), std::env::temp_dir())?;
/// # let context = Arc::new(context.with_session_config(SessionConfig::new().with_extension(scratch)));
/// let document = Document::new("a.xml", "<r><b><x/><y/></b><a><z/></a></r>".as_bytes());
/// let options = ShredOptions::new(Rules::parse(["name()"])?).with_collapse_bytes(0);
/// let slices = Slices::collect(Arc::new(ShredExec::new(document, options)), &context).await?;
///
/// let rows: Vec<_> = slices.levels().iter().map(|slice| slice.rows.rows()).collect();
/// assert_eq!(rows, [1, 2, 3]);
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct ShredExec {
    name: String,
    documents: ReadOnce<Vec<Document>>,
    options: Arc<ShredOptions>,
    findings: Arc<OnceLock<ShredFindings>>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl ShredExec {
    /// A plan that shreds `document`.
    pub fn new(document: Document, options: ShredOptions) -> Self {
        Self::of_several(vec![document], options)
    }

    /// A plan that shreds `documents` as one, which is possible only if `options` ask for events.
    pub(crate) fn of_several(documents: Vec<Document>, options: ShredOptions) -> Self {
        Self {
            name: name_of_all(&documents.iter().map(|one| &**one.name()).collect::<Vec<_>>()),
            documents: ReadOnce::new(documents),
            properties: plan::properties(
                shredded_schema(options.folder.is_some()),
                EmissionType::Incremental,
            ),
            options: Arc::new(options),
            findings: Arc::default(),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// What was found out about the document, once all of it has been shredded.
    pub fn findings(&self) -> Option<&ShredFindings> {
        self.findings.get()
    }
}

/// What a message calls inputs that are read as one.
pub(crate) fn name_of_all(names: &[impl AsRef<str>]) -> String {
    match names {
        [only] => only.as_ref().to_owned(),
        several => format!("the {} inputs", several.len()),
    }
}

impl DisplayAs for ShredExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let name = printable(&self.name);
        let collapse = human_size(self.options.collapse_bytes as u64);
        write!(f, "ShredExec: input={name}, by=[{}], collapse={collapse}", self.options.rules)
    }
}

impl ExecutionPlan for ShredExec {
    common_plan_methods!(without inputs);

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let documents = self.documents.take(self.name())?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let shredding = ShredExecution {
            name: self.name.clone(),
            stages: ChunkStages {
                scratch,
                options: Arc::clone(&self.options),
                time: baseline.elapsed_compute().clone(),
            },
            chunks: MetricBuilder::new(&self.metrics).counter("chunks", partition),
            collapsed_subtrees: MetricBuilder::new(&self.metrics)
                .counter("collapsed_subtrees", partition),
        };
        let findings = Arc::clone(&self.findings);
        Ok(plan::stream(self.schema(), baseline, |output| async move {
            let found = shredding.run(documents, output).await?;
            findings.get_or_init(|| found);
            Ok(())
        }))
    }
}

/// One run of a [`ShredExec`].
struct ShredExecution {
    name: String,
    stages: ChunkStages,
    chunks: Count,
    collapsed_subtrees: Count,
}

impl ShredExecution {
    async fn run(self, documents: Vec<Document>, mut output: Emitter) -> Result<ShredFindings> {
        let ChunkStages { scratch, options, time } = &self.stages;
        let (budget, limits) = (scratch.budget(), options.limits(scratch.budget()));
        let mut prepared = pin!(self.stages.clone().collapsed(documents));
        let memory = scratch.reservation("the open elements and their keys");
        let mut skeleton = Box::new(Skeleton::new(options, limits, budget.block_bytes()));
        let (mut findings, mut hold_warning, mut jump_warning) = (ShredFindings::new(), None, None);
        let mut locations_by_file = Vec::new();
        while let Some(mut next) = prepared.try_next().await? {
            self.chunks.add(1);
            self.collapsed_subtrees.add(next.prepared.subtrees.len());
            findings.text_bytes += next.chunk.tape().text().len() as u64;
            if next.has_long_token() {
                // The consumer gets its turn to free memory before the token is copied.
                skeleton.flush();
                while let Some(batch) = skeleton.pop_batch() {
                    output.emit(batch).await;
                }
            }

            let (mut progress, mut is_done) = (ChunkProgress::default(), false);
            while !is_done {
                let step = move || {
                    let (chunk, collapsed) = (&next.chunk, &mut next.prepared);
                    let is_done =
                        skeleton.advance(chunk, collapsed, &mut progress).map_err(Failure::from)?;
                    Ok((is_done, skeleton, next, progress))
                };
                (is_done, skeleton, next, progress) =
                    scratch.run_serial("skeleton", time, step).await?;
                while let Some(batch) = skeleton.pop_batch() {
                    output.emit(batch).await;
                }
                memory.resize(skeleton.memory_bytes()).await?;
                if skeleton.value_bytes() > 2 * budget.block_bytes() {
                    scratch.expect_value(skeleton.value_bytes()).await?;
                }
            }
            if next.chunk.is_last() {
                let first_locations = std::mem::take(&mut skeleton.first_locations);
                locations_by_file.extend(options.spine.as_ref().map(|_| first_locations.clone()));
                (findings.encoding, findings.compression) =
                    (next.chunk.encoding(), next.chunk.compression());
                findings.disorder = findings.disorder.or(first_locations.disorder());
                let file = next.chunk.file();
                hold_warning = hold_warning.or_else(|| first_locations.hold_warning(file));
                jump_warning = jump_warning.or_else(|| first_locations.jump_warning(file));
            }
        }
        skeleton.finish();
        while let Some(batch) = skeleton.pop_batch() {
            output.emit(batch).await;
        }
        findings.range_findings = skeleton.take_range_findings(locations_by_file);
        findings.warnings = skeleton.matches.warnings(&options.rules, &self.name);
        findings.warnings.extend(hold_warning.into_iter().chain(jump_warning));
        Ok(findings)
    }
}

impl Shredder for ShredExec {
    fn found(&self) -> Option<&ShredFindings> {
        self.findings()
    }
}
