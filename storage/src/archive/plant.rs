//! An archive as a tree, to be aligned with a new version.
//!
//! The tree's content is each element as it last was. A row is **live** if it was in its parent's
//! last version, and any other element is ignored, so that keys and digests are those of one version.
//!
//! The rows themselves travel as notes: an element's note is its row and its head, and each other
//! row is a note among the children. Only what the tree can tell anyway has none.

use std::sync::Arc;

use datafusion_common::Result;
use slicesort_common::truncate_and_release;
use slicesort_compare::tree::{Node, NodeKind, Planter, Reading, Tree};
use slicesort_engine::Failure;
use slicesort_engine::external::Driver;
use slicesort_xml::Limits;

use super::files::Reader;
use super::row::{Kind, Row};
use super::{Archive, versions};

/// A child in either tree.
#[derive(Clone, Copy)]
pub(super) enum Child<'a> {
    Element(Node<'a>),
    Leaf(Row<'a>),
}

struct Planting {
    planter: Planter,
    /// The last version of the document, and of each open element.
    last_versions: Vec<u32>,
    /// The rows of an element whose head is still being read.
    head: Vec<u8>,
    max_head_bytes: usize,
    /// The innermost element has had no child yet, or only a text that has no note.
    content: Content,
    latest: u32,
    buffer: Vec<u8>,
}

enum Content {
    Nothing,
    PlainText(Vec<u8>),
    Other,
}

pub(super) fn tree_of(archive: &Archive, reading: &Arc<Reading>, driver: &Driver) -> Result<Tree> {
    let mut planting = Planting {
        planter: Planter::new(archive.name(), reading, &driver.metrics),
        last_versions: vec![archive.latest()],
        head: Vec::new(),
        max_head_bytes: Limits::for_memory(driver.scratch.budget().limit_bytes()).max_token_bytes
            / 3,
        content: Content::Other,
        latest: archive.latest(),
        buffer: Vec::new(),
    };
    Reader::while_rows(archive, driver, |row| planting.take(&row).map(|()| true))?;
    planting.close_to(0)?;
    planting.planter.finish()
}

impl Planting {
    #[inline]
    fn take(&mut self, row: &Row) -> Result<()> {
        if row.kind.is_in_head() && row.level > 0 {
            row.pack(&mut self.head);
            if self.head.len() > self.max_head_bytes {
                let consumer = "all versions of one element's attributes".to_owned();
                return Err(Failure::Memory { consumer, bytes: self.head.len() }.into());
            }
            return Ok(());
        }
        self.close_to(row.level)?;
        let is_plain = row.kind == Kind::Text && row.versions.is_empty() && row.places.is_empty();
        match std::mem::replace(&mut self.content, Content::Other) {
            Content::Nothing if is_plain => {
                self.content = Content::PlainText(row.value.to_vec());
                return self.planter.text(row.value);
            }
            Content::PlainText(text) => self.note(&Row::of(Kind::Text, &text))?,
            _ => {}
        }
        if row.kind == Kind::Element {
            row.pack(&mut self.head);
            return Ok(());
        }
        self.note(row)?;
        match row.kind {
            _ if !self.is_live(row) => Ok(()),
            Kind::Text => self.planter.text(row.value),
            Kind::Instruction => self.planter.instruction(row.value),
            _ => Ok(()),
        }
    }

    fn note(&mut self, row: &Row) -> Result<()> {
        truncate_and_release(&mut self.buffer, 0);
        row.pack(&mut self.buffer);
        self.planter.note(&self.buffer)
    }

    #[inline]
    fn is_live(&self, row: &Row) -> bool {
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
            self.content = Content::Other;
            self.planter.close()?;
        }
        Ok(())
    }

    fn open(&mut self) -> Result<()> {
        let (head, mut tag) = (std::mem::take(&mut self.head), std::mem::take(&mut self.buffer));
        let mut rows = Row::all_in(&head);
        let element = rows.next().expect("a head follows its element");
        let (is_ignored, parents_last) =
            (!self.is_live(&element), self.last_versions[self.last_versions.len() - 1]);
        let last = if is_ignored { versions::last(element.versions) } else { parents_last };
        self.last_versions.push(last);

        let live = rows.clone().filter(|row| self.is_live(row));
        let name = live
            .clone()
            .find(|row| row.kind == Kind::Alias)
            .map_or(element.name, |alias| alias.name);
        truncate_and_release(&mut tag, 0);
        tag.push(b'<');
        tag.extend_from_slice(name);
        let attributes = live.filter(|row| matches!(row.kind, Kind::Declaration | Kind::Attribute));
        attributes.clone().for_each(|row| row.push_to_tag(&mut tag));
        if last < self.latest {
            declare_prefixes(attributes, Row { name, ..element }, &mut tag);
        }
        tag.push(b'>');

        let is_plain = rows.next().is_none()
            && [element.namespace, element.versions, element.places]
                .iter()
                .all(|text| text.is_empty());
        self.planter.open(&tag, if is_plain { &[] } else { &head }, is_ignored)?;
        (self.buffer, self.content) = (tag, Content::Nothing);
        Ok(())
    }
}

/// The ancestors of an element that has gone may have given its prefixes other meanings since.
fn declare_prefixes<'a>(
    attributes: impl Iterator<Item = Row<'a>> + Clone,
    element: Row<'a>,
    tag: &mut Vec<u8>,
) {
    let is_declaration = |row: &Row| row.kind == Kind::Declaration;
    let mut declared: Vec<_> =
        attributes.clone().filter(is_declaration).map(|row| row.name.to_vec()).collect();
    for row in attributes.chain([element]).filter(|row| !row.namespace.is_empty()) {
        let name = match row.name.iter().position(|&byte| byte == b':') {
            Some(colon) => [b"xmlns:", &row.name[..colon]].concat(),
            None => b"xmlns".to_vec(),
        };
        if !declared.contains(&name) {
            Row { name: &name, ..Row::of(Kind::Declaration, row.namespace) }.push_to_tag(tag);
            declared.push(name);
        }
    }
}

/// Visits the rows below an element of an archive's tree, but not its head.
#[inline]
pub(super) fn for_each_old(
    tree: &Tree,
    parent: Node,
    mut visit: impl FnMut(Child) -> Result<()>,
) -> Result<()> {
    let mut is_first = true;
    tree.while_nodes(parent, |node| {
        match node.kind() {
            NodeKind::Element => visit(Child::Element(node))?,
            NodeKind::Text if node.is_note() => {
                let mut rows = Row::all_in(node.text()).filter(|row| !row.kind.is_in_head());
                rows.try_for_each(|row| visit(Child::Leaf(row)))?
            }
            NodeKind::Text if is_first => visit(Child::Leaf(Row::of(Kind::Text, node.text())))?,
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
        let rows = Row::all_in(if node.is_note() { node.text() } else { &[] });
        rows.filter(|row| row.kind.is_in_head()).for_each(|row| row.pack(&mut head));
        Ok(false)
    })?;
    Ok(head)
}
