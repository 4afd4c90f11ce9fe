//! Writing a query's result as one document: an element for each row, or the tree that the rows describe.

mod checks;
mod prefixes;
mod rows;
mod tree;

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::common::{exec_datafusion_err, plan_err};
use datafusion::datasource::sink::DataSink;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType};
use futures::TryStreamExt;
use rows::RowWriter;
use slicesort_common::{printable, quoted};
use slicesort_engine::Failure;
use slicesort_xml::XmlWriter;
use tokio::sync::mpsc;
use tree::TreeWriter;

use crate::Host;
use crate::arguments::{Arguments, Signature};
use crate::blocking::unblock;

pub(super) static OPTIONS: Signature = Signature {
    name: "COPY to XML",
    parameters: &["root", "row", "layout", "attribute_prefix", "text_column", "xmlns"],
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

/// The target of a `COPY` to an XML file.
#[derive(Debug)]
pub(super) struct XmlSink {
    path: String,
    schema: SchemaRef,
    writer: LayoutWriter,
    host: Arc<dyn Host>,
}

impl XmlSink {
    pub fn try_new(
        path: String,
        schema: SchemaRef,
        options: &Arguments,
        host: Arc<dyn Host>,
    ) -> Result<Self> {
        let is_tree = match options.text("layout")?.as_deref() {
            None => TreeWriter::suits(&schema) && options.all("row").is_empty(),
            Some("tree") => true,
            Some("rows") => false,
            Some(other) => {
                return plan_err!("the layout is 'rows' or 'tree', not {}", quoted(other));
            }
        };
        let writer = match is_tree {
            true => LayoutWriter::Tree(TreeWriter::try_new(&schema, options)?),
            false => LayoutWriter::Rows(RowWriter::try_new(&schema, options)?),
        };
        Ok(Self { path, schema, writer, host })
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
        mut batches: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        // The end is sent too, so that a query that fails or is dropped never completes the file.
        let (sender, receiver) = mpsc::channel::<Option<RecordBatch>>(1);
        let mut xml = XmlWriter::default();
        xml.max_margin_bytes = "\n".len() + MAX_INDENTED_LEVELS * xml.step.len();
        xml.start_document();
        let mut pieces = XmlPieces {
            receiver,
            writer: Some(self.writer.clone()),
            path: self.path.clone(),
            rows: 0,
            xml,
            warning: None,
        };
        let (host, runtime) = (Arc::clone(&self.host), context.runtime_env());
        let written = unblock(move || {
            host.write(&pieces.path.clone(), &runtime, &mut pieces)?;
            pieces.warning.into_iter().for_each(|warning| host.warn(warning));
            Ok(pieces.rows as u64)
        });
        let sent = async move {
            loop {
                let batch = batches.try_next().await?;
                let is_last = batch.is_none();
                if sender.send(batch).await.is_err() || is_last {
                    return Ok(());
                }
            }
        };
        let (sent, written): (Result<()>, _) = futures::join!(sent, written);
        sent.and(written)
    }
}

/// An iterator over the document's bytes, with a piece for each batch that it receives.
struct XmlPieces {
    receiver: mpsc::Receiver<Option<RecordBatch>>,
    /// The writer of the rows, or `None` once the document has ended.
    writer: Option<LayoutWriter>,
    path: String,
    rows: usize,
    xml: XmlWriter<'static>,
    warning: Option<String>,
}

impl Iterator for XmlPieces {
    type Item = Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        let writer = self.writer.as_mut()?;
        let Some(batch) = self.receiver.blocking_recv() else {
            return Some(Err(exec_datafusion_err!("the query has stopped")));
        };
        let written = match (writer, &batch) {
            (LayoutWriter::Rows(writer), Some(batch)) => writer.write(batch, &mut self.xml),
            (LayoutWriter::Tree(writer), Some(batch)) => writer.write(batch, &mut self.xml),
            (LayoutWriter::Rows(writer), None) => {
                writer.finish(&mut self.xml);
                Ok(Ok(()))
            }
            (LayoutWriter::Tree(writer), None) => writer.finish(&mut self.xml).map(Ok),
        };
        let explain = |RowRefusal { row, reason }| {
            Failure::Unfit(format!(
                "cannot write row {} to {}: {reason}",
                self.rows + row + 1,
                self.path
            ))
            .into()
        };
        let written = written.and_then(|written| written.map_err(explain));
        match batch {
            Some(batch) => self.rows += batch.num_rows(),
            None => {
                self.warning = self.writer.take().and_then(|writer| match writer {
                    LayoutWriter::Rows(writer) => writer.prefixes.warning(&self.path),
                    LayoutWriter::Tree(writer) => writer.prefixes.warning(&self.path),
                })
            }
        }
        Some(written.map(|()| std::mem::take(&mut self.xml.out)))
    }
}
