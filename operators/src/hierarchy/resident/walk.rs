//! Reading the rows of a hierarchy in memory in pre-order.

use std::ops::Range;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use slicesort_engine::sort::prefetch;

use super::{FamilyMember, PREFETCH_DISTANCE, ROOTS, ResidentTree};
use crate::hierarchy::placed::PlacedRows;

/// A depth-first walk, which gives the rows of a [`ResidentTree`] a batch at a time.
pub(crate) struct PreorderWalk {
    tree: ResidentTree,
    /// For each family on the way down, the members that have not been visited.
    open: Vec<Range<u32>>,
    /// The rows that have been visited but not returned yet, each with its level and its size.
    visited: Vec<(FamilyMember, [u64; 2])>,
    batch_bytes: usize,
}

impl PreorderWalk {
    pub fn new(tree: ResidentTree, batch_bytes: usize) -> Self {
        Self { open: vec![tree.family(ROOTS)], tree, visited: Vec::new(), batch_bytes }
    }

    /// The next batch of placed rows.
    ///
    /// Their columns are copied side by side, since decoding passes over them once or twice for each
    /// column, and would miss the TLB every time where they lie.
    pub fn next_rows(&mut self) -> Option<Result<RecordBatch>> {
        const USUAL_ROW_BYTES: usize = 64;
        self.visit((self.batch_bytes / USUAL_ROW_BYTES).max(1));
        let rows = &self.tree.rows;
        let columns = |(member, _): &(FamilyMember, _)| rows.columns(member.handle, member.span);
        let (mut placed, mut count) =
            (PlacedRows::with_capacity(self.visited.len(), self.batch_bytes), 0);
        for visited @ (_, [level, size]) in &self.visited {
            if let Some(later) = self.visited.get(count + PREFETCH_DISTANCE).map(columns) {
                prefetch(later.as_ptr());
                prefetch(later.as_ptr_range().end);
            }
            // A row that is larger than a batch goes alone.
            if count > 0 && placed.bytes.values.len() + columns(visited).len() > self.batch_bytes {
                break;
            }
            placed.bytes.values.extend_from_slice(columns(visited));
            placed.end_row(*level, *size, 0);
            count += 1;
        }
        self.visited.drain(..count);
        placed.finish()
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
            self.visited.push((member, [level, size]));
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
