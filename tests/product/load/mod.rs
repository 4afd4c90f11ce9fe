//! A nightly load: deliveries as they come, the columns that are wanted, and tables for a warehouse.

mod archives;
mod changes;
mod columns;
mod extending;
mod flaws;
mod partitions;
mod sorted;
mod sql;
mod tables;
mod wide;
mod xsd;

use serde_json::Value;

use crate::support::{Folder, Outcome};
use crate::tables::json_lines;

impl Folder {
    /// Runs a command line as a shell reads it.
    fn line(&self, line: &str) -> Outcome {
        self.shell(&format!("\"$0\" {line}"))
    }

    /// Writes a file, and makes the folders that it is in.
    fn put(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        self.write(name, content);
    }
}

impl Outcome {
    /// The JSON lines of a run that must have succeeded, as one list.
    #[track_caller]
    fn rows(self) -> Value {
        json_lines(&self.bytes()).into()
    }

    /// The outcome of a run that must have said `phrase`.
    #[track_caller]
    fn saying(self, phrase: &str) -> Self {
        assert!(self.stderr.contains(phrase), "{}", self.stderr);
        self
    }
}

/// Runs `export` on `xml` as `in.xml`, with the options in `line`.
fn export(xml: impl AsRef<[u8]>, line: &str) -> Outcome {
    let folder = Folder::new();
    folder.write("in.xml", xml);
    folder.line(&format!("export in.xml {line}"))
}
