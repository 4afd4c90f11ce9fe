//! The keys that depend on an element's content: their slots, probes and captures.

use std::ops::Range;

use slicesort_xml::Tag;

use super::fields::{self, FieldStack, Mark};
use super::slots::{Slot, shortened};
use super::text::TextStack;
use super::{KEY_SLACK_BYTES, KeyError, KeyOptions, Scopes, Usage, read_start_tag};
use crate::{Fold, Rules, Source, Target};

/// An element that is opening.
pub(super) struct Element<'a> {
    pub tag: &'a Tag<'a>,
    pub offset: u64,
    pub scopes: &'a Scopes,
    pub is_child_of_watched: bool,
}

/// An open element that has keys waiting, or that an ancestor's key has reached.
struct Watch {
    offset: u64,
    depth: usize,
    first_slot: usize,
    first_probe: usize,
    first_capture: usize,
    /// Where its own text begins, if that is wanted.
    own_text: Option<usize>,
    /// Where its field begins, if its parent wants that.
    field: Option<usize>,
    fields: Mark,
    wants_fields: bool,
    elements_before: u64,
    deepest_before: usize,
}

#[derive(Clone, Copy)]
struct Probe {
    slot: usize,
    step: usize,
    /// How many children have passed the step, its position aside.
    passed: u64,
}

struct Capture {
    slot: usize,
    /// Where the element begins in `all_text`, or `None` if its own text is meant.
    start: Option<usize>,
}

pub(super) struct Watcher {
    watches: Vec<Watch>,
    /// The first `live_slots` are in use. The rest keep their buffers for later.
    slots: Vec<Slot>,
    live_slots: usize,
    slot_bytes: usize,
    probes: Vec<Probe>,
    captures: Vec<Capture>,
    /// All text since the outermost capture began. Nested captures share it.
    all_text: TextStack,
    all_text_captures: usize,
    own_text: TextStack,
    fields: FieldStack,
    /// How many open elements wait for `nodes()` or `height()`.
    counting_keys: usize,
    elements: u64,
    /// The greatest depth since the innermost watch began.
    deepest: usize,
    shown: Option<Vec<u8>>,
    attribute_offsets: Vec<u32>,
    max_held_bytes: usize,
}

impl Watcher {
    pub fn new(options: &KeyOptions) -> Self {
        Self {
            watches: Vec::new(),
            slots: Vec::new(),
            live_slots: 0,
            slot_bytes: 0,
            probes: Vec::new(),
            captures: Vec::new(),
            all_text: TextStack::new(options.max_value_bytes),
            all_text_captures: 0,
            own_text: TextStack::new(options.max_value_bytes),
            fields: FieldStack::default(),
            counting_keys: 0,
            elements: 0,
            deepest: 0,
            shown: options.shows_values.then(Vec::new),
            attribute_offsets: Vec::new(),
            max_held_bytes: 3 * (options.max_value_bytes + KEY_SLACK_BYTES),
        }
    }

    /// Whether everything counts, however deep.
    #[inline(always)]
    pub fn wants_descendants(&self) -> bool {
        self.all_text_captures + self.counting_keys > 0
    }

    /// Whether the innermost watch has to see its children's tags.
    #[inline]
    pub fn wants_children(&self) -> bool {
        self.watches.last().is_some_and(|watch| {
            watch.wants_fields
                || self.probes[watch.first_probe..]
                    .iter()
                    .any(|probe| !self.slots[probe.slot].is_settled)
        })
    }

    #[inline]
    pub fn wants_own_text(&self) -> bool {
        self.watches.last().is_some_and(|watch| watch.own_text.is_some())
    }

    #[inline(always)]
    pub fn count_element(&mut self, depth: usize) {
        self.elements += 1;
        self.deepest = self.deepest.max(depth);
    }

    #[inline(always)]
    pub fn memory_bytes(&self) -> usize {
        self.value_bytes()
            + size_of_val(&*self.watches)
            + size_of_val(&*self.probes)
            + size_of_val(&*self.slots)
    }

    pub fn take_shown(&mut self, out: &mut Vec<u8>) {
        if let Some(shown) = &mut self.shown {
            out.append(shown);
        }
    }

