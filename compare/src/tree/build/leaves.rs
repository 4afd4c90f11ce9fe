//! Making the node of a bare leaf in one step.
//!
//! A **bare leaf** has no attribute, no rule and only plain text, as `<pay>5</pay>`. Most elements are such.

use std::ops::RangeInclusive;

use slicesort_xml::{Chunk, Kind};

use super::storing::MAX_INLINE_LEVELS;
use super::{BuildResult, NodeBuilder};
use crate::tree::TokenError;
use crate::tree::node::{self, Flags, Name, NodeKind};

impl NodeBuilder {
    /// Takes `tokens` of a subtree that is to stay inline.
    #[inline(always)]
    pub fn inline_tokens(
        &mut self,
        chunk: &Chunk,
        tokens: RangeInclusive<usize>,
        line_at: &mut impl FnMut(usize) -> u64,
    ) -> BuildResult {
        let (mut token, last) = tokens.into_inner();
        while token <= last {
            if chunk.tape().kind(token) == Kind::Start
                && let Some(closer) = self.bare_leaf(chunk, token)?
            {
                token = closer;
            } else {
                self.token(chunk, token, line_at)?;
            }
            token += 1;
        }
        Ok(())
    }

    /// Adds the element that starts at `token` and returns its last token, if it is a bare leaf.
    #[inline(always)]
    fn bare_leaf(&mut self, chunk: &Chunk, token: usize) -> Result<Option<usize>, TokenError> {
        let tape = chunk.tape();
        let Some((text, closer)) = tape.plain_content(token).zip(tape.closer(token)) else {
            return Ok(None);
        };
        let tag = chunk.tag(token);
        let is_bare = tag.rest().len() == ">".len()
            && !tag.may_have_attribute()
            && !self.reading.comparison.ignores_space
            && tape.range(closer).len() == "</>".len() + tag.name().len()
            && self.open.len() < MAX_INLINE_LEVELS
            && chunk.is_verbatim(tape.range(token).start..tape.range(closer).end)
            && !self.around.namespaces.is_mentioned_in(text);
        let flags = is_bare.then(|| self.around.flags_of_unmatched(&self.reading, &tag));
        let Some(mut flags) = flags.flatten() else { return Ok(None) };

        self.begin_element()?;
        let (name, start) =
            (Name::in_scope(&self.around.namespaces, tag.name(), false), self.out.len());
        flags.set(Flags::SPELLED, !name.prefix.is_empty());
        flags.set(Flags::MIXED | Flags::ORDERED, !text.is_empty() || flags.has(Flags::MIXED));
        self.out.extend_from_slice(&[0; node::ELEMENT_HEADER_BYTES]);
        if !text.is_empty() {
            node::push_text(NodeKind::Text as u8, text, &mut self.out);
        }
        let content_end = self.out.len();
        name.pack(&mut self.out);
        node::finish_header(flags, content_end - start, &mut self.out[start..]);
        self.keep_within_bounds().map(|()| Some(closer))
    }
}
