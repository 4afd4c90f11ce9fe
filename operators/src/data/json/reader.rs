//! The top elements of one input: the items of its array, or else its values.

use std::hash::Hasher;
use std::io::{self, ErrorKind, Read};
use std::sync::Arc;

use datafusion_common::{DataFusionError, Result};
use parking_lot::Mutex;
use siphasher::sip128::{Hasher128, SipHasher13};
use slicesort_common::{InputError, Position, printable};
use slicesort_engine::Failure;
use slicesort_engine::spill::{Reservation, Scratch};
use slicesort_json::{CutError, Cutter, Family, Piece, PieceKind, SyntaxError, Tape};
use slicesort_rules::data::{DataError, DataResult, Value};
use slicesort_xml::{Compression, Decompressed, Encoding, Limits, Utf16Reader, peek};

use super::spool::{Located, Part, Parts, PieceSpool, locate, with_tape};
use crate::Document;
use crate::data::{DataOptions, explain};

/// An input that is read as JSON.
#[derive(Debug)]
pub struct JsonInput {
    /// The input, which may be compressed.
    pub document: Document,
    /// It is JSON Lines, so an array at its start is one row, and it may be empty.
    pub is_lines: bool,
}

/// What messages call all of `inputs` together.
pub(in crate::data) fn name_of_all(inputs: &[JsonInput]) -> String {
    crate::shred::name_of_all(&Vec::from_iter(inputs.iter().map(|input| input.document.name())))
}

/// Reads one input. It belongs on a [`Driver`](slicesort_engine::external::Driver).
pub struct JsonReader {
    /// What errors call the input.
    pub name: Arc<str>,
    /// The input's encoding.
    pub encoding: Encoding,
    /// How the input is compressed.
    pub compression: Compression,
    /// The input is one array, whose items are the top elements.
    pub is_array: bool,
    /// The input is one value, which is the top element.
    pub is_lone: bool,
    /// The bytes before the first top element's gap, once reading has begun.
    pub head: Vec<u8>,
    /// The bytes after the last top element, once all have been read.
    pub tail: Vec<u8>,
    /// The limits on one value.
    pub limits: Limits,
    cutter: Cutter,
    /// The first piece, if it has been cut already. For a large value that is in the spool.
    first: Option<Cut>,
    spool: PieceSpool,
    scratch: Arc<Scratch>,
    hasher: Option<Arc<Mutex<SipHasher13>>>,
    _memory: Reservation,
}

/// A text that is digested as it is read, if there is a hasher.
struct Digested<R> {
    text: R,
    hasher: Option<Arc<Mutex<SipHasher13>>>,
}

impl<R: Read> Read for Digested<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.text.read(buffer)?;
        self.hasher.iter().for_each(|hasher| hasher.lock().write(&buffer[..length]));
        Ok(length)
    }
}

enum Cut {
    Children(Piece),
    Spooled,
    End(Piece),
}

impl JsonReader {
    /// Opens `input`, and finds out what its top elements are. If it `digests`, it can tell the
    /// [`Self::text_digest`].
    pub fn open(
        input: JsonInput,
        digests: bool,
        options: &DataOptions,
        scratch: &Arc<Scratch>,
    ) -> Result<Self> {
        let ((name, bytes), budget) = (input.document.into_parts(), scratch.budget());
        let limits =
            Limits { max_depth: options.max_depth, ..Limits::for_memory(budget.limit_bytes()) };
        let open = || {
            let (start, bytes) = peek(bytes, 64)?;
            let content = Decompressed::new(bytes, &start, &limits)?;
            Ok((content.compression, content.window_bytes, Utf16Reader::new(content)?))
        };
        let (compression, window_bytes, text) =
            open().map_err(|error| unreadable(&name, &error))?;
        let memory = scratch.reservation("the decompressor");
        memory.resize_here(window_bytes)?;
        let (encoding, piece_bytes) = (text.encoding(), options.piece_bytes(budget));
        let hasher = (digests && encoding == Encoding::UTF_8).then(Arc::default);
        let text = Digested { text, hasher: hasher.clone() };
        let cutter =
            Cutter::new(Box::new(text), piece_bytes, limits.max_token_bytes, limits.max_depth);
        let (is_array, is_lone, head, tail, first) = Default::default();
        let (spool, scratch) = (PieceSpool::new(scratch), Arc::clone(scratch));
        let mut reader = Self {
            name,
            encoding,
            compression,
            is_array,
            is_lone,
            head,
            tail,
            limits,
            cutter,
            first,
            spool,
            scratch,
            hasher,
            _memory: memory,
        };
        reader.head = reader.cut(Cutter::take_byte_order_mark)?.to_vec();
        match reader.cut(Cutter::peek)? {
            _ if input.is_lines => {}
            Some(b'[') => reader.is_array = true,
            Some(_) => reader.take_whole()?,
            None => return Err(reader.fault(Position::START, "there is no JSON in it".to_owned())),
        }
        Ok(reader)
    }

    /// The digest of all the text so far, if that was asked for and the text is in UTF-8.
    pub fn text_digest(&self) -> Option<u128> {
        self.hasher.as_ref().map(|hasher| hasher.lock().finish128().as_u128())
    }

    /// Makes the first value a top element, even if it is an array.
    pub fn take_whole(&mut self) -> Result<()> {
        self.is_array = false;
        let first = self.next_cut()?;
        if self.cut(Cutter::peek)?.is_none() {
            self.is_lone = match &first {
                Cut::Children(piece) => {
                    let copy = Piece { text: piece.text.clone(), ..*piece };
                    Tape::parse(copy).is_ok_and(|tape| tape.values().count() == 1)
                }
                _ => true,
            };
        }
        self.first = Some(first);
        Ok(())
    }

