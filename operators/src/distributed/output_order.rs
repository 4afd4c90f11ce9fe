//! The spine put together: in what order the output has the intervals of the runs.

use std::cmp::Ordering;

use slicesort_common::Position;

use super::ranges::InputDivision;
use super::run::Interval;
use super::shred::ShredReport;
use crate::ShredOptions;
use crate::shred::spine::{HEAD, IN_PLACE, SpineChild, Stretch, TAIL, group_of, order};
use crate::shred::{FirstPlaces, HoldReason, RuleMatches, Siblings, TagLocation};

pub(crate) struct OutputOrder {
    pub intervals: Vec<Interval>,
    /// As a local job finds them.
    pub disorder: Option<Position>,
    pub warnings: Vec<String>,
}

/// An element of the spine, with its stretches and the number of each one's range.
struct SpineFamily<'a> {
    element: u64,
    stretches: Vec<(usize, &'a Stretch)>,
}

enum OutputItem {
    Rows(Interval),
    Element(u64),
}

impl OutputOrder {
    /// `inputs` is what a warning calls them all.
    pub fn new(
        division: &InputDivision,
        shredded: &[ShredReport],
        options: &ShredOptions,
        inputs: &str,
    ) -> Self {
        let numbers = 0..division.elements.len() as u64;
        let mut families: Vec<_> =
            numbers.map(|element| SpineFamily { element, stretches: Vec::new() }).collect();
        let (mut firsts, mut matches) =
            (FirstPositions::default(), RuleMatches::none(options.rules()));
        for (range, (one, share)) in shredded.iter().zip(&division.shares).enumerate() {
            for stretch in &one.found.stretches {
                families[stretch.parent as usize].stretches.push((range, stretch));
            }
            (share.first_file..)
                .zip(&one.found.places)
                .for_each(|(file, places)| firsts.add(file, places));
            matches.absorb(one.found.matches.clone());
        }
        families.iter().for_each(|family| family.judge(division, options, &mut firsts));

        let (mut intervals, mut left) = (Vec::new(), vec![OutputItem::Element(0)]);
        while let Some(item) = left.pop() {
            match item {
                OutputItem::Rows(interval) => intervals.push(interval),
                OutputItem::Element(element) => {
                    left.extend(families[element as usize].items().into_iter().rev())
                }
            }
        }
        let mut warnings = matches.warnings(options.rules(), inputs);
        warnings.extend(firsts.warnings(division));
        Self { intervals, disorder: firsts.disorder.map(|(_, position)| position), warnings }
    }
}

