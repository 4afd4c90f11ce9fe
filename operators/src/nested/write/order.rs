//! The order of a table, as a Parquet file records it.
//!
//! Rules sort siblings by their own reading of the text, which need not be the order of any column.
//! So the columns that rules suggest are checked on the data, and only what holds is declared.

use std::cmp::Ordering;

use arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array, make_comparator};
use arrow::compute::{SortOptions, take};
use arrow::datatypes::{DataType, Schema};
use datafusion_common::Result;
use parquet::file::metadata::{KeyValue, SortingColumn};
use slicesort_rules::{Key, KeySource, Rules, local_name};

use super::leaves::leaves_of;
use crate::nested::paths::DownPath;
use crate::nested::schema::{ColumnKind, ColumnOrigin, ExportColumn, ExportSchema};

/// The key under which a file's metadata has the rules, as a JSON list.
pub const RULES_KEY: &str = "slicesort.order";

/// How a table has been sorted.
#[derive(Debug, Clone, Default)]
pub(crate) struct TableOrder {
    pub rules: Vec<String>,
    /// The columns that the rows may be sorted by.
    pub columns: Vec<SortedColumn>,
    /// The rows are sorted by `columns`, and have no nulls there.
    pub is_certain: bool,
}

/// A column of the row that is no struct and no list.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SortedColumn {
    pub index: usize,
    pub options: SortOptions,
}

impl TableOrder {
    /// The order that `rules` give to a table with `schema`, whose rows match the pattern of `rows`.
    pub fn of(rules: &Rules, rows: &Rules, schema: &ExportSchema) -> Self {
        let row_name = rows.rules[0].pattern.last().and_then(|step| step.name.name());
        let column_of = |key: &Key| {
            let KeySource::Path { steps, target, .. } = &key.source else { return None };
            let path = DownPath { steps: steps.clone(), target: target.clone() };
            let reads_key = |column: &ExportColumn| {
                let is_same = match (&column.origin, &steps[..]) {
                    (ColumnOrigin::Element(test), [step]) => {
                        test.name().map(local_name) == step.name.name().map(local_name)
                            && column.origin.as_path().is_some_and(|own| own.target == *target)
                    }
                    (origin, _) => origin.as_path().as_ref() == Some(&path),
                };
                // Readers disagree on where NaN belongs.
                is_same
                    && !column.is_list
                    && matches!(column.kind, ColumnKind::Value(_))
                    && column.kind.data_type() != DataType::Float64
            };
            let options =
                SortOptions { descending: key.is_descending, nulls_first: key.nulls_first };
            Some(SortedColumn { index: schema.columns.iter().position(reads_key)?, options })
        };
        let governing = (0..rules.rules.len())
            .filter(|&rule| row_name.is_none_or(|name| rules.rules[rule].may_govern(name)));
        let mut candidates = governing
            .map(|rule| rules.keys_of(rule).iter().map_while(column_of).collect::<Vec<_>>());
        let columns = candidates.find(|columns| !columns.is_empty()).unwrap_or_default();
        Self { rules: rules.texts().map(str::to_owned).collect(), columns, is_certain: false }
    }

    pub(super) fn metadata(&self) -> Option<Vec<KeyValue>> {
        (!self.rules.is_empty()).then(|| {
            vec![KeyValue::new(RULES_KEY.to_owned(), serde_json::json!(self.rules).to_string())]
        })
    }
}

/// Which of the columns of a [`TableOrder`] the rows so far are sorted by.
#[derive(Clone)]
pub(super) struct OrderCheck {
    columns: Vec<CheckedColumn>,
    is_certain: bool,
}

#[derive(Clone)]
struct CheckedColumn {
    column: SortedColumn,
    has_null: bool,
    /// The value of the last row.
    last: Option<ArrayRef>,
}

impl OrderCheck {
    pub fn new(order: &TableOrder) -> Self {
        let unseen =
            |column: &SortedColumn| CheckedColumn { column: *column, has_null: false, last: None };
        Self { columns: order.columns.iter().map(unseen).collect(), is_certain: order.is_certain }
    }

    /// What still holds once `batches` have followed the rows so far.
    pub fn after(mut self, batches: &[RecordBatch]) -> Result<Self> {
        for batch in batches.iter().filter(|batch| !self.is_certain && batch.num_rows() > 0) {
            // The rows that all columns so far do not tell from the row before them.
            let mut ties: Vec<_> = (0..batch.num_rows()).collect();
            let mut holding = 0;
            for CheckedColumn { column, has_null, last } in &mut self.columns {
                let values = batch.column(column.index);
                let first = last
                    .as_ref()
                    .map(|last| make_comparator(last, values, column.options))
                    .transpose()?;
                let (within, mut is_sorted) =
                    (make_comparator(values, values, column.options)?, true);
                ties.retain(|&row| {
                    let order = if row > 0 {
                        within(row - 1, row)
                    } else {
                        first.as_ref().map_or(Ordering::Less, |first| first(0, 0))
                    };
                    is_sorted &= order.is_le();
                    order.is_eq()
                });
                if !is_sorted {
                    break;
                }
                *has_null |= values.null_count() > 0;
                *last =
                    Some(take(values, &UInt32Array::from(vec![values.len() as u32 - 1]), None)?);
                holding += 1;
            }
            self.columns.truncate(holding);
        }
        Ok(self)
    }

    /// What a file with `schema` declares, if anything. Parquet counts leaves.
    pub fn sorting_columns(&self, schema: &Schema) -> Option<Vec<SortingColumn>> {
        let declared = |CheckedColumn {
                            column: SortedColumn { index, options }, has_null, ..
                        }: &CheckedColumn| SortingColumn {
            column_idx: leaves_of(&schema.fields()[..*index].into()).len() as i32,
            descending: options.descending,
            // Without nulls either is true, and this is what a plain `ORDER BY` asks for.
            nulls_first: if *has_null { options.nulls_first } else { options.descending },
        };
        (!self.columns.is_empty()).then(|| self.columns.iter().map(declared).collect())
    }
}
