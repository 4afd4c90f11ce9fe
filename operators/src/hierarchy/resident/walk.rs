//! Reading the rows of a hierarchy in memory in pre-order.

use std::ops::Range;

use slicesort_engine::sort::prefetch;

use super::{FamilyMember, PREFETCH_DISTANCE, ROOTS, ResidentTree};
use crate::hierarchy::decode::TreePosition;

/// A depth-first walk, which gives the rows of a [`ResidentTree`] a batch at a time.
pub(crate) struct PreorderWalk {
    tree: ResidentTree,
    /// For each family on the way down, the members that have not been visited.
    open: Vec<Range<u32>>,
    next_rank: u64,
    /// The rows that have been visited, but not returned yet.
    visited: Vec<(FamilyMember, TreePosition)>,
    /// The columns of the rows that were returned last.
    copied: Vec<u8>,
    batch_bytes: usize,
}

impl PreorderWalk {
    pub fn new(tree: ResidentTree, batch_bytes: usize) -> Self {
        let open = vec![tree.family(ROOTS)];
        Self { tree, open, next_rank: 0, visited: Vec::new(), copied: Vec::new(), batch_bytes }
    }

    /// The next batch: each row's columns in Arrow's row format, and each row's position.
    ///
    /// The columns are copied side by side, since decoding passes over them once or twice for each
    /// column, and would miss the TLB every time where they lie.
    pub fn next_rows(&mut self) -> Option<(impl Iterator<Item = &[u8]>, Vec<TreePosition>)> {
        const USUAL_ROW_BYTES: usize = 64;
        self.visit((self.batch_bytes / USUAL_ROW_BYTES).max(1));
        let rows = &self.tree.rows;
        let columns = |(member, _): &(FamilyMember, _)| rows.columns(member.handle, member.span);
        let first = columns(self.visited.first()?);
        let mut spans = Vec::with_capacity(self.visited.len());
        self.copied.clear();
        for (at, row) in self.visited.iter().map(columns).enumerate() {
            if let Some(later) = self.visited.get(at + PREFETCH_DISTANCE).map(columns) {
                prefetch(later.as_ptr());
                prefetch(later.as_ptr_range().end);
            }
            let span = self.copied.len()..self.copied.len() + row.len();
            if span.end > self.batch_bytes {
                break;
            }
            self.copied.extend_from_slice(row);
            spans.push(span);
        }
        // A row that is larger than a batch goes alone, and from where it is.
        let bytes = if spans.is_empty() {
            spans.push(0..first.len());
            first
        } else {
            &self.copied
        };
        let positions = self.visited.drain(..spans.len()).map(|(_, position)| position).collect();
        Some((spans.into_iter().map(move |span| &bytes[span]), positions))
    }

    /// Walks on until `wanted` rows wait in `visited`, or the tree ends.
    fn visit(&mut self, wanted: usize) {
        while self.visited.len() < wanted
            && let Some(family) = self.open.last_mut()
        {
            let Some(at) = family.next() else {
                self.open.pop();
                continue;
            };
            let (tree, level) = (&self.tree, self.open.len() as u64 - 1);
            let member @ FamilyMember { child_family, .. } = tree.members[at as usize];
            let size = 1 + tree.sizes[child_family as usize];
            self.visited.push((member, TreePosition { rank: self.next_rank, level, size }));
            self.next_rank += 1;
            if child_family > 0 {
                let family = tree.family(child_family);
                // The families one level further down are next, and lie anywhere.
                for member in &tree.members[family.start as usize..family.end as usize] {
                    let start = tree.starts[member.child_family as usize] as usize;
                    prefetch(tree.members.as_ptr().wrapping_add(start).cast());
                    prefetch(tree.sizes.as_ptr().wrapping_add(member.child_family as usize).cast());
                }
                self.open.push(family);
            }
        }
    }
}
