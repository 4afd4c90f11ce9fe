//! Writing records that are [folded](crate::tree::Node::folded).

use datafusion_common::Result;

use super::conflicts::Trail;
use super::walk::Pen;
use super::{Merger, OURS, Part};
use crate::tree::{Indentation, Node};

impl Merger<'_> {
    /// The content of `parts`, if they are one folded record that would be written here just as it is.
    #[inline]
    pub(super) fn content_to_copy<'n>(&self, parts: &[Part<'n>], pen: &Pen) -> Option<&'n [u8]> {
        let &[Part { side, node }] = parts else { return None };
        let (content, writer) = (node.folded()?, &pen.writer);
        if side == OURS {
            return pen.is_verbatim.then_some(content);
        }
        let step = if writer.margin.is_empty() { &[] } else { writer.indentation };
        let fits = Indentation::of(content) == Some(Indentation { margin: &writer.margin, step })
            && self.line_break != b"\r\n"
            && writer.bindings.uri_of(&[]) == node.name().uri
            && (writer.encoder.is_none() || content.is_ascii());
        fits.then_some(content)
    }

    /// Writes an element of which some parts are folded.
    pub(super) fn unfolded_element(
        &self,
        parts: &[Part],
        above: &Trail,
        pen: &mut Pen,
    ) -> Result<()> {
        let unfold =
            |part: &Part| Some(self.trees[part.side].unfold(part.node, part.node.folded()?));
        let unfolded: Vec<_> = parts.iter().map(unfold).collect();
        let mut parts: Vec<_> = std::iter::zip(parts, &unfolded)
            .map(|(part, node)| Part {
                node: node.as_deref().map_or(part.node, Node::first_in),
                ..*part
            })
            .collect();
        parts.dedup_by(|later, earlier| {
            !self.is_needed(later.node) && self.trees[0].are_plainly_equal(earlier.node, later.node)
        });
        self.element(&parts, above, pen)
    }
}
