//! The jobs that write a table: an export, and the rows that have changed.

use std::sync::Arc;

use datafusion_execution::SendableRecordBatchStream;
use slicesort_engine::spill::Scratch;
use slicesort_operators::data::table::with_shared_dictionaries;
use slicesort_operators::data::{DataSource, changed_rows, sorted_rows};
use slicesort_operators::nested::{self, OutputPiece, TableLayout, WriteOptions};
use slicesort_operators::{Document, Pipeline};

use crate::job::{Emit, Job};
use crate::options::JobKind;
use crate::output::Parts;
use crate::{Format, InputFormat, InputReport, Options, Output, Report, Result, Stage};

/// Writes the rows of `documents`, which have these `formats`, as one table.
pub(crate) fn export(
    documents: Vec<Document>,
    formats: &[InputFormat],
    output: Output,
    options: &Options,
) -> Result<Report> {
    super::refuse_cluster(options)?;
    let mut job = Job::new(options, JobKind::Export)?;
    let (reading, choice) =
        (options.data_options(JobKind::Export, job.budget)?, options.row_choice()?);
    let (writing, warnings) = (options.writing(&output)?, job.warnings());
    let parts = Parts::open(output, &TableLayout::Nested, &writing, job.budget)?;
    job.report.inputs = documents.iter().map(|document| InputReport::of(document.name())).collect();
    let source = job.data_source(documents, formats)?;
    if let DataSource::Table(files) = &source {
        job.report.warnings.extend(files.partition_warnings());
        if writing.format == Format::Parquet {
            job.report.warnings.extend(files.ordered_dictionary_warnings());
        }
    }
    job.write_table(parts, writing, async |pipeline| {
        sorted_rows(pipeline, source, reading, choice, warnings).await
    })?;
    if let [only] = &mut job.report.inputs[..] {
        only.rows = job.report.rows;
    }
    Ok(job.finish())
}

/// Writes a row for each one that differs between the two `documents`.
pub(crate) fn diff_rows(
    documents: [Document; 2],
    formats: [InputFormat; 2],
    output: Output,
    options: &Options,
) -> Result<Report> {
    let mut job = Job::new(options, JobKind::DiffRows)?;
    let (comparison, choice) =
        (options.data_comparison(JobKind::DiffRows, job.budget)?, options.row_choice()?);
    let (writing, warnings, mut counts) = (options.writing(&output)?, job.warnings(), None);
    let parts = Parts::open(output, &TableLayout::Nested, &writing, job.budget)?;
    let sources = if formats.iter().any(|format| format.is_json()) {
        let [old, new] = documents;
        [job.data_source(vec![old], &formats[..1])?, job.data_source(vec![new], &formats[1..])?]
    } else {
        let both = job.open_tables(documents.into())?;
        [0..1, 1..2].map(|side| DataSource::Table(both.part(side)))
    };
    job.write_table(parts, writing, async |pipeline| {
        let (rows, changes) = changed_rows(pipeline, sources, comparison, choice, warnings).await?;
        counts = Some(changes);
        Ok((rows, None))
    })?;
    let (all, counts) = (&mut job.report.changes, counts.unwrap_or_default());
    (all.inserts, all.updates, all.deletes) = (counts.inserts, counts.updates, counts.deletes);
    Ok(job.finish())
}

/// The rows of a table, and the plan that gives them if there is one to explain.
pub(super) type PlannedRows = (SendableRecordBatchStream, Option<slicesort_engine::plan::Plan>);

impl Job<'_> {
    /// Writes the rows that `plan` gives, and makes the output appear.
    pub(super) fn write_table(
        &mut self,
        mut parts: Parts,
        writing: WriteOptions,
        plan: impl AsyncFnOnce(&mut Pipeline) -> datafusion_common::Result<PlannedRows> + Send,
    ) -> Result<()> {
        self.encode_table(writing, parts.memory_bytes(), plan, |piece| parts.take(piece))?;
        self.report.files = parts.commit()?;
        self.report.rows = self.report.files.iter().map(|file| file.rows).sum();
        Ok(())
    }

    /// Hands the encoded rows of `plan` to `take`, which holds `output_bytes` of memory.
    pub(super) fn encode_table(
        &mut self,
        writing: WriteOptions,
        output_bytes: usize,
        plan: impl AsyncFnOnce(&mut Pipeline) -> datafusion_common::Result<PlannedRows> + Send,
        mut take: impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        let (observer, temp_dir) = (&self.options.observer, self.options.spill_folder()?);
        let (_memory, mut done_bytes) = (self.reserve_output_memory(output_bytes), 0);
        let encode = async |pipeline: &mut Pipeline, emit: Emit<OutputPiece>| {
            let ((mut rows, plan), context) =
                (plan(pipeline).await?, Arc::clone(pipeline.context()));
            let write = async |_: &_| {
                if writing.format == Format::Arrow {
                    rows = with_shared_dictionaries(rows, &temp_dir, &context).await?;
                }
                nested::write(rows, writing, &Scratch::of(&context)?, |piece| emit.send(piece))
                    .await
            };
            pipeline.measure("write", write).await?;
            plan.into_iter().for_each(|plan| pipeline.add_plan("sort", &*plan));
            Ok(())
        };
        self.stream(encode, |piece| {
            if let OutputPiece::Bytes(bytes) = &piece {
                done_bytes += bytes.len() as u64;
                observer.notify(Stage::Writing, done_bytes, None);
            }
            take(piece)
        })
    }
}
