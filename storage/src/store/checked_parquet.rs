//! A Parquet file of which any page can be read alone, and is checked before it is decoded.
//!
//! The manifest has a checksum of the file's **tail**: its page index and its footer. The footer has
//! one for each **stripe** of the rest.

use std::fs::File;
use std::io::Cursor;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::RecordBatch;
use bytes::Bytes;
use datafusion_common::Result;
use parking_lot::Mutex;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder, RowSelection,
};
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::metadata::{KeyValue, PageIndexPolicy, ParquetMetaData};
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};
use parquet::file::reader::{ChunkReader, Length};
use serde::{Deserialize, Serialize};
use slicesort_engine::{Failure, parquet_error};

const STRIPE_BYTES: usize = 16 << 10;
const CHECKSUMS_KEY: &str = "slicesort.crc32";
const CHECKSUM_DIGITS: usize = 8;

/// What a manifest records of a Parquet file, so that damage to it shows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct ListedFile {
    pub name: String,
    pub rows: u64,
    pub bytes: u64,
    tail_bytes: u64,
    tail_crc32: u32,
}

/// The properties of a file of one row group, whose Parquet pages have `rows` each.
pub(super) fn properties(rows: usize) -> WriterPropertiesBuilder {
    WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_max_row_group_row_count(None)
        .set_data_page_row_count_limit(rows)
        .set_write_batch_size(rows)
}

/// Writes `batch` as the file `name`, with its checksums.
pub(super) fn write(
    folder: &Path,
    name: String,
    batch: &RecordBatch,
    properties: WriterProperties,
) -> Result<ListedFile> {
    let encode = || {
        let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties))?;
        writer.write(batch)?;
        writer.flush()?;
        writer.sync()?;
        let stripes = writer.inner().chunks(STRIPE_BYTES);
        let checksums: String =
            stripes.map(|stripe| format!("{:08x}", crc32fast::hash(stripe))).collect();
        writer.append_key_value_metadata(KeyValue::new(CHECKSUMS_KEY.to_owned(), checksums));
        Ok((writer.inner().len(), writer.into_inner()?))
    };
    let (tail_start, bytes) = encode().map_err(parquet_error)?;
    slicesort_engine::write_file(&folder.join(&name), &bytes)
        .map_err(|error| Failure::io("cannot write the store".to_owned(), error))?;
    let (tail, rows) = (&bytes[tail_start..], batch.num_rows() as u64);
    Ok(ListedFile {
        name,
        rows,
        bytes: bytes.len() as u64,
        tail_bytes: tail.len() as u64,
        tail_crc32: crc32fast::hash(tail),
    })
}

/// An open Parquet file of a store, whose checksums are verified as it is read.
pub(super) struct CheckedParquet {
    bytes: CheckedBytes,
    metadata: ArrowReaderMetadata,
}

/// The bytes of a file, as the Parquet reader asks for them.
#[derive(Clone)]
struct CheckedBytes {
    file: Arc<(PathBuf, File)>,
    tail_start: u64,
    tail: Bytes,
    checksums: Arc<[u32]>,
    /// Why the last read has failed. Arrow passes on only its text.
    failure: Arc<Mutex<Option<Failure>>>,
}

