//! How large a document's chunks are, and how many are in memory at once.

use std::sync::Arc;

use datafusion_common::Result;
use datafusion_physical_plan::metrics::Time;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use slicesort_engine::spill::Scratch;
use slicesort_xml::Limits;

use super::ShredOptions;
use crate::Document;

/// What a chunk may take, with its tokens and collapsed subtrees, as a multiple of its text.
const MAX_CHUNK_GROWTH: usize = 16;

/// The next larger size in bytes for a chunk, after a token did not fit in `room`.
pub(super) fn more_room(room: usize, limits: &Limits) -> usize {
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
    /// The documents in `sources`. Only an export looks for several in one.
    pub fn unpack(&self, sources: Vec<Document>) -> BoxStream<'static, Result<Document>> {
        match self.options.events.as_ref().and_then(|events| events.delivery.as_ref()) {
            Some(delivery) => {
                delivery.unpack(sources, &self.scratch, self.options.limits(self.scratch.budget()))
            }
            None => stream::iter(sources).map(Ok).boxed(),
        }
    }

    pub fn chunk_bytes(&self) -> usize {
        self.options.chunk_bytes(self.scratch.budget())
    }

    /// How many chunks may be between the reader and the end of the skeleton.
    pub fn max_chunks(&self) -> usize {
        self.scratch
            .budget()
            .tasks(MAX_CHUNK_GROWTH * self.chunk_bytes().max(self.scratch.budget().block_bytes()))
    }
}
