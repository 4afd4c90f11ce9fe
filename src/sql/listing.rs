//! The files that a path in SQL stands for.

use std::path::Path;
use std::sync::Arc;

use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use futures::TryStreamExt;
use object_store::{ObjectMeta, ObjectStore};
use url::Url;

use super::files::{plain_path, to_plan};
use crate::input::{self, WILDCARDS};
use crate::remote::Stores;

pub(super) struct Listing {
    /// One for the whole path, or one for each file.
    pub urls: Vec<ListingTableUrl>,
    pub store: Arc<dyn ObjectStore>,
    pub files: Vec<ObjectMeta>,
}

impl Listing {
    /// DataFusion's own globs give the columns of `name=value` folders, but miss other folders and all URLs.
    pub async fn of(path: &str, state: &SessionState) -> Result<Self> {
        // A file whose name holds `[` or `*` is not a glob.
        if Path::new(path).is_file() {
            return Self::of_urls(vec![url_of_file(path)?], state).await;
        }
        let stores = Stores::of(Arc::clone(&state.runtime_env().object_store_registry));
        let matches = || input::matches_of(&plain_path(path), &stores).map_err(to_plan);
        if path.contains("://")
            && path.contains(WILDCARDS)
            && !path.ends_with('/')
            && let Some(matches) = matches()?
        {
            return Self::of_files(&matches, state).await;
        }
        let own = Self::of_urls(vec![ListingTableUrl::parse(path)?], state).await?;
        let spans_folders = path.rsplit_once('/').is_some_and(|(head, _)| head.contains(WILDCARDS));
        match spans_folders.then(matches) {
            Some(Ok(Some(all))) if all.len() > own.files.len() => Self::of_files(&all, state).await,
            Some(Err(error)) if own.files.is_empty() => Err(error),
            _ => Ok(own),
        }
    }

    async fn of_files(paths: &[String], state: &SessionState) -> Result<Self> {
        let urls = paths.iter().map(|path| url_of_file(path)).collect::<Result<_>>()?;
        Self::of_urls(urls, state).await
    }

    async fn of_urls(urls: Vec<ListingTableUrl>, state: &SessionState) -> Result<Self> {
        let (store, mut files) = (state.runtime_env().object_store(&urls[0])?, Vec::new());
        for url in &urls {
            let found = url.list_all_files(state, &*store, "").await?;
            files.extend(found.try_collect::<Vec<_>>().await?);
        }
        Ok(Self { urls, store, files })
    }

    /// A folder may hold other files too, such as a marker of success.
    pub fn first_with_data(&self) -> Option<&ObjectMeta> {
        self.files.iter().find(|file| {
            !self.urls[0].is_collection()
                || !file.location.filename().unwrap_or_default().starts_with(['.', '_'])
        })
    }
}

/// No character of `path` has a meaning in the result.
fn url_of_file(path: &str) -> Result<ListingTableUrl> {
    let remote = path.split_once("://").and_then(|(scheme, rest)| {
        let (bucket, key) = rest.split_once('/')?;
        let mut url = Url::parse(&format!("{scheme}://{bucket}")).ok()?;
        url.path_segments_mut().ok()?.extend(key.split('/'));
        Some(url)
    });
    let url = remote.or_else(|| Url::from_file_path(std::path::absolute(path).ok()?).ok());
    ListingTableUrl::parse(url.as_ref().map_or(path, Url::as_str))
}
