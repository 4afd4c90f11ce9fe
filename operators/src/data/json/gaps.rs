//! The commas and the white space between the children of large families, which stay in their places.
//!
//! In the slices, each row starts with a mark for its gap, and each parent has the address of its
//! children's gaps after its opening bracket. Once the rows are stitched, the marks are filled in.
//!
//! ```text
//! [3,\n1, 2]    ->    [ OPEN address   GAP 1   GAP 2   GAP 3   CLOSE ]    ->    [1,\n2, 3]
//! ```
//!
//! The gaps of one family are a linked list of **runs** of equal ones, so a tidy family takes two.

use std::sync::Arc;

use datafusion_common::Result;
use parking_lot::Mutex;
use slicesort_engine::spill::{PagedBytes, Scratch};

/// The marks are control characters, which JSON cannot hold.
pub(super) const GAP: u8 = 1;
const OPEN: u8 = 2;
pub(super) const CLOSE: u8 = 3;

/// The runs of all families. Each is the address of the next, its count, its length, and its bytes.
#[derive(Clone)]
pub(super) struct Gaps(Arc<Mutex<(PagedBytes, u64)>>);

/// The gaps of one family so far.
#[derive(Default)]
pub(super) struct GapList {
    /// The addresses of the first run that is stored, and of the last.
    stored: Option<[u64; 2]>,
    gap: Vec<u8>,
    count: u64,
}

impl Gaps {
    pub fn new(scratch: &Arc<Scratch>) -> Self {
        Self(Arc::new(Mutex::new((
            PagedBytes::new(scratch, 4 * scratch.budget().block_bytes()),
            0,
        ))))
    }
}

impl GapList {
    /// Adds the same `gap` before each of `count` more children.
    pub fn push(&mut self, gap: &[u8], count: u64, gaps: &Gaps) -> Result<()> {
        if gap != self.gap {
            self.store(gaps)?;
            gap.clone_into(&mut self.gap);
        }
        self.count += count;
        Ok(())
    }

    /// Appends the mark that opens the family to its parent's `payload`.
    pub fn finish(mut self, gaps: &Gaps, payload: &mut Vec<u8>) -> Result<()> {
        self.store(gaps)?;
        payload.push(OPEN);
        payload.extend(self.stored.map_or(0, |[first, _]| first).to_le_bytes());
        Ok(())
    }

    fn store(&mut self, gaps: &Gaps) -> Result<()> {
        if self.count == 0 {
            return Ok(());
        }
        let (bytes, end) = &mut *gaps.0.lock();
        let header =
            [0, std::mem::take(&mut self.count), self.gap.len() as u64].map(u64::to_le_bytes);
        bytes.write(*end, header.as_flattened())?;
        bytes.write(*end + size_of_val(&header) as u64, &self.gap)?;
        if let Some([_, last]) = self.stored {
            bytes.write(last, &end.to_le_bytes())?;
        }
        self.stored = Some([self.stored.map_or(*end, |[first, _]| first), *end]);
        *end += (size_of_val(&header) + self.gap.len()) as u64;
        Ok(())
    }
}

/// Fills in the marks of stitched rows.
pub(super) struct GapFiller {
    gaps: Gaps,
    /// The current run of each open family.
    open: Vec<GapRun>,
}

#[derive(Default)]
struct GapRun {
    next: u64,
    left: u64,
    gap: Vec<u8>,
}

impl GapFiller {
    pub fn new(gaps: Gaps) -> Self {
        Self { gaps, open: Vec::new() }
    }

    /// Hands the JSON for whole payloads and tails to `write`, in pieces of about their size.
    pub fn fill(
        &mut self,
        mut rows: &[u8],
        mut write: impl FnMut(Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        let piece_bytes = rows.len() + rows.len() / 16 + 4096;
        let mut json = Vec::with_capacity(piece_bytes);
        while let Some(at) = memchr::memchr3(GAP, OPEN, CLOSE, rows) {
            json.extend_from_slice(&rows[..at]);
            let mark = rows[at];
            rows = &rows[at + 1..];
            match (mark, self.open.last_mut(), rows.split_first_chunk()) {
                (OPEN, _, Some((address, rest))) => {
                    self.open
                        .push(GapRun { next: u64::from_le_bytes(*address), ..GapRun::default() });
                    rows = rest;
                }
                (GAP, Some(run), _) => json.extend_from_slice(run.next_gap(&self.gaps)?),
                _ => drop(self.open.pop()),
            }
            if json.len() > piece_bytes {
                write(std::mem::take(&mut json))?;
            }
        }
        json.extend_from_slice(rows);
        write(json)
    }
}

impl GapRun {
    #[inline]
    fn next_gap(&mut self, gaps: &Gaps) -> Result<&[u8]> {
        if self.left == 0 {
            let ((bytes, _), mut header) = (&mut *gaps.0.lock(), Vec::new());
            bytes.read(self.next, 3 * size_of::<u64>(), &mut header)?;
            let [next, count, length] =
                std::array::from_fn(|at| u64::from_le_bytes(header.as_chunks().0[at]));
            self.gap.clear();
            bytes.read(self.next + header.len() as u64, length as usize, &mut self.gap)?;
            (self.next, self.left) = (next, count);
        }
        self.left -= 1;
        Ok(&self.gap)
    }
}
