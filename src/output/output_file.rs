//! A file or an object that is being written.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::Path;

use slicesort_engine::check_written;
use slicesort_engine::spill::Budget;

use super::disk::is_stream;
use super::staged_file::StagedFile;
use crate::remote::{Stores, Upload};

pub(crate) enum OutputFile {
    Staged(StagedFile),
    Upload(Box<Upload>),
    /// A device or a pipe, or a file in a folder that nobody sees yet.
    Direct(File),
}

impl OutputFile {
    /// Begins the file or the object that will be at `path`.
    pub fn at(path: &Path, stores: &Stores, budget: Budget) -> io::Result<Self> {
        match stores.find(path) {
            Some(remote) => Upload::new(remote?, budget).map(Self::from),
            None => Self::local(path),
        }
    }

    pub fn local(path: &Path) -> io::Result<Self> {
        match is_stream(path) {
            // Opened anew, it would have a position of its own, and later output would cover it.
            true if path == Path::new("/dev/stdout") => {
                Ok(Self::Direct(io::stdout().as_fd().try_clone_to_owned()?.into()))
            }
            true => File::options().append(true).open(path).map(Self::Direct),
            false => StagedFile::new(path).map(Self::Staged),
        }
    }

    /// The bytes of memory that writing takes.
    pub fn memory_bytes(&self) -> usize {
        if let Self::Upload(upload) = self { upload.memory_bytes() } else { 0 }
    }

    /// Makes the file appear at its destination.
    pub fn commit(self) -> io::Result<()> {
        match self {
            Self::Staged(file) => file.commit(),
            Self::Upload(upload) => upload.commit(),
            Self::Direct(file) => check_written(&file),
        }
    }
}

impl From<Upload> for OutputFile {
    fn from(upload: Upload) -> Self {
        Self::Upload(upload.into())
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Staged(StagedFile { file, .. }) | Self::Direct(file) => file.write(bytes),
            Self::Upload(upload) => upload.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
