//! A schema as a JSON file that people edit. The serde names here are a stored format.

use std::fmt::{self, Write};

use hashbrown::HashSet;
use serde::Deserialize;
use slicesort_common::quoted;
use slicesort_engine::{Failure, check_format};
use slicesort_rules::{DateFormat, NameTest, RelativePath, Target};

use super::{
    ColumnKind, ColumnOrigin, ExportColumn, ExportSchema, ValueParser, ValueType, count_leaves,
    fold_case,
};
use crate::events::MAX_COLUMNS;
use crate::nested::MAX_NESTING;
use crate::nested::carry::Carry;

const FORMAT: &str = "slicesort-schema";
const VERSION: u64 = 1;
const TYPES: &str = "string, boolean, int32, int64, float64, decimal(P, S), date, timestamp(UNIT), \
                     timestamp(UNIT, ZONE), xml and struct, where UNIT is ms, us or ns";

/// A schema file as it is written. [`check_format`] has read its format and version before.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SchemaFile {
    #[serde(rename = "format")]
    _format: String,
    #[serde(rename = "version")]
    _version: u64,
    rows: Option<String>,
    columns: Vec<SchemaFileColumn>,
}

/// A column of a schema file as it is written, before it is checked.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SchemaFileColumn {
    name: String,
    from: String,
    #[serde(rename = "type")]
    type_name: String,
    #[serde(default)]
    list: bool,
    format: Option<String>,
    decimal_mark: Option<char>,
    #[serde(default)]
    columns: Vec<SchemaFileColumn>,
}

impl ExportSchema {
    /// Reads the `json` of a schema file, which errors call `name`.
    pub fn parse(json: &[u8], name: &str) -> Result<Self, Failure> {
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        let refuse = |message: String| Failure::Stored(format!("{name}: {message}"));
        if matches!(json, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..]) {
            return Err(refuse("the file is in UTF-16; save it as UTF-8".to_owned()));
        }
        check_format(json, FORMAT, VERSION).map_err(refuse)?;
        let stored: SchemaFile =
            serde_json::from_slice(json).map_err(|error| refuse(error.to_string()))?;
        let columns = parse_columns(stored.columns, "", 0).map_err(refuse)?;
        if count_leaves(&columns) > MAX_COLUMNS {
            return Err(refuse(format!("a table is limited to {MAX_COLUMNS} columns")));
        }
        Ok(Self { rows: stored.rows, columns, unwanted: Vec::new(), rescue_option: None })
    }
}

/// Checks the columns of the row, or of the struct whose path is `parent`. The error is a message.
fn parse_columns(
    stored: Vec<SchemaFileColumn>,
    parent: &str,
    depth: usize,
) -> Result<Vec<ExportColumn>, String> {
    if stored.is_empty() || depth > MAX_NESTING {
        let place = if parent.is_empty() {
            "the schema".to_owned()
        } else {
            format!("the struct {}", quoted(parent.trim_end_matches('.')))
        };
        return Err(format!(
            "{place} needs at least one of \"columns\", and at most {MAX_NESTING} structs may nest"
        ));
    }
    let (mut names, mut origins, mut columns) = (HashSet::new(), HashSet::new(), Vec::new());
    for mut stored in stored {
        let path = format!("{parent}{}", stored.name);
        let refuse = |message: String| format!("in the column {}, {message}", quoted(&path));
        let kind = match stored.type_name.trim() {
            "struct" => ColumnKind::Struct(parse_columns(
                std::mem::take(&mut stored.columns),
                &format!("{path}."),
                depth + 1,
            )?),
            "xml" => ColumnKind::Xml,
            _ => ColumnKind::Value(parse_value_type(&stored).map_err(refuse)?),
        };
        let column =
            ExportColumn::new(stored.name, parse_origin(&stored.from).map_err(refuse)?, kind);
        let column = ExportColumn { is_list: stored.list, ..column };
        check_origin(&column, depth).map_err(|message| refuse(message.to_owned()))?;
        if !stored.columns.is_empty() {
            return Err(refuse("only a struct has \"columns\"".to_owned()));
        }
        if !names.insert(fold_case(&column.name)) || !origins.insert(column.origin.to_string()) {
            return Err(refuse(
                "an earlier column has the same \"from\", or the same name in some letter case"
                    .to_owned(),
            ));
        }
        columns.push(column);
    }
    Ok(columns)
}

