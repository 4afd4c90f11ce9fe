//! Start tags with edited attributes, in which all else keeps its bytes.

use std::borrow::Cow;
use std::ops::Range;

use slicesort_common::packing::Dewey;
use slicesort_common::quoted;
use slicesort_xml::Tag;

use super::{Rewriter, Rewritten};
use crate::patch::edit::{Content, Edit, Place};
use crate::tree::{NewValues, Problem, Uri, declared_prefix, retag, usual_prefix};

pub(super) struct StartTag<'a> {
    pub tag: &'a Tag<'a>,
    /// The source of a range of the tag.
    pub part: &'a dyn Fn(Range<usize>) -> Cow<'a, [u8]>,
    pub bytes: usize,
    pub is_empty: bool,
}

impl Rewriter<'_> {
    pub(super) fn copy_start_tag(&mut self, start: &StartTag) -> Rewritten {
        if self.frame().rebound.is_empty() {
            return Ok(self.out.write(&(start.part)(0..start.bytes))?);
        }
        let values = self.enter_bindings(start)?;
        self.bindings.leave();
        self.write_start_tag(start, values, start.is_empty)
    }

    /// Writes the start tag of an element that has edits, and opens its frame.
    pub(super) fn enter_element(
        &mut self,
        start: &StartTag,
        order: Dewey,
        content: Content,
        outer_part: Option<Dewey>,
    ) -> Rewritten {
        let (mut values, mut edits, mut rebound) =
            (self.enter_bindings(start)?, Vec::new(), Vec::new());
        while let Some((place, line)) =
            self.edits.peek()?.and_then(|(next, _)| Place::of_order(next, &order))
            && place == Place::default()
        {
            edits.push((line, self.take_edit()?));
        }
        // Prefixes are chosen once the bindings are what they will be.
        edits.sort_by_key(|(_, edit)| {
            matches!(Edit::unpack(edit), Edit::Attribute { uri: Some(_), .. })
        });
        for (line, edit) in &edits {
            let Edit::Attribute { uri, name, value } = Edit::unpack(edit) else { continue };
            let mut name = name.to_vec();
            if let Some(prefix) = declared_prefix(&name) {
                let (before, after) = (
                    self.bindings.uri_of(prefix),
                    self.reading.remember(value.unwrap_or_default())?,
                );
                if before == after {
                    continue;
                }
                rebound.extend((before != Uri::NONE).then(|| (prefix.to_vec(), before)));
                self.bindings.bind(prefix, after);
            } else if let Some(uri) = uri {
                name = [&self.prefix_for(uri, &mut values)?[..], b":", &name].concat();
            } else if value.is_none() && start.tag.has_default(&name) {
                let cause = format!(
                    "cannot delete the attribute {}: the document's DTD gives it a default",
                    quoted(&name)
                );
                return Err(self.refusal.at(*line, cause).into());
            }
            self.encoder.encode(&name).map_err(|error| {
                self.refusal.at(*line, format!("in the attribute's name, {error}"))
            })?;
            values.insert(name, value.map(<[u8]>::to_vec));
        }

        let has_content_edits =
            self.edits.peek()?.is_some_and(|(next, _)| next.starts_with(order.stem()));
        self.write_start_tag(start, values, start.is_empty && !has_content_edits)?;
        self.enter(order, content, outer_part)?;
        self.frame().rebound = rebound;
        match (start.is_empty, has_content_edits) {
            (true, true) => self
                .end_tag(&[b"</", &(start.part)(1..1 + start.tag.name().len())[..], b">"].concat()),
            (true, false) => self.end_tag(b""),
            (false, _) => Ok(()),
        }
    }

    /// Opens the tag's bindings, and returns the declarations that it needs because its parent's change.
    fn enter_bindings(&mut self, start: &StartTag) -> Result<NewValues, Problem> {
        self.reading.enter(start.tag, &mut self.bindings)?;
        let mut values = NewValues::new();
        for (prefix, uri) in self.frame().rebound.clone() {
            if !self.bindings.own().iter().any(|(own, _)| **own == *prefix) {
                self.declare(&prefix, uri, &mut values);
            }
        }
        Ok(values)
    }

    fn prefix_for(&mut self, namespace: &[u8], values: &mut NewValues) -> Rewritten<Vec<u8>> {
        let uri = self.reading.remember(namespace)?;
        if let Some(prefix) = self.bindings.prefix_of(uri) {
            return Ok(prefix.to_vec());
        }
        let prefix = self.bindings.unused_prefix(usual_prefix(namespace));
        self.declare(&prefix, uri, values);
        Ok(prefix)
    }

    fn declare(&mut self, prefix: &[u8], uri: Uri, values: &mut NewValues) {
        self.bindings.bind(prefix, uri);
        values.insert([b"xmlns:", prefix].concat(), Some(self.reading.text_of(uri)));
    }

    fn write_start_tag(
        &mut self,
        start: &StartTag,
        values: NewValues,
        is_empty: bool,
    ) -> Rewritten {
        let mut tag = Vec::new();
        let end = retag(start.tag, start.part, values, Some(&mut self.encoder), &mut tag);
        let loses_slash = start.is_empty && !is_empty;
        tag.extend_from_slice(&(start.part)(end..start.bytes - 1 - usize::from(loses_slash)));
        tag.push(b'>');
        Ok(self.out.write(&tag)?)
    }
}
