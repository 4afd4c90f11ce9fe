//! Reading several documents as one, for nested output.
//!
//! Level 0 is then a **joint root** that stands in no document. A document's own root vanishes, and
//! leaves its children to the joint root. But a root that is itself a row becomes a child.

use std::mem;

use slicesort_rules::SortRole;
use slicesort_xml::{Chunk, Kind};

use super::{Skeleton, overflow};
use crate::events::starts_row;
use crate::keys::KeyError;
use crate::shred::unit::UnitText;

impl Skeleton {
    /// Takes the token if it stands outside a root, or is a tag of a root that vanishes. Returns
    /// whether it was taken.
    #[inline]
    pub(super) fn try_take_at_joint_root<'a>(
        &mut self,
        chunk: &Chunk,
        token: usize,
        offset: u64,
        payload: impl Fn() -> UnitText<'a>,
    ) -> Result<bool, KeyError> {
        match (self.reader.scopes.depth(), chunk.tape().kind(token)) {
            (0, kind @ (Kind::Start | Kind::Empty)) => {
                self.reader.keys.sorts_root = starts_row(payload().bytes());
                if self.reader.keys.sorts_root {
                    return Ok(false);
                }
                self.end_gap(false);
                self.reader.open(&chunk.tag(token), offset)?;
                (self.open[0].offset, self.open[0].has_child) = (offset, false);
                self.next.push_head(payload(), overflow(&mut self.levels, 1, &self.options));
                if kind == Kind::Empty {
                    self.reader.close(0)?;
                }
            }
            (1, Kind::End) if !self.reader.keys.sorts_root => {
                self.end_gap(false);
                let mut root = mem::take(&mut self.open[0]);
                root.is_mixed =
                    self.decide_hold(root.offset, root.is_mixed, &root.children).is_some();
                self.open[0] = root;
                self.reader.close(0)?;
            }
            (0, _) => {}
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Ends the joint root, if there is one, after the last document.
    pub(super) fn close_joint_root(&mut self) {
        if self.spine.is_none() && self.options.events.is_some() {
            self.end_gap(false);
            self.append_end_tag(UnitText::Borrowed(&[]));
        }
        if let Some(root) = self.open.pop() {
            (self.closed.role, self.closed.unit) = (Some(SortRole::Kept), root.unit);
            // The rows of a range have keys that say all of their order.
            self.closed.keeps_order =
                root.is_mixed && !self.options.sorts_mixed && self.spine.is_none();
        }
    }
}
