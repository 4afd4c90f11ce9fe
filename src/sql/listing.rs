//! The files that a path in SQL stands for.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use futures::{StreamExt, TryStreamExt};
use object_store::{ObjectMeta, ObjectStore};
use slicesort_common::{printable, quoted};

use super::files::SessionFiles;
use crate::Error;
use crate::input::{self, PassedOver, WILDCARDS};
use crate::remote::Stores;
use crate::urls::is_url;

pub(super) struct Listing {
    /// One URL for the whole path, or one for each file.
    pub urls: Vec<ListingTableUrl>,
    pub store: Arc<dyn ObjectStore>,
    pub files: Vec<ObjectMeta>,
}

impl Listing {
    /// Lists the files of `path`. DataFusion's own globs are tried first, since they give the
    /// columns of `name=value` folders, but they miss other folders and all URLs.
    pub async fn of(path: &str, files: &Arc<SessionFiles>, state: &SessionState) -> Result<Self> {
        let located = files.locate(path);
        let stores = Stores::of(Arc::clone(&state.runtime_env().object_store_registry));
        let matches = || input::matches_of(&located, &stores).map_err(Error::into_plan);
        // A file whose name holds `[` or `*` is not a glob.
        if is_url(&located) || located.is_file() {
            return Self::of_urls(Self::urls_of(path, files, state).await?, state).await;
        }
        let own =
            Self::of_urls(vec![ListingTableUrl::parse(without_parents(path))?], state).await?;
        let spans_folders = path.rsplit_once('/').is_some_and(|(head, _)| head.contains(WILDCARDS));
        match spans_folders.then(matches) {
            Some(Ok(Some(all))) if all.len() > own.files.len() => {
                Self::of_urls(exact_urls(&all, files, state).await?, state).await
            }
            Some(Err(error)) if own.files.is_empty() => Err(error),
            _ => Ok(own),
        }
    }

    /// The exact URL of `path`, which is a URL or a file, or the URLs of the objects that it
    /// matches.
    pub async fn urls_of(
        path: &str,
        files: &Arc<SessionFiles>,
        state: &SessionState,
    ) -> Result<Vec<ListingTableUrl>> {
        let stores = Stores::of(Arc::clone(&state.runtime_env().object_store_registry));
        let is_glob = path.contains(WILDCARDS) && !path.ends_with('/');
        let matches = is_glob.then(|| input::matches_of(&files.locate(path), &stores));
        let matches = matches.transpose().map_err(Error::into_plan)?.flatten();
        exact_urls(&matches.unwrap_or(vec![path.to_owned()]), files, state).await
    }

    pub async fn of_urls(urls: Vec<ListingTableUrl>, state: &SessionState) -> Result<Self> {
        let (store, mut files) = (state.runtime_env().object_store(&urls[0])?, Vec::new());
        for url in &urls {
            let found = url.list_all_files(state, &*store, "").await?;
            files.extend(found.try_collect::<Vec<_>>().await?);
        }
        Ok(Self { urls, store, files })
    }

    /// The file that tells the format: of those that `is_known`, the first by name.
    pub fn first_with_data(&self, is_known: impl Fn(&str) -> bool) -> Option<&ObjectMeta> {
        let is_data = |file: &&ObjectMeta| {
            !self.urls[0].is_collection() || !file.location.filename().is_some_and(is_hidden)
        };
        let files = self.files.iter().filter(is_data);
        files.min_by_key(|file| (!is_known(file.location.as_ref()), &file.location))
    }

    /// Tells of the files in a folder, and beneath it, that are not among those of its table.
    pub async fn warning(&self, name: &str, suffix: &str) -> Option<String> {
        let [folder] = &self.urls[..] else { return None };
        if !folder.is_collection() || folder.get_glob().is_some() {
            return None;
        }
        let read: HashSet<_> = self.files.iter().map(|file| &file.location).collect();
        let (mut all, mut others) = (self.store.list(Some(folder.prefix())), PassedOver::default());
        // A subfolder that cannot be listed must not fail the query.
        while let Some(Ok(file)) = all.next().await {
            let parts: Vec<_> = folder.strip_prefix(&file.location).into_iter().flatten().collect();
            let is_data = !parts.iter().any(|part| is_hidden(part) && !part.contains('='));
            if is_data && !read.contains(&file.location) {
                others.add(parts.join("/").as_ref(), false);
            }
        }
        Some(format!(
            "{}: {}: a folder stands for its files that end in {}; to read others, give a glob",
            printable(name),
            others.summary()?,
            quoted(suffix),
        ))
    }
}

/// Whether `name` is no data by convention, as a marker of success is not.
fn is_hidden(name: &str) -> bool {
    name.starts_with(['.', '_'])
}

async fn exact_urls(
    paths: &[String],
    files: &Arc<SessionFiles>,
    state: &SessionState,
) -> Result<Vec<ListingTableUrl>> {
    let mut urls = Vec::new();
    for path in paths {
        urls.push(ListingTableUrl::try_new(
            files.exact_url(path, state.runtime_env()).await?,
            None,
        )?);
    }
    Ok(urls)
}

/// `path` with its `..` resolved as the system does. DataFusion would go up from a link itself.
fn without_parents(path: &str) -> String {
    let resolved = path.rfind("/../").and_then(|at| {
        let (head, rest) = path.split_at(at + "/..".len());
        let head = std::fs::canonicalize(head).ok()?.into_os_string().into_string().ok()?;
        (!head.contains(WILDCARDS)).then(|| head + rest)
    });
    resolved.unwrap_or_else(|| path.to_owned())
}
