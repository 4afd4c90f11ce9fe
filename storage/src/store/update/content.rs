//! Writing what a batch gives into stored elements: attributes, text and new elements.
//!
//! What comes from the batch keeps its spelling, but takes the store's line ends.

use datafusion_common::Result;
use slicesort_xml::{
    AttributeEdits, CopyError, Kind, Newline, QName, Spacing, Tag, XmlWriter, declared_prefix,
    mentioned_prefixes, preserves_space,
};

use super::Updater;
use super::batch::{Action, message_of};
use crate::store::dom::{DomElement, DomNode};
use crate::store::page::PageBody;
use crate::store::reader::WalkStep;

impl Updater<'_, '_> {
    /// Applies the `edits` that `change` makes to the start tag of `element`.
    pub(super) fn edit_attributes(
        &mut self,
        element: &mut DomElement,
        mut edits: AttributeEdits,
        change: &DomElement,
    ) -> Result<()> {
        let (stored, given) = (element.tag(), change.tag());
        let is_written = |name: &[u8]| {
            let mut written =
                given.written_values().take(self.batch.notes(change).written_attributes);
            written.any(|(one, _)| QName::split(one).local == QName::split(name).local)
        };
        // A DTD's default in the batch must not replace a stored value.
        edits.retain(|name, _| stored.attribute(name).is_none() || is_written(name));
        if edits.is_empty() {
            return Ok(());
        }
        for name in edits.keys().filter(|name| declared_prefix(name).is_none()) {
            match stored.attribute(name) {
                Some(_) => self.changes.updates += 1,
                None => self.changes.inserts += 1,
            }
        }
        let mut writer = XmlWriter::new(self.reader.store.encoding());
        writer.copy_tag(&element.start.xml(), edits);
        let checked = writer.check_written(0).map_err(CopyError::Unencodable);
        checked.map_err(|error| self.error_at(change, message_of(error)))?;
        element.start = self.reader.token(writer.out)?;
        Ok(())
    }

    /// Replaces the content of the innermost element. The comments that were in it go after the new.
    pub(super) fn replace_content(
        &mut self,
        element: &mut DomElement,
        change: &DomElement,
    ) -> Result<()> {
        self.check_marks_inside(change)?;
        let mut xml = Vec::new();
        for node in &change.children {
            self.write_new(node, &mut xml)?;
        }
        element.is_mixed = change.is_mixed;
        let mut nodes = self.new_nodes(xml, self.newline)?;
        let given = nodes.len();
        self.reader.each(&element.children, &mut |child| {
            let is_same = |new: &DomNode| new.leaf_bytes() == child.leaf_bytes();
            if child.is_leaf_of(Kind::Comment) && !nodes[..given].iter().any(is_same) {
                nodes.push(child.clone());
            }
            Ok(true)
        })?;
        self.reserve_for(&nodes[given..])?;
        element.children = nodes;
        self.changes.updates += 1;
        self.give_end_tag(element)
    }

    /// Makes an empty tag into a start tag and an end tag.
    pub(super) fn give_end_tag(&self, element: &mut DomElement) -> Result<()> {
        if element.end.is_none() {
            let xml = element.start.xml();
            element.end = Some(self.reader.token(Tag::of_markup(&xml).end_tag())?);
            element.start = self.reader.token([&xml[..xml.len() - "/>".len()], b">"].concat())?;
        }
        Ok(())
    }

    /// The elements that an entity holds have no labels, so they can be neither matched nor kept apart.
    pub(super) fn refuse_entities(&self, element: &DomElement, change: &DomElement) -> Result<()> {
        let has_elements_in_entity = self.reader.walk(&element.children, &mut |node| {
            if node.spacing() != Spacing::Words {
                return Ok(WalkStep::On);
            }
            let token = self.reader.leaf(node)?;
            let token = token.filter(|token| token.chunk.tape().has_reference(token.index));
            // An entity that is not declared is taken for text.
            let holds_element = token.is_some_and(|token| {
                XmlWriter::default().standalone_token(&token.chunk, token.index).unwrap_or(false)
            });
            Ok(if holds_element { WalkStep::Stop } else { WalkStep::Into })
        })?;
        let cause = "an entity holds some of its elements; delete it and insert it anew, or load a document without such entities";
        if has_elements_in_entity { Err(self.refuse("update", change, cause)) } else { Ok(()) }
    }

