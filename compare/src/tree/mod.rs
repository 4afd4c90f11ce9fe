//! A document as what it means, kept so that any element's children can be read at will.
//!
//! Names are expanded, references are resolved, attributes are in one order, and each element has
//! a **digest** that is equal for equal content. Diff, patch, merge, the archive
//! and the canonical form all stand on it.
//!
//! A small subtree is **inline**: one [`Node`] holds all of it, as a collapsed row does in a slice.
//! A large element is **stored**: its children are a range of the table of the level below.
//!
//! Memory: the levels are [`Table`](slicesort_engine::spill::Table)s, so they spill. A few blocks are cached for reading.

mod block_cache;
mod build;
pub(crate) mod canonical;
mod digest;
mod excerpt;
mod fold;
mod keys;
mod layout;
mod levels;
mod load;
mod namespaces;
mod node;
mod planting;
mod problem;
mod reading;
mod surroundings;
mod write;

use std::sync::Arc;

use datafusion_common::Result;
pub use excerpt::ExcerptBuilder;
pub(crate) use fold::{Field, Indentation};
pub(crate) use keys::KeyText;
pub(crate) use layout::Piece;
pub use layout::{Layout, PieceKind, Pieces, Spelling};
pub(crate) use node::{Attribute, Name, Uri};
pub use node::{Flags, Node, NodeKind, Role};
pub use planting::Planter;
pub(crate) use problem::Problem;
pub use reading::{BATCH_NAMESPACE, Comparison, Reading};
use slicesort_xml::{Compression, Encoding};
pub(crate) use write::{NodeWriter, WriteMode};

use self::block_cache::BlockCache;
use self::levels::ROOT_LEVEL;

pub struct Tree {
    /// The input's name.
    pub name: Arc<str>,
    pub reading: Arc<Reading>,
    pub storage: (Encoding, Compression),
    pub height: usize,
    pub layout: Layout,
    /// A digest of the text as it was written, if the reading asks for one.
    pub text_digest: Option<u128>,
    document: Vec<u8>,
    has_only_records: bool,
    block_cache: BlockCache,
}

impl Tree {
    /// The nameless parent of the root, and of the comments and instructions around it.
    pub fn document(&self) -> Node<'_> {
        Node::first_in(&self.document)
    }

    /// Equal for equal content.
    #[inline(always)]
    pub fn digest(&self, node: Node) -> u128 {
        match node.folded() {
            Some(content) => self.reading.digest(Node::first_in(&self.unfold(node, content))),
            None => self.reading.digest(node),
        }
    }

    /// Whether two nodes are equal, as far as that shows without unfolding them.
    #[inline]
    pub fn are_plainly_equal(&self, first: Node, second: Node) -> bool {
        self.reading.digest(first) == self.reading.digest(second)
            && first.folded() == second.folded()
    }

    /// Whether `element` is known to hold only text and elements with keys.
    pub fn holds_only_records(&self, element: Node) -> bool {
        match element.stored_range() {
            Some(range) => range.level == ROOT_LEVEL && self.has_only_records,
            None => {
                element.folded().is_none() && element.inline_children().all(Node::is_record_or_text)
            }
        }
    }

    /// Visits the children in document order, the ignored ones too. Indentation is no child.
    #[inline]
    pub fn for_each_child(
        &self,
        parent: Node,
        mut visit: impl FnMut(Node) -> Result<()>,
    ) -> Result<()> {
        self.while_children(parent, |child| visit(child).map(|()| true))
    }

    /// The same, for as long as `visit` says so.
    #[inline]
    pub fn while_children(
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

    /// The same with the notes, and with whatever indentation has been kept.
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

    /// What it takes besides its tables, once its cache is released.
    pub fn memory_bytes(&self) -> usize {
        self.document.capacity()
    }

    /// For a job with so many trees that their cached blocks would add up.
    pub fn release_cache(&self) {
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
