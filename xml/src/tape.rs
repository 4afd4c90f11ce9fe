//! A text's tokens, in a flat array.

use std::ops::Range;

use bytes::Bytes;

/// What a token is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// `<a>`
    Start,
    /// `<a/>`
    Empty,
    /// `</a>`
    End,
    /// A run of white space between two pieces of markup.
    Space,
    /// A run of characters and references between two pieces of markup, with more than white space.
    Text,
    /// `<![CDATA[...]]>`
    CData,
    /// `<!--...-->`
    Comment,
    /// `<?target ...?>`
    Instruction,
    /// The byte-order mark with the declaration, or the DOCTYPE.
    Prolog,
}

pub(crate) const UNMATCHED: u32 = u32::MAX;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct TapeEntry {
    /// A token ends where the next one starts.
    pub start: u32,
    pub name_bytes: u32,
    /// For a start tag, the index of its end tag or [`UNMATCHED`]. An empty tag ends itself.
    pub closer: u32,
    pub kind: Kind,
    /// An attribute's name starts with `xml`, as those of `xmlns` and `xml:space` do.
    pub has_xml_attribute: bool,
    /// A text holds a reference.
    pub has_reference: bool,
}

/// The tokens of a chunk, or of an entity's replacement text.
#[derive(Debug)]
pub struct Tape {
    pub(crate) text: Bytes,
    /// Ends with an extra token that marks where the last real one ends.
    pub(crate) tokens: Vec<TapeEntry>,
    /// An entity's line ends were normalised when it was declared, and must not be again.
    pub(crate) is_entity: bool,
    /// There are carriage returns to normalise.
    pub(crate) has_returns: bool,
}

impl Tape {
    /// The number of tokens.
    #[inline]
    pub fn len(&self) -> usize {
        self.tokens.len() - 1
    }

    /// Whether the tape has no token.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The text as written, in UTF-8.
    #[inline]
    pub fn text(&self) -> &[u8] {
        &self.text
    }

    /// The kind of the token with this index.
    #[inline]
    pub fn kind(&self, token: usize) -> Kind {
        self.tokens[token].kind
    }

    /// Whether `token` is a start, empty or end tag.
    #[inline]
    pub fn is_tag(&self, token: usize) -> bool {
        matches!(self.kind(token), Kind::Start | Kind::Empty | Kind::End)
    }

    /// Where `token` stands in [`Self::text`].
    #[inline]
    pub fn range(&self, token: usize) -> Range<usize> {
        self.tokens[token].start as usize..self.tokens[token + 1].start as usize
    }

    /// The bytes of `token`.
    #[inline]
    pub fn bytes(&self, token: usize) -> &[u8] {
        &self.text[self.range(token)]
    }

    /// Whether the text has a carriage return anywhere.
    #[inline]
    pub fn has_returns(&self) -> bool {
        self.has_returns
    }

    /// Whether a text token holds a reference.
    #[inline]
    pub fn has_reference(&self, token: usize) -> bool {
        self.tokens[token].has_reference
    }

    /// All that the element at `token` holds, if that is at most one text which means what it spells.
    #[inline]
    pub fn plain_content(&self, token: usize) -> Option<&[u8]> {
        match self.closer(token)? - token {
            0 | 1 => Some(&[]),
            2 if self.kind(token + 1) == Kind::Text
                && !self.has_reference(token + 1)
                && !(self.has_returns && self.bytes(token + 1).contains(&b'\r')) =>
            {
                Some(self.bytes(token + 1))
            }
            _ => None,
        }
    }

    /// The last token of the element that `token` starts, if the element ends on this tape.
    #[inline]
    pub fn closer(&self, token: usize) -> Option<usize> {
        let closer = self.tokens[token].closer;
        (closer != UNMATCHED).then_some(closer as usize)
    }

    /// The name in a start, empty or end tag.
    #[inline]
    pub fn name(&self, token: usize) -> &[u8] {
        let token = &self.tokens[token];
        let start = token.start as usize + if token.kind == Kind::End { 2 } else { 1 };
        &self.text[start..start + token.name_bytes as usize]
    }

    /// Where the tokens end, which is short of the text's end after a fault.
    pub(crate) fn tokenized_bytes(&self) -> usize {
        self.tokens[self.len()].start as usize
    }
}
