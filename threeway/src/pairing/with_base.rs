//! Pairing the children of one side with those of the base.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use similar::{Algorithm, DiffTag, capture_diff_slices};

use super::{groups, longest_ascent, unique};
use crate::similarity::Leaves;
use crate::tree::{Node, NodeKind};

/// From this similarity on, in percent, two keyless elements are one that was edited.
const MIN_SIMILARITY: usize = 50;
/// A leaf that more siblings have suggests no pair. That keeps the search linear.
const MAX_SIBLINGS_WITH_LEAF: usize = 8;
/// In a stretch with more possible pairs, they are not ranked, and go in order.
const MAX_RANKED_PAIRS: usize = 4096;

/// A text of so many words is seldom the same in two different elements.
const MIN_PHRASE_WORDS: usize = 4;

const OLD: usize = 0;
const NEW: usize = 1;

/// What is known of one child.
#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Single,
    Paired(usize),
    /// The child is like its partner, but what may identify it has changed.
    Doubted(usize),
    /// The child only stands where its partner stood.
    Replaced(usize),
    /// The other side has added the child too.
    Shared,
    /// The other side has added something like it at this place, and it cannot be told how the two go together.
    Contested,
}

impl State {
    fn partner(self) -> Option<usize> {
        match self {
            Self::Paired(index) | Self::Doubted(index) | Self::Replaced(index) => Some(index),
            Self::Single | Self::Shared | Self::Contested => None,
        }
    }
}

/// The pairs between the children of the base and of one side.
pub(super) struct Pairs<'n, 'a> {
    lists: [&'n [Node<'a>]; 2],
    states: [Vec<State>; 2],
}

