//! Listing the nodes that fit each step of a path, in all versions at once.
//!
//! Which of them the path means is left open, since a version's order is not the table's.

use datafusion_common::Result;
use slicesort_engine::external::{Driver, SortedTuples, TupleSorter};
use slicesort_rules::{PathStep, SiblingOrder, StepKind, local_name};

use super::element::{ArchivedElement, namespace_of};
use super::key_check::KeyCheck;
use super::names_binding;
use crate::archive::Archive;
use crate::archive::files::ArchiveReader;
use crate::archive::row::{ArchiveRow, RowKind};
use crate::archive::versions::{self, Relocation};

/// How many finds may wait in memory for the keys of an element around them.
const MAX_WAITING_FINDS: usize = 4096;

/// A row that fits a step in one version, but for the step's position. Finds sort by their fields.
///
/// For `text()`, the elements and instructions that end a text are finds too, without `text_bytes`.
#[derive(Clone, Copy, Default)]
pub(super) struct Find {
    step: usize,
    version: u32,
    /// The number of the parent's row. Rows count from 1, and the document has 0.
    pub parent: u64,
    order: SiblingOrder,
    pub row: u64,
    pub text_bytes: u64,
}

/// All finds, in order.
pub(super) struct Finds(SortedTuples<7>);

/// A flag for each version, by its number.
type VersionFlags = Vec<bool>;

/// The document, or an open element that fits its step in some version.
struct FittingAncestor {
    row: u64,
    /// The versions in which it and all elements on the way to it are there and fit.
    fits: VersionFlags,
    /// For each version, how many of its children so far are where the table has them.
    staying: Vec<u64>,
}

/// A child that may fit its step, with the versions that have it.
struct StepCandidate {
    /// What the finds of all versions share.
    find: Find,
    is_present: VersionFlags,
    /// Its order among its siblings in each version, if that matters to the step.
    orders: Vec<SiblingOrder>,
}

/// An open element that fits a step but for its keys, which are known only at its end.
struct Doubt<'s> {
    step: usize,
    check: KeyCheck<'s>,
    /// The finds of the element itself.
    finds: Vec<Find>,
    /// Where the finds below it start among those that wait.
    first_below: usize,
}

struct PathSearch<'s, 'd> {
    steps: &'s [PathStep<'s>],
    open: Vec<FittingAncestor>,
    /// The element whose head is being read, and those of its rows that its step asks about.
    candidate: Option<StepCandidate>,
    candidate_rows: Vec<u8>,
    doubts: Vec<Doubt<'s>>,
    /// Finds below an element in doubt. Most are dropped with it, which saves sorting them.
    waiting: Vec<Find>,
    found: TupleSorter<'d, 7>,
    latest: u32,
}

pub(super) fn search(archive: &Archive, steps: &[PathStep], driver: &Driver) -> Result<Finds> {
    let (latest, found) = (archive.latest(), TupleSorter::new(driver));
    let fits = (0..=latest).map(|version| version > 0).collect();
    let open = vec![FittingAncestor { row: 0, fits, staying: vec![0; latest as usize + 1] }];
    let (candidate, candidate_rows, doubts, waiting) = Default::default();
    let mut search =
        PathSearch { steps, open, candidate, candidate_rows, doubts, waiting, found, latest };
    let mut number = 0;
    ArchiveReader::while_rows(archive, driver, |row| {
        number += 1;
        search.take(number, &row).map(|()| true)
    })?;
    search.end_head()?;
    search.end_doubts(0)?;
    search.found.sorted().map(Finds)
}

impl Finds {
    /// The next find, if it is for this step and version.
    pub fn next_of(&mut self, step: usize, version: u32) -> Result<Option<Find>> {
        let next = self.0.next_with(&[step as u64, version.into()])?;
        Ok(next.map(|[_, _, parent, staying, position, row, text_bytes]| Find {
            step,
            version,
            parent,
            order: [staying, position],
            row,
            text_bytes,
        }))
    }
}

/// The `flags` of the versions in a row's `set`, with all others off.
fn within(flags: &VersionFlags, set: &[u8]) -> VersionFlags {
    if set.is_empty() {
        return flags.clone();
    }
    let mut narrowed = vec![false; flags.len()];
    for version in versions::intervals(set).flatten() {
        narrowed[version as usize] = flags[version as usize];
    }
    narrowed
}

fn flagged(flags: &VersionFlags) -> impl Iterator<Item = u32> {
    (0..).zip(flags).filter_map(|(version, flag)| flag.then_some(version))
}

impl StepCandidate {
    /// The find of each version that has the child.
    fn finds(&self) -> impl Iterator<Item = Find> {
        flagged(&self.is_present).map(|version| {
            let order = self.orders.get(version as usize).copied().unwrap_or_default();
            Find { version, order, ..self.find }
        })
    }
}

impl PathSearch<'_, '_> {
    #[inline]
    fn take(&mut self, number: u64, row: &ArchiveRow) -> Result<()> {
        if !row.kind.is_in_head() {
            self.end_head()?;
            self.end_doubts(row.level as usize)?;
        }
        self.doubts.iter_mut().for_each(|doubt| doubt.check.take(row));
        if row.kind.is_in_head() {
            self.take_head(number, row)
        } else {
            self.take_child(number, row)
        }
    }

