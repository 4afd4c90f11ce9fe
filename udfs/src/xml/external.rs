//! `CREATE EXTERNAL TABLE ... STORED AS XML`, whose options are the arguments of `read_xml`.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, TimeUnit};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::plan_err;
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::error::Result;
use datafusion::functions::expr_fn::{btrim, nullif};
use datafusion::logical_expr::{CreateExternalTable, LogicalPlanBuilder, cast, ident, lit};
use datafusion::sql::parser;
use datafusion::sql::sqlparser::ast::Value;

use super::READ_XML;
use super::tables::XmlTable;
use crate::Host;
use crate::arguments::Arguments;

/// The hidden option in which [`note_zones`] lists the indexes of the columns that are declared
/// without a time zone.
const WITHOUT_ZONE: &str = "slicesort.without_zone";

/// Notes in the options of `statement` which of its columns have no time zone.
///
/// Unless the session has a time zone, DataFusion plans `TIMESTAMPTZ` as `TIMESTAMP`, although the
/// two read different values.
pub(crate) fn note_zones(statement: &mut parser::CreateExternalTable) {
    if statement.file_type.eq_ignore_ascii_case("xml") {
        let columns = statement.columns.iter().map(|column| column.data_type.to_string());
        let indexes: Vec<_> = (0usize..)
            .zip(columns)
            .filter(|(_, sql)| !sql.contains("TIMESTAMPTZ") && !sql.contains("WITH TIME ZONE"))
            .map(|(index, _)| index.to_string())
            .collect();
        statement.options.retain(|(name, _)| name != WITHOUT_ZONE);
        statement
            .options
            .push((WITHOUT_ZONE.to_owned(), Value::SingleQuotedString(indexes.join(","))));
    }
}

/// Makes the tables that are `STORED AS XML`. Declared columns become a view of casts over the
/// table of `read_xml`.
#[derive(Debug)]
pub(super) struct XmlTableFactory(pub Arc<dyn Host>);

#[async_trait]
impl TableProviderFactory for XmlTableFactory {
    async fn create(
        &self,
        state: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        if !command.table_partition_cols.is_empty()
            || !command.order_exprs.is_empty()
            || command.unbounded
        {
            return plan_err!("an XML table takes no PARTITIONED BY, WITH ORDER or UNBOUNDED");
        }
        let mut options = command.options.clone();
        let without_zone = options.remove(WITHOUT_ZONE);
        let mut arguments =
            Arguments::of_options(&READ_XML, &options)?.with("path", command.locations.clone())?;
        let declared = command.schema.fields();
        // Declared types are read from the text, so that a column of `007` can be either.
        if !declared.is_empty()
            && arguments.all("schema").is_empty()
            && arguments.all("xsd").is_empty()
        {
            arguments = arguments.with("all_text", vec![true.to_string()])?;
        }
        let mut table =
            XmlTable::rows(&arguments, None, Arc::clone(&self.0), state.task_ctx()).await?;
        table.name_rescue_option("the option `rescue true`");
        if declared.is_empty() {
            return Ok(table.into_provider());
        }

        let has_session_zone = state.config_options().execution.time_zone.is_some();
        let mut columns = Vec::new();
        for (index, field) in declared.iter().enumerate() {
            let is_listed = |list: &String| list.split(',').any(|one| one.parse() == Ok(index));
            let timestamp = |unit| match without_zone.as_ref().map(is_listed) {
                // Nothing tells which type was meant, so the cast from text takes both.
                None if !has_session_zone => DataType::Utf8,
                Some(false) => DataType::Timestamp(unit, Some("+00:00".into())),
                _ => DataType::Timestamp(unit, None),
            };
            let name = table.declare(&with_timestamps(field, &timestamp));
            let name = name.as_ref().unwrap_or(field.name());
            let is_text =
                table.schema.field_with_name(name).is_ok_and(|found| found.data_type().is_string());
            let is_measure = field.data_type().is_temporal() || field.data_type().is_numeric();
            // The types that schema files lack still ignore padding, and take a blank for null.
            let column = match is_text && is_measure {
                true => nullif(btrim(vec![ident(name), lit(" \t\r\n")]), lit("")),
                false => ident(name),
            };
            columns.push(cast(column, field.data_type().clone()).alias(field.name()));
        }
        let source = provider_as_source(table.into_provider());
        let scan = LogicalPlanBuilder::scan(command.name.clone(), source, None)?;
        Ok(Arc::new(ViewTable::new(scan.project(columns)?.build()?, command.definition.clone())))
    }
}

/// `field` with the type that `replace` gives in place of each timestamp without a zone, at any
/// depth.
fn with_timestamps(field: &Field, replace: &dyn Fn(TimeUnit) -> DataType) -> Field {
    field.clone().with_data_type(match field.data_type() {
        DataType::Timestamp(unit, None) => replace(*unit),
        DataType::List(item) => DataType::List(with_timestamps(item, replace).into()),
        DataType::Struct(fields) => {
            DataType::Struct(fields.iter().map(|field| with_timestamps(field, replace)).collect())
        }
        other => other.clone(),
    })
}
