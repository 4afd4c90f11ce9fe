//! What becomes of each child of a family: with which others it merges, and where.
//!
//! A **class** is the children that match, one of each side at most. An **aside** is a comment or an
//! instruction.

use datafusion_common::Result;
use slicesort_common::printable;
use slicesort_engine::Failure;
use slicesort_engine::external::{Driver, SortedTuples, TupleSorter};

use super::kept::KeptLists;
use super::lists::ListLayout;
use super::plan::Family;
use super::verdict::{AsideStatus, Verdict};
use super::{BASE, Join, Merger, Part, THEIRS};
use crate::align::{Id, Matcher, Member};
use crate::tree::{Flags, Node, PieceKind};

/// Where a class stands, unless a key says otherwise. It starts with the id of a child near there.
pub(super) type ClassPosition = [u64; 3];

/// What becomes of each child of a family. It is read in order of id, with elements and asides
/// numbered apart.
pub(super) struct Placements {
    elements: SortedTuples<5>,
    asides: SortedTuples<2>,
}

impl Placements {
    pub fn of_element(&mut self, id: Id) -> Result<Option<(ClassPosition, Verdict)>> {
        let placement = self.elements.next_with(&[id.0])?;
        Ok(placement.map(|[_, a, b, c, verdict]| ([a, b, c], Verdict::ALL[verdict as usize])))
    }

    pub fn of_aside(&mut self, id: Id) -> Result<AsideStatus> {
        let placement = self.asides.next_with(&[id.0])?;
        Ok(placement.map_or(AsideStatus::Dropped, |[_, status]| AsideStatus::ALL[status as usize]))
    }
}

/// The classes of a family's elements, as they are found.
pub(super) struct Classes<'d> {
    pub placements: TupleSorter<'d, 5>,
    pub kept: KeptLists<'d>,
    /// The order of all classes counts, as if they were `keep` elements.
    pub are_all_kept: bool,
}

impl<'d> Classes<'d> {
    pub fn new(driver: &'d Driver) -> Self {
        Self {
            placements: TupleSorter::new(driver),
            kept: KeptLists::new(driver),
            are_all_kept: false,
        }
    }

    /// Adds a class. It stands where its first member did, unless it `is_kept` and so has a place
    /// in a list.
    #[inline]
    pub fn add(&mut self, members: &[(Id, Verdict)], is_kept: bool) -> Result<()> {
        if is_kept || self.are_all_kept {
            return self.kept.add(members);
        }
        let slot = members[0].0.0;
        members
            .iter()
            .try_for_each(|(id, verdict)| self.placements.push([id.0, slot, 0, 0, *verdict as u64]))
    }
}

