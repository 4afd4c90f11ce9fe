//! The open elements, as far as their rules and their prefixes go.

use slicesort_compare::tree::{NewValues, declared_prefix};
use slicesort_operators::keys::Scopes;
use slicesort_rules::Rules;
use slicesort_xml::{NeedsDtd, Tag};

const XML_NAMESPACE: &[u8] = b"http://www.w3.org/XML/1998/namespace";

/// Each prefix with its namespace. The last for a prefix counts.
#[derive(Default)]
pub(super) struct Prefixes {
    bound: Vec<(Vec<u8>, Vec<u8>)>,
    /// How many there were at each open element.
    starts: Vec<usize>,
}

/// The prefix of `name`, which is empty if it has none.
pub(super) fn prefix_of(name: &[u8]) -> &[u8] {
    &name[..name.iter().rposition(|&byte| byte == b':').unwrap_or(0)]
}

/// The attribute that declares `prefix`.
pub(super) fn declaration(prefix: &[u8]) -> Vec<u8> {
    [if prefix.is_empty() { &b"xmlns"[..] } else { b"xmlns:" }, prefix].concat()
}

impl Prefixes {
    pub fn enter(&mut self, tag: &Tag) -> Result<(), NeedsDtd> {
        self.starts.push(self.bound.len());
        if !tag.may_have_xml_attribute() {
            return Ok(());
        }
        tag.try_for_each_attribute(&mut Vec::new(), |attribute| {
            match declared_prefix(attribute.name) {
                Some(prefix) => attribute.value().map(|uri| self.bind(prefix, &uri)),
                None => Ok(()),
            }
        })
    }

    pub fn bind(&mut self, prefix: &[u8], uri: &[u8]) {
        self.bound.push((prefix.to_vec(), uri.to_vec()));
    }

    pub fn leave(&mut self) {
        self.bound.truncate(self.starts.pop().expect("an element is open"));
    }

    /// It is empty if there is none.
    pub fn uri(&self, prefix: &[u8]) -> &[u8] {
        let found = self.bound.iter().rfind(|(bound, _)| bound == prefix);
        found.map_or(if prefix == b"xml" { XML_NAMESPACE } else { &[] }, |(_, uri)| uri)
    }

    /// The namespace and the local name. A name whose prefix is undeclared is taken whole.
    pub fn expand<'n>(&self, name: &'n [u8], is_attribute: bool) -> (&[u8], &'n [u8]) {
        match (prefix_of(name), self.uri(prefix_of(name))) {
            ([], _) if is_attribute => (&[], name),
            ([], uri) | (_, uri @ []) => (uri, name),
            (prefix, uri) => (uri, &name[prefix.len() + 1..]),
        }
    }

    /// Those that are in force.
    pub fn all(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.bound.iter().map(|(prefix, _)| (&**prefix, self.uri(prefix)))
    }

    /// What `tag`, which stands here, has to declare to mean the same among `others`.
    pub fn declarations(
        &self,
        tag: &Tag,
        others: &Self,
        is_used: impl Fn(&[u8]) -> bool,
    ) -> NewValues {
        let prefixes = self.all().chain([(&[][..], self.uri(&[]))]);
        let differing =
            prefixes.filter(|(prefix, uri)| others.uri(prefix) != *uri && is_used(prefix));
        let declarations = differing.map(|(prefix, uri)| (declaration(prefix), Some(uri.to_vec())));
        declarations.filter(|(name, _)| tag.attribute(name).is_none()).collect()
    }
}

pub(super) struct Around<'r> {
    rules: &'r Rules,
    pub scopes: Scopes,
    pub prefixes: Prefixes,
}

impl<'r> Around<'r> {
    pub fn new(rules: &'r Rules) -> Self {
        Self { rules, scopes: Scopes::new(rules), prefixes: Prefixes::default() }
    }

    pub fn enter(&mut self, tag: &Tag) -> Result<(), NeedsDtd> {
        self.scopes.enter(self.rules, tag).and_then(|_| self.prefixes.enter(tag))
    }

    pub fn leave(&mut self) {
        self.scopes.leave(self.rules);
        self.prefixes.leave();
    }
}
