//! The baseline of both papers: an external merge sort of all elements by their key paths.
//!
//! An element's path is the (`name()`, `@id`, place among siblings) of each ancestor and itself, so
//! one sort by path gives the sorted pre-order. The sort is DataFusion's own, on every core, and
//! spills under its memory pool. The baseline is spared what the generated documents do not need:
//! checks of well-formedness, mixed content, and keeping white space.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayBuilder, AsArray, BinaryBuilder, RecordBatch, UInt16Builder,
};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt16Type};
use datafusion::common::resources_err;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryPool, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::expressions::col;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::{SendableRecordBatchStream, execute_stream};
use datafusion::prelude::SessionConfig;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use quick_xml::events::{BytesStart, Event};
use tokio::sync::mpsc;

use crate::measure::{MIB, Result};
use crate::reading::for_each_event;

/// A merge holds a batch of every run.
const BATCH_ROWS: usize = 2048;

pub fn sort(input: &Path, output: &Path, memory_mib: u64, temp_dir: PathBuf) -> Result<()> {
    let cores = std::thread::available_parallelism()?.get();
    let (senders, partitions): (Vec<_>, Vec<_>) = (0..cores)
        .map(|_| {
            let (sender, receiver) = mpsc::channel(2);
            let partition = Partition { schema: schema(), batches: Mutex::new(Some(receiver)) };
            (sender, Arc::new(partition) as Arc<dyn PartitionStream>)
        })
        .unzip();
    let rows = StreamingTableExec::try_new(schema(), partitions, None, [], false, None)?;
    let by_path = LexOrdering::from([PhysicalSortExpr::new_default(col("path", &schema())?)]);
    let runs = SortExec::new(by_path.clone(), Arc::new(rows)).with_preserve_partitioning(true);
    let sorted = SortPreservingMergeExec::new(by_path, Arc::new(runs));

    let memory_bytes = (memory_mib * MIB) as usize;
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_pool(Arc::new(RunsOnlyPool { sorter_bytes: memory_bytes / cores }))
        .with_temp_file_path(temp_dir)
        .build_arc()?;
    let config = SessionConfig::new().with_batch_size(BATCH_ROWS);
    let context = TaskContext::default().with_runtime(runtime).with_session_config(config);

    std::thread::scope(|scope| {
        let reader = scope.spawn(move || {
            let mut turns = senders.iter().cycle();
            let send = |batch| Ok(turns.next().ok_or("no core")?.blocking_send(batch)?);
            read_rows(input, send).map_err(|error| error.to_string())
        });
        tokio::runtime::Runtime::new()?.block_on(async {
            write_rows(execute_stream(Arc::new(sorted), Arc::new(context))?, output).await
        })?;
        Ok(reader.join().map_err(|_| "the reader panicked")??)
    })
}

/// Limits each sorter's runs, and lets merges take what they like. DataFusion's own pools make the
/// sort fail at some sizes, when a merge finds that the other sorter has taken all there is.
#[derive(Debug)]
struct RunsOnlyPool {
    sorter_bytes: usize,
}

impl MemoryPool for RunsOnlyPool {
    fn name(&self) -> &str {
        "runs only"
    }

    fn grow(&self, _: &MemoryReservation, _: usize) {}

    fn shrink(&self, _: &MemoryReservation, _: usize) {}

    fn try_grow(&self, held: &MemoryReservation, more: usize) -> datafusion::error::Result<()> {
        if held.consumer().can_spill() && held.size() + more > self.sorter_bytes {
            return resources_err!("the run is full");
        }
        Ok(())
    }

    fn reserved(&self) -> usize {
        0
    }
}

impl std::fmt::Display for RunsOnlyPool {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

/// `opening` is the start tag and the element's text.
fn schema() -> SchemaRef {
    Arc::new(Schema::new(vec![
        Field::new("path", DataType::Binary, false),
        Field::new("depth", DataType::UInt16, false),
        Field::new("opening", DataType::Binary, false),
    ]))
}

#[derive(Debug)]
struct Partition {
    schema: SchemaRef,
    batches: Mutex<Option<mpsc::Receiver<RecordBatch>>>,
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut receiver = self.batches.lock().take().expect("a partition runs once");
        let batches = stream::poll_fn(move |context| receiver.poll_recv(context));
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches.map(Ok)))
    }
}

