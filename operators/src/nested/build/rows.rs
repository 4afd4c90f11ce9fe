//! Giving each value of a row to its column.
//!
//! A value that fits no column is [refused](super::refusal).

use std::borrow::Cow;
use std::mem;

use slicesort_common::quoted;
use slicesort_rules::Target;

use super::layout::{ColumnLayout, ColumnShape, Misfits, RowLayout, StructLayout};
use super::notes::BuildNotes;
use super::refusal::{ElementStart, FillResult, MisfitElement, Refuser};
use crate::events::{Events, RowStart};
use crate::nested::content::{ElementContent, ElementPart, read_element};
use crate::nested::element::EventElement;
use crate::nested::paths::{PathFinder, PathMatch};
use crate::nested::schema::ColumnOrigin;
use crate::nested::sparse::{SparseColumn, SparseFields};
use crate::nested::values::{TypedValue, ValueParser, ValueReading, ValueType};

/// Appends rows to the columns of one batch.
pub(super) struct RowBuilder<'a> {
    layout: &'a RowLayout,
    reading: &'a ValueReading,
    /// The indexes of the columns that are not read from the row's content, each with its place in
    /// the trailer if it has one.
    added_columns: Vec<(usize, Option<usize>)>,
    row: Refuser<'a>,
    finder: PathFinder,
    pub notes: BuildNotes,
}

/// What one row has added to its batch.
pub(super) struct BuiltRow {
    /// About how many bytes.
    pub bytes: usize,
    pub rescued_values: u64,
}

/// A column, and the struct or row that its next item belongs to.
struct Slot<'c> {
    layout: &'c ColumnLayout,
    column: &'c mut SparseColumn,
    owner: u32,
}

impl<'c> Slot<'c> {
    #[inline(always)]
    fn of(
        layout: &'c StructLayout,
        fields: &'c mut SparseFields,
        index: usize,
        owner: u32,
    ) -> Self {
        Self { layout: &layout.columns[index], column: fields.column(index), owner }
    }

    /// Whether the column is no list, and has its value already.
    #[inline(always)]
    fn is_full(&self) -> bool {
        !self.layout.is_list && self.column.has_item_of(self.owner)
    }
}

impl<'a> RowBuilder<'a> {
    pub fn new(layout: &'a RowLayout) -> Self {
        let columns = layout.row.columns.iter().map(|column| &column.origin).enumerate();
        let mut added: Vec<_> = columns
            .filter(|(_, origin)| {
                origin.as_path().is_none() && **origin != ColumnOrigin::ChildNames
            })
            .collect();
        // The rescue column comes last, since a carried value may go there too.
        added.sort_by_key(|(_, origin)| **origin == ColumnOrigin::Rescued);
        let can_rescue = added.last().is_some_and(|(_, origin)| **origin == ColumnOrigin::Rescued);
        let in_trailer = |origin| layout.options.trailer.iter().position(|other| other == origin);
        Self {
            layout,
            reading: &layout.definition.reading,
            added_columns: added
                .into_iter()
                .map(|(index, origin)| (index, in_trailer(origin)))
                .collect(),
            row: Refuser::new(layout, can_rescue),
            finder: PathFinder::default(),
            notes: BuildNotes::default(),
        }
    }

    /// Appends the row that has `start` and then `events` as number `owner`.
    pub fn build(
        &mut self,
        start: RowStart,
        mut events: Events,
        columns: &mut SparseFields,
        owner: u32,
    ) -> FillResult<BuiltRow> {
        let (layout, tag) = (&self.layout.row, ElementStart { name: start.name, line: start.line });
        self.row.begin(start);
        self.fill_struct(layout, columns, owner, &mut events, tag)?;
        for added in 0..self.added_columns.len() {
            let (index, in_trailer) = self.added_columns[added];
            let value = in_trailer.and_then(|place| events.clone().nth(place)?.text());
            self.fill_added(Slot::of(layout, columns, index, owner), value)?;
        }
        Ok(BuiltRow { bytes: self.row.bytes, rescued_values: self.row.rescued.len() as u64 })
    }

