//! Sorting JSON or a table, and checking its order.

use std::sync::Arc;

use datafusion_physical_plan::stream::RecordBatchStreamAdapter;
use futures::TryStreamExt;
use slicesort_engine::columns::batch_of;
use slicesort_engine::plan::Plan;
use slicesort_operators::data::DataOptions;
use slicesort_operators::data::json::{self, JsonInput, ShreddedJson};
use slicesort_operators::data::table::{NestedSortExec, TableFiles};
use slicesort_operators::nested::{OutputPiece, RULES_KEY, WriteOptions};
use slicesort_operators::{Document, Pipeline};
use slicesort_xml::Compression;

use crate::job::Job;
use crate::options::JobKind;
use crate::output::Sink;
use crate::{Error, Format, InputFormat, Location, Output, Result};

/// An input of data that is to be sorted.
pub(crate) enum DataSort {
    Json(Box<JsonInput>, DataOptions),
    /// JSON that has been read.
    Shredded(Box<ShreddedJson>),
    /// A table, with how it is written and how the input is compressed as a whole.
    Table(TableFiles, DataOptions, WriteOptions, Compression),
}

impl DataSort {
    /// Opens `document`. A table keeps its format, unless the name of `output` asks for another.
    pub fn open(
        job: &mut Job,
        mut document: Document,
        format: InputFormat,
        output: Option<&Output>,
    ) -> Result<Self> {
        let options = job.options.data_options(JobKind::Sort, job.budget)?;
        if format.is_json() {
            return Ok(Self::Json(format.json(document).into(), options));
        }
        let start = document
            .peek(Compression::HEADER_BYTES)
            .map_err(Error::cannot("read", document.name()))?;
        let files = job.open_tables(vec![document])?;
        let (own, codec) = files.format();
        let format = output.and_then(Output::table_format).unwrap_or(own);
        if format == Format::Parquet {
            job.report.warnings.extend(files.ordered_dictionary_warnings());
        }
        let writing = WriteOptions {
            format,
            codec: codec.unwrap_or_default(),
            row_group_bytes: None,
            max_file_bytes: None,
        };
        Ok(Self::Table(files, options, writing, Compression::of_content(&start)))
    }

    /// Notes the first disorder in the report.
    pub fn check(self, job: &mut Job) -> Result<()> {
        match self {
            Self::Json(input, options) => {
                let name = Arc::clone(input.document.name());
                let findings =
                    job.run(async |pipeline| json::inspect(pipeline, *input, options).await)?;
                job.note(&name, &findings);
            }
            Self::Shredded(_) => {}
            Self::Table(files, options, ..) => {
                let sort = Arc::new(sort_of(job, &files, options)?.only_checking());
                job.run(async |pipeline| {
                    pipeline.execute(sort.clone())?.try_for_each(async |_| Ok(())).await
                })?;
                note_disorder(job, &files, &sort);
            }
        }
        Ok(())
    }

    /// Reads JSON, so that the report tells whether it is sorted. A table is read as it is written.
    pub fn read(self, job: &mut Job) -> Result<Self> {
        let Self::Json(input, options) = self else { return Ok(self) };
        let name = Arc::clone(input.document.name());
        let shredded =
            job.run(async |pipeline| ShreddedJson::new(pipeline, *input, options).await)?;
        job.note(&name, &shredded.findings);
        Ok(Self::Shredded(shredded.into()))
    }

    /// How the input is compressed, unless reading it has shown that it is sorted.
    pub fn compression_unless_sorted(&self) -> Option<Compression> {
        match self {
            Self::Json(..) => Some(Compression::None),
            Self::Shredded(json) => json.findings.disorder.map(|_| json.findings.compression),
            Self::Table(.., compression) => Some(*compression),
        }
    }

    pub fn write(self, job: &mut Job, sink: &mut Sink) -> Result<()> {
        match self {
            Self::Json(..) => self.read(job)?.write(job, sink),
            Self::Shredded(json) => {
                let (encoding, bytes) = (json.findings.encoding, Some(json.findings.text_bytes));
                job.write_pieces(encoding, bytes, sink, async |pipeline, emit| {
                    json.write(pipeline, |it| emit.send(it)).await
                })
            }
            Self::Table(files, options, writing, _) => {
                // An earlier sort's rules no longer describe the table.
                let (mut schema, rules) =
                    (files.schema.as_ref().clone(), Vec::from_iter(options.rules.texts()));
                if let Some(earlier) =
                    schema.metadata.get_mut(RULES_KEY).filter(|_| !rules.is_empty())
                {
                    *earlier = serde_json::json!(rules).to_string();
                }
                let (schema, sort) = (Arc::new(schema), Arc::new(sort_of(job, &files, options)?));
                let plan: Plan = sort.clone();
                let rows = async |pipeline: &mut Pipeline| {
                    let own = Arc::clone(&schema);
                    let rows = pipeline.execute(Arc::clone(&plan))?.and_then(move |batch| {
                        std::future::ready(batch_of(
                            &own,
                            batch.columns().to_vec(),
                            batch.num_rows(),
                        ))
                    });
                    Ok((Box::pin(RecordBatchStreamAdapter::new(schema, rows)) as _, Some(plan)))
                };
                job.encode_table(writing, sink.memory_bytes(), rows, |piece| match piece {
                    OutputPiece::Bytes(bytes) => sink.write(&bytes),
                    _ => Ok(()),
                })?;
                note_disorder(job, &files, &sort);
                Ok(())
            }
        }
    }
}

fn sort_of(job: &Job, files: &TableFiles, options: DataOptions) -> Result<NestedSortExec> {
    let sort = NestedSortExec::with_options(files.scan(), options).map_err(Error::of_plan)?;
    Ok(sort.with_warnings(job.warnings()).with_source(files.name(), files.bytes()))
}

fn note_disorder(job: &mut Job, files: &TableFiles, sort: &NestedSortExec) {
    job.report.disorder =
        sort.disorder().map(|row| Location { file: files.name(), line: row, column: None });
}
