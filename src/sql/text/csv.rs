//! The records of a CSV file, each with the line that it starts on.

use std::ops::Range;

use csv_core::{ReadRecordResult, ReaderBuilder, Terminator};
use datafusion::config::CsvOptions;
use slicesort_engine::Failure;

use super::file::{NOT_UTF_8, TextFile};

pub(super) struct CsvRecords {
    pub file: TextFile,
    pub delimiter: u8,
    /// The header, unless the file is empty or is said to have none.
    pub header: Option<CsvHeader>,
    /// Whether DataFusion's own reader would find the same records so far.
    pub is_plain: bool,
    /// How many fields a record must have. Without a header, the first record tells.
    width: Option<usize>,
    is_declared: bool,
    options: CsvOptions,
    parser: csv_core::Reader,
    follows_carriage_return: bool,
    /// The current record's fields without their quotes, and where each ends. Both have room to spare.
    text: Vec<u8>,
    ends: Vec<usize>,
}

#[derive(Clone)]
pub(super) struct CsvHeader {
    pub names: Vec<String>,
    pub line: u64,
}

/// How much of the buffers a record fills.
struct RecordSize {
    bytes: usize,
    fields: usize,
}

pub(super) struct Record<'a> {
    pub line: u64,
    text: &'a str,
    ends: &'a [usize],
}

impl<'a> Record<'a> {
    /// A field past the end of a short record is empty.
    #[inline]
    pub fn field(&self, index: usize) -> &'a str {
        let Some(&end) = self.ends.get(index) else { return "" };
        &self.text[index.checked_sub(1).map_or(0, |before| self.ends[before])..end]
    }

    pub fn fields(&self) -> impl ExactSizeIterator<Item = &'a str> {
        (0..self.ends.len()).map(|index| self.field(index))
    }

    pub fn bytes(&self) -> usize {
        self.text.len()
    }
}

impl CsvRecords {
    /// Reads up to the first row. `width` is the table's number of columns, if that is known.
    pub fn new(
        mut file: TextFile,
        options: &CsvOptions,
        has_delimiter: bool,
        width: Option<usize>,
    ) -> Result<Self, Failure> {
        let (has_header, start) = (options.has_header != Some(false), file.peek()?);
        let named = named_delimiter(start);
        let delimiter = match named {
            _ if has_delimiter => options.delimiter,
            Some((delimiter, _)) => delimiter,
            None if has_header && width != Some(1) => delimiter_of_header(start, options),
            None => options.delimiter,
        };
        file.consume(named.map_or(0, |(_, bytes)| bytes));
        let parser = ReaderBuilder::new()
            .delimiter(delimiter)
            .quote(options.quote)
            .escape(options.escape)
            .terminator(options.terminator.map_or(Terminator::CRLF, Terminator::Any))
            .build();
        let mut records = Self {
            is_plain: named.is_none() && !file.is_compressed,
            file,
            delimiter,
            header: None,
            width: None,
            is_declared: width.is_some(),
            options: options.clone(),
            parser,
            follows_carriage_return: false,
            text: vec![0; 1024],
            ends: vec![0; 16],
        };
        if has_header {
            let names = |header: Record| CsvHeader {
                names: header.fields().map(str::to_owned).collect(),
                line: header.line,
            };
            records.header = records.next()?.map(names);
        }
        records.width = width.or(records.width);
        Ok(records)
    }

    /// Goes on with the rows that start in `range` of the file, which is plain and at `path`.
    pub fn keep_to(&mut self, path: &str, range: Range<u64>) -> Result<(), Failure> {
        self.follows_carriage_return = false;
        self.file.keep_to(path, range, self.options.terminator.unwrap_or(b'\n'))
    }

