//! CSV and JSON as tables, opened and decompressed as every other input is.
//!
//! DataFusion still lists the files, prunes the partitions and writes. Its readers are not used:
//! they stop after the first compressed stream, size batches in rows, and name no file in errors.
//!
//! | Module | Job |
//! |---|---|
//! | [`file`] | The bytes of a file, or of the whole lines in a range of it |
//! | [`csv`], [`json`] | Its records, each with its line |
//! | [`survey`] | One reading of all records, to check them and to find the columns |
//! | [`scan`] | Batches of a bounded size, whose [`values`] are read from text |
//! | [`format`], [`streams`] | The table of files that can be listed, and of addresses and pipes |

mod csv;
mod file;
mod format;
mod json;
mod scan;
mod streams;
mod survey;
mod values;

use std::sync::Arc;

use datafusion::config::{CsvOptions, JsonOptions};
use datafusion::execution::runtime_env::RuntimeEnv;
pub(super) use format::TextFormat;
pub(super) use scan::{RowBytes, TextSource};
pub(super) use streams::StreamTable;
pub(super) use survey::Typing;

use super::files::SessionFiles;

/// The format of a table's files, with the options that SQL gave for it.
#[derive(Debug, Clone)]
pub(super) enum Dialect {
    Csv {
        options: Box<CsvOptions>,
        /// Otherwise the header tells the delimiter, and that of `options` is only preferred.
        has_delimiter: bool,
    },
    Json(JsonOptions),
}

/// How the files of one table are opened and read.
#[derive(Debug)]
pub(super) struct TableReader {
    pub dialect: Dialect,
    pub files: Arc<SessionFiles>,
    pub runtime: Arc<RuntimeEnv>,
}
