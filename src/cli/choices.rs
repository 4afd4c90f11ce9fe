//! The names of the options' values.

use crate::sql::Style;
use crate::{
    Codec, DiffFormat, Format, InputFormat, Mixed, OnConflict, OnError, SourceColumn, Types,
    Unknown,
};

/// The values that an option can have, each after its name.
pub type Choices<T> = &'static [(&'static str, T)];

/// The values of `--source`.
pub const SOURCES: Choices<SourceColumn> = &[
    ("file", SourceColumn::File),
    ("line", SourceColumn::Line),
    ("position", SourceColumn::Position),
    ("element", SourceColumn::Element),
];

/// The values of `export --format`.
pub const TABLE_FORMATS: Choices<Format> = &[
    ("parquet", Format::Parquet),
    ("arrow", Format::Arrow),
    ("arrows", Format::ArrowStream),
    ("jsonl", Format::JsonLines),
    ("csv", Format::Csv),
];

/// The values of `--input-format`.
pub const INPUT_FORMATS: Choices<InputFormat> = &[
    ("xml", InputFormat::Xml),
    ("json", InputFormat::Json),
    ("jsonl", InputFormat::JsonLines),
    ("parquet", InputFormat::Parquet),
    ("arrow", InputFormat::Arrow),
];

/// The values of `--on-error`.
pub const ON_ERROR: Choices<OnError> = &[("fail", OnError::Fail), ("skip", OnError::Skip)];

/// The values of `--unknown`.
pub const UNKNOWN: Choices<Unknown> = &[("error", Unknown::Error), ("ignore", Unknown::Ignore)];

/// The values of `--types`.
pub const TYPES: Choices<Types> =
    &[("exact", Types::Exact), ("loose", Types::Loose), ("text", Types::Text)];

/// The values of `--mixed`.
pub const MIXED: Choices<Mixed> = &[("xml", Mixed::Xml), ("text", Mixed::Text)];

/// The values of `diff --format`.
pub const DIFF_FORMATS: Choices<DiffFormat> = &[
    ("text", DiffFormat::Text),
    ("jsonl", DiffFormat::JsonLines),
    ("parquet", DiffFormat::Parquet),
];

/// The values of `sql --format`.
pub const STYLES: Choices<Style> = &[
    ("table", Style::Table),
    ("csv", Style::Csv),
    ("json", Style::Json),
    ("jsonl", Style::JsonLines),
];

/// The values of `--compression`.
pub const CODECS: Choices<Codec> =
    &[("zstd", Codec::Zstd), ("snappy", Codec::Snappy), ("none", Codec::None)];

/// The values of `--on-conflict`.
pub const SIDES: Choices<OnConflict> =
    &[("error", OnConflict::Error), ("first", OnConflict::First), ("last", OnConflict::Last)];
