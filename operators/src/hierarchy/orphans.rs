//! The warning about parents that are no row's id.

use std::collections::{BTreeSet, HashMap};

use datafusion_common::Result;
use serde::{Deserialize, Serialize};

use super::Orphans;
use super::ids::{show_id, text_of};

/// How many missing parents are compared with the ids again, without their spaces and case.
const SAMPLE_PARENTS: usize = 256;
const MAX_SAMPLE_BYTES: usize = 256;

/// The parents that rows name, and that no row has as its id.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct MissingParents {
    /// How many rows name a missing parent.
    rows: u64,
    /// How many distinct parents are missing.
    parents: u64,
    /// The least of the missing parents, so that the example does not depend on the order of the
    /// rows.
    sample: BTreeSet<Vec<u8>>,
}

impl MissingParents {
    /// Counts one missing `parent`, which so many `rows` name.
    pub fn add(&mut self, parent: &[u8], rows: u64) {
        self.rows += rows;
        self.parents += 1;
        self.add_to_sample(parent);
    }

    pub fn is_empty(&self) -> bool {
        self.parents == 0
    }

    pub fn merge(&mut self, other: &Self) {
        self.rows += other.rows;
        self.parents += other.parents;
        other.sample.iter().for_each(|parent| self.add_to_sample(parent));
    }

    fn add_to_sample(&mut self, parent: &[u8]) {
        let is_full = self.sample.len() == SAMPLE_PARENTS;
        let is_wanted = |last: &Vec<u8>| {
            parent.len() <= MAX_SAMPLE_BYTES && (!is_full || parent < last.as_slice())
        };
        if self.sample.last().is_none_or(is_wanted) {
            if is_full {
                self.sample.pop_last();
            }
            self.sample.insert(parent.to_vec());
        }
    }

    /// The warning about the orphans, if there are any.
    ///
    /// `for_each_id` must pass every row's id to its argument, until that returns false. It is
    /// called only if a missing parent is text, to look for an id that nearly matches.
    pub fn warning(
        &self,
        orphans: Orphans,
        for_each_id: impl FnOnce(&mut dyn FnMut(&[u8]) -> bool) -> Result<()>,
    ) -> Result<Option<String>> {
        let Some(least) = self.sample.first() else { return Ok(None) };
        let near_miss = self.near_miss(for_each_id)?;
        let example = show_id(near_miss.as_ref().map_or(least, |miss| &miss.parent));
        let count = match (self.rows, self.parents) {
            (1, _) => format!("1 row names a parent that matches no id, {example}"),
            (rows, 1) => format!("{rows} rows name a parent that matches no id, {example}"),
            (rows, parents) => {
                format!("{rows} rows name {parents} parents that match no id, such as {example}")
            }
        };
        let outcome = match (orphans, self.rows) {
            (Orphans::Skip, 1) => "it is left out with its descendants",
            (Orphans::Skip, _) => "they are left out with their descendants",
            (_, 1) => "it is a root",
            (_, _) => "they are roots",
        };
        let remedy = near_miss.map(|miss| remedy(&miss)).unwrap_or_default();
        Ok(Some(format!("in the hierarchy, {count}, so {outcome}{remedy}")))
    }

    /// The least parent of the sample that matches an id if spaces and case are ignored.
    fn near_miss(
        &self,
        for_each_id: impl FnOnce(&mut dyn FnMut(&[u8]) -> bool) -> Result<()>,
    ) -> Result<Option<NearMiss>> {
        let folded = |id: &[u8]| text_of(id).map(|text| text.trim().to_lowercase());
        let parents: HashMap<_, _> =
            self.sample.iter().rev().filter_map(|parent| Some((folded(parent)?, parent))).collect();
        let mut least = None;
        if !parents.is_empty() {
            for_each_id(&mut |id| {
                let Some(text) = folded(id) else { return false };
                let found = parents
                    .get(&text)
                    .map(|parent| NearMiss { parent: parent.to_vec(), id: id.to_vec() });
                least = least.take().into_iter().chain(found).min();
                true
            })?;
        }
        Ok(least)
    }
}

/// A missing parent, and an id that differs from it only in spaces or case.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct NearMiss {
    parent: Vec<u8>,
    id: Vec<u8>,
}

/// The end of a warning, with the SQL that would make the two match.
fn remedy(NearMiss { parent, id }: &NearMiss) -> String {
    let [parent_text, id_text] = [parent, id].map(|id| text_of(id).unwrap_or_default());
    let (change, call) = if parent_text.trim() == id_text.trim() {
        ("trimming", "trim(...)")
    } else if parent_text.to_lowercase() == id_text.to_lowercase() {
        ("ignoring case", "lower(...)")
    } else {
        ("trimming and ignoring case", "lower(trim(...))")
    };
    format!("; {change} would match the id {}, as in HIERARCHY({call}, {call})", show_id(id))
}
