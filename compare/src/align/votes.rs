//! Pairing children by the leaves that they share.
//!
//! Leonardi et al. (2004) find moved elements from their unchanged leaves, and so does this. A leaf,
//! known by its path and value, votes only if exactly one single of each side has it. A repeated
//! value therefore costs a sort, never a join of all with all.

use datafusion_common::Result;
use slicesort_engine::external::{Driver, TupleSorter};

use super::pairs::{Pairs, Single, Singles, sorted};
use super::{Aligner, NEW, OLD};
use crate::tree::{Node, NodeKind, Role, Tree};

/// The first so many of a child's leaves may vote.
const MAX_LEAVES: usize = 256;

/// Pairs each old single with the new one that it shares most with, unless another shares more.
pub(super) fn pair<'a>(
    aligner: &Aligner<'a>,
    parents: [Node; 2],
    singles: Singles,
    pairs: &mut Pairs,
) -> Result<Singles<'a>> {
    let driver = aligner.driver;
    let (mut leaves, mut kept) = (TupleSorter::new(driver), Singles::new(driver));
    for (side, mut singles) in sorted(singles.sides)?.into_iter().enumerate() {
        aligner.for_each_child(side, parents[side], |child| {
            let next = singles.next_if(|single| Single::of(*single).position == child.position)?;
            let Some(single) = next.map(Single::of) else { return Ok(()) };
            if single.has(Single::HAS_LEAVES) {
                let mut add = |leaf| leaves.push([leaf, side as u64, single.position]);
                for_each_leaf(
                    aligner.trees[side],
                    child.node,
                    single.kin,
                    &mut { MAX_LEAVES },
                    &mut add,
                )?;
            }
            kept.add(side, single)
        })?;
    }
    let chosen = choose(leaves, driver)?;
    if chosen.is_empty() {
        return Ok(kept);
    }

    // Each chosen old single is sent to the position of its partner, to meet it there.
    let [mut olds, mut news] = sorted(kept.sides)?;
    let (mut chosen, mut sent, mut left) =
        (chosen.sorted()?, TupleSorter::new(driver), Singles::new(driver));
    while let Some(old @ [place, kin, high, low]) = olds.next()? {
        match chosen.next_with(&[Single::of(old).position])? {
            Some([_, new, is_tied]) => sent.push([new, is_tied, place, kin, high, low])?,
            None => left.add(OLD, Single::of(old))?,
        }
    }
    let mut sent = sent.sorted()?;
    while let Some(new) = news.next()?.map(Single::of) {
        match sent.next_with(&[new.position])? {
            Some([_, is_tied, old @ ..]) => pairs.add_likely(Single::of(old), new, is_tied == 1)?,
            None => left.add(NEW, new)?,
        }
    }
    Ok(left)
}

/// Counts the votes of `leaves`, each of which is a hash, a side and a position.
///
/// Gives the old and the new position of each pair that wins, and whether it was tied. Ties go to the earliest.
fn choose<'d>(leaves: TupleSorter<3>, driver: &'d Driver) -> Result<TupleSorter<'d, 3>> {
    let (mut leaves, mut votes) = (leaves.sorted()?, TupleSorter::new(driver));
    while let Some([leaf, side, position]) = leaves.next()? {
        let (second, mut is_repeated) = (leaves.next_with(&[leaf])?, false);
        while leaves.next_with(&[leaf])?.is_some() {
            is_repeated = true;
        }
        if let Some([.., new]) = second.filter(|second| second[1] != side && !is_repeated) {
            votes.push([position, new])?;
        }
    }

    let (mut votes, mut offers) = (votes.sorted()?, TupleSorter::new(driver));
    while let Some(&[old, _]) = votes.peek() {
        let mut best = [0, u64::MAX, old, 0];
        while let Some([_, new]) = votes.next_with(&[old])? {
            let mut count = 1;
            while votes.next_with(&[old, new])?.is_some() {
                count += 1;
            }
            if !count < best[1] {
                best = [new, !count, old, 0];
            } else if !count == best[1] {
                best[3] = 1;
            }
        }
        offers.push(best)?;
    }

    let (mut offers, mut chosen) = (offers.sorted()?, TupleSorter::new(driver));
    while let Some([new, count, old, is_tied]) = offers.next()? {
        chosen.push([old, new, is_tied | u64::from(offers.count_up_to_two(&[new, count]) > 0)])?;
        while offers.next_with(&[new])?.is_some() {}
    }
    Ok(chosen)
}

/// Visits a hash of each attribute and text below `element`, whose own path has the hash `path`.
fn for_each_leaf(
    tree: &Tree,
    element: Node,
    path: u64,
    left: &mut usize,
    visit: &mut dyn FnMut(u64) -> Result<()>,
) -> Result<()> {
    for attribute in
        element.attributes().filter(|attribute| attribute.role == Role::Data).take(*left)
    {
        *left -= 1;
        visit(tree.reading.hash(path, [attribute.name.local, attribute.value])[0])?;
    }
    tree.while_children(element, |child| {
        match child.kind() {
            _ if *left == 0 || child.is_ignored() => {}
            NodeKind::Element => for_each_leaf(
                tree,
                child,
                tree.reading.hash(path, [child.name().local])[0],
                left,
                visit,
            )?,
            _ => {
                *left -= 1;
                visit(tree.reading.hash(path, [&[], child.text()])[0])?;
            }
        }
        Ok(*left > 0)
    })
}
