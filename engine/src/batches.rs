//! Cutting record batches by the bytes of their values, where Arrow and DataFusion count rows.

use arrow::array::{Array, AsArray, OffsetSizeTrait, RecordBatch};
use arrow::datatypes::DataType;

/// `batch` as slices of up to `max_bytes`, in order. A longer row is a slice by itself.
pub fn split_batch(batch: RecordBatch, max_bytes: usize) -> impl Iterator<Item = RecordBatch> {
    let mut pending = vec![batch];
    std::iter::from_fn(move || {
        loop {
            let batch = pending.pop()?;
            let rows = batch.num_rows();
            let bytes: usize = batch.columns().iter().map(|column| value_bytes(column)).sum();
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
