//! Objects in S3, Google Cloud Storage, Azure and on web servers, behind blocking calls.
//!
//! Requests run on one background thread of their own, so any thread may wait for them.

mod clouds;
mod download;
mod layer;
mod network;
mod readings;
mod request;
mod shared_upload;
mod stores;
mod upload;
mod versions;
mod web_file;

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::{fmt, io, process};

pub(crate) use download::Object;
use futures::TryStreamExt;
pub(crate) use layer::StoreLayer;
use object_store::client::{HttpClient, HttpConnector};
use object_store::path::Path as Key;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use parking_lot::Mutex;
pub(crate) use readings::RepeatableReads;
use request::ObjectInfo;
pub(crate) use shared_upload::{PartSender, SharedUpload};
pub(crate) use stores::{OnDemandRegistry, Stores};
use tokio::runtime::{Builder, Runtime};
pub(crate) use upload::Upload;
use url::Url;
pub(crate) use versions::pinned_root;

use crate::urls::{UrlParts, is_in_bucket, is_on_web, shown, without_secrets};
use crate::{Error, Result};

/// An object, or a prefix of objects.
#[derive(Clone)]
pub(crate) struct Remote {
    store: Arc<dyn ObjectStore>,
    /// The URL up to the key: `s3://bucket`.
    root: String,
    key: String,
    /// A web address is read as a browser would read it, and not through the store.
    web: Option<Web>,
    readings: Option<Arc<RepeatableReads>>,
}

#[derive(Clone)]
struct Web {
    url: Url,
    /// The store is a bucket's, and has credentials for what is not public.
    is_bucket: bool,
}

/// Whether `object` may only stand for a folder, as web consoles make them. A list cannot tell such
/// a marker from an empty file.
pub(crate) fn may_be_folder_marker(object: &ObjectMeta) -> bool {
    object.size == 0
}

/// Refuses a URL for `what`, which works only on a local file system.
pub(crate) fn refuse(path: &Path, what: &str) -> Result<()> {
    match is_in_bucket(path) || is_on_web(path) {
        true => Err(Error::usage(format!("{what} needs a local path, not {}", path.display()))),
        false => Ok(()),
    }
}

impl Remote {
    /// The object or prefix at `path`, in a store that the environment configures. Gives `None` for
    /// a local path.
    pub fn at(path: &Path) -> Option<io::Result<Self>> {
        let UrlParts { root, key, .. } = UrlParts::of(path)?;
        let parse = |url| Url::parse(url).map_err(io::Error::other);
        let (store, web, key) = if is_on_web(path) {
            let url = match parse(path.to_str()?) {
                Ok(url) => url,
                Err(error) => return Some(Err(error)),
            };
            match clouds::bucket_behind(&url) {
                Some((store, key)) => (Ok(store), Some(Web { url, is_bucket: true }), key),
                None => (
                    parse(root).and_then(|root| clouds::web_dav(&root)),
                    Some(Web { url, is_bucket: false }),
                    key.to_owned(),
                ),
            }
        } else if is_in_bucket(path) {
            (parse(root).and_then(|root| clouds::open(&root)), None, key.to_owned())
        } else {
            return None;
        };
        Some(store.map(|store| Self { store, root: root.to_owned(), key, web, readings: None }))
    }

    /// The URL with its secrets, for opening it again. `Display` gives it without them.
    pub fn url(&self) -> String {
        match &self.web {
            Some(web) => web.url.to_string(),
            None => format!("{}/{}", self.root, self.key),
        }
    }

    pub fn key(&self) -> &str {
        &self.key
    }

    /// The rest of the key after the key of `prefix`.
    pub fn key_within(&self, prefix: &Self) -> &str {
        self.key.strip_prefix(&prefix.key).unwrap_or_default().trim_start_matches('/')
    }

    /// Another object in the same store.
    pub fn with_key(&self, key: &str) -> Self {
        Self { key: key.to_owned(), web: None, ..self.clone() }
    }

    /// The object `name` under this prefix.
    pub fn child(&self, name: &str) -> Self {
        self.with_key(format!("{}/{name}", self.key.trim_end_matches('/')).trim_start_matches('/'))
    }

