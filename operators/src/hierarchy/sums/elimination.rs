//! Sums along a forest that does not fit in memory.
//!
//! The nodes are dealt into **groups** that do fit. The forward pass takes one group after another out of
//! the forest: a link that leads into it is made to skip it. In the backward pass, each group gets the finished sums
//! that it depends on, which are all of later groups.
//!
//! The groups are as good as random, so a link is changed about ln(groups) times, whatever the depth.

use datafusion_common::Result;
use slicesort_engine::sort::rows::RowCursor;
use slicesort_engine::spill::Table;

use super::radix_queue::{RadixQueue, RecordWriter};
use super::{Cycle, SumOver, leaves_first, on_cycles};
use crate::hierarchy::runner::StepRunner;

/// What a node of a group takes: its link, its parent there, its count of children, and its place in
/// the order.
const NODE_BYTES: usize = size_of::<Link>() + 12;
const MIN_GROUP_BYTES: usize = 16 << 10;

// A turn is a record's priority in the queue. In the forward pass, each group has three.
/// The links of the group's nodes, and under [`SumOver::Subtree`] what earlier groups add to them.
const OWN: u64 = 0;
/// The links of later groups that lead into the group.
const ENTERING: u64 = 1;
/// Which nodes of earlier groups will need the sums of the group's nodes.
const DEPENDENTS: u64 = 2;
const TURNS: u64 = 3;

/// A node's way to an ancestor, past those that have been taken out.
#[derive(Clone, Copy, Default)]
struct Link {
    /// The ancestor, or 0.
    to: u64,
    /// The node's value, with that of the nodes which have been taken out: above it for a path, and
    /// below it for a subtree.
    sum: u64,
    levels: u64,
    /// The least of the node and those that the link skips, to name a cycle by. It is 0 in a record
    /// that only adds to `sum`.
    least: u64,
}

/// Which group each node is in, and at which slot. Slots count from 1.
#[derive(Clone, Copy)]
struct Deal {
    groups: u64,
    nodes: u64,
}

impl Deal {
    #[inline]
    fn group_of(self, node: u64) -> u64 {
        (node + self.rotation(self.slot_of(node))) % self.groups
    }

    #[inline]
    fn slot_of(self, node: u64) -> usize {
        (node / self.groups) as usize + 1
    }

    /// The node at `slot` of `group`, unless that is empty.
    fn node_at(self, group: u64, slot: usize) -> Option<u64> {
        let remainder = (group + self.groups - self.rotation(slot)) % self.groups;
        Some((slot as u64 - 1) * self.groups + remainder).filter(|it| (1..=self.nodes).contains(it))
    }

    #[inline]
    fn rotation(self, slot: usize) -> u64 {
        const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
        let mixed = (slot as u64).wrapping_mul(GOLDEN_RATIO);
        ((mixed ^ mixed >> 32).wrapping_mul(GOLDEN_RATIO) >> 32) % self.groups
    }
}

/// What the way back needs of a group.
struct RemovedGroup {
    /// For each slot: that of its parent in the group or 0, its sum so far, and its link's levels.
    slots: Table,
    dependents: Table,
}

struct Elimination<'r> {
    runner: &'r StepRunner,
    deal: Deal,
    over: SumOver,
    queue: RadixQueue<'r>,
    least_on_cycle: Option<u64>,
}

