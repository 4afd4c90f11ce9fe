//! The object stores that slicesort hands to DataFusion, each of which says only what is its own.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt, future};
use object_store::path::Path as Key;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};

/// A store that differs in a few operations from the one beneath it. Without one beneath, the other
/// operations are refused.
#[async_trait]
pub(crate) trait StoreLayer: Send + Sync + 'static {
    /// What messages call the store. It holds no secret.
    fn name(&self) -> String;

    fn beneath(&self) -> Option<&dyn ObjectStore> {
        None
    }

    /// How an `object` of the store beneath is listed, if at all.
    fn listed(&self, object: ObjectMeta) -> Option<ObjectMeta> {
        Some(object)
    }

    async fn get(&self, key: &Key, options: GetOptions) -> Result<GetResult> {
        delegate(self, "get")?.get_opts(key, options).await
    }

    /// The upload of `key`, if the layer takes what is written itself.
    fn upload(&self, _key: &Key) -> Option<Box<dyn MultipartUpload>> {
        None
    }

    fn into_store(self) -> Arc<dyn ObjectStore>
    where
        Self: Sized,
    {
        Arc::new(LayeredStore(Arc::new(self)))
    }
}

/// The store that does `operation` for `layer`.
fn delegate<'a>(
    layer: &'a (impl StoreLayer + ?Sized),
    operation: &str,
) -> Result<&'a dyn ObjectStore> {
    let refusal =
        || Error::NotImplemented { operation: operation.to_owned(), implementer: layer.name() };
    layer.beneath().ok_or_else(refusal)
}

struct LayeredStore(Arc<dyn StoreLayer>);

#[async_trait]
impl ObjectStore for LayeredStore {
    async fn get_opts(&self, key: &Key, options: GetOptions) -> Result<GetResult> {
        self.0.get(key, options).await
    }

    fn list(&self, prefix: Option<&Key>) -> BoxStream<'static, Result<ObjectMeta>> {
        let (layer, all) =
            (Arc::clone(&self.0), delegate(&*self.0, "list").map(|it| it.list(prefix)));
        let all = stream::iter([all]).try_flatten();
        all.try_filter_map(move |object| future::ok(layer.listed(object))).boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Key>) -> Result<ListResult> {
        let list = delegate(&*self.0, "list")?.list_with_delimiter(prefix).await?;
        let objects = list.objects.into_iter().filter_map(|object| self.0.listed(object));
        Ok(ListResult { objects: objects.collect(), ..list })
    }

    async fn put_opts(&self, key: &Key, bytes: PutPayload, how: PutOptions) -> Result<PutResult> {
        let Some(mut upload) = self.0.upload(key) else {
            return delegate(&*self.0, "put")?.put_opts(key, bytes, how).await;
        };
        upload.put_part(bytes).await?;
        upload.complete().await
    }

    async fn put_multipart_opts(
        &self,
        key: &Key,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        match self.0.upload(key) {
            Some(upload) => Ok(upload),
            None => delegate(&*self.0, "put")?.put_multipart_opts(key, options).await,
        }
    }

    fn delete_stream(
        &self,
        keys: BoxStream<'static, Result<Key>>,
    ) -> BoxStream<'static, Result<Key>> {
        let deleted = delegate(&*self.0, "delete").map(|store| store.delete_stream(keys));
        stream::iter([deleted]).try_flatten().boxed()
    }

    async fn copy_opts(&self, from: &Key, to: &Key, options: CopyOptions) -> Result<()> {
        delegate(&*self.0, "copy")?.copy_opts(from, to, options).await
    }
}

impl fmt::Display for LayeredStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.name())
    }
}

impl fmt::Debug for LayeredStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
