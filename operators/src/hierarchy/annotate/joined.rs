//! The aggregates that hold all values of a path: `string_agg` and `array_agg`.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, ListArray, StringArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::datatypes::{DataType, FieldRef};
use arrow::row::{RowConverter, SortField};
use datafusion_common::Result;
use slicesort_common::packing::{Packed, push_bytes};
use slicesort_engine::Failure;
use slicesort_engine::spill::{PagedArray, PagedBytes, Scratch};
use slicesort_xml::Limits;

use super::fold::{Accumulator, ResultBytes, longest_of, state_bytes};

/// The values of the current path, one after the other.
struct PathBytes {
    bytes: PagedBytes,
    /// For each level, how many values are above it, and where they end.
    ends: PagedArray<2>,
    /// Where the path of the latest row ends.
    end: u64,
    limits: Limits,
}

/// Joins texts.
pub(super) struct TextJoiner {
    path: PathBytes,
    separator: String,
    /// The length of the last batch's texts, which the next will be near.
    last_bytes: usize,
}

/// Makes lists.
pub(super) struct ListJoiner {
    path: PathBytes,
    item: FieldRef,
    converter: RowConverter,
}

impl PathBytes {
    fn new(scratch: &Arc<Scratch>) -> Self {
        let (max_bytes, limits) =
            (state_bytes(scratch), Limits::for_memory(scratch.budget().limit_bytes()));
        Self {
            bytes: PagedBytes::new(scratch, 4 * max_bytes),
            ends: PagedArray::new(scratch, max_bytes),
            end: 0,
            limits,
        }
    }

    /// Goes on to a row at `level` that has `value`, appends its path to `out`, and returns how many
    /// values that has.
    #[inline]
    fn append(
        &mut self,
        level: u64,
        separator: &[u8],
        value: Option<&[u8]>,
        out: &mut Vec<u8>,
    ) -> Result<u64> {
        let ([mut count, end], start) = (self.ends.get(level)?, out.len());
        self.bytes.read(0, end as usize, out)?;
        if let Some(value) = value {
            out.extend_from_slice(if count > 0 { separator } else { &[] });
            out.extend_from_slice(value);
            self.bytes.write(end, &out[start + end as usize..])?;
            count += 1;
        }
        self.end = (out.len() - start) as u64;
        if self.end > self.limits.max_token_bytes as u64 {
            return Err(Failure::Unfit(
                self.limits.too_long("the path of a row") + ", or set max_level",
            )
            .into());
        }
        self.ends.set(level + 1, [count, self.end]).map(|()| count)
    }

    fn result_bytes(&self, values: &ArrayRef, more: usize) -> ResultBytes {
        ResultBytes { fixed: self.end as usize, per_level: longest_of(values) + more }
    }
}

impl TextJoiner {
    pub fn new(separator: String, scratch: &Arc<Scratch>) -> Self {
        Self { path: PathBytes::new(scratch), separator, last_bytes: 0 }
    }
}

impl Accumulator for TextJoiner {
    fn accumulate(&mut self, levels: &[u64], values: &ArrayRef) -> Result<ArrayRef> {
        let (texts, mut bytes) = (
            cast(values, &DataType::Utf8)?,
            Vec::with_capacity(self.last_bytes + self.last_bytes / 8),
        );
        let (mut lengths, mut has_value) =
            (Vec::with_capacity(levels.len()), Vec::with_capacity(levels.len()));
        for (&level, text) in levels.iter().zip(texts.as_string::<i32>()) {
            has_value.push(
                self.path.append(
                    level,
                    self.separator.as_bytes(),
                    text.map(str::as_bytes),
                    &mut bytes,
                )? > 0,
            );
            lengths.push(self.path.end as usize);
        }
        self.last_bytes = bytes.len();
        Ok(Arc::new(StringArray::try_new(
            OffsetBuffer::from_lengths(lengths),
            bytes.into(),
            Some(NullBuffer::from(has_value)),
        )?))
    }

    fn result_bytes(&self, values: &ArrayRef) -> ResultBytes {
        self.path.result_bytes(values, self.separator.len())
    }
}

impl ListJoiner {
    pub fn new(item: FieldRef, scratch: &Arc<Scratch>) -> Result<Self> {
        let converter = RowConverter::new(vec![SortField::new(item.data_type().clone())])?;
        Ok(Self { path: PathBytes::new(scratch), item, converter })
    }
}

impl Accumulator for ListJoiner {
    fn accumulate(&mut self, levels: &[u64], values: &ArrayRef) -> Result<ArrayRef> {
        let rows = self.converter.convert_columns(&[cast(values, self.item.data_type())?])?;
        let (mut bytes, mut item, mut lengths) =
            (Vec::new(), Vec::new(), Vec::with_capacity(levels.len()));
        for (&level, row) in levels.iter().zip(&rows) {
            item.clear();
            push_bytes(row.data(), &mut item);
            lengths.push(self.path.append(level, &[], Some(&item), &mut bytes)? as usize);
        }
        let (parser, mut packed) = (self.converter.parser(), Packed(&bytes));
        let items = self
            .converter
            .convert_rows((0..lengths.iter().sum()).map(|_: usize| parser.parse(packed.bytes())))?;
        let items = cast(&items[0], self.item.data_type())?;
        Ok(Arc::new(ListArray::try_new(
            Arc::clone(&self.item),
            OffsetBuffer::from_lengths(lengths),
            items,
            None,
        )?))
    }

    fn result_bytes(&self, values: &ArrayRef) -> ResultBytes {
        /// What an item takes in the row format and while it is decoded.
        const ITEM_BYTES: usize = 32;
        self.path.result_bytes(values, ITEM_BYTES)
    }
}
