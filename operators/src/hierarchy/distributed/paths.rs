//! A row's **path**: bytes that sort in pre-order.
//!
//! A root's path is its sibling terms and its id. Any other row has its parent's path, and then its
//! [`RankInTask`]: the task's number, how many inner rows came before it in that task, and last
//! [`INNER`] for an inner row, or else how many leaves have come since the last inner row.

use datafusion_common::Result;
use slicesort_common::packing::{push_ordered, take_ordered};
use slicesort_engine::sort::rows::RowCursor;

use crate::hierarchy::ids::split_id;

/// Ends the path of an inner row. It sorts after any number, and so after the leaves that come
/// before the row.
const INNER: u8 = u8::MAX;

/// Follows a path in the order of a count of that row's descendants, which so sorts just before the
/// row.
pub(super) const COUNT: [u8; 2] = [0, 0];
/// Follows a path in the order of the row itself.
pub(super) const ROW: [u8; 2] = [0, 1];

/// What the rows of one family share: their parent's path, and their level.
#[derive(Clone, Copy)]
pub(super) struct FamilyPath<'a> {
    /// Whether the family descends from an orphan that is left out.
    pub is_skipped: bool,
    /// How many ancestors the family's rows have.
    pub level: u64,
    /// The length of the root's path, with which `path` begins.
    root_bytes: usize,
    /// The path of the family's parent. It is empty for roots.
    path: &'a [u8],
}

/// A row's place among the rows that one task reads.
#[derive(Clone, Copy)]
pub(super) struct RankInTask {
    /// The task's number, from 1.
    pub task: u64,
    /// How many inner rows the task has read before this one.
    pub inner_before: u64,
    /// For a leaf, how many leaves have come since the last inner row. `None` for an inner row.
    pub leaves_before: Option<u64>,
}

impl<'a> FamilyPath<'a> {
    /// The path of a family of roots, or of orphans.
    pub fn roots(is_skipped: bool) -> Self {
        Self { is_skipped, level: 0, root_bytes: 0, path: &[] }
    }

    /// Advances `families`, which are sorted by their parent's id, to the family of the row with
    /// `order`. Returns its path if it is there.
    pub fn find(families: &'a mut RowCursor, order: &[u8]) -> Result<Option<Self>> {
        let parent = split_id(order).0;
        while families.has_row()? && families.order() < parent {
            families.advance();
        }
        if !families.has_row()? || families.order() != parent {
            return Ok(None);
        }
        let mut rest = families.payload();
        let [is_skipped, level, root_bytes] = [(); 3].map(|()| take_ordered(&mut rest));
        Ok(Some(Self {
            is_skipped: is_skipped > 0,
            level,
            root_bytes: root_bytes as usize,
            path: rest,
        }))
    }

    /// Appends the bytes that [`Self::find`] reads from a payload.
    pub fn pack(&self, out: &mut Vec<u8>) {
        [self.is_skipped.into(), self.level, self.root_bytes as u64]
            .into_iter()
            .for_each(|number| push_ordered(number, out));
        out.extend_from_slice(self.path);
    }

    /// Appends the path of the family's row that has `order` and `rank`.
    pub fn push_path(&self, order: &[u8], rank: RankInTask, out: &mut Vec<u8>) {
        if self.level == 0 {
            return out.extend_from_slice(split_id(order).1);
        }
        out.extend_from_slice(self.path);
        [rank.task, rank.inner_before].into_iter().for_each(|number| push_ordered(number, out));
        match rank.leaves_before {
            Some(leaves) => push_ordered(leaves, out),
            None => out.push(INNER),
        }
    }

    /// The path of the family whose parent is this family's row with `path`.
    pub fn of_children<'p>(&self, path: &'p [u8]) -> FamilyPath<'p> {
        let root_bytes = if self.level == 0 { path.len() } else { self.root_bytes };
        FamilyPath { is_skipped: self.is_skipped, level: self.level + 1, root_bytes, path }
    }

    /// The paths of the family's ancestors.
    pub fn ancestors(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let path = self.path;
        let ends =
            std::iter::successors((self.level > 0).then_some(self.root_bytes), move |&end| {
                let mut rest = path.get(end..).filter(|rest| !rest.is_empty())?;
                (0..2).for_each(|_| _ = take_ordered(&mut rest));
                Some(path.len() - rest.len() + size_of_val(&INNER))
            });
        ends.map(move |end| &path[..end])
    }
}
