//! A schema as a JSON file that people edit. The serde names here are a stored format.

use std::fmt::{self, Write};

use hashbrown::HashSet;
use serde::Deserialize;
use slicesort_common::quoted;
use slicesort_engine::{Failure, check_format};
use slicesort_rules::{DateFormat, NameTest, RelativePath, Step, Target};

use super::{
    ColumnKind, ColumnOrigin, ExportColumn, ExportSchema, ValueParser, ValueReading, ValueType,
    count_leaves, fold_case,
};
use crate::events::MAX_COLUMNS;
use crate::nested::MAX_NESTING;
use crate::nested::values::WhiteSpace;

const FORMAT: &str = "slicesort-schema";
/// A schema is written as version 1 unless it needs more. Either version may have all fields.
const VERSIONS: [u64; 2] = [1, 2];
const TYPES: &str = "string, text, boolean, int32, int64, float64, decimal(P, S), date, timestamp(UNIT), \
                     timestamp(UNIT, ZONE), xml and struct, where UNIT is ms, us or ns";

/// A schema file as it is written. [`check_format`] has read its format and version before.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SchemaFile {
    #[serde(rename = "format")]
    _format: String,
    version: u64,
    rows: Option<String>,
    #[serde(default)]
    nested_rows: bool,
    #[serde(default)]
    unknown: Unknown,
    #[serde(default)]
    ignore_namespaces: bool,
    #[serde(default)]
    trim: bool,
    #[serde(default)]
    null: Vec<String>,
    #[serde(default)]
    xsd: bool,
    columns: Vec<SchemaFileColumn>,
}

#[derive(Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Unknown {
    #[default]
    Error,
    Ignore,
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
    white_space: WhiteSpace,
    #[serde(default)]
    superseded: bool,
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
        let [first, latest] = VERSIONS.map(|version| move || check_format(json, FORMAT, version));
        first().or_else(|_| latest()).map_err(refuse)?;
        let stored: SchemaFile =
            serde_json::from_slice(json).map_err(|error| refuse(error.to_string()))?;
        let columns = parse_columns(stored.columns, stored.version, "", 0).map_err(refuse)?;
        if count_leaves(&columns) > MAX_COLUMNS {
            return Err(refuse(format!("a table is limited to {MAX_COLUMNS} columns")));
        }
        let mut reading = ValueReading::default();
        reading.add(&ValueReading {
            trims: stored.trim,
            nulls: stored.null,
            ignores_unknown: stored.unknown == Unknown::Ignore,
            ignores_namespaces: stored.ignore_namespaces,
            is_xsd: stored.xsd,
        });
        Ok(Self {
            rows: stored.rows,
            columns,
            reading,
            has_inner_rows: stored.nested_rows,
            ..Self::default()
        })
    }

    /// The lines of the file before its columns, less the format and the version.
    fn settings(&self) -> Vec<(&'static str, String)> {
        let ValueReading { trims, nulls, ignores_unknown, ignores_namespaces, is_xsd } =
            &self.reading;
        let flag = |name, is_set: bool| is_set.then(|| (name, true.to_string()));
        let nulls: Vec<_> = nulls.iter().map(|null| json(null)).collect();
        let settings = [
            flag("nested_rows", self.has_inner_rows),
            ignores_unknown.then(|| ("unknown", json("ignore"))),
            flag("ignore_namespaces", *ignores_namespaces),
            flag("trim", *trims),
            (!nulls.is_empty()).then(|| ("null", format!("[{}]", nulls.join(", ")))),
            flag("xsd", *is_xsd),
        ];
        settings.into_iter().flatten().collect()
    }
}

/// Checks the columns of the row, or of the struct whose path is `parent`. The error is a message.
fn parse_columns(
    stored: Vec<SchemaFileColumn>,
    version: u64,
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
                version,
                &format!("{path}."),
                depth + 1,
            )?),
            "xml" => ColumnKind::Xml,
            "text" => ColumnKind::Text,
            _ => ColumnKind::Value(parse_value_type(&stored).map_err(refuse)?),
        };
        let column = ExportColumn::new(
            stored.name,
            parse_origin(&stored.from, version).map_err(refuse)?,
            kind,
        );
        let column =
            ExportColumn { is_list: stored.list, is_superseded: stored.superseded, ..column };
        check_origin(&column, depth).map_err(|message| refuse(message.to_owned()))?;
        if !stored.columns.is_empty() {
            return Err(refuse("only a struct has \"columns\"".to_owned()));
        }
        let may_repeat = column.is_superseded || matches!(column.origin, ColumnOrigin::Path(_));
        if !names.insert(fold_case(&column.name))
            || !may_repeat && !origins.insert(column.origin.to_string())
        {
            return Err(refuse(
                "an earlier column has the same \"from\", or the same name in some letter case"
                    .to_owned(),
            ));
        }
        columns.push(column);
    }
    Ok(columns)
}

impl ColumnKind {
    /// The kind that is called `name`, which is no struct. The error is a message.
    pub fn named(name: &str) -> Result<Self, String> {
        match name.trim() {
            "xml" => Ok(Self::Xml),
            "text" => Ok(Self::Text),
            _ => name.parse().map(Self::of).map_err(|()| Self::unknown(name)),
        }
    }

