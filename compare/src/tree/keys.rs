//! The keys of rules, read from a tree so that they depend on neither order nor spelling.
//!
//! They differ from those of a sort in that alone: a path with several matches gives the smallest,
//! `name()` has no prefix, and the text of children whose order does not count is sorted.

use std::borrow::Cow;
use std::cell::Cell;

use datafusion_common::{DataFusionError, Result};
use slicesort_common::packing::push_ordered;
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_rules::keys::MAX_FIELDS;
use slicesort_rules::{Fold, Key, Source, Step, Sum, Target, local_name};
use slicesort_xml::{Limits, trim};

use super::{Flags, Node, NodeKind, Role, Tree};

type KeyValue<'a> = (&'a Key, Option<Vec<u8>>);

impl Tree {
    /// Appends the key that `element`'s rule gives it, if it has one.
    ///
    /// Tells whether a sort is sure to read the same key, also once the element has been merged.
    #[inline]
    pub fn push_key(&self, element: Node, out: &mut Vec<u8>) -> Result<bool> {
        if let Some((rule, _)) = element.rule() {
            self.reading.used_rules[rule].set();
        }
        let mut is_as_sorted = true;
        for reader in self.key_readers(element) {
            reader.key.append(out, |out| reader.push_value(element, out))?;
            is_as_sorted &= reader.is_as_sorted.get();
        }
        Ok(is_as_sorted)
    }

    /// Each of `element`'s keys that reads a value of the document, with the least of those.
    pub fn key_values(&self, element: Node) -> Result<Vec<KeyValue<'_>>> {
        let mut values = Vec::new();
        for reader in self.key_readers(element) {
            let Source::Path { steps, target, fold: Fold::First } = &reader.key.source else {
                continue;
            };
            let mut least = None::<Vec<u8>>;
            reader.for_each_match(element, steps, &mut |found| {
                let value = reader.value_of(found, target)?.map(|value| trim(&value).to_vec());
                least = least.take().into_iter().chain(value).min();
                Ok(())
            })?;
            values.push((reader.key, least));
        }
        Ok(values)
    }

    #[inline]
    fn key_readers(&self, element: Node) -> impl Iterator<Item = KeyReader<'_>> {
        let rules = self.reading.rules();
        let (ids, line) =
            element.rule().map_or((0..0, 0), |(rule, line)| (rules.rules[rule].keys.clone(), line));
        ids.map(move |id| KeyReader {
            tree: self,
            key: &rules.keys[id],
            id,
            line,
            is_as_sorted: Cell::new(true),
        })
    }

    /// The text of an element's own text nodes.
    pub fn own_text<'a>(&self, element: Node<'a>) -> Result<Cow<'a, [u8]>> {
        if !element.has(Flags::HAS_DIGEST) {
            return Ok(element.only_text().into());
        }
        let mut text = Vec::new();
        if element.has(Flags::MIXED) {
            self.for_each_child(element, |child| match child.kind() {
                NodeKind::Text => self.append_text(child.text(), &mut text),
                _ => Ok(()),
            })?;
        }
        Ok(text.into())
    }

    fn all_text<'a>(&self, element: Node<'a>) -> Result<Cow<'a, [u8]>> {
        if !element.has(Flags::HAS_MARKUP) {
            return self.own_text(element);
        }
        let (mut text, mut parts) = (Vec::new(), Vec::new());
        self.for_each_child(element, |child| {
            let start = text.len();
            match child.kind() {
                NodeKind::Text => self.append_text(child.text(), &mut text)?,
                NodeKind::Element if !child.is_ignored() => {
                    self.append_text(&self.all_text(child)?, &mut text)?
                }
                _ => {}
            }
            if !element.has(Flags::ORDERED) && text.len() > start {
                parts.push(start as u32..text.len() as u32);
            }
            Ok(())
        })?;
        if parts.len() < 2 {
            return Ok(text.into());
        }
        let part = |range: &std::ops::Range<u32>| &text[range.start as usize..range.end as usize];
        parts.sort_by_key(part);
        Ok(parts.iter().flat_map(part).copied().collect())
    }

    fn append_text(&self, more: &[u8], text: &mut Vec<u8>) -> Result<()> {
        let limits = Limits::for_memory(self.reading.scratch.budget().limit_bytes());
        if text.len() + more.len() > limits.max_token_bytes {
            let message = limits.too_long("the text that a key reads");
            return Err(Failure::Unfit(format!(
                "{}: {message}, or name shorter keys with --by",
                self.name
            ))
            .into());
        }
        text.extend_from_slice(more);
        Ok(())
    }

    fn for_each_element(
        &self,
        parent: Node,
        mut visit: impl FnMut(Node) -> Result<()>,
    ) -> Result<()> {
        self.for_each_child(parent, |child| {
            if child.is_element() && !child.is_ignored() { visit(child) } else { Ok(()) }
        })
    }

    /// The elements in a subtree, and the levels below its root.
    fn measure(&self, element: Node) -> Result<(u64, u64)> {
        let (mut nodes, mut height) = (1, 0);
        self.for_each_element(element, |child| {
            let (more, below) = self.measure(child)?;
            (nodes, height) = (nodes + more, height.max(below + 1));
            Ok(())
        })?;
        Ok((nodes, height))
    }
}

