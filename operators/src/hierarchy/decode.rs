//! Turning rows that come in pre-order into the operator's output.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Int64Array, RecordBatch, UInt32Array};
use arrow::compute::{concat, take};
use arrow::datatypes::SchemaRef;
use datafusion_common::{Result, ScalarValue};
use slicesort_engine::columns::{Columns, ORDER, PAYLOAD, batch_of};
use slicesort_engine::sort::rows::numbers;

use super::encode::RowCodec;
use super::{Hierarchy, TreeColumn};

/// Where a row stands in its tree.
#[derive(Clone, Copy)]
pub(crate) struct TreePosition {
    /// The row's place in pre-order, from 0.
    pub rank: u64,
    /// How many ancestors the row has.
    pub level: u64,
    /// How many rows its subtree has, itself included.
    pub size: u64,
}

/// Restores the columns of rows that come in pre-order, and adds the columns about the tree.
pub(super) struct OutputDecoder {
    pub codec: Arc<RowCodec>,
    pub hierarchy: Hierarchy,
    /// The schema of the output.
    pub schema: SchemaRef,
    /// The id of the latest root, as an array of one. The next batch may begin inside its subtree.
    pub last_root: Option<ArrayRef>,
}

impl OutputDecoder {
    /// The output for a sorted batch of the rows of [`rank_rows`](super::rank::rank_rows).
    pub fn decode_ranked(&mut self, ranked: &RecordBatch) -> Result<RecordBatch> {
        let positions: Vec<_> = ranked
            .bytes(ORDER)
            .iter()
            .flatten()
            .map(numbers)
            .map(|[rank, level, size]| TreePosition { rank, level, size })
            .collect();
        self.decode(ranked.bytes(PAYLOAD).iter().flatten(), &positions)
    }

    /// The output for `rows`, which are columns in Arrow's row format, each with its position.
    pub fn decode<'a>(
        &mut self,
        rows: impl Iterator<Item = &'a [u8]>,
        positions: &[TreePosition],
    ) -> Result<RecordBatch> {
        let mut columns = self.codec.decode(rows)?;
        let input = batch_of(self.codec.schema(), columns.clone(), positions.len())?;
        let counts = |count: fn(&TreePosition) -> u64| {
            Arc::new(Int64Array::from_iter_values(
                positions.iter().map(|position| count(position) as i64),
            ))
        };
        for index in 0..self.hierarchy.columns.len() {
            columns.push(match self.hierarchy.columns[index].0 {
                TreeColumn::Rank => counts(|position| position.rank + 1),
                TreeColumn::Level => counts(|position| position.level),
                TreeColumn::Size => counts(|position| position.size),
                TreeColumn::IsLeaf => Arc::new(
                    positions.iter().map(|position| position.size == 1).collect::<BooleanArray>(),
                ),
                TreeColumn::Root => self.root_ids(&input, positions)?,
            });
        }
        batch_of(&self.schema, columns, positions.len())
    }

    /// The id of each row's root.
    fn root_ids(&mut self, input: &RecordBatch, positions: &[TreePosition]) -> Result<ArrayRef> {
        let ids = self.hierarchy.id.evaluate(input)?.into_array(positions.len())?;
        let earlier = self.last_root.take().unwrap_or_else(|| ids.slice(0, 1));
        let rows = positions.iter().zip(1..).scan(0, |root, (TreePosition { level, .. }, row)| {
            *root = if *level == 0 { row } else { *root };
            Some(*root)
        });
        let root_ids =
            take(&concat(&[&earlier, &ids])?, &UInt32Array::from_iter_values(rows), None)?;
        // A fresh copy, so that the last root does not keep every batch before it alive.
        let last = ScalarValue::try_from_array(&root_ids, positions.len() - 1)?;
        self.last_root = Some(last.to_array()?);
        Ok(root_ids)
    }
}
