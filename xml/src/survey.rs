//! Dividing a file into byte ranges that can be read apart.
//!
//! A survey only follows the tags, and checks nothing: that is left to the reader of each range. It
//! **guesses** that its start is between tokens, which fails inside a comment, a CDATA section or an
//! instruction. The guess is confirmed if the survey before it ends at the same place.
//!
//! A **cut** lies after an end tag or an empty tag that no comment trails, so that no unit of a sort
//! is parted. Within a window the shallowest is taken, so that few elements span it.

use std::io::{self, Read};
use std::ops::Range;

use memchr::{memchr, memmem, memrchr2};
use serde::{Deserialize, Serialize};

use crate::{Encoding, Position};

const BUFFER_BYTES: usize = 256 << 10;
/// How far spaces are followed in search of a trailing comment.
const MAX_TRAILER_DISTANCE: usize = 64;

/// An element that is open at a cut.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ancestor {
    /// The bytes of the file that are the element's start tag.
    pub tag: Range<u64>,
    /// The line and column of the element's start tag.
    pub position: Position,
    /// How many of the element's child elements start before the cut.
    pub children: u64,
}

/// Where a range of a file stands in its document.
#[derive(Debug, Clone)]
pub struct Resumption {
    /// The elements that are open where the range starts, from the root down.
    pub ancestors: Vec<Ancestor>,
    /// The line and column at which the range starts.
    pub position: Position,
}

/// The part of a file that one survey covers.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Span {
    /// The range runs from the first cut past one of these offsets to the first past the other.
    pub nominal: Range<u64>,
    /// The offset of the cut at which the range starts, if that is known.
    pub start: Option<u64>,
    /// How far past an offset cuts are compared. Neighbours must agree on it.
    pub window_bytes: u64,
    /// Past this depth the rest of the file is left to one reader, which will refuse it.
    pub max_depth: usize,
}

/// The structure of one range. Positions count as if the document began with it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Survey {
    /// The offset at which the range starts, or `None` if there is no cut left.
    pub start: Option<u64>,
    /// The offset at which the range ends, or `None` for the end of the file.
    pub end: Option<u64>,
    /// The position of the range's end.
    pub extent: Position,
    /// How many children start in the range, for each element that was open at its start: the
    /// innermost first, and as far out as the range reaches.
    pub children: Vec<u64>,
    /// The elements that start in the range and do not end there, outermost first.
    pub open: Vec<Ancestor>,
}

/// Opens the file for reading from an offset on.
pub type Opener<'a> = dyn Fn(u64) -> io::Result<Box<dyn Read + Send>> + 'a;

impl Span {
    /// Surveys a file whose `encoding` [can be divided](Encoding::can_be_divided).
    pub fn survey(&self, encoding: Encoding, open: &Opener) -> io::Result<Survey> {
        let scan_from =
            |offset| Ok::<_, io::Error>(TagScanner::new(open(offset)?, offset, encoding));
        let cut_past = |nominal: u64, from| {
            scan_from(from)?.best_cut(nominal.saturating_add(self.window_bytes))
        };
        let start = match self.start {
            None => cut_past(self.nominal.start, self.nominal.start)?,
            known => known,
        };
        let mut scanner = match start {
            Some(start) => scan_from(start)?,
            None => TagScanner::new(Box::new(io::empty()), 0, encoding),
        };
        let mut end = None;
        if scanner.scan_to(self.nominal.end, self.max_depth)? {
            end = cut_past(self.nominal.end, scanner.offset())?;
        }
        if let Some(cut) = end
            && !scanner.scan_to(cut, self.max_depth)?
        {
            end = None;
        }
        scanner.count_lines(scanner.at);
        let TagScanner { position: extent, children, open, .. } = scanner;
        Ok(Survey { start, end, extent, children, open })
    }
}

struct TagScanner {
    input: Box<dyn Read + Send>,
    is_utf8: bool,
    buffer: Vec<u8>,
    /// The offset in the file of the buffer's start.
    base: u64,
    at: usize,
    /// The position of the buffer's start.
    position: Position,
    children: Vec<u64>,
    open: Vec<Ancestor>,
    /// How many of the open elements have their position. The others start in the buffer.
    placed: usize,
}

impl TagScanner {
    fn new(input: Box<dyn Read + Send>, offset: u64, encoding: Encoding) -> Self {
        Self {
            input,
            is_utf8: encoding == Encoding::UTF_8,
            buffer: Vec::new(),
            base: offset,
            at: 0,
            position: Position::START,
            children: vec![0],
            open: Vec::new(),
            placed: 0,
        }
    }

    fn offset(&self) -> u64 {
        self.base + self.at as u64
    }

    /// Takes the tokens that start before `limit`, and tells whether it came that far.
    fn scan_to(&mut self, limit: u64, max_depth: usize) -> io::Result<bool> {
        while self.find_token(limit)? {
            self.token()?;
            if self.open.len().max(self.children.len() - 1) > max_depth {
                return Ok(false);
            }
        }
        Ok(self.offset() >= limit)
    }

    /// The shallowest cut before `limit`, or else the first one past it.
    fn best_cut(mut self, limit: u64) -> io::Result<Option<u64>> {
        let mut best: Option<(isize, u64)> = None;
        while self.find_token(if best.is_some() { limit } else { u64::MAX })? {
            let ends_element = self.token()?;
            let depth = self.open.len() as isize - self.children.len() as isize;
            if ends_element && best.is_none_or(|(least, _)| depth < least) && !self.is_trailed()? {
                best = Some((depth, self.offset()));
            }
        }
        Ok(best.map(|(_, offset)| offset))
    }

