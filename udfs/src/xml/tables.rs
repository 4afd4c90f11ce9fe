//! The tables that documents can be read as.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, Stream, StreamExt, TryStreamExt};
use slicesort_common::printable;
use slicesort_compare::Comparison;
use slicesort_compare::diff::{DiffExec, DiffTable};
use slicesort_engine::plan::Warnings;
use slicesort_operators::delivery::{DeliveryOptions, Rejects};
use slicesort_operators::distributed::Cluster;
use slicesort_operators::nested::{
    Codec, Export, ExportOptions, ExportSchema, ExportedParts, Format, Mistyped, WantedNames,
    WriteOptions,
};
use slicesort_operators::{Document, Pipeline, ShredOptions, scan};
use slicesort_storage::{archive, store};
use slicesort_xml::Compression;

use super::inputs::TableInputs;
use super::options::export_options;
use super::parts::scan_parts;
use crate::arguments::Arguments;
use crate::blocking::unblock;
use crate::{Host, with_mistyped};

/// The table of one call of an XML table function. Each scan reads its inputs anew.
#[derive(Debug, Clone)]
pub(super) struct XmlTable {
    pub schema: SchemaRef,
    /// Whether the query may use the order of the rows. If not, a cluster keeps them on its
    /// executors.
    pub needs_order: bool,
    inputs: Arc<TableInputs>,
    shredding: ShredOptions,
    kind: TableKind,
}

/// Which table function made a table, and what only that function needs.
#[derive(Debug, Clone)]
enum TableKind {
    /// `xml_nodes`
    Nodes,
    /// `xml_slice`
    Slice { level: u64 },
    /// `read_xml`
    Rows {
        schema: ExportSchema,
        delivery: DeliveryOptions,
        /// Where each reading lists the documents that it has skipped.
        rejects: Option<String>,
        mistyped: Vec<Mistyped>,
        /// The warnings of the reading that inferred the schema, which a scan does not repeat.
        warned: Arc<[String]>,
    },
    /// `xml_archive`, with its folder.
    Archive(String),
    /// `xml_store`, with its folder.
    Store(String),
    /// `xml_diff`. The table's own input is the old document.
    Diff { new: Arc<TableInputs>, comparison: Comparison, table: DiffTable },
}

impl XmlTable {
    fn new(
        schema: SchemaRef,
        kind: TableKind,
        inputs: TableInputs,
        shredding: ShredOptions,
    ) -> Self {
        Self { schema, needs_order: true, inputs: inputs.into(), shredding, kind }
    }
    pub fn nodes(arguments: &Arguments, host: Arc<dyn Host>) -> Result<Self> {
        let shredding = shredding(arguments, &*host)?;
        let inputs = TableInputs::new(arguments, "path", host)?;
        Ok(Self::new(scan::nodes_schema(), TableKind::Nodes, inputs, shredding))
    }
    pub fn slice(arguments: &Arguments, host: Arc<dyn Host>) -> Result<Self> {
        let level =
            arguments.get("level", "a number from 0")?.ok_or_else(|| arguments.missing("level"))?;
        let table = Self::nodes(arguments, host)?;
        let shredding = table.shredding.or_default_rules();
        let (schema, kind) = (scan::slice_schema(), TableKind::Slice { level });
        Ok(Self { schema, kind, shredding, ..table })
    }
    pub fn diff(arguments: &Arguments, host: Arc<dyn Host>) -> Result<Self> {
        let (shredding, is_ordered) = (shredding(arguments, &*host)?, arguments.flag("ordered")?);
        let comparison = Comparison::try_new(shredding.clone())?;
        let comparison =
            comparison.with_order(is_ordered).with_comments(arguments.flag("comments")?);
        let comparison = arguments
            .lines("ignore")
            .iter()
            .try_fold(comparison, |so_far, pattern| so_far.ignoring(pattern));
        let comparison = comparison.map_err(|error| plan_datafusion_err!("{error}"))?;
        let lists_leaves = arguments.get("leaves", "true or false")?.unwrap_or(is_ordered);
        let table = if lists_leaves { DiffTable::Leaves } else { DiffTable::Changes };
        let old = TableInputs::new(arguments, "old", Arc::clone(&host))?;
        let new = TableInputs::new(arguments, "new", host)?.into();
        Ok(Self::new(table.schema(), TableKind::Diff { new, comparison, table }, old, shredding))
    }
    /// The table of `xml_archive`. Each scan opens the archive anew, and so sees the versions that
    /// it has by then.
    pub fn archive(arguments: &Arguments, host: Arc<dyn Host>) -> Result<Self> {
        let folder = arguments.text("dir")?.ok_or_else(|| arguments.missing("dir"))?;
        host.archive(&folder)?;
        Self::of_folder(archive::schema(), TableKind::Archive(folder), arguments, host)
    }

