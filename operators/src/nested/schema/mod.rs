//! Where each column of an export comes from, and what type it has.
//!
//! A schema is a tree of [`ExportColumn`]s. Each has an **origin**, which is what it reads of its
//! element, and a **kind**: a value, XML text, or a struct of more columns. [`file`] reads and
//! writes the JSON that `docs/export.md` describes, and [`declared`] applies the types of a SQL table.
mod declared;
mod file;

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields};
use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use slicesort_engine::Failure;
use slicesort_rules::NameTest;

use super::carry::Carry;
use super::mistyped::ColumnEvidence;
use super::values::{ValueParser, ValueType};
use crate::events::WantedNames;

/// The columns of an export, as they were inferred or as a schema file gives them.
#[derive(Debug, Clone)]
pub struct ExportSchema {
    /// The pattern of the rows, unless it is the default.
    pub(super) rows: Option<String>,
    pub(super) columns: Vec<ExportColumn>,
    /// The columns that a query does not read. If there are any, what fits no column is passed
    /// over, and is no error.
    pub(super) unwanted: Vec<ExportColumn>,
    /// What errors call the option that adds a rescue column, unless that is `--rescue`.
    pub(super) rescue_option: Option<String>,
}

/// A column of an export, or a field of a struct in one.
#[derive(Debug, Clone)]
pub(super) struct ExportColumn {
    pub name: String,
    pub origin: ColumnOrigin,
    /// Whether the child element may repeat.
    pub is_list: bool,
    pub kind: ColumnKind,
    /// Set if the column had to be renamed: the index of the sibling that has its usual name.
    pub name_taken_by: Option<usize>,
    /// Set if inference has made the column text although it holds numbers or dates, to tell why.
    pub evidence: Option<Box<ColumnEvidence>>,
}

/// What a column reads of the element that its row or struct stands for. This is `"from"` in a
/// schema file.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum ColumnOrigin {
    /// The child elements that pass this test.
    Element(NameTest),
    /// The attribute with this name, as it is written.
    Attribute(String),
    /// The element's own text.
    Text,
    /// Everything between the element's tags, as XML.
    Content,
    // Only a row has the rest, and no struct inside it.
    /// A value of an ancestor.
    Carried(Carry),
    /// The name of the input.
    File,
    /// The line of the start tag.
    Line,
    /// The element's place among its parent's child elements in the input, from 1.
    Position,
    /// The element's name, without its prefix.
    RowName,
    /// The values that fit no other column, as JSON.
    Rescued,
}

/// What a column, or each item of a list, holds.
#[derive(Debug, Clone)]
pub(super) enum ColumnKind {
    /// Text that is parsed as a type.
    Value(ValueParser),
    /// XML as text.
    Xml,
    Struct(Vec<ExportColumn>),
}

impl ColumnKind {
    pub fn of(value_type: ValueType) -> Self {
        Self::Value(ValueParser::new(value_type))
    }

    fn data_type(&self) -> DataType {
        match self {
            Self::Value(parser) => parser.value_type.data_type(),
            Self::Xml => DataType::Utf8,
            Self::Struct(columns) => DataType::Struct(fields_of(columns)),
        }
    }
}

impl ExportColumn {
    pub fn new(name: String, origin: ColumnOrigin, kind: ColumnKind) -> Self {
        Self { name, origin, is_list: false, kind, name_taken_by: None, evidence: None }
    }

    /// The Arrow field of one value of the column, which for a list is its item.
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

/// How many columns that are no structs there are, at any depth.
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

/// Renames columns whose names are equal in some letter case. The first keeps its name, and the
/// others get `_2`, `_3` and so on.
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
    /// The Arrow schema of the exported table.
    pub fn to_arrow(&self) -> arrow::datatypes::SchemaRef {
        Arc::new(arrow::datatypes::Schema::new(fields_of(&self.columns)))
    }

    /// The schema with only the columns at `indexes`, or `None` if the result depends on the other
    /// columns too.
    pub fn project(&self, indexes: &[usize]) -> Option<Self> {
        let columns: Vec<_> = indexes.iter().map(|&index| self.columns[index].clone()).collect();
        let others = self.columns.iter().zip(0..).filter(|(_, index)| !indexes.contains(index));
        let unwanted = others.map(|(column, _)| column.clone()).collect();
        // With a rescue column, a value that does not fit is no error in any of the others.
        let needs_all = columns.iter().any(|column| column.origin == ColumnOrigin::Content)
            || self.columns.iter().any(|column| column.origin == ColumnOrigin::Rescued);
        (!needs_all).then(|| Self { columns, unwanted, ..self.clone() })
    }

    /// The names of the rows' children that have a column, unless all children have to be read.
    pub(super) fn wanted_children(&self) -> Option<WantedNames> {
        let mut names = String::new();
        for column in &self.columns {
            match &column.origin {
                ColumnOrigin::Text | ColumnOrigin::Content | ColumnOrigin::Rescued => return None,
                ColumnOrigin::Element(test) => names += &test.to_string(),
                _ => {}
            }
        }
        (!self.unwanted.is_empty()).then(|| WantedNames::mentioned_in(&names))
    }

    /// Makes errors advise `option` where they would advise `--rescue`.
    pub fn name_rescue_option(&mut self, option: &str) {
        self.rescue_option = Some(option.to_owned());
    }

    pub(super) fn to_portable(&self) -> PortableSchema {
        let all = Self { columns: [&self.columns[..], &self.unwanted].concat(), ..self.clone() };
        PortableSchema {
            file: all.to_string(),
            wanted_columns: self.columns.len(),
            rescue_option: all.rescue_option,
        }
    }
}

/// An [`ExportSchema`] as it travels to another process.
#[derive(Serialize, Deserialize)]
pub(super) struct PortableSchema {
    /// A schema file with the wanted columns, and then the unwanted ones.
    file: String,
    wanted_columns: usize,
    rescue_option: Option<String>,
}

impl PortableSchema {
    pub fn into_schema(self) -> Result<ExportSchema, Failure> {
        let mut schema = ExportSchema::parse(self.file.as_bytes(), "the schema")?;
        schema.unwanted = schema.columns.split_off(self.wanted_columns);
        Ok(ExportSchema { rescue_option: self.rescue_option, ..schema })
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
