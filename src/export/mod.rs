//! Exporting documents as a nested table, and showing the schema that this would have.

mod logs;

use logs::LoadLogs;
use slicesort_operators::nested::{Export, OutputPiece, PreparedRows};
use slicesort_operators::{Document, Pipeline, ShredOptions};

use crate::cluster::Connection;
use crate::input::ExpandedInputs;
use crate::job::{Emit, Job};
use crate::options::JobKind;
use crate::output::Parts;
use crate::{
    ChangeCounts, Format, Input, InputFormat, Options, Output, Report, Result, Stage, data, input,
};

/// Writes the documents as one table: nested Parquet, Arrow IPC, JSON Lines or CSV. With
/// [`Options::tables`] they become a folder of flat tables.
///
/// Inputs may be globs, folders, and zip or tar archives. Rows and the lists inside them follow the rules in `options`,
/// and without a rule keep their input order.
///
/// ```no_run
/// let options = slicesort::Options::new().rows("article").by("article => @key");
/// slicesort::export(["dump/*.xml.gz"], "articles.parquet", &options)?;
/// # Ok::<(), slicesort::Error>(())
/// ```
///
/// # Errors
///
/// [`Input`](crate::ErrorKind::Input) if a document is ill formed or past a limit, or a value does
/// not fit the given schema. [`Usage`](crate::ErrorKind::Usage) if the output is an input, or
/// nothing tells its format. It can also fail [as any job can](crate::Error#how-any-job-fails).
pub fn export<'a>(
    inputs: impl IntoIterator<Item = impl Into<Input>>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (connection, output) = (Connection::of(options)?, output.into());
    let ExpandedInputs { mut documents, paths, warnings } =
        input::open_delivery(inputs.into_iter().map(Into::into), true, options)?;
    if let Some(formats) = InputFormat::of_all(&mut documents, options.input_format)? {
        return LoadLogs::around_data(output, &paths, options, |output| {
            data::export(documents, &formats, output, options).map(|report| report.after(warnings))
        });
    }
    let export = options.exporting(JobKind::Export)?;
    LoadLogs::around(export, output, &paths, options, |export, output| {
        let report = match connection {
            None => export_documents(Job::new(options, JobKind::Export)?, export, output, |_| {
                Ok(documents)
            })?,
            Some(connection) => connection
                .export(export, documents, output, options)?
                .after(options.ignored_warning(JobKind::Export)),
        };
        Ok(report.after(warnings))
    })
}

/// Writes a typed row for each record that differs between `old` and `new`, in one schema for both.
///
/// The records are the rows that [`export`] would make, and the rules tell which is which. The column
/// `_op` is `insert`, `update` or `delete`. A deleted row has its old values, and the others their new.
///
/// ```
/// use slicesort::{Input, Options, Output};
///
/// let old = Input::bytes("old.xml", "<r><a id='1'>x</a><a id='2'>y</a></r>");
/// let new = Input::bytes("new.xml", "<r><a id='2'>z</a><a id='1'>x</a></r>");
/// let mut lines = Vec::new();
/// slicesort::diff_rows(old, new, Output::writer(&mut lines), &Options::new().by("a => @id"))?;
/// assert_eq!(lines, b"{\"_op\":\"update\",\"_id\":2,\"_VALUE\":\"z\"}\n");
/// # Ok::<(), slicesort::Error>(())
/// ```
///
/// # Errors
///
/// As [`export`] does, and [`Usage`](crate::ErrorKind::Usage) if there is no rule.
pub fn diff_rows<'a>(
    old: impl Into<Input>,
    new: impl Into<Input>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (inputs, comparison, mut counts) =
        ([old.into(), new.into()], options.row_comparison()?, ChangeCounts::default());
    let (paths, output) = (input::paths_of(&inputs), output.into());
    let mut documents = input::open_each(inputs, &options.observer)?;
    if let Some(formats) = data::formats_of(&mut documents, options)? {
        return LoadLogs::around_data(output, &paths, options, |output| {
            data::diff_rows(documents, formats, output, options)
        });
    }
    LoadLogs::around(
        options.exporting(JobKind::DiffRows)?,
        output,
        &paths,
        options,
        |export, output| {
            let mut report = write_table(
                Job::new(options, JobKind::DiffRows)?,
                export,
                output,
                |job, export, shredding| {
                    let (prepared, changes) = job.run(async |pipeline| {
                        export.prepare_changes(pipeline, documents, shredding, comparison).await
                    })?;
                    (counts.inserts, counts.updates, counts.deletes) =
                        (changes.inserts, changes.updates, changes.deletes);
                    Ok(prepared)
                },
            )?;
            (report.changes, report.rows) = (counts, counts.total());
            Ok(report)
        },
    )
}

