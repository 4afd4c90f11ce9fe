//! Cutting a stream of JSON into pieces that parse by themselves.
//!
//! ```text
//! {"a": 1, "b": [10, 20, 30, 40]}
//!
//! Open  Children  Open      Children  Children  Close  Close  End
//! {     "a": 1    , "b": [  10, 20    , 30, 40  ]      }
//! ```

use std::io::{self, Read};

use slicesort_common::{Position, quoted};

use crate::piece::{Family, Piece, PieceKind};
use crate::scan::{Scan, Stop};
use crate::tape::Tape;
use crate::tokens::{SyntaxError, is_space};

/// A child that nests deeper is opened however small it is, so that any thread can recurse over a piece.
const MAX_PIECE_DEPTH: usize = 64;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Why there is no next piece.
#[derive(Debug)]
pub enum CutError {
    /// The input cannot be read.
    Io(io::Error),
    /// The text at this place is not JSON.
    Syntax(Position, String),
    /// A string, a number or white space that starts here is too long.
    TooLong(Position),
    /// The bracket here nests too deep.
    TooDeep(Position),
}

/// Reads a document piece by piece.
pub struct Cutter {
    input: Box<dyn Read + Send>,
    /// The text from `start` on has been read, and is in no piece yet.
    buffer: Vec<u8>,
    start: usize,
    is_at_end: bool,
    offset: u64,
    position: Position,
    /// Each open family with where it starts, and whether it has had a child.
    open: Vec<(Family, Position, bool)>,
    piece_bytes: usize,
    max_bytes: usize,
    max_depth: usize,
}

impl Cutter {
    /// A cutter of pieces of about `piece_bytes`. One with a long string may have `max_bytes`. Arrays
    /// and objects may nest `max_depth` deep.
    pub fn new(
        input: Box<dyn Read + Send>,
        piece_bytes: usize,
        max_bytes: usize,
        max_depth: usize,
    ) -> Self {
        let (buffer, start, is_at_end, offset) = Default::default();
        let (position, open) = (Position::START, vec![(Family::Lines, Position::START, false)]);
        let piece_bytes = piece_bytes.max(1);
        Self {
            input,
            buffer,
            start,
            is_at_end,
            offset,
            position,
            open,
            piece_bytes,
            max_bytes,
            max_depth,
        }
    }

