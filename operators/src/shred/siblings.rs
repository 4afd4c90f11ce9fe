//! Where an element's children gather, and whether sorting them would change anything.

use std::cmp::Ordering;

use slicesort_rules::SortRole;

use super::location::TagLocation;

/// Follows one element's children in input order, to give each its anchor and to find any disorder.
#[derive(Default)]
pub(crate) struct Siblings {
    /// Each rule met so far, with the id of its first element.
    anchors: Vec<(u32, u64)>,
    previous_anchor: u64,
    /// The id of the latest child that no rule governs, or 0.
    last_ungoverned: u64,
    /// The first child that sorts before its preceding sibling.
    pub disorder: Option<TagLocation>,
    /// The first child that, to reach its anchor, passes a sibling that no rule governs.
    pub jump: Option<TagLocation>,
}

impl Siblings {
    #[inline]
    pub fn clear(&mut self) {
        self.anchors.clear();
        (self.previous_anchor, self.last_ungoverned, self.disorder, self.jump) = (0, 0, None, None);
    }

    /// Keeps the later children from gathering with the earlier ones.
    #[inline]
    pub fn fence(&mut self) {
        self.anchors.clear();
    }

    /// Takes the next child, and returns its anchor. The children's ids must ascend, from 1 or
    /// above.
    ///
    /// `compare` orders this child's key against the previous child's.
    #[inline(always)]
    pub fn push(
        &mut self,
        role: SortRole,
        id: u64,
        location: TagLocation,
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
            SortRole::Fence => {
                self.fence();
                id
            }
            SortRole::Ungoverned => {
                self.last_ungoverned = id;
                id
            }
        };
        if anchor < self.last_ungoverned && self.jump.is_none() {
            self.jump = Some(location);
        }
        if self.disorder.is_none() && anchor.cmp(&self.previous_anchor).then_with(compare).is_lt() {
            self.disorder = Some(location);
        }
        self.previous_anchor = anchor;
        anchor
    }
}
