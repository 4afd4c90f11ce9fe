//! Reading Arrow's C stream interface as other libraries really write it.
//!
//! Arrow's own reader panics on a sliced struct within a struct, and refuses the columns of nulls
//! that Polars exports, which have a buffer where there should be none.

#![allow(unsafe_code)]

use std::ffi::{CStr, c_int};
use std::sync::Arc;

use arrow::array::{
    Array, ArrayData, AsArray, RecordBatch, RecordBatchOptions, StructArray, make_array,
};
use arrow::datatypes::{DataType, FieldRef, Fields, Schema, SchemaRef};
use arrow::error::{ArrowError, Result};
use arrow::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow::ffi_stream::FFI_ArrowArrayStream;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::errors::{NativeError, without_panic};

pub(super) struct Stream {
    raw: FFI_ArrowArrayStream,
    pub schema: SchemaRef,
}

impl Stream {
    /// Takes the stream out of `capsule`. `name` is for messages.
    pub fn take(capsule: &Bound<'_, PyAny>, name: &str) -> PyResult<Self> {
        let pointer = capsule.cast::<PyCapsule>()?.pointer_checked(Some(c"arrow_array_stream"))?;
        // SAFETY: by Arrow's PyCapsule interface, a capsule of that name holds a stream, which its
        // consumer may move out. There is no other way to read one without a copy.
        let raw = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr().cast()) };
        let mut stream = Self { raw, schema: Arc::new(Schema::empty()) };
        let unfit = |error| NativeError::usage(format!("cannot read the table {name}: {error}"));
        stream.schema = Arc::new(without_panic(|| stream.read_schema().map_err(unfit))?);
        Ok(stream)
    }

    fn read_schema(&mut self) -> Result<Schema> {
        let mut exported = FFI_ArrowSchema::empty();
        self.call(self.raw.get_schema, &mut exported)?;
        if exported.format() != "+s" {
            return Err(ArrowError::SchemaError("it is one column; make it a frame".to_owned()));
        }
        let mut schema = Schema::try_from(&exported)?;
        // It has an index and types that pandas would put back on whatever rows come out.
        schema.metadata.remove("pandas");
        Ok(schema)
    }

    fn read_batch(&mut self) -> Result<Option<RecordBatch>> {
        let mut exported = FFI_ArrowArray::empty();
        self.call(self.raw.get_next, &mut exported)?;
        if exported.is_released() {
            return Ok(None);
        }
        let declared = DataType::Struct(self.schema.fields().clone());
        let laid_out = as_laid_out(&declared, &exported);
        // SAFETY: the stream's schema describes its arrays, and only types without data were replaced.
        let data = unsafe { from_ffi_and_data_type(exported, laid_out) }?;
        let rows = make_array(mend(data, &declared)?);
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        let columns = rows.as_struct().columns().to_vec();
        RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options).map(Some)
    }

    fn call<T>(
        &mut self,
        callback: Option<unsafe extern "C" fn(*mut FFI_ArrowArrayStream, *mut T) -> c_int>,
        out: &mut T,
    ) -> Result<()> {
        let failed = |message| Err(ArrowError::CDataInterface(message));
        let Some(callback) = callback.filter(|_| self.raw.release.is_some()) else {
            return failed("the stream has been read already".to_owned());
        };
        // SAFETY: it is a callback of this stream, which has not been released.
        let code = unsafe { callback(&mut self.raw, out) };
        if code == 0 {
            return Ok(());
        }
        // SAFETY: after a failure this gives null, or a C string that lasts until the next call.
        let text = unsafe {
            let text = self.raw.get_last_error.map(|get| get(&mut self.raw));
            text.filter(|text| !text.is_null()).map(|text| CStr::from_ptr(text))
        };
        failed(text.map_or_else(|| format!("error {code}"), |text| text.to_string_lossy().into()))
    }
}

impl Iterator for Stream {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read_batch().transpose()
    }
}

/// The type that `array` really has: `declared`, with an empty struct for each column of nulls that
/// has a buffer, as an empty struct does.
fn as_laid_out(declared: &DataType, array: &FFI_ArrowArray) -> DataType {
    let child = |at: usize, field: &FieldRef| {
        let data_type = as_laid_out(field.data_type(), array.child(at));
        Arc::new(field.as_ref().clone().with_data_type(data_type))
    };
    match declared {
        DataType::Null if array.num_buffers() > 0 => DataType::Struct(Fields::empty()),
        DataType::Struct(fields) => DataType::Struct(
            fields.iter().enumerate().map(|(at, field)| child(at, field)).collect(),
        ),
        DataType::List(item) => DataType::List(child(0, item)),
        DataType::LargeList(item) => DataType::LargeList(child(0, item)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(child(0, item), *size),
        DataType::Map(entry, is_sorted) => DataType::Map(child(0, entry), *is_sorted),
        other => other.clone(),
    }
}

/// `data` as the `declared` type, with no offset left on any struct. No buffer is copied.
fn mend(data: ArrayData, declared: &DataType) -> Result<ArrayData> {
    let children: Vec<&DataType> = match declared {
        DataType::Null => return Ok(ArrayData::new_null(declared, data.len())),
        DataType::Struct(fields) => {
            let columns = data.child_data().iter().zip(fields).map(|(child, field)| {
                let whole = make_array(mend(child.clone(), field.data_type())?);
                Ok(whole.slice(data.offset(), data.len()))
            });
            let (columns, nulls) = (columns.collect::<Result<_>>()?, data.nulls().cloned());
            let rows = StructArray::try_new_with_length(fields.clone(), columns, nulls, data.len());
            return Ok(rows?.into_data());
        }
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::ListView(item)
        | DataType::LargeListView(item)
        | DataType::FixedSizeList(item, _)
        | DataType::Map(item, _) => vec![item.data_type()],
        DataType::Union(fields, _) => fields.iter().map(|(_, field)| field.data_type()).collect(),
        DataType::RunEndEncoded(ends, values) => vec![ends.data_type(), values.data_type()],
        DataType::Dictionary(_, values) => vec![values],
        _ => return Ok(data),
    };
    let children = data.child_data().iter().zip(children);
    let children = children.map(|(child, declared)| mend(child.clone(), declared));
    let children = children.collect::<Result<_>>()?;
    // A struct that Arrow slices as data has its offset twice, so a list is never left to do that.
    match declared {
        DataType::FixedSizeList(..) if data.offset() > 0 => {
            let (offset, rows, nulls) = (data.offset(), data.len(), data.nulls().cloned());
            let whole = data.into_builder().data_type(declared.clone()).child_data(children);
            let whole = make_array(whole.offset(0).len(offset + rows).nulls(None).build()?);
            whole.slice(offset, rows).into_data().into_builder().nulls(nulls).build()
        }
        _ => data.into_builder().data_type(declared.clone()).child_data(children).build(),
    }
}
