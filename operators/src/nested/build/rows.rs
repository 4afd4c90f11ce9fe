//! Dealing a row's values out to their columns, and what becomes of those that fit none.

use std::sync::Arc;

use arrow::array::{Array, BinaryArray, RecordBatch, RecordBatchOptions};
use datafusion_common::Result;
use datafusion_physical_plan::metrics::Count;
use slicesort_common::quoted;
use slicesort_engine::Failure;

use super::arrays::ColumnBuilder;
use super::layout::{ColumnLayout, ColumnShape, RowLayout, StructLayout};
use crate::events::{Event, Events, RowStart};
use crate::nested::content::{Content, Part, element_events, read_element, to_xml};
use crate::nested::schema::{ColumnOrigin, TypedValue, ValueType};

/// Rows that are yet to be built.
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

    /// Builds one batch, and returns what is left for another.
    pub fn build(
        mut self,
        layout: &RowLayout,
        rescued: &Count,
    ) -> Result<(RecordBatch, Option<Self>)> {
        let mut columns = ColumnBuilder::for_each_of(&layout.row);
        let is_extra = |column: &ColumnLayout| {
            !matches!(
                column.origin,
                ColumnOrigin::Element(_)
                    | ColumnOrigin::Attribute(_)
                    | ColumnOrigin::Text
                    | ColumnOrigin::Content
            )
        };
        let mut extras: Vec<_> =
            layout.row.columns.iter().enumerate().filter(|(_, column)| is_extra(column)).collect();
        // The rescue column comes last, since a carried value may go there too.
        extras.sort_by_key(|(_, column)| column.origin == ColumnOrigin::Rescued);
        let can_rescue =
            extras.last().is_some_and(|(_, column)| column.origin == ColumnOrigin::Rescued);

        let (mut bytes, mut rows) = (0, 0);
        while self.next_row < self.rows.len() && (bytes < layout.batch_bytes || rows == 0) {
            let mut events = Events(self.rows.value(self.next_row));
            let start = events.row_start();
            let mut row =
                RowBuilder { layout, start, bytes: 0, rescued: can_rescue.then(Vec::new) };
            row.fill_struct(&layout.row, &mut columns, rows, &mut events, (start.name, start.line))
                .map_err(|failure| *failure)?;
            let mut carried = self.carried.iter().map(|values| values[self.next_row].as_deref());
            for (index, column) in &extras {
                row.fill_extra(column, &mut columns[*index], &mut carried)
                    .map_err(|failure| *failure)?;
            }
            rescued.add(row.rescued.map_or(0, |values| values.len()));
            (rows, self.next_row) = (rows + 1, self.next_row + 1);
            bytes += row.bytes + ColumnBuilder::end_fields(&mut columns, rows);
        }
        let rest = (self.next_row < self.rows.len()).then_some(self);
        let (schema, columns) =
            (Arc::clone(&layout.schema), ColumnBuilder::finish_all(columns, &layout.row)?);
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok((RecordBatch::try_new_with_options(schema, columns, &options)?, rest))
    }
}

struct RowBuilder<'a> {
    layout: &'a RowLayout,
    start: RowStart,
    bytes: usize,
    /// The JSON of each value that did not fit, if there is a column for those.
    rescued: Option<Vec<String>>,
}

/// The error is boxed to keep the results of the hot calls small.
type Filled<T = ()> = Result<T, Box<Failure>>;

