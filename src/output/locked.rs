//! A folder that has one writer at a time.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::moves::Moves;
use super::{FolderKind, HiddenFolder, names_in};
use crate::unfinished::Unfinished;

pub(crate) struct Locked {
    pub path: PathBuf,
    /// Removes a folder that was made for nothing, before the lock goes.
    _new: Option<Unfinished>,
    _lock: File,
}

impl Locked {
    /// Locks the folder at `path`, and makes it if need be. `activity` says in an error what
    /// another writer is doing to it.
    pub fn new(path: &Path, kind: FolderKind, activity: &str) -> io::Result<Self> {
        let made = path.to_owned();
        let create = || fs::create_dir(path).map(|()| ((), move || drop(fs::remove_dir(made))));
        let new = match Unfinished::create(create) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => None,
            created => Some(created?.1),
        };
        let lock = File::open(path)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::Error(error) => error,
            TryLockError::WouldBlock => {
                let message = format!("another process is {activity}; try again when that is done");
                io::Error::new(ErrorKind::ResourceBusy, message)
            }
        })?;
        Moves::new(path, kind.manifest).resume()?;
        Ok(Self { path: path.to_owned(), _new: new, _lock: lock })
    }

    /// Removes what killed writers have left. No output must be staged in it yet.
    pub fn clear_hidden_folders(&self) {
        self.clear_away(|name, _| HiddenFolder::is_name(name));
    }

    /// Removes each folder that `is_stale` and that no reader holds.
    pub fn clear_away(&self, is_stale: impl Fn(&str, &Path) -> bool) {
        for name in names_in(&self.path).unwrap_or_default() {
            let path = self.path.join(&name);
            if is_stale(&name, &path) {
                let unread = File::open(&path).ok().filter(|folder| folder.try_lock().is_ok());
                unread.inspect(|_| drop(fs::remove_dir_all(&path)));
            }
        }
    }
}
