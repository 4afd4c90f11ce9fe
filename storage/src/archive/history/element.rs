//! An archived element, as paths see it.

use std::borrow::Cow;
use std::convert::Infallible;

use slicesort_rules::{Element, SiblingOrder};
use slicesort_xml::Namespace;

use crate::archive::row::{ArchiveRow, RowKind};
use crate::archive::versions;

/// An element as one version has it.
pub(super) struct ArchivedElement<'a> {
    /// The element's own row and then those of its head, packed.
    pub rows: &'a [u8],
    pub version: u32,
    pub order: SiblingOrder,
}

impl<'a> ArchivedElement<'a> {
    fn own_row(&self) -> ArchiveRow<'a> {
        ArchiveRow::all_in(self.rows).next().unwrap_or_default()
    }

    /// The rows of the head that are of this kind, and in this version.
    fn head(&self, kind: RowKind) -> impl Iterator<Item = ArchiveRow<'a>> {
        let rows = ArchiveRow::all_in(self.rows).skip(1);
        rows.filter(move |row| row.kind == kind && versions::has(row.versions, self.version))
    }
}

/// The namespace of an element's or an attribute's row. That of `xml` is not stored.
pub(super) fn namespace_of<'a>(row: &ArchiveRow<'a>) -> &'a [u8] {
    if row.name.starts_with(b"xml:") { <[u8]>::XML } else { row.namespace }
}

impl Element for ArchivedElement<'_> {
    type Error = Infallible;

    /// The name as it was first written. An alias differs from it only in its prefix.
    fn name(&self) -> &[u8] {
        self.own_row().name
    }

    fn is_written(&self, name: &[u8]) -> bool {
        self.head(RowKind::Alias).next().unwrap_or_else(|| self.own_row()).name == name
    }

    fn is_in(&self, namespace: &[u8]) -> bool {
        namespace_of(&self.own_row()) == namespace
    }

    fn attribute(&self, name: &[u8]) -> Result<Option<Cow<'_, [u8]>>, Infallible> {
        let mut rows = self.head(RowKind::Attribute).chain(self.head(RowKind::Declaration));
        Ok(rows.find(|row| row.name == name).map(|row| row.value.into()))
    }

    fn sibling_order(&self) -> SiblingOrder {
        self.order
    }
}
