//! Writing the rows of an export, in the layout that the user has asked for.

use std::sync::Arc;
use std::time::Instant;

use datafusion_common::Result;
use datafusion_execution::TaskContext;
use datafusion_physical_plan::ExecutionPlan;
use parking_lot::Mutex;
use slicesort_engine::plan::Warnings;
use slicesort_engine::spill::{Budget, Scratch};
use slicesort_rules::local_name;

use super::{Export, PreparedRows, TableLayout, building};
use crate::Pipeline;
use crate::nested::build::{BuildOptions, Misfits};
use crate::nested::keyed::{sort_by_keys, split_by_key};
use crate::nested::schema::{ExportSchema, count_leaves};
use crate::nested::tables::{TableCut, write_tables};
use crate::nested::write::{SortedColumn, TableFormat, TableOrder};
use crate::nested::{Format, NestExec, OutputPiece, WriteOptions, partitions};

/// The name of the top table if no row tells it.
const ROWS_TABLE: &str = "rows";

impl Export {
    /// Builds the columns, and hands the encoded output to `emit`.
    pub async fn write(
        &mut self,
        pipeline: &mut Pipeline,
        mut prepared: PreparedRows,
        layout: &TableLayout,
        options: WriteOptions,
        emit: impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        let context = Arc::clone(pipeline.context());
        let budget = Scratch::of(&context)?.budget();
        let (mut table, mut kept) = (prepared.table_format(options), Vec::new());
        if let TableLayout::Partitions(names) = layout {
            kept = self.partition(pipeline, &mut prepared, names, &mut table).await?;
        }
        let (started, cutter, found) =
            (Instant::now(), Arc::clone(&prepared.cutter), Arc::new(Mutex::new(Vec::new())));
        let listener = Arc::clone(&found);
        let mut nest = prepared
            .nest(table.building(budget))
            .with_earlier_warnings(std::mem::take(&mut self.warnings), self.pattern.is_none())
            .with_warnings(Warnings::new(move |one| listener.lock().push(one)));
        match layout {
            TableLayout::Nested => table.write_nested(&nest, &context, emit).await?,
            TableLayout::Partitions(_) => {
                nest = nest.divided_by(split_by_key);
                partitions::write_folders(&nest, table, kept, &context, emit).await?;
            }
            TableLayout::Tables => {
                let (cut, renamed) = TableCut::new(
                    &nest.layout().definition.columns,
                    &self.options.style().text_column,
                );
                let named = self.rows.rules[0].pattern.last().and_then(|step| step.name.name());
                let named =
                    named.map(|name| String::from_utf8_lossy(local_name(name)).into_owned());
                let row_name =
                    || named.or_else(|| cutter.row_name()).unwrap_or_else(|| ROWS_TABLE.to_owned());
                write_tables(&nest, cut, row_name, options, &context, emit).await?;
                self.sparseness = None;
                found.lock().extend(renamed);
            }
        }
        let plan: Arc<dyn ExecutionPlan> = Arc::new(nest);
        pipeline.finish_output("write", started, &[&plan]);
        pipeline.explain("columns", &*plan);
        self.warnings.append(&mut found.lock());
        Ok(())
    }

    /// Sorts the rows by their values of the columns that have these `names`, and takes those out of
    /// `table`. Returns the indexes of the others.
    async fn partition(
        &mut self,
        pipeline: &mut Pipeline,
        prepared: &mut PreparedRows,
        names: &[String],
        table: &mut TableFormat,
    ) -> Result<Vec<usize>> {
        let (context, schema) = (Arc::clone(pipeline.context()), &prepared.schema);
        let indexes = partitions::find_columns(names, schema)?;
        self.warn(partitions::hidden_folders(schema, &indexes));
        let kept: Vec<_> =
            (0..schema.columns.len()).filter(|index| !indexes.contains(index)).collect();
        let still_sorted = table.order.columns.iter().filter_map(|column| {
            Some(SortedColumn { index: kept.binary_search(&column.index).ok()?, ..*column })
        });
        table.order = TableOrder { columns: still_sorted.collect(), ..table.order.clone() };
        table.schema = Arc::new(table.schema.project(&kept)?);

        let [columns, unwanted] = [&indexes, &kept]
            .map(|some| some.iter().map(|&index| schema.columns[index].clone()).collect());
        let schema = ExportSchema { columns, unwanted, ..schema.clone() };
        let folders = prepared.first_pass(schema, Misfits::Ignore, Scratch::of(&context)?.budget());
        prepared.rows = pipeline
            .measure("partition", async |_| {
                sort_by_keys(&folders, &context, partitions::folders_of).await
            })
            .await?;
        Ok(kept)
    }
}

impl PreparedRows {
    pub(super) fn table_format(&self, options: WriteOptions) -> TableFormat {
        let is_wide = options.is_wide(count_leaves(&self.schema.columns));
        TableFormat { schema: self.schema.to_arrow(), options, is_wide, order: self.order.clone() }
    }
}

impl TableFormat {
    /// How the table's columns are built.
    pub(super) fn building(&self, budget: Budget) -> BuildOptions {
        let needs_finite = self.options.format == Format::JsonLines;
        BuildOptions {
            batch_bytes: self.options.batch_bytes(budget),
            needs_finite,
            stays_sparse: self.is_wide,
            ..building(budget)
        }
    }

    /// Writes the rows of `nest` as they are.
    pub(super) async fn write_nested(
        &self,
        nest: &NestExec,
        context: &Arc<TaskContext>,
        emit: impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        let table = self.clone();
        self.write(
            nest.build(context, move |_, batch, _| table.rows_of(batch))?,
            &Scratch::of(context)?,
            emit,
        )
        .await
    }
}
