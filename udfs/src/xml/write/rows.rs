//! An element for each row: the reverse of `read_xml`.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, LargeListArray, RecordBatch, StructArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Fields, Schema};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use slicesort_common::quoted;
use slicesort_xml::{QName, SCHEMA_INSTANCE, XmlWriter, declared_prefix};

use super::RowRefusal;
use super::checks::{check_name, check_text};
use super::prefixes::PrefixCheck;
use crate::arguments::Arguments;
use crate::sink::split_depths;

/// The name of the items of a list that is itself an item.
const ITEM: &str = "item";

/// Writes an element for each row, inside one root.
#[derive(Debug, Clone)]
pub(super) struct RowWriter {
    root: String,
    row: String,
    /// The name of a row inside another. If it is set, the rows come with their depths.
    nest: Option<String>,
    shape: XmlShape,
    /// A column's name has the prefix `xsi`, and the options do not declare that.
    needs_xsi: bool,
    pub prefixes: PrefixCheck,
}

/// How the values of an Arrow type are written.
#[derive(Debug, Clone)]
enum XmlShape {
    Value,
    List(Box<XmlShape>),
    Struct(Vec<StructField>),
}

/// A column, or a field of a struct.
#[derive(Debug, Clone)]
struct StructField {
    column: String,
    role: FieldRole,
    shape: XmlShape,
}

/// What a field becomes in its element.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum FieldRole {
    Attribute(String),
    Text,
    Child,
}

/// The options that tell attributes and text from child elements, by their names.
struct Naming {
    attribute_prefix: String,
    text_column: String,
}

impl RowWriter {
    pub fn try_new(schema: &Schema, options: &Arguments) -> Result<Self> {
        let option = |name, usual: &str| {
            options.text(name).map(|given| given.unwrap_or_else(|| usual.to_owned()))
        };
        let naming = Naming {
            attribute_prefix: option("attribute_prefix", "_")?,
            text_column: option("text_column", "_VALUE")?,
        };
        let (root, row) = (option("root", "rows")?, option("row", "row")?);
        let nest = options.text("nest")?;
        let mut names: Vec<&str> =
            [&root, &row].into_iter().chain(&nest).map(String::as_str).collect();
        let shape = names
            .iter()
            .try_for_each(|name| check_name(name).map(drop))
            .and_then(|()| naming.members(schema.fields()));
        let shape = shape.map_err(|reason| plan_datafusion_err!("cannot write XML: {reason}"))?;
        let mut prefixes = PrefixCheck::try_new(options)?;
        shape.list_names(&mut names);
        let needs_xsi = names.iter().any(|name| name.starts_with("xsi:"))
            && !prefixes.declarations.contains_key("xsi");
        let is_bound = |prefix: &str| {
            prefix == "xsi"
                || names
                    .iter()
                    .any(|name| declared_prefix(name.as_bytes()) == Some(prefix.as_bytes()))
        };
        names.iter().for_each(|name| prefixes.note(name, is_bound));
        Ok(Self { root, row, nest, shape, needs_xsi, prefixes })
    }

    pub fn write(
        &self,
        batch: &RecordBatch,
        xml: &mut XmlWriter,
    ) -> Result<Result<(), RowRefusal>> {
        self.start_root(xml);
        let (batch, depths) =
            if self.nest.is_some() { split_depths(batch)? } else { (batch.clone(), &[][..]) };
        let rows = plain(&(Arc::new(StructArray::from(batch)) as ArrayRef))?;
        let (values, mut text) = (ArrayWriter::new(&rows, &self.shape)?, String::new());
        Ok((0..rows.len()).try_for_each(|row| {
            let depth = depths.get(row).map_or(0, |depth| *depth as usize);
            (depth + 1..xml.depth()).for_each(|_| xml.end());
            let name = self.nest.as_ref().filter(|_| depth > 0).unwrap_or(&self.row);
            values
                .open_element(name, row, &mut text, xml)
                .map_err(|reason| RowRefusal { row, reason })
        }))
    }

    pub fn finish(&self, xml: &mut XmlWriter) {
        self.start_root(xml);
        (0..xml.depth()).for_each(|_| xml.end());
        xml.new_line();
    }

