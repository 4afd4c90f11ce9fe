//! What is followed of one source while its content is unpacked.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use datafusion_common::DataFusionError;
use glob::Pattern;
use slicesort_common::{InputError, human_size};
use slicesort_engine::Failure;

/// How many times its own size an archive may unpack to, unless the user says. Real XML stays below
/// 200, and deflate reaches 1,000 only on next to no content.
const DEFAULT_MAX_UNPACKING: u64 = 500;
/// An archive of any size may unpack to this many bytes.
const FREE_UNPACKED_BYTES: u64 = 64 << 20;

/// One source that is being read.
#[derive(Debug)]
pub(super) struct Source {
    /// The source's place among those of the job.
    pub number: u32,
    /// The members that the user has named, if the source is an archive.
    pub members: Option<Pattern>,
    length: u64,
    max_unpacking: u64,
    read_bytes: AtomicU64,
    unpacked_bytes: AtomicU64,
    /// Reading the source itself has failed. Any other error is damage to what it holds.
    has_failed: AtomicBool,
}

/// Why an input could not be passed on.
pub(super) enum Problem {
    Unreadable(io::Error),
    Other(DataFusionError),
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        Self::Unreadable(error)
    }
}

impl From<DataFusionError> for Problem {
    fn from(error: DataFusionError) -> Self {
        Self::Other(error)
    }
}

impl Source {
    pub fn new(
        number: u32,
        members: Option<Pattern>,
        length: Option<u64>,
        max_unpacking: Option<u64>,
    ) -> Self {
        Self {
            number,
            members,
            length: length.unwrap_or(0),
            max_unpacking: max_unpacking.unwrap_or(DEFAULT_MAX_UNPACKING),
            read_bytes: AtomicU64::new(0),
            unpacked_bytes: AtomicU64::new(0),
            has_failed: AtomicBool::new(false),
        }
    }

    /// Passes on the `outcome` of a read of the source itself.
    pub fn watch<T>(&self, outcome: io::Result<T>) -> io::Result<T> {
        outcome.inspect_err(|error| {
            self.has_failed.fetch_or(error.kind() != io::ErrorKind::Interrupted, Relaxed);
        })
    }

    /// Counts `bytes` more of the members' content, and fails if that is too much.
    pub fn count_unpacked(&self, bytes: u64) -> io::Result<()> {
        self.unpacked_bytes.fetch_add(bytes, Relaxed);
        if !self.is_overblown() {
            return Ok(());
        }
        Err(io::Error::other(format!(
            "the archive unpacks to more than {} and {} times its own size; if it is trusted, raise --max-unpacking",
            human_size(FREE_UNPACKED_BYTES),
            self.max_unpacking
        )))
    }

    /// Reads `content` for its errors alone. It counts as unpacked only meanwhile.
    pub fn verify(&self, content: impl Read) -> io::Result<()> {
        let bytes = io::copy(&mut Unpacked(content, self), &mut io::sink())?;
        self.unpacked_bytes.fetch_sub(bytes, Relaxed);
        Ok(())
    }

    /// Whether the source has unpacked to more than it may, so that no more of it is to be read.
    pub fn is_overblown(&self) -> bool {
        let packed = self.length.max(self.read_bytes.load(Relaxed));
        self.unpacked_bytes.load(Relaxed)
            > packed.saturating_mul(self.max_unpacking).max(FREE_UNPACKED_BYTES)
    }

    /// The error of the input called `name`, which `error` has kept from being read.
    pub fn blame(&self, name: &Arc<str>, error: &io::Error) -> DataFusionError {
        let io_kind = self.has_failed.load(Relaxed).then(|| error.kind());
        let message =
            if io_kind.is_some() { format!("cannot read: {error}") } else { error.to_string() };
        Failure::from(InputError { io_kind, ..InputError::new(name, None, message) }).into()
    }
}

/// The bytes of a source itself.
pub(super) struct Packed<'a, R>(pub R, pub &'a Source);

impl<R: Read> Read for Packed<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.1.watch(self.0.read(buffer))?;
        self.1.read_bytes.fetch_add(bytes as u64, Relaxed);
        Ok(bytes)
    }
}

/// The content of a member of a source.
pub(super) struct Unpacked<'a, R>(pub R, pub &'a Source);

impl<R: Read> Read for Unpacked<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.0.read(buffer)?;
        self.1.count_unpacked(bytes as u64).map(|()| bytes)
    }
}
