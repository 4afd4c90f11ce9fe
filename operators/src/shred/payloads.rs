//! What each token adds to a row: its own bytes, or on the way to nested output its events.
//!
//! Either way payloads follow the tokens' order, so sorting moves them just the same.

use std::ops::Range;

use slicesort_xml::Chunk;

use super::unit::UnitText;
use crate::events::ChunkEvents;

/// The bytes that the tokens of one chunk add to rows.
#[derive(Default)]
pub(super) enum Payloads {
    /// Each token's own text.
    #[default]
    Xml,
    /// Each token's events.
    Events(ChunkEvents),
}

impl Payloads {
    /// The payloads of all of `chunk`'s tokens.
    #[inline]
    pub fn all<'a>(&'a self, chunk: &'a Chunk) -> &'a [u8] {
        match self {
            Self::Xml => chunk.tape().text(),
            Self::Events(events) => &events.bytes,
        }
    }

    /// Where `token`'s payload is in [`Self::all`].
    #[inline(always)]
    pub fn range(&self, chunk: &Chunk, token: usize) -> Range<usize> {
        match self {
            Self::Xml => chunk.tape().range(token),
            Self::Events(events) => {
                events.starts[token] as usize..events.starts[token + 1] as usize
            }
        }
    }

    /// The payload of `token`, as it is to be written.
    #[inline]
    pub fn of<'a>(&'a self, chunk: &'a Chunk, token: usize) -> UnitText<'a> {
        let range = self.range(chunk, token);
        let is_short = range.len() <= UnitText::MAX_BORROWED_BYTES;
        match self {
            Self::Xml if !is_short || !chunk.is_verbatim(range.clone()) => {
                UnitText::Shared(chunk.for_output(range))
            }
            Self::Events(events) if !is_short => UnitText::Shared(events.bytes.slice(range)),
            _ => UnitText::Borrowed(&self.all(chunk)[range]),
        }
    }
}
