//! The tables that documents can be read as.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use slicesort_operators::diff::{DiffExec, DiffTable};
use slicesort_operators::nested::{Export, ExportOptions, Schema, SourceColumn};
use slicesort_operators::{Comparison, Pipeline, ShredOptions, archive, scan};
use slicesort_xml::{printable, quoted};

use super::inputs::Inputs;
use crate::Host;
use crate::arguments::Arguments;
use crate::blocking::unblock;

#[derive(Debug, Clone)]
pub(super) struct XmlTable {
    pub schema: SchemaRef,
    inputs: Arc<Inputs>,
    shredding: ShredOptions,
    shape: Shape,
}

#[derive(Debug, Clone)]
enum Shape {
    Nodes,
    Slice {
        level: u64,
    },
    Rows(Schema),
    Archive(String),
    /// The table's own input is the old document.
    Diff {
        new: Arc<Inputs>,
        comparison: Comparison,
        table: DiffTable,
    },
}

impl XmlTable {
    pub fn nodes(arguments: &Arguments, host: Arc<dyn Host>) -> Result<Self> {
        let shredding = shredding(arguments, &*host)?;
        Ok(Self {
            schema: scan::nodes_schema(),
            inputs: Inputs::new(arguments, "path", host)?.into(),
            shredding,
            shape: Shape::Nodes,
        })
    }

    pub fn slice(arguments: &Arguments, host: Arc<dyn Host>) -> Result<Self> {
        let level =
            arguments.get("level", "a number from 0")?.ok_or_else(|| arguments.missing("level"))?;
        let table = Self::nodes(arguments, host)?;
        let shredding = table.shredding.or_default_rules();
        Ok(Self { schema: scan::slice_schema(), shape: Shape::Slice { level }, shredding, ..table })
    }

    pub fn diff(arguments: &Arguments, host: Arc<dyn Host>) -> Result<Self> {
        let (shredding, is_ordered) = (shredding(arguments, &*host)?, arguments.flag("ordered")?);
        let comparison = Comparison::try_new(shredding.clone())
            .map_err(|message| plan_datafusion_err!("{message}"))?;
        let comparison =
            comparison.with_order(is_ordered).with_comments(arguments.flag("comments")?);
        let comparison = arguments
            .lines("ignore")
            .iter()
            .try_fold(comparison, |so_far, pattern| so_far.ignoring(pattern));
        let comparison = comparison.map_err(|error| plan_datafusion_err!("{error}"))?;
        let lists_leaves = arguments.get("leaves", "true or false")?.unwrap_or(is_ordered);
        let table = if lists_leaves { DiffTable::Leaves } else { DiffTable::Changes };
        let inputs = Inputs::new(arguments, "old", Arc::clone(&host))?.into();
        let shape =
            Shape::Diff { new: Inputs::new(arguments, "new", host)?.into(), comparison, table };
        Ok(Self { schema: table.schema(), inputs, shredding, shape })
    }

    /// Each scan opens the archive anew, and so sees the versions that it has by then.
    pub fn archive(arguments: &Arguments, host: Arc<dyn Host>) -> Result<Self> {
        let folder = arguments.text("dir")?.ok_or_else(|| arguments.missing("dir"))?;
        host.archive(&folder)?;
        Ok(Self {
            schema: archive::schema(),
            shredding: host.shredding(&[], None)?,
            inputs: Inputs::new(arguments, "dir", host)?.into(),
            shape: Shape::Archive(folder),
        })
    }

    /// Reads the documents once, unless the arguments give a schema.
    pub async fn rows(
        arguments: &Arguments,
        host: Arc<dyn Host>,
        context: Arc<TaskContext>,
    ) -> Result<Self> {
        let shredding = shredding(arguments, &*host)?;
        let mut export = export(export_options(arguments, &*host)?)?;
        let mut inputs = Inputs::new(arguments, "path", host)?;
        let schema = match export.given_schema()? {
            Some(schema) => schema,
            None => {
                inputs.spool(&context).await?;
                let documents = inputs.documents(&context).await?;
                export
                    .infer(&mut Pipeline::new(context, false), documents, shredding.clone())
                    .await?
            }
        };
        export.warnings.into_iter().for_each(|warning| inputs.host.warn(warning));
        Ok(Self {
            schema: schema.to_arrow(),
            inputs: inputs.into(),
            shredding,
            shape: Shape::Rows(schema),
        })
    }

