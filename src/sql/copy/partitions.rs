//! `PARTITIONED BY` with nulls, which DataFusion would write as `0`, `false` or the empty string.
//!
//! The rows are divided by which of their partition columns are null. Each kind gets a writer of its
//! own, whose store gives those columns' folders the name that Hive has for null.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, RecordBatch, UInt32Array, new_null_array};
use arrow::compute::take_record_batch;
use datafusion::common::exec_err;
use datafusion::common::runtime::JoinSet;
use datafusion::datasource::sink::DataSinkExec;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::channel::mpsc;
use futures::{SinkExt, StreamExt, TryStreamExt};

use super::staging::Staging;

/// Which partition columns are null, by their numbers in `PARTITIONED BY`.
type Nulls = Vec<usize>;

/// Has `writer` write `rows`, and counts them.
pub(super) async fn write(
    writer: &Arc<DataSinkExec>,
    mut rows: SendableRecordBatchStream,
    partition_by: &[String],
    staging: &Staging,
    context: &TaskContext,
) -> Result<u64> {
    let schema = rows.schema();
    let columns = partition_by.iter().map(|name| schema.index_of(name));
    let columns = columns.collect::<Result<Vec<_>, _>>()?;
    let (mut senders, mut writers, mut count) = (HashMap::new(), JoinSet::new(), 0);
    while let Some(batch) = rows.try_next().await? {
        count += batch.num_rows() as u64;
        for (nulls, batch) in divided(batch, &columns)? {
            let sender = senders.entry(nulls).or_insert_with_key(|nulls: &Nulls| {
                let (sender, batches) = mpsc::channel(0);
                let rows = RecordBatchStreamAdapter::new(Arc::clone(&schema), batches.map(Ok));
                let (writer, context) = (Arc::clone(writer), staging.context(context, nulls));
                writers
                    .spawn(async move { writer.sink().write_all(Box::pin(rows), &context).await });
                sender
            });
            if sender.send(batch).await.is_err() {
                drop(senders);
                return finish(writers).await.and(exec_err!("a writer has stopped early"));
            }
        }
    }
    drop(senders);
    finish(writers).await.map(|()| count)
}

async fn finish(mut writers: JoinSet<Result<u64>>) -> Result<()> {
    while let Some(outcome) = writers.join_next().await {
        outcome.map_err(|error| DataFusionError::ExecutionJoin(error.into()))??;
    }
    Ok(())
}

fn divided(batch: RecordBatch, columns: &[usize]) -> Result<Vec<(Nulls, RecordBatch)>> {
    let masks: Vec<_> = columns.iter().map(|&at| batch.column(at).logical_nulls()).collect();
    if masks.iter().flatten().all(|mask| mask.null_count() == 0) {
        return Ok(vec![(Nulls::new(), batch)]);
    }
    let mut kinds = HashMap::<Nulls, Vec<u32>>::new();
    for row in 0..batch.num_rows() {
        let is_null = |&at: &usize| masks[at].as_ref().is_some_and(|mask| mask.is_null(row));
        kinds.entry((0..columns.len()).filter(is_null).collect()).or_default().push(row as u32);
    }
    let part = |(nulls, rows): (Nulls, Vec<u32>)| {
        let (schema, mut arrays, count) =
            take_record_batch(&batch, &UInt32Array::from(rows))?.into_parts();
        // Any value may lie beneath a null, and the writer would make a file for each.
        for column in nulls.iter().map(|&at| columns[at]) {
            arrays[column] = new_null_array(arrays[column].data_type(), count);
        }
        Ok((nulls, RecordBatch::try_new(schema, arrays)?))
    };
    kinds.into_iter().map(part).collect()
}
