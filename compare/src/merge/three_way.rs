//! Matching the children of two sides through their base.
//!
//! Each side is paired with the base as a diff would pair it. What both have added is then matched
//! as in a plain merge.

use datafusion_common::Result;
use slicesort_engine::external::{Driver, SortedTuples};

use super::placement::Classes;
use super::verdict::Verdict;
use super::{BASE, Merger, OURS, Part, THEIRS};
use crate::align::{Id, Matcher, NONE, Pair, pair_elements};
use crate::tree::Flags;

impl Merger<'_> {
    /// Adds the classes of the children of `parts`, and tells for each side whether it has moved a
    /// `keep` element.
    pub(super) fn match_three_ways(
        &self,
        parts: &[Part],
        classes: &mut Classes,
        driver: &Driver,
    ) -> Result<[bool; 2]> {
        let pair_with_base = |side: usize| {
            let trees = [&self.trees[BASE], &self.trees[side]];
            pair_elements(trees, [parts[BASE].node, parts[side].node], driver)
        };
        let (mut pairs, mut has_moved) =
            ([pair_with_base(OURS)?, pair_with_base(THEIRS)?], [false; 2]);
        let (mut position, mut members) = (0, Vec::new());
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
            members.clear();
            for (side, pair) in found.into_iter().enumerate() {
                members.extend(pair.map(|pair| (Id::new(side, pair.new), verdicts[side])));
                has_moved[side] |=
                    child.has(Flags::KEPT) && pair.is_some_and(|pair| pair.has(Pair::MOVED));
            }
            members.push((Id::new(BASE, position), verdicts[BASE]));
            position += 1;
            classes.add(&members, child.has(Flags::KEPT))
        })?;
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
            (Matcher::new(driver), pairs.each_ref().map(|pairs| pairs.peek().is_some()));
        for side in [OURS, THEIRS].into_iter().filter(|side| have_added[*side]) {
            let (tree, mut position) = (&self.trees[side], 0);
            tree.for_each_child(parts[side].node, |child| {
                if child.is_element() {
                    let id = Id::new(side, position);
                    match pairs[side].next_with(&[NONE, position])? {
                        Some(_) => drop(matcher.add_element(tree, id, child, false)?),
                        None if have_added == [true; 2] => matcher.add_taken(tree, id, child)?,
                        None => {}
                    }
                    position += 1;
                }
                Ok(())
            })?;
        }
        self.add_matches(matcher, classes).map(drop)
    }
}
