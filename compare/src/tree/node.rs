//! One node as bytes.
//!
//! ```text
//! text, instruction, note:     kind, length: u32, text
//! comment:                     kind, length: u32, text, bytes of text before it: u32
//! element:                     kind, flags: u16, length of content: u32, length of the rest: u32,
//!                              content, [rule: u32, line: u64], [digest: u128, size: u64], [note], tag
//! content:                     the children's nodes, the range in which they are stored, or their XML
//! tag:                         name, { role, name, value }
//! name:                        local name, [namespace: u64, prefix]
//! ```

use std::ops::BitOr;

use slicesort_common::packing::{Packed, push_bytes, push_number};
use slicesort_xml::{Namespace, NamespaceScope, QName};

use super::levels;

/// An element's identifying attribute is the first of these that it has.
pub const IDENTIFYING: [&[u8]; 4] = [b"xml:id", b"id", b"key", b"name"];

/// The bit beside a rule's number that marks the head of a unit.
const HEADS_UNIT: usize = 1 << 31;

pub(super) const TEXT_HEADER_BYTES: usize = 5;
pub(super) const ELEMENT_HEADER_BYTES: usize = 11;

/// What a [`Node`] is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NodeKind {
    /// An element, or the document.
    Element,
    /// All text between two elements or instructions. Comments within it come before it.
    Text,
    /// A processing instruction.
    Instruction,
    /// A comment, which is content only if the comparison counts comments.
    Comment,
}

/// The kind of a comment that is no content.
pub(super) const IGNORED_COMMENT: u8 = 4;
/// The kind of a node that is no child at all, but says something of those around it.
pub(super) const NOTE: u8 = 5;
/// The kind of the one node in a [folded](super::fold) record, whose text is XML.
pub(super) const FOLDED: u8 = 6;

/// What is known of an element, as a set of bits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Flags(u16);

impl Flags {
    /// The element's text is content, white space too. Without this it has only indentation.
    pub const MIXED: Self = Self(1);
    /// The order of all the element's children counts.
    pub const ORDERED: Self = Self(1 << 1);
    /// The element is under a `keep` rule, so its order among such siblings counts.
    pub(crate) const KEPT: Self = Self(1 << 2);
    /// The element lies below `--depth`, and so is one value.
    pub(crate) const ATOM: Self = Self(1 << 3);
    /// The node is no content: `--ignore` names it, or it is a comment that does not count.
    pub(crate) const IGNORED: Self = Self(1 << 4);
    /// The element is under `xml:space="preserve"`.
    pub(crate) const PRESERVES_SPACE: Self = Self(1 << 5);
    /// The element has a child that is neither text nor an ignored comment.
    pub const HAS_MARKUP: Self = Self(1 << 6);
    /// The element's tag has a prefix or an ignored attribute, which digests leave out.
    pub(super) const SPELLED: Self = Self(1 << 7);
    /// The element's children are in their level's table, and not in its node.
    pub(super) const STORED: Self = Self(1 << 8);
    /// A rule gives the element a key.
    pub(super) const HAS_RULE: Self = Self(1 << 9);
    /// The node holds its digest, since it has more than a text. Others are digested on demand.
    pub(super) const HAS_DIGEST: Self = Self(1 << 10);
    pub(super) const HAS_NOTE: Self = Self(1 << 11);
    /// The element is written `<a/>`. Only a verbatim tree tells.
    pub(crate) const EMPTY_TAG: Self = Self(1 << 12);
    /// The element is in a batch, which marks it to be deleted.
    pub(crate) const DELETES: Self = Self(1 << 13);
    /// The element's subtree holds what its digest may not tell: a comment, or a mark of a batch.
    pub const HAS_UNDIGESTED: Self = Self(1 << 14);
    /// A rule gives a key to some element below this one.
    pub(crate) const HAS_KEYED: Self = Self(1 << 15);

    /// Whether at least one of the flags in `any` is set.
    #[inline(always)]
    pub fn has(self, any: Self) -> bool {
        self.0 & any.0 != 0
    }

    /// Sets the flags that follow for a parent from those of a child.
    #[inline(always)]
    pub(super) fn inherit(&mut self, flags: Self) {
        self.0 |= flags.0 & (Self::HAS_UNDIGESTED | Self::HAS_KEYED).0;
        self.set(Self::HAS_KEYED, flags.has(Self::HAS_RULE));
    }

    #[inline(always)]
    pub(super) fn set(&mut self, flags: Self, condition: bool) {
        self.0 |= if condition { flags.0 } else { 0 };
    }
}