    /// Visits the top elements, part by part.
    pub fn for_each_part(&mut self, visit: &mut dyn FnMut(Part) -> DataResult) -> Result<()> {
        self.begin()?;
        loop {
            let visited = match self.first.take().map_or_else(|| self.next_cut(), Ok)? {
                Cut::Children(piece) => visit(Part::Children(piece)),
                Cut::Spooled => {
                    let mut parts = self.spool.parts(false);
                    parts.next_part().and_then(|large| large.map_or(Ok(()), &mut *visit))
                }
                Cut::End(closer) => return self.end(closer),
            };
            visited.map_err(|error| self.explain(error))?;
        }
    }

    /// Visits each top element, on this thread.
    pub fn for_each_value(
        &mut self,
        visit: &mut dyn FnMut(&dyn Value) -> DataResult,
    ) -> Result<()> {
        self.for_each_part(&mut |part| match part {
            Part::Large(value) => visit(&value),
            Part::Children(piece) => {
                with_tape(piece, |tape| tape.values().try_for_each(|it| visit(&it)))
            }
        })
    }

    /// Reads all of the input into the spool, and then has `read` go through its values, as often as
    /// it likes. An array at the top is one value.
    pub fn with_all<T>(mut self, read: impl FnOnce(&Self, Parts) -> DataResult<T>) -> Result<T> {
        let mut next = match self.first.take() {
            _ if self.is_array => self.cut(Cutter::open_array)?,
            Some(Cut::Children(piece) | Cut::End(piece)) => piece,
            Some(Cut::Spooled) | None => self.next_piece()?,
        };
        while (next.kind, next.family) != (PieceKind::Close, Family::Lines) {
            self.spool.push(next)?;
            if self.is_array && !self.spool.is_open() {
                self.refuse_more()?;
            }
            next = self.next_piece()?;
        }
        self.spool.push(next)?;
        read(&self, self.spool.parts(true)).map_err(|error| self.explain(error))
    }

    /// Opens the array of the top elements, if there is one.
    fn begin(&mut self) -> Result<()> {
        if self.is_array {
            let opener = self.cut(Cutter::open_array)?;
            self.head.extend(opener.text);
        }
        Ok(())
    }

    fn end(&mut self, closer: Piece) -> Result<()> {
        self.tail = closer.text;
        if self.is_array {
            self.refuse_more()?;
            let spaces = self.next_piece()?;
            self.tail.extend(spaces.text);
        }
        Ok(())
    }

    fn refuse_more(&mut self) -> Result<()> {
        if self.cut(Cutter::peek)?.is_none() {
            return Ok(());
        }
        let message = "more follows the array; if each line is a row, give --input-format jsonl";
        let position = self.cut(Cutter::next_position)?;
        Err(self.fault(position, message.to_owned()))
    }

    fn next_cut(&mut self) -> Result<Cut> {
        self.spool.clear();
        let piece = self.next_piece()?;
        match piece.kind {
            PieceKind::Children => return Ok(Cut::Children(piece)),
            PieceKind::Close => return Ok(Cut::End(piece)),
            PieceKind::Open => self.spool.push(piece)?,
        }
        while self.spool.is_open() {
            let piece = self.next_piece()?;
            self.spool.push(piece)?;
        }
        Ok(Cut::Spooled)
    }

    fn next_piece(&mut self) -> Result<Piece> {
        let piece = self.cut(Cutter::next_piece)?;
        if piece.text.len() > 4 * self.scratch.budget().block_bytes() {
            self.scratch.expect_value_here(piece.text.len())?;
        }
        Ok(piece)
    }

    fn cut<T>(&mut self, step: impl FnOnce(&mut Cutter) -> Result<T, CutError>) -> Result<T> {
        let (position, message) = match step(&mut self.cutter) {
            Ok(result) => return Ok(result),
            Err(CutError::Io(error)) => return Err(unreadable(&self.name, &error)),
            Err(CutError::Syntax(position, message)) => (position, message),
            Err(CutError::TooLong(position)) => {
                (position, self.limits.too_long("this value") + ", or look for a missing quote")
            }
            Err(CutError::TooDeep(position)) => (position, too_deep(self.limits.max_depth)),
        };
        // An array that is never closed is reported at its start, but found at the end.
        let earlier = self.spool.first_fault().map(|fault| (fault.position, fault.message));
        let (position, message) = earlier.unwrap_or((position, message));
        Err(self.fault(position, message))
    }

    /// `error`, which came of reading this input, as a plan reports it.
    pub fn explain(&self, error: DataError) -> DataFusionError {
        let error = locate(error, |offset| self.spool.position_of(offset));
        if let Some(Located { position, message }) = error.downcast_ref() {
            return self.fault(*position, message.clone());
        }
        match error.downcast::<SyntaxError>() {
            Ok(found) => {
                let earlier =
                    self.spool.first_fault().filter(|first| first.position < found.position);
                let first = earlier.unwrap_or(*found);
                self.fault(first.position, first.message)
            }
            Err(error) => explain(error, &printable(&self.name), &self.limits),
        }
    }

    fn fault(&self, position: Position, message: String) -> DataFusionError {
        Failure::Input(InputError::new(&self.name, Some(position), message)).into()
    }
}

fn too_deep(max_depth: usize) -> String {
    format!("arrays and objects are nested more than {max_depth} deep; raise --max-depth")
}

fn unreadable(name: &Arc<str>, error: &io::Error) -> DataFusionError {
    let is_damage = matches!(
        error.kind(),
        ErrorKind::InvalidData | ErrorKind::InvalidInput | ErrorKind::UnexpectedEof
    );
    let (io_kind, message) = ((!is_damage).then(|| error.kind()), error.to_string());
    Failure::Input(InputError { io_kind, ..InputError::new(name, None, message) }).into()
}
