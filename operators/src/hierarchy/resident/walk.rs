//! Reads the rows in pre-order.

use std::ops::Range;

use super::{Member, ROOTS, Resident};
use crate::sort::prefetch;

/// A row's rank, level and size.
type Place = [u64; 3];

pub(crate) struct Walk {
    tree: Resident,
    /// The members that are left of each family on the way down.
    open: Vec<Range<u32>>,
    next_rank: u64,
    /// The rows that have yet to be given.
    visited: Vec<(Member, Place)>,
    batch_bytes: usize,
}

impl Walk {
    pub fn new(tree: Resident, batch_bytes: usize) -> Self {
        let open = vec![tree.family(ROOTS)];
        Self { tree, open, next_rank: 0, visited: Vec::new(), batch_bytes }
    }

    /// The columns of the next rows, in the row format, and where each stands.
    pub fn next_rows(&mut self) -> Option<(Vec<&[u8]>, Vec<Place>)> {
        const USUAL_ROW_BYTES: usize = 64;
        self.visit((self.batch_bytes / USUAL_ROW_BYTES).max(1));
        let (mut bytes, rows) = (0, &self.tree.rows);
        let payloads =
            self.visited.iter().map(|(member, _)| rows.columns(member.handle, member.span));
        // In a loop of its own, the cache misses of these rows overlap.
        let fitting = payloads.take_while(|payload| {
            prefetch(payload.as_ptr());
            prefetch(payload.as_ptr_range().end);
            let is_first = bytes == 0;
            bytes += payload.len() + 1;
            is_first || bytes <= self.batch_bytes
        });
        let payloads: Vec<_> = fitting.collect();
        let places = self.visited.drain(..payloads.len()).map(|(_, place)| place).collect();
        (!payloads.is_empty()).then_some((payloads, places))
    }

    fn visit(&mut self, wanted: usize) {
        while self.visited.len() < wanted
            && let Some(family) = self.open.last_mut()
        {
            let Some(at) = family.next() else {
                self.open.pop();
                continue;
            };
            let (tree, level) = (&self.tree, self.open.len() as u64 - 1);
            let member @ Member { below, .. } = tree.members[at as usize];
            self.visited.push((member, [self.next_rank, level, 1 + tree.sizes[below as usize]]));
            self.next_rank += 1;
            if below > 0 {
                let family = tree.family(below);
                // The families one level further down are next, and lie anywhere.
                for member in &tree.members[family.start as usize..family.end as usize] {
                    let start = tree.starts[member.below as usize] as usize;
                    prefetch(tree.members.as_ptr().wrapping_add(start).cast());
                }
                self.open.push(family);
            }
        }
    }
}
