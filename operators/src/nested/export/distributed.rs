//! An export on a cluster.
//!
//! ```text
//! survey -> infer -> write                      without a rule
//! survey -> infer -> shred -> key -> write      with rules, which sort the events
//! ```
//!
//! No cut lies inside a row, so each task has whole ones. Inference also finds all names, which lets
//! every later task give them the same numbers.

use std::io::BufReader;
use std::path::Path;
use std::sync::Arc;

use arrow::buffer::Buffer;
use arrow::datatypes::SchemaRef;
use arrow::ipc::reader::StreamReader;
use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::ExecutionPlan;
use datafusion_physical_plan::metrics::Time;
use datafusion_physical_plan::stream::RecordBatchStreamAdapter;
use serde::{Deserialize, Serialize};
use slicesort_engine::columns::PAYLOAD;
use slicesort_engine::plan::Warnings;
use slicesort_engine::sort::rows::stream;
use slicesort_engine::spill::{Scratch, TableBuilder};
use slicesort_rules::Rules;
use slicesort_xml::Compression;

use super::columns::Findings;
use super::{Export, PreparedRows};
use crate::delivery::{InputRecord, InputTable, is_archive_name};
use crate::distributed::output_order::OutputOrder;
use crate::distributed::ranges::{InputDivision, InputShare};
use crate::distributed::run::{Interval, Run, bytes_of, discard_runs, divide_intervals, runs_of};
use crate::distributed::shred::ShredStep;
use crate::distributed::{Cluster, DistributedStep, OutputLayout, PartFile, Worker};
use crate::events::{NameTable, PortableEventOptions, PortableName, events_batch, number_all};
use crate::nested::build::BuildNotes;
use crate::nested::cutter::{CutOptions, NoRows};
use crate::nested::dictionary::EventDictionary;
use crate::nested::infer::{InferenceScope, PathTree, SeenPaths};
use crate::nested::rows::RowsExec;
use crate::nested::schema::PortableSchema;
use crate::nested::write::TableOrder;
use crate::nested::{ExportSchema, OutputPiece, WriteOptions, warnings, write};
use crate::shred::EventsExec;
use crate::{Document, ShredOptions};

impl PortableEventOptions {
    /// What all tasks together have seen of each input.
    fn inputs<'a>(&self, tasks: impl Iterator<Item = &'a SeenInputs>) -> InputTable {
        let inputs = InputTable::of(&self.files);
        for (number, seen) in tasks.flatten() {
            inputs.update(*number, |input| {
                input.root = input.root.take().or_else(|| seen.root.clone());
                input.rows += seen.rows;
                input.rescued_values += seen.rescued_values;
            });
        }
        inputs
    }

    /// The events of `share` in input order.
    fn read(
        &self,
        share: &InputShare,
        options: ShredOptions,
        worker: &Worker,
    ) -> Result<TaskEvents> {
        let events = self.to_options(share.first_file)?;
        let dictionary = EventDictionary::new(Arc::clone(&events));
        let plan = EventsExec::new(share.documents(&worker.files), options.with_events(events));
        Ok(TaskEvents { events: Arc::new(plan), dictionary })
    }
}

/// The events that one task cuts into rows.
struct TaskEvents {
    events: Arc<dyn ExecutionPlan>,
    dictionary: EventDictionary,
}
/// The inputs of which a task has seen a root or a row, each with its number.
type SeenInputs = Vec<(u32, InputRecord)>;

fn seen_inputs(dictionary: &EventDictionary) -> SeenInputs {
    (0..)
        .zip(dictionary.inputs().records())
        .filter(|(_, input)| input.rows > 0 || input.root.is_some())
        .collect()
}

fn output_rows(plan: &dyn ExecutionPlan) -> usize {
    plan.metrics().and_then(|metrics| metrics.output_rows()).unwrap_or(0)
}

/// The phase in which each task reads its share for the names in it, and for the schema.
#[derive(Serialize, Deserialize)]
pub(crate) struct InferStep {
    options: ShredOptions,
    event_options: PortableEventOptions,
    /// It is empty if the schema is given, and only the names are wanted.
    scope: InferenceScope,
    /// Set if the task is to tell that it finds no row.
    no_rows: Option<NoRows>,
}

/// What a task of [`InferStep`] has found.
#[derive(Serialize, Deserialize)]
pub(crate) struct InferReport {
    rows: usize,
    /// The names that the task has met, by the numbers that it gave them.
    names: Vec<PortableName>,
    paths: SeenPaths,
    warnings: Vec<String>,
    inputs: SeenInputs,
}

