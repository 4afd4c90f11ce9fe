//! Where a start tag stands in its document.

use serde::{Deserialize, Serialize};
use slicesort_common::Position;
use slicesort_xml::Chunk;

/// Where a start tag stands. Its line is counted only when the chunk is done, and only if a message
/// may need it.
#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct TagLocation {
    pub(super) offset: u64,
    position: Option<Position>,
}

impl TagLocation {
    /// The location of the tag at the byte `offset` of its document.
    #[inline]
    pub fn at(offset: u64) -> Self {
        Self { offset, position: None }
    }

    /// A location that is known by its line and column alone.
    pub fn known(position: Position) -> Self {
        Self { offset: 0, position: Some(position) }
    }

    /// The line and column, once they have been [resolved](Self::resolve).
    pub fn position(self) -> Option<Position> {
        self.position
    }

    /// Finds the line and column of a location that was noted during `chunk`.
    pub fn resolve(&mut self, chunk: &Chunk) {
        self.position.get_or_insert_with(|| chunk.position(self.offset));
    }
}
