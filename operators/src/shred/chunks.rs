//! A document as a stream of chunks in order, which are read, tokenized and prepared on the workers.

use std::sync::Arc;

use datafusion_common::Result;
use datafusion_physical_plan::metrics::Time;
use futures::{Stream, TryStreamExt};
use slicesort_engine::Failure;
use slicesort_engine::spill::Scratch;
use slicesort_rules::Rules;
use slicesort_xml::{Chunk, Linker, Next};

use super::ShredOptions;
use super::collapse::{CollapsedChunk, collapse};
use super::payloads::Payloads;
use super::relay::{PreparedChunk, Preparer, relay};
use super::stages::{ChunkStages, more_room};
use crate::Document;
use crate::delivery::with_hint;
use crate::events::EventContext;
use crate::keys::Scopes;

/// The chunks of `documents`, each with what `preparer` makes of it. `()` makes nothing.
pub fn chunks<P: Preparer>(
    scratch: &Arc<Scratch>,
    options: ShredOptions,
    documents: Vec<Document>,
    time: &Time,
    preparer: P,
) -> impl Stream<Item = Result<PreparedChunk<P::Output>>> + Send + use<P> {
    let options = Arc::new(options.with_collapse_bytes(0));
    let stages = ChunkStages { scratch: Arc::clone(scratch), options, time: time.clone() };
    relay(stages, documents, preparer)
}

impl Preparer for () {
    type Output = ();

    fn follow(&mut self, _: &Chunk) -> Result<impl FnOnce(&Chunk) -> Result<()> + Send + use<>> {
        Ok(|_: &Chunk| Ok(()))
    }

    fn context_bytes(&self) -> usize {
        0
    }

    fn output_bytes((): &()) -> usize {
        0
    }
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

impl ChunkStages {
    /// The chunks of `documents` with their payloads, in which the small subtrees are collapsed.
    pub fn collapsed(
        self,
        documents: Vec<Document>,
    ) -> impl Stream<Item = Result<PreparedChunk<CollapsedChunk>>> + Send {
        let is_export = self.options.events.is_some();
        let chunks = relay(self.clone(), documents, Collapsing::new(self, true));
        chunks.map_err(move |error| if is_export { with_hint(error) } else { error })
    }

    /// The chunks of `documents` with their payloads alone, for a reader that makes no slices.
    pub fn uncollapsed(
        self,
        documents: Vec<Document>,
    ) -> impl Stream<Item = Result<PreparedChunk<CollapsedChunk>>> + Send {
        relay(self.clone(), documents, Collapsing::new(self, false)).map_err(with_hint)
    }
}

/// What the collapser needs to know of the elements that are open between two chunks.
#[derive(Clone)]
struct Collapsing {
    stages: ChunkStages,
    scopes: Scopes,
    events: Option<EventContext>,
    collapses: bool,
}

impl Collapsing {
    fn new(stages: ChunkStages, collapses: bool) -> Self {
        let events = stages.options.events.clone().map(EventContext::new);
        Self { scopes: Scopes::new(&stages.options.rules), stages, events, collapses }
    }
}

impl Preparer for Collapsing {
    type Output = CollapsedChunk;

    fn follow(
        &mut self,
        chunk: &Chunk,
    ) -> Result<impl FnOnce(&Chunk) -> Result<CollapsedChunk> + Send + use<>> {
        let Self { stages, scopes, events, collapses } = self.clone();
        advance_scopes(&mut self.scopes, chunk, &stages.options.rules)?;
        self.events.iter_mut().try_for_each(|events| events.follow(chunk))?;
        Ok(move |chunk: &Chunk| {
            let events = events.map(|events| events.encode(chunk, &stages.scratch)).transpose()?;
            let payloads = events.map_or(Payloads::Xml, Payloads::Events);
            if !collapses {
                return Ok(CollapsedChunk { payloads, ..CollapsedChunk::default() });
            }
            let max_key_bytes = stages.chunk_bytes().max(stages.scratch.budget().block_bytes());
            Ok(collapse(chunk, payloads, scopes, &stages.options, max_key_bytes))
        })
    }

    fn context_bytes(&self) -> usize {
        self.scopes.memory_bytes()
    }

    fn output_bytes(collapsed: &CollapsedChunk) -> usize {
        collapsed.memory_bytes()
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
