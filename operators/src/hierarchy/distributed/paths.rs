//! Where the rows of a family stand, as bytes that sort in pre-order.
//!
//! After its parent's path, a row has its task's number, how many inner rows came before it in that
//! task, and then how many other rows did, or [`INNER`].

use datafusion_common::Result;
use slicesort_common::packing::{push_ordered, take_ordered};
use slicesort_engine::sort::rows::Cursor;

use crate::hierarchy::ids::split_id;

/// Sorts after any number.
const INNER: u8 = u8::MAX;

/// What follows a path in the order of a count of its descendants, and of its row.
pub(super) const COUNT: [u8; 2] = [0, 0];
pub(super) const ROW: [u8; 2] = [0, 1];

/// What a family's rows have in common.
#[derive(Clone, Copy)]
pub(super) struct FamilyPath<'a> {
    pub is_skipped: bool,
    /// Of the family's rows.
    pub level: u64,
    /// How much of the path is its root's.
    root_bytes: usize,
    /// Of their parent. Roots have none.
    path: &'a [u8],
}

/// A row's place in its task.
#[derive(Clone, Copy)]
pub(super) struct RankInTask {
    pub task: u64,
    pub inner_before: u64,
    /// Nothing for an inner row.
    pub leaves_before: Option<u64>,
}

impl<'a> FamilyPath<'a> {
    pub fn roots(is_skipped: bool) -> Self {
        Self { is_skipped, level: 0, root_bytes: 0, path: &[] }
    }

    /// Moves `families` on to that of the row with `order`, and gives it if it is there.
    pub fn find(families: &'a mut Cursor, order: &[u8]) -> Result<Option<Self>> {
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

    pub fn pack(&self, out: &mut Vec<u8>) {
        [self.is_skipped.into(), self.level, self.root_bytes as u64]
            .into_iter()
            .for_each(|number| push_ordered(number, out));
        out.extend_from_slice(self.path);
    }

    /// Appends the path of the row with `order`.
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

    /// The same for the children of the row that has `path`.
    pub fn below<'p>(&self, path: &'p [u8]) -> FamilyPath<'p> {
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
