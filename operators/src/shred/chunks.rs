//! The stages before the skeleton, as one stream of chunks in document order.

use std::sync::Arc;

use datafusion_common::{DataFusionError, Result};
use datafusion_execution::async_try_stream;
use datafusion_physical_plan::metrics::Time;
use futures::{Stream, TryStreamExt};
use slicesort_xml::{Chunk, Linker, Next, RawChunk, Reader};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::ShredOptions;
use super::collapse::{Collapsed, collapse};
use crate::keys::Scopes;
use crate::spill::Reservation;
use crate::{Failure, Rules, Scratch};

/// What a chunk may take, with its tokens and collapsed subtrees, as a multiple of its text.
const MAX_CHUNK_GROWTH: usize = 16;

/// A chunk that is ready for the skeleton.
pub(super) struct Prepared {
    pub chunk: Chunk,
    pub collapsed: Collapsed,
    pub ticket: Ticket,
}

/// A chunk's right to be in memory.
pub(super) struct Ticket {
    _turn: OwnedSemaphorePermit,
    /// Set for a chunk with a long token, which is in memory alone and is counted here.
    pub own_memory: Option<Reservation>,
}

/// The stages of one document.
#[derive(Clone)]
pub(super) struct Stages {
    pub scratch: Arc<Scratch>,
    pub options: Arc<ShredOptions>,
    pub time: Time,
}

impl Stages {
    pub fn chunk_bytes(&self) -> usize {
        self.options.chunk_bytes(self.scratch.budget())
    }

    /// How many chunks may be between the reader and the end of the skeleton.
    pub fn max_chunks(&self) -> usize {
        self.scratch
            .budget()
            .tasks(MAX_CHUNK_GROWTH * self.chunk_bytes().max(self.scratch.budget().block_bytes()))
    }

    pub fn prepare(self, reader: Reader) -> impl Stream<Item = Result<Prepared>> + Send {
        let (stages, max_chunks) = (self.clone(), self.max_chunks());
        let tokenized = self.clone().read(reader).map_ok(move |(raw, ticket)| {
            stages.scratch.run(&stages.time, || Ok((raw.tokenize(), ticket)))
        });
        let mut tokenized = Box::pin(tokenized.try_buffered(max_chunks));

        let collapsing = async_try_stream(move |mut output| async move {
            let (mut linker, mut scopes) = (Linker::default(), Scopes::new(&self.options.rules));
            let memory = self.scratch.reservation("keeping track of the open elements");
            let max_key_bytes = self.chunk_bytes().max(self.scratch.budget().block_bytes());
            while let Some((tokens, ticket)) = tokenized.try_next().await? {
                let chunk = linker.link(tokens).map_err(Failure::from)?;
                let (start, options) = (scopes.clone(), Arc::clone(&self.options));
                follow(&mut scopes, &chunk, &options.rules)?;
                memory.resize(linker.memory_bytes() + scopes.memory_bytes()).await?;
                let work = move || {
                    Ok(Prepared {
                        collapsed: collapse(&chunk, start, &options, max_key_bytes),
                        chunk,
                        ticket,
                    })
                };
                output.emit(self.scratch.run(&self.time, work)).await;
            }
            Ok::<_, DataFusionError>(())
        });
        collapsing.try_buffered(max_chunks)
    }

    fn read(self, mut reader: Reader) -> impl Stream<Item = Result<(RawChunk, Ticket)>> + Send {
        async_try_stream(move |mut output| async move {
            let (max_chunks, budget) = (self.max_chunks(), self.scratch.budget());
            let turns = Arc::new(Semaphore::new(max_chunks));
            let memory = self.scratch.reservation("the decompressor and the DTD");
            let usual_room = 2 * self.chunk_bytes().max(budget.block_bytes());
            loop {
                memory.resize(reader.memory_bytes()).await?;
                let (mut turn, mut room, mut own_memory) =
                    (acquire(&turns, 1).await, usual_room, None);
                let raw = loop {
                    let next;
                    let work =
                        move || Ok((reader.next_chunk(room).map_err(Failure::from)?, reader));
                    (next, reader) = self.scratch.run(&self.time, work).await?;
                    match next {
                        Next::Chunk(raw) => break raw,
                        Next::End => return Ok(()),
                        Next::NeedsRoom => {}
                    }
                    if own_memory.is_none() {
                        turn.merge(acquire(&turns, max_chunks - 1).await);
                    }
                    room = (room + room / 2)
                        .min(self.options.limits(budget).max_token_bytes.max(room + 1));
                    own_memory
                        .get_or_insert_with(|| self.scratch.reservation("a long tag or text"))
                        .resize(room)
                        .await?;
                };
                if own_memory.is_some() {
                    self.scratch.expect_value(raw.text_bytes()).await?;
                }
                output.emit((raw, Ticket { _turn: turn, own_memory })).await;
            }
        })
    }
}

async fn acquire(turns: &Arc<Semaphore>, count: usize) -> OwnedSemaphorePermit {
    Arc::clone(turns).acquire_many_owned(count as u32).await.expect("the semaphore is never closed")
}

/// Brings `scopes` from the start of `chunk` to its end.
fn follow(scopes: &mut Scopes, chunk: &Chunk, rules: &Rules) -> Result<(), Failure> {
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
