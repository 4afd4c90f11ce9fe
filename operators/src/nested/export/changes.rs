//! An export of the rows that differ between two documents.

use std::sync::Arc;

use datafusion_common::Result;
use slicesort_engine::spill::Scratch;
use slicesort_rules::Rules;

use super::picks::PickedColumn;
use super::{Export, PreparedRows};
use crate::events::Event;
use crate::nested::build::Misfits;
use crate::nested::changes::{OPERATION_COLUMN, RowIdentity, keep_changed};
use crate::nested::keyed::sort_by_keys;
use crate::nested::schema::{ColumnKind, ColumnOrigin, ExportColumn, make_names_distinct};
use crate::nested::values::ValueType;
use crate::nested::warnings::{self, ColumnReview};
use crate::nested::write::TableOrder;
use crate::nested::{RowChanges, RowComparison};
use crate::{Document, Pipeline, ShredOptions};

impl Export {
    /// Prepares a row for each one that differs between the `old` and the `new` document, in one
    /// schema for both. The rules of `shredding` tell which row is which.
    pub async fn prepare_changes(
        &mut self,
        pipeline: &mut Pipeline,
        [old, new]: [Document; 2],
        shredding: ShredOptions,
        comparison: RowComparison,
    ) -> Result<(PreparedRows, RowChanges)> {
        let (rules, context) = (shredding.rules().clone(), Arc::clone(pipeline.context()));
        let scratch = Scratch::of(&context)?;
        // A key from an ancestor is a part of the row's own, and so gets a column.
        for carry in RowIdentity::ancestor_keys(&rules, &self.rows) {
            if !self.carries().contains(&carry) {
                self.picks.push(PickedColumn {
                    name: None,
                    origin: ColumnOrigin::Carried(carry),
                    kind: None,
                    is_list: false,
                });
            }
        }
        let mut prepared =
            self.read(pipeline, vec![old, new], shredding.with_rules(Rules::none()), true).await?;
        let identity = Arc::new(RowIdentity::new(
            rules,
            &self.rows,
            prepared.cutter.row_name().unwrap_or_default(),
            &prepared.schema,
            &prepared.trailer,
            comparison,
        )?);
        let (all, shared) = (
            prepared.first_pass(prepared.schema.clone(), Misfits::Refuse, scratch.budget()),
            Arc::clone(&identity),
        );
        let align = async |_: &_| {
            let sorted = sort_by_keys(&all, &context, move |layout, batch, rows| {
                shared.keys_of(layout, batch, rows)
            })
            .await?;
            keep_changed(sorted, &context, |operation, row| {
                Event::Text(operation.as_bytes()).write(row)
            })
            .await
        };
        let (changed, counts) = pipeline.measure("align", align).await?;
        self.warn(warnings::of_delivery(&prepared.dictionary.events, self.pattern.is_none()));
        self.warn(identity.warnings(counts));

        let operation = ExportColumn::new(
            OPERATION_COLUMN.to_owned(),
            ColumnOrigin::Operation,
            ColumnKind::of(ValueType::String),
        );
        prepared.schema.columns.insert(0, operation);
        make_names_distinct(&mut prepared.schema.columns);
        self.warn(ColumnReview::of(&mut prepared.schema.columns, &[""; 0]).warnings());
        prepared.trailer.push(ColumnOrigin::Operation);
        Ok((
            PreparedRows { rows: changed.scan(), order: TableOrder::default(), ..prepared },
            counts,
        ))
    }
}
