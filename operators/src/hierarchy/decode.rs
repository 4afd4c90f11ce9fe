//! Restoring the columns of placed rows, on any thread.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch, UInt64Array};
use arrow::compute::filter_record_batch;
use arrow::datatypes::UInt32Type;
use datafusion_common::Result;
use datafusion_physical_expr::PhysicalExpr;

use super::TreeColumn;
use super::encode::RowCodec;
use super::ids::split_id;
use super::placed::{FIRST_OWN, LEVEL, MARKS, marks, numbers_at, unnamed_batch};
use super::resident::ResidentRows;

/// What stands for each placed row until it is decoded.
pub(super) enum RowForm {
    /// Its columns in Arrow's row format.
    Columns,
    /// Its whole payload, which starts with its id.
    Payload,
    /// Its handle among rows that stay in memory.
    Handle(Arc<ResidentRows>),
}

/// Gives a batch of placed rows their columns. After those come the ids, if the root's is asked
/// for, and the argument of each aggregate.
pub(super) fn decode(
    mut placed: RecordBatch,
    form: &RowForm,
    codec: &RowCodec,
) -> Result<RecordBatch> {
    let hierarchy = &codec.hierarchy;
    if let Some(max_level) = hierarchy.rules.max_level {
        let is_kept: BooleanArray =
            numbers_at(&placed, LEVEL).iter().map(|level| *level <= max_level).collect();
        placed = filter_record_batch(&placed, &is_kept)?;
    }
    let (rows, own) = (placed.num_rows(), placed.column(FIRST_OWN));
    let bytes = || own.as_binary::<i32>().iter().flatten();
    let plain = match form {
        RowForm::Columns => codec.decode(bytes()),
        RowForm::Payload => codec.decode(bytes().map(|payload| split_id(payload).1)),
        RowForm::Handle(resident) => resident.gather(own.as_primitive::<UInt32Type>().values()),
    };
    let input = codec.plain.restore(&plain?, rows)?;
    let mut columns = placed.columns()[..FIRST_OWN].to_vec();
    if hierarchy.is_forest() && hierarchy.has_column(TreeColumn::IsOrphan) {
        columns[MARKS] = mark_orphans(&placed, &codec.names_other_row(&input)?);
    }
    let ids = hierarchy.has_column(TreeColumn::Root).then_some(&hierarchy.id);
    let evaluate = |expr: &Arc<dyn PhysicalExpr>| expr.evaluate(&input)?.into_array(rows);
    columns.extend_from_slice(input.columns());
    for expr in
        ids.into_iter().chain(hierarchy.aggregates.iter().map(|aggregate| &aggregate.argument))
    {
        columns.push(evaluate(expr)?);
    }
    unnamed_batch(columns)
}

/// In a forest, a root that `names_parent` is an orphan, unless a cycle was cut above it.
fn mark_orphans(placed: &RecordBatch, names_parent: &[bool]) -> ArrayRef {
    let rows = numbers_at(placed, LEVEL).iter().zip(numbers_at(placed, MARKS)).zip(names_parent);
    let marked = rows.map(|((&level, &own), &names_parent)| {
        if level == 0 && names_parent && own & marks::CYCLE == 0 {
            own | marks::ORPHAN
        } else {
            own
        }
    });
    Arc::new(UInt64Array::from_iter_values(marked))
}
