//! Writing a query's result as one document: an element for each row, or the tree that the rows describe.

mod checks;
mod prefixes;
mod rows;
mod tree;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::plan_err;
use datafusion::datasource::physical_plan::FileSinkConfig;
use datafusion::datasource::sink::DataSink;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType};
use futures::StreamExt;
use rows::RowWriter;
use slicesort_common::{printable, quoted};
use slicesort_engine::Failure;
use slicesort_xml::XmlWriter;
use tree::TreeWriter;

use crate::Host;
use crate::arguments::{Arguments, Signature};
use crate::sink::{FileEncoder, SinkFactory, own_columns, with_depths, write_file};

static OPTIONS: Signature = Signature {
    name: "COPY to XML",
    parameters: &["root", "row", "layout", "attribute_prefix", "text_column", "xmlns", "nest"],
};

/// Indentation stops growing here, or a deep tree would be mostly spaces.
const MAX_INDENTED_LEVELS: usize = 32;

/// Why a row cannot be written.
struct RowRefusal {
    /// The row's index in its batch.
    row: usize,
    reason: String,
}

/// The writer for the option `layout`.
#[derive(Debug, Clone)]
enum LayoutWriter {
    Rows(RowWriter),
    Tree(TreeWriter),
}

/// Makes the targets of `COPY` to XML files.
#[derive(Debug)]
pub(super) struct XmlSinks(pub Arc<dyn Host>);

/// The target of a `COPY` to an XML file.
#[derive(Debug)]
struct XmlSink {
    path: String,
    schema: SchemaRef,
    writer: LayoutWriter,
    is_nested: bool,
    host: Arc<dyn Host>,
}

impl SinkFactory for XmlSinks {
    fn extension(&self) -> String {
        "xml".to_owned()
    }

    fn create(
        &self,
        config: FileSinkConfig,
        options: &HashMap<String, String>,
        _: &dyn Session,
    ) -> Result<Arc<dyn DataSink>> {
        if !config.table_partition_cols.is_empty() {
            return plan_err!("XML is written as one document, so COPY cannot be PARTITIONED BY");
        }
        let (options, schema) = (&Arguments::of_options(&OPTIONS, options)?, config.output_schema);
        let is_nested = options.text("nest")?.is_some();
        let is_tree = match options.text("layout")?.as_deref() {
            None => TreeWriter::suits(&schema) && options.all("row").is_empty() && !is_nested,
            Some("tree") if is_nested => {
                return plan_err!("the layout 'tree' nests by itself, so it takes no nest");
            }
            Some("tree") => true,
            Some("rows") => false,
            Some(other) => {
                return plan_err!("the layout is 'rows' or 'tree', not {}", quoted(other));
            }
        };
        let writer = match is_tree {
            true => LayoutWriter::Tree(TreeWriter::try_new(&schema, options)?),
            false if is_nested => {
                LayoutWriter::Rows(RowWriter::try_new(&own_columns(&schema), options)?)
            }
            false => LayoutWriter::Rows(RowWriter::try_new(&schema, options)?),
        };
        Ok(Arc::new(XmlSink {
            path: config.original_url,
            schema,
            writer,
            is_nested,
            host: Arc::clone(&self.0),
        }))
    }
}

impl DisplayAs for XmlSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let layout = if let LayoutWriter::Tree(_) = self.writer { "tree" } else { "rows" };
        write!(f, "XmlSink(path={}, layout={layout})", printable(&self.host.shown(&self.path)))
    }
}

#[async_trait]
impl DataSink for XmlSink {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    async fn write_all(
        &self,
        batches: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        let mut xml = XmlWriter::default();
        xml.max_margin_bytes = "\n".len() + MAX_INDENTED_LEVELS * xml.step.len();
        xml.start_document();
        let encoder = XmlEncoder { writer: self.writer.clone(), path: self.path.clone(), xml };
        let batches = if self.is_nested { with_depths(batches, context)? } else { batches.boxed() };
        write_file(batches, encoder, self.path.clone(), Arc::clone(&self.host), context).await
    }
}

/// Makes the bytes of the document at `path`.
struct XmlEncoder {
    writer: LayoutWriter,
    path: String,
    xml: XmlWriter<'static>,
}

impl FileEncoder for XmlEncoder {
    fn encode(&mut self, batch: Option<&RecordBatch>, rows: usize) -> Result<Vec<u8>> {
        let written = match (&mut self.writer, batch) {
            (LayoutWriter::Rows(writer), Some(batch)) => writer.write(batch, &mut self.xml)?,
            (LayoutWriter::Tree(writer), Some(batch)) => writer.write(batch, &mut self.xml)?,
            (LayoutWriter::Rows(writer), None) => {
                writer.finish(&mut self.xml);
                Ok(())
            }
            (LayoutWriter::Tree(writer), None) => writer.finish(&mut self.xml).map(Ok)?,
        };
        let explain = |RowRefusal { row, reason }| {
            Failure::Unfit(format!(
                "cannot write row {} to {}: {reason}",
                rows + row + 1,
                self.path
            ))
        };
        written.map_err(explain)?;
        Ok(std::mem::take(&mut self.xml.out))
    }

    fn warning(&self) -> Option<String> {
        match &self.writer {
            LayoutWriter::Rows(writer) => writer.prefixes.warning(&self.path),
            LayoutWriter::Tree(writer) => writer.prefixes.warning(&self.path),
        }
    }
}
