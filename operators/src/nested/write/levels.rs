//! Parquet's definition and repetition levels, straight from sparse columns.
//!
//! Each column starts from a copy of the levels of the struct around it, and changes only the
//! places of its own items. So a null costs a copy of two bytes.

use std::borrow::Cow;
use std::ops::Range;

use arrow::datatypes::{DataType, Fields};

use crate::nested::sparse::{SparseColumn, SparseFields, width_of};

/// A column of a schema, with the numbers of its leaves.
pub(super) struct ColumnTree {
    leaves: Range<usize>,
    is_list: bool,
    /// The fields of a struct. A leaf has none.
    fields: Vec<Self>,
    width: usize,
}

/// The levels of one column in a row group, with an entry for each value and each null.
pub(super) struct Levels<'a> {
    pub definition: Cow<'a, [i16]>,
    pub repetition: Cow<'a, [i16]>,
    /// The entry of each item of the column.
    entries: Vec<u32>,
    /// The definition level of an item that is present.
    present: i16,
    /// How many lists are around the items.
    lists: i16,
}

/// A leaf column that is ready to be encoded.
pub(super) struct LeafColumn<'a> {
    pub number: usize,
    pub levels: &'a Levels<'a>,
    pub column: &'a SparseColumn,
    /// The bytes of one value, or 0 for a text.
    pub width: usize,
}

impl ColumnTree {
    /// The tree of a row that has `fields`.
    pub fn of_row(fields: &Fields) -> Self {
        Self::of(&DataType::Struct(fields.clone()), 0)
    }

    fn of(data_type: &DataType, first: usize) -> Self {
        match data_type {
            DataType::List(item) => Self { is_list: true, ..Self::of(item.data_type(), first) },
            DataType::Struct(types) => {
                let mut tree =
                    Self { leaves: first..first, is_list: false, fields: Vec::new(), width: 0 };
                for field in types {
                    let field = Self::of(field.data_type(), tree.leaves.end);
                    tree.leaves.end = field.leaves.end;
                    tree.fields.push(field);
                }
                tree
            }
            leaf => Self {
                leaves: first..first + 1,
                is_list: false,
                fields: Vec::new(),
                width: width_of(leaf),
            },
        }
    }

    /// Calls `visit` for each of the `wanted` leaves below a struct that has `levels` and `columns`.
    pub fn for_each_leaf<E>(
        &self,
        levels: &Levels,
        columns: &SparseFields,
        wanted: &Range<usize>,
        visit: &mut impl FnMut(LeafColumn) -> Result<(), E>,
    ) -> Result<(), E> {
        let (empty, first) = (
            SparseColumn::default(),
            self.fields.partition_point(|it| it.leaves.end <= wanted.start),
        );
        for (index, field) in self
            .fields
            .iter()
            .enumerate()
            .skip(first)
            .take_while(|(_, it)| it.leaves.start < wanted.end)
        {
            let column = columns.get(index).unwrap_or(&empty);
            let levels =
                &if field.is_list { levels.of_list(column) } else { levels.of_single(column) };
            match field.fields.is_empty() {
                true => visit(LeafColumn {
                    number: field.leaves.start,
                    levels,
                    column,
                    width: field.width,
                })?,
                false => field.for_each_leaf(levels, &column.fields, wanted, visit)?,
            }
        }
        Ok(())
    }
}

impl Levels<'_> {
    pub fn of_rows(rows: usize) -> Self {
        let zeros = || vec![0; rows].into();
        Self {
            definition: zeros(),
            repetition: zeros(),
            entries: (0..rows as u32).collect(),
            present: 0,
            lists: 0,
        }
    }

    fn of_single(&self, column: &SparseColumn) -> Levels<'_> {
        let (mut definition, present) = (Cow::Borrowed(&*self.definition), self.present + 1);
        let entries: Vec<_> =
            column.owners.iter().map(|&owner| self.entries[owner as usize]).collect();
        for (entry, _) in
            entries.iter().zip(column.presence()).filter(|(_, is_present)| *is_present)
        {
            definition.to_mut()[*entry as usize] = present;
        }
        Levels {
            definition,
            repetition: Cow::Borrowed(&self.repetition),
            entries,
            present,
            lists: self.lists,
        }
    }

    /// A list has three levels: it is there, it has an item, and that is not null.
    fn of_list(&self, column: &SparseColumn) -> Levels<'_> {
        let (present, lists, length) =
            (self.present + 3, self.lists + 1, self.definition.len() + column.owners.len());
        let (mut definition, mut repetition) =
            (Vec::with_capacity(length), Vec::with_capacity(length));
        let (mut entries, mut copied) = (Vec::with_capacity(column.owners.len()), 0);
        for (&owner, is_present) in column.owners.iter().zip(column.presence()) {
            let entry = self.entries[owner as usize] as usize;
            if entry < copied {
                repetition.push(lists);
            } else {
                definition.extend_from_slice(&self.definition[copied..entry]);
                repetition.extend_from_slice(&self.repetition[copied..=entry]);
                copied = entry + 1;
            }
            entries.push(definition.len() as u32);
            definition.push(present - i16::from(!is_present));
        }
        definition.extend_from_slice(&self.definition[copied..]);
        repetition.extend_from_slice(&self.repetition[copied..]);
        Levels {
            definition: definition.into(),
            repetition: repetition.into(),
            entries,
            present,
            lists,
        }
    }
}
