//! What a file's name says about its format.

use std::path::Path;

use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use slicesort_xml::Compression;

/// The end of a name such as `a.CSV.gz`.
pub(super) struct NameEnding<'a> {
    /// The format's extension in lower case: `csv`.
    pub extension: String,
    pub compression: FileCompressionType,
    /// Both extensions as they are written: `.CSV.gz`.
    pub suffix: &'a str,
}

pub(super) fn ending_of(path: &str) -> NameEnding<'_> {
    let compression = match Compression::of_path(Path::new(path)) {
        Compression::None => FileCompressionType::UNCOMPRESSED,
        Compression::Gzip => FileCompressionType::GZIP,
        Compression::Zstd => FileCompressionType::ZSTD,
        Compression::Bzip2 => FileCompressionType::BZIP2,
        Compression::Xz => FileCompressionType::XZ,
    };
    let inner = path
        .rsplit_once('.')
        .filter(|_| compression.is_compressed())
        .map_or(path, |(inner, _)| inner);
    let start = inner.rfind('.').unwrap_or(inner.len());
    let extension = inner[start..].trim_start_matches('.').to_ascii_lowercase();
    NameEnding { extension, compression, suffix: &path[start..] }
}

/// The format that a file's name asks for, as `STORED AS` calls it.
pub(super) fn format_of(name: &str) -> Option<&'static str> {
    match &*ending_of(name).extension {
        "xml" => Some("xml"),
        "csv" => Some("csv"),
        "json" | "jsonl" | "ndjson" => Some("json"),
        "parquet" | "pq" => Some("parquet"),
        "arrow" | "arrows" | "feather" | "ipc" => Some("arrow"),
        _ => None,
    }
}
