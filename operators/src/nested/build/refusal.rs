//! What fits no column of a row.
//!
//! Such a value is **refused**. That is an error, unless the schema has a rescue column, which then
//! keeps the value as JSON.

use slicesort_common::quoted;
use slicesort_engine::Failure;

use super::layout::{Misfits, RowLayout};
use crate::events::{Event, Events, RowStart};
use crate::nested::content::{ElementContent, ElementPart, element_events, read_element, to_xml};

/// The attributes that tell a validator about a document, in the namespace of XML Schema's instances.
const XSD_HINTS: [&str; 3] = ["schemaLocation", "noNamespaceSchemaLocation", "type"];

/// The result of filling a column. The error is boxed to keep the results of the hot calls small.
pub(super) type FillResult<T = ()> = Result<T, Box<Failure>>;

/// The name of an element in a row, and the line of its start tag.
#[derive(Clone, Copy)]
pub(super) struct ElementStart {
    pub name: u32,
    pub line: u64,
}

/// A child element that its struct has no room for.
pub(super) struct MisfitElement<'a> {
    pub tag: ElementStart,
    /// The element's events, from its attributes on.
    pub events: Events<'a>,
    /// Whether the element has a column, which is no list and has its value already.
    pub is_repeat: bool,
}

/// Refuses the values of one row after the other, and keeps each row within its limit.
pub(super) struct Refuser<'a> {
    layout: &'a RowLayout,
    pub start: RowStart,
    /// About how many bytes the row has added so far.
    pub bytes: usize,
    pub can_rescue: bool,
    /// The JSON of each value of the row that did not fit.
    pub rescued: Vec<String>,
    /// What does not fit is dropped for now.
    pub is_tolerant: bool,
}

impl<'a> Refuser<'a> {
    pub fn new(layout: &'a RowLayout, can_rescue: bool) -> Self {
        let start = RowStart { file: 0, position: 0, name: 0, line: 0 };
        let is_tolerant = layout.options.misfits == Misfits::Ignore;
        Self { layout, start, bytes: 0, can_rescue, rescued: Vec::new(), is_tolerant }
    }

    #[inline]
    pub fn begin(&mut self, start: RowStart) {
        (self.start, self.bytes) = (start, 0);
        self.rescued.clear();
    }

    #[inline]
    pub fn child_start(&self, name: u32, packed_line: u64) -> ElementStart {
        ElementStart { name, line: self.start.unpack_line(packed_line) }
    }

    pub fn to_xml<'e>(&self, events: impl Iterator<Item = Event<'e>>) -> FillResult<Vec<u8>> {
        let max_bytes = self.layout.options.limits.max_token_bytes;
        Some(to_xml(events, &self.layout.dictionary.names, max_bytes))
            .filter(|xml| xml.len() <= max_bytes)
            .ok_or_else(|| self.too_long())
    }

    /// Adds to the row's size, and fails if that passes the limit.
    #[inline]
    pub fn count_bytes(&mut self, bytes: usize) -> FillResult {
        self.bytes += bytes;
        if self.bytes > self.layout.options.limits.max_token_bytes {
            Err(self.too_long())
        } else {
            Ok(())
        }
    }

    #[cold]
    fn too_long(&self) -> Box<Failure> {
        let RowLayout { dictionary, options, .. } = self.layout;
        let message = dictionary.row_too_long_message(self.start.name, &options.limits);
        dictionary.error_at(self.start.file, self.start.line, &message).into()
    }

    #[cold]
    pub fn refuse_attribute(
        &mut self,
        parent: &str,
        name: u32,
        value: &[u8],
        line: u64,
    ) -> FillResult {
        let name = &self.layout.dictionary.names[name as usize].written;
        if self.layout.definition.reading.is_xsd
            && name.split_once(':').is_some_and(|(_, local)| XSD_HINTS.contains(&local))
        {
            return Ok(());
        }
        self.refuse(
            format!("{parent}@{name}"),
            value,
            line,
            "the schema has no column for this attribute".to_owned(),
        )
    }

    /// Rescues an element with mixed content as one value, which keeps each child at its place.
    #[cold]
    pub fn rescue_whole(
        &mut self,
        path: &str,
        content: &ElementContent,
        tag: ElementStart,
    ) -> FillResult {
        let xml = self.to_xml(content.outer_events(tag.name))?;
        self.refuse(path.to_owned(), &xml, tag.line, "the element has mixed content".to_owned())
    }

    /// Refuses each child of the element whose `Open` is the last that `events` has given.
    #[cold]
    pub fn refuse_children(&mut self, path: &str, mut events: Events) -> FillResult {
        let refuse = |part: ElementPart| match part {
            ElementPart::Attribute { .. } => Ok(()),
            ElementPart::Child { name, line, events } => {
                let misfit = MisfitElement {
                    tag: self.child_start(name, line),
                    events: *events,
                    is_repeat: false,
                };
                events.skip_element();
                self.refuse_element(&format!("{path}/"), misfit)
            }
        };
        read_element(&mut events, refuse).map(drop)
    }

    /// Refuses a child of the struct at `parent`. The value that is rescued is its XML.
    #[cold]
    pub fn refuse_element(&mut self, parent: &str, misfit: MisfitElement) -> FillResult {
        if self.is_tolerant {
            return Ok(());
        }
        let MisfitElement { tag: ElementStart { name, line }, events, is_repeat } = misfit;
        let xml = self.to_xml(element_events(name, events))?;
        let reason = match is_repeat {
            true => "the element repeats, but its column is not a \"list\"",
            false => "the schema has no column for this element",
        };
        let path = format!("{parent}{}", self.layout.dictionary.names[name as usize].written);
        self.refuse(path, &xml, line, reason.to_owned())
    }

    /// Keeps `value` for the rescue column, or if there is none, fails with `reason`.
    #[cold]
    pub fn refuse(&mut self, path: String, value: &[u8], line: u64, reason: String) -> FillResult {
        if self.is_tolerant {
            return Ok(());
        } else if !self.can_rescue {
            let or_drop = if reason.starts_with("the schema has no column") {
                ", or --unknown ignore to drop them"
            } else {
                ""
            };
            let message = format!(
                "at {} in a row, {reason}; change the schema, or add {} to keep such values in a column of their own{or_drop}",
                quoted(path),
                self.layout.rescue_option()
            );
            return Err(self.layout.dictionary.error_at(self.start.file, line, &message).into());
        }
        let entry = serde_json::json!({"path": path, "line": line, "value": String::from_utf8_lossy(value)}).to_string();
        let bytes = entry.len();
        self.rescued.push(entry);
        self.count_bytes(bytes)
    }
}
