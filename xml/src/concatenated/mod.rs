//! Cutting a file into the documents or fragments that it holds, one after the other.
//!
//! ```text
//! <?xml version="1.0"?><!DOCTYPE a>  <a>…</a>  <a>…</a>  <?xml version="1.0"?>  <b/>
//! `------------ prolog -----------'  `-body-'  `-body-'  `------ prolog -----'  body
//! ```
//!
//! A **body** is one element at the top. One without a prolog of its own has the last one before it.
//! Nothing is checked here: whatever is ill formed ends up in some body, for a [`Reader`](crate::Reader)
//! to refuse. Markup is found by its bytes, so each prolog may name another encoding.

mod body;

use std::io::{self, Read};
use std::sync::Arc;

use body::{BodyScanner, Ending};

use crate::chars::{BYTE_ORDER_MARK, find_closer, is_space};
use crate::cutter::{Cut, CutFinder};
use crate::doctype::DtdSource;
use crate::dtd::Dtd;
use crate::encoding::Utf16Reader;
use crate::lenient::{root_after_broken_doctype, starts_doctype};
use crate::{Encoding, Fragment, Limits, Position, Resumption, Tolerance};

const READ_BYTES: usize = 64 << 10;
/// Enough to tell what some markup is.
const OPENER_BYTES: usize = 16;

/// Where a body starts, and what it is to be read with.
#[derive(Debug, Clone)]
pub struct BodyStart {
    /// The declaration and the DOCTYPE. Bodies with equal prologs share one.
    pub prolog: Arc<[u8]>,
    prolog_position: Position,
    /// The line and column of the body's first character.
    pub position: Position,
    /// Set if the text is no longer in the encoding that the prolog names.
    encoding: Option<Encoding>,
}

impl BodyStart {
    /// What a reader needs to know to read this body, and any that follow it under the same prolog.
    pub fn fragment(&self, tolerance: Tolerance) -> Fragment {
        let encoding = self.encoding.or(tolerance.encoding);
        let tolerance = Tolerance { encoding, has_many_roots: true, ..tolerance };
        if self.prolog.is_empty() {
            return Fragment { start: Some(self.position), tolerance, ..Fragment::default() };
        }
        let prolog = Box::new(io::Cursor::new(Arc::clone(&self.prolog)));
        let resumption = Resumption { ancestors: Vec::new(), position: self.position };
        let (context, start) = (Some((prolog as _, resumption)), Some(self.prolog_position));
        Fragment { context, is_cut: false, start, tolerance }
    }
}

/// Cuts a file into bodies. As a reader, it gives the current one.
pub struct Splitter<R> {
    input: Utf16Reader<R>,
    limits: Limits,
    has_more: bool,
    /// The bytes that have not been given yet start at `at`. The one before them is kept too.
    buffer: Vec<u8>,
    at: usize,
    /// How far the current body is known to reach in `buffer`.
    scanned: usize,
    /// The position of `at`.
    position: Position,
    /// The bytes before `at` end in a carriage return, so a line feed there ends no further line.
    follows_return: bool,
    prolog: Arc<[u8]>,
    prolog_position: Position,
    scanner: BodyScanner,
    /// How the current body ends, once that is known.
    ending: Option<Ending>,
    has_broken_doctype: bool,
}

impl<R: Read> Splitter<R> {
    /// Starts to read `input`, which is not compressed.
    ///
    /// If it `recovers`, a fragment that was cut short ends where the next one starts a line.
    pub fn new(input: R, limits: Limits, recovers: bool) -> io::Result<Self> {
        Ok(Self {
            input: Utf16Reader::new(input)?,
            limits,
            has_more: true,
            buffer: vec![b'\n'],
            at: 1,
            scanned: 1,
            position: Position::START,
            follows_return: false,
            prolog: Arc::default(),
            prolog_position: Position::START,
            scanner: BodyScanner::new(recovers),
            ending: Some(Ending::Whole),
            has_broken_doctype: false,
        })
    }

    /// Passes over the rest of the current body, and starts the next.
    pub fn next_body(&mut self) -> io::Result<Option<BodyStart>> {
        if self.ending.is_none() || self.at < self.scanned {
            io::copy(self, &mut io::sink())?;
        }
        while let bytes @ 1.. = self.aside_bytes()? {
            self.advance(bytes);
        }
        if self.ahead(OPENER_BYTES)?.is_empty() {
            return Ok(None);
        }
        let (position, prolog_bytes) = (self.position, self.prolog_bytes()?);
        if prolog_bytes > 0 {
            let prolog = &self.buffer[self.at..][..prolog_bytes];
            if *prolog != *self.prolog {
                self.prolog = prolog.into();
            }
            self.prolog_position = position;
            self.advance(prolog_bytes);
        }
        self.start_body(prolog_bytes > 0)?;
        Ok(Some(BodyStart {
            prolog: Arc::clone(&self.prolog),
            prolog_position: self.prolog_position,
            position: self.position,
            encoding: self.input.is_converting().then_some(Encoding::UTF_8),
        }))
    }

    /// Whether the body that has been read is one element, so that another may follow it.
    pub fn was_whole(&self) -> bool {
        self.ending == Some(Ending::Whole) && !self.has_broken_doctype
    }

    /// The position of the next byte.
    pub fn position(&self) -> Position {
        self.position
    }

