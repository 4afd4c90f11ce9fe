//! A document as what it means, kept so that any element's children can be read at will.
//!
//! Names are expanded, references are resolved, attributes are in one order, and each element has
//! a **digest** that is equal for equal content. Diff, patch, merge, the archive and the canonical
//! form all stand on it.
//!
//! A small subtree is **inline**: one [`Node`] holds all of it, as a collapsed row does in a slice.
//! A large element is **stored**: its children are a range of the table of the level below.
//!
//! ```text
//! <shop>                          document: [shop, stored: level 1, bytes 0..96]
//!   <item><pay>5</pay></item>     level 1:  [item, inline: [pay, "5"]] [item, inline]
//!   <item/>
//! </shop>
//! ```
//!
//! A **note** is data that rides on a node and is no content, such as how a tag was spelled.
//!
//! Memory: the levels are [`Table`](slicesort_engine::spill::Table)s, so they spill. A few blocks
//! are cached for reading.

mod assemble;
mod block_cache;
mod build;
pub(crate) mod canonical;
mod digest;
mod fold;
mod keys;
mod layout;
mod levels;
mod load;
mod namespaces;
mod node;
mod order;
mod problem;
mod reading;
pub(crate) mod rendition;
mod sorted;
mod surroundings;
mod write;

use std::sync::Arc;

pub use assemble::TreeBuilder;
use datafusion_common::Result;
pub(crate) use fold::{Field, Indentation};
pub(crate) use keys::KeyText;
pub use layout::{Layout, PieceKind, Pieces, Spelling};
pub(crate) use layout::{Piece, copy_verbatim};
pub(crate) use node::{Attribute, Name};
pub use node::{Flags, IDENTIFYING, Node, NodeKind, Role, Uri};
pub(crate) use order::for_each_in_order;
pub(crate) use problem::TokenError;
pub use reading::{BATCH_NAMESPACE, Comparison, Reading};
use slicesort_xml::{Compression, Encoding};
pub(crate) use write::{NodeWriter, WriteMode};

use self::block_cache::BlockCache;
use self::levels::LevelSummary;

/// One document, read into nodes.
pub struct Tree {
    /// The input's name.
    pub name: Arc<str>,
    /// What counts as content, and what this tree shares with the others of its job.
    pub reading: Arc<Reading>,
    /// The document's character encoding.
    pub encoding: Encoding,
    compression: Compression,
    /// The most elements that are open at once, with the document counted as one.
    pub height: usize,
    /// How much the tree keeps of the way in which the document was written.
    pub layout: Layout,
    /// A digest of the document's text as it was written, if the job asks for one.
    pub(crate) text_digest: Option<u128>,
    document: Vec<u8>,
    summary: LevelSummary,
    block_cache: BlockCache,
}

impl Tree {
    /// The nameless parent of the root, and of the comments and instructions around it.
    pub fn document(&self) -> Node<'_> {
        Node::first_in(&self.document)
    }

    /// The digest of `node`, which is equal for equal content within one job.
    #[inline(always)]
    pub fn digest(&self, node: Node) -> u128 {
        match node.folded() {
            Some(content) => self.reading.digest(Node::first_in(&self.unfold(node, content))),
            None => self.reading.digest(node),
        }
    }

    /// Whether two nodes have equal content. Leaves are compared without being hashed.
    #[inline]
    pub fn are_equal(&self, first: Node, second: Node) -> bool {
        let is_leaf = |node: Node| node.is_element() && !node.has(Flags::HAS_DIGEST);
        match is_leaf(first) && is_leaf(second) && first.tag() == second.tag() {
            true => first.only_text() == second.only_text(),
            false => self.digest(first) == self.digest(second),
        }
    }

    /// Whether two nodes are equal, as far as that shows without unfolding them.
    #[inline]
    pub(crate) fn are_plainly_equal(&self, first: Node, second: Node) -> bool {
        self.reading.digest(first) == self.reading.digest(second)
            && first.folded() == second.folded()
    }

    /// Whether `element` is known to hold only text and elements with keys.
    pub(crate) fn holds_only_records(&self, element: Node) -> bool {
        match element.stored_range() {
            Some(range) => !self.summary.irregular.has(range.level),
            None => {
                element.folded().is_none() && element.inline_children().all(Node::is_record_or_text)
            }
        }
    }

    /// The level that has the children of `element` and nothing else, if one does.
    pub(crate) fn own_level(&self, element: Node) -> Option<usize> {
        let range = element.stored_range().filter(|range| range.bytes > 0)?;
        Some(range.level).filter(|level| !self.summary.shared.has(*level))
    }

    /// Visits the children of `parent` in document order, ignored ones too. Indentation is no
    /// child.
    #[inline]
    pub fn for_each_child(
        &self,
        parent: Node,
        mut visit: impl FnMut(Node) -> Result<()>,
    ) -> Result<()> {
        self.while_children(parent, |child| visit(child).map(|()| true))
    }

    /// Visits the children of `parent` in document order, until `visit` returns false.
    #[inline]
    pub(crate) fn while_children(
        &self,
        parent: Node,
        mut visit: impl FnMut(Node) -> Result<bool>,
    ) -> Result<()> {
        let is_mixed = parent.has(Flags::MIXED);
        self.while_nodes(parent, |child| {
            let is_child = child.kind() != NodeKind::Text || is_mixed && !child.is_note();
            if is_child { visit(child) } else { Ok(true) }
        })
    }

    /// Visits all nodes in `parent` until `visit` returns false: its children, the notes among
    /// them, and any indentation that has been kept.
    #[inline]
    pub fn while_nodes(
        &self,
        parent: Node,
        mut visit: impl FnMut(Node) -> Result<bool>,
    ) -> Result<()> {
        if let Some(range) = parent.stored_range() {
            return self.while_stored(range, &mut visit);
        }
        let unfolded = parent.folded().map(|content| self.unfold(parent, content));
        for child in unfolded.as_deref().map_or(parent, Node::first_in).inline_children() {
            if !visit(child)? {
                break;
            }
        }
        Ok(())
    }

    /// The memory that the tree takes besides its tables and its cached blocks.
    pub fn memory_bytes(&self) -> usize {
        self.document.capacity()
    }

    /// Drops the cached blocks, which would add up in a job with very many trees.
    pub(crate) fn release_cache(&self) {
        self.block_cache.release_cache();
    }

    fn while_stored(
        &self,
        mut range: levels::Range,
        visit: &mut dyn FnMut(Node) -> Result<bool>,
    ) -> Result<()> {
        while range.bytes > 0 {
            let max_cached_bytes = 2 * self.reading.scratch.budget().block_bytes();
            let block = self.block_cache.block(range.level, range.block, max_cached_bytes)?;
            let mut stored_child = None;
            while range.bytes > 0 && range.offset < block.len() && stored_child.is_none() {
                let child = Node::first_in(&block[range.offset..]);
                range.offset += child.bytes().len();
                range.bytes -= child.bytes().len() as u64;
                if child.is_stored() {
                    stored_child = Some(child.bytes().to_vec());
                } else if !visit(child)? {
                    return Ok(());
                }
            }
            if range.offset == block.len() {
                (range.block, range.offset) = (range.block + 1, 0);
            }
            // A walk may go down from here, and must not hold a block for each level.
            drop(block);
            if let Some(child) = stored_child
                && !visit(Node::first_in(&child))?
            {
                break;
            }
        }
        Ok(())
    }
}
