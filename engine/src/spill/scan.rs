//! Reading a [`Table`] as the leaf of a plan.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::stats::Precision;
use datafusion_common::{Result, Statistics};
use datafusion_execution::{SendableRecordBatchStream, TaskContext, async_try_stream};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder, MetricValue, Time,
};
use datafusion_physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use super::{Scratch, Table};
use crate::plan::{self, ReadOnce, common_plan_methods};

impl Table {
    /// A plan that reads the rows in order. It can be executed once.
    pub fn scan(self) -> Arc<dyn ExecutionPlan> {
        Arc::new(TableScanExec::new(self))
    }

    /// What `work` makes of each block, in order. Several workers read and work at once, unless
    /// the table has long rows.
    #[doc(hidden)]
    pub fn map_blocks<T: Send + 'static>(
        self,
        scratch: &Arc<Scratch>,
        time: &Time,
        work: impl Fn(RecordBatch) -> Result<T> + Send + Sync + 'static,
    ) -> BoxStream<'static, Result<T>> {
        let (budget, work) = (scratch.budget(), Arc::new(work));
        let has_long_rows = self.largest_block_bytes() > 4 * budget.block_bytes();
        let tasks = if has_long_rows { 1 } else { budget.tasks(32 * budget.block_bytes()) };
        let (scratch, time) = (Arc::clone(scratch), time.clone());
        let results = async_try_stream(move |mut output| async move {
            // The blocks outlive the last load, which may need what they keep alive.
            let mut blocks = self.into_blocks();
            let results = blocks.by_ref().map(|block| {
                let work = Arc::clone(&work);
                scratch.run(&time, move || work(block.load()?))
            });
            let mut results = futures::stream::iter(results).buffered(tasks);
            while let Some(result) = results.try_next().await? {
                output.emit(result).await;
            }
            Ok(())
        });
        results.boxed()
    }
}

/// Reads a table in order, a few blocks ahead. Its spill metrics are those of writing the table.
#[derive(Debug)]
struct TableScanExec {
    name: String,
    rows: u64,
    /// The one execution takes the table, so that blocks are freed as they are read.
    table: ReadOnce<Table>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl TableScanExec {
    fn new(table: Table) -> Self {
        let (metrics, spills) = (ExecutionPlanMetricsSet::new(), table.spill_metrics().clone());
        MetricBuilder::new(&metrics).build(MetricValue::SpilledBytes(spills.spilled_bytes));
        MetricBuilder::new(&metrics).build(MetricValue::SpilledRows(spills.spilled_rows));
        Self {
            name: table.name().to_owned(),
            rows: table.rows(),
            properties: plan::ordered_properties(
                table.schema(),
                EmissionType::Incremental,
                table.orderings().to_vec(),
            ),
            table: ReadOnce::new(table),
            metrics,
        }
    }
}

impl DisplayAs for TableScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "TableScanExec: {}", self.name)
    }
}

impl ExecutionPlan for TableScanExec {
    common_plan_methods!(without inputs);

    fn statistics_from_inputs(
        &self,
        _inputs: &[Arc<Statistics>],
        _args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let rows = Precision::Exact(self.rows as usize);
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let table = self.table.take(self.name())?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let time = baseline.elapsed_compute().clone();

        // Read ahead only where blocks are neither too small to be worth it nor too large to afford.
        let usual = scratch.budget().block_bytes();
        let ahead =
            if (usual / 2..=2 * usual).contains(&table.largest_block_bytes()) { 3 } else { 1 };
        Ok(plan::stream(self.schema(), baseline, move |mut output| async move {
            // The blocks outlive the last load, which may need what they keep alive.
            let mut blocks = table.into_blocks();
            let loads = blocks.by_ref().map(|block| scratch.run(&time, || block.load()));
            let mut batches = futures::stream::iter(loads).buffered(ahead);
            while let Some(batch) = batches.try_next().await? {
                output.emit(batch).await;
            }
            Ok(())
        }))
    }
}
