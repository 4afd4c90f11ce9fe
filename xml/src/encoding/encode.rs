//! From UTF-8 back to a document's own bytes.

use std::io;

use hashbrown::HashMap;

use super::{CharBytes, Encoding, Legacy, MARK_SEPARATOR, MARK_START, Scheme, spelled_bytes};

/// Encodes a document piece by piece. Pieces may be cut between any two characters.
pub struct Encoder {
    scheme: Scheme,
    encoded: Vec<u8>,
    spellings: HashMap<char, Option<CharBytes>>,
    mark: MarkState,
}

/// How far into a marked respelling the text has come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum MarkState {
    Outside,
    Character,
    Hex { high_digit: Option<u8> },
}

impl Encoder {
    /// An encoder for the start of a document.
    pub fn new(encoding: Encoding) -> Self {
        Self {
            scheme: encoding.0,
            encoded: Vec::new(),
            spellings: HashMap::new(),
            mark: MarkState::Outside,
        }
    }

    /// The bytes of `text`. Fails only for text that no document in this encoding could hold.
    pub fn encode<'a>(&'a mut self, text: &'a [u8]) -> io::Result<&'a [u8]> {
        let as_str = || simdutf8::basic::from_utf8(text).map_err(io::Error::other);
        self.encoded.clear();
        match self.scheme {
            Scheme::Utf8 => return Ok(text),
            Scheme::Utf16 { big_endian } => {
                let bytes = if big_endian { u16::to_be_bytes } else { u16::to_le_bytes };
                self.encoded.extend(as_str()?.encode_utf16().flat_map(bytes));
            }
            Scheme::Legacy(legacy) => self.encode_legacy(legacy, as_str()?)?,
        }
        Ok(&self.encoded)
    }

    fn encode_legacy(&mut self, legacy: Legacy, mut text: &str) -> io::Result<()> {
        loop {
            if self.mark == MarkState::Outside {
                let ascii;
                (ascii, text) =
                    text.split_at(encoding_rs::Encoding::ascii_valid_up_to(text.as_bytes()));
                self.encoded.extend_from_slice(ascii.as_bytes());
            }
            let Some(c) = text.chars().next() else { return Ok(()) };
            text = &text[c.len_utf8()..];
            self.mark = self.encode_char(legacy, c).ok_or_else(|| {
                let code = u32::from(c);
                io::Error::other(format!("U+{code:04X} cannot be written in {}", legacy.name()))
            })?;
        }
    }

    fn encode_char(&mut self, legacy: Legacy, c: char) -> Option<MarkState> {
        Some(match (self.mark, c) {
            (MarkState::Outside, MARK_START) => MarkState::Character,
            (MarkState::Outside, _) => {
                if self.spellings.len() > 1 << 15 {
                    self.spellings.clear();
                }
                let spelling = self.spellings.entry(c).or_insert_with(|| legacy.encode(c));
                self.encoded.extend_from_slice(spelled_bytes(spelling.as_ref()?));
                MarkState::Outside
            }
            (MarkState::Character, MARK_SEPARATOR) => MarkState::Hex { high_digit: None },
            (MarkState::Character, _) => MarkState::Character,
            (MarkState::Hex { high_digit: None }, MARK_SEPARATOR) => MarkState::Outside,
            (MarkState::Hex { high_digit: None }, _) => {
                MarkState::Hex { high_digit: Some(c.to_digit(16)? as u8) }
            }
            (MarkState::Hex { high_digit: Some(high) }, _) => {
                self.encoded.push(high << 4 | c.to_digit(16)? as u8);
                MarkState::Hex { high_digit: None }
            }
        })
    }
}