    /// Writes a child of the batch's innermost element as a child of the store's.
    pub(super) fn write_new(&self, node: &DomNode, xml: &mut Vec<u8>) -> Result<()> {
        xml.extend_from_slice(node.leaf_bytes());
        node.element().map_or(Ok(()), |change| self.write_new_element(change, xml))
    }

    fn write_new_element(&self, change: &DomElement, xml: &mut Vec<u8>) -> Result<()> {
        // The batch's indentation would become text where the store preserves space.
        let keeps_indentation = self.batch_ancestors.scopes.preserves_space()
            || !self.store_ancestors.scopes.preserves_space();
        let (start, mut rest) = (change.start.bytes(), Vec::new());
        self.write_after_start_tag(change, keeps_indentation, &mut rest)?;
        let is_used = |prefix: &[u8]| {
            let mut mentioned = mentioned_prefixes(start).chain(mentioned_prefixes(&rest));
            prefix.is_empty() || mentioned.any(|one| one == prefix)
        };
        let declarations = self.batch_ancestors.declarations(
            &change.tag(),
            &self.store_ancestors.namespaces,
            is_used,
        );
        let mut writer = XmlWriter::new(self.reader.store.encoding());
        writer.copy_tag(start, declarations);
        [writer.out, rest].iter().for_each(|part| xml.extend_from_slice(part));
        Ok(())
    }

    /// Nothing inside new content can be deleted, or has a sibling that was there before.
    fn check_marks_inside(&self, change: &DomElement) -> Result<()> {
        change.elements().try_for_each(|child| {
            let verb = match self.batch.action(child) {
                Action::Delete => "delete",
                Action::Beside(..) => "place",
                Action::Merge | Action::First | Action::Last => return Ok(()),
            };
            Err(self.refuse(verb, child, "it is inside something that is new"))
        })
    }

    /// Writes the content and the end tag of a new element.
    fn write_after_start_tag(
        &self,
        change: &DomElement,
        keeps_indentation: bool,
        xml: &mut Vec<u8>,
    ) -> Result<()> {
        self.check_marks_inside(change)?;
        let keeps_indentation =
            keeps_indentation || preserves_space(&change.tag(), false).unwrap_or(false);
        for node in &change.children {
            match node {
                DomNode::Element(child) => {
                    xml.extend_from_slice(child.start.bytes());
                    self.write_after_start_tag(child, keeps_indentation, xml)?;
                }
                _ if node.is_text() && !change.is_mixed && !keeps_indentation => {}
                _ => xml.extend_from_slice(node.leaf_bytes()),
            }
        }
        xml.extend(change.end.iter().flat_map(|end| end.bytes()));
        Ok(())
    }

    /// The nodes of `xml`, with new ids, and with this `newline` if one is known.
    pub(super) fn new_nodes(
        &mut self,
        mut xml: Vec<u8>,
        newline: Option<Newline>,
    ) -> Result<Vec<DomNode>> {
        if let Some(newline) = newline {
            newline.push_converted(&std::mem::take(&mut xml), &mut xml);
        }
        let first_id = self.reader.writer().manifest.next_id;
        let nodes = self.reader.parse(PageBody::of_subtree(xml, first_id, 0), first_id)?;
        self.reader.writer().manifest.next_id += count_elements(&nodes);
        self.reserve_for(&nodes).map(|()| nodes)
    }
}

fn count_elements(nodes: &[DomNode]) -> u64 {
    nodes.iter().filter_map(DomNode::element).map(|one| 1 + count_elements(&one.children)).sum()
}
