//! The decompressed bytes of one file, and the place that has been reached in them.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use slicesort_engine::Failure;
use slicesort_udfs::Host;
use slicesort_xml::{Compression, Limits, decompressed, peek};

use super::TableReader;
use crate::Error;

const BUFFER_BYTES: usize = 64 << 10;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
pub(super) const NOT_UTF_8: &str = "this is not UTF-8; save the file as that";

pub(super) struct TextFile {
    pub name: Arc<str>,
    pub limits: Limits,
    pub is_compressed: bool,
    /// The current line, counted from 1 at the start of the file or of its `part`.
    pub line: u64,
    /// The bytes that have been consumed.
    offset: u64,
    input: BufReader<Box<dyn Read + Send>>,
    /// The path and the start of the range that is read, if that is not the whole file.
    part: Option<(PathBuf, u64)>,
}

impl TextFile {
    /// Opens the file at `path`. The first [`Self::peek`] gives a full buffer, unless the file is
    /// shorter.
    pub fn open(path: &str, reader: &TableReader) -> Result<Self> {
        let limits = Limits::for_memory(
            reader.files.options.budget().map_err(Error::into_plan)?.limit_bytes(),
        );
        let documents = reader.files.open(path, None, &reader.runtime)?.documents;
        let [document] = <[_; 1]>::try_from(documents)
            .map_err(|_| plan_datafusion_err!("a file of the table has become a folder"))?;
        let (name, bytes) = document.into_parts();
        let open = || {
            let (start, bytes) = peek(bytes, BUFFER_BYTES)?;
            let is_compressed = Compression::of_content(&start) != Compression::None;
            let (start, text) = peek(decompressed(bytes, &limits)?.0, BUFFER_BYTES)?;
            Ok((is_compressed, start, text))
        };
        let (is_compressed, start, text) = open().map_err(cannot_read(&name))?;
        let input = BufReader::with_capacity(BUFFER_BYTES, text);
        let mut file = Self { name, limits, is_compressed, line: 1, offset: 0, input, part: None };
        if start.starts_with(BYTE_ORDER_MARK) {
            file.peek()?;
            file.consume(BYTE_ORDER_MARK.len());
        } else if matches!(start[..], [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..]) {
            return Err(file.refuse(1, "this is UTF-16; save the file as UTF-8").into());
        }
        Ok(file)
    }

    /// Goes on with the lines that start in `range` of the plain local file at `path`, and that
    /// have not been consumed. Each line ends with `terminator`.
    pub fn keep_to(
        &mut self,
        path: &str,
        range: Range<u64>,
        terminator: u8,
    ) -> Result<(), Failure> {
        let open = || {
            let mut file = BufReader::new(File::open(path)?);
            let mut line_from = |offset: u64| match offset > self.offset {
                true => {
                    let before = file.seek(SeekFrom::Start(offset - 1))?;
                    Ok::<_, io::Error>(before + file.skip_until(terminator)? as u64)
                }
                false => Ok(self.offset),
            };
            let (start, end) = (line_from(range.start)?, line_from(range.end)?);
            file.seek(SeekFrom::Start(start))?;
            Ok((start, file.into_inner().take(end - start)))
        };
        let (start, lines) = open().map_err(cannot_read(&self.name))?;
        self.input = BufReader::with_capacity(BUFFER_BYTES, Box::new(lines));
        (self.part, self.line) = (Some((path.into(), start)), 1);
        Ok(())
    }

    pub fn is_part(&self) -> bool {
        self.part.is_some()
    }

    /// The next bytes, which are none only at the end.
    #[inline]
    pub fn peek(&mut self) -> Result<&[u8], Failure> {
        self.input.fill_buf().map_err(cannot_read(&self.name))
    }

    #[inline]
    pub fn consume(&mut self, bytes: usize) {
        self.input.consume(bytes);
        self.offset += bytes as u64;
    }

    /// The error at a `line` that was counted as [`Self::line`] is.
    pub fn refuse(&self, line: u64, message: impl Into<String>) -> Failure {
        let lines_before = |(path, start): &(PathBuf, u64)| {
            let (mut before, mut lines) = (BufReader::new(File::open(path)?.take(*start)), 0);
            while let bytes @ [_, ..] = before.fill_buf()? {
                let length = bytes.len();
                lines += memchr::memchr_iter(b'\n', bytes).count() as u64;
                before.consume(length);
            }
            Ok(lines)
        };
        match self.part.as_ref().map_or(Ok(0), lines_before) {
            Ok(before) => Failure::UnfitAt {
                file: Arc::clone(&self.name),
                line: before + line,
                message: message.into(),
            },
            Err(error) => cannot_read(&self.name)(error),
        }
    }
}

fn cannot_read(name: &str) -> impl Fn(io::Error) -> Failure {
    move |error| Failure::io(format!("cannot read {name}"), error)
}