/// Writes the schema that [`export`] would use, in the form that [`Options::schema`] reads.
///
/// # Errors
///
/// [`Input`](crate::ErrorKind::Input) if a document is ill formed or past a limit.
/// [`Usage`](crate::ErrorKind::Usage) if the output is an input. It can also fail [as any job
/// can](crate::Error#how-any-job-fails).
pub fn schema<'a>(
    inputs: impl IntoIterator<Item = impl Into<Input>>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (connection, export, budget) =
        (Connection::of(options)?, options.exporting(JobKind::Schema)?, options.budget()?);
    let ExpandedInputs { documents, paths, warnings } =
        input::open_delivery(inputs.into_iter().map(Into::into), false, options)?;
    LoadLogs::around(export, output.into(), &paths, options, |export, output| {
        let mut sink = output.open(budget)?;
        let (schema, report) = match connection {
            Some(connection) => {
                let (schema, report) = connection.infer(export, documents, options)?;
                (schema, report.after(options.ignored_warning(JobKind::Schema)))
            }
            None => {
                let (mut job, shredding) = (
                    Job::new(options, JobKind::Schema)?,
                    options.shredding(options.given_rules()?, budget)?,
                );
                let schema;
                (schema, job.report.schema_changes) =
                    job.run(async |pipeline| match options.columns.extend {
                        Some(_) => export.extend(pipeline, documents, shredding).await,
                        None => {
                            Ok((export.infer(pipeline, documents, shredding).await?, Vec::new()))
                        }
                    })?;
                (schema, job.finish().of_export(export))
            }
        };
        sink.write(schema.to_string().as_bytes())?;
        sink.commit().map(|()| report.after(warnings))
    })
}

/// Exports the one document of a slice folder, which `read` gives once the output is known to be good.
pub(crate) fn export_slices(
    job: Job,
    output: Output,
    read: impl FnOnce(&mut Job) -> Result<Document>,
) -> Result<Report> {
    let options = job.options;
    LoadLogs::around(
        options.exporting(JobKind::StitchTable)?,
        output,
        &[],
        options,
        |export, output| export_documents(job, export, output, |job| Ok(vec![read(job)?])),
    )
}

fn export_documents(
    job: Job,
    export: &mut Export,
    output: Output,
    documents: impl FnOnce(&mut Job) -> Result<Vec<Document>>,
) -> Result<Report> {
    write_table(job, export, output, |job, export, shredding| {
        let documents = documents(job)?;
        job.run(async |pipeline| export.prepare(pipeline, documents, shredding).await)
    })
}

/// Writes the rows that `prepare` gives, which is called once the options and the output are known to
/// be good.
fn write_table(
    mut job: Job,
    export: &mut Export,
    output: Output,
    prepare: impl FnOnce(&mut Job, &mut Export, ShredOptions) -> Result<PreparedRows>,
) -> Result<Report> {
    let options = job.options;
    let (rules, layout, writing) =
        (options.given_rules()?, options.table_layout()?, options.writing(&output)?);
    let mut parts = Parts::open(output, &layout, &writing, job.budget)?;
    let shredding = options.shredding(rules, job.budget)?;
    export.needs_finite = writing.format == Format::JsonLines;
    let prepared = prepare(&mut job, export, shredding)?;

    let (_memory, mut done_bytes) = (job.reserve_output_memory(parts.memory_bytes()), 0);
    options.observer.notify(Stage::Writing, 0, None);
    let build = async |pipeline: &mut Pipeline, emit: Emit<OutputPiece>| {
        export.write(pipeline, prepared, &layout, writing, |piece| emit.send(piece)).await
    };
    job.stream(build, |piece| {
        if let OutputPiece::Bytes(bytes) = &piece {
            done_bytes += bytes.len() as u64;
            options.observer.notify(Stage::Writing, done_bytes, None);
        }
        parts.take(piece)
    })?;
    job.report.files = parts.commit()?;
    Ok(job.finish().of_export(export))
}

impl Report {
    /// The report with all that `export` has to say.
    pub(crate) fn of_export(mut self, export: &mut Export) -> Self {
        self.warnings.extend(export.take_warnings());
        let inputs = export.input_reports();
        Self {
            rows: inputs.iter().map(|input| input.rows).sum(),
            inputs,
            has_read_archive: export.has_read_archive(),
            ..self
        }
    }
}
