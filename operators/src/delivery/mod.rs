//! From the files of a delivery to the documents that an export reads.
//!
//! ```text
//! sources -> members of archives -> documents of a file -> trial -> the reader of chunks
//!            archives, zip          parcels                rejects
//! ```
//!
//! | Term | Meaning |
//! |---|---|
//! | source | A file, an object or a pipe, as the user named it. |
//! | input | A source that is no archive, or a member of one. Messages and `_file` name inputs. |
//! | document | A root element. An input has one, unless it is concatenated. |
//! | parcel | A small input in memory, or small documents of one input that are read as one. |
//! | trial | Reading a document for its errors alone, so that a bad one can be left out whole. |
//!
//! A [`Courier`] walks the sources in order, on a thread of its own. The workers fetch and
//! decompress small inputs ahead of it, and try the parcels. A large input streams past.
//!
//! Memory: a few groups of parcels, of about half a block each. A large document that is to be tried
//! waits in a table.

mod archives;
mod courier;
mod inputs;
mod parcels;
mod rejects;
mod sniff;
mod source;
mod zip;

use std::fmt::Debug;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread;

pub use archives::{has_extension, is_archive_name, is_xml_name};
use courier::{Courier, Shipment};
use datafusion_common::{DataFusionError, Result, internal_datafusion_err};
use futures::executor::block_on;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
pub(crate) use inputs::{InputRecord, InputTable};
pub use rejects::Rejects;
use slicesort_engine::Failure;
use slicesort_engine::spill::Scratch;
use slicesort_xml::{Encoding, Limits, Tolerance};
use tokio::sync::mpsc;

use crate::Document;

/// How a delivery is read. The default takes one well-formed document in each input.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct DeliveryOptions {
    /// An input may hold many documents or fragments.
    pub is_concatenated: bool,
    /// Mend the flaws that real exporters have.
    pub is_lenient: bool,
    /// The encoding to read, whatever a declaration says.
    pub encoding: Option<Encoding>,
    /// Leave out a bad document, and go on.
    pub skips_bad: bool,
    /// How many documents may be left out.
    pub max_errors: Option<u64>,
    /// How many times its own size an archive may unpack to.
    pub max_unpacking: Option<u64>,
}

/// Reads a document for its errors alone.
pub(crate) type Trial = Box<dyn FnMut(Document) -> Result<()>>;

/// Makes trials. One serves several documents in turn.
pub(crate) trait TrialFactory: Debug + Send + Sync {
    fn begin(&self, scratch: &Arc<Scratch>) -> Trial;
}

/// One reading of a delivery, and what it has found so far.
#[derive(Debug)]
pub(crate) struct Delivery {
    pub options: DeliveryOptions,
    pub inputs: Arc<InputTable>,
    /// Set if bad documents are left out.
    pub trials: Option<Arc<dyn TrialFactory>>,
    pub rejects: Arc<Rejects>,
}

impl DeliveryOptions {
    /// The first of the options that is set and that a cluster lacks.
    pub(crate) fn local_only(&self) -> Option<&'static str> {
        let options = [
            ("--concatenated", self.is_concatenated),
            ("--lenient", self.is_lenient),
            ("--encoding", self.encoding.is_some()),
            ("--on-error skip", self.skips_bad),
        ];
        options.into_iter().find(|(_, is_set)| *is_set).map(|(name, _)| name)
    }

    fn tolerance(&self) -> Tolerance {
        Tolerance { is_lenient: self.is_lenient, encoding: self.encoding, has_many_roots: false }
    }
}

impl Delivery {
    /// The documents in `sources`, in order. Dropping the stream stops the courier.
    pub fn unpack(
        self: &Arc<Self>,
        sources: Vec<Document>,
        scratch: &Arc<Scratch>,
        limits: Limits,
    ) -> BoxStream<'static, Result<Document>> {
        let (sender, receiver) = mpsc::channel(1);
        let courier = Courier::new(Arc::clone(self), Arc::clone(scratch), limits, sender.clone());
        let run = move || {
            // The end is sent too, so that a courier that dies is never taken for a whole delivery.
            let outcome = panic::catch_unwind(AssertUnwindSafe(|| courier.run(sources)));
            outcome.map(|outcome| block_on(sender.send(outcome.map(|()| None)))).ok();
        };
        if let Err(error) = thread::Builder::new().name("slicesort-courier".to_owned()).spawn(run) {
            return stream::iter([Err(Failure::no_thread(error).into())]).boxed();
        }
        let next = async |mut receiver: mpsc::Receiver<Shipment>| {
            let stopped = || Err(internal_datafusion_err!("the reading of the inputs has stopped"));
            let documents = receiver.recv().await.unwrap_or_else(stopped)?;
            Ok::<_, DataFusionError>(documents.map(|some| (stream::iter(some).map(Ok), receiver)))
        };
        stream::try_unfold(receiver, next).try_flatten().boxed()
    }
}

/// `error` with the option that would take its input, for a job that has such options.
pub(crate) fn with_hint(mut error: DataFusionError) -> DataFusionError {
    if let DataFusionError::External(inner) = &mut error
        && let Some(Failure::Input(input)) = inner.downcast_mut()
    {
        input.show_hint();
    }
    error
}
