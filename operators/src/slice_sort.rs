//! The slice sort operator.

use std::fmt;
use std::sync::Arc;

use datafusion_common::{Result, plan_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use slicesort_engine::columns::{ORDER, require};
use slicesort_engine::plan::{self, common_plan_methods};
use slicesort_engine::sort::{SortMetrics, Sorter};
use slicesort_engine::spill::Scratch;

/// Sorts rows by their `order` column, and emits all other columns.
///
/// No row's `order` may be a prefix of another's. Runs spill to Parquet when memory is short.
#[derive(Debug, Clone)]
pub struct SliceSortExec {
    input: Arc<dyn ExecutionPlan>,
    order_column: usize,
    expected_bytes: usize,
    share: f64,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl SliceSortExec {
    /// A plan that sorts `input`.
    pub fn try_new(input: Arc<dyn ExecutionPlan>) -> Result<Self> {
        let schema = input.schema();
        let order_column = require(&schema, &[ORDER])?[0];
        let others: Vec<_> =
            (0..schema.fields().len()).filter(|&column| column != order_column).collect();
        let properties = plan::properties(Arc::new(schema.project(&others)?), EmissionType::Final);
        Ok(Self {
            input,
            order_column,
            expected_bytes: 0,
            share: 1.0,
            properties,
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    /// Tells the input's size in memory, so that runs can be sized for a single merge.
    pub fn with_expected_bytes(self, expected_bytes: usize) -> Self {
        Self { expected_bytes, ..self }
    }

    /// Limits the last merge to a share of its memory. Shares that are read at once add up to 1.
    pub fn with_share(self, share: f64) -> Self {
        Self { share: share.clamp(0.0, 1.0), ..self }
    }
}

impl DisplayAs for SliceSortExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "SliceSortExec: share={:.2}", self.share)
    }
}

impl ExecutionPlan for SliceSortExec {
    common_plan_methods!();

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [input] =
            children.try_into().map_err(|_| plan_datafusion_err!("SliceSortExec has one input"))?;
        Ok(Arc::new(
            Self::try_new(input)?.with_expected_bytes(self.expected_bytes).with_share(self.share),
        ))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let input = self.input.execute(partition, context)?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);

        let sorter = Sorter {
            schema: input.schema(),
            order_column: self.order_column,
            expected_bytes: self.expected_bytes,
            streaming_bytes: (scratch.budget().streaming_bytes() as f64 * self.share) as usize,
            scratch,
            metrics: SortMetrics::new(&self.metrics, &baseline, partition),
        };
        Ok(plan::stream(self.schema(), baseline, |output| sorter.sort(input, output)))
    }
}
