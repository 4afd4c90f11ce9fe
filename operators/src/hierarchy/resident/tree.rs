//! Ordering a hierarchy whose rows all fit in memory. Each is copied once, straight into the output.

use std::sync::Arc;

use arrow::array::{Array, RecordBatch, UInt32Array};
use datafusion_common::Result;
use futures::stream::FuturesOrdered;
use futures::{Stream, TryStreamExt};
use rayon::prelude::*;
use slicesort_engine::batch_value_bytes;
use slicesort_engine::sort::rows::Batches;
use slicesort_engine::spill::Reservation;

use super::Forest;
use super::distinct::DistinctIds;
use super::keys::{Handles, SiblingKeys};
use super::links::FamilyLinks;
use super::members::{BlockLinks, DepthFirst, FamilyMember, SortedFamilies, Visit};
use super::parents::FamilyIndex;
use super::rows::{Chunk, ChunkKeys, ResidentRows};
use crate::hierarchy::Orphans;
use crate::hierarchy::encode::RowCodec;
use crate::hierarchy::ids::split_id;
use crate::hierarchy::placed;
use crate::hierarchy::runner::StepRunner;

/// What a row takes besides its columns and keys: a [`FamilyMember`], and either its links or the
/// copy and index that settle a tie.
const ROW_BYTES: usize = 2 * size_of::<FamilyMember>() + 8;
/// What a family takes besides its part of the index: its links, its counts and its turn in a walk.
const FAMILY_BYTES: usize = 40;
/// What a batch takes for its arrays, however few rows it has.
const BATCH_BYTES: usize = 1024;

/// Reads the `pieces` of the input while there is room without spilling, and orders the rows if that
/// was all of them. If they do not fit, or are no forest, the inner error gives back those it has read.
pub async fn order(
    pieces: &mut (impl Stream<Item = Result<RecordBatch>> + Unpin),
    codec: &Arc<RowCodec>,
    runner: &StepRunner,
) -> Result<Result<Forest, Batches>> {
    let (scratch, budget) = (&runner.scratch, runner.scratch.budget());
    // Each batch of the output looks at all chunks, so they grow with the memory.
    let chunk_bytes = (budget.memory_bytes() / 512).min(64 << 20);
    let (memory, mut chunks, mut keys) = (scratch.reservation("a hierarchy"), vec![], vec![]);
    let (mut tasks, mut fits, mut has_more) = (FuturesOrdered::new(), true, true);
    while fits && has_more {
        let (mut taken, mut bytes) = (Vec::new(), 0);
        while has_more && bytes <= chunk_bytes {
            let piece = pieces.try_next().await?;
            has_more = piece.is_some();
            bytes += piece.as_ref().map_or(0, batch_value_bytes) + BATCH_BYTES;
            taken.extend(piece.filter(|piece| piece.num_rows() > 0));
        }
        let (codec, shared) = (Arc::clone(codec), Arc::clone(scratch));
        if !taken.is_empty() {
            tasks.push_back(runner.run(move || Chunk::new(taken, &codec, &shared)));
        }
        let is_usual = has_more && bytes <= chunk_bytes + 4 * budget.block_bytes();
        while tasks.len() > if fits && is_usual { budget.threads().min(8) } else { 0 }
            && let Some((chunk, own)) = tasks.try_next().await?
        {
            let bytes = own.orders.get_array_memory_size() + own.ids.get_array_memory_size();
            fits &= chunk.fits()
                && memory.resize_within_room(memory.bytes() + bytes + own.ids.len() * ROW_BYTES);
            chunks.push(chunk);
            keys.push(own);
        }
    }

    let (codec, shared) = (Arc::clone(codec), runner.clone());
    let order = move || {
        let orphans = codec.hierarchy.rules.orphans;
        let tree = if fits { ResidentTree::new(keys, orphans, memory, &shared)? } else { None };
        Ok(match tree {
            Some(tree) => Ok(tree.into_forest(chunks, budget.block_bytes())),
            None => {
                let batches = move |chunk: Chunk| chunk.into_batches(Arc::clone(&codec), budget);
                Err(Box::new(chunks.into_iter().flat_map(batches)) as Batches)
            }
        })
    };
    runner.run(order).await
}

/// A hierarchy in memory, with every family in its final order.
struct ResidentTree {
    families: SortedFamilies,
    /// For each family, how many rows it and all families below it have.
    sizes: Vec<u64>,
    handles: Handles,
    family_count: usize,
    warning: Option<String>,
    memory: Reservation,
}

