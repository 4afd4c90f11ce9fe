//! The failures that are the user's to fix. They travel as [`DataFusionError::External`].

use std::io;

use datafusion_common::DataFusionError;
use slicesort_common::human_size;

/// Why a job stopped.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// A document is ill formed, past a limit, or holds a value that a key cannot read.
    #[error(transparent)]
    Input(#[from] slicesort_common::InputError),
    /// A file could not be read or written.
    #[error("{action}: {source}{}", remedy.map(|remedy| format!("; {remedy}")).unwrap_or_default())]
    Io {
        /// What was being done, such as "cannot write out.xml".
        action: String,
        /// What the operating system said.
        source: io::Error,
        /// What the user can do about it.
        remedy: Option<&'static str>,
    },
    /// The documents cannot be made into the table that was asked for.
    #[error("{0}")]
    Unfit(String),
    /// One element keeps the documents from being made into the table that was asked for.
    #[error("{file}:{line}: {message}")]
    UnfitAt {
        /// The input's name.
        file: std::sync::Arc<str>,
        /// The element's line.
        line: u64,
        /// The cause and the remedy.
        message: String,
    },
    /// The inputs of a merge disagree, and no side was chosen.
    #[error("{0}")]
    Conflict(String),
    /// Stored data is damaged, or of a format that this version does not know.
    #[error("{0}")]
    Stored(String),
    /// Everything that could be spilled was, and it was not enough.
    #[error("too little memory is left for {consumer} ({} at once); raise --memory", human_size(*bytes as u64))]
    Memory {
        /// What the memory was needed for.
        consumer: String,
        /// How many bytes were asked for.
        bytes: usize,
    },
}

impl Failure {
    /// An I/O failure without a remedy.
    pub fn io(action: String, source: io::Error) -> Self {
        Self::Io { action, source, remedy: None }
    }

    /// The failure to start a thread.
    pub fn no_thread(source: io::Error) -> Self {
        Self::io("cannot start a thread".to_owned(), source)
    }

    /// The failure to read a file that a manifest names. A missing file counts as damage.
    pub fn unreadable(path: &std::path::Path, error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self::damaged(path, "it is missing"),
            _ => Self::io(format!("cannot read {}", path.display()), error),
        }
    }

    /// The failure of a stored file whose content is not what was written.
    pub fn damaged(path: &std::path::Path, reason: &str) -> Self {
        Self::Stored(format!("{} was changed or damaged: {reason}", path.display()))
    }
}

impl From<Failure> for DataFusionError {
    fn from(failure: Failure) -> Self {
        Self::External(Box::new(failure))
    }
}

/// Checks the `format` and `version` that every stored JSON file starts with. The error is a message.
pub fn check_format(json: &[u8], format: &str, version: u64) -> Result<(), String> {
    #[derive(serde::Deserialize)]
    struct FormatHeader {
        format: String,
        version: u64,
    }
    match serde_json::from_slice::<FormatHeader>(json) {
        Err(error) => Err(format!("this is not a {format} file, or it is damaged: {error}")),
        Ok(found) if found.format != format => Err(format!(
            "this is a {} file, not a {format} file",
            slicesort_common::quoted(found.format)
        )),
        Ok(found) if found.version != version => Err(format!(
            "the file has version {}, but this slicesort reads {format} version {version}; use a newer slicesort",
            found.version
        )),
        Ok(_) => Ok(()),
    }
}

/// Converts an error of the Parquet library, which DataFusion's core crate does not know.
pub fn parquet_error(error: parquet::errors::ParquetError) -> DataFusionError {
    arrow::error::ArrowError::from(error).into()
}
