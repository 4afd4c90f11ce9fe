//! One leaf column of a nested batch, with the structs and lists around it.
//!
//! Parquet's column writers come as a set for a schema, and each holds a compressor and a
//! dictionary. Cutting the schema down to one leaf lets only those exist that are at work.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, ListArray, StructArray};
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Int64Type};
use hashbrown::HashSet;

/// A column that Parquet stores by itself: a field that is neither a struct nor a list.
pub(super) struct Leaf {
    /// The way to the leaf: the index of a column of the batch, and then of a field in each struct.
    field_indexes: Vec<usize>,
    /// The field of the batch's column, without all that does not lead to the leaf.
    pub field: FieldRef,
}

/// The leaves of `fields`, in Parquet's order.
pub(super) fn leaves_of(fields: &Fields) -> Vec<Leaf> {
    let leaves = fields.iter().enumerate().flat_map(|(index, field)| {
        leaves_within(field).into_iter().map(move |leaf| Leaf {
            field_indexes: [&[index], &leaf.field_indexes[..]].concat(),
            ..leaf
        })
    });
    leaves.collect()
}

fn leaves_within(field: &FieldRef) -> Vec<Leaf> {
    let (inner, around): (_, fn(FieldRef) -> DataType) = match field.data_type() {
        DataType::List(item) => (leaves_within(item), DataType::List),
        DataType::Struct(fields) => (leaves_of(fields), |only| DataType::Struct([only].into())),
        _ => return vec![Leaf { field_indexes: Vec::new(), field: Arc::clone(field) }],
    };
    let wrap = |leaf: Leaf| Leaf {
        field: Field::new(field.name(), around(leaf.field), field.is_nullable()).into(),
        ..leaf
    };
    inner.into_iter().map(wrap).collect()
}

impl Leaf {
    /// The part of a batch's `columns` that has the type of [`Self::field`].
    pub fn select(&self, columns: &[ArrayRef]) -> ArrayRef {
        select(&columns[self.field_indexes[0]], self.field.data_type(), &self.field_indexes[1..])
    }

    /// Whether a dictionary may pay. It does not for values that all differ in a sample, where it
    /// would be built and given up.
    pub fn may_have_repeats(&self, columns: &[ArrayRef]) -> bool {
        const SAMPLE: usize = 1024;
        let mut array = self.select(columns);
        while let Some(inner) = array
            .as_list_opt::<i32>()
            .map(ListArray::values)
            .or(array.as_struct_opt().map(|fields| fields.column(0)))
        {
            array = Arc::clone(inner);
        }
        if let Some(numbers) = array.as_primitive_opt::<Int64Type>() {
            return numbers.iter().flatten().take(SAMPLE).collect::<HashSet<_>>().len() < SAMPLE;
        }
        let texts = array.as_string_opt::<i32>().into_iter().flatten().flatten();
        texts.take(SAMPLE).collect::<HashSet<_>>().len() < SAMPLE
    }
}

fn select(array: &ArrayRef, data_type: &DataType, field_indexes: &[usize]) -> ArrayRef {
    let nulls = array.nulls().cloned();
    match data_type {
        DataType::List(item) => {
            let list = array.as_list::<i32>();
            Arc::new(ListArray::new(
                Arc::clone(item),
                list.offsets().clone(),
                select(list.values(), item.data_type(), field_indexes),
                nulls,
            ))
        }
        DataType::Struct(only) => {
            let column = select(
                array.as_struct().column(field_indexes[0]),
                only[0].data_type(),
                &field_indexes[1..],
            );
            Arc::new(StructArray::new(only.clone(), vec![column], nulls))
        }
        _ => Arc::clone(array),
    }
}
