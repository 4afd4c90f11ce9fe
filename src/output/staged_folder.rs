//! The one commit of all folders: slices, parts, `COPY`, archives and stores.
//!
//! The new files are written aside and reach the disk. Then they are put in place, which no signal
//! interrupts, and only then is anything old removed.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use slicesort_platform::is_mount_point;

use super::disk::{follow_links, is_same_file, parent_of, sync, sync_tree};
use super::moves::{Moves, is_content};
use super::{FolderKind, HiddenFolder, Locked};

/// Files that appear in their destination on [`Self::commit`].
pub(crate) struct StagedFolder {
    destination: PathBuf,
    hidden: HiddenFolder,
    kind: FolderKind,
    /// The files join those that are there.
    adds: bool,
    /// The caller is the destination's only writer, and holds its lock.
    is_locked: bool,
}

impl StagedFolder {
    /// Stages the content of a folder that is new or empty, or that holds an earlier output.
    pub fn replacing(path: &Path, kind: FolderKind) -> io::Result<Self> {
        Self::settle(path, kind)?;
        let folder = Self::at(path, kind, false)?;
        folder.check_destination().map(|_| folder)
    }

    /// Stages more files for any folder. That is made if need be, and so are those above it.
    pub fn adding(path: &Path) -> io::Result<Self> {
        fs::create_dir_all(parent_of(path))?;
        let kind = FolderKind { manifest: None, is_replaceable: |_| false, is_durable: false };
        let folder = Self::at(path, kind, true)?;
        folder.check_destination().map(|_| folder)
    }

    /// Stages the next state of an archive or a store: more files, and a manifest that names them.
    pub fn amending(folder: &Locked, kind: FolderKind) -> io::Result<Self> {
        let destination = folder.path.clone();
        let adds = kind.manifest.map_or(Ok(true), |name| destination.join(name).try_exists())?;
        let hidden = HiddenFolder::within(&destination)?;
        fs::create_dir(hidden.staged())?;
        Ok(Self { destination, hidden, kind, adds, is_locked: true })
    }

    fn at(path: &Path, kind: FolderKind, adds: bool) -> io::Result<Self> {
        let destination = path.canonicalize().or_else(|_| follow_links(path))?;
        // Files that are added get the group and the default permissions of their folder.
        let hidden = match (adds || is_mount_point(&destination)) && destination.is_dir() {
            true => HiddenFolder::within(&destination)?,
            false => HiddenFolder::within(parent_of(&destination))
                .or_else(|error| HiddenFolder::within(&destination).map_err(|_| error))?,
        };
        fs::create_dir(hidden.staged())?;
        Ok(Self { destination, hidden, kind, adds, is_locked: false })
    }

    /// Finishes a commit to `path` that was cut short, if there is one. Readers call this too.
    pub fn settle(path: &Path, kind: FolderKind) -> io::Result<()> {
        let moves = Moves::new(path, kind.manifest);
        if !moves.is_interrupted() {
            return Ok(());
        }
        let _lock = wait_for_lock(path)?;
        moves.resume()
    }

    /// The folder to write the new files in.
    pub fn path(&self) -> PathBuf {
        self.hidden.staged()
    }

    /// A folder from which files can be renamed into this one.
    pub fn vicinity(&self) -> &Path {
        parent_of(self.hidden.path())
    }

    /// Runs `steps`, during which nothing removes what is staged.
    pub(super) fn undisturbed(&self, steps: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        self.hidden.undisturbed(steps)
    }

    pub fn commit(&self) -> io::Result<()> {
        self.commit_then(|| ())
    }

    /// Commits, and then calls `clear_away` to remove what the new manifest no longer names.
    pub fn commit_then(&self, clear_away: impl FnOnce()) -> io::Result<()> {
        let exists = self.check_destination()?;
        if exists || self.kind.is_durable {
            sync_tree(&self.path())?;
        }
        self.undisturbed(|| {
            if exists { self.enter() } else { self.appear() }.map(|()| clear_away())
        })
    }

    fn appear(&self) -> io::Result<()> {
        match fs::rename(self.path(), &self.destination) {
            // Another job has made it meanwhile.
            Err(_) if self.adds && self.destination.is_dir() => self.enter(),
            Ok(()) if self.kind.is_durable => sync(parent_of(&self.destination))
                .inspect_err(|_| drop(fs::rename(&self.destination, self.path()))),
            renamed => renamed,
        }
    }

    fn enter(&self) -> io::Result<()> {
        let moves = Moves::new(&self.destination, self.kind.manifest);
        if self.adds {
            return moves.add(&self.path());
        }
        let exchange = || slicesort_platform::exchange(&self.path(), &self.destination);
        if !self.hidden.path().starts_with(&self.destination) {
            fs::set_permissions(self.path(), fs::metadata(&self.destination)?.permissions())?;
            // Not every file system can exchange two names.
            if exchange().is_ok() {
                return sync(parent_of(&self.destination)).inspect_err(|_| _ = exchange());
            }
        }
        let _lock = (!self.is_locked).then(|| wait_for_lock(&self.destination)).transpose()?;
        moves.replace(self.hidden.path())
    }

    /// Tells whether the destination exists, and refuses to replace anything of the user's.
    fn check_destination(&self) -> io::Result<bool> {
        match fs::read_dir(&self.destination) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
            Ok(_) if self.adds => return Ok(true),
            entries => drop(entries?),
        }
        let mut names = Vec::new();
        list_files(&self.destination, "", &mut names)?;
        if !names.is_empty() && !(self.kind.is_replaceable)(&names) {
            let message =
                "it holds files that are not an earlier output; choose a new or empty folder";
            return Err(io::Error::new(ErrorKind::DirectoryNotEmpty, message));
        }
        let stays = self.hidden.path().starts_with(&self.destination);
        if !stays && is_same_file(&self.destination, Path::new(".")) {
            let message =
                "it is the current folder, which cannot be replaced; name a new folder inside it";
            return Err(io::Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(true)
    }
}

/// Adds the paths of the files in `folder` at any depth, each after `prefix`. That of anything else,
/// such as a link or an empty folder, ends in `/`. It stops in a folder that no output would have.
fn list_files(folder: &Path, prefix: &str, paths: &mut Vec<String>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (name, kind, known) =
            (entry.file_name().display().to_string(), entry.file_type()?, paths.len());
        if !is_content(folder, &name) {
            continue;
        }
        if kind.is_dir() && (prefix.is_empty() || name.contains('=')) {
            list_files(&entry.path(), &format!("{prefix}{name}/"), paths)?;
        }
        if paths.len() == known {
            paths.push(format!("{prefix}{name}{}", if kind.is_file() { "" } else { "/" }));
        }
    }
    Ok(())
}

/// Keeps two jobs from moving files in one folder at once, where the file system has locks.
fn wait_for_lock(folder: &Path) -> io::Result<File> {
    File::open(folder).inspect(|lock| drop(lock.lock()))
}
