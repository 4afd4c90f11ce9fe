//! From nodes back to XML that means the same wherever it is put.

use datafusion_common::Result;
use slicesort_engine::external::Driver;
use slicesort_xml::{Encoder, push_escaped};

use super::{Attribute, Bindings, Flags, Name, Node, NodeKind, Tree, Uri, canonical};

/// The prefixes that people expect, for where the document's own are not kept.
const USUAL_PREFIXES: [(&[u8], &[u8]); 3] = [
    (b"http://www.w3.org/2001/XMLSchema-instance", b"xsi"),
    (b"http://www.w3.org/1999/xlink", b"xlink"),
    (b"http://www.w3.org/1999/02/22-rdf-syntax-ns#", b"rdf"),
];

#[derive(Clone, Copy)]
pub(crate) enum Style<'a> {
    /// Everything, in its order, with its own prefixes where those in scope will not do.
    Faithful,
    /// Only content, in the canonical order, with prefixes that depend on content alone.
    Canonical(&'a Driver),
}

pub(crate) struct Writer<'a> {
    tree: &'a Tree,
    style: Style<'a>,
    /// The prefixes in scope where the next node goes.
    pub bindings: Bindings,
    /// The line break and indentation that the next node stands after. Empty if there is none.
    pub margin: Vec<u8>,
    /// What each level adds to the margin.
    pub indentation: &'a [u8],
    /// Characters that it cannot encode are written as references.
    pub encoder: Option<&'a mut Encoder>,
    pub out: Vec<u8>,
}

impl<'a> Writer<'a> {
    pub fn new(tree: &'a Tree, style: Style<'a>) -> Self {
        let (bindings, margin, out) = Default::default();
        Self { tree, style, bindings, margin, indentation: b"  ", encoder: None, out }
    }

    /// `node` by itself, on one line unless its text has several.
    pub fn fragment(tree: &Tree, node: Node) -> Result<Vec<u8>> {
        let mut writer = Writer::new(tree, Style::Faithful);
        writer.out.reserve(2 * node.size() as usize);
        writer.node(node).map(|()| writer.out)
    }

    /// The same without its children.
    pub fn empty_fragment(tree: &Tree, element: Node) -> Vec<u8> {
        let mut writer = Writer::new(tree, Style::Faithful);
        writer.open_tag(element);
        [&writer.out[..], b"/>"].concat()
    }

    pub fn node(&mut self, node: Node) -> Result<()> {
        let (before, after): (&[u8], &[u8]) = match node.kind() {
            NodeKind::Element => return self.element(node),
            NodeKind::Text => {
                self.text(node.text());
                return Ok(());
            }
            NodeKind::Comment => (b"<!--", b"-->"),
            NodeKind::Instruction => (b"<?", b"?>"),
        };
        [before, node.text(), after].iter().for_each(|part| self.out.extend_from_slice(part));
        Ok(())
    }

