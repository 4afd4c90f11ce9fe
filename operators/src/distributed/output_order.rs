//! Putting the spine together from the reports of all ranges: in what order the output has the
//! intervals of the runs.
//!
//! A run is sorted by (element of the spine, group, key, id). The output has an element's start
//! tag, then its children, then its end tag. A child that belongs to the spine itself interrupts
//! the interval in which its key falls.

use std::cmp::Ordering;

use slicesort_common::Position;

use super::ranges::InputDivision;
use super::run::Interval;
use super::shred::ShredReport;
use crate::ShredOptions;
use crate::shred::spine::{
    HEAD, IN_PLACE, OpenedChild, SpineChild, Stretch, TAIL, UnitId, group_of, push_unit_order,
};
use crate::shred::{
    FirstLocations, HoldReason, RuleMatches, Siblings, TagLocation, hold_warning, jump_warning,
};

/// The order of a distributed sort's output, and what a local job would have found out about it.
pub(crate) struct OutputOrder {
    /// The intervals of the runs, in the order in which the output has their rows.
    pub intervals: Vec<Interval>,
    /// Where the first element stands that sorts before its preceding sibling.
    pub disorder: Option<Position>,
    pub warnings: Vec<String>,
}

/// An element of the spine, with what all ranges have reported of its children.
struct SpineFamily<'a> {
    element: u64,
    /// The stretches in input order, each with the number of its range.
    stretches: Vec<(usize, &'a Stretch)>,
}

/// A piece of the output.
enum OutputItem {
    Rows(Interval),
    /// All of the element of the spine that has this number.
    Element(u64),
}
impl OutputOrder {
    /// Orders the runs in the reports `shredded`, one for each share of `division`. `inputs` is
    /// what a warning calls all inputs together.
    pub fn new(
        division: &InputDivision,
        shredded: &[ShredReport],
        options: &ShredOptions,
        inputs: &str,
    ) -> Self {
        let numbers = 0..division.elements.len() as u64;
        let mut families: Vec<_> =
            numbers.map(|element| SpineFamily { element, stretches: Vec::new() }).collect();
        let mut firsts = FirstPositions::default();
        let mut matches = RuleMatches::none(options.rules());
        for (range, (one, share)) in shredded.iter().zip(&division.shares).enumerate() {
            for stretch in &one.findings.stretches {
                families[stretch.parent as usize].stretches.push((range, stretch));
            }
            (share.first_file..)
                .zip(&one.findings.first_locations)
                .for_each(|(file, first_locations)| firsts.add(file, first_locations));
            matches.absorb(one.findings.matches.clone());
        }
        families.iter().for_each(|family| family.find_disorder(division, options, &mut firsts));

        let (mut intervals, mut pending) = (Vec::new(), vec![OutputItem::Element(0)]);
        while let Some(item) = pending.pop() {
            match item {
                OutputItem::Rows(interval) => intervals.push(interval),
                OutputItem::Element(element) => {
                    pending.extend(families[element as usize].items().into_iter().rev())
                }
            }
        }
        let mut warnings = matches.warnings(options.rules(), inputs);
        warnings.extend(firsts.warnings(division));
        Self { intervals, disorder: firsts.disorder.map(|first| first.position), warnings }
    }
}

