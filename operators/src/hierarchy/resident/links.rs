//! How the families hang together, once each knows the family of its parent's row.

use super::ROOTS;
use super::members::BlockLinks;
use super::parents::FamilyIndex;
use crate::hierarchy::Orphans;
use crate::hierarchy::orphans::MissingParents;
use crate::hierarchy::sums::{SumOver, sum_in_memory};

/// The tree of families.
pub(super) struct FamilyLinks {
    /// How many rows each family has.
    pub counts: Vec<u32>,
    pub missing: MissingParents,
    /// The family of each one's parent, or 0.
    parent_family: Vec<u32>,
    orphans: Orphans,
}

impl FamilyLinks {
    /// The links among the families of `index`. `rows` are each a row's own family, and that of its
    /// children or 0. Returns `None` if there is an orphan, and `orphans` forbids it.
    pub fn new(
        index: &FamilyIndex,
        rows: impl Iterator<Item = (u32, u32)>,
        orphans: Orphans,
    ) -> Option<Self> {
        let mut parent_family = vec![0; index.families()];
        rows.for_each(|(family, child_family)| parent_family[child_family as usize] = family);
        let (counts, mut missing) = (index.counts(), MissingParents::default());
        for family in (ROOTS + 1..counts.len() as u32).filter(|&it| parent_family[it as usize] == 0)
        {
            (orphans != Orphans::Error).then_some(())?;
            missing.add(index.parent(family), counts[family as usize].into());
        }
        Some(Self { counts, missing, parent_family, orphans })
    }

    /// How many families have rows, once the orphans have joined theirs.
    pub fn families(&self) -> usize {
        let with_rows = (0..self.counts.len() as u32).filter(|&it| self.counts[it as usize] > 0);
        let (others, roots) = with_rows.fold((0, 0), |(others, roots), family| {
            if self.home(family) == ROOTS { (others, 1) } else { (others + 1, roots) }
        });
        others + roots
    }

    /// How many families have a row as their parent.
    pub fn families_with_parent(&self) -> usize {
        self.parent_family[1..].iter().filter(|&&parent| parent != 0).count()
    }

    /// Whether any rows join the roots.
    pub fn adopts(&self) -> bool {
        self.orphans == Orphans::Root && !self.missing.is_empty()
    }

    /// The family that the rows of `family` are sorted in: the roots' if they are adopted orphans.
    #[inline]
    pub fn home(&self, family: u32) -> u32 {
        if self.adopts() && self.parent_family[family as usize] == 0 { ROOTS } else { family }
    }

    /// Moves each row of `blocks` to its [home](Self::home), and counts those of each family.
    pub fn gather_homes(&self, blocks: &mut [BlockLinks]) -> Vec<u32> {
        let mut counts = vec![0; self.counts.len()];
        for family in blocks.iter_mut().flat_map(|block| &mut block.families) {
            *family = self.home(*family);
            counts[*family as usize] += 1;
        }
        counts
    }

    /// For each family, how many rows it and all families below it have. `None` if there is a cycle.
    pub fn sizes(&self) -> Option<Vec<u64>> {
        let mut sizes: Vec<u64> = self.counts.iter().map(|&count| count.into()).collect();
        sum_in_memory(&self.parent_family, &mut sizes, SumOver::Subtree).ok().map(|_| sizes)
    }
}
