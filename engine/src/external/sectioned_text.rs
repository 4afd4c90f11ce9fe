//! Text that is written in one order and read in another.
//!
//! It is written to the current **part**, which has a number such as 2.1.3, as sections do. An element that moves is written
//! to a part that sorts where it arrives.

use datafusion_common::Result;
use slicesort_common::packing::Dewey;

use super::{Driver, RowSorter, SortedRows};

const PIECES_PER_BLOCK: usize = 4;

/// Collects text in parts that are written in any order, and gives it back in the order of the
/// parts.
pub struct SectionedText<'a> {
    pieces: RowSorter<'a>,
    piece: Vec<u8>,
    piece_bytes: usize,
    part: Dewey,
    /// The last number that was given to a piece or a division, in any part.
    count: u64,
}

impl<'a> SectionedText<'a> {
    /// An empty text, at its outermost part.
    pub fn new(driver: &'a Driver) -> Self {
        let piece_bytes = driver.scratch.budget().block_bytes() / PIECES_PER_BLOCK;
        Self {
            pieces: RowSorter::new(driver),
            piece: Vec::new(),
            piece_bytes,
            part: Dewey::root(),
            count: 0,
        }
    }

    /// Whether nothing has been written.
    pub fn is_empty(&self) -> bool {
        self.pieces.is_empty() && self.piece.is_empty()
    }

    /// Appends the UTF-8 `text` to the current part.
    pub fn write(&mut self, mut text: &[u8]) -> Result<()> {
        while !text.is_empty() {
            let start;
            (start, text) = text.split_at(slicesort_common::whole_chars(text, self.piece_bytes));
            self.piece.extend_from_slice(start);
            if self.piece.len() >= self.piece_bytes {
                self.flush()?;
            }
        }
        Ok(())
    }

    /// Marks the current place, and gives its number. Parts whose numbers extend that one come
    /// here.
    pub fn divide(&mut self) -> Result<Dewey> {
        self.flush()?;
        self.count += 1;
        Ok(self.part.then(&[self.count]))
    }

    /// Makes `part` the current part, and gives the one that was.
    pub fn switch_to(&mut self, part: Dewey) -> Result<Dewey> {
        self.flush().map(|()| std::mem::replace(&mut self.part, part))
    }

    /// The pieces of the text, in the order of their parts.
    pub fn finish(mut self) -> Result<SortedRows> {
        self.flush().and_then(|()| self.pieces.sorted())
    }

    fn flush(&mut self) -> Result<()> {
        if self.piece.is_empty() {
            return Ok(());
        }
        self.count += 1;
        self.pieces
            .push(self.part.then(&[self.count]).bytes(), |payload| payload.append(&mut self.piece))
    }
}