impl SpineFamily<'_> {
    /// Why the element's children keep their input order, if they do.
    fn hold(&self) -> Option<HoldReason> {
        let mut stretches = self.stretches.iter().map(|(_, stretch)| stretch);
        let hold = stretches.clone().find_map(|stretch| stretch.hold)?;
        Some(if stretches.any(|stretch| stretch.is_mixed) {
            HoldReason::MixedContent
        } else {
            hold
        })
    }

    /// The children that the stretches report, each with the number of its range, in input order.
    fn children(&self) -> impl Iterator<Item = (usize, &SpineChild)> {
        self.stretches.iter().flat_map(|(range, stretch)| {
            let opening = stretch.opening.iter().map(|opened| &opened.child);
            stretch.landmarks.iter().chain(opening).map(|child| (*range, child))
        })
    }

    /// The order in the runs at which the units of `group` with this `key` and `id` begin.
    fn bound(&self, group: u64, key: &[u8], id: Option<UnitId>) -> Vec<u8> {
        let mut bound = Vec::new();
        push_unit_order(self.element, group, key, id, &mut bound);
        bound
    }

    /// The element's output: its start tag, its children with those of each rule where the first of
    /// them stood, and its end tag.
    fn items(&self) -> Vec<OutputItem> {
        let is_held = self.hold().is_some();
        let whole = |group| (self.bound(group, &[], None), self.bound(group + 1, &[], None));
        let (mut bounds, mut groups) = (vec![whole(HEAD), whole(IN_PLACE)], vec![IN_PLACE]);
        for (range, child) in self.children() {
            let group = group_of(child.role, is_held);
            if !groups.contains(&group) {
                groups.push(group);
                let id = UnitId { range: range as u64, serial: child.serial };
                let anchor = self.bound(IN_PLACE, &[], Some(id));
                let (low, high) = bounds.pop().expect("the rest of those in place is last");
                bounds.extend([(low, anchor.clone()), whole(group), (anchor, high)]);
            }
        }
        bounds.push(whole(TAIL));

        let openings = self.stretches.iter().filter_map(|(range, stretch)| {
            let OpenedChild { element, child } = stretch.opening.as_ref()?;
            let key = child.key.as_deref().unwrap_or_default();
            let id = UnitId { range: *range as u64, serial: child.serial };
            Some((self.bound(group_of(child.role, is_held), key, Some(id)), *element))
        });
        let mut openings: Vec<_> = openings.collect();
        openings.sort_unstable();
        let mut runs: Vec<_> = self.stretches.iter().map(|(range, _)| *range).collect();
        runs.dedup();
        let rows =
            |low, high| OutputItem::Rows(Interval { low, high: Some(high), runs: runs.clone() });
        let mut items = Vec::new();
        for (mut low, high) in bounds {
            let first = openings.partition_point(|(at, _)| *at < low);
            for (at, element) in openings[first..].iter().take_while(|(at, _)| *at < high) {
                items.extend([
                    rows(std::mem::replace(&mut low, at.clone()), at.clone()),
                    OutputItem::Element(*element),
                ]);
            }
            items.push(rows(low, high));
        }
        items
    }

    /// Notes in `firsts` what is out of order among the element's children. Across ranges, the
    /// landmarks stand for all children.
    fn find_disorder(
        &self,
        division: &InputDivision,
        options: &ShredOptions,
        firsts: &mut FirstPositions,
    ) {
        let (mut siblings, mut own) = (Siblings::default(), FirstPositions::default());
        let mut note = |range: usize, disorder, jump| {
            // Where a share has several files, it does not tell which a place is in.
            let share = &division.shares[range];
            if share.ranges.len() == 1 {
                own.add(share.first_file, &FirstLocations { disorder, jump, held: None });
            }
        };
        self.stretches
            .iter()
            .for_each(|(range, stretch)| note(*range, stretch.disorder, stretch.jump));
        let mut previous: Option<&Vec<u8>> = None;
        for ((range, child), id) in self.children().zip(1..) {
            let keys = child.key.as_ref().zip(previous);
            let compare = || keys.map_or(Ordering::Equal, |(key, before)| key.cmp(before));
            siblings.push(child.role, id, child.location, compare);
            note(range, siblings.disorder.take(), siblings.jump.take());
            previous = child.key.as_ref();
        }

        let element = &division.elements[self.element as usize];
        match self.hold() {
            _ if own.disorder.is_none() => {}
            None => firsts.merge(own),
            Some(reason)
                if self.element > 0 && (!options.rules().is_default || element.range.is_root()) =>
            {
                let at = InputPosition { file: element.file, position: element.range.position };
                firsts.merge(FirstPositions {
                    held: Some((at, reason)),
                    ..FirstPositions::default()
                });
            }
            Some(_) => {}
        }
    }
}

/// A line and column in one of a job's inputs. Positions sort as the inputs are read.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct InputPosition {
    file: usize,
    position: Position,
}

/// The first disorder, jump and hold in all inputs together.
#[derive(Default)]
struct FirstPositions {
    disorder: Option<InputPosition>,
    jump: Option<InputPosition>,
    held: Option<(InputPosition, HoldReason)>,
}

impl FirstPositions {
    fn add(&mut self, file: usize, found: &FirstLocations) {
        let at =
            |location: TagLocation| Some(InputPosition { file, position: location.position()? });
        let held = found.held.and_then(|held| Some((at(held.location)?, held.reason)));
        self.merge(Self {
            disorder: found.disorder.and_then(at),
            jump: found.jump.and_then(at),
            held,
        });
    }
    fn merge(&mut self, other: Self) {
        self.disorder = self.disorder.into_iter().chain(other.disorder).min();
        self.jump = self.jump.into_iter().chain(other.jump).min();
        self.held = self.held.into_iter().chain(other.held).min_by_key(|(location, _)| *location);
    }

    fn warnings(&self, division: &InputDivision) -> impl Iterator<Item = String> {
        let names: Vec<_> = division
            .shares
            .iter()
            .flat_map(|share| (share.first_file..).zip(&share.ranges))
            .collect();
        let name_of = |file| {
            names
                .iter()
                .find(|(known, _)| *known == file)
                .map_or("", |(_, range)| &range.source.name)
        };
        let held =
            self.held.map(|(at, reason)| hold_warning(name_of(at.file), at.position, reason));
        let jump = self.jump.map(|at| jump_warning(name_of(at.file), at.position));
        held.into_iter().chain(jump)
    }
}
