//! Where a DataFusion session's object stores meet those that the environment configures.

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::sync::Arc;

use datafusion_common::Result;
use datafusion_execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use object_store::ObjectStore;
use parking_lot::Mutex;
use url::{Position, Url};

use super::versions::VersionedStore;
use super::web_file::WebFile;
use super::{Remote, RepeatableReads};
use crate::urls::{UrlParts, is_on_web};

/// As a URL's fragment, it asks [`OnDemandRegistry`] to open no store. Other registries open none anyway.
const REGISTERED: &str = "registered";

/// The stores of a session, if there is one. They count before the environment's.
#[derive(Clone, Default)]
pub(crate) struct Stores {
    registry: Option<Arc<dyn ObjectStoreRegistry>>,
    readings: Option<Arc<RepeatableReads>>,
}

impl Stores {
    pub fn of(registry: Arc<dyn ObjectStoreRegistry>) -> Self {
        Self { registry: Some(registry), readings: None }
    }

    /// These stores for a statement, which may have read an object before.
    pub fn with_readings(self, readings: Option<Arc<RepeatableReads>>) -> Self {
        Self { readings, ..self }
    }

    /// The object or prefix at `path`. Gives `None` for a local path.
    pub fn find(&self, path: &Path) -> Option<io::Result<Remote>> {
        let of_session = || {
            let UrlParts { root, key, .. } = UrlParts::of(path)?;
            let mut url = Url::parse(root).ok()?;
            url.set_fragment(is_on_web(path).then_some(REGISTERED));
            let store = self.registry.as_ref()?.get_store(&url).ok()?;
            Some(Ok(Remote {
                store,
                root: root.to_owned(),
                key: key.to_owned(),
                web: None,
                readings: None,
            }))
        };
        let remote = of_session().or_else(|| Remote::at(path))?;
        Some(remote.map(|remote| Remote { readings: self.readings.clone(), ..remote }))
    }
}

/// A registry that opens a store when a query first names it.
#[derive(Debug, Default)]
pub(crate) struct OnDemandRegistry {
    registered: DefaultObjectStoreRegistry,
    /// The stores by scheme and authority. DataFusion would ignore the user, which in Azure is the
    /// container.
    exact: Mutex<HashMap<String, Arc<dyn ObjectStore>>>,
}

fn names_container(url: &Url) -> bool {
    ["az", "abfs", "abfss"].contains(&url.scheme()) && !url.username().is_empty()
}

impl ObjectStoreRegistry for OnDemandRegistry {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        let (root, mut exact) = (&url[..Position::BeforePath], self.exact.lock());
        match names_container(url) {
            true => exact.insert(root.to_owned(), store),
            false => self.registered.register_store(url, store).or(exact.remove(root)),
        }
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        if let Some(store) = WebFile::at(url).or_else(|| VersionedStore::pinned(url, self)) {
            return store;
        }
        let root = &url[..Position::BeforePath];
        let registered = self.registered.get_store(url);
        if url.fragment() == Some(REGISTERED) {
            return registered;
        }
        if let Some(store) = self.exact.lock().get(root) {
            return Ok(Arc::clone(store));
        }
        registered.or_else(|unknown| {
            let store =
                VersionedStore::of(Remote::at(Path::new(root)).ok_or(unknown)??.store, root);
            Ok(Arc::clone(self.exact.lock().entry(root.to_owned()).or_insert(store)))
        })
    }
}