    /// Another object in the same store, by its URL.
    pub fn with_url(&self, url: &str) -> Self {
        self.with_key(url[self.root.len()..].trim_start_matches('/'))
    }

    pub fn can_list(&self) -> bool {
        !is_on_web(&self.root)
    }

    /// All objects under this prefix, in order of key, without the markers that stand for folders.
    pub fn list(&self) -> io::Result<Vec<Object>> {
        let (store, prefix) = (Arc::clone(&self.store), self.location()?);
        let mut listed = wait(async move {
            // A marker's key ends in `/`, which is lost in the list. So no object has the rest.
            let is_object = async |listed: &ObjectMeta| {
                listed.location != prefix
                    && (!may_be_folder_marker(listed)
                        || !matches!(
                            store.head(&listed.location).await,
                            Err(object_store::Error::NotFound { .. })
                        ))
            };
            let (mut all, mut objects) = (store.list(Some(&prefix)), Vec::new());
            while let Some(listed) = all.try_next().await.map_err(to_io)? {
                if is_object(&listed).await {
                    objects.push(listed);
                }
            }
            Ok(objects)
        })?;
        listed.sort_by(|a, b| a.location.cmp(&b.location));
        let object = |meta: &ObjectMeta| {
            Object::listed(self.with_key(meta.location.as_ref()), ObjectInfo::of(meta))
        };
        Ok(listed.iter().map(object).collect())
    }

    pub fn delete(&self) -> io::Result<()> {
        let (store, location) = (Arc::clone(&self.store), self.location()?);
        wait(async move { store.delete(&location).await.map_err(to_io) })
    }

    /// Copies the object within its store. No byte of it comes here.
    pub fn copy_to(&self, other: &Self) -> io::Result<()> {
        let (store, from, to) = (Arc::clone(&self.store), self.location()?, other.location()?);
        wait(async move { store.copy(&from, &to).await.map_err(to_io) })
    }

    /// The key in the store. A bucket's key is taken as it is written, and a web address as a
    /// browser would take it.
    fn location(&self) -> io::Result<Key> {
        if self.can_list() || self.web.as_ref().is_some_and(|web| web.is_bucket) {
            return Key::parse(&self.key).map_err(io::Error::other);
        }
        if self.url().contains('?') {
            return Err(io::Error::other("an address with a query can be read, but not written"));
        }
        Key::from_url_path(&self.key).map_err(io::Error::other)
    }
}

impl fmt::Display for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&shown(&self.url()))
    }
}

/// The thread that requests run on, and its connections to web servers.
struct Background {
    runtime: Runtime,
    web: HttpClient,
}

/// The process's background thread. A forked process has none of its parent's threads, so it starts
/// its own.
fn background() -> io::Result<&'static Background> {
    static KNOWN: Mutex<Option<(u32, &Background)>> = Mutex::new(None);
    let mut known = KNOWN.lock();
    if let Some((_, background)) = known.filter(|(owner, _)| *owner == process::id()) {
        return Ok(background);
    }
    crate::threads::check_descriptors()?;
    let mut builder = Builder::new_multi_thread();
    let runtime = builder.worker_threads(1).thread_name("slicesort-remote").enable_all().build()?;
    let web = network::Connector.connect(&clouds::options(true)).map_err(to_io)?;
    Ok(known.insert((process::id(), Box::leak(Box::new(Background { runtime, web })))).1)
}

pub(crate) fn runtime() -> io::Result<&'static Runtime> {
    background().map(|background| &background.runtime)
}

/// Runs a request to its end.
fn wait<T: Send + 'static>(
    request: impl Future<Output = io::Result<T>> + Send + 'static,
) -> io::Result<T> {
    let (sender, outcome) = mpsc::channel();
    runtime()?.spawn(async move { drop(sender.send(request.await)) });
    outcome.recv().map_err(io::Error::other)?
}

/// The error for an input that no longer has the version that a job began with.
pub(crate) fn changed() -> io::Error {
    io::Error::other("it has changed while it was being read; run the job again")
}

fn to_io(error: object_store::Error) -> io::Error {
    match error {
        object_store::Error::NotFound { .. } => {
            io::Error::new(io::ErrorKind::NotFound, "there is no such object or bucket")
        }
        other => io::Error::other(without_secrets(&other.to_string())),
    }
}
