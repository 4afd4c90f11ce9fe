//! The operator that gives sorted parents their ranks.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryArray, RecordBatch, UInt64Array};
use datafusion_common::{Result, plan_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use slicesort_engine::columns::{Columns, ID, KEEPS_ORDER, ORDER, RANK, require, schema_of};
use slicesort_engine::plan::{self, common_plan_methods};
use slicesort_engine::spill::Scratch;

/// Numbers a level's sorted parents from 0.
///
/// Each row's `order` is now its `id`, so that one more sort gives the level's mapping table.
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
    pub fn try_new(sorted_parents: Arc<dyn ExecutionPlan>) -> Result<Self> {
        require(&sorted_parents.schema(), Self::INPUT_COLUMNS)?;
        let properties =
            plan::properties(schema_of(&[ORDER, ID, RANK, KEEPS_ORDER]), EmissionType::Incremental);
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

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [input] =
            children.try_into().map_err(|_| plan_datafusion_err!("RankExec has one input"))?;
        Ok(Arc::new(Self::try_new(input)?))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let mut parents = self.sorted_parents.execute(partition, context)?;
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
