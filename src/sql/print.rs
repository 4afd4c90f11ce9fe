//! A query's result as text, a batch at a time.

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use arrow::error::ArrowError;
use arrow::json::writer::{LineDelimited, WriterBuilder};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use slicesort_common::printable;
use unicode_width::UnicodeWidthStr;

/// A table's columns are as wide as they have to be for this many rows, or for this many bytes.
const MEASURED_ROWS: usize = 1000;
const MEASURED_BYTES: usize = 1 << 20;
/// A wider value does not widen its column.
const MAX_WIDTH: usize = 400;

/// How a query's result is printed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Style {
    /// A table for people, with control characters escaped.
    Table,
    /// CSV with a header. A null is an empty field, and an empty text `""`.
    Csv,
    /// One JSON array of objects.
    Json,
    /// A JSON object on each line.
    JsonLines,
}

pub(super) struct Printer {
    style: Style,
    /// Control characters must not reach the output as they are.
    is_terminal: bool,
    has_rows: bool,
    /// A table's header and first rows, until its widths are settled.
    held: Vec<Vec<String>>,
    held_bytes: usize,
    widths: Option<Vec<usize>>,
    text: String,
}

impl Printer {
    pub fn new(style: Style, schema: &Schema, is_terminal: bool) -> Self {
        let mut printer = Self {
            style,
            is_terminal,
            has_rows: false,
            held: Vec::new(),
            held_bytes: 0,
            widths: None,
            text: String::new(),
        };
        if matches!(style, Style::Table | Style::Csv) {
            printer
                .push_row(schema.fields().iter().map(|field| Some(field.name().clone())).collect());
        }
        printer
    }

    /// The text that `batch` adds.
    pub fn print(&mut self, batch: &RecordBatch) -> Result<String, ArrowError> {
        match self.style {
            Style::Json | Style::JsonLines => self.push_json(batch)?,
            Style::Table | Style::Csv => {
                let options = FormatOptions::new().with_null("NULL").with_display_error(false);
                let columns = batch.columns().iter().map(|column| {
                    Ok((column.logical_nulls(), ArrayFormatter::try_new(column, &options)?))
                });
                let columns = columns.collect::<Result<Vec<_>, ArrowError>>()?;
                for row in 0..batch.num_rows() {
                    let cells = columns.iter().map(|(nulls, values)| {
                        nulls
                            .as_ref()
                            .is_none_or(|nulls| nulls.is_valid(row))
                            .then(|| values.value(row).try_to_string())
                            .transpose()
                    });
                    self.push_row(cells.collect::<Result<_, _>>()?);
                }
            }
        }
        Ok(std::mem::take(&mut self.text))
    }

    pub fn finish(mut self) -> String {
        match self.style {
            Style::Table => {
                self.settle_widths();
                self.push_rule();
            }
            Style::Json => self.text += if self.has_rows { "\n]\n" } else { "[]\n" },
            Style::Csv | Style::JsonLines => {}
        }
        self.text
    }

    fn push_json(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        let mut writer =
            WriterBuilder::new().with_explicit_nulls(true).build::<_, LineDelimited>(Vec::new());
        writer.write(batch)?;
        for line in String::from_utf8_lossy(&writer.into_inner()).lines() {
            if self.style == Style::Json {
                self.text +=
                    if std::mem::replace(&mut self.has_rows, true) { ",\n" } else { "[\n" };
            }
            // JSON has escaped the first 32 controls, but a terminal obeys the others too.
            for piece in line.split_inclusive(char::is_control) {
                self.text += piece.trim_end_matches(char::is_control);
                self.text.extend(
                    piece
                        .chars()
                        .next_back()
                        .filter(|c| c.is_control())
                        .map(|c| format!("\\u{:04x}", u32::from(c))),
                );
            }
            if self.style == Style::JsonLines {
                self.text.push('\n');
            }
        }
        Ok(())
    }

    fn push_row(&mut self, cells: Vec<Option<String>>) {
        if self.style == Style::Csv {
            return self.push_csv(&cells);
        }
        let shown = |cell: Option<String>| {
            cell.map_or("NULL".to_owned(), |text| {
                text.split('\n').map(printable).collect::<Vec<_>>().join("\n")
            })
        };
        let cells: Vec<_> = cells.into_iter().map(shown).collect();
        if self.widths.is_some() {
            return self.push_lines(&cells);
        }
        self.held_bytes += cells.iter().map(String::len).sum::<usize>();
        self.held.push(cells);
        if self.held.len() > MEASURED_ROWS || self.held_bytes > MEASURED_BYTES {
            self.settle_widths();
        }
    }

    fn push_csv(&mut self, cells: &[Option<String>]) {
        for (column, cell) in cells.iter().enumerate() {
            self.text += if column > 0 { "," } else { "" };
            let Some(text) = cell else { continue };
            let text = if self.is_terminal { &printable(text) } else { text };
            match text.is_empty() || text.contains([',', '"', '\n', '\r']) {
                true => self.text += &format!("\"{}\"", text.replace('"', "\"\"")),
                false => self.text += text,
            }
        }
        self.text.push('\n');
    }

    fn settle_widths(&mut self) {
        let held = std::mem::take(&mut self.held);
        let Some((header, rows)) = held.split_first() else { return };
        let width = |column: usize| {
            held.iter()
                .flat_map(|row| row[column].lines())
                .map(|line| line.width().min(MAX_WIDTH))
                .max()
        };
        self.widths = Some((0..header.len()).map(|column| width(column).unwrap_or(0)).collect());
        self.push_rule();
        self.push_lines(header);
        self.push_rule();
        rows.iter().for_each(|row| self.push_lines(row));
    }

    fn push_rule(&mut self) {
        self.text.extend(
            self.widths.iter().flatten().map(|width| format!("+{}", "-".repeat(width + 2))),
        );
        self.text += "+\n";
    }

    fn push_lines(&mut self, cells: &[String]) {
        let height = cells.iter().map(|cell| cell.lines().count()).max().unwrap_or(0).max(1);
        let mut cells: Vec<_> = cells.iter().map(|cell| cell.lines()).collect();
        for _ in 0..height {
            for (lines, width) in cells.iter_mut().zip(self.widths.iter().flatten()) {
                let line = lines.next().unwrap_or_default();
                self.text +=
                    &format!("| {line}{} ", " ".repeat(width.saturating_sub(line.width())));
            }
            self.text += "|\n";
        }
    }
}
