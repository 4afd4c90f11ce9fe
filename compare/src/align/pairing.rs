//! Pairing the children of one family.
//!
//! A [group](super::identity) of one old and one new child under a rule is a pair. Otherwise only kin
//! pair: by equal content, by the leaves they share, and then in order.
//!
//! Groups and kin are known by 64-bit hashes. Should two collide, the pairing is worse, not wrong.

use datafusion_common::Result;
use slicesort_engine::external::{Driver, SortedTuples, TupleSorter};

use super::label::Labels;
use super::pairs::{Pairs, Single, Singles, sorted};
use super::{Aligner, Child, Identifier, NEW, OLD, order, votes};
use crate::tree::{Flags, Node, NodeKind};

/// Pairs the children of `parents`, and gives the [`Pair`](super::Pair)s by old position.
///
/// The old children are added to `labels` on the way.
pub(super) fn pair(
    aligner: &Aligner,
    parents: [Node; 2],
    labels: Option<&mut Labels>,
) -> Result<SortedTuples<3>> {
    let driver = aligner.driver;
    let are_large = parents.iter().all(|parent| parent.size() > 1 << 20);
    let is_ordered = parents[NEW].has(Flags::ORDERED);
    let match_keys = driver.both([(OLD, labels), (NEW, None)], are_large, |(side, labels)| {
        make_match_keys(aligner, side, parents[side], is_ordered, labels)
    })?;

    let mut pairs = Pairs {
        records: TupleSorter::new(driver),
        keeps_equal: aligner.visits_equal,
        has_ordered: false,
    };
    let mut singles = pair_by_identity(sorted(match_keys)?, &mut pairs, driver)?;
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

/// The **match key** of each child of `parent`: its group, its kin, its digest and its place.
fn make_match_keys<'a>(
    aligner: &Aligner<'a>,
    side: usize,
    parent: Node,
    is_ordered: bool,
    mut labels: Option<&mut Labels>,
) -> Result<TupleSorter<'a, 5>> {
    let (tree, mut match_keys) = (aligner.trees[side], TupleSorter::new(aligner.driver));
    let (reading, mut identifier, mut position) = (&tree.reading, Identifier::default(), 0);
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
                let identity = identifier.next(tree, node, false)?.with_kin(reading, node);
                if identity.is_in_unit {
                    flags = u64::from(is_ordered) | Single::IN_UNIT;
                }
                let has_leaves = node.has(Flags::HAS_MARKUP) || node.attributes().next().is_some();
                flags |= Single::ELEMENT
                    | if identity.is_keyed { Single::KEYED } else { 0 }
                    | if identity.is_named { Single::NAMED } else { 0 }
                    | if has_leaves { Single::HAS_LEAVES } else { 0 };
                (identity.group[0], identity.group[0] ^ identity.kin[0])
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
        match_keys.push([group, kin, single.digest[0], single.digest[1], single.place()])
    })?;
    Ok(match_keys)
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
        .then(|| (*least, [OLD, NEW].map(|side| sides[side].count_up_to_two(least))))
}

/// Takes one record that starts with `prefix` from each side, if both have one.
#[inline]
fn next_two<const N: usize>(
    sides: &mut [SortedTuples<N>; 2],
    prefix: &[u64],
) -> Result<Option<[[u64; N]; 2]>> {
    if sides.iter().any(|side| side.count_up_to_two(prefix) == 0) {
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

/// Walks the sorted match keys of both sides in step, and pairs by group, by kin and by content.
///
/// With unique keys it leaves no singles.
fn pair_by_identity<'d>(
    mut match_keys: [SortedTuples<5>; 2],
    pairs: &mut Pairs,
    driver: &'d Driver,
) -> Result<Singles<'d>> {
    let mut singles = Singles::new(driver);
    let pair_next = |match_keys: &mut _, prefix: &[u64], pairs: &mut Pairs| {
        let next = next_two(match_keys, prefix)?.map(|two| two.map(Single::of_match_key));
        next.map_or(Ok(false), |[old, new]| pairs.add(old, new).map(|()| true))
    };
    while let Some((group, counts)) = next_run::<1, 5>(&match_keys, &[]) {
        if counts == [1, 1] {
            pair_next(&mut match_keys, &group, pairs)?;
            continue;
        }
        while let Some((kin, counts)) = next_run::<2, 5>(&match_keys, &group) {
            if counts == [1, 1] {
                pair_next(&mut match_keys, &kin, pairs)?;
            } else if counts.contains(&0) {
                drain(&mut match_keys, &kin, |side, match_key| {
                    pairs.add_alone(side, Single::of_match_key(match_key))
                })?;
            }
            while let Some((content, counts)) = next_run::<4, 5>(&match_keys, &kin) {
                let has_twins = !counts.contains(&0);
                let is_ordered = match_keys[NEW]
                    .peek()
                    .is_some_and(|new| Single::of_match_key(*new).has(Single::ORDERED));
                let waits = has_twins && is_ordered && counts != [1, 1];
                while !waits && pair_next(&mut match_keys, &content, pairs)? {}
                drain(&mut match_keys, &content, |side, match_key| {
                    let single = Single::of_match_key(match_key);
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
