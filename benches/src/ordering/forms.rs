//! The ways to keep the order of records and their fields.

use std::cmp::Ordering;

use super::list::{Lists, Policy};

/// Nodes are numbered from 0 as they are added.
pub trait Form {
    /// Adds a record after the one with this first and last node, or else before all.
    fn add_record(&mut self, after: Option<[usize; 2]>);

    /// Adds a field at the end of `record`, which has the latest node.
    fn add_field(&mut self, record: usize);

    fn compare(&self, a: usize, b: usize) -> Ordering;

    fn relabels(&self) -> u64;
}

/// A list, with its first node and its length.
#[derive(Default)]
struct Head {
    first: Option<usize>,
    length: usize,
}

impl Head {
    fn insert(&mut self, lists: &mut Lists, left: Option<usize>) -> usize {
        self.length += 1;
        let node = lists
            .insert([left, left.map_or(self.first, |left| lists.neighbour(left, 1))], self.length);
        self.first = left.and(self.first).or(Some(node));
        node
    }
}

/// One list of all nodes.
pub struct Flat(Lists, Head);

impl Flat {
    pub fn new(policy: Policy) -> Self {
        Self(Lists::new(policy), Head::default())
    }
}

impl Form for Flat {
    fn add_record(&mut self, after: Option<[usize; 2]>) {
        self.1.insert(&mut self.0, after.map(|[_, last]| last));
    }

    fn add_field(&mut self, _: usize) {
        let latest = self.0.tags.len() - 1;
        self.1.insert(&mut self.0, Some(latest));
    }

    fn compare(&self, a: usize, b: usize) -> Ordering {
        self.0.compare(a, b)
    }

    fn relabels(&self) -> u64 {
        self.0.relabels
    }
}

/// A list of the records, and in each a list of its fields.
pub struct Scoped {
    lists: Lists,
    records: Head,
    record_of: Vec<u32>,
}

impl Scoped {
    pub fn new(policy: Policy) -> Self {
        Self { lists: Lists::new(policy), records: Head::default(), record_of: Vec::new() }
    }
}

impl Form for Scoped {
    fn add_record(&mut self, after: Option<[usize; 2]>) {
        self.record_of
            .push(self.records.insert(&mut self.lists, after.map(|[record, _]| record)) as u32);
    }

    fn add_field(&mut self, record: usize) {
        let latest = self.record_of.len() - 1;
        self.lists
            .insert([Some(latest).filter(|latest| *latest != record), None], latest + 1 - record);
        self.record_of.push(record as u32);
    }

    fn compare(&self, a: usize, b: usize) -> Ordering {
        match [a, b].map(|node| self.record_of[node] as usize) {
            [first, second] if first != second => self.lists.compare(first, second),
            [record, _] if a == record || b == record => (a != record).cmp(&(b != record)),
            _ => self.lists.compare(a, b),
        }
    }

    fn relabels(&self) -> u64 {
        self.lists.relabels
    }
}

/// Bender's constant-time form: a list of short lists, each of which is split when it is full.
pub struct TwoLevel {
    top: Flat,
    members: Vec<Vec<u32>>,
    /// Each node's short list, and its tag in that.
    labels: Vec<(u32, u64)>,
    relabels: u64,
}

impl Default for TwoLevel {
    fn default() -> Self {
        let mut top = Flat::new(Policy::Published(1));
        top.add_record(None);
        Self { top, members: vec![Vec::new()], labels: Vec::new(), relabels: 0 }
    }
}

impl TwoLevel {
    /// Half of these inserts in one place still find a free tag each.
    const FULL: usize = 60;

    fn insert(&mut self, left: Option<usize>) {
        let list = left.map_or(self.top.1.first.unwrap_or(0), |left| self.labels[left].0 as usize);
        let members = &mut self.members[list];
        let at = left.map_or(0, |left| {
            members.partition_point(|node| self.labels[*node as usize].1 <= self.labels[left].1)
        });
        let tag_at = |at: usize| members.get(at).map(|node| self.labels[*node as usize].1);
        let tag = tag_at(at.wrapping_sub(1)).unwrap_or(0).midpoint(tag_at(at).unwrap_or(u64::MAX));
        members.insert(at, self.labels.len() as u32);
        self.labels.push((list as u32, tag));
        if members.len() < Self::FULL {
            return;
        }
        let upper = members.split_off(Self::FULL / 2);
        self.members.push(upper);
        self.top.add_record(Some([list; 2]));
        for half in [list, self.members.len() - 1] {
            for (node, place) in self.members[half].iter().zip(1..) {
                self.labels[*node as usize] = (half as u32, place * (u64::MAX / Self::FULL as u64));
            }
        }
        self.relabels += Self::FULL as u64;
    }
}

impl Form for TwoLevel {
    fn add_record(&mut self, after: Option<[usize; 2]>) {
        self.insert(after.map(|[_, last]| last));
    }

    fn add_field(&mut self, _: usize) {
        self.insert(Some(self.labels.len() - 1));
    }

    fn compare(&self, a: usize, b: usize) -> Ordering {
        let [(first, a), (second, b)] = [a, b].map(|node| self.labels[node]);
        if first == second { a.cmp(&b) } else { self.top.compare(first as usize, second as usize) }
    }

    fn relabels(&self) -> u64 {
        self.relabels + self.top.relabels()
    }
}
