//! The shred operator.

use std::fmt;
use std::pin::pin;
use std::sync::{Arc, OnceLock};

use datafusion_common::{Result, exec_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder,
};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use parking_lot::Mutex;
use slicesort_xml::{Reader, human_size, printable};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::chunks::{Prepared, Stages};
use super::skeleton::{Progress, Skeleton};
use super::{Document, Findings, ShredOptions};
use crate::plan::{self, Emitter, common_plan_methods};
use crate::slice::shredded_schema;
use crate::{Failure, Scratch};

/// Reads a document and emits the rows of its slices, each batch from one `level`.
///
/// It can be executed once. [`Slices::collect`](crate::Slices::collect) does that.
#[derive(Debug)]
pub struct ShredExec {
    name: Arc<str>,
    document: Mutex<Option<Document>>,
    options: Arc<ShredOptions>,
    findings: Arc<OnceLock<Findings>>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl ShredExec {
    /// A plan that shreds `document`.
    pub fn new(document: Document, options: ShredOptions) -> Self {
        Self {
            name: Arc::clone(&document.name),
            document: Mutex::new(Some(document)),
            properties: plan::properties(
                shredded_schema(options.is_for_folder),
                EmissionType::Incremental,
            ),
            options: Arc::new(options),
            findings: Arc::default(),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// What was found out about the document, once all of it has been shredded.
    pub fn findings(&self) -> Option<&Findings> {
        self.findings.get()
    }
}

impl DisplayAs for ShredExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let (name, collapse) =
            (printable(&self.name), human_size(self.options.collapse_bytes as u64));
        write!(f, "ShredExec: input={name}, by=[{}], collapse={collapse}", self.options.rules)
    }
}

impl ExecutionPlan for ShredExec {
    common_plan_methods!();

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let document = self.document.lock().take();
        let document =
            document.ok_or_else(|| exec_datafusion_err!("{} has already been read", self.name))?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let shredding = Shredding {
            stages: Stages {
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
            let found = shredding.run(document, output).await?;
            findings.get_or_init(|| found);
            Ok(())
        }))
    }
}

struct Shredding {
    stages: Stages,
    chunks: Count,
    collapsed_subtrees: Count,
}

impl Shredding {
    async fn run(self, document: Document, mut output: Emitter) -> Result<Findings> {
        let Stages { scratch, options, time } = &self.stages;
        let (name, budget) = (Arc::clone(&document.name), scratch.budget());
        let (limits, dtd, chunk_bytes) =
            (options.limits(budget), options.dtd.clone(), self.stages.chunk_bytes());
        let open = move || {
            Ok(Reader::open(document.name, document.bytes, dtd, limits, chunk_bytes)
                .map_err(Failure::from)?)
        };
        let reader = scratch.run(time, open).await?;
        let (encoding, compression) = (reader.encoding(), reader.compression());

        // The earlier stages are a task of their own, so that they go on while the skeleton works.
        let (sender, mut prepared) = mpsc::channel(self.stages.max_chunks());
        let mut task = JoinSet::new();
        let chunks = self.stages.clone().prepare(reader);
        task.spawn(async move {
            let mut chunks = pin!(chunks);
            while let Some(chunk) = chunks.try_next().await? {
                drop(sender.send(chunk).await);
            }
            Ok::<_, datafusion_common::DataFusionError>(())
        });

        let memory = scratch.reservation("the open elements and their keys");
        let mut skeleton = Box::new(Skeleton::new(options, limits, budget.block_bytes()));
        let (mut text_bytes, mut largest_chunk) = (0, 0);
        while let Some(mut next) = prepared.recv().await {
            self.chunks.add(1);
            self.collapsed_subtrees.add(next.collapsed.subtrees.len());
            text_bytes += next.chunk.tape().text().len() as u64;
            let mut chunks_bytes = 0;
            if next.ticket.own_memory.is_none() {
                largest_chunk =
                    largest_chunk.max(next.chunk.memory_bytes() + next.collapsed.memory_bytes());
                chunks_bytes = self.stages.max_chunks() * largest_chunk;
            }

            let (mut progress, mut is_done) = (Progress::default(), false);
            while !is_done {
                let step = move || {
                    let Prepared { chunk, collapsed, .. } = &mut next;
                    let is_done =
                        skeleton.advance(chunk, collapsed, &mut progress).map_err(Failure::from)?;
                    Ok((is_done, skeleton, next, progress))
                };
                (is_done, skeleton, next, progress) = scratch.run(time, step).await?;
                while let Some(batch) = skeleton.pop_batch() {
                    output.emit(batch).await;
                }
                memory.resize(chunks_bytes + skeleton.memory_bytes()).await?;
                if skeleton.value_bytes() > 2 * budget.block_bytes() {
                    scratch.expect_value(skeleton.value_bytes()).await?;
                }
            }
        }
        match task.join_next().await {
            Some(Ok(result)) => result?,
            Some(Err(error)) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
            _ => return Err(exec_datafusion_err!("the reading of {name} was cancelled")),
        }

        let mut warnings = skeleton.matches.warnings(&options.rules, &name);
        warnings.extend(skeleton.places.warnings(&name));
        Ok(Findings {
            disorder: skeleton.places.disorder(),
            warnings,
            encoding,
            compression,
            text_bytes,
        })
    }
}
