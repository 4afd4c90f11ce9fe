//! Batches of JSON records.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::{DataType, Fields, Schema};
use arrow::error::ArrowError;
use arrow::json::ReaderBuilder;
use serde_json::value::{RawValue, to_raw_value};
use slicesort_engine::Failure;

use super::{FilePart, TextBatches, TextScan, is_left_to_first, message_of};
use crate::sql::text::file::TextFile;
use crate::sql::text::json::{JsonRecords, explain};
use crate::sql::text::values::{DayCounts, with_text};

/// The batches of `file`, or of a `part` of it.
pub(super) fn batches(
    scan: TextScan,
    file: TextFile,
    part: Option<FilePart>,
) -> Result<TextBatches, Failure> {
    let mut records = JsonRecords::new(file);
    let is_divisible = !records.file.is_compressed && records.starts_with_line()?;
    if !is_divisible && is_left_to_first(&part) {
        return Ok(Box::new(std::iter::empty()));
    }
    if let Some(FilePart { path, range }) = part.filter(|_| is_divisible) {
        records.file.keep_to(path, range, b'\n')?;
    }
    Ok(Box::new(std::iter::from_fn(move || next_batch(&scan, &mut records).transpose())))
}

fn next_batch(scan: &TextScan, records: &mut JsonRecords) -> Result<Option<RecordBatch>, Failure> {
    let (mut text, mut rows) = (String::new(), Vec::new());
    while rows.len() < scan.batch_rows
        && text.len() < scan.batch_bytes
        && let Some((record, line)) = records.next()?
    {
        rows.push((text.len()..text.len() + record.len(), line));
        text += record;
    }
    let Some(&(_, first_line)) = rows.first() else { return Ok(None) };
    if let Ok(batch) = decode(scan, &text, rows.len()) {
        return Ok(Some(batch));
    }
    // Either a record is wrong, or it has an object or an array where the column is text.
    let row_type = DataType::Struct(scan.schema.fields().clone());
    let decode_row = |(span, line): (Range<usize>, u64)| {
        let record = &text[span];
        let flattened = serde_json::from_str(record)
            .and_then(|record| with_json_as_text(record, &row_type))
            .map_err(|error| explain(&error, record, line))?;
        decode(scan, flattened.get(), 1).map_err(|error| (line, message_of(error)))
    };
    let batch = rows.into_iter().map(decode_row).collect::<Result<Vec<_>, _>>().and_then(|rows| {
        concat_batches(&scan.schema, &rows).map_err(|error| (first_line, message_of(error)))
    });
    batch.map(Some).map_err(|(line, message)| records.file.refuse(line, message))
}

/// Decodes `text`, which holds that many `rows`, one after the other.
fn decode(scan: &TextScan, text: &str, rows: usize) -> Result<RecordBatch, ArrowError> {
    // The types that a survey has found hold every value, so Arrow can read those itself.
    let fields: Fields = match scan.is_surveyed {
        true => scan.schema.fields().clone(),
        false => scan.schema.fields().iter().map(with_text).collect(),
    };
    let mut decoder = ReaderBuilder::new(Arc::new(Schema::new(fields)))
        .with_batch_size(rows)
        .with_coerce_primitive(true)
        .build_decoder()?;
    let is_all_read = decoder.decode(text.as_bytes())? == text.len();
    match decoder.flush()? {
        Some(texts) if is_all_read => scan.typed(texts.columns(), rows, DayCounts::Read),
        _ => Err(ArrowError::JsonError("this is not one JSON object".to_owned())),
    }
}

/// `value` with a string of their JSON in place of the objects and arrays that `data_type` has as text.
fn with_json_as_text(value: &RawValue, data_type: &DataType) -> serde_json::Result<Box<RawValue>> {
    match (value.get().as_bytes()[0], data_type) {
        (b'{' | b'[', text) if text.is_string() => to_raw_value(value.get()),
        (b'{', DataType::Struct(fields)) => {
            let given: BTreeMap<String, &RawValue> = serde_json::from_str(value.get())?;
            let wanted = fields.iter().filter_map(|field| {
                let value = with_json_as_text(given.get(field.name())?, field.data_type());
                Some(value.map(|value| (field.name(), value)))
            });
            to_raw_value(&wanted.collect::<serde_json::Result<BTreeMap<_, _>>>()?)
        }
        (b'[', DataType::List(item)) => {
            let given: Vec<&RawValue> = serde_json::from_str(value.get())?;
            let items = given.iter().map(|value| with_json_as_text(value, item.data_type()));
            to_raw_value(&items.collect::<serde_json::Result<Vec<_>>>()?)
        }
        _ => Ok(value.to_owned()),
    }
}
