//! Where each column of an export comes from, and what type it has.
//!
//! A schema is a tree of [`ExportColumn`]s. Each has an **origin**, which is what it reads of its
//! element, and a **kind**: a value, XML text, or a struct of more columns. [`file`] reads and
//! writes the JSON that `docs/export.md` describes, [`declared`] applies the types of a SQL table, and
//! [`extend`] makes room for a later delivery.

mod declared;
mod extend;
mod file;

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields};
pub(super) use extend::Extension;
pub(super) use file::check_origin;
use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use slicesort_engine::Failure;
use slicesort_rules::{NameTest, RelativePath, Step, Target};

use super::carry::Carry;
use super::mistyped::ColumnEvidence;
use super::paths::DownPath;
use super::values::{ValueParser, ValueReading, ValueType};
use crate::events::{EventName, WantedNames};

/// The columns of an export, as they were inferred or as a schema file gives them.
#[derive(Debug, Clone, Default)]
pub struct ExportSchema {
    /// The pattern of the rows, unless it is the default.
    pub(super) rows: Option<String>,
    pub(super) columns: Vec<ExportColumn>,
    pub(super) reading: ValueReading,
    /// An element within a row is a row too if the pattern matches it.
    pub(super) has_inner_rows: bool,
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
    /// A later column has the same values in a wider form. This one takes those that fit it.
    pub is_superseded: bool,
    /// Set if the column has been inferred from elements or attributes.
    pub inferred: Option<Box<Inferred>>,
    /// Set if the column had to be renamed: the index of the sibling that has its usual name.
    pub name_taken_by: Option<usize>,
    /// Set if inference has made the column text although it holds numbers or dates, to tell why.
    pub evidence: Option<Box<ColumnEvidence>>,
}

/// What inference has seen for a column.
#[derive(Debug, Clone)]
pub(super) struct Inferred {
    pub name: EventName,
    /// How many such elements or attributes there were.
    pub count: u64,
    /// Some had more than white space.
    pub has_value: bool,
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
    /// What a path down from the element leads to.
    Path(DownPath),
    /// The names of the element's children, in order.
    ChildNames,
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
    /// What has become of the row between two documents.
    Operation,
}

/// What a column, or each item of a list, holds.
#[derive(Debug, Clone)]
pub(super) enum ColumnKind {
    /// Text that is parsed as a type.
    Value(ValueParser),
    /// XML as text.
    Xml,
    /// All text, without the markup in it.
    Text,
    Struct(Vec<ExportColumn>),
}

impl ColumnKind {
    pub fn of(value_type: ValueType) -> Self {
        Self::Value(ValueParser::new(value_type))
    }

    pub fn data_type(&self) -> DataType {
        match self {
            Self::Value(parser) => parser.value_type.data_type(),
            Self::Xml | Self::Text => DataType::Utf8,
            Self::Struct(columns) => DataType::Struct(fields_of(columns)),
        }
    }
}

impl ColumnOrigin {
    /// What `text` means as a path of `--column`, or if it `is_carried`, of `--carry`. There a path
    /// starts at an ancestor unless it starts with `.`. The error is a message.
    pub fn of_path(text: &str, is_carried: bool) -> Result<Self, String> {
        match RelativePath::parse(text).map_err(|error| error.about("path").to_string())? {
            RelativePath { levels_up: 0, starts_at_self, steps, target }
                if starts_at_self || !is_carried =>
            {
                Ok(Self::Path(DownPath { steps, target }))
            }
            path => Carry::of(path, text).map(Self::Carried),
        }
    }

    /// The origin as a path down from its element, if it is one.
    pub fn as_path(&self) -> Option<DownPath> {
        let (steps, target) = match self {
            Self::Path(path) => return Some(path.clone()),
            Self::Element(test) => (vec![Step::to_child(test.clone())], Target::AllText),
            Self::Attribute(name) => (Vec::new(), Target::Attribute(name.as_bytes().into())),
            Self::Text => (Vec::new(), Target::OwnText),
            Self::Content => (Vec::new(), Target::AllText),
            _ => return None,
        };
        Some(DownPath { steps, target })
    }

