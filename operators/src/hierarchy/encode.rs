//! From a table's rows to bytes that sort, and back.
//!
//! A row's `order` is its parent, its sibling terms and its id. Its `payload` is its id again and
//! all its columns in Arrow's row format, so that any type can be sorted and spilled the same way.
//!
//! Where ids may repeat, the `order` goes on with the columns, so that equal ids have an order too.
//! With start rows, its last byte tells whether the row is one.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use arrow::row::{RowConverter, Rows, SortField};
use datafusion_common::{DataFusionError, Result};
use datafusion_physical_expr::PhysicalExpr;
use futures::{Stream, TryStreamExt, stream};
use slicesort_engine::columns::{BinaryColumn, PlainColumns};
use slicesort_engine::sort::rows::RowBuffer;
use slicesort_engine::spill::Budget;
use slicesort_engine::{Failure, split_batch};
use slicesort_xml::Limits;

use super::ids::{IdColumn, NO_PARENT, null_id};
use super::runner::StepRunner;
use super::{Hierarchy, Parents, Traversal};

const USUAL_ID_BYTES: usize = 9;

/// Converts between the input's batches and rows of an `order` and a `payload`.
pub(super) struct RowCodec {
    pub hierarchy: Hierarchy,
    /// The columns that the payloads hold.
    schema: SchemaRef,
    id_type: DataType,
    /// The converter of the sibling terms.
    terms: RowConverter,
    columns: RowConverter,
    /// Those columns as the row format gives them back.
    pub plain: PlainColumns,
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
        let columns = RowConverter::new(columns.collect())?;
        Ok(Self {
            plain: PlainColumns::new(&schema),
            id_type: hierarchy.id.data_type(input)?,
            terms: RowConverter::new(terms.collect::<Result<_>>()?)?,
            columns,
            hierarchy,
            schema,
        })
    }

    /// Encodes the [`pieces_of`] the input into blocks, several at once.
    pub fn encode_all(
        self: Arc<Self>,
        pieces: impl Stream<Item = Result<RecordBatch>> + Send,
        runner: &StepRunner,
    ) -> impl Stream<Item = Result<RecordBatch>> + Send {
        let budget = runner.scratch.budget();
        let encoded = pieces.map_ok(move |piece| {
            let codec = Arc::clone(&self);
            runner.run(move || codec.encode(&piece, true, budget))
        });
        // A piece is up to two blocks.
        encoded
            .try_buffered(budget.threads().min(4).max(budget.blocks_ahead() / 2))
            .map_ok(|blocks| stream::iter(blocks.into_iter().map(Ok)))
            .try_flatten()
    }

    /// Encodes the rows of `batch` into blocks. A payload is the id alone, unless it `has_columns`.
    /// Fails on a null id, or on a row that is too long for the `budget`.
    pub fn encode(
        &self,
        batch: &RecordBatch,
        has_columns: bool,
        budget: Budget,
    ) -> Result<Vec<RecordBatch>> {
        let Hierarchy { siblings, start, rules, .. } = &self.hierarchy;
        let evaluate =
            |expr: &Arc<dyn PhysicalExpr>| expr.evaluate(batch)?.into_array(batch.num_rows());
        let convert = |converter: &RowConverter, columns: &[ArrayRef]| {
            (!columns.is_empty()).then(|| converter.convert_columns(columns)).transpose()
        };
        let ([ids, parents], is_forest) =
            (self.ids_and_parents(batch)?, self.hierarchy.is_forest());
        let starts = start
            .as_ref()
            .map(|start| Ok::<_, DataFusionError>(cast(&evaluate(start)?, &DataType::Boolean)?))
            .transpose()?;
        let starts = starts.as_ref().map(AsArray::as_boolean);
        let terms = siblings.iter().map(|term| evaluate(&term.expr)).collect::<Result<Vec<_>>>()?;
        let terms_of_all = convert(&self.terms, &terms)?;
        let width = if has_columns { self.schema.fields().len() } else { 0 };
        let columns_of_all = convert(&self.columns, &batch.columns()[..width])?;
        // Growing step by step would copy each block twice.
        let sized_for = |rows: usize, values: &Option<Rows>, ids: usize| {
            let mean = values.as_ref().map_or(0, Rows::size) / batch.num_rows().max(1);
            let bytes = rows * (mean + ids * USUAL_ID_BYTES);
            BinaryColumn::with_capacity(rows, bytes.min(budget.block_bytes()))
        };

        let (mut blocks, mut block, limits) =
            (Vec::new(), RowBuffer::default(), Limits::for_memory(budget.limit_bytes()));
        for row in 0..batch.num_rows() {
            let (terms, columns) = (bytes_of(&terms_of_all, row), bytes_of(&columns_of_all, row));
            if terms.len() + columns.len() > limits.max_token_bytes {
                return Err(Failure::Unfit(limits.too_long("a row of the hierarchy")).into());
            }
            if block.bytes() + terms.len() + columns.len() > budget.block_bytes() {
                blocks.extend(block.finish());
            }
            if block.rows() == 0 {
                let rows = batch.num_rows() - row;
                (block.order, block.payload) =
                    (sized_for(rows, &terms_of_all, 2), sized_for(rows, &columns_of_all, 1));
            }
            let (order, payload) = (&mut block.order.values, &mut block.payload.values);
            let start = payload.len();
            ids.push_own(row, payload)?;
            let (id, parent_start) = (&payload[start..], order.len());
            if is_forest && id == NO_PARENT {
                return Err(null_id().into());
            }
            parents.push(row, order);
            if order[parent_start..] == *id && rules.traversal != Traversal::ConnectBy {
                order.splice(parent_start.., NO_PARENT.iter().copied());
            }
            order.extend_from_slice(terms);
            order.extend_from_slice(id);
            if rules.parents == Parents::Many {
                order.extend_from_slice(columns);
            }
            order.extend(starts.map(|starts| u8::from(starts.is_valid(row) && starts.value(row))));
            payload.extend_from_slice(columns);
            block.end_row();
        }
        blocks.extend(block.finish());
        Ok(blocks)
    }

    fn ids_and_parents(&self, batch: &RecordBatch) -> Result<[IdColumn; 2]> {
        let prepare = |expr: &Arc<dyn PhysicalExpr>, role| {
            IdColumn::new(&expr.evaluate(batch)?.into_array(batch.num_rows())?, &self.id_type, role)
        };
        Ok([prepare(&self.hierarchy.id, "id")?, prepare(&self.hierarchy.parent, "parent")?])
    }

    /// For each row of `batch`, whether it names a parent other than itself.
    pub fn names_other_row(&self, batch: &RecordBatch) -> Result<Vec<bool>> {
        let ([ids, parents], mut id, mut parent) =
            (self.ids_and_parents(batch)?, Vec::new(), Vec::new());
        let names_other = |row| {
            [(&ids, &mut id), (&parents, &mut parent)].into_iter().for_each(|(column, bytes)| {
                bytes.clear();
                column.push(row, bytes);
            });
            parent != NO_PARENT && parent != id
        };
        Ok((0..batch.num_rows()).map(names_other).collect())
    }

    /// The plain columns of `rows`, each of which is a payload without its id.
    pub fn decode<'a>(&self, rows: impl Iterator<Item = &'a [u8]>) -> Result<Vec<ArrayRef>> {
        let parser = self.columns.parser();
        Ok(self.columns.convert_rows(rows.map(|row| parser.parse(row)))?)
    }
}

/// `input` in pieces of up to two blocks.
pub(super) fn pieces_of(
    input: impl Stream<Item = Result<RecordBatch>> + Send,
    budget: Budget,
) -> impl Stream<Item = Result<RecordBatch>> + Send {
    let split = move |batch| stream::iter(split_batch(batch, 2 * budget.block_bytes()).map(Ok));
    input.map_ok(split).try_flatten()
}

#[inline]
fn bytes_of(rows: &Option<Rows>, row: usize) -> &[u8] {
    rows.as_ref().map_or(&[], |rows| rows.row(row).data())
}

/// Whether the row that has `order` is a start row, in a hierarchy that has those.
#[inline]
pub(super) fn is_start(order: &[u8]) -> bool {
    order.last() == Some(&1)
}