    /// Takes the byte-order mark, if the document starts with one. It takes no column.
    pub fn take_byte_order_mark(&mut self) -> Result<&'static [u8], CutError> {
        let has_mark = self.fill(BYTE_ORDER_MARK.len())? == BYTE_ORDER_MARK;
        let mark = if has_mark { BYTE_ORDER_MARK } else { &[] };
        (self.start, self.offset) = (mark.len(), mark.len() as u64);
        Ok(mark)
    }

    /// The next byte that is no white space, unless the document ends first.
    pub fn peek(&mut self) -> Result<Option<u8>, CutError> {
        Ok(self.find_word()?.map(|at| self.buffer[self.start + at]))
    }

    /// Opens the array that [`Self::peek`] has found, however small it is.
    pub fn open_array(&mut self) -> Result<Piece, CutError> {
        let bracket = self.find_word()?.expect("there is a bracket");
        self.open_at(bracket)
    }

    /// Where the next byte is that is no white space.
    pub fn next_position(&mut self) -> Result<Position, CutError> {
        let spaces = self.find_word()?.unwrap_or(self.buffer.len() - self.start);
        Ok(self.position_at(spaces))
    }

    /// The next piece. The last closes the document's lines.
    pub fn next_piece(&mut self) -> Result<Piece, CutError> {
        let &(family, start, _) = self.open.last().expect("the document has not ended");
        let separators = if family == Family::Lines { *b"\n\r" } else { *b",," };
        let depth = (self.max_depth + 1 - self.open.len()).min(MAX_PIECE_DEPTH);
        let (mut scan, mut wanted) = (Scan::default(), self.piece_bytes);
        loop {
            let text = self.fill(wanted)?;
            let (stop, is_all) = (scan.advance(text, separators, depth), text.len() < wanted);
            let children =
                |end: usize| text[..end].iter().rposition(|&it| !is_space(it)).map(|it| it + 1);
            let end = match stop {
                Stop::Closer(at) if family == Family::Lines => Some(at + 1),
                Stop::Closer(at) => children(at),
                Stop::End if is_all => children(text.len()),
                _ => scan.last_separator.and_then(children),
            };
            match (end, stop, scan.opener) {
                (Some(end), ..) => return Ok(self.take(PieceKind::Children, end)),
                (None, Stop::Closer(at), _) => return self.close_at(at, family),
                (None, _, Some(opener)) => return self.open_at(opener),
                _ if is_all && family == Family::Lines => {
                    return Ok(self.take(PieceKind::Close, scan.length));
                }
                _ if is_all => {
                    let what = if family == Family::Array { "array" } else { "object" };
                    let message = format!("this {what} is never closed, so the file is cut short");
                    return Err(CutError::Syntax(start, message));
                }
                _ if wanted > self.max_bytes => return Err(self.too_long()),
                _ => wanted += self.piece_bytes.max(wanted / 8).min(1 << 20),
            }
        }
    }

    fn open_at(&mut self, bracket: usize) -> Result<Piece, CutError> {
        let (position, is_array) =
            (self.position_at(bracket), self.buffer[self.start + bracket] == b'[');
        if self.open.len() > self.max_depth {
            return Err(CutError::TooDeep(position));
        }
        let piece = self.take(PieceKind::Open, bracket + 1);
        self.open.push((if is_array { Family::Array } else { Family::Object }, position, false));
        Ok(piece)
    }

    fn close_at(&mut self, bracket: usize, family: Family) -> Result<Piece, CutError> {
        let (found, wanted) =
            (self.buffer[self.start + bracket], if family == Family::Array { b']' } else { b'}' });
        if found != wanted {
            let message =
                format!("expected `,` or {}, found {}", quoted([wanted]), quoted([found]));
            return Err(CutError::Syntax(self.position_at(bracket), message));
        }
        let piece = self.take(PieceKind::Close, bracket + 1);
        self.open.pop();
        Ok(piece)
    }

    /// The error for text without a place to cut it. Most likely a quote is missing.
    fn too_long(&mut self) -> CutError {
        let (position, length) = (self.next_position(), self.buffer.len() - self.start);
        let piece = self.take(PieceKind::Children, length);
        let start = piece.position;
        match (Tape::parse(piece), position) {
            (Err(SyntaxError { position, message, is_at_end: false }), _) => {
                CutError::Syntax(position, message)
            }
            (_, position) => CutError::TooLong(position.unwrap_or(start)),
        }
    }

    fn take(&mut self, kind: PieceKind, bytes: usize) -> Piece {
        let (family, _, has_child) = self.open.last_mut().expect("the document has not ended");
        let (family, is_first) = (*family, !std::mem::replace(has_child, true));
        let (offset, position) = (self.offset, self.position);
        (self.offset, self.position) = (offset + bytes as u64, self.position_at(bytes));
        let text = if self.start == 0 && 2 * bytes >= self.buffer.len() {
            let rest = self.buffer.split_off(bytes);
            std::mem::replace(&mut self.buffer, rest)
        } else {
            self.start += bytes;
            self.buffer[self.start - bytes..self.start].to_vec()
        };
        Piece { kind, family, is_first, text, offset, position }
    }

    fn position_at(&self, at: usize) -> Position {
        self.position.after(&self.buffer[self.start..][..at])
    }

    fn find_word(&mut self) -> Result<Option<usize>, CutError> {
        let mut wanted = 64;
        loop {
            let text = self.fill(wanted)?;
            match text.iter().position(|&byte| !is_space(byte)) {
                None if text.len() == wanted => wanted *= 2,
                found => return Ok(found),
            }
            if wanted > 2 * self.max_bytes {
                return Err(CutError::TooLong(self.position));
            }
        }
    }

    /// The next `bytes` of the text, or all that is left.
    fn fill(&mut self, bytes: usize) -> Result<&[u8], CutError> {
        /// A smaller read is not worth its call.
        const LEAST_BYTES: usize = 16 << 10;
        if self.buffer.len() - self.start < bytes && !self.is_at_end {
            self.buffer.drain(..std::mem::take(&mut self.start));
            let more = (bytes - self.buffer.len()).max(LEAST_BYTES);
            self.buffer.reserve_exact(more);
            let read = self.input.by_ref().take(more as u64).read_to_end(&mut self.buffer);
            self.is_at_end = read.map_err(CutError::Io)? < more;
        }
        let text = &self.buffer[self.start..];
        Ok(&text[..bytes.min(text.len())])
    }
}
