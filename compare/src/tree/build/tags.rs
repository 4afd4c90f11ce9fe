//! An element's attributes, and the prefixes that its values mention.

use std::sync::Arc;

use slicesort_common::packing::Packed;
use slicesort_common::quoted;
use slicesort_xml::{NamespaceScope, Tag, collapse_space, declared_prefix};

use super::{BuildResult, NodeBuilder, OpenNode};
use crate::tree::node::{self, Attribute, Flags, Name, Role, Uri};
use crate::tree::{BATCH_NAMESPACE, IDENTIFYING, Layout, Reading, TokenError};

/// A prefix that a value of an open element mentions, with what it stands for there.
pub(super) struct Mention {
    prefix: Arc<[u8]>,
    uri: Uri,
    role: Role,
}

impl NodeBuilder {
    /// Appends the attributes of `tag` to the packed tag of `element`, in order of expanded name.
    #[inline(always)]
    pub(super) fn pack_attributes(&mut self, tag: &Tag, element: &mut OpenNode) -> BuildResult {
        let Self { reading, around, tags, mentioned, attribute_offsets, .. } = self;
        let (mut in_namespaces, is_batch) =
            (Vec::new(), reading.comparison.reads_batch && self.layout == Layout::Portable);
        tag.try_for_each_attribute(attribute_offsets, |attribute| {
            if declared_prefix(attribute.name).is_some() {
                return Ok(());
            }
            let name = Name::in_scope(&around.namespaces, attribute.name, true);
            let mut value = attribute.value()?;
            // A path names an element by such an attribute, and must fit the document.
            if reading.comparison.ignores_space && !IDENTIFYING.contains(&attribute.name) {
                value = collapse_space(&value).into();
            }
            if is_batch && is_batch_mark(reading, name, &value)? {
                element.flags.set(Flags::DELETES | Flags::HAS_UNDIGESTED, true);
                return Ok(());
            }
            let role =
                if around.ignores(reading, attribute.name) { Role::Ignored } else { Role::Data };
            let mention = if role == Role::Data { Role::Binding } else { Role::IgnoredBinding };
            element.mention(&value, mention, &around.namespaces, mentioned);
            element.flags.set(Flags::SPELLED, role == Role::Ignored || name.uri != Uri::NONE);
            let attribute = Attribute { role, name, value: &value };
            if name.uri == Uri::NONE {
                attribute.pack(tags);
            } else {
                attribute.pack(&mut in_namespaces);
            }
            Ok::<_, TokenError>(())
        })?;
        if in_namespaces.is_empty() { Ok(()) } else { pack_in_order(&in_namespaces, tags) }
    }

    /// Moves the mentioned prefixes from `first` on into the packed tag of the innermost element.
    pub(super) fn pack_bindings(&mut self, first: usize) {
        for Mention { prefix, uri, role } in self.mentioned.drain(first..) {
            let name = Name { local: &prefix, ..Name::default() };
            Attribute { role, name, value: &self.reading.text_of(uri) }.pack(&mut self.tags);
        }
    }
}

impl OpenNode {
    /// Adds the prefixes that `value` mentions to this element's part of `mentioned`, in order.
    #[inline(always)]
    pub(super) fn mention(
        &self,
        value: &[u8],
        role: Role,
        scope: &NamespaceScope<Uri>,
        mentioned: &mut Vec<Mention>,
    ) {
        scope.for_each_mentioned(value, |prefix, &uri| {
            let own = &mut mentioned[self.first_mentioned..];
            match own.binary_search_by(|known| known.prefix.cmp(prefix)) {
                Ok(at) => own[at].role = role.min(own[at].role),
                Err(at) => {
                    let mention = Mention { prefix: Arc::clone(prefix), uri, role };
                    mentioned.insert(self.first_mentioned + at, mention);
                }
            }
        });
    }
}

/// Whether an attribute is a batch's `op="delete"`. A misspelt one is an error, and not data.
fn is_batch_mark(reading: &Reading, name: Name, value: &[u8]) -> Result<bool, TokenError> {
    let is_ours = name.uri != Uri::NONE && name.uri == reading.uri_of(BATCH_NAMESPACE);
    if is_ours && (name.local, value) != (b"op", b"delete") {
        return Err(TokenError::Message(format!(
            "the only mark that a batch may have is op=\"delete\", not {} with the value {}",
            quoted(name.local),
            quoted(value)
        )));
    }
    if name.uri == Uri::NONE && name.local.ends_with(b":op") && value == b"delete" {
        return Err(TokenError::Message(format!(
            "the prefix of {} is not declared; to delete, bind it to `urn:slicesort`",
            quoted(name.local)
        )));
    }
    Ok(is_ours)
}

fn pack_in_order(packed: &[u8], tags: &mut Vec<u8>) -> BuildResult {
    let mut attributes: Vec<_> = node::attributes_in(Packed(packed)).collect();
    attributes.sort_by_key(|attribute| attribute.name.expanded());
    if let Some([twice, _]) =
        attributes.array_windows().find(|[a, b]| a.name.expanded() == b.name.expanded())
    {
        let name = quoted(twice.name.local);
        return Err(TokenError::Message(format!(
            "the attribute {name} is given twice, under two prefixes of one namespace"
        )));
    }
    attributes.iter().for_each(|attribute| attribute.pack(tags));
    Ok(())
}