    /// The table of `xml_store`. Each scan opens the store anew, and so sees the updates that it
    /// has had by then.
    pub fn store(arguments: &Arguments, host: Arc<dyn Host>) -> Result<Self> {
        let folder = arguments.text("dir")?.ok_or_else(|| arguments.missing("dir"))?;
        host.store(&folder)?;
        Self::of_folder(store::schema(), TableKind::Store(folder), arguments, host)
    }

    fn of_folder(
        schema: SchemaRef,
        kind: TableKind,
        arguments: &Arguments,
        host: Arc<dyn Host>,
    ) -> Result<Self> {
        let shredding = host.shredding(&[], arguments.text("dtd")?.as_deref())?;
        Ok(Self::new(schema, kind, TableInputs::new(arguments, "dir", host)?, shredding))
    }
    /// The table of `read_xml`. This reads the documents once for their schema, unless the
    /// arguments give one. With `wanted_names`, only those columns are typed from all their values, and
    /// the others must not be read.
    pub async fn rows(
        arguments: &Arguments,
        wanted_names: Option<WantedNames>,
        host: Arc<dyn Host>,
        context: Arc<TaskContext>,
    ) -> Result<Self> {
        let shredding = shredding(arguments, &*host)?;
        let (options, rejects) = (export_options(arguments, &*host)?, arguments.text("rejects")?);
        let mut inputs = TableInputs::of_delivery(
            arguments,
            options.schema.is_some() || options.xsd.is_some(),
            host,
        )?;
        // Which documents are skipped must not depend on the columns that a query reads.
        let (delivery, wanted_names) =
            (options.delivery.clone(), wanted_names.filter(|_| !options.delivery.skips_bad));
        let mut export = export(ExportOptions { wanted_names, ..options })?;
        let schema = match export.given_schema()? {
            Some(schema) => schema,
            None => {
                inputs.spool(&context).await?;
                let (documents, shredding) = (inputs.documents(&context).await?, shredding.clone());
                match cluster_for(&export, &documents, &context) {
                    None => {
                        let inferred = export
                            .infer(
                                &mut Pipeline::new(Arc::clone(&context), false),
                                documents,
                                shredding,
                            )
                            .await;
                        write_rejects(&export.rejects, rejects.clone(), &inputs.host, &context)
                            .await
                            .and(inferred)?
                    }
                    Some(cluster) => {
                        let infer =
                            move || Ok((export.infer_on(&cluster, documents, shredding)?, export));
                        let schema;
                        (schema, export) = unblock(infer).await?;
                        schema
                    }
                }
            }
        };
        export.warnings.iter().for_each(|warning| inputs.host.warn(warning.clone()));
        let (fields, warned) = (schema.to_arrow(), export.warnings.into());
        let kind = TableKind::Rows { schema, delivery, rejects, mistyped: export.mistyped, warned };
        Ok(Self::new(fields, kind, inputs, shredding))
    }
    /// Makes the column that `field` names be parsed as the field's type, and returns the column's
    /// own name.
    pub fn declare(&mut self, field: &Field) -> Option<String> {
        let TableKind::Rows { schema, .. } = &mut self.kind else { return None };
        let name = schema.declare(field);
        self.schema = schema.to_arrow();
        name
    }

    /// Makes errors advise `option` where they would advise `--rescue`.
    pub fn name_rescue_option(&mut self, option: &str) {
        if let TableKind::Rows { schema, .. } = &mut self.kind {
            schema.name_rescue_option(option);
        }
    }

