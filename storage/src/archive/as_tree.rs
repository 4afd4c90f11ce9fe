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
use slicesort_compare::tree::{Layout, Node, NodeKind, Reading, Tree, TreeBuilder};
use slicesort_engine::Failure;
use slicesort_engine::external::Driver;
use slicesort_xml::{Limits, QName, XmlWriter};

use super::files::ArchiveReader;
use super::row::{ArchiveRow, RowKind};
use super::{Archive, versions};

/// A child in the archive's tree or in the new version's: an element, or the row of any other node.
#[derive(Clone, Copy)]
pub(super) enum ArchiveChild<'a> {
    Element(Node<'a>),
    Leaf(ArchiveRow<'a>),
}

/// Turns rows into the nodes of a tree.
struct ArchiveTreeBuilder {
    tree: TreeBuilder,
    /// The last version of the document, and of each open element.
    last_versions: Vec<u32>,
    /// The rows of an element whose head is still being read.
    head: Vec<u8>,
    max_head_bytes: usize,
    content: ContentSoFar,
    latest: u32,
    /// Writes each start tag, for the tree to read.
    tags: XmlWriter<'static>,
    buffer: Vec<u8>,
}

/// The children that the innermost element has had.
enum ContentSoFar {
    Nothing,
    /// One text that is in all versions. It needs no note unless a sibling follows.
    PlainText(Vec<u8>),
    Other,
}

/// Reads the whole table into a tree.
pub(super) fn tree_of(archive: &Archive, reading: &Arc<Reading>, driver: &Driver) -> Result<Tree> {
    let mut builder = ArchiveTreeBuilder {
        tree: TreeBuilder::new(archive.name(), reading, Layout::Dropped, &driver.metrics),
        last_versions: vec![archive.latest()],
        head: Vec::new(),
        max_head_bytes: Limits::for_memory(driver.scratch.budget().limit_bytes()).max_token_bytes
            / 3,
        content: ContentSoFar::Other,
        latest: archive.latest(),
        tags: XmlWriter::default(),
        buffer: Vec::new(),
    };
    ArchiveReader::while_rows(archive, driver, |row| builder.take(&row).map(|()| true))?;
    builder.close_to(0)?;
    builder.tree.finish()
}

impl ArchiveTreeBuilder {
    #[inline]
    fn take(&mut self, row: &ArchiveRow) -> Result<()> {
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
        match std::mem::replace(&mut self.content, ContentSoFar::Other) {
            ContentSoFar::Nothing if is_plain => {
                self.content = ContentSoFar::PlainText(row.value.to_vec());
                return self.tree.text(row.value);
            }
            ContentSoFar::PlainText(text) => self.note(&ArchiveRow::of(RowKind::Text, &text))?,
            _ => {}
        }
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
    fn close_to(&mut self, level: u32) -> Result<()> {
        if !self.head.is_empty() {
            self.open()?;
        }
        while self.last_versions.len() > level as usize + 1 {
            self.last_versions.pop();
            self.content = ContentSoFar::Other;
            self.tree.close()?;
        }
        Ok(())
    }

    fn open(&mut self) -> Result<()> {
        let (head, mut tag) = (std::mem::take(&mut self.head), std::mem::take(&mut self.tags));
        let mut rows = ArchiveRow::all_in(&head);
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

        let is_plain = rows.next().is_none()
            && [element.namespace, element.versions, element.places]
                .iter()
                .all(|text| text.is_empty());
        self.tree.open_noted(&tag.out, if is_plain { &[] } else { &head }, is_ignored)?;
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
