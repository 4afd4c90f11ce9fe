//! An archive as a tree, to be aligned with a new version.
//!
//! The tree's content is each element as it last was. A row is **live** if it was in its parent's
//! last version, and any other element is ignored, so that keys and digests are those of one version.
//!
//! The rows themselves travel as notes: an element's note is its row and its head, and each other
//! row is a note among the children. Only what the tree can tell anyway has none.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion_common::Result;
use slicesort_common::truncate_and_release;
use slicesort_compare::tree::{Layout, Node, NodeKind, Reading, Tree, TreeBuilder, Uri};
use slicesort_engine::Failure;
use slicesort_engine::external::Driver;
use slicesort_xml::{Limits, QName, XmlWriter};

use super::row::{ArchiveRow, RowKind};
use super::{Archive, versions};

/// A child in the archive's tree or in the new version's: an element, or the row of any other node.
#[derive(Clone, Copy)]
pub(super) enum ArchiveChild<'a> {
    Element(Node<'a>),
    Leaf(ArchiveRow<'a>),
}

impl<'a> ArchiveChild<'a> {
    #[inline]
    pub fn element(self) -> Option<Node<'a>> {
        if let Self::Element(node) = self { Some(node) } else { None }
    }

    #[inline]
    pub fn leaf(self) -> Option<ArchiveRow<'a>> {
        if let Self::Leaf(row) = self { Some(row) } else { None }
    }
}

/// Turns rows into the nodes of a tree.
pub(super) struct ArchiveTreeBuilder {
    tree: TreeBuilder,
    /// The last version of the document, and of each open element.
    last_versions: Vec<u32>,
    /// The rows of an element whose head is still being read.
    head: Vec<u8>,
    max_head_bytes: usize,
    content: ContentSoFar,
    /// The text of [`ContentSoFar::PlainText`].
    plain_text: Vec<u8>,
    /// The namespace of the last element, with its hash.
    namespace: (Vec<u8>, Uri),
    reading: Arc<Reading>,
    latest: u32,
    /// Writes each start tag, for the tree to read.
    tags: XmlWriter<'static>,
    buffer: Vec<u8>,
}

/// The children that the innermost element has had.
enum ContentSoFar {
    Nothing,
    /// One text that is in all versions. It needs no note unless a sibling follows.
    PlainText,
    Other,
}

impl ArchiveTreeBuilder {
    pub fn new(archive: &Archive, reading: &Arc<Reading>, driver: &Driver) -> Self {
        let tree = TreeBuilder::new(archive.name(), reading, Layout::Dropped, &driver.metrics);
        Self::over(tree, vec![archive.latest()], reading)
    }

    /// A builder of small children of the innermost element, which can work on another thread.
    pub fn fork(&self) -> Self {
        Self::over(self.tree.fork(), self.last_versions.clone(), &self.reading)
    }

    fn over(tree: TreeBuilder, last_versions: Vec<u32>, reading: &Arc<Reading>) -> Self {
        let limits = Limits::for_memory(reading.scratch.budget().limit_bytes());
        Self {
            tree,
            latest: last_versions[0],
            last_versions,
            head: Vec::new(),
            max_head_bytes: limits.max_token_bytes / 3,
            content: ContentSoFar::Other,
            plain_text: Vec::new(),
            namespace: Default::default(),
            reading: Arc::clone(reading),
            tags: XmlWriter::default(),
            buffer: Vec::new(),
        }
    }

    pub fn finish(mut self) -> Result<Tree> {
        self.close_to(0)?;
        self.tree.finish()
    }

    /// Appends to `out` the node that a fork makes of the packed `rows` of one element of `level`.
    pub fn build_subtree(&mut self, level: u32, rows: &[u8], out: &mut Vec<u8>) -> Result<()> {
        ArchiveRow::all_in(rows).try_for_each(|row| self.take(&row))?;
        self.close_to(level).map(|()| self.tree.move_nodes_to(out))
    }

    /// Adds an element of `level` that a fork has built.
    pub fn take_subtree(&mut self, level: u32, element: Node) -> Result<()> {
        self.close_to(level)?;
        self.end_plain_text()?;
        self.tree.add(element)
    }

    /// Takes the next row of the table.
    #[inline]
    pub fn take(&mut self, row: &ArchiveRow) -> Result<()> {
        if row.kind.is_in_head() && row.level > 0 {
            row.pack(&mut self.head);
            if self.head.len() > self.max_head_bytes {
                let consumer = "all versions of one element's attributes".to_owned();
                return Err(Failure::Memory { consumer, bytes: self.head.len() }.into());
            }
            return Ok(());
        }
        self.close_to(row.level)?;
        let is_plain =
            row.kind == RowKind::Text && row.versions.is_empty() && row.places.is_empty();
        if is_plain && matches!(self.content, ContentSoFar::Nothing) {
            self.content = ContentSoFar::PlainText;
            truncate_and_release(&mut self.plain_text, 0);
            self.plain_text.extend_from_slice(row.value);
            return self.tree.text(row.value);
        }
        self.end_plain_text()?;
        if row.kind == RowKind::Element {
            row.pack(&mut self.head);
            return Ok(());
        }
        self.note(row)?;
        match row.kind {
            _ if !self.is_live(row) => Ok(()),
            RowKind::Text => self.tree.text(row.value),
            RowKind::Instruction => self.tree.instruction(row.value),
            _ => Ok(()),
        }
    }

