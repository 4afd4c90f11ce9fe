//! Copying tokens with changes, so that all else keeps its bytes.

use std::collections::BTreeMap;

use bytes::Bytes;
use memchr::memchr_iter;

use super::{XmlWriter, reference_at_seam};
use crate::dtd::NO_DTD;
use crate::encoding::Respelling;
use crate::{Chunk, Kind, NeedsDtd, QName, Tag, Visitor, value};

/// The new value of each attribute that changes, by its name as written. `None` removes it.
pub type AttributeEdits = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// Why a token cannot be written for a place outside its document.
#[derive(Debug, thiserror::Error)]
pub enum CopyError {
    /// It has a reference to an entity whose text is not known.
    #[error(transparent)]
    NeedsDtd(#[from] NeedsDtd),
    /// The encoding lacks a character of a name, a comment or an instruction.
    #[error("{0}")]
    Unencodable(String),
}

impl XmlWriter<'_> {
    /// Copies a start tag or an empty tag with `edits`. It opens no element in this writer.
    ///
    /// `source` is the tag as [`Chunk::for_output`] gives it. New attributes go last.
    pub fn copy_tag(&mut self, source: &[u8], edits: AttributeEdits) {
        let rest = self.copy_attributes(source, edits);
        self.out.extend_from_slice(rest);
    }

    /// Like [`Self::start`], for an element whose tags keep their spelling apart from `edits`.
    ///
    /// An empty `start_tag` or `end_tag` stands for one that is just `name` in brackets.
    #[inline]
    pub fn start_copy(
        &mut self,
        name: QName,
        start_tag: &[u8],
        end_tag: &[u8],
        edits: AttributeEdits,
    ) {
        let rest = if start_tag.is_empty() {
            self.content().push(b'<');
            name.write(&mut self.out);
            self.add_attributes(edits);
            start_tag
        } else {
            self.copy_attributes(start_tag, edits)
        };
        let unbracketed = rest.strip_suffix(b"/>").or(rest.strip_suffix(b">"));
        self.out.extend_from_slice(unbracketed.unwrap_or(rest));
        self.open_element(name, end_tag);
    }

    /// Copies `tag` with `edits`, for a place that has neither its DTD nor its encoding.
    ///
    /// The DTD's defaults are written out. It opens no element in this writer.
    pub fn standalone_tag(
        &mut self,
        tag: &Tag,
        mut edits: AttributeEdits,
    ) -> Result<(), CopyError> {
        let (markup, start) = (tag.markup(), self.out.len());
        if tag.may_have_attribute() {
            // What each written value would mean without the DTD, whose types may change that.
            let mut meanings = BTreeMap::new();
            for (name, range) in tag.written_values() {
                if self.stands_alone(&markup[range.clone()]) {
                    meanings.insert(name, value::attribute(&markup[range], false, false, &NO_DTD)?);
                }
            }
            tag.try_for_each_attribute(&mut Vec::new(), |attribute| {
                let value = attribute.value()?;
                if meanings.get(attribute.name).is_none_or(|meaning| **meaning != *value) {
                    edits.entry(attribute.name.to_vec()).or_insert(Some(value.into_owned()));
                }
                Ok::<_, NeedsDtd>(())
            })?;
        }
        self.copy_tag(&markup, edits);
        self.check_written(start).map_err(CopyError::Unencodable)
    }

    /// Copies any token for a place that has neither its DTD nor its encoding.
    ///
    /// Tells whether it was a text in which an entity held an element.
    pub fn standalone_token(&mut self, chunk: &Chunk, token: usize) -> Result<bool, CopyError> {
        let (kind, source) = (chunk.tape().kind(token), chunk.tape().bytes(token));
        let is_expanded = match kind {
            Kind::Start | Kind::Empty => {
                return self
                    .standalone_tag(&chunk.tag(token), AttributeEdits::new())
                    .map(|()| false);
            }
            Kind::Text => !self.stands_alone(source),
            Kind::CData => self.check_encodable(source).is_err(),
            _ => false,
        };
        let start = self.content().len();
        let mut expander =
            EntityExpander { writer: self, end_tags: Vec::new(), has_element: false };
        match is_expanded {
            true => chunk.read_text(token, &mut expander)?,
            false => expander.aside(kind, source)?,
        }
        let has_element = expander.has_element;
        if is_expanded && kind == Kind::CData {
            self.keep_from_neighbours(start);
        }
        Ok(has_element)
    }

