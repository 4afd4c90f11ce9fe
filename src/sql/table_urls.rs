//! The URLs by which DataFusion finds the files that a statement names.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use url::Url;

use super::files::SessionFiles;
use crate::Error;
use crate::output::HiddenFolder;
use crate::remote::{Object, Remote, RepeatableReads, Stores};
use crate::threads::unblock;

impl SessionFiles {
    /// A URL of exactly the file or folder `name`. DataFusion would decode the name itself, cut it
    /// at `?` or `#`, or take it for a glob.
    pub async fn exact_url(self: &Arc<Self>, name: &str, runtime: &RuntimeEnv) -> Result<Url> {
        let stores = Stores::of(Arc::clone(&runtime.object_store_registry));
        let (files, path) = (Arc::clone(self), self.locate(name));
        let find = move || match stores.find(&path).transpose()? {
            Some(remote) if remote.is_web_file() => {
                let (url, object) = (remote.table_url()?, remote.find()?);
                match object.description.is_divisible() {
                    true => Ok(url),
                    false => url_of(&files.download(object, &url)?),
                }
            }
            Some(remote) => decoded(&remote).unwrap_or(remote).table_url(),
            None => url_of(&path),
        };
        let url = unblock(move || Ok(find())).await?;
        url.map_err(Error::cannot("read", name)).map_err(Error::into_plan)
    }

    /// The path of a copy of `object`, since Parquet and Arrow files are read from the end.
    fn download(&self, object: Object, url: &Url) -> io::Result<PathBuf> {
        let temp_dir = self.options.spill_folder().map_err(io::Error::other)?;
        let name = url.path_segments().and_then(Iterator::last).unwrap_or_default();
        let hidden = HiddenFolder::within(&temp_dir)?;
        let path = hidden.path().join(name);
        let readings =
            self.readings.lock().clone().unwrap_or_else(|| RepeatableReads::new(temp_dir.clone()));
        readings.save(object, &path, &self.options.observer.interrupt)?;
        // A table of an earlier statement may still be read from the earlier copy's path.
        let mut downloads = self.downloads.lock();
        let kept = downloads.0.entry(url.to_string()).or_insert(HiddenFolder::within(&temp_dir)?);
        let kept = kept.path().join(name);
        fs::rename(path, &kept).map(|()| kept)
    }
}

fn url_of(path: &Path) -> io::Result<Url> {
    Ok(Url::from_file_path(crate::input::absolute(path)?).expect("the path is absolute"))
}

/// `remote` with `%20` and the like decoded as DataFusion would, if only that key exists.
fn decoded(remote: &Remote) -> Option<Remote> {
    let exists = |remote: &Remote| {
        remote.clone().find().is_ok() || remote.list().is_ok_and(|objects| !objects.is_empty())
    };
    let key = object_store::path::Path::from_url_path(remote.key()).ok()?;
    let slash = if remote.key().ends_with('/') { "/" } else { "" };
    let decoded = remote.with_key(&format!("{key}{slash}"));
    let is_other = remote.can_list() && remote.key().contains('%');
    (is_other && !exists(remote) && exists(&decoded)).then_some(decoded)
}
