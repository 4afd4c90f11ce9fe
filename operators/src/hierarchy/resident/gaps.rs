//! Ordering a hierarchy by one external sort, while the rows that have children fit in memory.
//!
//! Those rows, the **parents**, are sorted and walked. The walk numbers each of them, and each **gap**
//! between two of a family, or at its ends. A leaf finds its gap by a search among the parents in its
//! family. Sorting all rows by that **place**, and then by their keys, gives the pre-order.
//!
//! ```text
//! row        a   b*           c   d*       e      (* has children)
//! children           x   y            z
//! place      0   1   2   2    3   4   5    6
//! ```
//!
//! The rows are stored as they come, and read twice: for the parents, and for the sort.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;

use arrow::array::{Array, ArrayRef, BinaryArray, RecordBatch, UInt64Array};
use datafusion_common::Result;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use slicesort_engine::columns::{Columns, ORDER, PARID, PAYLOAD, schema_of};
use slicesort_engine::sort::rows::{Batches, RowCursor};
use slicesort_engine::spill::{Reservation, StoredBlock, Table};

use super::Forest;
use super::distinct::DistinctIds;
use super::keys::SiblingKeys;
use super::links::FamilyLinks;
use super::members::BlockLinks;
use super::parents::FamilyIndex;
use super::places::{Places, level_and_size};
use crate::hierarchy::ids::split_id;
use crate::hierarchy::runner::StepRunner;
use crate::hierarchy::{Orphans, placed};

/// The columns of the stored rows. The last is each row's family.
const STORED: [&str; 3] = [ORDER, PAYLOAD, PARID];
/// What a family takes besides its part of the index and its parent's key. More is needed once the
/// index has gone, but no more than the two together.
const FAMILY_BYTES: usize = 40;

/// Reads the `encoded` rows while their parents fit in memory, and orders them if that was all. If
/// it was not, or they are no forest, the inner error gives back the rows that have been read.
pub async fn order(
    encoded: &mut (impl Stream<Item = Result<RecordBatch>> + Send + Unpin),
    orphans: Orphans,
    runner: &StepRunner,
) -> Result<Result<Forest, Batches>> {
    let memory = runner.scratch.reservation("the parents of a hierarchy");
    let (rows, index) = store_in_families(encoded, &memory, runner).await?;
    let places = match index {
        Some(index) => place_parents(&rows, index, orphans, memory, runner).await?,
        None => None,
    };
    let Some(ParentsPlaced { places, families, warning }) = places else {
        return Ok(Err(as_encoded(rows)));
    };
    let bytes = rows.bytes();
    let keyed = rows.map_blocks(&runner.scratch, &runner.metrics.compute, move |block| {
        places.with_places(&block)
    });
    let keyed = keyed.try_filter(|block| std::future::ready(block.num_rows() > 0));
    let sorted = runner.sort_rows(keyed, bytes).await?;
    let placed = Box::new(sorted.map(|block| placed::of_sorted(block, level_and_size)));
    Ok(Ok(Forest { placed, resident: None, families, warning }))
}

/// The stored `rows` without their families.
fn as_encoded(rows: Table) -> Batches {
    Box::new(rows.into_batches().map(|block| Ok(block?.project(&[0, 1])?)))
}

/// Sets `memory` to `bytes`, unless that leaves the other steps too little.
fn reserve(memory: &Reservation, bytes: usize, runner: &StepRunner) -> bool {
    bytes <= runner.scratch.budget().memory_bytes() / 8 * 7 && memory.resize_here(bytes).is_ok()
}