    /// Writes the root's start tag, unless that has been done.
    fn start_root(&self, xml: &mut XmlWriter) {
        if xml.depth() > 0 {
            return;
        }
        xml.new_line();
        xml.start(&self.root);
        if self.needs_xsi {
            xml.attribute("xmlns:xsi", SCHEMA_INSTANCE);
        }
        for (prefix, uri) in &self.prefixes.declarations {
            xml.attribute(QName::declaring(prefix.as_bytes()), uri.as_bytes());
        }
        xml.content();
    }
}

impl Naming {
    fn shape(&self, data_type: &DataType) -> Result<XmlShape, String> {
        use DataType::*;
        match data_type {
            Struct(fields) => self.members(fields),
            List(item)
            | LargeList(item)
            | ListView(item)
            | LargeListView(item)
            | FixedSizeList(item, _)
            | Map(item, _) => Ok(XmlShape::List(self.shape(item.data_type())?.into())),
            Dictionary(_, values) => self.shape(values),
            _ => Ok(XmlShape::Value),
        }
    }

    fn members(&self, fields: &Fields) -> Result<XmlShape, String> {
        // `read_xml` numbers the text's column where an attribute has taken its name.
        let is_taken = fields.iter().any(|field| {
            field.name() != &self.text_column
                && field.name().eq_ignore_ascii_case(&self.text_column)
        });
        let numbered = is_taken.then(|| format!("{}_2", self.text_column));
        let mut roles = HashSet::new();
        let members = fields.iter().map(|field| {
            let (column, shape) = (field.name().clone(), self.shape(field.data_type())?);
            let attribute = column
                .strip_prefix(&self.attribute_prefix)
                .filter(|_| !self.attribute_prefix.is_empty());
            let role = match attribute {
                _ if column == self.text_column || Some(&column) == numbered.as_ref() => {
                    Ok(FieldRole::Text)
                }
                Some(name) => check_name(name).map(|name| FieldRole::Attribute(name.to_owned())),
                None => check_name(&column).map(|_| FieldRole::Child),
            };
            let role =
                role.map_err(|reason| format!("{reason}; give the column another with AS"))?;
            if role != FieldRole::Child
                && !(matches!(shape, XmlShape::Value) && roles.insert(role.clone()))
            {
                return Err(format!(
                    "{} is an attribute or a text, so it must be one plain value",
                    quoted(&column)
                ));
            }
            Ok(StructField { column, role, shape })
        });
        members.collect::<Result<_, _>>().map(XmlShape::Struct)
    }
}

impl XmlShape {
    fn list_names<'a>(&'a self, names: &mut Vec<&'a str>) {
        match self {
            Self::Value => {}
            Self::List(item) => item.list_names(names),
            Self::Struct(members) => members.iter().for_each(|member| {
                names.push(if let FieldRole::Attribute(name) = &member.role {
                    name
                } else {
                    &member.column
                });
                member.shape.list_names(names);
            }),
        }
    }
}

/// `array` with every kind of list as a large list, and without dictionaries of nested values.
fn plain(array: &ArrayRef) -> Result<ArrayRef> {
    use DataType::*;
    let list = |offsets, values: ArrayRef| -> Result<ArrayRef> {
        let item = Field::new_list_field(values.data_type().clone(), true);
        Ok(Arc::new(LargeListArray::try_new(item.into(), offsets, values, array.nulls().cloned())?))
    };
    match array.data_type() {
        Struct(fields) if !fields.is_empty() => {
            let columns =
                array.as_struct().columns().iter().map(plain).collect::<Result<Vec<_>>>()?;
            let fields = fields.iter().zip(&columns).map(|(field, column)| {
                (**field).clone().with_data_type(column.data_type().clone())
            });
            Ok(Arc::new(StructArray::try_new(fields.collect(), columns, array.nulls().cloned())?))
        }
        LargeList(_) => {
            list(array.as_list::<i64>().offsets().clone(), plain(array.as_list::<i64>().values())?)
        }
        List(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => {
            plain(&cast(array, &LargeList(item.clone()))?)
        }
        Map(..) => {
            let (map, entries): (_, ArrayRef) =
                (array.as_map(), Arc::new(array.as_map().entries().clone()));
            let offsets = map.offsets().iter().map(|&offset| i64::from(offset));
            list(OffsetBuffer::new(offsets.collect()), plain(&entries)?)
        }
        Dictionary(_, values) if values.is_nested() => plain(&cast(array, values)?),
        _ => Ok(array.clone()),
    }
}

/// Writes the values of one array as elements.
struct ArrayWriter<'a> {
    nulls: Option<NullBuffer>,
    content: ValueWriter<'a>,
}

