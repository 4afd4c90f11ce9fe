//! The options that choose and type the columns of an export.

use std::path::PathBuf;

use crate::{Mixed, Options, Types};

/// What an export does with an element or an attribute that its schema has no column for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unknown {
    /// Fail, or with [`Options::rescue`] keep it in the rescue column.
    #[default]
    Error,
    /// Drop it.
    Ignore,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct ColumnOptions {
    pub picks: Vec<String>,
    pub xsds: Vec<PathBuf>,
    pub extend: Option<PathBuf>,
    pub unknown: Unknown,
    pub ignore_namespaces: bool,
    pub types: Types,
    pub nulls: Vec<String>,
    pub trim: bool,
    pub mixed: Mixed,
    pub child_order: bool,
    pub nested_rows: bool,
    pub xml_below: Option<usize>,
}

impl Options {
    /// Picks a column as `[NAME=]PATH[:TYPE]`, such as `day=BookgDt/Dt:date`. With `[]` at its end, the
    /// column is a list of all matches. The rows then get no other columns for their content.
    pub fn column(mut self, column: impl Into<String>) -> Self {
        self.columns.picks.push(column.into());
        self
    }

    /// Takes the columns from an XML Schema, instead of inferring them. It may be repeated.
    pub fn xsd(mut self, file: impl Into<PathBuf>) -> Self {
        self.columns.xsds.push(file.into());
        self
    }

    /// Makes [`schema`](crate::schema) keep all columns of the schema in `file`, and add room for what
    /// is new. [`Report::schema_changes`](crate::Report::schema_changes) says what has changed.
    pub fn extend(mut self, file: impl Into<PathBuf>) -> Self {
        self.columns.extend = Some(file.into());
        self
    }

    /// What becomes of what the schema has no column for.
    pub fn unknown(mut self, unknown: Unknown) -> Self {
        self.columns.unknown = unknown;
        self
    }

    /// Gives one column to each local name, whatever its namespaces.
    pub fn ignore_namespaces(mut self, ignore_namespaces: bool) -> Self {
        self.columns.ignore_namespaces = ignore_namespaces;
        self
    }

    /// How the types of columns are inferred.
    pub fn types(mut self, types: Types) -> Self {
        self.columns.types = types;
        self
    }

    /// Reads `text` as null. It may be repeated.
    pub fn null(mut self, text: impl Into<String>) -> Self {
        self.columns.nulls.push(text.into());
        self
    }

    /// Takes the white space off both ends of every value.
    pub fn trim(mut self, trim: bool) -> Self {
        self.columns.trim = trim;
        self
    }

    /// What a column of mixed content holds.
    pub fn mixed(mut self, mixed: Mixed) -> Self {
        self.columns.mixed = mixed;
        self
    }

    /// Adds the list `_children` to each struct with children of several names, for their order.
    pub fn child_order(mut self, child_order: bool) -> Self {
        self.columns.child_order = child_order;
        self
    }

    /// Makes a row also of each match within a row.
    pub fn nested_rows(mut self, nested_rows: bool) -> Self {
        self.columns.nested_rows = nested_rows;
        self
    }

    /// Keeps the content of the elements so many `levels` below a row as XML text.
    pub fn xml_below(mut self, levels: usize) -> Self {
        self.columns.xml_below = Some(levels);
        self
    }
}
