//! Making a graph of sorted rows, and putting its roots in order.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use parking_lot::Mutex;
use slicesort_engine::columns::{Columns, ORDER, PAYLOAD};
use slicesort_engine::sort::rows::{Batches, RowBuffer, RowCursor, numbers};
use slicesort_engine::spill::{Table, TableBuilder};

use super::{Graph, Member, ROOTS};
use crate::hierarchy::encode::is_start;
use crate::hierarchy::families::{missing_parent, repeated_id};
use crate::hierarchy::ids::{NO_PARENT, null_id, split_id};
use crate::hierarchy::orphans::MissingParents;
use crate::hierarchy::placed::marks;
use crate::hierarchy::runner::StepRunner;
use crate::hierarchy::{Hierarchy, Orphans, Parents, Traversal};

/// A graph that has no family of roots yet.
pub(super) struct LinkedGraph {
    pub graph: Graph,
    /// The `order` of each member.
    pub keys: Table,
    /// The warning about the orphans.
    pub warning: Option<String>,
}

/// Adds rows to a graph while they pass in their order.
struct Filling {
    graph: Graph,
    keys: TableBuilder,
    /// The parent's id in the current family.
    parent: Vec<u8>,
    /// The first member of that family.
    first: u64,
    payload_bytes: u64,
}

pub(super) async fn link(
    sorted: Batches,
    hierarchy: &Hierarchy,
    runner: &StepRunner,
) -> Result<LinkedGraph> {
    let graph = Graph::new(hierarchy, &runner.scratch);
    let filling = Arc::new(Mutex::new(Some(Filling {
        graph,
        keys: runner.new_table(&[ORDER]),
        parent: Vec::new(),
        first: 0,
        payload_bytes: 0,
    })));
    let shared = Arc::clone(&filling);
    let id_records = sorted.map(move |batch| {
        shared.lock().as_mut().expect("it is taken only at the end").add_batch(&batch?)
    });
    let ids = runner.sort_records(Box::new(id_records), 0).await?;
    let mut filling = filling.lock().take().expect("it is taken once");
    let join = move || {
        filling.end_family()?;
        let (mut graph, keys) = (filling.graph, filling.keys.finish()?);
        let missing = graph.join(ids, RowCursor::of(&keys))?;
        let warning = missing.warning(graph.rules.orphans, |visit| {
            for index in 0..graph.rows {
                let member = graph.member(index)?;
                if !visit(&graph.id_of(member)?) {
                    break;
                }
            }
            Ok(())
        })?;
        Ok(LinkedGraph { graph, keys, warning })
    };
    runner.run(join).await
}

impl Filling {
    /// Adds sorted rows. Returns a record for each: its id and its index among the members.
    fn add_batch(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let mut id_records = RowBuffer::default();
        for (order, payload) in
            batch.bytes(ORDER).iter().flatten().zip(batch.bytes(PAYLOAD).iter().flatten())
        {
            let (parent, id) = (split_id(order).0, split_id(payload).0);
            if parent != self.parent {
                self.end_family()?;
                parent.clone_into(&mut self.parent);
            }
            let graph = &mut self.graph;
            let is_root = if graph.has_start { is_start(order) } else { parent == NO_PARENT };
            let marks = if is_root { marks::ROOT } else { 0 }
                | if id == NO_PARENT { marks::NULL_ID } else { 0 };
            let member = Member {
                payload_start: self.payload_bytes,
                payload_bytes: payload.len() as u32,
                marks,
                ..Member::default()
            };
            graph.payloads.write(self.payload_bytes, payload)?;
            graph.set_member(graph.rows, member)?;
            id_records.order.values.extend_from_slice(id);
            id_records.push([graph.rows]);
            (graph.rows, self.payload_bytes) =
                (graph.rows + 1, self.payload_bytes + payload.len() as u64);
        }
        self.keys.push(batch.project(&[0])?, &self.graph.scratch)?;
        Ok(id_records.finish().expect("a sorted batch has rows"))
    }

    fn end_family(&mut self) -> Result<()> {
        let (graph, first) = (&mut self.graph, self.first);
        if first == graph.rows {
            return Ok(());
        }
        (graph.last_family, self.first) = (graph.last_family + 1, graph.rows);
        graph.change_family(graph.last_family, |family| {
            (family.first, family.end) = (first, self.first)
        })
    }
}

impl Graph {
    /// Whether a flaw is an error wherever it is. With start rows, it is one only once it is reached.
    fn refuses_any_flaw(&self) -> bool {
        !self.has_start && self.rules.traversal != Traversal::Check
    }

