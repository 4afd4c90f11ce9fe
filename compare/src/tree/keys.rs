//! A tree's nodes as the [`Element`]s that keys are read from.
//!
//! Siblings are matched by their keys in [`View::Content`], and named by those in [`View::Path`].
//! What a comparison ignores counts only in the latter, since a patch knows nothing of it.

use std::borrow::Cow;
use std::cell::Cell;
use std::convert::Infallible;
use std::ops::Range;

use datafusion_common::{DataFusionError, Result};
use slicesort_engine::Failure;
use slicesort_rules::{
    Element, Fold, Key, KeyEvaluator, KeySource, SiblingOrder, StepKind, Target, ValueError, View,
    local_name,
};
use slicesort_xml::{Limits, Namespace};

use super::{Flags, Node, NodeKind, Role, Tree, Uri};

thread_local! {
    /// Trees are read on all threads, and each keeps the buffers of its last evaluator.
    static SPARE_EVALUATOR: Cell<Option<Box<KeyEvaluator>>> = const { Cell::new(None) };
}

/// A key, with the least of the texts that it reads of one element.
pub(crate) struct KeyText {
    pub key: Key,
    pub text: Option<Vec<u8>>,
}

struct TreeElement<'a> {
    node: Node<'a>,
    view: View,
    has_ordered_siblings: bool,
}

/// Shows an evaluator as much of one element as its keys want.
struct KeyWalk<'a> {
    tree: &'a Tree,
    keys: &'a [Key],
    view: View,
    evaluator: &'a mut KeyEvaluator,
    out: &'a mut Vec<u8>,
    /// The line of the element that gets the keys.
    line: u64,
    /// Some element below that one is written with a prefix.
    has_met_prefix: bool,
}

impl Tree {
    /// Appends the key that the rule of `element` gives it, if it has one.
    ///
    /// Tells whether a sort is sure to read the same key, also once the element has been merged.
    #[inline]
    pub fn push_key(&self, element: Node, out: &mut Vec<u8>) -> Result<bool> {
        let Some(rule) = element.rule() else { return Ok(true) };
        let (reading, rules) = (&*self.reading, self.reading.rules());
        let wanted = rules.rules[rule].keys.clone();
        reading.used_rules[rule].set();
        self.walk(element, View::Content, &rules.keys, wanted.clone(), out, |walk| {
            let mut is_as_sorted = !walk.evaluator.depends_on_order;
            for id in wanted {
                let source = &rules.keys[id].source;
                // All siblings have the same ancestors, so those are not read.
                if walk.evaluator.has_found_value[id]
                    || matches!(source, KeySource::Ancestor { .. })
                {
                    reading.used_keys[id].set();
                }
                is_as_sorted &= match source {
                    KeySource::Function(_) => false,
                    KeySource::Path { fold: Fold::Count | Fold::Sum, .. } => false,
                    KeySource::Path { target: Target::Name, steps, .. } => {
                        !if steps.is_empty() { has_prefix(element) } else { walk.has_met_prefix }
                    }
                    KeySource::Path { fold: Fold::First | Fold::Min | Fold::Max, .. } => true,
                    KeySource::Ancestor { .. } => true,
                };
            }
            is_as_sorted
        })
    }

    /// Appends the bytes of `keys` for `element`, as a step of a path tests them.
    pub fn push_path_keys(&self, element: Node, keys: &[Key], out: &mut Vec<u8>) -> Result<()> {
        self.walk(element, View::Path, keys, 0..keys.len(), out, |_| ())
    }

    /// Each key of `element` that reads a text of the document, with that text, for messages.
    pub(crate) fn key_texts(&self, element: Node) -> Result<Vec<KeyText>> {
        let own = element.rule().map_or(&[][..], |rule| self.reading.rules().keys_of(rule));
        let (keys, mut bytes) = (Vec::from_iter(own.iter().filter_map(Key::as_text)), Vec::new());
        self.walk(element, View::Content, &keys, 0..keys.len(), &mut bytes, |_| ())?;
        let texts = Key::texts_in(&bytes).map(|text| text.map(Vec::from));
        Ok(keys.into_iter().zip(texts).map(|(key, text)| KeyText { key, text }).collect())
    }

