//! The steps of an export, on a [`Pipeline`].

pub(crate) mod distributed;
mod nest;

use std::sync::Arc;
use std::time::Instant;

use datafusion_common::{DataFusionError, Result};
use datafusion_execution::TaskContext;
use datafusion_physical_plan::ExecutionPlan;
use datafusion_physical_plan::metrics::Time;
use futures::TryStreamExt;
use futures::future::OptionFuture;
use futures::stream::FuturesOrdered;
use parking_lot::Mutex;
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_engine::columns::{Columns, PAYLOAD};
use slicesort_engine::plan::Warnings;
use slicesort_engine::spill::{Budget, Scratch, Table, TableBuilder, batch_bytes};
use slicesort_rules::Rules;
use slicesort_xml::Limits;

pub use self::nest::NestOptions;
use crate::events::{
    DEFAULT_ROWS, EventName, EventOptions, MAX_COLUMNS, WantedNames, too_many_columns,
};
use crate::nested::build::{NestExec, RowLayout};
use crate::nested::carry::{CarriedColumn, Carry};
use crate::nested::dictionary::{EventDictionary, InputSummary};
use crate::nested::evidence::TypeEvidence;
use crate::nested::infer::{InferenceOptions, PathTree};
use crate::nested::rows::RowsExec;
use crate::nested::schema::{
    ColumnKind, ColumnOrigin, ExportColumn, count_leaves, make_names_distinct,
};
use crate::nested::values::ValueType;
use crate::nested::warnings::{self, ColumnReview};
use crate::nested::{ExportSchema, Format, Mistyped, OutputPiece, WriteOptions};
use crate::shred::EventsExec;
use crate::{Document, Pipeline, ShredExec, ShredOptions, StitchExec};

/// The usual name of the column for text beside attributes.
const TEXT_COLUMN: &str = "_VALUE";

/// A column that tells where a row came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SourceColumn {
    /// `_file`: the input's name.
    File,
    /// `_line`: the line of the row's start tag.
    Line,
    /// `_position`: the row's place among its parent's child elements in the input, from 1.
    Position,
    /// `_element`: the name of the row's element, without its prefix.
    Element,
}

/// What becomes rows and columns.
#[derive(Debug, Clone, Default)]
pub struct ExportOptions {
    /// The pattern of the rows.
    pub rows: Option<String>,
    /// The schema to use instead of inferring one.
    pub schema: Option<ExportSchema>,
    /// Paths to ancestors' values, each with an optional `NAME=` before it.
    pub carries: Vec<String>,
    /// Columns that tell where each row came from.
    pub source_columns: Vec<SourceColumn>,
    /// Whether what does not fit the schema is kept in a column, instead of being an error.
    pub rescues: bool,
    /// Whether inference makes every column a string.
    pub is_all_text: bool,
    /// What the names of attributes' columns start with. The default is `_`.
    pub attribute_prefix: Option<String>,
    /// The name of the column for text beside attributes. The default is `_VALUE`.
    pub text_column: Option<String>,
    /// The columns whose types inference has to find. The others get theirs from a sample.
    pub wanted_names: Option<WantedNames>,
}

/// An export whose options have been checked.
pub struct Export {
    options: ExportOptions,
    /// The pattern of the rows, unless it is the default.
    pattern: Option<String>,
    /// One rule, whose pattern matches the rows.
    rows: Rules,
    added_carries: Vec<AddedCarry>,
    /// Things that the user may not have meant.
    pub warnings: Vec<String>,
    /// The columns that inference has left text, although they hold numbers or dates.
    pub mistyped: Vec<Mistyped>,
}

/// A carried column that the options ask for, and that the schema file does not have.
struct AddedCarry {
    /// The column's name, if the user has given one.
    name: Option<String>,
    carry: Carry,
}

/// The rows of an export, and all that it takes to build their columns.
pub struct PreparedRows {
    schema: ExportSchema,
    rows: Arc<dyn ExecutionPlan>,
    dictionary: EventDictionary,
    carried: Vec<CarriedColumn>,
}

