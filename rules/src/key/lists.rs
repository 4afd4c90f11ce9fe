//! The values that are lists: those of `attributes()` and `fields()`.
//!
//! A **field** is a child's name, its attributes and its own text. Every text ends with a zero, and
//! so does every list. A name is never empty, so a list that ends sorts before one that goes on.

use std::ops::Range;

use slicesort_common::truncate_and_release;

use super::{Evaluated, ValueError, View};
use crate::element::Element;

/// How many children `fields()` compares.
const MAX_FIELDS: usize = 8;
/// How much of each text a comparison lists. Where those tie, its digests decide.
const MAX_COMPARED_BYTES: usize = 4096;

/// Appends the value of `attributes()`.
#[inline]
pub(super) fn push_attributes(
    element: &impl Element,
    view: View,
    scratch: &mut Vec<u32>,
    out: &mut Vec<u8>,
) -> Evaluated {
    let visited = element.for_each_attribute(scratch, |name, value| {
        push_text(name, view, out);
        push_text(value.trim_ascii(), view, out);
    });
    out.push(0);
    visited.map_err(|cause| ValueError::of_element(element, cause))
}

#[inline]
fn push_text(text: &[u8], view: View, out: &mut Vec<u8>) {
    let is_cut = text.len() > MAX_COMPARED_BYTES && view != View::Literal;
    out.extend_from_slice(if is_cut { &text[..MAX_COMPARED_BYTES] } else { text });
    out.push(0);
}

/// The smallest fields found so far of each open element.
#[derive(Clone, Default)]
pub(crate) struct FieldStack {
    bytes: Vec<u8>,
    /// Each element's fields, in ascending order.
    fields: Vec<Range<usize>>,
}

/// Where one element's fields begin in a [`FieldStack`].
#[derive(Clone, Copy)]
pub(crate) struct FieldsStart {
    bytes: usize,
    fields: usize,
}

/// The smallest fields of one element.
#[derive(Default)]
pub(crate) struct SmallestFields<'a> {
    bytes: &'a [u8],
    fields: &'a [Range<usize>],
}

impl SmallestFields<'_> {
    /// Appends the value of `fields()`.
    #[inline]
    pub(super) fn push_list(&self, out: &mut Vec<u8>) {
        self.fields.iter().for_each(|field| out.extend_from_slice(&self.bytes[field.clone()]));
        out.push(0);
    }
}

impl FieldStack {
    /// Where the fields of an element that opens now begin.
    #[inline]
    pub fn start(&self) -> FieldsStart {
        FieldsStart { bytes: self.bytes.len(), fields: self.fields.len() }
    }

    #[inline]
    pub fn since(&self, start: FieldsStart) -> SmallestFields<'_> {
        SmallestFields { bytes: &self.bytes, fields: &self.fields[start.fields..] }
    }

    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.fields)
    }

    /// Starts the field of `child`, and returns where. The child's own fields go on top of it.
    pub fn begin(
        &mut self,
        child: &impl Element,
        view: View,
        scratch: &mut Vec<u32>,
    ) -> Evaluated<usize> {
        let start = self.bytes.len();
        push_text(view.name_of(child), View::Literal, &mut self.bytes);
        push_attributes(child, view, scratch, &mut self.bytes).map(|()| start)
    }

    /// Ends the field begun at `start`, and keeps it if it is among the `parent`'s smallest.
    pub fn finish(&mut self, start: usize, text: &[u8], view: View, parent: FieldsStart) {
        push_text(text, view, &mut self.bytes);
        let (earlier, field) = self.bytes.split_at(start);
        let place =
            self.fields[parent.fields..].partition_point(|other| earlier[other.clone()] <= *field);
        self.fields.insert(parent.fields + place, start..self.bytes.len());

        if self.fields.len() - parent.fields > MAX_FIELDS
            && let Some(largest) = self.fields.pop()
        {
            self.bytes.drain(largest.clone());
            for field in
                self.fields[parent.fields..].iter_mut().filter(|field| field.start > largest.start)
            {
                *field = field.start - largest.len()..field.end - largest.len();
            }
        }
    }

    #[inline]
    pub fn truncate(&mut self, start: FieldsStart) {
        truncate_and_release(&mut self.bytes, start.bytes);
        self.fields.truncate(start.fields);
    }
}

/// Shows the value of `attributes()` as `a="1" b="2"`.
pub(super) fn show_attributes(encoded: &[u8]) -> Vec<u8> {
    let mut shown = Vec::new();
    write_attributes(&mut encoded.split(|&b| b == 0), &mut shown);
    shown.trim_ascii_start().to_vec()
}

/// Shows the value of `fields()` as `<b a="1">text</b><c></c>`.
pub(super) fn show_fields(encoded: &[u8]) -> Vec<u8> {
    let mut shown = Vec::new();
    let mut texts = encoded.split(|&b| b == 0);
    while let Some(name) = texts.next().filter(|name| !name.is_empty()) {
        shown.extend([b"<", name].concat());
        write_attributes(&mut texts, &mut shown);
        shown.push(b'>');
        write_escaped(texts.next().unwrap_or_default(), &mut shown);
        shown.extend([b"</", name, b">"].concat());
    }
    shown
}

fn write_attributes<'a>(texts: &mut impl Iterator<Item = &'a [u8]>, shown: &mut Vec<u8>) {
    while let Some(name) = texts.next().filter(|name| !name.is_empty()) {
        shown.extend([b" ", name, b"=\""].concat());
        write_escaped(texts.next().unwrap_or_default(), shown);
        shown.push(b'"');
    }
}

fn write_escaped(text: &[u8], shown: &mut Vec<u8>) {
    for &byte in text {
        match byte {
            b'&' => shown.extend_from_slice(b"&amp;"),
            b'<' => shown.extend_from_slice(b"&lt;"),
            b'"' => shown.extend_from_slice(b"&quot;"),
            _ => shown.push(byte),
        }
    }
}
