//! Outputs that appear whole or not at all: written aside, in private, and then renamed.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The private folders of all unfinished outputs, each with the process that made it, since a
/// forked one must leave its parent's alone. Locked while one is created or committed.
static UNFINISHED: Mutex<Vec<(PathBuf, u32)>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<(PathBuf, u32)>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes what running jobs have written so far, for a program that is about to be stopped.
///
/// Those jobs fail if they go on. Their destinations stay as they were.
pub fn discard_unfinished_outputs() {
    for (folder, _) in unfinished().drain(..).filter(|(_, owner)| *owner == process::id()) {
        // A job may add a file while its folder is being emptied.
        let _ = (0..8).any(|_| fs::remove_dir_all(&folder).is_ok());
    }
}

/// A private folder beside a destination. It is removed, with all in it, when dropped.
pub(crate) struct Aside(PathBuf);

impl Aside {
    pub const PREFIX: &str = ".slicesort-";

    pub fn is_name(name: &str) -> bool {
        name.starts_with(Self::PREFIX)
    }

    fn new(destination: &Path) -> io::Result<Self> {
        Self::within(parent_of(destination))
    }

    pub fn within(parent: &Path) -> io::Result<Self> {
        let mut unfinished = unfinished();
        let mut builder = tempfile::Builder::new();
        builder.prefix(Self::PREFIX).permissions(Permissions::from_mode(0o700));
        // tempfile's error would name a path that the user never gave.
        fs::metadata(parent)?;
        let folder =
            builder.tempdir_in(parent).map_err(|error| io::Error::from(error.kind()))?.keep();
        unfinished.push((folder.clone(), process::id()));
        Ok(Self(folder))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    fn new_item(&self) -> PathBuf {
        self.0.join("new")
    }
}

impl Drop for Aside {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
        unfinished().retain(|(folder, _)| *folder != self.0);
    }
}

/// A file that takes its destination's place on [`Self::commit`].
pub(crate) struct StagedFile {
    pub file: File,
    destination: PathBuf,
    /// `None` while the file has no name at all, so that not even `kill -9` leaves it behind.
    aside: Option<Aside>,
    /// What the user's umask gives a new file.
    usual_permissions: Permissions,
}

impl StagedFile {
    pub fn new(path: &Path) -> io::Result<Self> {
        let destination = file_at(path)?;
        let (file, aside) = match nameless::create(parent_of(&destination)) {
            Some(file) => (file, None),
            None => {
                let aside = Aside::new(&destination)?;
                (File::create_new(aside.new_item())?, Some(aside))
            }
        };
        let usual_permissions = file.metadata()?.permissions();
        // Some file systems have no permissions to set.
        let _ = file.set_permissions(Permissions::from_mode(0o600));
        Ok(Self { file, destination, aside, usual_permissions })
    }

    /// Gives the file the owner and permissions of the one that it replaces, and renames it.
    pub fn commit(self) -> io::Result<()> {
        let aside = match self.aside {
            Some(aside) => aside,
            None => {
                let aside = Aside::new(&self.destination)?;
                nameless::link(&self.file, &aside.new_item())?;
                aside
            }
        };
        let permissions = fs::metadata(&self.destination).map_or(self.usual_permissions, |old| {
            // Only root can give a file away, but others may be able to keep its group.
            let set_owner = |user| std::os::unix::fs::fchown(&self.file, user, Some(old.gid()));
            let _ = set_owner(Some(old.uid())).or_else(|_| set_owner(None));
            old.permissions()
        });
        if self.file.metadata()?.permissions() != permissions {
            self.file.set_permissions(permissions)?;
        }
        let _no_discarding = unfinished();
        fs::rename(aside.new_item(), &self.destination)
    }
}

/// As [`StagedFile`], for a writer that creates the file itself.
pub(crate) struct StagedPath {
    destination: PathBuf,
    aside: Aside,
}

impl StagedPath {
    pub fn new(path: &Path) -> io::Result<Self> {
        let destination = file_at(path)?;
        Ok(Self { aside: Aside::new(&destination)?, destination })
    }

    /// Where to write.
    pub fn path(&self) -> PathBuf {
        self.aside.new_item()
    }

