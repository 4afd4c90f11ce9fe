//! Copying chosen rows into batches of a bounded size.

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::buffer::OffsetBuffer;
use arrow::compute::interleave_record_batch;
use datafusion_common::Result;

/// Tells how many bytes each row of a batch takes.
#[derive(Default)]
pub(super) struct RowSizes {
    /// The average of the columns that are not binary, and the offsets of those that are.
    fixed_bytes: usize,
    offsets: Vec<OffsetBuffer<i32>>,
}

impl RowSizes {
    pub fn of(batch: &RecordBatch) -> Self {
        let mut sizes = Self::default();
        for column in batch.columns() {
            if let Some(binary) = column.as_binary_opt::<i32>() {
                sizes.fixed_bytes += size_of::<i32>();
                sizes.offsets.push(binary.offsets().clone());
            } else {
                let average = || column.get_buffer_memory_size() / column.len().max(1);
                sizes.fixed_bytes += column.data_type().primitive_width().unwrap_or_else(average);
            }
        }
        sizes
    }

    #[inline]
    pub fn row(&self, row: usize) -> usize {
        self.fixed_bytes
            + self
                .offsets
                .iter()
                .map(|offsets| (offsets[row + 1] - offsets[row]) as usize)
                .sum::<usize>()
    }
}

/// The rows chosen for the next batch.
pub(super) struct Gather {
    /// Batch and row.
    picks: Vec<(usize, usize)>,
    bytes: usize,
    max_bytes: usize,
}

impl Gather {
    pub fn new(max_bytes: usize) -> Self {
        Self { picks: Vec::new(), bytes: 0, max_bytes }
    }

    pub fn is_empty(&self) -> bool {
        self.picks.is_empty()
    }

    /// Adds a row unless it would overfill the batch. A row that is too long gets a batch to itself.
    #[inline]
    pub fn try_push(&mut self, batch: usize, row: usize, bytes: usize) -> bool {
        let fits = self.bytes + bytes <= self.max_bytes || self.picks.is_empty();
        if fits {
            self.picks.push((batch, row));
            self.bytes += bytes;
        }
        fits
    }

    /// Copies the chosen rows out of `batches`.
    pub fn finish(&mut self, batches: &[&RecordBatch]) -> Result<RecordBatch> {
        let gathered = match self.picks[..] {
            // This is how a very long row gets through without a copy.
            [(batch, _)] if batches[batch].num_rows() == 1 => batches[batch].clone(),
            _ => interleave_record_batch(batches, &self.picks)?,
        };
        self.picks.clear();
        self.bytes = 0;
        Ok(gathered)
    }
}
