//! A digest of each row's typed values, so that `1.50` and `1.5` in a decimal column are equal.

use std::hash::Hasher;

use siphasher::sip128::{Hasher128, SipHasher13};
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_rules::{NameTest, Rules, Step, Target, local_name};

use super::RowComparison;
use crate::nested::paths::DownPath;
use crate::nested::schema::{ColumnKind, ColumnOrigin, ExportColumn};
use crate::nested::sparse::{SparseFields, width_of};

/// How one column counts in the digest of its row.
pub(super) struct ColumnDigest {
    counts: bool,
    is_list: bool,
    is_ordered: bool,
    /// The column is the rescue column, whose line numbers do not count.
    has_lines: bool,
    width: usize,
    fields: Vec<ColumnDigest>,
}

/// Decides how columns count.
pub(super) struct DigestPlanner<'a> {
    rules: &'a Rules,
    is_ordered: bool,
    /// The local name of the rows.
    row_name: String,
    /// The names along each ignored path, and whether it has met a column.
    ignores: Vec<(&'a str, Vec<String>, bool)>,
}

/// The local names along `path`. That of an attribute follows `@`.
fn names_along(DownPath { steps, target }: &DownPath) -> Vec<String> {
    let name = |step: &Step| {
        String::from_utf8_lossy(step.name.name().map_or(b"*", local_name)).into_owned()
    };
    let attribute = if let Target::Attribute(name) = target {
        Some(format!("@{}", String::from_utf8_lossy(name)))
    } else {
        None
    };
    steps.iter().map(name).chain(attribute).collect()
}

impl<'a> DigestPlanner<'a> {
    pub fn new(
        rules: &'a Rules,
        row_name: String,
        comparison: &'a RowComparison,
    ) -> Result<Self, Failure> {
        let ignore = |text: &'a String| {
            let is_plain = |step: &Step| {
                step.filters.is_empty()
                    && step.position.is_none()
                    && !matches!(step.name, NameTest::Expanded { .. })
            };
            match ColumnOrigin::of_path(text.trim_start_matches('/'), false) {
                Ok(ColumnOrigin::Path(path))
                    if path.steps.iter().all(|step| is_plain(step) && !step.is_descendant) =>
                {
                    Ok((&**text, names_along(&path), false))
                }
                _ => Err(Failure::Unfit(format!(
                    "with --rows, --ignore takes names such as `a/b` and `a/@c`, and not {}",
                    quoted(text)
                ))),
            }
        };
        Ok(Self {
            rules,
            row_name,
            is_ordered: comparison.is_ordered,
            ignores: comparison.ignores.iter().map(ignore).collect::<Result<_, _>>()?,
        })
    }

    /// The ignored paths that have met no column.
    pub fn unmet(&self) -> Vec<String> {
        self.ignores
            .iter()
            .filter(|(.., is_met)| !is_met)
            .map(|(text, ..)| (*text).to_owned())
            .collect()
    }

    /// How the `columns` of the struct that has the names `path` below the row count.
    pub fn plan(&mut self, columns: &[ExportColumn], path: &[String]) -> Vec<ColumnDigest> {
        let plan = |column: &ExportColumn| {
            let own = column.origin.as_path().as_ref().map(names_along).unwrap_or_default();
            let path = [path, &own].concat();
            let mut counts = !matches!(
                column.origin,
                ColumnOrigin::File | ColumnOrigin::Line | ColumnOrigin::Position
            );
            // The names above the rows are not known, so they match anything.
            for (_, ignored, is_met) in self.ignores.iter_mut().filter(|_| !own.is_empty()) {
                if ignored.iter().rev().zip(path.iter().rev().chain([&self.row_name])).all(
                    |(ignored, name)| ignored == name || ignored == "*" && !name.starts_with('@'),
                ) {
                    (counts, *is_met) = (false, true);
                }
            }
            let rule = path.last().and_then(|name| {
                self.rules.rules.iter().find(|rule| rule.may_govern(name.as_bytes()))
            });
            ColumnDigest {
                counts,
                is_list: column.is_list,
                is_ordered: self.is_ordered
                    || column.origin == ColumnOrigin::ChildNames
                    || rule.is_some_and(|rule| rule.keys.is_empty()),
                has_lines: column.origin == ColumnOrigin::Rescued,
                width: if let ColumnKind::Value(parser) = &column.kind {
                    width_of(&parser.value_type.data_type())
                } else {
                    0
                },
                fields: if let ColumnKind::Struct(fields) = &column.kind {
                    self.plan(fields, &path)
                } else {
                    Vec::new()
                },
            }
        };
        columns.iter().map(plan).collect()
    }
}

/// The digest of each of so many `owners` of `fields`. It is the sum of those of its items, so their
/// order counts only where an item's own digest has its place.
pub(super) fn digests(plans: &[ColumnDigest], fields: &SparseFields, owners: usize) -> Vec<u128> {
    let mut sums = vec![0u128; owners];
    for (index, column) in fields.iter().filter(|(index, _)| plans[*index].counts) {
        let plan = &plans[index];
        let (inner, mut place) = (
            digests(
                &plan.fields,
                &column.fields,
                if plan.fields.is_empty() { 0 } else { column.owners.len() },
            ),
            0,
        );
        for (item, (&owner, is_present)) in column.owners.iter().zip(column.presence()).enumerate()
        {
            place = if plan.is_ordered && item > 0 && column.owners[item - 1] == owner {
                place + 1
            } else {
                0
            };
            let mut hasher =
                SipHasher13::new_with_keys(2 * index as u64 + u64::from(is_present), place);
            match inner.get(item) {
                _ if !is_present && !plan.is_list => continue,
                Some(digest) => hasher.write_u128(*digest),
                None if plan.has_lines => {
                    hasher.write(&without_lines(&column.values[column.range_of(item, 0)]))
                }
                None => hasher.write(&column.values[column.range_of(item, plan.width)]),
            }
            sums[owner as usize] = sums[owner as usize].wrapping_add(hasher.finish128().as_u128());
        }
    }
    sums
}

/// The paths and the values in the JSON of a rescue column.
fn without_lines(json: &[u8]) -> Vec<u8> {
    let entries: Vec<serde_json::Value> = serde_json::from_slice(json).unwrap_or_default();
    entries
        .iter()
        .flat_map(|entry| format!("{}{}", entry["path"], entry["value"]).into_bytes())
        .collect()
}