    /// The text of an element's own text nodes.
    pub fn own_text<'a>(&self, element: Node<'a>) -> Result<Cow<'a, [u8]>> {
        if !element.has(Flags::HAS_DIGEST) {
            return Ok(element.only_text().into());
        }
        let mut text = Vec::new();
        if element.has(Flags::MIXED) {
            self.for_each_child(element, |child| {
                let more = if child.kind() == NodeKind::Text { child.text() } else { &[] };
                if text.len() + more.len() > self.limits().max_token_bytes {
                    return Err(self.key_error(ValueError::TooLong, 0));
                }
                text.extend_from_slice(more);
                Ok(())
            })?;
        }
        Ok(text.into())
    }

    /// Appends the `wanted` ones of `keys` to `out`, and gives what `conclude` makes of the walk.
    #[inline]
    fn walk<T>(
        &self,
        element: Node,
        view: View,
        keys: &[Key],
        wanted: Range<usize>,
        out: &mut Vec<u8>,
        conclude: impl FnOnce(&KeyWalk) -> T,
    ) -> Result<T> {
        let (mut spare, line) = (SPARE_EVALUATOR.take().unwrap_or_default(), element.line());
        spare.restart(view, keys, self.limits().max_token_bytes);
        let evaluator = &mut *spare;
        let mut walk =
            KeyWalk { tree: self, keys, view, evaluator, out, line, has_met_prefix: false };
        walk.show(element, wanted, true)?;
        let conclusion = conclude(&walk);
        SPARE_EVALUATOR.set(Some(spare));
        Ok(conclusion)
    }

    #[inline]
    fn limits(&self) -> Limits {
        Limits::for_memory(self.reading.scratch.budget().limit_bytes())
    }

    #[cold]
    fn key_error(&self, error: ValueError, line: u64) -> DataFusionError {
        match error {
            ValueError::Unreadable { message, .. } => {
                Failure::UnfitAt { file: self.name.clone(), line, message }.into()
            }
            ValueError::TooLong => {
                let (file, message) =
                    (&self.name, self.limits().too_long("the text that a key reads"));
                Failure::Unfit(format!("{file}: {message}, or name shorter keys with --by")).into()
            }
        }
    }
}

impl KeyWalk<'_> {
    fn show(&mut self, node: Node, wanted: Range<usize>, has_ordered_siblings: bool) -> Result<()> {
        let (tree, line) = (self.tree, self.line);
        let refuse = |error| tree.key_error(error, line);
        let element = TreeElement { node, view: self.view, has_ordered_siblings };
        self.evaluator.open(self.keys, wanted, &element, None, self.out).map_err(refuse)?;
        if self.evaluator.wants_content() {
            tree.while_children(node, |child| {
                match child.kind() {
                    NodeKind::Element if child.is_ignored() && self.view == View::Content => {}
                    NodeKind::Element if self.evaluator.wants_elements() => {
                        self.has_met_prefix |= child.has(Flags::SPELLED) && has_prefix(child);
                        self.show(child, 0..0, node.has(Flags::ORDERED))?
                    }
                    NodeKind::Text => self
                        .evaluator
                        .text(child.text(), SiblingOrder::default())
                        .map_err(refuse)?,
                    _ => {}
                }
                Ok(true)
            })?;
        }
        self.evaluator.close(self.keys, 0, self.out).map_err(refuse)
    }
}

impl NodeKind {
    /// The kind of step that names such a node.
    #[inline]
    pub(crate) fn step_kind(self) -> StepKind {
        match self {
            Self::Element => StepKind::Element,
            Self::Text => StepKind::Text,
            Self::Instruction => StepKind::Instruction,
            Self::Comment => StepKind::Comment,
        }
    }
}

#[inline]
fn has_prefix(element: Node) -> bool {
    let name = element.name();
    !name.is_written(local_name(name.local))
}

impl Element for TreeElement<'_> {
    type Error = Infallible;

    #[inline(always)]
    fn name(&self) -> &[u8] {
        self.node.name().local
    }

    #[inline]
    fn is_written(&self, name: &[u8]) -> bool {
        self.node.name().is_written(name)
    }

    fn is_in(&self, namespace: &[u8]) -> bool {
        match self.node.name() {
            name if name.local.starts_with(b"xml:") => namespace == <[u8]>::XML,
            name => name.uri == Uri::of(namespace),
        }
    }

    #[inline]
    fn attribute(&self, name: &[u8]) -> Result<Option<Cow<'_, [u8]>>, Infallible> {
        let counts = |role| role == Role::Data || role == Role::Ignored && self.view == View::Path;
        let found = self.node.attributes().find(|it| counts(it.role) && it.name.is_written(name));
        Ok(found.map(|found| found.value.into()))
    }

    #[inline]
    fn for_each_attribute(
        &self,
        _: &mut Vec<u32>,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<(), Infallible> {
        let data = self.node.attributes().filter(|attribute| attribute.role == Role::Data);
        data.for_each(|attribute| visit(attribute.name.local, attribute.value));
        Ok(())
    }

    #[inline(always)]
    fn only_text(&self) -> Option<&[u8]> {
        (!self.node.has(Flags::HAS_DIGEST)).then(|| self.node.only_text())
    }

    fn has_fixed_place(&self) -> bool {
        self.has_ordered_siblings || self.node.has(Flags::KEPT)
    }

    #[inline]
    fn has_ordered_children(&self) -> bool {
        self.view == View::Content && self.node.has(Flags::ORDERED)
    }
}
