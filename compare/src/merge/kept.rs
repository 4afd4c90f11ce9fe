//! The order of `keep` elements, of which each side has a list.
//!
//! One side is the **reference**, whose order stands. A class that it lacks is a **stray**, and goes
//! after the **anchor**: the last class before it that the reference has too.

use std::mem;

use datafusion_common::Result;
use slicesort_engine::external::{Driver, TupleSorter};

use super::conflicts::Trail;
use super::verdict::Verdict;
use super::{BASE, Merger, OURS, THEIRS};
use crate::align::{Id, NONE};

/// The classes of the `keep` elements of one family.
pub(super) struct KeptLists<'d> {
    driver: &'d Driver,
    /// For each member of each class: the class's number, the member's id, and its verdict.
    members: TupleSorter<'d, 3>,
    classes: u64,
    /// The length of each side's list.
    lengths: Vec<u64>,
    /// The least id of any member.
    first: Id,
    /// The reference's own additions are placed as strays, so that the first side's come first.
    detaches_additions: bool,
}

/// How the lists of all sides compare with that of the reference.
struct ListComparison<'d> {
    reference: usize,
    /// For each class: its number, the position after its anchor or itself, and 0 unless it is a
    /// stray.
    places: TupleSorter<'d, 3>,
    has_strays: bool,
    /// Some side has two classes in another order than the reference.
    is_disordered: bool,
    /// Both sides have added to their base, and at the same place.
    has_rivals: bool,
}

impl<'d> KeptLists<'d> {
    pub fn new(driver: &'d Driver) -> Self {
        Self {
            driver,
            members: TupleSorter::new(driver),
            classes: 0,
            lengths: Vec::new(),
            first: Id(NONE),
            detaches_additions: false,
        }
    }

    pub fn add(&mut self, members: &[(Id, Verdict)]) -> Result<()> {
        self.classes += 1;
        for &(id, verdict) in members {
            self.lengths.resize(self.lengths.len().max(id.side() + 1), 0);
            self.lengths[id.side()] += 1;
            self.first = self.first.min(id);
            self.members.push([self.classes, id.0, verdict as u64])?;
        }
        Ok(())
    }

    /// Compares all lists with that of the side `reference`.
    fn survey(&mut self, reference: usize, base: Option<usize>) -> Result<ListComparison<'d>> {
        const SHARED: u64 = 1;
        const ADDED: u64 = 1 << 1;
        let mut members =
            mem::replace(&mut self.members, TupleSorter::new(self.driver)).sorted()?;
        let (mut by_id, mut ids) = (TupleSorter::new(self.driver), Vec::new());
        while let Some(&[class, ..]) = members.peek() {
            ids.clear();
            while let Some(member @ [_, id, _]) = members.next_with(&[class])? {
                ids.push(Id(id));
                self.members.push(member)?;
            }
            let is_added = base.is_some() && ids.pop_if(|last| Some(last.side()) == base).is_none();
            let flags = (u64::from(ids.len() > 1) * SHARED) | (u64::from(is_added) * ADDED);
            let after =
                ids.iter().find(|id| id.side() == reference).map_or(0, |id| id.position() + 1);
            ids.iter().try_for_each(|id| by_id.push([id.0, after, class, flags]))?;
        }

