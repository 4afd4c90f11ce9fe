//! The records of a JSON file: objects one after the other, or in an array, however they are laid out.

use slicesort_common::quoted;
use slicesort_engine::Failure;

use super::file::{NOT_UTF_8, TextFile};

pub(super) struct JsonRecords {
    pub file: TextFile,
    /// Whether every record so far has been on one line, and in no array.
    pub is_in_lines: bool,
    /// The line of the `[` that the next record is in.
    array_line: Option<u64>,
    record: Vec<u8>,
}

impl JsonRecords {
    pub fn new(file: TextFile) -> Self {
        Self { file, is_in_lines: true, array_line: None, record: Vec::new() }
    }

    /// Whether the first line is a whole object, as far as the start of the file shows.
    pub fn starts_with_line(&mut self) -> Result<bool, Failure> {
        let start = self.file.peek()?.trim_ascii_start();
        let line = memchr::memchr(b'\n', start).map(|end| start[..end].trim_ascii_end());
        Ok(start.starts_with(b"{") && line.is_none_or(|line| line.ends_with(b"}")))
    }

    /// The next object and its first line. Only its brackets and quotes have been checked.
    pub fn next(&mut self) -> Result<Option<(&str, u64)>, Failure> {
        if !self.skip_to_record()? {
            return Ok(None);
        }
        let (line, limits, mut nesting) =
            (self.file.line, self.file.limits, JsonNesting::default());
        self.record.clear();
        loop {
            let input = self.file.peek()?;
            if input.is_empty() {
                let message = "this object is never closed; look for a missing quote or `}`";
                return Err(self.file.refuse(line, message));
            }
            let end = nesting.find_end(input);
            let bytes = end.unwrap_or(input.len());
            self.record.extend_from_slice(&input[..bytes]);
            self.file.consume(bytes);
            if self.record.len() > limits.max_token_bytes {
                let message =
                    limits.too_long("this object") + ", or look for a missing quote or `}`";
                return Err(self.file.refuse(line, message));
            } else if end.is_some() {
                break;
            }
        }
        self.file.line += nesting.line_breaks;
        self.is_in_lines &= nesting.line_breaks == 0;
        let record = str::from_utf8(&self.record).map_err(|_| self.file.refuse(line, NOT_UTF_8))?;
        Ok(Some((record, line)))
    }

    /// Passes over what stands between records, and tells whether one follows.
    fn skip_to_record(&mut self) -> Result<bool, Failure> {
        loop {
            let line = self.file.line;
            match (self.file.peek()?, self.array_line) {
                ([b'{', ..], _) => return Ok(true),
                ([b'\n', ..], _) => self.file.line += 1,
                ([b' ' | b'\t' | b'\r' | b',', ..], _) => {}
                ([b'[', ..], None) => (self.array_line, self.is_in_lines) = (Some(line), false),
                ([b']', ..], Some(_)) => self.array_line = None,
                ([], None) => return Ok(false),
                ([], Some(start)) => {
                    let message = "this array is never closed, so the file is cut short";
                    return Err(self.file.refuse(start, message));
                }
                (other, _) => {
                    let message = format!(
                        "each row must be a JSON object, but here is {}; remove it",
                        rest_of_line(other)
                    );
                    return Err(self.file.refuse(line, message));
                }
            }
            self.file.consume(1);
        }
    }
}

/// How deep a reading is inside a record.
#[derive(Default)]
struct JsonNesting {
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
    line_breaks: u64,
}

impl JsonNesting {
    /// Takes the next `bytes`, and gives the length of those up to the record's end, if that is there.
    fn find_end(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        while at < bytes.len() {
            if self.is_escaped {
                self.is_escaped = false;
            } else if self.is_in_string {
                at += memchr::memchr2(b'"', b'\\', &bytes[at..])?;
                self.is_escaped = bytes[at] == b'\\';
                self.is_in_string = self.is_escaped;
            } else {
                match bytes[at] {
                    b'"' => self.is_in_string = true,
                    b'{' | b'[' => self.depth += 1,
                    b'}' | b']' if self.depth == 1 => return Some(at + 1),
                    b'}' | b']' => self.depth -= 1,
                    b'\n' => self.line_breaks += 1,
                    _ => {}
                }
            }
            at += 1;
        }
        None
    }
}

fn rest_of_line(text: &[u8]) -> String {
    quoted(text.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default())
}

/// The line and the message for an `error` in the `record` that starts on `line`.
pub(super) fn explain(error: &serde_json::Error, record: &str, line: u64) -> (u64, String) {
    let (lines_before, message) = (error.line().saturating_sub(1), error.to_string());
    let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    let text = record.split('\n').nth(lines_before).unwrap_or_default().as_bytes();
    let rest = rest_of_line(text.get(error.column().saturating_sub(1)..).unwrap_or_default());
    let is_float = ["NaN", "Infinity"].iter().any(|word| rest[1..].starts_with(word));
    let remedy = if is_float { "; write null in its place" } else { "" };
    (line + lines_before as u64, format!("this is not JSON: {cause} at {rest}{remedy}"))
}
