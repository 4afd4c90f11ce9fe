//! The hidden folders in which outputs are written before their commit.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::disk::names_in;
use crate::unfinished::Unfinished;

/// The name, in a [`HiddenFolder`], of what is to be the output.
pub(super) const STAGED: &str = "new";

/// A private folder. It is removed, with all in it, when it is dropped or the program is stopped.
pub(crate) struct HiddenFolder {
    path: PathBuf,
    unfinished: Unfinished,
}

impl HiddenFolder {
    pub const PREFIX: &str = ".slicesort-";

    pub fn is_name(name: &str) -> bool {
        name.starts_with(Self::PREFIX)
    }

    pub fn within(parent: &Path) -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        builder.prefix(Self::PREFIX).permissions(Permissions::from_mode(0o700));
        // tempfile's error would name a path that the user never gave.
        fs::metadata(parent)?;
        // Emptying a folder takes a descriptor, and the job may fail for having none left.
        let spare = File::open("/dev/null")?;
        let (path, unfinished) = Unfinished::create(|| {
            let path = builder.tempdir_in(parent).map_err(|error| error.kind())?.keep();
            Ok((path.clone(), move || {
                drop(spare);
                // A job may add a file while its folder is being emptied.
                let _ = (0..8).any(|_| remove_tree(&path).is_ok());
            }))
        })?;
        Ok(Self { path, unfinished })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The file or folder that is to be the output.
    pub(super) fn staged(&self) -> PathBuf {
        self.path.join(STAGED)
    }

    /// Runs the `steps` of a commit, during which nothing removes the folder.
    pub(super) fn undisturbed<T>(&self, steps: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        self.unfinished.undisturbed(steps)
    }
}

/// Removes `path` and all beneath it. Unlike `remove_dir_all`, it takes one descriptor whatever the
/// depth.
fn remove_tree(path: &Path) -> io::Result<()> {
    match fs::symlink_metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        Ok(found) if found.is_dir() => {
            names_in(path)?.iter().try_for_each(|name| remove_tree(&path.join(name)))?;
            fs::remove_dir(path)
        }
        _ => fs::remove_file(path),
    }
}
