//! The one writer of an archive, and the steps by which a version appears whole or not at all.
//!
//! Nothing that the manifest names is ever changed. The next table is written aside, reaches the
//! disk, and gets its name. Then the manifest is replaced, and only then is the old table removed.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use slicesort_operators::archive::{Archive, MANIFEST_NAME, is_nodes_folder};

use crate::output::{Aside, Locked, names_in};
use crate::{Error, Result};

pub(super) struct Writer {
    pub archive: Archive,
    aside: Aside,
    /// Dropped last, so that the lock is held until all is cleared away.
    folder: Folder,
}

struct Folder {
    locked: Locked,
    is_new: bool,
}

impl Drop for Folder {
    /// A folder that was made for nothing is still empty.
    fn drop(&mut self) {
        if self.is_new {
            let _ = fs::remove_dir(&self.locked.path);
        }
    }
}

impl Writer {
    pub fn lock(path: &Path) -> Result<Self> {
        let cannot_write = Error::cannot("write", path.display());
        let folder = Folder::new(path).map_err(&cannot_write)?;
        let names = names_in(path).map_err(&cannot_write)?;
        let archive = match names.iter().all(|name| Aside::is_name(name)) {
            true => Archive::empty(path),
            false => super::open(path)?,
        };
        folder.clear_away(&archive);
        let writer = Self { aside: Aside::within(path).map_err(&cannot_write)?, archive, folder };
        fs::create_dir(writer.staging()).map_err(cannot_write)?;
        Ok(writer)
    }

    /// The empty folder for the next table.
    pub fn staging(&self) -> PathBuf {
        self.aside.path().join("nodes")
    }

    pub fn commit(self, next: &Archive) -> Result<()> {
        let locked = &self.folder.locked;
        let switch = || {
            File::open(self.staging())?.sync_all()?;
            // A table without a manifest is never taken for something to clear away.
            if self.archive.versions().is_empty() {
                locked.replace(MANIFEST_NAME, &self.archive.manifest(), &self.aside)?;
            }
            fs::rename(self.staging(), next.nodes_folder())?;
            locked.sync()?;
            locked.replace(MANIFEST_NAME, &next.manifest(), &self.aside)
        };
        let switched = switch().map_err(Error::cannot("write", locked.path.display()));
        let Self { archive, aside, folder } = self;
        drop((archive, aside));
        // After a failure, only the disk can tell which manifest stands.
        if let Ok(current) = Archive::open(&folder.locked.path) {
            folder.clear_away(&current);
        }
        switched
    }
}

impl Folder {
    fn new(path: &Path) -> io::Result<Self> {
        let is_new = match fs::create_dir(path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => false,
            created => created.map(|()| true)?,
        };
        if !path.is_dir() {
            return Err(io::Error::new(
                ErrorKind::NotADirectory,
                "an archive is a folder, and this is a file",
            ));
        }
        Ok(Self { locked: Locked::new(path, "adding a version to it")?, is_new })
    }

    fn clear_away(&self, archive: &Archive) {
        self.locked
            .clear_away(|name, path| is_nodes_folder(name) && path != archive.nodes_folder());
    }
}