    /// Starts watching an element, whose `waiting` keys each get a slot.
    pub fn open(
        &mut self,
        rules: &Rules,
        element: &Element,
        waiting: Range<usize>,
        usage: &mut Usage,
    ) -> Result<(), KeyError> {
        let parent = self.watches.last().filter(|_| element.is_child_of_watched);
        let parent_probes = parent.map_or(0..0, |parent| parent.first_probe..self.probes.len());
        let is_field = parent.is_some_and(|parent| parent.wants_fields);
        let field = is_field
            .then(|| self.fields.begin(element.tag, &mut self.attribute_offsets))
            .transpose()?;
        let depth = element.scopes.depth();
        let mut watch = Watch {
            offset: element.offset,
            depth,
            first_slot: self.live_slots,
            first_probe: self.probes.len(),
            first_capture: self.captures.len(),
            own_text: is_field.then_some(self.own_text.len()),
            field,
            fields: self.fields.mark(),
            wants_fields: false,
            elements_before: self.elements - 1,
            deepest_before: std::mem::replace(&mut self.deepest, depth),
        };
        for probe in parent_probes {
            self.advance(rules, probe, element, &mut watch, usage)?;
        }
        for key in waiting {
            self.add_slot(rules, key, element, &mut watch, usage)?;
        }
        self.watches.push(watch);
        self.check_size()
    }

    /// Tries one of the parent's probes on its child.
    fn advance(
        &mut self,
        rules: &Rules,
        index: usize,
        element: &Element,
        watch: &mut Watch,
        usage: &mut Usage,
    ) -> Result<(), KeyError> {
        let Probe { slot, step: at, .. } = self.probes[index];
        let Source::Path { steps, .. } = &rules.keys[self.slots[slot].key].source else {
            return Ok(());
        };
        if self.slots[slot].is_settled {
            return Ok(());
        }
        let step = &steps[at];
        // Two ways to the same step are one probe, or `count(.//a//b)` would count some twice.
        let is_repeat = self.probes[watch.first_probe..]
            .last()
            .is_some_and(|last| (last.slot, last.step) == (slot, at));
        if step.is_descendant && !is_repeat {
            self.probes.push(Probe { slot, step: at, passed: 0 });
        }
        if !step.matches(element.tag, |name| element.scopes.uri_of(name))? {
            return Ok(());
        }
        self.probes[index].passed += 1;
        if step.position.is_some_and(|position| position != self.probes[index].passed) {
            return Ok(());
        }
        if at + 1 < steps.len() {
            self.probes.push(Probe { slot, step: at + 1, passed: 0 });
            return Ok(());
        }
        self.arrive(rules, slot, element, watch, usage)
    }

    fn add_slot(
        &mut self,
        rules: &Rules,
        key: usize,
        element: &Element,
        watch: &mut Watch,
        usage: &mut Usage,
    ) -> Result<(), KeyError> {
        let slot = self.live_slots;
        self.live_slots += 1;
        if slot == self.slots.len() {
            self.slots.push(Slot::default());
        }
        self.slots[slot].reset(key);
        match &rules.keys[key].source {
            Source::Path { steps, .. } if !steps.is_empty() => {
                self.probes.push(Probe { slot, step: 0, passed: 0 })
            }
            Source::Path { .. } | Source::Ancestor { .. } => {
                self.arrive(rules, slot, element, watch, usage)?
            }
            Source::Attributes => {
                fields::push_attributes(
                    element.tag,
                    &mut self.attribute_offsets,
                    &mut self.slots[slot].encoded,
                )?;
                self.slot_bytes += self.slots[slot].memory_bytes();
            }
            Source::Fields => watch.wants_fields = true,
            Source::Nodes | Source::Height => self.counting_keys += 1,
            Source::Size => {}
        }
        Ok(())
    }

    /// A slot's path has led to `element`.
    fn arrive(
        &mut self,
        rules: &Rules,
        slot: usize,
        element: &Element,
        watch: &mut Watch,
        usage: &mut Usage,
    ) -> Result<(), KeyError> {
        let id = self.slots[slot].key;
        let source = &rules.keys[id].source;
        let (target, fold) = match source {
            Source::Path { target, fold, .. } => (Some(target), *fold),
            _ => (None, Fold::First),
        };
        match target {
            Some(Target::Attribute(name)) if element.tag.attribute(name).is_none() => return Ok(()),
            _ if fold == Fold::Count => {}
            Some(Target::AllText) => {
                self.all_text_captures += 1;
                self.captures.push(Capture { slot, start: Some(self.all_text.len()) });
            }
            Some(Target::OwnText) => {
                watch.own_text = Some(self.own_text.len());
                self.captures.push(Capture { slot, start: None });
            }
            _ => {
                let (slot, shows_values) = (&mut self.slots[slot], self.shown.is_some());
                self.slot_bytes -= slot.memory_bytes();
                let offer =
                    |value: &[u8]| slot.offer(&rules.keys[id], value, element.offset, shows_values);
                let found = read_start_tag(source, element.tag, element.scopes, offer)?;
                self.slot_bytes += slot.memory_bytes();
                if found.is_none() {
                    return Ok(());
                }
            }
        }
        usage.has_found_value[id] = true;
        self.slots[slot].matches += 1;
        self.slots[slot].is_settled = fold == Fold::First;
        Ok(())
    }

