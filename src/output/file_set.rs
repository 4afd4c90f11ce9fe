//! Files that appear together, in a folder or under a prefix.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::path::Path;

use slicesort_engine::spill::Budget;

use super::{FolderKind, HiddenFolder, OutputFile, StagedFolder, parent_of};
use crate::remote::{Remote, Stores, Upload};
use crate::unfinished::Unfinished;

pub(crate) enum FileSet {
    Local(StagedFolder),
    Remote(Box<Objects>),
}

/// The objects that are to appear under a prefix. A store cannot rename, so the uploads wait until
/// all are sent.
pub(crate) struct Objects {
    pub prefix: Remote,
    /// The kind of earlier output that is replaced. With `None`, the objects join those that are
    /// there.
    kind: Option<FolderKind>,
    budget: Budget,
    sealed: Vec<Upload>,
    /// Each object that is to be copied, and where to.
    copies: Vec<(Remote, Remote)>,
}

impl FileSet {
    /// Begins the files of the folder or prefix `path`. With a `kind` they replace an earlier
    /// output, and otherwise they are added to any folder.
    pub fn at(
        path: &Path,
        kind: Option<FolderKind>,
        stores: &Stores,
        budget: Budget,
    ) -> io::Result<Self> {
        let Some(prefix) = stores.find(path).transpose()? else {
            let replacing = |kind| StagedFolder::replacing(path, kind);
            return kind.map_or_else(|| StagedFolder::adding(path), replacing).map(Self::Local);
        };
        let prefix = prefix.with_key(prefix.key().trim_end_matches('/'));
        let objects = Objects { prefix, kind, budget, sealed: Vec::new(), copies: Vec::new() };
        objects.earlier().map(|_| Self::Remote(objects.into()))
    }

    /// The memory that writing one file takes.
    pub fn memory_bytes(&self) -> usize {
        if let Self::Remote(objects) = self { Upload::memory_within(objects.budget) } else { 0 }
    }

    /// Begins the file `name`, which may be in subfolders. [`Self::close`] ends it.
    pub fn create(&self, name: &str) -> io::Result<OutputFile> {
        match self {
            Self::Local(staged) => {
                let path = staged.path().join(name);
                staged.undisturbed(|| fs::create_dir_all(parent_of(&path)))?;
                File::create_new(path).map(OutputFile::Direct)
            }
            Self::Remote(objects) => {
                Upload::new(objects.prefix.child(name), objects.budget).map(OutputFile::from)
            }
        }
    }

    pub fn close(&mut self, file: OutputFile) -> io::Result<()> {
        match (self, file) {
            (Self::Remote(objects), OutputFile::Upload(mut upload)) => {
                upload.seal().map(|()| objects.sealed.push(*upload))
            }
            (_, file) => file.commit(),
        }
    }

    /// Takes as `name` a `file` that is on the same file system or in the same store.
    pub fn adopt(&mut self, file: &str, name: &str) -> io::Result<()> {
        match self {
            Self::Local(staged) => fs::rename(file, staged.path().join(name))?,
            Self::Remote(objects) => {
                objects.copies.push((objects.prefix.with_url(file), objects.prefix.child(name)));
            }
        }
        Ok(())
    }

    pub fn commit(self) -> io::Result<()> {
        match self {
            Self::Local(staged) => staged.commit(),
            Self::Remote(objects) => Unfinished::new(|| ()).undisturbed(|| objects.commit()),
        }
    }
}

impl Objects {
    fn commit(self) -> io::Result<()> {
        let (earlier, mut placed) = (self.earlier()?, HashSet::new());
        let mut place = |object: &Remote| _ = placed.insert(object.key().to_owned());
        let mut outcome = self.copies.iter().try_for_each(|(from, to)| {
            place(to);
            from.copy_to(to)
        });
        for upload in self.sealed {
            outcome = outcome.and_then(|()| {
                place(upload.remote());
                upload.commit()
            });
        }
        if outcome.is_err() && earlier.is_empty() {
            placed.iter().for_each(|key| drop(self.prefix.with_key(key).delete()));
        }
        outcome?;
        earlier.iter().filter(|old| !placed.contains(old.key())).try_for_each(Remote::delete)
    }

    /// The objects that are to be replaced. The prefix must hold no others.
    fn earlier(&self) -> io::Result<Vec<Remote>> {
        let Some(kind) = self.kind else { return Ok(Vec::new()) };
        let mut objects: Vec<_> = self.prefix.list()?.into_iter().map(|one| one.remote).collect();
        objects.retain(|object| !HiddenFolder::is_name(object.key_within(&self.prefix)));
        let names: Vec<_> =
            objects.iter().map(|object| object.key_within(&self.prefix).to_owned()).collect();
        match (kind.is_replaceable)(&names) {
            true => Ok(objects),
            false => Err(io::Error::other(
                "it holds objects that are not an earlier output; choose another prefix",
            )),
        }
    }
}
