//! Pairing the children of one family.
//!
//! Children of the same name, rule and key are a **group**. Those of a group that also agree in
//! their identifying attribute are **kin**. A group of one old and one new child under a rule is a
//! pair. Otherwise only kin pair: by equal content, by the leaves they share, and then in order.
//!
//! Groups and kin are known by 64-bit hashes. Should two collide, the pairing is worse, not wrong.

use datafusion_common::Result;
use slicesort_engine::external::{Driver, SortedTuples, TupleSorter};
use slicesort_xml::trim;

use super::label::{Labels, identifying_attribute};
use super::{Aligner, Child, NEW, OLD, order, votes};
use crate::tree::{Flags, Node, NodeKind};

/// The position of the partner of a child that has none.
pub const NONE: u64 = u64::MAX;

#[derive(Clone, Copy)]
pub struct Pair {
    pub old: u64,
    pub new: u64,
    pub flags: u64,
}

impl Pair {
    /// The new child's place among its siblings counts.
    pub const ORDERED: u64 = Single::ORDERED;
    pub const EQUAL: u64 = 1 << 1;
    pub const MOVED: u64 = 1 << 2;
    /// Another child would have been as good a partner.
    pub const GUESSED: u64 = 1 << 3;
    pub const ELEMENT: u64 = Single::ELEMENT;

    pub fn of([old, new, flags]: [u64; 3]) -> Self {
        Self { old, new, flags }
    }

    pub fn record(self) -> [u64; 3] {
        [self.old, self.new, self.flags]
    }

    pub fn has(self, flag: u64) -> bool {
        self.flags & flag != 0
    }
}

/// A child that has no partner yet.
#[derive(Clone, Copy)]
pub(super) struct Single {
    pub position: u64,
    pub kin: u64,
    pub digest: [u64; 2],
    pub flags: u64,
}

impl Single {
    pub const ORDERED: u64 = 1;
    /// A rule gives it a key.
    const KEYED: u64 = 1 << 1;
    /// It has an identifying attribute.
    const NAMED: u64 = 1 << 2;
    /// It may have several leaves, and so share some with a child that is not equal.
    pub const HAS_LEAVES: u64 = 1 << 3;
    /// The other side has an equal child too, but which is whose is for their order to say.
    pub const HAS_TWIN: u64 = 1 << 4;
    const ELEMENT: u64 = 1 << 5;
    const FLAG_BITS: u32 = 6;

    pub fn of([place, kin, high, low]: [u64; 4]) -> Self {
        Self {
            position: place >> Self::FLAG_BITS,
            flags: place & ((1 << Self::FLAG_BITS) - 1),
            kin,
            digest: [high, low],
        }
    }

    /// Sorts by position.
    pub fn record(self) -> [u64; 4] {
        [self.place(), self.kin, self.digest[0], self.digest[1]]
    }

    pub fn has(self, flags: u64) -> bool {
        self.flags & flags != 0
    }

    fn place(self) -> u64 {
        self.position << Self::FLAG_BITS | self.flags
    }

    /// From a ticket: group, kin, digest and place.
    fn of_ticket([_, kin, high, low, place]: [u64; 5]) -> Self {
        Self::of([place, kin, high, low])
    }
}

/// The pairs so far, among them the children that are known to have no partner.
pub(super) struct Pairs<'d> {
    pub records: TupleSorter<'d, 3>,
    keeps_equal: bool,
    pub has_ordered: bool,
}

impl Pairs<'_> {
    #[inline]
    pub fn add(&mut self, old: Single, new: Single) -> Result<()> {
        self.add_likely(old, new, false)
    }

    #[inline]
    pub fn add_likely(&mut self, old: Single, new: Single, is_guess: bool) -> Result<()> {
        let (is_equal, is_ordered) = (old.digest == new.digest, new.has(Single::ORDERED));
        self.has_ordered |= is_ordered;
        if is_equal && !is_ordered && !self.keeps_equal {
            return Ok(());
        }
        let flags =
            new.flags & (Pair::ORDERED | Pair::ELEMENT) | if is_equal { Pair::EQUAL } else { 0 };
        self.records.push([
            old.position,
            new.position,
            flags | (u64::from(is_guess) * Pair::GUESSED),
        ])
    }

    fn add_alone(&mut self, side: usize, child: Single) -> Result<()> {
        self.records.push(match side {
            OLD => [child.position, NONE, 0],
            _ => [NONE, child.position, child.flags & Pair::ORDERED],
        })
    }
}

/// The singles of each side.
pub(super) struct Singles<'d> {
    pub sides: [TupleSorter<'d, 4>; 2],
    /// The flags that any single of a side has.
    pub flags: [u64; 2],
}

impl<'d> Singles<'d> {
    pub fn new(driver: &'d Driver) -> Self {
        Self { sides: [(); 2].map(|()| TupleSorter::new(driver)), flags: [0; 2] }
    }