enum ValueWriter<'a> {
    Value(ArrayFormatter<'a>),
    List(&'a [i64], Box<ArrayWriter<'a>>),
    Struct(Vec<(&'a StructField, ArrayWriter<'a>)>),
}

impl<'a> ArrayWriter<'a> {
    fn new(array: &'a ArrayRef, shape: &'a XmlShape) -> Result<Self> {
        static FORMAT: FormatOptions = FormatOptions::new().with_display_error(false);
        let content = match shape {
            XmlShape::Value => ValueWriter::Value(ArrayFormatter::try_new(array, &FORMAT)?),
            XmlShape::List(item) => {
                let list = array.as_list::<i64>();
                ValueWriter::List(list.value_offsets(), Self::new(list.values(), item)?.into())
            }
            XmlShape::Struct(members) => {
                let columns = members.iter().zip(array.as_struct().columns());
                ValueWriter::Struct(
                    columns
                        .map(|(member, column)| Ok((member, Self::new(column, &member.shape)?)))
                        .collect::<Result<_>>()?,
                )
            }
        };
        Ok(Self { nulls: array.logical_nulls(), content })
    }

    fn is_null(&self, index: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(index))
    }

    /// The elements that the value at `index` stands for, as a member of a struct.
    fn items(&self, index: usize) -> (&Self, Range<usize>) {
        match &self.content {
            _ if self.is_null(index) => (self, 0..0),
            ValueWriter::List(offsets, items) => {
                (items, offsets[index] as usize..offsets[index + 1] as usize)
            }
            _ => (self, index..index + 1),
        }
    }

    /// The text of a plain value, which is put into `buffer`.
    fn text<'b>(&self, index: usize, buffer: &'b mut String) -> Result<Option<&'b str>, String> {
        let (ValueWriter::Value(formatter), false) = (&self.content, self.is_null(index)) else {
            return Ok(None);
        };
        buffer.clear();
        formatter.value(index).write(buffer).map_err(|error| error.to_string())?;
        Ok(Some(buffer))
    }

    /// Writes the value at `index` as an element called `name`, but for its end. The schema bounds the
    /// recursion.
    fn open_element(
        &self,
        name: &str,
        index: usize,
        buffer: &mut String,
        xml: &mut XmlWriter,
    ) -> Result<(), String> {
        xml.new_line();
        xml.start(name);
        if self.is_null(index) {
            xml.attribute("xmlns:xsi", SCHEMA_INSTANCE);
            xml.attribute("xsi:nil", b"true");
            return Ok(());
        }
        let members =
            if let ValueWriter::Struct(members) = &self.content { &members[..] } else { &[] };
        for (member, values) in members {
            if let FieldRole::Attribute(name) = &member.role
                && let Some(value) = values.text(index, buffer)?
            {
                xml.attribute(name, check_text(value)?);
            }
        }
        let own_text = members
            .iter()
            .find(|(member, _)| member.role == FieldRole::Text)
            .map_or(self, |(_, values)| values);
        if let Some(text) = own_text.text(index, buffer)? {
            xml.text(check_text(text)?);
        }

        let inner_items = matches!(self.content, ValueWriter::List(..)).then_some((ITEM, self));
        let children = members.iter().filter(|(member, _)| member.role == FieldRole::Child);
        for (name, values) in
            children.map(|(member, values)| (member.column.as_str(), values)).chain(inner_items)
        {
            let (items, range) = values.items(index);
            for item in range {
                items.open_element(name, item, buffer, xml)?;
                xml.end();
            }
        }
        Ok(())
    }
}
