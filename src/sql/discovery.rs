//! The stores as DataFusion sees them while it finds a table's files and columns.
//!
//! - Empty objects are not listed, such as the folder markers of web consoles and Spark's `_SUCCESS`.
//!   DataFusion skips those when it scans, but takes them for files when it looks for partition columns.
//! - An Arrow file comes as the stream within it. In a store, DataFusion does not find the schema
//!   behind the padding that it writes itself.

use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreRegistry;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SessionState, SessionStateBuilder};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{GetOptions, GetResult, GetResultPayload, ObjectMeta, ObjectStore};
use url::Url;

use crate::remote::{StoreLayer, may_be_folder_marker};

/// `state` for finding the files of a table.
pub(super) fn for_discovery(state: &SessionState) -> SessionState {
    let mut runtime = RuntimeEnv::clone(state.runtime_env());
    runtime.object_store_registry = Arc::new(Discovery(runtime.object_store_registry));
    SessionStateBuilder::new_from_existing(state.clone()).with_runtime_env(runtime.into()).build()
}

/// A registry, or one of its stores.
#[derive(Debug)]
struct Discovery<T: ?Sized>(Arc<T>);

impl ObjectStoreRegistry for Discovery<dyn ObjectStoreRegistry> {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        Ok(Discovery(self.0.get_store(url)?).into_store())
    }
}

#[async_trait]
impl StoreLayer for Discovery<dyn ObjectStore> {
    fn name(&self) -> String {
        self.0.to_string()
    }

    fn beneath(&self) -> Option<&dyn ObjectStore> {
        Some(&*self.0)
    }

    fn listed(&self, object: ObjectMeta) -> Option<ObjectMeta> {
        Some(object).filter(|object| !may_be_folder_marker(object))
    }

    async fn get(&self, key: &Path, options: GetOptions) -> object_store::Result<GetResult> {
        let is_whole = options.range.is_none() && !options.head;
        let mut result = self.0.get_opts(key, options).await?;
        if is_whole && let GetResultPayload::Stream(body) = result.payload {
            result.payload = GetResultPayload::Stream(without_arrow_magic(body).await?);
        }
        Ok(result)
    }
}

type ByteStream = BoxStream<'static, object_store::Result<Bytes>>;

async fn without_arrow_magic(mut body: ByteStream) -> object_store::Result<ByteStream> {
    const MAX_PADDED_BYTES: usize = 64;
    const FIRST_MESSAGE: [u8; 4] = [0xFF; 4];
    let mut start = Vec::new();
    while start.len() < MAX_PADDED_BYTES + FIRST_MESSAGE.len()
        && let Some(piece) = body.try_next().await?
    {
        start.extend_from_slice(&piece);
    }
    let padded = start.strip_prefix(b"ARROW1").unwrap_or_default();
    let stream = &padded[padded.iter().take_while(|&&byte| byte == 0).count()..];
    let start =
        Bytes::copy_from_slice(if stream.starts_with(&FIRST_MESSAGE) { stream } else { &start });
    Ok(stream::iter([Ok(start)]).chain(body).boxed())
}
