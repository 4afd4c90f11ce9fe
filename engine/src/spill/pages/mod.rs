//! Parquet for a batch of plain columns, written and read without looking at any value.
//!
//! Each column is one page. Numbers are `DELTA_BINARY_PACKED`, and bytes are
//! `DELTA_LENGTH_BYTE_ARRAY`: all lengths, and then all values as Arrow holds them. So reading copies
//! no value. The `parquet` crate reads these files too, but goes value by value, and parses a footer
//! for each small block.

mod delta;
mod thrift;

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, BooleanArray, RecordBatch, UInt64Array};
use arrow::buffer::{BooleanBuffer, Buffer, OffsetBuffer};
use arrow::datatypes::{DataType, Schema, SchemaRef, UInt64Type};
use bytes::Bytes;
use datafusion_common::Result;
use parquet::basic::{ConvertedType, Encoding, PageType, Repetition, Type};
use slicesort_common::packing::Packed;
use thrift::StructWriter;

const MAGIC: &[u8] = b"PAR1";
/// More than a column takes in its page's header and in the footer, besides its name.
const COLUMN_BYTES: usize = 128;

/// Whether batches of `schema` can be written here.
pub(super) fn is_plain(schema: &Schema) -> bool {
    let mut fields = schema.fields().iter();
    !schema.fields().is_empty()
        && fields.all(|field| !field.is_nullable() && format_of(field.data_type()).is_some())
}

fn format_of(data_type: &DataType) -> Option<(Type, Encoding)> {
    match data_type {
        DataType::Binary => Some((Type::BYTE_ARRAY, Encoding::DELTA_LENGTH_BYTE_ARRAY)),
        DataType::UInt64 => Some((Type::INT64, Encoding::DELTA_BINARY_PACKED)),
        DataType::Boolean => Some((Type::BOOLEAN, Encoding::PLAIN)),
        _ => None,
    }
}

/// A column's page, as the footer describes it.
struct WrittenPage {
    start: usize,
    bytes: usize,
    physical_type: Type,
    encoding: Encoding,
}

/// A batch whose schema [is plain](is_plain), as a Parquet file.
pub(super) fn write(batch: &RecordBatch) -> Vec<u8> {
    let slice_bytes = |column: &ArrayRef| column.to_data().get_slice_memory_size().unwrap_or(0);
    let bytes: usize = batch.columns().iter().map(|it| slice_bytes(it) + COLUMN_BYTES).sum();
    let (mut file, mut numbers) = (Vec::with_capacity(bytes + bytes / 64), Vec::new());
    file.extend_from_slice(MAGIC);
    let write_page = |column: &ArrayRef| {
        numbers.clear();
        let values = split_column(column, &mut numbers);
        let (physical_type, encoding) = format_of(column.data_type()).expect("the column is plain");
        let (start, page_bytes) = (file.len(), numbers.len() + values.len());
        write_page_header(page_bytes, column.len(), encoding, &mut file);
        file.extend_from_slice(&numbers);
        file.extend_from_slice(values);
        WrittenPage { start, bytes: file.len() - start, physical_type, encoding }
    };
    let pages: Vec<_> = batch.columns().iter().map(write_page).collect();
    let footer_start = file.len();
    write_footer(batch, &pages, &mut file);
    file.extend(((file.len() - footer_start) as u32).to_le_bytes());
    file.extend_from_slice(MAGIC);
    file
}

/// Encodes the start of the column's page into `numbers`, and returns the bytes that follow it.
fn split_column<'a>(column: &'a ArrayRef, numbers: &mut Vec<u8>) -> &'a [u8] {
    if let Some(binary) = column.as_binary_opt::<i32>() {
        let offsets = binary.value_offsets();
        delta::write(offsets.array_windows().map(|[start, end]| i64::from(end - start)), numbers);
        return &binary.value_data()[offsets[0] as usize..offsets[binary.len()] as usize];
    }
    match column.as_primitive_opt::<UInt64Type>() {
        Some(column) => delta::write(column.values().iter().map(|&it| it as i64), numbers),
        None => numbers.extend(&column.as_boolean().values().sliced()[..column.len().div_ceil(8)]),
    }
    &[]
}

fn write_page_header(bytes: usize, rows: usize, encoding: Encoding, out: &mut Vec<u8>) {
    StructWriter::write(out, |header| {
        header.i32(1, PageType::DATA_PAGE as usize).i32(2, bytes).i32(3, bytes);
        header.structure(5, |page| {
            let levels = Encoding::RLE as usize;
            page.i32(1, rows).i32(2, encoding as usize).i32(3, levels).i32(4, levels);
        });
    });
}

/// Reads what [`write_page_header`] wrote, and gives the page's bytes and rows.
fn read_page_header(file: &mut Packed) -> (usize, usize) {
    let [_, bytes, _] = thrift::read_numbers(file);
    file.byte();
    let [rows, ..] = thrift::read_numbers::<4>(file);
    file.take(2);
    (bytes, rows)
}

