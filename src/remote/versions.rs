//! Keeping DataFusion from mixing two objects, or two versions of one.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use async_trait::async_trait;
use datafusion_execution::object_store::{ObjectStoreRegistry, ObjectStoreUrl};
use object_store::path::Path as Key;
use object_store::{GetOptions, GetResult, ObjectMeta, ObjectStore, Result};
use url::Url;

use super::{ObjectInfo, StoreLayer, changed};
use crate::urls::shown;

/// The scheme of a store in which objects can only be read in the versions that a scan was planned
/// for. The URL says it all, since nothing else of a store reaches an executor.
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
        false => ObjectInfo::of(object).version.unwrap_or_default(),
    };
    crc32fast::hash(format!("{root} {} {} {version}", object.location, object.size).as_bytes())
}

/// `object` with a time whose fraction of a second stands for its store and version. DataFusion's
/// caches know a file by its key, its size and its time, which stores give in whole seconds.
pub(super) fn told_apart(root: &str, mut object: ObjectMeta) -> ObjectMeta {
    let seconds = object.last_modified.timestamp().max(0) as u64;
    let fraction = fingerprint(root, &object) % 1_000_000_000;
    object.last_modified = (UNIX_EPOCH + Duration::new(seconds, fraction)).into();
    object
}

/// A store whose objects are [`told_apart`], or one that is [`PINNED`].
pub(super) struct VersionedStore {
    store: Arc<dyn ObjectStore>,
    root: String,
    pins: Option<HashSet<u32>>,
}

impl VersionedStore {
    pub fn of(store: Arc<dyn ObjectStore>, root: &str) -> Arc<dyn ObjectStore> {
        Self { store, root: root.into(), pins: None }.into_store()
    }

    /// The pinned store at `url`, if that is from [`pinned_root`].
    pub fn pinned(
        url: &Url,
        registry: &dyn ObjectStoreRegistry,
    ) -> Option<datafusion_common::Result<Arc<dyn ObjectStore>>> {
        let (root, pins) = url.host_str().filter(|_| url.scheme() == PINNED)?.split_once('-')?;
        let (root, pins) =
            (String::from_utf8(hex::decode(root).ok()?).ok()?, hex::decode(pins).ok()?);
        let pins = Some(pins.as_chunks().0.iter().copied().map(u32::from_be_bytes).collect());
        let store = registry.get_store(&Url::parse(&root).ok()?);
        Some(store.map(|store| Self { store, root, pins }.into_store()))
    }

    fn described(&self, object: ObjectMeta) -> ObjectMeta {
        if self.pins.is_none() { told_apart(&self.root, object) } else { object }
    }
}

#[async_trait]
impl StoreLayer for VersionedStore {
    fn name(&self) -> String {
        shown(&self.root)
    }

    fn beneath(&self) -> Option<&dyn ObjectStore> {
        Some(&*self.store)
    }

    fn listed(&self, object: ObjectMeta) -> Option<ObjectMeta> {
        Some(self.described(object))
    }

    async fn get(&self, key: &Key, options: GetOptions) -> Result<GetResult> {
        let result = self.store.get_opts(key, options).await?;
        if let Some(pins) = &self.pins
            && !pins.contains(&fingerprint(&self.root, &result.meta))
        {
            let source = format!("cannot read {key}: {}", changed()).into();
            return Err(object_store::Error::Generic { store: PINNED, source });
        }
        Ok(GetResult { meta: self.described(result.meta), ..result })
    }
}