impl DistributedStep for InferStep {
    const NAME: &'static str = "infer";
    type Task = InputShare;
    type Report = InferReport;

    async fn run(self, share: InputShare, worker: &mut Worker<'_>) -> Result<InferReport> {
        let TaskEvents { events, mut dictionary } =
            self.event_options.read(&share, self.options, worker)?;
        let cutting = CutOptions { no_rows: self.no_rows, ..CutOptions::default() };
        let cutter = Arc::new(RowsExec::new(events, dictionary.clone(), cutting));
        let (_, paths) = Export::store_and_infer(
            worker.pipeline,
            cutter.clone(),
            &mut dictionary,
            self.scope,
            false,
        )
        .await?;
        Ok(InferReport {
            rows: output_rows(&*cutter),
            names: dictionary.names.iter().map(PortableName::from).collect(),
            paths: paths.into_seen(),
            warnings: dictionary.inputs().warnings(),
            inputs: seen_inputs(&dictionary),
        })
    }
}

/// The phase in which each task builds the columns of its rows, and writes them as parts of the
/// table.
#[derive(Serialize, Deserialize)]
pub(crate) struct WriteStep {
    options: ShredOptions,
    event_options: PortableEventOptions,
    schema: PortableSchema,
    /// The sorted runs of events, if there are rules.
    runs: Vec<Run>,
    writing: WriteOptions,
    compression: Compression,
    /// The folder that the parts go into.
    folder: String,
}

/// Where a task of [`WriteStep`] gets its rows.
#[derive(Serialize, Deserialize)]
pub(crate) enum RowInput {
    /// The rows of this share of the input, in their order there.
    Read(InputShare),
    /// The rows in these intervals of the sorted runs.
    Merged(Vec<Interval>),
}

/// What a task of [`WriteStep`] has written and found.
#[derive(Serialize, Deserialize)]
pub(crate) struct WriteReport {
    parts: Vec<PartFile>,
    /// How many rows each part has.
    rows: Vec<u64>,
    notes: BuildNotes,
    inputs: SeenInputs,
}

impl DistributedStep for WriteStep {
    const NAME: &'static str = "write";
    type Task = RowInput;
    type Report = WriteReport;

    async fn run(self, rows: RowInput, worker: &mut Worker<'_>) -> Result<WriteReport> {
        let TaskEvents { events, dictionary } = match rows {
            RowInput::Read(share) => self.event_options.read(
                &share,
                self.options.clone().with_rules(Rules::none()),
                worker,
            )?,
            RowInput::Merged(intervals) => {
                let table = worker.new_table("events", &[PAYLOAD]);
                let scratch = Arc::clone(&worker.scratch);
                let add = move |table: &mut TableBuilder, events: Buffer| {
                    table.push(events_batch(events)?, &scratch)
                };
                let table = worker.fold_payloads(&self.runs, &intervals, table, add).await?;
                let dictionary = EventDictionary::new(self.event_options.to_options(0)?);
                TaskEvents { events: table.finish()?.scan(), dictionary }
            }
        };
        let cutter = Arc::new(RowsExec::new(events, dictionary.clone(), CutOptions::default()));
        let schema = self.schema.into_schema()?;
        let order = TableOrder::of(self.options.rules(), &dictionary.events.rows, &schema);
        let (rows, carried, trailer) = (cutter.clone(), Vec::new(), Vec::new());
        let prepared = PreparedRows {
            schema,
            rows,
            cutter,
            dictionary: dictionary.clone(),
            carried,
            trailer,
            order,
        };
        let table = prepared.table_format(self.writing);
        // The client warns, from what all tasks have seen.
        let nest = prepared
            .nest(table.building(worker.scratch.budget()))
            .with_warnings(Warnings::new(drop));

        let files = worker.files.in_folder(&self.folder);
        let (mut file, mut parts, mut rows) =
            (files.create(self.compression)?, Vec::new(), vec![0]);
        let emit = |piece| {
            match piece {
                OutputPiece::Bytes(bytes) => file.write(&bytes)?,
                OutputPiece::Rows(more) => {
                    rows.last_mut().into_iter().for_each(|rows| *rows += more)
                }
                _ => {
                    parts.push(
                        std::mem::replace(&mut file, files.create(self.compression)?).finish()?,
                    );
                    rows.push(0);
                }
            }
            Ok(())
        };
        table.write_nested(&nest, worker.pipeline.context(), emit).await?;
        parts.push(file.finish()?);
        let notes = nest.layout().notes.lock().clone();
        Ok(WriteReport { parts, rows, notes, inputs: seen_inputs(&dictionary) })
    }
}

