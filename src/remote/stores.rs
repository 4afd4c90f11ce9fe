//! Where a DataFusion session's object stores meet those that the environment configures.

use std::io;
use std::path::Path;
use std::sync::Arc;

use datafusion_common::Result;
use datafusion_execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use object_store::ObjectStore;
use url::Url;

use super::Remote;

/// The stores of a session, if there is one. They count before the environment's.
#[derive(Clone, Default)]
pub(crate) struct Stores(Option<Arc<dyn ObjectStoreRegistry>>);

impl Stores {
    pub fn of(registry: Arc<dyn ObjectStoreRegistry>) -> Self {
        Self(Some(registry))
    }

    /// `None` if `path` is not a URL.
    pub fn find(&self, path: &Path) -> Option<io::Result<Remote>> {
        let registered = || {
            let (scheme, rest) = path.to_str()?.split_once("://")?;
            let (host, key) = rest.split_once('/').unwrap_or((rest, ""));
            let root = format!("{scheme}://{host}");
            let store = self.0.as_ref()?.get_store(&Url::parse(&root).ok()?).ok()?;
            Some(Ok(Remote { store, root, key: key.to_owned() }))
        };
        registered().or_else(|| Remote::at(path))
    }
}

/// A registry that opens a store when a query first names it.
#[derive(Debug, Default)]
pub(crate) struct OnDemand(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for OnDemand {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        self.0.get_store(url).or_else(|unknown| {
            let store = Remote::at(Path::new(url.as_str())).ok_or(unknown)??.store;
            self.0.register_store(url, Arc::clone(&store));
            Ok(store)
        })
    }
}
