//! Giving new siblings their [tags](crate::store::labels), and others new ones if need be.

use std::collections::HashMap;
use std::ops::{Range, RangeInclusive};
use std::rc::Rc;

use datafusion_common::Result;

use super::Updater;
use super::siblings::Family;
use crate::store::cluster::Item;
use crate::store::labels::{Relabelling, tags_between};
use crate::store::node::{Node, seek};
use crate::store::reader::Go;

/// A relabelling under way.
struct Progress<'p> {
    plan: Relabelling,
    done: u64,
    parent: u64,
    followed: &'p mut HashMap<u64, u64>,
}

impl Updater<'_, '_> {
    /// Puts `nodes` at the place `at` in `gap`. Gives the id of the last element.
    pub(super) fn splice_in(
        &mut self,
        family: &mut Family,
        gap: Range<usize>,
        at: usize,
        mut nodes: Vec<Node>,
    ) -> Result<u64> {
        let (siblings, sharing) =
            (&mut family.parent.children, self.reader.store.manifest.layout.shared_tags);
        let [left, right] =
            [gap.start.wrapping_sub(1), gap.end].map(|at| Some(siblings.get(at)?.tags()?[0]));
        let mut new: Vec<_> = nodes
            .iter_mut()
            .filter_map(|node| {
                if let Node::Element(element) = node { Some(Rc::make_mut(element)) } else { None }
            })
            .collect();
        let ids: Vec<_> = new.iter().map(|element| element.label.id).collect();
        let (tags, crowded) =
            (tags_between(left, right, &ids, sharing), left.or(right).unwrap_or_default());
        for (place, element) in new.iter_mut().enumerate() {
            element.label.tag = tags.as_ref().map_or(crowded, |tags| tags[place]);
        }
        let last = new.last().expect("an element is inserted").label;
        family.tags.insert(last.id, last.tag);
        siblings.splice(at..at, nodes);
        if tags.is_none() {
            let plan = Relabelling::around(crowded, sharing, |range| self.count(siblings, range))?;
            let mut progress = Progress {
                plan,
                done: 0,
                parent: family.parent.label.id,
                followed: &mut family.tags,
            };
            self.relabel(siblings, &mut progress)?;
            let history = &mut self.reader.writer().manifest.history;
            history.relabellings += 1;
            history.relabelled += progress.plan.elements - ids.len() as u64;
        }
        Ok(last.id)
    }

    /// It reads only the clusters in which the range starts and ends.
    fn count(&self, siblings: &[Node], range: &RangeInclusive<u64>) -> Result<u64> {
        let mut count = 0;
        self.reader.walk(&siblings[seek(siblings, *range.start())..], &mut |node| {
            let Some([first, last]) = node.tags().filter(|[_, last]| last >= range.start()) else {
                return Ok(Go::On);
            };
            if first > *range.end() {
                return Ok(Go::Stop);
            } else if !range.contains(&first) || !range.contains(&last) {
                return Ok(Go::Into);
            }
            count += node.siblings().map_or(1, |proxy| proxy.children);
            Ok(Go::On)
        })?;
        Ok(count)
    }

    /// A cluster in the range is not opened, but written again as it is, so any number of them fit.
    fn relabel(&mut self, siblings: &mut [Node], progress: &mut Progress) -> Result<()> {
        let (first, last) = (*progress.plan.range.start(), *progress.plan.range.end());
        let start = seek(siblings, first);
        for node in siblings[start..]
            .iter_mut()
            .filter(|node| node.tags().is_some())
            .take_while(|node| node.tags().is_some_and(|[tag, _]| tag <= last))
        {
            if let Node::Element(element) = node {
                let element = Rc::make_mut(element);
                (element.label.tag, element.is_indexed) = (progress.plan.tag(progress.done), false);
                progress
                    .followed
                    .entry(element.label.id)
                    .and_modify(|tag| *tag = element.label.tag);
                progress.done += 1;
            } else if let Some(proxy) = node.siblings() {
                let mut inner = self.reader.cluster(proxy.cluster)?.to_vec();
                self.relabel(&mut inner, progress)?;
                let items = self.items(&inner, progress.parent, 0)?;
                let Item::Proxy(proxy) = self.reader.writer().seal(items)? else {
                    unreachable!("a cluster has a proxy")
                };
                *node = Node::Proxy(proxy.into());
            }
        }
        Ok(())
    }
}
