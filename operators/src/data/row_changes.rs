//! The rows that differ between two inputs of data. They are sorted and walked as those of XML are.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::row::{RowConverter, SortField};
use datafusion_common::Result;
use datafusion_execution::SendableRecordBatchStream;
use datafusion_physical_plan::stream::RecordBatchStreamAdapter;
use futures::TryStreamExt;
use slicesort_common::printable;
use slicesort_engine::Failure;
use slicesort_engine::columns::{Columns, ORDER, PAYLOAD, PlainColumns, batch_of};
use slicesort_engine::plan::Warnings;
use slicesort_engine::spill::Scratch;
use slicesort_xml::Limits;

use super::json::{self, JsonRows};
use super::picker::RowPicker;
use super::rows::{build_all, rows_in_table, with_distinct_names};
use super::table::TableRows;
use super::{ComparedScope, DataComparison, DataSource, RowChoice};
use crate::Pipeline;
use crate::nested::{KeyedRows, OPERATION_COLUMN, RowChanges, keep_changed};

/// Makes the columns of rows from their payloads.
type ColumnBuilder =
    Box<dyn Fn(&mut dyn Iterator<Item = &[u8]>) -> Result<RecordBatch> + Send + Sync>;

/// A row for each one that differs between the old source and the new, with the column `_op` first.
/// Two tables must have one schema.
pub async fn changed_rows(
    pipeline: &mut Pipeline,
    sources: [DataSource; 2],
    comparison: DataComparison,
    mut choice: RowChoice,
    warnings: Warnings,
) -> Result<(SendableRecordBatchStream, RowChanges)> {
    choice.carry_keys_of(&comparison.options.rules);
    let (scratch, choice) = (Scratch::of(pipeline.context())?, Arc::new(choice));
    let (budget, mut keyed) = (scratch.budget(), KeyedRows::new(&scratch));
    let (names, schema, max_rows, build): (_, _, _, ColumnBuilder) = match sources {
        [DataSource::Json(old), DataSource::Json(new)] => {
            let names = [&old, &new].map(|inputs| json::name_of_all(inputs));
            let (shared, mut rows) = (comparison.clone(), JsonRows::new(&choice));
            let read = move |driver: &_| {
                for (inputs, side) in [old, new].into_iter().zip(0..) {
                    for block in rows.read(inputs, &shared, true, driver)?.into_batches() {
                        let block = block?;
                        let [identities, payloads] =
                            [ORDER, PAYLOAD].map(|it| block.bytes(it).iter().flatten());
                        keyed.push(identities, &[side], payloads)?;
                    }
                }
                Ok((rows, keyed))
            };
            let rows;
            (rows, keyed) = pipeline.drive("read", comparison.options.max_depth, read).await?;
            if keyed.is_empty() && !choice.takes_all() {
                return Err(choice.no_rows(&printable(&names.join(" and ")), &comparison).into());
            }
            let mut about_types = Vec::new();
            let (schema, max_rows) =
                (rows.schema(&mut about_types), rows.rows_in(4 * budget.block_bytes()));
            warnings.give(about_types);
            (
                names,
                Arc::clone(&schema),
                max_rows,
                Box::new(move |payloads| rows.build(payloads, &schema)),
            )
        }
        [DataSource::Table(old), DataSource::Table(new)] => {
            let rows = Arc::new(TableRows::new(&old.schema, &choice, &old.name())?);
            let types =
                rows.schema.fields().iter().map(|field| SortField::new(field.data_type().clone()));
            let (converter, plain) =
                (RowConverter::new(types.collect())?, PlainColumns::new(&rows.schema));
            let max_bytes = Limits::for_memory(budget.limit_bytes()).max_token_bytes;
            for (files, side) in [&old, &new].into_iter().zip(0..) {
                let picker = RowPicker::new(
                    &choice,
                    ComparedScope::new(&comparison, false, true, max_bytes),
                    true,
                );
                let mut picked = rows_in_table(
                    pipeline.execute(files.scan())?,
                    Arc::clone(&rows),
                    picker,
                    files.name(),
                    &scratch,
                );
                while let Some((batch, identities)) = picked.try_next().await? {
                    let payloads = converter.convert_columns(batch.columns())?;
                    let identities = (0..batch.num_rows()).map(|row| identities.value(row));
                    keyed.push(identities, &[side], payloads.iter().map(|row| row.data()))?;
                }
            }
            let build = move |payloads: &mut dyn Iterator<Item = &[u8]>| {
                let parser = converter.parser();
                let columns = converter.convert_rows(payloads.map(|row| parser.parse(row)))?;
                plain.restore(&columns, columns.first().map_or(0, |column| column.len()))
            };
            ([old.name(), new.name()], Arc::clone(&rows.schema), usize::MAX, Box::new(build))
        }
        _ => {
            return Err(Failure::Unfit(
                "with --rows, both inputs must be JSON, or both tables".to_owned(),
            )
            .into());
        }
    };

    let context = Arc::clone(pipeline.context());
    let mark = |operation: &str, row: &mut Vec<u8>| {
        row.extend([operation.as_bytes(), &[operation.len() as u8]].concat())
    };
    let (changed, counts) = pipeline
        .measure("align", async |_| keep_changed(keyed.sorted()?, &context, mark).await)
        .await?;
    warnings.give(comparison.warnings(&names.join(" and ")).into_iter().chain(counts.warning()));
    let schema = with_operation(&*with_distinct_names(&schema, &choice)?);
    let own_schema = Arc::clone(&schema);
    let batches = build_all(changed, max_rows, &scratch, move |block| {
        let (payloads, operations): (Vec<_>, Vec<_>) =
            block.bytes(PAYLOAD).iter().flatten().filter_map(split_mark).unzip();
        let operations: ArrayRef = Arc::new(StringArray::from(operations));
        let columns = [&[operations], build(&mut payloads.into_iter())?.columns()].concat();
        batch_of(&own_schema, columns, block.num_rows())
    });
    Ok((Box::pin(RecordBatchStreamAdapter::new(schema, batches)), counts))
}

/// A changed row's own payload, and its operation.
fn split_mark(row: &[u8]) -> Option<(&[u8], &str)> {
    let (&length, row) = row.split_last()?;
    let (payload, operation) = row.split_at(row.len() - usize::from(length));
    Some((payload, str::from_utf8(operation).ok()?))
}

/// `schema` after a column for the operation. One of its own that has that name gets another.
fn with_operation(schema: &Schema) -> SchemaRef {
    let mut names = (2..)
        .map(|number| format!("{OPERATION_COLUMN}_{number}"))
        .filter(|it| schema.index_of(it).is_err());
    let own = schema.fields().iter().map(|field| match field.name() == OPERATION_COLUMN {
        true => Field::clone(field).with_name(names.next().unwrap_or_default()),
        false => Field::clone(field),
    });
    Arc::new(Schema::new(Vec::from_iter(
        [Field::new(OPERATION_COLUMN, DataType::Utf8, false)].into_iter().chain(own),
    )))
}
