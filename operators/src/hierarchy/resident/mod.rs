//! Ordering a hierarchy whose rows all fit in memory, without moving them.
//!
//! A hash table numbers the families, a counting sort brings each one's **members** together, and
//! each family is sorted by itself. A depth-first walk then reads the rows where they lie.
//!
//! A cycle, a repeated id or a forbidden orphan makes it give up. The external sorts then run, and
//! name the fault.

mod parents;
mod rows;
mod walk;

use std::ops::Range;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use hashbrown::DefaultHashBuilder;
use parents::{FamilyIndex, INDEX_BYTES_PER_FAMILY, fingerprint_of};
use rayon::prelude::*;
use rows::{ColumnSpan, EncodedRows};
use slicesort_engine::sort::{prefetch, sort_by_bytes, word};
use slicesort_engine::spill::Reservation;
pub(super) use walk::PreorderWalk;

use super::Orphans;
use super::orphans::MissingParents;
use super::sums::{SumOver, sum_in_memory};

/// What a row takes besides its encoding: a [`FamilyMember`], and the copy and index that settle a
/// tie.
pub(super) const ROW_BYTES: usize = 56;
/// What a family takes: its slots in the index, its parent's family, and its counts.
const FAMILY_BYTES: usize = INDEX_BYTES_PER_FAMILY + 24;
/// How many rows before its use memory is prefetched.
const PREFETCH_DISTANCE: usize = 16;
/// The number of the family of the roots, which may be empty. 0 stands for no family.
const ROOTS: u32 = 1;
/// Fewer members than this are not worth another thread.
const PARALLEL_MEMBERS: usize = 1 << 14;

/// A row as its family is sorted and walked.
#[derive(Clone, Copy, Default)]
struct FamilyMember {
    /// The first 8 bytes of the row's key among its siblings.
    key_prefix: u64,
    /// The row's handle in [`EncodedRows`].
    handle: u32,
    /// The family of the row's children, or 0.
    child_family: u32,
    span: ColumnSpan,
}

/// A hierarchy in memory, with every family in its final order.
pub(crate) struct ResidentTree {
    rows: EncodedRows,
    /// The members of all families, one family after the other.
    members: Vec<FamilyMember>,
    /// Where each family's members start, and where the last one's end.
    starts: Vec<u32>,
    /// For each family, how many rows it and all families below it have.
    sizes: Vec<u64>,
    missing: MissingParents,
    _memory: Reservation,
}

impl ResidentTree {
    /// Orders the encoded `batches`, on a worker thread. `memory` already holds their size and
    /// [`ROW_BYTES`] for each row.
    ///
    /// Returns `None` if memory runs short, or if the rows are no forest.
    pub fn try_new(batches: &[RecordBatch], orphans: Orphans, memory: Reservation) -> Option<Self> {
        let rows = EncodedRows::new(batches)?;
        let (numbered, are_distinct) =
            rayon::join(|| number_families(&rows, &memory), || have_distinct_ids(&rows));
        let (parents, mut families) = numbered.filter(|_| are_distinct)?;
        let child_family = rows.fill(|handles, child_family| parents.find(handles, child_family));
        let mut parent_family = vec![0; parents.last_family() as usize + 1];
        drop(parents);
        families
            .iter()
            .zip(&child_family)
            .for_each(|(&family, &child_family)| parent_family[child_family as usize] = family);

        let is_orphaned = |family: u32| family > ROOTS && parent_family[family as usize] == 0;
        let has_orphans = (ROOTS..parent_family.len() as u32).any(is_orphaned);
        let missing = match has_orphans {
            true => missing_parents(&rows, &families, is_orphaned, parent_family.len()),
            false => MissingParents::default(),
        };
        match (orphans, has_orphans) {
            (_, false) | (Orphans::Skip, _) => {}
            (Orphans::Error, true) => return None,
            (Orphans::Root, true) => {
                families.iter_mut().filter(|family| is_orphaned(**family)).for_each(|f| *f = ROOTS)
            }
        }

        let mut sizes = vec![0; parent_family.len()];
        families.iter().for_each(|&family| sizes[family as usize] += 1);
        let mut starts = vec![0; sizes.len() + 1];
        (0..sizes.len()).for_each(|at| starts[at + 1] = starts[at] + sizes[at] as u32);
        let (mut members, summed) = rayon::join(
            || gather_members(&rows, families, child_family, &starts),
            || sum_in_memory(&parent_family, &mut sizes, SumOver::Subtree),
        );
        summed.ok()?;
        sort_families(&mut members, &starts, &rows);
        Some(Self { rows, members, starts, sizes, missing, _memory: memory })
    }

    /// The warning about parents that are no row's id, if there are any.
    pub fn orphan_warning(&self, orphans: Orphans) -> Result<Option<String>> {
        self.missing.warning(orphans, |take| {
            self.rows.blocks().flatten().all(|row| take(self.rows.id(row)));
            Ok(())
        })
    }

    /// How many families have rows.
    pub fn families(&self) -> usize {
        self.starts.windows(2).filter(|bounds| bounds[0] < bounds[1]).count()
    }

