//! From an input's bytes to UTF-8.

use std::io::{self, Read};

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::detect::evident_scheme;
use super::{CharBytes, Encoding, Legacy, Respelling, Scheme};

pub(crate) enum DecodeError {
    Io(io::Error),
    /// A message about the bytes that follow the text decoded so far.
    Malformed(String),
}

pub(crate) struct Decoder {
    input: Box<dyn Read + Send>,
    scheme: Scheme,
    /// The bytes that are read but not yet decoded: between calls, less than one character.
    raw: Vec<u8>,
    meanings: HashMap<CharBytes, Meaning>,
}

struct Meaning {
    text: String,
    is_usual_spelling: bool,
}

impl Decoder {
    pub fn new(input: Box<dyn Read + Send>, encoding: Encoding) -> Self {
        Self { input, scheme: encoding.0, raw: Vec::new(), meanings: HashMap::new() }
    }

    /// Appends the text of up to `bytes` more input, and tells whether more may follow.
    ///
    /// UTF-8 is passed on unchecked: the tokenizer checks it, in parallel.
    pub fn read(
        &mut self,
        bytes: usize,
        text: &mut Vec<u8>,
        respellings: &mut Vec<Respelling>,
    ) -> Result<bool, DecodeError> {
        let target = if self.scheme == Scheme::Utf8 { &mut *text } else { &mut self.raw };
        target.reserve(bytes);
        let read = self.input.by_ref().take(bytes as u64).read_to_end(target);
        let decoded = match self.scheme {
            Scheme::Utf8 => 0,
            Scheme::Utf16 { big_endian } => decode_utf16(&self.raw, big_endian, text)?,
            Scheme::Legacy(legacy) => self.decode_legacy(legacy, text, respellings)?,
        };
        self.raw.drain(..decoded);

        let has_more = read.map_err(DecodeError::Io)? == bytes;
        if !has_more && !self.raw.is_empty() {
            let name = Encoding(self.scheme).name();
            return Err(DecodeError::Malformed(format!(
                "the input ends in the middle of a {name} character"
            )));
        }
        Ok(has_more)
    }

    /// Decodes the whole characters of a legacy encoding, and returns how many raw bytes they took.
    fn decode_legacy(
        &mut self,
        legacy: Legacy,
        text: &mut Vec<u8>,
        respellings: &mut Vec<Respelling>,
    ) -> Result<usize, DecodeError> {
        let mut rest = &self.raw[..];
        loop {
            let ascii;
            (ascii, rest) = rest.split_at(encoding_rs::Encoding::ascii_valid_up_to(rest));
            text.extend_from_slice(ascii);
            let Some(bytes) = rest.get(..legacy.length_of(rest)) else {
                return Ok(self.raw.len() - rest.len());
            };
            rest = &rest[bytes.len()..];

            let mut spelling = CharBytes::default();
            spelling[..bytes.len()].copy_from_slice(bytes);
            // Four-byte sequences are many, so the cache could outgrow its worth.
            if self.meanings.len() > 1 << 15 {
                self.meanings.clear();
            }
            let meaning = match self.meanings.entry(spelling) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => entry.insert(Meaning::of(legacy, bytes, spelling)?),
            };
            let start = text.len();
            text.extend_from_slice(meaning.text.as_bytes());
            if !meaning.is_usual_spelling {
                respellings.push(Respelling { range: start..text.len(), spelling });
            }
        }
    }
}

impl Meaning {
    fn of(legacy: Legacy, bytes: &[u8], spelling: CharBytes) -> Result<Self, DecodeError> {
        let text = legacy.decode(bytes).ok_or_else(|| {
            DecodeError::Malformed(format!(
                "the byte 0x{:02X} starts no character in {}; declare the file's true encoding",
                bytes[0],
                legacy.name()
            ))
        })?;
        let mut chars = text.chars();
        let usual = chars.next().and_then(|c| legacy.encode(c)).filter(|_| chars.next().is_none());
        Ok(Self { is_usual_spelling: usual == Some(spelling), text })
    }
}

/// Converts its input to UTF-8 if that is in UTF-16, and passes any other on as it is.
pub struct Utf16Reader<R> {
    input: R,
    /// The byte order, if the input is in UTF-16.
    big_endian: Option<bool>,
    raw: Vec<u8>,
    text: io::Cursor<Vec<u8>>,
}

impl<R: Read> Utf16Reader<R> {
    /// Tells the encoding from the first bytes of `input`.
    pub fn new(mut input: R) -> io::Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(4).read_to_end(&mut start)?;
        let (big_endian, raw, text) = match evident_scheme(&start) {
            (Some(Scheme::Utf16 { big_endian }), _) => (Some(big_endian), start, Vec::new()),
            _ => (None, Vec::new(), start),
        };
        Ok(Self { input, big_endian, raw, text: io::Cursor::new(text) })
    }

    /// The encoding of the input: UTF-16, or else what passes for UTF-8.
    pub fn encoding(&self) -> Encoding {
        self.big_endian.map_or(Encoding::UTF_8, |big_endian| Encoding(Scheme::Utf16 { big_endian }))
    }

    pub(crate) fn is_converting(&self) -> bool {
        self.big_endian.is_some()
    }
}

impl<R: Read> Read for Utf16Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let big_endian = match (self.text.read(buffer)?, self.big_endian) {
            (0, None) => return self.input.read(buffer),
            (0, Some(big_endian)) if !buffer.is_empty() => big_endian,
            (bytes, _) => return Ok(bytes),
        };
        let (read, mut text) =
            (self.input.by_ref().take(64 << 10).read_to_end(&mut self.raw)?, Vec::new());
        let malformed = |message| io::Error::new(io::ErrorKind::InvalidData, message);
        match decode_utf16(&self.raw, big_endian, &mut text) {
            Ok(0) if read == 0 && !self.raw.is_empty() => {
                return Err(malformed(
                    "the input ends in the middle of a UTF-16 character".to_owned(),
                ));
            }
            Ok(decoded) => drop(self.raw.drain(..decoded)),
            Err(DecodeError::Malformed(message)) => return Err(malformed(message)),
            Err(DecodeError::Io(error)) => return Err(error),
        }
        self.text = io::Cursor::new(text);
        self.text.read(buffer)
    }
}

/// Decodes the whole characters of UTF-16, and returns how many raw bytes they took.
fn decode_utf16(raw: &[u8], big_endian: bool, text: &mut Vec<u8>) -> Result<usize, DecodeError> {
    let unit = if big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
    let mut units: Vec<u16> = raw.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
    // A high surrogate waits for its other half.
    units.pop_if(|last| matches!(last, 0xD800..0xDC00));

    let valid = encoding_rs::mem::utf16_valid_up_to(&units);
    let mut utf8 = vec![0; 3 * valid];
    let written = encoding_rs::mem::convert_utf16_to_utf8(&units[..valid], &mut utf8);
    text.extend_from_slice(&utf8[..written]);
    match units.get(valid) {
        None => Ok(2 * valid),
        Some(lone) => Err(DecodeError::Malformed(format!(
            "the UTF-16 surrogate 0x{lone:04X} lacks its other half"
        ))),
    }
}
