//! What an element's place owes to the siblings and the lines before it: units and fences.

use slicesort_rules::SortRole;
use slicesort_xml::Kind;

use super::{Skeleton, overflow};
use crate::shred::unit::UnitText;
use crate::slice::SliceRow;

impl Skeleton {
    /// The role of the element that ended last, which has `role` by itself. If it follows the head of a
    /// unit, it gets that one's role and key.
    #[inline(always)]
    pub(super) fn bind_unit(&mut self, role: SortRole) -> SortRole {
        let Some(parent) = self.open.last_mut() else { return role };
        if let Some((role, key)) = parent.unit_head.take() {
            self.closed.key = key;
            return role;
        }
        if role.heads_unit(&self.options.rules) {
            parent.unit_head = Some((role, self.closed.key.clone()));
        }
        role
    }

    /// Makes a row of the gap so far if this token shows it to be a fence. Returns what is left of the
    /// token's `text`, whose XML is `source`.
    pub(super) fn after_fence<'a>(
        &mut self,
        kind: Kind,
        source: &[u8],
        text: UnitText<'a>,
    ) -> UnitText<'a> {
        let lead = self.fence_finder.push(self.options.rules.fences, kind, source);
        let level = self.open.len();
        let parent = self.open.last_mut().filter(|parent| parent.unit_head.is_none());
        let Some((lead, parent)) = lead.zip(parent) else { return text };
        parent.children.fence();
        // Events have no lines to leave in place.
        if self.options.events.is_some() {
            return text;
        }
        let (fence, lead) = text.split_at(source.len() - lead);
        self.next.push_head(fence, overflow(&mut self.levels, level, &self.options));
        let anchor = self.levels.next_id(level);
        self.levels.push(level, SliceRow { anchor, head: &self.next.head, ..SliceRow::default() });
        self.next.clear();
        lead
    }
}
