//! Cutting the open parts of a store into new clusters.

use datafusion_common::Result;

use super::Updater;
use crate::store::cluster::{Body, Item, has_words};
use crate::store::cut::weight_of;
use crate::store::node::{Element, Node, Token};

/// About what a node takes in memory, besides its text.
const LEAF_BYTES: usize = 48;
const ELEMENT_BYTES: usize = 288;

fn memory_bytes(nodes: &[Node]) -> usize {
    let of_node = |node: &Node| match node {
        Node::Leaf(token) => LEAF_BYTES + token.bytes().len(),
        Node::Element(element) => {
            ELEMENT_BYTES + 2 * element.start.bytes().len() + memory_bytes(&element.children)
        }
        Node::Proxy(proxy) => ELEMENT_BYTES + proxy.weight(),
    };
    nodes.iter().map(of_node).sum()
}

impl Updater<'_, '_> {
    /// Counts nodes that stay in memory until they are saved, and the items that they then become.
    pub(super) fn hold(&mut self, nodes: &[Node]) -> Result<()> {
        self.open_bytes += memory_bytes(nodes) * 3 / 2;
        self.memory.resize_here(self.open_bytes)
    }

    /// Saves the children of the innermost element, if they take half of what was left `at_start`.
    pub(super) fn relieve(&mut self, parent: &mut Element, at_start: usize) -> Result<()> {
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
            self.reader.store.manifest.layout.cluster_bytes,
        )?;
        let items = self.reader.writer().prune(items, 0)?;
        parent.children = self.reader.parse(Body::of_siblings(items), 0)?;
        self.open_bytes = at_start;
        self.hold(&parent.children)
    }

    /// The items of the innermost element's children. They get their marks if they exceed `room`.
    pub(super) fn items(
        &mut self,
        children: &[Node],
        parent: u64,
        room: usize,
    ) -> Result<Vec<Item>> {
        let mut items =
            children.iter().map(|child| self.item(child)).collect::<Result<Vec<_>>>()?;
        if weight_of(&items) <= room {
            return Ok(items);
        }
        for (item, child) in items.iter_mut().zip(children) {
            if let (Item::Element { marks, .. }, Node::Element(element)) = (item, child)
                && !element.is_indexed
            {
                let (marker, tag) = (&self.reader.marker, element.tag());
                let key = marker
                    .needs_keys()
                    .then(|| self.reader.key(element, &self.ours))
                    .transpose()?
                    .flatten();
                *marks = marker.of_tag(parent, &tag);
                marks.extend(key.and_then(|key| marker.of_key(parent, tag.name(), &key)));
            }
        }
        Ok(items)
    }

    fn item(&mut self, node: &Node) -> Result<Item> {
        let element = match node {
            Node::Leaf(token) => {
                return self.reader.writer().leaf(&token.xml(), has_words(token.kind()));
            }
            Node::Proxy(proxy) => return Ok(Item::Proxy((**proxy).clone().into())),
            Node::Element(element) => element,
        };
        let (label, start, end) = (
            element.label,
            element.start.xml(),
            element.end.as_ref().map(Token::xml).unwrap_or_default(),
        );
        let tags = start.len() + end.len();
        self.ours.enter(&element.tag()).map_err(|error| self.reader.fault(error))?;
        let children = self.items(
            &element.children,
            label.id,
            self.reader.store.manifest.layout.cluster_bytes.saturating_sub(tags),
        )?;
        self.ours.leave();
        let children = self.reader.writer().prune(children, tags)?;
        Ok(Item::Element {
            label,
            body: Body::of_element(label.id, &start, children, &end),
            marks: Vec::new(),
        })
    }
}