    /// The table as queries use it, which tells them of its mistyped columns.
    pub fn into_provider(mut self) -> Arc<dyn TableProvider> {
        let mistyped = match &mut self.kind {
            TableKind::Rows { mistyped, .. } => std::mem::take(mistyped),
            _ => Vec::new(),
        };
        with_mistyped(Arc::new(self), mistyped)
    }

    /// A function that passes a scan's warning to the host, unless it was given when the table was
    /// made.
    fn warning_sink(&self) -> impl Fn(String) + Send + Sync + 'static {
        let host = Arc::clone(&self.inputs.host);
        let warned = match &self.kind {
            TableKind::Rows { warned, .. } => Arc::clone(warned),
            _ => Arc::default(),
        };
        move |warning| {
            if !warned.contains(&warning) {
                host.warn(warning);
            }
        }
    }

    /// The batches of the `columns` at these indexes. Reading stops when the stream is dropped.
    pub async fn read(
        self,
        columns: Vec<usize>,
        context: Arc<TaskContext>,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let documents = self.inputs.documents(&context);
        let fields = Arc::new(self.schema.project(&columns)?);
        let (schema, delivery, rejects) = match self.kind {
            TableKind::Nodes => {
                let rows =
                    scan::nodes(documents.await?, self.shredding, fields, None, context.clone());
                return Ok(rows.boxed());
            }
            TableKind::Slice { level } => {
                let rows =
                    scan::slice(documents.await?, self.shredding, level, fields, context.clone());
                return Ok(rows.boxed());
            }
            TableKind::Diff { new, comparison, table } => {
                let host = Arc::clone(&new.host);
                let old = self.inputs.only_document(&context).await?;
                let diff = DiffExec::new(old, new.only_document(&context).await?, comparison)
                    .with_table(table)
                    .with_warnings(Warnings::new(move |warning| host.warn(warning)));
                return Ok(projected(diff.execute(0, context.clone())?, columns));
            }
            TableKind::Archive(folder) => {
                let host = Arc::clone(&self.inputs.host);
                let archive = unblock(move || host.archive(&folder)).await?;
                return Ok(archive.scan(columns, &context)?.boxed());
            }
            TableKind::Store(folder) => {
                let (host, context, dtd) =
                    (Arc::clone(&self.inputs.host), context.clone(), self.shredding.dtd().cloned());
                return unblock(move || {
                    Ok(host.store(&folder)?.with_dtd(dtd).scan(fields, context)?.boxed())
                })
                .await;
            }
            TableKind::Rows { ref schema, ref delivery, ref rejects, .. } => {
                (schema.clone(), delivery.clone(), rejects.clone())
            }
        };
        let documents = documents.await?;
        let ProjectedExport { mut export, columns } = projected_export(schema, delivery, columns)?;
        if let Some(cluster) = cluster_for(&export, &documents, &context) {
            let parts = self.export_on(&cluster, export, documents, Format::ArrowStream).await?;
            return Ok(projected(parts.into_batches(&cluster, &context)?, columns));
        }
        let (mut pipeline, warn) = (Pipeline::new(context.clone(), false), self.warning_sink());
        let (skipped, host, finishing) =
            (Arc::clone(&export.rejects), Arc::clone(&self.inputs.host), Arc::clone(&context));
        let listing = async move { write_rejects(&skipped, rejects, &host, &finishing).await };
        let batches = match export.prepare(&mut pipeline, documents, self.shredding).await {
            Ok(prepared) => export
                .into_plan(prepared, &context)?
                .with_warnings(Warnings::new(warn))
                .execute(0, context)?,
            Err(error) => return listing.await.and(Err(error)),
        };
        // The rejects are listed at the end of the rows, or before their error.
        let next = async |(mut batches, listing): (
            SendableRecordBatchStream,
            BoxFuture<'static, Result<()>>,
        )| match batches.try_next().await {
            Ok(Some(batch)) => Ok(Some((batch, (batches, listing)))),
            end => listing.await.and(end.map(|_| None)),
        };
        Ok(projected(stream::try_unfold((batches, listing.boxed()), next), columns))
    }

    pub fn without_order(&self) -> Self {
        Self { needs_order: false, ..self.clone() }
    }

    /// Has a cluster export `columns` to Parquet, and returns the scan of those files. Returns
    /// `None` if the order is needed, or if no cluster can run the export.
    pub async fn export_and_scan(
        &self,
        columns: &[usize],
        context: &TaskContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let (TableKind::Rows { schema, delivery, .. }, false) = (&self.kind, self.needs_order)
        else {
            return Ok(None);
        };
        // Parquet keeps no rows that have no column.
        let ProjectedExport { export, columns: mut indexes } = projected_export(
            schema.clone(),
            delivery.clone(),
            if columns.is_empty() { vec![0] } else { columns.to_vec() },
        )?;
        indexes.truncate(columns.len());
        let documents = self.inputs.documents(context).await?;
        let Some(cluster) = cluster_for(&export, &documents, context) else { return Ok(None) };
        let exported = self.export_on(&cluster, export, documents, Format::Parquet).await?;
        scan_parts(&exported.parts, exported.schema(), indexes).map(Some)
    }

    async fn export_on(
        &self,
        cluster: &Arc<Cluster>,
        mut export: Export,
        documents: Vec<Document>,
        format: Format,
    ) -> Result<ExportedParts> {
        let (cluster, shredding, warn) =
            (Arc::clone(cluster), self.shredding.clone(), self.warning_sink());
        let writing = WriteOptions {
            format,
            codec: Codec::Snappy,
            row_group_bytes: None,
            max_file_bytes: None,
        };
        unblock(move || {
            let exported = export.write_on(
                &cluster,
                documents,
                shredding,
                writing,
                Compression::None,
                None,
            )?;
            export.warnings.into_iter().for_each(warn);
            Ok(exported)
        })
        .await
    }

    /// The function and its input, as `EXPLAIN` shows them.
    pub fn describe(&self) -> String {
        let function = match &self.kind {
            TableKind::Diff { new, .. } => format!("xml_diff, new={}", printable(&new.names())),
            TableKind::Archive(_) => "xml_archive".to_owned(),
            TableKind::Store(_) => "xml_store".to_owned(),
            TableKind::Nodes => "xml_nodes".to_owned(),
            TableKind::Slice { level } => format!("xml_slice, level={level}"),
            TableKind::Rows { .. } => "read_xml".to_owned(),
        };
        format!("{function}, input={}", printable(&self.inputs.names()))
    }
}

