//! From a table's rows to bytes that sort, and back.
//!
//! A row's `order` is its parent, its sibling terms and its id. Its `payload` is its id again and
//! all its columns in Arrow's row format, so that any type can be sorted and spilled the same way.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{Schema, SchemaRef};
use arrow::row::{RowConverter, Rows, SortField};
use datafusion_common::{DataFusionError, Result};
use datafusion_physical_expr::PhysicalExpr;
use futures::{Stream, TryStreamExt, stream};
use slicesort_engine::sort::rows::RowBuffer;
use slicesort_engine::spill::Budget;
use slicesort_engine::{Failure, split_batch};
use slicesort_xml::Limits;

use super::Hierarchy;
use super::ids::{IdColumn, IdKind};
use super::runner::StepRunner;

/// Converts between the input's batches and rows of an `order` and a `payload`.
pub(super) struct RowCodec {
    hierarchy: Hierarchy,
    /// The columns that the payloads hold.
    schema: SchemaRef,
    id_kind: IdKind,
    /// The converter of the sibling terms.
    terms: RowConverter,
    columns: RowConverter,
}

impl RowCodec {
    pub fn try_new(hierarchy: Hierarchy, input: &Schema) -> Result<Self> {
        Self::with_first_columns(input.fields().len(), hierarchy, input)
    }

    /// A codec whose payloads hold only the first `columns` of `input`. The others are there for
    /// the hierarchy's expressions.
    pub fn with_first_columns(
        columns: usize,
        hierarchy: Hierarchy,
        input: &Schema,
    ) -> Result<Self> {
        let schema = Arc::new(input.project(&(0..columns).collect::<Vec<_>>())?);
        let terms = hierarchy
            .siblings
            .iter()
            .map(|term| Ok(SortField::new_with_options(term.expr.data_type(input)?, term.options)));
        let columns = schema.fields().iter().map(|field| SortField::new(field.data_type().clone()));
        Ok(Self {
            id_kind: IdKind::of_ids(&hierarchy.id.data_type(input)?)
                .expect("the plan has checked the type"),
            terms: RowConverter::new(terms.collect::<Result<_>>()?)?,
            columns: RowConverter::new(columns.collect())?,
            hierarchy,
            schema,
        })
    }

    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// Encodes `input` into blocks, several pieces at once.
    pub fn encode_all(
        self: Arc<Self>,
        input: impl Stream<Item = Result<RecordBatch>> + Send,
        runner: &StepRunner,
    ) -> impl Stream<Item = Result<RecordBatch>> + Send {
        let budget = runner.scratch.budget();
        let pieces = input.map_ok(move |batch| {
            stream::iter(split_batch(batch, 2 * budget.block_bytes()).map(Ok::<_, DataFusionError>))
        });
        let encoded = pieces.try_flatten().map_ok(move |piece| {
            let codec = Arc::clone(&self);
            runner.run(move || codec.encode(&piece, budget))
        });
        // A piece is up to two blocks.
        encoded
            .try_buffered(budget.threads().min(4).max(budget.blocks_ahead() / 2))
            .map_ok(|blocks| stream::iter(blocks.into_iter().map(Ok)))
            .try_flatten()
    }

    /// Encodes the rows of `batch` into blocks. Fails on a null id, or on a row that is too long
    /// for the `budget`.
    fn encode(&self, batch: &RecordBatch, budget: Budget) -> Result<Vec<RecordBatch>> {
        let Hierarchy { id, parent, siblings, .. } = &self.hierarchy;
        let evaluate =
            |expr: &Arc<dyn PhysicalExpr>| expr.evaluate(batch)?.into_array(batch.num_rows());
        let convert = |converter: &RowConverter, columns: &[ArrayRef]| {
            (!columns.is_empty()).then(|| converter.convert_columns(columns)).transpose()
        };
        let ids = IdColumn::new(&evaluate(id)?, self.id_kind, "id")?;
        let parents = IdColumn::new(&evaluate(parent)?, self.id_kind, "parent")?;
        let terms = siblings.iter().map(|term| evaluate(&term.expr)).collect::<Result<Vec<_>>>()?;
        let terms = convert(&self.terms, &terms)?;
        let columns = convert(&self.columns, &batch.columns()[..self.schema.fields().len()])?;

        let (mut blocks, mut block, limits) =
            (Vec::new(), RowBuffer::default(), Limits::for_memory(budget.limit_bytes()));
        for row in 0..batch.num_rows() {
            let (terms, columns) = (bytes_of(&terms, row), bytes_of(&columns, row));
            if terms.len() + columns.len() > limits.max_token_bytes {
                return Err(Failure::Unfit(limits.too_long("a row of the hierarchy")).into());
            }
            if block.bytes() + terms.len() + columns.len() > budget.block_bytes() {
                blocks.extend(block.finish());
            }
            let (order, payload) = (&mut block.order.values, &mut block.payload.values);
            let start = payload.len();
            ids.push_own(row, payload)?;
            parents.push(row, order);
            order.extend_from_slice(terms);
            order.extend_from_slice(&payload[start..]);
            payload.extend_from_slice(columns);
            block.end_row();
        }
        blocks.extend(block.finish());
        Ok(blocks)
    }

    /// Restores the columns of `rows`, each of which is a payload without its id.
    pub fn decode<'a>(&self, rows: impl Iterator<Item = &'a [u8]>) -> Result<Vec<ArrayRef>> {
        let parser = self.columns.parser();
        let columns = self.columns.convert_rows(rows.map(|row| parser.parse(row)))?;
        // The row format forgets dictionaries.
        let restored = columns
            .iter()
            .zip(self.schema.fields())
            .map(|(column, field)| cast(column, field.data_type()));
        Ok(restored.collect::<Result<_, _>>()?)
    }
}

#[inline]
fn bytes_of(rows: &Option<Rows>, row: usize) -> &[u8] {
    rows.as_ref().map_or(&[], |rows| rows.row(row).data())
}
