//! Matching the children of two sides through their base.
//!
//! Each side is paired with the base as a diff would pair it. What both have added is then matched
//! as in a plain merge.

use std::mem;

use datafusion_common::Result;
use slicesort_engine::external::{Driver, SortedTuples};

use super::placement::Classes;
use super::plan::Family;
use super::verdict::Verdict;
use super::{BASE, Merger, OURS, Part, THEIRS};
use crate::align::{Id, NONE, Pair, pair_elements};
use crate::tree::Flags;

impl Merger<'_> {
    /// Adds the classes of the children of `family`, and tells for each side whether it has moved an
    /// element whose order counts.
    pub(super) fn match_three_ways(
        &self,
        family: Family,
        classes: &mut Classes,
    ) -> Result<[bool; 2]> {
        let Family { parts, plan, driver, .. } = family;
        let pair_with_base = |side: usize| {
            let trees = [&self.trees[BASE], &self.trees[side]];
            pair_elements(trees, [parts[BASE].node, parts[side].node], driver)
        };
        let (mut pairs, mut has_moved) =
            ([pair_with_base(OURS)?, pair_with_base(THEIRS)?], [false; 2]);
        // The class of a unit's head waits for that of its follower.
        let (mut position, mut members, mut head) = (0, Vec::new(), Vec::<(Id, Verdict)>::new());
        self.trees[BASE].for_each_child(parts[BASE].node, |child| {
            if !child.is_element() {
                return Ok(());
            }
            let mut next = |side: usize| -> Result<_> {
                let pair = pairs[side].next_with(&[position])?.map(Pair::of);
                Ok(pair.filter(|pair| pair.new != NONE))
            };
            let found = [next(OURS)?, next(THEIRS)?];
            let is_unchanged = |side: usize| found[side].is_none_or(|pair| pair.has(Pair::EQUAL));
            let verdicts = match found {
                [Some(_), Some(_)] => [false, is_unchanged(THEIRS), is_unchanged(THEIRS)],
                _ => [is_unchanged(OURS) && is_unchanged(THEIRS); 3],
            };
            let mut verdicts = verdicts.map(|is_redundant| match is_redundant {
                true => Verdict::Redundant,
                false => Verdict::Merged,
            });
            let is_guess = |side: usize| {
                found[side].is_some_and(|pair| pair.has(Pair::GUESSED)) && !is_unchanged(side)
            };
            if !is_unchanged(OURS) && !is_unchanged(THEIRS) && (is_guess(OURS) || is_guess(THEIRS))
            {
                verdicts[BASE] = Verdict::Ambiguous;
            }
            let is_kept = head.is_empty() && (plan.list.is_some() || child.has(Flags::KEPT));
            members.clear();
            for (side, pair) in found.into_iter().enumerate() {
                members.extend(pair.map(|pair| (Id::new(side, pair.new), verdicts[side])));
                has_moved[side] |= is_kept && pair.is_some_and(|pair| pair.has(Pair::MOVED));
            }
            members.push((Id::new(BASE, position), verdicts[BASE]));
            position += 1;
            if !head.is_empty() {
                // If a side has deleted the unit and the other has edited its follower, both parts are in dispute.
                if found.iter().any(Option::is_none) && verdicts[BASE] != Verdict::Redundant {
                    head.iter_mut().for_each(|(_, verdict)| *verdict = Verdict::Merged);
                }
                classes.add(&mem::take(&mut head), false)?;
            } else if child.heads_unit() {
                head = mem::take(&mut members);
                return Ok(());
            }
            classes.add(&members, is_kept)
        })?;
        if !head.is_empty() {
            classes.add(&head, false)?;
        }
        self.match_additions(parts, pairs, classes, driver).map(|()| has_moved)
    }

    /// Matches the elements that the sides have added, which are all that is left in `pairs`.
    fn match_additions(
        &self,
        parts: &[Part],
        mut pairs: [SortedTuples<3>; 2],
        classes: &mut Classes,
        driver: &Driver,
    ) -> Result<()> {
        let (mut matcher, have_added) =
            (self.matcher(driver), pairs.each_ref().map(|pairs| pairs.peek().is_some()));
        for side in [OURS, THEIRS].into_iter().filter(|side| have_added[*side]) {
            let (tree, mut position) = (&self.trees[side], 0);
            tree.for_each_child(parts[side].node, |child| {
                if child.is_element() {
                    let id = Id::new(side, position);
                    match pairs[side].next_with(&[NONE, position])? {
                        Some(_) => matcher.add_addition(tree, id, child)?,
                        None if have_added == [true; 2] => matcher.add_taken(tree, id, child)?,
                        None => {}
                    }
                    position += 1;
                }
                Ok(())
            })?;
            matcher.next_side();
        }
        self.add_matches(matcher, classes).map(drop)
    }
}
