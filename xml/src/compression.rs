//! gzip, zstd, bzip2 and xz: recognised by content, written by extension.

use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;
use liblzma::bufread::XzDecoder;
use zstd::zstd_safe::CParameter;

use crate::error::Fault;
use crate::gzip::{self, GzipWriter};
use crate::human_size;
use crate::members::Members;

const MIB: usize = 1 << 20;
/// How much text a thread of zstd takes at a time, and what that thread holds at the most.
const ZSTD_JOB_BYTES: usize = MIB;
const ZSTD_THREAD_BYTES: usize = 4 * MIB;

/// A compression format, or none.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[allow(missing_docs)]
pub enum Compression {
    None,
    Gzip,
    Zstd,
    Bzip2,
    Xz,
}

/// The input of a decompressor. Its errors are marked, so that none is taken for damage to the data.
pub(crate) struct CompressedInput<R>(R);

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Unreadable(io::Error);

impl<R: Read> Read for CompressedInput<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| io::Error::new(error.kind(), Unreadable(error)))
    }
}

type Buffered<R> = BufReader<CompressedInput<R>>;

/// A reader that decompresses. It can go to another thread if its input can.
pub(crate) enum Decompressor<R: Read> {
    None(R),
    Gzip(Box<Members<GzDecoder<Buffered<R>>>>),
    Zstd(Box<zstd::Decoder<'static, Buffered<R>>>),
    Bzip2(Box<Members<BzDecoder<Buffered<R>>>>),
    Xz(Box<XzDecoder<Buffered<R>>>),
}

impl<R: Read> Read for Decompressor<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::None(reader) => reader.read(buffer),
            Self::Gzip(reader) => reader.read(buffer),
            Self::Zstd(reader) => reader.read(buffer),
            Self::Bzip2(reader) => reader.read(buffer),
            Self::Xz(reader) => reader.read(buffer),
        }
    }
}

impl Compression {
    /// How many bytes [`Self::of_content`] and [`Self::window_bytes`] need to see.
    pub const HEADER_BYTES: usize = 64;

    /// The format of the data that begins with `start`.
    pub fn of_content(start: &[u8]) -> Self {
        match start {
            [0x1F, 0x8B, ..] => Self::Gzip,
            // The second form is a skippable frame, which `pzstd` writes first.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Self::Zstd,
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Self::Bzip2,
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Self::Xz,
            _ => Self::None,
        }
    }

    /// The format that a file's extension asks for.
    pub fn of_path(path: &Path) -> Self {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        match extension.to_str() {
            Some("gz" | "gzip") => Self::Gzip,
            Some("zst" | "zstd") => Self::Zstd,
            Some("bz2" | "bzip2") => Self::Bzip2,
            Some("xz") => Self::Xz,
            _ => Self::None,
        }
    }

    /// The memory to allow for reading a stream that begins with `start`, up to `max_bytes`.
    ///
    /// That is the first member's window, but at least a quarter of `max_bytes`, for later members.
    pub(crate) fn window_bytes(self, start: &[u8], max_bytes: usize) -> usize {
        let declared = match self {
            Self::None | Self::Gzip => return 0,
            Self::Bzip2 => return 4 * MIB,
            Self::Zstd => zstd_window_bytes(start).and_then(u64::checked_next_power_of_two),
            Self::Xz => xz_window_bytes(start),
        };
        declared
            .and_then(|bytes| usize::try_from(bytes).ok())
            .unwrap_or(max_bytes)
            .clamp(max_bytes / 4, max_bytes)
    }

    /// The most memory that [`Self::compress`] takes.
    pub fn writing_bytes(self) -> usize {
        match self {
            Self::None | Self::Gzip => 0,
            Self::Zstd => 4 * MIB,
            Self::Bzip2 => 8 * MIB,
            Self::Xz => 9 * MIB,
        }
    }

