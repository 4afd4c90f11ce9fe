//! Cutting record batches by the bytes of their values, where Arrow and DataFusion count rows.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, OffsetSizeTrait, RecordBatch, UInt32Array, make_array,
};
use arrow::compute::take;
use arrow::datatypes::DataType;
use datafusion_common::Result;

use crate::columns::batch_of;

/// `batch` as slices of up to `max_bytes`, in order. A longer row is a slice by itself.
pub fn split_batch(batch: RecordBatch, max_bytes: usize) -> impl Iterator<Item = RecordBatch> {
    let mut pending = vec![batch];
    std::iter::from_fn(move || {
        loop {
            let batch = pending.pop()?;
            let (rows, bytes) = (batch.num_rows(), batch_value_bytes(&batch));
            if bytes <= max_bytes || rows <= 1 {
                return Some(batch);
            }
            // Rows may differ in length, so each slice is measured again.
            let step = rows.div_ceil(bytes.div_ceil(max_bytes.max(1)));
            let starts = (0..rows).step_by(step).rev();
            pending.extend(starts.map(|start| batch.slice(start, step.min(rows - start))));
        }
    })
}

/// About the bytes that a copy of the rows of `batch` takes.
pub fn batch_value_bytes(batch: &RecordBatch) -> usize {
    batch.columns().iter().map(|column| value_bytes(column)).sum()
}

/// About the bytes that a copy of each of so many `rows` of `columns` takes.
pub fn row_bytes(columns: &[ArrayRef], rows: usize) -> Vec<usize> {
    let mut bytes = vec![0; rows];
    columns.iter().for_each(|column| add_value_bytes(column, &mut bytes));
    bytes
}

/// `batch` with buffers of its own, if it is a small part of those that it has.
pub fn compact_batch(batch: RecordBatch) -> Result<RecordBatch> {
    let compact = |column: &ArrayRef| {
        if column.get_buffer_memory_size() <= value_bytes(column) * 3 / 2 + 4096 {
            return Ok(Arc::clone(column));
        }
        compact_views(take(column, &UInt32Array::from_iter_values(0..column.len() as u32), None)?)
    };
    batch_of(
        batch.schema_ref(),
        batch.columns().iter().map(compact).collect::<Result<_>>()?,
        batch.num_rows(),
    )
}

/// `array` without the text that its views do not show, at any depth. Arrow's kernels copy views,
/// and leave them all the buffers that they point into.
pub fn compact_views(array: ArrayRef) -> Result<ArrayRef> {
    Ok(match array.data_type() {
        DataType::Utf8View => Arc::new(array.as_string_view().gc()),
        DataType::BinaryView => Arc::new(array.as_binary_view().gc()),
        nested if nested.is_nested() => {
            let data = array.to_data();
            let compact = |child: &_| Ok(compact_views(make_array(Clone::clone(child)))?.to_data());
            let children = data.child_data().iter().map(compact).collect::<Result<Vec<_>>>()?;
            if children.iter().zip(data.child_data()).all(|(new, old)| new.ptr_eq(old)) {
                return Ok(array);
            }
            make_array(data.into_builder().child_data(children).build()?)
        }
        _ => array,
    })
}

/// Adds what each value of `array` takes to its row's `bytes`.
fn add_value_bytes(array: &dyn Array, bytes: &mut [usize]) {
    use DataType::*;
    fn add(bytes: &mut [usize], lengths: impl Iterator<Item = usize>) {
        bytes.iter_mut().zip(lengths).for_each(|(sum, length)| *sum += size_of::<i32>() + length);
    }
    fn add_lists<O: OffsetSizeTrait>(bytes: &mut [usize], items: &dyn Array, offsets: &[O]) {
        let (start, length) = span(offsets);
        let mut of_items = vec![0; length];
        add_value_bytes(&items.slice(start, length), &mut of_items);
        let list = |[from, to]: &[O; 2]| &of_items[from.as_usize() - start..to.as_usize() - start];
        add(bytes, offsets.array_windows().map(|bounds| list(bounds).iter().sum()));
    }
    let widen = |length: u32| length as usize;
    match array.data_type() {
        Utf8 => add(bytes, array.as_string::<i32>().offsets().lengths()),
        LargeUtf8 => add(bytes, array.as_string::<i64>().offsets().lengths()),
        Binary => add(bytes, array.as_binary::<i32>().offsets().lengths()),
        LargeBinary => add(bytes, array.as_binary::<i64>().offsets().lengths()),
        Utf8View => add(bytes, array.as_string_view().lengths().map(widen)),
        BinaryView => add(bytes, array.as_binary_view().lengths().map(widen)),
        List(_) => {
            add_lists(bytes, array.as_list::<i32>().values(), array.as_list::<i32>().offsets())
        }
        LargeList(_) => {
            add_lists(bytes, array.as_list::<i64>().values(), array.as_list::<i64>().offsets())
        }
        Map(..) => add_lists(bytes, array.as_map().entries(), array.as_map().offsets()),
        Struct(_) => array.as_struct().columns().iter().for_each(|it| add_value_bytes(it, bytes)),
        _ => {
            let mean = value_bytes(array) / array.len().max(1);
            bytes.iter_mut().for_each(|sum| *sum += mean);
        }
    }
}

/// About what a copy of the values takes. The array's buffers may hold far more, or share a value.
fn value_bytes(array: &dyn Array) -> usize {
    use DataType::*;
    let lengths = |views: &[u128]| views.iter().map(|&view| view as u32 as usize).sum::<usize>();
    let values = match array.data_type() {
        Utf8 => span(array.as_string::<i32>().offsets()).1,
        LargeUtf8 => span(array.as_string::<i64>().offsets()).1,
        Binary => span(array.as_binary::<i32>().offsets()).1,
        LargeBinary => span(array.as_binary::<i64>().offsets()).1,
        Utf8View => lengths(array.as_string_view().views()),
        BinaryView => lengths(array.as_binary_view().views()),
        FixedSizeBinary(width) => array.len() * *width as usize,
        List(_) => item_bytes(array.as_list::<i32>().values(), array.as_list::<i32>().offsets()),
        LargeList(_) => {
            item_bytes(array.as_list::<i64>().values(), array.as_list::<i64>().offsets())
        }
        Map(..) => item_bytes(array.as_map().entries(), array.as_map().offsets()),
        FixedSizeList(..) => value_bytes(array.as_fixed_size_list().values()),
        Struct(_) => array.as_struct().columns().iter().map(|field| value_bytes(field)).sum(),
        Dictionary(..) => {
            let values = array.as_any_dictionary().values();
            value_bytes(values) / values.len().max(1) * array.len()
        }
        _ => 0,
    };
    values + array.len() * array.data_type().primitive_width().unwrap_or(size_of::<i32>())
}

/// Where the values of a slice start, and their length.
fn span<O: OffsetSizeTrait>(offsets: &[O]) -> (usize, usize) {
    let (start, end) = (offsets[0].as_usize(), offsets[offsets.len() - 1].as_usize());
    (start, end - start)
}

fn item_bytes<O: OffsetSizeTrait>(items: &dyn Array, offsets: &[O]) -> usize {
    let (start, length) = span(offsets);
    value_bytes(&items.slice(start, length))
}
