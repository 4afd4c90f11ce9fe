//! The steps of an export, on a [`Pipeline`].
//!
//! An [`Export`] checks its [`options`], [`read`]s the documents, puts the [`columns`] together, and
//! writes the [`output`].

mod changes;
mod columns;
pub(crate) mod distributed;
mod nest;
mod options;
mod output;
mod picks;
mod read;
mod report;

use std::sync::Arc;

use datafusion_common::Result;
use datafusion_execution::TaskContext;
use datafusion_physical_plan::ExecutionPlan;
use futures::TryStreamExt;
use slicesort_engine::plan::Warnings;
use slicesort_engine::spill::{Budget, Scratch};
use slicesort_rules::Rules;
use slicesort_xml::Limits;

pub use self::nest::NestOptions;
pub use self::options::{ExportOptions, SourceColumn, TableLayout};
use self::picks::PickedColumn;
pub use self::report::InputReport;
use crate::delivery::{InputTable, Rejects};
use crate::events::{DEFAULT_ROWS, MAX_COLUMNS, too_many_columns};
use crate::nested::build::{BuildOptions, Misfits, NestExec, RowLayout};
use crate::nested::carry::CarriedColumn;
use crate::nested::dictionary::EventDictionary;
use crate::nested::rows::RowsExec;
use crate::nested::schema::{ColumnOrigin, ExportColumn, Extension, count_leaves};
use crate::nested::typing::Typing;
use crate::nested::write::TableOrder;
use crate::nested::{ExportSchema, Mistyped, warnings};
use crate::{Document, Pipeline, ShredOptions};

/// The pattern of the rows where an input has many roots, and the user gives none.
const ROOTS: &str = "/*";

/// An export whose options have been checked.
pub struct Export {
    options: ExportOptions,
    /// The pattern of the rows, unless it is the default.
    pattern: Option<String>,
    /// One rule, whose pattern matches the rows.
    rows: Rules,
    typing: Arc<Typing>,
    /// The columns for the rows' content, unless they are inferred. With `--column` there are none.
    given: Option<Vec<ExportColumn>>,
    /// The columns that the options name, and that are not among the given ones.
    picks: Vec<PickedColumn>,
    /// The inputs of the last reading.
    inputs: Arc<InputTable>,
    /// The warning that the inferred table is nearly all nulls.
    sparseness: Option<String>,
    /// Set for an output that lacks infinity and NaN, so that a document with one can be left out.
    pub needs_finite: bool,
    /// The documents that have been left out.
    pub rejects: Arc<Rejects>,
    /// Things that the user may not have meant.
    pub warnings: Vec<String>,
    /// The columns that inference has left text, although they hold numbers or dates.
    pub mistyped: Vec<Mistyped>,
}

/// The rows of an export, and all that it takes to build their columns.
pub struct PreparedRows {
    schema: ExportSchema,
    rows: Arc<dyn ExecutionPlan>,
    cutter: Arc<RowsExec>,
    dictionary: EventDictionary,
    /// The values that are still to be appended to the rows.
    carried: Vec<CarriedColumn>,
    /// The origins of the values in each row's trailer.
    trailer: Vec<ColumnOrigin>,
    order: TableOrder,
}

impl Export {
    /// Checks `options`. The error is a message about one of them.
    pub fn try_new(mut options: ExportOptions) -> Result<Self, String> {
        options.check()?;
        let pattern = options.rows.clone().or_else(|| options.schema.as_ref()?.rows.clone());
        let pattern = pattern.or_else(|| {
            (options.delivery.is_concatenated && options.schema.is_none()).then(|| ROOTS.to_owned())
        });
        let rows = Rules::of_pattern(pattern.as_deref().unwrap_or(DEFAULT_ROWS))
            .map_err(|error| error.about("--rows").to_string())?;
        let (typing, mut warnings) = (options.typing(), Vec::new());
        let mut known = options.schema.clone();
        if let Some(xsd) = &options.xsd {
            let declared =
                xsd.columns(&rows, &options.style(), &typing.reading, options.xml_depth)?;
            if options.columns.is_empty() {
                options.rescues |= declared.has_open_attributes && !typing.reading.ignores_unknown;
                warnings.extend(declared.warning);
            }
            known = Some(ExportSchema { columns: declared.columns, ..ExportSchema::default() });
        }
        let mut picks = options
            .columns
            .iter()
            .map(|text| PickedColumn::of_column(text))
            .collect::<Result<Vec<_>, _>>()?;
        let is_picked = !picks.is_empty() && !options.extends_schema;
        let given = if is_picked {
            Some(Vec::new())
        } else {
            known.as_ref().map(|schema| schema.columns.clone())
        };
        for text in &options.carries {
            let carried = PickedColumn::of_carry(text)?;
            // A value from within the row may have two names. An ancestor's has one column.
            let is_same = |picked: &PickedColumn| {
                picked.origin == carried.origin
                    && (picked.name == carried.name || carried.origin.is_in_trailer())
            };
            if !picks.iter().any(is_same) {
                picks.push(carried);
            }
        }
        picks.retain(|picked| given.iter().flatten().all(|column| column.origin != picked.origin));
        known
            .iter()
            .for_each(|schema| picks.iter_mut().for_each(|picked| picked.type_from(schema)));
        for picked in picks.iter_mut().filter(|picked| picked.kind.is_none()) {
            if let (Some(xsd), ColumnOrigin::Carried(carry)) = (&options.xsd, &picked.origin) {
                picked.kind = xsd.kind_of_carried(&rows, carry)?;
            }
        }
        Ok(Self {
            options,
            pattern,
            rows,
            typing: Arc::new(typing),
            given,
            picks,
            inputs: Arc::default(),
            sparseness: None,
            needs_finite: false,
            rejects: Arc::default(),
            warnings,
            mistyped: Vec::new(),
        })
    }

