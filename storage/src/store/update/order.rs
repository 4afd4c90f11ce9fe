//! Giving new siblings their [order labels](crate::store::labels), and others new ones if need be.

use std::collections::HashMap;
use std::ops::{Range, RangeInclusive};
use std::rc::Rc;

use datafusion_common::Result;

use super::Updater;
use super::siblings::ChangedFamily;
use crate::store::dom::{DomNode, seek};
use crate::store::labels::{NodeLabel, Relabelling, order_labels_between};
use crate::store::page::PageItem;
use crate::store::reader::WalkStep;

/// A relabelling under way.
struct RelabelProgress<'p> {
    plan: Relabelling,
    /// How many elements have their new order label.
    done: u64,
    /// The id of their parent.
    parent: u64,
    /// See [`ChangedFamily::order_labels`].
    tracked_labels: &'p mut HashMap<u64, u64>,
}

impl Updater<'_, '_> {
    /// Puts `nodes` at the index `at` in `gap`, and returns the label of the last element.
    pub(super) fn splice_in(
        &mut self,
        family: &mut ChangedFamily,
        gap: Range<usize>,
        at: usize,
        mut nodes: Vec<DomNode>,
    ) -> Result<NodeLabel> {
        let (siblings, sharing) =
            (&mut family.parent.children, self.reader.store.manifest.layout.shared_tags);
        let [left, right] = [gap.start.wrapping_sub(1), gap.end]
            .map(|at| Some(siblings.get(at)?.order_labels()?[0]));
        let mut new: Vec<_> = nodes
            .iter_mut()
            .filter_map(|node| {
                if let DomNode::Element(element) = node {
                    Some(Rc::make_mut(element))
                } else {
                    None
                }
            })
            .collect();
        let ids: Vec<_> = new.iter().map(|element| element.label.id).collect();
        let (free, crowded) =
            (order_labels_between(left, right, &ids, sharing), left.or(right).unwrap_or_default());
        for (place, element) in new.iter_mut().enumerate() {
            element.label.order_label = free.as_ref().map_or(crowded, |free| free[place]);
        }
        let last = new.last().expect("an element is inserted").label;
        family.order_labels.insert(last.id, last.order_label);
        siblings.splice(at..at, nodes);
        if free.is_none() {
            let plan = Relabelling::around(crowded, sharing, |range| self.count(siblings, range))?;
            let mut progress = RelabelProgress {
                plan,
                done: 0,
                parent: family.parent.label.id,
                tracked_labels: &mut family.order_labels,
            };
            self.relabel(siblings, &mut progress)?;
            let history = &mut self.reader.writer().manifest.history;
            history.relabellings += 1;
            history.relabelled += progress.plan.elements - ids.len() as u64;
        }
        Ok(last)
    }

    /// Counts the `siblings` whose order labels are in `range`. It reads only the pages at its two ends.
    fn count(&self, siblings: &[DomNode], range: &RangeInclusive<u64>) -> Result<u64> {
        let mut count = 0;
        self.reader.walk(&siblings[seek(siblings, *range.start())..], &mut |node| {
            let Some([first, last]) = node.order_labels().filter(|[_, last]| last >= range.start())
            else {
                return Ok(WalkStep::On);
            };
            if first > *range.end() {
                return Ok(WalkStep::Stop);
            } else if !range.contains(&first) || !range.contains(&last) {
                return Ok(WalkStep::Into);
            }
            count += node.siblings().map_or(1, |proxy| proxy.children);
            Ok(WalkStep::On)
        })?;
        Ok(count)
    }

    /// Gives the `siblings` in the range their new order labels.
    ///
    /// A page in the range is not opened, but written again as it is, so any number of them fit.
    fn relabel(&mut self, siblings: &mut [DomNode], progress: &mut RelabelProgress) -> Result<()> {
        let (first, last) = (*progress.plan.range.start(), *progress.plan.range.end());
        let start = seek(siblings, first);
        for node in siblings[start..]
            .iter_mut()
            .filter(|node| node.order_labels().is_some())
            .take_while(|node| node.order_labels().is_some_and(|[lowest, _]| lowest <= last))
        {
            if let DomNode::Element(element) = node {
                let element = Rc::make_mut(element);
                (element.label.order_label, element.is_indexed) =
                    (progress.plan.order_label(progress.done), false);
                progress
                    .tracked_labels
                    .entry(element.label.id)
                    .and_modify(|tracked_labels| *tracked_labels = element.label.order_label);
                progress.done += 1;
            } else if let Some(proxy) = node.siblings() {
                let mut inner = self.reader.page(proxy.page)?.to_vec();
                self.relabel(&mut inner, progress)?;
                let items = self.items(&inner, progress.parent, 0)?;
                let PageItem::Proxy(proxy) = self.reader.writer().seal(items)? else {
                    unreachable!("a page has a proxy")
                };
                *node = DomNode::Proxy(proxy.into());
            }
        }
        Ok(())
    }
}
