//! What one path has led to, version by version.
//!
//! A first pass lists the nodes that fit each step in each version, and a sort picks among those.
//! A second pass reads the picked nodes.

use datafusion_common::Result;
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_engine::external::{Driver, TupleSorter};
use slicesort_operators::Pipeline;
use slicesort_rules::{NON_ELEMENTS, PathStep, RuleError, local_name};

use super::Archive;
use super::extract::Extractor;
use super::files::Reader;
use super::key_check::KeyCheck;
use super::row::{Kind, Row};
use super::versions::{self, Place};

/// A node whose rows take more, in all its versions together, is not shown.
const MAX_SHOWN_BYTES: usize = 64 << 10;

/// How many finds may wait in memory for the keys of an element around them.
const MAX_WAITING_FINDS: usize = 4096;

/// Versions that follow each other, in which a path leads to the same thing.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Period {
    /// The first of them.
    pub first: u32,
    /// The last.
    pub last: u32,
    /// An element as XML, and anything else as its text. `None` if it is too large to show.
    pub value: Option<String>,
    /// Whether the path leads to an element.
    pub is_element: bool,
}

/// A flag for each version, by its number.
type Flags = Vec<bool>;

/// An element on the way, with the versions in which it fits.
struct Candidate {
    row: u64,
    parent: u64,
    /// It is there, and so are all elements on the way to it, which fit.
    is_present: Flags,
    has_name: Flags,
    has_attributes: Vec<Flags>,
    /// What sorts it among its siblings, if its step has a position.
    orders: Vec<[u64; 2]>,
}

/// An open element that fits a step but for its keys, which are known only at its end.
struct Doubt<'s> {
    level: u32,
    check: KeyCheck<'s>,
    /// Its own finds.
    finds: Vec<Find>,
    /// Where the finds below it start among those that wait.
    first_below: usize,
}

/// A step, a version, the parent's row, an order among its children, and a row.
type Find = [u64; 6];

struct Search<'s, 'd> {
    steps: &'s [PathStep<'s>],
    /// The document and each open element that fits: its row, its versions, and its children that stay.
    open: Vec<(u64, Flags, Vec<u64>)>,
    candidate: Option<Candidate>,
    doubts: Vec<Doubt<'s>>,
    /// Finds below an element in doubt. Most are dropped with it, which saves sorting them.
    waiting: Vec<Find>,
    found: TupleSorter<'d, 6>,
    latest: u32,
}

impl Archive {
    /// Refuses a path that [`Self::history`] could not follow.
    pub fn check_path(path: &str) -> Result<(), RuleError> {
        PathStep::split_last(path).map(drop)
    }

    /// The periods in which `path`, which has been checked, leads to a node.
    pub async fn history(&self, pipeline: &mut Pipeline, path: &str) -> Result<Vec<Period>> {
        let (archive, path) = (self.clone(), path.to_owned());
        let follow = move |driver: &Driver| {
            let (mut steps, mut rest) = (Vec::new(), &*path);
            while let Ok((step, after)) = PathStep::split_first(rest) {
                if step.name.is_empty() {
                    let path = quoted(&path);
                    return Err(Failure::Unfit(format!("the path {path} has a step without a name; name each element from the root down")).into());
                }
                steps.push(step);
                rest = after;
            }
            let picked = pick(&archive, &steps, search(&archive, &steps, driver)?)?;
            periods(&archive, &picked, driver)
        };
        pipeline.drive("read", 0, follow).await
    }
}

fn search<'d>(
    archive: &Archive,
    steps: &[PathStep],
    driver: &'d Driver,
) -> Result<TupleSorter<'d, 6>> {
    let versions = archive.latest() as usize + 1;
    let document = (0, (0..versions).map(|version| version > 0).collect(), vec![0; versions]);
    let mut search = Search {
        steps,
        open: vec![document],
        candidate: None,
        doubts: Vec::new(),
        waiting: Vec::new(),
        found: TupleSorter::new(driver),
        latest: archive.latest(),
    };
    let mut number = 0;
    Reader::while_rows(archive, driver, |row| {
        number += 1;
        search.take(number, &row).map(|()| true)
    })?;
    search.settle()?;
    search.end_doubts(0).map(|()| search.found)
}

fn within(flags: &Flags, set: &[u8]) -> Flags {
    let mut narrowed = vec![false; flags.len()];
    for version in versions::intervals(set).flatten() {
        narrowed[version as usize] = flags[version as usize];
    }
    if set.is_empty() { flags.clone() } else { narrowed }
}

fn has_name(step: &PathStep, row: &Row) -> bool {
    let (name, is_attribute) = (step.name.as_bytes(), row.kind != Kind::Element);
    match step.uri {
        Some(uri) => (uri.as_bytes(), name) == (row.namespace, local_name(row.name)),
        None if is_attribute || name.contains(&b':') => name == row.name,
        None => name == local_name(row.name),
    }
}

