//! Passing a document's chunks from worker to worker, in order.
//!
//! A worker reads a chunk, hands the reader on, and then does all the rest for that chunk while it is in
//! its cache. Only linking must go in order. A worker whose turn has not come leaves its chunk to the
//! one before it, so no worker waits for another.
//!
//! ```text
//! worker 1   read 1  tokenize  link  prepare     read 3  tokenize ...
//! worker 2           read 2  tokenize  link  prepare     read 4 ...
//! ```
//!
//! Small documents make small chunks, for which waking a thread would cost more than the work. Those
//! are passed on in groups.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};

use datafusion_common::Result;
use datafusion_execution::async_try_stream;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt};
use parking_lot::Mutex;
use slicesort_engine::Failure;
use slicesort_engine::spill::Reservation;
use slicesort_xml::{Chunk, Linker, Next, RawChunk, Reader, Tokenized};
use tokio::sync::Notify;

use super::stages::{ChunkStages, more_room};
use crate::Document;

/// The most chunks in a group.
const MAX_GROUP: usize = 32;

/// What a consumer has the workers make of each chunk.
pub trait Preparer: Send + 'static {
    /// The result for one chunk.
    type Output: Send + 'static;

    /// Moves from the start of `chunk` to its end, and returns the work for it, which any thread may do.
    fn follow(
        &mut self,
        chunk: &Chunk,
    ) -> Result<impl FnOnce(&Chunk) -> Result<Self::Output> + Send + use<Self>>;

    /// The bytes that the work for one chunk keeps of the open elements.
    fn context_bytes(&self) -> usize;

    /// The bytes of `output` that it does not reserve by itself.
    fn output_bytes(output: &Self::Output) -> usize;
}

/// The work that a [`Preparer`] has for one chunk.
trait ChunkWork<T>: FnOnce(&Chunk) -> Result<T> + Send {}

impl<T, F: FnOnce(&Chunk) -> Result<T> + Send> ChunkWork<T> for F {}

/// A chunk that has been tokenized, linked and prepared. The next chunks are read as it is dropped.
pub struct PreparedChunk<T = ()> {
    /// The chunk's text and tokens.
    pub chunk: Chunk,
    /// What the [`Preparer`] has made of it.
    pub prepared: T,
    permit: Arc<ChunkPermit>,
}

impl<T> PreparedChunk<T> {
    pub(super) fn has_long_token(&self) -> bool {
        self.permit.own_memory.is_some()
    }
}

/// The right of a group of chunks to be in memory.
struct ChunkPermit {
    relay: Weak<dyn PermitSource>,
    /// Set for a chunk with a long token. Such a chunk is in memory alone, and is counted here.
    own_memory: Option<Reservation>,
}

trait PermitSource: Send + Sync {
    fn take_back(self: Arc<Self>);
}

impl Drop for ChunkPermit {
    fn drop(&mut self) {
        self.own_memory = None;
        self.relay.upgrade().into_iter().for_each(PermitSource::take_back);
    }
}

/// All that the workers and the consumer share.
struct Relay<P: Preparer> {
    stages: ChunkStages,
    admission: Mutex<Admission>,
    /// `None` once the consumer has had all chunks.
    linking: Mutex<Option<Linking<P>>>,
    delivery: Mutex<Delivery<P::Output>>,
    has_news: Notify,
}

/// Decides when the next chunk may be read.
struct Admission {
    /// The input, unless a worker has it or it has ended.
    idle_input: Option<RelayInput>,
    /// How many groups of chunks are in memory.
    chunks: usize,
    /// The stream of documents has news since the input was last taken.
    is_woken: bool,
}

/// Has a worker read on once the next document has come.
struct DocumentWaker<P: Preparer>(Weak<Relay<P>>);

impl<P: Preparer> Wake for DocumentWaker<P> {
    fn wake(self: Arc<Self>) {
        self.0.upgrade().inspect(|relay| relay.admit(|admission| admission.is_woken = true));
    }
}

struct RelayInput {
    documents: BoxStream<'static, Result<Document>>,
    waker: Waker,
    /// The next document has not come yet.
    is_starved: bool,
    reader: Option<Box<Reader>>,
    memory: Reservation,
    next_number: u64,
    /// A long token has been met or has just been read, so all other chunks must go first.
    waits_for_all: bool,
}

struct Linking<P> {
    linker: Linker,
    preparer: P,
    memory: Reservation,
    next_number: u64,
    /// The groups whose turn has not come.
    early: BTreeMap<u64, (Vec<Tokenized>, ChunkPermit)>,
}

type PreparedGroup<T> = Vec<Result<PreparedChunk<T>>>;

struct Delivery<T> {
    next_number: u64,
    /// The groups that the consumer has yet to take. `None` is the end.
    ready: BTreeMap<u64, Option<PreparedGroup<T>>>,
    panic: Option<Box<dyn Any + Send>>,
}

