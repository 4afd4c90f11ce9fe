//! The files that a path in SQL stands for.

use std::sync::Arc;

use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use futures::TryStreamExt;
use object_store::{ObjectMeta, ObjectStore};

use super::files::{Files, to_plan};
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
    pub async fn of(path: &str, files: &Arc<Files>, state: &SessionState) -> Result<Self> {
        let located = files.locate(path);
        let stores = Stores::of(Arc::clone(&state.runtime_env().object_store_registry));
        let matches = || input::matches_of(&located, &stores).map_err(to_plan);
        let is_url = located.to_string_lossy().contains("://");
        // A file whose name holds `[` or `*` is not a glob.
        if is_url || located.is_file() {
            let is_glob = is_url && path.contains(WILDCARDS) && !path.ends_with('/');
            let all = is_glob.then(matches).transpose()?.flatten();
            return Self::of_files(&all.unwrap_or(vec![path.to_owned()]), files, state).await;
        }
        let own = Self::of_urls(vec![ListingTableUrl::parse(path)?], state).await?;
        let spans_folders = path.rsplit_once('/').is_some_and(|(head, _)| head.contains(WILDCARDS));
        match spans_folders.then(matches) {
            Some(Ok(Some(all))) if all.len() > own.files.len() => {
                Self::of_files(&all, files, state).await
            }
            Some(Err(error)) if own.files.is_empty() => Err(error),
            _ => Ok(own),
        }
    }

    async fn of_files(paths: &[String], files: &Arc<Files>, state: &SessionState) -> Result<Self> {
        let mut urls = Vec::new();
        for path in paths {
            urls.push(ListingTableUrl::try_new(
                files.exact_url(path, state.runtime_env()).await?,
                None,
            )?);
        }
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