fn parse_value_type(stored: &SchemaFileColumn) -> Result<ValueParser, String> {
    let value_type = stored.type_name.parse().map_err(|()| {
        format!("{} is not a type; the types are {TYPES}", quoted(&stored.type_name))
    })?;
    let is_temporal = matches!(value_type, ValueType::Date | ValueType::Timestamp { .. });
    let is_fractional = matches!(value_type, ValueType::Float64 | ValueType::Decimal { .. });
    let decimal_mark = match stored.decimal_mark {
        None => b'.',
        Some(mark @ ('.' | ',')) if is_fractional => mark as u8,
        Some(_) => {
            return Err("\"decimal_mark\" is \".\" or \",\", and belongs to a decimal or a float"
                .to_owned());
        }
    };
    if stored.format.is_some() && !is_temporal {
        return Err("only a date or a timestamp has a \"format\"".to_owned());
    }
    let date_format = DateFormat::new(stored.format.clone())?;
    Ok(ValueParser { decimal_mark, date_format, ..ValueParser::new(value_type) })
}

fn parse_origin(from: &str) -> Result<ColumnOrigin, String> {
    let fixed = [
        ColumnOrigin::Text,
        ColumnOrigin::Content,
        ColumnOrigin::File,
        ColumnOrigin::Line,
        ColumnOrigin::Position,
        ColumnOrigin::RowName,
        ColumnOrigin::Rescued,
    ];
    if let Some(origin) = fixed.into_iter().find(|origin| origin.to_string() == from.trim()) {
        return Ok(origin);
    }
    let path = RelativePath::parse(from).map_err(|error| error.about("\"from\"").to_string())?;
    match (path.levels_up, &path.names[..], &path.target) {
        (0, [], Target::Attribute(name)) => {
            Ok(ColumnOrigin::Attribute(String::from_utf8_lossy(name).into_owned()))
        }
        (0, [NameTest::Any | NameTest::Expanded { local: None, .. }], Target::AllText) => {
            Err("\"from\" needs a name, not `*`".to_owned())
        }
        (0, [test], Target::AllText) => Ok(ColumnOrigin::Element(test.clone())),
        _ => Carry::parse(from).map(ColumnOrigin::Carried),
    }
}

/// Refuses a column whose origin does not suit its type, or its `depth` in structs.
fn check_origin(column: &ExportColumn, depth: usize) -> Result<(), &'static str> {
    let value_type =
        if let ColumnKind::Value(parser) = &column.kind { Some(&parser.value_type) } else { None };
    match (&column.origin, value_type) {
        _ if column.name.is_empty() => Err("the name is empty"),
        (ColumnOrigin::Element(_), _) => Ok(()),
        _ if column.is_list => Err("only child elements can make a list"),
        (ColumnOrigin::Content, _) if matches!(column.kind, ColumnKind::Xml) => Ok(()),
        (ColumnOrigin::Content, _) => Err("\".\" has the type xml; \"text()\" is the text alone"),
        (_, None) => Err("only a child element can be a struct or xml"),
        (ColumnOrigin::Attribute(_) | ColumnOrigin::Text, _) => Ok(()),
        _ if depth > 0 => Err("this \"from\" belongs to the row, not to a struct inside it"),
        (ColumnOrigin::Carried(_), _)
        | (
            ColumnOrigin::File | ColumnOrigin::RowName | ColumnOrigin::Rescued,
            Some(ValueType::String),
        ) => Ok(()),
        (ColumnOrigin::Line | ColumnOrigin::Position, Some(ValueType::Int64)) => Ok(()),
        _ => Err(
            "file(), element() and rescued() have the type string, and line() and position() int64",
        ),
    }
}

/// Writes the schema's file, with a line for each column.
impl fmt::Display for ExportSchema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{{\n  \"format\": \"{FORMAT}\",\n  \"version\": {VERSION},")?;
        if let Some(rows) = &self.rows {
            writeln!(f, "  \"rows\": {},", json(rows))?;
        }
        f.write_str("  ")?;
        write_columns(&self.columns, "  ", f)?;
        f.write_str("\n}\n")
    }
}

fn write_columns(
    columns: &[ExportColumn],
    indent: &str,
    f: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    f.write_str("\"columns\": [")?;
    let inner = format!("{indent}  ");
    for (number, column) in columns.iter().enumerate() {
        let separator = if number == 0 { "" } else { "," };
        write!(
            f,
            "{separator}\n{inner}{{\"name\": {}, \"from\": {}",
            json(&column.name),
            json(&column.origin.to_string())
        )?;
        f.write_str(if column.is_list { ", \"list\": true, \"type\": " } else { ", \"type\": " })?;
        match &column.kind {
            ColumnKind::Xml => f.write_str("\"xml\"")?,
            ColumnKind::Struct(columns) => {
                f.write_str("\"struct\", ").and_then(|()| write_columns(columns, &inner, f))?
            }
            ColumnKind::Value(ValueParser { value_type, decimal_mark, date_format, .. }) => {
                f.write_str(&json(&value_type.to_string()))?;
                if let DateFormat::Custom { text, .. } = date_format {
                    write!(f, ", \"format\": {}", json(text))?;
                }
                if *decimal_mark == b',' {
                    f.write_str(", \"decimal_mark\": \",\"")?;
                }
            }
        }
        f.write_char('}')?;
    }
    write!(f, "\n{indent}]")
}

fn json(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
