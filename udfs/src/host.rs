//! What SQL needs from the program around it.

use std::fmt::Debug;

use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use slicesort_operators::nested::ExportSchema;
use slicesort_operators::{Document, ShredOptions};
use slicesort_storage::archive::Archive;
use slicesort_storage::store::Store;

/// Opens and writes files. Every method may block.
pub trait Host: Debug + Send + Sync {
    /// The documents that a path, a glob or a URL stands for.
    fn open(&self, path: &str, runtime: &RuntimeEnv) -> Result<OpenedDocuments>;

    /// `path` as it may be shown, without the secrets of a URL.
    fn shown(&self, path: &str) -> String;

    /// Writes `pieces` to `path`, where nothing changes unless all of them come.
    fn write(
        &self,
        path: &str,
        runtime: &RuntimeEnv,
        pieces: &mut dyn Iterator<Item = Result<Vec<u8>>>,
    ) -> Result<()>;

    /// How documents are read, given `rules` and the path of an external DTD.
    fn shredding(&self, rules: &[String], dtd: Option<&str>) -> Result<ShredOptions>;

    /// Reads a schema file.
    fn schema(&self, path: &str) -> Result<ExportSchema>;

    /// Opens a store.
    fn store(&self, folder: &str) -> Result<Store>;

    /// Opens an archive.
    fn archive(&self, folder: &str) -> Result<Archive>;

    /// Passes on something that the user may not have meant.
    fn warn(&self, warning: String);
}

/// Documents that have not been read yet.
pub struct OpenedDocuments {
    /// In order of name.
    pub documents: Vec<Document>,
    /// Opening the path again would not give the same bytes.
    pub is_pipe: bool,
}