        let (mut by_id, mut additions) = (by_id.sorted()?, TupleSorter::new(self.driver));
        let (mut places, mut side, mut anchor) = (TupleSorter::new(self.driver), usize::MAX, 0);
        let (mut has_strays, mut is_disordered, mut has_rivals) = (false, false, false);
        while let Some([id, after, class, flags]) = by_id.next()? {
            anchor = if mem::replace(&mut side, Id(id).side()) == side { anchor } else { 0 };
            if flags == ADDED {
                additions.push([anchor, side as u64])?;
            }
            let after = if flags == ADDED && self.detaches_additions { 0 } else { after };
            if after == 0 {
                has_strays = true;
                places.push([class, anchor, id + 1])?;
            } else if side == reference {
                places.push([class, after, 0])?;
            }
            if after > 0 && flags & SHARED != 0 {
                is_disordered |= mem::replace(&mut anchor, after) > after;
            }
        }
        let mut additions = additions.sorted()?;
        while let Some([anchor, side]) = additions.next()? {
            has_rivals |= additions.peek().is_some_and(|next| next[0] == anchor && next[1] != side);
        }
        Ok(ListComparison { reference, places, has_strays, is_disordered, has_rivals })
    }

    /// Gives each member its place. The first side's list stays among its other children, and any
    /// other gathers where that list began.
    fn place(
        self,
        survey: ListComparison,
        drops_strays: bool,
        placements: &mut TupleSorter<5>,
    ) -> Result<()> {
        let (mut members, mut places) = (self.members.sorted()?, survey.places.sorted()?);
        while let Some(&[class, ..]) = members.peek() {
            let [_, after, stray] = places.next_with(&[class])?.unwrap_or([0, NONE, class]);
            while places.next_with(&[class])?.is_some() {}
            let is_among_first = survey.reference == OURS && (1..NONE).contains(&after);
            let near = if is_among_first { Id::new(OURS, after - 1) } else { self.first };
            while let Some([_, id, verdict]) = members.next_with(&[class])? {
                let verdict =
                    if drops_strays && stray > 0 { Verdict::Redundant as u64 } else { verdict };
                placements.push([id, near.0, after, stray, verdict])?;
            }
        }
        Ok(())
    }
}

impl Merger<'_> {
    /// Places the `keep` elements of a merge without a base. The longest list must hold all others,
    /// since any other result would favour a side.
    pub(super) fn unite_kept(
        &self,
        mut lists: KeptLists,
        placements: &mut TupleSorter<5>,
        trail: &Trail,
    ) -> Result<()> {
        let sides: Vec<_> =
            (0..lists.lengths.len()).filter(|side| lists.lengths[*side] > 0).collect();
        let Some(&longest) = sides.iter().rev().max_by_key(|side| lists.lengths[**side]) else {
            return Ok(());
        };
        let mut survey = lists.survey(longest, None)?;
        if survey.has_strays || survey.is_disordered {
            let shown = |&side: &usize| {
                (side, format!("a list of {} `keep` elements", lists.lengths[side]))
            };
            self.conflict(trail, b"/*", sides.iter().map(shown).collect())?;
            survey = lists.survey(*self.winner(&sides), None)?;
        }
        lists.place(survey, true, placements)
    }

    /// Places the `keep` elements of a three-way merge, in the order of the side that `has_moved`
    /// some. If it `takes_rivals`, additions of both sides at one place are no conflict.
    pub(super) fn merge_kept(
        &self,
        mut lists: KeptLists,
        has_moved: [bool; 2],
        takes_rivals: bool,
        placements: &mut TupleSorter<5>,
        trail: &Trail,
    ) -> Result<()> {
        if lists.classes == 0 {
            return Ok(());
        }
        let reference = match has_moved {
            [true, true] => *self.winner(&[OURS, THEIRS]),
            [_, is_theirs] => usize::from(is_theirs),
        };
        let mut survey = lists.survey(reference, Some(BASE))?;
        if survey.has_rivals && takes_rivals {
            lists.detaches_additions = true;
            survey = lists.survey(reference, Some(BASE))?;
        }
        let is_disputed = has_moved == [true; 2] && survey.is_disordered;
        if is_disputed || survey.has_rivals && !takes_rivals {
            let what = if is_disputed {
                "moved `keep` elements"
            } else {
                "`keep` elements added at one place"
            };
            self.conflict(trail, b"/*", [OURS, THEIRS].map(|side| (side, what.to_owned())).into())?;
        }
        lists.place(survey, false, placements)
    }
}