    pub fn add(&mut self, side: usize, single: Single) -> Result<()> {
        self.flags[side] |= single.flags;
        self.sides[side].push(single.record())
    }

    pub fn both_have(&self, flag: u64) -> bool {
        self.flags[OLD] & self.flags[NEW] & flag != 0
    }
}

/// Sorts the records of both sides.
pub(super) fn sorted<const N: usize>(
    [old, new]: [TupleSorter<N>; 2],
) -> Result<[SortedTuples<N>; 2]> {
    Ok([old.sorted()?, new.sorted()?])
}

/// The pairs by old position. The old children are added to `labels` on the way.
pub(super) fn pair(
    aligner: &Aligner,
    parents: [Node; 2],
    labels: Option<&mut Labels>,
) -> Result<SortedTuples<3>> {
    let driver = aligner.driver;
    let are_large = parents.iter().all(|parent| parent.size() > 1 << 20);
    let is_ordered = parents[NEW].has(Flags::ORDERED);
    let tickets = driver.both([(OLD, labels), (NEW, None)], are_large, |(side, labels)| {
        make_tickets(aligner, side, parents[side], is_ordered, labels)
    })?;

    let mut pairs = Pairs {
        records: TupleSorter::new(driver),
        keeps_equal: aligner.visits_equal,
        has_ordered: false,
    };
    let mut singles = pair_by_identity(sorted(tickets)?, &mut pairs, driver)?;
    if singles.both_have(Single::HAS_LEAVES) {
        singles = votes::pair(aligner, parents, singles, &mut pairs)?;
    }
    if singles.sides.iter().any(|side| !side.is_empty()) {
        pair_the_rest(singles, &mut pairs, driver)?;
    }
    let pairs =
        if pairs.has_ordered { order::mark_moves(pairs.records, driver)? } else { pairs.records };
    pairs.sorted()
}

fn make_tickets<'a>(
    aligner: &Aligner<'a>,
    side: usize,
    parent: Node,
    is_ordered: bool,
    mut labels: Option<&mut Labels>,
) -> Result<TupleSorter<'a, 5>> {
    let (tree, mut tickets) = (aligner.trees[side], TupleSorter::new(aligner.driver));
    let (reading, mut key, mut position) = (&tree.reading, Vec::with_capacity(256), 0);
    tree.for_each_child(parent, |node| {
        labels.as_mut().map_or(Ok(()), |labels| {
            labels.add_old(Child { node, position }, aligner.counts(node))
        })?;
        if !aligner.counts(node) {
            return Ok(());
        }
        let (mut flags, digest) =
            (u64::from(is_ordered || node.has(Flags::KEPT)), tree.digest(node));
        let (group, kin) = match node.kind() {
            NodeKind::Element => {
                key.clear();
                tree.push_key(node, &mut key)?;
                let (name, rule) =
                    (node.name(), node.rule().map_or(0, |(rule, _)| rule as u64 + 1));
                let [group, _] =
                    reading.hash(name.uri.0.wrapping_add(rule << 1), [name.local, &key]);
                let id = identifying_attribute(node);
                let has_leaves = node.has(Flags::HAS_MARKUP) || node.attributes().next().is_some();
                flags |= Single::ELEMENT
                    | if rule > 0 { Single::KEYED } else { 0 }
                    | if id.is_some() { Single::NAMED } else { 0 }
                    | if has_leaves { Single::HAS_LEAVES } else { 0 };
                (
                    group,
                    id.map_or(group, |id| reading.hash(group, [id.name.local, trim(id.value)])[0]),
                )
            }
            kind => {
                let target = node
                    .text()
                    .split(|&byte| byte == b' ')
                    .next()
                    .filter(|_| kind == NodeKind::Instruction);
                let [group, _] = reading.hash(kind as u64, [&[], target.unwrap_or_default()]);
                (group, group)
            }
        };
        let single =
            Single { position, kin, digest: [(digest >> 64) as u64, digest as u64], flags };
        position += 1;
        // Only under a rule does the group matter, and a sort is quicker where records differ early.
        let group = if single.has(Single::KEYED) { group } else { kin };
        tickets.push([group, kin, single.digest[0], single.digest[1], single.place()])
    })?;
    Ok(tickets)
}

/// The first `L` numbers of the least next record of both sides, if it starts with `within`.
#[inline]
fn next_run<const L: usize, const N: usize>(
    sides: &[SortedTuples<N>; 2],
    within: &[u64],
) -> Option<([u64; L], [usize; 2])> {
    let least = sides.iter().filter_map(|side| side.peek()?.first_chunk::<L>()).min()?;
    least
        .iter()
        .zip(within)
        .all(|(a, b)| a == b)
        .then(|| (*least, [OLD, NEW].map(|side| sides[side].count(least))))
}

