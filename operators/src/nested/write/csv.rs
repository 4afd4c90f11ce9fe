//! Rows as CSV, in the dialect that PostgreSQL's `COPY` has: null is nothing, and empty text is `""`.

use std::sync::Arc;

use arrow::array::{Array, RecordBatch};
use arrow::datatypes::Schema;
use arrow::error::ArrowError;
use arrow::json::writer::{EncoderOptions, NullableEncoder, make_encoder};
use arrow::util::display::{ArrayFormatter, FormatOptions};

/// Writes the values of one column.
enum CellEncoder<'a> {
    Value(ArrayFormatter<'a>),
    Json(NullableEncoder<'a>),
}

/// The line with the names of the columns.
pub(super) fn header(schema: &Schema) -> Vec<u8> {
    let mut line = Vec::new();
    for field in schema.fields() {
        push_cell(field.name().as_bytes(), &mut line);
        line.push(b',');
    }
    end_line(&mut line);
    line
}

/// Appends a line for each row of `batch`.
pub(super) fn push_rows(batch: &RecordBatch, out: &mut Vec<u8>) -> Result<(), ArrowError> {
    let (formats, json) =
        (FormatOptions::new().with_display_error(false), EncoderOptions::default());
    let mut encoders = Vec::new();
    for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
        encoders.push(match field.data_type().is_nested() {
            true => CellEncoder::Json(make_encoder(field, Arc::as_ref(column), &json)?),
            false => CellEncoder::Value(ArrayFormatter::try_new(column, &formats)?),
        });
    }
    let (mut text, mut bytes) = (String::new(), Vec::new());
    for row in 0..batch.num_rows() {
        for (encoder, column) in encoders.iter_mut().zip(batch.columns()) {
            match encoder {
                _ if column.is_null(row) => {}
                CellEncoder::Value(formatter) => {
                    text.clear();
                    formatter.value(row).write(&mut text)?;
                    push_cell(text.as_bytes(), out);
                }
                CellEncoder::Json(encoder) => {
                    bytes.clear();
                    encoder.encode(row, &mut bytes);
                    push_cell(&bytes, out);
                }
            }
            out.push(b',');
        }
        end_line(out);
    }
    Ok(())
}

fn end_line(out: &mut Vec<u8>) {
    out.pop();
    out.push(b'\n');
}

fn push_cell(text: &[u8], out: &mut Vec<u8>) {
    // `\.` alone on a line would end PostgreSQL's input.
    if !text.is_empty()
        && text != br"\."
        && !text.iter().any(|byte| matches!(byte, b',' | b'"' | b'\n' | b'\r'))
    {
        return out.extend_from_slice(text);
    }
    out.push(b'"');
    for &byte in text {
        out.extend(std::iter::repeat_n(byte, 1 + usize::from(byte == b'"')));
    }
    out.push(b'"');
}
