//! Opening an input: recognising its compression and its encoding, and undoing both.

use std::io::{self, Read};
use std::sync::Arc;

use crate::compression::Decompressor;
use crate::declaration::FileKind;
use crate::encoding::{DecodeError, Decoder, Respelling, detect};
use crate::error::{Fault, Hint};
use crate::{Compression, Encoding, Error, Limits, Tolerance};

/// How much is read to find the declaration in.
const HEADER_BYTES: usize = 4096;

/// An input, opened as far as its first character.
pub(crate) struct DecodedInput {
    pub decoder: Decoder,
    pub compression: Compression,
    pub window_bytes: usize,
    pub encoding: Encoding,
    pub standalone: bool,
    pub has_late_declaration: bool,
    pub header_bytes: usize,
}

impl DecodedInput {
    pub fn new(
        file: &Arc<str>,
        input: Box<dyn Read + Send>,
        kind: FileKind,
        limits: &Limits,
        tolerance: Tolerance,
    ) -> Result<Self, Error> {
        let fail =
            |format: Compression, window, error| format.explain(&error, window).at(file, None);
        let (header, input) = peek(input, Compression::HEADER_BYTES)
            .map_err(|error| fail(Compression::None, 0, error))?;
        let compression = Compression::of_content(&header);
        let window_bytes = compression.window_bytes(&header, limits.max_window_bytes);
        let content = compression.decompress(input, window_bytes).map(|content| match content {
            Decompressor::None(plain) => plain,
            other => Box::new(other),
        });
        let (start, input) = content
            .and_then(|content| peek(content, HEADER_BYTES))
            .map_err(|error| fail(compression, window_bytes, error))?;
        let detected = detect(&start, kind, tolerance)
            .map_err(|(position, fault)| fault.at(file, Some(position)))?;
        Ok(Self {
            decoder: Decoder::new(input, detected.encoding),
            compression,
            window_bytes,
            encoding: detected.encoding,
            standalone: detected.standalone,
            has_late_declaration: detected.has_late_declaration,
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
                DecodeError::Malformed(message) => Fault::new(0, message).hinting(Hint::Encoding),
            };
            Fault { offset: text.len(), ..fault }
        })
    }
}

/// Decompresses `input` if it is compressed. Also returns the bytes of memory that this takes.
pub fn decompressed(
    input: Box<dyn Read + Send>,
    limits: &Limits,
) -> io::Result<(Box<dyn Read + Send>, usize)> {
    let (header, input) = peek(input, Compression::HEADER_BYTES)?;
    let content = Decompressed::new(input, &header, limits)?;
    let window_bytes = content.window_bytes;
    Ok((Box::new(content), window_bytes))
}

/// The content of an input that may be compressed. Its errors name their cause and remedy.
pub struct Decompressed<R: Read> {
    content: Decompressor<R>,
    /// How the input is compressed.
    pub compression: Compression,
    /// The bytes of memory that decompressing takes.
    pub window_bytes: usize,
}

impl<R: Read> Decompressed<R> {
    /// Starts to read all of `input`, whose first bytes are known to be `start`.
    pub fn new(input: R, start: &[u8], limits: &Limits) -> io::Result<Self> {
        let compression = Compression::of_content(start);
        let window_bytes = compression.window_bytes(start, limits.max_window_bytes);
        Ok(Self {
            content: compression.decompress(input, window_bytes)?,
            compression,
            window_bytes,
        })
    }
}

impl<R: Read> Read for Decompressed<R> {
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