/// Takes one record that starts with `prefix` from each side, if both have one.
#[inline]
fn next_two<const N: usize>(
    sides: &mut [SortedTuples<N>; 2],
    prefix: &[u64],
) -> Result<Option<[[u64; N]; 2]>> {
    if sides.iter().any(|side| side.count(prefix) == 0) {
        return Ok(None);
    }
    Ok(sides[OLD].next()?.zip(sides[NEW].next()?).map(Into::into))
}

/// Takes all records that start with `prefix`.
#[inline]
fn drain<const N: usize>(
    sides: &mut [SortedTuples<N>; 2],
    prefix: &[u64],
    mut take: impl FnMut(usize, [u64; N]) -> Result<()>,
) -> Result<()> {
    for (side, records) in sides.iter_mut().enumerate() {
        while let Some(record) = records.next_with(prefix)? {
            take(side, record)?;
        }
    }
    Ok(())
}

/// The synchronised walk. With unique keys it leaves no singles.
fn pair_by_identity<'d>(
    mut tickets: [SortedTuples<5>; 2],
    pairs: &mut Pairs,
    driver: &'d Driver,
) -> Result<Singles<'d>> {
    let mut singles = Singles::new(driver);
    let pair_next = |tickets: &mut _, prefix: &[u64], pairs: &mut Pairs| {
        let next = next_two(tickets, prefix)?.map(|two| two.map(Single::of_ticket));
        next.map_or(Ok(false), |[old, new]| pairs.add(old, new).map(|()| true))
    };
    while let Some((group, counts)) = next_run::<1, 5>(&tickets, &[]) {
        if counts == [1, 1] {
            pair_next(&mut tickets, &group, pairs)?;
            continue;
        }
        while let Some((kin, counts)) = next_run::<2, 5>(&tickets, &group) {
            if counts == [1, 1] {
                pair_next(&mut tickets, &kin, pairs)?;
            } else if counts.contains(&0) {
                drain(&mut tickets, &kin, |side, ticket| {
                    pairs.add_alone(side, Single::of_ticket(ticket))
                })?;
            }
            while let Some((content, counts)) = next_run::<4, 5>(&tickets, &kin) {
                let has_twins = !counts.contains(&0);
                let is_ordered = tickets[NEW]
                    .peek()
                    .is_some_and(|new| Single::of_ticket(*new).has(Single::ORDERED));
                let waits = has_twins && is_ordered && counts != [1, 1];
                while !waits && pair_next(&mut tickets, &content, pairs)? {}
                drain(&mut tickets, &content, |side, ticket| {
                    let single = Single::of_ticket(ticket);
                    let flags = if waits {
                        single.flags & !Single::HAS_LEAVES | Single::HAS_TWIN
                    } else {
                        single.flags
                    };
                    singles.add(side, Single { flags, ..single })
                })?;
            }
        }
    }
    Ok(singles)
}

/// Pairs twins where they stand, then twins that have moved, and then the rest of each kin in order.
fn pair_the_rest<'d>(singles: Singles, pairs: &mut Pairs<'d>, driver: &'d Driver) -> Result<()> {
    let [mut twins, mut rest]: [[TupleSorter<5>; 2]; 2] =
        [(); 2].map(|()| [(); 2].map(|()| TupleSorter::new(driver)));
    // A child that nothing identifies, and whose place counts, is the same thing only in the same gap.
    let in_order = |single: Single, gap: u64| {
        let is_local = single.has(Single::ORDERED) && !single.has(Single::KEYED | Single::NAMED);
        [
            single.kin,
            if is_local { gap } else { 0 },
            single.place(),
            single.digest[0],
            single.digest[1],
        ]
    };
    order::pair_within_gaps(singles, pairs, driver, |side, single, gap| {
        match single.has(Single::HAS_TWIN) {
            true => twins[side].push([
                single.kin,
                single.digest[0],
                single.digest[1],
                single.place(),
                gap,
            ]),
            false => rest[side].push(in_order(single, gap)),
        }
    })?;

    let (mut twins, of_twin) = (sorted(twins)?, |[kin, high, low, place, _]: [u64; 5]| {
        Single::of([place, kin, high, low])
    });
    while let Some((content, _)) = next_run::<3, 5>(&twins, &[]) {
        while let Some([old, new]) = next_two(&mut twins, &content)? {
            pairs.add(of_twin(old), of_twin(new))?;
        }
        drain(&mut twins, &content, |side, twin| {
            rest[side].push(in_order(of_twin(twin), twin[4]))
        })?;
    }

    let (mut rest, of_rest) =
        (sorted(rest)?, |[kin, _, place, high, low]: [u64; 5]| Single::of([place, kin, high, low]));
    while let Some((kin, counts)) = next_run::<2, 5>(&rest, &[]) {
        while let Some([old, new]) = next_two(&mut rest, &kin)? {
            pairs.add_likely(of_rest(old), of_rest(new), counts != [1, 1])?;
        }
        drain(&mut rest, &kin, |side, single| pairs.add_alone(side, of_rest(single)))?;
    }
    Ok(())
}
