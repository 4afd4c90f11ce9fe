//! Writing the children of a merged element, group by group.

use datafusion_common::Result;
use slicesort_common::truncate_and_release;
use slicesort_engine::Failure;
use slicesort_engine::external::SortedRows;
use slicesort_xml::Limits;

use super::conflicts::Trail;
use super::gaps::GapWriter;
use super::plan::{ContentPlan, Family};
use super::rows::{
    Arranger, CHILD, ChildRow, HEAD, SUFFIX_BYTES, key_in, pieces_in, push_to_group, rows_in,
};
use super::verdict::AsideStatus;
use super::walk::MergeSink;
use super::{Merger, OURS, Part};
use crate::tree::{Flags, Layout};

impl Merger<'_> {
    /// Writes the content of the element that `parts` are merged into.
    pub(super) fn family(
        &self,
        parts: &[Part],
        plan: &ContentPlan,
        trail: &Trail,
        sink: &mut MergeSink,
    ) -> Result<()> {
        let (first, driver) = (parts[0], sink.output.driver());
        let sorts = self.orders
            && !(plan.is_mixed || plan.is_document)
            && parts.iter().any(|part| part.node.has(Flags::HAS_KEYED));
        let is_verbatim = self.trees[first.side].layout == Layout::Verbatim;
        let layout_side = match plan.is_mixed {
            true => Some(plan.leader),
            false => (is_verbatim && !first.node.has(Flags::MIXED)).then_some(OURS),
        };
        let mut gaps = GapWriter::new(self, parts, plan, layout_side);
        if parts.len() == 1 && !sorts {
            gaps.start(None, layout_side.is_some(), sink);
            self.trees[first.side].for_each_gap(first.node, |gap, element| {
                gaps.add_gap(first.side, gap, sink)?;
                let Some(node) = element else { return Ok(()) };
                gaps.before_element(true, sink);
                self.child(&[Part { node, ..first }], trail, sink)
            })?;
            gaps.finish(sink);
            return Ok(());
        }

        let matches_by_key =
            sorts && parts.len() > 1 && plan.partners.is_none() && !self.has_base(parts);
        let family = Family { parts, plan, layout_side, trail, driver, sorts, matches_by_key };
        let (rows, margin) = Arranger::new(self, family).arrange()?;
        gaps.start(margin, plan.is_mixed, sink);
        self.write_groups(rows, &mut gaps, trail, sink)?;
        gaps.finish(sink);
        Ok(())
    }

    /// Writes all sorted `rows` of a family, a group at a time.
    pub(super) fn write_groups(
        &self,
        mut rows: SortedRows,
        gaps: &mut GapWriter,
        trail: &Trail,
        sink: &mut MergeSink,
    ) -> Result<()> {
        let (mut stem, mut group) = (Vec::with_capacity(64), Vec::with_capacity(512));
        let max_bytes =
            Limits::for_memory(sink.output.driver().scratch.budget().limit_bytes()).max_token_bytes;
        while let Some((order, _)) = rows.peek()? {
            if let Some(key) = key_in(order) {
                key.clone_into(&mut stem);
                self.write_namesakes(&mut rows, &stem, &mut group, gaps, trail, sink)?;
            } else {
                order[..order.len() - SUFFIX_BYTES].clone_into(&mut stem);
                rows.for_each_with_prefix(&stem, |order, payload| {
                    push_to_group(order, payload, &mut group);
                    if group.len() > max_bytes {
                        let consumer = "the parts of one merged element".to_owned();
                        return Err(Failure::Memory { consumer, bytes: group.len() }.into());
                    }
                    Ok(())
                })?;
                self.write_group(&group, stem[0], gaps, trail, sink)?;
            }
            truncate_and_release(&mut group, 0);
            sink.output.flush_if_full(&mut sink.writer.xml.out)?;
        }
        Ok(())
    }

    /// Writes one group: its leading comments, its merged element, and its trailing comments.
    /// `place` is the first byte of its order.
    pub(super) fn write_group(
        &self,
        group: &[u8],
        place: u8,
        gaps: &mut GapWriter,
        trail: &Trail,
        sink: &mut MergeSink,
    ) -> Result<()> {
        let mut rows =
            rows_in(group).filter(|row| row.element().is_some() || !row.pieces.is_empty());
        if let (Some(row @ ChildRow { side, pieces, .. }), None) = (rows.next(), rows.next())
            && let Some(node) = row.element()
            && pieces_in(pieces).all(|(_, piece)| piece.is_text())
        {
            // Most groups are one element and its indentation.
            pieces_in(pieces).try_for_each(|(_, piece)| gaps.add(side, piece, false, sink))?;
            gaps.before_element(gaps.is_layout_side(side), sink);
            return self.child(&[Part { side, node }], trail, sink);
        }
        let mut parts: Vec<_> = rows_in(group)
            .filter_map(|row| Some(Part { side: row.side, node: row.element()? }))
            .collect();
        self.settle_group(&mut parts, group, trail)?;
        let outvoted = self.settle_comments(group, &parts, trail)?;
        let stays_in_place = !parts.is_empty() || place == HEAD;
        let write_rows = |is_trailer: bool, gaps: &mut GapWriter, sink: &mut MergeSink| {
            for row in rows_in(group).filter(|row| row.is_trailer == is_trailer) {
                for (status, piece) in pieces_in(row.pieces) {
                    let is_written = status == AsideStatus::Written
                        || status == AsideStatus::Added && outvoted != Some(row.side);
                    match is_written {
                        true if is_trailer && !stays_in_place => gaps.add_orphan(piece, sink)?,
                        true => gaps.add(row.side, piece, is_trailer, sink)?,
                        false => gaps.skip(row.side),
                    }
                }
            }
            Ok::<_, datafusion_common::DataFusionError>(())
        };
        write_rows(false, gaps, sink)?;
        if !parts.is_empty() {
            let has_own_space = rows_in(group).any(|row| gaps.is_layout_side(row.side));
            gaps.before_element(has_own_space, sink);
            self.child(&parts, trail, sink)?;
        } else if place == CHILD {
            gaps.skip(OURS);
        }
        write_rows(true, gaps, sink)
    }
}
