//! Where a document comes from.

mod delivery;
mod expand;
mod shared;

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub(crate) use delivery::{listed_in, open_delivery};
pub(crate) use expand::{Gathering, PassedOver, WILDCARDS};
pub(crate) use shared::{absolute, text_of, version_of};
use slicesort_common::printable;
use slicesort_operators::delivery::is_archive_name;
use slicesort_operators::{Document, DocumentOrigin, SharedSource};

use crate::options::Observer;
use crate::remote::{Object, Remote, Stores};
use crate::urls::shown;
use crate::{Error, Result, Stage};

/// A document or a table to read. Compression and encoding are recognised by content.
///
/// Paths convert into inputs, so `"in.xml"` or `"s3://bucket/in.xml"` will do wherever one is taken.
pub struct Input {
    name: String,
    source: InputSource,
    stores: Stores,
}

enum InputSource {
    Path(PathBuf),
    Reader(Box<dyn Read + Send>),
}

impl Input {
    /// The file at `path`, or the object that it names if it is a URL.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        Self {
            name: shown(&path.to_string_lossy()),
            source: InputSource::Path(path),
            stores: Stores::default(),
        }
    }

    /// The process's standard input.
    pub fn stdin() -> Self {
        Self::reader("<stdin>", io::stdin())
    }

    /// The document that `reader` gives. Messages call it `name`.
    pub fn reader(name: impl Into<String>, reader: impl Read + Send + 'static) -> Self {
        Self {
            name: name.into(),
            source: InputSource::Reader(Box::new(reader)),
            stores: Stores::default(),
        }
    }

    /// A document in memory. Messages call it `name`.
    pub fn bytes(name: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Self {
        Self::reader(name, io::Cursor::new(bytes.into()))
    }

    pub(crate) fn in_stores(self, stores: Stores) -> Self {
        Self { stores, ..self }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        match &self.source {
            InputSource::Path(path) => Some(path),
            InputSource::Reader(_) => None,
        }
    }

    pub(crate) fn open(self, observer: &Observer) -> Result<Document> {
        let found = self.find()?;
        let meter = Meter::new(observer, found.bytes);
        Ok(found.into_document(meter))
    }

    fn find(self) -> Result<FoundDocument> {
        match self.source {
            InputSource::Reader(reader) => Ok(FoundDocument {
                name: self.name,
                bytes: None,
                origin: DocumentOrigin::Private,
                open: Box::new(|| Ok(reader)),
                members: None,
                seekable: None,
            }),
            InputSource::Path(path) => match self.stores.find(&path) {
                Some(remote) => remote.and_then(Remote::find).map(|object| FoundDocument {
                    name: self.name.clone(),
                    ..FoundDocument::remote(object)
                }),
                None => FoundDocument::local(path),
            }
            .map_err(Error::cannot("read", &self.name)),
        }
    }
}

impl<P: AsRef<Path>> From<P> for Input {
    fn from(path: P) -> Self {
        Self::file(path.as_ref())
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Input").field(&self.name).finish()
    }
}

/// The documents that some inputs stand for.
pub(crate) struct ExpandedInputs {
    pub documents: Vec<Document>,
    pub paths: Vec<PathBuf>,
    /// Warnings about the files in folders that were passed over.
    pub warnings: Vec<String>,
}

/// Expands the globs and folders among `inputs`.
pub(crate) fn open_all(
    inputs: impl Iterator<Item = Input>,
    observer: &Observer,
) -> Result<ExpandedInputs> {
    gather(inputs, Gathering::default(), observer)
}

/// Expands `inputs` as [`open_all`] does, to the files that `gathering` asks for.
pub(crate) fn gather(
    inputs: impl Iterator<Item = Input>,
    gathering: Gathering,
    observer: &Observer,
) -> Result<ExpandedInputs> {
    let (mut found, mut warnings) = (Vec::new(), Vec::new());
    for input in inputs {
        let (input, members) =
            if gathering.takes_archives { delivery::split_members(input)? } else { (input, None) };
        let known = found.len();
        match input
            .path()
            .map(|path| expand::expand(path, gathering, &input.stores))
            .transpose()?
            .flatten()
        {
            Some(expansion) => {
                let warning = input.path().and_then(|folder| expansion.warning(folder));
                warnings.extend(warning.map(|text| format!("{}: {text}", printable(&input.name))));
                found.extend(expansion.documents);
            }
            None => found.push(input.find()?),
        }
        found[known..].iter_mut().for_each(|one| one.members.clone_from(&members));
    }
    if found.is_empty() && !gathering.may_be_empty {
        return Err(Error::usage("there is no input"));
    }
    let meter = Meter::new(observer, found.iter().map(|one| one.bytes).sum());
    let paths = found.iter().map(|one| PathBuf::from(&one.name)).collect();
    let documents = found.into_iter().map(|one| one.into_document(Arc::clone(&meter))).collect();
    Ok(ExpandedInputs { documents, paths, warnings })
}

