//! The options of the commands that make tables of documents.

use std::path::PathBuf;

use clap::{Args, ValueHint};

use super::shared::{one_of, set};
use crate::cli::choices::{CODECS, MIXED, ON_ERROR, SOURCES, TABLE_FORMATS, TYPES, UNKNOWN};
use crate::cli::size;
use crate::{Codec, Format, Mixed, OnError, Options, SourceColumn, Types, Unknown};

/// Which files are read, and what becomes of the bad ones.
#[derive(Debug, Args)]
#[command(next_help_heading = "Delivery")]
pub struct DeliveryArgs {
    /// A folder stands for the XML files and the archives at any depth in it
    #[arg(long)]
    recursive: bool,
    /// Also read the inputs that this file lists, one a line; - is standard input
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    files_from: Option<PathBuf>,
    #[command(flatten)]
    flaws: FlawArgs,
    /// What to do with a document that is ill formed or does not fit the schema [default: fail]
    #[arg(long, value_name = "ACTION", value_parser = one_of(ON_ERROR))]
    on_error: Option<OnError>,
    /// Write a JSON line for each skipped document: file, line, column and error
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    rejects: Option<PathBuf>,
    /// Fail once more than N documents have been skipped
    #[arg(long, value_name = "N")]
    max_errors: Option<u64>,
}

/// What an input may be besides one well-formed document, and the report on all of them.
#[derive(Debug, Args)]
#[command(next_help_heading = "Delivery")]
pub struct FlawArgs {
    /// An input may hold many documents, or fragments with no root. The rows default to the roots
    #[arg(long)]
    concatenated: bool,
    /// Accept space before the declaration, control characters, a bare & and a broken DOCTYPE
    #[arg(long)]
    lenient: bool,
    /// Read every input in this encoding, whatever it declares
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Let an archive unpack to N times its size [default: 500]
    #[arg(long, value_name = "N")]
    max_unpacking: Option<u64>,
    /// Write JSON with the rows and warnings of each input, the files written, and the times
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    report: Option<PathBuf>,
}

/// What becomes rows and columns.
#[derive(Debug, Args)]
#[command(next_help_heading = "Rows and columns")]
pub struct ColumnArgs {
    /// The elements that become rows, such as `article` or `/a/b` [default: the root's children]
    #[arg(long, value_name = "PATTERN")]
    pub rows: Option<String>,
    /// Make a row also of each match within a row
    #[arg(long)]
    nested_rows: bool,
    /// Pick a column, as in `day=BookgDt/Dt:date`; end it in [] for a list. The rows get no others
    #[arg(long, value_name = "[NAME=]PATH[:TYPE]")]
    column: Vec<String>,
    /// Take the columns from this XML Schema, instead of inferring them. May be repeated
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    xsd: Vec<PathBuf>,
    /// Take the columns from this file, as `slicesort schema` writes it, instead of inferring them
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    schema: Option<PathBuf>,
    /// Add a column with an ancestor's value, as in `../@id` or `farm/name`, or the row's, as in `./a/b`
    #[arg(long, value_name = "[NAME=]PATH")]
    carry: Vec<String>,
    /// Add columns that tell where each row came from
    #[arg(long, value_name = "WHAT", value_delimiter = ',', value_parser = one_of(SOURCES))]
    source: Vec<SourceColumn>,
    /// Keep what does not fit --schema in the column `_rescued`, instead of failing
    #[arg(long)]
    rescue: bool,
    /// What to do with an element or an attribute that the schema lacks [default: error]
    #[arg(long, value_name = "ACTION", value_parser = one_of(UNKNOWN))]
    unknown: Option<Unknown>,
    /// Give one column to each local name, whatever its namespaces
    #[arg(long)]
    ignore_namespaces: bool,
    /// How types are inferred: loose widens decimals, trims, and takes blanks for null [default: exact]
    #[arg(long, value_name = "HOW", value_parser = one_of(TYPES), conflicts_with = "all_text")]
    types: Option<Types>,
    /// Read this text as null. May be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    null: Vec<String>,
    /// Take the white space off both ends of every value
    #[arg(long)]
    trim: bool,
    /// What a column of mixed content holds [default: xml]
    #[arg(long, value_name = "FORM", value_parser = one_of(MIXED))]
    mixed: Option<Mixed>,
    /// Keep the order of differently named children, in a list `_children`
    #[arg(long)]
    child_order: bool,
    /// Keep the content of the elements N levels below a row as XML text
    #[arg(long, value_name = "N")]
    xml_below: Option<usize>,
    /// Infer no type but strings
    #[arg(long)]
    all_text: bool,
    /// What the names of attributes' columns start with [default: _]
    #[arg(long, value_name = "TEXT")]
    attribute_prefix: Option<String>,
    /// The name of the column for text beside attributes [default: _VALUE]
    #[arg(long, value_name = "NAME")]
    text_column: Option<String>,
}

