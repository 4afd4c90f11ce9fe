//! Several scans of sources that allow one at a time, as the relations of a DuckDB connection do.
//!
//! A scan streams for as long as it is alone. When it keeps another from opening, the rest of its
//! rows go to a temporary file.

use std::fs::File;
use std::io::{BufReader, BufWriter};
use std::sync::{Arc, Weak};

use arrow::array::{RecordBatch, RecordBatchReader};
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::DiskManager;
use parking_lot::Mutex;

type Rest = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send>;

/// The scans that may still hold their source. Which of them share a connection is not known.
static OPEN: Mutex<Vec<(SchemaRef, Weak<Mutex<Rest>>)>> = Mutex::new(Vec::new());

pub(super) struct Scan(SchemaRef, Arc<Mutex<Rest>>);

impl Scan {
    pub fn open<R: RecordBatchReader + Send + 'static>(
        disk: &Arc<DiskManager>,
        open: impl Fn() -> Result<R>,
    ) -> Result<Self> {
        let mut others = OPEN.lock();
        let reader = open().or_else(|_| {
            for (schema, rest) in others.drain(..) {
                if let Some(rest) = rest.upgrade() {
                    set_aside(&schema, &mut rest.lock(), disk);
                }
            }
            open()
        })?;
        let scan = Self(reader.schema(), Arc::new(Mutex::new(Box::new(reader))));
        others.retain(|(_, rest)| rest.strong_count() > 0);
        others.push((scan.schema(), Arc::downgrade(&scan.1)));
        Ok(scan)
    }
}

/// A failure here belongs to the scan whose rows are lost by it.
fn set_aside(schema: &SchemaRef, rest: &mut Rest, disk: &Arc<DiskManager>) {
    let mut spool = || -> Result<Rest> {
        let file = disk.create_tmp_file("a table that waits for another")?;
        let path = file.path().ok_or_else(|| internal_datafusion_err!("a spill has no path"))?;
        let mut writer = StreamWriter::try_new(BufWriter::new(File::create(path)?), schema)?;
        rest.try_for_each(|batch| writer.write(&batch?))?;
        writer.finish()?;
        Ok(Box::new(StreamReader::try_new(BufReader::new(File::open(path)?), None)?))
    };
    *rest = spool().unwrap_or_else(|error| Box::new(std::iter::once(Err(error.into()))));
}

impl Iterator for Scan {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.1.lock().next()
    }
}

impl RecordBatchReader for Scan {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.0)
    }
}
