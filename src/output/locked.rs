//! A folder that has one writer at a time, and whose manifest is replaced in one step.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::Aside;

pub(crate) struct Locked {
    pub path: PathBuf,
    lock: File,
}

impl Locked {
    /// `activity` is what another writer would be doing to it.
    pub fn new(path: &Path, activity: &str) -> io::Result<Self> {
        let lock = File::open(path)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), lock }),
            Err(TryLockError::Error(error)) => Err(error),
            Err(TryLockError::WouldBlock) => {
                let message = format!("another process is {activity}; try again when that is done");
                Err(io::Error::new(ErrorKind::ResourceBusy, message))
            }
        }
    }

    /// Makes its names last.
    pub fn sync(&self) -> io::Result<()> {
        self.lock.sync_all()
    }

    /// Once this returns, the file has `content`, whatever befalls the machine.
    pub fn replace(&self, name: &str, content: &str, aside: &Aside) -> io::Result<()> {
        let (staged, destination) = (aside.path().join(name), self.path.join(name));
        let mut file = File::create(&staged)?;
        file.write_all(content.as_bytes())?;
        if let Ok(old) = fs::metadata(&destination) {
            file.set_permissions(old.permissions())?;
        }
        file.sync_all()?;
        fs::rename(staged, destination)?;
        self.sync()
    }

    /// Removes what killed writers have left, and each folder that `is_stale` and that no reader holds.
    pub fn clear_away(&self, is_stale: impl Fn(&str, &Path) -> bool) {
        for name in names_in(&self.path).unwrap_or_default() {
            let path = self.path.join(&name);
            if Aside::is_name(&name) || is_stale(&name, &path) {
                let unread = File::open(&path).ok().filter(|folder| folder.try_lock().is_ok());
                unread.inspect(|_| drop(fs::remove_dir_all(&path)));
            }
        }
    }
}

pub(crate) fn names_in(folder: &Path) -> io::Result<Vec<String>> {
    let name =
        |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
    fs::read_dir(folder)?.map(name).collect()
}
