//! A line of JSON for each root. The rows are written as they come, at any size and depth.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, RecordBatch, StringArray, StructArray};
use arrow::datatypes::{Field, SchemaRef};
use arrow::json::writer::{EncoderOptions, make_encoder};
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::datasource::physical_plan::FileSinkConfig;
use datafusion::datasource::sink::DataSink;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType};
use slicesort_common::printable;

use crate::Host;
use crate::arguments::{Arguments, Signature};
use crate::sink::{FileEncoder, SinkFactory, split_depths, with_depths, write_file};

static OPTIONS: Signature = Signature { name: "COPY to nested JSON", parameters: &["nest"] };

/// Makes the targets of `COPY` to nested JSON.
#[derive(Debug)]
pub(super) struct JsonSinks(pub Arc<dyn Host>);

#[derive(Debug)]
struct NestedJsonSink {
    path: String,
    schema: SchemaRef,
    encoder: NestedJson,
    host: Arc<dyn Host>,
}

#[derive(Debug, Clone)]
struct NestedJson {
    /// The name of the children's list, as JSON.
    key: Vec<u8>,
    /// How many rows have not been closed.
    open: u64,
}

impl SinkFactory for JsonSinks {
    fn extension(&self) -> String {
        "json".to_owned()
    }

    fn create(
        &self,
        config: FileSinkConfig,
        options: &HashMap<String, String>,
        _: &dyn Session,
    ) -> Result<Arc<dyn DataSink>> {
        let (name, mut key) = (
            StringArray::from(Arguments::of_options(&OPTIONS, options)?.all("nest").to_vec()),
            Vec::new(),
        );
        encode_each(&name, &mut key, |_, encode, out| encode(out))?;
        Ok(Arc::new(NestedJsonSink {
            path: config.original_url,
            schema: config.output_schema,
            encoder: NestedJson { key, open: 0 },
            host: Arc::clone(&self.0),
        }))
    }
}

/// Calls `visit` with the index of each of `values`, and a function that appends it as JSON.
fn encode_each(
    values: &dyn Array,
    out: &mut Vec<u8>,
    mut visit: impl FnMut(usize, &mut dyn FnMut(&mut Vec<u8>), &mut Vec<u8>),
) -> Result<()> {
    let (field, options) =
        (Arc::new(Field::new("", values.data_type().clone(), false)), EncoderOptions::default());
    let mut encoder = make_encoder(&field, values, &options)?;
    (0..values.len()).for_each(|index| visit(index, &mut |out| encoder.encode(index, out), out));
    Ok(())
}

impl NestedJson {
    /// Closes the rows that a row at `depth` is not inside.
    fn close_to(&mut self, depth: u64, out: &mut Vec<u8>) {
        if self.open > depth {
            (depth..self.open).for_each(|_| out.extend_from_slice(b"]}"));
            out.push(if depth == 0 { b'\n' } else { b',' });
        }
        self.open = depth + 1;
    }
}

impl FileEncoder for NestedJson {
    fn encode(&mut self, batch: Option<&RecordBatch>, _: usize) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        let Some((rows, depths)) = batch.map(split_depths).transpose()? else {
            self.close_to(0, &mut out);
            return Ok(out);
        };
        encode_each(&StructArray::from(rows), &mut out, |row, encode, out| {
            self.close_to(depths[row], out);
            encode(out);
            // The object is opened again, for its last member.
            out.pop();
            let comma = (out.last() != Some(&b'{')).then_some(&b',');
            out.extend(comma.into_iter().chain(&self.key).chain(b":["));
        })?;
        Ok(out)
    }
}

impl DisplayAs for NestedJsonSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "NestedJsonSink(path={})", printable(&self.host.shown(&self.path)))
    }
}

#[async_trait]
impl DataSink for NestedJsonSink {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    async fn write_all(
        &self,
        batches: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        write_file(
            with_depths(batches, context)?,
            self.encoder.clone(),
            self.path.clone(),
            Arc::clone(&self.host),
            context,
        )
        .await
    }
}
