//! The start tag of a merged element.

use std::borrow::Cow;
use std::ops::Range;

use datafusion_common::Result;
use slicesort_common::quoted;
use slicesort_xml::Tag;

use super::conflicts::Trail;
use super::walk::Pen;
use super::{Join, Merger, OURS, Part};
use crate::align::{for_each_attribute, have_equal_tags};
use crate::diff::attribute_path;
use crate::tree::{
    Attribute, BATCH_NAMESPACE, Bindings, Flags, NewValues, Node, Role, Spelling, Uri,
    mentioned_prefixes, retag,
};

impl Merger<'_> {
    /// Writes the tag up to its `>`, enters its bindings, and notes its end tag.
    ///
    /// Tells whether it becomes an empty tag if nothing follows.
    #[inline]
    pub(super) fn start_tag(&self, parts: &[Part], trail: &Trail, pen: &mut Pen) -> Result<bool> {
        let first = parts[0].node;
        let is_changed = !parts[1..].iter().all(|other| have_equal_tags([first, other.node]));
        let merged = is_changed.then(|| self.attributes(parts, trail)).transpose()?;
        if parts[0].side == OURS && pen.is_verbatim {
            pen.writer.bindings.enter();
            let spelling = Spelling::of(first);
            spelling.declarations().for_each(|(prefix, uri)| pen.writer.bindings.bind(prefix, uri));
            let changes = match &merged {
                Some(merged) => self.changes(first, merged, &mut pen.writer.bindings),
                None => Some(NewValues::new()),
            };
            if let Some(mut changes) = changes {
                if merged.is_some() || self.has_base(parts) {
                    self.take_declarations(parts, &mut pen.writer.bindings, &mut changes);
                }
                return self.copy_tag(first, &spelling, changes, pen);
            }
            pen.writer.bindings.leave();
            pen.is_verbatim = false;
        }
        self.write_tag(first, merged, pen).map(|()| true)
    }

    /// A value can rely on a prefix without mentioning it as one, as `mc:Ignorable="d"` does.
    fn take_declarations(&self, parts: &[Part], bindings: &mut Bindings, changes: &mut NewValues) {
        let (sides, base) = parts.split_at(parts.len() - usize::from(self.has_base(parts)));
        for (prefix, uri) in
            sides[1..].iter().flat_map(|part| Spelling::of(part.node).declarations())
        {
            let mut old = base.iter().flat_map(|part| Spelling::of(part.node).declarations());
            let is_free = !prefix.is_empty() && bindings.uri_of(prefix) == Uri::NONE;
            if is_free
                && uri != Uri::NONE
                && !self.is_mark(uri)
                && !old.any(|old| old == (prefix, uri))
            {
                self.declare(prefix, uri, bindings, changes);
            }
        }
    }

    fn declare(&self, prefix: &[u8], uri: Uri, bindings: &mut Bindings, changes: &mut NewValues) {
        bindings.bind(prefix, uri);
        changes.insert([b"xmlns:", prefix].concat(), Some(self.trees[0].reading.text_of(uri)));
    }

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

    /// A batch may not give another meaning to a value that it leaves as it is.
    fn check_bindings(&self, parts: &[Part], trail: &Trail) -> Result<()> {
        let (elements, mut rebound) = ([parts[0].node, parts[1].node], Vec::new());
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

    /// What makes the tag of `first` into one with the `merged` attributes.
    ///
    /// There is nothing if a prefix has to change its meaning, which the tags below may rely on.
    fn changes(
        &self,
        first: Node,
        merged: &[Attribute],
        bindings: &mut Bindings,
    ) -> Option<NewValues> {
        let (reading, mut changes) = (&self.trees[0].reading, NewValues::new());
        for binding in merged.iter().filter(|attribute| attribute.role == Role::Binding) {
            match (bindings.uri_of(binding.name.local), reading.uri_of(binding.value)) {
                (bound, uri) if bound == uri => {}
                (Uri::NONE, uri) => self.declare(binding.name.local, uri, bindings, &mut changes),
                _ => return None,
            }
        }
        let written = |attribute: &Attribute| {
            let mut name = Vec::new();
            attribute.name.write(&mut name);
            name
        };
        let mut olds = first.attributes().filter(|old| old.role == Role::Data).peekable();
        for new in merged.iter().filter(|attribute| attribute.role == Role::Data) {
            while let Some(old) = olds.next_if(|old| old.name.expanded() < new.name.expanded()) {
                changes.insert(written(&old), None);
            }
            let name = match olds.next_if(|old| old.name.expanded() == new.name.expanded()) {
                Some(old) if old.value == new.value => continue,
                Some(old) => written(&old),
                None if new.name.uri == Uri::NONE => written(new),
                None => {
                    let prefix = bindings.prefix_of(new.name.uri).map(<[u8]>::to_vec);
                    let prefix = prefix.unwrap_or_else(|| {
                        let unused = bindings.unused_prefix(new.name.prefix);
                        self.declare(&unused, new.name.uri, bindings, &mut changes);
                        unused
                    });
                    [&prefix[..], b":", new.name.local].concat()
                }
            };
            changes.insert(name, Some(new.value.to_vec()));
        }
        changes.extend(olds.map(|old| (written(&old), None)));
        Some(changes)
    }

    #[inline]
    fn copy_tag(
        &self,
        first: Node,
        spelling: &Spelling,
        changes: NewValues,
        pen: &mut Pen,
    ) -> Result<bool> {
        let (writer, is_empty) = (&mut pen.writer, first.has(Flags::EMPTY_TAG));
        let start = writer.out.len();
        if spelling.start_tag.is_empty() {
            writer.out.push(b'<');
            first.name().write(&mut writer.out);
        } else {
            let brackets = if is_empty { "/>" } else { ">" }.len();
            writer
                .out
                .extend_from_slice(&spelling.start_tag[..spelling.start_tag.len() - brackets]);
        }
        writer.out.push(b'>');
        if !changes.is_empty() {
            let tag = writer.out.split_off(start);
            let (part, encoder) =
                (|range: Range<usize>| Cow::from(&tag[range]), writer.encoder.as_deref_mut());
            let end = retag(&Tag::of_markup(&tag), &part, changes, encoder, &mut writer.out);
            writer.out.extend_from_slice(&tag[end..]);
            self.check_encodable(start, writer)?;
        }
        if spelling.end_tag.is_empty() {
            pen.end_tags.extend_from_slice(b"</");
            first.name().write(&mut pen.end_tags);
            pen.end_tags.push(b'>');
        }
        pen.end_tags.extend_from_slice(spelling.end_tag);
        Ok(is_empty)
    }

    /// Writes a tag from its meaning. It keeps the declarations that are not in force already.
    fn write_tag(&self, first: Node, merged: Option<Vec<Attribute>>, pen: &mut Pen) -> Result<()> {
        let writer = &mut pen.writer;
        let start = writer.out.len();
        writer.bindings.enter();
        for (prefix, uri) in Spelling::of(first).declarations() {
            if !self.is_mark(uri) && writer.bindings.uri_of(prefix) != uri {
                writer.bindings.bind(prefix, uri);
            }
        }
        let name = match merged {
            Some(merged) => writer.start_tag(first.name(), merged.iter().copied()),
            None => writer.start_tag(first.name(), first.attributes()),
        };
        writer.out.push(b'>');
        let name = &writer.out[name];
        if !first.name().is_written(name) {
            self.ask_for_sort();
        }
        [b"</", name, b">"].iter().for_each(|part| pen.end_tags.extend_from_slice(part));
        self.check_encodable(start, writer)
    }
}
