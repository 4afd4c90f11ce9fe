//! Reading keys in one pass over elements that open, hold text and close.
//!
//! The evaluator holds only what keys still need, so a subtree may be larger than memory. All its
//! buffers are stacks that follow the open elements.
//!
//! - Leading keys that the start tag decides are written at once. If an element has no others and no
//!   ancestor's key reaches it, that is all the work it costs.
//! - From the first key that must wait, each waits in a **slot** until the element ends.
//! - A **probe** is a path partly walked: a slot, and the step that a child has to match next.
//! - A **capture** is a slot that waits for the text of an element which its path has reached.
//! - An element is **watched** while it has any of these.
//!
//! For `order => sum(line/price)`, opening `order` makes a slot and a probe for `line`. Each `line`
//! has a probe for `price`, and each `price` a capture, which adds to the slot when it ends.

mod text;
mod watch;

use std::borrow::Cow;
use std::ops::Range;

use text::Texts;
use watch::{Capture, PathProbe, WatchedElement};

use crate::element::{Element, SiblingOrder};
use crate::key::{
    Evaluated, FieldStack, Key, KeySlot, KeySource, Needs, SubtreeSummary, TOO_LONG, Target,
    ValueError, View,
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
    /// Whether a value may differ from what a sort would read, since it was chosen among several or
    /// joined from children.
    pub depends_on_order: bool,
    /// The number of open elements.
    depth: usize,
    watches: Vec<WatchedElement>,
    /// The first `live_slots` are in use. The rest keep their buffers for later.
    slots: Vec<KeySlot>,
    live_slots: usize,
    /// The bytes of the live slots' values.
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
    /// Readable values of the keys, for a slice folder's columns. While this is set, every key
    /// waits for its element's end.
    pub(crate) shown: Option<Vec<u8>>,
    /// A reused buffer for putting attributes in order.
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
        (self.depends_on_order, self.texts.view) = (false, view);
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
        let opening = Opening { keys, element, ancestors };
        while self.shown.is_none()
            && !wanted.is_empty()
            && self.append_at_once(wanted.start, &opening, out)?
        {
            wanted.start += 1;
        }
        let is_reached = self.wants_children();
        self.depth += 1;
        self.elements += 1;
        self.deepest = self.deepest.max(self.depth);
        if is_reached || !wanted.is_empty() || self.keeps_all_text_as_parts() {
            return self.watch(wanted, &opening, is_reached);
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
        self.texts.all_text_captures > 0
            || self.innermost().is_some_and(|watch| watch.wants_own_text)
    }

    /// Whether any key depends on the child elements of the innermost element.
    #[inline(always)]
    pub fn wants_elements(&self) -> bool {
        self.texts.all_text_captures + self.counting_keys > 0 || self.wants_children()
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
        self.texts.all_text_captures > 0 && self.texts.view != View::Literal
    }

    /// Appends the bytes of the key `id` if it need not wait, and tells whether that is so.
    #[inline(always)]
    fn append_at_once(
        &mut self,
        id: usize,
        opening: &Opening<impl Element>,
        out: &mut Vec<u8>,
    ) -> Evaluated<bool> {
        let (key, element) = (&opening.keys[id], opening.element);
        if key.needs != Needs::StartTag
            && (key.needs == Needs::End || element.only_text().is_none())
        {
            return Ok(false);
        }
        let start = key.begin(out);
        let is_present = match key.source {
            KeySource::Function(function) => {
                function.open(element, self.texts.view, &mut self.scratch, out)?;
                function.close(&SubtreeSummary { elements: 1, ..Default::default() }, out);
                true
            }
            _ => match opening.value(key, self.texts.view)? {
                Some(value) => {
                    let value = self.texts.trimmed(key, &value)?;
                    if !self.has_found_value[id] {
                        self.has_found_value[id] = true;
                    }
                    let encoded = key.format.encode(value, out);
                    encoded.map_err(|cause| ValueError::of_key(key, element.offset(), cause))?
                }
                None => false,
            },
        };
        key.end(start, is_present, out);
        Ok(true)
    }

    #[inline(always)]
    fn value_bytes(&self) -> usize {
        self.slot_bytes + self.texts.memory_bytes() + self.fields.memory_bytes()
    }

    #[inline]
    fn check_size(&self) -> Evaluated {
        if self.value_bytes() > self.max_held_bytes { Err(ValueError::TooLong) } else { Ok(()) }
    }
}

/// An element that is opening, with all that its keys are read from.
struct Opening<'a, E> {
    keys: &'a [Key],
    element: &'a E,
    ancestors: Option<&'a PatternMatcher>,
}

impl<'a, E: Element> Opening<'a, E> {
    /// The untrimmed value that `key` finds at the element, if it finds one before the content.
    #[inline(always)]
    fn value(&self, key: &Key, view: View) -> Evaluated<Option<Cow<'a, [u8]>>> {
        match (&key.source, self.ancestors) {
            (KeySource::Path { target, .. }, _) => target.read(self.element, view),
            (KeySource::Ancestor { levels, attribute }, Some(ancestors)) => {
                let value = ancestors.inherited(*levels, *attribute);
                Ok(value
                    .map_err(|cause| ValueError::of_element(self.element, cause))?
                    .map(Into::into))
            }
            _ => Ok(None),
        }
    }

    /// Gives `take` the trimmed [value](Self::value), if there is one.
    #[inline(always)]
    fn read<T>(
        &self,
        key: &Key,
        texts: &mut Texts,
        take: impl FnOnce(&[u8]) -> Evaluated<T>,
    ) -> Evaluated<Option<T>> {
        self.value(key, texts.view)?.map(|value| take(texts.trimmed(key, &value)?)).transpose()
    }
}

impl Texts {
    /// What counts of a `value` that `key` has found before the element's content.
    #[inline(always)]
    fn trimmed<'v>(&mut self, key: &Key, value: &'v [u8]) -> Evaluated<&'v [u8]> {
        let keeps_spaces = self.view == View::Path && key.is_own_attribute();
        let is_attribute =
            matches!(key.source, KeySource::Path { target: Target::Attribute(_), .. });
        let value = if is_attribute && !keeps_spaces { value.trim_ascii() } else { value };
        self.checked(value, keeps_spaces)
    }
}
