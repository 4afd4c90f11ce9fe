//! One level of a document, as a slice folder would have it.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use datafusion_execution::{TaskContext, async_try_stream};
use datafusion_physical_plan::execute_stream;
use datafusion_physical_plan::metrics::Time;
use futures::{Stream, TryStreamExt};
use slicesort_engine::columns::{Columns, ID, KEY, LEVEL, PARID, batch_of};
use slicesort_engine::spill::Scratch;
use slicesort_rules::Rules;

use crate::folder::{stored_column, stored_schema};
use crate::{Document, ShredExec, ShredOptions};

/// The columns of [`slice()`]: `parid`, `key`, `id` and `payload`.
pub fn slice_schema() -> SchemaRef {
    Arc::new(stored_schema().project(&[0, 1, 2, 3]).expect("a folder has these columns"))
}

/// The rows of one `level`, with the given `columns` of [`slice_schema`]. Ids go on from one
/// document to the next.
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
        let mut rows = RowCounts::default();
        for document in documents {
            let shred = Arc::new(ShredExec::new(document, options.clone().for_folder(false)));
            let (mut batches, earlier) = (execute_stream(shred, Arc::clone(&context))?, rows);
            while let Some(batch) = batches.try_next().await? {
                match level.checked_sub(batch.numbers(LEVEL)[0]) {
                    Some(1) => rows.parents += batch.num_rows() as u64,
                    Some(0) => {
                        rows.own += batch.num_rows() as u64;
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

/// How many rows have been read, which is what the ids of the next document are shifted by.
#[derive(Clone, Copy, Default)]
struct RowCounts {
    /// The rows of the level above the wanted one.
    parents: u64,
    /// The rows of the wanted level.
    own: u64,
}

/// Gives shredded rows the stored types, and ids that follow those of the `earlier` documents.
fn to_stored(batch: &RecordBatch, schema: SchemaRef, earlier: RowCounts) -> Result<RecordBatch> {
    let shifted = |name, by: u64| {
        let ids = batch.numbers(name).iter().map(|id| (id + by) as i64);
        Ok(Arc::new(Int64Array::from_iter_values(ids)) as ArrayRef)
    };
    let columns = schema.fields().iter().map(|field| match field.name().as_str() {
        PARID => shifted(PARID, earlier.parents),
        ID => shifted(ID, earlier.own),
        _ => stored_column(batch, field),
    });
    batch_of(&schema, columns.collect::<Result<_, _>>()?, batch.num_rows())
}
