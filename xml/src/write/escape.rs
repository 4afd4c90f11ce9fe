//! Characters that a parser would read as something else.

/// Appends `text` with a reference for each character that would not be read back as itself.
///
/// Every `>` is escaped, so no `]]>` can arise. An attribute's value is for double quotes.
pub(super) fn push_escaped(text: &[u8], is_attribute: bool, xml: &mut Vec<u8>) {
    // Without a branch for each byte, this is vectorised.
    let is_special = |byte: u8| (byte < b' ') | matches!(byte, b'&' | b'<' | b'>' | b'"');
    if !text.iter().fold(false, |found, &byte| found | is_special(byte)) {
        return xml.extend_from_slice(text);
    }
    for &byte in text {
        match (byte, is_attribute) {
            (b'&', _) => xml.extend_from_slice(b"&amp;"),
            (b'<', _) => xml.extend_from_slice(b"&lt;"),
            (b'>', _) => xml.extend_from_slice(b"&gt;"),
            (b'\r', _) => xml.extend_from_slice(b"&#13;"),
            (b'"', true) => xml.extend_from_slice(b"&quot;"),
            (b'\t', true) => xml.extend_from_slice(b"&#9;"),
            (b'\n', true) => xml.extend_from_slice(b"&#10;"),
            _ => xml.push(byte),
        }
    }
}

/// What to write for the `first` byte of a text that has come to touch one that ends in `last`,
/// if together they could make a `]]>`, or one line break of two.
#[inline]
pub fn reference_at_seam(last: u8, first: u8) -> Option<&'static [u8]> {
    match (last, first) {
        (b']', b']') => Some(b"&#93;"),
        (b']', b'>') => Some(b"&#62;"),
        (b'\r', b'\n') => Some(b"&#10;"),
        _ => None,
    }
}

/// Keeps two texts from [running into each other](reference_at_seam) when what parted them goes.
#[derive(Debug, Clone, Copy, Default)]
pub struct TextSeam {
    /// The last byte written, if it is part of a text.
    last_byte: Option<u8>,
    /// Something has been left out or put in since that byte.
    is_cut: bool,
}

impl TextSeam {
    /// Notes that the next text did not touch the last one in its document.
    #[inline]
    pub fn cut(&mut self) {
        self.is_cut = true;
    }

    /// Notes that markup has been written, which keeps texts apart.
    #[inline]
    pub fn markup(&mut self) {
        self.last_byte = None;
    }

    /// Takes the source of the next text, and returns what to write for it, in two pieces.
    #[inline]
    pub fn join<'t>(&mut self, source: &'t [u8]) -> [&'t [u8]; 2] {
        let Some((&first, rest)) = source.split_first() else { return [source; 2] };
        let before =
            std::mem::replace(self, Self { last_byte: source.last().copied(), is_cut: false });
        let last = before.last_byte.filter(|_| before.is_cut);
        match last.and_then(|last| reference_at_seam(last, first)) {
            Some(reference) => [reference, rest],
            None => [&[], source],
        }
    }
}
