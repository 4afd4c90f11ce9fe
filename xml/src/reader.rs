//! The serial start of the pipeline: from bytes to chunks of whole tokens.

use std::io::{self, Read};
use std::mem;
use std::sync::Arc;

use crate::chunk::RawChunk;
use crate::cutter::{Cut, Cutter};
use crate::declaration::FileKind;
use crate::dtd::{Dtd, DtdSource, ExternalDtd};
use crate::encoding::{DecodeError, Decoder, Respelling, detect};
use crate::error::Fault;
use crate::{Ancestor, Compression, Encoding, Error, Limits, Position};

/// How much is read to find the declaration in.
const HEADER_BYTES: usize = 4096;

/// What [`Reader::next_chunk`] came to.
pub enum Next {
    /// The next chunk. Faults travel inside it, so that they are reported in order.
    Chunk(RawChunk),
    /// A token is longer than the room given. Ask again with more.
    NeedsRoom,
    /// The last chunk has been given.
    End,
}

/// Says that an input is only a range of its file. The default is a whole one.
#[derive(Default)]
pub struct Fragment {
    /// Unless the range is the first: the prolog and the ancestors' start tags, and where it stands.
    pub context: Option<(Box<dyn Read + Send>, Resumption)>,
    /// The file goes on, so elements may be left open.
    pub is_cut: bool,
}

/// Where a range stands in its document.
#[derive(Debug, Clone)]
pub struct Resumption {
    /// The elements that are open at its start, from the root down.
    pub ancestors: Vec<Ancestor>,
    /// The position of its start.
    pub position: Position,
}

/// An input, opened as far as its first character.
pub(crate) struct Opened {
    pub decoder: Decoder,
    pub compression: Compression,
    window_bytes: usize,
    pub encoding: Encoding,
    pub standalone: bool,
    pub header_bytes: usize,
}

impl Opened {
    pub fn new(
        file: &Arc<str>,
        input: Box<dyn Read + Send>,
        kind: FileKind,
        limits: &Limits,
    ) -> Result<Self, Error> {
        let fail =
            |format: Compression, window, error| format.explain(&error, window).at(file, None);
        let (header, input) = peek(input, Compression::HEADER_BYTES)
            .map_err(|error| fail(Compression::None, 0, error))?;
        let compression = Compression::of_content(&header);
        let window_bytes = compression.window_bytes(&header, limits.max_window_bytes);
        let (start, input) = compression
            .decompress(input, window_bytes)
            .and_then(|input| peek(input, HEADER_BYTES))
            .map_err(|error| fail(compression, window_bytes, error))?;
        let detected = detect(&start, kind)
            .map_err(|(position, message)| Error::new(file, Some(position), message))?;
        Ok(Self {
            decoder: Decoder::new(input, detected.encoding),
            compression,
            window_bytes,
            encoding: detected.encoding,
            standalone: detected.standalone,
            header_bytes: detected.header_bytes,
        })
    }

    /// Appends more text, and tells whether more may follow. The fault is at the end of `text`.
    pub fn read(
        &mut self,
        bytes: usize,
        text: &mut Vec<u8>,
        respellings: &mut Vec<Respelling>,
    ) -> Result<bool, Fault> {
        self.decoder.read(bytes, text, respellings).map_err(|error| {
            let fault = match error {
                DecodeError::Io(error) => self.compression.explain(&error, self.window_bytes),
                DecodeError::Malformed(message) => Fault::new(0, message),
            };
            Fault { offset: text.len(), ..fault }
        })
    }
}

/// The content of a file that may be compressed as a document may, and the memory that that takes.
pub fn decompressed(
    input: Box<dyn Read + Send>,
    limits: &Limits,
) -> io::Result<(Box<dyn Read + Send>, usize)> {
    let (header, input) = peek(input, Compression::HEADER_BYTES)?;
    let compression = Compression::of_content(&header);
    let window_bytes = compression.window_bytes(&header, limits.max_window_bytes);
    let content = compression.decompress(input, window_bytes)?;
    Ok((Box::new(Explained { content, compression, window_bytes }), window_bytes))
}

/// Decompressed content, whose errors name their cause and remedy.
struct Explained {
    content: Box<dyn Read + Send>,
    compression: Compression,
    window_bytes: usize,
}

