//! An output as an object store, in which nothing appears before the commit.

use std::collections::HashMap;
use std::sync::Arc;
use std::{fmt, io};

use async_trait::async_trait;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::execution::object_store::ObjectStoreRegistry;
use datafusion::execution::runtime_env::RuntimeEnv;

use futures::{FutureExt, future};
use object_store::path::Path as Key;
use object_store::{MultipartUpload, ObjectStore, PutPayload, PutResult, UploadPart};
use parking_lot::Mutex;
use slicesort_xml::Compressor;
use url::Url;

use super::CopyTarget;
use crate::Error;
use crate::output::{FileSet, OutputFile};
use crate::remote::{StoreLayer, Stores};

/// DataFusion's buffer for an output that is one file. That has its own, so this one only gathers
/// small writes.
const FILE_BUFFER_BYTES: usize = 256 << 10;
/// Hive's name for null, in the name of a partition's folder.
const NULL_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";
const DONE: PutResult = PutResult { e_tag: None, version: None };

/// The output of a statement, while it is written. Dropping it discards the output, whatever
/// DataFusion's tasks still hold.
pub(super) struct Staging(Arc<StagingState>);

struct StagingState {
    target: CopyTarget,
    /// The output, until it is committed or discarded.
    output: Mutex<Option<StagedOutput>>,
    /// The first error, since DataFusion's writers replace some by words of their own.
    error: Mutex<Option<Error>>,
}

enum StagedOutput {
    File(Box<Compressor<OutputFile>>),
    Folder { set: FileSet, open: HashMap<String, OutputFile> },
}

impl Staging {
    pub fn open(target: &CopyTarget, context: &TaskContext) -> Result<Self> {
        let stores = Stores::of(Arc::clone(&context.runtime_env().object_store_registry));
        let (path, budget) = (&target.path, target.budget);
        let output = match target.file {
            Some(compression) => OutputFile::at(path, &stores, budget)
                .and_then(|file| crate::output::compress(compression, file, budget))
                .map(|file| StagedOutput::File(file.into())),
            None => FileSet::at(path, None, &stores, budget)
                .map(|set| StagedOutput::Folder { set, open: HashMap::new() }),
        };
        let output =
            output.map_err(Error::cannot("write", target.name())).map_err(Error::into_plan)?;
        let (target, output) = (target.clone(), Mutex::new(Some(output)));
        Ok(Self(Arc::new(StagingState { target, output, error: Mutex::default() })))
    }

    /// `context` with this as its every store. The partition columns with these numbers are null.
    pub fn context(&self, context: &TaskContext, nulls: &[usize]) -> Arc<TaskContext> {
        let store = StagingStore { shared: Arc::clone(&self.0), nulls: nulls.into() };
        let runtime = RuntimeEnv {
            object_store_registry: Arc::new(store),
            ..(*context.runtime_env()).clone()
        };
        let mut config = context.session_config().clone();
        if self.0.target.file.is_some() {
            config.options_mut().execution.objectstore_writer_buffer_size = FILE_BUFFER_BYTES;
        }
        let plain = TaskContext::default();
        Arc::new(plain.with_session_config(config).with_runtime(runtime.into()))
    }

    /// Adds to an output that is one file.
    pub fn append(&self, bytes: &[u8]) -> Result<()> {
        self.0.run(|output| output.write("", bytes)).map_err(Error::into_plan)
    }

    /// The cause of a writer's `error`.
    pub fn explain(&self, error: DataFusionError) -> DataFusionError {
        self.0.error.lock().take().map_or(error, Error::into_plan)
    }

    pub fn commit(self) -> Result<()> {
        let output = self.0.output.lock().take();
        let committed = tokio::task::block_in_place(|| match output.ok_or_else(discarded)? {
            StagedOutput::File(file) => file.finish()?.commit(),
            StagedOutput::Folder { set, .. } => set.commit(),
        });
        committed.map_err(Error::cannot("write", self.0.target.name())).map_err(Error::into_plan)
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        self.0.output.lock().take();
    }
}

