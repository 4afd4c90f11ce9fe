//! Bringing the rows of each family together, in their final order, and walking them depth first.

use std::ops::Range;

use rayon::prelude::*;
use slicesort_engine::sort::{prefetch, sort_by_bytes, word};

use super::keys::SiblingKeys;
use super::{PREFETCH_DISTANCE, ROOTS};

/// Fewer members than this are not worth another thread.
const PARALLEL_MEMBERS: usize = 1 << 14;

/// A row as its family is sorted and walked.
#[derive(Clone, Copy, Default)]
pub(super) struct FamilyMember {
    /// The first 8 bytes of the row's key among its siblings.
    pub key_prefix: u64,
    /// The row's handle in [`SiblingKeys`].
    pub handle: u32,
    /// The family of the row's children, or 0.
    pub child_family: u32,
}

/// For each row of a block, its own family, and that of its children or 0.
pub(super) struct BlockLinks {
    pub families: Vec<u32>,
    pub child_families: Vec<u32>,
}

impl BlockLinks {
    pub fn rows(&self) -> impl Iterator<Item = (u32, u32)> {
        self.families.iter().copied().zip(self.child_families.iter().copied())
    }
}

/// The members of all families, one family after the other, and each in its final order.
pub(super) struct SortedFamilies {
    pub members: Vec<FamilyMember>,
    /// Where each family's members start, and where the last one's end.
    starts: Vec<u32>,
}

/// What a [`DepthFirst`] walk comes to next.
pub(super) enum Visit {
    /// The member at this index.
    Member(u32),
    /// The end of this family.
    End(u32),
}

/// A walk through [`SortedFamilies`] in pre-order.
pub(super) struct DepthFirst {
    /// Each family on the way down, with its members that have not been visited.
    open: Vec<(u32, Range<u32>)>,
}

impl SortedFamilies {
    /// Sorts the rows that have `keys`. `blocks` has their links, and `counts` how many of them each
    /// family has.
    pub fn new(keys: &SiblingKeys, blocks: Vec<BlockLinks>, counts: &[u32]) -> Self {
        let mut starts = vec![0; counts.len() + 1];
        (0..counts.len()).for_each(|at| starts[at + 1] = starts[at] + counts[at]);
        let mut members = gather_members(keys, blocks, &starts);
        sort_families(&mut members, &starts, keys);
        Self { members, starts }
    }

    /// Where the members of `family` are.
    #[inline]
    pub fn family(&self, family: u32) -> Range<u32> {
        self.starts[family as usize]..self.starts[family as usize + 1]
    }
}

impl DepthFirst {
    pub fn new(families: &SortedFamilies) -> Self {
        Self { open: vec![(ROOTS, families.family(ROOTS))] }
    }

    /// The next step of the walk, with the level of the family that it is in.
    #[inline]
    pub fn next(&mut self, families: &SortedFamilies) -> Option<(Visit, u32)> {
        let level = self.open.len().checked_sub(1)?;
        let Some(at) = self.open[level].1.next() else {
            return self.open.pop().map(|(family, _)| (Visit::End(family), level as u32));
        };
        let SortedFamilies { members, starts } = families;
        let child_family = members[at as usize].child_family;
        if child_family > 0 {
            let children = families.family(child_family);
            // The families one level further down are next, and lie anywhere.
            let next = &members[children.start as usize..children.end as usize];
            for member in next.iter().take(PREFETCH_DISTANCE) {
                let first =
                    members.as_ptr().wrapping_add(starts[member.child_family as usize] as usize);
                [0, 4].into_iter().for_each(|further| prefetch(first.wrapping_add(further).cast()));
            }
            self.open.push((child_family, children));
        }
        Some((Visit::Member(at), level as u32))
    }
}

/// Brings the members of each family together, at its place in `starts`, by a counting sort.
fn gather_members(
    keys: &SiblingKeys,
    blocks: Vec<BlockLinks>,
    starts: &[u32],
) -> Vec<FamilyMember> {
    let count = starts[starts.len() - 1] as usize;
    let mut members: Vec<_> = rayon::iter::repeat_n(FamilyMember::default(), count).collect();
    // Each thread passes over all rows to fill its share, so more than a few would gain nothing.
    let shares = rayon::current_num_threads().min(4).min(count / PARALLEL_MEMBERS + 1);
    let (mut rest, mut first) = (&mut members[..], 0);
    let shares = (1..=shares).map(|share| {
        let end = starts.partition_point(|&start| start as usize * shares < count * share);
        let starts = &starts[first..=end];
        let own = rest.split_off_mut(..(starts[end - first] - starts[0]) as usize);
        (std::mem::replace(&mut first, end), starts, own.expect("the rows were counted"))
    });
    shares.collect::<Vec<_>>().into_par_iter().for_each(|(first, starts, members)| {
        let mut next: Vec<_> = starts[..starts.len() - 1].iter().map(|it| it - starts[0]).collect();
        let mut own = Vec::new();
        for (number, block) in blocks.iter().enumerate() {
            // Every row is written and only some are kept, since a branch could not be predicted.
            own.resize(block.families.len(), (0, 0));
            let mut kept = 0;
            for (&family, row) in block.families.iter().zip(0u32..) {
                own[kept] = (family.wrapping_sub(first as u32), row);
                kept += usize::from((own[kept].0 as usize) < next.len());
            }
            for (place, _) in &mut own[..kept] {
                let next = &mut next[*place as usize];
                (*place, *next) = (*next, *next + 1);
            }
            for (at, &(place, row)) in own[..kept].iter().enumerate() {
                if let Some(&(later, _)) = own.get(at + PREFETCH_DISTANCE) {
                    prefetch(members.as_ptr().wrapping_add(later as usize).cast());
                }
                let (handle, child_family) =
                    (keys.handles.first_of(number) + row, block.child_families[row as usize]);
                let key_prefix = word(keys.get(handle));
                members[place as usize] = FamilyMember { key_prefix, handle, child_family };
            }
        }
    });
    members
}

/// Sorts each family by its sibling terms and ids. `members` reaches from the first of `starts` to
/// the last.
fn sort_families(members: &mut [FamilyMember], starts: &[u32], keys: &SiblingKeys) {
    let offset = |start: u32| (start - starts[0]) as usize;
    if starts.len() > 2 && members.len() > PARALLEL_MEMBERS {
        let middle = starts.len() / 2;
        let (left, right) = members.split_at_mut(offset(starts[middle]));
        rayon::join(
            || sort_families(left, &starts[..=middle], keys),
            || sort_families(right, &starts[middle..], keys),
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
            sort_by_bytes(&mut order, tied.len(), |index| keys.get(tied[index].handle));
            tie.iter_mut().zip(order).for_each(|(member, index)| *member = tied[index as usize]);
        }
    }
}
