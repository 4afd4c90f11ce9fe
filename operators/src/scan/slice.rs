//! One level of a document, as a slice folder would have it.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use datafusion_execution::{TaskContext, async_try_stream};
use datafusion_physical_plan::execute_stream;
use datafusion_physical_plan::metrics::Time;
use futures::{Stream, TryStreamExt};
use slicesort_engine::columns::{Columns, ID, KEY, LEVEL, PARID};
use slicesort_engine::spill::Scratch;
use slicesort_rules::Rules;

use crate::folder::{stored_column, stored_schema};
use crate::{Document, ShredExec, ShredOptions};

/// `parid`, `key`, `id` and `payload`.
pub fn slice_schema() -> SchemaRef {
    Arc::new(stored_schema().project(&[0, 1, 2, 3]).expect("a folder has these columns"))
}

/// The `columns` of [`slice_schema`] for one `level`. Ids go on from one document to the next.
pub fn slice(
    documents: Vec<Document>,
    mut options: ShredOptions,
    level: u64,
    columns: SchemaRef,
    context: Arc<TaskContext>,
) -> impl Stream<Item = Result<RecordBatch>> + Send {
    if columns.column_with_name(KEY).is_none() {
        options = options.with_rules(Rules::none());
    }
    async_try_stream(move |mut output| async move {
        let scratch = Scratch::of(&context)?;
        // The rows so far, of the level above and of this one.
        let mut rows = [0, 0];
        for document in documents {
            let shred = Arc::new(ShredExec::new(document, options.clone().for_folder(false)));
            let (mut batches, earlier) = (execute_stream(shred, Arc::clone(&context))?, rows);
            while let Some(batch) = batches.try_next().await? {
                match level.checked_sub(batch.numbers(LEVEL)[0]) {
                    Some(1) => rows[0] += batch.num_rows() as u64,
                    Some(0) => {
                        rows[1] += batch.num_rows() as u64;
                        let columns = Arc::clone(&columns);
                        let convert = move || to_stored(&batch, columns, earlier);
                        output.emit(scratch.run(&Time::new(), convert).await?).await;
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    })
}

fn to_stored(batch: &RecordBatch, schema: SchemaRef, earlier: [u64; 2]) -> Result<RecordBatch> {
    let shifted = |name, by: u64| {
        let ids = batch.numbers(name).iter().map(|id| (id + by) as i64);
        Ok(Arc::new(Int64Array::from_iter_values(ids)) as ArrayRef)
    };
    let columns = schema.fields().iter().map(|field| match field.name().as_str() {
        PARID => shifted(PARID, earlier[0]),
        ID => shifted(ID, earlier[1]),
        _ => stored_column(batch, field),
    });
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(&schema),
        columns.collect::<Result<_, _>>()?,
        &options,
    )?)
}
