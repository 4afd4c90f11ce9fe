//! Where a finished child goes: into the buffer, or into its level's table.
//!
//! When the buffer grows too long or too deep, the outermost inline element becomes a stored one, and
//! its children leave the buffer.

use slicesort_common::truncate_and_release;

use super::{BuildResult, NodeBuilder, OpenNode};
use crate::tree::TokenError;
use crate::tree::digest::Digester;
use crate::tree::levels::Range;
use crate::tree::node::{ELEMENT_HEADER_BYTES, Flags, Node, NodeKind};

/// Workers walk inline subtrees by recursion, and copy them once for each level.
pub(super) const MAX_INLINE_LEVELS: usize = 24;

/// The children so far of an open element that is stored.
pub(super) struct StoredChildren {
    pub range: Range,
    /// The digests of the children without and with the text, since only the element's end tells
    /// whether it is mixed.
    pub digesters: [Digester; 2],
}

impl NodeBuilder {
    /// Hands the node that is in `out` from `start` on to the innermost element.
    #[inline(always)]
    pub(super) fn finish_child(&mut self, start: usize) -> BuildResult {
        if self.stored < self.open.len() || self.stored == 0 {
            return self.keep_within_bounds();
        }
        let out = std::mem::take(&mut self.out);
        let stored = self.store(self.stored - 1, Node::first_in(&out[start..]));
        self.out = out;
        truncate_and_release(&mut self.out, start);
        stored
    }

    /// Hands a node that is not in `out` to the innermost element, ahead of any unfinished text.
    #[inline(always)]
    pub(super) fn add(&mut self, node: Node) -> BuildResult {
        if self.stored == self.open.len() {
            return self.store(self.stored - 1, node);
        }
        let at = self.text.unwrap_or(self.out.len());
        self.out.extend_from_slice(node.bytes());
        if let Some(text) = &mut self.text {
            self.out[at..].rotate_right(node.bytes().len());
            *text += node.bytes().len();
        }
        self.keep_within_bounds()
    }

    #[inline(always)]
    fn store(&mut self, level: usize, child: Node) -> BuildResult {
        let OpenNode { stored: Some(stored), flags, .. } = &mut self.open[level] else {
            unreachable!("only a stored element stores")
        };
        let digest = if child.kind() == NodeKind::Text { 0 } else { self.reading.digest(child) };
        self.summary.irregular.add_if(level, !child.is_record_or_text());
        if !flags.has(Flags::MIXED) {
            stored.digesters[0].add(*flags, child, || digest);
        }
        stored.digesters[1].add(*flags | Flags::MIXED, child, || digest);
        Ok(self
            .levels
            .as_mut()
            .ok_or(TokenError::TooLarge)?
            .push(&mut stored.range, child.bytes())?)
    }

    #[inline(always)]
    pub(super) fn keep_within_bounds(&mut self) -> BuildResult {
        while let Some(outermost) = self.open.get(self.stored)
            && (self.out.len() - outermost.start > self.inline_bytes
                || self.open.len() - self.stored > MAX_INLINE_LEVELS)
        {
            self.store_outermost()?;
        }
        Ok(())
    }

    #[cold]
    fn store_outermost(&mut self) -> BuildResult {
        let (level, digester) = (self.stored, Digester::new(&self.reading.key));
        let range = self.levels.as_mut().ok_or(TokenError::TooLarge)?.end_of(level);
        self.summary.shared.add_if(level, (range.block, range.offset) != (0, 0));
        self.open[level].stored =
            Some(Box::new(StoredChildren { range, digesters: [digester.clone(), digester] }));
        self.stored += 1;

        let end = self
            .open
            .get(self.stored)
            .map(|next| next.start)
            .or(self.text)
            .unwrap_or(self.out.len());
        let mut out = std::mem::take(&mut self.out);
        Node::all_in(&out[ELEMENT_HEADER_BYTES..end])
            .try_for_each(|child| self.store(level, child))?;
        out.drain(..end);
        self.out = out;
        self.open[self.stored..].iter_mut().for_each(|inner| inner.start -= end);
        self.text.iter_mut().for_each(|text| *text -= end);
        Ok(())
    }
}