/// The sum for each node of `forest`, in as much memory as can be had.
pub(super) async fn sum_on_disk(
    forest: Table,
    over: SumOver,
    runner: &StepRunner,
) -> Result<Result<Table, Cycle>> {
    let memory = runner.scratch.reservation("the tree of families");
    let mut bytes = runner.scratch.sorting_bytes().min(u32::MAX as usize);
    while bytes > MIN_GROUP_BYTES && memory.resize(bytes).await.is_err() {
        bytes /= 2;
    }
    let (nodes, shared_runner) = (forest.rows(), runner.clone());
    // A group gets half of the memory, and the buckets of the queue the rest.
    let deal = Deal { groups: nodes / (bytes / 2 / NODE_BYTES).max(1) as u64 + 1, nodes };
    runner.rounds_on_disk.add(deal.groups as usize);
    let eliminate = move || {
        let (runner, queue) = (&shared_runner, RadixQueue::new(&shared_runner));
        Elimination { runner, deal, over, queue, least_on_cycle: None }.run(forest)
    };
    let sums = match runner.run(eliminate).await? {
        Ok(sums) => sums,
        Err(cycle) => return Ok(Err(cycle)),
    };
    drop(memory);
    let by_node = runner.sort_records(Box::new(sums.into_batches()), nodes).await?;
    runner.store_mapped(by_node, |[_, sum, depth]| [sum, depth]).await.map(Ok)
}

fn records_of(table: Table) -> RowCursor {
    RowCursor::new(Box::new(table.into_batches()))
}

