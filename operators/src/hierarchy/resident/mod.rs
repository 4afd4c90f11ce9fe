//! Ordering a hierarchy whose rows all fit in memory, without moving them.
//!
//! A hash table numbers the families, a counting sort brings each one's **members** together, and
//! each family is sorted by itself. A depth-first walk then reads the rows where they lie.
//!
//! Whatever is amiss, such as a cycle, is left to the sorts of the other steps, which name it.

mod parents;
mod rows;
mod walk;

use std::ops::Range;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use hashbrown::DefaultHashBuilder;
use parents::{FamilyIndex, PARENT_BYTES, fingerprint};
use rayon::prelude::*;
use rows::EncodedRows;
use slicesort_engine::sort::{prefetch, sort_by_bytes, word};
use slicesort_engine::spill::Reservation;
pub(super) use walk::PreorderWalk;

use super::Orphans;
use super::orphans::MissingParents;
use super::sums::{SumOver, level_by_level};

/// A member, and the copy and index that settle a tie.
pub(super) const ROW_BYTES: usize = 56;
/// A family's parent and its counts.
const FAMILY_BYTES: usize = PARENT_BYTES + 24;
/// How many rows before its use memory is fetched.
const AHEAD: usize = 16;
/// Families count from 1, as in the other steps. This one may be empty.
const ROOTS: u32 = 1;
/// Fewer members than this are not worth another thread.
const PARALLEL_MEMBERS: usize = 1 << 14;

#[derive(Clone, Copy, Default)]
struct FamilyMember {
    /// The start of its key.
    word: u64,
    handle: u32,
    /// The family of its children, or 0.
    below: u32,
    span: [u32; 2],
}

/// Every family in its order.
pub(crate) struct ResidentTree {
    rows: EncodedRows,
    members: Vec<FamilyMember>,
    /// Where each family's members start, and where the last one's end.
    starts: Vec<u32>,
    /// The rows of each family and of all below it.
    sizes: Vec<u64>,
    missing: MissingParents,
    _memory: Reservation,
}

impl ResidentTree {
    /// Orders `batches`, for which `memory` holds their size and [`ROW_BYTES`] a row.
    ///
    /// Gives nothing if memory runs short, or if they are no forest. It belongs on a worker thread.
    pub fn try_new(batches: &[RecordBatch], orphans: Orphans, memory: Reservation) -> Option<Self> {
        let rows = EncodedRows::new(batches)?;
        let (numbered, are_distinct) =
            rayon::join(|| number_families(&rows, &memory), || have_distinct_ids(&rows));
        let (parents, mut families) = numbered.filter(|_| are_distinct)?;
        let below = rows.fill(|handles, below| parents.find(handles, below));
        let mut above = vec![0; parents.last_family() as usize + 1];
        drop(parents);
        families.iter().zip(&below).for_each(|(&family, &below)| above[below as usize] = family);

        let is_orphaned = |family: u32| family > ROOTS && above[family as usize] == 0;
        let has_orphans = (ROOTS..above.len() as u32).any(is_orphaned);
        let missing = match has_orphans {
            true => missing_parents(&rows, &families, is_orphaned, above.len()),
            false => MissingParents::default(),
        };
        match (orphans, has_orphans) {
            (_, false) | (Orphans::Skip, _) => {}
            (Orphans::Error, true) => return None,
            (Orphans::Root, true) => {
                families.iter_mut().filter(|family| is_orphaned(**family)).for_each(|f| *f = ROOTS)
            }
        }

        let mut sizes = vec![0; above.len()];
        families.iter().for_each(|&family| sizes[family as usize] += 1);
        let mut starts = vec![0; sizes.len() + 1];
        (0..sizes.len()).for_each(|at| starts[at + 1] = starts[at] + sizes[at] as u32);
        let (mut members, summed) = rayon::join(
            || gather_members(&rows, families, below, &starts),
            || level_by_level(&above, &mut sizes, SumOver::Subtree),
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

    pub fn families(&self) -> usize {
        self.starts.windows(2).filter(|bounds| bounds[0] < bounds[1]).count()
    }

    #[inline]
    fn family(&self, family: u32) -> Range<u32> {
        self.starts[family as usize]..self.starts[family as usize + 1]
    }
}

/// The families, and that of each row.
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

/// Each row is in one of `families`, whose numbers are below `count`.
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
            missing.add(rows.order(row).0, std::mem::take(&mut sizes[family as usize]).into());
        }
    }
    missing
}

/// Two long ids with one hash pass for the same, which only costs the slower way.
fn have_distinct_ids(rows: &EncodedRows) -> bool {
    let hasher = DefaultHashBuilder::default();
    let mut prints = rows.fill(|handles, prints| {
        handles.zip(prints).for_each(|(row, print)| *print = fingerprint(rows.id(row), &hasher))
    });
    prints.sort_unstable();
    prints.windows(2).all(|pair| pair[0] != pair[1])
}

/// Each row is in one of `families`, and has its children in the one `below`.
fn gather_members(
    rows: &EncodedRows,
    mut families: Vec<u32>,
    below: Vec<u32>,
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
        let (first, mut all) = (number * share, places.iter().zip(&below));
        for handles in rows.blocks() {
            let own: Vec<_> = handles
                .zip(all.by_ref())
                .map(|(handle, (&place, &below))| {
                    ((place as usize).wrapping_sub(first), handle, below)
                })
                .filter(|(place, ..)| *place < members.len())
                .collect();
            for (at, &(place, handle, below)) in own.iter().enumerate() {
                if let Some(&(later, ..)) = own.get(at + AHEAD) {
                    prefetch(members.as_ptr().wrapping_add(later).cast());
                }
                let (word, span) = (word(rows.order(handle).1), rows.span(handle));
                members[place] = FamilyMember { word, handle, below, span };
            }
        }
    });
    members
}

/// `members` are those of the families between the first and the last of `starts`.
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
            family.par_sort_unstable_by_key(|member| member.word);
        } else {
            family.sort_unstable_by_key(|member| member.word);
        }
        for tie in family.chunk_by_mut(|a, b| a.word == b.word).filter(|tie| tie.len() > 1) {
            let (tied, mut order) = (tie.to_vec(), (0..tie.len() as u64).collect::<Vec<_>>());
            sort_by_bytes(&mut order, tied.len(), |index| rows.order(tied[index].handle).1);
            tie.iter_mut().zip(order).for_each(|(member, index)| *member = tied[index as usize]);
        }
    }
}