    /// Prepares for another child. A text that was the only one so far needs its note after all.
    #[inline]
    fn end_plain_text(&mut self) -> Result<()> {
        if let ContentSoFar::PlainText = std::mem::replace(&mut self.content, ContentSoFar::Other) {
            let text = std::mem::take(&mut self.plain_text);
            self.note(&ArchiveRow::of(RowKind::Text, &text))?;
        }
        Ok(())
    }

    fn note(&mut self, row: &ArchiveRow) -> Result<()> {
        truncate_and_release(&mut self.buffer, 0);
        row.pack(&mut self.buffer);
        self.tree.note(&self.buffer)
    }

    #[inline]
    fn is_live(&self, row: &ArchiveRow) -> bool {
        row.versions.is_empty() || Some(&versions::last(row.versions)) == self.last_versions.last()
    }

    /// Opens the element whose head has ended, and closes all that a row of `level` is not in.
    #[inline]
    pub fn close_to(&mut self, level: u32) -> Result<()> {
        if !self.head.is_empty() {
            let mut head = std::mem::take(&mut self.head);
            self.open(&head)?;
            truncate_and_release(&mut head, 0);
            self.head = head;
        }
        while self.last_versions.len() > level as usize + 1 {
            self.last_versions.pop();
            self.content = ContentSoFar::Other;
            self.tree.close()?;
        }
        Ok(())
    }

    fn open(&mut self, head: &[u8]) -> Result<()> {
        let (mut rows, mut tag) = (ArchiveRow::all_in(head), std::mem::take(&mut self.tags));
        let element = rows.next().expect("a head follows its element");
        let (is_ignored, parents_last) =
            (!self.is_live(&element), self.last_versions[self.last_versions.len() - 1]);
        let last = if is_ignored { versions::last(element.versions) } else { parents_last };
        self.last_versions.push(last);

        let live = rows.clone().filter(|row| self.is_live(row));
        let name = live
            .clone()
            .find(|row| row.kind == RowKind::Alias)
            .map_or(element.name, |alias| alias.name);
        truncate_and_release(&mut tag.out, 0);
        tag.start(name);
        let attributes =
            live.filter(|row| matches!(row.kind, RowKind::Declaration | RowKind::Attribute));
        attributes.clone().for_each(|row| tag.attribute(row.name, row.value));
        if last < self.latest {
            declare_prefixes(attributes, ArchiveRow { name, ..element }, &mut tag);
        }
        tag.end();

        if self.namespace.0 != element.namespace {
            self.namespace = (element.namespace.to_vec(), self.reading.uri_of(element.namespace));
        }
        let is_plain = rows.next().is_none()
            && element.versions.is_empty()
            && element.places.is_empty()
            && self.namespace.1 == self.tree.namespace_of(name);
        self.tree.open_noted(&tag.out, if is_plain { &[] } else { head }, is_ignored)?;
        (self.tags, self.content) = (tag, ContentSoFar::Nothing);
        Ok(())
    }
}

/// Declares the prefixes that an element which has gone uses in its `tag`. Its ancestors may have
/// given them other meanings since.
fn declare_prefixes<'a>(
    attributes: impl Iterator<Item = ArchiveRow<'a>> + Clone,
    element: ArchiveRow<'a>,
    tag: &mut XmlWriter,
) {
    let is_declaration = |row: &ArchiveRow| row.kind == RowKind::Declaration;
    let mut declared: BTreeSet<_> =
        attributes.clone().filter(is_declaration).map(|row| row.name.to_vec()).collect();
    for row in attributes.chain([element]).filter(|row| !row.namespace.is_empty()) {
        let name = QName::declaring(QName::split(row.name).prefix).to_vec();
        if !declared.contains(&name) {
            tag.attribute(&name, row.namespace);
            declared.insert(name);
        }
    }
}

/// Visits the rows below an element of an archive's tree, but not its head.
#[inline]
pub(super) fn for_each_old(
    tree: &Tree,
    parent: Node,
    mut visit: impl FnMut(ArchiveChild) -> Result<()>,
) -> Result<()> {
    let mut is_first = true;
    tree.while_nodes(parent, |node| {
        match node.kind() {
            NodeKind::Element => visit(ArchiveChild::Element(node))?,
            NodeKind::Text if node.is_note() => {
                let mut rows = ArchiveRow::all_in(node.text()).filter(|row| !row.kind.is_in_head());
                rows.try_for_each(|row| visit(ArchiveChild::Leaf(row)))?
            }
            NodeKind::Text if is_first => {
                visit(ArchiveChild::Leaf(ArchiveRow::of(RowKind::Text, node.text())))?
            }
            _ => {}
        }
        is_first = false;
        Ok(true)
    })
}

/// The head of the document itself, which can only say that its children are reordered.
pub(super) fn head_of_document(tree: &Tree) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    tree.while_nodes(tree.document(), |node| {
        let rows = ArchiveRow::all_in(if node.is_note() { node.text() } else { &[] });
        rows.filter(|row| row.kind.is_in_head()).for_each(|row| row.pack(&mut head));
        Ok(false)
    })?;
    Ok(head)
}
