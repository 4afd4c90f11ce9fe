//! A version as nodes that are slices of its text.

mod build;
mod census;
mod keys;

use std::hash::Hash;

pub(crate) use build::Tree;
pub(crate) use census::{Census, Censuses};
pub(crate) use keys::Key;
use siphasher::sip128::{Hasher128, SipHasher13};
use slicesort_xml::{Spacing, collapse_space};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) enum NodeKind {
    /// The parent of the root, which has no tags.
    #[default]
    Document,
    Root,
    Element,
    /// An element and its next sibling, which a rule binds together. It has no tags.
    Unit,
    Attribute,
    /// Characters, references and CDATA sections, without the white space around them.
    Text,
    Comment,
    Instruction,
    /// The declaration or the DOCTYPE.
    Prolog,
}

/// A part of a version. All but `lead` and `trailer` lies within `source`:
///
/// ```text
/// ↵··<a x="1"·>↵····<b/>↵··</a>
/// lead  |     | `-content-'end_tag
///  attributes tag_end  closing
/// ```
#[derive(Debug, Default)]
pub(crate) struct Node<'a> {
    pub kind: NodeKind,
    /// The white space before the node.
    pub lead: &'a [u8],
    pub source: &'a [u8],
    pub name: &'a [u8],
    pub attributes: Vec<Node<'a>>,
    pub tag_end: &'a [u8],
    /// All between the tags, or an attribute's value as it is written.
    pub content: &'a [u8],
    pub children: Vec<Node<'a>>,
    /// The white space that ends the content.
    pub closing: &'a [u8],
    pub end_tag: &'a [u8],
    /// The comments that follow an element on its line and end that line, with the spaces before them.
    pub trailer: &'a [u8],
    /// Equal for nodes that differ at most in indentation, spelling and the order of attributes.
    pub digest: u128,
    pub key: Option<Key>,
    pub preserves_space: bool,
}

/// What siblings must share to be the same thing: their kind and their name.
pub(crate) type Sort<'a> = (NodeKind, &'a [u8]);

impl<'a> Node<'a> {
    pub fn sort(&self) -> Sort<'a> {
        (self.kind, if self.kind == NodeKind::Root { &[] } else { self.name })
    }

    /// The node's sort, and its key if it has one.
    pub fn identity(&self) -> (Sort<'a>, Option<&[u8]>) {
        (self.sort(), self.key.as_ref().map(|key| &key.bytes[..]))
    }

    pub fn is_element(&self) -> bool {
        matches!(self.kind, NodeKind::Root | NodeKind::Element | NodeKind::Unit)
    }

    pub fn elements(&self) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(|child| child.is_element())
    }

    /// Whether the node is an element that holds only text, or nothing.
    pub fn is_leaf(&self) -> bool {
        self.is_element() && self.elements().next().is_none()
    }

    /// Whether the node only gathers its children, so that two of them under one parent are one. A rule
    /// may say so, or its name: a plural, such as `dependencies`.
    pub fn is_section(&self) -> bool {
        let is_plural = matches!(self.name, [.., before, b's'] if !b"aisu".contains(before));
        let is_bare = self.attributes.is_empty() && is_plural;
        self.kind == NodeKind::Element
            && !self.is_leaf()
            && self.key.as_ref().map_or(is_bare, |key| key.is_only_name(self))
    }

    /// Whether the node is more than a bare name, such as `<separator/>`.
    pub fn says_something(&self) -> bool {
        !self.attributes.is_empty() || !self.children.is_empty()
    }

    /// A digest of the attributes, whatever their order.
    pub fn attributes_digest(&self) -> u128 {
        self.attributes.iter().fold(0, |sum, attribute| sum.wrapping_add(attribute.digest))
    }

    /// A digest of the children, and of the white space that is no indentation.
    pub fn content_digest(&self) -> u128 {
        let children: Vec<_> = self
            .children
            .iter()
            .map(|child| (child.digest, collapse_space(child.trailer)))
            .collect();
        let is_text = self.preserves_space
            || children.is_empty() && Spacing::of_source(self.content) == Spacing::Spaces;
        let spaces = self.children.iter().map(|child| child.lead).chain([self.closing]);
        let spaces: Vec<_> =
            spaces.filter(|_| is_text).flatten().filter(|it| **it != b'\r').collect();
        digest_of((children, spaces))
    }

    /// Whether the node's place among its siblings means nothing.
    pub fn may_stand_anywhere(&self) -> bool {
        self.kind == NodeKind::Attribute || self.key.as_ref().is_some_and(|key| key.sorts)
    }

    /// Whether `other` means the same, and has the same comments on its line.
    pub fn equals(&self, other: &Self) -> bool {
        self.digest == other.digest && collapse_space(self.trailer) == collapse_space(other.trailer)
    }

    /// The node with the white space before it, and the comments on its line.
    pub fn whole(&self) -> Vec<u8> {
        [self.lead, self.source, self.trailer].concat()
    }
}

pub(crate) fn digest_of(value: impl Hash) -> u128 {
    let mut hasher = SipHasher13::new();
    value.hash(&mut hasher);
    hasher.finish128().as_u128()
}
