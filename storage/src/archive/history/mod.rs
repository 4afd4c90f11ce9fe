//! What one path has led to, version by version.
//!
//! 1. [`search`] reads the table, and lists the nodes that fit each step in each version.
//! 2. [`pick`] follows the path through that list, once it is sorted, to the rows of one node.
//! 3. [`periods`] reads the table again for the values of those rows.
//!
//! Memory: the list spills. Each version's value is held, up to [`MAX_SHOWN_BYTES`].

mod element;
mod key_check;
mod search;

use std::collections::{BTreeMap, BTreeSet};

use datafusion_common::Result;
use search::{Find, Finds, search};
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_engine::external::Driver;
use slicesort_operators::Pipeline;
use slicesort_rules::{PathStep, RuleError, StepKind};
use slicesort_xml::declared_prefix;

use super::Archive;
use super::extract::Extractor;
use super::files::ArchiveReader;
use super::row::{ArchiveRow, RowKind};
use super::versions::{self, Relocation};

/// A node whose rows take more, in all its versions together, is not shown.
const MAX_SHOWN_BYTES: usize = 64 << 10;

/// Versions that follow each other, in which a path leads to the same thing.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Period {
    /// The number of the period's first version.
    pub first: u32,
    /// The number of the period's last version.
    pub last: u32,
    /// An element as XML, and anything else as its text. `None` if it is too large to show.
    pub value: Option<String>,
    /// Whether the path leads to an element.
    pub is_element: bool,
}

/// The node that the path leads to in one version.
#[derive(Clone, Default, PartialEq, Eq)]
struct PickedNode {
    /// The number of its row, if there is such a node. Comments split a text into several rows.
    rows: Vec<u64>,
    text_bytes: u64,
}

/// A picked row with all rows below it.
#[derive(Default)]
struct PickedRows {
    /// The rows, packed as if the first were the root's, unless they are too many.
    packed: Vec<u8>,
    is_too_large: bool,
    /// The versions in which the rows may mean something else than in the one before.
    changes: BTreeSet<u32>,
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
            periods(&archive, &picked, steps.last().is_some_and(PathStep::is_element), driver)
        };
        pipeline.drive("read", 0, follow).await
    }
}

/// Whether `step` is such as `@xmlns:p`, which an ancestor's declaration answers too.
fn names_binding(step: &PathStep) -> bool {
    step.is_attribute() && step.uri.is_none() && declared_prefix(step.name.as_bytes()).is_some()
}

/// The node that the path leads to, for each version by its number.
fn pick(archive: &Archive, steps: &[PathStep], mut finds: Finds) -> Result<Vec<PickedNode>> {
    let document = PickedNode { rows: vec![0], text_bytes: 0 };
    let mut picked = vec![document; archive.latest() as usize + 1];
    let mut ancestors = vec![Vec::new(); picked.len()];
    for (number, step) in steps.iter().enumerate() {
        for (version, (node, ancestors)) in (0..).zip(picked.iter_mut().zip(&mut ancestors)) {
            let parent = std::mem::take(node).rows.pop();
            ancestors.extend(parent);
            let (mut count, mut is_in_text) = (0, false);
            while let Some(find) = finds.next_of(number, version)? {
                let Find { row, text_bytes, .. } = find;
                if names_binding(step) {
                    // The innermost declaration has the last row.
                    if parent.is_some() && ancestors.contains(&find.parent) {
                        node.rows = vec![row];
                    }
                } else if Some(find.parent) == parent {
                    let is_node = step.kind != StepKind::Text || text_bytes > 0;
                    let goes_on = std::mem::replace(&mut is_in_text, text_bytes > 0);
                    count += u64::from(is_node && !goes_on);
                    if is_node && count == step.position.unwrap_or(1) {
                        node.rows.push(row);
                        node.text_bytes += text_bytes;
                    }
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

fn periods(
    archive: &Archive,
    picked: &[PickedNode],
    is_element: bool,
    driver: &Driver,
) -> Result<Vec<Period>> {
    let shown = picked.iter().filter(|node| node.text_bytes <= MAX_SHOWN_BYTES as u64);
    let read = read_rows(archive, shown.flat_map(|node| &node.rows).copied(), driver)?;
    let mut periods = Vec::<Period>::new();
    for (version, [before, node]) in (1..).zip(picked.array_windows()) {
        let Some(first) = node.rows.first().map(|row| read.get(row)) else { continue };
        let goes_on = before == node && first.is_none_or(|rows| !rows.changes.contains(&version));
        let value = match goes_on || node.text_bytes > MAX_SHOWN_BYTES as u64 {
            true => None,
            false => {
                let values = node.rows.iter().map(|row| read[row].value(version, driver));
                values.collect::<Result<Option<String>>>()?
            }
        };
        match periods.last_mut().filter(|period| period.last + 1 == version) {
            Some(period) if goes_on || value.is_some() && period.value == value => {
                period.last = version
            }
            _ => periods.push(Period { first: version, last: version, value, is_element }),
        }
    }
    Ok(periods)
}

/// Reads the rows with these `numbers`, none of which lies below another, and all rows below them.
fn read_rows(
    archive: &Archive,
    numbers: impl Iterator<Item = u64>,
    driver: &Driver,
) -> Result<BTreeMap<u64, PickedRows>> {
    let mut read: BTreeMap<_, _> = numbers.map(|number| (number, PickedRows::default())).collect();
    let (mut wanted, mut number) = (read.iter_mut().peekable(), 0);
    let mut current = None::<(u32, &mut PickedRows)>;
    ArchiveReader::while_rows(archive, driver, |mut row| {
        number += 1;
        current.take_if(|(top_level, _)| row.level <= *top_level);
        if let Some((_, rows)) = wanted.next_if(|(next, _)| **next == number) {
            (current, row.places) = (Some((row.level, rows)), &[]);
        }
        if let Some((top_level, rows)) = &mut current {
            rows.add(&ArchiveRow { level: row.level - *top_level, ..row });
        }
        Ok(current.is_some() || wanted.peek().is_some())
    })?;
    Ok(read)
}

impl PickedRows {
    fn add(&mut self, row: &ArchiveRow) {
        let moves = Relocation::all_in(row.places).map(|moved| moved.version..=moved.version);
        for interval in versions::intervals(row.versions).chain(moves) {
            self.changes.extend([*interval.start(), interval.end().saturating_add(1)]);
        }
        self.is_too_large |= self.packed.len() + row.value.len() > MAX_SHOWN_BYTES;
        if self.is_too_large { self.packed = Vec::new() } else { row.pack(&mut self.packed) }
    }

    /// An element as XML in `version`, or another node's text. `None` if it is too large.
    fn value(&self, version: u32, driver: &Driver) -> Result<Option<String>> {
        let Some(first) = ArchiveRow::all_in(&self.packed).next() else { return Ok(None) };
        let mut text = first.value.to_vec();
        if first.kind == RowKind::Element {
            let mut extractor = Extractor::new(version, driver);
            ArchiveRow::all_in(&self.packed).try_for_each(|row| extractor.take(&row))?;
            text = extractor.finish()?.take_payloads(usize::MAX)?;
        }
        Ok(Some(String::from_utf8_lossy(&text).into_owned()))
    }
}
