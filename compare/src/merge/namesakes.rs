//! Matching the elements that have one key, which the sort has brought together.
//!
//! As a rule they have one name and no side has several, so they are one class. Otherwise they are
//! matched and sorted again, as if they were a family.

use datafusion_common::Result;
use slicesort_common::packing::push_ordered;
use slicesort_engine::external::{Driver, RowSorter, SortedRows};

use super::Merger;
use super::conflicts::Trail;
use super::gaps::GapWriter;
use super::placement::Classes;
use super::rows::{CHILD, ChildRow, push_to_group, rows_in};
use super::verdict::Verdict;
use super::walk::MergeSink;
use crate::align::Id;
use crate::tree::Node;

impl Merger<'_> {
    /// Matches and writes the next `rows` whose orders start with `key`. `group` is an empty
    /// buffer.
    #[inline]
    pub(super) fn write_namesakes(
        &self,
        rows: &mut SortedRows,
        key: &[u8],
        group: &mut Vec<u8>,
        gaps: &mut GapWriter,
        trail: &Trail,
        sink: &mut MergeSink,
    ) -> Result<()> {
        let driver = sink.output.driver();
        if self.take_one_class(rows, key, group, driver.scratch.budget().block_bytes())? {
            return self.write_group(group, CHILD, gaps, trail, sink);
        }
        let groups = self.match_namesakes(group, rows, key, trail, driver)?;
        self.write_groups(groups, gaps, trail, sink)
    }

    /// Moves rows to `group` while they are one class and fit, and tells whether that was all.
    #[inline]
    fn take_one_class(
        &self,
        rows: &mut SortedRows,
        key: &[u8],
        group: &mut Vec<u8>,
        max_bytes: usize,
    ) -> Result<bool> {
        // The side of the last element, and where that starts in `group`.
        let (mut last, tree) = (None, &self.trees[0]);
        while let Some((order, payload)) = rows.peek()?.filter(|(order, _)| order.starts_with(key))
        {
            if group.len() + payload.len() > max_bytes {
                return Ok(false);
            }
            let (row, mut is_redundant) = (ChildRow::of(order, payload), false);
            if let Some((node, (side, start))) = row.element().zip(last) {
                let before = Node::first_in(&group[start..]);
                if side == row.side || before.name().expanded() != node.name().expanded() {
                    return Ok(false);
                }
                is_redundant = !self.is_needed(node) && tree.are_plainly_equal(before, node);
            }
            push_to_group(order, payload, group);
            if is_redundant {
                let verdict = group.len() - payload.len();
                group[verdict] = Verdict::Redundant as u8;
            }
            if !row.is_trailer {
                last = Some((row.side, group.len() - row.node.len()));
            }
            rows.advance();
        }
        Ok(true)
    }

    /// Matches the rows in `taken` and all further rows with `key`, and sorts them by class.
    #[cold]
    fn match_namesakes(
        &self,
        taken: &[u8],
        rest: &mut SortedRows,
        key: &[u8],
        trail: &Trail,
        driver: &Driver,
    ) -> Result<SortedRows> {
        let (mut matcher, mut copies, mut order) =
            (self.matcher(driver), RowSorter::new(driver), Vec::new());
        let mut position = 0;
        let mut add = |row: ChildRow| {
            if !row.is_trailer {
                position += 1;
                let (id, node) = (Id::new(row.side, position), Node::first_in(row.node));
                matcher.add_element(&self.trees[row.side], id, node, self.is_needed(node))?;
            }
            copies.push(&row.suffix(), |payload| row.write(payload))
        };
        rows_in(taken).try_for_each(&mut add)?;
        rest.for_each_with_prefix(key, |order, payload| add(ChildRow::of(order, payload)))?;

        let mut classes = Classes::new(driver);
        if self.add_matches(matcher, &mut classes)? {
            self.note_repeated_key(trail)?;
        }
        let (mut placements, mut groups, mut slot) =
            (classes.placements.sorted()?, RowSorter::new(driver), 0);
        copies.into_pushed()?.for_each_with_prefix(&[], |suffix, payload| {
            let mut row = ChildRow::of(suffix, payload);
            if !row.is_trailer {
                let [_, first, _, _, verdict] =
                    placements.next()?.expect("each element is in a class");
                (slot, row.verdict) = (first, Verdict::ALL[verdict as usize]);
            }
            row.node = row.element().map_or(&[], Node::bytes);
            order.clear();
            order.push(CHILD);
            push_ordered(slot, &mut order);
            order.extend(suffix);
            groups.push(&order, |payload| row.write(payload))
        })?;
        drop(placements);
        groups.sorted()
    }
}
