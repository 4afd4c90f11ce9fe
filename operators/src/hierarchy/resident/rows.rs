//! Rows that stay in memory as Arrow's columns, to be copied out in any order.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BinaryArray, RecordBatch};
use arrow::compute::{concat, concat_batches};
use datafusion_common::Result;
use slicesort_engine::columns::batch_of;
use slicesort_engine::sort::{RowAddress, gather_column};
use slicesort_engine::spill::{Budget, Reservation, Scratch, batch_bytes};
use slicesort_engine::{compact_views, row_bytes, split_batch};

use super::keys::Handles;
use crate::hierarchy::encode::RowCodec;

/// Some rows of the input, which share their memory with no others.
pub(super) struct Chunk {
    plain: RecordBatch,
    /// About what each row takes in a batch.
    row_bytes: Vec<u32>,
    /// `None` if there was no room for the chunk, or one of its rows is longer than a batch may be.
    memory: Option<Reservation>,
}

/// The `order` and the id of each row of a [`Chunk`].
pub(super) struct ChunkKeys {
    pub orders: BinaryArray,
    pub ids: BinaryArray,
}

impl Chunk {
    /// Copies `pieces` of the input, of which there is at least one, and encodes their keys.
    pub fn new(
        pieces: Vec<RecordBatch>,
        codec: &RowCodec,
        scratch: &Arc<Scratch>,
    ) -> Result<(Self, ChunkKeys)> {
        let (budget, mut blocks, mut plain) = (scratch.budget(), Vec::new(), Vec::new());
        for piece in pieces {
            blocks.extend(codec.encode(&piece, false, budget)?);
            plain.push(codec.plain.of(&piece)?);
        }
        let joined = |column| -> Result<BinaryArray> {
            let parts: Vec<_> = blocks.iter().map(|block| block.column(column).as_ref()).collect();
            Ok(concat(&parts)?.as_binary().clone())
        };
        let keys = ChunkKeys { orders: joined(0)?, ids: joined(1)? };
        let (schema, columns, rows) = concat_batches(plain[0].schema_ref(), &plain)?.into_parts();
        let columns = columns.into_iter().map(compact_views).collect::<Result<_>>()?;
        let plain = batch_of(&schema, columns, rows)?;

        let row_bytes = row_bytes(plain.columns(), plain.num_rows());
        let memory = Some(scratch.reservation("the rows of a hierarchy")).filter(|memory| {
            row_bytes.iter().all(|&bytes| bytes <= 4 * budget.block_bytes())
                && memory.resize_within_room(batch_bytes(&plain) + rows * size_of::<u32>())
        });
        let row_bytes = row_bytes.into_iter().map(|bytes| bytes as u32).collect();
        Ok((Self { plain, row_bytes, memory }, keys))
    }

    /// Whether the chunk may stay in memory.
    pub fn fits(&self) -> bool {
        self.memory.is_some()
    }

    /// The rows as they came, in batches of about a block.
    pub fn into_batches(
        self,
        codec: Arc<RowCodec>,
        budget: Budget,
    ) -> impl Iterator<Item = Result<RecordBatch>> {
        let Self { plain, memory, .. } = self;
        split_batch(plain, budget.block_bytes()).map(move |piece| {
            let _held = &memory;
            codec.plain.restore(piece.columns(), piece.num_rows())
        })
    }
}

/// All rows of a hierarchy, read by handle.
pub(crate) struct ResidentRows {
    pub(super) chunks: Vec<Chunk>,
    pub(super) handles: Handles,
}

impl ResidentRows {
    /// About what the row with `handle` takes in a batch.
    #[inline]
    pub(super) fn row_bytes(&self, handle: u32) -> usize {
        let (chunk, row) = self.handles.locate(handle);
        self.chunks[chunk].row_bytes[row] as usize
    }

    /// Copies the plain columns of the rows with `handles`.
    pub fn gather(&self, handles: &[u32]) -> Result<Vec<ArrayRef>> {
        let address = |(batch, row)| RowAddress { batch: batch as u32, row: row as u32, bytes: 0 };
        let addresses =
            Vec::from_iter(handles.iter().map(|&handle| address(self.handles.locate(handle))));
        let gather = |column| {
            let arrays = self.chunks.iter().map(|chunk| chunk.plain.column(column).as_ref());
            gather_column(&Vec::from_iter(arrays), &addresses)
        };
        (0..self.chunks[0].plain.num_columns()).map(gather).collect()
    }
}
