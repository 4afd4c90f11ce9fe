//! From a document to a folder of Parquet tables, and back.

use std::path::Path;

use slicesort_operators::folder::{self, SliceManifest};

use crate::export::export_slices;
use crate::job::Job;
use crate::options::JobKind;
use crate::output::{FolderKind, StagedFolder};
use crate::{Error, Input, Options, Output, Report, Result, Stage, remote};

const FOLDER_KIND: FolderKind = FolderKind {
    manifest: Some(folder::MANIFEST_NAME),
    is_replaceable: folder::is_slice_folder,
    is_durable: false,
};

/// Writes `input` to `folder` as one Parquet table per level, with rows in input order.
///
/// `folder` must be new, empty, or an earlier slice folder, which is replaced.
///
/// # Errors
///
/// [`Input`](crate::ErrorKind::Input) if a document is ill formed or past a limit, or holds a value
/// that a key cannot read. [`Io`](crate::ErrorKind::Io) if `folder` holds anything else. It can
/// also fail [as any job can](crate::Error#how-any-job-fails).
pub fn shred(
    input: impl Into<Input>,
    folder: impl AsRef<Path>,
    options: &Options,
) -> Result<Report> {
    write_folder(input.into(), folder.as_ref(), options, false)
}

/// Writes `input` to `folder` as [`shred`] does, with rows in the order that [`sort`](crate::sort)
/// would give them.
///
/// # Errors
///
/// The errors of [`shred`].
pub fn shred_sorted(
    input: impl Into<Input>,
    folder: impl AsRef<Path>,
    options: &Options,
) -> Result<Report> {
    write_folder(input.into(), folder.as_ref(), options, true)
}

/// Writes the document that a slice folder holds.
///
/// If the output's name or [`Options::format`] asks for a table, the document is
/// [exported](crate::export) instead.
///
/// # Errors
///
/// [`Stored`](crate::ErrorKind::Stored) if the folder is damaged or of a newer format.
/// [`Usage`](crate::ErrorKind::Usage) if the output is XML and `options` has rules or columns. It
/// can also fail [as any job can](crate::Error#how-any-job-fails).
pub fn stitch<'a>(
    folder: impl AsRef<Path>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (path, output) = (folder.as_ref(), output.into());
    let is_table = options.table_format(&output).is_some();
    let mut job =
        Job::new(options, if is_table { JobKind::StitchTable } else { JobKind::StitchXml })?;
    remote::refuse(path, "stitch")?;
    StagedFolder::settle(path, FOLDER_KIND).map_err(Error::cannot("read", path.display()))?;
    let manifest = SliceManifest::read(path).map_err(Error::of)?;
    let read = |job: &mut Job| {
        options.observer.notify(Stage::Reading, 0, None);
        job.run(async |pipeline| folder::read(pipeline, path, &manifest).await)
    };
    if is_table {
        let name = path.display().to_string();
        return export_slices(job, output, |job| {
            let levels = read(job)?;
            job.run(async |pipeline| {
                folder::to_document(pipeline, levels, &name, manifest.encoding()).await
            })
        });
    }
    options.refuse_table_options()?;
    let mut sink = output.open(job.budget)?;
    let levels = read(&mut job)?;
    job.write_xml(levels, manifest.encoding(), None, &mut sink)?;
    sink.commit()?;
    Ok(job.finish())
}

fn write_folder(input: Input, path: &Path, options: &Options, is_sorted: bool) -> Result<Report> {
    let (mut job, rules, name) =
        (Job::new(options, JobKind::Shred)?, options.sorting_rules()?, path.display().to_string());
    if rules.fences.any() {
        return Err(Error::usage(
            "a slice folder has a row for each element and none for a fence between two, so shred takes no `fence at comment()` or `fence at blank-line()`",
        ));
    }
    let input = job.open(input, job.sorting_options()?.for_folder(is_sorted))?;
    remote::refuse(path, "shred")?;
    let staged =
        StagedFolder::replacing(path, FOLDER_KIND).map_err(Error::cannot("write", &name))?;

    let (slices, findings) = job.shred(input)?;
    let levels = match is_sorted {
        true => job.sort_levels(slices, folder::INPUT_COLUMNS)?,
        false => slices.into_iter().map(|slice| slice.rows.scan()).collect(),
    };
    options.observer.notify(Stage::Writing, 0, None);
    let manifest = SliceManifest::new(findings.encoding, &rules, is_sorted);
    job.run(async |pipeline| {
        folder::write(pipeline, levels, manifest, &staged.path(), &name).await
    })?;
    staged.commit().map_err(Error::cannot("write", &name))?;
    Ok(job.finish())
}
