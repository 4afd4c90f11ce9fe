//! The elements that keys wait in: their slots, probes and captures.

use std::ops::Range;

use super::text::TextStart;
use super::{KeyEvaluator, Opening};
use crate::element::Element;
use crate::key::{
    Evaluated, FieldsStart, Fold, Key, KeySlot, KeySource, Needs, SubtreeSummary, Target,
    ValueError, View,
};

/// An open element that has keys waiting, or that an ancestor's key has reached.
#[derive(Clone)]
pub(super) struct WatchedElement {
    pub depth: usize,
    offset: u64,
    first_slot: usize,
    pub first_probe: usize,
    first_capture: usize,
    pub text: TextStart,
    pub wants_own_text: bool,
    /// Its text is kept as [parts](super::text).
    pub has_parts: bool,
    /// Where the element's entry in its parent's `fields()` begins, if the parent has that key.
    field: Option<usize>,
    fields: FieldsStart,
    pub wants_fields: bool,
    elements_before: u64,
    deepest_before: usize,
}

#[derive(Clone, Copy)]
pub(super) struct PathProbe {
    pub slot: usize,
    step: usize,
    /// How many children have matched the step, ignoring its `[n]`.
    passed: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Capture {
    slot: usize,
    /// The element's own text is meant, and not all the text inside it.
    is_own: bool,
}

impl KeyEvaluator {
    /// Gives each of the `waiting` keys of `element` a slot. If it `is_reached`, its parent's probes
    /// are tried on it. It is watched only if something is then left to wait for.
    pub(super) fn watch(
        &mut self,
        waiting: Range<usize>,
        opening: &Opening<impl Element>,
        is_reached: bool,
    ) -> Evaluated {
        let element = opening.element;
        let (mut parent_probes, mut field, view) = (0..0, None, self.texts.view);
        if let Some(parent) = self.watches.last().filter(|_| is_reached) {
            parent_probes = parent.first_probe..self.probes.len();
            if parent.wants_fields {
                field = Some(self.fields.begin(element, view, &mut self.scratch)?);
                if let Some((start, text)) = field.zip(element.only_text()) {
                    self.fields.finish(
                        start,
                        self.texts.checked(text, false)?,
                        view,
                        parent.fields,
                    );
                    field = None;
                }
            }
        }
        self.depends_on_order |= self.texts.all_text_captures > 0;
        let mut watch = WatchedElement {
            depth: self.depth,
            offset: element.offset(),
            first_slot: self.live_slots,
            first_probe: self.probes.len(),
            first_capture: self.captures.len(),
            text: self.texts.start(),
            wants_own_text: field.is_some(),
            has_parts: false,
            field,
            fields: self.fields.start(),
            wants_fields: false,
            elements_before: self.elements - 1,
            deepest_before: self.deepest,
        };
        for probe in parent_probes {
            if let Some(slot) = self.advance(probe, opening, watch.first_probe)? {
                watch.wants_own_text |= self.arrive(slot, opening)?;
            }
        }
        for key in waiting {
            let slot = self.add_slot(key);
            match &opening.keys[key].source {
                KeySource::Path { steps, .. } if !steps.is_empty() => {
                    self.probes.push(PathProbe { slot, step: 0, passed: 0 })
                }
                KeySource::Function(function) => {
                    let encoded = &mut self.slots[slot].value.encoded;
                    function.open(element, view, &mut self.scratch, encoded)?;
                    self.slot_bytes += encoded.len();
                    watch.wants_fields |= function.needs() == Needs::Fields;
                    self.counting_keys += usize::from(function.needs() == Needs::Descendants);
                }
                _ => watch.wants_own_text |= self.arrive(slot, opening)?,
            }
        }

        if view != View::Literal && (watch.wants_own_text || self.texts.all_text_captures > 0) {
            watch.has_parts = true;
            self.texts.open_parts(element);
        }
        if watch.wants_own_text
            || watch.has_parts
            || self.live_slots > watch.first_slot
            || self.probes.len() > watch.first_probe
            || self.captures.len() > watch.first_capture
        {
            self.deepest = self.depth;
            self.watches.push(watch);
        }
        self.check_size()
    }

    /// Tries one of the parent's probes on its `child`, whose own probes start at `first_own`.
    /// Returns the probe's slot if its path ends there.
    #[inline]
    fn advance(
        &mut self,
        index: usize,
        child: &Opening<impl Element>,
        first_own: usize,
    ) -> Evaluated<Option<usize>> {
        let PathProbe { slot, step: at, .. } = self.probes[index];
        let (key, element) = (&child.keys[self.slots[slot].key], child.element);
        let (KeySource::Path { steps, .. }, false) = (&key.source, self.slots[slot].is_settled)
        else {
            return Ok(None);
        };
        let step = &steps[at];
        // Two ways to the same step are one probe, or `count(.//a//b)` would count some twice.
        let is_repeat = |last: &PathProbe| (last.slot, last.step) == (slot, at);
        if step.is_descendant && !self.probes[first_own..].last().is_some_and(is_repeat) {
            self.probes.push(PathProbe { slot, step: at, passed: 0 });
        }
        if !step.matches(element).map_err(|cause| ValueError::of_element(element, cause))? {
            return Ok(None);
        }
        if let Some(position) = step.position {
            if !element.has_fixed_place() {
                let cause = "a position picks among siblings whose order does not count; \
                             leave it out, or give them a `keep` rule";
                return Err(ValueError::of_key(key, element.offset(), cause));
            }
            self.probes[index].passed += 1;
            if self.probes[index].passed != position {
                return Ok(None);
            }
        }
        if at + 1 < steps.len() {
            self.probes.push(PathProbe { slot, step: at + 1, passed: 0 });
            return Ok(None);
        }
        Ok(Some(slot))
    }

