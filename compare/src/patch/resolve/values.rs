//! The changes to an element's attributes and text, and the check of an old value.

use datafusion_common::Result;
use hashbrown::{HashMap, HashSet};
use slicesort_common::quoted;
use slicesort_rules::PathStep;
use slicesort_xml::{Namespace, is_name};

use super::{PatchedElement, Resolver};
use crate::patch::PatchRequest;
use crate::patch::edit::{Edit, EditPlace, GapSlot};
use crate::tree::{Attribute, Flags, Node, NodeKind, Role, Uri};

/// A namespace and a local name, or no namespace and a name as it is written.
type AttributeName = (Uri, Vec<u8>);

/// The values of one element that requests have changed so far.
#[derive(Default)]
pub(super) struct ChangedValues<'a> {
    /// The line that sets the text.
    pub text: Option<u64>,
    attributes: HashSet<AttributeName>,
    /// The old attributes and bindings, under each namespace and name that a path may give them.
    known: Option<HashMap<AttributeName, Attribute<'a>>>,
}

fn index_attributes(element: Node<'_>) -> HashMap<AttributeName, Attribute<'_>> {
    let mut known = HashMap::new();
    for attribute in element.attributes() {
        let mut written = if attribute.role.is_binding() { b"xmlns:".to_vec() } else { Vec::new() };
        attribute.name.write(&mut written);
        known.insert((Uri::NONE, written), attribute);
        if attribute.name.uri != Uri::NONE {
            known.insert((attribute.name.uri, attribute.name.local.to_vec()), attribute);
        }
    }
    known
}

pub(super) const CHANGED_TWICE: &str = "another change is about it too";

impl Resolver<'_> {
    pub(super) fn set_text(
        &mut self,
        parent: &mut PatchedElement,
        request: &PatchRequest,
        changed: &mut ChangedValues,
    ) -> Result<()> {
        if parent.element.has(Flags::HAS_MARKUP) {
            let cause = "it holds more than text; change its `text()`, or replace it whole with `\"xml\": true`";
            return Err(self.refusal.of(request, cause));
        }
        if changed.text.replace(request.line).is_some() {
            return Err(self.refusal.of(request, CHANGED_TWICE));
        }
        let (old, new) = (
            self.tree.own_text(parent.element)?,
            request.change.new.as_deref().unwrap_or_default(),
        );
        self.check_value(request, &old)?;
        if !old.is_empty() {
            return self.edit(
                parent,
                EditPlace::new(0, GapSlot::TEXT),
                request.line,
                Edit::Replace(new),
            );
        }
        parent.gains_text = true;
        self.edit(
            parent,
            EditPlace::new(0, GapSlot::END),
            request.line,
            Edit::Insert(NodeKind::Text, new),
        )
    }

    pub(super) fn set_attribute<'f>(
        &mut self,
        parent: &PatchedElement<'f>,
        request: &PatchRequest,
        step: &PathStep,
        changed: &mut ChangedValues<'f>,
    ) -> Result<()> {
        let refuse = |cause: &str| Err(self.refusal.of(request, cause));
        let new = request.change.new.as_deref();
        // The prefix `xml` needs no declaration, so a tree keeps it as a part of the name.
        let (uri, name): (_, &[u8]) = match step.uri.map(str::as_bytes) {
            Some(uri) if uri == <[u8]>::XML => (None, &[b"xml:", step.name.as_bytes()].concat()),
            uri => (uri.filter(|uri| !uri.is_empty()), step.name.as_bytes()),
        };
        let (namespace, prefix) =
            (self.tree.reading.uri_of(uri.unwrap_or_default()), name.strip_prefix(b"xmlns:"));
        if !is_name(step.name) || name == b"xmlns" || uri.is_some() && name.contains(&b':') {
            return refuse(&format!("{} cannot be the name of an attribute", quoted(name)));
        }
        let known = changed.known.get_or_insert_with(|| index_attributes(parent.element));
        let found = known.get(&(namespace, name.to_vec())).copied();
        match (found, &request.change.old) {
            // A diff does not see the prefixes that only ignored attributes mention.
            (Some(_), None) if prefix.is_some() => {}
            (Some(_), None) => return refuse("the document has it already"),
            (None, Some(_)) => return refuse("the document does not have it"),
            (Some(found), Some(_)) => self.check_value(request, found.value)?,
            (None, None) => {}
        }
        if let Some(prefix) = prefix {
            let bound = self.tree.reading.uri_of(new.unwrap_or_default());
            let mut names = parent
                .element
                .attributes()
                .map(|attribute| attribute.name)
                .chain([parent.element.name()]);
            if bound == Uri::NONE {
                return refuse("XML has no way to take a prefix out of scope");
            } else if names.any(|name| name.prefix == prefix && name.uri != bound) {
                return refuse("the element's own tag uses that prefix for another namespace");
            }
        }

        let found = found.filter(|found| found.role == Role::Data).map(|found| found.name);
        let (namespace, local) = found.map_or((namespace, name), |found| found.expanded());
        if !changed.attributes.insert((namespace, local.to_vec())) {
            return refuse(CHANGED_TWICE);
        }
        let mut written = Vec::new();
        found.inspect(|found| found.write(&mut written));
        let (uri, name) = if found.is_some() { (None, &written[..]) } else { (uri, name) };
        self.edit(
            parent,
            EditPlace::default(),
            request.line,
            Edit::Attribute { uri, name, value: new },
        )
    }

    pub(super) fn check_value(&self, request: &PatchRequest, actual: &[u8]) -> Result<()> {
        let expected = request.change.old.as_deref().unwrap_or_default();
        if expected == actual { Ok(()) } else { Err(self.mismatch(request, actual)) }
    }

    #[cold]
    pub(super) fn mismatch(
        &self,
        request: &PatchRequest,
        actual: &[u8],
    ) -> datafusion_common::DataFusionError {
        const CONTEXT_BYTES: usize = 20;
        let expected = request.change.old.as_deref().unwrap_or_default();
        let agreed = actual.iter().zip(expected).take_while(|(a, b)| a == b).count();
        let from = slicesort_common::whole_chars(actual, agreed.saturating_sub(CONTEXT_BYTES));
        let [actual, expected] = [actual, expected]
            .map(|value| quoted([&b"..."[..3.min(3 * from)], &value[from..]].concat()));
        self.refusal
            .of(request, &format!("the document has {actual}, but the change expects {expected}"))
    }
}
