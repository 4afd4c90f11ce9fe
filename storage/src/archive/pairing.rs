//! Which stored child each child of a new version is.
//!
//! The live elements pair as in a diff. What that leaves is matched as in a merge, among the stored
//! children of all versions, which is how a node that had gone comes back.

use datafusion_common::Result;
use slicesort_compare::align::{Id, Matcher, NONE, Pair, for_each_pair, pair_elements};
use slicesort_compare::tree::{Flags, Node, PieceKind, Pieces, Tree};
use slicesort_engine::external::{Driver, TupleSorter};

use super::as_tree::{ArchiveChild, for_each_old};
use super::row::{ArchiveRow, RowKind};

/// The children of one element's new version that are stored already.
pub(super) struct ChildPairs<'d> {
    /// For each pair: the new child's position, the stored child's, and 1 if it has left the table's order.
    pub positions: TupleSorter<'d, 3>,
    /// Some child has left the table's order.
    pub has_moves: bool,
}

/// Visits the children of an element of the new version. Indentation is no child.
#[inline]
pub(super) fn for_each_new(
    tree: &Tree,
    parent: Node,
    mut visit: impl FnMut(ArchiveChild) -> Result<()>,
) -> Result<()> {
    let is_mixed = parent.has(Flags::MIXED);
    if let Some(text) = parent.plain_text() {
        let row = (is_mixed && !text.is_empty()).then(|| ArchiveRow::of(RowKind::Text, text));
        return row.map_or(Ok(()), |row| visit(ArchiveChild::Leaf(row)));
    }
    tree.for_each_gap(parent, |gap, element| {
        let (trailer, lead) =
            if is_mixed { (Pieces::default(), gap) } else { gap.trailer_and_lead() };
        for (pieces, comment) in [(trailer, RowKind::TrailingComment), (lead, RowKind::Comment)] {
            for piece in pieces {
                match piece.kind {
                    PieceKind::Comment => {
                        visit(ArchiveChild::Leaf(ArchiveRow::of(comment, &piece.aside_text())))?
                    }
                    PieceKind::Instruction => visit(ArchiveChild::Leaf(ArchiveRow::of(
                        RowKind::Instruction,
                        &piece.aside_text(),
                    )))?,
                    PieceKind::Text if is_mixed => {
                        visit(ArchiveChild::Leaf(ArchiveRow::of(RowKind::Text, piece.bytes)))?
                    }
                    _ => {}
                }
            }
        }
        element.map_or(Ok(()), |element| visit(ArchiveChild::Element(element)))
    })
}

/// The children of two small `parents` side by side, if all are live elements that have not changed.
#[inline]
pub(super) fn equal_elements<'n>(
    tree: &Tree,
    [old, new]: [Node<'n>; 2],
) -> Option<impl Iterator<Item = (Node<'n>, Node<'n>)> + use<'n>> {
    let mut news = new.only_elements().filter(|_| new.has(Flags::HAS_MARKUP))?;
    let is_equal =
        |old: Node| !old.is_ignored() && news.next().is_some_and(|it| tree.are_equal(old, it));
    let are_equal = old.only_elements()?.all(is_equal) && news.next().is_none();
    Some(old.only_elements().filter(|_| are_equal)?.zip(new.only_elements()?))
}

/// Pairs the children of two `parents`. `is_live` tells whether the last version of the stored
/// parent had a leaf.
pub(super) fn pair_children<'d>(
    trees: [&Tree; 2],
    parents: [Node; 2],
    is_live: impl Fn(&ArchiveRow) -> bool,
    driver: &'d Driver,
) -> Result<ChildPairs<'d>> {
    let (mut positions, mut has_moves) = (TupleSorter::new(driver), false);
    if let Some(live) = unchanged(trees, parents, is_live)? {
        live.into_iter().zip(0..).try_for_each(|(old, new)| positions.push([new, old, 0]))?;
        return Ok(ChildPairs { positions, has_moves });
    }
    for_each_pair(pairs(trees, parents, driver)?, |pair, stays| {
        has_moves |= stays == Some(false);
        positions.push([pair.new, pair.old, u64::from(stays == Some(false))])
    })?;
    Ok(ChildPairs { positions, has_moves })
}

