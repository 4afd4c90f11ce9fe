//! Keeping DataFusion from mixing two objects, or two versions of one.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use async_trait::async_trait;
use datafusion_execution::object_store::{ObjectStoreRegistry, ObjectStoreUrl};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path as Key;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use url::Url;

use super::{Description, changed, shown};

/// That of a store in which objects can only be read in the versions that a scan was planned for.
/// The URL says it all, since nothing else of a store reaches an executor.
const PINNED: &str = "pinned";

/// The URL of the store at `root` as it was when `objects` were listed, if it tells versions.
pub(crate) fn pinned_root<'a>(
    root: &ObjectStoreUrl,
    objects: impl Iterator<Item = &'a ObjectMeta>,
) -> Option<ObjectStoreUrl> {
    let root = root.as_str();
    let pin = |object: &ObjectMeta| object.e_tag.is_some().then(|| fingerprint(root, object));
    let pins = objects.map(pin).collect::<Option<HashSet<_>>>()?;
    let pins = hex::encode(pins.into_iter().flat_map(u32::to_be_bytes).collect::<Vec<_>>());
    let url = format!("{PINNED}://{}-{pins}", hex::encode(root));
    ObjectStoreUrl::parse(url).ok().filter(|_| !root.starts_with(PINNED))
}

/// A number for one version of one object.
fn fingerprint(root: &str, object: &ObjectMeta) -> u32 {
    // A local file's tag has its inode, which another machine may see as another.
    let version = match root.starts_with("file:") {
        true => object.last_modified.to_string(),
        false => Description::of(object).version.unwrap_or_default(),
    };
    crc32fast::hash(format!("{root} {} {} {version}", object.location, object.size).as_bytes())
}

/// DataFusion's caches know a file by its key, its size and its time, which stores give in seconds.
/// So the fraction of the second is made to tell the store and the version.
pub(super) fn told_apart(root: &str, mut object: ObjectMeta) -> ObjectMeta {
    let seconds = object.last_modified.timestamp().max(0) as u64;
    let fraction = fingerprint(root, &object) % 1_000_000_000;
    object.last_modified = (UNIX_EPOCH + Duration::new(seconds, fraction)).into();
    object
}

/// A store whose objects are [`told_apart`], or one that is [`PINNED`].
pub(super) struct Versioned {
    store: Arc<dyn ObjectStore>,
    root: Arc<str>,
    pins: Option<HashSet<u32>>,
}

impl Versioned {
    pub fn of(store: Arc<dyn ObjectStore>, root: &str) -> Arc<dyn ObjectStore> {
        Arc::new(Self { store, root: root.into(), pins: None })
    }

    /// `None` unless `url` is from [`pinned_root`].
    pub fn pinned(
        url: &Url,
        registry: &dyn ObjectStoreRegistry,
    ) -> Option<datafusion_common::Result<Arc<dyn ObjectStore>>> {
        let (root, pins) = url.host_str().filter(|_| url.scheme() == PINNED)?.split_once('-')?;
        let (root, pins) =
            (String::from_utf8(hex::decode(root).ok()?).ok()?, hex::decode(pins).ok()?);
        let pins = Some(pins.as_chunks().0.iter().copied().map(u32::from_be_bytes).collect());
        let store = registry.get_store(&Url::parse(&root).ok()?);
        Some(store.map(|store| Arc::new(Self { store, root: root.into(), pins }) as _))
    }

    fn described(&self) -> impl Fn(ObjectMeta) -> ObjectMeta + use<> {
        let root = self.pins.is_none().then(|| Arc::clone(&self.root));
        move |object| root.iter().fold(object, |object, root| told_apart(root, object))
    }
}

impl fmt::Display for Versioned {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&shown(&self.root))
    }
}

impl fmt::Debug for Versioned {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[async_trait]
impl ObjectStore for Versioned {
    async fn get_opts(&self, location: &Key, options: GetOptions) -> Result<GetResult> {
        let result = self.store.get_opts(location, options).await?;
        if let Some(pins) = &self.pins
            && !pins.contains(&fingerprint(&self.root, &result.meta))
        {
            let source = format!("cannot read {location}: {}", changed()).into();
            return Err(object_store::Error::Generic { store: PINNED, source });
        }
        Ok(GetResult { meta: self.described()(result.meta), ..result })
    }

    fn list(&self, prefix: Option<&Key>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.store.list(prefix).map_ok(self.described()).boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Key>) -> Result<ListResult> {
        let list = self.store.list_with_delimiter(prefix).await?;
        Ok(ListResult { objects: list.objects.into_iter().map(self.described()).collect(), ..list })
    }

    async fn put_opts(&self, at: &Key, bytes: PutPayload, how: PutOptions) -> Result<PutResult> {
        self.store.put_opts(at, bytes, how).await
    }

    async fn put_multipart_opts(
        &self,
        location: &Key,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.store.put_multipart_opts(location, options).await
    }

    fn delete_stream(
        &self,
        keys: BoxStream<'static, Result<Key>>,
    ) -> BoxStream<'static, Result<Key>> {
        self.store.delete_stream(keys)
    }

    async fn copy_opts(&self, from: &Key, to: &Key, options: CopyOptions) -> Result<()> {
        self.store.copy_opts(from, to, options).await
    }
}
