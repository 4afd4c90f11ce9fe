//! The options of nested output, which only `export`, `schema` and `stitch` read.

use std::fs;
use std::path::{Path, PathBuf};

use slicesort_operators::nested::{
    Export, ExportOptions, ExportSchema, TableLayout, WriteOptions, Xsd,
};

use super::JobKind;
use super::saturating_usize;
use crate::{Codec, Error, Format, Options, Output, Result, SourceColumn, Types, Unknown};

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct NestedOptions {
    pub(super) rows: Option<String>,
    pub(super) schema: Option<PathBuf>,
    pub(super) carries: Vec<String>,
    pub(super) source_columns: Vec<SourceColumn>,
    pub(super) rescue: bool,
    pub(super) all_text: bool,
    pub(super) attribute_prefix: Option<String>,
    pub(super) text_column: Option<String>,
    pub(super) format: Option<Format>,
    pub(super) codec: Option<Codec>,
    pub(super) row_group_bytes: Option<u64>,
    pub(super) max_file_bytes: Option<u64>,
    pub(super) tables: bool,
    pub(super) partition_by: Vec<String>,
}

impl Options {
    /// The pattern of the elements that become rows. The default is the root's children.
    pub fn rows(mut self, pattern: impl Into<String>) -> Self {
        self.nested.rows = Some(pattern.into());
        self
    }

    /// Takes the columns from a file that [`schema`](crate::schema) wrote, instead of inferring them.
    pub fn schema(mut self, file: impl Into<PathBuf>) -> Self {
        self.nested.schema = Some(file.into());
        self
    }

    /// Adds a column with a value of each row's ancestor: `../@id`, `farm/name` or `owner=../../name`.
    pub fn carry(mut self, path: impl Into<String>) -> Self {
        self.nested.carries.push(path.into());
        self
    }

    /// Adds a column that tells where each row came from.
    pub fn source(mut self, column: SourceColumn) -> Self {
        self.nested.source_columns.push(column);
        self
    }

    /// Keeps values that do not fit the schema in a column of their own, instead of failing.
    pub fn rescue(mut self, rescue: bool) -> Self {
        self.nested.rescue = rescue;
        self
    }

    /// Infers no type but strings.
    pub fn all_text(mut self, all_text: bool) -> Self {
        self.nested.all_text = all_text;
        self
    }

    /// What the names of attributes' columns start with. The default is `_`.
    pub fn attribute_prefix(mut self, prefix: impl Into<String>) -> Self {
        self.nested.attribute_prefix = Some(prefix.into());
        self
    }

    /// The name of the column for text beside attributes. The default is `_VALUE`.
    pub fn text_column(mut self, name: impl Into<String>) -> Self {
        self.nested.text_column = Some(name.into());
        self
    }

    /// The format, whatever the output's name. An output without a name gets JSON Lines by default.
    pub fn format(mut self, format: Format) -> Self {
        self.nested.format = Some(format);
        self
    }

    /// How Parquet is compressed. The default is zstd.
    pub fn compression(mut self, codec: Codec) -> Self {
        self.nested.codec = Some(codec);
        self
    }

    /// The most that a row group's values take in memory, up to an eighth of the memory limit.
    pub fn row_group_size(mut self, bytes: u64) -> Self {
        self.nested.row_group_bytes = Some(bytes);
        self
    }

    /// Makes the output a folder of numbered files, each of at most about this size.
    pub fn max_file_size(mut self, bytes: u64) -> Self {
        self.nested.max_file_bytes = Some(bytes);
        self
    }

    /// Makes the output a folder of flat tables: one for the rows, and one for each list at any depth.
    pub fn tables(mut self, tables: bool) -> Self {
        self.nested.tables = tables;
        self
    }

    /// Makes the output a folder with a Hive folder for each value of `column`. It may be repeated.
    pub fn partition_by(mut self, column: impl Into<String>) -> Self {
        self.nested.partition_by.push(column.into());
        self
    }

    /// Whether the columns are known without any document.
    pub(crate) fn has_schema(&self) -> bool {
        self.nested.schema.is_some()
            || !self.columns.xsds.is_empty()
            || self.columns.extend.is_some()
    }

    /// The files that tell how documents are read.
    pub(crate) fn schema_files(&self) -> Vec<PathBuf> {
        let dtd = self.dtd.as_deref().map(|(path, _)| path);
        self.nested
            .schema
            .iter()
            .chain(&self.columns.extend)
            .chain(&self.columns.xsds)
            .chain(dtd)
            .cloned()
            .collect()
    }

    /// Whether an option for a load is set, which plain exports have no use for.
    pub(crate) fn is_load(&self) -> bool {
        self.load != Default::default()
            || self.columns != Default::default()
            || self.table_layout().is_ok_and(|it| it != TableLayout::Nested)
    }

