//! The columns of the table of elements.

use std::mem::take;
use std::sync::Arc;

use arrow::array::{
    ArrayBuilder, ArrayRef, BinaryBuilder, Int64Builder, MapArray, RecordBatch, StringArray,
    StructArray,
};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};
use datafusion_common::Result;
use slicesort_engine::columns::batch_of;

use super::NodeRow;

/// The columns of the table of elements: `id`, `parid`, `level`, `name`, `namespace`, `attributes`,
/// `text` and `path`.
pub fn nodes_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![
        Field::new("id", DataType::Int64, false),
        Field::new("parid", DataType::Int64, true),
        Field::new("level", DataType::Int64, false),
        Field::new("name", DataType::Utf8, false),
        Field::new("namespace", DataType::Utf8, true),
        Field::new("attributes", DataType::Map(entries(), false), false),
        Field::new("text", DataType::Utf8, true),
        Field::new("path", DataType::Utf8, false),
    ]))
}

fn key_and_value() -> Fields {
    vec![Field::new("key", DataType::Utf8, false), Field::new("value", DataType::Utf8, true)].into()
}

fn entries() -> FieldRef {
    Arc::new(Field::new_struct("entries", key_and_value(), false))
}

/// Which of the columns that take work to fill a query has asked for.
pub(super) struct WantedColumns {
    pub attributes: bool,
    pub text: bool,
    pub path: bool,
}

impl WantedColumns {
    pub fn of(schema: &Schema) -> Self {
        let has = |name| schema.column_with_name(name).is_some();
        Self { attributes: has("attributes"), text: has("text"), path: has("path") }
    }
}

/// The next batch of the table of elements.
pub(super) struct NodeColumns {
    schema: SchemaRef,
    arrays: NodeArrays,
}

/// A builder for every column that a batch can have.
#[derive(Default)]
struct NodeArrays {
    id: Int64Builder,
    parid: Int64Builder,
    level: Int64Builder,
    name: BinaryBuilder,
    namespace: BinaryBuilder,
    attribute_counts: Vec<usize>,
    keys: BinaryBuilder,
    values: BinaryBuilder,
    text: BinaryBuilder,
    path: BinaryBuilder,
    doc_order: BinaryBuilder,
    bytes: usize,
}

impl NodeColumns {
    pub fn new(schema: SchemaRef) -> Self {
        Self { schema, arrays: NodeArrays::default() }
    }

    /// About how many bytes the rows so far take.
    pub fn bytes(&self) -> usize {
        self.arrays.bytes
    }

    pub fn push(&mut self, node: &NodeRow) {
        const FIXED_BYTES: usize = 48;
        let mut texts = node.texts();
        let mut next_text = || texts.next().unwrap_or_default();
        let arrays = &mut self.arrays;
        arrays.id.append_value(node.id);
        arrays.parid.append_option(node.parid);
        arrays.level.append_value(node.level);
        arrays.name.append_value(next_text());
        arrays.namespace.append_option(Some(next_text()).filter(|uri| !uri.is_empty()));
        arrays.path.append_value(next_text());
        arrays.doc_order.append_value(next_text());
        arrays.attribute_counts.push(texts.len() / 2);
        while let (Some(key), Some(value)) = (texts.next(), texts.next()) {
            arrays.keys.append_value(key);
            arrays.values.append_value(value);
        }
        arrays.text.append_option(Some(&node.own_text).filter(|text| !text.is_empty()));
        arrays.bytes += FIXED_BYTES + node.texts.len() + node.own_text.len();
    }

    pub fn finish(&mut self) -> Result<RecordBatch> {
        let mut arrays = take(&mut self.arrays);
        let rows = arrays.id.len();
        let columns = self.schema.fields().iter().map(|field| arrays.finish(field.name()));
        batch_of(&self.schema, columns.collect::<Result<_>>()?, rows)
    }
}

impl NodeArrays {
    fn finish(&mut self, name: &str) -> Result<ArrayRef> {
        let strings = |bytes: &mut BinaryBuilder| -> Result<ArrayRef> {
            Ok(Arc::new(StringArray::try_from_binary(bytes.finish())?))
        };
        Ok(match name {
            "id" => Arc::new(self.id.finish()),
            "parid" => Arc::new(self.parid.finish()),
            "level" => Arc::new(self.level.finish()),
            "name" => strings(&mut self.name)?,
            "namespace" => strings(&mut self.namespace)?,
            "text" => strings(&mut self.text)?,
            "path" => strings(&mut self.path)?,
            "doc_order" => Arc::new(self.doc_order.finish()),
            _ => {
                let pairs = vec![strings(&mut self.keys)?, strings(&mut self.values)?];
                let offsets = OffsetBuffer::from_lengths(take(&mut self.attribute_counts));
                Arc::new(MapArray::try_new(
                    entries(),
                    offsets,
                    StructArray::try_new(key_and_value(), pairs, None)?,
                    None,
                    false,
                )?)
            }
        })
    }
}
