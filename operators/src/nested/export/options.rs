//! What the user asks of an export.

use crate::delivery::DeliveryOptions;
use crate::events::WantedNames;
use crate::nested::inferred::ColumnStyle;
use crate::nested::typing::Typing;
use crate::nested::values::ValueReading;
use crate::nested::{ExportSchema, Mixed, Types, Xsd};

/// The usual name of the column for text beside attributes.
const TEXT_COLUMN: &str = "_VALUE";

/// A column that tells where a row came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SourceColumn {
    /// `_file`: the input's name.
    File,
    /// `_line`: the line of the row's start tag.
    Line,
    /// `_position`: the row's place among its parent's child elements in the input, from 1.
    Position,
    /// `_element`: the name of the row's element, without its prefix.
    Element,
}

/// What becomes rows and columns.
#[derive(Debug, Clone, Default)]
pub struct ExportOptions {
    /// How the inputs are read.
    pub delivery: DeliveryOptions,
    /// The pattern of the rows.
    pub rows: Option<String>,
    /// Whether an element within a row is a row too if the pattern matches it.
    pub has_inner_rows: bool,
    /// The schema to use instead of inferring one.
    pub schema: Option<ExportSchema>,
    /// Whether `schema` is only the start of the one that is inferred.
    pub extends_schema: bool,
    /// The XML Schema that gives the columns.
    pub xsd: Option<Xsd>,
    /// The only columns that are wanted of a row's content, each as `[NAME=]PATH[:TYPE]`.
    pub columns: Vec<String>,
    /// Paths to more values, mostly of ancestors, each with an optional `NAME=` before it.
    pub carries: Vec<String>,
    /// Columns that tell where each row came from.
    pub source_columns: Vec<SourceColumn>,
    /// Whether what does not fit the schema is kept in a column, instead of being an error.
    pub rescues: bool,
    /// Whether what the schema has no column for is dropped.
    pub ignores_unknown: bool,
    /// Whether names that differ only in their namespace share a column.
    pub ignores_namespaces: bool,
    /// How inference chooses types.
    pub types: Types,
    /// The texts that stand for null.
    pub nulls: Vec<String>,
    /// Whether values lose the white space at their ends.
    pub trims: bool,
    /// What a column of mixed content holds.
    pub mixed: Mixed,
    /// Whether the order of differently named children is kept in a column.
    pub keeps_child_order: bool,
    /// The depth below a row at which an element's content stays XML.
    pub xml_depth: Option<usize>,
    /// What the names of attributes' columns start with. The default is `_`.
    pub attribute_prefix: Option<String>,
    /// The name of the column for text beside attributes. The default is `_VALUE`.
    pub text_column: Option<String>,
    /// The columns whose types inference has to find. The others get theirs from a sample.
    pub wanted_names: Option<WantedNames>,
}

/// How the files of an export divide its table.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum TableLayout {
    /// One nested table.
    #[default]
    Nested,
    /// A flat table for the rows, and one for each list.
    Tables,
    /// A folder for each value of these columns.
    Partitions(Vec<String>),
}

impl ExportOptions {
    /// Refuses options that contradict each other. The error is a message.
    pub(super) fn check(&self) -> Result<(), String> {
        let is_fixed = self.schema.is_some() && !self.extends_schema && self.columns.is_empty();
        let names_or_types = self.types == Types::Text
            || self.attribute_prefix.is_some()
            || self.text_column.is_some();
        let shapes = self.mixed != Mixed::Xml || self.keeps_child_order || self.xml_depth.is_some();
        let refusal = match () {
            () if self.schema.is_some() && self.xsd.is_some() && !self.extends_schema => {
                "--schema and --xsd each give the columns; take one of them"
            }
            () if is_fixed && names_or_types => {
                "--schema gives every name and type, so --all-text, --attribute-prefix and --text-column cannot go with it"
            }
            () if is_fixed && shapes => {
                "--schema gives every column, so --mixed, --child-order and --xml-below cannot go with it"
            }
            () if self.xsd.is_some() && self.extends_schema => {
                "--extend takes its new columns from documents, so --xsd cannot go with it"
            }
            () if self.xsd.is_some() && self.types == Types::Text => {
                "--xsd gives the types, so --all-text cannot go with it"
            }
            () if self.text_column.as_deref() == Some("") => "--text-column cannot be empty",
            () if self.xml_depth == Some(0) => {
                "--xml-below counts from 1, which is the children of a row"
            }
            () if self.delivery.max_errors.is_some() && !self.delivery.skips_bad => {
                "--max-errors needs --on-error skip"
            }
            () => return Ok(()),
        };
        Err(refusal.to_owned())
    }

    pub(super) fn typing(&self) -> Typing {
        let is_loose = self.types == Types::Loose;
        let mut reading =
            self.schema.as_ref().map(|schema| schema.reading.clone()).unwrap_or_default();
        reading.add(&ValueReading {
            trims: self.trims || is_loose,
            nulls: self.nulls.iter().cloned().chain(is_loose.then(String::new)).collect(),
            ignores_unknown: self.ignores_unknown
                || !self.columns.is_empty() && !self.extends_schema,
            ignores_namespaces: self.ignores_namespaces,
            is_xsd: self.xsd.is_some(),
        });
        Typing { is_loose, is_all_text: self.types == Types::Text, reading }
    }

    pub(super) fn style(&self) -> ColumnStyle {
        ColumnStyle {
            attribute_prefix: self.attribute_prefix.clone().unwrap_or_else(|| "_".to_owned()),
            text_column: self.text_column.clone().unwrap_or_else(|| TEXT_COLUMN.to_owned()),
            mixed: self.mixed,
            keeps_child_order: self.keeps_child_order,
        }
    }
}
