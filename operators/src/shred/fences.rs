//! Finding the lines between siblings that are fences.

use slicesort_rules::GapFences;
use slicesort_xml::{Kind, margin_in};

/// Follows the tokens of one gap.
#[derive(Default, Clone, Copy)]
pub(super) struct FenceFinder {
    /// Only white space and comments have come since a line break.
    is_on_own_line: bool,
    has_comment: bool,
}

impl FenceFinder {
    /// Takes the next token. If the gap is a fence up to the token's last line, gives the length of
    /// that line, which leads the next element.
    pub fn push(&mut self, fences: GapFences, kind: Kind, bytes: &[u8]) -> Option<usize> {
        match kind {
            Kind::Comment => self.has_comment = self.is_on_own_line,
            Kind::Space => {
                let margin = margin_in(bytes)?.len();
                let has_blank_line =
                    bytes[..bytes.len() - margin].iter().any(|it| b"\r\n".contains(it));
                let is_fence =
                    fences.comments && self.has_comment || fences.blank_lines && has_blank_line;
                *self = Self { is_on_own_line: true, has_comment: false };
                return is_fence.then_some(margin);
            }
            _ => *self = Self::default(),
        }
        None
    }
}
