//! The operator that shreds JSON.

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use slicesort_common::printable;
use slicesort_engine::external::Driver;
use slicesort_engine::plan::{self, ReadOnce, common_plan_methods};
use slicesort_engine::sort::SortMetrics;
use slicesort_engine::spill::Scratch;
use tokio::sync::mpsc;

use super::gaps::Gaps;
use super::reader::{JsonInput, name_of_all};
use super::skeleton;
use crate::ShredFindings;
use crate::data::DataOptions;
use crate::shred::Shredder;
use crate::slice::shredded_schema;

/// Emits the rows of the [slices](crate::slice) of JSON. Their payloads have marks for the [`Gaps`].
pub(super) struct JsonShredExec {
    name: String,
    inputs: ReadOnce<Vec<JsonInput>>,
    makes_lines: bool,
    options: DataOptions,
    gaps: Gaps,
    findings: Arc<OnceLock<ShredFindings>>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl JsonShredExec {
    /// A plan that shreds one input, or if it `makes_lines`, the top elements of all as lines.
    pub fn new(
        inputs: Vec<JsonInput>,
        makes_lines: bool,
        options: DataOptions,
        gaps: Gaps,
    ) -> Self {
        let properties = plan::properties(shredded_schema(false), EmissionType::Incremental);
        let ((findings, metrics), name) = (Default::default(), name_of_all(&inputs));
        Self {
            name,
            inputs: ReadOnce::new(inputs),
            makes_lines,
            options,
            gaps,
            findings,
            properties,
            metrics,
        }
    }
}

impl Shredder for JsonShredExec {
    fn found(&self) -> Option<&ShredFindings> {
        self.findings.get()
    }
}

impl fmt::Debug for JsonShredExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for JsonShredExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "JsonShredExec: {}, by=[{}]", printable(&self.name), self.options.rules)
    }
}

impl ExecutionPlan for JsonShredExec {
    common_plan_methods!(without inputs);

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (scratch, inputs) = (Scratch::of(&context)?, self.inputs.take(self.name())?);
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let metrics = SortMetrics::new(&self.metrics, &baseline, partition);
        let (options, gaps, makes_lines) =
            (self.options.clone(), self.gaps.clone(), self.makes_lines);
        let findings = Arc::clone(&self.findings);
        Ok(plan::stream(self.schema(), baseline, move |mut output| async move {
            let ((sender, mut receiver), height) = (mpsc::channel(1), options.max_depth);
            let shred = Driver::run(&scratch, &metrics, height, move |driver| {
                skeleton::shred(inputs, makes_lines, &options, gaps, sender, driver)
            });
            let pass_on = async {
                while let Some(batch) = receiver.recv().await {
                    output.emit(batch).await;
                }
            };
            let (found, ()) = futures::join!(shred, pass_on);
            found.map(|found| drop(findings.set(found)))
        }))
    }
}
