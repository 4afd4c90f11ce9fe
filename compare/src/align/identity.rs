//! What tells an element from its siblings, short of its content.
//!
//! Siblings of the same name, namespace, rule and key are a **group**. Those of a group that also
//! agree in their **identifying attribute**, or that all lack one, are **kin**.
//!
//! ```text
//! under `a => @k`:   <a k='1' id='x'/> <a k='1' id='x'/> <a k='1'/>   <a k='2'/>
//!                    `------------- kin ---------------' `- kin -'    `- kin -'
//!                    `--------------------- group ---------------'    `group -'
//! ```

use datafusion_common::Result;
use slicesort_rules::{IDENTIFYING_CHILDREN, SortRole};
use slicesort_xml::{NamespaceScope, NeedsDtd, Tag, trim};

use crate::tree::{self, Attribute, Flags, IDENTIFYING, Node, Reading, Tree, Uri};

/// An element's group and kin, as hashes of 128 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Identity {
    pub(super) group: [u64; 2],
    /// The hash of the identifying attribute alone, or zeros.
    pub(super) kin: [u64; 2],
    /// A rule gives the element a key.
    pub(super) is_keyed: bool,
    /// A `keep` rule governs it.
    pub(super) is_kept: bool,
    /// It has an identifying attribute.
    pub(super) is_named: bool,
    /// It is the head of a unit, or its follower.
    pub(super) is_in_unit: bool,
}

/// Gives the child elements of one parent their identities, in document order.
#[derive(Default)]
pub(super) struct Identifier {
    /// A buffer for a key.
    key: Vec<u8>,
    /// The identity of the previous element, if that heads a unit.
    unit_head: Option<Identity>,
}

impl Identifier {
    /// The identity of the next `element`, as if it had no identifying attribute. A follower is known by
    /// its head alone, whatever its own name.
    ///
    /// A `keep` rule makes a group of its own only if `counts_keep`.
    #[inline(always)]
    pub fn next(&mut self, tree: &Tree, element: Node, counts_keep: bool) -> Result<Identity> {
        if let Some(head) = self.unit_head.take() {
            return Ok(Identity { group: head.group.map(|half| !half), ..head });
        }
        let identity = Identity::of_node(tree, element, counts_keep, &mut self.key)?;
        if !element.heads_unit() {
            return Ok(identity);
        }
        Ok(*self.unit_head.insert(Identity { is_in_unit: true, ..identity }))
    }

    /// Goes on to the children of another parent.
    pub fn restart(&mut self) {
        self.unit_head = None;
    }
}

impl Identity {
    /// The identity of the element that has `tag`, and this `role` and `key` under the rules.
    ///
    /// `namespaces` are those around the element.
    pub fn of_tag(
        reading: &Reading,
        tag: &Tag,
        namespaces: &mut NamespaceScope,
        role: SortRole,
        key: &[u8],
    ) -> Result<Self, NeedsDtd> {
        namespaces.enter_tag(tag)?;
        let (uri, name) = namespaces.expand(tag.name(), false);
        let group = Self::of_group(reading, reading.uri_of(uri), name.local, role, key);
        namespaces.leave();
        match IDENTIFYING.into_iter().find_map(|name| tag.attribute(name)) {
            Some(found) => Ok(group.named(reading, found.name, &found.value()?)),
            None => Ok(group),
        }
    }

    #[inline(always)]
    fn of_node(tree: &Tree, element: Node, counts_keep: bool, key: &mut Vec<u8>) -> Result<Self> {
        key.clear();
        let role = match element.rule() {
            Some(rule) => tree.push_key(element, key).map(|_| SortRole::Sorted(rule as u32))?,
            None if counts_keep && element.has(Flags::KEPT) => SortRole::Kept,
            None => SortRole::Ungoverned,
        };
        let name = element.name();
        Ok(Self::of_group(&tree.reading, name.uri, name.local, role, key))
    }

