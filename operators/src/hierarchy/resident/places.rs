//! The place of each row among the parents and [gaps](super::gaps) of a hierarchy.

use std::ops::Range;

use arrow::array::{BooleanArray, RecordBatch};
use arrow::compute::filter_record_batch;
use datafusion_common::Result;
use slicesort_engine::columns::{BinaryColumn, Columns, ORDER, PARID, PAYLOAD, schema_of};
use slicesort_engine::sort::{prefetch, word};
use slicesort_engine::spill::Reservation;

use super::PREFETCH_DISTANCE;
use super::keys::SiblingKeys;
use super::links::FamilyLinks;
use super::members::{BlockLinks, DepthFirst, FamilyMember, SortedFamilies, Visit};
use crate::hierarchy::ids::split_id;

/// The parents of a hierarchy, numbered in pre-order together with the gaps around them.
pub(super) struct Places {
    keys: SiblingKeys,
    /// The parents in each family, one family after the other.
    parents: Vec<Parent>,
    /// `None` for a family that no root leads to.
    families: Vec<Option<Family>>,
    _memory: Reservation,
}

#[derive(Clone, Copy)]
struct Parent {
    key_prefix: u64,
    handle: u32,
    /// The place of the gap before the row, which has the next one itself.
    gap: u32,
    size: u32,
}

#[derive(Clone)]
struct Family {
    parents: Range<u32>,
    /// The place of the gap after the last of them.
    last_gap: u32,
    level: u32,
}

impl Places {
    /// Walks the parents, which have `keys` and the links in `blocks`. Returns `None` if there is a
    /// cycle, or if the places run out.
    pub fn new(
        keys: SiblingKeys,
        mut blocks: Vec<BlockLinks>,
        links: &FamilyLinks,
        memory: Reservation,
    ) -> Option<Self> {
        let (counts, sizes) = (links.gather_homes(&mut blocks), links.sizes()?);
        // With a repeated id, a family has two parents, and the walk might not end.
        let with_parent = counts.iter().map(|&count| count as usize).sum::<usize>();
        (with_parent == links.families_with_parent()).then_some(())?;
        u32::try_from(3 * counts.len()).ok()?;
        let sorted = SortedFamilies::new(&keys, blocks, &counts);
        let parent = |member: &FamilyMember| Parent {
            key_prefix: member.key_prefix,
            handle: member.handle,
            gap: 0,
            size: 1 + sizes[member.child_family as usize] as u32,
        };
        let mut parents: Vec<_> = sorted.members.iter().map(parent).collect();
        drop((counts, sizes));

        let (mut walk, mut place) = (DepthFirst::new(&sorted), 0);
        let mut families = vec![None; links.counts.len()];
        while let Some((visit, level)) = walk.next(&sorted) {
            match visit {
                Visit::Member(at) => (parents[at as usize].gap, place) = (place, place + 2),
                Visit::End(family) => {
                    let parents = sorted.family(family);
                    families[family as usize] = Some(Family { parents, last_gap: place, level });
                    place += 1;
                }
            }
        }
        for family in (0..families.len()).filter(|_| links.adopts()) {
            families[family] = families[links.home(family as u32) as usize].clone();
        }
        let bytes = keys.memory_bytes() + size_of_val(&*parents) + size_of_val(&*families);
        memory.resize_here(bytes).ok()?;
        Some(Self { keys, parents, families, _memory: memory })
    }

    /// The rows of a stored `block` that a root leads to, each with an `order` that gives its rank:
    /// its place, its key if it is a leaf, and then its level and its size.
    pub fn with_places(&self, block: &RecordBatch) -> Result<RecordBatch> {
        let orders = block.bytes(ORDER);
        // In a loop of its own, the cache misses of these lookups overlap.
        let families: Vec<_> =
            block.numbers(PARID).iter().map(|&it| self.families[it as usize].clone()).collect();
        let mut placed = BinaryColumn::with_capacity(
            families.len(),
            orders.values().len() + 12 * families.len(),
        );
        for (row, family) in families.iter().enumerate() {
            if let Some(Some(later)) = families.get(row + PREFETCH_DISTANCE) {
                prefetch(self.parents.as_ptr().wrapping_add(later.parents.start as usize).cast());
            }
            if let Some(family) = family {
                let key = split_id(orders.value(row)).1;
                let (place, size) = self.place_in(family, key);
                placed.values.extend_from_slice(&place.to_be_bytes());
                placed.values.extend_from_slice(if size == 1 { key } else { &[] });
                let trailer = u64::from(family.level) << 32 | u64::from(size);
                placed.values.extend_from_slice(&trailer.to_be_bytes());
            }
            placed.end_value();
        }
        let columns = vec![placed.finish(), block[PAYLOAD].clone()];
        let placed = RecordBatch::try_new(schema_of(&[ORDER, PAYLOAD]), columns)?;
        if families.iter().all(Option::is_some) {
            return Ok(placed);
        }
        let is_reached: BooleanArray = families.iter().map(Option::is_some).collect();
        Ok(filter_record_batch(&placed, &is_reached)?)
    }

    /// The place and the size of the row of `family` that has `key`.
    #[inline]
    fn place_in(&self, family: &Family, key: &[u8]) -> (u32, u32) {
        let parents = &self.parents[family.parents.start as usize..family.parents.end as usize];
        let key_prefix = word(key);
        let found = parents.binary_search_by(|parent| {
            parent.key_prefix.cmp(&key_prefix).then_with(|| self.keys.get(parent.handle).cmp(key))
        });
        match found {
            Ok(own) => (parents[own].gap + 1, parents[own].size),
            Err(next) => (parents.get(next).map_or(family.last_gap, |next| next.gap), 1),
        }
    }
}

/// The level and the size at the end of an `order` from [`Places::with_places`].
pub(super) fn level_and_size(order: &[u8]) -> [u64; 2] {
    let trailer = u64::from_be_bytes(*order.last_chunk().expect("the order ends in both"));
    [trailer >> 32, trailer & u64::from(u32::MAX)]
}
