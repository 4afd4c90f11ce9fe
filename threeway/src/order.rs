//! The order of a merged family.
//!
//! A child that neither side has moved is a **post**. Between two posts, each side has a list of
//! **arrivals**: what it has added or moved there. The two lists are woven into one.
//!
//! ```text
//! base     a        b  c
//! ours     a  x  c  b        posts: a, b
//! theirs   a     y  b  c     result: a x c y b
//! ```

use std::borrow::Cow;
use std::collections::HashMap;
use std::mem;

use crate::pairing::{Classes, longest_ascent};
use crate::tree::{Node, NodeKind};
use crate::{BASE, OURS, SIDES, THEIRS, other};

/// A list counts as sorted if no more than one of so many neighbours are out of order.
const NEIGHBOURS_PER_DISORDER: usize = 10;

/// A class at its place in the result.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub class: usize,
    /// Set if both sides have moved the class, and only this one has it here.
    pub only: Option<usize>,
}

#[derive(Clone, Copy)]
struct Arrival<'n, 'a> {
    class: usize,
    side: usize,
    node: &'n Node<'a>,
    /// Twice the index in the base that the arrival stands at, which tells the arrivals before a deleted
    /// child from those after it.
    position: usize,
}

struct Arranger<'c, 'n, 'a> {
    classes: &'c Classes<'n, 'a>,
    /// For each version, whether it has moved each class.
    has_moved: [Vec<bool>; 3],
    /// The additions that go after a class which the other side has moved, wherever that goes.
    followers: HashMap<usize, Vec<Arrival<'n, 'a>>>,
    is_sorted: bool,
    places: Vec<Place>,
}

/// The classes that are not deleted, in the order of the result.
pub(crate) fn arrange(classes: &Classes) -> Vec<Place> {
    let mut arranger = Arranger {
        classes,
        has_moved: [BASE, OURS, THEIRS].map(|version| moved_classes(classes, version)),
        followers: HashMap::new(),
        is_sorted: SIDES.into_iter().all(|side| is_sorted(classes, side)),
        places: Vec::new(),
    };
    let [ours, theirs] = SIDES.map(|side| arranger.arrivals(side));
    let posts: Vec<_> = (0..classes.lists[BASE].len()).filter(|it| arranger.is_post(*it)).collect();
    for (number, (ours, theirs)) in ours.iter().zip(&theirs).enumerate() {
        arranger.weave(ours, theirs);
        posts.get(number).inspect(|post| arranger.place(**post, None));
    }
    arranger.places
}

/// The fewest classes of all three versions that `version` must have moved to get its order.
fn moved_classes(classes: &Classes, version: usize) -> Vec<bool> {
    let is_common = |class: &usize| classes.all[*class].members.iter().all(Option::is_some);
    let common: Vec<_> = classes.lists[version].iter().copied().filter(is_common).collect();
    let mut has_moved = vec![false; classes.all.len()];
    common.iter().for_each(|class| has_moved[*class] = true);
    longest_ascent(&common).into_iter().for_each(|at| has_moved[common[at]] = false);
    has_moved
}

/// Whether `side` keeps its children in the order of their keys.
fn is_sorted(classes: &Classes, side: usize) -> bool {
    let nodes = classes.lists[side].iter().filter_map(|class| classes.all[*class].members[side]);
    let keys: Vec<_> = nodes.filter_map(|node| node.key.as_ref()).collect();
    let disorders = keys.array_windows().filter(|[a, b]| a.order() > b.order()).count();
    keys.len() > 2 && disorders * NEIGHBOURS_PER_DISORDER < keys.len()
}