    pub fn next(&mut self) -> Result<Option<Record<'_>>, Failure> {
        let (line, bytes, fields) = loop {
            if !self.skip_to_record()? {
                return Ok(None);
            }
            let line = self.file.line;
            let RecordSize { bytes, fields } = self.parse(line)?;
            // In a table of one column, spaces are a value.
            if fields > 1 || self.width == Some(1) || !self.text[..bytes].trim_ascii().is_empty() {
                break (line, bytes, fields);
            }
            self.is_plain = false;
        };
        let ends = &self.ends[..fields];
        let text = str::from_utf8(&self.text[..bytes]).ok();
        let text = text.filter(|text| ends.iter().all(|&end| text.is_char_boundary(end)));
        let record =
            Record { line, text: text.ok_or_else(|| self.file.refuse(line, NOT_UTF_8))?, ends };
        let width = *self.width.get_or_insert(fields);
        if fields > width || fields < width && self.options.truncated_rows != Some(true) {
            return Err(self.file.refuse(line, self.wrong_width(&record, width)));
        }
        Ok(Some(record))
    }

    /// Passes over line ends and comments, and tells whether a record follows.
    fn skip_to_record(&mut self) -> Result<bool, Failure> {
        let mut is_in_comment = false;
        while let Some(&byte) = self.file.peek()?.first() {
            let ends_line = match self.options.terminator {
                Some(terminator) => byte == terminator,
                None => matches!(byte, b'\r' | b'\n'),
            };
            is_in_comment = !ends_line && (is_in_comment || self.options.comment == Some(byte));
            // A carriage return by itself ends a line too.
            let follows = std::mem::replace(&mut self.follows_carriage_return, byte == b'\r');
            self.file.line += u64::from(follows || byte == b'\n');
            if !ends_line && !is_in_comment {
                return Ok(true);
            }
            self.file.consume(1);
        }
        Ok(false)
    }

    /// Reads the record that starts on `line` into the buffers.
    fn parse(&mut self, line: u64) -> Result<RecordSize, Failure> {
        let (mut bytes, mut fields) = (0, 0);
        let (line_end, limits) = ([self.options.terminator.unwrap_or(b'\n')], self.file.limits);
        self.parser.set_line(line);
        loop {
            let input = self.file.peek()?;
            // The last line may lack its end. If that does not end the record, a quote is open.
            let (is_at_end, input) =
                (input.is_empty(), if input.is_empty() { &line_end } else { input });
            let (outcome, read, written, ended) =
                self.parser.read_record(input, &mut self.text[bytes..], &mut self.ends[fields..]);
            self.follows_carriage_return = input[..read].ends_with(b"\r");
            self.file.consume(if is_at_end { 0 } else { read });
            (bytes, fields) = (bytes + written, fields + ended);
            let message = match outcome {
                _ if bytes + fields * size_of::<usize>() > limits.max_token_bytes => {
                    format!("{}, or look for a missing quote", limits.too_long("this row"))
                }
                ReadRecordResult::Record | ReadRecordResult::End => {
                    self.file.line = self.parser.line();
                    return Ok(RecordSize { bytes, fields });
                }
                ReadRecordResult::OutputFull => {
                    self.text.resize(bytes + bytes / 2, 0);
                    continue;
                }
                ReadRecordResult::OutputEndsFull => {
                    self.ends.resize(2 * fields, 0);
                    continue;
                }
                ReadRecordResult::InputEmpty if !is_at_end => continue,
                ReadRecordResult::InputEmpty => {
                    format!("a quote in this row is never closed{}", self.advice_for_parts())
                }
            };
            return Err(self.file.refuse(line, message));
        }
    }

    fn wrong_width(&self, record: &Record, width: usize) -> String {
        let fields = record.ends.len();
        let standard = match self.header {
            _ if self.is_declared => "the table",
            Some(_) => "the first line, which is the header,",
            None => "the first row",
        };
        let is_late_quote =
            |field: &str| field.starts_with(' ') && field.trim_start().starts_with('"');
        let advice = if fields > width && record.fields().any(is_late_quote) {
            "; remove the space before the quote, which otherwise is part of the value"
        } else if fields > width && !self.is_declared {
            "; remove any title above the names, and quote the values that hold the delimiter"
        } else {
            self.advice_for_parts()
        };
        format!("this row has {fields} fields, but {standard} has {width}{advice}")
    }

    fn advice_for_parts(&self) -> &'static str {
        match self.file.is_part() {
            true => "; if values hold line breaks, add OPTIONS (newlines_in_values true)",
            false => "",
        }
    }
}

/// The delimiter that a first line such as `sep=;` names for Excel, and the length of that line.
fn named_delimiter(start: &[u8]) -> Option<(u8, usize)> {
    let line = start.split(|byte| b"\r\n".contains(byte)).next()?;
    match line {
        [b'"', word @ .., b'=', delimiter, b'"'] | [word @ .., b'=', delimiter]
            if word.eq_ignore_ascii_case(b"sep") =>
        {
            Some((*delimiter, line.len()))
        }
        _ => None,
    }
}

/// The first of the usual delimiters that the header has outside its quotes.
fn delimiter_of_header(start: &[u8], options: &CsvOptions) -> u8 {
    let mut lines = start.split(|byte| b"\r\n".contains(byte));
    let header = lines
        .find(|line| !line.trim_ascii().is_empty() && line.first().copied() != options.comment);
    let unquoted = || header.unwrap_or_default().split(|&byte| byte == options.quote).step_by(2);
    [options.delimiter, b',', b';', b'\t']
        .into_iter()
        .find(|delimiter| unquoted().any(|piece| piece.contains(delimiter)))
        .unwrap_or(options.delimiter)
}
