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

use super::Refusal;
use super::prefixes::Prefixes;
use super::text::{check_name, push_all, push_attribute, push_line, push_text};
use crate::arguments::Arguments;

const TREE_COLUMNS: [&str; 5] =
    ["tree_rank", "tree_level", "tree_size", "tree_is_leaf", "tree_root"];
const ADVICE: &str = "write the rows in hierarchy order, give several trees a 'root' option, \
and leave out the descendants of rows that are filtered out with SET slicesort.orphans = 'skip'";

#[derive(Debug, Clone)]
pub(super) struct TreeWriter {
    /// An element to put around all trees.
    root: Option<String>,
    /// The column of levels, if that is what tells each row's parent.
    level_column: Option<&'static str>,
    open: Vec<OpenElement>,
    /// The prefixes and namespaces in scope.
    bindings: Vec<(String, String)>,
    /// What the first row is under, and so any other root.
    top: Option<Option<i64>>,
    pub prefixes: Prefixes,
}

#[derive(Debug, Clone)]
struct OpenElement {
    name: String,
    /// What the rows of its children give as their parent.
    id: Option<i64>,
    outer_bindings: usize,
    is_empty: bool,
    /// No white space may be added inside it.
    is_verbatim: bool,
}

/// A batch's columns in the types that `xml_nodes` gives them.
struct Columns {
    ids: Int64Array,
    parents: Int64Array,
    names: StringArray,
    namespaces: Option<StringArray>,
    attributes: Option<MapArray>,
    texts: Option<StringArray>,
}

impl TreeWriter {
    /// Whether the columns are those of `xml_nodes`, and more than any table of staff would have.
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
            bindings: Vec::new(),
            top: None,
            prefixes: Prefixes::try_new(options)?,
        })
    }

    pub fn write(&mut self, batch: &RecordBatch, xml: &mut Vec<u8>) -> Result<Result<(), Refusal>> {
        let columns = self.columns_of(batch)?;
        Ok((0..batch.num_rows()).try_for_each(|row| {
            self.write_row(&columns, row, xml).map_err(|reason| Refusal { row, reason })
        }))
    }

    pub fn finish(&mut self, xml: &mut Vec<u8>) -> Result<()> {
        self.close_to(0, xml);
        match (&self.root, self.top) {
            (Some(root), Some(_)) => push_all(&["\n</", root, ">\n"], xml),
            (Some(root), None) => push_all(&["\n<", root, "/>\n"], xml),
            (None, Some(_)) => xml.push(b'\n'),
            (None, None) => {
                return Err(Failure::Unfit(
                    "there is no row to be the root; give COPY a 'root' option".to_owned(),
                )
                .into());
            }
        }
        Ok(())
    }

    fn columns_of(&self, batch: &RecordBatch) -> Result<Columns> {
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
        Ok(Columns {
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
        columns: &Columns,
        row: usize,
        xml: &mut Vec<u8>,
    ) -> Result<(), String> {
        let number = |column: &Int64Array| column.is_valid(row).then(|| column.value(row));
        let name = check_name(text_at(&columns.names, row).ok_or("its name is null")?)?;
        self.find_parent(number(&columns.parents), xml)?;
        let mut is_verbatim = self.open.last().is_some_and(|parent| parent.is_verbatim);
        if self.open.last_mut().is_some_and(|parent| std::mem::take(&mut parent.is_empty)) {
            xml.push(b'>');
        }
        if !is_verbatim {
            push_line(self.level(), xml);
        }

        push_all(&["<", name], xml);
        let (outer_bindings, mut names) = (self.bindings.len(), HashSet::new());
        for (key, value) in columns.attributes.iter().flat_map(|map| entries_at(map, row)) {
            if !names.insert(check_name(key)?) {
                return Err(format!("it has the attribute {} twice", quoted(key)));
            }
            push_attribute(key, value, xml)?;
            is_verbatim |= (key, value) == ("xml:space", "preserve");
            if let Some(prefix) = key.strip_prefix("xmlns:").or((key == "xmlns").then_some("")) {
                self.bindings.push((prefix.to_owned(), value.to_owned()));
            }
        }
        if let Some(namespaces) = &columns.namespaces {
            self.declare(name, text_at(namespaces, row).unwrap_or_default(), outer_bindings, xml)?;
        }
        for (key, uri) in self.prefixes.declarations.iter().filter(|_| self.open.is_empty()) {
            let prefix = key.trim_start_matches("xmlns:");
            if self.bindings.iter().all(|(bound, _)| bound != prefix) {
                self.bindings.push((prefix.to_owned(), uri.clone()));
                push_attribute(key, uri, xml)?;
            }
        }
        for used in names.into_iter().chain([name]) {
            self.prefixes
                .note(used, |prefix| self.bindings.iter().any(|(bound, _)| bound == prefix));
        }
        let text = columns
            .texts
            .as_ref()
            .and_then(|texts| text_at(texts, row))
            .filter(|text| !text.is_empty());
        if let Some(text) = text {
            xml.push(b'>');
            push_text(text, xml)?;
        }
        let (id, is_empty) = (number(&columns.ids), text.is_none());
        self.open.push(OpenElement {
            name: name.to_owned(),
            id,
            outer_bindings,
            is_empty,
            is_verbatim: is_verbatim || !is_empty,
        });
        Ok(())
    }

    /// Ends the elements that are not ancestors of a row under `parent`.
    fn find_parent(&mut self, parent: Option<i64>, xml: &mut Vec<u8>) -> Result<(), String> {
        let found = self.open.iter().rposition(|element| parent.is_some() && element.id == parent);
        self.close_to(found.map_or(0, |level| level + 1), xml);
        match (found, self.top, &self.root) {
            (Some(_), ..) => {}
            (None, None, root) => {
                root.iter().for_each(|root| push_all(&["\n<", root, ">"], xml));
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

    /// Binds the name's prefix, unless the rows that were selected have done so.
    fn declare(
        &mut self,
        name: &str,
        namespace: &str,
        outer: usize,
        xml: &mut Vec<u8>,
    ) -> Result<(), String> {
        let prefix = name.rsplit_once(':').map_or("", |(prefix, _)| prefix);
        let bound = self.bindings.iter().rposition(|(bound, _)| bound == prefix);
        if bound.map_or("", |at| &self.bindings[at].1) == namespace || prefix == "xml" {
            return Ok(());
        }
        if bound.is_some_and(|at| at >= outer) || namespace.is_empty() && !prefix.is_empty() {
            return Err(format!(
                "its namespace {} contradicts an xmlns attribute",
                quoted(namespace)
            ));
        }
        self.bindings.push((prefix.to_owned(), namespace.to_owned()));
        push_attribute(format!("xmlns:{prefix}").trim_end_matches(':'), namespace, xml)
    }

    fn level(&self) -> usize {
        self.open.len() + usize::from(self.root.is_some())
    }

    fn close_to(&mut self, depth: usize, xml: &mut Vec<u8>) {
        while self.open.len() > depth
            && let Some(element) = self.open.pop()
        {
            self.bindings.truncate(element.outer_bindings);
            if element.is_empty {
                xml.extend_from_slice(b"/>");
                continue;
            }
            if !element.is_verbatim {
                push_line(self.level(), xml);
            }
            push_all(&["</", &element.name, ">"], xml);
        }
    }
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