/// The paths that `glob` matches, or `None` if it is a file's own name.
pub(crate) fn matches_of(glob: &Path, stores: &Stores) -> Result<Option<Vec<String>>> {
    let expansion = expand::expand(glob, Gathering::default(), stores)?;
    Ok(expansion.map(|all| all.documents.into_iter().map(|one| one.name).collect()))
}

/// A document for each input. Their progress is reported as one.
pub(crate) fn open_each<const N: usize>(
    inputs: [Input; N],
    observer: &Observer,
) -> Result<[Document; N]> {
    let found = inputs.into_iter().map(Input::find).collect::<Result<Vec<_>>>()?;
    let meter = Meter::new(observer, found.iter().map(|one| one.bytes).sum());
    let documents: Vec<_> =
        found.into_iter().map(|one| one.into_document(Arc::clone(&meter))).collect();
    Ok(documents.try_into().expect("there is one for each"))
}

pub(crate) fn paths_of(inputs: &[Input]) -> Vec<PathBuf> {
    inputs.iter().filter_map(Input::path).map(Path::to_owned).collect()
}

type OpenReader = Box<dyn FnOnce() -> io::Result<Box<dyn Read + Send>> + Send>;

/// A document that is known to exist. It is opened only when its turn comes.
struct FoundDocument {
    name: String,
    bytes: Option<u64>,
    origin: DocumentOrigin,
    open: OpenReader,
    /// The members to read, if the user has named some of this archive.
    members: Option<Box<glob::Pattern>>,
    /// Set for a local file that may be a zip archive, whose members are read in any order.
    seekable: Option<PathBuf>,
}

impl FoundDocument {
    fn local(path: PathBuf) -> io::Result<Self> {
        let metadata = fs::metadata(&path)?;
        if metadata.is_dir() {
            return Err(io::Error::new(io::ErrorKind::IsADirectory, "it is a folder"));
        }
        if metadata.is_file() {
            File::open(&path)?;
        }
        let (name, bytes) =
            (path.display().to_string(), metadata.is_file().then_some(metadata.len()));
        let origin = shared::shared_path(&path).zip(bytes).map_or(
            DocumentOrigin::Private,
            |(path, bytes)| {
                let version = Some(version_of(&metadata));
                DocumentOrigin::Shared(SharedSource { name: name.clone(), path, bytes, version })
            },
        );
        // Many small files would each pay for a path that they have no use for.
        let seekable =
            bytes.filter(|bytes| *bytes > 1 << 20 || is_archive_name(&path)).map(|_| path.clone());
        Ok(Self {
            name,
            bytes,
            origin,
            open: Box::new(|| Ok(Box::new(File::open(path)?))),
            members: None,
            seekable,
        })
    }

    fn remote(object: Object) -> Self {
        let (name, bytes) = (object.remote.to_string(), object.description.bytes);
        let origin = match bytes.filter(|_| object.description.is_divisible()) {
            Some(bytes) => {
                let (path, version) = (object.remote.url(), object.description.version.clone());
                DocumentOrigin::Shared(SharedSource { name: name.clone(), path, bytes, version })
            }
            None => DocumentOrigin::Download,
        };
        Self {
            name,
            bytes,
            origin,
            open: Box::new(|| object.open()),
            members: None,
            seekable: None,
        }
    }

    fn into_document(self, meter: Arc<Meter>) -> Document {
        let reader = Metered {
            open: Some(self.open),
            reader: Box::new(io::empty()),
            meter: Arc::clone(&meter),
        };
        let document = Document::new(&self.name, reader)
            .with_origin(self.origin)
            .with_length(self.bytes)
            .with_members(self.members);
        match self.seekable {
            Some(path) => document.with_local_file(path, move |bytes| meter.count(bytes)),
            None => document,
        }
    }
}

/// Reports progress in the inputs' own bytes, whose total is known even if they are compressed.
struct Meter {
    observer: Observer,
    done_bytes: AtomicU64,
    total_bytes: Option<u64>,
}

impl Meter {
    fn new(observer: &Observer, total_bytes: Option<u64>) -> Arc<Self> {
        Arc::new(Self { observer: observer.clone(), done_bytes: AtomicU64::new(0), total_bytes })
    }

    /// Counts `bytes` as read, unless the job has been stopped.
    fn count(&self, bytes: usize) -> io::Result<()> {
        self.observer.interrupt.check().map_err(io::Error::other)?;
        let done_bytes = self.done_bytes.fetch_add(bytes as u64, Ordering::Relaxed) + bytes as u64;
        self.observer.notify(
            Stage::Reading,
            self.total_bytes.map_or(done_bytes, |total| done_bytes.min(total)),
            self.total_bytes,
        );
        Ok(())
    }
}

struct Metered {
    open: Option<OpenReader>,
    reader: Box<dyn Read + Send>,
    meter: Arc<Meter>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // SQL reads while it plans, when its future cannot be dropped.
        self.meter.observer.interrupt.check().map_err(io::Error::other)?;
        if let Some(open) = self.open.take() {
            self.reader = open()?;
        }
        let bytes = self.reader.read(buffer)?;
        self.meter.count(bytes).map(|()| bytes)
    }
}
