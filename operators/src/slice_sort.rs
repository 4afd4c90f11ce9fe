//! The slice sort operator.

use std::fmt;
use std::sync::Arc;

use datafusion_common::{Result, plan_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::{CardinalityEffect, EmissionType};
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
    execute_stream,
};
use slicesort_engine::columns::{ID, ORDER, require};
use slicesort_engine::plan::{self, common_plan_methods};
use slicesort_engine::sort::{ExternalSort, SortMetrics};
use slicesort_engine::spill::Scratch;

use crate::rank::RankExec;

/// Sorts rows by their `order` column, and emits all other columns.
///
/// No row's `order` may be a prefix of another's. Runs spill to Parquet when memory is short. Its
/// metrics count the `runs`, the `intermediate_merges` and the spills.
///
/// # Example
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion_execution::{TaskContext, config::SessionConfig};
/// # use datafusion_physical_plan::collect;
/// # use slicesort_engine::spill::{Budget, Scratch};
/// # use arrow::array::{ArrayRef, BinaryArray, RecordBatch, StringArray};
/// # use datafusion_physical_plan::test::TestMemoryExec;
/// # use slicesort_operators::SliceSortExec;
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (context, budget) = (TaskContext::default(), Budget::new(64 << 20, 2));
/// # let scratch = Scratch::try_new(budget, context.memory_pool(), std::env::temp_dir())?;
/// # let context = Arc::new(context.with_session_config(SessionConfig::new().with_extension(scratch)));
/// let order = Arc::new(BinaryArray::from_iter_values([b"b", b"c", b"a"]));
/// let name = Arc::new(StringArray::from(vec!["second", "third", "first"]));
/// let batch = RecordBatch::try_from_iter([("order", order as ArrayRef), ("name", name)])?;
/// # let input = TestMemoryExec::try_new_exec(&[vec![batch.clone()]], batch.schema(), None)?;
///
/// // `input` is any plan that gives this batch.
/// let sorted = collect(Arc::new(SliceSortExec::try_new(input)?), context).await?;
/// assert_eq!(sorted[0]["name"].as_ref(), &StringArray::from(vec!["first", "second", "third"]));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct SliceSortExec {
    input: Arc<dyn ExecutionPlan>,
    order_column: usize,
    expected_bytes: usize,
    share: f64,
    /// The indexes of the input's columns that are emitted.
    columns: Vec<usize>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl SliceSortExec {
    /// A plan that sorts all partitions of `input` into one.
    ///
    /// # Errors
    ///
    /// If `input` is endless, or has no binary column `order` without nulls.
    pub fn try_new(input: Arc<dyn ExecutionPlan>) -> Result<Self> {
        if input.boundedness().is_unbounded() {
            return plan_err!("an endless stream cannot be sorted");
        }
        let schema = input.schema();
        let order_column = require(&schema, &[ORDER])?[0];
        let others: Vec<_> =
            (0..schema.fields().len()).filter(|&column| column != order_column).collect();
        let output = Arc::new(schema.project(&others)?);
        // The `order` of ranked parents spells their `id`, so it shows even when it is dropped.
        let by_id = plan::ascending(&output, ID).filter(|_| input.is::<RankExec>());
        let properties = plan::ordered_properties(output, EmissionType::Final, by_id);
        Ok(Self {
            input,
            order_column,
            expected_bytes: 0,
            share: 1.0,
            columns: others,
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

    /// Emits the `order` column too.
    pub(crate) fn with_order_column(self) -> Self {
        let schema = self.input.schema();
        let columns = (0..schema.fields().len()).collect();
        Self { columns, properties: plan::properties(schema, EmissionType::Final), ..self }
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

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [input] = plan::inputs_of(self.name(), children)?;
        let sort =
            Self::try_new(input)?.with_expected_bytes(self.expected_bytes).with_share(self.share);
        let has_order = self.columns.contains(&self.order_column);
        Ok(Arc::new(if has_order { sort.with_order_column() } else { sort }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let input = execute_stream(Arc::clone(&self.input), context)?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);

        let sorter = ExternalSort {
            schema: input.schema(),
            order_column: self.order_column,
            expected_bytes: self.expected_bytes,
            streaming_bytes: (scratch.budget().streaming_bytes() as f64 * self.share) as usize,
            scratch,
            metrics: SortMetrics::new(&self.metrics, &baseline, partition),
        };
        let columns = self.columns.clone();
        Ok(plan::stream(self.schema(), baseline, |mut output| async move {
            let merge = sorter.last_merge(input, columns).await?;
            merge.emit_all(&sorter.scratch, &sorter.metrics.compute, &mut output).await
        }))
    }
}
