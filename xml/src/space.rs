//! The one rule for whether white space is text or indentation.
//!
//! A **gap** is all that stands between two tags. Its white space is **indentation** if it has a
//! line break, or stands before the first child element or after the last. Any other is text, and
//! makes its element **mixed**: all white space there is content, and so is the children's order.
//!
//! ```text
//! <r> <a/>↵ <b/> </r>       indentation only
//! <p><b>x</b> <i>y</i></p>  mixed: spaces alone between two elements
//! <p> </p>                  mixed: spaces alone, and no element
//! <p>↵ <b/>!</p>            mixed: words
//! ```
//!
//! Under [`xml:space="preserve"`](preserves_space), every element is mixed.

use crate::cursor::{Beyond, Cursor, Reference};
use crate::{Chunk, Kind, NeedsDtd, Tag, is_space};

/// What the characters of a gap amount to. That of several pieces is the greatest of theirs.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Spacing {
    /// No character.
    #[default]
    Nothing,
    /// White space without a line break.
    Spaces,
    /// White space with a line break.
    LineBreak,
    /// More than white space.
    Words,
}

impl Spacing {
    /// The spacing of text as a parser reports it, where only a line feed is a line break.
    #[inline]
    pub fn of_text(text: &[u8]) -> Self {
        let mut spacing = Self::Nothing;
        for &byte in text {
            match byte {
                b'\n' => spacing = Self::LineBreak,
                _ if is_space(byte) => spacing = spacing.max(Self::Spaces),
                _ => return Self::Words,
            }
        }
        spacing
    }

    /// The spacing of source that is known to mean only white space, with line ends of any kind.
    ///
    /// An entity counts as spaces, since its text is not known here.
    #[inline]
    pub fn of_source(space: &[u8]) -> Self {
        let breaks_line = |at: usize| match space[at] {
            b'&' => {
                let reference = Cursor::new(space, at, Beyond::EndOfEntity).reference();
                matches!(reference, Ok(Reference::Numeric('\n')))
            }
            byte => matches!(byte, b'\r' | b'\n'),
        };
        match space {
            [] | b"<![CDATA[]]>" => Self::Nothing,
            _ if (0..space.len()).any(breaks_line) => Self::LineBreak,
            _ => Self::Spaces,
        }
    }

    /// The spacing of what a token means, so that `&#32;` and `<![CDATA[ ]]>` are spaces.
    ///
    /// An entity that holds markup, or whose text is not known, counts as words. Markup is nothing.
    #[inline]
    pub fn of_token(chunk: &Chunk, token: usize) -> Self {
        match chunk.tape().kind(token) {
            Kind::Space => Self::of_source(chunk.tape().bytes(token)),
            Kind::Text if !chunk.tape().has_reference(token) => Self::Words,
            Kind::Text | Kind::CData => {
                let mut spacing = Self::Nothing;
                let add = |text: &[u8]| spacing = spacing.max(Self::of_text(text));
                match chunk.read_characters(token, add) {
                    Ok(true) => spacing,
                    Ok(false) | Err(_) => Self::Words,
                }
            }
            _ => Self::Nothing,
        }
    }

    /// Whether a gap with this spacing is text, given whether a child element is on either side.
    #[inline(always)]
    pub fn is_text(self, follows_element: bool, precedes_element: bool) -> bool {
        self == Self::Words || self == Self::Spaces && follows_element == precedes_element
    }
}

/// Follows the content of one element, gap by gap, and tells whether it is mixed.
///
/// ```
/// use slicesort_xml::{ContentSpacing, Spacing};
///
/// let mut content = ContentSpacing::default();
/// content.add_element();
/// content.add_text(Spacing::of_text(b" "));
/// assert!(!content.is_mixed());
/// content.add_element();
/// assert!(content.is_mixed());
/// ```
#[derive(Debug, Clone, Copy, Default)]
pub struct ContentSpacing {
    /// The spacing since the start tag or the last child element.
    gap: Spacing,
    has_element: bool,
    has_text_gap: bool,
}

impl ContentSpacing {
    /// Adds characters to the current gap. Comments and instructions do not end a gap.
    #[inline(always)]
    pub fn add_text(&mut self, spacing: Spacing) {
        self.gap = self.gap.max(spacing);
    }

    /// Ends the current gap with a child element.
    #[inline(always)]
    pub fn add_element(&mut self) {
        self.has_text_gap |= self.is_gap_text(true);
        (self.gap, self.has_element) = (Spacing::Nothing, true);
    }

    /// Whether the current gap is text, if a child element comes next or else the end tag.
    ///
    /// A writer that has only moved indentation adds a line break where this holds.
    #[inline(always)]
    pub fn is_gap_text(&self, precedes_element: bool) -> bool {
        self.gap.is_text(self.has_element, precedes_element)
    }

    /// Whether there has been a child element.
    #[inline(always)]
    pub fn has_element(&self) -> bool {
        self.has_element
    }

    /// Whether the content is mixed, if it ends here. `xml:space` is for the caller to add.
    #[inline(always)]
    pub fn is_mixed(&self) -> bool {
        self.has_text_gap || self.is_gap_text(false)
    }
}

/// Whether the element with `tag` is under `xml:space="preserve"`, given whether its parent is.
#[inline]
pub fn preserves_space(tag: &Tag, in_parent: bool) -> Result<bool, NeedsDtd> {
    if !tag.may_have_xml_attribute() {
        return Ok(in_parent);
    }
    Ok(match tag.attribute(b"xml:space").map(|space| space.value()).transpose()?.as_deref() {
        Some(b"preserve") => true,
        Some(b"default") => false,
        _ => in_parent,
    })
}

/// The most letters and digits that a **stray** has: a slip of the keyboard between the elements of a list.
/// Where the elements share one line, a single letter may well be a word.
pub fn max_stray_letters(has_lines: bool) -> usize {
    usize::from(has_lines)
}

/// The number of letters and digits in `text`.
pub fn count_letters(text: &[u8]) -> usize {
    String::from_utf8_lossy(text).chars().filter(|c| c.is_alphanumeric()).count()
}
