//! Sums along a forest: over all that lies below each node, or over the path above it.
//!
//! A forest is a table with a record for each node, from 1: its parent or 0, and its value. The
//! result has a record for each node too: its sum, and for a path its number of ancestors.
//!
//! ```text
//! node  parent  value     sum over the subtree     sum over the path
//!  1      0       1                6                      1
//!  2      1       2                5                      3
//!  3      2       3                3                      6
//! ```

use datafusion_common::Result;
use slicesort_engine::sort::rows::{Batches, RowCursor};
use slicesort_engine::spill::Table;

use super::runner::StepRunner;

/// What a node takes in memory: its parent, its count of children, its place in the order, and its
/// value.
const NODE_BYTES: usize = 20;

/// Which values are added up for a node. Its own is always among them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SumOver {
    /// The values of its descendants.
    Subtree,
    /// The values of its ancestors.
    Path,
}

/// The error for a forest with a cycle. It holds the least node that is its own ancestor.
pub(super) struct Cycle(pub u64);

/// The sum for each node of `forest`, found in memory if the nodes fit, and otherwise on disk.
pub(super) async fn sums(
    forest: Table,
    over: SumOver,
    runner: &StepRunner,
) -> Result<Result<Table, Cycle>> {
    let nodes = forest.rows() as usize;
    let memory = runner.scratch.reservation("the tree of families");
    let fits = nodes < u32::MAX as usize && nodes * NODE_BYTES <= runner.scratch.sorting_bytes();
    // Other operators may hold the memory, and the disk does as well.
    if !fits || memory.resize(nodes * NODE_BYTES).await.is_err() {
        return sum_on_disk(forest, over, runner).await;
    }
    let shared_runner = runner.clone();
    match runner.run(move || sum_table_in_memory(&forest, over, &shared_runner)).await? {
        Ok(sums) => runner.store_records(sums).await.map(Ok),
        Err(cycle) => Ok(Err(cycle)),
    }
}

fn sum_table_in_memory(
    forest: &Table,
    over: SumOver,
    runner: &StepRunner,
) -> Result<Result<Batches, Cycle>> {
    let nodes = forest.rows() as usize + 1;
    let (mut parents, mut values) = (vec![0u32; nodes], vec![0u64; nodes]);
    let mut records = RowCursor::of(forest);
    for node in 1..nodes {
        let [parent, value] = records.expect()?;
        (parents[node], values[node]) = (parent as u32, value);
    }
    Ok(sum_in_memory(&parents, &mut values, over).map(|depths| {
        let mut sums = values.into_iter().zip(depths).skip(1);
        runner.blocks(move |block| {
            Ok(sums.next().map(|(sum, depth)| block.push([sum, depth.into()])).is_some())
        })
    }))
}

/// Turns the nodes' `values` into their sums, level by level, in linear time at any depth. Entry 0
/// of each list is unused.
///
/// For [`SumOver::Path`], the result is each node's number of ancestors.
pub(super) fn sum_in_memory(
    parents: &[u32],
    values: &mut [u64],
    over: SumOver,
) -> Result<Vec<u32>, Cycle> {
    let nodes = parents.len();
    let mut counts = vec![0u32; nodes];
    parents[1..].iter().for_each(|&parent| counts[parent as usize] += 1);

    // From the leaves up: a node joins the order once all its children have.
    let mut order = Vec::with_capacity(nodes);
    order.extend((1..nodes as u32).filter(|&node| counts[node as usize] == 0));
    let mut next = 0;
    while let Some(&node) = order.get(next) {
        let parent = parents[node as usize] as usize;
        counts[parent] -= 1;
        if counts[parent] == 0 && parent != 0 {
            order.push(parent as u32);
        }
        next += 1;
    }
    if let Some(node) = (1..nodes).find(|&node| counts[node] > 0) {
        return Err(Cycle(node as u64));
    }

    let mut depths = counts;
    let links = order.into_iter().map(|node| (node as usize, parents[node as usize] as usize));
    let links = links.filter(|(_, parent)| *parent != 0);
    match over {
        SumOver::Subtree => links.for_each(|(node, parent)| values[parent] += values[node]),
        SumOver::Path => links.rev().for_each(|(node, parent)| {
            (values[node], depths[node]) = (values[node] + values[parent], depths[parent] + 1)
        }),
    }
    Ok(depths)
}

