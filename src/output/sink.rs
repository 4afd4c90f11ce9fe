//! One output that is open.

use std::io::{self, Write};

use slicesort_engine::spill::Budget;
use slicesort_xml::{Compression, Compressor};

use super::OutputFile;
use crate::{Error, Result};

pub(crate) struct Sink<'a> {
    /// What follows "cannot write" in an error.
    name: String,
    memory_bytes: usize,
    is_staged: bool,
    compressor: Compressor<SinkTarget<'a>>,
}

enum SinkTarget<'a> {
    File(OutputFile),
    Stream(Box<dyn Write + 'a>),
}

/// Starts compressing into `output`, on the threads of `budget` and in an eighth of its memory.
pub(crate) fn compress<W: Write>(
    compression: Compression,
    output: W,
    budget: Budget,
) -> io::Result<Compressor<W>> {
    compression.compress_in_parallel(output, budget.threads(), budget.memory_bytes() / 8)
}

impl<'a> Sink<'a> {
    pub fn file(
        name: &str,
        compression: Compression,
        file: io::Result<OutputFile>,
        budget: Budget,
    ) -> Result<Self> {
        let file = file.map_err(Error::cannot("write", name))?;
        let (file_bytes, is_staged) = (file.memory_bytes(), matches!(file, OutputFile::Staged(_)));
        let compressor = compress(compression, SinkTarget::File(file), budget);
        let compressor = compressor.map_err(Error::cannot("write", name))?;
        let memory_bytes = compressor.memory_bytes() + file_bytes;
        Ok(Self { name: name.to_owned(), memory_bytes, is_staged, compressor })
    }

    pub fn stream(name: &str, writer: Box<dyn Write + 'a>) -> Result<Self> {
        let compressor = Compression::None.compress(SinkTarget::Stream(writer));
        let compressor = compressor.map_err(Error::cannot("write", name))?;
        Ok(Self { name: name.to_owned(), memory_bytes: 0, is_staged: false, compressor })
    }

    /// The bytes of memory that writing takes.
    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    /// Whether the output is a local file that nobody sees before the commit.
    pub fn is_staged(&self) -> bool {
        self.is_staged
    }

    /// The file or the object, if bytes go into it as they are.
    pub fn plain_file(&mut self) -> Option<&mut OutputFile> {
        match self.compressor.uncompressed()? {
            SinkTarget::File(file) => Some(file),
            SinkTarget::Stream(_) => None,
        }
    }

    /// The error for a failure to write the output.
    pub fn cannot_write(&self, error: io::Error) -> Error {
        Error::cannot("write", &self.name)(error)
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.compressor.write_all(bytes).map_err(Error::cannot("write", &self.name))
    }

    /// Makes the output appear.
    pub fn commit(self) -> Result<()> {
        self.finish(OutputFile::commit)
    }

    /// Ends the compressed stream, and gives the file to `close`.
    pub(super) fn finish(self, close: impl FnOnce(OutputFile) -> io::Result<()>) -> Result<()> {
        let closed = self.compressor.finish().and_then(|place| match place {
            SinkTarget::File(file) => close(file),
            SinkTarget::Stream(_) => Ok(()),
        });
        closed.map_err(Error::cannot("write", &self.name))
    }
}

impl SinkTarget<'_> {
    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::File(file) => file,
            Self::Stream(writer) => writer,
        }
    }
}

impl Write for SinkTarget<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}