/// The positions of the live children, if the new ones are the same, and in the same order.
fn unchanged(
    trees: [&Tree; 2],
    parents: [Node; 2],
    is_live: impl Fn(&ArchiveRow) -> bool,
) -> Result<Option<Vec<u64>>> {
    if parents.iter().any(|parent| parent.is_stored()) {
        return Ok(None);
    }
    let digest = |child: ArchiveChild| match child {
        ArchiveChild::Element(element) => trees[0].digest(element),
        ArchiveChild::Leaf(row) => {
            hash_of(trees[0], &row).iter().fold(0, |all, half| all << 64 | u128::from(*half))
        }
    };
    let (mut digests, mut positions, mut position) = (Vec::new(), Vec::new(), 0);
    for_each_old(trees[0], parents[0], |child| {
        if match child {
            ArchiveChild::Element(element) => !element.is_ignored(),
            ArchiveChild::Leaf(row) => is_live(&row),
        } {
            digests.push(digest(child));
            positions.push(position);
        }
        position += 1;
        Ok(())
    })?;
    let (mut digests, mut is_same) = (digests.into_iter(), true);
    for_each_new(trees[1], parents[1], |child| {
        is_same = is_same && digests.next() == Some(digest(child));
        Ok(())
    })?;
    Ok((is_same && digests.next().is_none()).then_some(positions))
}

fn hash_of(tree: &Tree, leaf: &ArchiveRow) -> [u64; 2] {
    tree.reading.hash(leaf.kind as u64, [leaf.value])
}

/// For each pair: the stored child's position, the new child's, and the flags of a [`Pair`].
fn pairs<'d>(
    trees: [&Tree; 2],
    parents: [Node; 2],
    driver: &'d Driver,
) -> Result<TupleSorter<'d, 3>> {
    let (mut live, mut matcher) = (pair_elements(trees, parents, driver)?, Matcher::new(driver));
    let (mut by_new, mut position, mut elements) = (TupleSorter::new(driver), 0, 0);
    for_each_old(trees[0], parents[0], |child| {
        let id = Id::new(0, position);
        position += 1;
        match child {
            ArchiveChild::Leaf(row) => matcher.add_content(id, hash_of(trees[0], &row)),
            ArchiveChild::Element(element) if element.is_ignored() => {
                matcher.add_element(trees[0], id, element, false).map(drop)
            }
            ArchiveChild::Element(_) => {
                elements += 1;
                match live.next_with(&[elements - 1])? {
                    Some([_, new, _]) if new != NONE => by_new.push([new, id.position()]),
                    _ => Ok(()),
                }
            }
        }
    })?;
    drop(live);

    let (mut by_new, mut pairs) = (by_new.sorted()?, TupleSorter::new(driver));
    (position, elements) = (0, 0);
    for_each_new(trees[1], parents[1], |child| {
        let id = Id::new(1, position);
        position += 1;
        match child {
            ArchiveChild::Leaf(row) => matcher.add_content(id, hash_of(trees[1], &row)),
            ArchiveChild::Element(element) => {
                elements += 1;
                match by_new.next_with(&[elements - 1])? {
                    Some([_, old]) => pairs.push([old, id.position(), Pair::ORDERED]),
                    None => matcher.add_element(trees[1], id, element, false).map(drop),
                }
            }
        }
    })?;
    matcher.for_each_class(&mut |class| match class {
        [old, new] => pairs.push([old.id.position(), new.id.position(), Pair::ORDERED]),
        _ => Ok(()),
    })?;
    Ok(pairs)
}