    fn is_trailed(&mut self) -> io::Result<bool> {
        let rest = self.peek(MAX_TRAILER_DISTANCE + "<!--".len())?;
        let spaces = rest.iter().take(MAX_TRAILER_DISTANCE).take_while(|b| b" \t".contains(b));
        let spaces = spaces.count();
        Ok(spaces == MAX_TRAILER_DISTANCE || rest[spaces..].starts_with(b"<!--"))
    }

    /// Goes to the next `<`, and tells whether there is one before `limit`.
    #[inline]
    fn find_token(&mut self, limit: u64) -> io::Result<bool> {
        while self.offset() < limit {
            let end = (self.buffer.len() as u64).min(limit - self.base) as usize;
            if let Some(distance) = memchr(b'<', &self.buffer[self.at..end]) {
                self.at += distance;
                return Ok(true);
            }
            self.at = end;
            if end == self.buffer.len() && !self.refill()? {
                break;
            }
        }
        Ok(false)
    }

    /// Takes the token that starts here, and tells whether an element ends with it.
    #[inline]
    fn token(&mut self) -> io::Result<bool> {
        let start = self.offset();
        match self.peek("<![CDATA[".len())? {
            [_, b'!' | b'?', ..] => self.section().map(|()| false),
            [_, b'/', ..] => {
                if self.open.pop().is_none() {
                    self.children.push(0);
                }
                self.placed = self.placed.min(self.open.len());
                Ok(self.tag()?.is_some())
            }
            _ => {
                let parent = self.open.last_mut().map(|parent| &mut parent.children);
                *parent.or(self.children.last_mut()).expect("there is always a count") += 1;
                let position = Position::START;
                self.open.push(Ancestor { tag: start..start, position, children: 0 });
                let (is_empty, last) = (self.tag()? == Some(b'/'), self.open.len() - 1);
                self.open[last].tag.end = self.offset();
                if is_empty {
                    self.open.pop();
                    self.placed = self.placed.min(last);
                }
                Ok(is_empty)
            }
        }
    }

    /// Passes a tag, and gives the byte before its `>`. As for the reader, any `<` cuts it short.
    #[inline]
    fn tag(&mut self) -> io::Result<Option<u8>> {
        let (mut quote, mut previous) = (0, 0);
        self.at += 1;
        loop {
            while let Some(&byte) = self.buffer.get(self.at) {
                if byte == b'<' {
                    return Ok(None);
                }
                self.at += 1;
                match byte {
                    b'>' if quote == 0 => return Ok(Some(previous)),
                    b'"' | b'\'' if quote == 0 => quote = byte,
                    _ if byte == quote => quote = 0,
                    _ => {}
                }
                previous = byte;
            }
            if !self.refill()? {
                return Ok(None);
            }
        }
    }

    fn section(&mut self) -> io::Result<()> {
        let start = self.peek("<![CDATA[".len())?;
        match crate::cutter::SECTIONS.iter().find(|(opener, _)| start.starts_with(opener)) {
            Some((opener, closer)) => self.skip_past(opener.len(), closer),
            None => self.declaration(),
        }
    }

    /// Passes a declaration of the DTD, or the DOCTYPE up to its internal subset.
    fn declaration(&mut self) -> io::Result<()> {
        self.at += 1;
        while let Some(&byte) = self.peek(1)?.first() {
            match byte {
                b'<' | b'>' | b'[' => break,
                b'"' | b'\'' => self.skip_past(1, &[byte])?,
                _ => self.at += 1,
            }
        }
        Ok(())
    }

    fn skip_past(&mut self, opener_bytes: usize, closer: &[u8]) -> io::Result<()> {
        self.at += opener_bytes;
        loop {
            if let Some(distance) = memmem::find(&self.buffer[self.at..], closer) {
                self.at += distance + closer.len();
                return Ok(());
            }
            self.at = self.at.max((self.buffer.len() + 1).saturating_sub(closer.len()));
            if !self.refill()? {
                self.at = self.buffer.len();
                return Ok(());
            }
        }
    }

    /// What follows, which is at least `bytes` unless the file ends.
    #[inline]
    fn peek(&mut self, bytes: usize) -> io::Result<&[u8]> {
        while self.buffer.len() - self.at < bytes && self.refill()? {}
        Ok(&self.buffer[self.at..])
    }

    /// Drops what has been passed, reads more, and tells whether there was any.
    #[cold]
    fn refill(&mut self) -> io::Result<bool> {
        // Whether a carriage return ends a line by itself depends on what follows.
        self.count_lines(self.at - usize::from(self.buffer[..self.at].ends_with(b"\r")));
        let more = self.input.by_ref().take(BUFFER_BYTES as u64).read_to_end(&mut self.buffer)?;
        Ok(more > 0)
    }

    /// Drops the first `bytes` of the buffer, once the open elements in them have their positions.
    fn count_lines(&mut self, bytes: usize) {
        let mut from = 0;
        for index in self.placed..=self.open.len() {
            let start = self.open.get(index).map(|element| element.tag.start - self.base);
            let to = start.map_or(bytes, |start| start as usize);
            let text = &self.buffer[from..to];
            self.position = self.position.after_text_at(self.base + from as u64, text);
            if !self.is_utf8 {
                let line = &text[memrchr2(b'\n', b'\r', text).unwrap_or(0)..];
                self.position.column += line.iter().filter(|&&b| b & 0xC0 == 0x80).count() as u64;
            }
            self.open.get_mut(index).into_iter().for_each(|open| open.position = self.position);
            from = to;
        }
        self.buffer.drain(..bytes);
        (self.base, self.at) = (self.base + bytes as u64, self.at - bytes);
        self.placed = self.open.len();
    }
}
