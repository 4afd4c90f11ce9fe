//! The annotations of Parquet columns that Arrow's types do not tell, such as `UUID`.
//!
//! A table that was read from Parquet carries each in its field's metadata, and gets it back when it is written.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema};
use parquet::arrow::ArrowSchemaConverter;
use parquet::basic::{ConvertedType, LogicalType, Type as PhysicalType};
use parquet::errors::ParquetError;
use parquet::schema::types::{ColumnDescriptor, SchemaDescriptor, Type, TypePtr};

const ANNOTATION_KEY: &str = "slicesort.parquet_annotation";

/// `schema` with each leaf as `change` makes it. The leaves come in the order of Parquet's columns.
pub(crate) fn map_leaves(schema: &Schema, change: &mut dyn FnMut(Field) -> Field) -> Schema {
    fn mapped(field: &FieldRef, change: &mut dyn FnMut(Field) -> Field) -> FieldRef {
        use DataType::*;
        let data_type = match field.data_type() {
            Struct(fields) => Struct(fields.iter().map(|field| mapped(field, change)).collect()),
            List(item) => List(mapped(item, change)),
            LargeList(item) => LargeList(mapped(item, change)),
            ListView(item) => ListView(mapped(item, change)),
            LargeListView(item) => LargeListView(mapped(item, change)),
            FixedSizeList(item, length) => FixedSizeList(mapped(item, change), *length),
            Map(entries, is_sorted) => Map(mapped(entries, change), *is_sorted),
            _ => return change(Field::clone(field)).into(),
        };
        Field::clone(field).with_data_type(data_type).into()
    }
    let fields: Vec<_> = schema.fields().iter().map(|field| mapped(field, change)).collect();
    Schema::new_with_metadata(fields, schema.metadata().clone())
}

/// `leaf` with a note of the annotation of the `column` that it is read from, if its type would lose that.
pub(crate) fn annotated(mut leaf: Field, column: &ColumnDescriptor) -> Field {
    let name = match (column.logical_type_ref(), column.converted_type()) {
        (Some(LogicalType::Uuid), _) => "uuid",
        (_, ConvertedType::JSON) => "json",
        (_, ConvertedType::BSON) => "bson",
        (_, ConvertedType::ENUM) => "enum",
        (_, ConvertedType::DATE) if *leaf.data_type() == DataType::Date64 => "date",
        (Some(LogicalType::Time(time)), _) if time.is_adjusted_to_u_t_c => "utc",
        _ => return leaf,
    };
    leaf.metadata_mut().insert(ANNOTATION_KEY.to_owned(), name.to_owned());
    leaf
}

/// The schema to store in a Parquet file of `schema`, which has no notes, and that file's own schema.
pub(super) fn parquet_schema(schema: &Schema) -> Result<(Schema, SchemaDescriptor), ParquetError> {
    let mut notes = Vec::new();
    let plain = map_leaves(schema, &mut |mut leaf| {
        notes.push(leaf.metadata_mut().remove(ANNOTATION_KEY));
        leaf
    });
    let mut columns = ArrowSchemaConverter::new().convert(&plain)?;
    if notes.iter().any(Option::is_some) {
        columns =
            SchemaDescriptor::new(restored(&columns.root_schema_ptr(), &mut notes.into_iter())?);
    }
    Ok((plain, columns))
}

/// `node` with the annotations that the `notes` of its leaves name.
fn restored(
    node: &TypePtr,
    notes: &mut impl Iterator<Item = Option<String>>,
) -> Result<TypePtr, ParquetError> {
    let (info, physical_type, length) = match &**node {
        Type::GroupType { basic_info, fields } => {
            let fields =
                fields.iter().map(|field| restored(field, notes)).collect::<Result<_, _>>()?;
            return Ok(Arc::new(Type::GroupType { basic_info: basic_info.clone(), fields }));
        }
        Type::PrimitiveType { basic_info, physical_type, type_length, .. } => {
            (basic_info, *physical_type, *type_length)
        }
    };
    let (physical_type, logical_type) =
        match (notes.next().flatten().as_deref(), info.logical_type_ref()) {
            (Some("uuid"), _) => (physical_type, LogicalType::Uuid),
            (Some("json"), _) => (physical_type, LogicalType::Json),
            (Some("bson"), _) => (physical_type, LogicalType::Bson),
            (Some("enum"), _) => (physical_type, LogicalType::Enum),
            (Some("date"), _) => (PhysicalType::INT32, LogicalType::Date),
            (Some("utc"), Some(LogicalType::Time(time))) => {
                (physical_type, LogicalType::time(true, time.unit))
            }
            _ => return Ok(Arc::clone(node)),
        };
    let leaf = Type::primitive_type_builder(info.name(), physical_type)
        .with_repetition(info.repetition())
        .with_id(info.has_id().then(|| info.id()))
        .with_length(length)
        .with_logical_type(Some(logical_type));
    leaf.build().map(Arc::new)
}