    /// Reads the element that starts with `tag` into the `fields` of the struct `owner`. Returns
    /// false if the element is nil.
    fn fill_struct(
        &mut self,
        layout: &StructLayout,
        fields: &mut SparseFields,
        owner: u32,
        events: &mut Events,
        tag: ElementStart,
    ) -> FillResult<bool> {
        if !layout.paths.is_empty() {
            self.fill_paths(layout, fields, owner, *events, tag)?;
        }
        let (line, mut has_attribute, mut misfits) = (tag.line, false, Vec::new());
        let content = read_element(events, |part| match part {
            ElementPart::Attribute { name, value } => {
                has_attribute = true;
                match layout.by_name.get(&name).map(|&index| Slot::of(layout, fields, index, owner))
                {
                    Some(slot) if !slot.is_full() => self.fill_value(slot, value, line),
                    None if self.passes_over(layout, name) => Ok(()),
                    _ => self.row.refuse_attribute(&layout.path, name, value, line),
                }
            }
            ElementPart::Child { name, line, events } => {
                let tag = self.row.child_start(name, line);
                if let Some(index) = layout.child_names {
                    let name = self.layout.dictionary.names[name as usize].short_name();
                    self.push(
                        Slot::of(layout, fields, index, owner),
                        TypedValue::Text(name.as_bytes()),
                    )?;
                }
                match layout.by_name.get(&name).map(|&index| Slot::of(layout, fields, index, owner))
                {
                    Some(slot) if !slot.is_full() => return self.fill_element(slot, events, tag),
                    None if self.passes_over(layout, name) => {}
                    _ if layout.content.is_some() && !layout.has_element_columns => {}
                    slot => misfits.push(MisfitElement {
                        tag,
                        events: *events,
                        is_repeat: slot.is_some(),
                    }),
                }
                events.skip_element();
                Ok(())
            }
        })?;

        // Beside columns for its children, an element's XML is kept only if those cannot say it all.
        let has_more = !misfits.is_empty()
            || content.is_interleaved
            || content.has_value() && layout.text.is_none();
        if let Some(index) = layout.content.filter(|_| has_more || !layout.has_element_columns) {
            self.fill_content(Slot::of(layout, fields, index, owner), &content)?;
            misfits.clear();
        }
        // Text and the elements within it mean something only together.
        let is_prose = match layout.has_element_columns {
            true => content.has_text && content.is_interleaved,
            false => content.is_mixed(),
        };
        let lacks_text_column = layout.text.is_none() && layout.content.is_none();
        let is_rescued = self.row.can_rescue
            && (!misfits.is_empty() || lacks_text_column && !self.reading.ignores_unknown);
        if is_prose && (is_rescued || self.reading.ignores_unknown && !layout.has_element_columns) {
            if is_rescued {
                self.row.rescue_whole(
                    layout.path.strip_suffix('/').unwrap_or("."),
                    &content,
                    tag,
                )?;
            }
            if let Some(index) = layout.text {
                self.fill_all_text(
                    Slot::of(layout, fields, index, owner),
                    &content,
                    line,
                    !is_rescued,
                )?;
            }
            return Ok(true);
        }
        for misfit in misfits {
            self.row.refuse_element(&layout.path, misfit)?;
        }
        let has_text_path = || {
            layout.paths.iter().any(|path| {
                path.steps.is_empty() && matches!(path.target, Target::AllText | Target::OwnText)
            })
        };
        match layout.text {
            Some(index) if content.has_value() => {
                self.fill_value(Slot::of(layout, fields, index, owner), &content.own_text(), line)?
            }
            None if content.has_text
                && layout.content.is_none()
                && !layout.is_partial
                && !has_text_path() =>
            {
                let text = content.own_text();
                if self.reading.clean(&text).is_some() {
                    let reason = format!("the schema has no column for the text {}", quoted(&text));
                    self.row.refuse(format!("{}text()", layout.path), &text, line, reason)?;
                }
            }
            _ => {}
        }
        Ok(has_attribute || !content.is_nil())
    }

    /// Whether a child or an attribute that has `name` and no column is no error.
    #[inline]
    fn passes_over(&self, layout: &StructLayout, name: u32) -> bool {
        layout.is_partial
            || layout
                .paths
                .iter()
                .any(|path| path.may_reach(&self.layout.dictionary.names[name as usize]))
    }