struct KeyReader<'a> {
    tree: &'a Tree,
    key: &'a Key,
    id: usize,
    line: u64,
    is_as_sorted: Cell<bool>,
}

impl KeyReader<'_> {
    /// Appends the key's value for `element`, and tells whether there is one.
    #[inline]
    fn push_value(&self, element: Node, out: &mut Vec<u8>) -> Result<bool> {
        match &self.key.source {
            Source::Path { steps, target, fold } => {
                return self.push_path(element, steps, target, *fold, out);
            }
            // All siblings have the same ancestors.
            Source::Ancestor { .. } | Source::Size => {
                self.tree.reading.used_keys[self.id].set();
                return Ok(true);
            }
            Source::Attributes => push_attributes(element, out),
            Source::Fields => self.push_fields(element, out)?,
            Source::Nodes => push_ordered(self.tree.measure(element)?.0, out),
            Source::Height => push_ordered(self.tree.measure(element)?.1, out),
        }
        self.is_as_sorted.set(false);
        Ok(true)
    }

    #[inline]
    fn value_of<'n>(&self, found: Node<'n>, target: &Target) -> Result<Option<Cow<'n, [u8]>>> {
        let (value, is_as_sorted) = match target {
            Target::Attribute(name) => {
                return Ok(found.attribute(name).map(|attribute| attribute.value.into()));
            }
            Target::AllText => (self.tree.all_text(found)?, !found.has(Flags::HAS_MARKUP)),
            Target::OwnText => (self.tree.own_text(found)?, true),
            Target::Name | Target::LocalName => {
                let local = local_name(found.name().local);
                (local.into(), *target == Target::LocalName || found.name().is_written(local))
            }
        };
        self.is_as_sorted.update(|so_far| so_far && is_as_sorted);
        Ok(Some(value))
    }

    #[inline]
    fn for_each_match(
        &self,
        element: Node,
        steps: &[Step],
        offer: &mut impl FnMut(Node) -> Result<()>,
    ) -> Result<()> {
        if steps.is_empty() { offer(element) } else { self.search(element, steps, 1, offer) }
    }

    #[inline]
    fn push_path(
        &self,
        element: Node,
        steps: &[Step],
        target: &Target,
        fold: Fold,
        out: &mut Vec<u8>,
    ) -> Result<bool> {
        let (start, mut count, mut sum) = (out.len(), 0, None::<Sum>);
        let mut offer = |found: Node| {
            let needs_value = fold != Fold::Count || matches!(target, Target::Attribute(_));
            let value =
                if needs_value { self.value_of(found, target)? } else { Some(Cow::default()) };
            let Some(value) = value else { return Ok(()) };
            self.tree.reading.used_keys[self.id].set();
            count += 1;
            let (value, format, held) = (trim(&value), &self.key.format, out.len());
            match fold {
                Fold::Count => {}
                Fold::Sum => sum
                    .get_or_insert_default()
                    .add(value, format)
                    .map_err(|message| self.refuse(&message))?,
                _ if !format.encode(value, out).map_err(|message| self.refuse(&message))? => {}
                _ if held == start => {}
                _ if (out[held..] < out[start..held]) == (fold != Fold::Max) => {
                    drop(out.drain(start..held))
                }
                _ => out.truncate(held),
            }
            Ok(())
        };
        self.for_each_match(element, steps, &mut offer)?;
        let is_sure = fold == Fold::First && count <= 1 || matches!(fold, Fold::Min | Fold::Max);
        self.is_as_sorted.update(|so_far| so_far && is_sure);
        match fold {
            Fold::Count => push_ordered(count, out),
            Fold::Sum => drop(sum.unwrap_or_default().encode(out)),
            _ => {}
        }
        Ok(out.len() > start)
    }

    /// Offers what `steps` lead to below `parent`. `due` has a bit for each step that a child may match.
    fn search(
        &self,
        parent: Node,
        steps: &[Step],
        due: u64,
        offer: &mut dyn FnMut(Node) -> Result<()>,
    ) -> Result<()> {
        let mut passed =
            vec![0; if steps.iter().any(|step| step.position.is_some()) { steps.len() } else { 0 }];
        self.tree.for_each_element(parent, |child| {
            let mut due_below = 0;
            for (at, step) in steps.iter().enumerate().filter(|(at, _)| due >> at & 1 == 1) {
                due_below |= u64::from(step.is_descendant) << at;
                if !self.matches(step, child) {
                    continue;
                }
                if let Some(position) = step.position {
                    if !parent.has(Flags::ORDERED) && !child.has(Flags::KEPT) {
                        return Err(self.refuse(
                            "a position picks among siblings whose order does not count; leave it out, or give them a `keep` rule",
                        ));
                    }
                    passed[at] += 1;
                    if passed[at] != position {
                        continue;
                    }
                }
                if at + 1 == steps.len() { offer(child)? } else { due_below |= 2 << at }
            }
            if due_below == 0 { Ok(()) } else { self.search(child, steps, due_below, offer) }
        })
    }

    fn matches(&self, step: &Step, element: Node) -> bool {
        self.tree.reading.passes(element.name(), &step.name)
            && step.filters.iter().all(|filter| {
                let found = element.attribute(&filter.attribute);
                found.is_some_and(|found| {
                    filter.value.as_ref().is_none_or(|value| trim(found.value) == &**value)
                })
            })
    }

    fn push_fields(&self, element: Node, out: &mut Vec<u8>) -> Result<()> {
        let mut smallest: Vec<Vec<u8>> = Vec::new();
        self.tree.for_each_element(element, |child| {
            let mut field = [local_name(child.name().local), &[0]].concat();
            push_attributes(child, &mut field);
            push_shortened(&self.tree.own_text(child)?, &mut field);
            smallest.insert(smallest.partition_point(|other| *other <= field), field);
            smallest.truncate(MAX_FIELDS);
            Ok(())
        })?;
        smallest.iter().for_each(|field| out.extend_from_slice(field));
        out.push(0);
        Ok(())
    }

    #[cold]
    fn refuse(&self, message: &str) -> DataFusionError {
        let message = format!("in the key {}, {message}", quoted(&self.key.text));
        Failure::UnfitAt { file: self.tree.name.clone(), line: self.line, message }.into()
    }
}

fn push_attributes(element: Node, out: &mut Vec<u8>) {
    for attribute in element.attributes().filter(|attribute| attribute.role == Role::Data) {
        push_shortened(attribute.name.local, out);
        push_shortened(attribute.value, out);
    }
    out.push(0);
}

/// Lists hold the start of long values only. Where those tie, the digest decides.
fn push_shortened(value: &[u8], out: &mut Vec<u8>) {
    const MAX_BYTES: usize = 4096;
    let value = trim(value);
    out.extend_from_slice(&value[..value.len().min(MAX_BYTES)]);
    out.push(0);
}
