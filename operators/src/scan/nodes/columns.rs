//! The columns of the table of elements.

use std::mem::take;
use std::sync::Arc;

use arrow::array::{
    ArrayBuilder, ArrayRef, BinaryBuilder, Int64Builder, MapArray, RecordBatch, RecordBatchOptions,
    StringArray, StructArray,
};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};
use datafusion_common::Result;

use super::NodeRow;

/// `id`, `parid`, `level`, `name`, `namespace`, `attributes`, `text` and `path`.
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

/// The columns that take work.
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

pub(super) struct NodeColumns {
    schema: SchemaRef,
    arrays: NodeArrays,
}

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

    pub fn bytes(&self) -> usize {
        self.arrays.bytes
    }

    pub fn push(&mut self, node: &NodeRow) {
        const FIXED_BYTES: usize = 48;
        let text = |index: usize| {
            &node.texts
                [index.checked_sub(1).map_or(0, |before| node.ends[before])..node.ends[index]]
        };
        let arrays = &mut self.arrays;
        arrays.id.append_value(node.id);
        arrays.parid.append_option(node.parid);
        arrays.level.append_value(node.level);
        arrays.name.append_value(text(0));
        arrays.namespace.append_option(Some(text(1)).filter(|uri| !uri.is_empty()));
        arrays.path.append_value(text(2));
        arrays.doc_order.append_value(text(3));
        for key in (4..node.ends.len()).step_by(2) {
            arrays.keys.append_value(text(key));
            arrays.values.append_value(text(key + 1));
        }
        arrays.attribute_counts.push((node.ends.len() - 4) / 2);
        arrays.text.append_option(Some(&node.own_text).filter(|text| !text.is_empty()));
        arrays.bytes += FIXED_BYTES + node.texts.len() + node.own_text.len();
    }

    pub fn finish(&mut self) -> Result<RecordBatch> {
        let mut arrays = take(&mut self.arrays);
        let options = RecordBatchOptions::new().with_row_count(Some(arrays.id.len()));
        let columns = self.schema.fields().iter().map(|field| arrays.finish(field.name()));
        Ok(RecordBatch::try_new_with_options(
            Arc::clone(&self.schema),
            columns.collect::<Result<_>>()?,
            &options,
        )?)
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