impl Export {
    /// Checks `options`. The error is a message about one of them.
    pub fn try_new(options: ExportOptions) -> Result<Self, String> {
        let styles_inference = options.is_all_text
            || options.attribute_prefix.is_some()
            || options.text_column.is_some();
        if options.schema.is_some() && styles_inference {
            return Err("--schema gives every name and type, so --all-text, --attribute-prefix and --text-column cannot go with it".to_owned());
        }
        if options.text_column.as_deref() == Some("") {
            return Err("--text-column cannot be empty".to_owned());
        }
        let pattern = options.rows.clone().or_else(|| options.schema.as_ref()?.rows.clone());
        let rows = Rules::of_pattern(pattern.as_deref().unwrap_or(DEFAULT_ROWS))
            .map_err(|error| error.about("--rows").to_string())?;
        let mut export = Self {
            options,
            pattern,
            rows,
            added_carries: Vec::new(),
            warnings: Vec::new(),
            mistyped: Vec::new(),
        };
        for text in &export.options.carries {
            let named = text
                .split_once('=')
                .filter(|(name, _)| !name.trim().is_empty() && !name.contains(['{', '[']));
            let carry = Carry::parse(named.map_or(text, |(_, path)| path))
                .map_err(|message| format!("in --carry, {message}"))?;
            if !export.carries().contains(&carry) {
                let name = named.map(|(name, _)| name.trim().to_owned());
                export.added_carries.push(AddedCarry { name, carry });
            }
        }
        Ok(export)
    }

    /// The paths of all carried columns: the schema file's, and then the added ones.
    fn carries(&self) -> Vec<Carry> {
        let columns = self.options.schema.iter().flat_map(|schema| &schema.columns);
        let of_schema = columns.filter_map(|column| {
            if let ColumnOrigin::Carried(carry) = &column.origin { Some(carry) } else { None }
        });
        of_schema.chain(self.added_carries.iter().map(|added| &added.carry)).cloned().collect()
    }

    /// The names of the rows' children that have to be read, unless all do.
    fn wanted_children(&self) -> Option<WantedNames> {
        let ExportOptions { schema, rescues, text_column, wanted_names, .. } = &self.options;
        let needs_all = |names: &WantedNames| {
            *rescues || names.has(text_column.as_deref().unwrap_or(TEXT_COLUMN))
        };
        match schema {
            Some(schema) => schema.wanted_children(),
            None => wanted_names.clone().filter(|names| !needs_all(names)),
        }
    }

