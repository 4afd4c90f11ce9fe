//! From nodes back to XML that means the same wherever it is put.

use datafusion_common::Result;
use slicesort_common::packing::{Packed, push_bytes, push_number};
use slicesort_engine::external::Driver;
use slicesort_xml::{NamespaceScope, QName, XmlWriter, usual_prefix};

use super::node::BareLeaf;
use super::order::for_each_in_order;
use super::{Attribute, Flags, Name, Node, NodeKind, Tree, Uri};

/// What a [`NodeWriter`] writes of a node.
#[derive(Clone, Copy)]
pub(crate) enum WriteMode<'a> {
    /// Everything, in its order, with its own prefixes where those in scope will not do.
    Faithful,
    /// Only content, in the canonical order, with prefixes that depend on content alone.
    Canonical(&'a Driver),
}

/// Writes the nodes of a tree, and declares the prefixes that they need where they go.
pub(crate) struct NodeWriter<'a> {
    tree: &'a Tree,
    mode: WriteMode<'a>,
    /// The prefixes in scope where the next node goes.
    pub scope: NamespaceScope<Uri>,
    pub xml: XmlWriter<'a>,
}

impl<'a> NodeWriter<'a> {
    pub fn new(tree: &'a Tree, mode: WriteMode<'a>, xml: XmlWriter<'a>) -> Self {
        Self { tree, mode, scope: NamespaceScope::default(), xml }
    }

    /// The XML of `node` by itself, on one line unless its text has several.
    pub fn fragment(tree: &Tree, node: Node) -> Result<Vec<u8>> {
        let mut writer = NodeWriter::new(tree, WriteMode::Faithful, XmlWriter::default());
        writer.xml.out.reserve(2 * node.size() as usize);
        writer.node(node).map(|()| writer.xml.out)
    }

    /// The XML of `element` by itself and without its children, as an empty tag.
    pub fn empty_fragment(tree: &Tree, element: Node) -> Vec<u8> {
        let mut writer = NodeWriter::new(tree, WriteMode::Faithful, XmlWriter::default());
        writer.start(element);
        writer.end();
        writer.xml.out
    }

    /// Appends the margin and the prefixes in scope, for a writer on another thread to go on from.
    pub fn save_context(&self, out: &mut Vec<u8>) {
        push_bytes(self.xml.margin(), out);
        push_number(self.scope.declarations().len() as u64, out);
        for (prefix, uri) in self.scope.declarations() {
            push_bytes(prefix, out);
            push_number(uri.0, out);
        }
    }