impl Read for Explained {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.content.read(buffer).map_err(|error| {
            match self.compression.explain(&error, self.window_bytes) {
                Fault { io_kind: None, message, .. } => io::Error::new(error.kind(), message),
                _ => error,
            }
        })
    }
}

/// The first `bytes` of `input`, and a reader that gives them again in its first read.
pub fn peek(
    mut input: Box<dyn Read + Send>,
    bytes: usize,
) -> io::Result<(Vec<u8>, Box<dyn Read + Send>)> {
    let mut start = Vec::with_capacity(bytes);
    input.by_ref().take(bytes as u64).read_to_end(&mut start)?;
    let again = io::Cursor::new(start.clone());
    // A terminal would wait for a second end of input.
    let input: Box<dyn Read + Send> =
        if start.len() < bytes { Box::new(again) } else { Box::new(again.chain(input)) };
    Ok((start, input))
}

/// Reads a document and cuts it into chunks.
pub struct Reader {
    file: Arc<str>,
    input: Opened,
    limits: Limits,
    chunk_bytes: usize,
    external_dtd: Option<ExternalDtd>,
    dtd: Arc<Dtd>,
    cutter: Cutter,
    /// Decoded text that is not yet in a chunk. It starts between two tokens.
    text: Vec<u8>,
    respellings: Vec<Respelling>,
    /// The offset of `text` in the decoded document.
    offset: u64,
    has_more: bool,
    /// What stopped the input early.
    read_fault: Option<Fault>,
    is_done: bool,
    /// The range itself, while its context is being read.
    rest: Option<(Box<dyn Read + Send>, Resumption)>,
    is_cut: bool,
}

impl Reader {
    /// Reads as far as the declaration. Chunks will be about `chunk_bytes` long.
    pub fn open(
        file: Arc<str>,
        input: Box<dyn Read + Send>,
        external_dtd: Option<ExternalDtd>,
        limits: Limits,
        chunk_bytes: usize,
    ) -> Result<Self, Error> {
        Self::of_fragment(file, input, Fragment::default(), external_dtd, limits, chunk_bytes)
    }

    /// The same for a range of a file, whose chunks come after those of its context.
    pub fn of_fragment(
        file: Arc<str>,
        input: Box<dyn Read + Send>,
        fragment: Fragment,
        external_dtd: Option<ExternalDtd>,
        limits: Limits,
        chunk_bytes: usize,
    ) -> Result<Self, Error> {
        let (input, rest) = match fragment.context {
            Some((context, resumption)) => (context, Some((input, resumption))),
            None => (input, None),
        };
        let input = Opened::new(&file, input, FileKind::Document, &limits)?;
        Ok(Self {
            rest,
            is_cut: fragment.is_cut,
            file,
            input,
            limits,
            chunk_bytes: chunk_bytes.max(1),
            external_dtd,
            dtd: Arc::new(Dtd::empty(limits)),
            cutter: Cutter::default(),
            text: Vec::new(),
            respellings: Vec::new(),
            offset: 0,
            has_more: true,
            read_fault: None,
            is_done: false,
        })
    }

    /// The document's encoding.
    pub fn encoding(&self) -> Encoding {
        self.input.encoding
    }

    /// Whether the file can be [surveyed](crate::Span), and read in ranges.
    pub fn can_be_divided(&self) -> bool {
        self.input.compression == Compression::None && self.input.encoding.can_be_divided()
    }

    /// The memory that the decompressor and the DTD may hold.
    pub fn memory_bytes(&self) -> usize {
        self.input.window_bytes + self.dtd.memory_bytes()
    }