    fn unknown(name: &str) -> String {
        format!("{} is not a type; the types are {TYPES}", quoted(name))
    }

    /// What a schema file calls the kind.
    pub fn name(&self) -> String {
        match self {
            Self::Value(parser) => parser.value_type.to_string(),
            Self::Xml => "xml".to_owned(),
            Self::Text => "text".to_owned(),
            Self::Struct(_) => "struct".to_owned(),
        }
    }
}

fn parse_value_type(stored: &SchemaFileColumn) -> Result<ValueParser, String> {
    let value_type =
        stored.type_name.parse().map_err(|()| ColumnKind::unknown(&stored.type_name))?;
    if stored.white_space != WhiteSpace::Preserve && value_type != ValueType::String {
        return Err("only a string has \"white_space\"".to_owned());
    }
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
    Ok(ValueParser {
        decimal_mark,
        date_format,
        white_space: stored.white_space,
        ..ValueParser::new(value_type)
    })
}

fn parse_origin(from: &str, version: u64) -> Result<ColumnOrigin, String> {
    let fixed = [
        ColumnOrigin::Text,
        ColumnOrigin::Content,
        ColumnOrigin::ChildNames,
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
    // In version 1, `./a` is the child `a`.
    let is_own = path.levels_up == 0 && (version == 1 || !path.starts_at_self);
    match (&path.steps[..], &path.target) {
        ([], Target::Attribute(name)) if is_own => {
            Ok(ColumnOrigin::Attribute(String::from_utf8_lossy(name).into_owned()))
        }
        ([step], Target::AllText) if is_own && step.is_plain() => match &step.name {
            NameTest::Any | NameTest::Expanded { local: None, .. } => {
                Err("\"from\" needs a name, not `*`".to_owned())
            }
            test => Ok(ColumnOrigin::Element(test.clone())),
        },
        ([Step { .. }], Target::AllText) => ColumnOrigin::of_path(from, false),
        _ => ColumnOrigin::of_path(from, true),
    }
}

/// Refuses a column whose origin does not suit its type, or its `depth` in structs.
pub(crate) fn check_origin(column: &ExportColumn, depth: usize) -> Result<(), &'static str> {
    let value_type =
        if let ColumnKind::Value(parser) = &column.kind { Some(&parser.value_type) } else { None };
    match (&column.origin, value_type) {
        _ if column.name.is_empty() => Err("the name is empty"),
        (ColumnOrigin::Element(_), _) => Ok(()),
        (ColumnOrigin::Path(path), _) if path.target == Target::AllText || value_type.is_some() => {
            Ok(())
        }
        (ColumnOrigin::ChildNames, Some(ValueType::String)) if column.is_list => Ok(()),
        (ColumnOrigin::ChildNames, _) => Err("children() is a list of strings"),
        (ColumnOrigin::Path(_), _) => Err("only a child element can be a struct, xml or text"),
        _ if column.is_list => Err("only child elements can make a list"),
        (ColumnOrigin::Content, _) if matches!(column.kind, ColumnKind::Xml | ColumnKind::Text) => {
            Ok(())
        }
        (ColumnOrigin::Content, _) => {
            Err("\".\" has the type xml or text; \"text()\" is the element's own text")
        }
        (_, None) => Err("only a child element can be a struct or xml, or have the type text"),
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
        let settings = self.settings();
        let version = VERSIONS[usize::from(!settings.is_empty() || need_version_2(&self.columns))];
        writeln!(f, "{{\n  \"format\": \"{FORMAT}\",\n  \"version\": {version},")?;
        if let Some(rows) = &self.rows {
            writeln!(f, "  \"rows\": {},", json(rows))?;
        }
        settings.iter().try_for_each(|(name, value)| writeln!(f, "  \"{name}\": {value},"))?;
        f.write_str("  ")?;
        write_columns(&self.columns, "  ", f)?;
        f.write_str("\n}\n")
    }
}

fn need_version_2(columns: &[ExportColumn]) -> bool {
    columns.iter().any(|column| {
        let has_new_origin = match &column.origin {
            ColumnOrigin::Carried(carry) => carry.has_predicate(),
            other => matches!(other, ColumnOrigin::Path(_) | ColumnOrigin::ChildNames),
        };
        column.is_superseded
            || has_new_origin
            || match &column.kind {
                ColumnKind::Value(parser) => parser.white_space != WhiteSpace::Preserve,
                ColumnKind::Xml => false,
                ColumnKind::Text => true,
                ColumnKind::Struct(fields) => need_version_2(fields),
            }
    })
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
        f.write_str(if column.is_superseded { ", \"superseded\": true" } else { "" })?;
        f.write_str(if column.is_list { ", \"list\": true" } else { "" })?;
        write!(f, ", \"type\": {}", json(&column.kind.name()))?;
        match &column.kind {
            ColumnKind::Xml | ColumnKind::Text => {}
            ColumnKind::Struct(columns) => {
                f.write_str(", ").and_then(|()| write_columns(columns, &inner, f))?
            }
            ColumnKind::Value(ValueParser { decimal_mark, date_format, white_space, .. }) => {
                if *white_space != WhiteSpace::Preserve {
                    write!(f, ", \"white_space\": {}", serde_json::json!(white_space))?;
                }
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