impl<'n, 'a> Pairs<'n, 'a> {
    /// The pairs that need no guess: by key, by being the only one of a name, and by equal content.
    pub fn sure(base: &'n [Node<'a>], side: &'n [Node<'a>]) -> Self {
        let lists = [base, side];
        let mut pairs = Self { lists, states: lists.map(|list| vec![State::Single; list.len()]) };
        let identities = lists.map(|list| {
            let all =
                list.iter().enumerate().filter(|(_, node)| node.is_element() || node.key.is_some());
            all.map(|(index, node)| (index, node.identity()))
        });
        unique(identities).into_iter().for_each(|pair| pairs.join(pair, State::Paired));
        let digests = pairs.labelled(|node| node.digest);
        unique(digests).into_iter().for_each(|pair| pairs.join(pair, State::Paired));
        pairs.pair_copies();
        pairs
    }

    pub fn base_of(&self, index: usize) -> Option<usize> {
        self.states[NEW][index].partner()
    }

    pub fn side_of(&self, old: usize) -> Option<usize> {
        self.states[OLD][old].partner()
    }

    pub fn is_single(&self, index: usize) -> bool {
        self.states[NEW].get(index) == Some(&State::Single)
    }

    pub fn is_doubtful(&self, index: usize) -> bool {
        match self.states[NEW][index] {
            State::Doubted(old) | State::Replaced(old) => {
                !is_only_renamed(self.nodes([old, index]))
            }
            _ => false,
        }
    }

    pub fn is_replacement(&self, index: usize) -> bool {
        matches!(self.states[NEW][index], State::Replaced(_))
    }

    /// For each child of the side, the base's child that is paired last before it, or first after it.
    pub fn places(&self, is_backwards: bool) -> Vec<Option<usize>> {
        let (count, mut place) = (self.lists[NEW].len(), None);
        let mut places = vec![None; count];
        for index in (0..count).map(|step| if is_backwards { count - 1 - step } else { step }) {
            place = self.base_of(index).or(place);
            places[index] = place;
        }
        places
    }

    pub fn is_contested(&self, index: usize) -> bool {
        self.states[NEW][index] == State::Contested
    }

    /// Whether the side has some pairs in another order than the base.
    pub fn has_moved(&self) -> bool {
        !self.states[NEW].iter().filter_map(|state| state.partner()).is_sorted()
    }

    /// The children around the one at `index` that have no partner in the base, as it has none.
    pub fn run_around(&self, index: usize) -> Range<usize> {
        let (before, after) = self.states[NEW].split_at(index);
        let is_new = |state: &&State| state.partner().is_none();
        index - before.iter().rev().take_while(is_new).count()
            ..index + after.iter().take_while(is_new).count()
    }

    pub fn mark_contested(&mut self, run: Range<usize>) {
        let singles = self.states[NEW][run].iter_mut().filter(|state| **state == State::Single);
        singles.for_each(|state| *state = State::Contested);
    }

    pub fn mark_shared(&mut self, index: usize) {
        self.states[NEW][index] = State::Shared;
    }

    pub fn separate(&mut self, old: usize, new: usize) {
        (self.states[OLD][old], self.states[NEW][new]) = (State::Single, State::Single);
    }

    /// Pairs elements of one identity that share most of their leaves, wherever they stand.
    pub fn pair_similar(&mut self) {
        for [olds, news] in groups(self.labelled(Node::identity)) {
            if olds.is_empty() || news.is_empty() {
                continue;
            }
            let leaves = self.leaves_of([&olds, &news]);
            let by_leaf = leaves.each_ref().map(|list| {
                let of_child = list.iter().enumerate();
                of_child.flat_map(|(at, leaves)| leaves.hashes().iter().map(move |leaf| (at, leaf)))
            });
            let mut candidates = BTreeSet::new();
            for [firsts, seconds] in groups(by_leaf) {
                if firsts.len().max(seconds.len()) <= MAX_SIBLINGS_WITH_LEAF {
                    candidates
                        .extend(firsts.iter().flat_map(|a| seconds.iter().map(move |b| (*a, *b))));
                }
            }
            let score = |(old, new): (usize, usize)| {
                let similarity = leaves[OLD][old].similarity(&leaves[NEW][new]);
                (Reverse(similarity), old.abs_diff(new), [olds[old], news[new]])
            };
            for (Reverse(similarity), _, pair) in
                BTreeSet::from_iter(candidates.into_iter().map(score))
            {
                if similarity >= MIN_SIMILARITY {
                    let is_sure = keeps_its_marks(self.nodes(pair));
                    self.join(pair, if is_sure { State::Paired } else { State::Doubted });
                }
            }
        }
    }

    /// Pairs each child that has gone with a new one that stands in its place.
    pub fn pair_in_place(&mut self) {
        for [olds, news] in self.stretches() {
            if olds.len() * news.len() > MAX_RANKED_PAIRS {
                let alike = [(OLD, &olds), (NEW, &news)].map(|(list, indexes)| {
                    let nodes = self.lists[list];
                    indexes.iter().map(move |&index| (index, nodes[index].sort()))
                });
                let pairs = groups(alike).into_iter().flat_map(|[a, b]| a.into_iter().zip(b));
                pairs.for_each(|pair| self.join(pair.into(), State::Replaced));
                continue;
            }
            let (leaves, mut ranked) = (self.leaves_of([&olds, &news]), BTreeSet::new());
            for (a, b) in (0..olds.len()).flat_map(|a| (0..news.len()).map(move |b| (a, b))) {
                let [old, new] = self.nodes([olds[a], news[b]]);
                let similarity = leaves[OLD][a].similarity(&leaves[NEW][b]);
                let has_same_key = old.key.is_some() && old.identity().1 == new.identity().1;
                if old.sort() == new.sort() || has_same_key || similarity >= MIN_SIMILARITY {
                    let prefix = old.source.iter().zip(new.source).take_while(|(a, b)| a == b);
                    let rank = Reverse((has_same_key, similarity, prefix.count()));
                    ranked.insert((rank, a.abs_diff(b), [olds[a], news[b]]));
                }
            }
            ranked.into_iter().for_each(|(.., pair)| self.join(pair, State::Replaced));
        }
    }

    /// Pairs children that have equal copies: a comment by what it heads, then all where they stand, and
    /// then in order.
    fn pair_copies(&mut self) {
        let [base, side] = self.lists;
        for new in (1..side.len()).rev().map(|next| next - 1) {
            if side[new].kind == NodeKind::Comment
                && let Some(old) = self.base_of(new + 1).and_then(|next| next.checked_sub(1))
                && base[old].digest == side[new].digest
            {
                self.join([old, new], State::Paired);
            }
        }
        // A diff is slow where most children differ, so it is shown only those that have a copy.
        let [in_base, in_side] = self
            .labelled(|node| node.digest)
            .map(|all| HashSet::<_>::from_iter(all.map(|it| it.1)));
        for [mut olds, mut news] in self.stretches() {
            olds.retain(|old| in_side.contains(&base[*old].digest));
            news.retain(|new| in_base.contains(&side[*new].digest));
            let [first, second] = [(OLD, &olds), (NEW, &news)].map(|(list, indexes)| {
                Vec::from_iter(indexes.iter().map(|&index| self.lists[list][index].digest))
            });
            for change in capture_diff_slices(Algorithm::Myers, &first, &second) {
                if let (DiffTag::Equal, old, new) = change.as_tag_tuple() {
                    old.zip(new).for_each(|(a, b)| self.join([olds[a], news[b]], State::Paired));
                }
            }
        }
        for [olds, news] in groups(self.labelled(|node| node.digest)) {
            olds.into_iter().zip(news).for_each(|pair| self.join(pair.into(), State::Paired));
        }
    }

    /// The singles of both lists between each two pairs that have not moved, where both have some.
    fn stretches(&self) -> Vec<[Vec<usize>; 2]> {
        let paired = (0..self.lists[NEW].len()).filter_map(|new| Some([self.base_of(new)?, new]));
        let pairs: Vec<_> = paired.collect();
        let unmoved = longest_ascent(&Vec::from_iter(pairs.iter().map(|pair| pair[OLD])));
        let ends = unmoved.into_iter().map(|at| pairs[at]).chain([self.lists.map(<[_]>::len)]);
        let mut start = [0; 2];
        let stretch = |end: [usize; 2]| {
            let singles = [OLD, NEW].map(|list| {
                let is_single = |index: &usize| self.states[list][*index] == State::Single;
                Vec::from_iter((start[list]..end[list]).filter(is_single))
            });
            start = end;
            singles.iter().all(|list| !list.is_empty()).then_some(singles)
        };
        ends.filter_map(stretch).collect()
    }

    /// The singles of both lists, each with its `label`.
    fn labelled<L>(
        &self,
        label: impl Fn(&'n Node<'a>) -> L + Copy,
    ) -> [impl Iterator<Item = (usize, L)>; 2] {
        [OLD, NEW].map(|list| {
            let singles = self.lists[list].iter().enumerate().zip(&self.states[list]);
            let singles = singles.filter(|(_, state)| **state == State::Single);
            singles.map(move |((index, node), _)| (index, label(node)))
        })
    }

    fn leaves_of(&self, indexes: [&[usize]; 2]) -> [Vec<Leaves>; 2] {
        [OLD, NEW]
            .map(|list| indexes[list].iter().map(|&at| Leaves::of(&self.lists[list][at])).collect())
    }

    fn nodes(&self, [old, new]: [usize; 2]) -> [&'n Node<'a>; 2] {
        [&self.lists[OLD][old], &self.lists[NEW][new]]
    }

    /// Pairs two children, unless one of them is taken.
    fn join(&mut self, [old, new]: [usize; 2], state: fn(usize) -> State) {
        if self.states[OLD][old] == State::Single && self.states[NEW][new] == State::Single {
            (self.states[OLD][old], self.states[NEW][new]) = (state(new), state(old));
        }
    }
}

