//! Columns that hold only the values that are present.
//!
//! Arrow gives every field of a struct a slot, so a table of 10,000 columns would take that many
//! for each row. Here each **item**, which is a value or a struct, names the struct or row that owns
//! it. A list is the items that have one owner.
//!
//! ```text
//! <a><b>x</b></a>  <a/>  <a><b>y</b><b>z</b></a>        b: owners [0, 2, 2], values "xyz"
//! ```
//!
//! Types come from an Arrow schema beside the columns. [`dense`] makes Arrow's arrays of them.

mod dense;

use arrow::datatypes::DataType;

use super::values::TypedValue;

/// Some rows of a table.
#[derive(Debug, Default)]
pub(super) struct SparseBatch {
    pub rows: usize,
    pub columns: SparseFields,
}

/// The columns of a row, or the fields of a struct, by index. One without an item takes no room.
#[derive(Debug, Default, Clone)]
pub(super) struct SparseFields(Vec<Option<Box<SparseColumn>>>);

/// The items of one column.
#[derive(Debug, Default, Clone)]
pub(super) struct SparseColumn {
    /// For each item, the index of its owner among the rows or the items above. They ascend.
    pub owners: Vec<u32>,
    /// The indexes of the items that are null, ascending.
    pub nulls: Vec<u32>,
    /// The values as Arrow has them, but that a boolean takes a byte.
    pub values: Vec<u8>,
    /// Where each text ends in `values`.
    pub text_ends: Vec<i32>,
    pub fields: SparseFields,
}

/// The bytes that one value of `data_type` takes, or 0 for a text or a struct.
pub(super) fn width_of(data_type: &DataType) -> usize {
    if *data_type == DataType::Boolean { 1 } else { data_type.primitive_width().unwrap_or(0) }
}

/// About the bytes that a null of `data_type` takes in Arrow's arrays.
pub(super) fn null_bytes(data_type: &DataType) -> usize {
    match data_type {
        DataType::Struct(fields) => {
            1 + fields.iter().map(|it| null_bytes(it.data_type())).sum::<usize>()
        }
        other => size_of::<i32>() + width_of(other),
    }
}

impl SparseBatch {
    pub fn append(&mut self, later: Self) {
        self.columns.append(later.columns, self.rows as u32);
        self.rows += later.rows;
    }
}

impl SparseFields {
    #[inline]
    pub fn get(&self, index: usize) -> Option<&SparseColumn> {
        self.0.get(index)?.as_deref()
    }

    /// The column at `index`, which is added if it has no item yet.
    #[inline]
    pub fn column(&mut self, index: usize) -> &mut SparseColumn {
        if index >= self.0.len() {
            self.0.resize_with(index + 1, || None);
        }
        self.0[index].get_or_insert_default()
    }

    /// The columns that have items, each with its index.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &SparseColumn)> {
        self.0.iter().enumerate().filter_map(|(index, column)| Some((index, column.as_deref()?)))
    }

    /// Like [`Self::iter`], and gives the columns away.
    pub fn into_columns(self) -> impl Iterator<Item = (usize, SparseColumn)> {
        self.0.into_iter().enumerate().filter_map(|(index, column)| Some((index, *column?)))
    }

    pub fn memory_bytes(&self) -> usize {
        /// What the allocator takes for a column's own few blocks.
        const OVERHEAD_BYTES: usize = 64;
        let of_column = |(_, column): (usize, &SparseColumn)| {
            let numbers = column.owners.len() + column.nulls.len() + column.text_ends.len();
            size_of::<SparseColumn>()
                + OVERHEAD_BYTES
                + 4 * numbers
                + column.values.len()
                + column.fields.memory_bytes()
        };
        size_of_val(&*self.0) + self.iter().map(of_column).sum::<usize>()
    }

    /// Appends the fields of `later` structs, before which there are so many `owners`.
    fn append(&mut self, later: Self, owners: u32) {
        for (index, later) in later.into_columns() {
            let column = self.column(index);
            let (items, bytes) = (column.owners.len() as u32, column.values.len() as i32);
            column.owners.extend(later.owners.iter().map(|owner| owner + owners));
            column.nulls.extend(later.nulls.iter().map(|item| item + items));
            column.text_ends.extend(later.text_ends.iter().map(|end| end + bytes));
            column.values.extend_from_slice(&later.values);
            column.fields.append(later.fields, items);
        }
    }
}

impl SparseColumn {
    /// A column of integers, with one for each row.
    pub fn of_integers(integers: impl Iterator<Item = i64>) -> Self {
        let mut values = Vec::with_capacity(8 * integers.size_hint().0);
        integers.for_each(|integer| values.extend_from_slice(&integer.to_ne_bytes()));
        Self { owners: (0..values.len() as u32 / 8).collect(), values, ..Self::default() }
    }

    /// Whether the last item belongs to `owner`.
    #[inline]
    pub fn has_item_of(&self, owner: u32) -> bool {
        self.owners.last() == Some(&owner)
    }

    /// Appends a value of a type that has this [`width_of`].
    #[inline(always)]
    pub fn push(&mut self, owner: u32, value: TypedValue, width: usize) {
        let values = &mut self.values;
        match value {
            TypedValue::Null => {
                self.nulls.push(self.owners.len() as u32);
                values.resize(values.len() + width, 0);
            }
            TypedValue::Text(text) => values.extend_from_slice(text),
            TypedValue::Boolean(value) => values.push(value.into()),
            TypedValue::Int32(value) => values.extend_from_slice(&value.to_ne_bytes()),
            TypedValue::Int64(value) => values.extend_from_slice(&value.to_ne_bytes()),
            TypedValue::Float64(value) => values.extend_from_slice(&value.to_ne_bytes()),
            TypedValue::Int128(value) => values.extend_from_slice(&value.to_ne_bytes()),
        }
        if width == 0 {
            self.text_ends.push(values.len() as i32);
        }
        self.owners.push(owner);
    }

    /// Appends a struct, whose fields have been given their items.
    #[inline]
    pub fn end_struct(&mut self, owner: u32, is_present: bool) {
        self.nulls.extend((!is_present).then_some(self.owners.len() as u32));
        self.owners.push(owner);
    }

    /// Whether each item is present, and not null.
    pub fn presence(&self) -> impl Iterator<Item = bool> {
        let mut nulls = self.nulls.iter().copied().peekable();
        (0..self.owners.len() as u32).map(move |item| nulls.next_if_eq(&item).is_none())
    }

    /// Where the value of `item` is in `values`, for a type that has this [`width_of`].
    #[inline]
    pub fn range_of(&self, item: usize, width: usize) -> std::ops::Range<usize> {
        match width {
            0 => {
                item.checked_sub(1).map_or(0, |before| self.text_ends[before] as usize)
                    ..self.text_ends[item] as usize
            }
            _ => item * width..(item + 1) * width,
        }
    }
}
