//! Reading the members of a zip, by the directory at its end.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use datafusion_common::DataFusionError;
use deflate64::Deflate64Decoder;
use flate2::bufread::DeflateDecoder;
use rawzip::{
    CompressionMethod, RECOMMENDED_BUFFER_SIZE, ReaderAt, ZipArchive, ZipArchiveEntryWayfinder,
    ZipLocator,
};
use slicesort_xml::{Decompressed, Limits};

use super::archives::{MemberChoice, is_archive_name};
use super::courier::{Courier, Fetch};
use super::source::{Problem, Source};
use crate::document::LocalFile;

type Zip = ZipArchive<Box<dyn ReaderAt + Send + Sync>>;

/// A zip in a file.
struct ZipFile {
    file: File,
    source: Arc<Source>,
    /// Set if the file is the source itself, whose progress is reported.
    original: Option<LocalFile>,
}

impl ReaderAt for ZipFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let read = FileExt::read_at(&self.file, buffer, offset);
        let tell =
            |bytes| self.original.iter().try_for_each(|it| (it.on_read)(bytes)).map(|()| bytes);
        self.source.watch(read.and_then(tell))
    }
}

/// Where a member is in its zip, and how it is packed.
#[derive(Clone, Copy)]
struct Member {
    place: ZipArchiveEntryWayfinder,
    method: CompressionMethod,
    is_encrypted: bool,
}

impl Member {
    /// The member's content. Its length and its checksum are verified at its end.
    fn open<'a>(self, zip: &'a Zip, limits: &Limits) -> io::Result<impl Read + 'a> {
        if self.is_encrypted {
            return Err(io::Error::other(
                "the member is encrypted; unpack it with its password first",
            ));
        }
        let entry = zip.get_entry(self.place).map_err(damaged)?;
        let buffer_bytes = self.place.compressed_size_hint().clamp(1, 64 << 10) as usize;
        let mut packed = BufReader::with_capacity(buffer_bytes, entry.reader());
        let content: Box<dyn Read> = match self.method {
            CompressionMethod::STORE => Box::new(packed),
            CompressionMethod::DEFLATE => Box::new(DeflateDecoder::new(packed)),
            CompressionMethod::DEFLATE64 => Box::new(Deflate64Decoder::with_buffer(packed)),
            CompressionMethod::BZIP2 | CompressionMethod::ZSTD | CompressionMethod::XZ => {
                let start = io::BufRead::fill_buf(&mut packed)?.to_vec();
                Box::new(Decompressed::new(packed, &start, limits)?)
            }
            other => {
                let message = format!(
                    "the member is packed by the method {other}, which is not supported; pack it with deflate"
                );
                return Err(io::Error::other(message));
            }
        };
        Ok(Explained(entry.verifying_reader(content)))
    }
}

/// A member's content, whose errors say that it is damaged.
struct Explained<R>(R);

impl<R: Read> Read for Explained<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| io::Error::new(error.kind(), damaged(error)))
    }
}

fn damaged(cause: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("the zip is damaged or cut short ({cause})"))
}

impl Courier {
    /// Takes a source that is a zip on this machine.
    pub(super) fn take_zip_file(
        &mut self,
        name: &Arc<str>,
        original: LocalFile,
        source: &Arc<Source>,
    ) -> Result<(), Problem> {
        let file = source.watch(File::open(&original.path))?;
        let length = source.watch(file.metadata())?.len();
        let file = ZipFile { file, source: Arc::clone(source), original: Some(original) };
        self.take_zip(name, Box::new(file), length, source, 0)
    }

    /// Takes a zip that comes as a stream. Its directory comes last, so it is kept until then, packed.
    pub(super) fn take_zip_stream(
        &mut self,
        name: &Arc<str>,
        content: &mut dyn Read,
        source: &Arc<Source>,
        nesting: usize,
    ) -> Result<(), Problem> {
        let (mut piece, mut length) = (Vec::new(), 0);
        if self.read_small(content, &mut piece)? {
            let length = piece.len() as u64;
            return self.take_zip(name, Box::new(piece), length, source, nesting);
        }
        let mut file = self.scratch.temporary_file().map_err(DataFusionError::from)?;
        while !piece.is_empty() {
            self.check_wanted()?;
            length += piece.len() as u64;
            source.count_unpacked(piece.len() as u64)?;
            file.write_all(&piece)
                .map_err(|error| DataFusionError::from(self.scratch.cannot_spill(error)))?;
            piece.clear();
            self.read_small(content, &mut piece)?;
        }
        let file = ZipFile { file, source: Arc::clone(source), original: None };
        self.take_zip(name, Box::new(file), length, source, nesting)
    }

    fn take_zip(
        &mut self,
        name: &Arc<str>,
        bytes: Box<dyn ReaderAt + Send + Sync>,
        length: u64,
        source: &Arc<Source>,
        nesting: usize,
    ) -> Result<(), Problem> {
        let mut buffer = vec![0; RECOMMENDED_BUFFER_SIZE];
        let zip = ZipLocator::new().locate_in_reader(bytes, &mut buffer, length);
        let zip = Arc::new(zip.map_err(|(_, error)| damaged(error))?);
        let (mut entries, mut choice) =
            (zip.entries(&mut buffer), MemberChoice::new(name, source, nesting));
        let (small_bytes, limits) = (self.small_bytes as u64, self.limits);
        let mut next = || {
            while let Some(entry) = entries.next_entry().map_err(damaged)? {
                let path = entry.file_path();
                let Some(name) =
                    (!entry.is_dir()).then(|| choice.choose(path.as_bytes())).flatten()
                else {
                    continue;
                };
                let member = Member {
                    place: entry.wayfinder(),
                    method: entry.compression_method(),
                    is_encrypted: entry.flags().is_encrypted(),
                };
                let (bytes, zip) = (entry.uncompressed_size_hint(), Arc::clone(&zip));
                let read = move || {
                    let mut content = Vec::with_capacity(bytes as usize + 1);
                    member.open(&zip, &limits)?.take(bytes + 1).read_to_end(&mut content)?;
                    let is_as_stated = content.len() as u64 == bytes;
                    is_as_stated
                        .then_some(content)
                        .ok_or_else(|| damaged("the member has another length than is stated"))
                };
                let fetch = (bytes <= small_bytes).then(|| Fetch { bytes, read: Box::new(read) });
                return Ok(Some(((name, member), fetch)));
            }
            Ok(None)
        };
        self.read_ahead(
            std::iter::from_fn(|| next().transpose()),
            |courier, (name, member), fetched| {
                let take = || match fetched {
                    Some(content) => {
                        courier.take_stream(&name, &mut content?.as_slice(), source, nesting + 1)
                    }
                    None => {
                        // The checksum comes after the member's documents.
                        let holds_many = courier.delivery.options.is_concatenated
                            || is_archive_name(Path::new(&*name));
                        if holds_many && courier.delivery.trials.is_some() {
                            source.verify(member.open(&zip, &limits)?)?;
                        }
                        courier.take_stream(
                            &name,
                            &mut member.open(&zip, &limits)?,
                            source,
                            nesting + 1,
                        )
                    }
                };
                let outcome = take();
                courier.settle_member(outcome, &name, source)
            },
        )?;
        self.delivery.inputs.add_archive(choice.warning());
        Ok(())
    }
}