/// The chunks of `documents`. A few are prepared ahead, and their memory is reserved here.
pub(super) fn relay<P: Preparer>(
    stages: ChunkStages,
    documents: Vec<Document>,
    preparer: P,
) -> impl Stream<Item = Result<PreparedChunk<P::Output>>> + Send {
    async_try_stream(move |mut output| async move {
        let documents = stages.unpack(documents);
        let (memory, max_chunks) =
            (stages.scratch.reservation("reading ahead"), stages.max_chunks());
        let (relay, mut largest_group) = (Relay::start(stages, documents, preparer), 0);
        while let Some(group) = relay.next().await {
            let bytes_of =
                |it: &PreparedChunk<_>| it.chunk.memory_bytes() + P::output_bytes(&it.prepared);
            let has_long_token = group.iter().flatten().any(PreparedChunk::has_long_token);
            if !has_long_token {
                largest_group = largest_group.max(group.iter().flatten().map(bytes_of).sum());
            }
            memory.resize(if has_long_token { 0 } else { max_chunks * largest_group }).await?;
            for next in group {
                output.emit(next?).await;
            }
        }
        // The last worker may hold the relay a little longer, and must not hold memory with it.
        relay.linking.lock().take();
        Ok(())
    })
}

impl<P: Preparer> Relay<P> {
    fn start(
        stages: ChunkStages,
        documents: BoxStream<'static, Result<Document>>,
        preparer: P,
    ) -> Arc<Self> {
        let (linker, memory) = (Linker::default(), stages.scratch.reservation("the open elements"));
        let relay = Arc::new(Self {
            stages,
            admission: Mutex::new(Admission { idle_input: None, chunks: 0, is_woken: false }),
            linking: Mutex::new(Some(Linking {
                linker,
                preparer,
                memory,
                next_number: 0,
                early: [].into(),
            })),
            delivery: Mutex::new(Delivery { next_number: 0, ready: [].into(), panic: None }),
            has_news: Notify::new(),
        });
        let input = RelayInput {
            documents,
            waker: Arc::new(DocumentWaker(Arc::downgrade(&relay))).into(),
            is_starved: false,
            reader: None,
            memory: relay.stages.scratch.reservation("the decompressor and the DTD"),
            next_number: 0,
            waits_for_all: false,
        };
        relay.admit(|admission| admission.idle_input = Some(input));
        relay
    }

    async fn next(&self) -> Option<PreparedGroup<P::Output>> {
        loop {
            if let Some(next) = self.take_next() {
                return next;
            }
            self.has_news.notified().await;
        }
    }

    fn take_next(&self) -> Option<Option<PreparedGroup<P::Output>>> {
        let Delivery { next_number, ready, panic } = &mut *self.delivery.lock();
        if let Some(payload) = panic.take() {
            panic::resume_unwind(payload);
        }
        ready.remove(next_number).inspect(|_| *next_number += 1)
    }

    /// Makes a `change`, and has a worker read on if there is room for another chunk.
    fn admit(self: &Arc<Self>, change: impl FnOnce(&mut Admission)) {
        let admission = &mut *self.admission.lock();
        change(admission);
        let has_room = |input: &mut RelayInput| {
            admission.chunks < if input.waits_for_all { 1 } else { self.stages.max_chunks() }
                && (admission.is_woken || !input.is_starved)
        };
        if let Some(input) = admission.idle_input.take_if(has_room) {
            (admission.chunks, admission.is_woken) = (admission.chunks + 1, false);
            self.spawn(|relay| relay.read(input));
        }
    }

    /// Has a worker do `work`, unless the consumer has gone by then.
    fn spawn(self: &Arc<Self>, work: impl FnOnce(&Arc<Self>) + Send + 'static) {
        let relay = Arc::downgrade(self);
        self.stages.scratch.spawn(move || {
            let Some(relay) = relay.upgrade() else { return };
            let _timer = relay.stages.time.timer();
            if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(|| work(&relay))) {
                relay.delivery.lock().panic = Some(payload);
                relay.has_news.notify_one();
            }
        });
    }

    fn read(self: &Arc<Self>, mut input: RelayInput) {
        let relay: Weak<Self> = Arc::downgrade(self);
        let (mut permit, number) = (ChunkPermit { relay, own_memory: None }, input.next_number);
        let (times, mut group) = (self.stages.scratch.times(), Vec::new());
        let has_more =
            times.serial("read", || input.read_group(&self.stages, &mut permit, &mut group));
        input.next_number += u64::from(!group.is_empty());
        match has_more {
            Ok(true) => self.admit(|admission| admission.idle_input = Some(input)),
            ending => {
                let last = input.next_number;
                drop(input);
                self.deliver(last, ending.err().map(|error| vec![Err(error)]));
            }
        }
        if !group.is_empty() {
            self.link(number, group, permit);
        }
    }

    /// Tokenizes a group, and links all whose turn has come. It prepares the first of those itself.
    fn link(self: &Arc<Self>, number: u64, raw: Vec<RawChunk>, permit: ChunkPermit) {
        let (tokenized, mut own) = (raw.into_iter().map(RawChunk::tokenize).collect(), None);
        let mut guard = self.linking.lock();
        let Some(linking) = &mut *guard else { return };
        linking.early.insert(number, (tokenized, permit));
        while let number = linking.next_number
            && let Some((tokenized, permit)) = linking.early.remove(&number)
        {
            let link = || linking.link_group(tokenized, self.stages.max_chunks());
            let (linked, permit) =
                (self.stages.scratch.times().serial("link", link), Arc::new(permit));
            let prepare = move |relay: &Arc<Self>| {
                let prepared = linked.into_iter().map(move |linked| {
                    let (chunk, work) = linked?;
                    work(&chunk).map(|prepared| PreparedChunk {
                        chunk,
                        prepared,
                        permit: Arc::clone(&permit),
                    })
                });
                relay.deliver(number, Some(prepared.collect()));
            };
            if own.is_none() { own = Some(prepare) } else { self.spawn(prepare) }
        }
        drop(guard);
        own.into_iter().for_each(|prepare| prepare(self));
    }

    fn deliver(&self, number: u64, next: Option<PreparedGroup<P::Output>>) {
        let mut delivery = self.delivery.lock();
        delivery.ready.insert(number, next);
        if number == delivery.next_number {
            drop(delivery);
            self.has_news.notify_one();
        }
    }
}

