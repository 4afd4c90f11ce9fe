//! Several scans of sources that allow one at a time, as the relations of a DuckDB connection do.
//!
//! A scan streams for as long as it is alone. When it keeps another from opening, the rest of its
//! rows go to a temporary file.

use std::io::{BufReader, BufWriter, Seek};
use std::path::{Path, PathBuf};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion::error::Result;
use parking_lot::Mutex;

use super::stream::Stream;

pub(super) type BatchIterator<'a> =
    Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send + 'a>;

/// The scans of one session. Which of them share a connection is not known.
pub(super) struct ExclusiveScans {
    /// Locked for every call, since a connection refuses one while another is under way.
    scans: Mutex<Vec<RemainingRows>>,
    temp_dir: PathBuf,
}

enum RemainingRows {
    Streaming(Stream),
    SetAside(BatchIterator<'static>),
    Dropped,
}

struct ExclusiveScan<'a>(&'a ExclusiveScans, usize);

impl ExclusiveScans {
    pub fn new(temp_dir: PathBuf) -> Self {
        Self { scans: Mutex::default(), temp_dir }
    }

    pub fn scan(
        &self,
        open: impl Fn() -> Result<Stream>,
    ) -> Result<(SchemaRef, BatchIterator<'_>)> {
        let mut scans = self.scans.lock();
        let stream = open().or_else(|_| {
            for rest in scans.iter_mut() {
                if let RemainingRows::Streaming(stream) = rest {
                    // A failure here belongs to the scan whose rows are lost by it.
                    let batches = set_aside(stream, &self.temp_dir);
                    *rest = RemainingRows::SetAside(
                        batches.unwrap_or_else(|error| Box::new(std::iter::once(Err(error)))),
                    );
                }
            }
            open()
        })?;
        while scans.pop_if(|last| matches!(last, RemainingRows::Dropped)).is_some() {}
        let (schema, scan) = (stream.schema.clone(), ExclusiveScan(self, scans.len()));
        scans.push(RemainingRows::Streaming(stream));
        Ok((schema, Box::new(scan)))
    }
}

fn set_aside(stream: &mut Stream, folder: &Path) -> Result<BatchIterator<'static>, ArrowError> {
    let mut file = tempfile::tempfile_in(folder)?;
    let mut writer = StreamWriter::try_new(BufWriter::new(&file), &stream.schema)?;
    stream.try_for_each(|batch| writer.write(&batch?))?;
    writer.into_inner()?.into_inner().map_err(|error| error.into_error())?;
    file.rewind()?;
    Ok(Box::new(StreamReader::try_new(BufReader::new(file), None)?))
}

impl Iterator for ExclusiveScan<'_> {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        match &mut self.0.scans.lock()[self.1] {
            RemainingRows::Streaming(stream) => stream.next(),
            RemainingRows::SetAside(batches) => batches.next(),
            RemainingRows::Dropped => unreachable!("a scan drops only its own rest"),
        }
    }
}

impl Drop for ExclusiveScan<'_> {
    fn drop(&mut self) {
        self.0.scans.lock()[self.1] = RemainingRows::Dropped;
    }
}
