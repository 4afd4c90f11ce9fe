//! The rank join operator.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use datafusion_common::{Result, exec_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_expr::OrderingRequirements;
use datafusion_physical_plan::execution_plan::{CardinalityEffect, EmissionType};
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use futures::stream::FuturesOrdered;
use slicesort_engine::columns::{
    ANCHOR, Columns, ID, KEEPS_ORDER, KEY, ORDER, PARID, RANK, require, schema_of,
};
use slicesort_engine::plan::{self, Plan, common_plan_methods};
use slicesort_engine::spill::{Scratch, batch_bytes};

use super::MAPPING_COLUMNS;
use super::order::{RankedSiblings, order_in_level};

/// Joins a slice with the mapping table above it, to give each row its `order`.
///
/// That column compares as (parent's rank, `anchor`, `key`, `id`), or as (parent's rank, `id`)
/// under a parent that keeps its order. No two rows have the same `order`.
///
/// It is a merge join, so it requires the slice in order of `parid` and the mapping in order of `id`.
///
/// # Example
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion_execution::{TaskContext, config::SessionConfig};
/// # use datafusion_physical_plan::collect;
/// # use slicesort_engine::spill::{Budget, Scratch};
/// # use arrow::array::AsArray;
/// # use slicesort_operators::*;
/// # use slicesort_rules::Rules;
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (context, budget) = (TaskContext::default(), Budget::new(64 << 20, 2));
/// # let scratch = Scratch::try_new(budget, context.memory_pool(), std::env::temp_dir())?;
/// # let context = Arc::new(context.with_session_config(SessionConfig::new().with_extension(scratch)));
/// let document = Document::new("a.xml", "<r><b><y/><x/></b><a><z/></a></r>".as_bytes());
/// let options = ShredOptions::new(Rules::parse(["name()"])?).with_collapse_bytes(0);
/// let slices = Slices::collect(Arc::new(ShredExec::new(document, options)), &context).await?;
/// let root = slices.into_iter().next().unwrap();
///
/// let mapping = document_mapping(&context)?;
/// let join = RankJoinExec::try_new(root.rows.scan(), mapping.scan(), &["payload"])?;
/// let rows = collect(Arc::new(join), context).await?;
/// assert_eq!(rows[0].schema().field(0).name(), "order");
/// assert_eq!(rows[0]["payload"].as_binary::<i32>().value(0), b"<r>");
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct RankJoinExec {
    slice: Arc<dyn ExecutionPlan>,
    mapping: Arc<dyn ExecutionPlan>,
    kept_columns: Vec<usize>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl RankJoinExec {
    /// A join whose output is `order`, and then the named columns of `slice`.
    ///
    /// # Errors
    ///
    /// If `slice` lacks one of `columns` or of a slice's own, or `mapping` is no mapping table.
    pub fn try_new(
        slice: Arc<dyn ExecutionPlan>,
        mapping: Arc<dyn ExecutionPlan>,
        columns: &[&str],
    ) -> Result<Self> {
        let schema = slice.schema();
        require(&schema, &[PARID, ID, ANCHOR, KEY])?;
        require(&mapping.schema(), &MAPPING_COLUMNS)?;
        let kept_columns =
            columns.iter().map(|name| schema.index_of(name)).collect::<Result<Vec<_>, _>>()?;
        let output = Schema::try_merge([
            Arc::unwrap_or_clone(schema_of(&[ORDER])),
            schema.project(&kept_columns)?,
        ])?;
        let output = Arc::new(output);
        let orderings = plan::orderings_in(&output, &*slice);
        let properties = plan::ordered_properties(output, EmissionType::Incremental, orderings);
        Ok(Self {
            slice,
            mapping,
            kept_columns,
            properties,
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }
}

impl DisplayAs for RankJoinExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "RankJoinExec: on=[parid = id]")
    }
}

impl ExecutionPlan for RankJoinExec {
    common_plan_methods!();

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.slice, &self.mapping]
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        let by = |input: &Plan, column| plan::ascending(&input.schema(), column).map(Into::into);
        vec![by(&self.slice, PARID), by(&self.mapping, ID)]
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [slice, mapping] = plan::inputs_of(self.name(), children)?;
        let schema = self.schema();
        let columns: Vec<_> =
            schema.fields()[1..].iter().map(|field| field.name().as_str()).collect();
        Ok(Arc::new(Self::try_new(slice, mapping, &columns)?))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let mut slice = plan::execute_in_order(&self.slice, &context)?;
        let mut mapping = MappingCursor::new(plan::execute_in_order(&self.mapping, &context)?);
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let (time, schema, kept_columns) =
            (baseline.elapsed_compute().clone(), self.schema(), self.kept_columns.clone());
        Ok(plan::stream(self.schema(), baseline, |mut output| async move {
            let (budget, mut joining) = (scratch.budget(), FuturesOrdered::new());
            // The batches under way are counted nowhere, so they get a small share of the memory.
            let max_joining = budget.tasks(32 * budget.block_bytes()).min(budget.threads());
            while let Some(batch) = slice.try_next().await? {
                let is_long = batch_bytes(&batch) > 2 * budget.block_bytes();
                if batch.num_rows() > 0 {
                    let families = mapping.runs_of(batch.numbers(PARID)).await?;
                    let (schema, kept) = (Arc::clone(&schema), batch.project(&kept_columns)?);
                    joining.push_back(scratch.run(&time, move || {
                        let order = order_in_level(&batch, &families);
                        Ok(RecordBatch::try_new(schema, [&[order], kept.columns()].concat())?)
                    }));
                }
                while (is_long || joining.len() >= max_joining)
                    && let Some(joined) = joining.try_next().await?
                {
                    output.emit(joined).await;
                }
            }
            while let Some(joined) = joining.try_next().await? {
                output.emit(joined).await;
            }
            Ok(())
        }))
    }
}

/// Reads a mapping table in step with the ascending `parid`s of a slice.
struct MappingCursor {
    batches: SendableRecordBatchStream,
    /// What is left of the current batch.
    batch: RecordBatch,
}

impl MappingCursor {
    fn new(batches: SendableRecordBatchStream) -> Self {
        Self { batch: RecordBatch::new_empty(batches.schema()), batches }
    }

    async fn runs_of(&mut self, mut parids: &[u64]) -> Result<Vec<RankedSiblings>> {
        let mut runs = Vec::new();
        while let Some(&parid) = parids.first() {
            let missing = |parid| {
                exec_datafusion_err!(
                    "the mapping table has no id {parid}, or the inputs are out of order"
                )
            };
            if self.batch.numbers(ID).last().is_none_or(|&last| last < parid) {
                self.batch = self.batches.try_next().await?.ok_or_else(|| missing(parid))?;
                continue;
            }
            let (ids, ranks, keeps_order) =
                (self.batch.numbers(ID), self.batch.numbers(RANK), self.batch.flags(KEEPS_ORDER));
            let mut row = ids.partition_point(|&id| id < parid);
            for run in parids.chunk_by(|a, b| a == b) {
                row += ids[row..].iter().take_while(|&&id| id < run[0]).count();
                match ids.get(row) {
                    None => break,
                    Some(&id) if id != run[0] => return Err(missing(run[0])),
                    Some(_) => runs.push(RankedSiblings {
                        rows: run.len(),
                        rank: ranks[row],
                        keeps_order: keeps_order.value(row),
                    }),
                }
                parids = &parids[run.len()..];
            }
        }
        Ok(runs)
    }
}