#[derive(Default)]
struct Rows {
    paths: BinaryBuilder,
    depths: UInt16Builder,
    openings: BinaryBuilder,
    path: Vec<u8>,
    /// For each open element, where its step starts in `path`, and how many children it has had.
    open: Vec<(usize, u32)>,
    /// The row of the latest element, until its text is complete.
    opening: Vec<u8>,
}

impl Rows {
    fn open(&mut self, tag: &BytesStart<'_>) -> Result<()> {
        self.end_row();
        let place = self.open.last_mut().map_or(0, |(_, children)| {
            *children += 1;
            *children
        });
        self.open.push((self.path.len(), 0));
        self.path.extend(tag.name().as_ref().as_bytes());
        match tag.try_get_attribute("id")? {
            Some(id) => self.path.extend([0, 0].iter().chain(id.value.as_bytes()).chain(&[0])),
            None => self.path.extend([0, 1]),
        }
        self.path.extend(place.to_be_bytes());
        Ok(write!(self.opening, "<{}>", &**tag)?)
    }

    fn close(&mut self) {
        self.end_row();
        self.path.truncate(self.open.pop().map_or(0, |(start, _)| start));
    }

    fn end_row(&mut self) {
        if !self.opening.is_empty() {
            self.paths.append_value(&self.path);
            self.depths.append_value(self.open.len() as u16 - 1);
            self.openings.append_value(self.opening.trim_ascii_end());
            self.opening.clear();
        }
    }

    fn finish(&mut self) -> Result<RecordBatch> {
        let builders: [&mut dyn ArrayBuilder; 3] =
            [&mut self.paths, &mut self.depths, &mut self.openings];
        // The memory pool would count spare capacity.
        let columns = builders.map(|builder| {
            let mut column = builder.finish();
            Array::shrink_to_fit(&mut column);
            column
        });
        Ok(RecordBatch::try_new(schema(), columns.into())?)
    }
}

fn read_rows(input: &Path, mut send: impl FnMut(RecordBatch) -> Result<()>) -> Result<()> {
    let mut rows = Rows::default();
    for_each_event(input, |event| {
        match event {
            Event::Start(tag) => rows.open(&tag)?,
            Event::Empty(tag) => rows.open(&tag).map(|()| rows.close())?,
            Event::End(_) => rows.close(),
            Event::Text(text) if !rows.opening.is_empty() => rows.opening.extend(text.as_bytes()),
            _ => {}
        }
        if rows.depths.len() >= BATCH_ROWS { send(rows.finish()?) } else { Ok(()) }
    })?;
    send(rows.finish()?)
}

async fn write_rows(mut rows: SendableRecordBatchStream, output: &Path) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 18, File::create(output)?);
    // The end tags of the open elements, and where each starts.
    let (mut end_tags, mut starts) = (Vec::new(), Vec::new());
    while let Some(batch) = rows.try_next().await? {
        let depths = batch.column(1).as_primitive::<UInt16Type>().values();
        for (depth, opening) in
            depths.iter().zip(batch.column(2).as_binary::<i32>().iter().flatten())
        {
            for start in starts.drain(usize::from(*depth)..).rev() {
                out.write_all(&end_tags[start..])?;
                end_tags.truncate(start);
            }
            out.write_all(opening)?;
            starts.push(end_tags.len());
            let name = opening[1..].iter().take_while(|byte| !b" >".contains(byte));
            end_tags.extend(b"</".iter().chain(name).chain(b">"));
        }
    }
    for start in starts.into_iter().rev() {
        out.write_all(&end_tags[start..])?;
        end_tags.truncate(start);
    }
    Ok(out.flush()?)
}