/// How a table is written.
#[derive(Debug, Args)]
#[command(next_help_heading = "Table output")]
pub struct TableArgs {
    /// The format, whatever the output's name
    #[arg(long, value_parser = one_of(TABLE_FORMATS))]
    format: Option<Format>,
    /// How Parquet is compressed [default: zstd]
    #[arg(long, value_name = "CODEC", value_parser = one_of(CODECS))]
    compression: Option<Codec>,
    /// The most that a row group's values take in memory [default: 128MiB, up to an eighth of --memory]
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    row_group_size: Option<u64>,
    /// Make OUT a folder of files part-00000, part-00001, ... of up to this size
    #[arg(long, value_name = "SIZE", value_parser = size::parse)]
    max_file_size: Option<u64>,
    /// Make OUT a folder of flat tables: one for the rows, and one for each repeating element
    #[arg(long)]
    tables: bool,
    /// Make OUT a folder with a Hive folder for each value of this column. May be repeated
    #[arg(long, value_name = "COLUMN", value_delimiter = ',')]
    partition_by: Vec<String>,
}

impl DeliveryArgs {
    pub fn apply(self, mut options: Options) -> Options {
        options = set(options, self.files_from, Options::files_from);
        options = set(options, self.on_error, Options::on_error);
        options = set(options, self.rejects, Options::rejects);
        options = set(options, self.max_errors, Options::max_errors);
        self.flaws.apply(options).recursive(self.recursive)
    }
}

impl FlawArgs {
    pub fn apply(self, mut options: Options) -> Options {
        options = set(options, self.encoding, Options::encoding);
        options = set(options, self.max_unpacking, Options::max_unpacking);
        set(options, self.report, Options::report)
            .concatenated(self.concatenated)
            .lenient(self.lenient)
    }
}

impl ColumnArgs {
    pub fn apply(self, mut options: Options) -> Options {
        options = set(options, self.rows, Options::rows);
        options = set(options, self.schema, Options::schema);
        options = set(options, self.attribute_prefix, Options::attribute_prefix);
        options = set(options, self.text_column, Options::text_column);
        options = set(options, self.unknown, Options::unknown);
        options = set(options, self.types, Options::types);
        options = set(options, self.mixed, Options::mixed);
        options = set(options, self.xml_below, Options::xml_below);
        options = self.column.into_iter().fold(options, Options::column);
        options = self.xsd.into_iter().fold(options, Options::xsd);
        options = self.null.into_iter().fold(options, Options::null);
        options = self.carry.into_iter().fold(options, Options::carry);
        self.source
            .into_iter()
            .fold(options, Options::source)
            .rescue(self.rescue)
            .all_text(self.all_text)
            .nested_rows(self.nested_rows)
            .ignore_namespaces(self.ignore_namespaces)
            .trim(self.trim)
            .child_order(self.child_order)
    }
}

impl TableArgs {
    pub fn apply(self, mut options: Options) -> Options {
        options = set(options, self.format, Options::format);
        options = set(options, self.compression, Options::compression);
        options = set(options, self.row_group_size, Options::row_group_size);
        options = self.partition_by.into_iter().fold(options, Options::partition_by);
        set(options, self.max_file_size, Options::max_file_size).tables(self.tables)
    }
}
