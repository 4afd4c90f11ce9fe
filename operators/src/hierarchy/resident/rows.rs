//! The encoded rows. Each has a **handle**, whose high bits are its block's number and whose low
//! bits are its index in the block.

use std::ops::Range;

use arrow::array::{Array, BinaryArray, RecordBatch};
use rayon::prelude::*;
use slicesort_engine::columns::{Columns, ORDER, PAYLOAD};

use crate::hierarchy::ids::split_id;

/// The blocks of encoded rows, read by handle.
pub(super) struct EncodedRows {
    blocks: Vec<EncodedBlock>,
    /// How many low bits of a handle are the row's index in its block.
    row_bits: u32,
}

struct EncodedBlock {
    order: BinaryArray,
    payload: BinaryArray,
}

/// Where a row's columns are among the payload bytes of its block.
#[derive(Clone, Copy, Default)]
pub(super) struct ColumnSpan {
    start: u32,
    end: u32,
}
impl EncodedRows {
    /// The rows of `batches`, or `None` if there are none or too many for 32-bit handles.
    pub fn new(batches: &[RecordBatch]) -> Option<Self> {
        let longest = batches.iter().map(RecordBatch::num_rows).max()?;
        let row_bits = longest.next_power_of_two().ilog2();
        u32::try_from((batches.len() as u64) << row_bits).ok()?;
        let columns = |batch: &RecordBatch| EncodedBlock {
            order: batch.bytes(ORDER).clone(),
            payload: batch.bytes(PAYLOAD).clone(),
        };
        Some(Self { blocks: batches.iter().map(columns).collect(), row_bits })
    }

    #[inline]
    fn locate(&self, handle: u32) -> (&EncodedBlock, usize) {
        let row = handle & ((1 << self.row_bits) - 1);
        (&self.blocks[(handle >> self.row_bits) as usize], row as usize)
    }

    /// The encoded id of the row's parent.
    #[inline]
    pub fn parent(&self, handle: u32) -> &[u8] {
        let (block, row) = self.locate(handle);
        split_id(block.order.value(row)).0
    }

    /// The bytes that order the row among its siblings: its sibling terms and its id.
    #[inline]
    pub fn sibling_key(&self, handle: u32) -> &[u8] {
        let (block, row) = self.locate(handle);
        split_id(block.order.value(row)).1
    }
    /// The handles of the rows, as a range for each block.
    pub fn blocks(&self) -> impl Iterator<Item = Range<u32>> {
        self.blocks.iter().zip(0u32..).map(|(EncodedBlock { order, .. }, block)| {
            let first = block << self.row_bits;
            first..first + order.len() as u32
        })
    }

    /// Where the row's columns are in its block's payloads.
    #[inline]
    pub fn span(&self, handle: u32) -> ColumnSpan {
        let (EncodedBlock { payload, .. }, row) = self.locate(handle);
        let end = payload.value_offsets()[row + 1] as u32;
        let columns = split_id(payload.value(row)).1;
        ColumnSpan { start: end - columns.len() as u32, end }
    }

    /// The bytes of the row's columns, given its [`span`](Self::span). This reads no offset of the
    /// row, so it misses no cache.
    #[inline]
    pub fn columns(&self, handle: u32, ColumnSpan { start, end }: ColumnSpan) -> &[u8] {
        &self.locate(handle).0.payload.value_data()[start as usize..end as usize]
    }

    pub fn len(&self) -> usize {
        self.blocks.iter().map(|block| block.order.len()).sum()
    }

    /// The row's own encoded id.
    #[inline]
    pub fn id(&self, handle: u32) -> &[u8] {
        let (EncodedBlock { payload, .. }, row) = self.locate(handle);
        split_id(payload.value(row)).0
    }

    /// A vector with a value for each row. `fill` is called with the handles and the values of each
    /// block, on all threads.
    pub fn fill<T: Send + Clone + Default>(
        &self,
        fill: impl Fn(Range<u32>, &mut [T]) + Sync,
    ) -> Vec<T> {
        let mut all = vec![T::default(); self.len()];
        let mut rest = &mut all[..];
        let pieces = self.blocks().map(|handles| {
            let values = rest.split_off_mut(..handles.len()).expect("the rows were counted");
            (handles, values)
        });
        pieces
            .collect::<Vec<_>>()
            .into_par_iter()
            .for_each(|(handles, values)| fill(handles, values));
        all
    }
}
