//! What SQL needs from the program around it.

use std::fmt::Debug;

use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use slicesort_operators::nested::ExportSchema;
use slicesort_operators::{Document, ShredOptions};
use slicesort_storage::archive::Archive;
use slicesort_storage::store::Store;

/// Opens and writes files for SQL, and takes its warnings. Every method may block.
pub trait Host: Debug + Send + Sync {
    /// The documents that a path, a glob or a URL stands for. For `read_xml` it is a `delivery`.
    fn open(
        &self,
        path: &str,
        delivery: Option<DeliveryScope>,
        runtime: &RuntimeEnv,
    ) -> Result<OpenedDocuments>;

    /// The paths that the file at `path` lists.
    fn listed_in(&self, path: &str) -> Result<Vec<String>>;

    /// `path` as it may be shown, without the secrets of a URL.
    fn shown(&self, path: &str) -> String;

    /// Writes `pieces` to `path` as one file. If any piece is an error, nothing changes there.
    fn write(
        &self,
        path: &str,
        runtime: &RuntimeEnv,
        pieces: &mut dyn Iterator<Item = Result<Vec<u8>>>,
    ) -> Result<()>;

    /// The options for reading documents, given the sort `rules` and the path of an external DTD.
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

/// The documents that one path stands for, none of which has been read yet.
pub struct OpenedDocuments {
    /// The documents, in order of name.
    pub documents: Vec<Document>,
    /// Whether the path is a pipe, which would not give the same bytes if it were opened again.
    pub is_pipe: bool,
}

/// Which files `read_xml` takes from a folder. It reads archives too.
#[derive(Debug, Clone, Copy)]
pub struct DeliveryScope {
    /// Those at any depth.
    pub is_recursive: bool,
    /// It is no error if there are none.
    pub may_be_empty: bool,
}
