//! Where a document comes from.

mod expand;

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub(crate) use expand::WILDCARDS;
use slicesort_operators::{Document, spread};

use crate::options::Observer;
use crate::remote::{Remote, Stores};
use crate::{Error, Result, Stage, cluster};

/// An XML document to read. Compression and encoding are recognised by content.
///
/// Paths convert into inputs, so `"in.xml"` or `"s3://bucket/in.xml"` will do wherever one is taken.
pub struct Input {
    name: String,
    source: Source,
    stores: Stores,
}

enum Source {
    Path(PathBuf),
    Reader(Box<dyn Read + Send>),
}

impl Input {
    /// The file at `path`, or the object that it names if it is a URL.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        Self {
            name: path.display().to_string(),
            source: Source::Path(path),
            stores: Stores::default(),
        }
    }

    /// The process's standard input.
    pub fn stdin() -> Self {
        Self::reader("<stdin>", io::stdin())
    }

    /// Whatever `reader` gives. Messages call it `name`.
    pub fn reader(name: impl Into<String>, reader: impl Read + Send + 'static) -> Self {
        Self {
            name: name.into(),
            source: Source::Reader(Box::new(reader)),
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
            Source::Path(path) => Some(path),
            Source::Reader(_) => None,
        }
    }

    pub(crate) fn open(self, observer: &Observer) -> Result<Document> {
        let found = self.find()?;
        let meter = Meter::new(observer, found.bytes);
        Ok(found.into_document(meter))
    }

    fn find(self) -> Result<Found> {
        match self.source {
            Source::Reader(reader) => Ok(Found {
                name: self.name,
                bytes: None,
                shared_path: None,
                open: Box::new(|| Ok(reader)),
            }),
            Source::Path(path) => match self.stores.find(&path) {
                Some(remote) => remote.and_then(|remote| Ok(Found::remote(remote.size()?, remote))),
                None => Found::local(path),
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

/// The documents that `inputs` stand for, globs and folders expanded, and the paths of them all.
pub(crate) fn open_all(
    inputs: impl Iterator<Item = Input>,
    observer: &Observer,
) -> Result<(Vec<Document>, Vec<PathBuf>)> {
    let mut found = Vec::new();
    for input in inputs {
        match input.path().map(|path| expand::expand(path, &input.stores)).transpose()?.flatten() {
            Some(matches) => found.extend(matches),
            None => found.push(input.find()?),
        }
    }
    if found.is_empty() {
        return Err(Error::usage("there is no input"));
    }
    let meter = Meter::new(observer, found.iter().map(|one| one.bytes).sum());
    Ok(found
        .into_iter()
        .map(|one| (PathBuf::from(&one.name), one))
        .map(|(path, one)| (one.into_document(Arc::clone(&meter)), path))
        .unzip())
}

/// The paths that `glob` matches, or `None` if it is a file's own name.
pub(crate) fn matches_of(glob: &Path, stores: &Stores) -> Result<Option<Vec<String>>> {
    Ok(expand::expand(glob, stores)?.map(|all| all.into_iter().map(|one| one.name).collect()))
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

type Open = Box<dyn FnOnce() -> io::Result<Box<dyn Read + Send>> + Send>;

/// A document that is known to exist. It is opened only when its turn comes.
struct Found {
    name: String,
    bytes: Option<u64>,
    /// Where another process finds it.
    shared_path: Option<String>,
    open: Open,
}

impl Found {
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
        let shared_path = cluster::shared_path(&path);
        Ok(Self { name, bytes, shared_path, open: Box::new(|| Ok(Box::new(File::open(path)?))) })
    }

    fn remote(bytes: u64, remote: Remote) -> Self {
        Self {
            name: remote.to_string(),
            bytes: Some(bytes),
            shared_path: Some(remote.to_string()),
            open: Box::new(|| Ok(Box::new(remote.download(None)?))),
        }
    }

    fn into_document(self, meter: Arc<Meter>) -> Document {
        let source = self.shared_path.zip(self.bytes);
        let source =
            source.map(|(path, bytes)| spread::Source { name: self.name.clone(), path, bytes });
        let reader = Metered { open: Some(self.open), reader: Box::new(io::empty()), meter };
        Document::new(&self.name, reader).with_source(source)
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
}

struct Metered {
    open: Option<Open>,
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
        let done_bytes =
            self.meter.done_bytes.fetch_add(bytes as u64, Ordering::Relaxed) + bytes as u64;
        self.meter.observer.notify(Stage::Reading, done_bytes, self.meter.total_bytes);
        Ok(bytes)
    }
}
