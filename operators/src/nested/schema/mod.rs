//! Where each column comes from and what type it has. `docs/export.md` has the file format.

mod declared;
mod file;
mod types;

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields};
use hashbrown::{HashMap, HashSet};
use slicesort_rules::NameTest;
pub(super) use types::{TypedValue, ValueParser, ValueType};

use super::carry::Carry;
use super::mistyped::ColumnEvidence;

/// The columns of an export, as inferred or as a file gives them.
#[derive(Debug, Clone)]
pub struct ExportSchema {
    /// The pattern of the rows, unless it is the default.
    pub(super) rows: Option<String>,
    pub(super) columns: Vec<ExportColumn>,
    /// The columns that a query has no use for. If there are any, what fits none is passed over.
    pub(super) unwanted: Vec<ExportColumn>,
}

#[derive(Debug, Clone)]
pub(super) struct ExportColumn {
    pub name: String,
    pub origin: ColumnOrigin,
    pub is_list: bool,
    pub kind: ColumnKind,
    /// The index of the sibling that has the name which this column would have had.
    pub name_taken_by: Option<usize>,
    /// Why inference has made it text, if it holds numbers or dates.
    pub evidence: Option<Box<ColumnEvidence>>,
}

/// What a column holds of the element that its struct stands for.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum ColumnOrigin {
    Element(NameTest),
    Attribute(String),
    Text,
    /// All between its tags, as XML.
    Content,
    // The rest are columns of the row alone.
    Carried(Carry),
    File,
    Line,
    Position,
    RowName,
    /// What fits no other column, as JSON.
    Rescued,
}

#[derive(Debug, Clone)]
pub(super) enum ColumnKind {
    Value(ValueParser),
    Xml,
    Struct(Vec<ExportColumn>),
}

impl ColumnKind {
    pub fn of(value_type: ValueType) -> Self {
        Self::Value(ValueParser::new(value_type))
    }

    fn data_type(&self) -> DataType {
        match self {
            Self::Value(reading) => reading.value_type.data_type(),
            Self::Xml => DataType::Utf8,
            Self::Struct(columns) => DataType::Struct(fields_of(columns)),
        }
    }
}

impl ExportColumn {
    pub fn new(name: String, origin: ColumnOrigin, kind: ColumnKind) -> Self {
        Self { name, origin, is_list: false, kind, name_taken_by: None, evidence: None }
    }

    /// The field of one value, which for a list is its item.
    pub fn item_field(&self) -> Field {
        // Parquet's own name for a list's item, so that every reader reports the same one.
        Field::new(if self.is_list { "element" } else { &self.name }, self.kind.data_type(), true)
    }

    fn field(&self) -> Field {
        if self.is_list {
            Field::new_list(&self.name, self.item_field(), true)
        } else {
            self.item_field()
        }
    }
}

pub(super) fn fields_of(columns: &[ExportColumn]) -> Fields {
    columns.iter().map(ExportColumn::field).collect()
}

pub(super) fn count_leaves(columns: &[ExportColumn]) -> usize {
    columns
        .iter()
        .map(
            |column| {
                if let ColumnKind::Struct(inner) = &column.kind { count_leaves(inner) } else { 1 }
            },
        )
        .sum()
}

/// The first of several names that are equal in any letter case stays; the others get `_2`, `_3`.
pub(super) fn make_names_distinct(columns: &mut [ExportColumn]) {
    let mut taken: HashSet<_> = columns.iter().map(|column| fold_case(&column.name)).collect();
    let mut last_suffixes = HashMap::new();
    for (index, column) in columns.iter_mut().enumerate() {
        let (first, suffix) = last_suffixes.entry(fold_case(&column.name)).or_insert((index, 0));
        *suffix += 1;
        if *suffix > 1 {
            column.name_taken_by = Some(*first);
            while !taken.insert(fold_case(&format!("{}_{suffix}", column.name))) {
                *suffix += 1;
            }
            column.name = format!("{}_{suffix}", column.name);
        }
    }
}

fn fold_case(name: &str) -> String {
    icu_casemap::CaseMapper::new().fold_string(name).into_owned()
}

impl ExportSchema {
    /// The table's fields.
    pub fn to_arrow(&self) -> arrow::datatypes::SchemaRef {
        Arc::new(arrow::datatypes::Schema::new(fields_of(&self.columns)))
    }

    /// Only the columns at `indexes`, or `None` if one of them depends on all the others.
    pub fn project(&self, indexes: &[usize]) -> Option<Self> {
        let columns: Vec<_> = indexes.iter().map(|&index| self.columns[index].clone()).collect();
        let others = self.columns.iter().zip(0..).filter(|(_, index)| !indexes.contains(index));
        let unwanted = others.map(|(column, _)| column.clone()).collect();
        // With a rescue column, a value that does not fit is no error in any of the others.
        let needs_all = columns.iter().any(|column| column.origin == ColumnOrigin::Content)
            || self.columns.iter().any(|column| column.origin == ColumnOrigin::Rescued);
        (!needs_all).then(|| Self { rows: self.rows.clone(), columns, unwanted })
    }

    /// For another process: a schema file with all columns, and how many of the first are wanted.
    pub(super) fn to_portable(&self) -> (String, usize) {
        let all = Self { columns: [&self.columns[..], &self.unwanted].concat(), ..self.clone() };
        (all.to_string(), self.columns.len())
    }

    pub(super) fn of_portable(
        (file, wanted): (String, usize),
    ) -> Result<Self, slicesort_engine::Failure> {
        let mut schema = Self::parse(file.as_bytes(), "the schema")?;
        schema.unwanted = schema.columns.split_off(wanted);
        Ok(schema)
    }
}

impl fmt::Display for ColumnOrigin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Element(test) => write!(f, "{test}"),
            Self::Attribute(name) => write!(f, "@{name}"),
            Self::Carried(carry) => write!(f, "{carry}"),
            Self::Text => f.write_str("text()"),
            Self::Content => f.write_str("."),
            Self::File => f.write_str("file()"),
            Self::Line => f.write_str("line()"),
            Self::RowName => f.write_str("element()"),
            Self::Position => f.write_str("position()"),
            Self::Rescued => f.write_str("rescued()"),
        }
    }
}