impl CheckedParquet {
    pub fn open(folder: &Path, listed: &ListedFile) -> Result<Self> {
        let path = folder.join(&listed.name);
        let opened = File::open(&path).and_then(|file| Ok((file.metadata()?.len(), file)));
        let (length, file) = opened.map_err(|error| Failure::unreadable(&path, error))?;
        if length != listed.bytes {
            return Err(Failure::damaged(
                &path,
                &format!("it has {length} bytes, not {}", listed.bytes),
            )
            .into());
        }
        let tail_start = listed.bytes - listed.tail_bytes;
        let mut bytes = CheckedBytes {
            file: Arc::new((path, file)),
            tail_start,
            tail: Bytes::new(),
            checksums: Arc::default(),
            failure: Arc::default(),
        };
        bytes.tail = bytes.read(tail_start..length, &[listed.tail_crc32], usize::MAX)?;

        let options = ArrowReaderOptions::new().with_page_index_policy(PageIndexPolicy::Optional);
        let metadata = ArrowReaderMetadata::load(&bytes, options).map_err(parquet_error)?;
        let pairs = metadata.metadata().file_metadata().key_value_metadata().into_iter().flatten();
        let digits = pairs.filter(|pair| pair.key == CHECKSUMS_KEY).flat_map(|pair| &pair.value);
        let digits = digits.flat_map(|digits| digits.as_bytes().chunks(CHECKSUM_DIGITS));
        bytes.checksums = digits
            .filter_map(|one| u32::from_str_radix(str::from_utf8(one).ok()?, 16).ok())
            .collect();
        Ok(Self { bytes, metadata })
    }

    pub fn metadata(&self) -> &ParquetMetaData {
        self.metadata.metadata()
    }

    /// Reads only the pages that have `rows`, of which there is at least one.
    pub fn read(&self, rows: Range<usize>) -> Result<RecordBatch> {
        let all = self.metadata().file_metadata().num_rows() as usize;
        let selection = RowSelection::from_consecutive_ranges(std::iter::once(rows.clone()), all);
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(
            self.bytes.clone(),
            self.metadata.clone(),
        );
        let builder = builder.with_batch_size(rows.len()).with_row_selection(selection);
        let mut batches = builder
            .with_row_selection_policy(parquet::arrow::arrow_reader::RowSelectionPolicy::Selectors)
            .build()
            .map_err(parquet_error)?;
        match batches.next() {
            Some(Ok(batch)) => Ok(batch),
            failed => {
                let damage = || {
                    let reason = format!("its rows {rows:?} cannot be read: {failed:?}");
                    Failure::damaged(&self.bytes.file.0, &reason)
                };
                Err(self.bytes.failure.lock().take().unwrap_or_else(damage).into())
            }
        }
    }
}

impl CheckedBytes {
    /// Reads `range`, each `stripe_bytes` of which must have the next of `checksums`.
    fn read(
        &self,
        range: Range<u64>,
        checksums: &[u32],
        stripe_bytes: usize,
    ) -> Result<Bytes, Failure> {
        let ((path, file), mut bytes) = (&*self.file, vec![0; (range.end - range.start) as usize]);
        file.read_exact_at(&mut bytes, range.start)
            .map_err(|error| Failure::unreadable(path, error))?;
        let mut expected = checksums.iter().copied();
        match bytes
            .chunks(stripe_bytes)
            .all(|stripe| Some(crc32fast::hash(stripe)) == expected.next())
        {
            true => Ok(bytes.into()),
            false => Err(Failure::damaged(path, "its checksum is not the one that was stored")),
        }
    }
}

impl Length for CheckedBytes {
    fn len(&self) -> u64 {
        self.tail_start + self.tail.len() as u64
    }
}

impl ChunkReader for CheckedBytes {
    type T = Cursor<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        let end = if start < self.tail_start { self.tail_start } else { self.len() };
        self.get_bytes(start, (end - start) as usize).map(Cursor::new)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        if let Some(offset) = start.checked_sub(self.tail_start) {
            return Ok(self.tail.slice(offset as usize..).slice(..length));
        }
        let stripe = STRIPE_BYTES as u64;
        let range = start / stripe * stripe
            ..(start + length as u64).next_multiple_of(stripe).min(self.tail_start);
        let checksums = self.checksums.get((start / stripe) as usize..).unwrap_or_default();
        let stripes = self.read(range, checksums, STRIPE_BYTES).map_err(|failure| {
            ParquetError::General(self.failure.lock().insert(failure).to_string())
        })?;
        Ok(stripes.slice((start % stripe) as usize..).slice(..length))
    }
}
