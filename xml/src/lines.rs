//! A document's line ends and margins.

use memchr::{memchr, memchr2, memmem};

/// How a document ends its lines. Where it has several kinds, the greatest counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Newline {
    /// A carriage return alone.
    Cr,
    /// A line feed.
    #[default]
    Lf,
    /// A carriage return and a line feed.
    CrLf,
}

impl Newline {
    /// The line end that `source` uses, if it has any.
    pub fn used_in(source: &[u8]) -> Option<Self> {
        match (memchr(b'\r', source), memchr(b'\n', source)) {
            (None, None) => None,
            (Some(_), None) => Some(Self::Cr),
            (Some(_), Some(_)) if memmem::find(source, b"\r\n").is_some() => Some(Self::CrLf),
            (_, Some(_)) => Some(Self::Lf),
        }
    }

    /// The line end as it is written.
    #[inline]
    pub fn bytes(self) -> &'static [u8] {
        match self {
            Self::Cr => b"\r",
            Self::Lf => b"\n",
            Self::CrLf => b"\r\n",
        }
    }

    /// Appends `source` with this line end in place of each of its own. That keeps its meaning.
    pub fn push_converted(self, mut source: &[u8], out: &mut Vec<u8>) {
        while let Some(at) = memchr2(b'\r', b'\n', source) {
            out.extend_from_slice(&source[..at]);
            out.extend_from_slice(self.bytes());
            source = after_line_end(&source[at..]);
        }
        out.extend_from_slice(source);
    }
}

/// The **margin** that `source` ends with: a line end of any kind, and the spaces and tabs after it.
#[inline]
pub fn margin_in(source: &[u8]) -> Option<&[u8]> {
    let end = source.iter().rposition(|byte| !b" \t".contains(byte))?;
    let start = end - usize::from(source[..=end].ends_with(b"\r\n"));
    b"\r\n".contains(&source[end]).then(|| &source[start..])
}

/// `text` without its first byte, or without both bytes of a CR LF.
pub(crate) fn after_line_end(text: &[u8]) -> &[u8] {
    text.strip_prefix(b"\r\n").unwrap_or(&text[1..])
}
