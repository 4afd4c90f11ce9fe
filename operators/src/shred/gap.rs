//! What stands between two tags, and which of it belongs to which.
//!
//! Comments that follow a tag on its line and end that line stay with that tag. All the rest of a
//! gap moves with the element after it.
//!
//! Spaces without a line break are text between two elements, so a sort must never put them there.
//! Those before a first child therefore stay with the start tag, and those before a trailing comment
//! get a [line break](crate::line_end::LineEnd) after it.

use slicesort_xml::Kind;

#[derive(Default, Clone, Copy)]
pub struct Gap {
    /// Where the last comment ends, while it is not known whether those so far end their line.
    comments_end: Option<usize>,
    is_settled: bool,
    /// Where the last white space before any line break ends.
    spaces_end: Option<usize>,
    has_line_break: bool,
    has_text: bool,
}

impl Gap {
    /// Takes the next token, which ends at `end` by whatever measure the caller uses.
    #[inline(always)]
    pub fn push(&mut self, kind: Kind, bytes: &[u8], end: usize) {
        self.has_text |= matches!(kind, Kind::Text | Kind::CData);
        if self.is_settled && !self.is_inline() {
            return;
        }
        let comments_end = match kind {
            Kind::Comment if !self.is_settled => return self.comments_end = Some(end),
            Kind::Comment => return,
            Kind::Space | Kind::Text => match bytes.iter().find(|byte| !b" \t".contains(byte)) {
                None => return self.spaces_end = Some(end),
                Some(b'\n' | b'\r') => {
                    self.has_line_break = true;
                    self.comments_end
                }
                Some(_) => None,
            },
            _ => None,
        };
        (self.is_settled, self.comments_end) = (true, comments_end);
    }

    /// Whether no later token can change [`Self::kept_end`].
    #[inline(always)]
    pub fn is_settled(&self, is_first: bool) -> bool {
        self.is_settled && !(is_first && self.is_inline())
    }

    /// The end of what stays with the tag before, if anything does. A gap `is_first` if it lies
    /// between a start tag and a first child that may move.
    #[inline(always)]
    pub fn kept_end(&self, is_first: bool) -> Option<usize> {
        let trailer_end = self.comments_end.filter(|_| self.is_settled);
        trailer_end.or(self.spaces_end.filter(|_| is_first && self.is_inline()))
    }

    /// Whether the gap makes its element's content mixed.
    #[inline(always)]
    pub fn is_text(&self, is_between_children: bool) -> bool {
        self.has_text || is_between_children && self.spaces_end.is_some() && !self.has_line_break
    }

    /// Whether it holds only spaces, comments and instructions.
    #[inline(always)]
    fn is_inline(&self) -> bool {
        !self.has_line_break && !self.has_text
    }
}