    fn has_inner_rows(&self) -> bool {
        self.options.has_inner_rows
            || self.options.schema.as_ref().is_some_and(|schema| schema.has_inner_rows)
    }

    /// The schema, if it is known without reading anything.
    pub fn given_schema(&mut self) -> Result<Option<ExportSchema>> {
        Ok(self.is_schema_known().then(|| self.complete_schema(None)).transpose()?)
    }

    /// Reads the documents for their schema alone. That does not depend on order, so nothing is sorted.
    pub async fn infer(
        &mut self,
        pipeline: &mut Pipeline,
        documents: Vec<Document>,
        shredding: ShredOptions,
    ) -> Result<ExportSchema> {
        Ok(self.read(pipeline, documents, shredding.with_rules(Rules::none()), false).await?.schema)
    }

    /// The given schema with room for all that the documents have, and a line for each change.
    pub async fn extend(
        &mut self,
        pipeline: &mut Pipeline,
        documents: Vec<Document>,
        shredding: ShredOptions,
    ) -> Result<(ExportSchema, Vec<String>)> {
        let mut prepared =
            self.read(pipeline, documents, shredding.with_rules(Rules::none()), true).await?;
        let (typing, style, mut columns) = (
            Arc::clone(&self.typing),
            self.options.style(),
            self.given.clone().unwrap_or_default(),
        );
        let mut extension = Extension {
            reading: &typing.reading,
            text_column: &style.text_column,
            changes: Vec::new(),
        };
        extension.reshape(&mut columns, std::mem::take(&mut prepared.schema.columns), "");

        // Whether a value fits a type is known only from the column's own parser.
        prepared.schema.columns.clone_from(&columns);
        let budget = Scratch::of(pipeline.context())?.budget();
        let survey = prepared.nest(BuildOptions {
            stays_sparse: true,
            misfits: Misfits::Survey,
            ..building(budget)
        });
        let survey = survey.with_warnings(Warnings::new(drop));
        survey.build(pipeline.context(), |_, _, _| Ok(()))?.try_collect::<()>().await?;
        extension.widen(&mut columns, &survey.layout().notes.lock().misfits, "");
        if count_leaves(&columns) > MAX_COLUMNS {
            return Err(too_many_columns().into());
        }
        (self.mistyped, self.sparseness) = (Vec::new(), None);
        Ok((self.schema_of(columns), extension.changes))
    }

    /// Sorts the documents, cuts them into rows and infers the schema, as far as that has to be
    /// done before the first row's columns can be built.
    pub async fn prepare(
        &mut self,
        pipeline: &mut Pipeline,
        documents: Vec<Document>,
        shredding: ShredOptions,
    ) -> Result<PreparedRows> {
        self.read(pipeline, documents, shredding, true).await
    }

    /// The plan that builds the columns of `prepared` for a query. It takes over the warnings so far.
    pub fn into_plan(mut self, prepared: PreparedRows, context: &TaskContext) -> Result<NestExec> {
        let options = building(Scratch::of(context)?.budget());
        Ok(prepared
            .nest(options)
            .with_earlier_warnings(std::mem::take(&mut self.warnings), self.pattern.is_none()))
    }

    /// Takes all warnings so far, with those about mistyped and empty columns. These two are for a
    /// table that is written out, where no query can be checked.
    pub fn take_warnings(&mut self) -> Vec<String> {
        let mistyped = warnings::of_mistyped(&std::mem::take(&mut self.mistyped));
        self.warnings.drain(..).chain(mistyped).chain(self.sparseness.take()).collect()
    }

    /// Adds the `warnings` that have not been given yet, since several steps may come upon the same
    /// thing.
    fn warn(&mut self, warnings: impl IntoIterator<Item = String>) {
        for warning in warnings {
            if !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
    }
}

/// How columns are built for a query.
fn building(budget: Budget) -> BuildOptions {
    BuildOptions::new(Limits::for_memory(budget.limit_bytes()), 2 * budget.block_bytes())
}

impl PreparedRows {
    /// The plan that builds the columns. The `options` get the rows' trailer.
    fn nest(self, options: BuildOptions) -> NestExec {
        let options = BuildOptions { trailer: self.trailer, ..options };
        let mut dictionary = self.dictionary;
        dictionary.refresh();
        NestExec::new(
            self.rows,
            RowLayout::new(Arc::new(self.schema), dictionary, options),
            self.carried,
        )
    }

    /// Takes the rows for a pass that only reads the `schema`'s columns of them, and sorts them.
    fn first_pass(&mut self, schema: ExportSchema, misfits: Misfits, budget: Budget) -> NestExec {
        let (rows, cutter, dictionary) =
            (Arc::clone(&self.rows), Arc::clone(&self.cutter), self.dictionary.clone());
        let (carried, trailer, order) =
            (std::mem::take(&mut self.carried), self.trailer.clone(), TableOrder::default());
        let options = BuildOptions { stays_sparse: true, misfits, ..building(budget) };
        Self { schema, rows, cutter, dictionary, carried, trailer, order }
            .nest(options)
            .with_warnings(Warnings::new(drop))
    }
}
