//! The depth of each row that a `COPY` nests.
//!
//! The rows come with their ranks and sizes, and not their levels, so that a row whose parent has been
//! filtered out goes under its nearest ancestor that has not.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt64Array};
use arrow::datatypes::{DataType, Field, Fields, Int64Type, Schema, SchemaRef, UInt64Type};
use datafusion::common::exec_err;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use futures::StreamExt;
use futures::stream::BoxStream;
use slicesort_engine::spill::{PagedArray, Scratch};

/// The option of a `COPY` that names the list of a row's children, as DataFusion spells it.
pub(crate) const NEST_OPTION: &str = "format.nest";
/// The hidden last columns of the rows: the rank and the size.
pub(crate) const PLACE_COLUMNS: [&str; 2] = ["__nest_rank", "__nest_size"];

/// `schema` without the [`PLACE_COLUMNS`].
pub(crate) fn own_columns(schema: &Schema) -> Schema {
    Schema::new(&schema.fields()[..schema.fields().len().saturating_sub(PLACE_COLUMNS.len())])
}

/// `schema` with a depth in place of the [`PLACE_COLUMNS`].
pub(crate) fn depth_schema(schema: &Schema) -> SchemaRef {
    let depth = Arc::new(Field::new("__nest_depth", DataType::UInt64, false));
    Arc::new(Schema::new(
        own_columns(schema).fields().iter().cloned().chain([depth]).collect::<Fields>(),
    ))
}

/// `batches` with each row's depth in place of the [`PLACE_COLUMNS`].
pub(crate) fn with_depths(
    batches: SendableRecordBatchStream,
    context: &Arc<TaskContext>,
) -> Result<BoxStream<'static, Result<RecordBatch>>> {
    let (scratch, schema) = (Scratch::of(context)?, depth_schema(&batches.schema()));
    let own = schema.fields().len() - 1;
    // For each open row, the rank after its subtree.
    let (mut ends, mut depth, mut last) =
        (PagedArray::new(&scratch, scratch.budget().block_bytes()), 0, 0);
    let convert = move |batch: Result<RecordBatch>| {
        let (batch, mut depths) = (batch?, Vec::new());
        let [ranks, sizes] =
            [0, 1].map(|index| batch.column(own + index).as_primitive::<Int64Type>().values());
        for (&rank, &size) in ranks.iter().zip(sizes) {
            if rank <= std::mem::replace(&mut last, rank) {
                return exec_err!(
                    "nest needs the rows in the order of their hierarchy; add ORDER BY tree_rank"
                );
            }
            while depth > 0 && ends.get(depth - 1)? <= [rank as u64] {
                depth -= 1;
            }
            ends.set(depth, [(rank + size) as u64])?;
            depths.push(depth);
            depth += 1;
        }
        let columns = batch.columns()[..own]
            .iter()
            .cloned()
            .chain([Arc::new(UInt64Array::from(depths)) as ArrayRef]);
        Ok(RecordBatch::try_new(Arc::clone(&schema), columns.collect())?)
    };
    Ok(batches.map(convert).boxed())
}

/// The own columns and the depths of a batch of [`with_depths`].
pub(crate) fn split_depths(batch: &RecordBatch) -> Result<(RecordBatch, &[u64])> {
    let own = batch.num_columns() - 1;
    Ok((
        batch.project(&(0..own).collect::<Vec<_>>())?,
        batch.column(own).as_primitive::<UInt64Type>().values(),
    ))
}
