//! The events of documents in input order, for nested output that no rule sorts.

use std::fmt;
use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use slicesort_engine::columns::{PAYLOAD, schema_of};
use slicesort_engine::plan::{self, ReadOnce, common_plan_methods};
use slicesort_engine::spill::Scratch;

use super::collapse::CollapsedChunk;
use super::payloads::Payloads;
use super::stages::ChunkStages;
use super::{PreparedChunk, ShredOptions};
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
            let (mut chunks, mut gathered) = (pin!(chunks), Vec::new());
            let block_bytes = scratch.budget().block_bytes();
            loop {
                let next = chunks.try_next().await;
                let events = match &next {
                    Ok(Some(next)) if next.chunk.is_context() => continue,
                    Ok(Some(PreparedChunk {
                        prepared: CollapsedChunk { payloads: Payloads::Events(events), .. },
                        ..
                    })) => events.bytes.clone(),
                    _ => Bytes::new(),
                };
                // Every later step has a cost for each piece, so those of small documents are joined.
                let is_small = events.len() < block_bytes / 4 && matches!(next, Ok(Some(_)));
                if is_small {
                    gathered.extend_from_slice(&events);
                }
                if !gathered.is_empty() && (!is_small || gathered.len() >= block_bytes) {
                    output.emit(events_batch(std::mem::take(&mut gathered).into())?).await;
                }
                let Some(_next) = next? else { break };
                // Entities can make the events of a chunk far more than a block.
                for start in (0..events.len()).step_by(2 * block_bytes).filter(|_| !is_small) {
                    let piece = events.slice(start..events.len().min(start + 2 * block_bytes));
                    output.emit(events_batch(piece.into())?).await;
                }
            }
            Ok(())
        }))
    }
}
