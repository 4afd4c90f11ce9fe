//! One node of an archive.

use slicesort_common::packing::{Packed, push_bytes, push_number};
use slicesort_rules::StepKind;
use slicesort_xml::is_name;

/// What a row stands for. The kinds from `Alias` to `Reordered` make up an element's head.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum RowKind {
    #[default]
    Element,
    /// The element is written with another prefix.
    Alias,
    Declaration,
    Attribute,
    /// The element has text beside other children, so it is not indented.
    Mixed,
    /// Some child has a place.
    Reordered,
    Text,
    Comment,
    /// A comment that ends the line of the tag before it.
    TrailingComment,
    Instruction,
}

impl RowKind {
    const ALL: [(Self, &str); 10] = [
        (Self::Element, "element"),
        (Self::Alias, "alias"),
        (Self::Declaration, "declaration"),
        (Self::Attribute, "attribute"),
        (Self::Mixed, "mixed"),
        (Self::Reordered, "reordered"),
        (Self::Text, "text"),
        (Self::Comment, "comment"),
        (Self::TrailingComment, "trailing comment"),
        (Self::Instruction, "instruction"),
    ];

    /// The kind's name in the table.
    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    #[inline]
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|(_, known)| *known == name).map(|(kind, _)| *kind)
    }

    /// The kind of step that names such a row. Every row of a head counts as an attribute.
    #[inline]
    pub fn step_kind(self) -> StepKind {
        match self {
            Self::Element => StepKind::Element,
            Self::Text => StepKind::Text,
            Self::Comment | Self::TrailingComment => StepKind::Comment,
            Self::Instruction => StepKind::Instruction,
            _ => StepKind::Attribute,
        }
    }

    #[inline]
    pub fn is_in_head(self) -> bool {
        (Self::Alias..=Self::Reordered).contains(&self)
    }
}

/// One node, or one row of a head. All its texts are UTF-8, and an empty one is stored as null.
#[derive(Clone, Copy, Default)]
pub(super) struct ArchiveRow<'a> {
    /// The depth, which is 0 for the root. An element's head and its children are one level down.
    pub level: u32,
    pub kind: RowKind,
    pub namespace: &'a [u8],
    /// The name as it is written. That of a declaration is `xmlns` or `xmlns:prefix`.
    pub name: &'a [u8],
    pub value: &'a [u8],
    /// The [set](super::versions) of versions that have the node. It is empty if that is the parent's.
    pub versions: &'a [u8],
    /// The node's [`Relocation`](super::versions::Relocation)s, as text.
    pub places: &'a [u8],
}

impl<'a> ArchiveRow<'a> {
    pub fn of(kind: RowKind, value: &'a [u8]) -> Self {
        Self { kind, value, ..Self::default() }
    }

    /// All of the row but its place in the archive. Two leaves are the same node if this is equal.
    #[inline]
    pub fn content(&self) -> impl Ord + use<'a> {
        (self.kind, [self.name, self.namespace, self.value])
    }

    pub fn has_valid_name(&self) -> bool {
        let needs_name = self.kind <= RowKind::Attribute;
        !needs_name || str::from_utf8(self.name).is_ok_and(is_name)
    }

    #[inline]
    pub fn pack(&self, out: &mut Vec<u8>) {
        out.push(self.kind as u8);
        push_number(self.level.into(), out);
        push_bytes(self.namespace, out);
        push_bytes(self.name, out);
        push_bytes(self.value, out);
        push_bytes(self.versions, out);
        push_bytes(self.places, out);
    }

    /// The rows that have been packed into `bytes`.
    #[inline]
    pub fn all_in(bytes: &'a [u8]) -> impl Iterator<Item = Self> + Clone {
        let mut packed = Packed(bytes);
        std::iter::from_fn(move || (!packed.0.is_empty()).then(|| Self::unpack(&mut packed)))
    }

    /// The length of the fewest of the packed `rows` that take at least `bytes`, or else of all.
    pub fn length_reaching(bytes: usize, rows: &'a [u8]) -> usize {
        let mut rest = Packed(if rows.len() <= bytes { &[] } else { rows });
        while !rest.0.is_empty() && rows.len() - rest.0.len() < bytes {
            Self::unpack(&mut rest);
        }
        rows.len() - rest.0.len()
    }

    /// Takes one packed row off the front of `packed`.
    #[inline(always)]
    pub fn unpack(packed: &mut Packed<'a>) -> Self {
        let (kind, level) = (RowKind::ALL[usize::from(packed.byte())].0, packed.number() as u32);
        let (namespace, name, value) = (packed.bytes(), packed.bytes(), packed.bytes());
        let (versions, places) = (packed.bytes(), packed.bytes());
        Self { level, kind, namespace, name, value, versions, places }
    }
}
