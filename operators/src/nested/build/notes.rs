//! What building columns comes upon that the user should hear of.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use slicesort_common::quoted;

use crate::nested::loose::LooseEvidence;
use crate::nested::schema::{ColumnOrigin, ExportSchema};

/// What some rows have shown. Columns are known by the names that lead to them.
#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub(crate) struct BuildNotes {
    pub rows: u64,
    pub rescued_values: u64,
    /// How many times had more digits after the second than their type.
    pub cut_times: u64,
    /// The columns of the row whose path has matched.
    pub matched: BTreeSet<String>,
    /// For each column that is no list, how many matches of its path came after the first in a row.
    pub later_matches: BTreeMap<String, u64>,
    /// The values that did not fit each column's type, if they are surveyed.
    pub misfits: BTreeMap<String, LooseEvidence>,
}

impl BuildNotes {
    pub fn merge(&mut self, more: Self) {
        self.rows += more.rows;
        self.rescued_values += more.rescued_values;
        self.cut_times += more.cut_times;
        self.matched.extend(more.matched);
        for (column, count) in more.later_matches {
            *self.later_matches.entry(column).or_default() += count;
        }
        for (column, evidence) in more.misfits {
            self.misfits.entry(column).or_default().merge(evidence);
        }
    }

    /// The warnings about the rows so far. With the `schema`, they are all its rows.
    pub fn warnings(&self, schema: Option<&ExportSchema>) -> Vec<String> {
        let rescued = (self.rescued_values > 0).then(|| {
            format!(
                "values that did not fit the schema, and are in the rescue column: {}",
                self.rescued_values
            )
        });
        let cut = (self.cut_times > 0).then(|| {
            format!(
                "times whose digits beyond the microsecond were cut off: {}; to keep them, give their column the unit ns in a schema file",
                self.cut_times
            )
        });
        let repeated = self.later_matches.iter().map(|(column, count)| {
            format!(
                "the path of the column {} matched more than once in a row, and {count} later matches were left out; to keep all, make it a list, as in `:string[]`, or pick one with `[1]`",
                quoted(column)
            )
        });
        let columns =
            schema.filter(|_| self.rows > 0).into_iter().flat_map(|schema| &schema.columns);
        let unmatched = columns
            .filter(|column| {
                matches!(column.origin, ColumnOrigin::Path(_))
                    && !self.matched.contains(&column.name)
            })
            .map(|column| {
                format!(
                    "the path {} of the column {} matched nothing in any row",
                    quoted(column.origin.to_string()),
                    quoted(&column.name)
                )
            });
        rescued.into_iter().chain(cut).chain(repeated).chain(unmatched).collect()
    }
}