    /// Takes text whose element `is_watched`, or lies deeper.
    #[inline]
    pub fn text(&mut self, text: &[u8], is_watched: bool) -> Result<(), KeyError> {
        if self.all_text_captures > 0 {
            self.all_text.append(0, text)?;
        }
        match self.watches.last().and_then(|watch| watch.own_text) {
            Some(start) if is_watched => self.own_text.append(start, text),
            _ => Ok(()),
        }
    }

    /// Ends the innermost watch, and appends its waiting keys to `keys`.
    pub fn close(&mut self, rules: &Rules, size: u64, keys: &mut Vec<u8>) -> Result<(), KeyError> {
        let watch = self.watches.pop().expect("a watched element has a watch");
        self.finish_captures(rules, &watch)?;
        self.finish_slots(rules, &watch, size);

        self.fields.truncate(watch.fields);
        if let Some(start) = watch.own_text {
            if let Some((field, parent)) = watch.field.zip(self.watches.last()) {
                self.fields.finish(field, self.own_text.since(start), parent.fields);
            }
            self.own_text.truncate(start);
        }
        for slot in &mut self.slots[watch.first_slot..self.live_slots] {
            slot.drain(&rules.keys[slot.key], keys, self.shown.as_mut());
        }
        self.live_slots = watch.first_slot;
        self.probes.truncate(watch.first_probe);
        self.deepest = self.deepest.max(watch.deepest_before);
        self.check_size()
    }

    fn finish_captures(&mut self, rules: &Rules, watch: &Watch) -> Result<(), KeyError> {
        for capture in &self.captures[watch.first_capture..] {
            let value = match capture.start {
                Some(start) => self.all_text.since(start),
                None => self.own_text.since(watch.own_text.unwrap_or_default()),
            };
            let slot = &mut self.slots[capture.slot];
            self.slot_bytes -= slot.memory_bytes();
            slot.offer(&rules.keys[slot.key], value, watch.offset, self.shown.is_some())?;
            self.slot_bytes += slot.memory_bytes();
            self.all_text_captures -= usize::from(capture.start.is_some());
            self.check_size()?;
        }
        self.captures.truncate(watch.first_capture);
        if self.all_text_captures == 0 {
            self.all_text.truncate(0);
        }
        Ok(())
    }

    /// Fills in the values that are known only now.
    fn finish_slots(&mut self, rules: &Rules, watch: &Watch, size: u64) {
        let shows_values = self.shown.is_some();
        for slot in &mut self.slots[watch.first_slot..self.live_slots] {
            self.slot_bytes -= slot.memory_bytes();
            let source = &rules.keys[slot.key].source;
            self.counting_keys -= usize::from(matches!(source, Source::Nodes | Source::Height));
            match source {
                Source::Path { fold: Fold::Count, .. } => {
                    slot.set_count(slot.matches, shows_values)
                }
                Source::Path { fold: Fold::Sum, .. } => slot.set_sum(),
                Source::Nodes => {
                    slot.set_count(self.elements - watch.elements_before, shows_values)
                }
                Source::Height => slot.set_count((self.deepest - watch.depth) as u64, shows_values),
                Source::Size => slot.set_count(size, shows_values),
                Source::Attributes if shows_values => {
                    slot.shown = fields::show_attributes(shortened(&slot.encoded))
                }
                Source::Fields => {
                    self.fields.push_list(watch.fields, &mut slot.encoded);
                    if shows_values {
                        slot.shown = fields::show_fields(shortened(&slot.encoded));
                    }
                }
                Source::Path { .. } | Source::Ancestor { .. } | Source::Attributes => {}
            }
        }
    }

    #[inline(always)]
    fn value_bytes(&self) -> usize {
        self.slot_bytes + self.all_text.len() + self.own_text.len() + self.fields.memory_bytes()
    }

    #[inline]
    fn check_size(&self) -> Result<(), KeyError> {
        if self.value_bytes() > self.max_held_bytes { Err(KeyError::TooLong) } else { Ok(()) }
    }
}