/// A table that a cluster has written, in parts.
pub struct ExportedParts {
    /// The parts in the order of their rows. If the options limit the size of a file, these are the
    /// files of the output.
    pub parts: Vec<PartFile>,
    /// How many rows each part has.
    pub rows: Vec<u64>,
    schema: ExportSchema,
    options: WriteOptions,
}

impl ExportedParts {
    /// The parts as one file.
    pub fn layout(&self, cluster: &Cluster) -> Result<OutputLayout> {
        write::layout_of(&self.parts, &cluster.files, &self.schema.to_arrow(), self.options)
    }

    /// The Arrow schema of the table.
    pub fn schema(&self) -> SchemaRef {
        self.schema.to_arrow()
    }

    /// The table's rows, if its parts are Arrow streams. Each part is deleted once it has been
    /// read.
    pub fn into_batches(
        self,
        cluster: &Cluster,
        context: &TaskContext,
    ) -> Result<SendableRecordBatchStream> {
        let parts: Vec<_> =
            self.parts.into_iter().map(|part| cluster.files.read_and_delete(part)).collect();
        let batches = parts.into_iter().flat_map(|part| {
            let (batches, failed) = match StreamReader::try_new(BufReader::new(part), None) {
                Ok(batches) => (Some(batches), None),
                Err(error) => (None, Some(Err(error))),
            };
            batches.into_iter().flatten().chain(failed).map(|batch| Ok(batch?))
        });
        let batches = stream(&Scratch::of(context)?, &Time::new(), Box::new(batches));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema.to_arrow(), batches)))
    }
}

