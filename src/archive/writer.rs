//! The one writer of an archive.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use slicesort_storage::archive::{Archive, MANIFEST_NAME, is_nodes_folder};

use crate::output::{FolderKind, Locked, NextState, StagedFolder, is_content, names_in};
use crate::{Error, Result};

pub(super) const FOLDER_KIND: FolderKind =
    FolderKind { manifest: Some(MANIFEST_NAME), is_replaceable: |_| false, is_durable: true };

pub(super) struct ArchiveWriter {
    pub archive: Archive,
    next: NextState,
    /// Dropped last, so that the lock is held until all is cleared away.
    folder: Locked,
}

impl ArchiveWriter {
    pub fn lock(path: &Path) -> Result<Self> {
        let cannot_write = Error::cannot("write", path.display());
        if path.exists() && !path.is_dir() {
            let reason = "an archive is a folder, and this is a file";
            return Err(cannot_write(io::Error::new(ErrorKind::NotADirectory, reason)));
        }
        let folder =
            Locked::new(path, FOLDER_KIND, "adding a version to it").map_err(&cannot_write)?;
        let names = names_in(path).map_err(&cannot_write)?;
        let archive = match names.iter().any(|name| is_content(path, name)) {
            true => Archive::open(path).map_err(Error::of)?,
            false => Archive::empty(path),
        };
        folder.clear_hidden_folders();
        clear_away(&folder, &archive);
        let staged = StagedFolder::amending(&folder, FOLDER_KIND).map_err(&cannot_write)?;
        Ok(Self {
            archive,
            next: NextState::within(staged, MANIFEST_NAME).map_err(cannot_write)?,
            folder,
        })
    }

    /// The empty folder for the next table.
    pub fn staging(&self) -> PathBuf {
        self.next.staging()
    }

    pub fn commit(self, next: &Archive) -> Result<()> {
        // Its hold on the old table would keep that from being removed.
        drop(self.archive);
        self.next
            .commit(&next.nodes_folder(), &next.manifest(), || clear_away(&self.folder, next))
            .map_err(Error::cannot("write", self.folder.path.display()))
    }
}

fn clear_away(folder: &Locked, archive: &Archive) {
    folder.clear_away(|name, path| is_nodes_folder(name) && path != archive.nodes_folder());
}
