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

mod elimination;
mod radix_queue;

use datafusion_common::Result;
use elimination::sum_on_disk;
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
    let order = leaves_first(parents);
    if let Some(&node) = on_cycles(parents, &order).first() {
        return Err(Cycle(node as u64));
    }
    let mut depths = vec![0u32; parents.len()];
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

/// The nodes in an order that has each after its children. It lacks those that are on a cycle.
fn leaves_first(parents: &[u32]) -> Vec<u32> {
    let mut counts = vec![0u32; parents.len()];
    parents[1..].iter().for_each(|&parent| counts[parent as usize] += 1);
    let mut order = Vec::with_capacity(parents.len());
    order.extend((1..parents.len() as u32).filter(|&node| counts[node as usize] == 0));
    let mut next = 0;
    while let Some(&node) = order.get(next) {
        let parent = parents[node as usize] as usize;
        counts[parent] -= 1;
        if counts[parent] == 0 && parent != 0 {
            order.push(parent as u32);
        }
        next += 1;
    }
    order
}

/// The nodes that an `order` from [`leaves_first`] lacks, from the least on.
fn on_cycles(parents: &[u32], order: &[u32]) -> Vec<usize> {
    if order.len() + 1 == parents.len() {
        return Vec::new();
    }
    let mut is_listed = vec![false; parents.len()];
    order.iter().for_each(|&node| is_listed[node as usize] = true);
    (1..parents.len()).filter(|&node| !is_listed[node]).collect()
}
