//! Stateless legacy encodings, one character at a time.

use encoding_rs::{
    BIG5, EUC_JP, EUC_KR, GB18030, GBK, SHIFT_JIS, WINDOWS_874, WINDOWS_1252, WINDOWS_1254,
};

use super::CharBytes;

/// `encoding_rs` follows browsers, which read some ISO encodings as their Windows supersets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Legacy {
    Ascii,
    /// The named encoding: a Windows code page, but with control characters at 0x80 to 0x9F.
    Iso(&'static str, &'static encoding_rs::Encoding),
    Other(&'static encoding_rs::Encoding),
}

impl Legacy {
    pub fn new(lower_name: &str, known: Option<&'static encoding_rs::Encoding>) -> Option<Self> {
        let known = match lower_name {
            "us-ascii" | "ascii" | "ansi_x3.4-1968" | "iso646-us" => return Some(Self::Ascii),
            // What Python and Java write, but browsers do not know.
            "latin-1" | "latin_1" | "iso8859_1" => WINDOWS_1252,
            "cp932" => SHIFT_JIS,
            "cp936" | "ms936" => GBK,
            "cp949" | "ms949" => EUC_KR,
            "cp950" | "ms950" => BIG5,
            _ => known?,
        };
        let names_windows = lower_name.contains("125") || lower_name.contains("874");
        let iso = [
            ("ISO-8859-1", WINDOWS_1252),
            ("ISO-8859-9", WINDOWS_1254),
            ("ISO-8859-11", WINDOWS_874),
        ];
        Some(match iso.into_iter().find(|(_, superset)| *superset == known) {
            Some((name, _)) if !names_windows => Self::Iso(name, known),
            _ => Self::Other(known),
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Ascii => "US-ASCII",
            Self::Iso(name, _) => name,
            Self::Other(encoding) => encoding.name(),
        }
    }

    /// The length of the character that starts `bytes`, whose first byte is not ASCII.
    pub fn length_of(self, bytes: &[u8]) -> usize {
        let Self::Other(encoding) = self else { return 1 };
        match bytes {
            _ if encoding.is_single_byte() => 1,
            [0x80, ..] => 1,
            [0xA0..=0xDF, ..] if encoding == SHIFT_JIS => 1,
            [0x8F, ..] if encoding == EUC_JP => 3,
            [_, b'0'..=b'9', ..] if encoding == GBK || encoding == GB18030 => 4,
            _ => 2,
        }
    }

    /// What one character's bytes mean. Four of Big5's mean two code points.
    pub fn decode(self, bytes: &[u8]) -> Option<String> {
        match (self, bytes) {
            (Self::Ascii, _) => None,
            (Self::Iso(..), &[control @ 0x80..=0x9F]) => Some(char::from(control).to_string()),
            (Self::Iso(_, encoding) | Self::Other(encoding), _) => encoding
                .decode_without_bom_handling_and_without_replacement(bytes)
                .map(|text| text.into_owned()),
        }
    }

    /// The usual spelling of a character that is not ASCII.
    pub fn encode(self, c: char) -> Option<CharBytes> {
        let mut spelling = CharBytes::default();
        match (self, c) {
            (Self::Ascii, _) => return None,
            (Self::Iso(..), '\u{80}'..='\u{9f}') => spelling[0] = c as u8,
            (Self::Iso(_, encoding) | Self::Other(encoding), _) => {
                let mut utf8 = [0; 4];
                let (bytes, _, is_unmappable) = encoding.encode(c.encode_utf8(&mut utf8));
                // Browsers write some characters as others that look alike, or as a superset has them.
                if is_unmappable || !self.decode(&bytes)?.chars().eq([c]) {
                    return None;
                }
                spelling.get_mut(..bytes.len())?.copy_from_slice(&bytes);
            }
        }
        Some(spelling)
    }
}