impl SpineFamily<'_> {
    fn hold(&self) -> Option<HoldReason> {
        let mut stretches = self.stretches.iter().map(|(_, stretch)| stretch);
        let hold = stretches.clone().find_map(|stretch| stretch.hold)?;
        Some(if stretches.any(|stretch| stretch.is_mixed) {
            HoldReason::MixedContent
        } else {
            hold
        })
    }

    /// The children that the stretches tell of, each with its range, in input order.
    fn children(&self) -> impl Iterator<Item = (usize, &SpineChild)> {
        self.stretches.iter().flat_map(|(range, stretch)| {
            let opening = stretch.opening.iter().map(|(_, child)| child);
            stretch.notable.iter().chain(opening).map(|child| (*range, child))
        })
    }

    fn bound(&self, group: u64, key: &[u8], id: &[u64]) -> Vec<u8> {
        let mut bound = Vec::new();
        order(self.element, group, key, id, &mut bound);
        bound
    }

    /// Its start tag, its children with those of each rule where the first stood, and its end tag.
    fn items(&self) -> Vec<OutputItem> {
        let is_held = self.hold().is_some();
        let whole = |group| (self.bound(group, &[], &[]), self.bound(group + 1, &[], &[]));
        let (mut bounds, mut groups) = (vec![whole(HEAD), whole(IN_PLACE)], vec![IN_PLACE]);
        for (range, child) in self.children() {
            let group = group_of(child.role, is_held);
            if !groups.contains(&group) {
                groups.push(group);
                let anchor = self.bound(IN_PLACE, &[], &[range as u64, child.serial]);
                let (low, high) = bounds.pop().expect("the rest of those in place is last");
                bounds.extend([(low, anchor.clone()), whole(group), (anchor, high)]);
            }
        }
        bounds.push(whole(TAIL));

        let openings = self.stretches.iter().filter_map(|(range, stretch)| {
            let (element, SpineChild { serial, role, key, .. }) = stretch.opening.as_ref()?;
            let (key, id) = (key.as_deref().unwrap_or_default(), [*range as u64, *serial]);
            Some((self.bound(group_of(*role, is_held), key, &id), *element))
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

    /// Finds what is out of order across the ranges, by taking the notable children for all.
    fn judge(&self, division: &InputDivision, options: &ShredOptions, firsts: &mut FirstPositions) {
        let (mut siblings, mut own) = (Siblings::default(), FirstPositions::default());
        let mut note = |range: usize, disorder, jump| {
            // Where a share has several files, it does not tell which a place is in.
            let share = &division.shares[range];
            if share.pieces.len() == 1 {
                own.add(share.first_file, &FirstPlaces { disorder, jump, held: None });
            }
        };
        self.stretches
            .iter()
            .for_each(|(range, stretch)| note(*range, stretch.disorder, stretch.jump));
        let mut previous: Option<&Vec<u8>> = None;
        for ((range, child), id) in self.children().zip(1..) {
            let keys = child.key.as_ref().zip(previous);
            let compare = || keys.map_or(Ordering::Equal, |(key, before)| key.cmp(before));
            siblings.push(child.role, id, child.place, compare);
            note(range, siblings.disorder.take(), siblings.jump.take());
            previous = child.key.as_ref();
        }

        let element = &division.elements[self.element as usize];
        match self.hold() {
            _ if own.disorder.is_none() => {}
            None => firsts.merge(own),
            Some(hold)
                if self.element > 0 && (!options.rules().is_default || element.piece.is_root()) =>
            {
                let held = Some((TagLocation::known(element.piece.position), hold));
                firsts.add(element.file, &FirstPlaces { held, ..FirstPlaces::default() });
            }
            Some(_) => {}
        }
    }
}

/// The first place of each kind, with the number of its input.
#[derive(Default)]
struct FirstPositions {
    disorder: Option<(usize, Position)>,
    jump: Option<(usize, Position)>,
    held: Option<((usize, Position), HoldReason)>,
}

impl FirstPositions {
    fn add(&mut self, file: usize, places: &FirstPlaces) {
        let at = |place: Option<TagLocation>| Some((file, place?.position()?));
        let held = places.held.and_then(|(place, hold)| Some((at(Some(place))?, hold)));
        self.merge(Self { disorder: at(places.disorder), jump: at(places.jump), held });
    }

    fn merge(&mut self, other: Self) {
        self.disorder = self.disorder.into_iter().chain(other.disorder).min();
        self.jump = self.jump.into_iter().chain(other.jump).min();
        self.held = self.held.into_iter().chain(other.held).min_by_key(|(place, _)| *place);
    }

    fn warnings(&self, division: &InputDivision) -> impl Iterator<Item = String> {
        let names: Vec<_> = division
            .shares
            .iter()
            .flat_map(|share| (share.first_file..).zip(&share.pieces))
            .collect();
        let name_of = |file| {
            names
                .iter()
                .find(|(known, _)| *known == file)
                .map_or("", |(_, piece)| &piece.source.name)
        };
        let held = self.held.and_then(|((file, position), hold)| {
            let places = FirstPlaces {
                held: Some((TagLocation::known(position), hold)),
                ..FirstPlaces::default()
            };
            places.warnings(name_of(file)).into_iter().flatten().next()
        });
        let jump = self.jump.and_then(|(file, position)| {
            let places =
                FirstPlaces { jump: Some(TagLocation::known(position)), ..FirstPlaces::default() };
            places.warnings(name_of(file)).into_iter().flatten().next()
        });
        held.into_iter().chain(jump)
    }
}
