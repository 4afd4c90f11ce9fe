//! A file that appears whole or not at all: written aside, in private, and then renamed.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use slicesort_engine::check_written;
use slicesort_platform::{give_name, is_mount_point, unnamed_file};

use super::HiddenFolder;
use super::disk::{follow_links, parent_of, sync_file};

/// A file that takes its destination's place on [`Self::commit`].
pub(crate) struct StagedFile {
    pub file: File,
    destination: PathBuf,
    /// The folder that the file is written in.
    home: PathBuf,
    /// `None` while the file has no name at all, so that not even `kill -9` leaves it behind.
    hidden: Option<HiddenFolder>,
    /// What the user's umask gives a new file.
    usual_permissions: Permissions,
}

impl StagedFile {
    pub fn new(path: &Path) -> io::Result<Self> {
        let destination = follow_links(path)?;
        if destination.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
            return Err(io::Error::new(ErrorKind::IsADirectory, "it is a folder"));
        }
        Self::within(parent_of(&destination), &destination).or_else(|error| {
            // All around a mounted file may be read-only.
            match is_mount_point(&destination) {
                true => Self::within(&std::env::temp_dir(), &destination),
                false => Err(error),
            }
        })
    }

    fn within(home: &Path, destination: &Path) -> io::Result<Self> {
        let (file, hidden) = match unnamed_file(home) {
            Some(file) => (file, None),
            None => {
                let hidden = HiddenFolder::within(home)?;
                (File::create_new(hidden.staged())?, Some(hidden))
            }
        };
        let usual_permissions = file.metadata()?.permissions();
        // Some file systems have no permissions to set.
        let _ = file.set_permissions(Permissions::from_mode(0o600));
        let (destination, home) = (destination.to_owned(), home.to_owned());
        Ok(Self { file, destination, home, hidden, usual_permissions })
    }

    /// A path by which the user's other processes can write the file.
    pub fn path(&mut self) -> io::Result<PathBuf> {
        let hidden = self.take_named()?;
        Ok(self.hidden.insert(hidden).staged())
    }

    /// The folder in which the file has a name, which it is given if it has none.
    fn take_named(&mut self) -> io::Result<HiddenFolder> {
        if let Some(hidden) = self.hidden.take() {
            return Ok(hidden);
        }
        let hidden = HiddenFolder::within(&self.home)?;
        give_name(&self.file, &hidden.staged()).map(|()| hidden)
    }

    /// Renames the file to its destination. If it replaces another, it first gets that one's owner
    /// and permissions, and reaches the disk.
    pub fn commit(mut self) -> io::Result<()> {
        check_written(&self.file)?;
        let old = fs::metadata(&self.destination).ok();
        let permissions = old.as_ref().map_or(self.usual_permissions.clone(), |old| {
            // Only root can give a file away, but others may be able to keep its group.
            let set_owner = |user| std::os::unix::fs::fchown(&self.file, user, Some(old.gid()));
            let _ = set_owner(Some(old.uid())).or_else(|_| set_owner(None));
            old.permissions()
        });
        if old.is_some() {
            sync_file(&self.file)?;
        }
        let hidden = self.take_named()?;
        if self.file.metadata()?.permissions() != permissions {
            self.file.set_permissions(permissions)?;
        }
        hidden.undisturbed(|| match fs::rename(hidden.staged(), &self.destination) {
            Err(error)
                if matches!(error.kind(), ErrorKind::ResourceBusy | ErrorKind::CrossesDevices) =>
            {
                overwrite(&self.destination, &hidden)
            }
            renamed => renamed,
        })
    }
}

/// Copies the staged file over a `destination` that is a mount point, and so cannot be replaced.
/// The old content is kept until that is done.
fn overwrite(destination: &Path, hidden: &HiddenFolder) -> io::Result<()> {
    let fill = |to: &File, from: &Path| {
        let bytes = io::copy(&mut File::open(from)?, &mut &*to)?;
        to.set_len(bytes).and_then(|()| sync_file(to))
    };
    // Without truncation the old content keeps its room, so it can be put back on a full disk.
    let open = || File::options().write(true).open(destination);
    let (file, backup) = (open()?, hidden.path().join("old"));
    fill(&File::create_new(&backup)?, destination)?;
    let Err(error) = fill(&file, &hidden.staged()) else { return Ok(()) };
    if open().and_then(|file| fill(&file, &backup)).is_ok() {
        return Err(error);
    }
    let kept = hidden.path().with_extension("old");
    fs::rename(backup, &kept)?;
    Err(io::Error::new(error.kind(), format!("{error}; its old content is in {}", kept.display())))
}