/// Finds the sums by pointer jumping, in which each round doubles the number of levels that a link
/// spans.
///
/// A node's record has its link, which is the ancestor `stride` levels up or else 0, its sum over
/// the `stride` levels that begin with its own, and how many ancestors it is known to have.
async fn sum_on_disk(
    forest: Table,
    over: SumOver,
    runner: &StepRunner,
) -> Result<Result<Table, Cycle>> {
    let link = |[parent, value]: [u64; 2]| [parent, value, u64::from(parent > 0)];
    let (mut nodes, mut stride) = (runner.store_mapped(RowCursor::of(&forest), link).await?, 1u64);
    drop(forest);
    loop {
        let RemainingLinks { linked, least_ancestor } = remaining_links(&nodes, runner).await?;
        if linked == 0 {
            let sums = runner.store_mapped(RowCursor::of(&nodes), |[_, sum, depth]| [sum, depth]);
            return sums.await.map(Ok);
        }
        // No path is that long, so every link that is left leads onto a cycle.
        if stride >= nodes.rows() {
            return Ok(Err(Cycle(least_ancestor)));
        }
        nodes = double_stride(nodes, linked, over, runner).await?;
        stride *= 2;
        runner.rounds_on_disk.add(1);
    }
}

/// The links that are left after some rounds of pointer jumping.
struct RemainingLinks {
    /// How many nodes still have a link.
    linked: u64,
    /// The least node that a link leads to.
    least_ancestor: u64,
}

async fn remaining_links(nodes: &Table, runner: &StepRunner) -> Result<RemainingLinks> {
    let mut records = RowCursor::of(nodes);
    runner
        .run(move || {
            let (mut linked, mut least) = (0, u64::MAX);
            while let Some([ancestor]) = records.next()? {
                if ancestor > 0 {
                    (linked, least) = (linked + 1, least.min(ancestor));
                }
            }
            Ok(RemainingLinks { linked, least_ancestor: least })
        })
        .await
}

/// One round of pointer jumping, in which each of the `linked` nodes takes over its ancestor's
/// link.
async fn double_stride(
    nodes: Table,
    linked: u64,
    over: SumOver,
    runner: &StepRunner,
) -> Result<Table> {
    // Each node sends its sum to its ancestor.
    let (mut records, mut node) = (RowCursor::of(&nodes), 0);
    let questions = runner.blocks(move |block| {
        let Some([ancestor, sum]) = records.next()? else { return Ok(false) };
        node += 1;
        if ancestor > 0 {
            block.push([ancestor, node, sum]);
        }
        Ok(true)
    });
    let mut questions = runner.sort_records(questions, linked).await?;

    // The ancestor answers with its record, and tells itself the sum of what it was sent.
    let (mut records, mut node, mut record, mut received) =
        (RowCursor::of(&nodes), 0, [0; 3], 0u64);
    let answers = runner.blocks(move |block| {
        if let Some([_, asker, sum]) = questions.next_if(|[asked, _, _]| *asked == node)? {
            let [ancestor, own_sum, depth] = record;
            block.push([
                asker,
                1,
                ancestor,
                if over == SumOver::Path { own_sum } else { 0 },
                depth,
            ]);
            received = received.saturating_add(sum);
            return Ok(true);
        }
        if over == SumOver::Subtree && received > 0 {
            block.push([node, 0, 0, received, 0]);
        }
        (node, received) = (node + 1, 0);
        Ok(records.next()?.map(|next| record = next).is_some())
    });
    let mut answers = runner.sort_records(answers, 2 * linked).await?;

    // Sums saturate because on a cycle they double without end.
    let (mut records, mut node) = (RowCursor::new(Box::new(nodes.into_batches())), 0);
    let doubled = runner.blocks(move |block| {
        let Some([_, mut sum, mut depth]) = records.next()? else { return Ok(false) };
        let mut ancestor = 0;
        node += 1;
        while let Some([_, _, further, more, deeper]) =
            answers.next_if(|[to, _, _, _, _]| *to == node)?
        {
            (ancestor, sum, depth) =
                (further, sum.saturating_add(more), depth.saturating_add(deeper));
        }
        block.push([ancestor, sum, depth]);
        Ok(true)
    });
    runner.store_records(doubled).await
}