/// Whether an element has kept what may tell it from its siblings: its key, or else its first attribute
/// or field. A container needs only one of its attributes, since its content tells more.
fn keeps_its_marks([old, new]: [&Node; 2]) -> bool {
    let is_kept = |mark: &Node| {
        new.attributes.iter().chain(&new.children).any(|part| part.digest == mark.digest)
    };
    match (&old.attributes[..], old.elements().next()) {
        _ if old.key.is_some() => true,
        ([], Some(first)) if first.is_leaf() => is_kept(first),
        ([], _) => true,
        ([first, ..], None) => is_kept(first),
        (attributes, Some(_)) => attributes.iter().any(is_kept),
    }
}

/// Whether an element differs from the old in its key alone, and holds one text, which is no coincidence.
/// A value such as a version number would be.
fn is_only_renamed([old, new]: [&Node; 2]) -> bool {
    let is_phrase = |node: &Node| {
        let words = node.source.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        node.kind == NodeKind::Text && words.count() >= MIN_PHRASE_WORDS
    };
    let holds_phrase = match &old.children[..] {
        [only] => is_phrase(only) || matches!(&only.children[..], [text] if is_phrase(text)),
        _ => false,
    };
    let changed_attributes =
        || old.attributes.iter().zip(&new.attributes).filter(|(a, b)| a.digest != b.digest);
    old.sort() == new.sort()
        && old.identity() != new.identity()
        && old.attributes.len() == new.attributes.len()
        && changed_attributes().count() == 1
        && old.content_digest() == new.content_digest()
        && holds_phrase
}
