//! Finding the encoding from a file's first bytes, and naming files that are not XML at all.

use super::{Encoding, Scheme};
use crate::chars::{BYTE_ORDER_MARK, is_space};
use crate::declaration::{Allowances, Declaration, FileKind};
use crate::error::{Fault, Hint};
use crate::{Position, quoted};

pub(crate) struct Detected {
    pub encoding: Encoding,
    pub standalone: bool,
    pub has_late_declaration: bool,
    /// The length of the byte-order mark and the declaration, once they are in UTF-8.
    pub header_bytes: usize,
}

/// What a reader takes beyond one well-formed document. The default is nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tolerance {
    /// Mend the flaws that [`Repairs`](crate::Repairs) counts.
    pub is_lenient: bool,
    /// The encoding to read, whatever the declaration says. A byte-order mark still decides.
    pub encoding: Option<Encoding>,
    /// Any number of elements may stand at the top.
    pub has_many_roots: bool,
}

/// Reads the byte-order mark and the declaration in `start`.
pub(crate) fn detect(
    start: &[u8],
    kind: FileKind,
    tolerance: Tolerance,
) -> Result<Detected, (Position, Fault)> {
    if let Some(message) = foreign_format(start) {
        return Err((Position::START, Fault::new(0, message)));
    }
    let (evident, mark_bytes) = evident_scheme(start);
    // A declaration is all ASCII, so this rough decoding is exact as far as one reaches.
    let rough = match evident {
        Some(Scheme::Utf16 { big_endian: false }) => encoding_rs::UTF_16LE,
        Some(Scheme::Utf16 { big_endian: true }) => encoding_rs::UTF_16BE,
        _ => encoding_rs::UTF_8,
    };
    let (text, _) = rough.decode_without_bom_handling(&start[mark_bytes..]);
    let text = text.as_bytes();
    let locate = |fault: Fault| (Position::START.after(&text[..fault.offset]), fault);

    let allowed = Allowances {
        space_before: tolerance.is_lenient,
        any_encoding: tolerance.encoding.is_some(),
    };
    let declaration = Declaration::parse(text, kind, allowed).map_err(locate)?;
    if kind == FileKind::Document {
        expect_markup(text).map_err(locate)?;
    }
    let encoding = match tolerance.encoding {
        Some(given) => Ok(evident.map_or(given, Encoding)),
        None => reconcile(evident, &declaration),
    };
    Ok(Detected {
        encoding: encoding.map_err(|fault| locate(fault.hinting(Hint::Encoding)))?,
        has_late_declaration: declaration.is_late,
        standalone: declaration.standalone,
        header_bytes: declaration.length + if mark_bytes > 0 { BYTE_ORDER_MARK.len() } else { 0 },
    })
}

/// The scheme that the first bytes show by themselves, and the length of a byte-order mark.
pub(super) fn evident_scheme(start: &[u8]) -> (Option<Scheme>, usize) {
    match start {
        [0xEF, 0xBB, 0xBF, ..] => (Some(Scheme::Utf8), 3),
        [0xFF, 0xFE, ..] => (Some(Scheme::Utf16 { big_endian: false }), 2),
        [0xFE, 0xFF, ..] => (Some(Scheme::Utf16 { big_endian: true }), 2),
        [1..=0x7F, 0, 1..=0x7F, 0, ..] => (Some(Scheme::Utf16 { big_endian: false }), 0),
        [0, 1..=0x7F, 0, 1..=0x7F, ..] => (Some(Scheme::Utf16 { big_endian: true }), 0),
        _ => (None, 0),
    }
}

fn foreign_format(start: &[u8]) -> Option<&'static str> {
    Some(match start {
        [0xFF, 0xFE, 0, 0, ..]
        | [0, 0, 0xFE, 0xFF, ..]
        | [b'<', 0, 0, 0, ..]
        | [0, 0, 0, b'<', ..] => {
            "the input is in UTF-32, which is not supported; convert it to UTF-8"
        }
        [0x4C, 0x6F, 0xA7, 0x94, ..] => {
            "the input is in EBCDIC, which is not supported; convert it to UTF-8"
        }
        [b'P', b'K', 3, 4, ..] => "this is a zip archive, not XML; unpack it first",
        [b'7', b'z', 0xBC, 0xAF, ..] => "this is a 7z archive, not XML; unpack it first",
        [b'P', b'A', b'R', b'1', ..] => {
            "this is a Parquet file, not XML; sort, export and diff read that with --input-format"
        }
        _ if start.get(257..262) == Some(b"ustar") && start[..100].contains(&0) => {
            "this is a tar archive, not XML; unpack it first"
        }
        _ => return None,
    })
}

/// Refuses at once what would otherwise be read as one endless run of text.
fn expect_markup(text: &[u8]) -> Result<(), Fault> {
    let Some(at) = text.iter().position(|&b| !is_space(b)) else { return Ok(()) };
    let line = text[at..].split(|&b| b == b'\n' || b == b'\r').next().unwrap_or_default();
    let message = match line {
        [b'<', ..] => return Ok(()),
        [b'{' | b'[', ..] => "this looks like JSON, not XML; sort, export, diff and patch read that with --input-format".to_owned(),
        _ if line.starts_with(BYTE_ORDER_MARK) => "a stray byte-order mark; remove it".to_owned(),
        _ => format!("expected `<` to start an XML document, found the text {}", quoted(line)),
    };
    Err(Fault::new(at, message))
}

/// Settles between what the first bytes show and what the declaration says.
fn reconcile(evident: Option<Scheme>, declaration: &Declaration) -> Result<Encoding, Fault> {
    let Some((name, at)) = &declaration.encoding else {
        return Ok(Encoding(evident.unwrap_or(Scheme::Utf8)));
    };
    let declared = Encoding::from_name(name).map_err(|message| Fault::new(*at, message))?;
    let actual = match (evident, declared.0) {
        (Some(utf16 @ Scheme::Utf16 { .. }), Scheme::Utf16 { .. }) => return Ok(Encoding(utf16)),
        (None | Some(Scheme::Utf8), Scheme::Utf8) | (None, Scheme::Legacy(_)) => {
            return Ok(declared);
        }
        (Some(Scheme::Utf16 { .. }), _) => "is in UTF-16",
        (Some(_), _) => "starts with the byte-order mark of UTF-8",
        (None, Scheme::Utf16 { .. }) => "has one byte to a letter, as UTF-8 does",
    };
    let message = format!(
        "the declaration says {}, but the file {actual}; correct the declaration",
        quoted(name)
    );
    Err(Fault::new(*at, message))
}