    /// Reads every concatenated member, as the formats' own tools do.
    pub(crate) fn decompress<R: Read>(
        self,
        input: R,
        max_window_bytes: usize,
    ) -> io::Result<Decompressor<R>> {
        let buffered = |input| BufReader::with_capacity(64 << 10, CompressedInput(input));
        Ok(match self {
            Self::None => Decompressor::None(input),
            Self::Gzip => Decompressor::Gzip(Members::new(buffered(input)).into()),
            Self::Bzip2 => Decompressor::Bzip2(Members::new(buffered(input)).into()),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(buffered(input))?;
                decoder.window_log_max(max_window_bytes.max(1).ilog2().clamp(10, 31))?;
                Decompressor::Zstd(decoder.into())
            }
            Self::Xz => {
                use liblzma::stream::{CONCATENATED, Stream};
                // The limit covers the decoder's own state as well as its window.
                let limit = max_window_bytes + (128 << 10);
                let stream = Stream::new_stream_decoder(limit as u64, CONCATENATED)?;
                Decompressor::Xz(XzDecoder::new_stream(buffered(input), stream).into())
            }
        })
    }

    /// Explains an error met while reading.
    pub(crate) fn explain(self, error: &io::Error, max_window_bytes: usize) -> Fault {
        let unreadable = || Fault {
            io_kind: Some(error.kind()),
            ..Fault::new(0, format!("cannot read: {error}"))
        };
        let format = match self {
            _ if error.get_ref().is_some_and(|inner| inner.is::<Unreadable>()) => {
                return unreadable();
            }
            Self::None => return unreadable(),
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
        };
        // Both libraries report this only as text.
        if error.to_string().contains("memory") {
            let window = human_size(max_window_bytes as u64);
            let message =
                format!("this {format} data needs a window of more than {window}; raise --memory");
            return Fault::new(0, message);
        }
        Fault::new(0, format!("the {format} data is damaged or cut short ({error})"))
    }

    /// Starts compressing into `output` on this thread, at a level that fits the smallest memory limit.
    pub fn compress<W: Write>(self, output: W) -> io::Result<Compressor<W>> {
        self.compress_in_parallel(output, 1, 0)
    }

    /// Like [`Self::compress`], but gzip and zstd take as many of `threads` as `spare_bytes` of memory
    /// allow. The output is still one member or frame, which any decompressor reads.
    pub fn compress_in_parallel<W: Write>(
        self,
        output: W,
        threads: usize,
        spare_bytes: usize,
    ) -> io::Result<Compressor<W>> {
        let thread_bytes = if self == Self::Zstd { ZSTD_THREAD_BYTES } else { gzip::THREAD_BYTES };
        let threads = threads.min(spare_bytes / thread_bytes).max(1);
        let is_parallel = threads > 1 && matches!(self, Self::Gzip | Self::Zstd);
        let writer = match self {
            Self::None => Writer::None(output),
            Self::Gzip => Writer::Gzip(GzipWriter::new(output, threads)?),
            Self::Bzip2 => {
                Writer::Bzip2(bzip2::write::BzEncoder::new(output, bzip2::Compression::best()))
            }
            Self::Xz => Writer::Xz(liblzma::write::XzEncoder::new(output, 1)),
            Self::Zstd => {
                let mut encoder = zstd::Encoder::new(output, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                if is_parallel {
                    encoder.multithread(threads as u32)?;
                    encoder.set_parameter(CParameter::JobSize(ZSTD_JOB_BYTES as u32))?;
                }
                Writer::Zstd(encoder)
            }
        };
        let memory_bytes = self.writing_bytes() + usize::from(is_parallel) * threads * thread_bytes;
        Ok(Compressor { writer, memory_bytes })
    }
}

fn zstd_window_bytes(start: &[u8]) -> Option<u64> {
    const SINGLE_SEGMENT: u8 = 0x20;
    match *start {
        [0x28, _, _, _, flags, window, ..] if flags & SINGLE_SEGMENT == 0 => {
            Some((8 + u64::from(window & 7)) << (7 + (window >> 3)))
        }
        [0x28, ..] => zstd::zstd_safe::get_frame_content_size(start).ok()?,
        _ => None,
    }
}

/// The window of an xz stream, from the LZMA2 filter that ends its first block's header.
fn xz_window_bytes(start: &[u8]) -> Option<u64> {
    const STREAM_HEADER_BYTES: usize = 12;
    let header = start.get(STREAM_HEADER_BYTES..)?;
    let header = header.get(..4 * usize::from(*header.first()?))?;
    let size = header.windows(3).rfind(|filter| filter.starts_with(&[0x21, 1]))?[2];
    (size <= 40).then(|| (2 + u64::from(size & 1)) << (size / 2 + 11))
}

/// A writer that compresses. Its output is whole only after [`Self::finish`].
pub struct Compressor<W: Write> {
    writer: Writer<W>,
    memory_bytes: usize,
}

enum Writer<W: Write> {
    None(W),
    Gzip(GzipWriter<W>),
    Zstd(zstd::Encoder<'static, W>),
    Bzip2(bzip2::write::BzEncoder<W>),
    Xz(liblzma::write::XzEncoder<W>),
}

impl<W: Write> Compressor<W> {
    /// The most memory that compressing takes.
    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    /// The writer beneath, if nothing is being compressed.
    pub fn uncompressed(&mut self) -> Option<&mut W> {
        if let Writer::None(writer) = &mut self.writer { Some(writer) } else { None }
    }

    /// Compresses all of `bytes`.
    pub fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.writer {
            Writer::None(writer) => writer.write_all(bytes),
            Writer::Gzip(writer) => writer.write_all(bytes),
            Writer::Zstd(writer) => writer.write_all(bytes),
            Writer::Bzip2(writer) => writer.write_all(bytes),
            Writer::Xz(writer) => writer.write_all(bytes),
        }
    }

    /// Ends the compressed stream and returns the writer beneath, flushed.
    pub fn finish(self) -> io::Result<W> {
        let mut output = match self.writer {
            Writer::None(writer) => writer,
            Writer::Gzip(writer) => writer.finish()?,
            Writer::Zstd(writer) => writer.finish()?,
            Writer::Bzip2(writer) => writer.finish()?,
            Writer::Xz(writer) => writer.finish()?,
        };
        output.flush().map(|()| output)
    }
}
