//! The inputs and outputs of the other jobs, for SQL.

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use parking_lot::Mutex;
use slicesort_operators::ShredOptions;
use slicesort_operators::nested::ExportSchema;
use slicesort_rules::Rules;
use slicesort_storage::archive::Archive;
use slicesort_storage::store::Store;
use slicesort_udfs::{DeliveryScope, Host, OpenedDocuments};

use super::aliases::Aliases;
use crate::input::Gathering;
use crate::options::read_schema;
use crate::output::{HiddenFolder, is_pipe};
use crate::remote::{RepeatableReads, Stores};
use crate::{Error, Input, Options, Output, input};

/// Gives a document that is no file, each time that it is read.
pub(super) struct NamedDocument {
    pub open: Box<dyn Fn() -> Input + Send + Sync>,
    pub is_pipe: bool,
}

impl fmt::Debug for NamedDocument {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("is_pipe", &self.is_pipe).finish_non_exhaustive()
    }
}

/// The copies of files that their servers give only whole, by address. They go with the session.
#[derive(Default)]
pub(super) struct Downloads(pub HashMap<String, HiddenFolder>);

impl fmt::Debug for Downloads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Downloads({})", self.0.len())
    }
}

/// How a session finds, reads and writes files, and what it has to warn of.
#[derive(Debug)]
pub(super) struct SessionFiles {
    pub options: Options,
    /// The documents that are no files, by the names that stand for them in place of a path.
    pub sources: Mutex<HashMap<String, NamedDocument>>,
    pub aliases: Mutex<Aliases>,
    pub downloads: Mutex<Downloads>,
    /// What the latest statement has read, in a session that knows when one begins.
    pub readings: Mutex<Option<Arc<RepeatableReads>>>,
    /// The warnings so far. With `None`, warnings are logged.
    warnings: Option<Mutex<Vec<String>>>,
}

impl SessionFiles {
    pub fn logging(options: Options) -> Self {
        Self {
            options,
            sources: Mutex::default(),
            aliases: Mutex::default(),
            downloads: Mutex::default(),
            readings: Mutex::default(),
            warnings: None,
        }
    }

    pub fn collecting(options: Options) -> Self {
        Self { warnings: Some(Mutex::default()), ..Self::logging(options) }
    }

    /// The path or the URL that a statement means by `name`.
    pub fn locate(&self, name: &str) -> PathBuf {
        plain_path(self.aliases.lock().resolve(name))
    }

    /// Forgets what earlier statements have read, so that objects are read as they are now.
    pub fn begin_statement(&self) -> crate::Result<()> {
        *self.readings.lock() = Some(RepeatableReads::new(self.options.spill_folder()?));
        Ok(())
    }

    pub fn take_warnings(&self) -> Vec<String> {
        let take = |list: &Mutex<_>| std::mem::take(&mut *list.lock());
        self.warnings.as_ref().map(take).unwrap_or_default()
    }
}

/// `path`, or the local path of a `file://` URL, as DataFusion's users often write it.
pub(super) fn plain_path(path: &str) -> PathBuf {
    let url = url::Url::parse(path).ok().filter(|_| path.starts_with("file://"));
    url.and_then(|url| url.to_file_path().ok()).unwrap_or_else(|| path.into())
}

impl Host for SessionFiles {
    fn open(
        &self,
        path: &str,
        delivery: Option<DeliveryScope>,
        runtime: &RuntimeEnv,
    ) -> Result<OpenedDocuments> {
        let named = self.sources.lock().get(path).map(|source| ((source.open)(), source.is_pipe));
        let stores = Stores::of(Arc::clone(&runtime.object_store_registry));
        let stores = stores.with_readings(self.readings.lock().clone());
        let (input, is_pipe) = named.unwrap_or_else(|| match self.locate(path) {
            path if path == Path::new("-") => (Input::stdin(), true),
            path => (Input::file(&path).in_stores(stores), is_pipe(&path)),
        });
        let of_delivery = |DeliveryScope { is_recursive, may_be_empty }| Gathering {
            takes_archives: true,
            is_recursive,
            may_be_empty,
            ..Gathering::default()
        };
        let gathering = delivery.map(of_delivery).unwrap_or_default();
        let input::ExpandedInputs { documents, warnings, .. } =
            input::gather([input].into_iter(), gathering, &self.options.observer)
                .map_err(Error::into_plan)?;
        warnings.into_iter().for_each(|warning| self.warn(warning));
        Ok(OpenedDocuments { documents, is_pipe })
    }

    fn listed_in(&self, path: &str) -> Result<Vec<String>> {
        input::listed_in(&self.locate(path), &self.options).map_err(Error::into_plan)
    }

    fn shown(&self, path: &str) -> String {
        crate::urls::shown(path)
    }

    fn write(
        &self,
        path: &str,
        runtime: &RuntimeEnv,
        pieces: &mut dyn Iterator<Item = Result<Vec<u8>>>,
    ) -> Result<()> {
        let output = Output::file(self.locate(path))
            .in_stores(Stores::of(Arc::clone(&runtime.object_store_registry)));
        let mut sink = self
            .options
            .budget()
            .and_then(|budget| output.open(budget))
            .map_err(Error::into_plan)?;
        for piece in pieces {
            sink.write(&piece?).map_err(Error::into_plan)?;
        }
        sink.commit().map_err(Error::into_plan)
    }

    fn shredding(&self, rules: &[String], dtd: Option<&str>) -> Result<ShredOptions> {
        let options = dtd.into_iter().fold(self.options.clone(), Options::dtd);
        let rules = match rules {
            [] => options.given_rules(),
            rules => Rules::parse(rules).map_err(Error::of_rule),
        };
        rules
            .and_then(|rules| options.shredding(rules, options.budget()?))
            .map_err(Error::into_plan)
    }

    fn schema(&self, path: &str) -> Result<ExportSchema> {
        read_schema(Path::new(path)).map_err(Error::into_plan)
    }

    fn archive(&self, folder: &str) -> Result<Archive> {
        crate::archive::open(&plain_path(folder)).map_err(Error::into_plan)
    }

    fn store(&self, folder: &str) -> Result<Store> {
        crate::store::open(&plain_path(folder)).map_err(Error::into_plan)
    }

    fn warn(&self, warning: String) {
        match &self.warnings {
            Some(list) if list.lock().contains(&warning) => {}
            Some(list) => list.lock().push(warning),
            None => log::warn!("{warning}"),
        }
    }
}
