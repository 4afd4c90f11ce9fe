//! A document as what it means, kept so that any element's children can be read at will.
//!
//! Names are expanded, references are resolved, attributes are in one order, and each element has
//! a **digest** that is equal for equal content. Diff, patch, merge, the archive
//! and the canonical form all stand on it.
//!
//! A small subtree is **inline**: one [`Node`] holds all of it, as a collapsed row does in a slice.
//! A large element is **stored**: its children are a range of the table of the level below.
//!
//! Memory: the levels are [`Table`]s, so they spill. A few blocks are cached for reading.

mod bindings;
mod build;
pub(crate) mod canonical;
mod digest;
mod keys;
mod layout;
mod levels;
mod load;
mod node;
mod planting;
mod problem;
mod reading;
mod retag;
mod surroundings;
mod write;

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::AsArray;
use arrow::buffer::Buffer;
pub(crate) use bindings::{Bindings, declared_prefix, mentioned_prefixes};
use datafusion_common::Result;
pub(crate) use layout::{Layout, Piece, PieceKind, Pieces, Spacing, Spelling, margin_in};
pub(crate) use node::{Attribute, Flags, Name, Node, NodeKind, Role, Uri};
use parking_lot::Mutex;
pub(crate) use planting::Planter;
pub(crate) use problem::Problem;
pub use reading::Comparison;
pub(crate) use reading::{BATCH_NAMESPACE, Reading};
pub(crate) use retag::{NewValues, retag};
use slicesort_xml::{Compression, Encoding};
pub(crate) use write::{Style, Writer, push_assignment, push_value, usual_prefix};

use crate::Table;

/// Families are read in the order of the other document, so neighbours are asked for again.
const CACHED_BLOCKS: usize = 4;

pub(crate) struct Tree {
    /// The input's name.
    pub name: Arc<str>,
    pub reading: Arc<Reading>,
    pub storage: (Encoding, Compression),
    pub height: usize,
    pub layout: Layout,
    /// A digest of the text as it was written, if the reading asks for one.
    pub text_digest: Option<u128>,
    document: Vec<u8>,
    levels: Vec<Table>,
    cache: Mutex<VecDeque<((usize, u64), Buffer)>>,
}

impl Tree {
    /// The nameless parent of the root, and of the comments and instructions around it.
    pub fn document(&self) -> Node<'_> {
        Node::first_in(&self.document)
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
        for child in parent.inline_children() {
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
        self.cache.lock().clear();
    }

    fn while_stored(
        &self,
        mut range: levels::Range,
        visit: &mut dyn FnMut(Node) -> Result<bool>,
    ) -> Result<()> {
        while range.bytes > 0 {
            let block = self.block(range.level, range.block)?;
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

    fn block(&self, level: usize, number: u64) -> Result<Buffer> {
        let mut cache = self.cache.lock();
        let known = cache.iter().position(|(key, _)| *key == (level, number));
        let block = match known.and_then(|at| cache.remove(at)) {
            Some((_, block)) => block,
            None => self.levels[level].block(number)?.column(0).as_binary::<i32>().values().clone(),
        };
        if block.len() <= 2 * self.reading.scratch.budget().block_bytes() {
            cache.truncate(CACHED_BLOCKS - 1);
            cache.push_front(((level, number), block.clone()));
        }
        Ok(block)
    }
}
