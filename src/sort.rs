//! Sorting a document, checking its order, and sorting it in place.

use std::fs;
use std::path::Path;

use slicesort_operators::{Findings, Slices, StitchExec};

use crate::job::Job;
use crate::output::Sink;
use crate::{Error, ErrorKind, Input, Options, Output, Report, Result, remote};

/// Writes `input` to `output` with its elements sorted.
///
/// Without a rule in `options`, the rule is `name(), attributes(), text(), fields()`.
pub fn sort<'a>(
    input: impl Into<Input>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (input, mut job) = (input.into(), Job::new(options)?);
    let path = input.path().map(Path::to_owned);
    let input = job.open(input, job.sorting_options()?)?;
    let mut sink = output.into().for_xml()?.open(path.as_slice(), job.budget)?;
    let (slices, findings) = job.shred(input)?;
    write_sorted(&mut job, slices, &findings, &mut sink)?;
    sink.commit()?;
    Ok(job.finish())
}

/// Finds out whether [`sort`] would change `input`, which [`Report::disorder`] then tells.
///
/// It takes one pass, and writes nothing.
pub fn check(input: impl Into<Input>, options: &Options) -> Result<Report> {
    let mut job = Job::new(options)?;
    job.inspect(job.open(input.into(), job.sorting_options()?)?)?;
    Ok(job.finish())
}

/// Replaces the file at `path` by its sorted form, unless it is sorted already.
///
/// The file keeps its permissions and its compression. At every moment it is whole.
pub fn sort_in_place(path: impl AsRef<Path>, options: &Options) -> Result<Report> {
    let (path, mut job) = (path.as_ref(), Job::new(options)?);
    let shredding = job.sorting_options()?;
    remote::refuse(path, "--in-place")?;
    let metadata = || fs::metadata(path).map_err(Error::cannot("read", path.display()));
    let before = metadata()?;
    if !before.is_file() {
        let message = format!("cannot sort {} in place: it is not a regular file", path.display());
        return Err(Error::new(ErrorKind::Io(std::io::ErrorKind::InvalidInput), message));
    }

    let (slices, findings) = job.shred(job.open(Input::file(path), shredding)?)?;
    if findings.disorder.is_some() {
        let mut sink = Sink::file(path, findings.compression, &[path.to_owned()])?;
        write_sorted(&mut job, slices, &findings, &mut sink)?;
        let after = metadata()?;
        if (after.len(), after.modified().ok()) != (before.len(), before.modified().ok()) {
            let message = format!(
                "{} was changed while it was being sorted, and is left as it is",
                path.display()
            );
            return Err(Error::new(ErrorKind::Input, message));
        }
        sink.commit()?;
    }
    Ok(job.finish())
}

fn write_sorted(job: &mut Job, slices: Slices, findings: &Findings, sink: &mut Sink) -> Result<()> {
    let levels = job.sort_levels(slices, StitchExec::INPUT_COLUMNS)?;
    job.write_xml(levels, findings.encoding, Some(findings.text_bytes), sink)
}