impl ResidentTree {
    /// Orders the rows that have `keys`, on a worker thread. `memory` already holds their size and
    /// [`ROW_BYTES`] for each row. Returns `None` if memory runs short, or if the rows are no forest.
    fn new(
        keys: Vec<ChunkKeys>,
        orphans: Orphans,
        memory: Reservation,
        runner: &StepRunner,
    ) -> Result<Option<Self>> {
        let (mut index, held) = (FamilyIndex::new(), memory.bytes());
        let rows = keys.iter().map(|chunk| chunk.ids.len()).sum();
        let Some(distinct) = DistinctIds::new(rows, runner) else { return Ok(None) };
        let fingerprinter = index.fingerprinter();
        let reserve =
            |bytes, families| memory.resize_within_room(held + bytes + families * FAMILY_BYTES);
        let (families, are_distinct) = rayon::join(
            || keys.iter().map(|it| index.number(&it.orders, reserve)).collect::<Option<Vec<_>>>(),
            || {
                keys.iter().try_for_each(|it| distinct.add(&fingerprinter.of(&it.ids)))?;
                distinct.are_distinct()
            },
        );
        let (Some(families), true) = (families, are_distinct?) else { return Ok(None) };
        let link = |(chunk, families): (&ChunkKeys, _)| {
            let child_families = index.find(&chunk.ids, &fingerprinter.of(&chunk.ids));
            BlockLinks { families, child_families }
        };
        let mut blocks: Vec<_> = keys.par_iter().zip(families).map(link).collect();
        let links = FamilyLinks::new(&index, blocks.iter().flat_map(BlockLinks::rows), orphans);
        let Some(links) = links else { return Ok(None) };
        drop((index, distinct));
        let warning = links.missing.warning(orphans, |visit| {
            keys.iter().flat_map(|it| it.ids.iter().flatten()).all(|id| visit(split_id(id).0));
            Ok(())
        })?;

        let orders = keys.into_iter().map(|chunk| chunk.orders).collect();
        let Some(keys) = SiblingKeys::new(orders) else { return Ok(None) };
        let counts =
            if links.adopts() { links.gather_homes(&mut blocks) } else { links.counts.clone() };
        let (families, sizes) =
            rayon::join(|| SortedFamilies::new(&keys, blocks, &counts), || links.sizes());
        memory.resize_within_room(size_of_val(&*families.members) + counts.len() * FAMILY_BYTES);
        let (handles, family_count) = (keys.handles, links.families());
        Ok(sizes.map(|sizes| Self { families, sizes, handles, family_count, warning, memory }))
    }

    /// The handles of the rows in pre-order, in batches whose rows take about `batch_bytes`.
    fn into_forest(self, chunks: Vec<Chunk>, batch_bytes: usize) -> Forest {
        const USUAL_ROW_BYTES: usize = 64;
        let Self { families, sizes, handles, family_count, warning, memory } = self;
        let rows = Arc::new(ResidentRows { chunks, handles });
        let (resident, mut walk) = (Some(Arc::clone(&rows)), DepthFirst::new(&families));
        // The members that have been visited but not returned yet, each with its level.
        let mut visited: Vec<(FamilyMember, u32)> = Vec::new();
        let next_rows = move || {
            let _held = &memory;
            while visited.len() <= batch_bytes / USUAL_ROW_BYTES
                && let Some((visit, level)) = walk.next(&families)
            {
                if let Visit::Member(at) = visit {
                    visited.push((families.members[at as usize], level));
                }
            }
            let mut bytes = 0;
            let fits = |(member, _): &&(FamilyMember, _)| {
                bytes += rows.row_bytes(member.handle);
                bytes <= batch_bytes
            };
            let count = visited.iter().take_while(fits).count().max(1);
            let taken = visited.get(..count)?;
            let place = |&(member, level): &(FamilyMember, u32)| {
                [level.into(), 1 + sizes[member.child_family as usize]]
            };
            let handles = UInt32Array::from_iter_values(taken.iter().map(|it| it.0.handle));
            let batch = placed::of_forest(taken.iter().map(place), Arc::new(handles));
            visited.drain(..count);
            Some(batch)
        };
        let placed = Box::new(std::iter::from_fn(next_rows));
        Forest { placed, resident, families: family_count, warning }
    }
}