    /// Where the members of `family` are.
    #[inline]
    fn family(&self, family: u32) -> Range<u32> {
        self.starts[family as usize]..self.starts[family as usize + 1]
    }
}

/// Numbers the families, and returns their index and each row's family. Returns `None` if `memory`
/// cannot grow to hold them.
fn number_families<'r>(
    rows: &'r EncodedRows,
    memory: &Reservation,
) -> Option<(FamilyIndex<'r>, Vec<u32>)> {
    let (mut parents, bytes) = (FamilyIndex::new(rows), memory.bytes());
    let mut families = Vec::with_capacity(rows.len());
    for children in rows.blocks() {
        let most = parents.last_family() as usize + children.len();
        memory.resize_within_room(bytes + most * FAMILY_BYTES).then_some(())?;
        parents.number(children, &mut families);
    }
    Some((parents, families))
}

/// Counts the parents that are no row's id. `families` has each row's family, all of which are
/// below `count`.
fn missing_parents(
    rows: &EncodedRows,
    families: &[u32],
    is_orphaned: impl Fn(u32) -> bool,
    count: usize,
) -> MissingParents {
    let (mut missing, mut sizes) = (MissingParents::default(), vec![0u32; count]);
    families.iter().for_each(|&family| sizes[family as usize] += 1);
    for (row, &family) in rows.blocks().flatten().zip(families) {
        if is_orphaned(family) && sizes[family as usize] > 0 {
            missing.add(rows.parent(row), std::mem::take(&mut sizes[family as usize]).into());
        }
    }
    missing
}

/// Whether no id repeats. Two long ids with one hash pass for the same, which only sends the job
/// the slower way.
fn have_distinct_ids(rows: &EncodedRows) -> bool {
    let hasher = DefaultHashBuilder::default();
    let mut fingerprints = rows.fill(|handles, fingerprints| {
        handles
            .zip(fingerprints)
            .for_each(|(row, fingerprint)| *fingerprint = fingerprint_of(rows.id(row), &hasher))
    });
    fingerprints.sort_unstable();
    fingerprints.windows(2).all(|pair| pair[0] != pair[1])
}

/// Brings the members of each family together, at its place in `starts`, by a counting sort.
/// `families` has each row's own family, and `child_family` that of its children.
fn gather_members(
    rows: &EncodedRows,
    mut families: Vec<u32>,
    child_family: Vec<u32>,
    starts: &[u32],
) -> Vec<FamilyMember> {
    let mut next = starts.to_vec();
    for family in &mut families {
        let place = &mut next[*family as usize];
        (*family, *place) = (*place, *place + 1);
    }
    let places = families;
    let mut members: Vec<_> = rayon::iter::repeat_n(FamilyMember::default(), rows.len()).collect();
    // Each thread passes over all rows to fill its share, so more than a few would gain nothing.
    let share = rows.len().div_ceil(rayon::current_num_threads().min(4)).max(PARALLEL_MEMBERS);
    members.par_chunks_mut(share).enumerate().for_each(|(number, members)| {
        let (first, mut all) = (number * share, places.iter().zip(&child_family));
        for handles in rows.blocks() {
            let own: Vec<_> = handles
                .zip(all.by_ref())
                .map(|(handle, (&place, &child_family))| {
                    ((place as usize).wrapping_sub(first), handle, child_family)
                })
                .filter(|(place, ..)| *place < members.len())
                .collect();
            for (at, &(place, handle, child_family)) in own.iter().enumerate() {
                if let Some(&(later, ..)) = own.get(at + PREFETCH_DISTANCE) {
                    prefetch(members.as_ptr().wrapping_add(later).cast());
                }
                let (key_prefix, span) = (word(rows.sibling_key(handle)), rows.span(handle));
                members[place] = FamilyMember { key_prefix, handle, child_family, span };
            }
        }
    });
    members
}

/// Sorts each family by its sibling terms and ids. `members` reaches from the first of `starts` to
/// the last.
fn sort_families(members: &mut [FamilyMember], starts: &[u32], rows: &EncodedRows) {
    let offset = |start: u32| (start - starts[0]) as usize;
    if starts.len() > 2 && members.len() > PARALLEL_MEMBERS {
        let middle = starts.len() / 2;
        let (left, right) = members.split_at_mut(offset(starts[middle]));
        rayon::join(
            || sort_families(left, &starts[..=middle], rows),
            || sort_families(right, &starts[middle..], rows),
        );
        return;
    }
    for bounds in starts.windows(2) {
        let family = &mut members[offset(bounds[0])..offset(bounds[1])];
        if family.len() > PARALLEL_MEMBERS {
            family.par_sort_unstable_by_key(|member| member.key_prefix);
        } else {
            family.sort_unstable_by_key(|member| member.key_prefix);
        }
        for tie in
            family.chunk_by_mut(|a, b| a.key_prefix == b.key_prefix).filter(|tie| tie.len() > 1)
        {
            let (tied, mut order) = (tie.to_vec(), (0..tie.len() as u64).collect::<Vec<_>>());
            sort_by_bytes(&mut order, tied.len(), |index| rows.sibling_key(tied[index].handle));
            tie.iter_mut().zip(order).for_each(|(member, index)| *member = tied[index as usize]);
        }
    }
}
