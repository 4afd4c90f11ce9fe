//! The events of documents in input order, for nested output that no rule sorts.

use std::fmt;
use std::pin::pin;
use std::sync::Arc;

use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use slicesort_engine::columns::{PAYLOAD, schema_of};
use slicesort_engine::plan::{self, ReadOnce, common_plan_methods};
use slicesort_engine::spill::Scratch;

use super::ShredOptions;
use super::payloads::Payloads;
use super::stages::ChunkStages;
use crate::Document;
use crate::events::events_batch;

/// Emits the events of documents in input order, as pieces of bytes. That is what shredding and
/// stitching without a rule would give, but nothing is stored in between.
#[derive(Debug)]
pub(crate) struct EventsExec {
    documents: ReadOnce<Vec<Document>>,
    options: ShredOptions,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl EventsExec {
    pub fn new(documents: Vec<Document>, options: ShredOptions) -> Self {
        let properties = plan::properties(schema_of(&[PAYLOAD]), EmissionType::Incremental);
        Self {
            documents: ReadOnce::new(documents),
            options,
            properties,
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }
}

impl DisplayAs for EventsExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "EventsExec")
    }
}

impl ExecutionPlan for EventsExec {
    common_plan_methods!(without inputs);

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let documents = self.documents.take(self.name())?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let options = Arc::new(self.options.clone().with_collapse_bytes(0));
        let time = baseline.elapsed_compute().clone();
        let chunks =
            ChunkStages { scratch: Arc::clone(&scratch), options, time }.uncollapsed(documents);
        Ok(plan::stream(self.schema(), baseline, |mut output| async move {
            let mut chunks = pin!(chunks);
            while let Some(next) = chunks.try_next().await? {
                let Payloads::Events(events) = &next.prepared.payloads else { continue };
                if next.chunk.is_context() {
                    continue;
                }
                // Entities can make the events of a chunk far more than a block.
                let step = 2 * scratch.budget().block_bytes();
                for start in (0..events.bytes.len()).step_by(step) {
                    let piece = events.bytes.slice(start..events.bytes.len().min(start + step));
                    output.emit(events_batch(piece.into())?).await;
                }
            }
            Ok(())
        }))
    }
}
