//! A nested table as flat ones: one for the rows, and one for each list at any depth.
//!
//! These are the slices by another cut. A slice has all elements of one level, and a table here has
//! those of one path. A [sparse](super::sparse) column names the owner of each item, as a slice's
//! `parid` does, so no value is copied: each column only moves to its table.
//!
//! ```text
//! <order><to><city>Rome</city></to><line>a</line><line>b</line></order>
//!
//! order        _id  _parent_id  _position  to__city        order__line  _id  _parent_id  _position  _VALUE
//!                1                      1  Rome                           1           1          1  a
//!                                                                         2           1          2  b
//! ```

mod definitions;
mod write;

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
pub use definitions::DEFINITIONS_FILE;
use slicesort_common::quoted;
pub(super) use write::write_tables;

use super::schema::{ColumnKind, ColumnOrigin, ExportColumn, rename_repeats};
use super::sparse::{SparseBatch, SparseColumn, SparseFields};
use super::warnings::listed;

/// The first columns of every table.
const KEY_COLUMNS: [&str; 3] = ["_id", "_parent_id", "_position"];
/// What stands between the names along a path.
const SEPARATOR: &str = "__";

/// Where each column of a nested table goes.
pub(super) struct TableCut {
    /// A parent comes before its children.
    tables: Vec<FlatTable>,
    places: Vec<Place>,
}

/// One of the tables.
struct FlatTable {
    /// What follows the name of the rows in the table's name.
    path: String,
    parent: Option<usize>,
    schema: SchemaRef,
}

/// Where the items of one column go.
enum Place {
    /// Into this column of the table that their owner is in.
    Column(usize),
    /// Each field of the structs has a place of its own.
    Fields(Vec<Place>),
    /// Each is a row of this table, and has a place in it.
    Rows(usize, Box<Place>),
}

/// What one batch has for one table, without the keys.
#[derive(Default)]
struct TablePiece {
    batch: SparseBatch,
    /// For each row, the index of its parent among the batch's rows of the parent table.
    parents: Vec<u32>,
}

/// Makes a [`TableCut`].
struct CutPlanner<'a> {
    tables: Vec<PlannedTable>,
    text_column: &'a str,
}

struct PlannedTable {
    path: String,
    parent: Option<usize>,
    columns: Vec<(String, DataType)>,
}

impl TableCut {
    /// The cut of a table that has `columns`, and the warning about those that had to be renamed. A
    /// list of values has them in `text_column`.
    pub fn new(columns: &[ExportColumn], text_column: &str) -> (Self, Option<String>) {
        let mut planner = CutPlanner { tables: Vec::new(), text_column };
        let rows = planner.add_table(String::new(), None);
        let (places, mut renamed) = (planner.place_fields(columns, rows, ""), Vec::new());
        let finish = |PlannedTable { path, parent, mut columns }| {
            let usual: Vec<String> = columns.iter().map(|(name, _)| name).cloned().collect();
            rename_repeats(&mut columns.iter_mut().map(|(name, _)| name).collect::<Vec<_>>());
            let place = path.strip_prefix(SEPARATOR).map_or("the rows".to_owned(), quoted);
            let changed = usual.iter().zip(&columns).filter(|(usual, (name, _))| *usual != name);
            renamed.extend(changed.map(|(usual, (name, _))| {
                format!("{} of {place} is {}", quoted(usual), quoted(name))
            }));
            let fields: Vec<_> = columns
                .into_iter()
                .map(|(name, data_type)| Field::new(name, data_type, true))
                .collect();
            FlatTable { path, parent, schema: Arc::new(Schema::new(fields)) }
        };
        let tables = planner.tables.into_iter().map(finish).collect();
        let warning = listed(&renamed, "; ").map(|list| {
            format!(
                "every table has _id, _parent_id and _position, and no name twice, so the column {list}; \
                 choose another prefix with --attribute-prefix, or the names in a schema file"
            )
        });
        (Self { tables, places }, warning)
    }

    /// What `batch` has for each table.
    fn cut(&self, batch: SparseBatch) -> Vec<TablePiece> {
        let mut pieces: Vec<_> = self.tables.iter().map(|_| TablePiece::default()).collect();
        pieces[0].batch.rows = batch.rows;
        move_fields(batch.columns, &self.places, None, 0, &mut pieces);
        pieces
    }
}

/// Moves the `fields` of some structs to their `places`. `row_of` has the row of `table` that each
/// struct is in, unless the structs are those rows.
fn move_fields(
    fields: SparseFields,
    places: &[Place],
    row_of: Option<&[u32]>,
    table: usize,
    pieces: &mut [TablePiece],
) {
    for (index, mut column) in fields.into_columns() {
        if let Some(row_of) = row_of {
            column.owners.iter_mut().for_each(|owner| *owner = row_of[*owner as usize]);
        }
        move_column(column, &places[index], table, pieces);
    }
}

/// Moves a `column` whose owners are rows of `table`.
fn move_column(mut column: SparseColumn, place: &Place, table: usize, pieces: &mut [TablePiece]) {
    match place {
        Place::Column(index) => *pieces[table].batch.columns.column(*index) = column,
        Place::Fields(places) => {
            let are_rows = column.owners.len() == pieces[table].batch.rows;
            move_fields(
                column.fields,
                places,
                (!are_rows).then_some(&column.owners),
                table,
                pieces,
            );
        }
        Place::Rows(own, place) => {
            let rows = column.owners.len();
            pieces[*own].parents =
                std::mem::replace(&mut column.owners, (0..rows as u32).collect());
            pieces[*own].batch.rows = rows;
            move_column(column, place, *own, pieces);
        }
    }
}

impl CutPlanner<'_> {
    fn add_table(&mut self, path: String, parent: Option<usize>) -> usize {
        let columns = KEY_COLUMNS.map(|name| (name.to_owned(), DataType::Int64)).into();
        self.tables.push(PlannedTable { path, parent, columns });
        self.tables.len() - 1
    }

    /// The places of the `columns` of a struct, which is called `name` in `table`, or is its row.
    fn place_fields(&mut self, columns: &[ExportColumn], table: usize, name: &str) -> Vec<Place> {
        let has_text = columns.iter().any(|column| column.origin == ColumnOrigin::Text);
        let place = |column: &ExportColumn| {
            let is_own_value =
                column.origin == if has_text { ColumnOrigin::Text } else { ColumnOrigin::Content };
            let name = match name {
                "" => column.name.clone(),
                _ if is_own_value => name.to_owned(),
                _ => format!("{name}{SEPARATOR}{}", column.name),
            };
            if !column.is_list {
                return self.place_item(&column.kind, table, &name);
            }
            let own = self
                .add_table(format!("{}{SEPARATOR}{name}", self.tables[table].path), Some(table));
            Place::Rows(own, self.place_item(&column.kind, own, "").into())
        };
        columns.iter().map(place).collect()
    }

    fn place_item(&mut self, kind: &ColumnKind, table: usize, name: &str) -> Place {
        if let ColumnKind::Struct(fields) = kind {
            return Place::Fields(self.place_fields(fields, table, name));
        }
        let columns = &mut self.tables[table].columns;
        columns.push((
            if name.is_empty() { self.text_column } else { name }.to_owned(),
            kind.data_type(),
        ));
        Place::Column(columns.len() - 1)
    }
}
