//! From a document to a folder of Parquet tables, and back.

use std::path::Path;

use slicesort_operators::folder::{self, Manifest};

use crate::job::Job;
use crate::staging::StagedFolder;
use crate::{Error, Input, Options, Output, Report, Result, Stage};

/// Writes `input` to `folder` as one Parquet table per level, with rows in input order.
///
/// `folder` must be new, empty, or an earlier slice folder, which is replaced.
pub fn shred(
    input: impl Into<Input>,
    folder: impl AsRef<Path>,
    options: &Options,
) -> Result<Report> {
    write_folder(input.into(), folder.as_ref(), options, false)
}

/// As [`shred`], with rows in the order that [`sort`](crate::sort) would give them.
pub fn shred_sorted(
    input: impl Into<Input>,
    folder: impl AsRef<Path>,
    options: &Options,
) -> Result<Report> {
    write_folder(input.into(), folder.as_ref(), options, true)
}

/// Writes the document that a slice folder holds.
pub fn stitch<'a>(
    folder: impl AsRef<Path>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (path, mut job) = (folder.as_ref(), Job::new(options)?);
    let manifest = Manifest::read(path).map_err(Error::of)?;
    let mut sink = output.into().open(None)?;
    options.observer.notify(Stage::Reading, 0, None);
    let levels = job.run(async |pipeline| folder::read(pipeline, path, &manifest).await)?;
    job.write_xml(levels, manifest.encoding(), None, &mut sink)?;
    sink.commit()?;
    Ok(job.finish())
}

fn write_folder(input: Input, path: &Path, options: &Options, is_sorted: bool) -> Result<Report> {
    let (mut job, rules, name) =
        (Job::new(options)?, options.sorting_rules()?, path.display().to_string());
    let input = job.open(input, job.sorting_options()?.for_folder())?;
    let staged =
        StagedFolder::new(path, folder::is_folder_entry).map_err(Error::cannot("write", &name))?;

    let (slices, findings) = job.shred(input)?;
    let levels = match is_sorted {
        true => job.sort_levels(slices, folder::INPUT_COLUMNS)?,
        false => slices.into_iter().map(|slice| slice.rows.scan()).collect(),
    };
    options.observer.notify(Stage::Writing, 0, None);
    let manifest = Manifest::new(findings.encoding, &rules, is_sorted);
    job.run(async |pipeline| {
        folder::write(pipeline, levels, manifest, &staged.path(), &name).await
    })?;
    staged.commit().map_err(Error::cannot("write", &name))?;
    Ok(job.finish())
}
