//! A piece of a document, at each of its three stages.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use crate::chars::first_illegal;
use crate::cursor::Beyond;
use crate::dtd::{Dtd, NO_DTD};
use crate::encoding::Respelling;
use crate::error::Fault;
use crate::text::{self, Visitor};
use crate::tokenize::{InheritedLimits, Outline, Tokenizer};
use crate::{Compression, Encoding, Error, NeedsDtd, Position, Repairs, Resumption, Tag, Tape};

/// Decoded text that starts and ends between tokens.
pub struct RawChunk {
    pub(crate) file: Arc<str>,
    pub(crate) encoding: Encoding,
    pub(crate) compression: Compression,
    pub(crate) dtd: Arc<Dtd>,
    pub(crate) text: Bytes,
    pub(crate) respellings: Vec<Respelling>,
    pub(crate) offset: u64,
    /// The length of a first token that the reader has checked: the declaration or the DOCTYPE.
    pub(crate) checked_bytes: usize,
    pub(crate) is_doctype: bool,
    pub(crate) is_last: bool,
    pub(crate) is_context: bool,
    pub(crate) is_cut: bool,
    pub(crate) has_many_roots: bool,
    /// Where the first chunk stands in its file, unless that is at the start.
    pub(crate) start: Option<Position>,
    pub(crate) repairs: Repairs,
    /// Set in the last chunk of a context.
    pub(crate) resumption: Option<Box<Resumption>>,
    /// What the reader found wrong. Only the text before it is tokenized.
    pub(crate) fault: Option<Fault>,
}

/// A chunk's tokens, not yet checked against the elements that are open around it.
pub struct Tokenized {
    pub(crate) raw: RawChunk,
    pub(crate) tape: Tape,
    pub(crate) outline: Outline,
    /// The positions of the unmatched start tags and then of the end, as if the chunk came first.
    pub(crate) positions: Vec<Position>,
}

impl RawChunk {
    /// A chunk of plain UTF-8 that stands at offset 0, and is not the last.
    pub(crate) fn new(file: Arc<str>, dtd: Arc<Dtd>, text: Bytes) -> Self {
        Self {
            file,
            encoding: Encoding::UTF_8,
            compression: Compression::None,
            dtd,
            text,
            respellings: Vec::new(),
            offset: 0,
            checked_bytes: 0,
            is_doctype: false,
            is_last: false,
            is_context: false,
            is_cut: false,
            has_many_roots: false,
            start: None,
            repairs: Repairs::default(),
            resumption: None,
            fault: None,
        }
    }

    /// The length of the chunk's text, in bytes of UTF-8.
    pub fn text_bytes(&self) -> usize {
        self.text.len()
    }

    /// Finds and checks the tokens.
    pub fn tokenize(self) -> Tokenized {
        let (tape, outline) = self.tokenize_under(InheritedLimits::NONE);
        let starts = outline.open.iter().map(|&token| tape.range(token as usize).start);
        let (mut from, mut position) = (0, Position::START);
        let positions = starts.chain([self.text.len()]).map(|to| {
            position = position.after_text_at(self.offset + from as u64, &self.text[from..to]);
            from = to;
            position
        });
        let positions = positions.collect();
        Tokenized { raw: self, tape, outline, positions }
    }

    pub(crate) fn tokenize_under(&self, ceiling: InheritedLimits) -> (Tape, Outline) {
        let faults = [self.fault.clone(), first_illegal(&self.text, self.is_last)];
        let barrier = faults.into_iter().flatten().min_by_key(|fault| fault.offset);
        let text =
            self.text.slice(..barrier.as_ref().map_or(self.text.len(), |fault| fault.offset));
        let beyond = if self.is_last { Beyond::EndOfInput } else { Beyond::Markup };

        let tokenizer = Tokenizer::new(&text, &self.dtd, beyond).under(ceiling);
        let (tokens, mut outline) = tokenizer.run(self.checked_bytes.min(text.len()));
        if barrier.is_some() && outline.fault.as_ref().is_none_or(|fault| fault.is_truncation) {
            outline.fault = barrier;
        }
        (
            Tape {
                has_returns: memchr::memchr(b'\r', &text).is_some(),
                text,
                tokens,
                is_entity: false,
            },
            outline,
        )
    }
}

/// A well-formed piece of a document.
pub struct Chunk {
    pub(crate) raw: RawChunk,
    pub(crate) tape: Tape,
    pub(crate) start: Position,
    /// The offset and position of each element that was open at the start.
    pub(crate) ancestors: Vec<(u64, Position)>,
    pub(crate) closed_ancestors: usize,
    pub(crate) left_open: Vec<u32>,
}

impl Chunk {
    /// The tokens.
    #[inline]
    pub fn tape(&self) -> &Tape {
        &self.tape
    }

