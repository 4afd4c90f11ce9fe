//! The one writer of a store, and the steps by which a change appears whole or not at all.
//!
//! Nothing that the manifest names is ever changed. New files are written aside, reach the disk, and
//! get their names. Then the manifest is replaced.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use slicesort_operators::store::{MANIFEST_NAME, Store, is_data_folder};

use crate::output::{Aside, Locked, StagedFolder, names_in, parent_of};
use crate::{Error, Result, remote};

const STAGING: &str = "data";

/// A store that is being loaded. It is made beside its place, and then renamed.
pub(super) struct New(StagedFolder);

impl New {
    pub fn at(path: &Path) -> Result<Self> {
        remote::refuse(path, "a store")?;
        if path.join(MANIFEST_NAME).exists() {
            let remedy = "change it with `slicesort store update`, or load into another folder";
            return Err(Error::usage(format!("{} is a store already; {remedy}", path.display())));
        }
        let new = StagedFolder::new(path, |_| false).map(Self);
        new.and_then(|new| fs::create_dir(new.staging()).map(|()| new))
            .map_err(Error::cannot("write", path.display()))
    }

    /// The empty folder for its files.
    pub fn staging(&self) -> PathBuf {
        self.0.path().join(STAGING)
    }

    pub fn commit(self, store: &Store, path: &Path) -> Result<()> {
        let switch = || {
            let (data, folder) = (store.data_folder(), self.0.path());
            sync_files(&self.staging())?;
            fs::rename(self.staging(), folder.join(data.file_name().unwrap_or_default()))?;
            fs::write(folder.join(MANIFEST_NAME), store.manifest())?;
            sync_files(&folder)?;
            self.0.commit()?;
            File::open(parent_of(path))?.sync_all()
        };
        switch().map_err(Error::cannot("write", path.display()))
    }
}

pub(super) struct Writer {
    pub store: Store,
    aside: Aside,
    /// Dropped last, so that the lock is held until all is cleared away.
    folder: Locked,
}

impl Writer {
    pub fn lock(path: &Path) -> Result<Self> {
        super::open(path)?;
        let cannot_write = Error::cannot("write", path.display());
        let folder = Locked::new(path, "changing it").map_err(&cannot_write)?;
        let store = super::open(path)?;
        clear_away(&folder, &store);
        let writer = Self { aside: Aside::within(path).map_err(&cannot_write)?, store, folder };
        fs::create_dir(writer.staging()).map_err(cannot_write)?;
        Ok(writer)
    }

    /// The empty folder for the new files.
    pub fn staging(&self) -> PathBuf {
        self.aside.path().join(STAGING)
    }

    pub fn commit(self, next: &Store) -> Result<()> {
        let (staging, data) = (self.staging(), next.data_folder());
        let switch = || {
            sync_files(&staging)?;
            if data == self.store.data_folder() {
                names_in(&staging)?
                    .iter()
                    .try_for_each(|name| fs::rename(staging.join(name), data.join(name)))?;
                File::open(&data)?.sync_all()?;
            } else {
                fs::rename(&staging, &data)?;
                self.folder.sync()?;
            }
            self.folder.replace(MANIFEST_NAME, &next.manifest(), &self.aside)
        };
        let switched = switch().map_err(Error::cannot("write", self.folder.path.display()));
        let Self { store, aside, folder } = self;
        drop((store, aside));
        // After a failure, only the disk can tell which manifest stands.
        if let Ok(current) = Store::open(&folder.path) {
            clear_away(&folder, &current);
        }
        switched
    }
}

fn clear_away(folder: &Locked, store: &Store) {
    let data = store.data_folder();
    folder.clear_away(|name, path| is_data_folder(name) && path != data);
    for name in names_in(&data).unwrap_or_default().iter().filter(|name| store.is_left_over(name)) {
        let _ = fs::remove_file(data.join(name));
    }
}

/// Brings `folder` and all that is directly in it to the disk.
fn sync_files(folder: &Path) -> io::Result<()> {
    let paths = names_in(folder)?.into_iter().map(|name| folder.join(name));
    paths.chain([folder.to_owned()]).try_for_each(|path| File::open(path)?.sync_all())
}
