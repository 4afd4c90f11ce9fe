//! Objects in S3, Google Cloud Storage, Azure and on HTTP servers, behind blocking calls.
//!
//! Requests run on one background thread of their own, so any thread may wait for them.

mod stores;
mod transfer;

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::{fmt, io, process};

use futures::TryStreamExt;
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt};
use parking_lot::Mutex;
pub(crate) use stores::{OnDemand, Stores};
use tokio::runtime::{Builder, Runtime};
pub(crate) use transfer::Upload;
use url::Url;

use crate::{Error, Result};

/// Each scheme, with the prefix of the environment variables that configure it.
const SCHEMES: [(&str, &str); 9] = [
    ("s3", "AWS_"),
    ("s3a", "AWS_"),
    ("gs", "GOOGLE_"),
    ("az", "AZURE_"),
    ("azure", "AZURE_"),
    ("abfs", "AZURE_"),
    ("abfss", "AZURE_"),
    ("http", ""),
    ("https", ""),
];

/// An object, or a prefix of objects.
#[derive(Clone)]
pub(crate) struct Remote {
    store: Arc<dyn ObjectStore>,
    /// The URL up to the key: `s3://bucket`.
    root: String,
    key: String,
}

/// Splits a URL into its root and its key, and gives the prefix of its variables.
fn split(path: &Path) -> Option<(&str, &str, &'static str)> {
    let url = path.to_str()?;
    let (scheme, rest) = url.split_once("://")?;
    let (_, prefix) = SCHEMES.iter().find(|(known, _)| *known == scheme)?;
    let (host, key) = rest.split_once('/').unwrap_or((rest, ""));
    Some((&url[..scheme.len() + "://".len() + host.len()], key, prefix))
}

/// For what works only on a local file system.
pub(crate) fn refuse(path: &Path, what: &str) -> Result<()> {
    match split(path) {
        Some(_) => Err(Error::usage(format!("{what} needs a local path, not {}", path.display()))),
        None => Ok(()),
    }
}

impl Remote {
    /// `None` if `path` is not a URL.
    pub fn at(path: &Path) -> Option<io::Result<Self>> {
        let (root, key, prefix) = split(path)?;
        let variables = std::env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        });
        let mut settings: Vec<_> =
            variables.filter(|(name, _)| !prefix.is_empty() && name.starts_with(prefix)).collect();
        // Whoever writes `http://` means it. And a transfer may take days, so only its pauses are timed.
        let is_plain = root.starts_with("http://")
            || settings
                .iter()
                .any(|(name, value)| name.contains("ENDPOINT") && value.starts_with("http://"));
        settings.splice(
            0..0,
            [
                ("allow_http".to_owned(), is_plain.to_string()),
                ("timeout".to_owned(), "30days".to_owned()),
            ],
        );

        let settings = settings.into_iter().map(|(name, value)| (name.to_ascii_lowercase(), value));
        let open = || {
            let (store, _) = object_store::parse_url_opts(
                &Url::parse(root).map_err(io::Error::other)?,
                settings,
            )
            .map_err(to_io)?;
            Ok(Self { store: store.into(), root: root.to_owned(), key: key.to_owned() })
        };
        Some(open())
    }

    pub fn key(&self) -> &str {
        &self.key
    }

    /// Another object in the same store.
    pub fn with_key(&self, key: &str) -> Self {
        Self { key: key.to_owned(), ..self.clone() }
    }

    pub fn can_list(&self) -> bool {
        !self.root.starts_with("http")
    }

    pub fn size(&self) -> io::Result<u64> {
        let (store, location) = (Arc::clone(&self.store), self.location()?);
        wait(async move { store.head(&location).await.map(|object| object.size) })
    }

    /// All objects under this prefix, with their sizes, in order of key.
    pub fn list(&self) -> io::Result<Vec<(Self, u64)>> {
        let mut objects: Vec<_> = wait(self.store.list(Some(&self.location()?)).try_collect())?;
        objects.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(objects
            .into_iter()
            .map(|object| (self.with_key(object.location.as_ref()), object.size))
            .collect())
    }

    pub fn delete(&self) -> io::Result<()> {
        let (store, location) = (Arc::clone(&self.store), self.location()?);
        wait(async move { store.delete(&location).await })
    }

    /// Copies the object within its store. No byte of it comes here.
    pub fn copy_to(&self, other: &Self) -> io::Result<()> {
        let (store, from, to) = (Arc::clone(&self.store), self.location()?, other.location()?);
        wait(async move { store.copy(&from, &to).await })
    }

    /// Another object in the same store, by its URL.
    pub fn with_url(&self, url: &str) -> Self {
        self.with_key(url[self.root.len()..].trim_start_matches('/'))
    }

    /// A store's key is taken as it is written, and a web address as a browser would take it.
    fn location(&self) -> io::Result<Key> {
        if !self.can_list() && self.key.contains('?') {
            return Err(io::Error::other(
                "an address with a query is not supported; pipe it in from curl",
            ));
        }
        if self.can_list() { Key::parse(&self.key) } else { Key::from_url_path(&self.key) }
            .map_err(io::Error::other)
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.root, self.key)
    }
}

/// A forked process has none of its parent's threads, so it starts a runtime of its own.
pub(crate) fn runtime() -> io::Result<&'static Runtime> {
    static RUNTIME: Mutex<Option<(u32, &Runtime)>> = Mutex::new(None);
    let mut known = RUNTIME.lock();
    if let Some((_, runtime)) = known.filter(|(owner, _)| *owner == process::id()) {
        return Ok(runtime);
    }
    let mut builder = Builder::new_multi_thread();
    let runtime = builder.worker_threads(1).thread_name("slicesort-remote").enable_all().build()?;
    Ok(known.insert((process::id(), Box::leak(Box::new(runtime)))).1)
}

/// Runs a request to its end, unless the store is silent for too long.
fn wait<T: Send + 'static>(
    request: impl Future<Output = object_store::Result<T>> + Send + 'static,
) -> io::Result<T> {
    let (sender, outcome) = mpsc::channel();
    runtime()?.spawn(async move { sender.send(patiently(request).await) });
    outcome.recv().map_err(io::Error::other)?
}

async fn patiently<T>(request: impl Future<Output = object_store::Result<T>>) -> io::Result<T> {
    const PATIENCE: std::time::Duration = std::time::Duration::from_secs(600);
    tokio::time::timeout(PATIENCE, request).await?.map_err(to_io)
}

fn to_io(error: object_store::Error) -> io::Error {
    match error {
        object_store::Error::NotFound { .. } => {
            io::Error::new(io::ErrorKind::NotFound, "there is no such object or bucket")
        }
        other => io::Error::other(other),
    }
}