impl Search<'_, '_> {
    #[inline]
    fn take(&mut self, number: u64, row: &Row) -> Result<()> {
        let level = row.level as usize;
        if !row.kind.is_in_head() {
            self.settle()?;
            self.end_doubts(row.level)?;
        }
        self.doubts.iter_mut().for_each(|doubt| doubt.check.take(row));
        if row.kind.is_in_head() {
            return self.take_head(number, row);
        }
        self.open.truncate(level + 1);
        let (Some(step), Some((parent, fits, staying))) =
            (self.steps.get(level), self.open.get_mut(level))
        else {
            return Ok(());
        };
        let is_of_kind = match row.kind {
            Kind::Element => {
                step.is_element() && local_name(step.name.as_bytes()) == local_name(row.name)
            }
            _ if !step.keys.is_empty() => false,
            Kind::Text => step.name == NON_ELEMENTS[0],
            Kind::Instruction => step.name == NON_ELEMENTS[2],
            _ => step.name == NON_ELEMENTS[1],
        };
        if !is_of_kind && step.position.is_none() {
            return Ok(());
        }
        let (is_present, mut orders) = (within(fits, row.versions), Vec::new());
        if step.position.is_some() {
            let order = |(version, staying): (usize, &mut u64)| match is_present[version] {
                true => Place::order_of(row.places, version as u32, staying),
                false => [0; 2],
            };
            orders.extend(staying.iter_mut().enumerate().map(order));
        }
        if is_of_kind && !step.keys.is_empty() {
            let (check, first_below) =
                (KeyCheck::new(&step.keys, row, self.latest), self.waiting.len());
            self.doubts.push(Doubt { level: row.level, check, finds: Vec::new(), first_below });
        }
        self.candidate = is_of_kind.then(|| Candidate {
            row: number,
            parent: *parent,
            has_name: vec![row.kind != Kind::Element || has_name(step, row); is_present.len()],
            has_attributes: vec![vec![false; is_present.len()]; step.filters.len()],
            is_present,
            orders,
        });
        Ok(())
    }

    fn take_head(&mut self, number: u64, row: &Row) -> Result<()> {
        let (Some(candidate), level) = (&mut self.candidate, row.level as usize) else {
            return Ok(());
        };
        let (step, next) = (&self.steps[level - 1], self.steps.get(level));
        let is_wanted = next.is_some_and(|next| next.is_attribute && has_name(next, row));
        let is_filtered = |(name, value): &(&str, String)| {
            (name.as_bytes(), value.as_bytes()) == (row.name, row.value)
        };
        if !is_wanted && row.kind != Kind::Alias && !step.filters.iter().any(is_filtered) {
            return Ok(());
        }
        let is_present = within(&candidate.is_present, row.versions);
        for version in (0..is_present.len()).filter(|version| is_present[*version]) {
            if row.kind == Kind::Alias {
                if step.name.contains(':') {
                    candidate.has_name[version] = step.name.as_bytes() == row.name;
                }
                continue;
            }
            for (filter, flags) in step.filters.iter().zip(&mut candidate.has_attributes) {
                flags[version] |= is_filtered(filter);
            }
            if is_wanted {
                self.waiting.push([level as u64, version as u64, candidate.row, 0, 0, number]);
            }
        }
        self.release_finds()
    }

    /// Ends the head of the candidate.
    #[inline]
    fn settle(&mut self) -> Result<()> {
        let Some(candidate) = self.candidate.take() else { return Ok(()) };
        let (step, mut fits) = (self.open.len() as u64 - 1, candidate.is_present);
        for flags in candidate.has_attributes.iter().chain([&candidate.has_name]) {
            fits.iter_mut().zip(flags).for_each(|(fits, flag)| *fits &= flag);
        }
        let doubt = self.doubts.last_mut().filter(|doubt| u64::from(doubt.level) == step);
        let finds = doubt.map_or(&mut self.waiting, |doubt| &mut doubt.finds);
        for version in (0..fits.len()).filter(|version| fits[*version]) {
            let [staying, position] = candidate.orders.get(version).copied().unwrap_or_default();
            finds.push([step, version as u64, candidate.parent, staying, position, candidate.row]);
        }
        if fits.contains(&true) {
            let staying = vec![0; fits.len()];
            self.open.push((candidate.row, fits, staying));
        }
        self.release_finds()
    }

    /// Judges the elements in doubt that a row of `level` is not in.
    #[inline]
    fn end_doubts(&mut self, level: u32) -> Result<()> {
        while let Some(doubt) = self.doubts.pop_if(|doubt| doubt.level >= level) {
            let (passes, below) = (doubt.check.finish(), self.waiting.split_off(doubt.first_below));
            self.waiting
                .extend(doubt.finds.into_iter().chain(below).filter(|find| passes(find[1])));
            self.release_finds()?;
        }
        Ok(())
    }

    /// A find below an element that turns out not to fit does no harm, since nothing leads to it.
    #[inline]
    fn release_finds(&mut self) -> Result<()> {
        if !self.doubts.is_empty() && self.waiting.len() <= MAX_WAITING_FINDS {
            return Ok(());
        }
        self.doubts.iter_mut().for_each(|doubt| doubt.first_below = 0);
        self.waiting.drain(..).try_for_each(|find| self.found.push(find))
    }
}

