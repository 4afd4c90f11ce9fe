//! Taking the few flaws that real exporters have, for a job that is asked to.
//!
//! The text is mended on its way to the tokenizer, which stays strict. No line break is added or
//! removed, so errors keep their lines.

use std::ops::AddAssign;

use crate::chars::is_space;
use crate::cursor::{Beyond, Cursor};
use crate::cutter::{DOCTYPE, SECTIONS};
use crate::error::Hint;

const REPLACEMENT: &[u8] = "\u{fffd}".as_bytes();
/// How far a reference is looked at. An `&` with a longer name after it counts as bare.
const LOOKAHEAD_BYTES: usize = 1024;
/// The longest run of control characters that is dropped as the padding at the end of a file.
const MAX_PADDING_BYTES: usize = 1 << 20;

/// How many flaws of each kind a lenient reader has mended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Repairs {
    /// Declarations that had white space before them.
    pub late_declarations: u64,
    /// Characters that XML does not allow, which became U+FFFD.
    pub control_characters: u64,
    /// Ampersands that start no reference, which were taken as text.
    pub bare_ampersands: u64,
    /// DOCTYPEs that did not parse, and were passed over.
    pub broken_doctypes: u64,
}

impl AddAssign for Repairs {
    fn add_assign(&mut self, more: Self) {
        self.late_declarations += more.late_declarations;
        self.control_characters += more.control_characters;
        self.bare_ampersands += more.bare_ampersands;
        self.broken_doctypes += more.broken_doctypes;
    }
}

/// Mends control characters and bare ampersands in text that comes in pieces.
#[derive(Default)]
pub(crate) struct Mender {
    /// The decoded text that has not been mended yet.
    pub pending: Vec<u8>,
    /// What ends the comment, CDATA section or instruction that `pending` starts in.
    closer: Option<&'static [u8]>,
}

impl Mender {
    /// Moves the pending text to `out`, but for what only the next piece can settle.
    pub fn mend(&mut self, has_more: bool, out: &mut Vec<u8>, repairs: &mut Repairs) {
        let mut text = std::mem::take(&mut self.pending);
        let padding = text.iter().rev().take_while(|&&byte| byte <= b' ').count();
        let mut end =
            text.len().saturating_sub(LOOKAHEAD_BYTES.max(padding.min(MAX_PADDING_BYTES)));
        if !has_more {
            // A NUL or a Ctrl-Z after the root would become text, which may not stand there.
            let mut padding = text.split_off(text.len() - padding);
            repairs.control_characters +=
                padding.iter().filter(|&&it| !is_space(it)).count() as u64;
            padding.retain(|&byte| is_space(byte));
            text.append(&mut padding);
            end = text.len();
        }
        let mut at = 0;
        while at < end {
            let mark = self.closer.map_or(b'<', |closer| closer[0]);
            let is_suspect = |&byte: &u8| byte == mark || matches!(byte, ..b' ' | b'&' | 0xEF);
            let plain = text[at..end].iter().position(is_suspect).unwrap_or(end - at);
            out.extend_from_slice(&text[at..at + plain]);
            at += plain;
            if at < end {
                at +=
                    self.mend_start(&text[at..text.len().min(at + LOOKAHEAD_BYTES)], out, repairs);
            }
        }
        text.drain(..at);
        self.pending = text;
    }

    /// Appends what the start of `text` becomes, and returns how many of its bytes that took.
    fn mend_start(&mut self, text: &[u8], out: &mut Vec<u8>, repairs: &mut Repairs) -> usize {
        let mut control = |bytes| {
            repairs.control_characters += 1;
            (REPLACEMENT, bytes)
        };
        let (mended, bytes) = match (text, self.closer) {
            ([..b' ', ..], _) if !is_space(text[0]) => control(1),
            ([0xEF, 0xBF, 0xBE | 0xBF, ..], _) => control(3),
            (_, Some(closer)) if text.starts_with(closer) => {
                self.closer = None;
                (closer, closer.len())
            }
            ([b'<', b'!' | b'?', ..], None) => {
                let section = SECTIONS.iter().find(|(opener, _)| text.starts_with(opener));
                self.closer = section.map(|(_, closer)| *closer);
                match section {
                    Some((opener, _)) => (*opener, opener.len()),
                    None if starts_doctype(text) => {
                        repairs.broken_doctypes += u64::from(!text.starts_with(DOCTYPE));
                        (DOCTYPE, DOCTYPE.len())
                    }
                    None => (&text[..1], 1),
                }
            }
            ([b'&', ..], None) => {
                let mut cursor = Cursor::new(text, 0, Beyond::EndOfInput);
                match (cursor.reference(), text[..cursor.at].ends_with(b";")) {
                    (Err(fault), true) if fault.hint == Some(Hint::Lenient) => control(cursor.at),
                    (_, true) => (&text[..cursor.at], cursor.at),
                    (_, false) => {
                        repairs.bare_ampersands += 1;
                        (&b"&amp;"[..], 1)
                    }
                }
            }
            _ => (&text[..1], 1),
        };
        out.extend_from_slice(mended);
        bytes
    }
}

/// Whether `text` starts with `<!DOCTYPE`, in any letter case.
pub(crate) fn starts_doctype(text: &[u8]) -> bool {
    text.get(..DOCTYPE.len()).is_some_and(|start| start.eq_ignore_ascii_case(DOCTYPE))
}

/// Where the root starts in `text`, which starts with a DOCTYPE that does not parse.
///
/// Its quotes and brackets cannot be trusted. So the root is the first start tag that has the
/// DOCTYPE's name and starts no literal, or that follows a `>` outside the internal subset.
pub(crate) fn root_after_broken_doctype(text: &[u8]) -> Option<usize> {
    let name_in = |text: &[u8]| -> Option<Vec<u8>> {
        let length = text.iter().position(|&byte| is_space(byte) || b"[/>".contains(&byte))?;
        Some(text[..length].to_ascii_lowercase())
    };
    let declared = name_in(text.get(DOCTYPE.len()..)?.trim_ascii_start());
    let mut is_in_subset = false;
    memchr::memchr3_iter(b'<', b'[', b']', text).find(|&at| {
        let (before, after) = (&text[..at], &text[at + 1..]);
        if text[at] != b'<' {
            is_in_subset = text[at] == b'[';
            return false;
        }
        matches!(after.first(), Some(b'A'..=b'Z' | b'a'..=b'z' | b'_' | 0x80..))
            && (!is_in_subset && before.trim_ascii_end().ends_with(b">")
                || !matches!(before.last(), Some(b'"' | b'\'')) && name_in(after) == declared)
    })
}
