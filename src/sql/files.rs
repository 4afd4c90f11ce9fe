//! The inputs and outputs of the other jobs, for SQL.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use datafusion::error::{DataFusionError, Result};
use datafusion::execution::runtime_env::RuntimeEnv;
use parking_lot::Mutex;
use slicesort_operators::archive::Archive;
use slicesort_operators::nested::Schema;
use slicesort_operators::{Rules, ShredOptions};
use slicesort_udfs::{Host, Opened};

use crate::options::read_schema;
use crate::remote::Stores;
use crate::{Error, Input, Options, Output, input};

#[derive(Debug)]
pub(super) struct Files {
    pub options: Options,
    /// Without a list, warnings are logged.
    warnings: Option<Mutex<Vec<String>>>,
}

impl Files {
    pub fn logging(options: Options) -> Self {
        Self { options, warnings: None }
    }

    pub fn collecting(options: Options) -> Self {
        Self { options, warnings: Some(Mutex::default()) }
    }

    pub fn take_warnings(&self) -> Vec<String> {
        let take = |list: &Mutex<_>| std::mem::take(&mut *list.lock());
        self.warnings.as_ref().map(take).unwrap_or_default()
    }
}

fn to_plan(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

/// DataFusion's users are used to writing local paths as URLs too.
pub(super) fn plain_path(path: &str) -> std::path::PathBuf {
    let url = url::Url::parse(path).ok().filter(|_| path.starts_with("file://"));
    url.and_then(|url| url.to_file_path().ok()).unwrap_or_else(|| path.into())
}

impl Host for Files {
    fn open(&self, path: &str, runtime: &RuntimeEnv) -> Result<Opened> {
        let (path, stores) =
            (plain_path(path), Stores::of(Arc::clone(&runtime.object_store_registry)));
        let is_stdin = path == Path::new("-");
        let is_pipe =
            is_stdin || fs::metadata(&path).is_ok_and(|found| !found.is_file() && !found.is_dir());
        let input = if is_stdin { Input::stdin() } else { Input::file(path).in_stores(stores) };
        let (documents, _) =
            input::open_all([input].into_iter(), &self.options.observer).map_err(to_plan)?;
        Ok(Opened { documents, is_pipe })
    }

    fn write(
        &self,
        path: &str,
        runtime: &RuntimeEnv,
        pieces: &mut dyn Iterator<Item = Result<Vec<u8>>>,
    ) -> Result<()> {
        let output = Output::file(plain_path(path))
            .in_stores(Stores::of(Arc::clone(&runtime.object_store_registry)));
        let mut sink =
            self.options.budget().and_then(|budget| output.open(&[], budget)).map_err(to_plan)?;
        for piece in pieces {
            sink.write(&piece?).map_err(to_plan)?;
        }
        sink.commit().map_err(to_plan)
    }

    fn shredding(&self, rules: &[String], dtd: Option<&str>) -> Result<ShredOptions> {
        let options = dtd.into_iter().fold(self.options.clone(), Options::dtd);
        let rules = match rules {
            [] => options.given_rules(),
            rules => Rules::parse(rules).map_err(Error::of_rule),
        };
        rules.and_then(|rules| options.shredding(rules, options.budget()?)).map_err(to_plan)
    }

    fn schema(&self, path: &str) -> Result<Schema> {
        read_schema(Path::new(path)).map_err(to_plan)
    }

    fn archive(&self, folder: &str) -> Result<Archive> {
        crate::archive::open(&plain_path(folder)).map_err(to_plan)
    }

    fn warn(&self, warning: String) {
        match &self.warnings {
            Some(list) => list.lock().push(warning),
            None => log::warn!("{warning}"),
        }
    }
}
