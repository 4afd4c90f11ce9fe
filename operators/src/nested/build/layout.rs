//! A schema, prepared for the numbers that a job's names have.

use std::sync::Arc;

use arrow::datatypes::{FieldRef, Fields, SchemaRef};
use hashbrown::HashMap;
use slicesort_rules::{NameTest, local_name};
use slicesort_xml::Limits;

use crate::events::EventName;
use crate::nested::dictionary::EventDictionary;
use crate::nested::schema::{
    ColumnKind, ColumnOrigin, ExportColumn, ExportSchema, ValueParser, ValueType, count_leaves,
    fields_of,
};

/// About what a column's empty buffers and headers take in a batch.
const COLUMN_BYTES: usize = 512;

#[derive(Debug)]
pub(crate) struct RowLayout {
    definition: Arc<ExportSchema>,
    pub schema: SchemaRef,
    pub leaves: usize,
    pub(super) row: StructLayout,
    pub(super) dictionary: EventDictionary,
    pub(super) limits: Limits,
    pub(super) batch_bytes: usize,
    /// The format has no infinity and no NaN.
    pub(super) needs_finite: bool,
}

#[derive(Debug)]
pub(super) struct StructLayout {
    /// From the row to here, for messages.
    pub path: String,
    pub fields: Fields,
    pub columns: Vec<ColumnLayout>,
    /// The column for each name of a child or an attribute.
    pub by_name: HashMap<u32, usize>,
    pub text: Option<usize>,
    pub content: Option<usize>,
    pub has_element_columns: bool,
    /// What has no column is not wanted, and is no error.
    pub is_partial: bool,
}

#[derive(Debug)]
pub(super) struct ColumnLayout {
    pub path: String,
    pub origin: ColumnOrigin,
    /// The item's field, if the column is a list.
    pub item: Option<FieldRef>,
    pub shape: ColumnShape,
}

#[derive(Debug)]
pub(super) enum ColumnShape {
    Value(ValueParser),
    Xml,
    Struct(StructLayout),
}

impl RowLayout {
    pub fn new(
        schema: Arc<ExportSchema>,
        dictionary: EventDictionary,
        limits: Limits,
        batch_bytes: usize,
        needs_finite: bool,
    ) -> Self {
        let names = Arc::clone(&dictionary.names);
        let mut by_short_name: HashMap<_, Vec<_>> = HashMap::new();
        for (name, number) in names.iter().zip(0..) {
            by_short_name.entry(name.short_name().as_bytes()).or_default().push((name, number));
        }
        let row =
            StructLayout::new(&schema.columns, &schema.unwanted, String::new(), &by_short_name);
        Self {
            schema: schema.to_arrow(),
            leaves: count_leaves(&schema.columns),
            definition: schema,
            row,
            dictionary,
            limits,
            batch_bytes,
            needs_finite,
        }
    }

    /// The same layout for the names of all events so far, if any of them is new.
    pub(super) fn refreshed(&self) -> Option<Self> {
        let (mut dictionary, definition) = (self.dictionary.clone(), Arc::clone(&self.definition));
        dictionary.refresh().then(|| {
            Self::new(definition, dictionary, self.limits, self.batch_bytes, self.needs_finite)
        })
    }

    /// What a finished batch takes, unless one row is longer.
    pub(super) fn task_bytes(&self) -> usize {
        self.batch_bytes + self.leaves * COLUMN_BYTES
    }
}

type NamesByShortName<'a> = HashMap<&'a [u8], Vec<(&'a EventName, u32)>>;

impl StructLayout {
    fn new(
        columns: &[ExportColumn],
        unwanted: &[ExportColumn],
        path: String,
        names: &NamesByShortName,
    ) -> Self {
        let mut claims: Vec<_> = columns
            .iter()
            .chain(unwanted)
            .enumerate()
            .flat_map(|(index, column)| claims(&column.origin, index, names))
            .collect();
        claims.sort_unstable();
        let mut by_name: HashMap<_, _> =
            claims.into_iter().map(|(_, name, index)| (name, index)).collect();
        by_name.retain(|_, index| *index < columns.len());
        let find = |origin| columns.iter().position(|column| column.origin == origin);
        Self {
            fields: fields_of(columns),
            columns: columns.iter().map(|column| ColumnLayout::new(column, &path, names)).collect(),
            by_name,
            is_partial: !unwanted.is_empty(),
            text: find(ColumnOrigin::Text),
            content: find(ColumnOrigin::Content),
            has_element_columns: columns
                .iter()
                .any(|column| matches!(column.origin, ColumnOrigin::Element(_))),
            path,
        }
    }
}

/// The names that a column takes, each with how exactly it asks. The most exact claim wins.
fn claims(origin: &ColumnOrigin, index: usize, names: &NamesByShortName) -> Vec<(u8, u32, usize)> {
    let (short, exactness) = match origin {
        ColumnOrigin::Attribute(name) => (name.as_bytes(), 0),
        ColumnOrigin::Element(NameTest::Local(local)) => (&**local, 0),
        ColumnOrigin::Element(NameTest::Expanded { local: Some(local), .. }) => (&**local, 1),
        ColumnOrigin::Element(NameTest::Written(written)) => (local_name(written), 2),
        _ => return Vec::new(),
    };
    let is_taken = |name: &EventName| {
        if let ColumnOrigin::Element(test) = origin {
            name.matches(test)
        } else {
            name.is_attribute
        }
    };
    let namesakes = names.get(short).into_iter().flatten();
    namesakes
        .filter(|(name, _)| is_taken(name))
        .map(|(_, number)| (exactness, *number, index))
        .collect()
}

impl ColumnLayout {
    fn new(column: &ExportColumn, parent: &str, names: &NamesByShortName) -> Self {
        let path = format!("{parent}{}", column.origin);
        let shape = match &column.kind {
            ColumnKind::Value(reading) => ColumnShape::Value(reading.clone()),
            ColumnKind::Xml => ColumnShape::Xml,
            ColumnKind::Struct(columns) => {
                ColumnShape::Struct(StructLayout::new(columns, &[], format!("{path}/"), names))
            }
        };
        Self {
            path,
            origin: column.origin.clone(),
            item: column.is_list.then(|| column.item_field().into()),
            shape,
        }
    }

    pub fn value_type(&self) -> &ValueType {
        if let ColumnShape::Value(reading) = &self.shape {
            &reading.value_type
        } else {
            &ValueType::String
        }
    }
}
