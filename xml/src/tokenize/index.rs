//! A structural index: where each name, value, text and run of white space ends.
//!
//! It covers a **tile** of the text, which stays in the processor's first cache. Finding an end is then
//! one load and a count of zeros, with no branch that depends on the length.

use super::classify::{BLOCK, BlockMasks, classify};

/// The most text that an index covers.
pub(super) const TILE_BYTES: usize = 8 << 10;
/// Two words follow the tile's, since each search loads a whole word from any byte.
const WORDS: usize = TILE_BYTES / BLOCK + 2;

/// A bit for each byte of a tile. A bit at or soon after the tile's end is always set.
pub(super) struct Bitmap([[u8; 8]; WORDS]);

impl Bitmap {
    /// The first set bit from `at` on, which is within the tile or at its end.
    #[inline(always)]
    pub fn next(&self, mut at: usize) -> usize {
        while let Some(word) = self.0.as_flattened().get(at / 8..).and_then(<[u8]>::first_chunk) {
            match u64::from_le_bytes(*word) >> (at % 8) {
                0 => at += 56,
                bits => return at + bits.trailing_zeros() as usize,
            }
        }
        at
    }
}

/// The bitmaps of one tile. [`BlockMasks`] says what each marks.
pub(super) struct StructuralIndex {
    pub name_ends: Bitmap,
    pub value_stops: Bitmap,
    pub text_stops: Bitmap,
    pub words: Bitmap,
}

impl StructuralIndex {
    pub fn new() -> Self {
        let empty = || Bitmap([[0; 8]; WORDS]);
        Self { name_ends: empty(), value_stops: empty(), text_stops: empty(), words: empty() }
    }

    /// Makes this the index of `tile`, which is taken to be followed by `<`.
    pub fn cover(&mut self, tile: &[u8]) {
        let (blocks, rest) = tile.as_chunks();
        let mut last = [b'<'; BLOCK];
        last[..rest.len()].copy_from_slice(rest);
        classify(blocks, |index, masks| self.store(index, masks));
        classify(&[last], |_, masks| self.store(blocks.len(), masks));
    }

    #[inline(always)]
    fn store(&mut self, index: usize, masks: BlockMasks) {
        self.name_ends.0[index] = masks.name_ends.to_le_bytes();
        self.value_stops.0[index] = masks.value_stops.to_le_bytes();
        self.text_stops.0[index] = masks.text_stops.to_le_bytes();
        self.words.0[index] = masks.words.to_le_bytes();
    }
}
