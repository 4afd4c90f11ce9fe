//! Families whose order counts: which pairs have stayed, and which repeated child is which.
//!
//! The pairs that **stay** are a longest run that ascends on both sides, and all others have moved.
//! Between two that stay lies a **gap**, within which equal children are matched as `diff` matches
//! lines. Both look at a window of a fixed size, so the result is the same at any memory limit. Past
//! a window's reach it is still right, but may have more moves than it needs.

use datafusion_common::Result;
use similar::{Algorithm, DiffOp, capture_diff_slices};
use slicesort_engine::external::{Driver, TupleSorter};

use super::pairs::{NONE, Pair, Pairs, Single, Singles, sorted};
use super::{NEW, OLD};

const PAIRS_WINDOW: usize = 1 << 16;
const GAP_WINDOW: usize = 1 << 10;

/// Marks the `pairs` that do not stay as moved.
///
/// Only elements move. Anything else that does not stay is deleted and inserted.
pub(super) fn mark_moves<'d>(
    pairs: TupleSorter<3>,
    driver: &'d Driver,
) -> Result<TupleSorter<'d, 3>> {
    let mut marked = TupleSorter::new(driver);
    for_each_pair(pairs, |pair, stays| match stays {
        Some(false) if pair.has(Pair::ELEMENT) => {
            marked.push([pair.old, pair.new, pair.flags | Pair::MOVED])
        }
        Some(false) => marked
            .push([pair.old, NONE, 0])
            .and_then(|()| marked.push([NONE, pair.new, Pair::ORDERED])),
        _ => marked.push(pair.record()),
    })?;
    Ok(marked)
}

/// Visits each pair, and tells of those whose order counts whether they stay.
pub fn for_each_pair(
    pairs: TupleSorter<3>,
    mut visit: impl FnMut(Pair, Option<bool>) -> Result<()>,
) -> Result<()> {
    let (mut pairs, mut window, mut floor) = (pairs.sorted()?, Vec::new(), 0);
    while pairs.peek().is_some() {
        while window.len() < PAIRS_WINDOW
            && let Some(pair) = pairs.next()?.map(Pair::of)
        {
            if pair.has(Pair::ORDERED) && pair.old != NONE {
                window.push(pair)
            } else {
                visit(pair, None)?
            }
        }
        // The second half only looks ahead, unless nothing follows it.
        let decided = if pairs.peek().is_some() { PAIRS_WINDOW / 2 } else { window.len() };
        let stays = longest_ascending(&window, floor);
        for (pair, stays) in window.drain(..decided).zip(stays) {
            floor = if stays { pair.new + 1 } else { floor };
            visit(pair, Some(stays))?;
        }
    }
    Ok(())
}

/// Marks a longest run of `pairs` whose new positions ascend from `floor` on, by patience sorting.
fn longest_ascending(pairs: &[Pair], floor: u64) -> Vec<bool> {
    // The pair that ends the lowest run of each length, and the pair before each in its run.
    let (mut ends, mut previous) = (Vec::<u32>::new(), vec![None; pairs.len()]);
    for (at, pair) in pairs.iter().enumerate().filter(|(_, pair)| pair.new >= floor) {
        let is_lower = |end: &u32| pairs[*end as usize].new < pair.new;
        let length = if ends.last().is_none_or(is_lower) {
            ends.len()
        } else {
            ends.partition_point(is_lower)
        };
        previous[at] = length.checked_sub(1).map(|shorter| ends[shorter]);
        if length == ends.len() { ends.push(at as u32) } else { ends[length] = at as u32 }
    }
    let mut stays = vec![false; pairs.len()];
    for at in std::iter::successors(ends.last().copied(), |at| previous[*at as usize]) {
        stays[at as usize] = true;
    }
    stays
}

/// Pairs the equal singles that stand in the same gap, and leaves each other single with its gap's number.
pub(super) fn pair_within_gaps<'d>(
    singles: Singles,
    pairs: &mut Pairs<'d>,
    driver: &'d Driver,
    leave: impl FnMut(usize, Single, u64) -> Result<()>,
) -> Result<()> {
    let mut bounds = TupleSorter::new(driver);
    if pairs.has_ordered && singles.both_have(Single::ORDERED) {
        let so_far = std::mem::replace(&mut pairs.records, TupleSorter::new(driver));
        for_each_pair(so_far, |pair, stays| {
            pairs.records.push(pair.record())?;
            if stays == Some(true) { bounds.push([pair.old, pair.new]) } else { Ok(()) }
        })?;
    }
    let (mut bounds, mut singles) = (bounds.sorted()?, sorted(singles.sides)?);
    let mut gaps = GapWindows { windows: Default::default(), number: 0, pairs, leave };
    while singles.iter().any(|side| side.peek().is_some()) {
        let (bound, mut has_more) = (bounds.next()?.unwrap_or([NONE; 2]), true);
        while has_more {
            for side in [OLD, NEW] {
                while gaps.windows[side].len() < GAP_WINDOW
                    && let Some(single) = singles[side]
                        .next_if(|next| Single::of(*next).position < bound[side])?
                        .map(Single::of)
                {
                    if single.has(Single::ORDERED) {
                        gaps.windows[side].push(single)
                    } else {
                        (gaps.leave)(side, single, 0)?
                    }
                }
            }
            has_more = gaps.windows.iter().any(|window| window.len() == GAP_WINDOW);
            gaps.match_windows(if has_more { GAP_WINDOW / 2 } else { 0 })?;
        }
        gaps.number += 1;
    }
    Ok(())
}

/// The next singles of each side within one gap.
struct GapWindows<'a, 'd, L> {
    windows: [Vec<Single>; 2],
    number: u64,
    pairs: &'a mut Pairs<'d>,
    leave: L,
}

impl<L: FnMut(usize, Single, u64) -> Result<()>> GapWindows<'_, '_, L> {
    /// Pairs the equal singles that stand in the same order.
    ///
    /// Of what follows the last match, up to `kept` singles of each side wait for the next window.
    fn match_windows(&mut self, kept: usize) -> Result<()> {
        let mut done = [0; 2];
        if self
            .windows
            .iter()
            .all(|window| window.iter().any(|single| single.has(Single::HAS_TWIN)))
        {
            let [old, new] = self
                .windows
                .each_ref()
                .map(|window| window.iter().map(|single| single.digest).collect::<Vec<_>>());
            for step in capture_diff_slices(Algorithm::Myers, &old, &new) {
                let DiffOp::Equal { old_index, new_index, len } = step else { continue };
                self.leave_all(done, [old_index, new_index])?;
                for at in 0..len {
                    self.pairs.add(
                        self.windows[OLD][old_index + at],
                        self.windows[NEW][new_index + at],
                    )?;
                }
                (done, self.number) = ([old_index + len, new_index + len], self.number + 1);
            }
        }
        let end =
            [OLD, NEW].map(|side| self.windows[side].len().saturating_sub(kept).max(done[side]));
        self.leave_all(done, end)?;
        self.windows.iter_mut().zip(end).for_each(|(window, end)| drop(window.drain(..end)));
        Ok(())
    }

    fn leave_all(&mut self, from: [usize; 2], to: [usize; 2]) -> Result<()> {
        for side in [OLD, NEW] {
            for single in &self.windows[side][from[side]..to[side]] {
                (self.leave)(side, *single, self.number)?;
            }
        }
        Ok(())
    }
}
