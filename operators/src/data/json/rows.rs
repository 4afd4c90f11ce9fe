//! The rows of JSON inputs, kept as JSON until the types of their columns are known.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion_common::{Result, internal_datafusion_err};
use slicesort_common::human_size;
use slicesort_engine::columns::{ORDER, PAYLOAD, batch_of, schema_of};
use slicesort_engine::external::Driver;
use slicesort_engine::sort::rows::RowBuffer;
use slicesort_engine::spill::{Table, TableBuilder};
use slicesort_json::{Family, Tape};
use slicesort_rules::ValueError;
use slicesort_rules::data::{DataElement, DataResult, TOP_NAME, VALUE_MEMBER, Value, ValueKind};

use super::columns::{build, cell};
use super::queue::PieceQueue;
use super::reader::{JsonInput, JsonReader};
use super::shape::Shape;
use super::spool::{LargeValue, Part, with_tape};
use crate::data::picker::{PickedRow, RowPicker, RowTaker};
use crate::data::{ComparedScope, DataComparison, RowChoice};
use crate::events::MAX_COLUMNS;

/// Rows as JSON, and what their columns have in common.
///
/// A row's `payload` is a line for its value, and one for each value that it carries. If rows are
/// compared, its `order` is its identity.
pub(in crate::data) struct JsonRows {
    choice: Arc<RowChoice>,
    /// The shape of the rows, and then that of each carried value.
    shapes: Vec<Shape>,
}

/// The rows of one piece.
struct PickedRows {
    rows: RowBuffer,
    shapes: Vec<Shape>,
}

struct RowReader<'a> {
    queue: PieceQueue<'a, PickedRows>,
    rows: &'a mut JsonRows,
    table: TableBuilder,
    driver: &'a Driver,
    max_row_bytes: usize,
}

impl JsonRows {
    pub fn new(choice: &Arc<RowChoice>) -> Self {
        Self { choice: Arc::clone(choice), shapes: PickedRows::new(choice.carries.len()).shapes }
    }

    /// Reads the rows of `inputs`. If it `identifies` them, `comparison` tells what counts.
    pub fn read(
        &mut self,
        inputs: Vec<JsonInput>,
        comparison: &DataComparison,
        identifies: bool,
        driver: &Driver,
    ) -> Result<Table> {
        let table = TableBuilder::new(
            "rows".to_owned(),
            schema_of(&[ORDER, PAYLOAD]),
            driver.metrics.spills.clone(),
        );
        let choice = Arc::clone(&self.choice);
        let mut rows = RowReader {
            queue: PieceQueue::new(driver)?,
            rows: self,
            table,
            driver,
            max_row_bytes: 0,
        };
        for input in inputs {
            let mut reader = JsonReader::open(input, false, &comparison.options, &driver.scratch)?;
            rows.max_row_bytes = reader.limits.max_token_bytes / 16;
            let scope =
                ComparedScope::new(comparison, reader.is_lone, true, reader.limits.max_token_bytes);
            let (mut picker, name) = (RowPicker::new(&choice, scope, identifies), TOP_NAME.into());
            let read = reader.for_each_part(&mut |part| rows.take(part, &name, &mut picker));
            // An error in an earlier piece comes first.
            rows.take_due(true).map_err(|error| reader.explain(error)).and(read)?;
        }
        rows.table.finish()
    }

    /// The columns of the rows so far. Those that are text for want of a better type add to `warnings`.
    pub fn schema(&self, warnings: &mut Vec<String>) -> SchemaRef {
        let mut fields = match self.shapes[0].data_type("", warnings) {
            DataType::Struct(fields) => fields.to_vec(),
            other => vec![Field::new(VALUE_MEMBER, other, true).into()],
        };
        for (carry, shape) in self.choice.carries.iter().zip(&self.shapes[1..]) {
            fields
                .push(Field::new(&carry.name, shape.data_type(&carry.name, warnings), true).into());
        }
        Arc::new(Schema::new(fields))
    }

    /// The most rows that a batch of about `bytes` may have. Every null takes room.
    pub fn rows_in(&self, bytes: usize) -> usize {
        (bytes / (8 * self.shapes.iter().map(Shape::count).sum::<usize>())).max(1)
    }

    /// The columns of the rows that have `payloads`, in the [`Self::schema`].
    pub fn build<'a>(
        &self,
        payloads: impl Iterator<Item = &'a [u8]>,
        schema: &SchemaRef,
    ) -> Result<RecordBatch> {
        let lines = Tape::of_lines(payloads.collect::<Vec<_>>().concat());
        let lines =
            lines.map_err(|error| internal_datafusion_err!("a stored row is not JSON: {error}"))?;
        let cells = |at: usize| {
            Vec::from_iter(lines.values().skip(at).step_by(self.shapes.len()).map(cell))
        };
        let (own, carried) =
            schema.fields().split_at(schema.fields().len() + 1 - self.shapes.len());
        let (rows, shape) = (cells(0), &self.shapes[0]);
        let mut columns = match shape.is_struct() {
            true => {
                build(&rows, shape, &DataType::Struct(own.into()))?.as_struct().columns().to_vec()
            }
            false => vec![build(&rows, shape, own[0].data_type())?],
        };
        for (at, field) in (1..).zip(carried) {
            columns.push(build(&cells(at), &self.shapes[at], field.data_type())?);
        }
        batch_of(schema, columns, rows.len())
    }
}