    /// The batches of `columns`. Reading stops when the stream is dropped.
    pub async fn read(
        self,
        columns: Vec<usize>,
        context: Arc<TaskContext>,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let (documents, fields) =
            (self.inputs.documents(&context), Arc::new(self.schema.project(&columns)?));
        let schema = match self.shape {
            Shape::Nodes => {
                return Ok(
                    scan::nodes(documents.await?, self.shredding, fields, context.clone()).boxed()
                );
            }
            Shape::Slice { level } => {
                return Ok(scan::slice(
                    documents.await?,
                    self.shredding,
                    level,
                    fields,
                    context.clone(),
                )
                .boxed());
            }
            Shape::Diff { new, comparison, table } => {
                let documents = [
                    self.inputs.only_document(&context).await?,
                    new.only_document(&context).await?,
                ];
                let host = Arc::clone(&new.host);
                let diff =
                    DiffExec::new(documents, comparison, table, move |warning| host.warn(warning));
                return Ok(projected(diff.execute(0, context.clone())?, columns));
            }
            Shape::Archive(folder) => {
                let host = Arc::clone(&self.inputs.host);
                let archive = unblock(move || host.archive(&folder)).await?;
                return Ok(archive.scan(columns, &context)?.boxed());
            }
            Shape::Rows(schema) => schema,
        };
        let documents = documents.await?;
        let (schema, columns) = match schema.project(&columns) {
            Some(projected) => (projected, (0..columns.len()).collect()),
            None => (schema, columns),
        };
        let mut export =
            export(ExportOptions { schema: Some(schema), ..ExportOptions::default() })?;
        let mut pipeline = Pipeline::new(context, false);
        let prepared = export.prepare(&mut pipeline, documents, self.shredding).await?;
        export.warnings.into_iter().for_each(|warning| self.inputs.host.warn(warning));
        Ok(projected(prepared.into_batches(&pipeline)?, columns))
    }

    pub fn describe(&self) -> String {
        let function = match &self.shape {
            Shape::Diff { new, .. } => format!("xml_diff, new={}", printable(&new.names())),
            Shape::Archive(_) => "xml_archive".to_owned(),
            Shape::Nodes => "xml_nodes".to_owned(),
            Shape::Slice { level } => format!("xml_slice, level={level}"),
            Shape::Rows(_) => "read_xml".to_owned(),
        };
        format!("{function}, input={}", printable(&self.inputs.names()))
    }
}

fn projected(
    batches: SendableRecordBatchStream,
    columns: Vec<usize>,
) -> BoxStream<'static, Result<RecordBatch>> {
    batches
        .and_then(move |batch| std::future::ready(batch.project(&columns).map_err(Into::into)))
        .boxed()
}

fn shredding(arguments: &Arguments, host: &dyn Host) -> Result<ShredOptions> {
    let options = host.shredding(&arguments.lines("by"), arguments.text("dtd")?.as_deref())?;
    Ok(arguments
        .get("depth", "a number from 0")?
        .into_iter()
        .fold(options, ShredOptions::with_depth))
}

fn export(options: ExportOptions) -> Result<Export> {
    Export::try_new(options).map_err(|message| plan_datafusion_err!("{message}"))
}

fn export_options(arguments: &Arguments, host: &dyn Host) -> Result<ExportOptions> {
    let source = |name: &str| match name.trim() {
        "file" => Ok(SourceColumn::File),
        "line" => Ok(SourceColumn::Line),
        "position" => Ok(SourceColumn::Position),
        "element" => Ok(SourceColumn::Element),
        other => plan_err!("a source is file, line, position or element, not {}", quoted(other)),
    };
    Ok(ExportOptions {
        rows: arguments.text("rows")?,
        schema: arguments.text("schema")?.map(|path| host.schema(&path)).transpose()?,
        carries: arguments.lines("carry"),
        source_columns: arguments
            .all("source")
            .iter()
            .flat_map(|list| list.split(','))
            .map(source)
            .collect::<Result<_>>()?,
        rescues: arguments.flag("rescue")?,
        is_all_text: arguments.flag("all_text")?,
        attribute_prefix: arguments.text("attribute_prefix")?,
        text_column: arguments.text("text_column")?,
    })
}
