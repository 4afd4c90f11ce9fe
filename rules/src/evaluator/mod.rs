//! Reading keys in one pass over elements that open, hold text and close.
//!
//! The evaluator holds only what keys still need, so a subtree may be larger than memory. All its
//! buffers are stacks that follow the open elements.
//!
//! - A key that the start tag decides is written at once. If an element has no others and no
//!   ancestor's key reaches it, that is all the work it costs.
//! - Every other key waits in a **slot** until the element ends.
//! - A **probe** is a path partly walked: a slot, and the step that a child has to match next.
//! - A **capture** is a slot that waits for the text of an element which its path has reached.
//! - An element is **watched** while it has any of these.
//!
//! For `order => sum(line/price)`, opening `order` makes a slot and a probe for `line`. Each `line`
//! has a probe for `price`, and each `price` a capture, which adds to the slot when it ends.

mod text;
mod watch;

use std::ops::Range;

use text::Texts;
use watch::{Capture, PathProbe, WatchedElement};

use crate::element::{Element, SiblingOrder, local_name};
use crate::key::{
    FieldStack, Key, KeySlot, KeySource, Needs, SubtreeSummary, TOO_LONG, Target, ValueError, View,
};
use crate::pattern::PatternMatcher;

/// What an element's keys may take beyond the limit on one value: markers, and the short keys beside it.
pub(crate) const KEY_SLACK_BYTES: usize = 4096;

/// Turns the keys of elements into bytes that compare as the keys ask.
///
/// Every call takes the same `keys`. After an error, the evaluator is of no more use.
#[derive(Clone, Default)]
pub struct KeyEvaluator {
    /// Whether each key has found a value in any element.
    pub has_found_value: Vec<bool>,
    /// Outside [`View::Literal`]: some value was chosen among several, or joined from those of children.
    pub has_met_order: bool,
    /// The number of open elements.
    depth: usize,
    watches: Vec<WatchedElement>,
    /// The first `live_slots` are in use. The rest keep their buffers for later.
    slots: Vec<KeySlot>,
    live_slots: usize,
    slot_bytes: usize,
    probes: Vec<PathProbe>,
    captures: Vec<Capture>,
    texts: Texts,
    fields: FieldStack,
    /// How many keys of open elements need all their descendants.
    counting_keys: usize,
    /// How many elements have opened.
    elements: u64,
    /// The greatest depth since the innermost watch began.
    deepest: usize,
    /// The values of the elements that have ended, as text, if they are asked for.
    pub(crate) shown: Option<Vec<u8>>,
    scratch: Vec<u32>,
    /// The limit on all values that are held at once.
    max_held_bytes: usize,
}

impl KeyEvaluator {
    /// An evaluator of `keys`. No text may be longer than `max_value_bytes`, except in [`View::Path`],
    /// which has a limit of its own.
    pub fn new(view: View, keys: &[Key], max_value_bytes: usize) -> Self {
        let mut evaluator = Self::default();
        evaluator.restart(view, keys, max_value_bytes);
        evaluator
    }

    /// Makes an evaluator that has no open element as good as [`Self::new`], and keeps its buffers.
    #[inline]
    pub fn restart(&mut self, view: View, keys: &[Key], max_value_bytes: usize) {
        self.has_found_value.clear();
        self.has_found_value.resize(keys.len(), false);
        (self.has_met_order, self.texts.view) = (false, view);
        (self.texts.max_bytes, self.max_held_bytes) = match view {
            View::Path => (View::MAX_PATH_VALUE_BYTES, usize::MAX),
            _ => (max_value_bytes, 3 * (max_value_bytes + KEY_SLACK_BYTES)),
        };
    }

    /// Opens `element`, which gets the `wanted` ones of `keys`. Appends the bytes of the first of those
    /// to `out`, as far as they are known already. Without `ancestors`, `../@a` is missing.
    #[inline(always)]
    pub fn open<E: Element>(
        &mut self,
        keys: &[Key],
        mut wanted: Range<usize>,
        element: &E,
        ancestors: Option<&PatternMatcher>,
        out: &mut Vec<u8>,
    ) -> Result<(), ValueError> {
        while wanted.start < wanted.end
            && self.shown.is_none()
            && self.append_at_once(keys, wanted.start, element, ancestors, out)?
        {
            wanted.start += 1;
        }
        let is_reached = self.wants_children();
        self.depth += 1;
        self.elements += 1;
        self.deepest = self.deepest.max(self.depth);
        if is_reached || !wanted.is_empty() || self.keeps_all_text_as_parts() {
            return self.watch(keys, wanted, element, ancestors, is_reached);
        }
        Ok(())
    }

    /// Takes a piece of the innermost element's text, with its place among that element's children.
    #[inline]
    pub fn text(&mut self, text: &[u8], order: SiblingOrder) -> Result<(), ValueError> {
        match self.innermost() {
            Some(watch) if watch.has_parts => self.texts.add_part(text, order),
            watch => {
                let owner = watch.filter(|watch| watch.wants_own_text).map(|watch| watch.text);
                self.texts.append(text, owner)
            }
        }
    }

    /// Closes the innermost element, which took `size` bytes. Appends the rest of its keys to `out`.
    #[inline(always)]
    pub fn close(&mut self, keys: &[Key], size: u64, out: &mut Vec<u8>) -> Result<(), ValueError> {
        if self.is_watched() {
            self.end_watch(keys, size, out)?;
        }
        self.depth -= 1;
        if self.texts.is_too_long && self.depth == 0 {
            self.texts.is_too_long = false;
            out.push(TOO_LONG);
        }
        Ok(())
    }

