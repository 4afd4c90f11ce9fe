//! The files and objects that the client and all executors can reach.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use slicesort_engine::check_written;
use slicesort_engine::spill::Budget;
use slicesort_operators::distributed::{Storage, StorageWriter};

use crate::input::{text_of, version_of};
use crate::output::{FileSet, HiddenFolder};
use crate::remote::{OnDemandRegistry, PartSender, Remote, Stores, Upload, changed};

const BUFFER_BYTES: usize = 64 << 10;

pub(super) struct SharedStorage {
    /// Keeps each store open, with its connections.
    registry: Arc<OnDemandRegistry>,
    parts: PartSender,
    budget: Budget,
}

impl SharedStorage {
    pub fn new(budget: Budget) -> Self {
        Self { registry: Arc::default(), parts: PartSender::default(), budget }
    }

    pub fn registry(&self) -> Arc<OnDemandRegistry> {
        Arc::clone(&self.registry)
    }

    fn remote(&self, path: &str) -> io::Result<Option<Remote>> {
        Stores::of(self.registry()).find(Path::new(path)).transpose()
    }
}

impl Storage for SharedStorage {
    fn read(
        &self,
        path: &str,
        version: Option<&str>,
        bytes: Range<u64>,
    ) -> io::Result<Box<dyn Read + Send>> {
        if let Some(remote) = self.remote(path)? {
            return Ok(Box::new(remote.download(bytes, version)?));
        }
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(bytes.start))?;
        Ok(match version {
            Some(version) => Box::new(PinnedFile { file, version: version.to_owned() }),
            None => Box::new(file),
        })
    }

    fn create(&self, path: &str) -> io::Result<Box<dyn StorageWriter>> {
        Ok(match self.remote(path)? {
            Some(remote) => Box::new(Upload::new(remote, self.budget)?),
            None => {
                Box::new(Local(BufWriter::with_capacity(BUFFER_BYTES, File::create_new(path)?)))
            }
        })
    }

    fn write_at(&self, path: &str, offset: u64) -> io::Result<Box<dyn StorageWriter>> {
        let mut file = File::options().write(true).open(path)?;
        file.seek(SeekFrom::Start(offset))?;
        Ok(Box::new(Local(BufWriter::with_capacity(BUFFER_BYTES, file))))
    }

    fn send_part(&self, url: &str, id: &str, number: usize, part: Vec<u8>) -> io::Result<String> {
        self.parts.send(url, id, number, part)
    }

    fn remove(&self, path: &str) -> io::Result<()> {
        self.remote(path)?.map_or_else(|| fs::remove_file(path), |remote| remote.delete())
    }
}

/// A local input, of which nothing is read that was written after the job began.
struct PinnedFile {
    file: File,
    version: String,
}

impl Read for PinnedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        if version_of(&self.file.metadata()?) == self.version { Ok(count) } else { Err(changed()) }
    }
}

impl StorageWriter for Upload {
    fn finish(self: Box<Self>) -> io::Result<()> {
        self.commit()
    }
}

struct Local(BufWriter<File>);

impl Write for Local {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl StorageWriter for Local {
    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.flush().and_then(|()| check_written(self.0.get_ref()))
    }
}

/// A private folder or prefix for the files of tasks. It is removed, with all in it, when dropped.
pub(super) enum SharedFolder {
    Local { path: String, _hidden: HiddenFolder },
    Remote(Remote),
}

impl SharedFolder {
    pub fn within(parent: &Path) -> io::Result<Self> {
        let Some(parent) = Remote::at(parent).transpose()? else {
            let hidden = HiddenFolder::within(parent)?;
            return Ok(Self::Local { path: text_of(hidden.path())?, _hidden: hidden });
        };
        Self::under(&parent)
    }

    fn under(parent: &Remote) -> io::Result<Self> {
        let number = RandomState::new().hash_one(std::process::id());
        let prefix = parent.child(&format!("{}{number:016x}", HiddenFolder::PREFIX));
        // A wrong bucket or key is found now, and not by every task.
        prefix.list().map(|_| Self::Remote(prefix))
    }

    /// A folder on the file system or in the store of `destination`, so that files can move there.
    pub fn beside(destination: &FileSet) -> io::Result<Self> {
        match destination {
            FileSet::Local(staged) => Self::within(staged.vicinity()),
            FileSet::Remote(objects) => {
                let (parent, _) = objects.prefix.key().rsplit_once('/').unwrap_or_default();
                Self::under(&objects.prefix.with_key(parent))
            }
        }
    }

    pub fn path(&self) -> String {
        match self {
            Self::Local { path, .. } => path.clone(),
            Self::Remote(prefix) => prefix.url(),
        }
    }
}

impl Drop for SharedFolder {
    /// What cannot be deleted does no harm, and the job's own outcome matters more.
    fn drop(&mut self) {
        if let Self::Remote(prefix) = self {
            prefix.list().into_iter().flatten().for_each(|object| drop(object.remote.delete()));
        }
    }
}
