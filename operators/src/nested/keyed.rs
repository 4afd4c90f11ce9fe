//! Sorting rows of events by keys that are read from their columns.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use datafusion_execution::TaskContext;
use futures::TryStreamExt;
use slicesort_engine::columns::{Columns, ORDER, PAYLOAD, schema_of};
use slicesort_engine::plan::Plan;
use slicesort_engine::sort::rows::RowBuffer;
use slicesort_engine::spill::{Scratch, TableBuilder};

use super::NestExec;
use super::build::RowLayout;
use super::sparse::SparseBatch;
use crate::SliceSortExec;

/// What follows a key in a row's `order`: a zero, and the row's number.
const SUFFIX_BYTES: usize = 1 + size_of::<u64>();

/// A plan for the input rows of `nest`, with their trailers, in the order of the keys that `keys_of`
/// gives for each batch. Equal keys keep their order. The plan has the columns `order` and `payload`.
pub(super) async fn sort_by_keys(
    nest: &NestExec,
    context: &Arc<TaskContext>,
    keys_of: impl Fn(&RowLayout, &SparseBatch, &RecordBatch) -> Result<Vec<Vec<u8>>>
    + Send
    + Sync
    + 'static,
) -> Result<Plan> {
    let (scratch, schema) = (Scratch::of(context)?, schema_of(&[ORDER, PAYLOAD]));
    let mut batches = nest
        .build(context, move |layout, batch, rows| Ok((keys_of(layout, &batch, &rows)?, rows)))?;
    let (mut table, mut number) = (TableBuilder::standalone("keyed rows".to_owned(), schema), 0u64);
    while let Some((keys, rows)) = batches.try_next().await? {
        let mut keyed = RowBuffer::default();
        for (key, row) in keys.iter().zip(rows.bytes(PAYLOAD).iter().flatten()) {
            keyed.order.values.extend(key.iter().chain(&[0]).chain(&number.to_be_bytes()));
            keyed.payload.values.extend_from_slice(row);
            keyed.end_row();
            number += 1;
        }
        keyed.finish().map_or(Ok(()), |batch| table.push(batch, &scratch))?;
    }
    let table = table.finish()?;
    let bytes = table.bytes();
    Ok(Arc::new(
        SliceSortExec::try_new(table.scan())?
            .with_expected_bytes(bytes)
            .with_share(0.5)
            .with_order_column(),
    ))
}

/// The key within the `order` of a sorted row.
pub(super) fn key_of(order: &[u8]) -> &[u8] {
    &order[..order.len() - SUFFIX_BYTES]
}

/// Divides a `batch` of sorted rows where their key changes.
pub(super) fn split_by_key(batch: &RecordBatch) -> Vec<RecordBatch> {
    let keys: Vec<_> = batch.bytes(ORDER).iter().flatten().map(key_of).collect();
    let mut start = 0;
    let slice = |same: &[&[u8]]| {
        start += same.len();
        batch.slice(start - same.len(), same.len())
    };
    keys.chunk_by(|a, b| a == b).map(slice).collect()
}
