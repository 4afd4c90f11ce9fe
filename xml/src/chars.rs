//! The character classes of XML 1.0, fifth edition.

pub(crate) use slicesort_common::is_name_start;
pub use slicesort_common::{is_name, is_name_char};

use crate::error::{Fault, Hint};

pub(crate) const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Whether `byte` is XML white space.
#[inline]
pub fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

/// `text` without XML white space at either end.
#[inline]
pub fn trim(text: &[u8]) -> &[u8] {
    // The one further character that this trims, the form feed, cannot occur in XML.
    text.trim_ascii()
}

/// Whether XML can hold `c`.
pub fn is_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// The first character of UTF-8 `text`.
pub(crate) fn first_char(text: &[u8]) -> Option<char> {
    match *text.first()? {
        ascii @ 0..0x80 => Some(char::from(ascii)),
        _ => text[..text.len().min(4)].utf8_chunks().next()?.valid().chars().next(),
    }
}

/// Where the few bytes of `closer` first stand in `text`. Most sections are so short that setting up
/// a search for a whole string would take longer than finding it.
#[inline]
pub(crate) fn find_closer(text: &[u8], closer: &[u8]) -> Option<usize> {
    let mut ends = memchr::memchr_iter(*closer.last()?, text).map(|last| last + 1);
    ends.find(|&end| text[..end].ends_with(closer)).map(|end| end - closer.len())
}

/// Finds the first bytes that are not UTF-8, or not a character that XML allows.
pub(crate) fn first_illegal(text: &[u8], ends_input: bool) -> Option<Fault> {
    const BLOCK: usize = 256;
    let utf8_error = simdutf8::compat::from_utf8(text).err();
    let valid = &text[..utf8_error.map_or(text.len(), |error| error.valid_up_to())];

    // U+FFFE and U+FFFF start with 0xEF. Folding without a branch lets this vectorise.
    let is_suspect =
        |b: u8| ((b < 0x20) & (b != b'\t') & (b != b'\n') & (b != b'\r')) | (b == 0xEF);
    for (number, block) in valid.chunks(BLOCK).enumerate() {
        if block.iter().fold(0, |any, &b| any | u8::from(is_suspect(b))) == 0 {
            continue;
        }
        for at in (number * BLOCK..).take(block.len()).filter(|&at| is_suspect(valid[at])) {
            if let Some(c) = first_char(&valid[at..]).filter(|&c| !is_char(c)) {
                return Some(illegal_char(at, c));
            }
        }
    }

    let message = match utf8_error?.error_len() {
        None if ends_input => "the input ends in the middle of a UTF-8 character".to_owned(),
        _ => not_utf8_message(text[valid.len()]),
    };
    Some(Fault::new(valid.len(), message).hinting(Hint::Encoding))
}

pub(crate) fn illegal_char(offset: usize, c: char) -> Fault {
    let message = format!(
        "the character U+{:04X} is not allowed in XML 1.0, not even as a reference; remove it",
        u32::from(c)
    );
    Fault::new(offset, message).hinting(Hint::Lenient)
}

fn not_utf8_message(byte: u8) -> String {
    let bytes = [byte];
    let (guess, _) = encoding_rs::WINDOWS_1252.decode_without_bom_handling(&bytes);
    format!(
        "the byte 0x{byte:02X} is not valid UTF-8; if the file is in Windows-1252, where that is \
         {}, declare encoding=\"windows-1252\" or convert the file",
        crate::quoted(guess.as_bytes())
    )
}

/// The words of `text`, with one space between each two.
pub fn collapse_space(text: &[u8]) -> Vec<u8> {
    let words = text.split(|&byte| is_space(byte)).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join(&b' ')
}
