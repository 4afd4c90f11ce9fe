//! The three tables that documents can be read as.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use slicesort_operators::nested::{Export, ExportOptions, Schema, SourceColumn};
use slicesort_operators::{Pipeline, ShredOptions, scan};
use slicesort_xml::{printable, quoted};

use super::inputs::Inputs;
use crate::Host;
use crate::arguments::Arguments;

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
    Slice { level: u64 },
    Rows(Schema),
}

impl XmlTable {
    pub fn nodes(arguments: &Arguments, host: Arc<dyn Host>) -> Result<Self> {
        let shredding = shredding(arguments, &*host)?;
        Ok(Self {
            schema: scan::nodes_schema(),
            inputs: Inputs::new(arguments, host)?.into(),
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

    /// Reads the documents once, unless the arguments give a schema.
    pub async fn rows(
        arguments: &Arguments,
        host: Arc<dyn Host>,
        context: Arc<TaskContext>,
    ) -> Result<Self> {
        let shredding = shredding(arguments, &*host)?;
        let mut export = export(export_options(arguments, &*host)?)?;
        let mut inputs = Inputs::new(arguments, host)?;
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
            (self.inputs.documents(&context).await?, Arc::new(self.schema.project(&columns)?));
        let schema = match self.shape {
            Shape::Nodes => {
                return Ok(scan::nodes(documents, self.shredding, fields, context).boxed());
            }
            Shape::Slice { level } => {
                return Ok(scan::slice(documents, self.shredding, level, fields, context).boxed());
            }
            Shape::Rows(schema) => schema,
        };
        let (schema, columns) = match schema.project(&columns) {
            Some(projected) => (projected, (0..columns.len()).collect()),
            None => (schema, columns),
        };
        let mut export =
            export(ExportOptions { schema: Some(schema), ..ExportOptions::default() })?;
        let mut pipeline = Pipeline::new(context, false);
        let prepared = export.prepare(&mut pipeline, documents, self.shredding).await?;
        export.warnings.into_iter().for_each(|warning| self.inputs.host.warn(warning));
        let batches = prepared.into_batches(&pipeline)?;
        Ok(batches
            .and_then(move |batch| std::future::ready(batch.project(&columns).map_err(Into::into)))
            .boxed())
    }

    pub fn describe(&self) -> String {
        let function = match self.shape {
            Shape::Nodes => "xml_nodes".to_owned(),
            Shape::Slice { level } => format!("xml_slice, level={level}"),
            Shape::Rows(_) => "read_xml".to_owned(),
        };
        format!("{function}, input={}", printable(&self.inputs.names()))
    }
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
        other => plan_err!("a source is file, line or position, not {}", quoted(other)),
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
