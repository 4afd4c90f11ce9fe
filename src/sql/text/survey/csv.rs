//! The columns of CSV files.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::compute::kernels::cast_utils::{Parser, string_to_timestamp_nanos};
use arrow::datatypes::{DataType, Date32Type, Field, Schema, TimeUnit};
use slicesort_common::{printable, quoted};
use slicesort_engine::Failure;
use slicesort_operators::nested::{CsvEvidence, Mistyped, ValueLocation};

use super::{TextFindings, Typing};
use crate::sql::text::csv::{CsvHeader, CsvRecords, Record};

/// What the files so far have in common.
pub(super) struct CsvColumns {
    typing: Typing,
    /// The first file that has a header, and the names in that.
    header: Option<(Arc<str>, Vec<String>)>,
    columns: Vec<CsvColumn>,
}

struct CsvColumn {
    evidence: CsvEvidence,
    /// For [`Typing::DataFusion`], the types that hold all values so far, the preferred one first.
    candidates: Vec<DataType>,
    has_values: bool,
}

impl CsvColumns {
    pub fn new(typing: Typing) -> Self {
        Self { typing, header: None, columns: Vec::new() }
    }

    /// Reads the last of `files`, until `findings` has counted `last_row`. Gives any warning.
    pub fn add_file(
        &mut self,
        mut records: CsvRecords,
        files: &[Arc<str>],
        last_row: usize,
        findings: &mut TextFindings,
    ) -> Result<Option<String>, Failure> {
        if let Some(CsvHeader { names, line }) = records.header.clone() {
            let outcome = self.add_header(names, &records.file.name);
            outcome.map_err(|message| records.file.refuse(line, message))?;
        }
        let mut totals_line = None;
        while findings.rows < last_row
            && let Some(record) = records.next()?
        {
            findings.count_row(record.bytes());
            let place = ValueLocation { file: files.len() as u32 - 1, line: record.line };
            totals_line = is_totals(&record).then_some(record.line);
            self.widen(record.fields().len());
            for (column, value) in self.columns.iter_mut().zip(record.fields()) {
                if !value.is_empty() {
                    column.evidence.add_at(value, place);
                    column.candidates.retain(|candidate| holds(candidate, value));
                    column.has_values = true;
                }
            }
        }
        findings.is_irregular |= !records.is_plain;
        findings.delimiters.push(records.delimiter);
        findings.delimiters.dedup();
        Ok(totals_line.map(|line| {
            let file = printable(&records.file.name);
            format!("{file}:{line}: the last row looks like totals, but counts as any other; leave it out with WHERE")
        }))
    }

    /// Takes the column `names` of `file`, or says why they cannot be used.
    fn add_header(&mut self, names: Vec<String>, file: &Arc<str>) -> Result<(), String> {
        if let Some((first, known)) = &self.header {
            return (*known == names).then_some(()).ok_or_else(|| {
                format!("the header is not that of {first}; join such files with UNION ALL BY NAME")
            });
        }
        let mut seen = HashSet::new();
        match names.iter().find(|name| !seen.insert(*name)).map(String::as_str) {
            Some("") => Err("the first line, which is the header, leaves several columns unnamed; remove any title above the names".to_owned()),
            Some(repeated) => Err(format!("the header names the column {} twice", quoted(repeated))),
            None => {
                self.widen(names.len());
                self.header = Some((Arc::clone(file), names));
                Ok(())
            }
        }
    }

    fn widen(&mut self, width: usize) {
        use DataType::{Boolean, Date32, Float64, Int64, Timestamp};
        use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
        while self.columns.len() < width {
            let times =
                [Second, Millisecond, Microsecond, Nanosecond].map(|unit| Timestamp(unit, None));
            let all = [Boolean, Int64, Float64, Date32].into_iter().chain(times);
            let candidates = all.filter(|_| self.typing == Typing::DataFusion).collect();
            self.columns.push(CsvColumn {
                evidence: CsvEvidence::default(),
                candidates,
                has_values: false,
            });
        }
    }

    /// The columns. Those that are text but hold numbers or dates are added to `mistyped`.
    pub fn schema(&self, files: &[Arc<str>], mistyped: &mut Vec<Mistyped>) -> Schema {
        let mut names = self.header.iter().flat_map(|(_, names)| names).cloned();
        let fields = self.columns.iter().zip(1..).map(|(column, number)| {
            let name = names.next().unwrap_or_else(|| format!("column_{number}"));
            let data_type = match (self.typing, column.candidates.first()) {
                (Typing::Exact, _) => column.evidence.data_type(),
                (Typing::DataFusion, Some(candidate)) if column.has_values => candidate.clone(),
                (Typing::DataFusion, _) => DataType::Utf8,
            };
            if data_type == DataType::Utf8 {
                mistyped.extend(column.evidence.mistyped(&name, files));
            }
            Field::new(name, data_type, true)
        });
        Schema::new(fields.collect::<Vec<_>>())
    }
}

/// Whether `record` has the label that a spreadsheet gives its row of sums.
fn is_totals(record: &Record) -> bool {
    let label = record.field(0).trim_end_matches(':');
    ["total", "totals", "grand total"].iter().any(|known| known.eq_ignore_ascii_case(label))
}

/// Whether `value` is of `data_type`, and is no code such as `007` that a number would change.
fn holds(data_type: &DataType, value: &str) -> bool {
    let digits = value.strip_prefix('-').unwrap_or(value).as_bytes();
    let is_code = matches!(digits, [b'0', b'0'..=b'9', ..] | [b'+', ..]);
    match data_type {
        DataType::Boolean => ["true", "false"].iter().any(|word| word.eq_ignore_ascii_case(value)),
        DataType::Int64 => !is_code && value.parse::<i64>().is_ok(),
        DataType::Float64 if digits.iter().all(u8::is_ascii_digit) => {
            holds(&DataType::Int64, value)
        }
        DataType::Float64 => !is_code && value.parse::<f64>().is_ok(),
        DataType::Timestamp(unit, _) if value.len() > "2024-01-31".len() => {
            let fraction = value.split_once('.').map_or("", |(_, fraction)| fraction);
            let places = fraction.bytes().take_while(u8::is_ascii_digit).count();
            let most = match unit {
                TimeUnit::Second => 0,
                TimeUnit::Millisecond => 3,
                TimeUnit::Microsecond => 6,
                TimeUnit::Nanosecond => return string_to_timestamp_nanos(value).is_ok(),
            };
            places <= most && Date32Type::parse(value).is_some()
        }
        _ => value.len() == "2024-01-31".len() && Date32Type::parse(value).is_some(),
    }
}
