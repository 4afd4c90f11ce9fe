//! The aggregates whose result is one of their values, of any type: `min`, `first_value` and the like.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, new_null_array};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use arrow::row::{Row, RowConverter, SortField};
use datafusion_common::Result;
use slicesort_engine::columns::BinaryColumn;
use slicesort_engine::spill::{PagedBytes, Scratch};

use super::fold::{Accumulator, LevelStates, ResultBytes, longest_of, state_bytes};
use super::{TreeFunction, TreeScope};

/// Picks among values in Arrow's row format, whose bytes compare as the values do. A state is a
/// value's length and where it is in `values`.
pub(super) struct Picker {
    function: TreeFunction,
    data_type: DataType,
    converter: RowConverter,
    states: LevelStates<2>,
    /// All values so far.
    values: PagedBytes,
    end: u64,
    longest: usize,
}

impl Picker {
    pub fn new(
        function: TreeFunction,
        scope: TreeScope,
        data_type: DataType,
        scratch: &Arc<Scratch>,
    ) -> Result<Self> {
        let converter = RowConverter::new(vec![SortField::new(data_type.clone())])?;
        let (states, values) =
            (LevelStates::new(scope, scratch), PagedBytes::new(scratch, 4 * state_bytes(scratch)));
        Ok(Self { function, data_type, converter, states, values, end: 0, longest: 0 })
    }

    /// Keeps `values`, and returns the state of each alone.
    fn store(&mut self, values: ArrayRef) -> Result<Vec<[u64; 2]>> {
        let takes_nulls = matches!(
            self.function,
            TreeFunction::FirstValue { ignores_nulls: false }
                | TreeFunction::LastValue { ignores_nulls: false }
        );
        let nulls = values.logical_nulls().filter(|_| !takes_nulls);
        let rows = self.converter.convert_columns(&[values])?;
        let store = |(index, row): (usize, Row)| {
            if nulls.as_ref().is_some_and(|nulls| nulls.is_null(index)) {
                return Ok([0; 2]);
            }
            let (length, start) = (row.data().len(), self.end);
            (self.end, self.longest) = (start + length as u64, self.longest.max(length));
            self.values.write(start, row.data()).map(|()| [length as u64, start])
        };
        rows.iter().enumerate().map(store).collect()
    }
}

impl Accumulator for Picker {
    fn accumulate(&mut self, levels: &[u64], values: &ArrayRef) -> Result<ArrayRef> {
        let mut picked = self.store(cast(values, &self.data_type)?)?;
        let (Self { function, data_type, states, values, converter, .. }, mut both) =
            (self, Vec::new());
        if *function == TreeFunction::Prior {
            for (&level, state) in levels.iter().zip(&mut picked) {
                states.states.set(level + 1, *state)?;
                *state = states.states.get(level)?;
            }
        } else {
            picked = states.fold(levels, picked, |earlier, later| match function {
                TreeFunction::FirstValue { .. } => Ok(earlier),
                TreeFunction::LastValue { .. } => Ok(later),
                _ => {
                    both.clear();
                    [earlier, later].into_iter().try_for_each(|[length, start]| {
                        values.read(start, length as usize, &mut both)
                    })?;
                    let (first, second) = both.split_at(earlier[0] as usize);
                    let wants_least = matches!(function, TreeFunction::Min | TreeFunction::BoolAnd);
                    Ok(if (first < second) == wants_least { earlier } else { later })
                }
            })?;
        }
        let (null, mut bytes) =
            (converter.convert_columns(&[new_null_array(data_type, 1)])?, BinaryColumn::default());
        for &[length, start] in &picked {
            match length {
                0 => bytes.values.extend_from_slice(null.row(0).data()),
                _ => values.read(start, length as usize, &mut bytes.values)?,
            }
            bytes.end_value();
        }
        let parser = converter.parser();
        let result =
            converter.convert_rows((0..picked.len()).map(|row| parser.parse(bytes.value(row))))?;
        Ok(cast(&result[0], data_type)?)
    }

    fn result_bytes(&self, values: &ArrayRef) -> ResultBytes {
        ResultBytes { fixed: self.longest.max(longest_of(values)), per_level: 0 }
    }
}
