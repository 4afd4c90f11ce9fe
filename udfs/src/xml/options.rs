//! From the arguments of `read_xml` to the options of an export.

use std::path::PathBuf;

use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use slicesort_common::quoted;
use slicesort_operators::delivery::DeliveryOptions;
use slicesort_operators::nested::{ExportOptions, Mixed, SourceColumn, Types, Xsd};
use slicesort_xml::Encoding;

use crate::Host;
use crate::arguments::Arguments;

const SOURCES: [(&str, SourceColumn); 4] = [
    ("file", SourceColumn::File),
    ("line", SourceColumn::Line),
    ("position", SourceColumn::Position),
    ("element", SourceColumn::Element),
];
const TYPES: [(&str, Types); 3] =
    [("exact", Types::Exact), ("loose", Types::Loose), ("text", Types::Text)];

pub(super) fn export_options(arguments: &Arguments, host: &dyn Host) -> Result<ExportOptions> {
    let sources = arguments.all("source").iter().flat_map(|list| list.split(','));
    let xsds: Vec<_> = arguments.lines("xsd").into_iter().map(PathBuf::from).collect();
    Ok(ExportOptions {
        delivery: delivery_options(arguments)?,
        rows: arguments.text("rows")?,
        has_inner_rows: arguments.flag("nested_rows")?,
        schema: arguments.text("schema")?.map(|path| host.schema(&path)).transpose()?,
        extends_schema: false,
        xsd: (!xsds.is_empty()).then(|| Xsd::read(&xsds)).transpose()?,
        columns: arguments.lines("column"),
        carries: arguments.lines("carry"),
        source_columns: sources
            .map(|name| choose("a source", name, &SOURCES))
            .collect::<Result<_>>()?,
        rescues: arguments.flag("rescue")?,
        ignores_unknown: chosen(arguments, "unknown", &[("error", false), ("ignore", true)])?,
        ignores_namespaces: arguments.flag("ignore_namespaces")?,
        types: if arguments.flag("all_text")? {
            Types::Text
        } else {
            chosen(arguments, "types", &TYPES)?
        },
        nulls: arguments.all("null").to_vec(),
        trims: arguments.flag("trim")?,
        mixed: chosen(arguments, "mixed", &[("xml", Mixed::Xml), ("text", Mixed::Text)])?,
        keeps_child_order: arguments.flag("child_order")?,
        xml_depth: arguments.get("xml_below", "a number from 1")?,
        attribute_prefix: arguments.text("attribute_prefix")?,
        text_column: arguments.text("text_column")?,
        wanted_names: None,
    })
}

fn delivery_options(arguments: &Arguments) -> Result<DeliveryOptions> {
    let encoding =
        arguments.text("encoding")?.map(|name| Encoding::from_name(name.trim())).transpose();
    let skips_bad = chosen(arguments, "on_error", &[("fail", false), ("skip", true)])?;
    if !skips_bad && !arguments.all("rejects").is_empty() {
        return Err(plan_datafusion_err!("rejects needs on_error => 'skip'"));
    }
    Ok(DeliveryOptions {
        is_concatenated: arguments.flag("concatenated")?,
        is_lenient: arguments.flag("lenient")?,
        encoding: encoding.map_err(|message| plan_datafusion_err!("in encoding, {message}"))?,
        skips_bad,
        max_errors: arguments.get("max_errors", "a number from 0")?,
        max_unpacking: arguments.get("max_unpacking", "a number from 0")?,
    })
}

/// The one of `choices` that `parameter` names, or else the first.
fn chosen<T: Copy>(arguments: &Arguments, parameter: &str, choices: &[(&str, T)]) -> Result<T> {
    arguments.text(parameter)?.map_or(Ok(choices[0].1), |name| choose(parameter, &name, choices))
}

fn choose<T: Copy>(what: &str, name: &str, choices: &[(&str, T)]) -> Result<T> {
    let found = choices.iter().find(|(known, _)| known.eq_ignore_ascii_case(name.trim()));
    found.map(|(_, value)| *value).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(known, _)| *known).collect();
        let (others, last) = names.split_at(names.len() - 1);
        plan_datafusion_err!(
            "{what} is {} or {}, not {}",
            others.join(", "),
            last[0],
            quoted(name.trim())
        )
    })
}
