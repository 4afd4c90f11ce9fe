//! The XML declaration, and the text declaration that may start an external DTD.

use crate::chars::is_space;
use crate::cursor::{Beyond, Cursor};
use crate::error::{Fault, Hint};
use crate::quoted;

/// What kind of file is being read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileKind {
    Document,
    ExternalDtd,
}

#[derive(Debug, Default)]
pub(crate) struct Declaration {
    /// The length of the declaration in bytes, which is zero if there is none.
    pub length: usize,
    /// The encoding's name, and the offset of that name.
    pub encoding: Option<(String, usize)>,
    pub standalone: bool,
    /// White space stands before the declaration, and counts towards its length.
    pub is_late: bool,
}

/// The flaws of a declaration that are passed over.
#[derive(Clone, Copy)]
pub(crate) struct Allowances {
    pub space_before: bool,
    pub any_encoding: bool,
}

impl Declaration {
    /// Reads the declaration at the start of `text`, if there is one.
    pub fn parse(text: &[u8], kind: FileKind, allowed: Allowances) -> Result<Self, Fault> {
        let mut cursor = Cursor::new(text, 0, Beyond::EndOfInput);
        let is_late = allowed.space_before && cursor.skip_space();
        if !cursor.eat("<?xml") || !cursor.peek().is_none_or(|b| is_space(b) || b == b'?') {
            return Ok(Self::default());
        }

        match pseudo_attribute(&mut cursor, "version")? {
            Some(version) => check_version(&version)?,
            None if kind == FileKind::ExternalDtd => {}
            None => {
                cursor.skip_space();
                return Err(cursor.expected("`version=\"1.0\"` first in the XML declaration"));
            }
        }
        let encoding = pseudo_attribute(&mut cursor, "encoding")?.filter(|_| !allowed.any_encoding);
        let encoding = encoding.map(encoding_name).transpose()?;
        let standalone = match pseudo_attribute(&mut cursor, "standalone")? {
            Some(value) if value.rest() == b"yes" => true,
            Some(value) if value.rest() != b"no" => {
                return Err(Fault::new(value.at, "`standalone` must be `yes` or `no`"));
            }
            _ => false,
        };
        cursor.skip_space();
        cursor
            .expect("?>", "to end the XML declaration, after version, encoding and standalone")?;
        Ok(Self { length: cursor.at, encoding, standalone, is_late })
    }
}

/// Reads ` name="value"` if that name comes next.
fn pseudo_attribute<'a>(cursor: &mut Cursor<'a>, name: &str) -> Result<Option<Cursor<'a>>, Fault> {
    let start = cursor.at;
    if !(cursor.skip_space() && cursor.eat(name)) {
        cursor.at = start;
        return Ok(None);
    }
    cursor.skip_space();
    cursor.expect("=", &format!("after `{name}`"))?;
    cursor.skip_space();
    cursor.literal(&format!("the value of `{name}`")).map(Some)
}

/// The fifth edition has any 1.x document read as 1.0.
fn check_version(version: &Cursor) -> Result<(), Fault> {
    match version.rest().strip_prefix(b"1.") {
        Some(minor) if !minor.is_empty() && minor.iter().all(u8::is_ascii_digit) => Ok(()),
        _ => {
            let message = format!("expected the version `1.0`, found {}", quoted(version.rest()));
            Err(Fault::new(version.at, message))
        }
    }
}

fn encoding_name(value: Cursor) -> Result<(String, usize), Fault> {
    let name = value.rest();
    let is_allowed = |b: &u8| b.is_ascii_alphanumeric() || b"._-".contains(b);
    if name.first().is_some_and(u8::is_ascii_alphabetic) && name.iter().all(is_allowed) {
        return Ok((String::from_utf8_lossy(name).into_owned(), value.at));
    }
    Err(Fault::new(value.at, format!("{} is not the name of an encoding", quoted(name)))
        .hinting(Hint::Encoding))
}
