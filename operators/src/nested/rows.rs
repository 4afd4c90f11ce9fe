//! Cutting the stitched events into whole rows.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use parking_lot::Mutex;
use slicesort_common::printable;
use slicesort_engine::Failure;
use slicesort_engine::columns::{BinaryColumn, PAYLOAD, schema_of};
use slicesort_engine::plan::{self, common_plan_methods};
use slicesort_engine::spill::Scratch;
use slicesort_xml::Limits;

use super::carry::{CarriedColumn, Carry, CarryCollector};
use super::dictionary::EventDictionary;
use crate::events::{Event, Events};

/// How many paths an error offers when there is no row.
const MAX_SHOWN_PATHS: usize = 24;

/// Cuts a stream of events into rows, and emits each row's events as one binary value. What lies
/// outside the rows is dropped, unless it is carried.
#[derive(Debug, Clone)]
pub(super) struct RowsExec {
    events: Arc<dyn ExecutionPlan>,
    dictionary: EventDictionary,
    carries: Vec<Carry>,
    /// What the error says if there is no row, unless that is no error.
    no_rows: Option<String>,
    carried: Arc<Mutex<Vec<CarriedColumn>>>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl RowsExec {
    pub fn new(
        events: Arc<dyn ExecutionPlan>,
        dictionary: EventDictionary,
        carries: Vec<Carry>,
        no_rows: Option<String>,
    ) -> Self {
        Self {
            events,
            dictionary,
            carries,
            no_rows,
            carried: Arc::default(),
            properties: plan::properties(schema_of(&[PAYLOAD]), EmissionType::Incremental),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// Takes the carried columns, which are complete once all rows have been read.
    pub fn take_carried(&self) -> Vec<CarriedColumn> {
        std::mem::take(&mut self.carried.lock())
    }
}

impl DisplayAs for RowsExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let carries: Vec<_> = self.carries.iter().map(ToString::to_string).collect();
        write!(f, "RowsExec: carry=[{}]", printable(&carries.join(", ")))
    }
}

impl ExecutionPlan for RowsExec {
    common_plan_methods!();

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.events]
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [events] = plan::inputs_of(self.name(), children)?;
        Ok(Arc::new(Self { events, metrics: ExecutionPlanMetricsSet::new(), ..(*self).clone() }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let pieces = plan::execute_in_order(&self.events, &context)?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let (time, schema) = (baseline.elapsed_compute().clone(), self.schema());
        let (carried, no_rows) = (Arc::clone(&self.carried), self.no_rows.clone());
        let mut cutter = Box::new(RowCutter::new(
            self.dictionary.clone(),
            &self.carries,
            no_rows.is_some(),
            Arc::clone(&scratch),
        ));

        Ok(plan::stream(self.schema(), baseline, |mut output| async move {
            let memory = scratch.reservation("one row");
            let block_bytes = scratch.budget().block_bytes();
            let mut pieces = std::pin::pin!(plan::ahead(pieces, 1));
            while let Some(piece) = pieces.try_next().await? {
                let rows;
                let work =
                    move || Ok((cutter.cut(piece.column(0).as_binary::<i32>().value(0))?, cutter));
                (rows, cutter) = scratch.run(&time, work).await?;
                memory.resize(cutter.memory_bytes()).await?;
                if cutter.unread.len() > 2 * block_bytes {
                    scratch.expect_value(cutter.unread.len()).await?;
                }
                for mut rows in rows {
                    output
                        .emit(RecordBatch::try_new(Arc::clone(&schema), vec![rows.finish()])?)
                        .await;
                }
            }
            *carried.lock() = scratch.run(&time, move || cutter.finish(no_rows)).await?;
            Ok(())
        }))
    }
}

/// The state of a [`RowsExec`] between two pieces of events.
struct RowCutter {
    dictionary: EventDictionary,
    scratch: Arc<Scratch>,
    collectors: Vec<CarryCollector>,
    /// The events of the row that is not complete, or else at most a part of one event.
    unread: Vec<u8>,
    /// How many bytes of `unread` have been looked at.
    scanned: usize,
    /// How many elements are open in the current row, or `None` outside a row.
    row_depth: Option<usize>,
    file: u32,
    /// The names of the root and of the open elements outside the rows.
    path: Vec<u32>,
    /// The file whose root's attributes come next. After a sort, what follows those may be of
    /// another file.
    open_root: Option<u32>,
    /// The shallowest paths with their depths, for the error that there is no row. `None` once
    /// there is one.
    seen_paths: Option<BTreeSet<(usize, String)>>,
}

impl RowCutter {
    fn new(
        dictionary: EventDictionary,
        carries: &[Carry],
        notes_paths: bool,
        scratch: Arc<Scratch>,
    ) -> Self {
        let collector = |carry: &Carry| {
            CarryCollector::new(
                carry.clone(),
                Arc::clone(&dictionary.names),
                dictionary.files.len(),
            )
        };
        Self {
            collectors: carries.iter().map(collector).collect(),
            dictionary,
            scratch,
            unread: Vec::new(),
            scanned: 0,
            row_depth: None,
            file: 0,
            path: vec![0],
            open_root: None,
            seen_paths: notes_paths.then(BTreeSet::new),
        }
    }

