//! Ordering a hierarchy whose rows all fit in memory, without moving them.
//!
//! A hash table numbers the families, a counting sort brings each one's **members** together, and
//! each family is sorted by itself. A depth-first walk then reads the rows where they lie.
//!
//! Whatever is amiss, such as a cycle, is left to the sorts of the other steps, which name it.

use std::hash::BuildHasher;
use std::ops::Range;

use arrow::array::{Array, BinaryArray, RecordBatch};
use hashbrown::{DefaultHashBuilder, HashTable};
use rayon::prelude::*;

use super::Orphans;
use super::ids::{NO_PARENT, split_id};
use super::sums::{Over, level_by_level};
use crate::slice::{Columns, ORDER, PAYLOAD};
use crate::sort::{prefetch, sort_by_bytes, word};
use crate::spill::Reservation;

/// A member, and the copy and index that settle a tie.
pub(super) const ROW_BYTES: usize = 40;
/// An entry of the hash table while that grows, and a family's counts.
const FAMILY_BYTES: usize = 88;
/// Families count from 1, as in the other steps. This one may be empty.
const ROOTS: u32 = 1;
/// Fewer members than this are not worth another thread.
const PARALLEL_MEMBERS: usize = 1 << 14;

/// The encoded rows. Each has a handle: its block's number, and below that its place in the block.
struct Rows {
    blocks: Vec<(BinaryArray, BinaryArray)>,
    place_bits: u32,
}

impl Rows {
    fn new(batches: &[RecordBatch]) -> Option<Self> {
        let longest = batches.iter().map(RecordBatch::num_rows).max()?;
        let place_bits = longest.next_power_of_two().ilog2();
        u32::try_from((batches.len() as u64) << place_bits).ok()?;
        let columns =
            |batch: &RecordBatch| (batch.bytes(ORDER).clone(), batch.bytes(PAYLOAD).clone());
        Some(Self { blocks: batches.iter().map(columns).collect(), place_bits })
    }

    #[inline]
    fn locate(&self, handle: u32) -> (&(BinaryArray, BinaryArray), usize) {
        let place = handle & ((1 << self.place_bits) - 1);
        (&self.blocks[(handle >> self.place_bits) as usize], place as usize)
    }

    /// The row's parent, and its key among its siblings.
    #[inline]
    fn order(&self, handle: u32) -> (&[u8], &[u8]) {
        let ((order, _), place) = self.locate(handle);
        split_id(order.value(place))
    }

    #[inline]
    fn payload(&self, handle: u32) -> &[u8] {
        let ((_, payload), place) = self.locate(handle);
        payload.value(place)
    }

    fn handles(&self, block: usize) -> Range<u32> {
        let first = (block as u32) << self.place_bits;
        first..first + self.blocks[block].0.len() as u32
    }

    fn all_handles(&self) -> impl Iterator<Item = u32> {
        (0..self.blocks.len()).flat_map(|block| self.handles(block))
    }

    /// `work` on the id of each row, in order.
    fn map_ids<T: Send + Clone + Default>(&self, work: impl Fn(&[u8]) -> T + Sync) -> Vec<T> {
        let mut all = vec![T::default(); self.blocks.iter().map(|(order, _)| order.len()).sum()];
        let mut rest = &mut all[..];
        let pieces = self.blocks.iter().map(|(_, payload)| {
            (payload, rest.split_off_mut(..payload.len()).expect("the rows were counted"))
        });
        pieces.collect::<Vec<_>>().into_par_iter().for_each(|(payload, results)| {
            for (place, result) in results.iter_mut().enumerate() {
                *result = work(split_id(payload.value(place)).0);
            }
        });
        all
    }
}

/// Finds a family by its parent's id.
#[derive(Default)]
struct Parents {
    table: HashTable<Parent>,
    hasher: DefaultHashBuilder,
}

