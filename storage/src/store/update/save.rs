//! Cutting the open parts of a store into new pages.

use datafusion_common::Result;
use slicesort_xml::Spacing;

use super::Updater;
use crate::store::cut::weight_of;
use crate::store::dom::{DomElement, DomNode, DomToken};
use crate::store::page::{PageBody, PageItem, note_mixed};

/// About what a node takes in memory, besides its text.
const LEAF_BYTES: usize = 48;
const ELEMENT_BYTES: usize = 288;

fn memory_bytes(nodes: &[DomNode]) -> usize {
    let of_node = |node: &DomNode| match node {
        DomNode::Leaf(token) => LEAF_BYTES + token.bytes().len(),
        DomNode::Element(element) => {
            ELEMENT_BYTES + 2 * element.start.bytes().len() + memory_bytes(&element.children)
        }
        DomNode::Proxy(proxy) => ELEMENT_BYTES + proxy.weight(),
    };
    nodes.iter().map(of_node).sum()
}

impl Updater<'_, '_> {
    /// Counts nodes that stay in memory until they are saved, and the items that they then become.
    pub(super) fn reserve_for(&mut self, nodes: &[DomNode]) -> Result<()> {
        self.open_bytes += memory_bytes(nodes) * 3 / 2;
        self.memory.resize_here(self.open_bytes)
    }

    /// Saves the children of the innermost element, once they take half of the memory that was left
    /// for open pages when they had taken `at_start` bytes.
    pub(super) fn save_if_full(&mut self, parent: &mut DomElement, at_start: usize) -> Result<()> {
        let (allowed, taken) = (
            self.reader.driver.scratch.budget().memory_bytes() / 4,
            self.open_bytes.saturating_sub(at_start),
        );
        if 2 * taken <= allowed.saturating_sub(at_start) {
            return Ok(());
        }
        let items = self.items(
            &parent.children,
            parent.label.id,
            self.reader.store.manifest.layout.page_bytes,
        )?;
        let items = self.reader.writer().prune(items, 0)?;
        parent.children = self.reader.parse(PageBody::of_siblings(items), 0)?;
        self.open_bytes = at_start;
        self.reserve_for(&parent.children)
    }

    /// The items of the innermost element's children. If they weigh more than `room`, some will go
    /// behind proxies, so they get their index hashes. `parent` is an id.
    pub(super) fn items(
        &mut self,
        children: &[DomNode],
        parent: u64,
        room: usize,
    ) -> Result<Vec<PageItem>> {
        let mut items =
            children.iter().map(|child| self.item(child)).collect::<Result<Vec<_>>>()?;
        if weight_of(&items) <= room {
            return Ok(items);
        }
        for (item, child) in items.iter_mut().zip(children) {
            if let (PageItem::Element { hashes, .. }, DomNode::Element(element)) = (item, child)
                && !element.is_indexed
            {
                let (hasher, tag) = (&self.reader.hasher, element.tag());
                *hashes = hasher.of_tag(parent, &tag);
                if hasher.needs_keys() {
                    let key = self.reader.key(element, &self.store_ancestors)?;
                    hashes.extend(hasher.of_key(parent, tag.name(), &key));
                }
            }
        }
        Ok(items)
    }

    fn item(&mut self, node: &DomNode) -> Result<PageItem> {
        let element = match node {
            DomNode::Leaf(token) => {
                return self.reader.writer().leaf(&token.xml(), node.spacing() == Spacing::Words);
            }
            DomNode::Proxy(proxy) => return Ok(PageItem::Proxy((**proxy).clone().into())),
            DomNode::Element(element) => element,
        };
        let (label, start, end) = (
            element.label,
            element.start.xml(),
            element.end.as_ref().map(DomToken::xml).unwrap_or_default(),
        );
        let tags = start.len() + end.len();
        self.store_ancestors.enter(&element.tag()).map_err(|error| self.reader.fault(error))?;
        let children = self.items(
            &element.children,
            label.id,
            self.reader.store.manifest.layout.page_bytes.saturating_sub(tags),
        )?;
        self.store_ancestors.leave();
        let mut children = self.reader.writer().prune(children, tags)?;
        note_mixed(&mut children, element.is_mixed);
        Ok(PageItem::Element {
            label,
            body: PageBody::of_element(label.id, &start, children, &end),
            hashes: Vec::new(),
        })
    }
}
