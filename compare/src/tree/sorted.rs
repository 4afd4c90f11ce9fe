//! Putting the keyed elements of a tree in order, without going through XML.
//!
//! Digests do not depend on that order, so they stay valid. The levels are written anew from the
//! deepest up, since a stored element's node says where its children are.

use datafusion_common::Result;
use slicesort_common::packing::{Packed, push_bytes, push_ordered};
use slicesort_engine::external::{Driver, RowSorter, SortedRows};

use super::block_cache::BlockCache;
use super::levels::Levels;
use super::node::{NOTE, push_text};
use super::{Flags, Node, Piece, PieceKind, Pieces, Tree};

/// The first byte in the order of the comments that trail the parent's start tag.
const HEAD: u8 = 0;
/// The first byte in the order of a child.
const CHILD: u8 = 1;
/// The order of the comments before the parent's end tag.
const TAIL: u8 = 2;

struct TreeSorter<'a> {
    tree: &'a Tree,
    driver: &'a Driver,
    /// Sorts the children of an inline element.
    unspilled: &'a Driver,
    /// The new ranges of the stored elements that come next, in their old order.
    ranges: SortedRows,
    /// The `sort` command is sure to read the same keys as have been read so far.
    are_keys_sure: bool,
}

impl Tree {
    /// This portable tree in the order that the `sort` command gives. A family that is sorted loses its
    /// indentation. `None` if that command may read other keys than a tree does.
    pub fn sorted(&self, driver: &Driver) -> Result<Option<Self>> {
        let (unspilled, ranges) = (&driver.on_worker(), SortedRows::default());
        let mut sorter = TreeSorter { tree: self, driver, unspilled, ranges, are_keys_sure: true };
        let (mut levels, depth) = (self.new_levels(driver), self.block_cache.levels());
        for level in (0..depth).rev() {
            let (mut ranges, mut count) = (RowSorter::new(driver), 0);
            self.for_each_stored_above(level, &mut |parent| {
                let mut range = levels.end_of(level);
                sorter.children(parent, &mut |node| levels.push(&mut range, node))?;
                count += 1;
                ranges.push_at([count], |row| range.pack(row))
            })?;
            if !sorter.are_keys_sure {
                return Ok(None);
            }
            sorter.ranges = ranges.into_pushed()?;
        }
        let mut document = Vec::new();
        sorter.element(self.document(), &mut document)?;
        let block_cache = BlockCache::new(levels.finish()?);
        let (name, reading) = (self.name.clone(), self.reading.clone());
        Ok(sorter.are_keys_sure.then_some(Self { name, reading, document, block_cache, ..*self }))
    }

    fn new_levels(&self, driver: &Driver) -> Levels {
        let mut levels = Levels::new(driver.scratch.clone(), driver.metrics.spills.clone());
        (0..self.block_cache.levels()).for_each(|level| _ = levels.end_of(level));
        levels
    }

    /// Visits the elements whose children are stored in `level`.
    fn for_each_stored_above(
        &self,
        level: usize,
        visit: &mut dyn FnMut(Node) -> Result<()>,
    ) -> Result<()> {
        let Some(above) = level.checked_sub(1) else { return visit(self.document()) };
        for number in 0..self.block_cache.blocks_in(above) {
            let block = self.block_cache.block(above, number, 0)?;
            Node::all_in(&block).filter(|node| node.is_stored()).try_for_each(&mut *visit)?;
        }
        Ok(())
    }
}

impl TreeSorter<'_> {
    /// Appends the node of `element` with all that is in it sorted.
    fn element(&mut self, element: Node, out: &mut Vec<u8>) -> Result<()> {
        if element.is_stored() {
            let (_, range) = self.ranges.peek()?.expect("the level below has been sorted");
            element.push_with_content(range, out);
            self.ranges.advance();
        } else if element.has(Flags::HAS_KEYED) && self.are_keys_sure {
            let mut content = Vec::with_capacity(element.bytes().len());
            self.children(element, &mut |node| {
                content.extend_from_slice(node);
                Ok(())
            })?;
            element.push_with_content(&content, out);
        } else {
            out.extend_from_slice(element.bytes());
        }
        Ok(())
    }

    /// Hands the new nodes in `parent` to `take`, one by one.
    fn children(&mut self, parent: Node, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let (tree, mut node, mut sorts) = (self.tree, Vec::new(), false);
        if !parent.has(Flags::MIXED) && parent.has(Flags::HAS_KEYED) {
            tree.while_nodes(parent, |child| {
                sorts = child.rule().is_some();
                Ok(!sorts)
            })?;
        }
        if sorts {
            let driver = if parent.is_stored() { self.driver } else { self.unspilled };
            let rows = self.rows(parent, RowSorter::forming_runs(driver, parent.stored_bytes()))?;
            return put_together(rows, take);
        }
        tree.while_nodes(parent, |child| {
            node.clear();
            self.element(child, &mut node)?;
            take(&node).map(|()| true)
        })
    }

    /// A row for each child element in its new order, with the comments that move with it, and rows for
    /// the comments that stay at either end. A payload is a lead, a node and a trailer.
    fn rows(&mut self, parent: Node, mut rows: RowSorter) -> Result<SortedRows> {
        let (tree, mut gatherings, mut position) = (self.tree, Vec::new(), 0);
        // The first row has an empty lead and an empty node.
        let (mut order, mut payload, mut node) = (vec![HEAD], vec![0, 0], Vec::new());
        tree.for_each_gap(parent, |gap, element| {
            let (trailer, lead) = gap.trailer_and_lead();
            push_asides(trailer, &mut payload);
            rows.push(&order, |row| row.extend_from_slice(&payload))?;
            payload.clear();
            node.clear();
            push_asides(lead, &mut node);
            push_bytes(&node, &mut payload);
            node.clear();
            order.clear();
            let Some(element) = element else {
                push_bytes(&[], &mut payload);
                return rows.push(&[TAIL], |row| row.extend_from_slice(&payload));
            };
            self.element(element, &mut node)?;
            push_bytes(&node, &mut payload);
            position += 1;
            order.push(CHILD);
            // The elements of one rule gather where the first of them stands.
            if let Some(rule) = element.rule() {
                gatherings.resize(gatherings.len().max(rule + 1), None);
                push_ordered(*gatherings[rule].get_or_insert(position), &mut order);
                self.are_keys_sure &= tree.push_key(element, &mut order)?;
            }
            push_ordered(position, &mut order);
            Ok(())
        })?;
        rows.sorted()
    }
}

fn push_asides(pieces: Pieces, out: &mut Vec<u8>) {
    pieces.filter(|piece| piece.is_aside()).for_each(|piece| piece.pack(out));
}

/// Hands the elements of `rows` to `take`, each after the note of its gap if that has any comment.
fn put_together(mut rows: SortedRows, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let (mut gap, mut note) = (Vec::new(), Vec::new());
    rows.for_each_with_prefix(&[], |_, payload| {
        let mut payload = Packed(payload);
        let (lead, element) = (payload.bytes(), payload.bytes());
        if !gap.is_empty() || !lead.is_empty() {
            // What comes before a line break trails the last tag.
            Piece { kind: PieceKind::Text, bytes: b"\n" }.pack(&mut gap);
            gap.extend_from_slice(lead);
            note.clear();
            push_text(NOTE, &gap, &mut note);
            take(&note)?;
        }
        payload.0.clone_into(&mut gap);
        if element.is_empty() { Ok(()) } else { take(element) }
    })
}