impl BitOr for Flags {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// A namespace, as a hash of its URI. [`Reading::text_of`](super::Reading::text_of) gives the URI
/// back.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Uri(pub u64);

impl Uri {
    /// No namespace.
    pub const NONE: Self = Self(0);
}

impl Namespace for Uri {
    type Kept = Self;
    const NONE: &'static Self = &Self(0);
    /// A name such as `xml:lang` can be written in only one way, so it is left whole.
    const XML: &'static Self = &Self(0);

    fn keep(&self) -> Self {
        *self
    }
}

/// The name of an element or an attribute, with its namespace.
///
/// A name whose prefix is `xml` or undeclared has no namespace, and keeps the prefix in `local`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Name<'a> {
    /// The namespace.
    pub uri: Uri,
    /// The prefix as written, which is empty if there is none.
    pub prefix: &'a [u8],
    /// The name without its prefix.
    pub local: &'a [u8],
}

impl<'a> Name<'a> {
    /// The name that is `written` in `scope`.
    #[inline(always)]
    pub(super) fn in_scope(
        scope: &NamespaceScope<Uri>,
        written: &'a [u8],
        is_attribute: bool,
    ) -> Self {
        let (uri, QName { prefix, local }) = scope.expand(written, is_attribute);
        Self { uri: *uri, prefix, local }
    }

    /// The name as it was written.
    #[inline]
    pub fn written(&self) -> QName<'a> {
        QName { prefix: self.prefix, local: self.local }
    }

    /// The namespace and the local name, which are what makes two names equal.
    #[inline]
    pub fn expanded(&self) -> (Uri, &'a [u8]) {
        (self.uri, self.local)
    }

    /// Whether the name, with its prefix, is `written`.
    #[inline]
    pub fn is_written(&self, written: &[u8]) -> bool {
        match written.strip_suffix(self.local) {
            Some([]) => self.prefix.is_empty(),
            Some([prefix @ .., b':']) => prefix == self.prefix,
            _ => false,
        }
    }

    /// Appends the name as it was written.
    pub fn write(&self, out: &mut Vec<u8>) {
        self.written().write(out);
    }

    #[inline(always)]
    pub(super) fn pack(&self, out: &mut Vec<u8>) {
        push_number((self.local.len() as u64) << 1 | u64::from(self.uri != Uri::NONE), out);
        out.extend_from_slice(self.local);
        if self.uri != Uri::NONE {
            out.extend_from_slice(&self.uri.0.to_le_bytes());
            push_bytes(self.prefix, out);
        }
    }

    #[inline(always)]
    pub(super) fn unpack(packed: &mut Packed<'a>) -> Self {
        let length = packed.number();
        let local = packed.take((length >> 1) as usize);
        match length & 1 {
            0 => Self { local, ..Self::default() },
            _ => {
                Self { local, uri: Uri(u64::from_le_bytes(packed.array())), prefix: packed.bytes() }
            }
        }
    }
}

/// What an entry among an element's [`Attribute`]s stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// An attribute that is content.
    Data,
    /// An attribute that `--ignore` names.
    Ignored,
    /// A prefix that the element's values mention. The name is the prefix, the value its namespace.
    Binding,
    /// A prefix that only ignored attributes mention.
    IgnoredBinding,
}

impl Role {
    pub(super) const ALL: [Self; 4] =
        [Self::Data, Self::Ignored, Self::Binding, Self::IgnoredBinding];

    /// Whether an entry of this role counts in a comparison.
    #[inline]
    pub fn is_content(self) -> bool {
        matches!(self, Self::Data | Self::Binding)
    }

    /// Whether an entry of this role stands for a prefix, and not for an attribute.
    #[inline]
    pub(crate) fn is_binding(self) -> bool {
        matches!(self, Self::Binding | Self::IgnoredBinding)
    }
}

/// An attribute of an element, or a prefix that its values mention.
///
/// Attributes come in order of [`Name::expanded`], and the prefixes after them.
#[derive(Debug, Clone, Copy)]
pub struct Attribute<'a> {
    /// Whether it is an attribute or a prefix, and whether it is content.
    pub role: Role,
    /// The attribute's name, or the prefix.
    pub name: Name<'a>,
    /// The value as a parser reports it, or the URI that the prefix stands for.
    pub value: &'a [u8],
}