    /// Starts a body. A DOCTYPE that does not parse is a part of it, for a reader to judge.
    fn start_body(&mut self, has_prolog: bool) -> io::Result<()> {
        let start = self.ahead(OPENER_BYTES)?;
        let (has_doctype, has_declaration) = (starts_doctype(start), starts_declaration(start));
        let before_root = match has_doctype {
            true => self.find_ahead(0, root_after_broken_doctype)?.unwrap_or(1),
            // A declaration that never ends must not end this body before it has a byte.
            false => usize::from(has_declaration && !has_prolog),
        };
        self.scanner.restart(has_prolog);
        (self.scanned, self.ending) = (self.at + before_root, None);
        self.has_broken_doctype = has_doctype;
        Ok(())
    }

    /// The length of the byte-order mark, the declaration and the sound DOCTYPE that come next.
    fn prolog_bytes(&mut self) -> io::Result<usize> {
        let has_mark = self.ahead(OPENER_BYTES)?.starts_with(BYTE_ORDER_MARK);
        let mut bytes = if has_mark { BYTE_ORDER_MARK.len() } else { 0 };
        if starts_declaration(&self.ahead(OPENER_BYTES)?[bytes..]) {
            let end = |text: &[u8]| memchr::memchr2(b'<', b'>', &text[1..]).map(|at| at + 2);
            let length = self.find_ahead(bytes, end)?;
            let is_closed = |length: &usize| self.buffer[self.at + bytes + length - 1] == b'>';
            bytes += length.filter(is_closed).unwrap_or(0);
        }
        while let more @ 1.. = self.aside_bytes_at(bytes)? {
            bytes += more;
        }
        if !starts_doctype(&self.ahead(bytes + OPENER_BYTES)?[bytes..]) {
            return Ok(bytes);
        }
        let end = |text: &[u8]| match CutFinder::default().scan(text) {
            Cut::AfterDoctype(length) => Some(length),
            // It is in lower case.
            Cut::Possible(1..) | Cut::BeforeDoctype(_) => Some(0),
            Cut::Possible(0) => None,
        };
        let length = self.find_ahead(bytes, end)?.unwrap_or(0);
        let prolog = &self.buffer[self.at..][..bytes + length];
        let source = DtdSource { external: None, standalone: false, offset: 0 };
        let is_sound = *prolog == *self.prolog
            || length > 0
                && matches!(Dtd::of_doctype(&prolog[bytes..], source, self.limits), Ok(Ok(_)));
        Ok(if is_sound { bytes + length } else { bytes })
    }

    fn aside_bytes(&mut self) -> io::Result<usize> {
        self.aside_bytes_at(0)
    }

    /// The length of the white space, comment or instruction that starts `offset` bytes ahead.
    fn aside_bytes_at(&mut self, offset: usize) -> io::Result<usize> {
        let is_far = offset > self.limits.max_token_bytes;
        let text = &self.ahead(offset + OPENER_BYTES)?[offset..];
        let (opener, closer): (&[u8], &[u8]) = match text {
            _ if is_far => return Ok(0),
            [b'<', b'!', b'-', b'-', ..] => (b"<!--", b"-->"),
            [b'<', b'?', ..] if !starts_declaration(text) => (b"<?", b"?>"),
            _ => return Ok(text.iter().take_while(|&&byte| is_space(byte)).count()),
        };
        let content = self.find_ahead(offset + opener.len(), |text| find_closer(text, closer))?;
        Ok(content.map_or(0, |bytes| opener.len() + bytes + closer.len()))
    }

    /// Reads on until `find` succeeds on the text from `offset` on, or that is longer than a token may be.
    fn find_ahead(
        &mut self,
        offset: usize,
        find: impl Fn(&[u8]) -> Option<usize>,
    ) -> io::Result<Option<usize>> {
        loop {
            let text = &self.buffer[self.at + offset..];
            let (found, bytes) = (find(text), text.len());
            if found.is_some() || !self.has_more || bytes > self.limits.max_token_bytes {
                return Ok(found);
            }
            self.ahead(offset + bytes + bytes / 2 + 1)?;
        }
    }

    /// The bytes that have not been given, of which there are at least `bytes` unless the input ends.
    fn ahead(&mut self, bytes: usize) -> io::Result<&[u8]> {
        while self.has_more && self.buffer.len() - self.at < bytes {
            let given = self.at - 1;
            self.buffer.drain(..given);
            (self.at, self.scanned) = (1, self.scanned.saturating_sub(given));
            let read = self.input.by_ref().take(READ_BYTES as u64).read_to_end(&mut self.buffer)?;
            self.has_more = read == READ_BYTES;
        }
        Ok(&self.buffer[self.at..])
    }

    fn advance(&mut self, bytes: usize) {
        let text = &self.buffer[self.at..][..bytes];
        let counted = text.strip_prefix(b"\n").filter(|_| self.follows_return).unwrap_or(text);
        self.position = self.position.after_text_at(0, counted);
        self.follows_return = text.last().map_or(self.follows_return, |last| *last == b'\r');
        self.at += bytes;
    }
}

impl<R: Read> Read for Splitter<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.at == self.scanned && self.ending.is_none() {
            self.ending = self.scanner.scan(&self.buffer, &mut self.scanned, self.has_more);
            if self.at == self.scanned && self.ending.is_none() {
                self.ahead(self.buffer.len() - self.at + 1)?;
            }
        }
        let bytes = out.len().min(self.scanned - self.at);
        out[..bytes].copy_from_slice(&self.buffer[self.at..][..bytes]);
        self.advance(bytes);
        Ok(bytes)
    }
}

fn starts_declaration(text: &[u8]) -> bool {
    text.strip_prefix(b"<?xml").and_then(<[u8]>::first).is_some_and(|&next| is_space(next))
}
