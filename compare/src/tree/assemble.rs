//! Building a tree from something other than a document's text, such as an archive or a store.

use std::sync::Arc;

use datafusion_common::Result;
use slicesort_engine::sort::SortMetrics;
use slicesort_engine::spill::Reservation;
use slicesort_operators::keys::Scopes;
use slicesort_xml::{Chunk, Kind, NamespaceScope, Tag, Visitor};

use super::build::{BuildResult, NodeBuilder};
use super::load::{Assembler, MAX_GROWTH, inline_bytes};
use super::{Layout, Node, Reading, TokenError, Tree, Uri};

/// Builds a tree from tags and text that are given in document order.
pub struct TreeBuilder {
    name: Arc<str>,
    assembler: Assembler,
    /// Counts the notes of the open elements, once there are any. A fork's owner counts for it.
    memory: Option<Reservation>,
}

impl TreeBuilder {
    /// Starts a tree whose errors start with `name`.
    pub fn new(
        name: Arc<str>,
        reading: &Arc<Reading>,
        layout: Layout,
        metrics: &SortMetrics,
    ) -> Self {
        Self { name, assembler: Assembler::new(reading, layout, metrics), memory: None }
    }

    /// Makes the tree an **excerpt**, whose root is a child of the innermost element of `scopes`
    /// and `namespaces`, and means what it does there.
    pub fn inside(mut self, scopes: &Scopes, namespaces: &NamespaceScope) -> Result<Self> {
        let builder = &mut self.assembler.builder;
        builder.around.scopes = scopes.clone();
        builder.around.namespaces =
            builder.reading.scope_of(namespaces).map_err(|problem| problem.within(&self.name))?;
        Ok(self)
    }

    /// A builder of small children of the innermost element, which can work on another thread.
    ///
    /// It fails on a child that is too large to be inline, and is then of no more use.
    pub fn fork(&self) -> Self {
        let NodeBuilder { reading, around, layout, .. } = &self.assembler.builder;
        let max_bytes = MAX_GROWTH * inline_bytes(reading);
        let builder =
            NodeBuilder::new(Arc::clone(reading), around.clone(), *layout, None, max_bytes);
        Self { name: Arc::clone(&self.name), assembler: Assembler::of(builder), memory: None }
    }

    /// Moves the nodes that a [fork](Self::fork) has finished to `out`.
    pub fn move_nodes_to(&mut self, out: &mut Vec<u8>) {
        out.append(&mut self.assembler.builder.out);
    }

    /// Adds an element that a [fork](Self::fork) has built.
    pub fn add(&mut self, element: Node) -> Result<()> {
        self.build(|builder| builder.take(element))
    }

    /// The namespace of a child that is called `name` and declares nothing.
    #[inline]
    pub fn namespace_of(&self, name: &[u8]) -> Uri {
        *self.assembler.builder.around.namespaces.expand(name, false).0
    }

    /// Starts an element.
    pub fn open(&mut self, tag: &Tag) -> Result<()> {
        self.build(|builder| builder.open(tag))
    }

    /// Starts an element with the well-formed `tag` and a `note`. An ignored one is no content.
    pub fn open_noted(&mut self, tag: &[u8], note: &[u8], is_ignored: bool) -> Result<()> {
        self.open(&Tag::of_markup(tag))?;
        let builder = &mut self.assembler.builder;
        builder.note_element(note, is_ignored);
        if builder.levels.is_none() {
            return Ok(());
        }
        let reserve = || builder.reading.scratch.reservation("the open elements");
        let (memory, bytes) = (self.memory.get_or_insert_with(reserve), builder.memory_bytes());
        if bytes > memory.bytes() { memory.resize_here(bytes + bytes / 8) } else { Ok(()) }
    }

    /// Adds characters, which are not escaped.
    pub fn text(&mut self, text: &[u8]) -> Result<()> {
        self.build(|builder| builder.text(text))
    }

    /// Adds a processing instruction, given from its target on and without its delimiters.
    pub fn instruction(&mut self, text: &[u8]) -> Result<()> {
        self.build(|builder| builder.aside(Kind::Instruction, &[b"<?", text, b"?>"].concat()))
    }

    /// Adds a note among the children, ahead of any text that has come since the last element.
    pub fn note(&mut self, note: &[u8]) -> Result<()> {
        self.build(|builder| builder.add_note(note))
    }

    /// Adds a token of text, a comment or an instruction.
    pub fn leaf(&mut self, chunk: &Chunk, token: usize) -> Result<()> {
        self.build(|builder| builder.token(chunk, token, &mut |_| 0))
    }

    /// Ends the innermost element.
    pub fn close(&mut self) -> Result<()> {
        self.build(NodeBuilder::close)
    }

    /// The tree, once its root has ended.
    pub fn finish(self) -> Result<Tree> {
        self.assembler.finish(self.name)
    }

    #[inline]
    fn build(&mut self, step: impl FnOnce(&mut NodeBuilder) -> BuildResult) -> Result<()> {
        step(&mut self.assembler.builder).map_err(|problem| problem.within(&self.name))
    }
}

impl Reading {
    /// `namespaces` as a tree names them.
    pub(crate) fn scope_of(
        &self,
        namespaces: &NamespaceScope,
    ) -> Result<NamespaceScope<Uri>, TokenError> {
        let mut scope = NamespaceScope::default();
        for (prefix, uri) in namespaces.declarations() {
            scope.bind(prefix, &self.remember(uri)?);
        }
        Ok(scope)
    }
}

impl Tree {
    /// The digest of the root of an excerpt, which is equal for equal content.
    pub fn root_digest(&self) -> Result<u128> {
        Ok(self.digest(Node::first_in(&self.root_bytes()?)))
    }

    /// A copy of the node of the root of an excerpt.
    pub(crate) fn root_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.for_each_child(self.document(), |root| {
            bytes.extend_from_slice(root.bytes());
            Ok(())
        })?;
        Ok(bytes)
    }
}