struct Parent {
    print: u64,
    /// A row that names it.
    child: u32,
    family: u32,
}

/// A short id as it is, and a hash of a long one. No id starts with the top bit, which marks those.
#[inline]
fn fingerprint(id: &[u8], hasher: &DefaultHashBuilder) -> u64 {
    if id.len() <= size_of::<u64>() { word(id) } else { hasher.hash_one(id) | 1 << 63 }
}

impl Parents {
    #[inline]
    fn find(&self, id: &[u8], rows: &Rows) -> Option<u32> {
        let print = fingerprint(id, &self.hasher);
        let is_same = |parent: &Parent| {
            parent.print == print && (print >> 63 == 0 || rows.order(parent.child).0 == id)
        };
        self.table.find(self.hasher.hash_one(print), is_same).map(|parent| parent.family)
    }

    #[inline]
    fn family_of(&mut self, child: u32, rows: &Rows) -> u32 {
        let id = rows.order(child).0;
        if id == NO_PARENT {
            return ROOTS;
        }
        self.find(id, rows).unwrap_or_else(|| {
            let (print, family) = (fingerprint(id, &self.hasher), self.last_family() + 1);
            let hash = |parent: &Parent| self.hasher.hash_one(parent.print);
            let parent = Parent { print, child, family };
            self.table.insert_unique(hash(&parent), parent, hash);
            family
        })
    }

    fn last_family(&self) -> u32 {
        ROOTS + self.table.len() as u32
    }
}

#[derive(Clone, Copy, Default)]
struct Member {
    /// The start of its key.
    word: u64,
    handle: u32,
    /// The family of its children, or 0.
    below: u32,
}

/// Every family in its order.
pub(super) struct Resident {
    rows: Rows,
    members: Vec<Member>,
    /// Where each family's members start, and where the last one's end.
    starts: Vec<u32>,
    /// The rows of each family and of all below it.
    sizes: Vec<u64>,
    _memory: Reservation,
}

impl Resident {
    /// Orders `batches`, for which `memory` holds their size and [`ROW_BYTES`] a row.
    ///
    /// Gives nothing if memory runs short, or if they are no forest. It belongs on a worker thread.
    pub fn try_new(batches: &[RecordBatch], orphans: Orphans, memory: Reservation) -> Option<Self> {
        let rows = Rows::new(batches)?;
        let (numbered, are_distinct) =
            rayon::join(|| number_families(&rows, &memory), || have_distinct_ids(&rows));
        let (parents, mut families) = numbered.filter(|_| are_distinct)?;
        let below = rows.map_ids(|id| parents.find(id, &rows).unwrap_or(0));
        let mut above = vec![0; parents.last_family() as usize + 1];
        drop(parents);
        families.iter().zip(&below).for_each(|(&family, &below)| above[below as usize] = family);

        let is_orphaned = |family: u32| family > ROOTS && above[family as usize] == 0;
        match (orphans, (ROOTS..above.len() as u32).any(is_orphaned)) {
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
            || gather_members(&rows, families.into_iter().zip(below), &starts),
            || level_by_level(&above, &mut sizes, Over::Subtree),
        );
        summed.ok()?;
        sort_families(&mut members, &starts, &rows);
        Some(Self { rows, members, starts, sizes, _memory: memory })
    }

    pub fn families(&self) -> usize {
        self.starts.windows(2).filter(|bounds| bounds[0] < bounds[1]).count()
    }

    pub fn into_walk(self, batch_bytes: usize) -> Walk {
        let open = vec![self.family(ROOTS)];
        Walk { tree: self, open, next_rank: 0, visited: Vec::new(), batch_bytes }
    }

    #[inline]
    fn family(&self, family: u32) -> Range<u32> {
        self.starts[family as usize]..self.starts[family as usize + 1]
    }
}