impl Export {
    /// What keeps a cluster from running this export on `documents`, if anything. A carried value may
    /// stand anywhere in a row's ancestor, and the others need their input read from its start.
    pub fn local_only(&self, documents: &[Document]) -> Option<&'static str> {
        let is_archive = |document: &Document| {
            document.has_members() || is_archive_name(Path::new(&**document.name()))
        };
        let reasons = [
            ("--carry", !self.carries().is_empty()),
            ("--extend", self.options.extends_schema),
            ("reading a zip or a tar archive", documents.iter().any(is_archive)),
            ("an empty delivery", documents.is_empty()),
            (
                "a declared type",
                self.options.schema.as_ref().is_some_and(|schema| !schema.is_portable()),
            ),
        ];
        reasons
            .into_iter()
            .find(|(_, holds)| *holds)
            .map(|(name, _)| name)
            .or(self.options.delivery.local_only())
    }

    /// Infers the schema on `cluster`, with the same result as [`Self::infer`].
    pub fn infer_on(
        &mut self,
        cluster: &Cluster,
        documents: Vec<Document>,
        options: ShredOptions,
    ) -> Result<ExportSchema> {
        let (division, mut step) = self.divide(cluster, documents, options)?;
        self.infer_from_tasks(cluster, &division, &mut step)
    }

    /// Exports on `cluster` the same rows as a local job does. The parts go into `folder`, or else
    /// into the cluster's own.
    pub fn write_on(
        &mut self,
        cluster: &Cluster,
        documents: Vec<Document>,
        options: ShredOptions,
        writing: WriteOptions,
        compression: Compression,
        folder: Option<String>,
    ) -> Result<ExportedParts> {
        let (division, mut inferring) = self.divide(cluster, documents, options.clone())?;
        let schema = match self.given_schema()? {
            Some(schema) if options.rules().is_empty() => schema,
            _ => self.infer_from_tasks(cluster, &division, &mut inferring)?,
        };
        let event_options = inferring.event_options.clone();
        let (mut tasks, mut runs): (Vec<_>, _) =
            (division.shares.iter().cloned().map(RowInput::Read).collect(), Vec::new());
        if !options.rules().is_empty() {
            let step =
                ShredStep { options: options.clone(), event_options: Some(event_options.clone()) };
            let shredded = cluster.shred(&step, &division)?;
            let mut output_order = OutputOrder::new(
                &division,
                &shredded,
                &options,
                &crate::shred::name_of_all(&event_options.files),
            );
            // A local job sorts before it infers, and so warns in that order.
            self.warnings.splice(..0, output_order.warnings.drain(..));
            runs = shredded.into_iter().map(|one| one.run).collect();
            let shares =
                divide_intervals(output_order.intervals, &runs, cluster.tasks_for(bytes_of(&runs)));
            tasks = shares.into_iter().map(RowInput::Merged).collect();
        }

        let step = WriteStep {
            options,
            event_options,
            schema: schema.to_portable(),
            runs: runs_of(&runs),
            writing,
            compression,
            folder: folder.unwrap_or_else(|| cluster.files.folder.clone()),
        };
        let written = cluster.run_phase(&step, &tasks)?;
        discard_runs(&runs, &cluster.files);
        // Tasks that merge sorted runs see no roots, but then the survey has seen all.
        self.inputs = Arc::new(step.event_options.inputs(written.iter().map(|one| &one.inputs)));
        if runs.is_empty() {
            self.warn(warnings::of_inputs(&self.inputs.records(), self.pattern.is_none()));
        }
        let mut notes = BuildNotes::default();
        written.iter().for_each(|one| notes.merge(one.notes.clone()));
        self.warn(notes.warnings(Some(&schema)));
        if notes.rows == 0 {
            self.tell_of_no_rows(cluster, &division, &mut inferring)?;
        }
        let (mut parts, mut rows) = (Vec::new(), Vec::new());
        for one in written {
            // A table without rows is still one file.
            if one.notes.rows > 0 || notes.rows == 0 && parts.is_empty() {
                parts.extend(one.parts);
                rows.extend(one.rows);
            } else {
                one.parts.iter().for_each(|part| cluster.files.discard(part));
            }
        }
        Ok(ExportedParts { parts, rows, schema, options: writing })
    }

    /// Divides `documents` between rows, and makes the step that infers from the shares.
    fn divide(
        &self,
        cluster: &Cluster,
        documents: Vec<Document>,
        options: ShredOptions,
    ) -> Result<(InputDivision, InferStep)> {
        let event_options = PortableEventOptions {
            pattern: self.pattern.clone(),
            has_inner_rows: self.has_inner_rows(),
            files: documents.iter().map(|document| document.name().to_string()).collect(),
            names: Vec::new(),
        };
        let division = cluster.divide(documents, &options, Some(&self.rows))?;
        Ok((division, InferStep { options, event_options, scope: self.scope(), no_rows: None }))
    }

    /// Runs `step` over all shares, and returns the schema. Afterwards the step's event options
    /// have every name.
    fn infer_from_tasks(
        &mut self,
        cluster: &Cluster,
        division: &InputDivision,
        step: &mut InferStep,
    ) -> Result<ExportSchema> {
        let (inferred, names) = (cluster.run_phase(step, &division.shares)?, NameTable::default());
        if inferred.iter().all(|one| one.rows == 0) {
            self.tell_of_no_rows(cluster, division, step)?;
        }
        let numbers = inferred
            .iter()
            .map(|one| number_all(&one.names, &names))
            .collect::<Result<Vec<_>, _>>()?;
        self.inputs = Arc::new(step.event_options.inputs(inferred.iter().map(|one| &one.inputs)));
        self.warn(warnings::of_inputs(&self.inputs.records(), self.pattern.is_none()));
        let (names, mut paths) = (names.list(), PathTree::new(Arc::new(self.scope())));
        paths.learn_names(&names);
        for (one, numbers) in inferred.into_iter().zip(numbers) {
            paths.merge_foreign(one.paths, &numbers)?;
        }
        step.event_options.names = names.iter().map(PortableName::from).collect();
        let dictionary = &EventDictionary { events: step.event_options.to_options(0)?, names };
        Ok(self.complete_schema(Some(Findings {
            paths: paths.into_seen(),
            dictionary,
            carried: &[],
        }))?)
    }

    /// Fails if having no row is an error, and otherwise warns. The first share is read again, for
    /// the message that lists its paths.
    fn tell_of_no_rows(
        &mut self,
        cluster: &Cluster,
        division: &InputDivision,
        step: &mut InferStep,
    ) -> Result<()> {
        step.no_rows = self.no_rows();
        let told =
            cluster.run_phase(step, &division.shares[..usize::from(step.no_rows.is_some())])?;
        self.warn(told.into_iter().flat_map(|one| one.warnings));
        Ok(())
    }
}