impl Attribute<'_> {
    #[inline(always)]
    pub(super) fn pack(&self, out: &mut Vec<u8>) {
        out.push(self.role as u8);
        self.name.pack(out);
        push_bytes(self.value, out);
    }
}

#[inline(always)]
pub(super) fn attributes_in(mut packed: Packed<'_>) -> impl Iterator<Item = Attribute<'_>> + Clone {
    std::iter::from_fn(move || {
        (!packed.0.is_empty()).then(|| Attribute {
            role: Role::ALL[usize::from(packed.byte())],
            name: Name::unpack(&mut packed),
            value: packed.bytes(),
        })
    })
}

/// A view of one element, text, comment or instruction. Its bytes can be copied anywhere.
#[derive(Clone, Copy)]
pub struct Node<'a>(&'a [u8]);

impl<'a> Node<'a> {
    /// An element without a name or children: what a deleted or inserted one is aligned with.
    pub(crate) const NOTHING: Node<'static> = Node(&[0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0]);

    /// The node that `bytes` start with.
    #[inline(always)]
    pub fn first_in(bytes: &'a [u8]) -> Self {
        let length = match bytes[0] {
            0 => ELEMENT_HEADER_BYTES + length_at(bytes, 3) + length_at(bytes, 7),
            _ => TEXT_HEADER_BYTES + length_at(bytes, 1),
        };
        Self(&bytes[..length])
    }