    /// Links each row to its children, and marks its flaws. `ids` are the sorted records of
    /// [`Filling::add_batch`], and `keys` the members' orders.
    fn join(&mut self, mut ids: RowCursor, mut keys: RowCursor) -> Result<MissingParents> {
        let (mut missing, mut parent) = (MissingParents::default(), Vec::new());
        for number in 1..=self.last_family {
            let family = self.family(number)?;
            keys.has_row()?;
            split_id(keys.order()).0.clone_into(&mut parent);
            for _ in family.first..family.end {
                keys.has_row()?;
                keys.advance();
            }
            while ids.has_row()? && split_id(ids.order()).0 < &parent[..] {
                self.take_id(&mut ids, ROOTS)?;
            }
            if parent == NO_PARENT {
                continue;
            } else if ids.has_row()? && ids.order().starts_with(&parent) {
                self.take_id(&mut ids, number)?;
                continue;
            } else if self.refuses_any_flaw() && self.rules.orphans == Orphans::Error {
                return Err(missing_parent(&parent).into());
            } else if self.refuses_any_flaw() {
                missing.add(&parent, family.end - family.first);
            }
            let is_root = !self.has_start && self.rules.orphans == Orphans::Root;
            let marks = marks::ORPHAN | if is_root { marks::ROOT } else { 0 };
            (family.first..family.end)
                .try_for_each(|index| self.change_member(index, |member| member.marks |= marks))?;
        }
        while ids.has_row()? {
            self.take_id(&mut ids, ROOTS)?;
        }
        Ok(missing)
    }

    /// Passes all rows that have the next of `ids`, and links them to the family `children`.
    fn take_id(&mut self, ids: &mut RowCursor, children: u64) -> Result<()> {
        let (id, place) = split_id(ids.order());
        let (id, [first], mut repeats) = (id.to_vec(), numbers(place), 0u32);
        let must_be_unique = self.rules.parents == Parents::One;
        while ids.has_row()? && ids.order().starts_with(&id) {
            let [index] = numbers(&ids.order()[id.len()..]);
            let marks =
                if must_be_unique && repeats > 0 && id != NO_PARENT { marks::REPEATED } else { 0 };
            if children != ROOTS || marks != 0 {
                self.change_member(index, |member| {
                    (member.children, member.marks) = (children, member.marks | marks)
                })?;
            }
            repeats = repeats.saturating_add(1);
            ids.advance();
        }
        match (must_be_unique, id == NO_PARENT) {
            (true, true) if self.refuses_any_flaw() => Err(null_id().into()),
            (true, false) if repeats > 1 && self.refuses_any_flaw() => Err(repeated_id(&id).into()),
            (true, false) if repeats > 1 => self.change_member(first, |member| {
                (member.repeats, member.marks) = (repeats, member.marks | marks::REPEATED)
            }),
            _ => Ok(()),
        }
    }

    /// Sorts the members that are marked as roots by their `keys`, and makes a family of their copies.
    pub(super) async fn with_roots(self, keys: Table, runner: &StepRunner) -> Result<Self> {
        let (mut keys, mut indexes) = (RowCursor::new(Box::new(keys.into_batches())), 0..self.rows);
        let graph = Arc::new(Mutex::new(Some(self)));
        let shared = Arc::clone(&graph);
        let records = runner.blocks(move |block| {
            let Some(index) = indexes.next() else { return Ok(false) };
            keys.has_row()?;
            if shared.lock().as_mut().expect("it is taken only at the end").member(index)?.marks
                & marks::ROOT
                != 0
            {
                block
                    .order
                    .values
                    .extend(split_id(keys.order()).1.iter().chain(&index.to_be_bytes()));
                block.end_record();
            }
            keys.advance();
            Ok(true)
        });
        let mut roots = runner.sort_records(records, 0).await?;
        let mut graph = graph.lock().take().expect("it is taken once");
        let copy = move || {
            let (first, mut end) = (graph.rows, graph.rows);
            while roots.has_row()? {
                let root = graph.member(u64::from_be_bytes(
                    *roots.order().last_chunk().expect("a record ends in its index"),
                ))?;
                graph.set_member(end, Member { marks: root.marks & !marks::CUT, ..root })?;
                end += 1;
                roots.advance();
            }
            graph
                .change_family(ROOTS, |family| (family.first, family.end) = (first, end))
                .map(|()| graph)
        };
        runner.run(copy).await
    }
}
