//! Cutting the stitched events into whole rows.

use std::fmt;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use parking_lot::Mutex;
use slicesort_common::printable;
use slicesort_engine::columns::{PAYLOAD, schema_of};
use slicesort_engine::plan::{self, common_plan_methods};
use slicesort_engine::spill::Scratch;

use super::carry::CarriedColumn;
use super::cutter::{CutOptions, CutOutcome, RowCutter};
use super::dictionary::EventDictionary;

/// Cuts a stream of events into rows, and emits each row's events as one binary value. What lies
/// outside the rows is dropped, unless it is carried.
#[derive(Debug, Clone)]
pub(super) struct RowsExec {
    events: Arc<dyn ExecutionPlan>,
    dictionary: EventDictionary,
    options: CutOptions,
    outcome: Arc<Mutex<CutOutcome>>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl RowsExec {
    pub fn new(
        events: Arc<dyn ExecutionPlan>,
        dictionary: EventDictionary,
        options: CutOptions,
    ) -> Self {
        Self {
            events,
            dictionary,
            options,
            outcome: Arc::default(),
            properties: plan::properties(schema_of(&[PAYLOAD]), EmissionType::Incremental),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// Takes the carried columns, once all rows have been read.
    pub fn take_carried(&self) -> Vec<CarriedColumn> {
        std::mem::take(&mut self.outcome.lock().carried)
    }

    /// The local name that most rows have, once all of them have been read.
    pub fn row_name(&self) -> Option<String> {
        self.outcome.lock().row_name.clone()
    }
}

impl DisplayAs for RowsExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let carries: Vec<_> = self.options.carries.iter().map(ToString::to_string).collect();
        write!(f, "RowsExec: carry=[{}]", printable(&carries.join(", ")))
    }
}

impl ExecutionPlan for RowsExec {
    common_plan_methods!();

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.events]
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [events] = plan::inputs_of(self.name(), children)?;
        Ok(Arc::new(Self { events, metrics: ExecutionPlanMetricsSet::new(), ..(*self).clone() }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let pieces = plan::execute_in_order(&self.events, &context)?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let (time, schema) = (baseline.elapsed_compute().clone(), self.schema());
        let outcome = Arc::clone(&self.outcome);
        let mut cutter =
            Box::new(RowCutter::new(self.dictionary.clone(), &self.options, Arc::clone(&scratch)));

        Ok(plan::stream(self.schema(), baseline, |mut output| async move {
            let memory = scratch.reservation("one row");
            let block_bytes = scratch.budget().block_bytes();
            let mut pieces = std::pin::pin!(plan::ahead(pieces, 1));
            loop {
                let piece = if cutter.is_paused() { None } else { pieces.try_next().await? };
                if piece.is_none() && !cutter.is_paused() {
                    break;
                }
                let rows;
                let work = move || {
                    let events =
                        piece.as_ref().map(|piece| piece.column(0).as_binary::<i32>().value(0));
                    Ok((cutter.cut(events.unwrap_or_default())?, cutter))
                };
                (rows, cutter) = scratch.run(&time, work).await?;
                memory.resize(cutter.memory_bytes()).await?;
                if cutter.unread_bytes() > 2 * block_bytes {
                    scratch.expect_value(cutter.unread_bytes()).await?;
                }
                for mut rows in rows {
                    output
                        .emit(RecordBatch::try_new(Arc::clone(&schema), vec![rows.finish()])?)
                        .await;
                }
            }
            *outcome.lock() = scratch.run(&time, move || cutter.finish()).await?;
            Ok(())
        }))
    }
}
