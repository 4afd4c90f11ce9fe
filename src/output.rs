//! Where a document goes.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use slicesort_xml::Compression;

use crate::staging::{StagedFile, is_same_file};
use crate::{Error, Result};

/// Where to write a document.
///
/// Paths convert into outputs, so `"out.xml"` will do wherever one is taken.
pub struct Output<'a>(Target<'a>);

enum Target<'a> {
    File(PathBuf),
    Stdout,
    Writer(Box<dyn Write + 'a>),
}

impl<'a> Output<'a> {
    /// The file at `path`, which appears whole or not at all.
    ///
    /// It is compressed if its name ends in `.gz`, `.zst`, `.bz2` or `.xz`.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self(Target::File(path.into()))
    }

    /// The process's standard output.
    pub fn stdout() -> Self {
        Self(Target::Stdout)
    }

    /// Any writer. It is written to on the calling thread, and may have had a part if the job fails.
    pub fn writer(writer: impl Write + 'a) -> Self {
        Self(Target::Writer(Box::new(writer)))
    }

    /// Opens the output of a job that reads `input`.
    pub(crate) fn open(self, input: Option<&Path>) -> Result<Sink<'a>> {
        let stream = |name: &str, writer| Sink {
            name: name.to_owned(),
            compression: Compression::None,
            place: Place::Stream(writer),
        };
        match self.0 {
            Target::Writer(writer) => Ok(stream("the output", writer)),
            Target::Stdout => {
                // `Stdout` itself would look for line ends in all that passes through it.
                let stdout =
                    io::stdout().flush().and_then(|()| io::stdout().as_fd().try_clone_to_owned());
                let stdout =
                    File::from(stdout.map_err(Error::cannot("write", "to standard output"))?);
                Ok(stream("to standard output", Box::new(stdout)))
            }
            Target::File(path) => Sink::file(&path, Compression::of_path(&path), input),
        }
    }
}

impl<P: AsRef<Path>> From<P> for Output<'_> {
    fn from(path: P) -> Self {
        Self::file(path.as_ref())
    }
}

impl fmt::Debug for Output<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Target::File(path) => f.debug_tuple("Output").field(path).finish(),
            Target::Stdout => f.write_str("Output(stdout)"),
            Target::Writer(_) => f.write_str("Output(writer)"),
        }
    }
}

/// An output that is open.
pub(crate) struct Sink<'a> {
    /// What follows "cannot write" in an error.
    pub name: String,
    pub compression: Compression,
    place: Place<'a>,
}

enum Place<'a> {
    Staged { file: StagedFile, replaces_input: bool },
    Stream(Box<dyn Write + 'a>),
}

impl Sink<'_> {
    pub fn file(path: &Path, compression: Compression, input: Option<&Path>) -> Result<Self> {
        let place = if is_stream(path) {
            File::options().append(true).open(path).map(|file| Place::Stream(Box::new(file)))
        } else {
            let replaces_input = input.is_some_and(|input| is_same_file(input, path));
            StagedFile::new(path).map(|file| Place::Staged { file, replaces_input })
        };
        let name = path.display().to_string();
        Ok(Self { place: place.map_err(Error::cannot("write", &name))?, name, compression })
    }

    pub fn writer(&mut self) -> &mut dyn Write {
        match &mut self.place {
            Place::Staged { file, .. } => &mut file.file,
            Place::Stream(writer) => writer,
        }
    }

    /// Makes the output appear. One that replaces the only copy reaches the disk first.
    pub fn commit(self) -> Result<()> {
        let Place::Staged { file, replaces_input } = self.place else { return Ok(()) };
        let synced = if replaces_input { file.file.sync_all() } else { Ok(()) };
        synced.and_then(|()| file.commit()).map_err(Error::cannot("write", &self.name))
    }
}

/// Devices, pipes and open descriptors are written to, never replaced.
fn is_stream(path: &Path) -> bool {
    let names_descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"]
        .iter()
        .any(|name| path.starts_with(name));
    names_descriptor
        || fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}
