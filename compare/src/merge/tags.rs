//! The start tag of a merged element.

use std::collections::BTreeSet;

use datafusion_common::Result;
use slicesort_common::quoted;
use slicesort_xml::{AttributeEdits, NamespaceScope, QName, XmlWriter, mentioned_prefixes};

use super::conflicts::Trail;
use super::walk::MergeSink;
use super::{Join, Merger, OURS, Part};
use crate::align::{for_each_attribute, have_equal_tags};
use crate::diff::attribute_path;
use crate::tree::{Attribute, BATCH_NAMESPACE, Flags, Name, Node, NodeWriter, Role, Spelling, Uri};

impl Merger<'_> {
    /// Starts the element that `parts` are merged into, and enters its declarations.
    #[inline]
    pub(super) fn start_tag(
        &self,
        parts: &[Part],
        trail: &Trail,
        sink: &mut MergeSink,
    ) -> Result<()> {
        let (first, merged) = (parts[0].node, self.merged_attributes(parts, trail)?);
        let scope = &mut sink.writer.scope;
        scope.enter();
        if parts[0].side == OURS && sink.is_verbatim {
            let spelling = Spelling::of(first);
            spelling.declarations().for_each(|(prefix, uri)| scope.bind(prefix, &uri));
            if let Some(edits) = self.tag_edits(parts, merged.as_deref(), scope) {
                return self.copy_tag(first, &spelling, edits, &mut sink.writer.xml);
            }
            scope.leave();
            scope.enter();
            sink.is_verbatim = false;
        }
        self.write_tag(first, merged, &mut sink.writer)
    }

    /// The attributes and bindings of the merged element, unless all `parts` have the same.
    #[inline]
    pub(super) fn merged_attributes<'n>(
        &self,
        parts: &[Part<'n>],
        trail: &Trail,
    ) -> Result<Option<Vec<Attribute<'n>>>> {
        let are_equal = parts[1..].iter().all(|other| have_equal_tags([parts[0].node, other.node]));
        (!are_equal).then(|| self.attributes(parts, trail)).transpose()
    }

    /// The edits that give the first part's tag the `merged` attributes. `scope` is inside that tag.
    ///
    /// There are none if a prefix has to change its meaning, which the tags below may rely on.
    #[inline]
    pub(super) fn tag_edits(
        &self,
        parts: &[Part],
        merged: Option<&[Attribute]>,
        scope: &mut NamespaceScope<Uri>,
    ) -> Option<AttributeEdits> {
        let mut edits = match merged {
            Some(merged) => self.attribute_edits(parts[0].node, merged, scope)?,
            None => AttributeEdits::new(),
        };
        if merged.is_some() || self.has_base(parts) {
            self.take_declarations(parts, scope, &mut edits);
        }
        Some(edits)
    }

    /// Adds the declarations that later sides have added, if their prefixes are free. A value can
    /// rely on a prefix without a colon, as `mc:Ignorable="d"` does.
    fn take_declarations(
        &self,
        parts: &[Part],
        scope: &mut NamespaceScope<Uri>,
        edits: &mut AttributeEdits,
    ) {
        let (sides, base) = parts.split_at(parts.len() - usize::from(self.has_base(parts)));
        let old: BTreeSet<_> =
            base.iter().flat_map(|part| Spelling::of(part.node).declarations()).collect();
        for (prefix, uri) in
            sides[1..].iter().flat_map(|part| Spelling::of(part.node).declarations())
        {
            let is_free = !prefix.is_empty() && *scope.uri_of(prefix) == Uri::NONE;
            if is_free && uri != Uri::NONE && !self.is_mark(uri) && !old.contains(&(prefix, uri)) {
                self.trees[0].reading.declare(prefix, uri, scope, edits);
            }
        }
    }

    /// Whether `uri` is the namespace of a batch's marks, which the result does not declare.
    fn is_mark(&self, uri: Uri) -> bool {
        self.options.join == Join::Update && uri == self.trees[0].reading.uri_of(BATCH_NAMESPACE)
    }

    /// The attributes and bindings of all `parts`, in their usual order.
    fn attributes<'n>(&self, parts: &[Part<'n>], trail: &Trail) -> Result<Vec<Attribute<'n>>> {
        let identity = |attribute: &Attribute<'n>| (attribute.role, attribute.name.expanded());
        let all = parts
            .iter()
            .enumerate()
            .flat_map(|(at, part)| part.node.attributes().map(move |one| (at, one)));
        let (mut all, mut merged, mut values): (Vec<_>, _, _) =
            (all.collect(), Vec::new(), Vec::new());
        all.sort_by_key(|(_, attribute)| identity(attribute));
        for same in all.chunk_by(|(_, a), (_, b)| identity(a) == identity(b)) {
            let (any, mut has_base) = (same[0].1, self.has_base(parts));
            values.clear();
            values.extend(parts.iter().map(|part| (part.side, None)));
            same.iter().for_each(|(at, attribute)| values[*at].1 = Some(attribute.value));
            if any.role == Role::Binding && values.iter().any(|(_, value)| value.is_none()) {
                // A side that no longer mentions a prefix has no say in what it stands for.
                values.truncate(values.len() - usize::from(std::mem::take(&mut has_base)));
            }
            let suffix = || attribute_path(&self.trees[0].reading, &[], &any, false);
            let chosen = self.choose(&values, has_base, trail, suffix)?;
            merged
                .extend(same.iter().find(|(at, _)| *at == chosen).map(|(_, attribute)| *attribute));
        }
        if self.options.join == Join::Update {
            self.check_bindings(parts, trail)?;
        }
        if self.trees[0].reading.rules().has_filters() {
            self.ask_for_sort();
        }
        Ok(merged)
    }

    /// Refuses a batch that gives another meaning to a prefix in a value that it leaves as it is.
    fn check_bindings(&self, parts: &[Part], trail: &Trail) -> Result<()> {
        let (elements, mut rebound) = ([parts[0].node, parts[1].node], BTreeSet::new());
        for_each_attribute(elements, |old, new| {
            let is_rebound = |(old, new): &(Attribute, Attribute)| {
                old.role == Role::Binding && old.value != new.value
            };
            rebound.extend(old.zip(new).filter(is_rebound).map(|(old, _)| old.name.local));
            Ok(())
        })?;
        let check = |value: &[u8]| match mentioned_prefixes(value)
            .find(|prefix| rebound.contains(prefix))
        {
            Some(prefix) => {
                let cause = format!(
                    "the prefix {} has another namespace in a value that stays",
                    quoted(prefix)
                );
                Err(self.refuse_update("update", trail, &cause))
            }
            None => Ok(()),
        };
        if !rebound.is_empty() && !elements[1].has(Flags::MIXED) {
            check(&self.trees[OURS].own_text(elements[0])?)?;
        }
        for_each_attribute(elements, |old, new| match (old, new) {
            (Some(old), None) if old.role == Role::Data => check(old.value),
            _ => Ok(()),
        })
    }

    /// The edits that give `first` the `merged` attributes, or none if a prefix would change its
    /// meaning.
    fn attribute_edits(
        &self,
        first: Node,
        merged: &[Attribute],
        scope: &mut NamespaceScope<Uri>,
    ) -> Option<AttributeEdits> {
        let (reading, mut edits) = (&self.trees[0].reading, AttributeEdits::new());
        for binding in merged.iter().filter(|attribute| attribute.role == Role::Binding) {
            match (*scope.uri_of(binding.name.local), reading.uri_of(binding.value)) {
                (bound, uri) if bound == uri => {}
                (Uri::NONE, uri) => reading.declare(binding.name.local, uri, scope, &mut edits),
                _ => return None,
            }
        }
        let written = |attribute: &Attribute| attribute.name.written().to_vec();
        let mut olds = first.attributes().filter(|old| old.role == Role::Data).peekable();
        for new in merged.iter().filter(|attribute| attribute.role == Role::Data) {
            while let Some(old) = olds.next_if(|old| old.name.expanded() < new.name.expanded()) {
                edits.insert(written(&old), None);
            }
            let name = match olds.next_if(|old| old.name.expanded() == new.name.expanded()) {
                Some(old) if old.value == new.value => continue,
                Some(old) => written(&old),
                None if new.name.uri == Uri::NONE => written(new),
                None => {
                    let Name { uri, prefix, local } = new.name;
                    let prefix = reading.prefix_for(uri, prefix, scope, &mut edits);
                    QName { prefix: &prefix, local }.to_vec()
                }
            };
            edits.insert(name, Some(new.value.to_vec()));
        }
        edits.extend(olds.map(|old| (written(&old), None)));
        Some(edits)
    }

    /// Starts an element with the tags of `first` as they were written, apart from `edits`.
    #[inline]
    fn copy_tag(
        &self,
        first: Node,
        spelling: &Spelling,
        edits: AttributeEdits,
        xml: &mut XmlWriter,
    ) -> Result<()> {
        let (start, is_edited) = (xml.content().len(), !edits.is_empty());
        xml.start_copy(first.name().written(), spelling.start_tag, spelling.end_tag, edits);
        if !first.has(Flags::EMPTY_TAG) {
            xml.content();
        }
        if is_edited { self.check_encodable(start, xml) } else { Ok(()) }
    }

    /// Starts an element from its meaning. It keeps the declarations that are not in force already.
    fn write_tag(
        &self,
        first: Node,
        merged: Option<Vec<Attribute>>,
        writer: &mut NodeWriter,
    ) -> Result<()> {
        let start = writer.xml.content().len();
        for (prefix, uri) in Spelling::of(first).declarations() {
            if !self.is_mark(uri) && *writer.scope.uri_of(prefix) != uri {
                writer.scope.bind(prefix, &uri);
            }
        }
        let keeps_prefix = match merged {
            Some(merged) => writer.start_tag(first.name(), merged.iter().copied()),
            None => writer.start_tag(first.name(), first.attributes()),
        };
        if !keeps_prefix {
            self.ask_for_sort();
        }
        self.check_encodable(start, &mut writer.xml)
    }
}