    /// Adds the identifying attribute of `element`, if it has one.
    #[inline(always)]
    pub(super) fn with_kin(self, reading: &Reading, element: Node) -> Self {
        let attribute = identifying_attribute(element);
        attribute.map_or(self, |found| self.named(reading, found.name.local, found.value))
    }

    /// Adds the identifying child of an `element` that nothing else identifies, if it has one.
    pub(super) fn with_kin_by_child(self, tree: &Tree, element: Node) -> Result<Self> {
        let children =
            self.is_anonymous().then(|| identifying_children(tree, element)).transpose()?;
        let child = children.into_iter().flatten().flatten().next();
        Ok(child.map_or(self, |kin| Self { kin, is_named: true, ..self }))
    }

    /// What all of the group have in common. It equals no element's own identity.
    pub fn group(self) -> Self {
        Self { kin: [1, 0], is_named: false, ..self }
    }

    /// Whether the element has neither a key nor an identifying attribute.
    pub fn is_anonymous(self) -> bool {
        !self.is_keyed && !self.is_named
    }

    /// Whether a [`Matcher`](super::Matcher) may look at the element's content, given the most
    /// siblings that any side has of its group and of its kin.
    pub fn needs_content(self, most_of_group: usize, most_of_kin: usize) -> bool {
        most_of_kin > 1 || most_of_group > 1 && !self.is_named
    }

    #[inline(always)]
    fn of_group(reading: &Reading, uri: Uri, local: &[u8], role: SortRole, key: &[u8]) -> Self {
        let rule = match role {
            SortRole::Ungoverned => 0,
            SortRole::Kept | SortRole::Fence => 1,
            SortRole::Sorted(rule) => u64::from(rule) + 2,
        };
        let group = reading.hash(uri.0.wrapping_add(rule << 1), [local, key]);
        Self {
            group,
            kin: [0; 2],
            is_keyed: rule > 1,
            is_kept: rule == 1,
            is_named: false,
            is_in_unit: false,
        }
    }

    #[inline(always)]
    fn named(self, reading: &Reading, attribute: &[u8], value: &[u8]) -> Self {
        Self { kin: reading.hash(0, [attribute, trim(value)]), is_named: true, ..self }
    }
}

/// The first of [`IDENTIFYING`] that `element` has.
#[inline]
pub(crate) fn identifying_attribute(element: Node<'_>) -> Option<Attribute<'_>> {
    let rank =
        |attribute: &Attribute| IDENTIFYING.iter().position(|name| *name == attribute.name.local);
    let plain = element
        .attributes()
        .filter(|attribute| attribute.role == tree::Role::Data && attribute.name.uri == Uri::NONE);
    plain
        .filter_map(|attribute| Some((rank(&attribute)?, attribute)))
        .min_by_key(|(rank, _)| *rank)
        .map(|(_, first)| first)
}

/// For each of [`IDENTIFYING_CHILDREN`], a hash of its name and its text if `element` has it once.
pub(crate) fn identifying_children(
    tree: &Tree,
    element: Node,
) -> Result<[Option<[u64; 2]>; IDENTIFYING_CHILDREN.len()]> {
    // For each of the names, how many children have it, and the hash of the last if that is a text.
    let mut found = [(0, None); IDENTIFYING_CHILDREN.len()];
    tree.for_each_child(element, |child| {
        let has_name = |name: &&str| child.name().local.eq_ignore_ascii_case(name.as_bytes());
        if child.is_element()
            && let Some(rank) = IDENTIFYING_CHILDREN.iter().position(has_name)
        {
            let text = (!child.has(Flags::HAS_MARKUP)).then(|| tree.own_text(child)).transpose()?;
            let text = text.as_deref().map(trim).filter(|text| !text.is_empty());
            let hash = text.map(|text| tree.reading.hash(1, [child.name().local, text]));
            found[rank] = (found[rank].0 + 1, hash);
        }
        Ok(())
    })?;
    Ok(found.map(|(count, hash)| hash.filter(|_| count == 1)))
}
