//! The operator that sorts a nested table.

use std::fmt;
use std::sync::{Arc, OnceLock};

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{Schema, SchemaRef};
use datafusion_common::{Result, plan_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext, async_try_stream};
use datafusion_physical_expr::OrderingRequirements;
use datafusion_physical_plan::execution_plan::{CardinalityEffect, EmissionType};
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt};
use slicesort_common::packing::push_ordered;
use slicesort_common::printable;
use slicesort_engine::columns::{BinaryColumn, ORDER, PlainColumns, batch_of, schema_of};
use slicesort_engine::plan::{self, Emitter, Plan, Warnings, common_plan_methods};
use slicesort_engine::sort::rows::stream_ahead;
use slicesort_engine::sort::{ExternalSort, SortMetrics};
use slicesort_engine::spill::Scratch;
use slicesort_engine::{compact_batch, split_batch};
use slicesort_rules::{NameTest, Rule, Rules, View};
use slicesort_xml::Limits;

use super::cells::as_struct;
use super::dictionaries::SharedDictionaries;
use super::lists::{SortedLists, sort_rows};
use crate::data::{DataOptions, RuleCursor, RuleUse, explain};
use crate::shred::{Siblings, TagLocation};

/// Sorts the rows of a table, and the lists inside them at every depth.
///
/// The pattern `/*` matches the rows, and a list's items have the name of its column or field. The
/// output has the input's schema. Ties keep their order. If no rule governs the rows, batches pass
/// through as they come. Otherwise the rows spill as a [`SliceSortExec`](crate::SliceSortExec)'s do.
///
/// # Example
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion_execution::{TaskContext, config::SessionConfig};
/// # use datafusion_physical_plan::collect;
/// # use slicesort_engine::spill::{Budget, Scratch};
/// # use arrow::array::{ArrayRef, Int64Array, ListArray, RecordBatch};
/// # use arrow::datatypes::Int64Type;
/// # use datafusion_physical_plan::test::TestMemoryExec;
/// # use slicesort_operators::data::table::NestedSortExec;
/// # use slicesort_rules::Rules;
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (context, budget) = (TaskContext::default(), Budget::new(64 << 20, 2));
/// # let scratch = Scratch::try_new(budget, context.memory_pool(), std::env::temp_dir())?;
/// # let context = Arc::new(context.with_session_config(SessionConfig::new().with_extension(scratch)));
/// let lists = |rows: [[i64; 2]; 2]| ListArray::from_iter_primitive::<Int64Type, _, _>(rows.map(|it| Some(it.map(Some))));
/// let id = Arc::new(Int64Array::from(vec![10, 9]));
/// let batch = RecordBatch::try_from_iter([("id", id as ArrayRef), ("sizes", Arc::new(lists([[1, 2], [4, 3]])))])?;
/// # let orders = TestMemoryExec::try_new_exec(&[vec![batch.clone()]], batch.schema(), None)?;
///
/// let sort = NestedSortExec::try_new(orders, Rules::parse(["/* => id", "sizes => . desc"])?)?;
/// let sorted = collect(Arc::new(sort), context).await?;
/// assert_eq!(sorted[0]["sizes"].as_ref(), &lists([[4, 3], [2, 1]]));
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct NestedSortExec {
    input: Plan,
    options: DataOptions,
    /// What messages call the input.
    input_name: String,
    expected_bytes: usize,
    /// The rows are read for their order alone, and none is emitted.
    only_checks: bool,
    warnings: Warnings,
    /// The number, from 1, of the first row that is out of order or has a list that is.
    disorder: Arc<OnceLock<u64>>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl NestedSortExec {
    /// A plan that sorts all partitions of `input` into one, by `rules`.
    ///
    /// # Errors
    ///
    /// If `input` is endless and its rows are to be sorted, or a key is `size()`. A value that a key
    /// cannot read is an error of the stream.
    pub fn try_new(input: Arc<dyn ExecutionPlan>, rules: Rules) -> Result<Self> {
        Self::with_options(input, DataOptions::of_rules(rules))
    }

    /// A plan that sorts as `options` say.
    #[doc(hidden)]
    pub fn with_options(input: Plan, options: DataOptions) -> Result<Self> {
        options.check_for_tables()?;
        let emission =
            if moves_rows(&options) { EmissionType::Final } else { EmissionType::Incremental };
        if emission == EmissionType::Final && input.boundedness().is_unbounded() {
            return plan_err!("an endless stream cannot be sorted");
        }
        let (properties, input_name) =
            (plan::properties(input.schema(), emission), "the table".to_owned());
        let (expected_bytes, only_checks, warnings, disorder, metrics) = Default::default();
        Ok(Self {
            input,
            options,
            input_name,
            expected_bytes,
            only_checks,
            warnings,
            disorder,
            properties,
            metrics,
        })
    }

    /// Also sorts the entries of every map by key.
    pub fn with_sorted_maps(mut self, sorts_maps: bool) -> Self {
        self.options.sorts_members = sorts_maps;
        self
    }

    /// Passes the warnings about rules that matched nothing to `warnings`, and not to the log.
    pub fn with_warnings(self, warnings: Warnings) -> Self {
        Self { warnings, ..self }
    }

    /// Tells what messages call the input, and about how many bytes it takes in memory.
    #[doc(hidden)]
    pub fn with_source(self, input_name: String, expected_bytes: usize) -> Self {
        Self { input_name, expected_bytes, ..self }
    }

    /// Emits no row, and only finds the [`Self::disorder`].
    #[doc(hidden)]
    pub fn only_checking(self) -> Self {
        Self { only_checks: true, ..self }
    }

    /// The number, from 1, of the first row that was out of order or had a list that was.
    #[doc(hidden)]
    pub fn disorder(&self) -> Option<u64> {
        self.disorder.get().copied()
    }

    /// The `input` with its lists sorted. If `plain` is given, each batch has the `order` of its
    /// rows, and then its plain columns.
    fn sort_lists<'a>(
        &'a self,
        input: impl Stream<Item = Result<RecordBatch>> + Send + 'a,
        plain: Option<(PlainColumns, SchemaRef)>,
        scratch: &'a Arc<Scratch>,
        metrics: &'a SortMetrics,
    ) -> BoxStream<'a, Result<RecordBatch>> {
        let (budget, usage) = (scratch.budget(), RuleUse::new(&self.options));
        let (limits, sorts_maps) =
            (Limits::for_memory(budget.limit_bytes()), self.options.sorts_members);
        let cursor =
            RuleCursor::new(&self.options, View::Literal, false, limits.max_token_bytes, &usage);
        let pieces = input.map_ok(move |batch| {
            futures::stream::iter(split_batch(batch, 2 * budget.block_bytes()).map(Ok))
        });
        let (schema, (plain, keyed_schema)) = (self.schema(), plain.unzip());
        let sort = move |piece: RecordBatch| {
            let sorted =
                match sort_rows(&as_struct(&compact_batch(piece)?), cursor.clone(), sorts_maps)? {
                    Ok(sorted) => sorted,
                    Err(fault) => return Ok(Err(fault)),
                };
            let batch =
                batch_of(&schema, sorted.rows.as_struct().columns().to_vec(), sorted.rows.len())?;
            Ok(Ok((plain.as_ref().map_or(Ok(batch.clone()), |plain| plain.of(&batch))?, sorted)))
        };
        let tasks = budget.tasks(32 * budget.block_bytes());
        let mut sorted = scratch.map_batches(&metrics.compute, pieces.try_flatten(), tasks, sort);
        let batches = async_try_stream(move |mut output| async move {
            let mut rows = RowOrder::default();
            while let Some(outcome) = sorted.try_next().await? {
                let (batch, lists) = outcome.map_err(|(row, error)| {
                    let place = format!(
                        "{}: row {}",
                        printable(&self.input_name),
                        rows.count + row as u64 + 1
                    );
                    explain(error, &place, &limits)
                })?;
                let order = rows.follow(&lists, &self.disorder);
                match (&keyed_schema, order) {
                    (_, None) => {}
                    (None, _) => output.emit(batch).await,
                    (Some(schema), Some(order)) => {
                        let columns = [&[order], batch.columns()].concat();
                        output.emit(batch_of(schema, columns, batch.num_rows())?).await
                    }
                }
            }
            drop(sorted);
            self.warnings.give(usage.warnings(&self.input_name));
            Ok(())
        });
        batches.boxed()
    }

    async fn run(
        self,
        input: SendableRecordBatchStream,
        scratch: Arc<Scratch>,
        metrics: SortMetrics,
        mut output: Emitter,
    ) -> Result<()> {
        let (schema, budget) = (self.schema(), scratch.budget());
        if self.only_checks || !moves_rows(&self.options) {
            let mut batches = self.sort_lists(input, None, &scratch, &metrics);
            while let Some(batch) = batches.try_next().await? {
                if !self.only_checks {
                    output.emit(batch).await;
                }
            }
            return Ok(());
        }
        // A dictionary's order may have a meaning, so the output gets the input's, unless that is large.
        let (mut dictionaries, memory) =
            (SharedDictionaries::new(&schema)?, scratch.reservation("dictionaries"));
        let input = input.and_then(|batch| {
            let bytes = dictionaries.as_mut().map_or(Ok(0), |shared| shared.add(&batch));
            std::future::ready(bytes.and_then(|bytes| {
                dictionaries.take_if(|_| bytes > budget.memory_bytes() / 8);
                memory.resize_here(bytes).map(|()| batch)
            }))
        });
        let plain = PlainColumns::new(&schema);
        let fields = [&schema_of(&[ORDER]).fields()[..], plain.schema().fields()].concat();
        let sorter = ExternalSort {
            scratch: Arc::clone(&scratch),
            schema: Arc::new(Schema::new(fields)),
            order_column: 0,
            expected_bytes: self.expected_bytes,
            streaming_bytes: budget.streaming_bytes(),
            metrics: metrics.clone(),
        };
        let keyed = self.sort_lists(
            input,
            Some((plain.clone(), Arc::clone(&sorter.schema))),
            &scratch,
            &metrics,
        );
        let merge = sorter.last_merge(keyed, (1..=schema.fields().len()).collect()).await?;
        let restored = merge.map(move |batch| {
            let batch = batch.and_then(|batch| plain.restore(batch.columns(), batch.num_rows()))?;
            dictionaries.as_mut().map_or(Ok(batch.clone()), |shared| shared.apply(&batch))
        });
        let ahead_bytes = budget.blocks_ahead() * budget.block_bytes() / 2;
        let mut batches = std::pin::pin!(stream_ahead(
            &scratch,
            &metrics.compute,
            Box::new(restored),
            ahead_bytes
        ));
        while let Some(batch) = batches.try_next().await? {
            output.emit(batch).await;
        }
        Ok(())
    }
}

