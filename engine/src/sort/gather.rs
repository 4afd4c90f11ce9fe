//! Copying chosen rows into a batch.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::DataType;
use datafusion_common::Result;

use super::gather_column::{RowAddress, gather_column};
use crate::columns::batch_of;
use crate::row_bytes;

/// Tells how many bytes each row of a batch takes.
pub struct RowSizes {
    /// The bytes that every row takes: offsets, and the values of a fixed width.
    fixed_bytes: usize,
    /// The offsets of each binary column that has any bytes, and of all other columns as one.
    offsets: Vec<OffsetBuffer<i32>>,
}

impl RowSizes {
    /// The sizes of the rows of `batch`.
    pub fn of(batch: &RecordBatch) -> Self {
        let mut sizes = Self { fixed_bytes: 0, offsets: Vec::new() };
        let mut others = Vec::new();
        for column in batch.columns() {
            if let Some(binary) = column.as_binary_opt::<i32>() {
                sizes.fixed_bytes += size_of::<i32>();
                sizes
                    .offsets
                    .extend((!binary.values().is_empty()).then(|| binary.offsets().clone()));
            } else if let Some(width) = column.data_type().primitive_width() {
                sizes.fixed_bytes += width;
            } else if column.data_type() == &DataType::Boolean {
                sizes.fixed_bytes += 1;
            } else {
                others.push(Arc::clone(column));
            }
        }
        if !others.is_empty() {
            sizes.offsets.push(OffsetBuffer::from_lengths(row_bytes(&others, batch.num_rows())));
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

/// Copies the rows at `addresses` out of `batches`.
pub(super) fn gather(batches: &[&RecordBatch], addresses: &[RowAddress]) -> Result<RecordBatch> {
    // This is how a very long row gets through without a copy.
    if let [only] = addresses
        && batches[only.batch as usize].num_rows() == 1
    {
        return Ok(batches[only.batch as usize].clone());
    }
    let columns = (0..batches[0].num_columns()).map(|column| {
        gather_column(
            &Vec::from_iter(batches.iter().map(|batch| batch.column(column).as_ref())),
            addresses,
        )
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
