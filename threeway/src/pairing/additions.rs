//! Finding the children that both sides have added.

use std::collections::HashMap;
use std::ops::Range;

use super::with_base::Pairs;
use super::{Family, groups, unique};
use crate::tree::{Node, NodeKind};
use crate::{OURS, SIDES};

/// The additions of one family that both sides have made.
pub(super) struct Additions<'n, 'a> {
    family: Family<'n, 'a>,
    /// The index of our child, for that of theirs.
    shared: HashMap<usize, usize>,
    /// The runs that were compared last, and whether one holds the other.
    last_runs: ([Range<usize>; 2], bool),
}

impl<'n, 'a> Additions<'n, 'a> {
    pub fn new(family: Family<'n, 'a>) -> Self {
        Self { family, shared: HashMap::new(), last_runs: Default::default() }
    }

    pub fn ours_of(&self, theirs: usize) -> Option<usize> {
        self.shared.get(&theirs).copied()
    }

    /// Matches additions of equal content. Where a list may hold copies, as of a separator or a comment,
    /// they must stand at one place too.
    pub fn match_equal(&mut self, sides: &mut [Pairs; 2]) {
        let Family { parent, censuses, .. } = self.family;
        let anywhere = self.labelled(sides, |_, _, node| {
            (!censuses.may_copy(parent, node)).then_some(node.digest)
        });
        let places =
            [false, true].map(|is_backwards| sides.each_ref().map(|it| it.places(is_backwards)));
        for pair in unique(anywhere) {
            let is_one_place = places.iter().any(|places| places[0][pair[0]] == places[1][pair[1]]);
            if is_one_place { self.share_in_runs(pair, sides) } else { self.share(pair, sides) }
        }
        for places in &places {
            let by_place =
                self.labelled(sides, |side, index, node| Some((places[side][index], node.digest)));
            for [ours, theirs] in groups(by_place) {
                ours.into_iter()
                    .zip(theirs)
                    .for_each(|pair| self.share_in_runs(pair.into(), sides));
            }
        }
    }

    /// Matches additions that are one thing although they differ.
    pub fn match_rivals(&mut self, sides: &mut [Pairs; 2]) {
        let Family { parent, censuses, .. } = self.family;
        let by_key = self.labelled(sides, |_, _, node| {
            let is_partly_keyed = node.key.is_some() && censuses.is_partly_keyed(parent, node);
            let has_key =
                node.key.is_some() && (is_partly_keyed || !censuses.may_copy(parent, node));
            has_key.then(|| (node.identity(), is_partly_keyed.then(|| node.attributes_digest())))
        });
        unique(by_key).into_iter().for_each(|pair| self.share(pair, sides));

        // A field, such as a version, is a text that no parent of this name has twice.
        let fields = self.labelled(sides, |_, _, node| {
            let is_field = node.key.is_none()
                && node.is_leaf()
                && (node.attributes.is_empty() || !node.children.is_empty())
                && !censuses.repeats(parent, node);
            is_field.then(|| (node.name, node.attributes_digest()))
        });
        unique(fields).into_iter().for_each(|pair| self.share(pair, sides));

        let sections = self.labelled(sides, |_, _, node| {
            (node.is_section() && !censuses.repeats(parent, node)).then_some(node.name)
        });
        unique(sections).into_iter().for_each(|pair| self.share(pair, sides));

        // A wrapper, such as the cell of a layout, is known by the one element that it holds.
        let wrappers = self.labelled(sides, |_, _, node| match &node.children[..] {
            [only]
                if node.key.is_none()
                    && only.key.as_ref().is_some_and(|it| !it.is_only_name(only)) =>
            {
                Some((node.name, node.attributes_digest(), only.identity()))
            }
            _ => None,
        });
        unique(wrappers).into_iter().for_each(|pair| self.share(pair, sides));
    }

    /// The singles of both sides that have a `label`, which is given a side from 0, an index and its node.
    fn labelled<L>(
        &self,
        sides: &[Pairs; 2],
        label: impl Fn(usize, usize, &'n Node<'a>) -> Option<L>,
    ) -> [std::vec::IntoIter<(usize, L)>; 2] {
        SIDES.map(|version| {
            let (side, nodes) = (version - OURS, self.family.lists[version].iter().enumerate());
            let singles = nodes.filter(|(index, _)| sides[side].is_single(*index));
            let labelled =
                singles.filter_map(|(index, node)| Some((index, label(side, index, node)?)));
            Vec::from_iter(labelled).into_iter()
        })
    }

    /// Makes two equal additions at one place one, unless they are plain values amid different others.
    /// `--in /tmp` and `--out /tmp` have no item in common, but two sets of modules may.
    fn share_in_runs(&mut self, pair: [usize; 2], sides: &mut [Pairs; 2]) {
        let Family { lists: [_, ours, theirs], parent, censuses } = self.family;
        let node = &ours[pair[0]];
        if node.key.is_some() || !node.is_leaf() || !node.attributes.is_empty() {
            return self.share(pair, sides);
        } else if (0..2).any(|side| !sides[side].is_single(pair[side])) {
            return;
        }
        if (0..2).any(|side| !self.last_runs.0[side].contains(&pair[side])) {
            let runs = [0, 1].map(|side| sides[side].run_around(pair[side]));
            let (own, their) = (&ours[runs[0].clone()], &theirs[runs[1].clone()]);
            self.last_runs = (runs, holds_in_order(own, their) || holds_in_order(their, own));
        }
        let (runs, are_nested) = self.last_runs.clone();
        if are_nested || node.says_something() && !censuses.repeats(parent, node) {
            self.share(pair, sides);
        } else if !censuses.may_copy(parent, node) {
            sides.iter_mut().zip(runs).for_each(|(pairs, run)| pairs.mark_contested(run));
        }
    }

    /// Makes two additions one, and so the equal comments beside them.
    fn share(&mut self, pair: [usize; 2], sides: &mut [Pairs; 2]) {
        if !self.take(pair, sides) {
            return;
        }
        let [_, ours, theirs] = self.family.lists;
        for step in [-1, 1] {
            let mut next = pair;
            while let [Some(a), Some(b)] = next.map(|index| index.checked_add_signed(step))
                && let (Some(own), Some(their)) = (ours.get(a), theirs.get(b))
                && own.kind == NodeKind::Comment
                && own.digest == their.digest
                && self.take([a, b], sides)
            {
                next = [a, b];
            }
        }
    }

    fn take(&mut self, [ours, theirs]: [usize; 2], sides: &mut [Pairs; 2]) -> bool {
        let are_single = sides[0].is_single(ours) && sides[1].is_single(theirs);
        if are_single {
            sides[0].mark_shared(ours);
            sides[1].mark_shared(theirs);
            self.shared.insert(theirs, ours);
        }
        are_single
    }
}

/// Whether `longer` has all elements of `shorter`, in their order.
fn holds_in_order(longer: &[Node], shorter: &[Node]) -> bool {
    let mut rest = longer.iter();
    shorter
        .iter()
        .filter(|node| node.is_element())
        .all(|node| rest.any(|it| it.digest == node.digest))
}
