//! The structs or the items of some inner column as the rows of a table.

use std::convert::Infallible;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt64Array};
use arrow::compute::take;
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion_common::Result;
use slicesort_common::quoted;
use slicesort_engine::columns::{BinaryColumn, batch_of};
use slicesort_engine::{Failure, compact_batch};
use slicesort_rules::data::{DataElement, DataError, TOP_NAME, VALUE_MEMBER, ValueKind};
use slicesort_rules::{Element, PatternMatcher, Rules, nearest};

use super::cells::{Cell, Column, Layout, as_struct};
use crate::data::RowChoice;
use crate::data::picker::RowPicker;

/// Takes the rows that a [`RowChoice`] names out of batches.
pub(in crate::data) struct TableRows {
    /// The id of the column of the rows, and then of each column that they carry.
    ids: Vec<usize>,
    /// The columns of the rows.
    pub schema: SchemaRef,
}

/// An element of a schema, which has only a name.
struct Named<'a>(&'a [u8]);

impl Element for Named<'_> {
    type Error = Infallible;

    fn name(&self) -> &[u8] {
        self.0
    }
}

/// Finds the columns whose values a pattern may match.
struct ColumnSearch<'a> {
    pattern: Rules,
    matcher: PatternMatcher,
    open: Vec<&'a Column<'a>>,
    /// Each match, after the columns of its ancestors.
    found: Vec<Vec<&'a Column<'a>>>,
    names: Vec<String>,
}

impl<'a> ColumnSearch<'a> {
    fn element(&mut self, name: &[u8], column: &'a Column<'a>) {
        let (Ok(rule), column) = (self.matcher.enter(&self.pattern, &Named(name)), column.direct());
        self.open.push(column);
        match &column.layout {
            _ if rule.is_some() => self.found.push(self.open.clone()),
            Layout::List(_, items) => self.element(name, items),
            Layout::Struct(members) => {
                for (name, member) in members {
                    self.names.push(String::from_utf8_lossy(name).into_owned());
                    let items = if let Layout::List(_, items) = &member.direct().layout {
                        items
                    } else {
                        member
                    };
                    self.element(name, items);
                }
            }
            _ => {}
        }
        self.open.pop();
        self.matcher.leave(&self.pattern);
    }
}

impl TableRows {
    /// The rows that `choice` names in a table with `schema`, which messages call `name`.
    pub fn new(schema: &SchemaRef, choice: &RowChoice, name: &str) -> Result<Self> {
        let empty = as_struct(&RecordBatch::new_empty(Arc::clone(schema)));
        let (top, mut pattern) = (Column::new(&empty)?, choice.rows.clone());
        pattern.rules[0].pattern.iter_mut().for_each(|step| step.filters.clear());
        let (matcher, (open, found, names)) = (PatternMatcher::new(&pattern), Default::default());
        let mut search = ColumnSearch { pattern, matcher, open, found, names };
        search.element(TOP_NAME, &top);
        let (text, refuse) = (&choice.rows.rules[0].text, |cause: String| {
            Failure::Unfit(format!("{name}: {cause}"))
        });
        let [path] = &search.found[..] else {
            let near = nearest(text, search.names.iter().map(String::as_str))
                .filter(|_| search.found.is_empty());
            let advice =
                near.map_or_else(String::new, |near| format!("; did you mean {}?", quoted(near)));
            let count = search.found.len();
            return Err(refuse(format!(
                "--rows {} must match one column, and matches {count}{advice}",
                quoted(text)
            ))
            .into());
        };
        let rows = path[path.len() - 1];
        let mut fields = match rows.array.as_struct_opt() {
            Some(_) if path.len() == 1 => schema.fields().to_vec(),
            Some(structs) => structs
                .fields()
                .iter()
                .map(|it| Field::clone(it).with_nullable(true).into())
                .collect(),
            None => vec![Field::new(VALUE_MEMBER, rows.array.data_type().clone(), true).into()],
        };
        let mut ids = vec![rows.id];
        for carry in &choice.carries {
            let member = |column: &'_ Column<'_>, name: &Vec<u8>| -> Option<usize> {
                let Layout::Struct(members) = &column.layout else { return None };
                members.iter().position(|(own, _)| own == name)
            };
            let ancestor = path.len().checked_sub(carry.levels_up + 1).map(|level| path[level]);
            let column = ancestor.and_then(|ancestor| {
                carry
                    .members
                    .iter()
                    .try_fold(ancestor, |it, name| Some(it.children()[member(it, name)?].direct()))
            });
            let column = column.filter(|column| matches!(column.layout, Layout::Scalars(_)));
            let column = column.ok_or_else(|| {
                refuse(format!("no ancestor has a value to carry as {}", quoted(&carry.name)))
            })?;
            ids.push(column.id);
            fields.push(Field::new(&carry.name, column.array.data_type().clone(), true).into());
        }
        let metadata = if path.len() == 1 { schema.metadata().clone() } else { Default::default() };
        Ok(Self { ids, schema: Arc::new(Schema::new_with_metadata(fields, metadata)) })
    }

    /// The rows in `batch`, and the identity of each. The inner error comes with the index of its row
    /// in `batch`.
    pub fn take(
        &self,
        batch: RecordBatch,
        mut picker: RowPicker,
    ) -> Result<Result<(RecordBatch, BinaryColumn), (usize, DataError)>> {
        let top = as_struct(&compact_batch(batch)?);
        let (top, mut indexes, mut identities) =
            (Column::new(&top)?, vec![Vec::new(); self.ids.len()], BinaryColumn::default());
        for row in 0..top.array.len() {
            let picked = picker.pick(
                &DataElement { name: TOP_NAME, value: &top.cell(row) },
                &mut |picked| {
                    let own =
                        (picked.value.kind() != ValueKind::Null).then(|| picked.value.offset());
                    if own.is_some_and(|own| Cell::locate(own).0 != self.ids[0]) {
                        return Err(
                            "--rows also matches a value in a map here; give its whole path".into(),
                        );
                    }
                    let offsets = [own]
                        .into_iter()
                        .chain(picked.carried.iter().map(|it| it.map(|it| it.offset)));
                    for ((indexes, id), offset) in indexes.iter_mut().zip(&self.ids).zip(offsets) {
                        indexes.push(
                            offset
                                .map(Cell::locate)
                                .filter(|(column, _)| column == id)
                                .map(|(_, row)| row),
                        );
                    }
                    identities.push(picked.identity);
                    Ok(())
                },
            );
            if let Err(error) = picked {
                return Ok(Err((row, error)));
            }
        }
        let (count, mut columns) = (indexes[0].len(), Vec::new());
        for (&id, indexes) in self.ids.iter().zip(indexes) {
            let taken = take(array_with(&top, id), &UInt64Array::from(indexes), None)?;
            match taken.as_struct_opt() {
                Some(structs) => columns.extend(structs.flatten().1),
                None => columns.push(taken),
            }
        }
        Ok(Ok((batch_of(&self.schema, columns, count)?, identities)))
    }
}

/// The array of the column that has `id`, within `column`.
fn array_with<'a>(column: &Column<'a>, id: usize) -> &'a ArrayRef {
    column
        .children()
        .into_iter()
        .rfind(|child| child.id <= id)
        .map_or(column.array, |child| array_with(child, id))
}
