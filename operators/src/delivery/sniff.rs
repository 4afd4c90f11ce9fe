//! Telling archives by their content.

use std::io::{self, Cursor, ErrorKind, Read};

use slicesort_xml::{Compression, Decompressed, Limits};

pub(super) const TAR_BLOCK_BYTES: usize = 512;
/// The most that is read of compressed data to see how its content starts.
const MAX_SNIFFED_BYTES: u64 = 4 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ArchiveKind {
    Zip,
    Tar,
}

impl ArchiveKind {
    /// The kind of archive whose content begins with `start`, if it is one.
    pub fn of_content(start: &[u8]) -> Option<Self> {
        let header = start.get(..TAR_BLOCK_BYTES).map(tar::Header::from_byte_slice);
        match start {
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Self::Zip),
            _ => header.filter(|header| is_tar_header(header)).map(|_| Self::Tar),
        }
    }

    /// The kind of archive that `input` is, with how it is compressed as a whole.
    pub fn of_input(mut input: &[u8], limits: &Limits) -> Option<(Self, Compression)> {
        Self::of_reader(&mut input, limits)
    }

    pub fn of_reader(input: &mut dyn Read, limits: &Limits) -> Option<(Self, Compression)> {
        let (mut start, mut content) = (Vec::new(), Vec::new());
        input.take(TAR_BLOCK_BYTES as u64).read_to_end(&mut start).ok()?;
        let compression = Compression::of_content(&start);
        if compression == Compression::None {
            return Some((Self::of_content(&start)?, compression));
        }
        let reader = Decompressed::new(start.as_slice().chain(input), &start, limits).ok()?;
        reader.take(TAR_BLOCK_BYTES as u64).read_to_end(&mut content).ok()?;
        Some((Self::of_content(&content)?, compression))
    }
}

/// Whether `header` has a right checksum, or is the block of zeros that an empty tar starts with.
fn is_tar_header(header: &tar::Header) -> bool {
    header.as_bytes().iter().all(|&byte| byte == 0)
        || header.cksum().is_ok_and(|stated| {
            let mut checked = header.clone();
            checked.set_cksum();
            checked.cksum().is_ok_and(|sum| sum == stated)
        })
}

/// A source whose start has been looked at.
pub(super) struct Sniffed {
    pub kind: Option<(ArchiveKind, Compression)>,
    /// All of the source, with any error at the place where it came.
    pub bytes: Box<dyn Read + Send>,
}

impl Sniffed {
    pub fn of(input: Box<dyn Read + Send>, limits: &Limits) -> Self {
        let mut recording = Recording { input, start: Vec::new(), end: None };
        let kind = ArchiveKind::of_reader(&mut recording.by_ref().take(MAX_SNIFFED_BYTES), limits);
        let start = Cursor::new(recording.start);
        match recording.end {
            None => Self { kind, bytes: Box::new(start.chain(recording.input)) },
            Some(end) => Self { kind, bytes: Box::new(start.chain(Ended(end.err()))) },
        }
    }
}

/// A reader that keeps all that it gives.
struct Recording {
    input: Box<dyn Read + Send>,
    start: Vec<u8>,
    /// How the input has ended, if it has. A terminal would wait for a second end.
    end: Option<io::Result<()>>,
}

impl Read for Recording {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.end.is_none().then(|| self.input.read(buffer)) {
            Some(Ok(bytes @ 1..)) => {
                self.start.extend_from_slice(&buffer[..bytes]);
                return Ok(bytes);
            }
            Some(Err(error)) if error.kind() == ErrorKind::Interrupted => return Err(error),
            Some(end) => self.end = Some(end.map(drop)),
            None => {}
        }
        Ok(0)
    }
}

/// The end of a reader, with its error if it had one.
struct Ended(Option<io::Error>);

impl Read for Ended {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.take().map_or(Ok(0), Err)
    }
}
