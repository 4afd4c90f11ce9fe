//! Giving each value of a row to its column.
//!
//! A value that fits no column is **refused**. That is an error, unless the schema has a rescue
//! column, which then keeps the value as JSON.

use std::sync::Arc;

use arrow::array::{Array, BinaryArray, RecordBatch};
use datafusion_common::Result;
use datafusion_physical_plan::metrics::Count;
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_engine::columns::batch_of;

use super::arrays::ColumnBuilder;
use super::layout::{ColumnLayout, ColumnShape, RowLayout, StructLayout};
use crate::events::{Event, Events, RowStart};
use crate::nested::content::{ElementContent, ElementPart, element_events, read_element, to_xml};
use crate::nested::schema::ColumnOrigin;
use crate::nested::values::{TypedValue, ValueType};

/// A batch of rows as events, whose columns are yet to be built.
pub(super) struct BuildTask {
    rows: BinaryArray,
    /// For each carried column, each row's value.
    carried: Vec<Vec<Option<Arc<[u8]>>>>,
    next_row: usize,
}

impl BuildTask {
    pub fn new(carried: Vec<Vec<Option<Arc<[u8]>>>>, rows: BinaryArray) -> Self {
        Self { rows, carried, next_row: 0 }
    }

    /// Builds one batch of columns, and returns it with the task for the rows that did not fit in
    /// it. `rescued` counts the rescued values.
    pub fn build(
        mut self,
        layout: &RowLayout,
        rescued: &Count,
    ) -> Result<(RecordBatch, Option<Self>)> {
        let mut columns = ColumnBuilder::for_each_of(&layout.row);
        let is_added = |column: &ColumnLayout| {
            !matches!(
                column.origin,
                ColumnOrigin::Element(_)
                    | ColumnOrigin::Attribute(_)
                    | ColumnOrigin::Text
                    | ColumnOrigin::Content
            )
        };
        let mut added_columns: Vec<_> =
            layout.row.columns.iter().enumerate().filter(|(_, column)| is_added(column)).collect();
        // The rescue column comes last, since a carried value may go there too.
        added_columns.sort_by_key(|(_, column)| column.origin == ColumnOrigin::Rescued);
        let can_rescue =
            added_columns.last().is_some_and(|(_, column)| column.origin == ColumnOrigin::Rescued);

        let (mut bytes, mut rows) = (0, 0);
        while self.next_row < self.rows.len() && (bytes < layout.batch_bytes || rows == 0) {
            let mut events = Events(self.rows.value(self.next_row));
            let start = events.row_start();
            let mut row =
                RowBuilder { layout, start, bytes: 0, rescued: can_rescue.then(Vec::new) };
            let tag = ElementStart { name: start.name, line: start.line };
            row.fill_struct(&layout.row, &mut columns, rows, &mut events, tag)
                .map_err(|failure| *failure)?;
            let mut carried = self.carried.iter().map(|values| values[self.next_row].as_deref());
            for (index, column) in &added_columns {
                row.fill_added(column, &mut columns[*index], &mut carried)
                    .map_err(|failure| *failure)?;
            }
            rescued.add(row.rescued.map_or(0, |values| values.len()));
            (rows, self.next_row) = (rows + 1, self.next_row + 1);
            bytes += row.bytes + ColumnBuilder::end_fields(&mut columns, rows);
        }
        let rest = (self.next_row < self.rows.len()).then_some(self);
        let columns = ColumnBuilder::finish_all(columns, &layout.row)?;
        Ok((batch_of(&layout.schema, columns, rows)?, rest))
    }
}

/// Appends one row to the builders of its columns.
struct RowBuilder<'a> {
    layout: &'a RowLayout,
    start: RowStart,
    /// About how many bytes the row has added so far.
    bytes: usize,
    /// The JSON of each value that did not fit, if there is a column for those.
    rescued: Option<Vec<String>>,
}

