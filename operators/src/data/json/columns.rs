//! Arrow's columns from JSON values, a column at a time.

use std::str::FromStr;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, BinaryArray, BooleanArray, Decimal128Array, Float64Array, Int64Array, ListArray,
    StringArray, StructArray,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::DataType;
use datafusion_common::Result;
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_json::JsonValue;
use slicesort_rules::data::{Value, ValueKind};

use super::shape::Shape;

/// A value of a column, unless it is null or missing.
pub(super) type Cell<'a> = Option<JsonValue<'a>>;

#[inline]
pub(super) fn cell(value: JsonValue) -> Cell {
    Some(value).filter(|value| value.kind() != ValueKind::Null)
}

/// The column of `cells`, all of which `shape` has taken. `data_type` is the shape's.
pub(super) fn build(cells: &[Cell], shape: &Shape, data_type: &DataType) -> Result<ArrayRef> {
    fn numbers<T: FromStr>(cells: &[Cell]) -> impl Iterator<Item = Option<T>> {
        cells.iter().map(|cell| str::from_utf8((*cell)?.bytes()).ok()?.parse().ok())
    }
    let nulls = || {
        Some(NullBuffer::from_iter(cells.iter().map(Option::is_some)))
            .filter(|it| it.null_count() > 0)
    };
    let values = || cells.iter().flatten();
    Ok(match (data_type, shape.items()) {
        (DataType::Boolean, _) => Arc::new(
            cells.iter().map(|cell| Some((*cell)?.bytes() == b"true")).collect::<BooleanArray>(),
        ),
        (DataType::Int64, _) => Arc::new(numbers::<i64>(cells).collect::<Int64Array>()),
        (DataType::Float64, _) => Arc::new(numbers::<f64>(cells).collect::<Float64Array>()),
        (DataType::Decimal128(..), _) => Arc::new(
            numbers::<i128>(cells).collect::<Decimal128Array>().with_data_type(data_type.clone()),
        ),
        (DataType::List(item), Some(shape)) => {
            let items: Vec<_> = values().flat_map(|array| array.children()).map(cell).collect();
            let lengths = cells.iter().map(|cell| cell.map_or(0, |array| array.children().count()));
            let items = build(&items, shape, item.data_type())?;
            Arc::new(ListArray::try_new(
                Arc::clone(item),
                OffsetBuffer::from_lengths(lengths),
                items,
                nulls(),
            )?)
        }
        (DataType::Struct(fields), _) => {
            let mut members = vec![vec![None; cells.len()]; fields.len()];
            for (row, object) in
                cells.iter().enumerate().filter_map(|(row, cell)| Some((row, (*cell)?)))
            {
                let mut next = 0;
                for member in object.children() {
                    let at = shape.index_of(&member.name(), next).expect("the shape has taken it");
                    (members[at][row], next) = (cell(member), at + 1);
                }
            }
            let columns = members.iter().zip(shape.members()).zip(fields);
            let columns =
                columns.map(|((cells, shape), field)| build(cells, shape, field.data_type()));
            Arc::new(StructArray::try_new(
                fields.clone(),
                columns.collect::<Result<_>>()?,
                nulls(),
            )?)
        }
        _ => {
            let text = |value: JsonValue<'_>| {
                shape.has_only_strings() && value.kind() == ValueKind::String
            };
            let texts = cells
                .iter()
                .map(|cell| cell.map(|it| if text(it) { it.text() } else { it.bytes().into() }));
            Arc::new(StringArray::try_from_binary(texts.collect::<BinaryArray>()).map_err(|_| {
                let half = values().find(|value| str::from_utf8(&value.text()).is_err());
                let string = quoted(half.map_or(&[][..], |value| value.bytes()));
                Failure::Unfit(format!("the string {string} has half of a surrogate pair, which a table cannot hold"))
            })?)
        }
    })
}
