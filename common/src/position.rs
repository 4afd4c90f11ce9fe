//! Lines and columns.

use std::fmt;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A place in a document. Both numbers count from 1, and columns count characters.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub struct Position {
    /// The line. LF, CR LF and a lone CR each end one.
    pub line: u64,
    /// The column. The byte-order mark takes none.
    pub column: u64,
}

impl Position {
    /// The start of a document.
    pub const START: Self = Self { line: 1, column: 1 };

    /// The position just past `text`, if that starts here.
    pub fn after(self, text: &[u8]) -> Self {
        let Some(last_break) = memchr::memrchr2(b'\n', b'\r', text) else {
            return Self { column: self.column + count_chars(text), ..self };
        };
        let breaks = match memchr::memchr(b'\r', text) {
            Some(_) => count_line_breaks(text),
            None => memchr::memchr_iter(b'\n', text).count() as u64,
        };
        Self { line: self.line + breaks, column: 1 + count_chars(&text[last_break + 1..]) }
    }

    /// The position just past `text`, which starts here, `offset` bytes into its document. A
    /// byte-order mark at offset 0 takes no column.
    pub fn after_text_at(self, offset: u64, text: &[u8]) -> Self {
        match text.strip_prefix(BYTE_ORDER_MARK) {
            Some(rest) if offset == 0 => self.after(rest),
            _ => self.after(text),
        }
    }

    /// Places `relative`, which was counted as if the document started here.
    pub fn plus(self, relative: Self) -> Self {
        match relative.line {
            1 => Self { column: self.column + relative.column - 1, ..self },
            line => Self { line: self.line + line - 1, ..relative },
        }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.line, self.column)
    }
}

fn count_chars(text: &[u8]) -> u64 {
    // Sums that fit a byte are what the compiler vectorises.
    let in_block = |block: &[u8]| block.iter().map(|&b| u8::from(b & 0xC0 != 0x80)).sum::<u8>();
    text.chunks(128).map(|block| u64::from(in_block(block))).sum()
}

/// The number of line ends in `text`, of any of the three kinds.
#[inline]
pub fn count_line_breaks(text: &[u8]) -> u64 {
    let Some(last) = text.last() else { return 0 };
    let is_break = |(&a, &b): (&u8, &u8)| u8::from((a == b'\n') | (a == b'\r') & (b != b'\n'));
    let in_block = |(bytes, next): (&[u8], &[u8])| bytes.iter().zip(next).map(is_break).sum::<u8>();
    let blocks = text.chunks(128).zip(text[1..].chunks(128));
    blocks.map(in_block).map(u64::from).sum::<u64>() + u64::from(is_break((last, &0)))
}
