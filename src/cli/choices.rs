//! The names of the options' values.

use crate::sql::Style;
use crate::{Codec, DiffFormat, Format, OnConflict, SourceColumn};

/// Each value, with its name.
pub type Choices<T> = &'static [(&'static str, T)];

/// For `--source`.
pub const SOURCES: Choices<SourceColumn> = &[
    ("file", SourceColumn::File),
    ("line", SourceColumn::Line),
    ("position", SourceColumn::Position),
    ("element", SourceColumn::Element),
];

/// For the `--format` of `export`.
pub const TABLE_FORMATS: Choices<Format> = &[
    ("parquet", Format::Parquet),
    ("arrow", Format::Arrow),
    ("arrows", Format::ArrowStream),
    ("jsonl", Format::JsonLines),
];

/// For that of `diff`.
pub const DIFF_FORMATS: Choices<DiffFormat> = &[
    ("text", DiffFormat::Text),
    ("jsonl", DiffFormat::JsonLines),
    ("parquet", DiffFormat::Parquet),
];

/// For that of `sql`.
pub const STYLES: Choices<Style> = &[
    ("table", Style::Table),
    ("csv", Style::Csv),
    ("json", Style::Json),
    ("jsonl", Style::JsonLines),
];

/// For `--compression`.
pub const CODECS: Choices<Codec> =
    &[("zstd", Codec::Zstd), ("snappy", Codec::Snappy), ("none", Codec::None)];

/// For `--on-conflict`.
pub const SIDES: Choices<OnConflict> =
    &[("error", OnConflict::Error), ("first", OnConflict::First), ("last", OnConflict::Last)];
