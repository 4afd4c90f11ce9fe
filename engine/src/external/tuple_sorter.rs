//! Tuples of a few numbers, to be read back in order.

use datafusion_common::Result;

use super::{Driver, USUAL_BYTES};
use crate::sort::rows::{RowBuffer, RowCursor};
use crate::spill::TableBuilder;

/// Sorts tuples of `N` numbers.
pub struct TupleSorter<'d, const N: usize> {
    driver: &'d Driver,
    held: Vec<[u64; N]>,
    overflow: Option<Box<TableBuilder>>,
}

/// Tuples of `N` numbers in order, to be read once.
pub struct SortedTuples<const N: usize> {
    /// The tuples in memory. At least two from `next` on are still to come, unless they are the
    /// last.
    held: Vec<[u64; N]>,
    next: usize,
    rest: Option<Box<RowCursor>>,
}

impl<'d, const N: usize> TupleSorter<'d, N> {
    /// An empty sorter.
    pub fn new(driver: &'d Driver) -> Self {
        Self { driver, held: Vec::new(), overflow: None }
    }

    /// Whether no tuple has been pushed.
    pub fn is_empty(&self) -> bool {
        self.held.is_empty() && self.overflow.is_none()
    }

    /// Adds a tuple.
    #[inline]
    pub fn push(&mut self, tuple: [u64; N]) -> Result<()> {
        if self.held.capacity() == 0 {
            self.held.reserve_exact(USUAL_BYTES / size_of::<[u64; N]>());
        }
        self.held.push(tuple);
        if size_of_val(&*self.held) < self.driver.held_bytes { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> Result<()> {
        let mut block = RowBuffer::default();
        block.order.values.reserve_exact(size_of_val(&*self.held));
        for tuple in self.held.drain(..) {
            block.order.values.extend_from_slice(tuple.map(u64::to_be_bytes).as_flattened());
            block.end_record();
        }
        self.driver.overflow(&mut block, &mut self.overflow)
    }

    /// The tuples in ascending order.
    pub fn sorted(mut self) -> Result<SortedTuples<N>> {
        if self.overflow.is_some() {
            self.flush()?;
        }
        self.held.sort_unstable();
        let rest = self.overflow.map(|overflow| self.driver.sort(*overflow)).transpose()?;
        let mut sorted = SortedTuples { held: self.held, next: 0, rest: rest.map(Box::new) };
        sorted.refill()?;
        Ok(sorted)
    }
}

impl<const N: usize> SortedTuples<N> {
    /// The next tuple, which is not taken.
    #[inline]
    pub fn peek(&self) -> Option<&[u64; N]> {
        self.held.get(self.next)
    }

    /// How many of the next tuples start with `prefix`: 0, 1, or 2 for any more.
    #[inline]
    pub fn count_up_to_two(&self, prefix: &[u64]) -> usize {
        let starts = |tuple: &&[u64; N]| tuple.iter().zip(prefix).all(|(a, b)| a == b);
        self.held[self.next..].iter().take(2).take_while(starts).count()
    }

    /// Takes the next tuple if it is wanted.
    #[inline]
    pub fn next_if(
        &mut self,
        is_wanted: impl FnOnce(&[u64; N]) -> bool,
    ) -> Result<Option<[u64; N]>> {
        let Some(&tuple) = self.peek().filter(|tuple| is_wanted(tuple)) else { return Ok(None) };
        self.next += 1;
        if self.held.len() - self.next < 2 {
            self.refill()?;
        }
        Ok(Some(tuple))
    }

    /// Takes the next tuple if it starts with `prefix`.
    #[inline]
    pub fn next_with(&mut self, prefix: &[u64]) -> Result<Option<[u64; N]>> {
        self.next_if(|tuple| tuple.iter().zip(prefix).all(|(a, b)| a == b))
    }

    /// Takes the next tuple.
    #[inline]
    #[expect(clippy::should_implement_trait, reason = "a failed read is no item")]
    pub fn next(&mut self) -> Result<Option<[u64; N]>> {
        self.next_if(|_| true)
    }

    fn refill(&mut self) -> Result<()> {
        const READ_AT_ONCE: usize = 256;
        let Some(cursor) = &mut self.rest else { return Ok(()) };
        self.held.drain(..std::mem::take(&mut self.next));
        while self.held.len() < READ_AT_ONCE {
            if !cursor.has_row()? {
                self.rest = None;
                break;
            }
            let (numbers, _) = cursor.order().as_chunks();
            self.held.push(std::array::from_fn(|at| u64::from_be_bytes(numbers[at])));
            cursor.advance();
        }
        Ok(())
    }
}
