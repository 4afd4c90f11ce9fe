//! Folding values along a tree whose rows come in pre-order, with one state for each level.
//!
//! For a path, the rows pass from first to last, and a level's state is that of its latest row. For a
//! subtree they pass from last to first, and a level's state is that of the siblings seen so far.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::DataType;
use datafusion_common::Result;
use slicesort_engine::spill::{PagedArray, Scratch};

use super::TreeScope;

/// Computes one aggregate, a batch at a time. The batches of a subtree's come from last to first.
pub(super) trait Accumulator: Send {
    /// The result for each row, given its level and its value.
    fn accumulate(&mut self, levels: &[u64], values: &ArrayRef) -> Result<ArrayRef>;

    /// About the most that the result for a row takes, if the next rows have `values`.
    fn result_bytes(&self, _values: &ArrayRef) -> ResultBytes {
        ResultBytes::default()
    }
}

/// The size of a result: so many bytes, and so many more for each row on its path.
#[derive(Default, Clone, Copy)]
pub(super) struct ResultBytes {
    pub fixed: usize,
    pub per_level: usize,
}

/// The states of all levels. A state of zeros stands for no value.
pub(super) struct LevelStates<const N: usize> {
    pub states: PagedArray<N>,
    scope: TreeScope,
}

/// The memory for what one aggregate keeps of the levels. Only the deepest are in use at any time.
pub(super) fn state_bytes(scratch: &Scratch) -> usize {
    scratch.budget().block_bytes() / 2
}

impl<const N: usize> LevelStates<N> {
    pub fn new(scope: TreeScope, scratch: &Arc<Scratch>) -> Self {
        Self { states: PagedArray::new(scratch, state_bytes(scratch)), scope }
    }

    /// The state of each row's scope. `states` has those of the rows alone, and `join` makes one of
    /// two that are not empty, the earlier first.
    #[inline]
    pub fn fold(
        &mut self,
        levels: &[u64],
        mut states: Vec<[u64; N]>,
        mut join: impl FnMut([u64; N], [u64; N]) -> Result<[u64; N]>,
    ) -> Result<Vec<[u64; N]>> {
        let mut join = |earlier: [u64; N], later: [u64; N]| match (earlier[0], later[0]) {
            (0, _) => Ok(later),
            (_, 0) => Ok(earlier),
            _ => join(earlier, later),
        };
        let rows = levels.iter().copied().zip(&mut states);
        if self.scope == TreeScope::Path {
            for (level, state) in rows {
                *state = join(self.states.get(level)?, *state)?;
                self.states.set(level + 1, *state)?;
            }
            return Ok(states);
        }
        for (level, state) in rows.rev() {
            let children = self.states.get(level + 1)?;
            if children[0] > 0 {
                *state = join(*state, children)?;
                self.states.set(level + 1, [0; N])?;
            }
            if level > 0 {
                let siblings = join(*state, self.states.get(level)?)?;
                self.states.set(level, siblings)?;
            }
        }
        Ok(states)
    }
}

/// About the bytes of the longest of `values`.
pub(super) fn longest_of(values: &ArrayRef) -> usize {
    match values.data_type() {
        DataType::Utf8 => values.as_string::<i32>().offsets().lengths().max(),
        DataType::Utf8View => values.as_string_view().lengths().max().map(|length| length as usize),
        other => {
            other.primitive_width().or(Some(values.get_array_memory_size() / values.len().max(1)))
        }
    }
    .unwrap_or(0)
}
