//! Rows in pre-order, each with what its source knows of its place.
//!
//! A batch of them has the columns at [`LEVEL`], [`SIZE`] and [`MARKS`], and then one that stands
//! for the rows, or once they are decoded, their own columns.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt64Array};
use arrow::datatypes::UInt64Type;
use datafusion_common::Result;
use slicesort_engine::columns::{BinaryColumn, Columns, ORDER, PAYLOAD};

/// The index of the column with each row's number of ancestors.
pub(super) const LEVEL: usize = 0;
/// The index of the column with the rows of each row's subtree, as far as the source knows them.
pub(super) const SIZE: usize = 1;
/// The index of the column with each row's [`marks`].
pub(super) const MARKS: usize = 2;
/// The index of the first column after those.
pub(super) const FIRST_OWN: usize = 3;

/// What there is to say of a row, as bits.
pub(super) mod marks {
    /// Its parent is no row's id.
    pub const ORPHAN: u64 = 1;
    /// A cycle is cut here.
    pub const CYCLE: u64 = 1 << 1;
    /// Another row has its id.
    pub const REPEATED: u64 = 1 << 2;
    pub const NULL_ID: u64 = 1 << 3;
    /// It is a root.
    pub const ROOT: u64 = 1 << 4;
    /// It is no longer its parent's child.
    pub const CUT: u64 = 1 << 5;
}

/// Collects placed rows as bytes.
#[derive(Default)]
pub(super) struct PlacedRows {
    numbers: [Vec<u64>; FIRST_OWN],
    /// The rows' columns in Arrow's row format.
    pub bytes: BinaryColumn,
}

impl PlacedRows {
    /// Ends the row whose bytes have been appended.
    #[inline]
    pub fn end_row(&mut self, level: u64, size: u64, marks: u64) {
        self.bytes.end_value();
        self.numbers
            .iter_mut()
            .zip([level, size, marks])
            .for_each(|(column, number)| column.push(number));
    }

    /// About the memory that the rows take.
    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.bytes.values.len() + 32 * self.numbers[LEVEL].len()
    }

    /// The batch, unless there is no row.
    pub fn finish(mut self) -> Option<Result<RecordBatch>> {
        self.bytes.has_value().then(|| with_numbers(self.numbers, self.bytes.finish()))
    }
}

/// The batch of `rows` whose levels and sizes are known.
pub(super) fn of_forest(
    places: impl Iterator<Item = [u64; 2]>,
    rows: ArrayRef,
) -> Result<RecordBatch> {
    let (levels, sizes) = places.map(|[level, size]| (level, size)).unzip();
    with_numbers([levels, sizes, vec![0; rows.len()]], rows)
}

/// The placed rows of a sorted `block`, each of whose orders tells its row's level and size.
pub(super) fn of_sorted(
    block: Result<RecordBatch>,
    place: impl Fn(&[u8]) -> [u64; 2],
) -> Result<RecordBatch> {
    let block = block?;
    of_forest(block.bytes(ORDER).iter().flatten().map(place), Arc::clone(&block[PAYLOAD]))
}

fn with_numbers(numbers: [Vec<u64>; FIRST_OWN], bytes: ArrayRef) -> Result<RecordBatch> {
    unnamed_batch(
        numbers
            .into_iter()
            .map(|numbers| Arc::new(UInt64Array::from(numbers)) as ArrayRef)
            .chain([bytes]),
    )
}

/// A batch whose columns are known by their indexes.
pub(super) fn unnamed_batch(columns: impl IntoIterator<Item = ArrayRef>) -> Result<RecordBatch> {
    Ok(RecordBatch::try_from_iter_with_nullable(
        columns.into_iter().map(|column| ("", column, true)),
    )?)
}

/// The numbers in the column at `index`.
pub(super) fn numbers_at(batch: &RecordBatch, index: usize) -> &[u64] {
    batch.column(index).as_primitive::<UInt64Type>().values()
}
