//! Writing tokens for a place that has neither their DTD nor their encoding.
//!
//! Whatever means the same there keeps its bytes.

use std::borrow::Cow;
use std::ops::Range;

use hashbrown::HashMap;
use slicesort_common::quoted;
use slicesort_compare::tree::{NewValues, push_value, retag};
use slicesort_xml::{Chunk, Encoder, Encoding, Kind, NeedsDtd, Tag, Visitor};

pub(super) enum Problem {
    NeedsDtd(NeedsDtd),
    /// With the message.
    Unencodable(String),
}

impl From<NeedsDtd> for Problem {
    fn from(error: NeedsDtd) -> Self {
        Self::NeedsDtd(error)
    }
}

impl Problem {
    pub fn message(self) -> String {
        match self {
            Self::NeedsDtd(error) => error.to_string(),
            Self::Unencodable(message) => message,
        }
    }
}

pub(super) struct Scribe {
    pub out: Vec<u8>,
    /// Set for an encoding that lacks characters.
    pub encoder: Option<Encoder>,
    /// An entity has held an element.
    pub has_met_element: bool,
    /// Of the open elements inside entities.
    end_tags: Vec<Vec<u8>>,
}

impl Scribe {
    pub fn new(encoding: Encoding) -> Self {
        let encoder = encoding.is_legacy().then(|| Encoder::new(encoding));
        Self { out: Vec::new(), encoder, has_met_element: false, end_tags: Vec::new() }
    }

    /// Writes `tag` with these `values`, and with all that its DTD adds.
    pub fn tag(&mut self, tag: &Tag, mut values: NewValues) -> Result<(), Problem> {
        let (markup, start) = (tag.markup(), self.out.len());
        let bare = Tag::of_markup(&markup);
        let (mut written, mut bare_values) = (HashMap::new(), HashMap::new());
        if tag.may_have_attribute() {
            written.extend(
                bare.written_values()
                    .map(|(name, range)| (name, self.stands_alone(&markup[range]))),
            );
            bare.try_for_each_attribute(&mut Vec::new(), |attribute| {
                match written[attribute.name] {
                    true => attribute.value().map(|value| {
                        _ = bare_values.insert(attribute.name.to_vec(), value.into_owned())
                    }),
                    false => Ok(()),
                }
            })?;
        }
        tag.try_for_each_attribute(&mut Vec::new(), |attribute| {
            let value = attribute.value()?;
            if bare_values.get(attribute.name).is_none_or(|bare| **bare != *value) {
                values.entry(attribute.name.to_vec()).or_insert(Some(value.into_owned()));
            }
            Ok::<_, NeedsDtd>(())
        })?;
        let part = |range: Range<usize>| Cow::from(&markup[range]);
        let end = retag(&bare, &part, values, self.encoder.as_mut(), &mut self.out);
        self.out.extend_from_slice(&markup[end..]);
        self.check(start)
    }

    /// Writes any token but a start tag.
    pub fn token(&mut self, chunk: &Chunk, token: usize) -> Result<(), Problem> {
        let (kind, xml) = (chunk.tape().kind(token), chunk.tape().bytes(token));
        match kind {
            Kind::Text if !self.stands_alone(xml) => chunk.read_text(token, self),
            Kind::CData if !self.can_encode(xml) => {
                chunk.read_text(token, self)?;
                // Or a text after it could complete a `]]>`.
                if self.out.pop_if(|last| *last == b']').is_some() {
                    self.out.extend_from_slice(b"&#93;");
                }
                Ok(())
            }
            _ => self.aside(kind, xml),
        }
    }

    /// Fails if the encoding cannot hold what has been written from `start` on.
    pub fn check(&mut self, start: usize) -> Result<(), Problem> {
        let Some(encoder) = &mut self.encoder else { return Ok(()) };
        encoder.encode(&self.out[start..]).map(drop).map_err(|error| {
            Problem::Unencodable(format!(
                "in {}, {error}, the encoding of the store",
                quoted(&self.out[start..])
            ))
        })
    }

    fn stands_alone(&mut self, text: &[u8]) -> bool {
        let is_built_in = |rest: &[u8]| {
            ["#", "lt;", "gt;", "amp;", "apos;", "quot;"]
                .iter()
                .any(|start| rest.starts_with(start.as_bytes()))
        };
        memchr::memchr_iter(b'&', text).all(|at| is_built_in(&text[at + 1..]))
            && self.can_encode(text)
    }

    fn can_encode(&mut self, text: &[u8]) -> bool {
        self.encoder.as_mut().is_none_or(|encoder| encoder.encode(text).is_ok())
    }
}

impl Visitor for Scribe {
    type Error = Problem;

    fn text(&mut self, text: &[u8]) -> Result<(), Problem> {
        push_value(text, false, self.encoder.as_mut(), &mut self.out);
        Ok(())
    }

    fn open(&mut self, tag: &Tag) -> Result<(), Problem> {
        self.has_met_element = true;
        self.end_tags.push(if tag.rest().ends_with(b"/>") {
            Vec::new()
        } else {
            [b"</", tag.name(), b">"].concat()
        });
        self.tag(tag, NewValues::new())
    }

    fn close(&mut self) -> Result<(), Problem> {
        self.out.extend(self.end_tags.pop().into_iter().flatten());
        Ok(())
    }

    fn aside(&mut self, _: Kind, markup: &[u8]) -> Result<(), Problem> {
        self.out.extend_from_slice(markup);
        self.check(self.out.len() - markup.len())
    }
}