    /// The nodes that follow each other in `bytes`.
    #[inline(always)]
    pub fn all_in(mut bytes: &'a [u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let node = (!bytes.is_empty()).then(|| Self::first_in(bytes))?;
            bytes = &bytes[node.0.len()..];
            Some(node)
        })
    }

    /// The node's own bytes, from which [`Self::first_in`] makes it again.
    #[inline(always)]
    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    /// What the node is. A note counts as a text.
    #[inline(always)]
    pub fn kind(self) -> NodeKind {
        match self.0[0] {
            0 => NodeKind::Element,
            1 => NodeKind::Text,
            2 => NodeKind::Instruction,
            // As indentation is, a note is left out of digests and sizes.
            NOTE | FOLDED => NodeKind::Text,
            _ => NodeKind::Comment,
        }
    }

    /// Whether the node is an element, or the document.
    #[inline(always)]
    pub fn is_element(self) -> bool {
        self.0[0] == 0
    }

    /// Whether the node is a note among its parent's children.
    #[inline(always)]
    pub fn is_note(self) -> bool {
        self.0[0] == NOTE
    }

    #[inline(always)]
    pub(super) fn flags(self) -> Flags {
        match self.0[0] {
            0 => Flags(u16::from_le_bytes([self.0[1], self.0[2]])),
            IGNORED_COMMENT => Flags::IGNORED,
            _ => Flags::default(),
        }
    }

    /// Whether the node has at least one of the flags in `any`.
    #[inline(always)]
    pub fn has(self, any: Flags) -> bool {
        self.flags().has(any)
    }

    /// Whether comparisons leave the node out.
    #[inline(always)]
    pub fn is_ignored(self) -> bool {
        self.has(Flags::IGNORED)
    }

    /// Whether the element's children are in their level's table, and not in its node.
    #[inline(always)]
    pub fn is_stored(self) -> bool {
        self.has(Flags::STORED)
    }

    /// The characters of a text, a comment, an instruction (from its target on) or a note.
    #[inline(always)]
    pub fn text(self) -> &'a [u8] {
        let offset_bytes = if self.kind() == NodeKind::Comment { size_of::<u32>() } else { 0 };
        &self.0[TEXT_HEADER_BYTES..self.0.len() - offset_bytes]
    }

    /// How many bytes into the text that follows it a comment was written. That is no content.
    pub(crate) fn offset_in_text(self) -> usize {
        length_at(self.0, self.0.len() - size_of::<u32>())
    }

    /// An element's name.
    #[inline(always)]
    pub fn name(self) -> Name<'a> {
        Name::unpack(&mut Packed(self.tag()))
    }

    /// An element's attributes and bindings.
    #[inline(always)]
    pub fn attributes(self) -> impl Iterator<Item = Attribute<'a>> + Clone {
        let mut tag = Packed(self.tag());
        Name::unpack(&mut tag);
        attributes_in(tag)
    }

    /// The attribute that is written `name`, unless it is ignored.
    #[inline]
    pub fn attribute(self, name: &[u8]) -> Option<Attribute<'a>> {
        self.attributes().find(|found| found.role == Role::Data && found.name.is_written(name))
    }

    /// The number of the rule that gives the element a key, if one does.
    #[inline(always)]
    pub fn rule(self) -> Option<usize> {
        self.has(Flags::HAS_RULE).then(|| length_at(self.after_content(), 0) & !HEADS_UNIT)
    }

    /// Whether the element is one unit with its next sibling, which is then its **follower**.
    #[inline(always)]
    pub(crate) fn heads_unit(self) -> bool {
        self.has(Flags::HAS_RULE) && length_at(self.after_content(), 0) & HEADS_UNIT != 0
    }

    /// The line of an element that has a key. It is 0 for any other node.
    pub(crate) fn line(self) -> u64 {
        self.rule().map_or(0, |_| u64::from_le_bytes(Packed(&self.after_content()[4..]).array()))
    }

    /// About the length of the subtree as XML, in bytes. It is the same for each
    /// [`Layout`](super::Layout).
    #[inline]
    pub fn size(self) -> u64 {
        match self.summary() {
            Some(summary) => summary.size,
            None if self.is_element() => (self.tag().len() + self.only_text().len()) as u64,
            None => self.text().len() as u64,
        }
    }

    /// The text of an element that has no other child. Indentation is no text.
    #[inline(always)]
    pub(super) fn only_text(self) -> &'a [u8] {
        if self.has(Flags::MIXED) {
            self.content().get(TEXT_HEADER_BYTES..).unwrap_or_default()
        } else {
            &[]
        }
    }

    /// The element's digest and size, if its node holds them.
    #[inline(always)]
    pub(super) fn summary(self) -> Option<Summary> {
        if !self.has(Flags::HAS_DIGEST) {
            return None;
        }
        let mut packed = Packed(&self.after_content()[self.rule_bytes()..]);
        let digest = u128::from_le_bytes(packed.array());
        Some(Summary { digest, size: u64::from_le_bytes(packed.array()) })
    }

    /// The note that the tree's builder has put on an element. It may be empty.
    #[inline(always)]
    pub fn note(self) -> &'a [u8] {
        self.note_and_tag().0
    }

    #[inline(always)]
    pub(super) fn tag(self) -> &'a [u8] {
        self.note_and_tag().1
    }

    #[inline(always)]
    fn note_and_tag(self) -> (&'a [u8], &'a [u8]) {
        let summary_bytes = if self.has(Flags::HAS_DIGEST) { 24 } else { 0 };
        let mut packed = Packed(&self.after_content()[self.rule_bytes() + summary_bytes..]);
        (if self.has(Flags::HAS_NOTE) { packed.bytes() } else { &[] }, packed.0)
    }

    /// The text of an element that has no other child, and no note among its children.
    #[inline(always)]
    pub fn plain_text(self) -> Option<&'a [u8]> {
        (!self.has(Flags::HAS_DIGEST))
            .then(|| self.content().get(TEXT_HEADER_BYTES..).unwrap_or_default())
    }

    /// The element's name and text, if it has no attribute, no other child and no note.
    #[inline(always)]
    pub(super) fn as_bare_leaf(self) -> Option<BareLeaf<'a>> {
        let text = self.plain_text().filter(|_| !self.has(Flags::HAS_NOTE))?;
        let mut tag = Packed(self.tag());
        let name = Name::unpack(&mut tag);
        tag.0.is_empty().then_some(BareLeaf { name, text })
    }

    /// The element with `content` in place of its own.
    pub(super) fn push_with_content(self, content: &[u8], out: &mut Vec<u8>) {
        out.extend_from_slice(&self.0[..3]);
        out.extend_from_slice(&(content.len() as u32).to_le_bytes());
        out.extend_from_slice(&self.0[7..ELEMENT_HEADER_BYTES]);
        out.extend_from_slice(content);
        out.extend_from_slice(self.after_content());
    }

    /// The content as XML, if the element is a folded record, whose children have no nodes yet.
    #[inline(always)]
    pub fn folded(self) -> Option<&'a [u8]> {
        let is_folded = self.has(Flags::HAS_RULE)
            && !self.is_stored()
            && self.content().first() == Some(&FOLDED);
        is_folded.then(|| &self.content()[TEXT_HEADER_BYTES..])
    }

    #[inline(always)]
    pub(super) fn is_record_or_text(self) -> bool {
        self.has(Flags::HAS_RULE) || self.kind() == NodeKind::Text
    }

    /// The children of an inline element that has only elements and indentation in it.
    #[inline]
    pub fn only_elements(self) -> Option<impl Iterator<Item = Self>> {
        let is_plain = |node: Self| node.is_element() || node.0[0] == NodeKind::Text as u8;
        (!self.has(Flags::STORED | Flags::MIXED) && self.inline_children().all(is_plain))
            .then(|| self.inline_children().filter(|node| node.is_element()))
    }

    #[inline(always)]
    pub(super) fn inline_children(self) -> impl Iterator<Item = Self> {
        Self::all_in(self.content())
    }

    #[inline(always)]
    pub(super) fn stored_range(self) -> Option<levels::Range> {
        self.is_stored().then(|| levels::Range::unpack(Packed(self.content())))
    }

    /// The bytes that the element's children take in their level's table, or 0 if they are inline.
    #[inline]
    pub fn stored_bytes(self) -> usize {
        self.stored_range().map_or(0, |range| range.bytes as usize)
    }

    #[inline(always)]
    fn rule_bytes(self) -> usize {
        if self.has(Flags::HAS_RULE) { 12 } else { 0 }
    }

    #[inline(always)]
    fn content(self) -> &'a [u8] {
        &self.0[ELEMENT_HEADER_BYTES..][..length_at(self.0, 3)]
    }

    #[inline(always)]
    fn after_content(self) -> &'a [u8] {
        &self.0[ELEMENT_HEADER_BYTES + length_at(self.0, 3)..]
    }
}

