//! The serial start of the pipeline: from bytes to chunks of whole tokens.

use std::io::Read;
use std::mem;
use std::sync::Arc;

use crate::chunk::RawChunk;
use crate::cutter::{Cut, CutFinder};
use crate::declaration::FileKind;
use crate::doctype::{DtdSource, ExternalDtd};
use crate::dtd::Dtd;
use crate::encoding::{Decoder, Respelling};
use crate::error::{Fault, Hint};
use crate::input::DecodedInput;
use crate::lenient::{Mender, root_after_broken_doctype};
use crate::{Compression, Encoding, Error, Limits, Position, Repairs, Resumption, Tolerance};

/// The outcome of [`Reader::next_chunk`].
#[expect(clippy::large_enum_variant, reason = "nearly every one is a chunk, and none is kept")]
pub enum Next {
    /// The next chunk. Faults travel inside it, so that they are reported in order.
    Chunk(RawChunk),
    /// A token is longer than the room given. Ask again with more.
    NeedsRoom,
    /// The last chunk has been given.
    End,
}

/// Tells a [`Reader`] which part of a file its input is, and how strict to be. The default stands
/// for a whole file that is one well-formed document.
#[derive(Default)]
pub struct Fragment {
    /// For any range but the first: a reader of the prolog and the ancestors' start tags, and where
    /// the range stands.
    pub context: Option<(Box<dyn Read + Send>, Resumption)>,
    /// The file goes on after the range, so elements may be left open.
    pub is_cut: bool,
    /// Where the first byte that is read stands in the file, unless that is at its start.
    pub start: Option<Position>,
    /// What is taken beyond one well-formed document.
    pub tolerance: Tolerance,
}

/// Reads a document and cuts it into chunks.
pub struct Reader {
    file: Arc<str>,
    input: DecodedInput,
    limits: Limits,
    chunk_bytes: usize,
    external_dtd: Option<ExternalDtd>,
    dtd: Arc<Dtd>,
    cutter: CutFinder,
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
    start: Option<Position>,
    has_many_roots: bool,
    /// Set if the reader is lenient.
    mender: Option<Mender>,
    /// What has been mended since the last chunk.
    repairs: Repairs,
}

impl Reader {
    /// Reads `input` as far as its declaration. Chunks will be about `chunk_bytes` long.
    pub fn open(
        file: Arc<str>,
        input: Box<dyn Read + Send>,
        external_dtd: Option<ExternalDtd>,
        limits: Limits,
        chunk_bytes: usize,
    ) -> Result<Self, Error> {
        Self::of_fragment(file, input, Fragment::default(), external_dtd, limits, chunk_bytes)
    }

    /// Like [`Self::open`], for a range of a file. The chunks of the range's context come first.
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
        let Fragment { start, tolerance, .. } = fragment;
        let in_file = |error: Error| Error {
            position: error.position.map(|at| start.map_or(at, |start| start.plus(at))),
            ..error
        };
        let input = DecodedInput::new(&file, input, FileKind::Document, &limits, tolerance)
            .map_err(in_file)?;
        Ok(Self {
            rest,
            start,
            has_many_roots: tolerance.has_many_roots,
            mender: tolerance.is_lenient.then(Mender::default),
            repairs: Repairs {
                late_declarations: input.has_late_declaration.into(),
                ..Repairs::default()
            },
            is_cut: fragment.is_cut,
            file,
            input,
            limits,
            chunk_bytes: chunk_bytes.max(1),
            external_dtd,
            dtd: Arc::new(Dtd::empty(limits)),
            cutter: CutFinder::default(),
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
        self.input.window_bytes + self.dtd.memory_bytes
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
                if self.cutter.is_in_doctype() {
                    return self.read_doctype(usize::MAX).map(Next::Chunk);
                }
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
        let read = match &mut self.mender {
            // Mended text is never copied to an output, so it needs no respellings.
            Some(mender) => self.input.read(bytes, &mut mender.pending, &mut Vec::new()),
            None => self.input.read(bytes, &mut self.text, &mut self.respellings),
        };
        match read {
            Ok(has_more) => self.has_more = has_more,
            Err(fault) => (self.has_more, self.read_fault) = (false, Some(fault)),
        }
        if let Some(mender) = &mut self.mender {
            mender.mend(self.has_more, &mut self.text, &mut self.repairs);
        }
    }

    /// Cuts a chunk that may hold elements, so `--dtd` has to apply even without a DOCTYPE.
    fn cut_content(&mut self, at: usize) -> RawChunk {
        if let Some(external) = self.external_dtd.as_ref().filter(|_| self.dtd.is_absent) {
            let source = DtdSource { external: Some(external), standalone: false, offset: 0 };
            self.dtd = Arc::new(Dtd::without_doctype(source, self.limits));
        }
        self.cut(at)
    }

    fn read_doctype(&mut self, length: usize) -> Result<RawChunk, Error> {
        if length > self.limits.max_token_bytes {
            return Ok(self.pass_over_doctype().unwrap_or_else(|| self.refuse_token()));
        }
        match Dtd::of_doctype(&self.text[..length], self.dtd_source(), self.limits)? {
            Ok(dtd) => {
                self.dtd = Arc::new(dtd);
                Ok(self.cut_doctype(length))
            }
            Err(fault) => Ok(self.pass_over_doctype().unwrap_or_else(|| {
                let chunk = self.cut_doctype(length);
                self.last(chunk, Some(fault.hinting(Hint::Lenient)))
            })),
        }
    }

    /// Cuts off a DOCTYPE that does not parse, if the reader is lenient and finds the root after it.
    fn pass_over_doctype(&mut self) -> Option<RawChunk> {
        self.mender.as_ref()?;
        let length = loop {
            match root_after_broken_doctype(&self.text) {
                None if self.has_more && self.text.len() <= self.limits.max_token_bytes => {
                    self.fill()
                }
                found => break found?,
            }
        };
        self.dtd = Arc::new(Dtd {
            allows_undeclared: true,
            ..Dtd::without_doctype(self.dtd_source(), self.limits)
        });
        self.repairs.broken_doctypes += 1;
        let chunk = self.cut_doctype(length);
        self.cutter = CutFinder::after_doctype();
        Some(chunk)
    }

    fn dtd_source(&self) -> DtdSource<'_> {
        DtdSource {
            external: self.external_dtd.as_ref(),
            standalone: self.input.standalone,
            offset: self.offset,
        }
    }

    fn cut_doctype(&mut self, length: usize) -> RawChunk {
        RawChunk { checked_bytes: length, is_doctype: true, ..self.cut(length) }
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
        // Many small documents may be in memory at once.
        if text.len() < text.capacity() / 4 {
            text.shrink_to_fit();
        }

        let mut later =
            self.respellings.split_off(self.respellings.partition_point(|r| r.range.start < at));
        later.iter_mut().for_each(|r| r.range = r.range.start - at..r.range.end - at);

        let offset = self.offset;
        self.offset += at as u64;
        self.cutter.consume(at);
        RawChunk {
            encoding: self.input.encoding,
            compression: self.input.compression,
            checked_bytes: if offset == 0 { self.input.header_bytes.min(at) } else { 0 },
            respellings: mem::replace(&mut self.respellings, later),
            offset,
            is_context: self.rest.is_some(),
            is_cut: self.is_cut,
            has_many_roots: self.has_many_roots,
            start: self.start.take(),
            repairs: mem::take(&mut self.repairs),
            ..RawChunk::new(Arc::clone(&self.file), Arc::clone(&self.dtd), text.into())
        }
    }
}
