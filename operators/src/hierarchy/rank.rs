//! Giving each row its rank in pre-order.
//!
//! A family **starts** at the rank of its first row. Its **offset** is how far that lies past the
//! start of its parent's family: the rows up to and including the parent, and the subtrees below
//! the earlier ones. So a start is the sum of the offsets on the path from the roots.

use datafusion_common::{DataFusionError, Result};
use slicesort_engine::sort::rows::{Batches, RowCursor};
use slicesort_engine::spill::Table;

use super::Orphans;
use super::families::Families;
use super::ids::split_id;
use super::runner::StepRunner;
use super::sums::{Cycle, SumOver, sums};

/// The rows of `families`, still unsorted. Each one's `order` is its rank, its level and its size,
/// and its `payload` is its columns.
pub(super) async fn rank_rows(
    families: Families,
    orphans: Orphans,
    runner: &StepRunner,
) -> Result<Batches> {
    let (count, links) = (families.links.rows(), &families.links);
    let sum = async |forest, over| match sums(forest, over, runner).await? {
        Ok(sums) => Ok(sums),
        Err(Cycle(family)) => {
            Err(DataFusionError::from(families.cycle_error(family, runner).await?))
        }
    };

    let weights =
        runner.store_mapped(RowCursor::of(links), |[parent, _, rows]| [parent, rows]).await?;
    let sizes = sum(weights, SumOver::Subtree).await?;
    // Families without a parent are in order too, so orphans come after the true roots' subtrees.
    let kept_rows = match orphans {
        Orphans::Skip if families.has_true_roots(runner).await? => {
            let mut sizes = RowCursor::of(&sizes);
            runner.run(move || sizes.expect().map(|[size]| size)).await?
        }
        Orphans::Skip => 0,
        _ => u64::MAX,
    };

    let subtrees = subtrees_in_order(links, sizes, runner).await?;
    let (mut records, mut last_parent_family, mut earlier_subtrees) =
        (RowCursor::of(&subtrees), 0, 0);
    let offsets = runner.blocks(move |block| {
        let Some([parent_family, parent_row, family, size]) = records.next()? else {
            return Ok(false);
        };
        if std::mem::replace(&mut last_parent_family, parent_family) != parent_family {
            earlier_subtrees = 0;
        }
        block.push([family, parent_family, parent_row + earlier_subtrees]);
        earlier_subtrees += size;
        Ok(true)
    });
    let offsets = runner.sort_records(offsets, count).await?;
    let offsets = runner.store_mapped(offsets, |[_, parent, offset]| [parent, offset]).await?;
    let starts = sum(offsets, SumOver::Path).await?;
    let (mut links, mut starts, mut subtrees) =
        (RowCursor::of(links), RowCursor::of(&starts), RowCursor::of(&subtrees));
    let mut rows = RowCursor::new(Box::new(families.rows.into_batches()));
    let (mut family, mut family_rows, mut row, mut rank, mut level) = (0, 0, 0, 0, 0);
    Ok(runner.blocks(move |block| {
        if !rows.has_row()? {
            return Ok(false);
        }
        if row == family_rows {
            ([_, _, family_rows], [rank, level]) = (links.expect()?, starts.expect()?);
            (family, row) = (family + 1, 0);
            while subtrees.next_if(|[parent_family]| *parent_family == 0)?.is_some() {}
        }
        row += 1;
        let subtree = subtrees.next_if(|record: &[u64; 4]| record[..2] == [family, row])?;
        let size = 1 + subtree.map_or(0, |[.., size]| size);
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

/// A record for each family, sorted by the row that it belongs under: the parent's family, the
/// parent's row in that, the family's own number, and the rows of all its subtrees.
async fn subtrees_in_order(links: &Table, sizes: Table, runner: &StepRunner) -> Result<Table> {
    let (count, mut links, mut sizes, mut family) =
        (links.rows(), RowCursor::of(links), RowCursor::of(&sizes), 0);
    let subtrees = runner.blocks(move |block| {
        let Some([parent_family, parent_row]) = links.next()? else { return Ok(false) };
        let [size] = sizes.expect()?;
        family += 1;
        block.push([parent_family, parent_row, family, size]);
        Ok(true)
    });
    runner.store_records(runner.sort_records(subtrees, count).await?.into_batches()).await
}