    #[inline]
    fn take_child(&mut self, number: u64, row: &ArchiveRow) -> Result<()> {
        let (steps, level) = (self.steps, row.level as usize);
        self.open.truncate(level + 1);
        let (Some(step), Some(parent)) = (steps.get(level), self.open.get_mut(level)) else {
            return Ok(());
        };
        let may_fit = match row.kind.step_kind() {
            StepKind::Element if step.is_element() => step.local_name() == local_name(row.name),
            StepKind::Element | StepKind::Instruction if step.fits_leaf(StepKind::Text) => true,
            kind => step.fits_leaf(kind),
        };
        let needs_order = step.position.is_some() || step.kind == StepKind::Text;
        if !may_fit && !needs_order {
            return Ok(());
        }
        let (is_present, mut orders) = (within(&parent.fits, row.versions), Vec::new());
        if needs_order {
            let order = |(version, staying): (u32, _)| match is_present[version as usize] {
                true => Relocation::order_of(row.places, version, staying),
                false => SiblingOrder::default(),
            };
            orders.extend((0..).zip(&mut parent.staying).map(order));
        }
        let text_bytes = if row.kind == RowKind::Text { row.value.len() as u64 } else { 0 };
        let find =
            Find { step: level, parent: parent.row, row: number, text_bytes, ..Find::default() };
        let candidate = StepCandidate { find, is_present, orders };
        if !may_fit {
            return Ok(());
        } else if !step.is_element() {
            self.waiting.extend(candidate.finds());
            return self.release_finds();
        } else if !step.keys.is_empty() {
            let (check, first_below) = (KeyCheck::new(step, row, self.latest), self.waiting.len());
            self.doubts.push(Doubt { step: level, check, finds: Vec::new(), first_below });
        }
        self.candidate_rows.clear();
        row.pack(&mut self.candidate_rows);
        self.candidate = Some(candidate);
        Ok(())
    }

    fn take_head(&mut self, number: u64, row: &ArchiveRow) -> Result<()> {
        let Some(StepCandidate { find, is_present, .. }) = &self.candidate else { return Ok(()) };
        let is_tested =
            self.steps[find.step].filters.iter().any(|it| it.name.as_bytes() == row.name);
        if is_tested || row.kind == RowKind::Alias {
            row.pack(&mut self.candidate_rows);
        }
        let (step, last) = (self.steps.len() - 1, &self.steps[self.steps.len() - 1]);
        let is_in_reach = match row.kind {
            RowKind::Attribute => step == find.step + 1,
            RowKind::Declaration => names_binding(last),
            _ => false,
        };
        if !is_in_reach || !last.fits_attribute(row.name, namespace_of(row)) {
            return Ok(());
        }
        let find = Find { step, parent: find.row, row: number, ..Find::default() };
        let is_present = within(is_present, row.versions);
        self.waiting.extend(StepCandidate { find, is_present, orders: Vec::new() }.finds());
        self.release_finds()
    }

    /// Judges the candidate by its start tag, which is now complete.
    #[inline]
    fn end_head(&mut self) -> Result<()> {
        let Some(mut candidate) = self.candidate.take() else { return Ok(()) };
        let (Find { step, row, .. }, rows) = (candidate.find, &self.candidate_rows[..]);
        let fits = |version| {
            let element = ArchivedElement { rows, version, order: SiblingOrder::default() };
            self.steps[step].fits_start_tag(&element) == Ok(true)
        };
        if ArchiveRow::all_in(rows).skip(1).any(|row| !row.versions.is_empty()) {
            for (version, is_present) in (0..).zip(&mut candidate.is_present) {
                *is_present = *is_present && fits(version);
            }
        } else if !fits(1) {
            return Ok(());
        }
        let doubt = self.doubts.last_mut().filter(|doubt| doubt.step == step);
        doubt.map_or(&mut self.waiting, |doubt| &mut doubt.finds).extend(candidate.finds());
        if candidate.is_present.contains(&true) {
            let staying = vec![0; candidate.is_present.len()];
            self.open.push(FittingAncestor { row, fits: candidate.is_present, staying });
        }
        self.release_finds()
    }

    /// Judges the elements in doubt that a row of `level` is not in.
    #[inline]
    fn end_doubts(&mut self, level: usize) -> Result<()> {
        while let Some(doubt) = self.doubts.pop_if(|doubt| doubt.step >= level) {
            let (passes, below) = (doubt.check.finish(), self.waiting.split_off(doubt.first_below));
            let finds = doubt.finds.into_iter().chain(below);
            self.waiting.extend(finds.filter(|find| passes(find.version)));
            self.release_finds()?;
        }
        Ok(())
    }

    /// Hands the waiting finds to the sort, unless they are few and may yet be dropped.
    ///
    /// A find below an element that turns out not to fit does no harm, since nothing leads to it.
    #[inline]
    fn release_finds(&mut self) -> Result<()> {
        if !self.doubts.is_empty() && self.waiting.len() <= MAX_WAITING_FINDS {
            return Ok(());
        }
        self.doubts.iter_mut().for_each(|doubt| doubt.first_below = 0);
        self.waiting.drain(..).try_for_each(|find| {
            let Find { step, version, parent, order: [staying, position], row, text_bytes } = find;
            self.found.push([
                step as u64,
                version.into(),
                parent,
                staying,
                position,
                row,
                text_bytes,
            ])
        })
    }
}
