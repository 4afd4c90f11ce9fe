//! The operator that puts presorted families in the place of their stand-ins.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use slicesort_engine::columns::{BinaryColumn, Columns, ORDER, PAYLOAD};
use slicesort_engine::plan::{self, Emitter, Plan, common_plan_methods};
use slicesort_engine::sort::{ExternalSort, RunFormer, SortMetrics, rows};
use slicesort_engine::spill::{Scratch, Table, TableBuilder};

use super::FamilyRuns;
use crate::rank::order::{id_in, split_rank};

/// Emits a level's rows in order. Its input is the sorted loose rows and stand-ins, with their `order`.
#[derive(Debug)]
pub(crate) struct FamilyMergeExec {
    input: Plan,
    runs: FamilyRuns,
    /// The part of the last merges' memory that a family's merge may take.
    share: f64,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl FamilyMergeExec {
    /// A plan that merges `runs`. The `input` must have their columns.
    pub fn try_new(input: Plan, runs: FamilyRuns, share: f64) -> Result<Self> {
        let schema = runs.schema.project(&Vec::from_iter(1..runs.schema.fields().len()))?;
        let properties = plan::properties(Arc::new(schema), EmissionType::Incremental);
        Ok(Self { input, runs, share, properties, metrics: ExecutionPlanMetricsSet::new() })
    }
}

impl DisplayAs for FamilyMergeExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "FamilyMergeExec: share={:.2}", self.share)
    }
}

impl ExecutionPlan for FamilyMergeExec {
    common_plan_methods!();

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let [input] = plan::inputs_of(self.name(), children)?;
        Ok(Arc::new(Self::try_new(input, self.runs.clone(), self.share)?))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (scratch, runs) = (Scratch::of(&context)?, self.runs.clone());
        let input = plan::execute_in_order(&self.input, &context)?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let sorter = ExternalSort {
            schema: Arc::clone(&runs.schema),
            order_column: 0,
            expected_bytes: runs.bytes,
            streaming_bytes: (scratch.budget().streaming_bytes() as f64 * self.share) as usize,
            scratch,
            metrics: SortMetrics::new(&self.metrics, &baseline, partition),
        };
        Ok(plan::stream(self.schema(), baseline, |output| splice(input, runs, sorter, output)))
    }
}

/// Passes the loose rows of `input` on, and merges each family that has stand-ins.
async fn splice(
    mut input: SendableRecordBatchStream,
    runs: FamilyRuns,
    sorter: ExternalSort,
    mut output: Emitter,
) -> Result<()> {
    let columns = Vec::from_iter(1..runs.schema.fields().len());
    let mut open: Option<PresortedFamily> = None;
    while let Some(batch) = input.try_next().await? {
        let (orders, mut row) = (batch.bytes(ORDER), 0);
        let is_stand_in = |row| split_rank(orders.value(row)).1[0] == 0;
        while row < batch.num_rows() {
            let order = orders.value(row);
            if let Some(ended) = open.take_if(|family| !order.starts_with(&family.rank)) {
                ended.emit(&columns, &mut output).await?;
            }
            if is_stand_in(row) {
                let family = open.get_or_insert_with(|| PresortedFamily::new(order, &sorter));
                family.runs.push_run(runs.packed.take(batch.bytes(PAYLOAD).value(row))).await?;
                row += 1;
                continue;
            }
            let goes_on = |row: &usize| match &open {
                Some(family) => orders.value(*row).starts_with(&family.rank),
                None => !is_stand_in(*row),
            };
            let loose = batch.slice(row, (row..batch.num_rows()).take_while(goes_on).count());
            row += loose.num_rows();
            match &mut open {
                Some(family) => family.add_loose(&loose).await?,
                None => output.emit(loose.project(&columns)?).await,
            }
        }
    }
    match open {
        Some(last) => last.emit(&columns, &mut output).await,
        None => Ok(()),
    }
}

/// The runs of one family, while its stand-ins and its loose rows are read.
struct PresortedFamily {
    /// What the orders of the family's rows start with.
    rank: Vec<u8>,
    /// The parent turned out to keep its children's order, after they had been sorted.
    keeps_order: bool,
    sorter: ExternalSort,
    runs: RunFormer,
    /// The family's loose rows, as one more run.
    loose: TableBuilder,
}

impl PresortedFamily {
    fn new(stand_in: &[u8], sorter: &ExternalSort) -> Self {
        let (rank, rest) = split_rank(stand_in);
        let (schema, spills) = (Arc::clone(&sorter.schema), sorter.metrics.spills.clone());
        Self {
            rank: rank.to_vec(),
            keeps_order: rest.len() == 1,
            sorter: sorter.clone(),
            runs: RunFormer::new(sorter.clone()),
            loose: TableBuilder::new("loose rows".to_owned(), schema, spills),
        }
    }

    async fn add_loose(&mut self, rows: &RecordBatch) -> Result<()> {
        let in_family = |order: &[u8], out: &mut Vec<u8>| {
            let rest = &order[self.rank.len()..];
            out.extend_from_slice(rest);
            out.extend(self.keeps_order.then_some(rest.len() as u8));
        };
        let scratch = &self.sorter.scratch;
        let stored = self.loose.start_storing(reordered(rows, in_family)?, scratch).await?;
        self.loose.push_stored(stored, scratch)
    }

    async fn emit(mut self, columns: &[usize], output: &mut Emitter) -> Result<()> {
        let ExternalSort { scratch, metrics, .. } = &self.sorter;
        if let Some(loose) = Some(self.loose.finish()?).filter(|run| run.rows() > 0) {
            self.runs.push_run(loose).await?;
        }
        let merge = if self.keeps_order {
            let by_id = |batch: Result<RecordBatch>| {
                reordered(&batch?, |order, out| out.extend_from_slice(id_in(order)))
            };
            let batches = self.runs.into_runs().await?.into_iter().flat_map(Table::into_batches);
            let batches = rows::stream(scratch, &metrics.compute, Box::new(batches.map(by_id)));
            self.sorter.last_merge(batches, columns.to_vec()).await?
        } else {
            self.runs.last_merge(columns.to_vec()).await?
        };
        merge.emit_all(scratch, &metrics.compute, output).await
    }
}

/// `rows`, with the orders that `write` makes of their present ones.
fn reordered(rows: &RecordBatch, write: impl Fn(&[u8], &mut Vec<u8>)) -> Result<RecordBatch> {
    let mut orders = BinaryColumn::default();
    for order in rows.bytes(ORDER).iter().flatten() {
        write(order, &mut orders.values);
        orders.end_value();
    }
    let columns: Vec<ArrayRef> = [&[orders.finish()], &rows.columns()[1..]].concat();
    Ok(RecordBatch::try_new(rows.schema(), columns)?)
}