    /// The rows that `piece` completes, in columns of about two blocks. A long row has a column to
    /// itself.
    fn cut(&mut self, piece: &[u8]) -> Result<Vec<BinaryColumn>> {
        if self.dictionary.refresh() {
            self.collectors
                .iter_mut()
                .for_each(|collector| collector.names = Arc::clone(&self.dictionary.names));
        }
        let mut unread = std::mem::take(&mut self.unread);
        unread.extend_from_slice(piece);
        let (block_bytes, mut row_start) = (self.scratch.budget().block_bytes(), 0);
        let mut columns: Vec<BinaryColumn> = Vec::new();
        let mut events = Events(&unread[self.scanned..]);
        while let Some(event) = events.next() {
            let end = unread.len() - events.0.len();
            match (&mut self.row_depth, event) {
                (Some(depth), Event::Open { .. }) => *depth += 1,
                (Some(1), Event::Close) => {
                    let row = self.check_length(&unread[row_start..end])?;
                    if columns
                        .last()
                        .is_none_or(|column| column.values.len().max(row.len()) > 2 * block_bytes)
                    {
                        columns.push(BinaryColumn::with_capacity(
                            0,
                            (unread.len() - row_start).min(row.len().max(2 * block_bytes)),
                        ));
                    }
                    columns.last_mut().expect("one was just added").push(row);
                    (self.row_depth, row_start) = (None, end);
                }
                (Some(depth), Event::Close) => *depth -= 1,
                (Some(_), _) => {}
                (None, Event::Row { bytes, file, .. }) => {
                    self.begin_row(file);
                    // Sorting does not change a row's length, so jump to its `Close`.
                    let end = row_start + bytes as usize;
                    if bytes > 0 && end <= unread.len() {
                        (events.0, self.row_depth) = (&unread[end - 1..], Some(1));
                    }
                }
                (None, _) => {
                    self.take_outside(event);
                    row_start = end;
                }
            }
        }
        self.scanned = unread.len() - events.0.len() - row_start;
        if self.row_depth.is_some() {
            self.check_length(&unread[row_start..])?;
        }
        self.unread = if row_start == 0 { unread } else { unread[row_start..].to_vec() };
        self.collectors
            .iter_mut()
            .try_for_each(|collector| collector.store(block_bytes / 4, &self.scratch))?;
        Ok(columns)
    }

    /// Returns `row`, or an error if it is longer than the memory limit allows.
    fn check_length<'a>(&self, row: &'a [u8]) -> Result<&'a [u8], Failure> {
        let limits = Limits::for_memory(self.scratch.budget().limit_bytes());
        if row.len() <= limits.max_token_bytes {
            return Ok(row);
        }
        let start = Events(row).row_start();
        Err(self.dictionary.error_at(
            start.file,
            start.line,
            &self.dictionary.row_too_long_message(start.name, &limits),
        ))
    }

    fn begin_row(&mut self, file: u32) {
        (self.row_depth, self.seen_paths, self.open_root) = (Some(0), None, None);
        self.dictionary.note_row_in(file);
        // A root that is a row has no ancestors.
        let ancestors = if self.enter_file(file) { &self.path[..] } else { &[] };
        self.collectors.iter_mut().for_each(|collector| collector.add_row(ancestors, file));
    }

    /// Makes `file` the current one, and returns whether its root stands outside the rows.
    fn enter_file(&mut self, file: u32) -> bool {
        (self.file, self.path[0]) = (file, self.dictionary.root_name(file));
        self.path[0] != EventDictionary::NO_ROOT
    }

    /// Takes an event that belongs to no row.
    fn take_outside(&mut self, event: Event) {
        match event {
            Event::Root { file, name, .. } => {
                self.open_root = Some(file);
                self.note_path(&[name]);
            }
            Event::File(file) => _ = self.enter_file(file),
            Event::Open { name, .. } => {
                self.path.push(name);
                self.open_root = None;
                if self.seen_paths.is_some() {
                    self.note_path(&self.path.clone());
                }
            }
            _ => {}
        }
        let root = self.open_root.map(|file| ([self.dictionary.root_name(file)], file));
        let (path, file) =
            root.as_ref().map_or((&self.path[..], self.file), |(path, file)| (&path[..], *file));
        self.collectors.iter_mut().for_each(|collector| collector.take(event, path, file));
        // A range of a document may close what it has not opened.
        if event == Event::Close && self.path.len() > 1 {
            self.path.pop();
        }
    }

    fn note_path(&mut self, path: &[u32]) {
        let Some(seen_paths) = &mut self.seen_paths else { return };
        if seen_paths.len() < MAX_SHOWN_PATHS
            || seen_paths.last().is_some_and(|(depth, _)| path.len() < *depth)
        {
            seen_paths.insert((
                path.len(),
                path.iter()
                    .map(|&name| format!("/{}", self.dictionary.names[name as usize].written))
                    .collect(),
            ));
            if seen_paths.len() > MAX_SHOWN_PATHS {
                seen_paths.pop_last();
            }
        }
    }

    fn memory_bytes(&self) -> usize {
        self.unread.len() + self.collectors.iter().map(CarryCollector::memory_bytes).sum::<usize>()
    }

    fn finish(self, no_rows: Option<String>) -> Result<Vec<CarriedColumn>> {
        if let Some((problem, seen_paths)) = no_rows.zip(self.seen_paths) {
            let mut seen_paths: Vec<_> = seen_paths.into_iter().map(|(_, path)| path).collect();
            seen_paths.sort_unstable();
            let seen_paths = printable(&seen_paths.join(", "));
            return Err(Failure::Unfit(format!(
                "{problem}; the paths in the input begin with {seen_paths}"
            ))
            .into());
        }
        self.collectors.into_iter().map(|collector| collector.finish(&self.scratch)).collect()
    }
}