    fn element(&mut self, element: Node) -> Result<()> {
        let name = self.open_tag(element);
        self.out.push(b'>');
        let (content_start, outer_margin) = (self.out.len(), self.indent_children(element));
        let (tree, style) = (self.tree, self.style);
        let mut write = |child: Node| {
            self.out.extend_from_slice(&self.margin);
            self.node(child)
        };
        match style {
            Style::Faithful if element.has(Flags::MIXED) => self.mixed_content(element)?,
            Style::Faithful => tree.for_each_child(element, write)?,
            Style::Canonical(driver) => {
                canonical::for_each_child(tree, element, driver, &mut write)?
            }
        }
        let is_indented = !self.margin.is_empty();
        match outer_margin {
            Some(margin) => self.margin = margin,
            None => self.margin.truncate(self.margin.len().saturating_sub(self.indentation.len())),
        }
        if self.out.len() == content_start {
            self.out.insert(content_start - 1, b'/');
        } else {
            self.out.extend_from_slice(if is_indented { &self.margin } else { &[] });
            self.out.extend_from_slice(b"</");
            self.out.extend_from_within(name);
            self.out.push(b'>');
        }
        self.bindings.leave();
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
                    self.text(&child.text()[written..comment.offset_in_text()]);
                    written = comment.offset_in_text();
                    self.node(comment)?;
                }
                self.text(&child.text()[written..]);
                Ok(())
            }
            _ => self.node(child),
        })
    }

    pub(super) fn text(&mut self, text: &[u8]) {
        push_value(text, false, self.encoder.as_deref_mut(), &mut self.out);
    }

    /// Sets the margin for an element's children. Mixed content gets none, and its own is returned.
    pub fn indent_children(&mut self, element: Node) -> Option<Vec<u8>> {
        if self.margin.is_empty() {
            return None;
        }
        if element.has(Flags::MIXED) {
            return Some(std::mem::take(&mut self.margin));
        }
        self.margin.extend_from_slice(self.indentation);
        None
    }

    /// Writes a start tag up to its `>`, and enters its bindings. Returns where its name is.
    pub fn open_tag(&mut self, element: Node) -> std::ops::Range<usize> {
        self.bindings.enter();
        let is_faithful = matches!(self.style, Style::Faithful);
        let attributes =
            element.attributes().filter(|attribute| is_faithful || attribute.role.is_content());
        self.start_tag(element.name(), attributes)
    }

    /// The same for a tag of these parts, whose bindings have been entered.
    pub fn start_tag<'n>(
        &mut self,
        name: Name,
        attributes: impl Iterator<Item = Attribute<'n>> + Clone,
    ) -> std::ops::Range<usize> {
        for binding in attributes.clone().filter(|attribute| attribute.role.is_binding()) {
            let uri = self.tree.reading.uri_of(binding.value);
            if self.bindings.uri_of(binding.name.local) != uri {
                self.bindings.rebind(binding.name.local, uri);
            }
        }
        self.out.push(b'<');
        let start = self.out.len();
        self.name(name, false);
        let name = start..self.out.len();

        for attribute in attributes.filter(|attribute| !attribute.role.is_binding()) {
            self.out.push(b' ');
            self.name(attribute.name, true);
            push_assignment(attribute.value, self.encoder.as_deref_mut(), &mut self.out);
        }
        let attributes =
            if self.bindings.own().is_empty() { Vec::new() } else { self.out.split_off(name.end) };
        for (prefix, uri) in self.bindings.own() {
            self.out.extend_from_slice(if prefix.is_empty() { b" xmlns" } else { b" xmlns:" });
            self.out.extend_from_slice(prefix);
            push_assignment(
                &self.tree.reading.text_of(*uri),
                self.encoder.as_deref_mut(),
                &mut self.out,
            );
        }
        self.out.extend_from_slice(&attributes);
        name
    }

    /// Writes a name, and binds a prefix for it if none in scope will do.
    fn name(&mut self, name: Name, is_attribute: bool) {
        let (bindings, is_faithful) = (&mut self.bindings, matches!(self.style, Style::Faithful));
        let is_plain = name.uri == Uri::NONE && (is_attribute || name.local.contains(&b':'));
        let prefix = if is_plain || !is_attribute && bindings.uri_of(&[]) == name.uri {
            Vec::new()
        } else if is_faithful && !name.prefix.is_empty() && bindings.uri_of(name.prefix) == name.uri
        {
            name.prefix.to_vec()
        } else if let Some(known) = bindings
            .prefix_of(name.uri)
            .filter(|_| is_attribute || is_faithful && name.uri != Uri::NONE)
        {
            known.to_vec()
        } else if !is_attribute && (name.prefix.is_empty() || !is_faithful) {
            bindings.rebind(&[], name.uri);
            Vec::new()
        } else {
            let text = self.tree.reading.text_of(name.uri);
            let prefix =
                bindings.unused_prefix(if is_faithful { name.prefix } else { usual_prefix(&text) });
            bindings.bind(&prefix, name.uri);
            prefix
        };
        Name { prefix: &prefix, ..name }.write(&mut self.out);
    }
}

/// The prefix that people expect for a namespace, or none.
pub(crate) fn usual_prefix(uri: &[u8]) -> &'static [u8] {
    USUAL_PREFIXES.iter().find(|(known, _)| *known == uri).map_or(&[], |(_, prefix)| prefix)
}

/// Appends `="value"`.
pub(crate) fn push_assignment(value: &[u8], encoder: Option<&mut Encoder>, out: &mut Vec<u8>) {
    out.extend_from_slice(b"=\"");
    push_value(value, true, encoder, out);
    out.push(b'"');
}

/// What to write for the `first` byte of a text that has come to touch one that ends in `last`,
/// if together they could make a `]]>`, or one line break of two.
pub fn reference_at_seam(last: u8, first: u8) -> Option<&'static [u8]> {
    match (last, first) {
        (b']', b']') => Some(b"&#93;"),
        (b']', b'>') => Some(b"&#62;"),
        (b'\r', b'\n') => Some(b"&#10;"),
        _ => None,
    }
}

/// Appends escaped text, with references for the characters that `encoder` lacks.
pub fn push_value(
    value: &[u8],
    is_attribute: bool,
    encoder: Option<&mut Encoder>,
    out: &mut Vec<u8>,
) {
    let Some(encoder) = encoder.filter(|_| !value.is_ascii()) else {
        return push_escaped(value, is_attribute, out);
    };
    for c in String::from_utf8_lossy(value).chars() {
        let mut buffer = [0; 4];
        let bytes = c.encode_utf8(&mut buffer).as_bytes();
        match encoder.encode(bytes) {
            Ok(_) => push_escaped(bytes, is_attribute, out),
            Err(_) => out.extend_from_slice(format!("&#x{:X};", u32::from(c)).as_bytes()),
        }
    }
}
