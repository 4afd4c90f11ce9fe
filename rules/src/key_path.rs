//! A key as a step of a path has it, such as the `name/last` in `person[name/last='Byron']`.
//!
//! A diff writes such steps, and a patch, an archive and a store follow them without the rules. So the
//! value depends on nothing but the element: it is the least of the path's matches, as trimmed text.
//! All of them show their elements to the one [`KeyFinder`].

use std::borrow::Cow;

use slicesort_xml::{is_space, trim};

use super::{NameTest, Step, Target};

/// A longer value names nothing. It would be repeated in the path of every change below it.
const MAX_VALUE_BYTES: usize = 4096;

/// Sorts a child among its siblings. Children that are shown in document order may all have the same.
pub type SiblingOrder = [u64; 2];

/// The steps down from an element, of which there are at most 64, and what is read at their end.
#[derive(Debug, Clone, Copy)]
pub struct KeyPath<'a> {
    pub steps: &'a [Step],
    pub target: &'a Target,
}

/// What a [`KeyPath`] gives for one element. Of several values the least counts.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum KeyValue {
    TooLong,
    Text(Vec<u8>),
    Missing,
}

impl KeyValue {
    fn of(text: &[u8]) -> Self {
        if text.len() > MAX_VALUE_BYTES { Self::TooLong } else { Self::Text(text.to_vec()) }
    }
}

/// What a key can ask of a start tag.
pub trait StartTag {
    fn has_name(&self, test: &NameTest) -> bool;
    fn local_name(&self) -> &[u8];
    /// The value of the attribute that is written `name`.
    fn attribute_value(&self, name: &[u8]) -> Option<Cow<'_, [u8]>>;
}

/// Finds a key's value in the tags and texts of one element, which it is shown from the start tag on.
#[derive(Clone)]
pub struct KeyFinder<'a> {
    path: KeyPath<'a>,
    open: Vec<OpenElement>,
    least: KeyValue,
}

#[derive(Clone, Default)]
struct OpenElement {
    /// A bit for each step that a child may match.
    due: u64,
    order: SiblingOrder,
    /// Its text is a value of the key.
    gives_text: bool,
    /// Its text is part of its parent's.
    adds_to_parent: bool,
    content: Content,
}

/// The texts of an element and of its children.
#[derive(Clone, Default)]
struct Content {
    parts: Vec<Part>,
    own_bytes: usize,
    children_bytes: usize,
    has_words: bool,
}

#[derive(Clone)]
struct Part {
    order: SiblingOrder,
    is_own: bool,
    text: Vec<u8>,
}

impl KeyPath<'_> {
    /// Whether it can stand in a path. A position could not be followed in a reordered document.
    pub fn can_name(&self) -> bool {
        self.steps.len() <= u64::BITS as usize
            && self.steps.iter().all(|step| step.position.is_none())
    }
}

impl<'a> KeyFinder<'a> {
    pub fn new(path: KeyPath<'a>) -> Self {
        Self { path, open: Vec::new(), least: KeyValue::Missing }
    }

    /// Takes a start tag, and tells whether the element's content matters. It is closed either way.
    pub fn open(&mut self, tag: &impl StartTag, order: SiblingOrder) -> bool {
        let KeyPath { steps, target } = self.path;
        let mut element = OpenElement { order, ..OpenElement::default() };
        let mut is_match = false;
        if let Some(parent) = self.open.last() {
            element.adds_to_parent = parent.wants_text() && *target == Target::AllText;
            for (at, step) in steps.iter().enumerate().filter(|(at, _)| parent.due >> at & 1 == 1) {
                element.due |= u64::from(step.is_descendant) << at;
                match fits(step, tag) {
                    true if at + 1 == steps.len() => is_match = true,
                    true => element.due |= 2 << at,
                    false => {}
                }
            }
        } else {
            (is_match, element.due) = (steps.is_empty(), u64::from(!steps.is_empty()));
        }
        match target {
            _ if !is_match => {}
            Target::AllText | Target::OwnText => element.gives_text = true,
            Target::Name | Target::LocalName => self.offer(KeyValue::of(tag.local_name())),
            Target::Attribute(name) => {
                // As in any other step, an element's own attribute is not trimmed.
                let value_of = |value: Cow<[u8]>| {
                    KeyValue::of(if steps.is_empty() { &value } else { trim(&value) })
                };
                self.offer(tag.attribute_value(name).map_or(KeyValue::Missing, value_of));
            }
        }
        let wants_content = element.due != 0 || element.wants_text();
        self.open.push(element);
        wants_content
    }