/// An export that builds no more columns than a query needs.
struct ProjectedExport {
    export: Export,
    /// The indexes of the query's columns among the export's.
    columns: Vec<usize>,
}

fn projected_export(
    schema: ExportSchema,
    delivery: DeliveryOptions,
    columns: Vec<usize>,
) -> Result<ProjectedExport> {
    let (schema, columns) = match schema.project(&columns).filter(|_| !delivery.skips_bad) {
        Some(projected) => (projected, (0..columns.len()).collect()),
        None => (schema, columns),
    };
    let export =
        export(ExportOptions { schema: Some(schema), delivery, ..ExportOptions::default() })?;
    Ok(ProjectedExport { export, columns })
}

/// The session's cluster, if it has one that can reach `documents` and run `export`.
fn cluster_for(
    export: &Export,
    documents: &[Document],
    context: &TaskContext,
) -> Option<Arc<Cluster>> {
    let is_shared = documents.iter().all(|document| document.is_shared());
    context
        .session_config()
        .get_extension()
        .filter(|_| is_shared && export.local_only(documents).is_none())
}

/// Writes the lines of `rejects` to the file at `path`, if there is one.
async fn write_rejects(
    rejects: &Rejects,
    path: Option<String>,
    host: &Arc<dyn Host>,
    context: &TaskContext,
) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    let (mut lines, host, runtime) =
        (rejects.take_lines()?, Arc::clone(host), context.runtime_env());
    unblock(move || host.write(&path, &runtime, &mut lines)).await
}

fn projected(
    batches: impl Stream<Item = Result<RecordBatch>> + Send + 'static,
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
