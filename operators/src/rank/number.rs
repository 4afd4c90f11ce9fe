//! The operator that gives sorted parents their ranks.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryArray, RecordBatch, UInt64Array};
use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_expr::OrderingRequirements;
use datafusion_physical_plan::execution_plan::{CardinalityEffect, EmissionType};
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use slicesort_engine::columns::{Columns, ID, KEEPS_ORDER, ORDER, RANK, require, schema_of};
use slicesort_engine::plan::{self, common_plan_methods};
use slicesort_engine::spill::Scratch;

/// Numbers a level's sorted parents from 0.
///
/// Each row's `order` is now its `id`, so that one more sort gives the level's mapping table.
///
/// # Example
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion_execution::{TaskContext, config::SessionConfig};
/// # use datafusion_physical_plan::collect;
/// # use slicesort_engine::spill::{Budget, Scratch};
/// # use arrow::array::{ArrayRef, BooleanArray, RecordBatch, UInt64Array};
/// # use datafusion_physical_plan::test::TestMemoryExec;
/// # use slicesort_operators::{RankExec, SliceSortExec};
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (context, budget) = (TaskContext::default(), Budget::new(64 << 20, 2));
/// # let scratch = Scratch::try_new(budget, context.memory_pool(), std::env::temp_dir())?;
/// # let context = Arc::new(context.with_session_config(SessionConfig::new().with_extension(scratch)));
/// // The parents 2 and 1, as a sort has left them.
/// let id = Arc::new(UInt64Array::from(vec![2, 1]));
/// let keeps_order = Arc::new(BooleanArray::from(vec![false, false]));
/// let batch = RecordBatch::try_from_iter([("id", id as ArrayRef), ("keeps_order", keeps_order)])?;
/// # let parents = TestMemoryExec::try_new_exec(&[vec![batch.clone()]], batch.schema(), None)?;
///
/// let by_id = SliceSortExec::try_new(Arc::new(RankExec::try_new(parents)?))?;
/// let mapping = collect(Arc::new(by_id), context).await?;
/// assert_eq!(mapping[0]["id"].as_ref(), &UInt64Array::from(vec![1, 2]));
/// assert_eq!(mapping[0]["rank"].as_ref(), &UInt64Array::from(vec![1, 0]));
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct RankExec {
    sorted_parents: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl RankExec {
    /// The columns that the input must have.
    pub const INPUT_COLUMNS: &[&str] = &[ID, KEEPS_ORDER];

    /// A plan that ranks `sorted_parents` in the order in which they come.
    ///
    /// # Errors
    ///
    /// If the input lacks one of [`Self::INPUT_COLUMNS`].
    pub fn try_new(sorted_parents: Arc<dyn ExecutionPlan>) -> Result<Self> {
        require(&sorted_parents.schema(), Self::INPUT_COLUMNS)?;
        let schema = schema_of(&[ORDER, ID, RANK, KEEPS_ORDER]);
        let by_rank = plan::ascending(&schema, RANK);
        let properties = plan::ordered_properties(schema, EmissionType::Incremental, by_rank);
        Ok(Self { sorted_parents, properties, metrics: ExecutionPlanMetricsSet::new() })
    }
}

impl DisplayAs for RankExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "RankExec: order=id")
    }
}

impl ExecutionPlan for RankExec {
    common_plan_methods!();

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.sorted_parents]
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        vec![plan::present_order(&*self.sorted_parents)]
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [input] = plan::inputs_of(self.name(), children)?;
        Ok(Arc::new(Self::try_new(input)?))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let mut parents = plan::execute_in_order(&self.sorted_parents, &context)?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let (time, schema) = (baseline.elapsed_compute().clone(), self.schema());
        Ok(plan::stream(self.schema(), baseline, |mut output| async move {
            let mut ranks = 0..0;
            while let Some(batch) = parents.try_next().await? {
                ranks = ranks.end..ranks.end + batch.num_rows() as u64;
                let (ranks, schema) = (ranks.clone(), Arc::clone(&schema));
                let rank = move || {
                    let order = BinaryArray::from_iter_values(
                        batch.numbers(ID).iter().map(|id| id.to_be_bytes()),
                    );
                    let (order, ranks): (ArrayRef, ArrayRef) =
                        (Arc::new(order), Arc::new(UInt64Array::from_iter_values(ranks)));
                    Ok(RecordBatch::try_new(
                        schema,
                        vec![order, batch[ID].clone(), ranks, batch[KEEPS_ORDER].clone()],
                    )?)
                };
                output.emit(scratch.run(&time, rank).await?).await;
            }
            Ok(())
        }))
    }
}