/// The result of filling a column. The error is boxed to keep the results of the hot calls small.
type FillResult<T = ()> = Result<T, Box<Failure>>;

/// The name of an element in a row, and the line of its start tag.
#[derive(Clone, Copy)]
struct ElementStart {
    name: u32,
    line: u64,
}

/// A child element that its struct has no room for.
struct MisfitElement<'a> {
    tag: ElementStart,
    /// The element's events, from its attributes on.
    events: Events<'a>,
    /// Whether the element has a column, which is no list and has its value already.
    is_repeat: bool,
}

impl RowBuilder<'_> {
    #[inline]
    fn child_start(&self, name: u32, packed_line: u64) -> ElementStart {
        ElementStart { name, line: self.start.unpack_line(packed_line) }
    }
    /// Reads the element that starts with `tag` into the `fields` of its struct, before which
    /// `finished` structs have ended. Returns false if the element is nil.
    fn fill_struct(
        &mut self,
        layout: &StructLayout,
        fields: &mut [ColumnBuilder],
        finished: usize,
        events: &mut Events,
        tag: ElementStart,
    ) -> FillResult<bool> {
        let (line, mut has_attribute, mut misfits) = (tag.line, false, Vec::new());
        let content = read_element(events, |part| match part {
            ElementPart::Attribute { name, value } => {
                has_attribute = true;
                match layout.by_name.get(&name) {
                    Some(&index) => {
                        self.fill_value(&layout.columns[index], &mut fields[index], value, line)
                    }
                    None if layout.is_partial => Ok(()),
                    None => self.refuse_attribute(&layout.path, name, value, line),
                }
            }
            ElementPart::Child { name, line, events } => match layout.by_name.get(&name) {
                Some(&index) if !fields[index].is_full(finished) => {
                    let tag = self.child_start(name, line);
                    self.fill_element(&layout.columns[index], &mut fields[index], events, tag)
                }
                column
                    if column.is_none() && layout.is_partial
                        || layout.content.is_some() && !layout.has_element_columns =>
                {
                    events.skip_element();
                    Ok(())
                }
                column => {
                    let tag = self.child_start(name, line);
                    misfits.push(MisfitElement {
                        tag,
                        events: *events,
                        is_repeat: column.is_some(),
                    });
                    events.skip_element();
                    Ok(())
                }
            },
        })?;

        // Beside columns for its children, an element's XML is kept only if those cannot say it all.
        let has_more = !misfits.is_empty()
            || content.is_interleaved
            || content.has_value() && layout.text.is_none();
        if let Some(index) = layout.content.filter(|_| has_more || !layout.has_element_columns) {
            self.fill_xml(&mut fields[index], &content)?;
            misfits.clear();
        }
        // Text and the elements within it mean something only together.
        let is_prose = match layout.has_element_columns {
            true => content.has_text && content.is_interleaved,
            false => content.is_mixed(),
        };
        let lacks_text_column = layout.text.is_none() && layout.content.is_none();
        if is_prose && self.rescued.is_some() && (!misfits.is_empty() || lacks_text_column) {
            let path = layout.path.strip_suffix('/').unwrap_or(".");
            self.rescue_whole(path, &content, tag)?;
            if let Some(index) = layout.text {
                self.fill_all_text(&layout.columns[index], &mut fields[index], &content)?;
            }
            return Ok(true);
        }
        for misfit in misfits {
            self.refuse_element(&layout.path, misfit)?;
        }
        match layout.text {
            Some(index) if content.has_value() => self.fill_value(
                &layout.columns[index],
                &mut fields[index],
                &content.own_text(),
                line,
            )?,
            None if content.has_text && layout.content.is_none() && !layout.is_partial => {
                let text = content.own_text();
                self.refuse(
                    format!("{}text()", layout.path),
                    &text,
                    line,
                    format!("the schema has no column for the text {}", quoted(&text)),
                )?;
            }
            _ => {}
        }
        Ok(has_attribute || !content.is_nil())
    }

    /// Reads the element that starts with `tag` into its `column`. Recursion is bounded by the
    /// depth of the schema.
    #[inline]
    fn fill_element(
        &mut self,
        layout: &ColumnLayout,
        column: &mut ColumnBuilder,
        events: &mut Events,
        tag: ElementStart,
    ) -> FillResult {
        if let ColumnShape::Struct(inner) = &layout.shape {
            let is_present =
                self.fill_struct(inner, &mut column.fields, column.items, events, tag)?;
            return self.count_bytes(column.end_struct(is_present));
        }
        let (start, line) = (*events, tag.line);
        let content = read_element(events, |part| match part {
            ElementPart::Attribute { name, value } => {
                self.refuse_attribute(&format!("{}/", layout.path), name, value, line)
            }
            ElementPart::Child { events, .. } => {
                events.skip_element();
                Ok(())
            }
        })?;
        match layout.shape {
            ColumnShape::Xml => self.fill_xml(column, &content),
            _ if content.has_child => {
                match content.is_mixed() && self.rescued.is_some() {
                    true => self.rescue_whole(&layout.path, &content, tag)?,
                    false => self.refuse_children(&layout.path, start)?,
                }
                self.fill_all_text(layout, column, &content)
            }
            _ if content.is_nil() => self.count_bytes(column.push(TypedValue::Null)),
            _ => self.fill_value(layout, column, &content.own_text(), line),
        }
    }

    /// Appends the text of an element whose markup has been rescued. `1<sup>2</sup>` is neither 1
    /// nor 12, so any type but a string gets null.
    #[cold]
    fn fill_all_text(
        &mut self,
        layout: &ColumnLayout,
        column: &mut ColumnBuilder,
        content: &ElementContent,
    ) -> FillResult {
        self.count_bytes(match layout.value_type() {
            ValueType::String => column.push(TypedValue::Text(&content.all_text())),
            _ => column.push(TypedValue::Null),
        })
    }

    /// Parses `text` and appends it, or refuses it and appends null.
    #[inline]
    fn fill_value(
        &mut self,
        layout: &ColumnLayout,
        column: &mut ColumnBuilder,
        text: &[u8],
        line: u64,
    ) -> FillResult {
        let ColumnShape::Value(parser) = &layout.shape else {
            unreachable!("the schema has been checked")
        };
        let reason = match parser.parse(text) {
            Some(TypedValue::Float64(float)) if self.layout.needs_finite && !float.is_finite() => {
                format!("JSON has no {}", quoted(text))
            }
            Some(value) => return self.count_bytes(column.push(value)),
            None => parser.explain_misfit(text),
        };
        self.refuse(layout.path.clone(), text, line, reason)?;
        self.count_bytes(column.push(TypedValue::Null))
    }

    fn fill_xml(&mut self, column: &mut ColumnBuilder, content: &ElementContent) -> FillResult {
        let xml = self.to_xml(content.inner_events())?;
        self.count_bytes(column.push(if content.is_nil() {
            TypedValue::Null
        } else {
            TypedValue::Text(&xml)
        }))
    }

    /// Fills a column that is not read from the row's content: a carried value, its source, or what
    /// was rescued.
    fn fill_added<'v>(
        &mut self,
        layout: &ColumnLayout,
        column: &mut ColumnBuilder,
        carried: &mut impl Iterator<Item = Option<&'v [u8]>>,
    ) -> FillResult {
        let RowStart { file, line, position, name } = self.start;
        let bytes = match (&layout.origin, &self.rescued) {
            (ColumnOrigin::Carried(_), _) => {
                return carried
                    .next()
                    .flatten()
                    .map_or(Ok(()), |text| self.fill_value(layout, column, text, line));
            }
            (ColumnOrigin::File, _) => column
                .push(TypedValue::Text(self.layout.dictionary.files[file as usize].as_bytes())),
            (ColumnOrigin::RowName, _) => column.push(TypedValue::Text(
                self.layout.dictionary.names[name as usize].short_name().as_bytes(),
            )),
            (ColumnOrigin::Line, _) => column.push(TypedValue::Int64(line as i64)),
            (ColumnOrigin::Position, _) if position > 0 => {
                column.push(TypedValue::Int64(position as i64))
            }
            (ColumnOrigin::Rescued, Some(values)) if !values.is_empty() => {
                column.push(TypedValue::Text(format!("[{}]", values.join(",")).as_bytes()));
                0
            }
            _ => 0,
        };
        self.count_bytes(bytes)
    }

    fn to_xml<'e>(&self, events: impl Iterator<Item = Event<'e>>) -> FillResult<Vec<u8>> {
        let max_bytes = self.layout.limits.max_token_bytes;
        Some(to_xml(events, &self.layout.dictionary.names, max_bytes))
            .filter(|xml| xml.len() <= max_bytes)
            .ok_or_else(|| self.too_long())
    }

    /// Adds to the row's size, and fails if that passes the limit.
    #[inline]
    fn count_bytes(&mut self, bytes: usize) -> FillResult {
        self.bytes += bytes;
        if self.bytes > self.layout.limits.max_token_bytes { Err(self.too_long()) } else { Ok(()) }
    }

    #[cold]
    fn too_long(&self) -> Box<Failure> {
        let RowLayout { dictionary, limits, .. } = self.layout;
        dictionary
            .error_at(
                self.start.file,
                self.start.line,
                &dictionary.row_too_long_message(self.start.name, limits),
            )
            .into()
    }

    #[cold]
    fn refuse_attribute(&mut self, parent: &str, name: u32, value: &[u8], line: u64) -> FillResult {
        let path = format!("{parent}@{}", self.layout.dictionary.names[name as usize].written);
        self.refuse(path, value, line, "the schema has no column for this attribute".to_owned())
    }

    /// Rescues an element with mixed content as one value, which keeps each child at its place.
    #[cold]
    fn rescue_whole(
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
    fn refuse_children(&mut self, path: &str, mut events: Events) -> FillResult {
        let refuse = |part: ElementPart| match part {
            ElementPart::Attribute { .. } => Ok(()),
            ElementPart::Child { name, line, events } => {
                let tag = self.child_start(name, line);
                let misfit = MisfitElement { tag, events: *events, is_repeat: false };
                events.skip_element();
                self.refuse_element(&format!("{path}/"), misfit)
            }
        };
        read_element(&mut events, refuse).map(drop)
    }

    /// Refuses a child of the struct at `parent`. The value that is rescued is its XML.
    #[cold]
    fn refuse_element(&mut self, parent: &str, misfit: MisfitElement) -> FillResult {
        let MisfitElement { tag: ElementStart { name, line }, events, is_repeat } = misfit;
        let xml = self.to_xml(element_events(name, events))?;
        let reason = if is_repeat {
            "the element repeats, but its column is not a \"list\""
        } else {
            "the schema has no column for this element"
        };
        self.refuse(
            format!("{parent}{}", self.layout.dictionary.names[name as usize].written),
            &xml,
            line,
            reason.to_owned(),
        )
    }

    /// Keeps `value` for the rescue column, or if there is none, fails with `reason`.
    #[cold]
    fn refuse(&mut self, path: String, value: &[u8], line: u64, reason: String) -> FillResult {
        let Some(rescued) = &mut self.rescued else {
            let message = format!(
                "at {} in a row, {reason}; change the schema, or add {} to keep such values in a column of their own",
                quoted(path),
                self.layout.rescue_option()
            );
            return Err(self.layout.dictionary.error_at(self.start.file, line, &message).into());
        };
        let entry = serde_json::json!({"path": path, "line": line, "value": String::from_utf8_lossy(value)}).to_string();
        let bytes = entry.len();
        rescued.push(entry);
        self.count_bytes(bytes)
    }
}