    /// Fills the columns that have paths from the element that starts with `tag`.
    fn fill_paths(
        &mut self,
        layout: &StructLayout,
        fields: &mut SparseFields,
        owner: u32,
        events: Events,
        tag: ElementStart,
    ) -> FillResult {
        let (names, ignores_namespaces) =
            (&self.layout.dictionary.names, self.reading.ignores_namespaces);
        let (element, mut finder) = (
            EventElement { names, name: tag.name, events, ignores_namespaces },
            mem::take(&mut self.finder),
        );
        let filled = finder.find(&layout.paths, element, |path, found| {
            let slot = Slot::of(layout, fields, layout.path_columns[path], owner);
            let tag = found.line.map_or(tag, |line| self.row.child_start(found.element.name, line));
            if !slot.is_full() {
                return self.tolerating(slot.layout.is_superseded, |builder| {
                    builder.fill_match(slot, found, &layout.paths[path].target, tag)
                });
            }
            if !slot.layout.is_superseded {
                match self.notes.later_matches.get_mut(&slot.layout.name) {
                    Some(count) => *count += 1,
                    None => _ = self.notes.later_matches.insert(slot.layout.name.clone(), 1),
                }
            }
            Ok(())
        });
        self.finder = finder;
        filled
    }

    /// Does `fill`, and drops what does not fit if it `is_tolerant`.
    fn tolerating(
        &mut self,
        is_tolerant: bool,
        fill: impl FnOnce(&mut Self) -> FillResult,
    ) -> FillResult {
        let was_tolerant = self.row.is_tolerant;
        self.row.is_tolerant |= is_tolerant;
        let filled = fill(self);
        self.row.is_tolerant = was_tolerant;
        filled
    }

    fn fill_match(
        &mut self,
        slot: Slot,
        found: PathMatch,
        target: &Target,
        tag: ElementStart,
    ) -> FillResult {
        match (&slot.layout.shape, target) {
            (ColumnShape::Struct(_), _) => {
                self.fill_element(slot, &mut { found.element.events }, tag)
            }
            (ColumnShape::Xml | ColumnShape::Text, _) => self.fill_content(slot, &found.content()),
            (_, Target::AllText) if found.content().has_child => {
                self.fill_all_text(slot, &found.content(), tag.line, true)
            }
            _ => match found.value(target) {
                Some(value) => self.fill_value(slot, &value, tag.line),
                None => self.push(slot, TypedValue::Null),
            },
        }
    }

    /// Reads the element that starts with `tag` into its column. Recursion is bounded by the depth
    /// of the schema.
    #[inline]
    fn fill_element(&mut self, slot: Slot, events: &mut Events, tag: ElementStart) -> FillResult {
        let layout = slot.layout;
        if let ColumnShape::Struct(inner) = &layout.shape {
            let item = slot.column.owners.len() as u32;
            let is_present = self.fill_struct(inner, &mut slot.column.fields, item, events, tag)?;
            slot.column.end_struct(slot.owner, is_present);
            return self.row.count_bytes(layout.item_bytes);
        }
        let (start, line, ignores_unknown) = (*events, tag.line, self.reading.ignores_unknown);
        let content = read_element(events, |part| match part {
            ElementPart::Attribute { .. } if ignores_unknown => Ok(()),
            ElementPart::Attribute { name, value } => {
                self.row.refuse_attribute(&format!("{}/", layout.path), name, value, line)
            }
            ElementPart::Child { events, .. } => {
                events.skip_element();
                Ok(())
            }
        })?;
        match layout.shape {
            ColumnShape::Xml | ColumnShape::Text => self.fill_content(slot, &content),
            _ if content.has_child && ignores_unknown => match content.is_mixed() {
                true => self.fill_all_text(slot, &content, line, true),
                false => self.push(slot, TypedValue::Null),
            },
            _ if content.has_child => {
                match content.is_mixed() && self.row.can_rescue {
                    true => self.row.rescue_whole(&layout.path, &content, tag)?,
                    false => self.row.refuse_children(&layout.path, start)?,
                }
                self.fill_all_text(slot, &content, line, false)
            }
            _ if content.is_nil() => self.push(slot, TypedValue::Null),
            _ => self.fill_value(slot, &content.own_text(), line),
        }
    }

    /// Appends the text of an element that has markup. `1<sup>2</sup>` is neither 1 nor 12, so any
    /// type but a string gets null, after it `refuses` the text unless that has been done.
    #[cold]
    fn fill_all_text(
        &mut self,
        slot: Slot,
        content: &ElementContent,
        line: u64,
        refuses: bool,
    ) -> FillResult {
        let text = content.all_text();
        match &slot.layout.shape {
            ColumnShape::Value(ValueParser { value_type: ValueType::String, .. }) => {
                return self.fill_value(slot, &text, line);
            }
            ColumnShape::Value(ValueParser { value_type, .. }) if refuses => {
                let reason = format!(
                    "the element has child elements, and so does not fit the type {value_type}"
                );
                self.refuse_value(slot.layout, &text, None, line, reason)?;
            }
            _ => {}
        }
        self.push(slot, TypedValue::Null)
    }

