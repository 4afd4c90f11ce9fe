//! The options for a delivery as it comes, which `export`, `schema` and `diff_rows` read.

use std::path::PathBuf;

use slicesort_operators::delivery::DeliveryOptions;
use slicesort_xml::Encoding;

use crate::{Error, Options, Result};

/// What an export does with a document that is ill formed, or does not fit the schema.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnError {
    /// Fail, and write nothing.
    #[default]
    Fail,
    /// Leave the whole document out, and go on.
    Skip,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct LoadOptions {
    pub recursive: bool,
    pub files_from: Option<PathBuf>,
    pub concatenated: bool,
    pub lenient: bool,
    pub encoding: Option<String>,
    pub on_error: OnError,
    pub max_errors: Option<u64>,
    pub max_unpacking: Option<u64>,
    pub rejects: Option<PathBuf>,
    pub report: Option<PathBuf>,
}

impl Options {
    /// Makes a folder stand for the XML files and the archives at any depth in it.
    pub fn recursive(mut self, recursive: bool) -> Self {
        self.load.recursive = recursive;
        self
    }

    /// Also reads the inputs that `file` lists, one on each line. `-` is standard input.
    pub fn files_from(mut self, file: impl Into<PathBuf>) -> Self {
        self.load.files_from = Some(file.into());
        self
    }

    /// Lets an input hold many documents, or fragments with no root. The rows are then the roots,
    /// unless [`Self::rows`] names others.
    pub fn concatenated(mut self, concatenated: bool) -> Self {
        self.load.concatenated = concatenated;
        self
    }

    /// Accepts white space before the declaration, control characters, a bare `&` and a DOCTYPE that
    /// does not parse. A warning counts each kind.
    pub fn lenient(mut self, lenient: bool) -> Self {
        self.load.lenient = lenient;
        self
    }

    /// Reads every input in the encoding called `name`, whatever it declares.
    pub fn encoding(mut self, name: impl Into<String>) -> Self {
        self.load.encoding = Some(name.into());
        self
    }

    /// What becomes of a bad document.
    pub fn on_error(mut self, on_error: OnError) -> Self {
        self.load.on_error = on_error;
        self
    }

    /// Fails once more than `count` documents have been skipped.
    pub fn max_errors(mut self, count: u64) -> Self {
        self.load.max_errors = Some(count);
        self
    }

    /// Lets an archive unpack to this many times its size. The default is 500.
    pub fn max_unpacking(mut self, factor: u64) -> Self {
        self.load.max_unpacking = Some(factor);
        self
    }

    /// Writes a JSON line for each skipped document to `file`, also if the job then fails.
    pub fn rejects(mut self, file: impl Into<PathBuf>) -> Self {
        self.load.rejects = Some(file.into());
        self
    }

    /// Writes the [`Report`](crate::Report) to `file` as JSON, once the job has succeeded.
    pub fn report(mut self, file: impl Into<PathBuf>) -> Self {
        self.load.report = Some(file.into());
        self
    }
}

impl LoadOptions {
    pub(super) fn delivery(&self) -> Result<DeliveryOptions> {
        if self.rejects.is_some() && self.on_error != OnError::Skip {
            return Err(Error::usage("--rejects needs --on-error skip"));
        }
        let encoding =
            self.encoding.as_deref().map(|name| Encoding::from_name(name.trim())).transpose();
        Ok(DeliveryOptions {
            is_concatenated: self.concatenated,
            is_lenient: self.lenient,
            encoding: encoding
                .map_err(|message| Error::usage(format!("in --encoding, {message}")))?,
            skips_bad: self.on_error == OnError::Skip,
            max_errors: self.max_errors,
            max_unpacking: self.max_unpacking,
        })
    }
}
