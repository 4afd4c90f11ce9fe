//! What an element inherits from the elements around it.

use slicesort_operators::keys::Scopes;
use slicesort_rules::Rules;
use slicesort_xml::{AttributeEdits, NamespaceScope, NeedsDtd, QName, Tag};

/// The open elements, as far as their rules and their namespaces go.
pub(super) struct Ancestors<'r> {
    rules: &'r Rules,
    pub scopes: Scopes,
    pub namespaces: NamespaceScope,
}

impl<'r> Ancestors<'r> {
    pub fn new(rules: &'r Rules) -> Self {
        Self { rules, scopes: Scopes::new(rules), namespaces: NamespaceScope::default() }
    }

    pub fn enter(&mut self, tag: &Tag) -> Result<(), NeedsDtd> {
        self.scopes.enter(self.rules, tag).and_then(|_| self.namespaces.enter_tag(tag))
    }

    pub fn leave(&mut self) {
        self.scopes.leave(self.rules);
        self.namespaces.leave();
    }

    /// The declarations that a child with `tag` needs in order to mean the same in `destination`.
    pub fn declarations(
        &self,
        tag: &Tag,
        destination: &NamespaceScope,
        is_used: impl Fn(&[u8]) -> bool,
    ) -> AttributeEdits {
        let prefixes = self.namespaces.declarations().map(|(prefix, _)| prefix).chain([&[][..]]);
        prefixes
            .map(|prefix| (prefix, self.namespaces.uri_of(prefix)))
            .filter(|(prefix, uri)| destination.uri_of(prefix) != *uri && is_used(prefix))
            .map(|(prefix, uri)| (QName::declaring(prefix).to_vec(), Some(uri.to_vec())))
            .filter(|(name, _)| tag.attribute(name).is_none())
            .collect()
    }
}
