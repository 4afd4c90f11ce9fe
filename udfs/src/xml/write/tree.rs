//! The tree that rows of `xml_nodes` describe, given in hierarchy order.

use std::collections::HashSet;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, MapArray, RecordBatch, StringArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::Result;
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_operators::scan::nodes_schema;
use slicesort_storage::store;
use slicesort_xml::{NamespaceScope, QName, XmlWriter, declared_prefix};

use super::RowRefusal;
use super::checks::{check_name, check_text};
use super::prefixes::PrefixCheck;
use crate::arguments::Arguments;

const TREE_COLUMNS: [&str; 5] =
    ["tree_rank", "tree_level", "tree_size", "tree_is_leaf", "tree_root"];
const ADVICE: &str = "write the rows in hierarchy order, give several trees a 'root' option, \
and leave out the descendants of rows that are filtered out with SET slicesort.orphans = 'skip'";

/// Writes each row as an element inside that of its parent row.
#[derive(Debug, Clone)]
pub(super) struct TreeWriter {
    /// An element to put around all trees.
    root: Option<String>,
    /// The column of levels, if that is what tells each row's parent.
    level_column: Option<&'static str>,
    /// For each row whose element is open, what the rows of its children give as their parent.
    open: Vec<Option<i64>>,
    scope: NamespaceScope,
    /// The parent of the first row, once that has come. Any further root must have the same, or
    /// none.
    top: Option<Option<i64>>,
    pub prefixes: PrefixCheck,
}

/// A batch's columns in the types that `xml_nodes` gives them.
struct TreeColumns {
    ids: Int64Array,
    parents: Int64Array,
    names: StringArray,
    namespaces: Option<StringArray>,
    attributes: Option<MapArray>,
    texts: Option<StringArray>,
}

impl TreeWriter {
    /// Whether `schema` has only columns of `xml_nodes`, and enough of them to be no ordinary
    /// table.
    pub fn suits(schema: &Schema) -> bool {
        let has = |name| schema.column_with_name(name).is_some();
        let has_places = has("id") && has("parid") || has("level") || has("tree_level");
        stranger_in(schema).is_none()
            && has("name")
            && has_places
            && (has("attributes") || has("text"))
    }

    pub fn try_new(schema: &Schema, options: &Arguments) -> Result<Self> {
        let has = |name: &&str| schema.column_with_name(name).is_some();
        let has_ids = has(&"id") && has(&"parid");
        let level_column =
            ["tree_level"].into_iter().chain((!has_ids).then_some("level")).find(has);
        if let Some(name) = stranger_in(schema) {
            return plan_err!(
                "a tree has no place for the column {}; it takes those of xml_nodes",
                quoted(name)
            );
        }
        if !has(&"name") || !has_ids && level_column.is_none() {
            return plan_err!("a tree needs the column name, and either id and parid or level");
        }
        let root = options.text("root")?;
        root.as_deref()
            .map(check_name)
            .transpose()
            .map_err(|reason| plan_datafusion_err!("{reason}"))?;
        Ok(Self {
            root,
            level_column,
            open: Vec::new(),
            scope: NamespaceScope::default(),
            top: None,
            prefixes: PrefixCheck::try_new(options)?,
        })
    }

    pub fn write(
        &mut self,
        batch: &RecordBatch,
        xml: &mut XmlWriter,
    ) -> Result<Result<(), RowRefusal>> {
        let columns = self.columns_of(batch)?;
        Ok((0..batch.num_rows()).try_for_each(|row| {
            self.write_row(&columns, row, xml).map_err(|reason| RowRefusal { row, reason })
        }))
    }

    pub fn finish(&mut self, xml: &mut XmlWriter) -> Result<()> {
        self.close_to(0, xml);
        match (&self.root, self.top) {
            (Some(root), None) => start_line(root, xml),
            (None, None) => {
                let message = "there is no row to be the root; give COPY a 'root' option";
                return Err(Failure::Unfit(message.to_owned()).into());
            }
            (_, Some(_)) => {}
        }
        if self.root.is_some() {
            xml.end();
        }
        xml.new_line();
        Ok(())
    }

    fn columns_of(&self, batch: &RecordBatch) -> Result<TreeColumns> {
        let (usual, strictly) =
            (nodes_schema(), CastOptions { safe: false, ..CastOptions::default() });
        let column = |name: &str| -> Result<Option<ArrayRef>> {
            let data_type =
                usual.field_with_name(name).map_or(&DataType::Int64, |field| field.data_type());
            Ok(batch
                .column_by_name(name)
                .map(|column| cast_with_options(column, data_type, &strictly))
                .transpose()?)
        };
        let numbers = |name| {
            Ok::<Int64Array, _>(column(name)?.expect("the schema has it").as_primitive().clone())
        };
        let strings =
            |name| column(name).map(|column| column.map(|column| column.as_string().clone()));
        let pair: Result<_> = match self.level_column {
            Some(name) => numbers(name)
                .map(|levels| (levels.clone(), levels.unary(|level: i64| level.saturating_sub(1)))),
            None => numbers("id").and_then(|ids| Ok((ids, numbers("parid")?))),
        };
        let (ids, parents) = pair?;
        Ok(TreeColumns {
            ids,
            parents,
            names: strings("name")?.expect("the schema has it"),
            namespaces: strings("namespace")?,
            attributes: column("attributes")?.map(|column| column.as_map().clone()),
            texts: strings("text")?,
        })
    }

