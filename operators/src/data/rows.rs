//! The rows of an export of data, as Arrow's batches.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use datafusion_execution::SendableRecordBatchStream;
use datafusion_physical_plan::metrics::Time;
use datafusion_physical_plan::stream::RecordBatchStreamAdapter;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use slicesort_common::{printable, quoted};
use slicesort_engine::Failure;
use slicesort_engine::columns::{BinaryColumn, Columns, PAYLOAD};
use slicesort_engine::plan::{Plan, Warnings};
use slicesort_engine::spill::{Scratch, Table};
use slicesort_engine::split_batch;
use slicesort_rules::Rules;
use slicesort_xml::Limits;

use super::json::{self, JsonInput, JsonRows};
use super::picker::RowPicker;
use super::table::{NestedSortExec, TableFiles, TableRows};
use super::{ComparedScope, DataComparison, DataOptions, RowChoice, explain};
use crate::Pipeline;

/// Some inputs of one kind, which are read as one.
pub enum DataSource {
    /// JSON or JSON Lines.
    Json(Vec<JsonInput>),
    /// Parquet or Arrow.
    Table(TableFiles),
}

/// The rows that `choice` names in `source`, in the order that a sort would give them. Also returns
/// the plan that gives them, if there is one, for its metrics.
pub async fn sorted_rows(
    pipeline: &mut Pipeline,
    source: DataSource,
    options: DataOptions,
    choice: RowChoice,
    warnings: Warnings,
) -> Result<(SendableRecordBatchStream, Option<Plan>)> {
    let (scratch, choice) = (Scratch::of(pipeline.context())?, Arc::new(choice));
    let unruled = DataOptions { rules: Arc::new(Rules::none()), ..options.clone() };
    let comparison = DataComparison::try_new(unruled, false, []).expect("there is no pattern");
    match source {
        DataSource::Table(files) => {
            let sort = NestedSortExec::with_options(files.scan(), options)?.with_warnings(warnings);
            let sort: Plan = Arc::new(sort.with_source(files.name(), files.bytes()));
            let sorted = pipeline.execute(Arc::clone(&sort))?;
            if choice.takes_all() {
                return Ok((sorted, Some(sort)));
            }
            let rows = Arc::new(TableRows::new(&files.schema, &choice, &files.name())?);
            let picker =
                RowPicker::new(&choice, ComparedScope::new(&comparison, false, true, 0), false);
            let schema = with_distinct_names(&rows.schema, &choice)?;
            let picked = rows_in_table(sorted, rows, picker, files.name(), &scratch)
                .map_ok(|(rows, _)| rows);
            Ok((Box::pin(RecordBatchStreamAdapter::new(schema, picked)), Some(sort)))
        }
        DataSource::Json(mut inputs) => {
            let name = json::name_of_all(&inputs);
            if !options.rules.is_empty() || options.sorts_members {
                let (lines, about_rules) = json::sorted_lines(pipeline, inputs, options).await?;
                warnings.give(about_rules);
                inputs = vec![lines];
            }
            let (shared, mut rows) = (comparison.clone(), JsonRows::new(&choice));
            let read = move |driver: &_| Ok((rows.read(inputs, &shared, false, driver)?, rows));
            let (table, rows) = pipeline.drive("read", comparison.options.max_depth, read).await?;
            pipeline.count_rows(table.rows());
            if table.rows() == 0 {
                return Err(choice.no_rows(&printable(&name), &comparison).into());
            }
            let mut about_types = Vec::new();
            let schema = with_distinct_names(&rows.schema(&mut about_types), &choice)?;
            warnings.give(about_types);
            let (own_schema, max_rows) =
                (Arc::clone(&schema), rows.rows_in(4 * scratch.budget().block_bytes()));
            let build = move |block: RecordBatch| {
                rows.build(block.bytes(PAYLOAD).iter().flatten(), &own_schema)
            };
            Ok((
                Box::pin(RecordBatchStreamAdapter::new(
                    schema,
                    build_all(table, max_rows, &scratch, build),
                )),
                None,
            ))
        }
    }
}

/// `schema`, unless a carried column has the name of another.
pub(super) fn with_distinct_names(schema: &SchemaRef, choice: &RowChoice) -> Result<SchemaRef> {
    let own = &schema.fields()[..schema.fields().len() - choice.carries.len()];
    let mut names: HashSet<_> = own.iter().map(|field| field.name()).collect();
    match choice.carries.iter().find(|carry| !names.insert(&carry.name)) {
        None => Ok(Arc::clone(schema)),
        Some(carry) => {
            let name = quoted(&carry.name);
            Err(Failure::Unfit(format!(
                "two columns would be called {name}; name one, as in --carry NAME=../id"
            ))
            .into())
        }
    }
}

/// What `build` makes of the blocks of `table`, in pieces of up to `max_rows`.
pub(super) fn build_all(
    table: Table,
    max_rows: usize,
    scratch: &Arc<Scratch>,
    build: impl Fn(RecordBatch) -> Result<RecordBatch> + Send + Sync + 'static,
) -> BoxStream<'static, Result<RecordBatch>> {
    let (budget, time) = (scratch.budget(), Time::new());
    let pieces = table.map_blocks(scratch, &time, Ok).map_ok(move |block| {
        let (rows, starts) = (block.num_rows(), (0..block.num_rows()).step_by(max_rows));
        stream::iter(starts.map(move |start| Ok(block.slice(start, max_rows.min(rows - start)))))
    });
    scratch.map_batches(&time, pieces.try_flatten(), budget.tasks(64 * budget.block_bytes()), build)
}

/// The `rows` in the batches of `table`, with their identities. Messages call the table `name`.
pub(super) fn rows_in_table(
    table: SendableRecordBatchStream,
    rows: Arc<TableRows>,
    picker: RowPicker,
    name: String,
    scratch: &Arc<Scratch>,
) -> BoxStream<'static, Result<(RecordBatch, BinaryColumn)>> {
    let (budget, mut count) = (scratch.budget(), 0);
    let pieces =
        table.map_ok(move |batch| stream::iter(split_batch(batch, budget.block_bytes()).map(Ok)));
    let take = move |piece: RecordBatch| Ok((piece.num_rows(), rows.take(piece, picker.clone())?));
    let taken = scratch.map_batches(
        &Time::new(),
        pieces.try_flatten(),
        budget.tasks(32 * budget.block_bytes()),
        take,
    );
    let located = taken.map(move |taken| {
        let (rows, outcome) = taken?;
        count += rows;
        outcome.map_err(|(row, error)| {
            let place = format!("{}: row {}", printable(&name), count - rows + row + 1);
            explain(error, &place, &Limits::for_memory(budget.limit_bytes()))
        })
    });
    located.try_filter(|(rows, _)| std::future::ready(rows.num_rows() > 0)).boxed()
}
