//! Dealing shredded batches out to their levels.

use std::sync::Arc;

use arrow::array::{BooleanArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter_record_batch;
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use datafusion_execution::TaskContext;
use datafusion_physical_plan::{ExecutionPlan, execute_stream};
use futures::stream::FuturesOrdered;
use futures::{TryFutureExt, TryStreamExt};
use slicesort_engine::columns::{
    ANCHOR, CHILDREN, Columns, ID, KEEPS_ORDER, KEY, LEVEL, PARID, require,
};
use slicesort_engine::plan::ascending;
use slicesort_engine::spill::{Scratch, Table, TableBuilder, batch_bytes};

use crate::presort::{Presorted, Presorter};

/// One level of a document.
#[derive(Debug)]
#[non_exhaustive]
pub struct Slice {
    /// Every row of the level, in input order.
    pub rows: Table,
    /// The rows that have children, with only the columns that ranking them takes.
    pub parents: Table,
    /// The rows that a presorter has taken, and `rows` then lacks.
    pub(crate) presorted: Option<Presorted>,
}

impl Slice {
    /// What the level's rows would take in memory, in bytes.
    pub(crate) fn bytes(&self) -> usize {
        self.rows.bytes() + self.presorted.as_ref().map_or(0, |presorted| presorted.runs.bytes)
    }
}

/// A shredded document, from the root's level down.
#[derive(Debug)]
pub struct Slices(Vec<Slice>);

impl Slices {
    /// Runs a [`ShredExec`](crate::ShredExec), and keeps each of its batches with its level.
    ///
    /// # Errors
    ///
    /// If `context` has no [`Scratch`], the document is ill formed or past a limit, a key cannot
    /// read a value, or the rows cannot be spilled.
    pub async fn collect(
        shred: Arc<dyn ExecutionPlan>,
        context: &Arc<TaskContext>,
    ) -> Result<Self> {
        Self::collect_with(shred, context, None).await
    }

    /// Collects the slices, but for the rows that a `presorter` takes.
    pub(crate) async fn collect_with(
        shred: Arc<dyn ExecutionPlan>,
        context: &Arc<TaskContext>,
        mut presorter: Option<Presorter>,
    ) -> Result<Self> {
        let scratch = Scratch::of(context)?;
        let schema = shred.schema();
        let parent_columns = require(&schema, &[PARID, ID, ANCHOR, KEY, KEEPS_ORDER])?;
        let dropped = require(&schema, &[LEVEL, KEEPS_ORDER, CHILDREN])?;
        let row_columns: Vec<_> =
            (0..schema.fields().len()).filter(|index| !dropped[..2].contains(index)).collect();
        let schemas =
            [Arc::new(schema.project(&row_columns)?), Arc::new(schema.project(&parent_columns)?)];

        let block_bytes = scratch.budget().block_bytes();
        let max_storing =
            scratch.budget().tasks(16 * block_bytes).min(scratch.budget().threads() + 1);
        let mut levels: Vec<[TableBuilder; 2]> = Vec::new();
        let mut storing = FuturesOrdered::new();
        let mut batches = execute_stream(shred, Arc::clone(context))?;
        loop {
            let batch = batches.try_next().await?;
            // A batch with a long value is stored before another is asked for.
            let is_usual =
                batch.as_ref().is_some_and(|batch| batch_bytes(batch) <= 4 * block_bytes);
            let is_last = batch.is_none();
            if let Some(batch) = batch.filter(|batch| batch.num_rows() > 0) {
                let level = batch.numbers(LEVEL)[0] as usize;
                while levels.len() <= level {
                    let table = |kind, schema: &SchemaRef| {
                        TableBuilder::standalone(
                            format!("{kind} {}", levels.len()),
                            Arc::clone(schema),
                        )
                        .with_orderings(
                            [PARID, ID].iter().filter_map(|name| ascending(schema, name)),
                        )
                    };
                    levels.push([table("slice", &schemas[0]), table("parents", &schemas[1])]);
                }
                let mut parts =
                    [batch.project(&row_columns)?, parents_of(&batch, &parent_columns)?];
                if let Some(presorter) = &mut presorter {
                    parts[0] = presorter.take(level, parts[0].clone()).await?;
                }
                for (table, part) in
                    parts.into_iter().enumerate().filter(|(_, part)| part.num_rows() > 0)
                {
                    let stored = levels[level][table].start_storing(part, &scratch);
                    storing.push_back(stored.map_ok(move |stored| (level, table, stored)));
                }
            }
            while storing.len() > if is_usual { max_storing } else { 0 } {
                if let Some((level, table, stored)) = storing.try_next().await? {
                    levels[level][table].push_stored(stored, &scratch)?;
                }
            }
            if is_last {
                break;
            }
        }
        let mut presorted = match presorter {
            Some(presorter) => presorter.finish().await?.into_iter(),
            None => Vec::new().into_iter(),
        };
        let finish = |[rows, parents]: [TableBuilder; 2]| {
            let presorted = presorted.next().flatten();
            Ok(Slice { rows: rows.finish()?, parents: parents.finish()?, presorted })
        };
        levels.into_iter().map(finish).collect::<Result<_>>().map(Self)
    }

    /// The levels, from the root's down.
    pub fn levels(&self) -> &[Slice] {
        &self.0
    }
}

impl IntoIterator for Slices {
    type Item = Slice;
    type IntoIter = std::vec::IntoIter<Slice>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

/// The given `columns` of the rows of `batch` that have children.
fn parents_of(batch: &RecordBatch, columns: &[usize]) -> Result<RecordBatch> {
    let children = batch.numbers(CHILDREN);
    let is_parent =
        BooleanArray::from(BooleanBuffer::collect_bool(children.len(), |row| children[row] > 0));
    Ok(filter_record_batch(&batch.project(columns)?, &is_parent)?)
}