/// Whether any rule may give a top element a key.
fn moves_rows(options: &DataOptions) -> bool {
    let may_govern_rows = |rule: &Rule| match &rule.pattern[..] {
        [] => true,
        [only] => only.name == NameTest::Any,
        _ => false,
    };
    options.depth > 0
        && options.rules.rules.iter().any(|rule| !rule.keys.is_empty() && may_govern_rows(rule))
}

/// Follows the rows in input order.
#[derive(Default)]
struct RowOrder {
    siblings: Siblings,
    previous_key: Vec<u8>,
    count: u64,
}

impl RowOrder {
    /// The bytes that the next rows sort by, if there are any. Notes the first `disorder`.
    fn follow(&mut self, rows: &SortedLists, disorder: &OnceLock<u64>) -> Option<ArrayRef> {
        let mut order = BinaryColumn::with_capacity(
            rows.roles.len(),
            rows.keys.values.len() + 8 * rows.roles.len(),
        );
        for (row, &role) in rows.roles.iter().enumerate() {
            self.count += 1;
            let key = rows.keys.value(row);
            let anchor = self
                .siblings
                .push(role, self.count, TagLocation::default(), || key.cmp(&self.previous_key));
            if disorder.get().is_none() {
                key.clone_into(&mut self.previous_key);
                if self.siblings.disorder.is_some() || rows.disorder == Some(row) {
                    _ = disorder.set(self.count);
                }
            }
            push_ordered(anchor, &mut order.values);
            order.values.extend_from_slice(key);
            push_ordered(self.count, &mut order.values);
            order.end_value();
        }
        order.has_value().then(|| order.finish())
    }
}

impl DisplayAs for NestedSortExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "NestedSortExec: by=[{}]", self.options.rules)
    }
}

impl ExecutionPlan for NestedSortExec {
    common_plan_methods!();

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        vec![plan::present_order(&*self.input)]
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let [input] = plan::inputs_of(self.name(), children)?;
        let Self { input, properties, metrics, .. } =
            Self::with_options(input, self.options.clone())?;
        Ok(Arc::new(Self { input, properties, metrics, ..Self::clone(&self) }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (scratch, input) =
            (Scratch::of(&context)?, plan::execute_in_order(&self.input, &context)?);
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let (plan, metrics) = (self.clone(), SortMetrics::new(&self.metrics, &baseline, partition));
        Ok(plan::stream(self.schema(), baseline, |output| {
            plan.run(input, scratch, metrics, output)
        }))
    }
}
