//! Which part of a gap stays with the tag before it, and which moves with the element after it.
//!
//! ```text
//! <a/> <!--about a-->↵  <!--about b-->↵  <b/>
//!     `-- trailer --'`------- lead ------'
//! ```
//!
//! The **trailer** is the comments that follow a tag on its line and end that line. All the rest is
//! the next element's **lead**. Spaces before a first child stay with the start tag too, since they
//! would be [text](crate::Spacing) between two elements.

use crate::{Kind, Spacing};

/// Follows the tokens between two tags, and finds where the trailer ends.
#[derive(Debug, Default, Clone, Copy)]
pub struct Gap {
    /// Where the last comment ends, while it is not known whether those so far end their line.
    comments_end: Option<usize>,
    /// The first line has ended, or has more than spaces and comments.
    is_settled: bool,
    /// Where the last white space before any line break ends.
    spaces_end: Option<usize>,
    spacing: Spacing,
}

impl Gap {
    /// Takes the next token, which ends at `end` by whatever measure the caller uses.
    #[inline(always)]
    pub fn push(&mut self, kind: Kind, bytes: &[u8], end: usize) {
        if matches!(kind, Kind::Text | Kind::CData) {
            self.spacing = Spacing::Words;
        }
        if self.is_settled && !self.is_inline() {
            return;
        }
        let comments_end = match kind {
            Kind::Comment if !self.is_settled => return self.comments_end = Some(end),
            Kind::Comment => return,
            Kind::Space | Kind::Text => match bytes.iter().find(|byte| !b" \t".contains(byte)) {
                None => {
                    self.spacing = self.spacing.max(Spacing::Spaces);
                    return self.spaces_end = Some(end);
                }
                Some(b'\n' | b'\r') => {
                    self.spacing = self.spacing.max(Spacing::LineBreak);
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

    /// Whether the gap keeps the children around it in their order.
    ///
    /// Nothing is expanded here, so a reference or a CDATA section counts as words.
    #[inline(always)]
    pub fn is_text(&self, is_between_children: bool) -> bool {
        self.spacing.is_text(true, is_between_children)
    }

    /// Whether the gap holds only spaces, comments and instructions.
    #[inline(always)]
    fn is_inline(&self) -> bool {
        self.spacing <= Spacing::Spaces
    }
}
