//! Gathering rows into groups of a bounded size, which are encoded together.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use datafusion_execution::async_try_stream;
use datafusion_physical_plan::metrics::Time;
use futures::stream::BoxStream;
use futures::{Stream, TryStreamExt};
use slicesort_engine::plan;
use slicesort_engine::spill::{Reservation, Scratch, batch_bytes};

use crate::nested::sparse::SparseBatch;

/// What a row takes while its sparse columns are encoded, even if it has no value.
const SPARSE_ROW_BYTES: usize = 16;

/// Some rows of a table. Those of one table all come in the same form.
pub(crate) enum Rows {
    Dense(RecordBatch),
    Sparse(SparseBatch),
}

/// Rows that are encoded together.
#[derive(Default)]
pub(crate) struct RowGroup {
    dense: Vec<RecordBatch>,
    pub(super) sparse: SparseBatch,
    bytes: usize,
}

/// What a group holds until it has been written.
pub(super) struct GroupRoom {
    _memory: Reservation,
    _turn: plan::Permit,
}

impl Rows {
    fn bytes(&self) -> usize {
        match self {
            Self::Dense(batch) => batch_bytes(batch),
            Self::Sparse(batch) => batch.columns.memory_bytes() + batch.rows * SPARSE_ROW_BYTES,
        }
    }
}

impl RowGroup {
    pub fn push(&mut self, rows: Rows) {
        match rows {
            Rows::Dense(batch) => {
                self.bytes += batch_bytes(&batch);
                self.dense.push(batch);
            }
            Rows::Sparse(batch) => {
                self.sparse.append(batch);
                self.bytes =
                    self.sparse.columns.memory_bytes() + self.sparse.rows * SPARSE_ROW_BYTES;
            }
        }
    }

    pub fn rows(&self) -> usize {
        self.sparse.rows + self.dense.iter().map(RecordBatch::num_rows).sum::<usize>()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The memory that the group takes together with its encoding. Sparse columns have room to grow.
    pub fn memory_bytes(&self) -> usize {
        if self.dense.is_empty() { 2 * self.bytes } else { self.bytes + self.bytes / 2 }
    }

    pub(super) async fn into_batches(
        self,
        schema: &SchemaRef,
        scratch: &Scratch,
    ) -> Result<Vec<RecordBatch>> {
        if self.sparse.rows == 0 {
            return Ok(self.dense);
        }
        let schema = Arc::clone(schema);
        scratch.run(&Time::new(), move || Ok(vec![self.sparse.into_dense(&schema)?])).await
    }
}

/// Gathers `batches` into groups of up to `max_bytes`. Each comes with one of two turns, so a third
/// group is not begun until one has been written.
pub(super) fn gather(
    mut batches: BoxStream<'static, Result<Rows>>,
    max_bytes: usize,
    scratch: Arc<Scratch>,
) -> impl Stream<Item = Result<(RowGroup, GroupRoom)>> + Send {
    async_try_stream(move |mut output| async move {
        let turns = plan::Permits::new(2);
        let long_bytes = max_bytes.max(8 * scratch.budget().block_bytes());
        let mut next = batches.try_next().await?;
        while let Some(first) = next.take() {
            // A group of one long row is alone in memory.
            let turn = turns.take(if first.bytes() > long_bytes { 2 } else { 1 }).await;
            let (memory, mut group) = (scratch.reservation("a row group"), RowGroup::default());
            group.push(first);
            loop {
                memory.resize(group.memory_bytes()).await?;
                next = if group.bytes < max_bytes { batches.try_next().await? } else { None };
                let Some(batch) = next.take_if(|batch| group.bytes + batch.bytes() <= max_bytes)
                else {
                    break;
                };
                group.push(batch);
            }
            let is_full = group.bytes >= max_bytes;
            output.emit((group, GroupRoom { _memory: memory, _turn: turn })).await;
            if is_full {
                drop(turns.take(1).await);
                next = batches.try_next().await?;
            }
        }
        Ok(())
    })
}
