//! What one element of a batch does to its match.
//!
//! `update` acts on these answers as it writes the whole document anew. A store asks for them
//! through a [`BatchPair`], one element at a time, and changes its pages in place.

use datafusion_common::Result;
use slicesort_engine::external::Driver;
use slicesort_xml::{AttributeEdits, NamespaceScope};

use super::conflicts::Trail;
use super::plan::ContentUpdate;
use super::{Join, MergeOptions, Merger, OURS, Part, THEIRS};
use crate::align::name_of;
use crate::tree::{Node, Tree};

/// Why an element of a batch cannot be merged over its match.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum UpdateRefusal {
    /// It has words where the document has only elements, which they would replace.
    TextOverElements,
    /// One of its values mentions a prefix that has another namespace in the document. `update`
    /// gets around that, by writing all of the element anew.
    ReboundPrefix,
}

/// What becomes of an element that a batch has matched.
pub struct ElementUpdate {
    /// The changes to its start tag, with the declarations that they need.
    pub attributes: AttributeEdits,
    /// What becomes of its content.
    pub content: ContentUpdate,
}

/// An element of a document, and the element of a batch that has matched it.
pub struct BatchPair<'a> {
    merger: Merger<'a>,
    nodes: [Vec<u8>; 2],
}

impl<'a> BatchPair<'a> {
    /// The roots of two [excerpts](crate::tree::TreeBuilder::inside): the document's, and the batch's.
    pub fn new(trees: &'a [Tree; 2], driver: &'a Driver) -> Result<Self> {
        let options = MergeOptions { join: Join::Update, ..MergeOptions::default() };
        let nodes = [trees[OURS].root_bytes()?, trees[THEIRS].root_bytes()?];
        Ok(Self { merger: Merger::new(trees, options, driver), nodes })
    }

    /// Whether the batch's element, which is a delete, describes its match well enough to remove it.
    pub fn describes(&self) -> Result<bool> {
        let [element, delete] = self.parts();
        self.merger.describes(delete.node, element.node)
    }

    /// What becomes of the document's element, inside which `namespaces` are in scope.
    pub fn update(
        &self,
        namespaces: &NamespaceScope,
    ) -> Result<Result<ElementUpdate, UpdateRefusal>> {
        let (merger, parts @ [element, change]) = (&self.merger, self.parts());
        let Some(content) = ContentUpdate::of(&merger.shape(element)?, &merger.shape(change)?)
        else {
            return Ok(Err(UpdateRefusal::TextOverElements));
        };
        let (tree, trail) = (&merger.trees[OURS], Trail::Path(name_of(change.node)));
        let mut scope =
            tree.reading.scope_of(namespaces).map_err(|problem| problem.within(&tree.name))?;
        let merged = merger.merged_attributes(&parts, &trail)?;
        Ok(match merger.tag_edits(&parts, merged.as_deref(), &mut scope) {
            Some(attributes) => Ok(ElementUpdate { attributes, content }),
            None => Err(UpdateRefusal::ReboundPrefix),
        })
    }

    fn parts(&self) -> [Part<'_>; 2] {
        [OURS, THEIRS].map(|side| Part { side, node: Node::first_in(&self.nodes[side]) })
    }
}
