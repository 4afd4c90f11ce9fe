//! Copying chosen rows into a batch.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, RecordBatch, UInt64Array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::interleave;
use arrow::datatypes::UInt64Type;
use datafusion_common::Result;

use crate::columns::batch_of;

/// Tells how many bytes each row of a batch takes.
pub struct RowSizes {
    /// The bytes that every row takes: offsets, and the average of each column that is not binary.
    fixed_bytes: usize,
    /// The offsets of each binary column that has any bytes.
    offsets: Vec<OffsetBuffer<i32>>,
}

impl RowSizes {
    /// The sizes of the rows of `batch`.
    pub fn of(batch: &RecordBatch) -> Self {
        let mut sizes = Self { fixed_bytes: 0, offsets: Vec::new() };
        for column in batch.columns() {
            if let Some(binary) = column.as_binary_opt::<i32>() {
                sizes.fixed_bytes += size_of::<i32>();
                sizes
                    .offsets
                    .extend((!binary.values().is_empty()).then(|| binary.offsets().clone()));
            } else {
                let average = || column.get_buffer_memory_size() / column.len().max(1);
                sizes.fixed_bytes += column.data_type().primitive_width().unwrap_or_else(average);
            }
        }
        sizes
    }

    /// The bytes that `rows` take together.
    #[inline]
    pub fn of_rows(&self, rows: Range<usize>) -> usize {
        let values = self.offsets.iter().map(|ends| (ends[rows.end] - ends[rows.start]) as usize);
        self.fixed_bytes * rows.len() + values.sum::<usize>()
    }
}

/// Asks the processor to load `address` into its cache.
///
/// Without this, over half of the time for copying rows is spent waiting for such loads.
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

/// A row among several batches.
#[derive(Clone, Copy)]
pub(super) struct RowAddress {
    pub batch: u32,
    pub row: u32,
    /// What the row takes in a batch.
    pub bytes: u32,
}

/// Copies the rows at `addresses` out of `batches`.
pub(super) fn gather(batches: &[&RecordBatch], addresses: &[RowAddress]) -> Result<RecordBatch> {
    // This is how a very long row gets through without a copy.
    if let [only] = addresses
        && batches[only.batch as usize].num_rows() == 1
    {
        return Ok(batches[only.batch as usize].clone());
    }
    let columns = (0..batches[0].num_columns()).map(|column| {
        let arrays = batches.iter().map(move |batch| batch.column(column).as_ref());
        gather_column(arrays, addresses)
    });
    batch_of(batches[0].schema_ref(), columns.collect::<Result<_>>()?, addresses.len())
}

/// `batch` as blocks of up to `max_bytes`, each of which owns its memory.
pub(super) fn split_block(
    batch: RecordBatch,
    max_bytes: usize,
) -> impl Iterator<Item = Result<RecordBatch>> {
    let rows = batch.num_rows();
    crate::split_batch(batch, max_bytes).map(move |slice| match slice.num_rows() == rows {
        true => Ok(slice),
        false => {
            let address = |row| RowAddress { batch: 0, row, bytes: 0 };
            gather(&[&slice], &Vec::from_iter((0..slice.num_rows() as u32).map(address)))
        }
    })
}

fn gather_column<'a>(
    arrays: impl Iterator<Item = &'a dyn Array> + Clone,
    addresses: &[RowAddress],
) -> Result<ArrayRef> {
    let complete = || arrays.clone().map(|array| Some(array).filter(|it| it.nulls().is_none()));
    let binaries = complete().map(|array| array?.as_binary_opt::<i32>());
    let binaries = binaries.map(|array| Some((array?.value_offsets(), array?.value_data())));
    if let Some(sources) = binaries.collect::<Option<Vec<_>>>() {
        return Ok(gather_bytes(&sources, addresses));
    }
    let numbers = complete().map(|it| Some(&it?.as_primitive_opt::<UInt64Type>()?.values()[..]));
    if let Some(sources) = numbers.collect::<Option<Vec<_>>>() {
        let values = addresses.iter().map(|at| sources[at.batch as usize][at.row as usize]);
        return Ok(Arc::new(UInt64Array::from(Vec::from_iter(values))));
    }
    let picks: Vec<_> = addresses.iter().map(|at| (at.batch as usize, at.row as usize)).collect();
    Ok(interleave(&arrays.collect::<Vec<_>>(), &picks)?)
}

/// Copies values out of `sources`, each of which is a binary array's offsets and values.
///
/// Arrow's kernel calls `memcpy` for each value. Copying a fixed length and overwriting the excess
/// needs no call, and so lets the cache misses of many values overlap.
fn gather_bytes(sources: &[(&[i32], &[u8])], addresses: &[RowAddress]) -> ArrayRef {
    const SHORT: usize = 48;
    const AHEAD: usize = 16;
    const LINE: usize = 64;
    if sources.iter().all(|(_, values)| values.is_empty()) {
        let (offsets, values) = (OffsetBuffer::new_zeroed(addresses.len()), Vec::<u8>::new());
        return Arc::new(BinaryArray::new(offsets, values.into(), None));
    }
    let find = |at: &RowAddress| {
        let (offsets, values) = sources[at.batch as usize];
        let (start, end) = (offsets[at.row as usize], offsets[at.row as usize + 1]);
        (&values[start as usize..], (end - start) as usize)
    };
    let found: Vec<_> = addresses.iter().map(find).collect();
    let offsets = OffsetBuffer::from_lengths(found.iter().map(|(_, length)| *length));
    let mut values = Vec::with_capacity(offsets[found.len()] as usize + SHORT);
    for (at, &(rest, length)) in found.iter().enumerate() {
        if let Some((later, length)) = found.get(at + AHEAD) {
            for offset in [0, LINE, 2 * LINE, 3 * LINE] {
                prefetch(later.as_ptr().wrapping_add(offset.min(*length)));
            }
        }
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
