//! The one writer of an archive, and the steps by which a version appears whole or not at all.
//!
//! Nothing that the manifest names is ever changed. The next table is written aside, reaches the
//! disk, and gets its name. Then the manifest is replaced, and only then is the old table removed.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use slicesort_operators::archive::{Archive, MANIFEST_NAME, is_nodes_folder};

use crate::output::Aside;
use crate::{Error, Result};

pub(super) struct Writer {
    pub archive: Archive,
    aside: Aside,
    /// Dropped last, so that the lock is held until all is cleared away.
    folder: Locked,
}

struct Locked {
    path: PathBuf,
    lock: File,
    is_new: bool,
}

impl Drop for Locked {
    /// A folder that was made for nothing is still empty.
    fn drop(&mut self) {
        if self.is_new {
            let _ = fs::remove_dir(&self.path);
        }
    }
}

impl Writer {
    pub fn lock(path: &Path) -> Result<Self> {
        let cannot_write = Error::cannot("write", path.display());
        let folder = Locked::new(path).map_err(&cannot_write)?;
        let names = folder.names().map_err(&cannot_write)?;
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
        let switch = || {
            File::open(self.staging())?.sync_all()?;
            // A table without a manifest is never taken for something to clear away.
            if self.archive.versions().is_empty() {
                self.replace_manifest(&self.archive)?;
            }
            fs::rename(self.staging(), next.nodes_folder())?;
            self.folder.lock.sync_all()?;
            self.replace_manifest(next)
        };
        let switched = switch().map_err(Error::cannot("write", self.folder.path.display()));
        let Self { archive, aside, folder } = self;
        drop((archive, aside));
        // After a failure, only the disk can tell which manifest stands.
        if let Ok(current) = Archive::open(&folder.path) {
            folder.clear_away(&current);
        }
        switched
    }

    fn replace_manifest(&self, archive: &Archive) -> io::Result<()> {
        let (staged, destination) =
            (self.aside.path().join(MANIFEST_NAME), self.folder.path.join(MANIFEST_NAME));
        let mut file = File::create(&staged)?;
        file.write_all(archive.manifest().as_bytes())?;
        if let Ok(old) = fs::metadata(&destination) {
            file.set_permissions(old.permissions())?;
        }
        file.sync_all()?;
        fs::rename(staged, destination)?;
        self.folder.lock.sync_all()
    }
}

impl Locked {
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
        let lock = File::open(path)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), lock, is_new }),
            Err(TryLockError::Error(error)) => Err(error),
            Err(TryLockError::WouldBlock) => Err(io::Error::new(
                ErrorKind::ResourceBusy,
                "another process is adding a version to it; try again when that is done",
            )),
        }
    }

    fn names(&self) -> io::Result<Vec<String>> {
        let name =
            |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
        fs::read_dir(&self.path)?.map(name).collect()
    }

    /// Removes what killed writers have left, and the tables that no reader holds any more.
    fn clear_away(&self, archive: &Archive) {
        for name in self.names().unwrap_or_default() {
            let path = self.path.join(&name);
            if Aside::is_name(&name) || is_nodes_folder(&name) && path != archive.nodes_folder() {
                let unread = File::open(&path).ok().filter(|folder| folder.try_lock().is_ok());
                unread.inspect(|_| drop(fs::remove_dir_all(&path)));
            }
        }
    }
}