    fn write_row(
        &mut self,
        columns: &TreeColumns,
        row: usize,
        xml: &mut XmlWriter,
    ) -> Result<(), String> {
        let number = |column: &Int64Array| column.is_valid(row).then(|| column.value(row));
        let name = check_name(text_at(&columns.names, row).ok_or("its name is null")?)?;
        self.find_parent(number(&columns.parents), xml)?;
        start_line(name, xml);
        self.scope.enter();

        let mut names = HashSet::new();
        for (key, value) in columns.attributes.iter().flat_map(|map| entries_at(map, row)) {
            if !names.insert(check_name(key)?) {
                return Err(format!("it has the attribute {} twice", quoted(key)));
            }
            xml.attribute(key, check_text(value)?);
            if let Some(prefix) = declared_prefix(key.as_bytes()) {
                self.scope.bind(prefix, value.as_bytes());
            }
        }
        if let Some(namespaces) = &columns.namespaces {
            self.declare(name, text_at(namespaces, row).unwrap_or_default(), xml)?;
        }
        for (prefix, uri) in self.prefixes.declarations.iter().filter(|_| self.open.is_empty()) {
            let (prefix, uri) = (prefix.as_bytes(), uri.as_bytes());
            if self.scope.own_declarations().all(|(own, _)| own != prefix) {
                self.scope.bind(prefix, uri);
                xml.attribute(QName::declaring(prefix), uri);
            }
        }
        for used in names.into_iter().chain([name]) {
            self.prefixes.note(used, |prefix| !self.scope.uri_of(prefix.as_bytes()).is_empty());
        }
        let text = columns.texts.as_ref().and_then(|texts| text_at(texts, row));
        if let Some(text) = text.filter(|text| !text.is_empty()) {
            xml.text(check_text(text)?);
        }
        self.open.push(number(&columns.ids));
        Ok(())
    }

    /// Ends the elements that are not ancestors of a row under `parent`.
    fn find_parent(&mut self, parent: Option<i64>, xml: &mut XmlWriter) -> Result<(), String> {
        let found = self.open.iter().rposition(|id| parent.is_some() && *id == parent);
        self.close_to(found.map_or(0, |level| level + 1), xml);
        match (found, self.top, &self.root) {
            (Some(_), ..) => {}
            (None, None, root) => {
                root.iter().for_each(|root| start_line(root, xml));
                self.top = Some(parent);
            }
            (None, Some(top), Some(_)) if parent.is_none() || parent == top => {}
            (None, ..) => {
                return Err(format!(
                    "it does not follow its parent or that one's descendants; {ADVICE}"
                ));
            }
        }
        Ok(())
    }

    /// Binds the prefix of `name` to `namespace`, unless the rows' own attributes have done so.
    fn declare(&mut self, name: &str, namespace: &str, xml: &mut XmlWriter) -> Result<(), String> {
        let (prefix, uri) = (QName::split(name.as_bytes()).prefix, check_text(namespace)?);
        if self.scope.uri_of(prefix) == uri || prefix == b"xml" {
            return Ok(());
        }
        let is_declared_here = self.scope.own_declarations().any(|(own, _)| own == prefix);
        if is_declared_here || uri.is_empty() && !prefix.is_empty() {
            return Err(format!(
                "its namespace {} contradicts an xmlns attribute",
                quoted(namespace)
            ));
        }
        self.scope.bind(prefix, uri);
        xml.attribute(QName::declaring(prefix), uri);
        Ok(())
    }

    /// Ends the elements of all but the first `depth` open rows.
    fn close_to(&mut self, depth: usize, xml: &mut XmlWriter) {
        for _ in self.open.drain(depth..) {
            self.scope.leave();
            xml.end();
        }
    }
}

/// Starts an element on a new line.
fn start_line(name: &str, xml: &mut XmlWriter) {
    xml.new_line();
    xml.start(name);
}

/// The first column that none of `xml_nodes`, `xml_store` and `hierarchy_nodes` gives.
fn stranger_in(schema: &Schema) -> Option<&str> {
    let (of_nodes, of_store) = (nodes_schema(), store::schema());
    let is_known = |field: &Field| {
        of_nodes.column_with_name(field.name()).is_some()
            || TREE_COLUMNS.contains(&field.name().as_str())
            // A user's own `doc_order` of another type is data.
            || of_store.field_with_name(field.name()).is_ok_and(|own| own.data_type() == field.data_type())
    };
    schema.fields().iter().find(|field| !is_known(field)).map(|field| field.name().as_str())
}

fn text_at(column: &StringArray, row: usize) -> Option<&str> {
    column.is_valid(row).then(|| column.value(row))
}

/// An attribute whose value is null is left out.
fn entries_at(map: &MapArray, row: usize) -> impl Iterator<Item = (&str, &str)> {
    let (keys, values, offsets) =
        (map.keys().as_string(), map.values().as_string(), map.value_offsets());
    let entries =
        (offsets[row] as usize..offsets[row + 1] as usize).filter(move |_| map.is_valid(row));
    entries.filter_map(move |entry| text_at(keys, entry).zip(text_at(values, entry)))
}