    /// Reads the next chunk, unless its text would pass `room_bytes` by more than one read.
    pub fn next_chunk(&mut self, room_bytes: usize) -> Result<Next, Error> {
        while !self.is_done {
            let cut = match self.cutter.scan(&self.text) {
                Cut::BeforeDoctype(at) => return Ok(Next::Chunk(self.cut_content(at))),
                Cut::AfterDoctype(at) => return self.read_doctype(at).map(Next::Chunk),
                Cut::Possible(at) => at,
            };
            if !self.has_more && self.cutter.is_in_doctype() && self.read_fault.is_none() {
                return self.read_doctype(self.text.len()).map(Next::Chunk);
            }
            if !self.has_more {
                let chunk = self.cut_content(self.text.len());
                if let Some((rest, resumption)) = self.rest.take_if(|_| self.read_fault.is_none()) {
                    (self.input.decoder, self.has_more) =
                        (Decoder::new(rest, self.encoding()), true);
                    return Ok(Next::Chunk(RawChunk {
                        resumption: Some(resumption.into()),
                        ..chunk
                    }));
                }
                let fault =
                    self.read_fault.take().map(|fault| Fault { offset: chunk.text.len(), ..fault });
                return Ok(Next::Chunk(self.last(chunk, fault)));
            }
            let is_past_header = self.offset + cut as u64 >= self.input.header_bytes as u64;
            if cut > 0 && self.text.len() >= self.chunk_bytes && is_past_header {
                return Ok(Next::Chunk(self.cut_content(cut)));
            }
            let held_bytes = self.text.len() + self.respellings.len() * Respelling::MEMORY_BYTES;
            if cut == 0 && held_bytes > self.limits.max_token_bytes {
                return Ok(Next::Chunk(self.refuse_token()));
            }
            if held_bytes > room_bytes {
                return Ok(Next::NeedsRoom);
            }
            self.fill();
        }
        Ok(Next::End)
    }

    fn fill(&mut self) {
        let missing = self.chunk_bytes.saturating_sub(self.text.len());
        let bytes = if missing > 0 { missing } else { self.chunk_bytes };
        match self.input.read(bytes, &mut self.text, &mut self.respellings) {
            Ok(has_more) => self.has_more = has_more,
            Err(fault) => (self.has_more, self.read_fault) = (false, Some(fault)),
        }
    }

    /// Cuts a chunk that may hold elements, so `--dtd` has to apply even without a DOCTYPE.
    fn cut_content(&mut self, at: usize) -> RawChunk {
        if let Some(external) = self.external_dtd.as_ref().filter(|_| self.dtd.is_absent()) {
            let source = DtdSource { external: Some(external), standalone: false, offset: 0 };
            self.dtd = Arc::new(Dtd::without_doctype(source, self.limits));
        }
        self.cut(at)
    }

    fn read_doctype(&mut self, length: usize) -> Result<RawChunk, Error> {
        if length > self.limits.max_token_bytes {
            return Ok(self.refuse_token());
        }
        let source = DtdSource {
            external: self.external_dtd.as_ref(),
            standalone: self.input.standalone,
            offset: self.offset,
        };
        let parsed = Dtd::of_doctype(&self.text[..length], source, self.limits)?;
        let fault = parsed.map(|dtd| self.dtd = Arc::new(dtd)).err();
        let chunk = RawChunk { checked_bytes: length, is_doctype: true, ..self.cut(length) };
        Ok(if fault.is_some() { self.last(chunk, fault) } else { chunk })
    }

    fn refuse_token(&mut self) -> RawChunk {
        let fault = Fault::new(0, self.limits.token_message(&self.text));
        self.text = Vec::new();
        let chunk = self.cut(0);
        self.last(chunk, Some(fault))
    }

    fn last(&mut self, chunk: RawChunk, fault: Option<Fault>) -> RawChunk {
        self.is_done = true;
        RawChunk { is_last: true, fault, ..chunk }
    }

    fn cut(&mut self, at: usize) -> RawChunk {
        let capacity = if self.has_more { self.chunk_bytes } else { 0 };
        let mut rest = Vec::with_capacity(capacity);
        rest.extend_from_slice(&self.text[at..]);
        let mut text = mem::replace(&mut self.text, rest);
        text.truncate(at);

        let mut later =
            self.respellings.split_off(self.respellings.partition_point(|r| r.range.start < at));
        later.iter_mut().for_each(|r| r.range = r.range.start - at..r.range.end - at);

        let offset = self.offset;
        self.offset += at as u64;
        self.cutter.consume(at);
        RawChunk {
            encoding: self.input.encoding,
            compression: self.input.compression,
            file: Arc::clone(&self.file),
            dtd: Arc::clone(&self.dtd),
            checked_bytes: if offset == 0 { self.input.header_bytes.min(at) } else { 0 },
            text: text.into(),
            respellings: mem::replace(&mut self.respellings, later),
            offset,
            is_doctype: false,
            is_last: false,
            is_context: self.rest.is_some(),
            is_cut: self.is_cut,
            resumption: None,
            fault: None,
        }
    }
}