impl Merger<'_> {
    /// Matches the children of all parts of `family`.
    pub(super) fn placements(&self, family: Family) -> Result<Placements> {
        let Family { parts, plan, layout_side, trail, driver, matches_by_key, .. } = family;
        let (has_base, mut statuses) = (self.has_base(parts), TupleSorter::new(driver));
        let (mut elements, mut asides) = (self.matcher(driver), Matcher::new(driver));
        let matches_here = plan.partners.is_none() && !has_base;
        for &Part { side, node } in parts {
            let (tree, mut positions, mut previous) = (&self.trees[side], [0; 2], 0);
            let mut next_id = |list: usize| {
                positions[list] += 1;
                Id::new(side, positions[list] - 1)
            };
            tree.for_each_gap(node, |gap, element| {
                let identity = match element.filter(|_| matches_here) {
                    Some(element) if matches_by_key && element.rule().is_some() => {
                        next_id(0);
                        elements.identity_by_key(tree, element)?
                    }
                    Some(element) => {
                        elements.add_element(tree, next_id(0), element, self.is_needed(element))?
                    }
                    None => 0,
                };
                let (trailer, lead) = gap.trailer_and_lead();
                let anchors = [std::mem::replace(&mut previous, identity), identity];
                for (pieces, anchor) in [trailer, lead].into_iter().zip(anchors) {
                    for aside in pieces.filter(|piece| piece.is_aside()) {
                        let (id, is_comment) = (next_id(1), aside.kind == PieceKind::Comment);
                        match plan.instructions_from.filter(|_| !is_comment) {
                            Some(only) if only == side => {
                                statuses.push([id.0, AsideStatus::Written as u64])?
                            }
                            Some(_) => {}
                            // The same remark about two elements is two comments.
                            None => {
                                let seed = if is_comment { anchor | 1 } else { 0 };
                                asides.add_content(
                                    id,
                                    tree.reading.hash(seed, [&aside.aside_text()]),
                                )?
                            }
                        }
                    }
                }
                Ok(())
            })?;
            self.release_cache(side);
            elements.next_side();
        }
        asides.for_each_class(&mut |class| {
            status_of(class, has_base, layout_side)
                .map_or(Ok(()), |(id, status)| statuses.push([id.0, status as u64]))
        })?;

        let mut classes = Classes { are_all_kept: plan.list.is_some(), ..Classes::new(driver) };
        if matches_here {
            if self.add_matches(elements, &mut classes)? {
                self.note_repeated_key(trail)?;
            }
            self.unite_kept(classes.kept, &mut classes.placements, trail)?;
        } else if plan.partners.is_none() {
            let has_moved = self.match_three_ways(family, &mut classes)?;
            let takes_rivals = plan.list == Some(ListLayout::Lines);
            self.merge_kept(classes.kept, has_moved, takes_rivals, &mut classes.placements, trail)?;
        }
        Ok(Placements { elements: classes.placements.sorted()?, asides: statuses.sorted()? })
    }

    /// A matcher for the elements of a family.
    pub(super) fn matcher<'d>(&self, driver: &'d Driver) -> Matcher<'d> {
        Matcher::new(driver).keeping_keyless(self.options.keeps_keyless)
    }

    /// Whether `element` has to be read even if an equal one is.
    #[inline]
    pub(super) fn is_needed(&self, element: Node) -> bool {
        element.has(Flags::HAS_UNDIGESTED)
            || self.options.are_sorted && element.has(Flags::HAS_KEYED)
    }

    /// Adds the classes that `matcher` finds, and tells whether a batch inserts an element whose
    /// key a sibling has too.
    pub(super) fn add_matches(&self, matcher: Matcher, classes: &mut Classes) -> Result<bool> {
        let mut repeats_key = false;
        let (mut members, is_update) = (Vec::new(), self.options.join == Join::Update);
        matcher.for_each_class(&mut |class| {
            let verdicts = class.iter().enumerate().map(|(at, member)| {
                // Only the one before counts, or `last` would be wrong for A, B and A.
                let is_repeat = at > 0 && class[at - 1].digest == member.digest;
                let verdict = match is_repeat && !member.has(Member::NEEDED) {
                    true => Verdict::Redundant,
                    false if member.has(Member::AMBIGUOUS) => Verdict::Ambiguous,
                    false => Verdict::Merged,
                };
                (member.id, verdict)
            });
            members.clear();
            members.extend(verdicts);
            let first = class[0];
            if first.has(Member::IN_UNIT) && first.has_repeated_key() {
                let names = self.trees.iter().take(3).map(|tree| &*tree.name).collect::<Vec<_>>();
                let cause = "two units of one parent have the same key, so it cannot be told which is which";
                return Err(Failure::Unfit(format!("{}: {cause}", printable(&names.join(", ")))).into());
            }
            repeats_key |= first.id.side() == THEIRS && first.has_repeated_key();
            classes.add(&members, first.has(Member::KEPT) && !is_update)
        })?;
        Ok(repeats_key && is_update)
    }

    /// Drops the cached blocks of a side after the third, since those of thousands would not fit.
    pub(super) fn release_cache(&self, side: usize) {
        if side > BASE {
            self.trees[side].release_cache();
        }
    }
}

/// The one member of a class of equal asides that is not just dropped, with its status.
fn status_of(
    class: &[Member],
    has_base: bool,
    layout_side: Option<usize>,
) -> Option<(Id, AsideStatus)> {
    let is_old = has_base && class[class.len() - 1].id.side() == BASE;
    let sides = &class[..class.len() - usize::from(is_old)];
    let written =
        sides.iter().find(|member| Some(member.id.side()) == layout_side).unwrap_or(&class[0]);
    match (is_old, sides.len()) {
        (true, 0) => Some((written.id, AsideStatus::Gone)),
        (true, 1) => None,
        (false, 1) if has_base => Some((written.id, AsideStatus::Added)),
        _ => Some((written.id, AsideStatus::Written)),
    }
}