    pub fn commit(self) -> io::Result<()> {
        let file = File::open(self.path())?;
        let usual_permissions = file.metadata()?.permissions();
        StagedFile {
            file,
            destination: self.destination,
            aside: Some(self.aside),
            usual_permissions,
        }
        .commit()
    }
}

fn file_at(path: &Path) -> io::Result<PathBuf> {
    let destination = follow_links(path)?;
    if destination.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
        return Err(io::Error::new(ErrorKind::IsADirectory, "it is a folder"));
    }
    Ok(destination)
}

/// A folder that takes its destination's place on [`Self::commit`].
pub(crate) struct StagedFolder {
    destination: PathBuf,
    aside: Aside,
    is_replaceable: fn(&[String]) -> bool,
}

impl StagedFolder {
    /// An existing folder is replaced only if it is empty, or `is_replaceable` by its names.
    pub fn new(path: &Path, is_replaceable: fn(&[String]) -> bool) -> io::Result<Self> {
        let destination = path.canonicalize().or_else(|_| follow_links(path))?;
        let folder = Self { aside: Aside::new(&destination)?, destination, is_replaceable };
        folder.check_destination()?;
        fs::create_dir(folder.path())?;
        Ok(folder)
    }

    /// Where to write.
    pub fn path(&self) -> PathBuf {
        self.aside.new_item()
    }

    pub fn commit(self) -> io::Result<()> {
        let exists = self.check_destination()?;
        let _no_discarding = unfinished();
        if !exists {
            return fs::rename(self.path(), &self.destination);
        }
        fs::set_permissions(self.path(), fs::metadata(&self.destination)?.permissions())?;
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        renameat_with(CWD, self.path(), CWD, &self.destination, RenameFlags::EXCHANGE).or_else(
            |_| {
                // Not every file system can exchange two names in one step.
                let old = self.aside.0.join("old");
                fs::rename(&self.destination, &old)?;
                fs::rename(self.path(), &self.destination)
                    .inspect_err(|_| drop(fs::rename(&old, &self.destination)))
            },
        )
    }

    /// Tells whether the destination exists, and refuses one that holds anything of the user's.
    fn check_destination(&self) -> io::Result<bool> {
        let entries = match fs::read_dir(&self.destination) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
            entries => entries?,
        };
        let name = |entry: fs::DirEntry| {
            let suffix = if entry.file_type()?.is_file() { "" } else { "/" };
            Ok(format!("{}{suffix}", entry.file_name().display()))
        };
        let names = entries.map(|entry| name(entry?)).collect::<io::Result<Vec<_>>>()?;
        if !names.is_empty() && !(self.is_replaceable)(&names) {
            let message =
                "it holds files that are not an earlier output; choose a new or empty folder";
            return Err(io::Error::new(ErrorKind::DirectoryNotEmpty, message));
        }
        if is_same_file(&self.destination, Path::new(".")) {
            let message =
                "it is the current folder, which cannot be replaced; name a new folder inside it";
            return Err(io::Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(true)
    }
}

pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path| fs::metadata(path).map(|metadata| (metadata.dev(), metadata.ino())).ok();
    identity(a).is_some_and(|a| Some(a) == identity(b))
}

/// The path that a symbolic link leads to, whether or not anything is there, so the link survives.
fn follow_links(path: &Path) -> io::Result<PathBuf> {
    const MAX_LINKS: usize = 40;
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path = parent_of(&path).join(target);
    }
    Err(rustix::io::Errno::LOOP.into())
}

pub(crate) fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Files that get a name only when they are complete, where the system has them.
mod nameless {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::path::{Path, PathBuf};

    use rustix::fs::{AtFlags, CWD};

    #[cfg(target_os = "linux")]
    pub fn create(folder: &Path) -> Option<File> {
        use rustix::fs::{Mode, OFlags};
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::from_raw_mode(0o666)).ok()?);
        descriptor_path(&file).exists().then_some(file)
    }

    #[cfg(not(target_os = "linux"))]
    pub fn create(_: &Path) -> Option<File> {
        None
    }

    pub fn link(file: &File, path: &Path) -> io::Result<()> {
        Ok(rustix::fs::linkat(CWD, descriptor_path(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
    }

    fn descriptor_path(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }
}