impl<P: Preparer> PermitSource for Relay<P> {
    fn take_back(self: Arc<Self>) {
        self.admit(|admission| admission.chunks -= 1);
    }
}

impl RelayInput {
    /// Reads the next chunk into `group`, and more while they are small. Tells whether any may follow.
    fn read_group(
        &mut self,
        stages: &ChunkStages,
        permit: &mut ChunkPermit,
        group: &mut Vec<RawChunk>,
    ) -> Result<bool> {
        let mut bytes = 0;
        while bytes <= stages.chunk_bytes() / 4
            && group.len() < MAX_GROUP
            && permit.own_memory.is_none()
        {
            match self.read(stages, permit)? {
                Next::Chunk(raw) => {
                    bytes += raw.text_bytes();
                    group.push(raw);
                }
                Next::NeedsRoom => break,
                Next::End => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Reads the next chunk. A long token gets its room only while no other chunk is in memory.
    fn read(&mut self, stages: &ChunkStages, permit: &mut ChunkPermit) -> Result<Next> {
        let (budget, is_alone) = (stages.scratch.budget(), std::mem::take(&mut self.waits_for_all));
        let mut room = 2 * stages.chunk_bytes().max(budget.block_bytes());
        loop {
            let reader = match &mut self.reader {
                Some(reader) => reader,
                none => {
                    let next =
                        self.documents.poll_next_unpin(&mut Context::from_waker(&self.waker));
                    self.is_starved = next.is_pending();
                    match next {
                        Poll::Ready(Some(document)) => {
                            none.insert(stages.options.open(document?, budget)?.into())
                        }
                        Poll::Ready(None) => return Ok(Next::End),
                        Poll::Pending => return Ok(Next::NeedsRoom),
                    }
                }
            };
            self.memory.resize_here(reader.memory_bytes())?;
            match reader.next_chunk(room).map_err(Failure::from)? {
                Next::Chunk(raw) if permit.own_memory.is_some() => {
                    stages.scratch.expect_value_here(raw.text_bytes())?;
                    return Ok(Next::Chunk(raw));
                }
                Next::Chunk(raw) => return Ok(Next::Chunk(raw)),
                Next::End => self.reader = None,
                Next::NeedsRoom => {
                    self.waits_for_all = true;
                    if !is_alone {
                        return Ok(Next::NeedsRoom);
                    }
                    room = more_room(room, &stages.options.limits(budget));
                    let reserve = || stages.scratch.reservation("a long tag or text");
                    permit.own_memory.get_or_insert_with(reserve).resize_here(room)?;
                }
            }
        }
    }
}

impl<P: Preparer> Linking<P> {
    /// Links the next group as far as its first error, after which no group has its turn.
    fn link_group(
        &mut self,
        group: Vec<Tokenized>,
        max_chunks: usize,
    ) -> Vec<Result<(Chunk, impl ChunkWork<P::Output> + use<P>)>> {
        let mut linked = Vec::with_capacity(group.len());
        for tokenized in group {
            linked.push(self.link(tokenized, max_chunks));
            if linked.last().is_some_and(Result::is_err) {
                return linked;
            }
        }
        self.next_number += 1;
        linked
    }

    /// Links the next chunk, and returns it with the work for it.
    fn link(
        &mut self,
        tokenized: Tokenized,
        max_chunks: usize,
    ) -> Result<(Chunk, impl ChunkWork<P::Output> + use<P>)> {
        let chunk = self.linker.link(tokenized).map_err(Failure::from)?;
        let work = self.preparer.follow(&chunk)?;
        if chunk.is_last() {
            self.linker = Linker::default();
        }
        // Each chunk on its way has its own copy of what is known of its ancestors.
        let context_bytes = self.linker.ancestors_bytes() + self.preparer.context_bytes();
        self.memory.resize_here(self.linker.memory_bytes() + max_chunks * context_bytes)?;
        Ok((chunk, work))
    }
}
