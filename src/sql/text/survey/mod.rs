//! Reading the files of a table through once, to check them and to find their columns.
//!
//! DataFusion guesses from the first rows, and then misreads what does not fit without a word.

mod csv;
mod json;

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use slicesort_common::printable;
use slicesort_operators::nested::Mistyped;
use slicesort_udfs::Host;

use super::csv::CsvRecords;
use super::file::TextFile;
use super::json::JsonRecords;
use super::{Dialect, TableReader};
use crate::threads::unblock;

/// Which types the columns of CSV get.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::sql) enum Typing {
    /// The types that XML with the same values would get.
    Exact,
    /// The types that `CREATE EXTERNAL TABLE` gives in DataFusion, if all values fit them.
    DataFusion,
}

/// What a survey has found besides the columns.
#[derive(Debug, Clone, Default)]
pub(super) struct TextFindings {
    pub mistyped: Vec<Mistyped>,
    pub rows: usize,
    pub bytes: usize,
    pub longest_row_bytes: usize,
    /// The delimiter of each file of CSV, without repeats in a row.
    pub delimiters: Vec<u8>,
    /// DataFusion's own reader would not find the same records, or a range of lines would not hold whole ones.
    pub is_irregular: bool,
}

impl TextFindings {
    fn count_row(&mut self, bytes: usize) {
        self.rows += 1;
        self.bytes += bytes;
        self.longest_row_bytes = self.longest_row_bytes.max(bytes);
    }
}

/// Reads the files at `paths`. Gives their columns, and `findings` with what else it has found.
pub(super) async fn survey(
    reader: Arc<TableReader>,
    paths: Vec<String>,
    typing: Typing,
    mut findings: TextFindings,
) -> Result<(SchemaRef, TextFindings)> {
    unblock(move || {
        let (mut names, mut csv, mut json) =
            (Vec::new(), csv::CsvColumns::new(typing), json::JsonFields::default());
        let max_rows = match &reader.dialect {
            Dialect::Csv { options, .. } => options.schema_infer_max_rec,
            Dialect::Json(options) => options.schema_infer_max_rec,
        };
        let last_row = max_rows.map_or(usize::MAX, |rows| findings.rows.saturating_add(rows));
        for path in &paths {
            let mut file = TextFile::open(path, &reader)?;
            if paths.len() == 1 && file.peek()?.is_empty() {
                reader
                    .files
                    .warn(format!("{} is empty, so it has no columns", printable(&file.name)));
            }
            names.push(Arc::clone(&file.name));
            match &reader.dialect {
                Dialect::Csv { options, has_delimiter } => {
                    let records = CsvRecords::new(file, options, *has_delimiter, None)?;
                    let warning = csv.add_file(records, &names, last_row, &mut findings)?;
                    warning.into_iter().for_each(|warning| reader.files.warn(warning));
                }
                Dialect::Json(_) => {
                    json.add_file(JsonRecords::new(file), &names, last_row, &mut findings)?;
                }
            }
            if findings.rows >= last_row {
                findings.is_irregular |= matches!(reader.dialect, Dialect::Csv { .. });
                break;
            }
        }
        let schema = match &reader.dialect {
            Dialect::Csv { .. } => csv.schema(&names, &mut findings.mistyped),
            Dialect::Json(_) => json.schema(&names, &mut findings.mistyped),
        };
        Ok((Arc::new(schema), findings))
    })
    .await
}
