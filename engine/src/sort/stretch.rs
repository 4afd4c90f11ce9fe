//! Putting rows of several blocks in order. Forming a run and merging a window both come to this.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{AsArray, BinaryArray, RecordBatch};
use datafusion_common::Result;
use datafusion_common::utils::memory::get_record_batch_memory_size;

use super::gather::{RowSizes, gather};
use super::gather_column::RowAddress;
use super::sort_by_bytes;

/// The bytes that sorting takes for each row, besides the row.
pub const SORTING_ROW_BYTES: usize =
    size_of::<&[u8]>() + size_of::<u64>() + 2 * size_of::<RowAddress>();

/// A batch whose rows are being ordered.
pub(super) struct KeyedBlock {
    /// The columns that are wanted of each row.
    output: RecordBatch,
    order: BinaryArray,
    sizes: RowSizes,
    pub memory_bytes: usize,
}

impl KeyedBlock {
    pub fn new(batch: &RecordBatch, order_column: usize, columns: &[usize]) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            output: batch.project(columns)?,
            order: batch.column(order_column).as_binary().clone(),
            sizes: RowSizes::of(batch),
            memory_bytes: get_record_batch_memory_size(batch),
        }))
    }

    #[inline]
    pub fn key(&self, row: usize) -> &[u8] {
        self.order.value(row)
    }

    pub fn last_key(&self) -> &[u8] {
        self.key(self.output.num_rows() - 1)
    }
}

/// Adjacent rows of one block.
pub(super) struct Stretch {
    pub block: Arc<KeyedBlock>,
    pub rows: Range<usize>,
}

impl Stretch {
    pub fn whole(block: Arc<KeyedBlock>) -> Self {
        Self { rows: 0..block.output.num_rows(), block }
    }

    /// The bytes that the rows before `end` take in a batch.
    pub fn bytes_before(&self, end: usize) -> usize {
        self.block.sizes.of_rows(self.rows.start..end)
    }

    /// In a stretch that is in order, the first row before `end` whose key is not `is_early`.
    #[inline]
    pub fn partition_point(&self, mut end: usize, is_early: impl Fn(&[u8]) -> bool) -> usize {
        // Among many runs the answer is near the start, so the steps begin small.
        let (mut start, mut step) = (self.rows.start, 4);
        while start < end {
            let row = start + step.min((end - start) / 2);
            (start, end) =
                if is_early(self.block.key(row)) { (row + 1, end) } else { (start, row) };
            step = step.saturating_mul(2);
        }
        start
    }
}

/// The rows of `stretches` in order, as batches of up to `max_bytes`. A longer row is a batch by itself.
pub(super) fn sorted_batches(
    stretches: &[Stretch],
    max_bytes: usize,
) -> impl Iterator<Item = Result<RecordBatch>> {
    let count = stretches.iter().map(|stretch| stretch.rows.len()).sum();
    let (mut keys, mut addresses) = (Vec::with_capacity(count), Vec::with_capacity(count));
    for (Stretch { block, rows }, number) in stretches.iter().zip(0..) {
        let (offsets, values) = (block.order.value_offsets(), block.order.value_data());
        let bounds = offsets[rows.start..=rows.end].array_windows();
        keys.extend(bounds.map(|&[start, end]| &values[start as usize..end as usize]));
        addresses.extend(rows.clone().map(|row| RowAddress {
            batch: number,
            row: row as u32,
            bytes: block.sizes.of_rows(row..row + 1) as u32,
        }));
    }
    let mut sorted: Vec<u64> = (0..count as u64).collect();
    sort_by_bytes(&mut sorted, count, |index| keys[index]);
    drop(keys);
    // In a loop of its own, the cache misses of these lookups overlap.
    let addresses: Vec<_> = sorted.into_iter().map(|index| addresses[index as usize]).collect();

    let batches: Vec<_> = stretches.iter().map(|stretch| &stretch.block.output).collect();
    let mut start = 0;
    std::iter::from_fn(move || {
        let (rest, mut bytes) = (addresses.get(start..).filter(|rest| !rest.is_empty())?, 0);
        let fits = |address: &&RowAddress| {
            bytes += address.bytes as usize;
            bytes <= max_bytes
        };
        let rows = rest.iter().take_while(fits).count().max(1);
        start += rows;
        Some(gather(&batches, &rest[..rows]))
    })
}
