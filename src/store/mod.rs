//! A store: a folder that holds one document, of which any part can be read or changed by itself.
//!
//! ```
//! use slicesort::{Input, Options, Output, store};
//!
//! let (parent, options) = (tempfile::tempdir()?, Options::new());
//! let folder = parent.path().join("prices");
//! store::load(&folder, Input::bytes("all", "<r><item id='a'>5</item></r>"), &options)?;
//! store::update(&folder, Input::bytes("news", "<r><item id='a'>6</item></r>"), &options)?;
//!
//! let mut item = Vec::new();
//! store::get(&folder, Some("/r/item[@id='a']"), Output::writer(&mut item), &options)?;
//! assert_eq!(item, b"<item id='a'>6</item>\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod writer;

use std::path::Path;

use slicesort_storage::archive::Archive;
pub use slicesort_storage::store::Info;
use slicesort_storage::store::{StagedStore, Store};
use slicesort_xml::Encoding;
use writer::{FOLDER_KIND, StoreWriter, first_state};

use crate::job::Job;
use crate::options::JobKind;
use crate::output::StagedFolder;
use crate::{Error, Input, Options, Output, Report, Result, Stage, remote};

/// Makes a store of `input` in a folder that is new or empty. It appears whole or not at all.
///
/// It keeps the rules, the DTD and the limits of `options` for all later updates.
///
/// # Errors
///
/// [`Input`](crate::ErrorKind::Input) if a document is ill formed or past a limit, or holds a value
/// that a key cannot read. [`Usage`](crate::ErrorKind::Usage) if `folder` is a store already, and
/// [`Io`](crate::ErrorKind::Io) if it holds anything else. It can also fail [as any job
/// can](crate::Error#how-any-job-fails).
pub fn load(
    folder: impl AsRef<Path>,
    input: impl Into<Input>,
    options: &Options,
) -> Result<Report> {
    let (folder, mut job) = (folder.as_ref(), Job::new(options, JobKind::StoreLoad)?);
    options.identity(options.stored_rules()?, job.budget)?;
    let (shredding, layout) =
        (options.shredding(options.stored_rules()?, job.budget)?, options.layout(job.budget)?);
    let document = input.into().open(&options.observer)?;
    let new = first_state(folder)?;
    let staging = new.staging();
    let StagedStore { store, mut warnings, .. } = job.run(async |pipeline| {
        Store::load(pipeline, document, shredding, layout, folder, &staging).await
    })?;
    new.commit(&store.data_folder(), &store.manifest(), || ())
        .map_err(Error::cannot("write", folder.display()))?;
    job.report.warnings.append(&mut warnings);
    Ok(job.finish())
}

/// Writes the node at `path`, such as `/library/article[@id='x']`, or without one the whole document.
///
/// The document has the bytes that were loaded, but for what updates have changed. An element comes
/// in UTF-8 and is well formed by itself, and any other node comes as its value.
///
/// # Errors
///
/// [`Rule`](crate::ErrorKind::Rule) if `path` does not parse, and
/// [`Input`](crate::ErrorKind::Input) if it names no node. [`Stored`](crate::ErrorKind::Stored) if
/// the store is damaged or of a newer format. It can also fail [as any job
/// can](crate::Error#how-any-job-fails).
pub fn get<'a>(
    folder: impl AsRef<Path>,
    path: Option<&str>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    path.map(Archive::check_path).transpose().map_err(Error::of_rule)?;
    let kind = if path.is_some() { JobKind::StoreGetNode } else { JobKind::StoreGetAll };
    let (store, mut job) = (open(folder.as_ref())?, Job::new(options, kind)?);
    let mut sink =
        output.into().outside(folder.as_ref(), "store")?.for_xml("store get")?.open(job.budget)?;
    let store = store.with_dtd(options.external_dtd(job.budget)?);
    let (encoding, total_bytes) = path
        .map_or((store.encoding(), Some(store.info().document_bytes)), |_| (Encoding::UTF_8, None));
    job.write_pieces(encoding, total_bytes, &mut sink, async |pipeline, emit| match path {
        Some(path) => store.fetch(pipeline, path, move |piece| emit.send(piece)).await,
        None => store.write(pipeline, move |piece| emit.send(piece)).await,
    })?;
    sink.commit()?;
    Ok(job.finish())
}

/// Applies `batch`, whole or not at all. [`Report::changes`] counts what it has changed.
///
/// Readers go on with the store as it was when they began, and a second writer is refused.
///
/// # Errors
///
/// [`Input`](crate::ErrorKind::Input) if `batch` is ill formed or cannot be applied.
/// [`Io`](crate::ErrorKind::Io) while another process changes the store.
/// [`Stored`](crate::ErrorKind::Stored) if the store is damaged or of a newer format. It can also
/// fail [as any job can](crate::Error#how-any-job-fails).
pub fn update(
    folder: impl AsRef<Path>,
    batch: impl Into<Input>,
    options: &Options,
) -> Result<Report> {
    let (mut job, batch) =
        (Job::new(options, JobKind::StoreUpdate)?, batch.into().open(&options.observer)?);
    let writer = StoreWriter::lock(folder.as_ref())?;
    let (staging, store) =
        (writer.staging(), writer.store.clone().with_dtd(options.external_dtd(job.budget)?));
    let mut updated = job.run(async |pipeline| store.updated(pipeline, batch, &staging).await)?;
    writer.commit(&updated.store)?;
    job.report.warnings.append(&mut updated.warnings);
    job.report.changes = updated.changes;
    Ok(job.finish())
}

/// Writes the store anew, without the clusters that updates have replaced. All ids stay.
///
/// # Errors
///
/// [`Io`](crate::ErrorKind::Io) while another process changes the store.
/// [`Stored`](crate::ErrorKind::Stored) if the store is damaged or of a newer format. It can also
/// fail [as any job can](crate::Error#how-any-job-fails).
pub fn compact(folder: impl AsRef<Path>, options: &Options) -> Result<Report> {
    let (mut job, writer) =
        (Job::new(options, JobKind::StoreCompact)?, StoreWriter::lock(folder.as_ref())?);
    let staging = writer.staging();
    options.observer.notify(Stage::Writing, 0, None);
    let next = job.run(async |pipeline| writer.store.compacted(pipeline, &staging).await)?;
    writer.commit(&next).map(|()| job.finish())
}

/// Describes a store: its clusters, their fill, the counts of relabelling and the version of its
/// format.
///
/// # Errors
///
/// [`Stored`](crate::ErrorKind::Stored) if the store is damaged or of a newer format.
/// [`Io`](crate::ErrorKind::Io) if it cannot be read, and [`Usage`](crate::ErrorKind::Usage) if
/// `folder` is a URL.
pub fn info(folder: impl AsRef<Path>) -> Result<Info> {
    open(folder.as_ref()).map(|store| store.info())
}

pub(crate) fn open(folder: &Path) -> Result<Store> {
    remote::refuse(folder, "a store")?;
    StagedFolder::settle(folder, FOLDER_KIND).map_err(Error::cannot("read", folder.display()))?;
    Store::open(folder).map_err(Error::of)
}