    /// Whether a key of the innermost element, or of one around it, waits for its end.
    #[inline(always)]
    pub fn is_watched(&self) -> bool {
        self.innermost().is_some()
    }

    /// Whether any key depends on more of the innermost element. If not, it may be closed at once.
    #[inline(always)]
    pub fn wants_content(&self) -> bool {
        (self.wants_text() || self.wants_elements()) && !self.texts.is_too_long
    }

    /// Whether any key depends on the own text of the innermost element.
    #[inline(always)]
    pub fn wants_text(&self) -> bool {
        self.texts.readers_of_all > 0 || self.innermost().is_some_and(|watch| watch.wants_own_text)
    }

    /// Whether any key depends on the child elements of the innermost element.
    #[inline(always)]
    pub fn wants_elements(&self) -> bool {
        self.texts.readers_of_all + self.counting_keys > 0 || self.wants_children()
    }

    /// The bytes that the open elements' keys hold.
    #[inline(always)]
    pub fn memory_bytes(&self) -> usize {
        let stacks = size_of_val(&*self.watches) + size_of_val(&*self.probes);
        self.value_bytes() + stacks + size_of_val(&*self.slots)
    }

    /// The watch of the innermost element, if it has one.
    #[inline(always)]
    fn innermost(&self) -> Option<&WatchedElement> {
        self.watches.last().filter(|watch| watch.depth == self.depth)
    }

    /// Whether the innermost element has probes to try on its children, or wants their fields.
    #[inline(always)]
    fn wants_children(&self) -> bool {
        self.innermost().is_some_and(|watch| {
            let mut probes = self.probes[watch.first_probe..].iter();
            watch.wants_fields || probes.any(|probe| !self.slots[probe.slot].is_settled)
        })
    }

    #[inline(always)]
    fn keeps_all_text_as_parts(&self) -> bool {
        self.texts.readers_of_all > 0 && self.texts.view != View::Literal
    }

    /// Appends the bytes of the key `id` if it need not wait, and tells whether that is so.
    #[inline(always)]
    fn append_at_once<E: Element>(
        &mut self,
        keys: &[Key],
        id: usize,
        element: &E,
        ancestors: Option<&PatternMatcher>,
        out: &mut Vec<u8>,
    ) -> Result<bool, ValueError> {
        let key = &keys[id];
        let text = match key.needs {
            Needs::StartTag => &[][..],
            Needs::End => return Ok(false),
            Needs::Text | Needs::Fields | Needs::Descendants => match element.only_text() {
                Some(text) => text,
                None => return Ok(false),
            },
        };
        let Self { texts, scratch, has_found_value, .. } = self;
        key.append(out, |out| {
            if let KeySource::Function(function) = key.source {
                let opened = function.open(element, texts.view, scratch, out);
                opened.map_err(|cause| ValueError::of_element(element, cause))?;
                let leaf =
                    SubtreeSummary { elements: 1, height: 0, bytes: 0, fields: Default::default() };
                function.close(&leaf, out);
                return Ok(true);
            }
            let encode = |value: &[u8]| {
                has_found_value[id] = true;
                let encoded = key.format.encode(value, out);
                encoded.map_err(|cause| ValueError::of_key(key, element.offset(), cause))
            };
            let found = read_value(&key.source, element, text, ancestors, texts, encode)?;
            Ok(found == Some(true))
        })
        .map(|()| true)
    }

    #[inline(always)]
    fn value_bytes(&self) -> usize {
        self.slot_bytes + self.texts.memory_bytes() + self.fields.memory_bytes()
    }

    #[inline]
    fn check_size(&self) -> Result<(), ValueError> {
        if self.value_bytes() > self.max_held_bytes { Err(ValueError::TooLong) } else { Ok(()) }
    }
}

/// Gives `read` the value that `source` finds at `element`, if there is one. A source that reads text
/// gets `only_text`.
#[inline(always)]
fn read_value<E: Element, T>(
    source: &KeySource,
    element: &E,
    only_text: &[u8],
    ancestors: Option<&PatternMatcher>,
    texts: &mut Texts,
    read: impl FnOnce(&[u8]) -> Result<T, ValueError>,
) -> Result<Option<T>, ValueError> {
    let attribute;
    let value = match source {
        KeySource::Path { steps, target, .. } => match target {
            Target::AllText | Target::OwnText => texts.of_leaf(only_text)?,
            Target::Name => texts.view.name_of(element),
            Target::LocalName => local_name(element.name()),
            Target::Attribute(name) => {
                attribute = element
                    .attribute(name)
                    .map_err(|cause| ValueError::of_element(element, cause))?;
                let Some(value) = attribute.as_deref() else { return Ok(None) };
                if texts.view == View::Path {
                    let value = if steps.is_empty() { value } else { value.trim_ascii() };
                    texts.check(value.len())?;
                    if texts.is_too_long { &[] } else { value }
                } else {
                    value.trim_ascii()
                }
            }
        },
        KeySource::Ancestor { levels, attribute } => {
            match ancestors.map_or(Ok(None), |ancestors| ancestors.inherited(*levels, *attribute)) {
                Ok(Some(value)) => value,
                Ok(None) => return Ok(None),
                Err(cause) => return Err(ValueError::of_element(element, cause)),
            }
        }
        KeySource::Function(_) => return Ok(None),
    };
    read(value).map(Some)
}