impl RowBuilder<'_> {
    /// Gives an element to the `fields` of its struct, of which `finished` came before.
    /// Tells whether the element is there, and not nil.
    fn fill_struct(
        &mut self,
        layout: &StructLayout,
        fields: &mut [ColumnBuilder],
        finished: usize,
        events: &mut Events,
        (name, line): (u32, u64),
    ) -> Filled<bool> {
        let (mut has_attribute, mut strangers) = (false, Vec::new());
        let content = read_element(events, |part| match part {
            Part::Attribute { name, value } => {
                has_attribute = true;
                match layout.by_name.get(&name) {
                    Some(&index) => {
                        self.fill_value(&layout.columns[index], &mut fields[index], value, line)
                    }
                    None if layout.is_partial => Ok(()),
                    None => self.refuse_attribute(&layout.path, name, value, line),
                }
            }
            Part::Child { name, line, events } => match layout.by_name.get(&name) {
                Some(&index) if !fields[index].is_full(finished) => {
                    let tag = (name, self.start.unpack_line(line));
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
                    strangers.push((name, self.start.unpack_line(line), *events, column.is_some()));
                    events.skip_element();
                    Ok(())
                }
            },
        })?;

        // Beside columns for its children, an element's XML is kept only if those cannot say it all.
        let has_more = !strangers.is_empty()
            || content.is_interleaved
            || content.has_value() && layout.text.is_none();
        if let Some(index) = layout.content.filter(|_| has_more || !layout.has_element_columns) {
            self.fill_xml(&mut fields[index], &content)?;
            strangers.clear();
        }
        // Text and the elements within it mean something only together.
        let is_prose = match layout.has_element_columns {
            true => content.has_text && content.is_interleaved,
            false => content.is_mixed(),
        };
        let lacks_text_column = layout.text.is_none() && layout.content.is_none();
        if is_prose && self.rescued.is_some() && (!strangers.is_empty() || lacks_text_column) {
            let path = layout.path.strip_suffix('/').unwrap_or(".");
            self.rescue_whole(path, &content, (name, line))?;
            if let Some(index) = layout.text {
                self.fill_all_text(&layout.columns[index], &mut fields[index], &content)?;
            }
            return Ok(true);
        }
        for (name, line, events, is_repeat) in strangers {
            self.refuse_element(&layout.path, name, events, line, is_repeat)?;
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

    /// Recursion is bounded by the depth of the schema.
    #[inline]
    fn fill_element(
        &mut self,
        layout: &ColumnLayout,
        column: &mut ColumnBuilder,
        events: &mut Events,
        (name, line): (u32, u64),
    ) -> Filled {
        if let ColumnShape::Struct(inner) = &layout.shape {
            let is_present =
                self.fill_struct(inner, &mut column.fields, column.items, events, (name, line))?;
            return self.count(column.end_struct(is_present));
        }
        let start = *events;
        let content = read_element(events, |part| match part {
            Part::Attribute { name, value } => {
                self.refuse_attribute(&format!("{}/", layout.path), name, value, line)
            }
            Part::Child { events, .. } => {
                events.skip_element();
                Ok(())
            }
        })?;
        match layout.shape {
            ColumnShape::Xml => self.fill_xml(column, &content),
            _ if content.has_child => {
                match content.is_mixed() && self.rescued.is_some() {
                    true => self.rescue_whole(&layout.path, &content, (name, line))?,
                    false => self.refuse_children(&layout.path, start)?,
                }
                self.fill_all_text(layout, column, &content)
            }
            _ if content.is_nil() => self.count(column.push(TypedValue::Null)),
            _ => self.fill_value(layout, column, &content.own_text(), line),
        }
    }

    /// The value of an element whose markup has been rescued. `1<sup>2</sup>` is neither 1 nor 12,
    /// so only a string has one.
    #[cold]
    fn fill_all_text(
        &mut self,
        layout: &ColumnLayout,
        column: &mut ColumnBuilder,
        content: &Content,
    ) -> Filled {
        self.count(match layout.value_type() {
            ValueType::String => column.push(TypedValue::Text(&content.all_text())),
            _ => column.push(TypedValue::Null),
        })
    }

    #[inline]
    fn fill_value(
        &mut self,
        layout: &ColumnLayout,
        column: &mut ColumnBuilder,
        text: &[u8],
        line: u64,
    ) -> Filled {
        let ColumnShape::Value(reading) = &layout.shape else {
            unreachable!("the schema has been checked")
        };
        let reason = match reading.read(text) {
            Some(TypedValue::Float64(float)) if self.layout.needs_finite && !float.is_finite() => {
                format!("JSON has no {}", quoted(text))
            }
            Some(value) => return self.count(column.push(value)),
            None => reading.refusal(text),
        };
        self.refuse(layout.path.clone(), text, line, reason)?;
        self.count(column.push(TypedValue::Null))
    }

    fn fill_xml(&mut self, column: &mut ColumnBuilder, content: &Content) -> Filled {
        let xml = self.to_xml(content.inner_events())?;
        self.count(column.push(if content.is_nil() {
            TypedValue::Null
        } else {
            TypedValue::Text(&xml)
        }))
    }

    fn fill_extra<'v>(
        &mut self,
        layout: &ColumnLayout,
        column: &mut ColumnBuilder,
        carried: &mut impl Iterator<Item = Option<&'v [u8]>>,
    ) -> Filled {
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
        self.count(bytes)
    }

    fn to_xml<'e>(&self, events: impl Iterator<Item = Event<'e>>) -> Filled<Vec<u8>> {
        let max_bytes = self.layout.limits.max_token_bytes;
        Some(to_xml(events, &self.layout.dictionary.names, max_bytes))
            .filter(|xml| xml.len() <= max_bytes)
            .ok_or_else(|| self.too_long())
    }

    #[inline]
    fn count(&mut self, bytes: usize) -> Filled {
        self.bytes += bytes;
        if self.bytes > self.layout.limits.max_token_bytes { Err(self.too_long()) } else { Ok(()) }
    }

    #[cold]
    fn too_long(&self) -> Box<Failure> {
        let RowLayout { dictionary, limits, .. } = self.layout;
        dictionary
            .failure(
                self.start.file,
                self.start.line,
                &dictionary.row_too_long(self.start.name, limits),
            )
            .into()
    }

    #[cold]
    fn refuse_attribute(&mut self, parent: &str, name: u32, value: &[u8], line: u64) -> Filled {
        let path = format!("{parent}@{}", self.layout.dictionary.names[name as usize].written);
        self.refuse(path, value, line, "the schema has no column for this attribute".to_owned())
    }

    /// Rescues an element with mixed content as one value, which keeps each child at its place.
    #[cold]
    fn rescue_whole(&mut self, path: &str, content: &Content, (name, line): (u32, u64)) -> Filled {
        let xml = self.to_xml(content.outer_events(name))?;
        self.refuse(path.to_owned(), &xml, line, "the element has mixed content".to_owned())
    }

    /// Refuses each child of the element whose `Open` is the last that `events` has given.
    #[cold]
    fn refuse_children(&mut self, path: &str, mut events: Events) -> Filled {
        let refuse = |part: Part| match part {
            Part::Attribute { .. } => Ok(()),
            Part::Child { name, line, events } => {
                let (child, line) = (*events, self.start.unpack_line(line));
                events.skip_element();
                self.refuse_element(&format!("{path}/"), name, child, line, false)
            }
        };
        read_element(&mut events, refuse).map(drop)
    }

    /// The value of a rescued element is its XML.
    #[cold]
    fn refuse_element(
        &mut self,
        parent: &str,
        name: u32,
        events: Events,
        line: u64,
        is_repeat: bool,
    ) -> Filled {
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

    #[cold]
    fn refuse(&mut self, path: String, value: &[u8], line: u64, reason: String) -> Filled {
        let Some(rescued) = &mut self.rescued else {
            let message = format!(
                "at {} in a row, {reason}; change the schema, or add --rescue to keep such values in a column of their own",
                quoted(path)
            );
            return Err(self.layout.dictionary.failure(self.start.file, line, &message).into());
        };
        let entry = serde_json::json!({"path": path, "line": line, "value": String::from_utf8_lossy(value)}).to_string();
        let bytes = entry.len();
        rescued.push(entry);
        self.count(bytes)
    }
}