    /// The schema, if it is known without reading anything.
    pub fn given_schema(&mut self) -> Result<Option<ExportSchema>> {
        let is_known = self.options.schema.is_some() && self.added_carries.is_empty();
        Ok(is_known.then(|| self.complete_schema(PathTree::new(), &[], &[], &[])).transpose()?)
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

    /// Reads the documents as far as the schema needs. Unless it `keeps_rows`, only the schema of
    /// the result is of use.
    async fn read(
        &mut self,
        pipeline: &mut Pipeline,
        documents: Vec<Document>,
        shredding: ShredOptions,
        keeps_rows: bool,
    ) -> Result<PreparedRows> {
        let files: Arc<[_]> =
            documents.iter().map(|document| Arc::clone(document.name())).collect();
        let events = EventOptions::new(self.rows.clone(), files.len());
        let (keeps_outside, wanted_children) = (!self.carries().is_empty(), self.wanted_children());
        let events = Arc::new(EventOptions { keeps_outside, wanted_children, ..events });
        let mut dictionary = EventDictionary::new(Arc::clone(&events), files);
        let (shredding, mut levels) = (shredding.with_events(events), Vec::new());
        let in_order: Arc<dyn ExecutionPlan> = if shredding.rules().is_empty() {
            Arc::new(EventsExec::new(documents, shredding))
        } else {
            let (slices, mut findings) = pipeline
                .shred_to_sort(
                    ShredExec::of_several(documents, shredding),
                    StitchExec::INPUT_COLUMNS,
                )
                .await?;
            self.warnings.append(&mut findings.warnings);
            levels = pipeline.sort_levels(slices, StitchExec::INPUT_COLUMNS).await?;
            Arc::new(StitchExec::try_new(levels.clone())?)
        };
        let row_cutter = Arc::new(RowsExec::new(
            in_order,
            dictionary.clone(),
            self.carries(),
            self.no_rows_message(),
        ));

        // Rows have to wait only for a schema, or for carried values that may come after them.
        if keeps_rows && self.options.schema.is_some() && self.carries().is_empty() {
            let schema = self.complete_schema(PathTree::new(), &[], &[], &[])?;
            return Ok(PreparedRows { schema, rows: row_cutter, dictionary, carried: Vec::new() });
        }
        let (started, plan) = (Instant::now(), Arc::clone(&row_cutter) as Arc<dyn ExecutionPlan>);
        let infers_schema = self.options.schema.is_none();
        let (rows, paths) = Self::store_and_infer(
            pipeline,
            Arc::clone(&plan),
            &mut dictionary,
            infers_schema,
            keeps_rows,
        )
        .await?;
        match &levels[..] {
            [] => pipeline.finish_output("read", started, &[&plan]),
            levels => pipeline.finish_output("stitch", started, &levels.iter().collect::<Vec<_>>()),
        }
        pipeline.count_spills_of(&rows);
        pipeline.explain("rows", &*plan);

        let carried = row_cutter.take_carried();
        let inputs = dictionary.summaries();
        self.warn_of_inputs(&inputs);
        let schema = self.complete_schema(paths, &dictionary.names, &carried, &inputs)?;
        Ok(PreparedRows { schema, rows: rows.scan(), dictionary, carried })
    }

    /// Runs `row_cutter` to its end. Stores the rows if it `keeps_rows`, and gathers their paths,
    /// from several batches at once, if it `infers_schema`.
    async fn store_and_infer(
        pipeline: &Pipeline,
        row_cutter: Arc<dyn ExecutionPlan>,
        dictionary: &mut EventDictionary,
        infers_schema: bool,
        keeps_rows: bool,
    ) -> Result<(Table, PathTree)> {
        let scratch = Scratch::of(pipeline.context())?;
        let budget = scratch.budget();
        let max_tasks = budget.tasks(16 * budget.block_bytes());
        let memory = scratch.reservation("inferring the schema");
        let mut table = TableBuilder::standalone("rows".to_owned(), row_cutter.schema());
        let mut paths = PathTree::new();

        let (mut batches, mut tasks, mut has_more) =
            (pipeline.execute(row_cutter)?, FuturesOrdered::new(), true);
        while has_more {
            let batch = batches.try_next().await?;
            let is_usual =
                batch.as_ref().is_some_and(|batch| batch_bytes(batch) <= 4 * budget.block_bytes());
            has_more = batch.is_some();
            if dictionary.refresh() {
                paths.learn_names(&dictionary.names);
            }
            if let Some(batch) = batch {
                let (mut found, rows) = (paths.empty_like(), batch.bytes(PAYLOAD).clone());
                let inferring = scratch.run(&Time::new(), move || {
                    Ok(if infers_schema { found.add_rows(&rows).map(|()| found)? } else { found })
                });
                let keeping = keeps_rows.then(|| table.start_storing(batch, &scratch));
                tasks.push_back(async move {
                    Ok::<_, DataFusionError>((
                        inferring.await?,
                        OptionFuture::from(keeping).await.transpose()?,
                    ))
                });
            }
            while tasks.len() > if is_usual { max_tasks } else { 0 }
                && let Some((found, kept)) = tasks.try_next().await?
            {
                paths.merge(&found, &dictionary.names)?;
                kept.into_iter().try_for_each(|kept| table.push_stored(kept, &scratch))?;
                memory
                    .grow_to(
                        paths.memory_bytes()
                            + max_tasks * (found.memory_bytes() + budget.block_bytes()),
                    )
                    .await?;
            }
        }
        Ok((table.finish()?, paths))
    }

    /// What the error says if there is no row. With a schema and no pattern there is none, and a
    /// root without children is just an empty table.
    fn no_rows_message(&self) -> Option<String> {
        const NO_CHILDREN: &str =
            "the root has no child elements to make rows of, and --rows names no others";
        match &self.pattern {
            Some(pattern) => Some(format!("--rows {} matched no element", quoted(pattern))),
            None => self.options.schema.is_none().then(|| NO_CHILDREN.to_owned()),
        }
    }

    /// The final schema: the columns of the schema file or else of `paths`, and then those that the
    /// options add. Warns of their names and types.
    fn complete_schema(
        &mut self,
        paths: PathTree,
        names: &[EventName],
        carried: &[CarriedColumn],
        inputs: &[InputSummary],
    ) -> Result<ExportSchema, Failure> {
        let options = &self.options;
        let style = InferenceOptions {
            attribute_prefix: options.attribute_prefix.clone().unwrap_or_else(|| "_".to_owned()),
            text_column: options.text_column.clone().unwrap_or_else(|| TEXT_COLUMN.to_owned()),
            is_all_text: options.is_all_text,
        };
        let mut columns = options
            .schema
            .as_ref()
            .map_or_else(|| paths.columns(names, &style), |schema| schema.columns.clone());

        for (column, AddedCarry { name, .. }) in
            carried[carried.len() - self.added_carries.len()..].iter().zip(&self.added_carries)
        {
            let name = name
                .clone()
                .or_else(|| column.usual_name.clone())
                .unwrap_or_else(|| column.carry.to_string());
            columns.push(style.column(
                name,
                ColumnOrigin::Carried(column.carry.clone()),
                &column.evidence,
            ));
        }
        let missed =
            carried.iter().filter(|column| *column.evidence.exact() == TypeEvidence::Nothing);
        self.warnings.extend(missed.map(|column| {
            format!("the carried {} matched nothing for any row", quoted(column.carry.to_string()))
        }));

        let sources = options.source_columns.iter().map(|column| match column {
            SourceColumn::File => ("_file", ColumnOrigin::File, ValueType::String),
            SourceColumn::Element => ("_element", ColumnOrigin::RowName, ValueType::String),
            SourceColumn::Line => ("_line", ColumnOrigin::Line, ValueType::Int64),
            SourceColumn::Position => ("_position", ColumnOrigin::Position, ValueType::Int64),
        });
        for (name, origin, value_type) in sources.chain(options.rescues.then_some((
            "_rescued",
            ColumnOrigin::Rescued,
            ValueType::String,
        ))) {
            if columns.iter().all(|column| column.origin != origin) {
                columns.push(ExportColumn::new(
                    name.to_owned(),
                    origin,
                    ColumnKind::of(value_type),
                ));
            }
        }
        make_names_distinct(&mut columns);
        if count_leaves(&columns) > MAX_COLUMNS {
            return Err(too_many_columns());
        }
        let unwanted =
            options.schema.as_ref().map_or_else(Vec::new, |schema| schema.unwanted.clone());
        let files: Vec<_> = inputs.iter().map(|input| &input.file).collect();
        let review = ColumnReview::of(&mut columns, &files);
        self.warn(review.warnings());
        self.mistyped = review.mistyped;
        let rescue_option =
            self.options.schema.as_ref().and_then(|given| given.rescue_option.clone());
        Ok(ExportSchema { rows: self.pattern.clone(), columns, unwanted, rescue_option })
    }

    /// Takes all warnings so far, with the one about mistyped columns. That one is for a table that
    /// is written out, where no query can be checked.
    pub fn take_warnings(&mut self) -> Vec<String> {
        let mistyped = warnings::of_mistyped(&std::mem::take(&mut self.mistyped));
        self.warnings.drain(..).chain(mistyped).collect()
    }

    /// Builds the columns, and hands the encoded output to `emit`.
    pub async fn write(
        &mut self,
        pipeline: &mut Pipeline,
        prepared: PreparedRows,
        options: WriteOptions,
        emit: impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        let (started, scratch) = (Instant::now(), Scratch::of(pipeline.context())?);
        let (budget, needs_finite) = (scratch.budget(), options.format == Format::JsonLines);
        let found = Arc::new(Mutex::new(Vec::new()));
        let listener = Arc::clone(&found);
        let nest = self.nest(prepared, budget, options.batch_bytes(budget), needs_finite);
        let plan: Arc<dyn ExecutionPlan> =
            Arc::new(nest.with_warnings(Warnings::new(move |one| listener.lock().push(one))));
        crate::nested::write(pipeline.execute(Arc::clone(&plan))?, options, &scratch, emit).await?;
        pipeline.finish_output("write", started, &[&plan]);
        pipeline.explain("columns", &*plan);
        self.warnings.append(&mut found.lock());
        Ok(())
    }

    /// The plan that builds the columns of `prepared` for a query. It takes over the warnings so far.
    pub fn into_plan(mut self, prepared: PreparedRows, context: &TaskContext) -> Result<NestExec> {
        let budget = Scratch::of(context)?.budget();
        Ok(self.nest(prepared, budget, 2 * budget.block_bytes(), false))
    }

    fn nest(
        &mut self,
        prepared: PreparedRows,
        budget: Budget,
        batch_bytes: usize,
        needs_finite: bool,
    ) -> NestExec {
        let earlier = std::mem::take(&mut self.warnings);
        prepared
            .nest(budget, batch_bytes, needs_finite)
            .with_earlier_warnings(earlier, self.pattern.is_none())
    }

    fn warn_of_inputs(&mut self, inputs: &[InputSummary]) {
        self.warn(warnings::of_inputs(inputs, self.pattern.is_none()));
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

impl PreparedRows {
    fn nest(self, budget: Budget, batch_bytes: usize, needs_finite: bool) -> NestExec {
        let (schema, limits) = (Arc::new(self.schema), Limits::for_memory(budget.limit_bytes()));
        let layout = RowLayout::new(schema, self.dictionary, limits, batch_bytes, needs_finite);
        NestExec::new(self.rows, layout, self.carried)
    }
}