    pub(crate) fn table_layout(&self) -> Result<TableLayout> {
        match (self.nested.tables, &self.nested.partition_by[..]) {
            (false, []) => Ok(TableLayout::Nested),
            (true, []) => Ok(TableLayout::Tables),
            (false, columns) => Ok(TableLayout::Partitions(columns.to_vec())),
            (true, _) => {
                Err(Error::usage("--partition-by divides one table, and cannot go with --tables"))
            }
        }
    }

    /// The format that the options or the output's name ask for.
    pub(crate) fn table_format(&self, output: &Output) -> Option<Format> {
        let is_folder = self.nested.tables || !self.nested.partition_by.is_empty();
        let of_folder = || {
            if output.extension().as_deref() == Some("csv") { Format::Csv } else { Format::Parquet }
        };
        self.nested.format.or_else(|| output.table_format()).or_else(|| is_folder.then(of_folder))
    }

    /// Whether any option for rows, columns or their files is set.
    pub(crate) fn has_table_options(&self) -> bool {
        self.nested != NestedOptions::default() || self.is_load()
    }

    pub(crate) fn refuse_table_options(&self) -> Result<()> {
        if !self.has_table_options() && self.rules.is_empty() {
            return Ok(());
        }
        Err(Error::usage(
            "rules and options for rows and columns need a table as the output, such as -o out.parquet",
        ))
    }

    pub(crate) fn exporting(&self, job: JobKind) -> Result<Export> {
        let (nested, columns) = (self.nested.clone(), self.columns.clone());
        let extended = columns.extend.filter(|_| job == JobKind::Schema);
        if extended.is_some() && nested.schema.is_some() {
            return Err(Error::usage(
                "--extend names the schema to start from, so --schema cannot go with it",
            ));
        }
        let options = ExportOptions {
            delivery: self.load.delivery()?,
            rows: nested.rows,
            has_inner_rows: columns.nested_rows,
            extends_schema: extended.is_some(),
            schema: extended.or(nested.schema).as_deref().map(read_schema).transpose()?,
            xsd: (!columns.xsds.is_empty())
                .then(|| Xsd::read(&columns.xsds))
                .transpose()
                .map_err(Error::of)?,
            columns: columns.picks,
            carries: nested.carries,
            source_columns: nested.source_columns,
            rescues: nested.rescue,
            ignores_unknown: columns.unknown == Unknown::Ignore,
            ignores_namespaces: columns.ignore_namespaces,
            types: if nested.all_text { Types::Text } else { columns.types },
            nulls: columns.nulls,
            trims: columns.trim,
            mixed: columns.mixed,
            keeps_child_order: columns.child_order,
            xml_depth: columns.xml_below,
            attribute_prefix: nested.attribute_prefix,
            text_column: nested.text_column,
            wanted_names: None,
        };
        Export::try_new(options).map_err(Error::usage)
    }

    pub(crate) fn writing(&self, output: &Output) -> Result<WriteOptions> {
        let NestedOptions { codec, row_group_bytes, max_file_bytes, .. } = self.nested;
        let format = match (self.table_format(output), output.name()) {
            (Some(format), _) => format,
            (None, None) => Format::JsonLines,
            (None, Some(_)) if max_file_bytes.is_some() => Format::Parquet,
            (None, Some(_)) if output.extension().as_deref() == Some("csv") => Format::Csv,
            (None, Some(name)) => {
                return Err(Error::usage(format!(
                    "cannot tell the format of {}; end its name in .parquet, .arrow, .arrows, .jsonl or .csv, or give --format",
                    name.display()
                )));
            }
        };
        if format != Format::Parquet && (codec.is_some() || row_group_bytes.is_some()) {
            return Err(Error::usage(
                "--compression and --row-group-size are for Parquet; compress JSON Lines by a name such as out.jsonl.gz",
            ));
        }
        if !matches!(format, Format::JsonLines | Format::Csv) && output.is_compressed() {
            return Err(Error::usage(
                "only JSON Lines and CSV can be compressed as a whole; Parquet has --compression",
            ));
        }
        if [row_group_bytes, max_file_bytes].contains(&Some(0)) {
            return Err(Error::usage("--row-group-size and --max-file-size must be more than 0"));
        }
        Ok(WriteOptions {
            format,
            codec: codec.unwrap_or_default(),
            row_group_bytes: row_group_bytes.map(saturating_usize),
            max_file_bytes,
        })
    }
}

pub(crate) fn read_schema(path: &Path) -> Result<ExportSchema> {
    let json = fs::read(path).map_err(Error::cannot("read the --schema", path.display()))?;
    ExportSchema::parse(&json, &path.to_string_lossy()).map_err(Error::of)
}
