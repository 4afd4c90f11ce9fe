//! Giving each row its rank in pre-order, and turning ranked rows into the output.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, Int64Array, RecordBatch, RecordBatchOptions, UInt32Array,
};
use arrow::compute::{concat, take};
use arrow::datatypes::SchemaRef;
use datafusion_common::{DataFusionError, Result, ScalarValue};
use slicesort_engine::columns::{Columns, ORDER, PAYLOAD};
use slicesort_engine::sort::rows::{Batches, Cursor, numbers};
use slicesort_engine::spill::Table;

use super::encode::RowCodec;
use super::families::Families;
use super::ids::split_id;
use super::runner::StepRunner;
use super::sums::{Cycle, SumOver, sums};
use super::{Hierarchy, Orphans, TreeColumn};

/// The rows in any order. Each one's `order` is its rank from 0, its level and its size.
pub(super) async fn rank(
    families: Families,
    orphans: Orphans,
    runner: &StepRunner,
) -> Result<Batches> {
    let (count, links) = (families.links.rows(), &families.links);
    let sum = async |forest, over| match sums(forest, over, runner).await? {
        Ok(sums) => Ok(sums),
        Err(Cycle(family)) => {
            Err(DataFusionError::from(families.cycle_through(family, runner).await?))
        }
    };

    let mut records = Cursor::of(links);
    let weights = runner.blocks(move |block| {
        Ok(records.next()?.map(|[above, _, rows]| block.push([above, rows])).is_some())
    });
    let sizes = sum(runner.keep(weights).await?, SumOver::Subtree).await?;

    // The rootless families are in order too, so those of orphans come after the true roots'.
    let kept_rows = match orphans {
        Orphans::Skip if families.has_true_roots(runner).await? => {
            let mut sizes = Cursor::of(&sizes);
            runner.run(move || sizes.expect().map(|[size]| size)).await?
        }
        Orphans::Skip => 0,
        _ => u64::MAX,
    };

    let subtrees = subtrees_in_order(links, sizes, runner).await?;
    let (mut records, mut siblings_above, mut earlier) = (Cursor::of(&subtrees), 0, 0);
    let offsets = runner.blocks(move |block| {
        let Some([above, lead, family, size]) = records.next()? else { return Ok(false) };
        if std::mem::replace(&mut siblings_above, above) != above {
            earlier = 0;
        }
        block.push([family, above, lead + earlier]);
        earlier += size;
        Ok(true)
    });
    let mut offsets = runner.sort_records(offsets, count).await?;
    let offsets = runner.blocks(move |block| {
        Ok(offsets.next()?.map(|[_, above, offset]| block.push([above, offset])).is_some())
    });
    let starts = sum(runner.keep(offsets).await?, SumOver::Path).await?;

    let (mut links, mut starts, mut subtrees) =
        (Cursor::of(links), Cursor::of(&starts), Cursor::of(&subtrees));
    let mut rows = Cursor::new(Box::new(families.rows.into_batches()));
    let (mut family, mut family_rows, mut row, mut rank, mut level) = (0, 0, 0, 0, 0);
    Ok(runner.blocks(move |block| {
        if !rows.has_row()? {
            return Ok(false);
        }
        if row == family_rows {
            ([_, _, family_rows], [rank, level]) = (links.expect()?, starts.expect()?);
            (family, row) = (family + 1, 0);
            while subtrees.next_if(|[above]| *above == 0)?.is_some() {}
        }
        row += 1;
        let below = subtrees.next_if(|[above, lead, _, _]| (*above, *lead) == (family, row))?;
        let size = 1 + below.map_or(0, |[.., size]| size);
        if rank < kept_rows {
            block.push_numbers([rank, level, size]);
            block.payload.values.extend_from_slice(split_id(rows.payload()).1);
            block.end_row();
        }
        rank += size;
        rows.advance();
        Ok(true)
    }))
}

/// For each family, in the order of the rows that they belong under: its link, its number, its size.
async fn subtrees_in_order(links: &Table, sizes: Table, runner: &StepRunner) -> Result<Table> {
    let (count, mut links, mut sizes, mut family) =
        (links.rows(), Cursor::of(links), Cursor::of(&sizes), 0);
    let subtrees = runner.blocks(move |block| {
        let Some([above, lead]) = links.next()? else { return Ok(false) };
        let [size] = sizes.expect()?;
        family += 1;
        block.push([above, lead, family, size]);
        Ok(true)
    });
    runner.keep(runner.sort_records(subtrees, count).await?.into_batches()).await
}

/// Restores the columns of rows that come in order of rank, and adds those about the tree.
pub(super) struct OutputDecoder {
    pub codec: Arc<RowCodec>,
    pub hierarchy: Hierarchy,
    pub schema: SchemaRef,
    /// The id of the last root, as an array of one.
    pub root: Option<ArrayRef>,
}

impl OutputDecoder {
    pub fn finish_ranked(&mut self, ranked: &RecordBatch) -> Result<RecordBatch> {
        let places: Vec<_> = ranked.bytes(ORDER).iter().flatten().map(numbers).collect();
        self.finish(ranked.bytes(PAYLOAD).iter().flatten(), &places)
    }

    /// `places` has the rank from 0, the level and the size of each of `rows`.
    pub fn finish<'a>(
        &mut self,
        rows: impl Iterator<Item = &'a [u8]>,
        places: &[[u64; 3]],
    ) -> Result<RecordBatch> {
        let mut columns = self.codec.decode(rows)?;
        let options = RecordBatchOptions::new().with_row_count(Some(places.len()));
        let input = RecordBatch::try_new_with_options(
            Arc::new(self.codec.schema().clone()),
            columns.clone(),
            &options,
        )?;
        let counts = |count: fn(&[u64; 3]) -> u64| {
            Arc::new(Int64Array::from_iter_values(places.iter().map(|place| count(place) as i64)))
        };
        for index in 0..self.hierarchy.columns.len() {
            columns.push(match self.hierarchy.columns[index].0 {
                TreeColumn::Rank => counts(|[rank, _, _]| rank + 1),
                TreeColumn::Level => counts(|[_, level, _]| *level),
                TreeColumn::Size => counts(|[_, _, size]| *size),
                TreeColumn::IsLeaf => {
                    Arc::new(places.iter().map(|[.., size]| *size == 1).collect::<BooleanArray>())
                }
                TreeColumn::Root => self.roots(&input, places)?,
            });
        }
        Ok(RecordBatch::try_new_with_options(Arc::clone(&self.schema), columns, &options)?)
    }

    fn roots(&mut self, input: &RecordBatch, places: &[[u64; 3]]) -> Result<ArrayRef> {
        let ids = self.hierarchy.id.evaluate(input)?.into_array(places.len())?;
        let earlier = self.root.take().unwrap_or_else(|| ids.slice(0, 1));
        let rows = places.iter().zip(1..).scan(0, |root, ([_, level, _], row)| {
            *root = if *level == 0 { row } else { *root };
            Some(*root)
        });
        let roots = take(&concat(&[&earlier, &ids])?, &UInt32Array::from_iter_values(rows), None)?;
        // A fresh copy, so that the last root does not keep every batch before it alive.
        let last = ScalarValue::try_from_array(&roots, places.len() - 1)?;
        self.root = Some(last.to_array()?);
        Ok(roots)
    }
}
