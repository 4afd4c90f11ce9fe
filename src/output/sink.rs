//! One output that is open.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use slicesort_xml::{Compression, Compressor};

use super::staging::{StagedFile, is_same_file};
use crate::remote::Upload;
use crate::{Error, Result};

pub(crate) struct Sink<'a> {
    /// What follows "cannot write" in an error.
    name: String,
    memory_bytes: usize,
    is_staged: bool,
    compressor: Compressor<Place<'a>>,
}

pub(super) enum Place<'a> {
    Staged { file: StagedFile, replaces_input: bool },
    Upload(Upload),
    Stream(Box<dyn Write + 'a>),
}

impl<'a> Sink<'a> {
    pub fn file(path: &Path, compression: Compression, inputs: &[PathBuf]) -> Result<Self> {
        let place = if is_stream(path) {
            File::options().append(true).open(path).map(|file| Place::Stream(Box::new(file)))
        } else {
            let replaces_input = inputs.iter().any(|input| is_same_file(input, path));
            StagedFile::new(path).map(|file| Place::Staged { file, replaces_input })
        };
        let name = path.display().to_string();
        Self::new(&name, compression, place.map_err(Error::cannot("write", &name))?)
    }

    pub fn upload(name: &str, compression: Compression, upload: Upload) -> Result<Self> {
        Self::new(name, compression, Place::Upload(upload))
    }

    pub fn stream(
        name: &str,
        compression: Compression,
        writer: Box<dyn Write + 'a>,
    ) -> Result<Self> {
        Self::new(name, compression, Place::Stream(writer))
    }

    fn new(name: &str, compression: Compression, place: Place<'a>) -> Result<Self> {
        let upload_bytes =
            if let Place::Upload(upload) = &place { upload.memory_bytes() } else { 0 };
        let is_staged = matches!(place, Place::Staged { .. });
        let compressor = compression.compress(place).map_err(Error::cannot("write", name))?;
        Ok(Self {
            name: name.to_owned(),
            memory_bytes: compression.writing_bytes() + upload_bytes,
            is_staged,
            compressor,
        })
    }

    /// What writing will take.
    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    /// Whether it is a local file that nobody sees before the commit.
    pub fn is_staged(&self) -> bool {
        self.is_staged
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.compressor.write_all(bytes).map_err(Error::cannot("write", &self.name))
    }

    /// Ends the compressed stream, but does not yet make the output appear.
    pub(super) fn finish(self) -> Result<Place<'a>> {
        self.compressor.finish().map_err(Error::cannot("write", &self.name))
    }

    /// Makes the output appear. One that replaces the only copy reaches the disk first.
    pub fn commit(self) -> Result<()> {
        let name = self.name.clone();
        let committed = match self.finish()? {
            Place::Staged { file, replaces_input: true } => {
                file.file.sync_all().and_then(|()| file.commit())
            }
            Place::Staged { file, .. } => file.commit(),
            Place::Upload(upload) => upload.commit(),
            Place::Stream(_) => Ok(()),
        };
        committed.map_err(Error::cannot("write", name))
    }
}

impl Place<'_> {
    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Staged { file, .. } => &mut file.file,
            Self::Upload(upload) => upload,
            Self::Stream(writer) => writer,
        }
    }
}

impl Write for Place<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}

/// Devices, pipes and open descriptors are written to, never replaced.
fn is_stream(path: &Path) -> bool {
    let names_descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"]
        .iter()
        .any(|name| path.starts_with(name));
    names_descriptor
        || fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}
