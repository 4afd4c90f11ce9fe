//! The names of flat tables, and their `CREATE TABLE` statements.

use arrow::datatypes::{DataType, TimeUnit};

use super::{FlatTable, KEY_COLUMNS, TableCut};
use crate::nested::schema::rename_repeats;

/// The file that has the statements, beside the tables.
pub const DEFINITIONS_FILE: &str = "tables.sql";
/// File systems take names of 255 bytes, of which the extensions need some.
const MAX_NAME_BYTES: usize = 200;

impl TableCut {
    /// The name of each table, which is safe as that of a file. The rows are called `row_name`.
    pub(super) fn names(&self, row_name: &str) -> Vec<String> {
        let safe = |table: &FlatTable| {
            let is_safe =
                |character: char| character.is_alphanumeric() || matches!(character, '_' | '-');
            let mut name =
                format!("{row_name}{}", table.path).replace(|character| !is_safe(character), "_");
            if name.len() > MAX_NAME_BYTES {
                name = format!(
                    "{}_{:08x}",
                    &name[..name.floor_char_boundary(MAX_NAME_BYTES)],
                    crc32fast::hash(name.as_bytes())
                );
            }
            name
        };
        let mut names: Vec<_> = self.tables.iter().map(safe).collect();
        rename_repeats(&mut names.iter_mut().collect::<Vec<_>>());
        names
    }

    /// The statements in standard SQL, parents first.
    pub(super) fn definitions(&self, names: &[String]) -> String {
        let statement = |(table, name): (&FlatTable, &String)| {
            let key = identifier(KEY_COLUMNS[0]);
            let reference = table.parent.map(|parent| {
                format!(" NOT NULL REFERENCES {} ({key})", identifier(&names[parent]))
            });
            let constraints =
                [" PRIMARY KEY", &reference.unwrap_or_default(), " NOT NULL"].map(str::to_owned);
            let columns = table
                .schema
                .fields()
                .iter()
                .zip(constraints.into_iter().chain(std::iter::repeat(String::new())));
            let columns: Vec<_> = columns
                .map(|(field, rest)| {
                    format!("  {} {}{rest}", identifier(field.name()), sql_type(field.data_type()))
                })
                .collect();
            format!("CREATE TABLE {} (\n{}\n);\n", identifier(name), columns.join(",\n"))
        };
        self.tables.iter().zip(names).map(statement).collect::<Vec<_>>().join("\n")
    }
}

fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn sql_type(data_type: &DataType) -> String {
    match data_type {
        DataType::Decimal128(precision, scale) => return format!("DECIMAL({precision}, {scale})"),
        DataType::Boolean => "BOOLEAN",
        DataType::Int32 => "INTEGER",
        DataType::Int64 => "BIGINT",
        DataType::Float64 => "DOUBLE PRECISION",
        DataType::Date32 => "DATE",
        DataType::Timestamp(_, Some(_)) => "TIMESTAMP WITH TIME ZONE",
        DataType::Timestamp(TimeUnit::Nanosecond, None) => "TIMESTAMP(9)",
        DataType::Timestamp(_, None) => "TIMESTAMP",
        _ => "VARCHAR",
    }
    .to_owned()
}