#[inline(always)]
fn length_at(bytes: &[u8], at: usize) -> usize {
    u32::from_le_bytes(Packed(&bytes[at..]).array()) as usize
}

/// Fills in the header of the text, comment, instruction or note that is all of `node`.
#[inline(always)]
pub(super) fn finish_text(kind: u8, node: &mut [u8]) {
    let length = (node.len() - TEXT_HEADER_BYTES) as u32;
    node[0] = kind;
    node[1..TEXT_HEADER_BYTES].copy_from_slice(&length.to_le_bytes());
}

#[inline(always)]
pub(super) fn push_text(kind: u8, text: &[u8], out: &mut Vec<u8>) {
    out.push(kind);
    out.extend_from_slice(&(text.len() as u32).to_le_bytes());
    out.extend_from_slice(text);
}

/// An element that is only a name around a text, as most are.
pub(super) struct BareLeaf<'a> {
    pub name: Name<'a>,
    pub text: &'a [u8],
}

/// What an element's node tells of its subtree.
pub(super) struct Summary {
    pub digest: u128,
    /// About the length as XML, in bytes.
    pub size: u64,
}

/// The parts of an element's node that follow its content.
pub(super) struct Ending<'a> {
    pub flags: Flags,
    pub rule: Option<usize>,
    pub heads_unit: bool,
    pub line: u64,
    pub summary: Option<Summary>,
    pub note: &'a [u8],
    pub tag: &'a [u8],
}

impl Ending<'_> {
    /// Finishes the element that is in `out` from `start` on: room for its header, and its content.
    #[inline(always)]
    pub fn write(mut self, start: usize, out: &mut Vec<u8>) {
        let content_end = out.len();
        self.flags.set(Flags::HAS_RULE, self.rule.is_some());
        if let Some(rule) = self.rule {
            let rule = if self.heads_unit { rule | HEADS_UNIT } else { rule };
            out.extend_from_slice(&(rule as u32).to_le_bytes());
            out.extend_from_slice(&self.line.to_le_bytes());
        }
        if let Some(Summary { digest, size }) = self.summary {
            out.extend_from_slice(&digest.to_le_bytes());
            out.extend_from_slice(&size.to_le_bytes());
        }
        if !self.note.is_empty() {
            self.flags.set(Flags::HAS_NOTE, true);
            push_bytes(self.note, out);
        }
        out.extend_from_slice(self.tag);
        finish_header(self.flags, content_end - start, &mut out[start..]);
    }
}

/// Fills in the header of the element that is all of `node`, and whose content ends at `content_end`.
#[inline(always)]
pub(super) fn finish_header(flags: Flags, content_end: usize, node: &mut [u8]) {
    let (content, rest) = (content_end - ELEMENT_HEADER_BYTES, node.len() - content_end);
    let header = &mut node[..ELEMENT_HEADER_BYTES];
    header[1..3].copy_from_slice(&flags.0.to_le_bytes());
    header[3..7].copy_from_slice(&(content as u32).to_le_bytes());
    header[7..].copy_from_slice(&(rest as u32).to_le_bytes());
}
