//! The one writer of a store.

use std::fs;
use std::path::{Path, PathBuf};

use slicesort_storage::store::{MANIFEST_NAME, Store, is_data_folder};

use crate::output::{FolderKind, Locked, NextState, StagedFolder, names_in};
use crate::{Error, Result, remote};

pub(super) const FOLDER_KIND: FolderKind =
    FolderKind { manifest: Some(MANIFEST_NAME), is_replaceable: |_| false, is_durable: true };

/// The first state of a store, in a folder that is new or empty.
pub(super) fn first_state(path: &Path) -> Result<NextState> {
    remote::refuse(path, "a store")?;
    let cannot_write = Error::cannot("write", path.display());
    StagedFolder::settle(path, FOLDER_KIND).map_err(&cannot_write)?;
    if path.join(MANIFEST_NAME).exists() {
        let remedy = "change it with `slicesort store update`, or load into another folder";
        return Err(Error::usage(format!("{} is a store already; {remedy}", path.display())));
    }
    let staged = StagedFolder::replacing(path, FOLDER_KIND).map_err(&cannot_write)?;
    NextState::within(staged, MANIFEST_NAME).map_err(cannot_write)
}

pub(super) struct StoreWriter {
    pub store: Store,
    next: NextState,
    /// Dropped last, so that the lock is held until all is cleared away.
    folder: Locked,
}

impl StoreWriter {
    pub fn lock(path: &Path) -> Result<Self> {
        super::open(path)?;
        let cannot_write = Error::cannot("write", path.display());
        let folder = Locked::new(path, FOLDER_KIND, "changing it").map_err(&cannot_write)?;
        let store = Store::open(path).map_err(Error::of)?;
        folder.clear_hidden_folders();
        clear_away(&folder, &store);
        let staged = StagedFolder::amending(&folder, FOLDER_KIND).map_err(&cannot_write)?;
        Ok(Self {
            store,
            next: NextState::within(staged, MANIFEST_NAME).map_err(cannot_write)?,
            folder,
        })
    }

    /// The empty folder for the new files.
    pub fn staging(&self) -> PathBuf {
        self.next.staging()
    }

    pub fn commit(self, next: &Store) -> Result<()> {
        // Its hold on the old data would keep that from being removed.
        drop(self.store);
        self.next
            .commit(&next.data_folder(), &next.manifest(), || clear_away(&self.folder, next))
            .map_err(Error::cannot("write", self.folder.path.display()))
    }
}

fn clear_away(folder: &Locked, store: &Store) {
    let data = store.data_folder();
    folder.clear_away(|name, path| is_data_folder(name) && path != data);
    for name in names_in(&data).unwrap_or_default().iter().filter(|name| store.is_left_over(name)) {
        let _ = fs::remove_file(data.join(name));
    }
}
