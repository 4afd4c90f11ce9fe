//! The encoded rows. Each has a **handle**: its block's number, and below that its place in the block.

use std::ops::Range;

use arrow::array::{Array, BinaryArray, RecordBatch};
use rayon::prelude::*;
use slicesort_engine::columns::{Columns, ORDER, PAYLOAD};

use crate::hierarchy::ids::split_id;

pub(super) struct EncodedRows {
    blocks: Vec<(BinaryArray, BinaryArray)>,
    place_bits: u32,
}

impl EncodedRows {
    pub fn new(batches: &[RecordBatch]) -> Option<Self> {
        let longest = batches.iter().map(RecordBatch::num_rows).max()?;
        let place_bits = longest.next_power_of_two().ilog2();
        u32::try_from((batches.len() as u64) << place_bits).ok()?;
        let columns =
            |batch: &RecordBatch| (batch.bytes(ORDER).clone(), batch.bytes(PAYLOAD).clone());
        Some(Self { blocks: batches.iter().map(columns).collect(), place_bits })
    }

    #[inline]
    fn locate(&self, handle: u32) -> (&(BinaryArray, BinaryArray), usize) {
        let place = handle & ((1 << self.place_bits) - 1);
        (&self.blocks[(handle >> self.place_bits) as usize], place as usize)
    }

    /// The row's parent, and its key among its siblings.
    #[inline]
    pub fn order(&self, handle: u32) -> (&[u8], &[u8]) {
        let ((order, _), place) = self.locate(handle);
        split_id(order.value(place))
    }

    /// The handles of each block.
    pub fn blocks(&self) -> impl Iterator<Item = Range<u32>> {
        self.blocks.iter().zip(0u32..).map(|((order, _), block)| {
            let first = block << self.place_bits;
            first..first + order.len() as u32
        })
    }

    /// Where the row's columns are in its block's payloads.
    #[inline]
    pub fn span(&self, handle: u32) -> [u32; 2] {
        let ((_, payload), place) = self.locate(handle);
        let (end, columns) =
            (payload.value_offsets()[place + 1] as u32, split_id(payload.value(place)).1);
        [end - columns.len() as u32, end]
    }

    /// The same as bytes. This reads nothing that is the row's own, so it misses no cache.
    #[inline]
    pub fn columns(&self, handle: u32, [start, end]: [u32; 2]) -> &[u8] {
        &self.locate(handle).0.1.value_data()[start as usize..end as usize]
    }

    pub fn len(&self) -> usize {
        self.blocks.iter().map(|(order, _)| order.len()).sum()
    }

    #[inline]
    pub fn id(&self, handle: u32) -> &[u8] {
        let ((_, payload), place) = self.locate(handle);
        split_id(payload.value(place)).0
    }

    /// A value for each row, which `fill` gives for a block at a time, on all threads.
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