    /// Takes some text of the innermost element.
    pub fn text(&mut self, text: &[u8], order: SiblingOrder) {
        if let Some(element) = self.open.last_mut().filter(|element| element.wants_text()) {
            element.content.add_own(text, order);
        }
    }

    /// Whether the text of the innermost element matters.
    pub fn wants_text(&self) -> bool {
        self.open.last().is_some_and(OpenElement::wants_text)
    }

    pub fn close(&mut self) {
        let Some(element) = self.open.pop().filter(OpenElement::wants_text) else { return };
        let text = element.content.into_text();
        if element.gives_text {
            self.offer(text.as_ref().map_or(KeyValue::TooLong, |text| KeyValue::of(trim(text))));
        }
        if let Some(parent) = self.open.last_mut().filter(|_| element.adds_to_parent) {
            parent.content.add_child(text, element.order);
        }
    }

    /// The key's value, once the element has been closed.
    pub fn finish(self) -> KeyValue {
        self.least
    }

    fn offer(&mut self, value: KeyValue) {
        if value < self.least {
            self.least = value;
        }
    }
}

fn fits(step: &Step, tag: &impl StartTag) -> bool {
    tag.has_name(&step.name)
        && step.filters.iter().all(|filter| {
            tag.attribute_value(&filter.attribute).is_some_and(|found| {
                filter.value.as_ref().is_none_or(|value| trim(&found) == &**value)
            })
        })
}

impl OpenElement {
    fn wants_text(&self) -> bool {
        self.gives_text || self.adds_to_parent
    }
}

impl Content {
    fn add_own(&mut self, text: &[u8], order: SiblingOrder) {
        self.has_words = self.has_words || !text.iter().all(|&byte| is_space(byte));
        self.own_bytes += text.len();
        if self.own_bytes <= MAX_VALUE_BYTES && !text.is_empty() {
            self.parts.push(Part { order, is_own: true, text: text.to_vec() });
        }
    }

    /// A child's `text` is `None` if it is too long.
    fn add_child(&mut self, text: Option<Vec<u8>>, order: SiblingOrder) {
        self.children_bytes += text.as_ref().map_or(MAX_VALUE_BYTES + 1, Vec::len);
        let text = text.filter(|text| self.children_bytes <= MAX_VALUE_BYTES && !text.is_empty());
        self.parts.extend(text.map(|text| Part { order, is_own: false, text }));
    }

    /// All the text, unless it is too long. Without words of its own, the element's white space is
    /// left out and its children's texts are sorted, since neither that nor their order counts.
    fn into_text(mut self) -> Option<Vec<u8>> {
        if self.children_bytes + if self.has_words { self.own_bytes } else { 0 } > MAX_VALUE_BYTES {
            return None;
        }
        if self.has_words {
            self.parts.sort_by_key(|part| part.order);
        } else {
            self.parts.retain(|part| !part.is_own);
            self.parts.sort_by(|a, b| a.text.cmp(&b.text));
        }
        let texts = self.parts.into_iter().map(|part| part.text);
        Some(
            texts
                .reduce(|mut all, text| {
                    all.extend(text);
                    all
                })
                .unwrap_or_default(),
        )
    }
}