/// Stores the `encoded` rows with their families. Stops early, and gives no index, if there are more
/// families than fit.
async fn store_in_families(
    encoded: &mut (impl Stream<Item = Result<RecordBatch>> + Send + Unpin),
    memory: &Reservation,
    runner: &StepRunner,
) -> Result<(Table, Option<FamilyIndex>)> {
    let (index, is_full) =
        (Arc::new(Mutex::new(Some(FamilyIndex::new()))), Arc::new(AtomicBool::new(false)));
    let number_and_store = {
        let (index, is_full) = (Arc::clone(&index), Arc::clone(&is_full));
        let (memory, runner) = (memory.clone(), runner.clone());
        move |block: RecordBatch| {
            let (orders, rows) = (block.bytes(ORDER), block.num_rows());
            let family_bytes = FAMILY_BYTES + orders.get_array_memory_size() / rows;
            let reserve = |bytes: usize, families: usize| {
                reserve(&memory, memory.bytes().max(bytes + families * family_bytes), &runner)
            };
            let families = index.lock().as_mut().and_then(|index| index.number(orders, reserve));
            is_full.fetch_or(families.is_none(), Ordering::Relaxed);
            let families = families.unwrap_or_else(|| vec![0; rows]).into_iter().map(u64::from);
            let families: ArrayRef = Arc::new(UInt64Array::from_iter_values(families));
            let columns = [block.columns(), &[families]].concat();
            let block = RecordBatch::try_new(schema_of(&STORED), columns)?;
            StoredBlock::new(block, &runner.scratch, &runner.metrics.spills)
        }
    };
    let until_full = stream::poll_fn(|context| match is_full.load(Ordering::Relaxed) {
        true => Poll::Ready(None),
        false => encoded.poll_next_unpin(context),
    });
    let (mut table, budget) = (runner.new_table(&STORED), runner.scratch.budget());
    let mut stored = runner.map_batches(until_full, budget.threads().min(4), number_and_store);
    while let Some(block) = stored.try_next().await? {
        table.push_stored(block, &runner.scratch)?;
    }
    let index = index.lock().take().filter(|_| !is_full.load(Ordering::Relaxed));
    Ok((table.finish()?, index))
}

struct ParentsPlaced {
    places: Places,
    families: usize,
    warning: Option<String>,
}

/// Finds the parents among the stored `rows`, and walks them. Returns `None` if memory runs short,
/// or if the rows are no forest.
async fn place_parents(
    rows: &Table,
    index: FamilyIndex,
    orphans: Orphans,
    memory: Reservation,
    runner: &StepRunner,
) -> Result<Option<ParentsPlaced>> {
    let (count, shared) = (rows.rows() as usize, runner.clone());
    let Some(distinct) = runner.run(move || Ok(DistinctIds::new(count, &shared))).await? else {
        return Ok(None);
    };
    let (index, distinct) = (Arc::new(index), Arc::new(distinct));
    let mut found = rows.clone().map_blocks(&runner.scratch, &runner.metrics.compute, {
        let (index, distinct) = (Arc::clone(&index), Arc::clone(&distinct));
        move |block| parents_in(&block, &index, &distinct)
    });
    let (mut orders, mut blocks) = (Vec::new(), Vec::new());
    let mut bytes = index.memory_bytes() + index.families() * FAMILY_BYTES;
    while let Some((order, links)) = found.try_next().await? {
        if !order.is_empty() {
            bytes += order.get_array_memory_size();
            orders.push(order);
            blocks.push(links);
        }
        // The parents' keys may be longer than most.
        if bytes > memory.bytes() {
            let (memory, shared) = (memory.clone(), runner.clone());
            if !runner.run(move || Ok(reserve(&memory, bytes + bytes / 16, &shared))).await? {
                return Ok(None);
            }
        }
    }
    drop(found);

    let mut all = RowCursor::new(as_encoded(rows.clone()));
    let place = move || {
        let links = FamilyLinks::new(&index, blocks.iter().flat_map(BlockLinks::rows), orphans);
        drop(index);
        let (Some(links), Some(keys)) = (links, SiblingKeys::new(orders)) else { return Ok(None) };
        let (are_distinct, places) =
            rayon::join(|| distinct.are_distinct(), || Places::new(keys, blocks, &links, memory));
        let (true, Some(places)) = (are_distinct?, places) else { return Ok(None) };
        let warning = links.missing.warning(orphans, |visit| {
            while all.has_row()? && visit(split_id(all.payload()).0) {
                all.advance();
            }
            Ok(())
        })?;
        Ok(Some(ParentsPlaced { places, families: links.families(), warning }))
    };
    runner.run(place).await
}

/// The `order` and the links of each row of a stored `block` that has children.
fn parents_in(
    block: &RecordBatch,
    index: &FamilyIndex,
    distinct: &DistinctIds,
) -> Result<(BinaryArray, BlockLinks)> {
    let fingerprints = index.fingerprinter().of(block.bytes(PAYLOAD));
    distinct.add(&fingerprints)?;
    let child_families = index.find(block.bytes(PAYLOAD), &fingerprints);
    let rows: Vec<_> = (0..block.num_rows()).filter(|&row| child_families[row] != 0).collect();
    let (orders, families) = (block.bytes(ORDER), block.numbers(PARID));
    let (families, child_families) =
        rows.iter().map(|&row| (families[row] as u32, child_families[row])).unzip();
    let mut orders = BinaryArray::from_iter_values(rows.iter().map(|&row| orders.value(row)));
    orders.shrink_to_fit();
    Ok((orders, BlockLinks { families, child_families }))
}