/// The families, and that of each row.
fn number_families(rows: &Rows, memory: &Reservation) -> Option<(Parents, Vec<u32>)> {
    let (mut parents, bytes) = (Parents::default(), memory.bytes());
    let mut families = Vec::with_capacity(rows.blocks.iter().map(|(order, _)| order.len()).sum());
    for block in 0..rows.blocks.len() {
        let most = parents.table.len() + rows.handles(block).len();
        memory.resize_within_room(bytes + most * FAMILY_BYTES).then_some(())?;
        families.extend(rows.handles(block).map(|handle| parents.family_of(handle, rows)));
    }
    Some((parents, families))
}

/// Two long ids with one hash pass for the same, which only costs the slower way.
fn have_distinct_ids(rows: &Rows) -> bool {
    let hasher = DefaultHashBuilder::default();
    let mut prints = rows.map_ids(|id| fingerprint(id, &hasher));
    prints.sort_unstable();
    prints.windows(2).all(|pair| pair[0] != pair[1])
}

/// `links` has each row's family, and that of its children.
fn gather_members(
    rows: &Rows,
    links: impl Iterator<Item = (u32, u32)>,
    starts: &[u32],
) -> Vec<Member> {
    let mut next = starts.to_vec();
    let mut members = vec![Member::default(); starts[starts.len() - 1] as usize];
    for (handle, (family, below)) in rows.all_handles().zip(links) {
        let at = &mut next[family as usize];
        members[*at as usize] = Member { word: word(rows.order(handle).1), handle, below };
        *at += 1;
    }
    members
}

/// `members` are those of the families between the first and the last of `starts`.
fn sort_families(members: &mut [Member], starts: &[u32], rows: &Rows) {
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

/// Reads the rows in pre-order.
pub(super) struct Walk {
    tree: Resident,
    /// The members that are left of each family on the way down.
    open: Vec<Range<u32>>,
    next_rank: u64,
    /// Rows that have yet to be given: the handle, and the rank, level and size.
    visited: Vec<(u32, [u64; 3])>,
    batch_bytes: usize,
}

impl Walk {
    /// The columns of the next rows, in the row format, and where each stands.
    pub fn next_rows(&mut self) -> Option<(Vec<&[u8]>, Vec<[u64; 3]>)> {
        const USUAL_ROW_BYTES: usize = 64;
        self.visit((self.batch_bytes / USUAL_ROW_BYTES).max(1));
        // In loops of their own, the cache misses of these lookups overlap.
        let mut payloads: Vec<_> =
            self.visited.iter().map(|(handle, _)| self.tree.rows.payload(*handle)).collect();
        let mut bytes = 0;
        let fitting = payloads.iter().take_while(|payload| {
            prefetch(payload.as_ptr());
            prefetch(payload.as_ptr_range().end);
            bytes += payload.len();
            bytes <= self.batch_bytes
        });
        payloads.truncate(fitting.count().max(1));
        payloads.iter_mut().for_each(|payload| *payload = split_id(payload).1);
        let places = self.visited.drain(..payloads.len()).map(|(_, place)| place).collect();
        (!payloads.is_empty()).then_some((payloads, places))
    }

    fn visit(&mut self, wanted: usize) {
        while self.visited.len() < wanted
            && let Some(family) = self.open.last_mut()
        {
            let Some(at) = family.next() else {
                self.open.pop();
                continue;
            };
            let (tree, level) = (&self.tree, self.open.len() as u64 - 1);
            let Member { handle, below, .. } = tree.members[at as usize];
            self.visited.push((handle, [self.next_rank, level, 1 + tree.sizes[below as usize]]));
            self.next_rank += 1;
            if below > 0 {
                let family = tree.family(below);
                // The families one level further down are next, and lie anywhere.
                for member in &tree.members[family.start as usize..family.end as usize] {
                    let start = tree.starts[member.below as usize] as usize;
                    prefetch(tree.members.as_ptr().wrapping_add(start).cast());
                }
                self.open.push(family);
            }
        }
    }
}