impl<'n, 'a> Arranger<'_, 'n, 'a> {
    fn is_common(&self, class: usize) -> bool {
        self.classes.all[class].members.iter().all(Option::is_some)
    }

    fn is_post(&self, class: usize) -> bool {
        self.is_common(class) && SIDES.iter().all(|side| !self.has_moved[*side][class])
    }

    /// Whether `side` has left `class` where it was, and the other side has moved it away.
    fn has_left(&self, side: usize, class: usize) -> bool {
        self.has_moved[other(side)][class] && !self.has_moved[side][class]
    }

    /// The arrivals of `side` before each post, and after the last.
    fn arrivals(&mut self, side: usize) -> Vec<Vec<Arrival<'n, 'a>>> {
        let (classes, base_length) = (self.classes, self.classes.lists[BASE].len());
        let moved = self.has_moved[other(side)].iter().filter(|has_moved| **has_moved).count();
        let (mut stretches, mut run) = (vec![Vec::new()], Vec::new());
        // The last class that the side has left in its place.
        let mut before: Option<usize> = None;
        for class in classes.lists[side].iter().copied().map(Some).chain([None]) {
            if let Some(class) = class {
                let has_stayed = self.is_common(class) && !self.has_moved[side][class];
                let is_passed = before.is_some_and(|before| class < before);
                match classes.all[class].members[side] {
                    _ if has_stayed => {}
                    _ if classes.all[class].is_deleted() && is_passed => continue,
                    Some(node) if !classes.all[class].is_deleted() => {
                        run.push(Arrival { class, side, node, position: 0 });
                        continue;
                    }
                    _ => {}
                }
            }
            let position = before.map_or(0, |before| before + 1) + class.unwrap_or(base_length);
            let arrivals = mem::take(&mut run).into_iter().map(|it| Arrival { position, ..it });
            let leader = before.filter(|before| self.has_left(side, *before)).filter(|_| {
                class.is_some_and(|next| self.has_left(side, next) || 2 * moved > base_length)
            });
            let is_new = |arrival: Arrival| !self.is_common(arrival.class);
            match leader.filter(|_| arrivals.clone().all(is_new)) {
                Some(leader) => self.followers.entry(leader).or_default().extend(arrivals),
                None => stretches.last_mut().expect("there is a first").extend(arrivals),
            }
            if class.is_some_and(|class| self.is_post(class)) {
                stretches.push(Vec::new());
            }
            before = class;
        }
        stretches
    }

    /// Places the arrivals between two posts. Those that both sides have there come once.
    fn weave(&mut self, ours: &[Arrival], theirs: &[Arrival]) {
        if ours.is_empty() || theirs.is_empty() {
            return ours.iter().chain(theirs).for_each(|arrival| self.place_arrival(arrival));
        }
        let in_theirs: HashMap<_, _> =
            theirs.iter().enumerate().map(|(at, it)| (it.class, at)).collect();
        let shared =
            ours.iter().enumerate().filter_map(|(at, it)| Some((at, *in_theirs.get(&it.class)?)));
        let ((own_places, their_places), mut done): ((Vec<_>, Vec<_>), _) =
            (shared.unzip(), [0, 0]);
        for at in longest_ascent(&their_places) {
            let (own, their) = (own_places[at], their_places[at]);
            self.interleave([&ours[done[0]..own], &theirs[done[1]..their]]);
            self.place(ours[own].class, None);
            done = [own + 1, their + 1];
        }
        self.interleave([&ours[done[0]..], &theirs[done[1]..]]);
    }

    /// Places two lists of arrivals that have nothing in common.
    fn interleave(&mut self, mut lists: [&[Arrival]; 2]) {
        let is_by_key = lists.iter().all(|list| {
            let keys = Vec::from_iter(
                list.iter().filter(|it| it.node.kind != NodeKind::Comment).map(key_order),
            );
            let has_rule = list.iter().any(|it| it.node.key.as_ref().is_some_and(|key| key.sorts));
            (self.is_sorted || has_rule) && keys.iter().all(Option::is_some) && keys.is_sorted()
        });
        while let [[own, ..], [their, ..]] = lists {
            // What goes together: an element with the comments before it, or else a whole run.
            let blocks = lists.map(|list| {
                let count = match is_by_key {
                    true => list
                        .iter()
                        .position(|it| it.node.key.is_some())
                        .map_or(list.len(), |at| at + 1),
                    false => list.iter().take_while(|it| it.position == list[0].position).count(),
                };
                &list[..count]
            });
            // A comment at the end of a block heads the child that comes after both.
            let heads = blocks.map(|block| {
                block.last().is_some_and(|it| {
                    it.node.kind == NodeKind::Comment && it.node.lead.contains(&b'\n')
                })
            });
            let is_theirs_next = match is_by_key {
                true => {
                    (heads[1], blocks[1].iter().find_map(key_order))
                        < (heads[0], blocks[0].iter().find_map(key_order))
                }
                false => {
                    (their.position, heads[1], distance(their.node))
                        < (own.position, heads[0], distance(own.node))
                }
            };
            let side = usize::from(is_theirs_next);
            blocks[side].iter().for_each(|arrival| self.place_arrival(arrival));
            lists[side] = &lists[side][blocks[side].len()..];
        }
        lists.concat().iter().for_each(|arrival| self.place_arrival(arrival));
    }

    /// Places an arrival that the other side does not have at this place.
    fn place_arrival(&mut self, &Arrival { class, side, node, .. }: &Arrival) {
        let is_rivalled = match self.classes.all[class].members {
            [None, Some(_), Some(_)] => true,
            _ => self.has_moved[other(side)][class],
        };
        if is_rivalled && self.is_common(class) && !node.may_stand_anywhere() {
            self.place(class, Some(side));
        } else if !is_rivalled || side == OURS {
            self.place(class, None);
        }
    }

    fn place(&mut self, class: usize, only: Option<usize>) {
        self.places.push(Place { class, only });
        for follower in self.followers.remove(&class).unwrap_or_default() {
            self.place_arrival(&follower);
        }
    }
}

fn key_order<'n>(arrival: &Arrival<'n, '_>) -> Option<Cow<'n, [u8]>> {
    arrival.node.key.as_ref().map(|key| key.order())
}

/// How far `node` keeps from what comes before it: on its line, on the next, or past a blank line.
fn distance(node: &Node) -> usize {
    match node.kind {
        NodeKind::Prolog => 0,
        _ => 1 + node.lead.iter().filter(|byte| **byte == b'\n').take(2).count(),
    }
}