    /// Whether the value comes in the row's trailer.
    pub fn is_in_trailer(&self) -> bool {
        matches!(self, Self::Carried(_) | Self::Operation)
    }
}

impl ExportColumn {
    pub fn new(name: String, origin: ColumnOrigin, kind: ColumnKind) -> Self {
        Self {
            name,
            origin,
            is_list: false,
            kind,
            is_superseded: false,
            inferred: None,
            name_taken_by: None,
            evidence: None,
        }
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
    let mut names: Vec<_> = columns.iter_mut().map(|column| &mut column.name).collect();
    for (holder, column) in rename_repeats(&mut names).into_iter().zip(columns) {
        column.name_taken_by = holder.or(column.name_taken_by);
    }
}

/// Makes `names` distinct as [`make_names_distinct`] does. Returns for each that has changed the
/// index of the one that has kept it.
pub(super) fn rename_repeats(names: &mut [&mut String]) -> Vec<Option<usize>> {
    let mut taken: HashSet<_> = names.iter().map(|name| fold_case(name)).collect();
    let mut last_suffixes = HashMap::new();
    let rename = |(index, name): (usize, &mut &mut String)| {
        let (first, suffix) = last_suffixes.entry(fold_case(name)).or_insert((index, 0));
        *suffix += 1;
        (*suffix > 1).then(|| {
            while !taken.insert(fold_case(&format!("{name}_{suffix}"))) {
                *suffix += 1;
            }
            **name = format!("{name}_{suffix}");
            *first
        })
    };
    names.iter_mut().enumerate().map(rename).collect()
}

pub(super) fn fold_case(name: &str) -> String {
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
                ColumnOrigin::Text
                | ColumnOrigin::Content
                | ColumnOrigin::ChildNames
                | ColumnOrigin::Rescued => return None,
                ColumnOrigin::Path(DownPath { steps, target }) => match steps.first() {
                    None if !matches!(target, Target::AllText | Target::OwnText) => {}
                    Some(step) if !step.is_descendant => {
                        names += &String::from_utf8_lossy(step.name.name()?)
                    }
                    _ => return None,
                },
                ColumnOrigin::Element(test) => names += &test.to_string(),
                _ => {}
            }
        }
        (!self.unwanted.is_empty() || self.reading.ignores_unknown)
            .then(|| WantedNames::mentioned_in(&names))
    }

    /// The origins of the values in each row's trailer, in order.
    pub(super) fn trailer(&self) -> Vec<ColumnOrigin> {
        let origins = self.columns.iter().map(|column| &column.origin);
        origins.filter(|origin| origin.is_in_trailer()).cloned().collect()
    }

    /// The column of values that `path` leads to by the names of its steps, if there is one.
    pub(super) fn column_at(&self, path: &DownPath) -> Option<&ExportColumn> {
        fn among(
            columns: &[ExportColumn],
            is_it: impl Fn(&ColumnOrigin) -> bool,
        ) -> Option<&ExportColumn> {
            columns.iter().find(|column| !column.is_superseded && is_it(&column.origin))
        }
        let (mut columns, mut last) = (&self.columns[..], None);
        for step in &path.steps {
            let name = step
                .name
                .name()
                .map(slicesort_rules::local_name)
                .filter(|_| !step.is_descendant)?;
            let is_named = |origin: &_| matches!(origin, ColumnOrigin::Element(test) if test.name().map(slicesort_rules::local_name) == Some(name));
            let column = among(columns, is_named)?;
            (columns, last) = if let ColumnKind::Struct(fields) = &column.kind {
                (&fields[..], None)
            } else {
                (&[][..], Some(column))
            };
        }
        let column = match &path.target {
            Target::Attribute(name) => among(
                columns,
                |it| matches!(it, ColumnOrigin::Attribute(own) if own.as_bytes() == &**name),
            ),
            Target::AllText | Target::OwnText => {
                last.or_else(|| among(columns, |it| *it == ColumnOrigin::Text))
            }
            Target::Name | Target::LocalName => None,
        };
        column.filter(|column| matches!(column.kind, ColumnKind::Value(_)))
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
            Self::Path(path) => write!(f, "{path}"),
            Self::ChildNames => f.write_str("children()"),
            Self::Operation => f.write_str("operation()"),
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
