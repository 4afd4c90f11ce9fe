//! Making a [`NestExec`] by hand, outside an export.

use std::sync::Arc;

use datafusion_common::{DataFusionError, Result};
use datafusion_execution::TaskContext;

use super::{Export, ExportOptions, SourceColumn};
use crate::nested::{ExportSchema, NestExec, Types};
use crate::{Document, Pipeline, ShredOptions};

/// Which elements become the rows of a [`NestExec`], and which columns they get.
///
/// By default the rows are the root's children, and the schema is inferred from all of them.
#[derive(Debug, Clone, Default)]
pub struct NestOptions(ExportOptions);

impl NestOptions {
    /// Makes a row of each element that `pattern` matches, such as `book` or `/shop/*/item`.
    pub fn with_rows(mut self, pattern: impl Into<String>) -> Self {
        self.0.rows = Some(pattern.into());
        self
    }

    /// Takes the columns from the `json` of a schema file, as `slicesort schema` writes it.
    ///
    /// # Errors
    ///
    /// If `json` is no schema file, or one of a later version.
    pub fn with_schema(mut self, json: &str) -> Result<Self> {
        self.0.schema = Some(ExportSchema::parse(json.as_bytes(), "the schema")?);
        Ok(self)
    }

    /// Adds a column with a value of each row's ancestor, such as `../@id` or `shop=../name`.
    pub fn with_carry(mut self, path: impl Into<String>) -> Self {
        self.0.carries.push(path.into());
        self
    }

    /// Picks a column by its path, as in `day=BookgDt/Dt:date`. Then the rows get only such columns.
    pub fn with_column(mut self, column: impl Into<String>) -> Self {
        self.0.columns.push(column.into());
        self
    }

    /// Adds a column that tells where each row came from.
    pub fn with_source_column(mut self, column: SourceColumn) -> Self {
        self.0.source_columns.push(column);
        self
    }

    /// Keeps what does not fit the schema in the column `_rescued`, instead of failing.
    pub fn with_rescue(mut self, rescues: bool) -> Self {
        self.0.rescues = rescues;
        self
    }

    /// Infers no type but strings.
    pub fn with_all_text(mut self, is_all_text: bool) -> Self {
        self.0.types = if is_all_text { Types::Text } else { Types::Exact };
        self
    }
}

impl NestExec {
    /// A plan for the rows of `documents`, in the order of the rules in `shredding`.
    ///
    /// A plan's schema is fixed, so this reads the documents unless `options` give one and there is
    /// no rule. Their rows then wait in the [`Scratch`](slicesort_engine::spill::Scratch) of `context`.
    ///
    /// # Errors
    ///
    /// If a pattern or a path does not parse, a document is ill formed or has no row, or the rows
    /// cannot be spilled.
    pub async fn try_new(
        documents: Vec<Document>,
        shredding: ShredOptions,
        options: NestOptions,
        context: &Arc<TaskContext>,
    ) -> Result<Self> {
        let mut export = Export::try_new(options.0).map_err(DataFusionError::Plan)?;
        let mut pipeline = Pipeline::new(Arc::clone(context), false);
        let prepared = export.prepare(&mut pipeline, documents, shredding).await?;
        export.warnings = export.take_warnings();
        export.into_plan(prepared, context)
    }
}
