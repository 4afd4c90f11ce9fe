//! The keys of rules, read from a tree so that they depend on neither order nor spelling.
//!
//! They differ from those of a sort in that alone: a path with several matches gives the smallest,
//! `name()` has no prefix, and the text of children whose order does not count is sorted.

use std::borrow::Cow;

use datafusion_common::{DataFusionError, Result};
use slicesort_xml::{quoted, trim};

use super::{Flags, Node, NodeKind, Role, Tree};
use crate::Failure;
use crate::keys::MAX_FIELDS;
use crate::rules::{Fold, Key, NameTest, Source, Step, Sum, Target, local_name, push_ordered};

impl Tree {
    /// Appends the key that `element`'s rule gives it, if it has one.
    #[inline]
    pub fn push_key(&self, element: Node, out: &mut Vec<u8>) -> Result<()> {
        let Some((rule, line)) = element.rule() else { return Ok(()) };
        let rules = self.reading.rules();
        self.reading.used_rules[rule].set();
        rules.rules[rule].keys.clone().try_for_each(|id| {
            let key = &rules.keys[id];
            key.append(out, |out| KeyReader { tree: self, key, id, line }.push_value(element, out))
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
        let limits = self.reading.scratch.budget().limits();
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
            Source::Ancestor { .. } | Source::Size => self.tree.reading.used_keys[self.id].set(),
            Source::Attributes => push_attributes(element, out),
            Source::Fields => self.push_fields(element, out)?,
            Source::Nodes => push_ordered(self.tree.measure(element)?.0, out),
            Source::Height => push_ordered(self.tree.measure(element)?.1, out),
        }
        Ok(true)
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
            let value = match target {
                Target::Attribute(name) => match found.attribute(name) {
                    Some(attribute) => attribute.value.into(),
                    None => return Ok(()),
                },
                _ if fold == Fold::Count => Cow::default(),
                Target::AllText => self.tree.all_text(found)?,
                Target::OwnText => self.tree.own_text(found)?,
                Target::Name | Target::LocalName => local_name(found.name().local).into(),
            };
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
        if steps.is_empty() {
            offer(element)?
        } else {
            self.search(element, steps, 1, &mut offer)?
        }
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
        let name = element.name();
        let has_name = match &step.name {
            NameTest::Any => true,
            NameTest::Local(local) => local_name(name.local) == &**local,
            NameTest::Written(written) => name.is_written(written),
            NameTest::Expanded { uri, local } => {
                local.as_ref().is_none_or(|local| name.local == &**local)
                    && name.uri == self.tree.reading.uri_of(uri)
            }
        };
        has_name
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
