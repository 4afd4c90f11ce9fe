//! The renames by which staged files enter a folder that stays where it is.

use std::path::{Path, PathBuf};
use std::{fs, io};

use slicesort_engine::write_file;
use slicesort_platform::is_mount_point;

use super::HiddenFolder;
use super::disk::{names_in, sync};
use super::hidden_folder::STAGED;

/// The name, in a destination, of the hidden folder of a replacement that has begun. All of the
/// output is in it or has moved in, so whoever finds it can finish the replacement.
const JOURNAL: &str = ".slicesort-replacing";
/// The name, in the journal, of the folder for what the destination held.
const REPLACED: &str = "old";
/// The name, in the journal, of the list of what is to be replaced. A file that comes later is the
/// user's.
const LISTED: &str = "names";
/// What [`STAGED`] is renamed to in the journal, once the old files have left the destination.
const ENTERING: &str = "entering";

/// Whether the entry `name` keeps `folder` from counting as empty. Our hidden folders do not, nor
/// does a volume's `lost+found`.
pub(crate) fn is_content(folder: &Path, name: &str) -> bool {
    !(HiddenFolder::is_name(name) || name == "lost+found" && is_mount_point(folder))
}

/// The renames of one commit. After each, done or undone, a later job can go on from what it finds.
pub(super) struct Moves<'a> {
    destination: &'a Path,
    /// The file that says what the folder holds. It is the first to go and the last to come.
    manifest: Option<&'a str>,
    done: Vec<(PathBuf, PathBuf)>,
}

impl<'a> Moves<'a> {
    pub fn new(destination: &'a Path, manifest: Option<&'a str>) -> Self {
        Self { destination, manifest, done: Vec::new() }
    }

    /// Adds the files of `staged`. A new manifest takes the place of the old one in a single step.
    pub fn add(mut self, staged: &Path) -> io::Result<()> {
        self.merge(staged, self.destination).inspect_err(|_| self.undo())?;
        let Some(manifest) = self.manifest else { return Ok(()) };
        let (new, old) = (staged.join(manifest), self.destination.join(manifest));
        let switched = fs::metadata(&old)
            .and_then(|old| fs::set_permissions(&new, old.permissions()))
            .and_then(|()| fs::rename(&new, &old));
        // A network file system can report an error for a rename that it has made.
        if switched.is_err() && new.exists() {
            self.undo();
        }
        switched.and_then(|()| sync(self.destination))
    }

    /// Replaces all that the destination holds by what is staged in the folder `hidden`.
    pub fn replace(mut self, hidden: &Path) -> io::Result<()> {
        fs::create_dir(hidden.join(REPLACED))?;
        let mut names = names_in(self.destination)?;
        names.retain(|name| is_content(self.destination, name));
        names.sort_by_key(|name| !self.is_manifest(name));
        write_file(&hidden.join(LISTED), names.join("\0").as_bytes())?;
        sync(&hidden.join(LISTED)).and_then(|()| sync(hidden))?;
        let replaced = self.rename(hidden.to_owned(), self.journal()).and_then(|()| self.go_on());
        replaced.inspect_err(|_| self.undo())?;
        self.close_journal();
        Ok(())
    }

    pub fn is_interrupted(&self) -> bool {
        self.journal().exists()
    }

    /// Finishes a replacement whose process was killed.
    pub fn resume(mut self) -> io::Result<()> {
        if self.is_interrupted() {
            self.go_on()?;
            self.close_journal();
        }
        Ok(())
    }

    fn journal(&self) -> PathBuf {
        self.destination.join(JOURNAL)
    }

    fn go_on(&mut self) -> io::Result<()> {
        let [staged, replaced, entering] =
            [STAGED, REPLACED, ENTERING].map(|name| self.journal().join(name));
        if staged.try_exists()? {
            sync(self.destination)?;
            for name in fs::read_to_string(self.journal().join(LISTED))?.split_terminator('\0') {
                if self.destination.join(name).try_exists()? {
                    self.rename(self.destination.join(name), replaced.join(name))?;
                }
            }
            sync(self.destination)?;
            self.rename(staged, entering.clone())?;
            sync(&self.journal())?;
        }
        if entering.try_exists()? {
            self.merge(&entering, self.destination)?;
            for name in names_in(&entering)? {
                self.rename(entering.join(&name), self.destination.join(name))?;
            }
        }
        sync(self.destination)
    }

    /// Removes the journal of a whole output. One that stays is found to be done by the next job.
    fn close_journal(&self) {
        let _ = fs::remove_dir_all(self.journal());
    }

    /// Moves all but the manifest, and makes the new names last.
    fn merge(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        let mut names = names_in(from)?;
        names.retain(|name| !self.is_manifest(name));
        names.sort();
        for name in names {
            let (from, to) = (from.join(&name), to.join(name));
            match from.is_dir() && to.is_dir() {
                true => self.merge(&from, &to)?,
                false => self.rename(from, to)?,
            }
        }
        sync(to)
    }

    fn is_manifest(&self, name: &str) -> bool {
        self.manifest == Some(name)
    }

    fn rename(&mut self, from: PathBuf, to: PathBuf) -> io::Result<()> {
        fs::rename(&from, &to).map(|()| self.done.push((from, to)))
    }

    /// Takes the renames back. It stops at the first that fails, so that the journal stays and
    /// nothing in it is removed.
    fn undo(&mut self) {
        let _ = self.done.drain(..).rev().try_for_each(|(from, to)| fs::rename(to, from));
    }
}
