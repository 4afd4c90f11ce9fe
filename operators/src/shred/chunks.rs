//! The stages before the skeleton (read, tokenize, link and collapse), as one stream of chunks in
//! document order.

use std::pin::pin;
use std::sync::Arc;

use datafusion_common::{DataFusionError, Result};
use datafusion_execution::async_try_stream;
use datafusion_physical_plan::metrics::Time;
use futures::{Stream, TryStreamExt};
use slicesort_engine::Failure;
use slicesort_engine::plan::{self, Permit, Permits};
use slicesort_engine::spill::{Reservation, Scratch};
use slicesort_rules::Rules;
use slicesort_xml::{Chunk, Limits, Linker, Next, RawChunk, Reader};

use super::ShredOptions;
use super::collapse::{CollapsedChunk, collapse};
use super::payloads::Payloads;
use crate::Document;
use crate::events::EventContext;
use crate::keys::Scopes;

/// What a chunk may take, with its tokens and collapsed subtrees, as a multiple of its text.
const MAX_CHUNK_GROWTH: usize = 16;

/// What a chunk keeps for each of its ancestors: an offset and a position.
const ANCESTOR_BYTES: usize = 24;

/// A chunk that has been tokenized, linked and collapsed. The next chunks are read as it is
/// dropped.
pub struct PreparedChunk {
    /// The chunk's text and tokens.
    pub chunk: Chunk,
    pub(super) collapsed: CollapsedChunk,
    permit: ChunkPermit,
}

impl PreparedChunk {
    pub(super) fn has_long_token(&self) -> bool {
        self.permit.own_memory.is_some()
    }
}

/// A chunk's right to be in memory. Dropping it lets another chunk be read.
struct ChunkPermit {
    _permit: Permit,
    /// Set for a chunk with a long token. Such a chunk is in memory alone, and is counted here.
    own_memory: Option<Reservation>,
}

/// The chunks of `documents`, tokenized in parallel, for a consumer that has no use for keys or
/// collapsed subtrees.
pub fn chunks(
    scratch: &Arc<Scratch>,
    options: ShredOptions,
    documents: Vec<Document>,
    time: &Time,
) -> impl Stream<Item = Result<PreparedChunk>> + Send + use<> {
    let options = Arc::new(options.with_rules(Rules::none()).with_collapse_bytes(0));
    ChunkStages { scratch: Arc::clone(scratch), options, time: time.clone() }.start(documents)
}

/// Calls `visit` with each chunk of `document`, all on the calling thread. That suits a short text,
/// or a `visit` that is the slow part.
pub fn for_each_chunk(
    document: Document,
    options: &ShredOptions,
    scratch: &Arc<Scratch>,
    mut visit: impl FnMut(&Chunk) -> Result<()>,
) -> Result<()> {
    for_each_chunk_while(document, options, scratch, |chunk| visit(chunk).map(|()| true))
}

/// Calls `visit` with each chunk of `document`, on the calling thread, until it returns false.
pub(crate) fn for_each_chunk_while(
    document: Document,
    options: &ShredOptions,
    scratch: &Arc<Scratch>,
    mut visit: impl FnMut(&Chunk) -> Result<bool>,
) -> Result<()> {
    let limits = options.limits(scratch.budget());
    let chunk_bytes = options.chunk_bytes(scratch.budget());
    let mut reader = options.open(document, scratch.budget())?;
    let (mut linker, memory, mut room) =
        (Linker::default(), scratch.reservation("reading"), 2 * chunk_bytes);
    loop {
        memory.resize_here(reader.memory_bytes() + linker.memory_bytes() + room)?;
        match reader.next_chunk(room).map_err(Failure::from)? {
            Next::Chunk(raw) => {
                if !visit(&linker.link(raw.tokenize()).map_err(Failure::from)?)? {
                    return Ok(());
                }
            }
            Next::NeedsRoom => room = more_room(room, &limits),
            Next::End => return Ok(()),
        }
    }
}

/// The next larger size in bytes for a chunk, after a token did not fit in `room`.
fn more_room(room: usize, limits: &Limits) -> usize {
    (room + room / 2).min(limits.max_token_bytes.max(room + 1))
}

/// What the stages before the skeleton share during one execution.
#[derive(Clone)]
pub(super) struct ChunkStages {
    pub scratch: Arc<Scratch>,
    pub options: Arc<ShredOptions>,
    pub time: Time,
}

impl ChunkStages {
    fn chunk_bytes(&self) -> usize {
        self.options.chunk_bytes(self.scratch.budget())
    }

    /// How many chunks may be between the reader and the end of the skeleton.
    fn max_chunks(&self) -> usize {
        self.scratch
            .budget()
            .tasks(MAX_CHUNK_GROWTH * self.chunk_bytes().max(self.scratch.budget().block_bytes()))
    }

    /// The stream of chunks. A few are prepared ahead, and their memory is reserved here.
    pub fn start(
        self,
        documents: Vec<Document>,
    ) -> impl Stream<Item = Result<PreparedChunk>> + Send {
        async_try_stream(move |mut output| async move {
            let max_chunks = self.max_chunks();
            let memory = self.scratch.reservation("reading ahead");
            let mut prepared = pin!(plan::ahead(self.prepare(documents), max_chunks));
            let mut largest_chunk = 0;
            while let Some(next) = prepared.try_next().await? {
                let is_usual = !next.has_long_token();
                if is_usual {
                    largest_chunk = largest_chunk
                        .max(next.chunk.memory_bytes() + next.collapsed.memory_bytes());
                }
                memory.resize(if is_usual { max_chunks * largest_chunk } else { 0 }).await?;
                output.emit(next).await;
            }
            Ok(())
        })
    }

