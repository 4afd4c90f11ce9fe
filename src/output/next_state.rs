//! The next state of an archive or a store, while it is written.
//!
//! Nothing that a manifest names is ever changed. A state is a folder of new files and a new manifest.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use slicesort_engine::write_file;

use super::StagedFolder;

pub(crate) struct NextState {
    staged: StagedFolder,
    manifest_name: &'static str,
}

impl NextState {
    pub fn within(staged: StagedFolder, manifest_name: &'static str) -> io::Result<Self> {
        let next = Self { staged, manifest_name };
        fs::create_dir(next.staging()).map(|()| next)
    }

    /// The empty folder for the new files.
    pub fn staging(&self) -> PathBuf {
        self.staged.path().join("data")
    }

    /// Puts the new files into `data_folder`, and then `manifest` in place. After that,
    /// `clear_away` removes what the manifest no longer names.
    pub fn commit(
        &self,
        data_folder: &Path,
        manifest: &str,
        clear_away: impl FnOnce(),
    ) -> io::Result<()> {
        let staging = self.staging();
        fs::rename(&staging, staging.with_file_name(data_folder.file_name().unwrap_or_default()))?;
        write_file(&staging.with_file_name(self.manifest_name), manifest.as_bytes())?;
        self.staged.commit_then(clear_away)
    }
}