    /// Takes over what [`Self::save_context`] has `saved`, if anything, and returns what follows that.
    pub fn restore_context<'s>(&mut self, saved: &'s [u8]) -> &'s [u8] {
        let mut saved = Packed(saved);
        if !saved.0.is_empty() {
            self.xml.set_margin(saved.bytes());
            for _ in 0..saved.number() {
                // A level for each keeps the shadowed ones, and so the order in which they are preferred.
                self.scope.enter();
                self.scope.bind(saved.bytes(), &Uri(saved.number()));
            }
        }
        saved.0
    }

    /// Writes `node` with all that is in it.
    pub fn node(&mut self, node: Node) -> Result<()> {
        match node.kind() {
            NodeKind::Element => return self.element(node),
            NodeKind::Text => self.xml.text(node.text()),
            NodeKind::Comment => self.xml.comment(node.text()),
            NodeKind::Instruction => self.xml.instruction(node.text()),
        }
        Ok(())
    }

    /// Starts `element`, for a caller that writes the children and then calls [`Self::end`].
    pub fn start(&mut self, element: Node) {
        self.scope.enter();
        let is_faithful = matches!(self.mode, WriteMode::Faithful);
        let attributes =
            element.attributes().filter(|attribute| is_faithful || attribute.role.is_content());
        self.start_tag(element.name(), attributes);
        if element.has(Flags::MIXED) {
            self.xml.stop_indenting();
        }
    }

    /// Ends the innermost element, and its declarations.
    #[inline]
    pub fn end(&mut self) {
        self.xml.end();
        self.scope.leave();
    }

    /// Starts an element that the scope has entered, and tells whether its name keeps its prefix.
    pub fn start_tag<'n>(
        &mut self,
        name: Name,
        attributes: impl Iterator<Item = Attribute<'n>> + Clone,
    ) -> bool {
        let (reading, mut has_prefixes) = (&self.tree.reading, false);
        for Attribute { role, name, value } in attributes.clone() {
            has_prefixes |= name.uri != Uri::NONE;
            if role.is_binding() && *self.scope.uri_of(name.local) != reading.uri_of(value) {
                self.scope.bind(name.local, &reading.uri_of(value));
            }
        }
        let attributes = attributes.filter(|attribute| !attribute.role.is_binding());
        self.declare(name, false);
        if has_prefixes {
            attributes.clone().for_each(|attribute| self.declare(attribute.name, true));
        }

        let (scope, mode) = (&self.scope, self.mode);
        let written = mode.spell(name, false, scope).expect("the name has been declared");
        self.xml.start(written);
        for (prefix, uri) in scope.own_declarations() {
            self.xml.attribute(QName::declaring(prefix), &reading.text_of(*uri));
        }
        for Attribute { name, value, .. } in attributes {
            let written = mode.spell(name, true, scope).expect("the name has been declared");
            self.xml.attribute(written, value);
        }
        written.prefix == name.prefix
    }

    /// Writes an element that has no attribute and at most a text, unless it needs a declaration.
    #[inline]
    pub fn bare_leaf(&mut self, element: Node) -> bool {
        let Some(BareLeaf { name, text }) = element.as_bare_leaf() else { return false };
        let written = self.mode.spell(name, false, &self.scope);
        let text = if element.has(Flags::MIXED) { text } else { &[] };
        written.filter(|it| it.prefix == name.prefix).map(|it| self.xml.leaf(it, text)).is_some()
    }

    fn element(&mut self, element: Node) -> Result<()> {
        if self.bare_leaf(element) {
            return Ok(());
        }
        self.start(element);
        let (tree, mode) = (self.tree, self.mode);
        let mut write = |child: Node| {
            self.xml.new_line();
            self.node(child)
        };
        match mode {
            WriteMode::Faithful if element.has(Flags::MIXED) => self.mixed_content(element)?,
            WriteMode::Faithful => tree.for_each_child(element, write)?,
            WriteMode::Canonical(driver) => for_each_in_order(tree, element, driver, &mut write)?,
        }
        self.end();
        Ok(())
    }

    /// Writes children with each comment back where it stood within its text.
    fn mixed_content(&mut self, element: Node) -> Result<()> {
        let (tree, mut comments) = (self.tree, Vec::new());
        tree.for_each_child(element, |child| match child.kind() {
            NodeKind::Comment if child.offset_in_text() > 0 => {
                comments.extend_from_slice(child.bytes());
                Ok(())
            }
            NodeKind::Text => {
                let mut written = 0;
                for comment in Node::all_in(&std::mem::take(&mut comments)) {
                    self.xml.text(&child.text()[written..comment.offset_in_text()]);
                    written = comment.offset_in_text();
                    self.xml.comment(comment.text());
                }
                self.xml.text(&child.text()[written..]);
                Ok(())
            }
            _ => self.node(child),
        })
    }

    /// Declares the namespace of `name`, unless a prefix in scope will do.
    #[inline]
    fn declare(&mut self, name: Name, is_attribute: bool) {
        if self.mode.spell(name, is_attribute, &self.scope).is_some() {
            return;
        }
        let wanted = match self.mode {
            WriteMode::Faithful => name.prefix,
            WriteMode::Canonical(_) if !is_attribute => &[],
            WriteMode::Canonical(_) => usual_prefix(&self.tree.reading.text_of(name.uri)),
        };
        if wanted.is_empty() && !is_attribute {
            self.scope.bind(&[], &name.uri);
        } else {
            self.scope.bind_unused(wanted, &name.uri);
        }
    }
}

impl WriteMode<'_> {
    /// How `name` is written in `scope`, unless it needs a declaration first.
    #[inline(always)]
    fn spell<'n>(
        self,
        name: Name<'n>,
        is_attribute: bool,
        scope: &'n NamespaceScope<Uri>,
    ) -> Option<QName<'n>> {
        let is_faithful = matches!(self, Self::Faithful);
        let needs_no_prefix = !is_attribute && *scope.uri_of(&[]) == name.uri
            || name.uri == Uri::NONE && (is_attribute || name.local.contains(&b':'));
        let prefix = if needs_no_prefix {
            &[]
        } else if is_faithful && !name.prefix.is_empty() && *scope.uri_of(name.prefix) == name.uri {
            name.prefix
        } else {
            scope.prefix_of(&name.uri).filter(|_| is_attribute || is_faithful)?
        };
        Some(QName { prefix, local: name.local })
    }
}