impl Elimination<'_> {
    /// A record for each node, in no order: the node, its sum, and its number of ancestors.
    fn run(mut self, forest: Table) -> Result<Result<Table, Cycle>> {
        let mut records = records_of(forest);
        for node in 1..=self.deal.nodes {
            let [to, sum] = records.expect()?;
            self.send(node, Link { to, sum, levels: u64::from(to > 0), least: node })?;
        }
        drop(records);
        let removed = (0..self.deal.groups).map(|group| self.remove(group));
        let removed = removed.collect::<Result<Vec<_>>>()?;
        if let Some(node) = self.least_on_cycle {
            return Ok(Err(Cycle(node)));
        }
        let mut sums = RecordWriter::new(self.runner);
        self.queue = RadixQueue::new(self.runner);
        for (group, removed) in removed.into_iter().enumerate().rev() {
            self.finish(group as u64, removed, &mut sums)?;
        }
        sums.finish().map(Ok)
    }

    /// Queues the `link` of `node` for the group of either end, whichever is taken out first.
    #[inline]
    fn send(&mut self, node: u64, Link { to, sum, levels, least }: Link) -> Result<()> {
        let mut turn = TURNS * self.deal.group_of(node) + OWN;
        if to > 0 {
            turn = turn.min(TURNS * self.deal.group_of(to) + ENTERING);
        }
        self.queue.push([turn, node, to, sum, levels, least])
    }

    /// Notes that the finished sum of `node` is to be added to that of `dependent`.
    #[inline]
    fn note_dependent(&mut self, node: u64, dependent: u64) -> Result<()> {
        self.queue.push([TURNS * self.deal.group_of(node) + DEPENDENTS, node, dependent])
    }

    /// Takes `group` out of the forest.
    fn remove(&mut self, group: u64) -> Result<RemovedGroup> {
        let (deal, mut links) = (self.deal, self.own_links(group)?);
        let is_inside = |link: &Link| link.to > 0 && deal.group_of(link.to) == group;
        let parent_of =
            |link: &Link| if is_inside(link) { deal.slot_of(link.to) as u32 } else { 0 };
        let parents: Vec<_> = links.iter().map(parent_of).collect();
        let order = leaves_first(&parents);
        // The other groups go on, since they may have a cycle with a lesser node.
        for slot in on_cycles(&parents, &order) {
            self.least_on_cycle = self.least_on_cycle.into_iter().chain([links[slot].least]).min();
            links[slot].to = 0;
        }
        let mut slots = RecordWriter::new(self.runner);
        for (link, parent) in links.iter().zip(&parents) {
            slots.push([u64::from(*parent), link.sum, link.levels])?;
        }

        add_up(&mut links, &parents, &order, self.over);
        for (slot, link) in links.iter().enumerate().filter(|(_, link)| link.to > 0) {
            match (parents[slot], self.over, deal.node_at(group, slot)) {
                (0, SumOver::Path, Some(node)) => self.note_dependent(link.to, node)?,
                (0, SumOver::Subtree, _) => {
                    self.send(link.to, Link { sum: link.sum, ..Link::default() })?
                }
                _ => {}
            }
        }
        let mut entering = records_of(self.queue.take(TURNS * group + ENTERING)?);
        while let Some([_, node, to, sum, levels, least]) = entering.next()? {
            let mut link = Link { to, sum, levels, least };
            link.skip(links[deal.slot_of(to)], self.over);
            self.send(node, link)?;
            if self.over == SumOver::Subtree {
                self.note_dependent(node, to)?;
            }
        }
        let dependents = self.queue.take(TURNS * group + DEPENDENTS)?;
        Ok(RemovedGroup { slots: slots.finish()?, dependents })
    }

    /// The link at each slot of `group`.
    fn own_links(&mut self, group: u64) -> Result<Vec<Link>> {
        let mut links = vec![Link::default(); self.deal.slot_of(self.deal.nodes) + 1];
        let mut records = records_of(self.queue.take(TURNS * group + OWN)?);
        while let Some([_, node, to, sum, levels, least]) = records.next()? {
            let link = &mut links[self.deal.slot_of(node)];
            link.sum += sum;
            if least > 0 {
                (link.to, link.levels, link.least) = (to, levels, least);
            }
        }
        Ok(links)
    }

    /// Finishes the sums of `group`, and passes them on to the earlier groups that need them.
    fn finish(&mut self, group: u64, removed: RemovedGroup, sums: &mut RecordWriter) -> Result<()> {
        let (deal, count) = (self.deal, removed.slots.rows() as usize);
        let turn_of = |group: u64| deal.groups - 1 - group;
        let (mut links, mut parents) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let mut slots = records_of(removed.slots);
        while let Some([parent, sum, levels]) = slots.next()? {
            links.push(Link { sum, levels, ..Link::default() });
            parents.push(parent as u32);
        }
        let mut additions = records_of(self.queue.take(turn_of(group))?);
        while let Some([_, node, sum, levels]) = additions.next()? {
            let link = &mut links[deal.slot_of(node)];
            (link.sum, link.levels) = (link.sum + sum, link.levels + levels);
        }
        add_up(&mut links, &parents, &leaves_first(&parents), self.over);

        let depth_of = |link: Link| if self.over == SumOver::Path { link.levels } else { 0 };
        let mut dependents = records_of(removed.dependents);
        while let Some([_, node, dependent]) = dependents.next()? {
            let (turn, link) = (turn_of(deal.group_of(dependent)), links[deal.slot_of(node)]);
            self.queue.push([turn, dependent, link.sum, depth_of(link)])?;
        }
        let nodes = (1..count).filter_map(|slot| Some((deal.node_at(group, slot)?, links[slot])));
        nodes.into_iter().try_for_each(|(node, link)| sums.push([node, link.sum, depth_of(link)]))
    }
}

impl Link {
    /// Makes the link lead on, past the node whose own link is `next`.
    #[inline]
    fn skip(&mut self, next: Self, over: SumOver) {
        (self.to, self.least) = (next.to, self.least.min(next.least));
        if over == SumOver::Path {
            (self.sum, self.levels) = (self.sum + next.sum, self.levels + next.levels);
        }
    }
}

/// Adds up the sums within a group, and makes each of its `links` lead out of it.
fn add_up(links: &mut [Link], parents: &[u32], order: &[u32], over: SumOver) {
    let pairs = order.iter().map(|&slot| (slot as usize, parents[slot as usize] as usize));
    let pairs = pairs.filter(|(_, parent)| *parent != 0);
    if over == SumOver::Subtree {
        pairs.clone().for_each(|(slot, parent)| links[parent].sum += links[slot].sum);
    }
    for (slot, parent) in pairs.rev() {
        let next = links[parent];
        links[slot].skip(next, over);
    }
}