/// The row that the path leads to in each version.
fn pick(archive: &Archive, steps: &[PathStep], found: TupleSorter<6>) -> Result<Vec<Option<u64>>> {
    let (mut found, mut picked) = (found.sorted()?, vec![Some(0); archive.latest() as usize + 1]);
    for (number, step) in (0..).zip(steps) {
        for (version, picked) in (0..).zip(&mut picked) {
            let (parent, mut count) = (picked.take(), 0);
            while let Some([_, _, above, .., row]) = found.next_with(&[number, version])? {
                if Some(above) == parent {
                    count += 1;
                    *picked = picked.or((count == step.position.unwrap_or(1)).then_some(row));
                }
            }
            if count > 1 && step.position.is_none() {
                let (archive, name) = (archive.name(), quoted(step.name));
                return Err(Failure::Unfit(format!(
                    "{archive}: in version {version}, {count} nodes fit the step {name}; add an attribute such as [@id='x'], a child such as [id='x'], or a position such as [1]"
                ))
                .into());
            }
        }
    }
    Ok(picked)
}

/// A picked node, while its rows are read.
struct Subtree {
    row: u64,
    level: u32,
    is_element: bool,
    /// Its rows as if it were the root, unless they are too many.
    rows: Option<Vec<u8>>,
    /// The versions in which it may differ from the one before.
    is_changed: Flags,
}

fn periods(archive: &Archive, picked: &[Option<u64>], driver: &Driver) -> Result<Vec<Period>> {
    let mut wanted: Vec<_> = picked.iter().flatten().copied().collect();
    wanted.sort_unstable_by(|a, b| b.cmp(a));
    wanted.dedup();
    let (mut periods, mut subtree, mut number) = (Vec::new(), None::<Subtree>, 0);
    Reader::while_rows(archive, driver, |mut row| {
        number += 1;
        if let Some(ended) = subtree.take_if(|subtree| row.level <= subtree.level) {
            ended.add_periods(picked, &mut periods, driver)?;
        }
        if wanted.pop_if(|next| *next == number).is_some() {
            let (is_element, is_changed) =
                (row.kind == Kind::Element, vec![false; picked.len() + 1]);
            subtree = Some(Subtree {
                row: number,
                level: row.level,
                is_element,
                rows: Some(Vec::new()),
                is_changed,
            });
            row.places = &[];
        }
        subtree.iter_mut().for_each(|subtree| subtree.add(&row));
        Ok(subtree.is_some() || !wanted.is_empty())
    })?;
    subtree.map_or(Ok(()), |last| last.add_periods(picked, &mut periods, driver))?;

    periods.sort_by_key(|period| period.first);
    periods.dedup_by(|later, earlier| {
        let is_same = earlier.last + 1 == later.first
            && earlier.value.is_some()
            && earlier.value == later.value;
        earlier.last = if is_same { later.last } else { earlier.last };
        is_same
    });
    Ok(periods)
}

impl Subtree {
    fn add(&mut self, row: &Row) {
        let moves = Place::all_in(row.places).map(|place| place.version..=place.version);
        for interval in versions::intervals(row.versions).chain(moves) {
            for version in [*interval.start() as usize, *interval.end() as usize + 1] {
                self.is_changed.get_mut(version).into_iter().for_each(|flag| *flag = true);
            }
        }
        self.rows.take_if(|rows| rows.len() + row.value.len() > MAX_SHOWN_BYTES);
        self.rows
            .iter_mut()
            .for_each(|rows| Row { level: row.level - self.level, ..*row }.pack(rows));
    }

    fn add_periods(
        &self,
        picked: &[Option<u64>],
        periods: &mut Vec<Period>,
        driver: &Driver,
    ) -> Result<()> {
        for version in (1..picked.len()).filter(|version| picked[*version] == Some(self.row)) {
            let goes_on = picked[version - 1] == picked[version] && !self.is_changed[version];
            let version = version as u32;
            match periods.last_mut().filter(|_| goes_on) {
                Some(period) => period.last = version,
                None => {
                    let value = self
                        .rows
                        .as_ref()
                        .map(|rows| self.value(rows, version, driver))
                        .transpose()?;
                    periods.push(Period {
                        first: version,
                        last: version,
                        value,
                        is_element: self.is_element,
                    });
                }
            }
        }
        Ok(())
    }

    fn value(&self, rows: &[u8], version: u32, driver: &Driver) -> Result<String> {
        let mut text = Row::all_in(rows).next().unwrap_or_default().value.to_vec();
        if self.is_element {
            let mut extractor = Extractor::new(version, false, driver);
            Row::all_in(rows).try_for_each(|row| extractor.take(&row))?;
            text = extractor.finish()?.take_payloads(usize::MAX)?;
        }
        Ok(String::from_utf8_lossy(&text).into_owned())
    }
}
