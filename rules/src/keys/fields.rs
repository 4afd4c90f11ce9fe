//! The keys that are lists: `attributes()` and `fields()`.
//!
//! Every text ends with a zero, and so does every list. A name is never empty, so a list that ends
//! sorts before one that goes on.

use std::ops::Range;

use slicesort_common::truncate_and_release;
use slicesort_xml::{Tag, trim};

use super::KeyError;

/// How many children `fields()` compares.
pub const MAX_FIELDS: usize = 8;

/// Appends the value of `attributes()`. `offsets` is scratch space.
#[inline]
pub(super) fn push_attributes(
    tag: &Tag,
    offsets: &mut Vec<u32>,
    out: &mut Vec<u8>,
) -> Result<(), KeyError> {
    tag.try_for_each_attribute(offsets, |attribute| {
        push_text(attribute.name, out);
        push_text(trim(&attribute.value()?), out);
        Ok::<_, KeyError>(())
    })?;
    out.push(0);
    Ok(())
}

#[inline]
fn push_text(text: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(text);
    out.push(0);
}

/// The smallest fields found so far of each open element.
#[derive(Default)]
pub(super) struct FieldStack {
    bytes: Vec<u8>,
    /// Each element's fields, in ascending order.
    fields: Vec<Range<usize>>,
}

/// Where one element's fields begin.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    bytes: usize,
    fields: usize,
}

impl FieldStack {
    pub fn mark(&self) -> Mark {
        Mark { bytes: self.bytes.len(), fields: self.fields.len() }
    }

    pub fn memory_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.fields)
    }

    /// Starts a child's field, and returns where. The child's own fields go on top of it.
    pub fn begin(&mut self, tag: &Tag, offsets: &mut Vec<u32>) -> Result<usize, KeyError> {
        let start = self.bytes.len();
        push_text(tag.name(), &mut self.bytes);
        push_attributes(tag, offsets, &mut self.bytes)?;
        Ok(start)
    }

    /// Ends the field begun at `start`, and keeps it if it is among the `parent`'s smallest.
    pub fn finish(&mut self, start: usize, text: &[u8], parent: Mark) {
        push_text(text, &mut self.bytes);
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

    /// Appends the value of `fields()` for the element whose fields begin at `mark`.
    pub fn push_list(&self, mark: Mark, out: &mut Vec<u8>) {
        for field in &self.fields[mark.fields..] {
            out.extend_from_slice(&self.bytes[field.clone()]);
        }
        out.push(0);
    }

    pub fn truncate(&mut self, mark: Mark) {
        truncate_and_release(&mut self.bytes, mark.bytes);
        self.fields.truncate(mark.fields);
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
