//! The growing arrays of one batch, in the shape of its layout.

use std::sync::Arc;

use arrow::array::{
    ArrayData, ArrayRef, BooleanArray, ListArray, NullBufferBuilder, StringArray, StructArray,
    make_array,
};
use arrow::buffer::{MutableBuffer, OffsetBuffer};
use arrow::error::ArrowError;

use super::layout::{ColumnLayout, ColumnShape, StructLayout};
use crate::nested::values::{TypedValue, ValueType};

/// Builds the array of one column, with those of its fields if it is a struct.
pub(super) struct ColumnBuilder {
    /// Set if the column is a list.
    lists: Option<ListOffsets>,
    /// How many values or structs have been appended.
    pub items: usize,
    validity: NullBufferBuilder,
    /// The bytes of the values. Booleans take one each until they are finished.
    values: MutableBuffer,
    /// The size in bytes of one value, or 0 for texts, which have `text_ends`.
    width: usize,
    text_ends: Vec<i32>,
    pub fields: Vec<ColumnBuilder>,
}

/// How the items of a column make lists.
struct ListOffsets {
    /// Where each list ends among the items, after a first 0.
    ends: Vec<i32>,
    validity: NullBufferBuilder,
}

impl ColumnBuilder {
    /// A builder for each column of `layout`.
    pub fn for_each_of(layout: &StructLayout) -> Vec<Self> {
        layout.columns.iter().map(Self::new).collect()
    }

    fn new(layout: &ColumnLayout) -> Self {
        let width = match layout.value_type() {
            ValueType::Boolean => 1,
            other => other.data_type().primitive_width().unwrap_or(0),
        };
        Self {
            lists: layout
                .item
                .as_ref()
                .map(|_| ListOffsets { ends: vec![0], validity: NullBufferBuilder::new(0) }),
            items: 0,
            validity: NullBufferBuilder::new(0),
            values: MutableBuffer::new(0),
            width,
            text_ends: vec![0],
            fields: if let ColumnShape::Struct(fields) = &layout.shape {
                Self::for_each_of(fields)
            } else {
                Vec::new()
            },
        }
    }

    /// Whether the column is no list and has its value for the current struct, before which
    /// `finished` structs have ended.
    #[inline]
    pub fn is_full(&self, finished: usize) -> bool {
        self.lists.is_none() && self.items > finished
    }

    /// Appends a value, and returns about how many bytes that took.
    #[inline]
    pub fn push(&mut self, value: TypedValue) -> usize {
        let before = self.values.len();
        match value {
            TypedValue::Null => self.values.extend_zeros(self.width),
            TypedValue::Text(text) => self.values.extend_from_slice(text),
            TypedValue::Boolean(value) => self.values.push(u8::from(value)),
            TypedValue::Int32(value) => self.values.push(value),
            TypedValue::Int64(value) => self.values.push(value),
            TypedValue::Float64(value) => self.values.push(value),
            TypedValue::Int128(value) => self.values.push(value),
        }
        if self.width == 0 {
            self.text_ends.push(self.values.len() as i32);
        }
        self.validity.append(!matches!(value, TypedValue::Null));
        self.items += 1;
        size_of::<i32>() + self.values.len() - before
    }

    /// Appends a struct whose fields have been given their values, and returns about how many bytes
    /// that took.
    #[inline]
    pub fn end_struct(&mut self, is_present: bool) -> usize {
        self.validity.append(is_present);
        self.items += 1;
        1 + Self::end_fields(&mut self.fields, self.items)
    }

    /// Brings every field to `structs` entries, with a null where the last struct had nothing for
    /// it. Returns about how many bytes that took.
    #[inline]
    pub fn end_fields(fields: &mut [Self], structs: usize) -> usize {
        let mut bytes = 0;
        for field in fields {
            bytes += match &mut field.lists {
                Some(ListOffsets { ends, validity }) => {
                    validity.append(ends.last() != Some(&(field.items as i32)));
                    ends.push(field.items as i32);
                    size_of::<i32>()
                }
                None if field.items == structs => 0,
                None if field.fields.is_empty() => field.push(TypedValue::Null),
                None => field.end_struct(false),
            };
        }
        bytes
    }

    pub fn finish_all(
        builders: Vec<Self>,
        layout: &StructLayout,
    ) -> Result<Vec<ArrayRef>, ArrowError> {
        builders
            .into_iter()
            .zip(&layout.columns)
            .map(|(builder, column)| builder.finish(column))
            .collect()
    }

    fn finish(mut self, layout: &ColumnLayout) -> Result<ArrayRef, ArrowError> {
        let nulls = self.validity.finish();
        self.values.shrink_to_fit();
        let items: ArrayRef = match (&layout.shape, layout.value_type()) {
            (ColumnShape::Struct(inner), _) => Arc::new(StructArray::try_new(
                inner.fields.clone(),
                Self::finish_all(self.fields, inner)?,
                nulls,
            )?),
            (_, ValueType::String) => {
                Arc::new(StringArray::try_new(offsets(self.text_ends), self.values.into(), nulls)?)
            }
            (_, ValueType::Boolean) => Arc::new(BooleanArray::new(
                self.values.iter().map(|&byte| byte != 0).collect(),
                nulls,
            )),
            (_, other) => {
                let data = ArrayData::builder(other.data_type())
                    .len(self.items)
                    .add_buffer(self.values.into());
                make_array(data.nulls(nulls).build()?)
            }
        };
        match self.lists.zip(layout.item.clone()) {
            Some((ListOffsets { ends, mut validity }, item)) => {
                Ok(Arc::new(ListArray::try_new(item, offsets(ends), items, validity.finish())?))
            }
            None => Ok(items),
        }
    }
}

fn offsets(mut ends: Vec<i32>) -> OffsetBuffer<i32> {
    ends.shrink_to_fit();
    OffsetBuffer::new(ends.into())
}
