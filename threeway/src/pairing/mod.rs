//! Which child of the base is which child of each side, and which additions are one.
//!
//! Children that are the same thing are a **class**, with at most one member of each version. The steps
//! go from the surest to the least sure, and each takes only what the steps before have left.

mod additions;
mod with_base;

use std::collections::HashMap;
use std::hash::Hash;

use additions::Additions;
use with_base::Pairs;

use crate::tree::{Censuses, Node};
use crate::{BASE, OURS, SIDES, THEIRS, other};

/// The children, or the attributes, that each version of one element has.
#[derive(Clone, Copy)]
pub(crate) struct Family<'n, 'a> {
    pub lists: [&'n [Node<'a>]; 3],
    /// The name of the element.
    pub parent: &'a [u8],
    pub censuses: Censuses<'n>,
}

#[derive(Default)]
pub(crate) struct Class<'n, 'a> {
    pub members: [Option<&'n Node<'a>>; 3],
    /// A member may as well have replaced the base's, and so be another thing.
    pub is_doubtful: bool,
    /// It is part of a run that one side has added, where the other has added a run that overlaps it.
    pub is_contested: bool,
}

/// The classes of a family. Those of the base's children come first, in their order.
pub(crate) struct Classes<'n, 'a> {
    pub all: Vec<Class<'n, 'a>>,
    /// For each version, the class of each of its children.
    pub lists: [Vec<usize>; 3],
}

impl Class<'_, '_> {
    /// Whether the class is left out: a side has deleted it, and the other has not changed it.
    pub fn is_deleted(&self) -> bool {
        match self.members {
            [Some(_), None, None] => true,
            [Some(base), Some(kept), None] | [Some(base), None, Some(kept)] => base.equals(kept),
            _ => false,
        }
    }
}

impl<'n, 'a> Classes<'n, 'a> {
    pub fn of(family: Family<'n, 'a>) -> Self {
        let mut sides = SIDES.map(|side| Pairs::sure(family.lists[BASE], family.lists[side]));
        let mut additions = Additions::new(family);
        additions.match_equal(&mut sides);
        sides.iter_mut().for_each(Pairs::pair_similar);
        additions.match_rivals(&mut sides);
        sides.iter_mut().for_each(Pairs::pair_in_place);
        drop_needless_guesses(family, &mut sides);

        let base = family.lists[BASE];
        let mut classes = Self { all: Vec::new(), lists: Default::default() };
        classes.all.resize_with(base.len(), Class::default);
        (0..base.len()).for_each(|class| classes.add(BASE, &base[class], class));
        for (side, pairs) in SIDES.into_iter().zip(&sides) {
            for (index, node) in family.lists[side].iter().enumerate() {
                let shared = additions.ours_of(index).filter(|_| side == THEIRS);
                let known = pairs.base_of(index).or(shared.map(|ours| classes.lists[OURS][ours]));
                let class = known.unwrap_or_else(|| {
                    classes.all.push(Class::default());
                    classes.all.len() - 1
                });
                classes.add(side, node, class);
                classes.all[class].is_contested |= pairs.is_contested(index);
                classes.all[class].is_doubtful |= pairs.is_doubtful(index);
            }
        }
        classes
    }

    fn add(&mut self, version: usize, node: &'n Node<'a>, class: usize) {
        self.all[class].members[version] = Some(node);
        self.lists[version].push(class);
    }
}

/// Takes a doubtful pair for a deletion and an addition, unless the other side has a stake in it.
fn drop_needless_guesses(family: Family, sides: &mut [Pairs; 2]) {
    let have_moved = sides.each_ref().map(Pairs::has_moved);
    for (old, base) in family.lists[BASE].iter().enumerate() {
        let members = SIDES.map(|side| sides[side - OURS].side_of(old));
        for side in SIDES {
            let Some(index) = members[side - OURS] else { continue };
            let has_stake = match members[other(side) - OURS] {
                Some(rival) => {
                    have_moved[other(side) - OURS] || !family.lists[other(side)][rival].equals(base)
                }
                // Under another key it is a new element, and both sides have deleted the old one.
                None => family.lists[side][index].identity() == base.identity(),
            };
            if !has_stake && sides[side - OURS].is_replacement(index) {
                sides[side - OURS].separate(old, index);
            }
        }
    }
}

/// The indexes that each of two lists has for each label, in the order of the first list.
fn groups<L: Hash + Eq>(lists: [impl Iterator<Item = (usize, L)>; 2]) -> Vec<[Vec<usize>; 2]> {
    let (mut numbers, mut groups) = (HashMap::new(), Vec::<[Vec<usize>; 2]>::new());
    for (list, items) in lists.into_iter().enumerate() {
        for (index, label) in items {
            let number = *numbers.entry(label).or_insert(groups.len());
            groups.resize_with(groups.len().max(number + 1), Default::default);
            groups[number][list].push(index);
        }
    }
    groups
}

/// The pairs of indexes whose label each of two lists has once.
fn unique<L: Hash + Eq>(lists: [impl Iterator<Item = (usize, L)>; 2]) -> Vec<[usize; 2]> {
    let pair = |[first, second]: [Vec<usize>; 2]| match (&first[..], &second[..]) {
        ([first], [second]) => Some([*first, *second]),
        _ => None,
    };
    groups(lists).into_iter().filter_map(pair).collect()
}

/// The positions of a longest run of `values`, with gaps, that ascends.
pub(crate) fn longest_ascent(values: &[usize]) -> Vec<usize> {
    // The last position of the best run of each length, and the position before each.
    let (mut ends, mut before) = (Vec::<usize>::new(), Vec::new());
    for (position, value) in values.iter().enumerate() {
        let length = ends.partition_point(|end| values[*end] < *value);
        before.push(length.checked_sub(1).map(|shorter| ends[shorter]));
        match ends.get_mut(length) {
            Some(end) => *end = position,
            None => ends.push(position),
        }
    }
    let mut run: Vec<_> = std::iter::successors(ends.last().copied(), |at| before[*at]).collect();
    run.reverse();
    run
}
