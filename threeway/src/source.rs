//! One version of a file, decoded and checked.

use std::io::{self, Cursor};
use std::sync::Arc;

use slicesort_rules::Rules;
use slicesort_xml::{
    Chunk, Compression, Encoder, Encoding, Error, ExternalDtd, Limits, Linker, Newline, Next,
    Reader,
};

use crate::lines::lines_of;

/// A version of a file, as it is stored.
#[derive(Debug, Clone)]
pub struct Version {
    /// What messages call it.
    pub name: Arc<str>,
    /// All of the file.
    pub bytes: Vec<u8>,
}

impl Version {
    /// The text in UTF-8, if the version is well formed.
    pub fn text(self, options: &ReadOptions) -> Option<Vec<u8>> {
        let chunks = Source::read(self, options).ok()?.chunks;
        Some(chunks.iter().flat_map(|chunk| chunk.tape().text()).copied().collect())
    }

    /// The start tag of the root, if the version is well formed as far as that.
    pub fn root_tag(&self, limits: Limits) -> Option<Vec<u8>> {
        let (input, mut linker) = (Box::new(Cursor::new(self.bytes.clone())), Linker::default());
        let mut reader = Reader::open(Arc::clone(&self.name), input, None, limits, 1024).ok()?;
        while let Next::Chunk(raw) = reader.next_chunk(usize::MAX).ok()? {
            let chunk = linker.link(raw.tokenize()).ok()?;
            if let Some(root) = (0..chunk.tape().len()).find(|token| chunk.tape().is_tag(*token)) {
                return Some(chunk.tape().bytes(root).to_vec());
            }
        }
        None
    }
}

/// How the versions of a merge are read.
#[derive(Debug, Clone)]
pub struct ReadOptions {
    /// The rules that tell which sibling is which.
    pub rules: Arc<Rules>,
    /// The external DTD, if one was given.
    pub dtd: Option<ExternalDtd>,
    /// What a document may not exceed.
    pub limits: Limits,
}

/// A well-formed version.
pub(crate) struct Source {
    /// The text in UTF-8, which an [`Encoder`] turns into the very bytes that were read.
    pub text: Vec<u8>,
    pub chunks: Vec<Chunk>,
    pub encoding: Encoding,
}

impl Source {
    pub fn read(Version { name, bytes }: Version, options: &ReadOptions) -> Result<Self, Error> {
        let (chunk_bytes, input) = (2 * bytes.len(), Box::new(Cursor::new(bytes)));
        let mut reader =
            Reader::open(name, input, options.dtd.clone(), options.limits, chunk_bytes)?;
        let (mut linker, mut text, mut chunks) = (Linker::default(), Vec::new(), Vec::new());
        while let Next::Chunk(raw) = reader.next_chunk(usize::MAX)? {
            let chunk = linker.link(raw.tokenize())?;
            if chunk.compression() != Compression::None {
                return Err(Error::new(chunk.file(), None, "it is compressed".to_owned()));
            }
            text.extend_from_slice(&chunk.for_output(0..chunk.tape().text().len()));
            chunks.push(chunk);
        }
        Ok(Self { text, chunks, encoding: reader.encoding() })
    }

    /// Reads the file that has `text` in `encoding`, if that is well formed.
    pub fn of_text(text: &[u8], encoding: Encoding, options: &ReadOptions) -> Option<Self> {
        let version = Version { name: Arc::default(), bytes: encode(text, encoding).ok()? };
        Self::read(version, options).ok().filter(|source| source.text == text)
    }

    /// The line end, if all lines have the same.
    pub fn newline(&self) -> Option<Newline> {
        let ended = lines_of(&self.text).filter(|line| line.ends_with(b"\n"));
        let mut ends = ended.map(|line| match line.ends_with(b"\r\n") {
            true => Newline::CrLf,
            false => Newline::Lf,
        });
        ends.next().filter(|first| ends.all(|end| end == *first))
    }

    /// Whether `text` would be well-formed content here, with an end tag for each start tag.
    pub fn could_hold(&self, text: &[u8]) -> bool {
        // The outer element makes text at either end, and a stray end tag, faults of the content.
        let element = [b"<a>", text, b"</a>"].concat().into();
        let read = self.chunks.last().and_then(|chunk| chunk.reread(element).ok());
        read.is_some_and(|chunk| chunk.tape().closer(0) == Some(chunk.tape().len() - 1))
    }

    /// Whether a comment or a CDATA section holds the markers of an earlier conflict.
    pub fn holds_markers(&self) -> bool {
        let has = |marker: &[u8]| lines_of(&self.text).any(|line| line.starts_with(marker));
        has(b"<<<<<<<") && has(b">>>>>>>")
    }
}

pub(crate) fn encode(text: &[u8], encoding: Encoding) -> io::Result<Vec<u8>> {
    Encoder::new(encoding).encode(text).map(<[u8]>::to_vec)
}
