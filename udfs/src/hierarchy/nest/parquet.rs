//! A row of Parquet for each root. Its type has a struct for each level, so the rows wait on disk
//! until the depth is known.

use std::collections::HashMap;
use std::fmt;
use std::io::Seek;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ListArray, RecordBatch, StructArray, UInt64Array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{concat_batches, take_record_batch};
use arrow::datatypes::{Field, SchemaRef};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::internal_datafusion_err;
use datafusion::config::TableParquetOptions;
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::datasource::file_format::parquet::{ParquetFormat, ParquetSink};
use datafusion::datasource::physical_plan::FileSinkConfig;
use datafusion::datasource::sink::DataSink;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType};
use futures::{TryStreamExt, stream};
use slicesort_engine::Failure;
use slicesort_engine::spill::{Reservation, Scratch};
use slicesort_operators::nested::MAX_NESTING;

use crate::blocking::unblock;
use crate::sink::{NEST_OPTION, SinkFactory, depth_schema, split_depths, with_depths};

/// How many times its own size a tree takes while it is nested and encoded.
const COPIES: usize = 4;

/// Makes the targets of `COPY` to nested Parquet, given the session's format for Parquet.
#[derive(Debug)]
pub(super) struct ParquetSinks(pub Arc<dyn FileFormatFactory>);

#[derive(Debug)]
struct NestedParquetSink {
    config: FileSinkConfig,
    options: TableParquetOptions,
    name: String,
}

/// Gathers rows with their depths into whole trees.
struct Trees<I> {
    batches: I,
    /// The rows of the tree that has not ended.
    open: Vec<RecordBatch>,
    open_bytes: usize,
    max_depth: u64,
    name: String,
    memory: Reservation,
}

impl SinkFactory for ParquetSinks {
    fn extension(&self) -> String {
        self.0.get_ext()
    }

    fn create(
        &self,
        config: FileSinkConfig,
        options: &HashMap<String, String>,
        session: &dyn Session,
    ) -> Result<Arc<dyn DataSink>> {
        let mut options = options.clone();
        let name = options.remove(NEST_OPTION).unwrap_or_default();
        let format = self.0.create(session, &options)?;
        let format = format
            .downcast_ref::<ParquetFormat>()
            .ok_or_else(|| internal_datafusion_err!("the session's Parquet is not DataFusion's"))?;
        Ok(Arc::new(NestedParquetSink { config, options: format.options().clone(), name }))
    }
}

impl DisplayAs for NestedParquetSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "NestedParquetSink")
    }
}

#[async_trait]
impl DataSink for NestedParquetSink {
    fn schema(&self) -> &SchemaRef {
        &self.config.output_schema
    }

    async fn write_all(
        &self,
        batches: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        let (scratch, flat) = (Scratch::of(context)?, depth_schema(&batches.schema()));
        let (mut batches, mut spool) = (
            with_depths(batches, context)?,
            StreamWriter::try_new(scratch.temporary_file()?, &flat)?,
        );
        let (mut rows, mut max_depth) = (0, 0);
        while let Some(batch) = batches.try_next().await? {
            rows += batch.num_rows() as u64;
            max_depth = split_depths(&batch)?.1.iter().copied().fold(max_depth, u64::max);
            if max_depth > MAX_NESTING as u64 {
                return Err(Failure::Unfit(format!(
                    "the hierarchy is deeper than readers of Parquet take; \
                     give hierarchy_nodes a max_level of {MAX_NESTING} or less, or write JSON Lines or XML"
                )).into());
            }
            spool = unblock(move || Ok(spool.write(&batch).map(|()| spool)?)).await?;
        }
        drop(batches);
        let mut file = spool.into_inner()?;
        file.rewind()?;
        let trees = Trees {
            batches: StreamReader::try_new_buffered(file, None)?.map(|batch| Ok(batch?)),
            open: Vec::new(),
            open_bytes: 0,
            max_depth,
            name: self.name.clone(),
            memory: scratch
                .reservation("one tree as a row of Parquet (JSON Lines and XML take any size)"),
        };
        let output_schema = trees.nest(&RecordBatch::new_empty(flat))?.schema();
        let next = |mut trees: Trees<_>| {
            unblock(move || Ok(trees.next_batch()?.map(|batch| (batch, trees))))
        };
        let nested = RecordBatchStreamAdapter::new(
            Arc::clone(&output_schema),
            stream::try_unfold(trees, next),
        );
        let sink = ParquetSink::new(
            FileSinkConfig { output_schema, ..self.config.clone() },
            self.options.clone(),
        );
        DataSink::write_all(&sink, Box::pin(nested), context).await.map(|_| rows)
    }
}

impl<I: Iterator<Item = Result<RecordBatch>>> Trees<I> {
    /// The next roots, each with all below it.
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let mut rest = None;
        while rest.is_none()
            && let Some(batch) = self.batches.next().transpose()?
        {
            let bytes: usize = batch
                .columns()
                .iter()
                .map(|column| column.to_data().get_slice_memory_size())
                .sum::<Result<_, _>>()?;
            self.open_bytes += bytes;
            self.memory.resize_here(COPIES * self.open_bytes)?;
            let last_root = split_depths(&batch)?.1.iter().rposition(|depth| *depth == 0);
            rest = last_root.map(|row| (batch.slice(row, batch.num_rows() - row), bytes));
            self.open.push(batch.slice(0, last_root.unwrap_or(batch.num_rows())));
        }
        let Some(schema) = self.open.first().map(RecordBatch::schema) else { return Ok(None) };
        let whole = concat_batches(&schema, &std::mem::take(&mut self.open))?;
        if let Some((rows, bytes)) = rest {
            (self.open, self.open_bytes) = (vec![rows], bytes);
        }
        self.nest(&whole).map(Some)
    }

    /// Nests whole trees, from the deepest level up. A row there has no list of children.
    fn nest(&self, whole: &RecordBatch) -> Result<RecordBatch> {
        let (own, depths) = split_depths(whole)?;
        let levels = self.max_depth as usize + 1;
        let (mut rows, mut first_children) =
            (vec![Vec::new(); levels + 1], vec![Vec::new(); levels]);
        for (&depth, row) in depths.iter().zip(0u64..) {
            first_children[depth as usize].push(rows[depth as usize + 1].len() as i32);
            rows[depth as usize].push(row);
        }
        let mut below: Option<StructArray> = None;
        for (rows, mut offsets) in rows.into_iter().zip(first_children).rev() {
            let level = take_record_batch(&own, &UInt64Array::from(rows))?;
            let (mut fields, mut columns) =
                (level.schema().fields().to_vec(), level.columns().to_vec());
            if let Some(children) = below {
                offsets.push(children.len() as i32);
                let item = Field::new_list_field(children.data_type().clone(), false);
                let list: ArrayRef = Arc::new(ListArray::try_new(
                    item.into(),
                    OffsetBuffer::new(offsets.into()),
                    Arc::new(children),
                    None,
                )?);
                fields.push(Field::new(&self.name, list.data_type().clone(), false).into());
                columns.push(list);
            }
            below = Some(StructArray::try_new(fields.into(), columns, None)?);
        }
        Ok(below.expect("there is a level of roots").into())
    }
}
