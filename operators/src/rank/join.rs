//! The rank join operator.

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, RecordBatch};
use arrow::datatypes::{Schema, SchemaRef};
use datafusion_common::{Result, exec_datafusion_err, plan_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use slicesort_common::packing::push_ordered;
use slicesort_engine::columns::{
    ANCHOR, BinaryColumn, Columns, ID, KEEPS_ORDER, KEY, ORDER, PARID, RANK, require, schema_of,
};
use slicesort_engine::plan::{self, common_plan_methods};
use slicesort_engine::spill::Scratch;

use super::MAPPING_COLUMNS;

/// Joins a slice with the mapping table above it, to give each row its `order`.
///
/// That column compares as (parent's rank, `anchor`, `key`, `id`), or as (parent's rank, `id`)
/// under a parent that keeps its order. No two rows have the same.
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
        let properties = plan::properties(Arc::new(output), EmissionType::Incremental);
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

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [slice, mapping] =
            children.try_into().map_err(|_| plan_datafusion_err!("RankJoinExec has two inputs"))?;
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
        let mut slice = self.slice.execute(partition, Arc::clone(&context))?;
        let mut mapping = MappingCursor::new(self.mapping.execute(partition, context)?);
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let (time, schema, kept_columns) =
            (baseline.elapsed_compute().clone(), self.schema(), self.kept_columns.clone());
        Ok(plan::stream(self.schema(), baseline, |mut output| async move {
            while let Some(batch) = slice.try_next().await? {
                if batch.num_rows() > 0 {
                    let families = mapping.families_of(batch.numbers(PARID)).await?;
                    let (schema, kept) = (Arc::clone(&schema), batch.project(&kept_columns)?);
                    output
                        .emit(
                            scratch
                                .run(&time, move || join(&batch, &families, &kept, schema))
                                .await?,
                        )
                        .await;
                }
            }
            Ok(())
        }))
    }
}

/// Adjacent rows that have one parent.
struct Family {
    rows: usize,
    rank: u64,
    keeps_order: bool,
}

struct MappingCursor {
    batches: SendableRecordBatchStream,
    /// What is left of the current batch.
    batch: RecordBatch,
}

impl MappingCursor {
    fn new(batches: SendableRecordBatchStream) -> Self {
        Self { batch: RecordBatch::new_empty(batches.schema()), batches }
    }

    async fn families_of(&mut self, mut parids: &[u64]) -> Result<Vec<Family>> {
        let mut families = Vec::new();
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
            for family in parids.chunk_by(|a, b| a == b) {
                row += ids[row..].iter().take_while(|&&id| id < family[0]).count();
                match ids.get(row) {
                    None => break,
                    Some(&id) if id != family[0] => return Err(missing(family[0])),
                    Some(_) => families.push(Family {
                        rows: family.len(),
                        rank: ranks[row],
                        keeps_order: keeps_order.value(row),
                    }),
                }
                parids = &parids[family.len()..];
            }
        }
        Ok(families)
    }
}

fn join(
    batch: &RecordBatch,
    families: &[Family],
    kept: &RecordBatch,
    schema: SchemaRef,
) -> Result<RecordBatch> {
    /// Three numbers of the usual size, with their lengths.
    const NUMBER_BYTES: usize = 12;
    let (ids, anchors, keys) = (batch.numbers(ID), batch.numbers(ANCHOR), batch.bytes(KEY));
    let mut order = BinaryColumn::with_capacity(
        keys.len(),
        keys.value_data().len() + NUMBER_BYTES * keys.len() + 8,
    );
    let family_of_each =
        families.iter().flat_map(|family| std::iter::repeat_n(family, family.rows));
    for (row, family) in family_of_each.enumerate() {
        push_ordered(family.rank, &mut order.values);
        if !family.keeps_order {
            push_ordered(anchors[row], &mut order.values);
            order.values.extend_from_slice(keys.value(row));
        }
        push_ordered(ids[row], &mut order.values);
        order.end_value();
    }
    Ok(RecordBatch::try_new(schema, [&[order.finish()], kept.columns()].concat())?)
}