fn discarded() -> io::Error {
    io::Error::other("the statement has ended")
}

impl StagingState {
    /// Runs `step` on the output. That blocks the writer's task, which keeps its parts in order and
    /// few.
    fn run(&self, step: impl FnOnce(&mut StagedOutput) -> io::Result<()>) -> Result<(), Error> {
        let run = || step(self.output.lock().as_mut().ok_or_else(discarded)?);
        let outcome = tokio::task::block_in_place(run);
        let outcome = outcome.map_err(|error| Error::cannot("write", self.target.name())(error));
        outcome.inspect_err(|error| _ = self.error.lock().get_or_insert(error.clone()))
    }
}

impl StagedOutput {
    fn write(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::File(file) => file.write_all(bytes),
            Self::Folder { set, open } => {
                let mut file = open.remove(name).map_or_else(|| set.create(name), Ok)?;
                io::Write::write_all(&mut file, bytes)?;
                open.insert(name.to_owned(), file);
                Ok(())
            }
        }
    }

    fn close(&mut self, name: &str) -> io::Result<()> {
        let Self::Folder { set, open } = self else { return Ok(()) };
        let file = open.remove(name).map_or_else(|| set.create(name), Ok)?;
        set.close(file)
    }
}

/// A [`Staging`] as the object store, and the registry, that DataFusion's writers see.
#[derive(Clone)]
struct StagingStore {
    shared: Arc<StagingState>,
    nulls: Arc<[usize]>,
}

impl StoreLayer for StagingStore {
    fn name(&self) -> String {
        self.shared.target.name()
    }

    fn upload(&self, location: &Key) -> Option<Box<dyn MultipartUpload>> {
        let parts = location.prefix_match(&self.shared.target.base).into_iter().flatten();
        let parts = parts.enumerate().map(|(column, part)| match part.as_ref().rsplit_once('=') {
            Some((name, _)) if self.nulls.contains(&column) => format!("{name}={NULL_VALUE}"),
            _ => part.as_ref().to_owned(),
        });
        Some(Box::new(StagedUpload {
            store: self.clone(),
            name: parts.collect::<Vec<_>>().join("/"),
        }))
    }
}

/// One file of an output.
#[derive(Debug)]
struct StagedUpload {
    store: StagingStore,
    name: String,
}

impl StagedUpload {
    fn run(
        &self,
        step: impl FnOnce(&mut StagedOutput) -> io::Result<()>,
    ) -> object_store::Result<()> {
        let outcome = self.store.shared.run(step);
        outcome
            .map_err(|error| object_store::Error::Generic { store: "output", source: error.into() })
    }

    fn write(&self, bytes: &PutPayload) -> object_store::Result<()> {
        self.run(|output| bytes.iter().try_for_each(|piece| output.write(&self.name, piece)))
    }
}

#[async_trait]
impl MultipartUpload for StagedUpload {
    fn put_part(&mut self, bytes: PutPayload) -> UploadPart {
        future::ready(self.write(&bytes)).boxed()
    }

    async fn complete(&mut self) -> object_store::Result<PutResult> {
        // A part's error may not have been looked at yet.
        let has_failed = self.store.shared.error.lock().is_some();
        self.run(|output| if has_failed { Err(discarded()) } else { output.close(&self.name) })?;
        Ok(DONE)
    }

    async fn abort(&mut self) -> object_store::Result<()> {
        Ok(())
    }
}

impl fmt::Debug for StagingStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name())
    }
}

impl ObjectStoreRegistry for StagingStore {
    fn register_store(&self, _: &Url, _: Arc<dyn ObjectStore>) -> Option<Arc<dyn ObjectStore>> {
        None
    }

    fn get_store(&self, _: &Url) -> Result<Arc<dyn ObjectStore>> {
        Ok(self.clone().into_store())
    }
}
