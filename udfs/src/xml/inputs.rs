//! The documents of a table, which each scan opens anew.

use std::sync::Arc;

use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use slicesort_common::quoted;
use slicesort_operators::{Document, Spool};

use crate::arguments::Arguments;
use crate::blocking::unblock;
use crate::{DeliveryScope, Host, OpenedDocuments};

/// The paths that a table reads, and the host that opens them.
#[derive(Debug)]
pub(super) struct TableInputs {
    pub host: Arc<dyn Host>,
    paths: Vec<InputPath>,
    delivery: Option<DeliveryScope>,
}

/// A path, a glob or a URL, as the user gave it.
#[derive(Debug)]
struct InputPath {
    path: String,
    /// What the path gave, if it is a pipe that has been read.
    spools: Vec<Spool>,
}

impl TableInputs {
    /// The paths that were given for `parameter`, of which there must be at least one.
    pub fn new(arguments: &Arguments, parameter: &str, host: Arc<dyn Host>) -> Result<Self> {
        match arguments.all(parameter) {
            [] => Err(arguments.missing(parameter)),
            paths => Ok(Self::of(paths.to_vec(), None, host)),
        }
    }

    /// The inputs of `read_xml`, which may be none if it `has_schema`.
    pub fn of_delivery(
        arguments: &Arguments,
        has_schema: bool,
        host: Arc<dyn Host>,
    ) -> Result<Self> {
        let listed = arguments.text("files_from")?.map(|file| host.listed_in(&file)).transpose()?;
        if listed.is_none() && arguments.all("path").is_empty() {
            return Err(arguments.missing("path"));
        }
        let paths =
            arguments.all("path").iter().cloned().chain(listed.into_iter().flatten()).collect();
        Ok(Self::of(
            paths,
            Some(DeliveryScope {
                is_recursive: arguments.flag("recursive")?,
                may_be_empty: has_schema,
            }),
            host,
        ))
    }

    fn of(paths: Vec<String>, delivery: Option<DeliveryScope>, host: Arc<dyn Host>) -> Self {
        Self {
            host,
            delivery,
            paths: paths.into_iter().map(|path| InputPath { path, spools: Vec::new() }).collect(),
        }
    }

    /// Reads the pipes among the inputs, so that they can be scanned more than once.
    pub async fn spool(&mut self, context: &TaskContext) -> Result<()> {
        for InputPath { path, spools } in &mut self.paths {
            let opened = open(&self.host, path, self.delivery, context).await?;
            if opened.is_pipe {
                for document in opened.documents {
                    spools.push(Spool::new(document, context).await?);
                }
            }
        }
        Ok(())
    }

    /// Opens all documents, in the order of the paths.
    pub async fn documents(&self, context: &TaskContext) -> Result<Vec<Document>> {
        let mut documents = Vec::new();
        for InputPath { path, spools } in &self.paths {
            match &spools[..] {
                [] => documents
                    .extend(open(&self.host, path, self.delivery, context).await?.documents),
                spools => documents.extend(spools.iter().map(Spool::document)),
            }
        }
        Ok(documents)
    }

    /// Opens the one document that the paths must stand for.
    pub async fn only_document(&self, context: &TaskContext) -> Result<Document> {
        <[_; 1]>::try_from(self.documents(context).await?).map(|[only]| only).map_err(|all| {
            plan_datafusion_err!(
                "{} stands for {} documents, where one is needed",
                quoted(self.names()),
                all.len()
            )
        })
    }

    /// The paths as a message may show them.
    pub fn names(&self) -> String {
        self.paths.iter().map(|input| self.host.shown(&input.path)).collect::<Vec<_>>().join(", ")
    }
}

async fn open(
    host: &Arc<dyn Host>,
    path: &str,
    delivery: Option<DeliveryScope>,
    context: &TaskContext,
) -> Result<OpenedDocuments> {
    let (host, path, runtime) = (Arc::clone(host), path.to_owned(), context.runtime_env());
    unblock(move || host.open(&path, delivery, &runtime)).await
}
