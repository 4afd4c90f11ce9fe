//! Where an element's children gather, and whether sorting them would change anything.

use std::cmp::Ordering;

use slicesort_rules::SortRole;

use super::findings::TagLocation;

/// Follows one element's children in input order.
#[derive(Default)]
pub(crate) struct Siblings {
    /// Each rule met so far, with the id of its first element.
    anchors: Vec<(u32, u64)>,
    previous_anchor: u64,
    last_ungoverned: u64,
    /// The first child that sorts before the one before it.
    pub disorder: Option<TagLocation>,
    /// The first child that gathers past one that no rule governs.
    pub jump: Option<TagLocation>,
}

impl Siblings {
    #[inline]
    pub fn clear(&mut self) {
        self.anchors.clear();
        (self.previous_anchor, self.last_ungoverned, self.disorder, self.jump) = (0, 0, None, None);
    }

    /// Takes the next child, and returns its anchor. Ids ascend, from 1 or above.
    ///
    /// `compare` orders this child's key against the previous child's.
    #[inline(always)]
    pub fn push(
        &mut self,
        role: SortRole,
        id: u64,
        place: TagLocation,
        compare: impl FnOnce() -> Ordering,
    ) -> u64 {
        let anchor = match role {
            SortRole::Sorted(rule) => match self.anchors.iter().find(|(known, _)| *known == rule) {
                Some(&(_, anchor)) => anchor,
                None => {
                    self.anchors.push((rule, id));
                    id
                }
            },
            SortRole::Kept => id,
            SortRole::Ungoverned => {
                self.last_ungoverned = id;
                id
            }
        };
        if anchor < self.last_ungoverned && self.jump.is_none() {
            self.jump = Some(place);
        }
        if self.disorder.is_none() && anchor.cmp(&self.previous_anchor).then_with(compare).is_lt() {
            self.disorder = Some(place);
        }
        self.previous_anchor = anchor;
        anchor
    }
}
