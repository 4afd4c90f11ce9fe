//! Copying chosen values of one column.
//!
//! Arrow's `interleave` waits for each value to come from memory. For the usual types these loops ask
//! for values ahead of their use, and take under half the time.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, AsArray, BinaryArray, GenericListArray, OffsetSizeTrait,
    PrimitiveArray, StringArray, StructArray, downcast_primitive,
};
use arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use arrow::compute::interleave;
use arrow::datatypes::{DataType, FieldRef};
use datafusion_common::Result;

use crate::compact_views;

/// How many values before its use one is prefetched.
const AHEAD: usize = 16;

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
pub struct RowAddress {
    /// The index of the batch.
    pub batch: u32,
    /// The index of the row in it.
    pub row: u32,
    /// What the row takes in a batch.
    pub bytes: u32,
}

/// The values at `addresses` among `arrays`, which have one type.
pub fn gather_column(arrays: &[&dyn Array], addresses: &[RowAddress]) -> Result<ArrayRef> {
    let nulls = || gather_nulls(arrays, addresses);
    macro_rules! numbers {
        ($type:ty) => {
            gather_numbers::<$type>(arrays, addresses, nulls())
        };
    }
    Ok(downcast_primitive! {
        arrays[0].data_type() => (numbers),
        DataType::Binary => {
            let sources = arrays.iter().map(|it| it.as_binary::<i32>()).map(|it| (it.value_offsets(), it.value_data()));
            let (offsets, values, _) = gather_bytes(&Vec::from_iter(sources), addresses).into_parts();
            Arc::new(BinaryArray::try_new(offsets, values, nulls())?)
        }
        DataType::Utf8 => {
            let sources = arrays.iter().map(|it| it.as_string::<i32>()).map(|it| (it.value_offsets(), it.value_data()));
            let (offsets, values, _) = gather_bytes(&Vec::from_iter(sources), addresses).into_parts();
            Arc::new(StringArray::try_new(offsets, values, nulls())?)
        }
        DataType::List(item) => gather_lists::<i32>(item, arrays, addresses, nulls())?,
        DataType::LargeList(item) => gather_lists::<i64>(item, arrays, addresses, nulls())?,
        DataType::Struct(fields) => {
            let field = |at| gather_column(&Vec::from_iter(arrays.iter().map(|it| it.as_struct().column(at).as_ref())), addresses);
            let columns = (0..fields.len()).map(field).collect::<Result<_>>()?;
            Arc::new(StructArray::try_new_with_length(fields.clone(), columns, nulls(), addresses.len())?)
        }
        _ => {
            let picks = Vec::from_iter(addresses.iter().map(|at| (at.batch as usize, at.row as usize)));
            compact_views(interleave(arrays, &picks)?)?
        }
    })
}

fn gather_nulls(arrays: &[&dyn Array], addresses: &[RowAddress]) -> Option<NullBuffer> {
    arrays.iter().any(|array| array.null_count() > 0).then(|| {
        let sources = Vec::from_iter(arrays.iter().map(|array| array.nulls()));
        let is_valid = |RowAddress { batch, row, .. }| {
            sources[batch as usize].is_none_or(|it| it.is_valid(row as usize))
        };
        BooleanBuffer::collect_bool(addresses.len(), |at| is_valid(addresses[at])).into()
    })
}

fn gather_numbers<T: ArrowPrimitiveType>(
    arrays: &[&dyn Array],
    addresses: &[RowAddress],
    nulls: Option<NullBuffer>,
) -> ArrayRef {
    let sources =
        Vec::from_iter(arrays.iter().map(|array| &array.as_primitive::<T>().values()[..]));
    let values =
        Vec::from_iter(addresses.iter().map(|at| sources[at.batch as usize][at.row as usize]));
    Arc::new(
        PrimitiveArray::<T>::new(values.into(), nulls)
            .with_data_type(arrays[0].data_type().clone()),
    )
}

fn gather_lists<O: OffsetSizeTrait>(
    item: &FieldRef,
    arrays: &[&dyn Array],
    addresses: &[RowAddress],
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let (offsets, items): (Vec<_>, Vec<_>) = arrays
        .iter()
        .map(|it| it.as_list::<O>())
        .map(|it| (it.value_offsets(), it.values().as_ref()))
        .unzip();
    let range = |at: &RowAddress| {
        let offsets = &offsets[at.batch as usize][at.row as usize..];
        offsets[0].as_usize() as u32..offsets[1].as_usize() as u32
    };
    let ranges = Vec::from_iter(addresses.iter().map(range));
    let offsets = OffsetBuffer::<O>::from_lengths(ranges.iter().map(ExactSizeIterator::len));
    let mut of_items = Vec::with_capacity(offsets[ranges.len()].as_usize());
    for (list, rows) in addresses.iter().zip(ranges) {
        of_items.extend(rows.map(|row| RowAddress { row, ..*list }));
    }
    Ok(Arc::new(GenericListArray::try_new(
        Arc::clone(item),
        offsets,
        gather_column(&items, &of_items)?,
        nulls,
    )?))
}

/// Copies values out of `sources`, each of which is a binary array's offsets and values.
///
/// Arrow's kernel calls `memcpy` for each value. Copying a fixed length and overwriting the excess
/// needs no call, and so lets the cache misses of many values overlap.
fn gather_bytes(sources: &[(&[i32], &[u8])], addresses: &[RowAddress]) -> BinaryArray {
    const SHORT: usize = 48;
    const LINE: usize = 64;
    if sources.iter().all(|(_, values)| values.is_empty()) {
        let (offsets, values) = (OffsetBuffer::new_zeroed(addresses.len()), Vec::<u8>::new());
        return BinaryArray::new(offsets, values.into(), None);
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
    BinaryArray::new(offsets, values.into(), None)
}
