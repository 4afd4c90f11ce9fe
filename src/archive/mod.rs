//! An archive: a folder that holds every version of a document, and stores each node once.
//!
//! ```
//! use slicesort::{Input, Options, archive};
//!
//! let (parent, options) = (tempfile::tempdir()?, Options::new().by("item => @id"));
//! let folder = parent.path().join("prices");
//! archive::add(&folder, Input::bytes("monday", "<r><item id='a'>5</item></r>"), &options)?;
//! archive::add(&folder, Input::bytes("tuesday", "<r><item id='a'>6</item></r>"), &options)?;
//!
//! let periods = archive::history(&folder, "/r/item[@id='a']/text()", &options)?;
//! assert_eq!((periods[1].first, periods[1].value.as_deref()), (2, Some("6")));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod writer;

use std::path::Path;

use slicesort_common::quoted;
use slicesort_operators::Document;
use slicesort_rules::Rules;
pub use slicesort_storage::archive::Period;
use slicesort_storage::archive::{Archive, ExtendedArchive};
use slicesort_xml::Encoding;
use writer::{ArchiveWriter, FOLDER_KIND};

use crate::job::Job;
use crate::options::JobKind;
use crate::output::StagedFolder;
use crate::{Error, Input, Options, Output, Report, Result, Stage, remote};

/// What an archive knows of one version.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Version {
    /// The version's number, from 1.
    pub number: u32,
    /// When the version was added, such as `2026-03-01T09:30:00Z`.
    pub time: String,
    /// The name of the input that it came from.
    pub source: String,
    /// The elements, attributes, texts, comments and instructions that the version before lacked.
    pub added_nodes: u64,
    /// The nodes that only the version before had.
    pub removed_nodes: u64,
}

/// Adds `input` as the next version, whose number [`Report::version`] then tells.
///
/// A folder that is new or empty becomes an archive, and keeps the rules of `options` for all later
/// versions. The version is added whole or not at all, and a second writer is refused.
///
/// # Errors
///
/// [`Input`](crate::ErrorKind::Input) if a document is ill formed or past a limit, or holds a value
/// that a key cannot read. [`Usage`](crate::ErrorKind::Usage) if the rules differ from the
/// archive's. [`Io`](crate::ErrorKind::Io) while another process adds a version.
/// [`Stored`](crate::ErrorKind::Stored) if the archive is damaged or of a newer format. It can also
/// fail [as any job can](crate::Error#how-any-job-fails).
pub fn add(folder: impl AsRef<Path>, input: impl Into<Input>, options: &Options) -> Result<Report> {
    let (folder, mut job) = (folder.as_ref(), Job::new(options, JobKind::ArchiveAdd)?);
    remote::refuse(folder, "an archive")?;
    options.given_rules()?;
    let document = input.into().open(&options.observer)?;
    let writer = ArchiveWriter::lock(folder)?;
    let (options, rules) = terms_of(&writer.archive, folder, options)?;
    let (comparison, staging) = (options.identity(rules, job.budget)?, writer.staging());
    let ExtendedArchive { archive: next, mut warnings } = job.run(async |pipeline| {
        writer.archive.with_version(pipeline, document, comparison, &staging).await
    })?;
    writer.commit(&next)?;
    job.report.warnings.append(&mut warnings);
    job.report.version = Some(next.versions().len() as u32);
    Ok(job.finish())
}

/// Writes a version. Under [`diff`](crate::diff) it equals what was added, comments included.
///
/// # Errors
///
/// [`Usage`](crate::ErrorKind::Usage) if there is no such version, or the output is inside the
/// archive. [`Stored`](crate::ErrorKind::Stored) if the archive is damaged or of a newer format. It
/// can also fail [as any job can](crate::Error#how-any-job-fails).
pub fn get<'a>(
    folder: impl AsRef<Path>,
    version: u32,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (archive, mut job) =
        (open_with(folder.as_ref(), &[version])?, Job::new(options, JobKind::ArchiveGet)?);
    let mut sink = output
        .into()
        .outside(folder.as_ref(), "archive")?
        .for_xml("archive get")?
        .open(job.budget)?;
    options.observer.notify(Stage::Reading, 0, None);
    let extracted = job.run(async |pipeline| archive.extract(pipeline, version).await)?;
    job.write_pieces(Encoding::UTF_8, None, &mut sink, async |pipeline, emit| {
        extracted.write(pipeline, |piece| emit.send(piece)).await
    })?;
    sink.commit()?;
    Ok(job.finish())
}

