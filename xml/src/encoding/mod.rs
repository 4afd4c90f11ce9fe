//! Character encodings. Text is UTF-8 inside, and goes out as the very bytes that came in.
//!
//! A few legacy encodings spell some characters in two ways. The decoder notes each spelling that
//! the encoder would not choose as a [`Respelling`]. The parser never sees those, but text that is
//! copied for output carries them as `U+FFFE character U+FFFF hex-bytes U+FFFF`. Neither marker can
//! occur in XML, so the [`Encoder`] cannot mistake them.

mod decode;
mod detect;
mod encode;
mod legacy;

use std::ops::Range;

use bytes::Bytes;
pub use decode::Utf16Reader;
pub(crate) use decode::{DecodeError, Decoder};
pub use detect::Tolerance;
pub(crate) use detect::detect;
pub use encode::Encoder;
use legacy::Legacy;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::quoted;

const MARK_START: char = '\u{fffe}';
const MARK_SEPARATOR: char = '\u{ffff}';

/// A document's character encoding.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoding(Scheme);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Scheme {
    Utf8,
    Utf16 { big_endian: bool },
    Legacy(Legacy),
}

impl Encoding {
    /// UTF-8.
    pub const UTF_8: Self = Self(Scheme::Utf8);

    /// Whether the encoding may lack characters that XML allows.
    pub fn is_legacy(self) -> bool {
        matches!(self.0, Scheme::Legacy(_))
    }

    /// Whether markup in this encoding can be told by its bytes, from any offset on.
    pub fn can_be_divided(self) -> bool {
        match self.0 {
            Scheme::Utf8 => true,
            Scheme::Utf16 { .. } => false,
            Scheme::Legacy(Legacy::Other(encoding)) => encoding.is_single_byte(),
            Scheme::Legacy(_) => true,
        }
    }

    /// Looks up a name as a declaration gives it. The error is a message.
    pub fn from_name(name: &str) -> Result<Self, String> {
        let lower = name.to_ascii_lowercase();
        let stateful = ["iso-2022", "csiso2022", "hz-gb", "utf-7"];
        if stateful.iter().any(|prefix| lower.starts_with(prefix)) {
            return Err(format!(
                "{} is a stateful encoding, whose bytes cannot be moved; convert the file to UTF-8",
                quoted(name)
            ));
        }
        let scheme = match encoding_rs::Encoding::for_label_no_replacement(lower.as_bytes()) {
            Some(known) if known == encoding_rs::UTF_8 => Some(Scheme::Utf8),
            Some(known) if known == encoding_rs::UTF_16LE => {
                Some(Scheme::Utf16 { big_endian: false })
            }
            Some(known) if known == encoding_rs::UTF_16BE => {
                Some(Scheme::Utf16 { big_endian: true })
            }
            known => Legacy::new(&lower, known).map(Scheme::Legacy),
        };
        scheme.map(Self).ok_or_else(|| {
            format!("the encoding {} is not supported; convert the file to UTF-8", quoted(name))
        })
    }

    /// A name that [`Self::from_name`] reads back as this encoding.
    pub fn name(self) -> &'static str {
        match self.0 {
            Scheme::Utf8 => "UTF-8",
            Scheme::Utf16 { big_endian: false } => "UTF-16LE",
            Scheme::Utf16 { big_endian: true } => "UTF-16BE",
            Scheme::Legacy(legacy) => legacy.name(),
        }
    }
}

impl Serialize for Encoding {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Encoding {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_name(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

/// One character's bytes in a legacy encoding, padded with zeros, which none contains.
type CharBytes = [u8; 4];

fn spelled_bytes(spelling: &CharBytes) -> &[u8] {
    &spelling[..spelling.iter().position(|&b| b == 0).unwrap_or(spelling.len())]
}

/// A character that the input spelled in another way than the encoder would.
#[derive(Debug, Clone)]
pub(crate) struct Respelling {
    /// Where the character stands in the decoded text.
    pub range: Range<usize>,
    spelling: CharBytes,
}

impl Respelling {
    /// The memory that a respelling takes with its marked copy. It counts towards its token's
    /// length.
    pub const MEMORY_BYTES: usize = 64;

    /// Appends the character, marked with its spelling.
    pub fn write_marked(&self, text: &[u8], out: &mut Vec<u8>) {
        let character = String::from_utf8_lossy(&text[self.range.clone()]);
        let hex: String =
            spelled_bytes(&self.spelling).iter().map(|b| format!("{b:02X}")).collect();
        let marked = format!("{MARK_START}{character}{MARK_SEPARATOR}{hex}{MARK_SEPARATOR}");
        out.extend_from_slice(marked.as_bytes());
    }

    /// The text without what [`Self::write_marked`] has added, and the respellings in it.
    pub fn unmark(marked: Bytes) -> (Bytes, Vec<Self>) {
        if memchr::memmem::find(&marked, MARK_START.encode_utf8(&mut [0; 4]).as_bytes()).is_none() {
            return (marked, Vec::new());
        }
        let (marked, mut respellings) = (String::from_utf8_lossy(&marked), Vec::new());
        let mut marks = marked.split(MARK_START);
        let mut text = marks.next().unwrap_or_default().to_owned();
        for mark in marks {
            let (mut parts, mut spelling, start) =
                (mark.split(MARK_SEPARATOR), CharBytes::default(), text.len());
            let [character, hex, rest] = [(); 3].map(|()| parts.next().unwrap_or_default());
            for (at, byte) in spelling.iter_mut().enumerate() {
                *byte = hex
                    .get(2 * at..2 * at + 2)
                    .and_then(|digits| u8::from_str_radix(digits, 16).ok())
                    .unwrap_or(0);
            }
            respellings.push(Self { range: start..start + character.len(), spelling });
            text.extend([character, rest]);
        }
        (text.into(), respellings)
    }
}
