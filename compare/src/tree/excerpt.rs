//! Trees of single elements, for a job that keeps its document in another form.

use std::sync::Arc;

use datafusion_common::Result;
use slicesort_engine::sort::SortMetrics;
use slicesort_operators::keys::Scopes;
use slicesort_xml::{Chunk, NamespaceScope, Tag, Visitor};

use super::build::Built;
use super::load::Assembler;
use super::{Layout, Node, Problem, Reading, Tree, Uri};

/// Builds a tree whose root is some element of a document, and means what it does there.
pub struct ExcerptBuilder {
    name: Arc<str>,
    assembler: Assembler,
}

impl ExcerptBuilder {
    /// A builder for a child of the innermost element of `scopes` and `namespaces`.
    ///
    /// Errors start with `name`.
    pub fn new(
        name: Arc<str>,
        reading: &Arc<Reading>,
        layout: Layout,
        scopes: &Scopes,
        namespaces: &NamespaceScope,
        metrics: &SortMetrics,
    ) -> Result<Self> {
        let mut assembler = Assembler::new(reading, layout, metrics);
        let around = &mut assembler.builder.around;
        around.scopes = scopes.clone();
        around.namespaces =
            reading.scope_of(namespaces).map_err(|problem| problem.within(&name))?;
        Ok(Self { name, assembler })
    }

    /// Starts an element.
    pub fn open(&mut self, tag: &Tag) -> Result<()> {
        let opened = self.assembler.builder.open(tag);
        self.check(opened)
    }

    /// Adds a token of text, a comment or an instruction.
    pub fn leaf(&mut self, chunk: &Chunk, token: usize) -> Result<()> {
        let added = self.assembler.builder.token(chunk, token, &mut |_| 0);
        self.check(added)
    }

    /// Ends the innermost element.
    pub fn close(&mut self) -> Result<()> {
        let closed = self.assembler.builder.close();
        self.check(closed)
    }

    /// The tree, once its root has ended.
    pub fn finish(self) -> Result<Tree> {
        self.assembler.finish(self.name)
    }

    fn check(&self, built: Built) -> Result<()> {
        built.map_err(|problem| problem.within(&self.name))
    }
}

impl Reading {
    /// `namespaces` as a tree names them.
    pub(crate) fn scope_of(
        &self,
        namespaces: &NamespaceScope,
    ) -> Result<NamespaceScope<Uri>, Problem> {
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
