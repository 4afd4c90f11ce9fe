//! A schema, prepared so that the number of a name leads straight to its column.

use std::sync::Arc;

use arrow::datatypes::{FieldRef, Fields, SchemaRef};
use hashbrown::HashMap;
use slicesort_rules::{NameTest, local_name};
use slicesort_xml::Limits;

use crate::events::EventName;
use crate::nested::dictionary::EventDictionary;
use crate::nested::schema::{
    ColumnKind, ColumnOrigin, ExportColumn, ExportSchema, count_leaves, fields_of,
};
use crate::nested::values::{ValueParser, ValueType};

/// About what a column's empty buffers and headers take in a batch.
const COLUMN_BYTES: usize = 512;

/// All that it takes to turn rows of events into the columns of a schema.
#[derive(Debug)]
pub(crate) struct RowLayout {
    definition: Arc<ExportSchema>,
    pub schema: SchemaRef,
    /// How many columns that are no structs there are, at any depth.
    pub leaves: usize,
    pub(super) row: StructLayout,
    pub(super) dictionary: EventDictionary,
    pub(super) limits: Limits,
    /// The size at which a batch ends.
    pub(super) batch_bytes: usize,
    /// Whether the output format lacks infinity and NaN, as JSON does.
    pub(super) needs_finite: bool,
}

/// The columns of the row, or of a struct in it.
#[derive(Debug)]
pub(super) struct StructLayout {
    /// The path from the row to the struct, for messages. It is empty or ends in `/`.
    pub path: String,
    pub fields: Fields,
    pub columns: Vec<ColumnLayout>,
    /// The index of the column for the number of each child's or attribute's name.
    pub by_name: HashMap<u32, usize>,
    /// The index of the column for the element's own text.
    pub text: Option<usize>,
    /// The index of the column for the element's content as XML.
    pub content: Option<usize>,
    pub has_element_columns: bool,
    /// Whether a query has left columns out. What has no column is then passed over, and is no
    /// error.
    pub is_partial: bool,
}

/// One column of a [`StructLayout`].
#[derive(Debug)]
pub(super) struct ColumnLayout {
    /// The path from the row to the column's values, for messages.
    pub path: String,
    pub origin: ColumnOrigin,
    /// The item's field, if the column is a list.
    pub item: Option<FieldRef>,
    pub shape: ColumnShape,
}

/// A [`ColumnKind`] whose structs have their layouts.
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

    /// What errors call the option that adds a rescue column.
    pub(super) fn rescue_option(&self) -> &str {
        self.definition.rescue_option.as_deref().unwrap_or("--rescue")
    }

    /// The layout for the names of all events so far, or `None` if no name is new.
    pub(super) fn refreshed(&self) -> Option<Self> {
        let (mut dictionary, definition) = (self.dictionary.clone(), Arc::clone(&self.definition));
        dictionary.refresh().then(|| {
            Self::new(definition, dictionary, self.limits, self.batch_bytes, self.needs_finite)
        })
    }

    /// The memory that a finished batch takes, unless one row is longer.
    pub(super) fn task_bytes(&self) -> usize {
        self.batch_bytes + self.leaves * COLUMN_BYTES
    }
}

/// The names of a job with their numbers, by [`EventName::short_name`].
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
            claims.into_iter().map(|claim| (claim.name, claim.column)).collect();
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

/// A column's claim to the values that have a name. Of several claims, the greatest wins.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct NameClaim {
    /// 0 for a local name, 1 for one with its namespace, and 2 for one with its prefix.
    exactness: u8,
    name: u32,
    column: usize,
}

/// The claims of the column at `index` to each name that its `origin` matches.
fn claims(origin: &ColumnOrigin, index: usize, names: &NamesByShortName) -> Vec<NameClaim> {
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
        .map(|(_, number)| NameClaim { exactness, name: *number, column: index })
        .collect()
}

impl ColumnLayout {
    fn new(column: &ExportColumn, parent: &str, names: &NamesByShortName) -> Self {
        let path = format!("{parent}{}", column.origin);
        let shape = match &column.kind {
            ColumnKind::Value(parser) => ColumnShape::Value(parser.clone()),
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
        if let ColumnShape::Value(parser) = &self.shape {
            &parser.value_type
        } else {
            &ValueType::String
        }
    }
}
