//! One web address as a store, for the formats that DataFusion reads in ranges.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path as Key;
use object_store::{
    GetOptions, GetRange, GetResult, GetResultPayload, ObjectMeta, ObjectStore, Result,
};
use url::Url;

use super::versions::told_apart;
use super::{Remote, StoreLayer, runtime};

/// The scheme of a web address as a store. The host is the address, encoded, since DataFusion would
/// change the address itself and show its secrets.
const SCHEME: &str = "web";

/// A store in which every key is the same web address.
#[derive(Clone)]
pub(super) struct WebFile(Remote);

impl Remote {
    /// Whether this is the web address of a file, and not of a folder that a WebDAV server could
    /// list.
    pub fn is_web_file(&self) -> bool {
        self.web.as_ref().is_some_and(|web| !web.url.as_str().ends_with('/'))
    }

    /// The URL by which DataFusion reads exactly this object, or those under this prefix.
    pub fn table_url(&self) -> io::Result<Url> {
        let (root, key) = match &self.web {
            Some(web) if self.is_web_file() => {
                let name = web.url.path().rsplit('/').find(|name| !name.is_empty());
                (format!("{SCHEME}://{}", hex::encode(web.url.as_str())), name.unwrap_or("file"))
            }
            _ if self.can_list() => (self.root.clone(), &*self.key),
            _ => return Url::parse(&self.url()).map_err(io::Error::other),
        };
        let mut url = Url::parse(&root).map_err(io::Error::other)?;
        if let Ok(mut path) = url.path_segments_mut() {
            path.extend(key.split('/'));
        }
        Ok(url)
    }
}

impl WebFile {
    /// The store at `url`, if that is the [`Remote::table_url`] of a web address.
    pub fn at(url: &Url) -> Option<datafusion_common::Result<Arc<dyn ObjectStore>>> {
        let address = hex::decode(url.host_str().filter(|_| url.scheme() == SCHEME)?).ok()?;
        let remote = Remote::at(Path::new(str::from_utf8(&address).ok()?))?;
        Some(remote.map(|remote| Self(remote).into_store()).map_err(Into::into))
    }

    async fn fetch(self, location: Key, options: GetOptions) -> io::Result<GetResult> {
        let unsized_file = || io::Error::other("the server no longer tells its length");
        let inquire = async || self.0.clone().inquire().await.map(|object| object.description);
        let bytes = match options.range {
            _ if options.head => 0..0,
            None => super::download::ALL,
            Some(GetRange::Bounded(bytes)) => bytes,
            Some(GetRange::Offset(start)) => start..u64::MAX,
            Some(GetRange::Suffix(count)) => {
                inquire().await?.bytes.ok_or_else(unsized_file)?.saturating_sub(count)..u64::MAX
            }
        };
        let (description, body) = match bytes.is_empty() {
            true => (inquire().await?, stream::empty().boxed()),
            false => {
                let (description, download) = self.0.clone().begin(bytes.clone()).await?;
                // Some servers give their tag only to HEAD.
                let description =
                    if description.has_tag() { description } else { inquire().await? };
                let this = self.clone();
                (description, download.into_stream().map_err(move |e| this.failure(e)).boxed())
            }
        };
        let size = description.bytes.ok_or_else(unsized_file)?;
        let (e_tag, last_modified) = (description.version, UNIX_EPOCH.into());
        let meta = ObjectMeta { location, last_modified, size, e_tag, version: None };
        Ok(GetResult {
            payload: GetResultPayload::Stream(body),
            meta: told_apart(&self.0.url(), meta),
            range: bytes.start..bytes.end.min(size),
            attributes: Default::default(),
        })
    }

    fn failure(&self, error: io::Error) -> object_store::Error {
        let source = format!("cannot read {}: {error}", self.0).into();
        object_store::Error::Generic { store: SCHEME, source }
    }
}

#[async_trait]
impl StoreLayer for WebFile {
    fn name(&self) -> String {
        self.0.to_string()
    }

    async fn get(&self, key: &Key, options: GetOptions) -> Result<GetResult> {
        let fetch = async { runtime()?.spawn(self.clone().fetch(key.clone(), options)).await? };
        fetch.await.map_err(|error| self.failure(error))
    }
}