/// Writes the `FileMetaData` of `parquet.thrift`, whose field numbers these are.
fn write_footer(batch: &RecordBatch, pages: &[WrittenPage], out: &mut Vec<u8>) {
    let (fields, rows) = (batch.schema_ref().fields(), batch.num_rows());
    let write_element = |at: usize, element: &mut StructWriter| match at.checked_sub(1) {
        None => _ = element.text(4, "block").i32(5, pages.len()),
        Some(column) => {
            let physical_type = pages[column].physical_type;
            element.i32(1, physical_type as usize).i32(3, Repetition::REQUIRED as usize);
            element.text(4, fields[column].name());
            if physical_type == Type::INT64 {
                element.i32(6, ConvertedType::UINT_64 as usize);
            }
        }
    };
    let write_chunk = |column: usize, chunk: &mut StructWriter| {
        let WrittenPage { start, bytes, physical_type, encoding } = pages[column];
        chunk.i64(2, 0).structure(3, |metadata| {
            metadata.i32(1, physical_type as usize).list_of_one_i32(2, encoding as usize);
            metadata.list_of_one_text(3, fields[column].name()).i32(4, 0);
            metadata.i64(5, rows).i64(6, bytes).i64(7, bytes).i64(9, start);
        });
    };
    StructWriter::write(out, |file| {
        file.i32(1, 1).structures(2, pages.len() + 1, write_element).i64(3, rows);
        file.structures(4, 1, |_, group| {
            group.structures(1, pages.len(), write_chunk);
            group.i64(2, pages.iter().map(|page| page.bytes).sum()).i64(3, rows);
        });
    });
}

/// Reads what [`write`] wrote. The binary columns share the memory of `file`.
pub(super) fn read(file: &Bytes, schema: &SchemaRef) -> Result<RecordBatch> {
    let mut rest = Packed(&file[MAGIC.len()..]);
    let columns = schema.fields().iter().map(|field| -> ArrayRef {
        let (bytes, rows) = read_page_header(&mut rest);
        let mut page = Packed(rest.take(bytes));
        match field.data_type() {
            DataType::Binary => {
                let (mut offsets, mut end) = (Vec::with_capacity(rows + 1), 0);
                offsets.push(end);
                delta::read(&mut page, |lengths| {
                    offsets.extend(lengths.iter().map(|&length| {
                        end += length as i32;
                        end
                    }))
                });
                let (offsets, values) = (OffsetBuffer::new(offsets.into()), file.slice_ref(page.0));
                Arc::new(BinaryArray::new(offsets, values.into(), None))
            }
            DataType::UInt64 => {
                let mut numbers = Vec::with_capacity(rows);
                delta::read(&mut page, |more| numbers.extend(more.iter().map(|&it| it as u64)));
                Arc::new(UInt64Array::from(numbers))
            }
            _ => Arc::new(BooleanArray::from(BooleanBuffer::new(Buffer::from(page.0), 0, rows))),
        }
    });
    Ok(RecordBatch::try_new(Arc::clone(schema), columns.collect())?)
}

#[cfg(test)]
mod tests {
    use parquet::arrow::arrow_reader::ParquetRecordBatchReader;

    use super::*;
    use crate::columns::{ID, KEEPS_ORDER, PAYLOAD, schema_of};

    #[test]
    fn the_parquet_crate_reads_the_same_batch_as_this_module() {
        let schema = schema_of(&[ID, PAYLOAD, KEEPS_ORDER]);
        for (rows, bits) in [(1, 0), (2, 64), (129, 0), (130, 7), (257, 15), (300, 31), (999, 64)] {
            let number =
                |row: u64| row.wrapping_mul(0x9E37_79B9_7F4A_7C15).unbounded_shr(64 - bits);
            let all = 0..rows + 3;
            let texts = all.clone().map(|row| vec![row as u8; number(row) as usize % 70_001]);
            let columns: Vec<ArrayRef> = vec![
                Arc::new(UInt64Array::from_iter_values(all.clone().map(number))),
                Arc::new(BinaryArray::from_iter_values(texts)),
                Arc::new(BooleanArray::from(Vec::from_iter(all.map(|row| row % 3 == 0)))),
            ];
            let batch = RecordBatch::try_new(schema.clone(), columns).unwrap();
            let batch = batch.slice(3, rows as usize);

            let file = Bytes::from(write(&batch));
            assert_eq!(read(&file, &schema).unwrap(), batch, "{rows} rows");
            let mut batches = ParquetRecordBatchReader::try_new(file, 1000).unwrap();
            assert_eq!(batches.next().unwrap().unwrap(), batch, "{rows} rows");
        }
    }
}