    /// The start tag or empty tag at `token`.
    #[inline]
    pub fn tag(&self, token: usize) -> Tag<'_> {
        Tag::at(&self.tape, token, &self.raw.dtd)
    }

    /// Reports what a text, space or CDATA token means, with its references expanded.
    #[inline]
    pub fn read_text<V: Visitor>(&self, token: usize, visitor: &mut V) -> Result<(), V::Error> {
        text::read_text(&self.tape, token, &self.raw.dtd, visitor)
    }

    /// Hands the characters of a text, space or CDATA token to `take`, with references expanded.
    ///
    /// Tells whether that was all. If not, an entity holds an element, a comment or an instruction.
    #[inline]
    pub fn read_characters(&self, token: usize, take: impl FnMut(&[u8])) -> Result<bool, NeedsDtd> {
        let mut characters = text::CharacterVisitor { take, has_markup: false };
        self.read_text(token, &mut characters).map(|()| !characters.has_markup)
    }

    /// False only if no entity of the DTD holds an element, a comment or an instruction.
    #[inline]
    pub fn has_markup_entities(&self) -> bool {
        self.raw.dtd.has_markup_entities
    }

    /// Reads whole tokens of the same document again, as [`Self::for_output`] has given them.
    ///
    /// Tags need not be matched, and positions count from the start of `text`.
    pub fn reread(&self, text: Bytes) -> Result<Self, Error> {
        let (text, respellings) = Respelling::unmark(text);
        let RawChunk { file, dtd, encoding, compression, .. } = &self.raw;
        let raw = RawChunk::new(Arc::clone(file), Arc::clone(dtd), text);
        Self::alone(RawChunk { respellings, encoding: *encoding, compression: *compression, ..raw })
    }

    /// Reads whole elements in UTF-8 that need no DTD.
    pub fn of_content(text: Bytes) -> Result<Self, Error> {
        Self::alone(RawChunk::new(Arc::default(), Arc::clone(&NO_DTD), text))
    }

    fn alone(raw: RawChunk) -> Result<Self, Error> {
        let (tape, outline) = raw.tokenize_under(InheritedLimits::NONE);
        match outline.fault {
            Some(fault) => Err(fault.at(&raw.file, None)),
            None => Ok(Self {
                raw,
                tape,
                start: Position::START,
                ancestors: Vec::new(),
                closed_ancestors: 0,
                left_open: outline.open,
            }),
        }
    }

    /// Where the chunk's text starts in the decoded document, in bytes.
    #[inline]
    pub fn offset(&self) -> u64 {
        self.raw.offset
    }

    /// The memory that the chunk's text and tokens take.
    pub fn memory_bytes(&self) -> usize {
        self.raw.text.len()
            + size_of_val(&*self.tape.tokens)
            + self.raw.respellings.len() * Respelling::MEMORY_BYTES
    }

    /// The input's name.
    pub fn file(&self) -> &Arc<str> {
        &self.raw.file
    }

    /// The document's character encoding.
    pub fn encoding(&self) -> Encoding {
        self.raw.encoding
    }

    /// How the document was compressed.
    pub fn compression(&self) -> Compression {
        self.raw.compression
    }

    /// The flaws that a lenient reader has mended since the chunk before.
    pub fn repairs(&self) -> Repairs {
        self.raw.repairs
    }

    /// Whether the document ends with this chunk.
    pub fn is_last(&self) -> bool {
        self.raw.is_last
    }

    /// Whether the chunk stands before a [`Fragment`](crate::Fragment), only to supply its prolog
    /// and its ancestors' start tags.
    pub fn is_context(&self) -> bool {
        self.raw.is_context
    }

    /// Where the next chunk stands in its document, if this one is the last of a context.
    pub fn resumption(&self) -> Option<&Resumption> {
        self.raw.resumption.as_deref()
    }

    /// How many of the elements that were open at the start end in this chunk.
    pub fn closed_ancestors(&self) -> usize {
        self.closed_ancestors
    }

    /// The start tags whose elements go on past this chunk, outermost first.
    pub fn left_open(&self) -> impl Iterator<Item = usize> {
        self.left_open.iter().map(|&token| token as usize)
    }

    /// The position of a document offset in this chunk, or of a start tag open at its start.
    pub fn position(&self, offset: u64) -> Position {
        match offset.checked_sub(self.offset()) {
            Some(length) => {
                self.start.after_text_at(self.offset(), &self.raw.text[..length as usize])
            }
            None => {
                let ancestor = self.ancestors.iter().rfind(|(start, _)| *start <= offset);
                ancestor.map_or(self.start, |(_, position)| *position)
            }
        }
    }

    /// A function from an offset in the chunk's text to its line. Each call reads only the text
    /// between its offset and the last one.
    pub fn line_counter(&self) -> impl FnMut(usize) -> u64 {
        let (mut counted, mut line) = (0, self.start.line);
        move |offset| {
            let from = std::mem::replace(&mut counted, offset);
            let text = &self.raw.text[from.min(offset)..from.max(offset)];
            let breaks = slicesort_common::count_line_breaks(text);
            line = if from <= offset { line + breaks } else { line - breaks };
            line
        }
    }

    /// An error at an offset that [`Self::position`] can place.
    #[cold]
    pub fn error(&self, offset: u64, message: String) -> Error {
        Error::new(&self.raw.file, Some(self.position(offset)), message)
    }

    /// Whether encoding the text in `range` gives back the input's bytes. It does unless a legacy
    /// encoding has a character there in the rarer of two spellings.
    #[inline]
    pub fn is_verbatim(&self, range: Range<usize>) -> bool {
        self.respellings_in(range).is_empty()
    }

    /// The text in `range`, with each rare spelling marked so that an [`Encoder`](crate::Encoder)
    /// restores it. It is copied only if it has one.
    pub fn for_output(&self, range: Range<usize>) -> Bytes {
        let (text, respellings) = (&self.raw.text, self.respellings_in(range.clone()));
        if respellings.is_empty() {
            return text.slice(range);
        }
        let (mut marked, mut from) = (Vec::new(), range.start);
        for respelling in respellings {
            marked.extend_from_slice(&text[from..respelling.range.start]);
            respelling.write_marked(text, &mut marked);
            from = respelling.range.end;
        }
        marked.extend_from_slice(&text[from..range.end]);
        marked.into()
    }

    #[inline]
    fn respellings_in(&self, range: Range<usize>) -> &[Respelling] {
        let all = &self.raw.respellings;
        let before = |offset| all.partition_point(|respelling| respelling.range.start < offset);
        &all[before(range.start)..before(range.end)]
    }
}
