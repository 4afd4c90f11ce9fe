//! What stands between two tags, and which of it belongs to which.
//!
//! Comments that follow a tag on its line and end that line stay with that tag. All the rest of a
//! gap moves with the element after it.

use slicesort_xml::Kind;

#[derive(Default, Clone, Copy)]
pub(crate) struct Gap {
    /// Where the last comment ends, while it is not known whether those so far end their line.
    comments_end: Option<usize>,
    is_settled: bool,
    spaces: Spaces,
    has_text: bool,
}

#[derive(Default, Clone, Copy, PartialEq, Eq)]
enum Spaces {
    #[default]
    NoToken,
    /// The one token so far is white space without a line break.
    Inline,
    Other,
}

impl Gap {
    /// Takes the next token, which ends at `end` by whatever measure the caller uses.
    #[inline(always)]
    pub fn push(&mut self, kind: Kind, bytes: &[u8], end: usize) {
        self.has_text |= matches!(kind, Kind::Text | Kind::CData);
        let is_first = std::mem::replace(&mut self.spaces, Spaces::Other) == Spaces::NoToken;
        if self.is_settled {
            return;
        }
        let after_spaces = || bytes.iter().find(|&&byte| byte != b' ' && byte != b'\t');
        match kind {
            Kind::Comment => self.comments_end = Some(end),
            Kind::Space | Kind::Text => match after_spaces() {
                None if is_first => self.spaces = Spaces::Inline,
                None => {}
                Some(b'\n' | b'\r') => self.is_settled = true,
                Some(_) => (self.is_settled, self.comments_end) = (true, None),
            },
            _ => (self.is_settled, self.comments_end) = (true, None),
        }
    }

    /// Whether no later token can change [`Self::trailer_end`].
    #[inline(always)]
    pub fn is_settled(&self) -> bool {
        self.is_settled
    }

    /// The end of the comments that stay with the tag before, if any do.
    #[inline(always)]
    pub fn trailer_end(&self) -> Option<usize> {
        self.comments_end.filter(|_| self.is_settled)
    }

    /// Whether the gap makes its element's content mixed.
    #[inline(always)]
    pub fn is_text(&self, is_between_children: bool) -> bool {
        self.has_text || is_between_children && self.spaces == Spaces::Inline
    }
}
