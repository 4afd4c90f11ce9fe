//! Giving text columns the types that SQL declares, so that they are read as a schema file's are.

use arrow::datatypes::{DataType, Field, TimeUnit};

use super::{ColumnKind, ExportColumn, ExportSchema, ValueParser, ValueType, fold_case};

impl ExportSchema {
    /// Makes the text column that `field` names, in any letter case, be parsed as the field's type.
    /// Returns the column's own name, if there is such a column.
    ///
    /// The column's type may come out wider than the field's, but then every value fits the
    /// field's. A type that schema files have nothing like, such as an interval, leaves the column
    /// text.
    pub fn declare(&mut self, field: &Field) -> Option<String> {
        declare(&mut self.columns, field)
    }

    /// Whether a schema file can express this schema, so that it can be sent to a cluster.
    pub(crate) fn is_portable(&self) -> bool {
        fn are_portable(columns: &[ExportColumn]) -> bool {
            columns.iter().all(|column| match &column.kind {
                ColumnKind::Value(parser) => parser.narrowed.is_none(),
                ColumnKind::Struct(fields) => are_portable(fields),
                ColumnKind::Xml | ColumnKind::Text => true,
            })
        }
        are_portable(&self.columns)
    }
}

/// [`ExportSchema::declare`] among the `columns` of one struct. Recursion is bounded by the depth
/// of the schema.
fn declare(columns: &mut [ExportColumn], field: &Field) -> Option<String> {
    let name = fold_case(field.name());
    let column = columns.iter_mut().find(|column| fold_case(&column.name) == name)?;
    let item_type = match field.data_type() {
        DataType::List(item) | DataType::FixedSizeList(item, _) => item.data_type(),
        other => other,
    };
    match (&mut column.kind, item_type) {
        (ColumnKind::Struct(inner), DataType::Struct(fields)) => {
            fields.iter().for_each(|field| _ = declare(inner, field))
        }
        (ColumnKind::Value(parser), _) if parser.value_type == ValueType::String => {
            *parser = parser_for(item_type).unwrap_or_else(|| parser.clone());
        }
        _ => {}
    }
    Some(column.name.clone())
}

/// The parser for a `declared` SQL type, if schema files have a type that holds it.
fn parser_for(declared: &DataType) -> Option<ValueParser> {
    let value_type = match declared {
        DataType::Boolean => ValueType::Boolean,
        DataType::Int8 | DataType::Int16 | DataType::Int32 | DataType::UInt8 | DataType::UInt16 => {
            ValueType::Int32
        }
        DataType::Int64 | DataType::UInt32 => ValueType::Int64,
        DataType::UInt64 => ValueType::Decimal { precision: 20, scale: 0 },
        DataType::Float32 | DataType::Float64 => ValueType::Float64,
        DataType::Decimal128(precision, scale) => {
            ValueType::Decimal { precision: *precision, scale: (*scale).try_into().ok()? }
        }
        DataType::Date32 => ValueType::Date,
        DataType::Timestamp(unit, zone) => {
            ValueType::Timestamp { unit: (*unit).max(TimeUnit::Millisecond), zone: zone.clone() }
        }
        _ => return None,
    };
    let narrowed = (value_type.data_type() != *declared).then(|| declared.clone());
    Some(ValueParser { narrowed, ..ValueParser::new(value_type) })
}
