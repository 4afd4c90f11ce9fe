//! Building a column of bytes.

use std::mem;
use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryArray};
use arrow::buffer::OffsetBuffer;

/// Builds a `Binary` array. Unlike Arrow's builder, it can append a value in parts, and gives back
/// unused capacity.
#[derive(Default)]
pub struct BinaryColumn {
    /// The bytes of all values. The caller appends to it, and then calls [`Self::end_value`].
    pub values: Vec<u8>,
    /// Where each value ends, after a 0. It is empty until there is a value.
    offsets: Vec<i32>,
}

impl BinaryColumn {
    /// An empty column with room for `rows` values of `bytes` in all.
    #[inline]
    pub fn with_capacity(rows: usize, bytes: usize) -> Self {
        Self { values: Vec::with_capacity(bytes), offsets: Vec::with_capacity(rows + 1) }
    }

    /// Ends the value that has been appended to `values`.
    #[inline]
    pub fn end_value(&mut self) {
        if self.offsets.is_empty() {
            self.offsets.push(0);
        }
        self.offsets.push(self.values.len() as i32);
    }

    /// Appends a whole value.
    #[inline]
    pub fn push(&mut self, value: &[u8]) {
        self.values.extend_from_slice(value);
        self.end_value();
    }

    /// Appends `values` that lie side by side, given where each of them ends.
    #[inline]
    pub fn extend(&mut self, values: &[u8], ends: impl Iterator<Item = usize>) {
        if self.offsets.is_empty() {
            self.offsets.push(0);
        }
        let start = self.values.len();
        self.offsets.extend(ends.map(|end| (start + end) as i32));
        self.values.extend_from_slice(values);
    }

    /// The value of `row`, which has been ended.
    #[inline]
    pub fn value(&self, row: usize) -> &[u8] {
        &self.values[self.offsets[row] as usize..self.offsets[row + 1] as usize]
    }

    /// Whether any value has been ended.
    pub fn has_value(&self) -> bool {
        !self.offsets.is_empty()
    }

    /// Splits off all values but the last. The column must have at least two.
    pub fn split_before_last(&mut self) -> Self {
        let mut offsets = mem::take(&mut self.offsets);
        offsets.pop();
        let values = self.values.drain(..offsets[offsets.len() - 1] as usize).collect();
        self.end_value();
        Self { values, offsets }
    }

    /// Takes the values so far as an array. There must be at least one.
    pub fn finish(&mut self) -> ArrayRef {
        let offsets = OffsetBuffer::new(take_exact(&mut self.offsets).into());
        Arc::new(BinaryArray::new(offsets, take_exact(&mut self.values).into(), None))
    }
}

/// Takes `values` out, without the capacity that they do not use.
pub fn take_exact<T>(values: &mut Vec<T>) -> Vec<T> {
    let mut values = mem::take(values);
    values.shrink_to_fit();
    values
}
