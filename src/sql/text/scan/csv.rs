//! Batches of CSV records.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringBuilder};
use datafusion::config::CsvOptions;
use slicesort_engine::Failure;

use super::{FilePart, TextBatches, TextScan, is_left_to_first, message_of};
use crate::sql::text::csv::CsvRecords;
use crate::sql::text::file::TextFile;
use crate::sql::text::values::DayCounts;

/// The batches of `file`, or of a `part` of it.
pub(super) fn batches(
    scan: TextScan,
    file: TextFile,
    options: &CsvOptions,
    has_delimiter: bool,
    part: Option<FilePart>,
) -> Result<TextBatches, Failure> {
    let is_divisible = !file.is_compressed;
    if !is_divisible && is_left_to_first(&part) {
        return Ok(Box::new(std::iter::empty()));
    }
    let mut records = CsvRecords::new(file, options, has_delimiter, Some(scan.file_columns))?;
    if let Some(FilePart { path, range }) = part.filter(|_| is_divisible) {
        records.keep_to(path, range)?;
    }
    Ok(Box::new(std::iter::from_fn(move || next_batch(&scan, &mut records).transpose())))
}

fn next_batch(scan: &TextScan, records: &mut CsvRecords) -> Result<Option<RecordBatch>, Failure> {
    let mut builders: Vec<_> = scan.columns.iter().map(|_| StringBuilder::new()).collect();
    let (mut lines, mut bytes) = (Vec::new(), 0);
    while lines.len() < scan.batch_rows
        && bytes < scan.batch_bytes
        && let Some(record) = records.next()?
    {
        for (builder, &column) in builders.iter_mut().zip(&scan.columns) {
            let value = record.field(column);
            builder.append_option(Some(value).filter(|value| !value.is_empty()));
            bytes += value.len() + size_of::<i32>();
        }
        lines.push(record.line);
    }
    if lines.is_empty() {
        return Ok(None);
    }
    let texts: Vec<_> =
        builders.iter_mut().map(|texts| Arc::new(texts.finish()) as ArrayRef).collect();
    scan.typed(&texts, lines.len(), DayCounts::Refused).map(Some).map_err(|error| {
        let fault_of = |(row, &line)| {
            let texts: Vec<_> = texts.iter().map(|texts| texts.slice(row, 1)).collect();
            Some((line, scan.typed(&texts, 1, DayCounts::Refused).err()?))
        };
        let (line, error) =
            lines.iter().enumerate().find_map(fault_of).unwrap_or((lines[0], error));
        records.file.refuse(line, message_of(error))
    })
}
