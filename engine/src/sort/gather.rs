//! Copying chosen rows into batches of a bounded size.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, RecordBatch, RecordBatchOptions};
use arrow::buffer::OffsetBuffer;
use arrow::compute::interleave;
use datafusion_common::Result;

/// Tells how many bytes each row of a batch takes.
#[derive(Default)]
pub(super) struct RowSizes {
    /// The bytes that every row takes: offsets, and the average of each column that is not binary.
    fixed_bytes: usize,
    binary: Vec<BinaryArray>,
}

impl RowSizes {
    pub fn of(batch: &RecordBatch) -> Self {
        let mut sizes = Self::default();
        for column in batch.columns() {
            if let Some(binary) = column.as_binary_opt::<i32>() {
                sizes.fixed_bytes += size_of::<i32>();
                sizes.binary.push(binary.clone());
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
            + self.binary.iter().map(|column| column.value_length(row) as usize).sum::<usize>()
    }

    /// Has the sizes after `row` fetched. A merge reads too many streams for the processor to foresee.
    #[inline(always)]
    pub fn prefetch_after(&self, row: usize) {
        for column in &self.binary {
            prefetch(column.value_offsets().as_ptr().wrapping_add(row + 24).cast());
        }
    }
}

/// Asks the processor to load `address` into its cache.
///
/// Without this, over half of a merge's time is spent waiting for such loads.
#[inline(always)]
#[allow(unsafe_code, unused_variables)]
pub fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address is only a hint.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
}

/// The rows chosen for the next batch.
pub(super) struct Gather {
    /// Each chosen row, as the index of its batch and its index there, as Arrow's `interleave`
    /// takes them.
    picks: Vec<(usize, usize)>,
    bytes: usize,
    max_bytes: usize,
}

impl Gather {
    pub fn new(max_bytes: usize) -> Self {
        Self { picks: Vec::new(), bytes: 0, max_bytes }
    }

    /// Takes the rows that are chosen so far, and starts on the next batch.
    pub fn take(&mut self) -> Self {
        let picks = Vec::with_capacity(self.picks.len() + self.picks.len() / 8);
        std::mem::replace(self, Self { picks, bytes: 0, max_bytes: self.max_bytes })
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
            _ => {
                let schema = batches[0].schema();
                let columns = (0..schema.fields().len())
                    .map(|column| interleave_column(batches, column, &self.picks));
                let options = RecordBatchOptions::new().with_row_count(Some(self.picks.len()));
                RecordBatch::try_new_with_options(
                    schema,
                    columns.collect::<Result<_>>()?,
                    &options,
                )?
            }
        };
        self.picks.clear();
        self.bytes = 0;
        Ok(gathered)
    }
}

fn interleave_column(
    batches: &[&RecordBatch],
    column: usize,
    picks: &[(usize, usize)],
) -> Result<ArrayRef> {
    let arrays = batches.iter().map(|batch| batch.column(column).as_ref());
    let plain = arrays
        .clone()
        .map(|array| array.as_binary_opt::<i32>().filter(|array| array.nulls().is_none()));
    match plain
        .map(|array| array.map(|array| (array.value_offsets(), array.value_data())))
        .collect::<Option<Vec<_>>>()
    {
        Some(sources) => Ok(interleave_bytes(&sources, picks)),
        None => Ok(interleave(&arrays.collect::<Vec<_>>(), picks)?),
    }
}

/// Copies the `picks` out of `sources`, each of which is a binary array's offsets and values.
///
/// Arrow's kernel calls `memcpy` for each value. Copying a fixed length and overwriting the excess
/// needs no call, and so lets the cache misses of many values overlap.
fn interleave_bytes(sources: &[(&[i32], &[u8])], picks: &[(usize, usize)]) -> ArrayRef {
    const SHORT: usize = 48;
    const AHEAD: usize = 16;
    let bounds =
        |&(source, row): &(usize, usize)| (sources[source].0[row], sources[source].0[row + 1]);
    let bounds: Vec<_> = picks.iter().map(bounds).collect();
    let offsets =
        OffsetBuffer::from_lengths(bounds.iter().map(|(start, end)| (end - start) as usize));
    let bytes = offsets[picks.len()] as usize;
    let mut values = Vec::with_capacity(bytes + SHORT);
    for (at, (&(source, _), &(start, end))) in picks.iter().zip(&bounds).enumerate() {
        if let Some((&(later, _), &(start, end))) =
            picks.get(at + AHEAD).zip(bounds.get(at + AHEAD))
        {
            let (value, length) =
                (sources[later].1.as_ptr().wrapping_add(start as usize), end - start);
            for offset in [0, length / 2, length.max(SHORT as i32)] {
                prefetch(value.wrapping_add(offset as usize));
            }
        }
        let (rest, length) = (&sources[source].1[start as usize..], (end - start) as usize);
        match rest.first_chunk::<SHORT>() {
            Some(chunk) if length <= SHORT => {
                values.extend_from_slice(chunk);
                values.truncate(values.len() - SHORT + length);
            }
            _ => values.extend_from_slice(&rest[..length]),
        }
    }
    Arc::new(BinaryArray::new(offsets, values.into(), None))
}