    /// Tokenizes in parallel, links in order, and collapses in parallel.
    fn prepare(self, documents: Vec<Document>) -> impl Stream<Item = Result<PreparedChunk>> + Send {
        let (stages, max_chunks) = (self.clone(), self.max_chunks());
        let tokenized = self.clone().read(documents).map_ok(move |(raw, permit)| {
            stages.scratch.run(&stages.time, || Ok((raw.tokenize(), permit)))
        });
        let mut tokenized = Box::pin(tokenized.try_buffered(max_chunks));

        let collapsing = async_try_stream(move |mut output| async move {
            let (mut linker, mut scopes) = (Linker::default(), Scopes::new(&self.options.rules));
            let memory = self.scratch.reservation("the open elements");
            let max_key_bytes = self.chunk_bytes().max(self.scratch.budget().block_bytes());
            let mut surroundings = self.options.events.clone().map(EventContext::new);
            while let Some((tokens, permit)) = tokenized.try_next().await? {
                let chunk = linker.link(tokens).map_err(Failure::from)?;
                let (start, chunk_surroundings, stages) =
                    (scopes.clone(), surroundings.clone(), self.clone());
                advance_scopes(&mut scopes, &chunk, &self.options.rules)?;
                surroundings.iter_mut().try_for_each(|surroundings| surroundings.follow(&chunk))?;
                if chunk.is_last() {
                    linker = Linker::default();
                }
                // Each chunk on its way has its own list of ancestors.
                memory
                    .resize(
                        linker.memory_bytes()
                            + self.max_chunks()
                                * (scopes.memory_bytes() + scopes.depth() * ANCESTOR_BYTES),
                    )
                    .await?;
                let work = move || {
                    let events = chunk_surroundings
                        .map(|chunk_surroundings| {
                            chunk_surroundings.encode(&chunk, &stages.scratch)
                        })
                        .transpose()?;
                    let payloads = events.map_or(Payloads::Xml, Payloads::Events);
                    Ok(PreparedChunk {
                        collapsed: collapse(
                            &chunk,
                            payloads,
                            start,
                            &stages.options,
                            max_key_bytes,
                        ),
                        chunk,
                        permit,
                    })
                };
                output.emit(self.scratch.run(&self.time, work)).await;
            }
            Ok::<_, DataFusionError>(())
        });
        collapsing.try_buffered(max_chunks)
    }

    /// Cuts the documents into chunks, each as soon as there is a permit for it.
    fn read(
        self,
        documents: Vec<Document>,
    ) -> impl Stream<Item = Result<(RawChunk, ChunkPermit)>> + Send {
        async_try_stream(move |mut output| async move {
            let permits = Permits::new(self.max_chunks());
            let memory = self.scratch.reservation("the decompressor and the DTD");
            for document in documents {
                let (options, budget) = (Arc::clone(&self.options), self.scratch.budget());
                let open = move || Ok(options.open(document, budget)?);
                let mut next = Some(self.scratch.run(&self.time, open).await?);
                while let Some(reader) = next.take() {
                    memory.resize(reader.memory_bytes()).await?;
                    if let Some((raw, permit, reader)) = self.read_chunk(reader, &permits).await? {
                        next = Some(reader);
                        output.emit((raw, permit)).await;
                    }
                }
            }
            Ok(())
        })
    }

    /// Reads the next chunk, if there is one. For a long token it waits until no other chunk is in
    /// memory.
    async fn read_chunk(
        &self,
        mut reader: Reader,
        permits: &Permits,
    ) -> Result<Option<(RawChunk, ChunkPermit, Reader)>> {
        let budget = self.scratch.budget();
        let mut room = 2 * self.chunk_bytes().max(budget.block_bytes());
        let (mut permit, mut own_memory) = (permits.take(1).await, None);
        let raw = loop {
            let next;
            let work = move || Ok((reader.next_chunk(room).map_err(Failure::from)?, reader));
            (next, reader) = self.scratch.run_serial("read", &self.time, work).await?;
            match next {
                Next::Chunk(raw) => break raw,
                Next::End => return Ok(None),
                Next::NeedsRoom => {}
            }
            if own_memory.is_none() {
                permit.merge(permits.take(self.max_chunks() - 1).await);
            }
            room = more_room(room, &self.options.limits(budget));
            own_memory
                .get_or_insert_with(|| self.scratch.reservation("a long tag or text"))
                .resize(room)
                .await?;
        };
        if own_memory.is_some() {
            self.scratch.expect_value(raw.text_bytes()).await?;
        }
        Ok(Some((raw, ChunkPermit { _permit: permit, own_memory }, reader)))
    }
}

/// Brings `scopes` from the start of `chunk` to its end.
fn advance_scopes(scopes: &mut Scopes, chunk: &Chunk, rules: &Rules) -> Result<(), Failure> {
    for _ in 0..chunk.closed_ancestors() {
        scopes.leave(rules);
    }
    for token in chunk.left_open() {
        let offset = chunk.offset() + chunk.tape().range(token).start as u64;
        scopes
            .enter(rules, &chunk.tag(token))
            .map_err(|error| chunk.error(offset, error.to_string()))?;
    }
    Ok(())
}