/// Lists the versions of an archive, from the first on.
///
/// # Errors
///
/// [`Stored`](crate::ErrorKind::Stored) if the archive is damaged or of a newer format.
/// [`Io`](crate::ErrorKind::Io) if it cannot be read, and [`Usage`](crate::ErrorKind::Usage) if
/// `folder` is a URL.
pub fn log(folder: impl AsRef<Path>) -> Result<Vec<Version>> {
    let archive = open(folder.as_ref())?;
    let versions = archive.versions().iter().zip(1..).map(|(stored, number)| Version {
        number,
        time: stored.time.clone(),
        source: stored.source.clone(),
        added_nodes: stored.added_nodes,
        removed_nodes: stored.removed_nodes,
    });
    Ok(versions.collect())
}

/// The periods in which `path` leads to a node, and what it was in each.
///
/// The path is one such as a change has: `/library/article[@id='x']/year`. There is no report, so
/// warnings go to the `log` crate.
///
/// # Errors
///
/// [`Rule`](crate::ErrorKind::Rule) if `path` does not parse. [`Stored`](crate::ErrorKind::Stored)
/// if the archive is damaged or of a newer format. It can also fail [as any job
/// can](crate::Error#how-any-job-fails).
pub fn history(folder: impl AsRef<Path>, path: &str, options: &Options) -> Result<Vec<Period>> {
    Archive::check_path(path).map_err(Error::of_rule)?;
    let (archive, mut job) = (open(folder.as_ref())?, Job::new(options, JobKind::ArchiveHistory)?);
    options.observer.notify(Stage::Reading, 0, None);
    job.report.warnings.iter().for_each(|warning| log::warn!("{warning}"));
    job.run(async |pipeline| archive.history(pipeline, path).await)
}

/// Writes the changes that make the version `old` into `new`, as [`diff`](crate::diff) does.
///
/// Without a rule in `options`, those of the archive count.
///
/// # Errors
///
/// [`Usage`](crate::ErrorKind::Usage) if a version does not exist, or the output is inside the
/// archive. [`Stored`](crate::ErrorKind::Stored) if the archive is damaged or of a newer format. It
/// can also fail [as any job can](crate::Error#how-any-job-fails).
pub fn diff<'a>(
    folder: impl AsRef<Path>,
    old: u32,
    new: u32,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let archive = open_with(folder.as_ref(), &[old, new])?;
    let options = match options.given_rules()?.is_empty() {
        true => with_terms_of(&archive, options),
        false => options.clone(),
    };
    crate::diff::diff_documents(
        Job::new(&options, JobKind::Diff)?,
        output.into().outside(folder.as_ref(), "archive")?,
        |job| {
            job.options.observer.notify(Stage::Reading, 0, None);
            let mut version = |number: u32| -> Result<Document> {
                let extracted =
                    job.run(async |pipeline| archive.extract(pipeline, number).await)?;
                Ok(extracted.into_document(&format!("version {number}")))
            };
            Ok([version(old)?, version(new)?])
        },
    )
}

pub(crate) fn open(folder: &Path) -> Result<Archive> {
    remote::refuse(folder, "an archive")?;
    StagedFolder::settle(folder, FOLDER_KIND).map_err(Error::cannot("read", folder.display()))?;
    Archive::open(folder).map_err(Error::of)
}

fn open_with(folder: &Path, versions: &[u32]) -> Result<Archive> {
    let archive = open(folder)?;
    let count = archive.versions().len() as u32;
    match versions.iter().find(|version| !(1..=count).contains(version)) {
        Some(version) => Err(Error::usage(format!(
            "{} has no version {version}; {}",
            folder.display(),
            if count == 0 { "it has none yet".to_owned() } else { format!("it has 1 to {count}") }
        ))),
        None => Ok(archive),
    }
}

fn with_terms_of(archive: &Archive, options: &Options) -> Options {
    let options = archive.rules().iter().fold(options.clone(), Options::by);
    archive
        .depth()
        .filter(|_| options.given_depth().is_none())
        .into_iter()
        .fold(options, Options::depth)
}

/// The options and the rules that the next version is read by, which must be those of the first.
fn terms_of(archive: &Archive, folder: &Path, options: &Options) -> Result<(Options, Rules)> {
    let given = options.stored_rules()?;
    if archive.versions().is_empty() {
        return Ok((options.clone(), given));
    }
    let has_other_rules =
        !given.is_empty() && !given.texts().eq(archive.rules().iter().map(String::as_str));
    if has_other_rules || options.given_depth().is_some_and(|depth| Some(depth) != archive.depth())
    {
        let mut terms: Vec<_> =
            archive.rules().iter().map(|rule| format!("--by {}", quoted(rule))).collect();
        terms.extend(archive.depth().map(|depth| format!("--depth {depth}")));
        let terms = if terms.is_empty() { "no rule".to_owned() } else { terms.join(" ") };
        return Err(Error::usage(format!(
            "{} was started with {terms}, and all its versions share that; leave out --by and --depth, or start another archive",
            folder.display()
        )));
    }
    Ok((with_terms_of(archive, options), Rules::parse(archive.rules()).map_err(Error::of_rule)?))
}
