//! XML in SQL: `read_xml`, `xml_nodes`, `xml_slice`, `xml_diff`, `xml_archive`, `xml_store`,
//! `from_xml`, `xml_value`, `STORED AS XML` and `COPY`.

mod distributed;
mod external;
mod inputs;
mod options;
mod parts;
mod scalars;
mod scan;
mod tables;
mod write;

use std::sync::Arc;

use datafusion::catalog::{TableFunction, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::error::Result;
use datafusion::execution::{SessionStateBuilder, TaskContext};
pub use distributed::DistributeScans;
pub(crate) use external::note_zones;
pub use scalars::scalar_functions;
pub(crate) use scan::XmlScanExec;
use tables::XmlTable;

use crate::arguments::{Arguments, Signature};
use crate::blocking::block_on;
use crate::sink::SinkFormat;
use crate::{Host, wanted_names};

static READ_XML: Signature = Signature {
    name: "read_xml",
    parameters: &[
        "path",
        "rows",
        "by",
        "schema",
        "carry",
        "source",
        "rescue",
        "all_text",
        "attribute_prefix",
        "text_column",
        "depth",
        "dtd",
        "column",
        "xsd",
        "unknown",
        "ignore_namespaces",
        "types",
        "null",
        "trim",
        "mixed",
        "child_order",
        "nested_rows",
        "xml_below",
        "recursive",
        "files_from",
        "concatenated",
        "lenient",
        "encoding",
        "on_error",
        "rejects",
        "max_errors",
        "max_unpacking",
    ],
};
static XML_NODES: Signature = Signature { name: "xml_nodes", parameters: &["path", "dtd"] };
static XML_SLICE: Signature =
    Signature { name: "xml_slice", parameters: &["path", "level", "by", "dtd"] };

static XML_DIFF: Signature = Signature {
    name: "xml_diff",
    parameters: &["old", "new", "by", "ordered", "leaves", "ignore", "comments", "depth", "dtd"],
};

static XML_ARCHIVE: Signature = Signature { name: "xml_archive", parameters: &["dir"] };

static XML_STORE: Signature = Signature { name: "xml_store", parameters: &["dir", "dtd"] };

/// The signatures of all table functions that read XML.
pub(crate) static FUNCTIONS: [&Signature; 6] =
    [&READ_XML, &XML_NODES, &XML_SLICE, &XML_DIFF, &XML_ARCHIVE, &XML_STORE];

/// Adds the table functions, `STORED AS XML` and the format for `COPY` to a session.
pub(crate) fn register(
    mut builder: SessionStateBuilder,
    host: Arc<dyn Host>,
) -> SessionStateBuilder {
    for signature in FUNCTIONS {
        let function = Arc::new(XmlTableFunction { signature, host: Arc::clone(&host) });
        let function = TableFunction::new(signature.name.to_owned(), function);
        builder
            .table_functions()
            .get_or_insert_default()
            .insert(signature.name.to_owned(), function.into());
    }
    builder
        .scalar_functions()
        .get_or_insert_default()
        .extend(scalar_functions(Some(Arc::clone(&host))));
    builder
        .file_formats()
        .get_or_insert_default()
        .push(Arc::new(SinkFormat::new(write::XmlSinks(Arc::clone(&host)))));
    builder.with_table_factory("XML".to_owned(), Arc::new(external::XmlTableFactory(host)))
}

/// The table that `read_xml(path)` gives.
pub async fn read_xml(
    path: &str,
    host: Arc<dyn Host>,
    context: Arc<TaskContext>,
) -> Result<Arc<dyn TableProvider>> {
    let arguments = Arguments::none(&READ_XML).with("path", vec![path.to_owned()])?;
    Ok(XmlTable::rows(&arguments, wanted_names::of_statement_at_hand(), host, context)
        .await?
        .into_provider())
}

/// One of the [`FUNCTIONS`], as DataFusion calls it.
#[derive(Debug)]
struct XmlTableFunction {
    signature: &'static Signature,
    host: Arc<dyn Host>,
}

impl TableFunctionImpl for XmlTableFunction {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let arguments = Arguments::of_call(self.signature, args.exprs())?;
        let host = Arc::clone(&self.host);
        let table = match self.signature.name {
            "xml_nodes" => XmlTable::nodes(&arguments, host)?,
            "xml_slice" => XmlTable::slice(&arguments, host)?,
            "xml_diff" => XmlTable::diff(&arguments, host)?,
            "xml_store" => XmlTable::store(&arguments, host)?,
            "xml_archive" => XmlTable::archive(&arguments, host)?,
            _ => block_on(XmlTable::rows(
                &arguments,
                wanted_names::of_statement_at_hand(),
                host,
                args.session().task_ctx(),
            ))?,
        };
        Ok(table.into_provider())
    }
}
