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
use slicesort_xml::Compression;

use super::{Export, PreparedRows};
use crate::distributed::output_order::OutputOrder;
use crate::distributed::ranges::{InputDivision, InputShare};
use crate::distributed::run::{Interval, Run, bytes_of, discard_runs, divide_intervals, runs_of};
use crate::distributed::shred::ShredStep;
use crate::distributed::{Cluster, DistributedStep, OutputLayout, PartFile, Worker};
use crate::events::{
    EventOptions, NameTable, PortableEventOptions, PortableName, events_batch, number_all,
};
use crate::nested::dictionary::{EventDictionary, InputSummary};
use crate::nested::infer::{PathNode, PathTree};
use crate::nested::rows::RowsExec;
use crate::nested::schema::PortableSchema;
use crate::nested::{ExportSchema, Format, OutputPiece, WriteOptions, warnings, write};
use crate::shred::EventsExec;
use crate::{Document, ShredOptions};

impl PortableEventOptions {
    fn dictionary(&self, events: &Arc<EventOptions>) -> EventDictionary {
        EventDictionary::new(
            Arc::clone(events),
            self.files.iter().map(|name| name.as_str().into()).collect(),
        )
    }

    /// What all tasks together have seen of each input.
    fn summaries<'a>(&self, tasks: impl Iterator<Item = &'a SeenInputs>) -> Vec<InputSummary> {
        let unseen =
            |file: &String| InputSummary { file: file.clone(), root: None, has_rows: false };
        let mut inputs: Vec<_> = self.files.iter().map(unseen).collect();
        for (number, seen) in tasks.flatten() {
            let input = &mut inputs[*number];
            input.root = input.root.take().or_else(|| seen.root.clone());
            input.has_rows |= seen.has_rows;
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
        let dictionary = self.dictionary(&events);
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
type SeenInputs = Vec<(usize, InputSummary)>;

fn seen_inputs(dictionary: &EventDictionary) -> SeenInputs {
    let inputs = dictionary.summaries().into_iter().enumerate();
    inputs.filter(|(_, input)| input.has_rows || input.root.is_some()).collect()
}

fn output_rows(plan: &dyn ExecutionPlan) -> usize {
    plan.metrics().and_then(|metrics| metrics.output_rows()).unwrap_or(0)
}

/// The phase in which each task reads its share for the names in it, and for the schema.
#[derive(Serialize, Deserialize)]
pub(crate) struct InferStep {
    options: ShredOptions,
    event_options: PortableEventOptions,
    /// False if the schema is given, and only the names are wanted.
    infers_schema: bool,
    /// The message to fail with if the task finds no row, unless that is no error.
    no_rows: Option<String>,
}

/// What a task of [`InferStep`] has found.
#[derive(Serialize, Deserialize)]
pub(crate) struct InferReport {
    rows: usize,
    /// The names that the task has met, by the numbers that it gave them.
    names: Vec<PortableName>,
    /// The task's [`PathTree`].
    nodes: Vec<PathNode>,
    inputs: SeenInputs,
}

impl DistributedStep for InferStep {
    const NAME: &'static str = "infer";
    type Task = InputShare;
    type Report = InferReport;

    async fn run(self, share: InputShare, worker: &mut Worker<'_>) -> Result<InferReport> {
        let TaskEvents { events, mut dictionary } =
            self.event_options.read(&share, self.options, worker)?;
        let cutter = Arc::new(RowsExec::new(events, dictionary.clone(), Vec::new(), self.no_rows));
        let (_, paths) = Export::store_and_infer(
            worker.pipeline,
            cutter.clone(),
            &mut dictionary,
            self.infers_schema,
            false,
        )
        .await?;
        Ok(InferReport {
            rows: output_rows(&*cutter),
            names: dictionary.names.iter().map(PortableName::from).collect(),
            nodes: paths.into_nodes(),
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
    rows: usize,
    rescued_values: usize,
    inputs: SeenInputs,
}

impl DistributedStep for WriteStep {
    const NAME: &'static str = "write";
    type Task = RowInput;
    type Report = WriteReport;

    async fn run(self, rows: RowInput, worker: &mut Worker<'_>) -> Result<WriteReport> {
        let TaskEvents { events, dictionary } = match rows {
            RowInput::Read(share) => self.event_options.read(&share, self.options, worker)?,
            RowInput::Merged(intervals) => {
                let table = worker.new_table("events", &[PAYLOAD]);
                let scratch = Arc::clone(&worker.scratch);
                let add = move |table: &mut TableBuilder, events: Buffer| {
                    table.push(events_batch(events)?, &scratch)
                };
                let table = worker.fold_payloads(&self.runs, &intervals, table, add).await?;
                let dictionary = self.event_options.dictionary(&self.event_options.to_options(0)?);
                TaskEvents { events: table.finish()?.scan(), dictionary }
            }
        };
        let rows = Arc::new(RowsExec::new(events, dictionary.clone(), Vec::new(), None));
        let budget = worker.scratch.budget();
        let schema = self.schema.into_schema()?;
        let prepared =
            PreparedRows { schema, rows, dictionary: dictionary.clone(), carried: Vec::new() };
        let nest = prepared.nest(
            budget,
            self.writing.batch_bytes(budget),
            self.writing.format == Format::JsonLines,
        );
        // The client warns, from what all tasks have seen.
        let nest = Arc::new(nest.with_warnings(Warnings::new(drop)));

        let files = worker.files.in_folder(&self.folder);
        let (mut file, mut parts) = (files.create(self.compression)?, Vec::new());
        let emit = |piece| {
            match piece {
                OutputPiece::Bytes(bytes) => file.write(&bytes)?,
                OutputPiece::NextFile => parts
                    .push(std::mem::replace(&mut file, files.create(self.compression)?).finish()?),
            }
            Ok(())
        };
        write(worker.pipeline.execute(nest.clone())?, self.writing, &worker.scratch, emit).await?;
        parts.push(file.finish()?);
        Ok(WriteReport {
            parts,
            rows: output_rows(&*nest),
            rescued_values: nest.rescued_values(),
            inputs: seen_inputs(&dictionary),
        })
    }
}

/// A table that a cluster has written, in parts.
pub struct ExportedParts {
    /// The parts in the order of their rows. If the options limit the size of a file, these are the
    /// files of the output.
    pub parts: Vec<PartFile>,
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
    /// Whether a cluster can run this export. It cannot carry values, which may stand anywhere in a
    /// row's ancestor, or parse a type that schema files lack.
    pub fn can_distribute(&self) -> bool {
        self.carries().is_empty()
            && self.options.schema.as_ref().is_none_or(ExportSchema::is_portable)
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
        if runs.is_empty() {
            self.warn_of_inputs(
                &step.event_options.summaries(written.iter().map(|one| &one.inputs)),
            );
        }
        self.warn(warnings::of_rescued(written.iter().map(|one| one.rescued_values).sum()));
        let has_rows = written.iter().any(|one| one.rows > 0);
        if !has_rows {
            self.refuse_no_rows(cluster, &division, &mut inferring)?;
        }
        let mut parts = Vec::new();
        for one in written {
            // A table without rows is still one file.
            match one.rows > 0 || !has_rows && parts.is_empty() {
                true => parts.extend(one.parts),
                false => one.parts.iter().for_each(|part| cluster.files.discard(part)),
            }
        }
        Ok(ExportedParts { parts, schema, options: writing })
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
            files: documents.iter().map(|document| document.name().to_string()).collect(),
            names: Vec::new(),
        };
        let division = cluster.divide(documents, &options, Some(&self.rows))?;
        let infers_schema = self.options.schema.is_none();
        Ok((division, InferStep { options, event_options, infers_schema, no_rows: None }))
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
            self.refuse_no_rows(cluster, division, step)?;
        }
        let numbers = inferred
            .iter()
            .map(|one| number_all(&one.names, &names))
            .collect::<Result<Vec<_>, _>>()?;
        let inputs = step.event_options.summaries(inferred.iter().map(|one| &one.inputs));
        self.warn_of_inputs(&inputs);
        let (names, mut paths) = (names.list(), PathTree::new());
        paths.learn_names(&names);
        for (one, numbers) in inferred.into_iter().zip(numbers) {
            paths.merge_foreign(one.nodes, &numbers, &names)?;
        }
        step.event_options.names = names.iter().map(PortableName::from).collect();
        Ok(self.complete_schema(paths, &names, &[], &inputs)?)
    }

    /// Fails if having no row is an error. The first share is read again, for the message that
    /// lists its paths.
    fn refuse_no_rows(
        &self,
        cluster: &Cluster,
        division: &InputDivision,
        step: &mut InferStep,
    ) -> Result<()> {
        step.no_rows = self.no_rows_message();
        let tasks = usize::from(step.no_rows.is_some());
        cluster.run_phase(step, &division.shares[..tasks]).map(drop)
    }
}
