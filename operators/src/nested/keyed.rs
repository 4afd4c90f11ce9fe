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
    let mut keyed = KeyedRows::new(&Scratch::of(context)?);
    let mut batches = nest
        .build(context, move |layout, batch, rows| Ok((keys_of(layout, &batch, &rows)?, rows)))?;
    while let Some((keys, rows)) = batches.try_next().await? {
        keyed.push(keys.iter().map(Vec::as_slice), &[], rows.bytes(PAYLOAD).iter().flatten())?;
    }
    keyed.sorted()
}

/// Rows that wait to be sorted by their keys.
pub(crate) struct KeyedRows {
    table: TableBuilder,
    count: u64,
    scratch: Arc<Scratch>,
}

impl KeyedRows {
    pub fn new(scratch: &Arc<Scratch>) -> Self {
        let table = TableBuilder::standalone("keyed rows".to_owned(), schema_of(&[ORDER, PAYLOAD]));
        Self { table, count: 0, scratch: Arc::clone(scratch) }
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Adds a batch of `rows`, each with its one of the `keys`, and then `key_end`.
    pub fn push<'a>(
        &mut self,
        keys: impl Iterator<Item = &'a [u8]>,
        key_end: &[u8],
        rows: impl Iterator<Item = &'a [u8]>,
    ) -> Result<()> {
        let mut keyed = RowBuffer::default();
        for (key, row) in keys.zip(rows) {
            for part in [key, key_end, &[0], &self.count.to_be_bytes()] {
                keyed.order.values.extend_from_slice(part);
            }
            keyed.payload.values.extend_from_slice(row);
            keyed.end_row();
            self.count += 1;
        }
        keyed.finish().map_or(Ok(()), |batch| self.table.push(batch, &self.scratch))
    }

    /// A plan for the rows in order, with the columns `order` and `payload`. Equal keys keep theirs.
    pub fn sorted(self) -> Result<Plan> {
        let table = self.table.finish()?;
        let (bytes, sort) = (table.bytes(), SliceSortExec::try_new(table.scan())?);
        Ok(Arc::new(sort.with_expected_bytes(bytes).with_share(0.5).with_order_column()))
    }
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
