//! What depends on each row's descendants: the rows are kept, and then passed from last to first.

use std::sync::Arc;

use arrow::array::{AsArray, NullArray, RecordBatch, UInt64Array};
use arrow::datatypes::{Int64Type, SchemaRef};
use datafusion_common::Result;
use slicesort_engine::columns::PAYLOAD;
use slicesort_engine::sort::rows::Batches;
use slicesort_engine::spill::{Scratch, TableBuilder, pack, unpack};

use super::fold::Accumulator;
use super::numbers::Counter;
use super::{TreeScope, accumulators};
use crate::hierarchy::placed::{LEVEL, SIZE, numbers_at, unnamed_batch};
use crate::hierarchy::runner::StepRunner;
use crate::hierarchy::{Hierarchy, TreeColumn};

/// Takes decoded rows, and gives them back with the results of the subtrees' aggregates in place of
/// their arguments.
pub(crate) struct SubtreePass {
    scratch: Arc<Scratch>,
    /// For each aggregate, what computes it if it is over a subtree.
    subtrees: Vec<Option<Box<dyn Accumulator>>>,
    /// Set if the sizes are wanted, and the rows come without them.
    sizes: Option<Counter>,
    /// A block for each batch, with all its columns but those arguments.
    rows: TableBuilder,
    /// A block for each batch, with its levels and those arguments.
    arguments: TableBuilder,
    /// A block for each batch, from the last to the first, with the results.
    results: TableBuilder,
    batches: u64,
}

impl SubtreePass {
    /// The pass that `hierarchy` needs, if any. `schema` is that of the output.
    pub fn new(
        hierarchy: &Hierarchy,
        has_sizes: bool,
        schema: &SchemaRef,
        runner: &StepRunner,
    ) -> Result<Option<Self>> {
        let scratch = Arc::clone(&runner.scratch);
        let subtrees = accumulators(hierarchy, TreeScope::Subtree, schema, &scratch)?;
        let wants_sizes = !has_sizes
            && (hierarchy.has_column(TreeColumn::Size) || hierarchy.has_column(TreeColumn::IsLeaf));
        let sizes = wants_sizes.then(|| Counter::new(TreeScope::Subtree, &scratch));
        let [rows, arguments, results] = [(); 3].map(|()| runner.new_table(&[PAYLOAD]));
        let is_needed = wants_sizes || subtrees.iter().any(Option::is_some);
        Ok(is_needed.then_some(Self {
            scratch,
            subtrees,
            sizes,
            rows,
            arguments,
            results,
            batches: 0,
        }))
    }

    /// The indexes of the arguments among so many decoded `columns`.
    fn argument_indexes(&self, columns: usize) -> Vec<usize> {
        self.subtrees
            .iter()
            .zip(columns - self.subtrees.len()..)
            .filter_map(|(subtree, index)| subtree.as_ref().map(|_| index))
            .collect()
    }

    pub fn push(&mut self, decoded: &RecordBatch) -> Result<()> {
        let (mut columns, mut arguments) =
            (decoded.columns().to_vec(), vec![Arc::clone(decoded.column(LEVEL))]);
        for index in self.argument_indexes(columns.len()) {
            arguments.push(std::mem::replace(
                &mut columns[index],
                Arc::new(NullArray::new(decoded.num_rows())),
            ));
        }
        self.batches += 1;
        self.rows.push(pack(&unnamed_batch(columns)?)?, &self.scratch)?;
        self.arguments.push(pack(&unnamed_batch(arguments)?)?, &self.scratch)
    }

    /// Computes all results, and returns the rows with them.
    pub fn finish(mut self) -> Result<Batches> {
        let (indexes, count) = (self.argument_indexes(self.subtrees.len()), self.batches);
        let (aggregates, counts_sizes, arguments) =
            (self.subtrees.len(), self.sizes.is_some(), self.arguments.finish()?);
        for number in (0..count).rev() {
            let batch = unpack(&arguments.block(number)?)?;
            let (levels, mut results) = (numbers_at(&batch, 0), Vec::new());
            for (subtree, values) in self.subtrees.iter_mut().flatten().zip(&batch.columns()[1..]) {
                results.push(subtree.accumulate(levels, values)?);
            }
            if let Some(sizes) = &mut self.sizes {
                let sizes: UInt64Array = sizes
                    .accumulate(levels, batch.column(0))?
                    .as_primitive::<Int64Type>()
                    .unary(|size| size as u64);
                results.push(Arc::new(sizes));
            }
            self.results.push(pack(&unnamed_batch(results)?)?, &self.scratch)?;
        }
        let results = self.results.finish()?;
        Ok(Box::new(self.rows.finish()?.into_batches().zip((0..count).rev()).map(
            move |(rows, number)| {
                let (mut columns, results) =
                    (unpack(&rows?)?.columns().to_vec(), unpack(&results.block(number)?)?);
                let first = columns.len() - aggregates;
                for (index, result) in indexes
                    .iter()
                    .map(|index| first + index)
                    .chain(counts_sizes.then_some(SIZE))
                    .zip(results.columns())
                {
                    columns[index] = Arc::clone(result);
                }
                unnamed_batch(columns)
            },
        )))
    }
}
