//! Giving every reading of an object the same bytes. SQL reads once for the types, and once for the rows.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::Object;
use super::download::Download;
use crate::Interrupt;

/// What one statement has read so far, by URL.
pub(crate) struct RepeatableReads {
    temp_dir: PathBuf,
    versions: Mutex<HashMap<String, String>>,
    /// The copies of what a server makes anew for each request, or tells too little about.
    copies: Mutex<HashMap<String, Arc<File>>>,
}

impl std::fmt::Debug for RepeatableReads {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("RepeatableReads").finish_non_exhaustive()
    }
}

impl RepeatableReads {
    pub fn new(temp_dir: PathBuf) -> Arc<Self> {
        Arc::new(Self { temp_dir, versions: Mutex::default(), copies: Mutex::default() })
    }

    pub(super) fn open(self: Arc<Self>, object: Object) -> io::Result<Box<dyn Read + Send>> {
        let url = object.remote.url();
        if let Some(copy) = self.copies.lock().get(&url) {
            return Ok(Box::new(Replay { copy: Arc::clone(copy), at: 0 }));
        }
        match object.description.version.clone().filter(|_| object.description.is_divisible()) {
            Some(version) => {
                let first = self.versions.lock().entry(url).or_insert(version).clone();
                Ok(Box::new(object.download_as(Some(first))?))
            }
            None => {
                let copy = tempfile::tempfile_in(&self.temp_dir)?.into();
                Ok(Box::new(Recording { download: object.download()?, copy, url, readings: self }))
            }
        }
    }

    /// Makes `path` the copy of an `object` that is not divisible, for a reader that needs a name.
    pub fn save(self: Arc<Self>, object: Object, path: &Path, stop: &Interrupt) -> io::Result<()> {
        const STEP_BYTES: u64 = 1 << 20;
        let url = object.remote.url();
        let mut content = Arc::clone(&self).open(object)?;
        while io::copy(&mut content.by_ref().take(STEP_BYTES), &mut io::sink())? > 0 {
            stop.check().map_err(io::Error::other)?;
        }
        let copy = Arc::clone(&self.copies.lock()[&url]);
        slicesort_platform::give_name(&copy, path).or_else(|_| {
            io::copy(&mut Replay { copy, at: 0 }, &mut File::create_new(path)?).map(drop)
        })
    }
}

/// A download that is copied as it is read. The copy counts once it is whole.
struct Recording {
    download: Download,
    copy: Arc<File>,
    url: String,
    readings: Arc<RepeatableReads>,
}

impl Read for Recording {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.download.read(buffer)?;
        self.copy.write_all(&buffer[..count]).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot keep a copy in the --temp-dir: {error}"))
        })?;
        if count == 0 && !buffer.is_empty() {
            self.readings.copies.lock().insert(self.url.clone(), Arc::clone(&self.copy));
        }
        Ok(count)
    }
}

/// A later reading, from the copy.
struct Replay {
    copy: Arc<File>,
    at: u64,
}

impl Read for Replay {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.copy.read_at(buffer, self.at).inspect(|&count| self.at += count as u64)
    }
}