    /// Keeps the text from `start` on, which was a CDATA section, apart from the texts around it.
    fn keep_from_neighbours(&mut self, start: usize) {
        if let Some(&[last, first]) = self.out.get(start.wrapping_sub(1)..start + 1)
            && let Some(reference) = reference_at_seam(last, first)
        {
            self.out.splice(start..=start, reference.iter().copied());
        }
        if self.out.pop_if(|last| *last == b']').is_some() {
            self.out.extend_from_slice(b"&#93;");
        }
    }

    /// Whether `source` can be encoded, and has no reference to an entity of the DTD.
    fn stands_alone(&mut self, source: &[u8]) -> bool {
        let is_built_in = |rest: &[u8]| {
            let starts = ["#", "lt;", "gt;", "amp;", "apos;", "quot;"];
            starts.iter().any(|start| rest.starts_with(start.as_bytes()))
        };
        memchr_iter(b'&', source).all(|at| is_built_in(&source[at + 1..]))
            && self.check_encodable(source).is_ok()
    }

    /// Writes the tag `source` as far as it has `edits`, and returns the rest.
    #[inline]
    fn copy_attributes<'s>(&mut self, source: &'s [u8], mut edits: AttributeEdits) -> &'s [u8] {
        self.content();
        if edits.is_empty() {
            return source;
        }
        let tag = Tag::of_markup(source);
        let (mut copied, mut end) = (0, "<".len() + tag.name().len());
        for (name, value) in tag.written_values() {
            let attribute = std::mem::replace(&mut end, value.end + 1)..end;
            let edit = match name.is_ascii() {
                true => edits.remove(name),
                false => edits.remove(&Respelling::unmark(Bytes::copy_from_slice(name)).0[..]),
            };
            let Some(new) = edit else { continue };
            let (quote, replaced) =
                (source[value.end], if new.is_some() { value } else { attribute });
            self.out.extend_from_slice(&source[copied..replaced.start]);
            self.push_quoted(&new.unwrap_or_default(), quote);
            copied = replaced.end;
        }
        self.out.extend_from_slice(&source[copied..end]);
        self.add_attributes(edits);
        &source[end..]
    }

    #[inline]
    fn add_attributes(&mut self, edits: AttributeEdits) {
        // The element is not open yet, so an `xml:space` must leave its parent's margin alone.
        let margin_start = self.margin_start;
        for (name, value) in edits {
            value.inspect(|value| self.attribute(&name, value));
        }
        self.margin_start = margin_start;
    }

    /// Appends an attribute's `value` that stands between two `quote`s.
    fn push_quoted(&mut self, value: &[u8], quote: u8) {
        for (number, part) in value.split(|&byte| byte == b'\'' && quote == b'\'').enumerate() {
            if number > 0 {
                self.out.extend_from_slice(b"&apos;");
            }
            self.push_value(part, true);
        }
    }
}

/// Writes what a text means, with the markup of its entities.
struct EntityExpander<'w, 'a> {
    writer: &'w mut XmlWriter<'a>,
    /// The end tag of each open element, which is empty for an empty tag.
    end_tags: Vec<Vec<u8>>,
    has_element: bool,
}

impl Visitor for EntityExpander<'_, '_> {
    type Error = CopyError;

    fn text(&mut self, text: &[u8]) -> Result<(), CopyError> {
        self.writer.push_value(text, false);
        Ok(())
    }

    fn open(&mut self, tag: &Tag) -> Result<(), CopyError> {
        self.has_element = true;
        self.end_tags.push(if tag.is_empty() { Vec::new() } else { tag.end_tag() });
        self.writer.standalone_tag(tag, AttributeEdits::new())
    }

    fn close(&mut self) -> Result<(), CopyError> {
        self.writer.markup(&self.end_tags.pop().unwrap_or_default());
        Ok(())
    }

    fn aside(&mut self, _: Kind, markup: &[u8]) -> Result<(), CopyError> {
        let start = self.writer.out.len();
        self.writer.markup(markup);
        self.writer.check_written(start).map_err(CopyError::Unencodable)
    }
}