    /// Gives the key with this index a slot, and returns the slot's index.
    #[inline]
    fn add_slot(&mut self, key: usize) -> usize {
        if self.live_slots == self.slots.len() {
            self.slots.push(KeySlot::default());
        }
        let slot = &mut self.slots[self.live_slots];
        (slot.key, slot.value.matches, slot.is_settled) = (key, 0, false);
        self.live_slots += 1;
        self.live_slots - 1
    }

    /// Takes the element that the path of the slot `index` has led to. Tells whether the slot now
    /// waits for that element's own text.
    fn arrive(&mut self, index: usize, opening: &Opening<impl Element>) -> Evaluated<bool> {
        let (slot, element) = (&mut self.slots[index], opening.element);
        let key = &opening.keys[slot.key];
        let (target, fold) = match &key.source {
            KeySource::Path { target, fold, .. } => (Some(target), *fold),
            _ => (None, Fold::First),
        };
        let mut is_own = false;
        let is_match = match target {
            Some(Target::Attribute(name)) if !fold.reads_values() => {
                !matches!(element.attribute(name), Ok(None))
            }
            _ if !fold.reads_values() => true,
            Some(Target::AllText | Target::OwnText) if element.only_text().is_none() => {
                is_own = target == Some(&Target::OwnText);
                self.texts.all_text_captures += usize::from(!is_own);
                self.captures.push(Capture { slot: index, is_own });
                true
            }
            _ => {
                self.slot_bytes -= slot.memory_bytes();
                let is_shown = self.shown.is_some();
                let offer = |value: &[u8]| slot.offer(key, value, element.offset(), is_shown);
                let found = opening.read(key, &mut self.texts, offer)?;
                self.slot_bytes += slot.memory_bytes();
                found.is_some()
            }
        };
        if is_match {
            self.has_found_value[slot.key] = true;
            self.depends_on_order |= fold == Fold::First && slot.value.matches > 0;
            slot.value.matches += 1;
            slot.is_settled = fold == Fold::First && self.texts.view == View::Literal;
        }
        Ok(is_own)
    }

    /// Ends the innermost watch, of an element of `bytes`, and appends its waiting keys to `out`.
    pub(super) fn end_watch(&mut self, keys: &[Key], bytes: u64, out: &mut Vec<u8>) -> Evaluated {
        let watch = self.watches.pop().expect("a watched element has a watch");
        let place = watch.has_parts.then(|| self.texts.join_parts(watch.text));
        self.finish_captures(keys, &watch)?;

        let subtree = SubtreeSummary {
            elements: self.elements - watch.elements_before,
            height: (self.deepest - watch.depth) as u64,
            bytes,
            fields: self.fields.since(watch.fields),
        };
        for slot in &mut self.slots[watch.first_slot..self.live_slots] {
            let key = &keys[slot.key];
            self.slot_bytes -= slot.memory_bytes();
            self.counting_keys -= usize::from(key.needs == Needs::Descendants);
            slot.finish(key, &subtree, out, self.shown.as_mut());
        }
        self.live_slots = watch.first_slot;
        self.probes.truncate(watch.first_probe);
        self.deepest = self.deepest.max(watch.deepest_before);

        self.fields.truncate(watch.fields);
        if let Some((field, parent)) = watch.field.zip(self.watches.last()) {
            let text = self.texts.since(watch.text, true);
            self.fields.finish(field, text, self.texts.view, parent.fields);
        }
        self.texts.close(watch.text, place)?;
        self.check_size()
    }

    #[inline]
    fn finish_captures(&mut self, keys: &[Key], watch: &WatchedElement) -> Evaluated {
        for &Capture { slot, is_own } in &self.captures[watch.first_capture..] {
            let (slot, value) = (&mut self.slots[slot], self.texts.since(watch.text, is_own));
            self.slot_bytes -= slot.memory_bytes();
            slot.offer(&keys[slot.key], value, watch.offset, self.shown.is_some())?;
            self.slot_bytes += slot.memory_bytes();
            self.texts.all_text_captures -= usize::from(!is_own);
            self.check_size()?;
        }
        self.captures.truncate(watch.first_capture);
        Ok(())
    }
}