    /// Parses `text` and appends it, or refuses it and appends null.
    #[inline]
    fn fill_value(&mut self, slot: Slot, text: &[u8], line: u64) -> FillResult {
        let ColumnShape::Value(parser) = &slot.layout.shape else {
            unreachable!("the schema has been checked")
        };
        let Some(text) = self.reading.clean(text) else { return self.push(slot, TypedValue::Null) };
        let text = &*parser.white_space.apply(text);
        match parser.parse(text) {
            Some(TypedValue::Float64(float))
                if self.layout.options.needs_finite && !float.is_finite() =>
            {
                self.row.refuse(
                    slot.layout.path.clone(),
                    text,
                    line,
                    format!("JSON has no {}", quoted(text)),
                )?
            }
            Some(value) => return self.push(slot, value),
            None => match self.reading.is_xsd.then(|| parser.parse_as_xsd(text)).flatten() {
                Some((value, is_cut)) => {
                    self.notes.cut_times += u64::from(is_cut);
                    return self.push(slot, value);
                }
                None => self.refuse_value(
                    slot.layout,
                    text,
                    Some(text),
                    line,
                    parser.explain_misfit(text),
                )?,
            },
        }
        self.push(slot, TypedValue::Null)
    }

    /// Refuses `text` for the type of its `column`, or notes it in a survey. Without a `value` that
    /// a wider type might read, only a string can hold it.
    #[cold]
    fn refuse_value(
        &mut self,
        column: &ColumnLayout,
        text: &[u8],
        value: Option<&[u8]>,
        line: u64,
        reason: String,
    ) -> FillResult {
        if self.layout.options.misfits != Misfits::Survey || self.row.is_tolerant {
            return self.row.refuse(column.path.clone(), text, line, reason);
        }
        self.notes
            .misfits
            .entry(column.name.clone())
            .or_default()
            .add(value.map_or(b"", slicesort_xml::trim));
        Ok(())
    }

    /// Appends all content of an element, as XML or as plain text.
    fn fill_content(&mut self, slot: Slot, content: &ElementContent) -> FillResult {
        let text: Cow<[u8]> = match slot.layout.shape {
            _ if content.is_nil() => return self.push(slot, TypedValue::Null),
            ColumnShape::Text => content.all_text().into(),
            _ => {
                return self
                    .row
                    .to_xml(content.inner_events())
                    .and_then(|xml| self.push(slot, TypedValue::Text(&xml)));
            }
        };
        self.push(slot, self.reading.clean(&text).map_or(TypedValue::Null, TypedValue::Text))
    }

    /// Fills a column that is not read from the row's content: a value `of_trailer`, the row's
    /// source, or what was rescued.
    fn fill_added(&mut self, slot: Slot, of_trailer: Option<&[u8]>) -> FillResult {
        let (RowStart { file, line, position, name }, dictionary) =
            (self.row.start, &self.layout.dictionary);
        match (&slot.layout.origin, of_trailer) {
            (ColumnOrigin::Operation, Some(text)) => self.push(slot, TypedValue::Text(text)),
            (_, Some(text)) => self.tolerating(slot.layout.is_superseded, |builder| {
                builder.fill_value(slot, text, line)
            }),
            (ColumnOrigin::File, _) => {
                self.push(slot, TypedValue::Text(dictionary.inputs().name(file).as_bytes()))
            }
            (ColumnOrigin::RowName, _) => self.push(
                slot,
                TypedValue::Text(dictionary.names[name as usize].short_name().as_bytes()),
            ),
            (ColumnOrigin::Line, _) => self.push(slot, TypedValue::Int64(line as i64)),
            (ColumnOrigin::Position, _) if position > 0 => {
                self.push(slot, TypedValue::Int64(position as i64))
            }
            (ColumnOrigin::Rescued, _) if !self.row.rescued.is_empty() => {
                let list = format!("[{}]", self.row.rescued.join(","));
                slot.column.push(slot.owner, TypedValue::Text(list.as_bytes()), 0);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    #[inline(always)]
    fn push(&mut self, slot: Slot, value: TypedValue) -> FillResult {
        let text_bytes = if let TypedValue::Text(text) = value { text.len() } else { 0 };
        slot.column.push(slot.owner, value, slot.layout.width);
        self.row.count_bytes(slot.layout.item_bytes + text_bytes)
    }
}
