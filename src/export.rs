//! Exporting documents as a nested table, and showing the schema that this would have.

use std::path::PathBuf;

use slicesort_operators::nested::OutputPiece;
use slicesort_operators::{Document, Pipeline};

use crate::cluster::Connection;
use crate::input::ExpandedInputs;
use crate::job::{Emit, Job};
use crate::options::JobKind;
use crate::output::Parts;
use crate::{Input, Options, Output, Report, Result, Stage, input};

/// Writes the documents as one table: nested Parquet, Arrow IPC or JSON Lines.
///
/// Inputs may be globs or folders. Rows and the lists inside them follow the rules in `options`,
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
    let ExpandedInputs { documents, paths, warnings } =
        input::open_all(inputs.into_iter().map(Into::into), &options.observer)?;
    let report = match connection {
        None => export_documents(Job::new(options, JobKind::Export)?, output, &paths, |_| {
            Ok(documents)
        })?,
        Some(connection) => {
            output.refuse_to_replace(&paths)?;
            connection
                .export(documents, output, options)?
                .after(options.ignored_warning(JobKind::Export))
        }
    };
    Ok(report.after(warnings))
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
    let (connection, mut export, budget) =
        (Connection::of(options)?, options.exporting()?, options.budget()?);
    let ExpandedInputs { documents, paths, warnings } =
        input::open_all(inputs.into_iter().map(Into::into), &options.observer)?;
    let output = output.into();
    output.refuse_to_replace(&paths)?;
    let mut sink = output.open(budget)?;
    let (schema, report) = match connection {
        Some(connection) => {
            let (schema, report) = connection.infer(documents, options)?;
            (schema, report.after(options.ignored_warning(JobKind::Schema)))
        }
        None => {
            let (mut job, shredding) = (
                Job::new(options, JobKind::Schema)?,
                options.shredding(options.given_rules()?, budget)?,
            );
            let schema =
                job.run(async |pipeline| export.infer(pipeline, documents, shredding).await)?;
            job.report.warnings.extend(export.take_warnings());
            (schema, job.finish())
        }
    };
    sink.write(schema.to_string().as_bytes())?;
    sink.commit().map(|()| report.after(warnings))
}

/// Runs an export in this process. `documents` is called once the options and the output are known
/// to be good.
pub(crate) fn export_documents(
    mut job: Job,
    output: Output,
    paths: &[PathBuf],
    documents: impl FnOnce(&mut Job) -> Result<Vec<Document>>,
) -> Result<Report> {
    let options = job.options;
    let (mut export, rules, writing) =
        (options.exporting()?, options.given_rules()?, options.writing(&output)?);
    output.refuse_to_replace(paths)?;
    let mut parts = Parts::open(output, &writing, job.budget)?;
    let documents = documents(&mut job)?;
    let shredding = options.shredding(rules, job.budget)?;
    let prepared =
        job.run(async |pipeline| export.prepare(pipeline, documents, shredding).await)?;

    let (_memory, mut done_bytes) = (job.reserve_output_memory(parts.memory_bytes()), 0);
    options.observer.notify(Stage::Writing, 0, None);
    let build = async |pipeline: &mut Pipeline, emit: Emit<OutputPiece>| {
        export.write(pipeline, prepared, writing, |piece| emit.send(piece)).await
    };
    job.stream(build, |piece| match piece {
        OutputPiece::NextFile => parts.next_file(),
        OutputPiece::Bytes(bytes) => {
            done_bytes += bytes.len() as u64;
            options.observer.notify(Stage::Writing, done_bytes, None);
            parts.write(&bytes)
        }
    })?;
    parts.commit()?;
    job.report.warnings.extend(export.take_warnings());
    Ok(job.finish())
}
