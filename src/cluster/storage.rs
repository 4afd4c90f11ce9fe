//! The files and objects that the client and all executors can reach.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use slicesort_operators::Budget;
use slicesort_operators::spread::{NewFile, Storage};

use super::text_of;
use crate::output::{Aside, parent_of};
use crate::remote::{OnDemand, Remote, Stores, Upload};

const BUFFER_BYTES: usize = 64 << 10;

pub(super) struct Shared {
    /// Keeps each store open, with its connections.
    registry: Arc<OnDemand>,
    budget: Budget,
}

impl Shared {
    pub fn new(budget: Budget) -> Self {
        Self { registry: Arc::default(), budget }
    }

    pub fn registry(&self) -> Arc<OnDemand> {
        Arc::clone(&self.registry)
    }

    fn remote(&self, path: &str) -> io::Result<Option<Remote>> {
        Stores::of(self.registry()).find(Path::new(path)).transpose()
    }
}

impl Storage for Shared {
    fn read(&self, path: &str, bytes: Range<u64>) -> io::Result<Box<dyn Read + Send>> {
        if let Some(remote) = self.remote(path)? {
            return Ok(Box::new(remote.download(Some(bytes))?));
        }
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(bytes.start))?;
        Ok(Box::new(file))
    }

    fn create(&self, path: &str) -> io::Result<Box<dyn NewFile>> {
        Ok(match self.remote(path)? {
            Some(remote) => Box::new(Upload::new(remote, self.budget)),
            None => {
                Box::new(Local(BufWriter::with_capacity(BUFFER_BYTES, File::create_new(path)?)))
            }
        })
    }

    fn remove(&self, path: &str) -> io::Result<()> {
        self.remote(path)?.map_or_else(|| fs::remove_file(path), |remote| remote.delete())
    }
}

impl NewFile for Upload {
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

/// Closing it hands it to a network file system's server. Its readers check its length.
impl NewFile for Local {
    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.flush()
    }
}

/// A private folder or prefix for the files of tasks. It is removed, with all in it, when dropped.
pub(super) enum SharedFolder {
    Local { path: String, _aside: Aside },
    Remote(Remote),
}

impl SharedFolder {
    pub fn within(parent: &Path) -> io::Result<Self> {
        let Some(parent) = Remote::at(parent).transpose()? else {
            let aside = Aside::within(parent)?;
            return Ok(Self::Local { path: text_of(aside.path())?, _aside: aside });
        };
        let name =
            format!("{}{:016x}", Aside::PREFIX, RandomState::new().hash_one(std::process::id()));
        let key = format!("{}/{name}", parent.key().trim_end_matches('/'));
        let prefix = parent.with_key(key.trim_start_matches('/'));
        // A wrong bucket or key is found now, and not by every task.
        prefix.list().map(|_| Self::Remote(prefix))
    }

    /// On the file system or in the store of `destination`, so that files can move there.
    pub fn beside(destination: &Path) -> io::Result<Self> {
        match Remote::at(destination).transpose()? {
            Some(remote) => {
                let (parent, _) =
                    remote.key().trim_end_matches('/').rsplit_once('/').unwrap_or_default();
                Self::within(Path::new(&remote.with_key(parent).to_string()))
            }
            None => {
                Self::within(parent_of(&destination.canonicalize().unwrap_or(destination.into())))
            }
        }
    }

    pub fn path(&self) -> String {
        match self {
            Self::Local { path, .. } => path.clone(),
            Self::Remote(prefix) => prefix.to_string(),
        }
    }
}

impl Drop for SharedFolder {
    /// What cannot be deleted does no harm, and the job's own outcome matters more.
    fn drop(&mut self) {
        if let Self::Remote(prefix) = self {
            prefix.list().into_iter().flatten().for_each(|(object, _)| drop(object.delete()));
        }
    }
}
