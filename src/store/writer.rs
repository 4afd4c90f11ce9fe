//! The one writer of a store.
//!
//! Nothing that the manifest names is ever changed. A change is new files and a new manifest.

use std::path::{Path, PathBuf};
use std::{fs, io};

use slicesort_engine::write_file;
use slicesort_storage::store::{MANIFEST_NAME, Store, is_data_folder};

use crate::output::{Layout, Locked, StagedFolder, names_in};
use crate::{Error, Result, remote};

pub(super) const LAYOUT: Layout =
    Layout { manifest: Some(MANIFEST_NAME), is_replaceable: |_| false, is_durable: true };

/// The next state of a store, while it is written.
pub(super) struct Next(StagedFolder);

impl Next {
    /// The first state, in a folder that is new or empty.
    pub fn first(path: &Path) -> Result<Self> {
        remote::refuse(path, "a store")?;
        let cannot_write = Error::cannot("write", path.display());
        StagedFolder::settle(path, LAYOUT).map_err(&cannot_write)?;
        if path.join(MANIFEST_NAME).exists() {
            let remedy = "change it with `slicesort store update`, or load into another folder";
            return Err(Error::usage(format!("{} is a store already; {remedy}", path.display())));
        }
        StagedFolder::replacing(path, LAYOUT).and_then(Self::within).map_err(cannot_write)
    }

    fn within(staged: StagedFolder) -> io::Result<Self> {
        let next = Self(staged);
        fs::create_dir(next.staging()).map(|()| next)
    }

    /// The empty folder for the new files.
    pub fn staging(&self) -> PathBuf {
        self.0.path().join("data")
    }

    pub fn commit(&self, store: &Store, path: &Path, clear_away: impl FnOnce()) -> Result<()> {
        let commit = || {
            let (staging, data) = (self.staging(), store.data_folder());
            fs::rename(&staging, staging.with_file_name(data.file_name().unwrap_or_default()))?;
            write_file(&staging.with_file_name(MANIFEST_NAME), store.manifest().as_bytes())?;
            self.0.commit_then(clear_away)
        };
        commit().map_err(Error::cannot("write", path.display()))
    }
}

pub(super) struct Writer {
    pub store: Store,
    next: Next,
    /// Dropped last, so that the lock is held until all is cleared away.
    folder: Locked,
}

impl Writer {
    pub fn lock(path: &Path) -> Result<Self> {
        super::open(path)?;
        let cannot_write = Error::cannot("write", path.display());
        let folder = Locked::new(path, LAYOUT, "changing it").map_err(&cannot_write)?;
        let store = Store::open(path).map_err(Error::of)?;
        folder.clear_asides();
        clear_away(&folder, &store);
        let next = StagedFolder::amending(&folder, LAYOUT).and_then(Next::within);
        Ok(Self { next: next.map_err(cannot_write)?, store, folder })
    }

    /// The empty folder for the new files.
    pub fn staging(&self) -> PathBuf {
        self.next.staging()
    }

    pub fn commit(self, next: &Store) -> Result<()> {
        // Its hold on the old data would keep that from being removed.
        drop(self.store);
        self.next.commit(next, &self.folder.path, || clear_away(&self.folder, next))
    }
}

fn clear_away(folder: &Locked, store: &Store) {
    let data = store.data_folder();
    folder.clear_away(|name, path| is_data_folder(name) && path != data);
    for name in names_in(&data).unwrap_or_default().iter().filter(|name| store.is_left_over(name)) {
        let _ = fs::remove_file(data.join(name));
    }
}
