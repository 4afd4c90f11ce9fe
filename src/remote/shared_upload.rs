//! An upload whose parts other processes send.

use std::io;
use std::path::Path;
use std::sync::Arc;

use object_store::multipart::PartId;
use object_store::path::Path as Key;
use parking_lot::Mutex;
use url::Url;

use super::clouds::{Bucket, open_bucket};
use super::upload::ABORT_TIMEOUT;
use super::{Remote, to_io, wait};
use crate::unfinished::Unfinished;
use crate::urls::{UrlParts, is_in_bucket};

type BucketObject = (Arc<dyn Bucket>, Key);

/// An object that appears only on [`Self::commit`]. A drop or a signal takes back what was sent.
pub(crate) struct SharedUpload {
    /// The store's name for the upload.
    pub id: String,
    /// The object, until it is committed or taken back.
    object: Arc<Mutex<Option<BucketObject>>>,
    unfinished: Unfinished,
}

impl SharedUpload {
    /// Begins an upload of `remote`, which must be in a bucket.
    pub fn begin(remote: &Remote) -> io::Result<Self> {
        let (bucket, key) = object_at(&remote.url())?;
        let object = Arc::new(Mutex::new(Some((Arc::clone(&bucket), key.clone()))));
        let (id, unfinished) = Unfinished::create(|| {
            let id = wait(async move { bucket.create_multipart(&key).await.map_err(to_io) })?;
            let object = Arc::clone(&object);
            Ok((id.clone(), move || {
                let Some((bucket, key)) = object.lock().take() else { return };
                let abort = async move { bucket.abort_multipart(&key, &id).await };
                // Parts that stay behind are invisible, and the error that led here matters more.
                let _ = wait(async { Ok(tokio::time::timeout(ABORT_TIMEOUT, abort).await) });
            }))
        })?;
        Ok(Self { id, object, unfinished })
    }

    /// Makes the object of the parts that have these `receipts`.
    pub fn commit(self, receipts: Vec<String>) -> io::Result<()> {
        let parts = receipts.into_iter().map(|content_id| PartId { content_id }).collect();
        self.unfinished.undisturbed(|| {
            let (Some((bucket, key)), id) = (self.object.lock().clone(), self.id) else {
                return Ok(());
            };
            wait(async move { bucket.complete_multipart(&key, &id, parts).await.map_err(to_io) })?;
            *self.object.lock() = None;
            Ok(())
        })
    }
}

/// Sends parts of the uploads that another process has begun.
#[derive(Default)]
pub(crate) struct PartSender {
    /// The last object by its URL. Its client keeps the connections and the credentials.
    last: Mutex<Option<(String, BucketObject)>>,
}

impl PartSender {
    /// Sends the part with `number` of the upload `id` to `url`, and returns the store's receipt.
    pub fn send(&self, url: &str, id: &str, number: usize, part: Vec<u8>) -> io::Result<String> {
        let (bucket, key) = match &mut *self.last.lock() {
            Some((known, object)) if known == url => object.clone(),
            other => other.insert((url.to_owned(), object_at(url)?)).1.clone(),
        };
        let id = id.to_owned();
        let send = async move { bucket.put_part(&key, &id, number, part.into()).await };
        wait(async { Ok(send.await.map_err(to_io)?.content_id) })
    }
}

fn object_at(url: &str) -> io::Result<BucketObject> {
    let no_bucket = || io::Error::other("only a bucket takes an upload from several machines");
    let parts = UrlParts::of(Path::new(url)).filter(|_| is_in_bucket(Path::new(url)));
    let UrlParts { root, key, .. } = parts.ok_or_else(no_bucket)?;
    let bucket = open_bucket(&Url::parse(root).map_err(io::Error::other)?)?;
    Ok((bucket.ok_or_else(no_bucket)?, Key::parse(key).map_err(io::Error::other)?))
}
