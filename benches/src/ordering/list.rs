//! Linked lists whose nodes have ascending tags. One arena holds any number of them.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use fastrand::Rng;
use slicesort_storage::store::labels::{Relabelling, order_labels_between};

use crate::bench::SEED;

const NONE: u32 = u32::MAX;

/// How tags are chosen. Each has the number of nodes that share one.
#[derive(Clone, Copy)]
pub enum Policy {
    /// The paper's algorithm 2, on words of 64 bits.
    Published(u64),
    /// The product's own code.
    Store(u64),
}

pub struct Lists {
    policy: Policy,
    pub tags: Vec<u64>,
    /// The node before each, and the one after.
    links: Vec<[u32; 2]>,
    rng: Rng,
    pub relabels: u64,
}

/// The nodes around one whose tags are in a range that only grows.
struct Window {
    ends: [usize; 2],
    count: u64,
}

impl Lists {
    pub fn new(policy: Policy) -> Self {
        Self { policy, tags: Vec::new(), links: Vec::new(), rng: Rng::with_seed(SEED), relabels: 0 }
    }

    /// Before it if `side` is 0, and after it if that is 1.
    pub fn neighbour(&self, node: usize, side: usize) -> Option<usize> {
        Some(self.links[node][side]).filter(|other| *other != NONE).map(|other| other as usize)
    }

    /// Adds a node between two neighbours, to a list that then has `length`.
    pub fn insert(&mut self, neighbours: [Option<usize>; 2], length: usize) -> usize {
        let (node, [left, right]) =
            (self.tags.len(), neighbours.map(|other| other.map(|other| self.tags[other])));
        self.links.push(neighbours.map(|other| other.map_or(NONE, |other| other as u32)));
        (0..2).for_each(|side| {
            neighbours[side].into_iter().for_each(|other| self.links[other][1 - side] = node as u32)
        });
        let free = match self.policy {
            Policy::Store(sharing) => {
                order_labels_between(left, right, &[node as u64], sharing).map(|tags| tags[0])
            }
            Policy::Published(sharing) if self.rng.u64(..sharing) > 0 && length > 1 => {
                left.or(right)
            }
            Policy::Published(_) => {
                let (low, high) = (left.map_or(-1, i128::from), right.map_or(1 << 64, i128::from));
                (high - low > 1).then(|| low.midpoint(high) as u64)
            }
        };
        self.tags.push(free.or(left).or(right).expect("a first node finds a tag"));
        if free.is_none() {
            self.relabel_around(node, length);
        }
        node
    }

    fn relabel_around(&mut self, node: usize, length: usize) {
        let (tag, mut window) = (self.tags[node], Window { ends: [node; 2], count: 1 });
        let new_tag: Box<dyn Fn(u64) -> u64> = match self.policy {
            Policy::Store(sharing) => {
                let plan =
                    Relabelling::around(tag, sharing, |range| Ok(self.widen(&mut window, range)))
                        .expect("counting cannot fail");
                Box::new(move |place| plan.order_label(place))
            }
            Policy::Published(sharing) => {
                // T is the least at which the whole universe is not too dense.
                let root = (length as f64 / sharing as f64).max(1.0) + 1.0;
                let mask = |bits: u32| u64::MAX >> (64 - bits);
                let mut is_sparse = |bits: &u32| {
                    let count = self.widen(&mut window, &(tag & !mask(*bits)..=tag | mask(*bits)));
                    (count.div_ceil(sharing) as f64) < root.powf(f64::from(*bits) / 64.0)
                };
                let mask = mask((1..=64).find(&mut is_sparse).unwrap_or(64));
                let step = mask / window.count.div_ceil(sharing);
                Box::new(move |place| (tag & !mask) + step / 2 + place / sharing * step)
            }
        };
        let mut next = window.ends[0];
        for place in 0..window.count {
            self.tags[next] = new_tag(place);
            next = self.links[next][1] as usize;
        }
        self.relabels += window.count - 1;
    }

    fn widen(&self, window: &mut Window, range: &RangeInclusive<u64>) -> u64 {
        for (side, end) in window.ends.iter_mut().enumerate() {
            while let Some(other) =
                self.neighbour(*end, side).filter(|other| range.contains(&self.tags[*other]))
            {
                (*end, window.count) = (other, window.count + 1);
            }
        }
        window.count
    }

    /// Two nodes of one list. Where they share a tag, it takes a walk.
    #[inline]
    pub fn compare(&self, a: usize, b: usize) -> Ordering {
        self.tags[a].cmp(&self.tags[b]).then_with(|| {
            let sharers = std::iter::successors(Some(a), |node| self.neighbour(*node, 1));
            match sharers
                .take_while(|node| self.tags[*node] == self.tags[a])
                .position(|node| node == b)
            {
                Some(0) => Ordering::Equal,
                Some(_) => Ordering::Less,
                None => Ordering::Greater,
            }
        })
    }
}