impl PickedRows {
    fn new(carries: usize) -> Self {
        Self {
            rows: RowBuffer::default(),
            shapes: (0..=carries).map(|_| Shape::default()).collect(),
        }
    }

    /// Ends a `row` whose value has been appended to the payloads.
    fn end_row(&mut self, row: &PickedRow) {
        let payload = &mut self.rows.payload.values;
        payload.push(b'\n');
        for carried in &row.carried {
            payload.extend_from_slice(carried.map_or(b"null", |value| &value.source));
            payload.push(b'\n');
        }
        self.rows.order.values.extend_from_slice(row.identity);
        self.rows.end_row();
    }

    /// Gives the shapes the values of all rows.
    fn with_shapes(mut self) -> DataResult<Self> {
        if self.rows.rows() > 0 {
            let (lines, count) =
                (Tape::of_lines(self.rows.payload.values.clone())?, self.shapes.len());
            lines
                .values()
                .enumerate()
                .for_each(|(at, value)| self.shapes[at % count].add(value, 0));
        }
        Ok(self)
    }
}

impl RowReader<'_> {
    /// Finds the rows in a `part` of a family whose items have `name`.
    fn take(&mut self, part: Part, name: &Arc<[u8]>, picker: &mut RowPicker) -> DataResult {
        let mut picked = PickedRows::new(self.rows.choice.carries.len());
        match part {
            Part::Large(value) => self.take_large(&value, name, picker, picked)?,
            Part::Children(piece) => {
                let (name, mut picker) = (Arc::clone(name), picker.clone());
                self.queue.start(piece.text.len(), move || {
                    with_tape(piece, |tape| {
                        pick_in(tape, &name, &mut picker, &mut |row| {
                            picked
                                .rows
                                .payload
                                .values
                                .extend_from_slice(row.value.source().unwrap_or_default());
                            picked.end_row(&row);
                            Ok(())
                        })
                    })?;
                    picked.with_shapes()
                });
            }
        }
        self.take_due(false)
    }

    fn take_large(
        &mut self,
        value: &LargeValue,
        name: &Arc<[u8]>,
        picker: &mut RowPicker,
        mut picked: PickedRows,
    ) -> DataResult {
        let is_member = value.head.family() == Family::Object;
        let name = if is_member { Arc::from(&*value.shell().name()) } else { Arc::clone(name) };
        let is_element = !is_member || value.kind() == ValueKind::Object;
        let is_row = is_element
            && picker.enter(&DataElement { name: &name, value }, &mut |row| {
                if value.size() > self.max_row_bytes as u64 {
                    return Err(too_long(value, self.max_row_bytes).into());
                }
                // Only the structure of a large value has been checked so far.
                value.check()?;
                value.for_each_piece(|piece| {
                    picked.rows.payload.values.extend_from_slice(piece);
                    Ok(())
                })?;
                picked.end_row(&row);
                Ok(())
            })?;
        if is_row {
            self.queue.start(picked.rows.bytes(), || picked.with_shapes());
        }
        let mut parts = value.parts();
        while !is_row && let Some(part) = parts.next_part()? {
            self.take(part, &name, picker)?;
        }
        if is_element {
            picker.leave();
        }
        Ok(())
    }

    fn take_due(&mut self, is_last: bool) -> DataResult {
        let Self { queue, rows, table, driver, .. } = self;
        queue.take_due(is_last, |PickedRows { rows: mut picked, shapes }| {
            rows.shapes.iter_mut().zip(shapes).for_each(|(all, own)| all.merge(own, 0));
            if rows.shapes[0].count() > MAX_COLUMNS {
                let advice = "name rows with fewer by --rows";
                return Err(format!(
                    "the rows have more than {MAX_COLUMNS} different names; {advice}"
                )
                .into());
            }
            Ok(picked.finish().map_or(Ok(()), |batch| table.push(batch, &driver.scratch))?)
        })
    }
}

/// Hands the rows among the children in `tape` to `take`. Items have `name`.
fn pick_in(tape: &Tape, name: &[u8], picker: &mut RowPicker, take: &mut RowTaker) -> DataResult {
    let mut pick = |name: &[u8], value: &dyn Value| picker.pick(&DataElement { name, value }, take);
    tape.values().try_for_each(|value| match tape.family() {
        Family::Object => <dyn Value>::for_each_in_member(&value, &value.name(), &mut pick),
        _ => pick(name, &value),
    })
}

fn too_long(row: &LargeValue, max_bytes: usize) -> ValueError {
    let message = format!(
        "this row is longer than {}, a 64th of the memory; name smaller rows with --rows, or raise --memory",
        human_size(max_bytes as u64)
    );
    ValueError::Unreadable { offset: row.offset(), message }
}
