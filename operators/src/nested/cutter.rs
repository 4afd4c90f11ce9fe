//! Finding the rows in a stream of events, and showing all else to the carried columns.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;

use datafusion_common::Result;
use serde::{Deserialize, Serialize};
use slicesort_common::printable;
use slicesort_engine::Failure;
use slicesort_engine::columns::BinaryColumn;
use slicesort_engine::spill::Scratch;
use slicesort_xml::Limits;

use super::carry::{CarriedColumn, Carry, CarryCollector, Root};
use super::dictionary::EventDictionary;
use super::element::EventElement;
use super::typing::Typing;
use crate::events::{Event, Events, RowStart, pack_line};

/// How many paths an error offers when there is no row.
const MAX_SHOWN_PATHS: usize = 24;
/// How many blocks of rows one call may make, of rows that repeat what they hold.
const MAX_BLOCKS_AT_ONCE: usize = 8;

/// What is read beside the rows.
#[derive(Debug, Clone, Default)]
pub(super) struct CutOptions {
    pub carries: Vec<Carry>,
    pub typing: Arc<Typing>,
    /// What to say if there is no row, if anything.
    pub no_rows: Option<NoRows>,
}

/// The start of a message that there is no row. The paths of the input follow it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct NoRows {
    pub message: String,
    /// Otherwise it is a warning.
    pub is_error: bool,
}

/// What a [`RowCutter`] has found beside the rows.
#[derive(Debug, Default)]
pub(super) struct CutOutcome {
    pub carried: Vec<CarriedColumn>,
    /// The local name that most rows have.
    pub row_name: Option<String>,
}

/// A start tag outside the rows whose attributes are still coming.
struct PendingTag {
    name: u32,
    line: u64,
    /// The document, if the tag is a root's.
    root_of: Option<u32>,
}

/// Cuts pieces of events into whole rows.
pub(super) struct RowCutter {
    pub dictionary: EventDictionary,
    scratch: Arc<Scratch>,
    options: CutOptions,
    collectors: Vec<CarryCollector>,
    /// The events of the row that is not complete, or else at most a part of one event.
    unread: Vec<u8>,
    /// How many bytes of `unread` have been looked at.
    scanned: usize,
    /// `unread` may hold whole rows.
    is_paused: bool,
    /// How many elements are open in the current row, or `None` outside a row.
    row_depth: Option<usize>,
    root: Option<Root>,
    /// The rows of the current document that its input's record has yet to count.
    uncounted_rows: u64,
    /// How many rows there have been of each name, by its number.
    rows_by_name: Vec<u64>,
    /// The names of the open elements outside the rows, below the root.
    path: Vec<u32>,
    pending_tag: Option<PendingTag>,
    pending_attributes: Vec<u8>,
    /// The shallowest paths with their depths, for the message that there is no row. `None` once
    /// there is one.
    seen_paths: Option<BTreeSet<(usize, String)>>,
}

impl RowCutter {
    pub fn new(dictionary: EventDictionary, options: &CutOptions, scratch: Arc<Scratch>) -> Self {
        let collector =
            |carry: &Carry| CarryCollector::new(carry.clone(), Arc::clone(&options.typing));
        Self {
            collectors: options.carries.iter().map(collector).collect(),
            dictionary,
            scratch,
            options: options.clone(),
            unread: Vec::new(),
            scanned: 0,
            is_paused: false,
            row_depth: None,
            root: None,
            uncounted_rows: 0,
            rows_by_name: Vec::new(),
            path: Vec::new(),
            pending_tag: None,
            pending_attributes: Vec::new(),
            seen_paths: options.no_rows.as_ref().map(|_| BTreeSet::new()),
        }
    }

    /// Whether [`Self::cut`] has more rows without another piece.
    pub fn is_paused(&self) -> bool {
        self.is_paused
    }

    /// The rows that `piece` completes, in columns of about two blocks. A long row has a column to
    /// itself.
    pub fn cut(&mut self, piece: &[u8]) -> Result<Vec<BinaryColumn>> {
        self.dictionary.refresh();
        self.rows_by_name.resize(self.dictionary.names.len(), 0);
        let mut unread = mem::take(&mut self.unread);
        unread.extend_from_slice(piece);
        let (block_bytes, mut row_start) = (self.scratch.budget().block_bytes(), 0);
        let (mut columns, mut events) =
            (Vec::<BinaryColumn>::new(), Events(&unread[self.scanned..]));
        self.is_paused = false;
        while !self.is_paused
            && let Some(event) = events.next()
        {
            let end = unread.len() - events.0.len();
            match (&mut self.row_depth, event) {
                (Some(depth), Event::Open { .. }) => *depth += 1,
                (Some(1), Event::Close) => {
                    let row = &unread[row_start..end];
                    self.check_length(row, row.len())?;
                    if columns
                        .last()
                        .is_none_or(|column| column.values.len().max(row.len()) > 2 * block_bytes)
                    {
                        let bytes = (unread.len() - row_start).min(row.len().max(2 * block_bytes));
                        columns.push(BinaryColumn::with_capacity(0, bytes));
                    }
                    self.add_row(row, columns.last_mut().expect("one was just added"))?;
                    self.is_paused = columns.len() >= MAX_BLOCKS_AT_ONCE / 2;
                    (self.row_depth, row_start) = (None, end);
                }
                (Some(depth), Event::Close) => *depth -= 1,
                (Some(_), _) => {}
                (None, Event::Row { bytes, file, .. }) => {
                    self.end_tag();
                    self.enter_file(file);
                    (self.row_depth, self.seen_paths) = (Some(0), None);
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
            self.check_length(&unread[row_start..], unread.len() - row_start)?;
        }
        self.unread = if row_start == 0 { unread } else { unread[row_start..].to_vec() };
        self.count_rows();
        self.collectors
            .iter_mut()
            .try_for_each(|collector| collector.store(block_bytes / 4, &self.scratch))?;
        Ok(columns)
    }

    /// Fails if so many `bytes`, which `row` has or gives, are more than the memory limit allows.
    fn check_length(&self, row: &[u8], bytes: usize) -> Result<(), Failure> {
        let limits = Limits::for_memory(self.scratch.budget().limit_bytes());
        if bytes <= limits.max_token_bytes {
            return Ok(());
        }
        let start = Events(row).row_start();
        let message = self.dictionary.row_too_long_message(start.name, &limits);
        Err(self.dictionary.error_at(start.file, start.line, &message))
    }

    /// Adds `row` to `column`, and after it the rows within it.
    fn add_row(&mut self, row: &[u8], column: &mut BinaryColumn) -> Result<(), Failure> {
        let mut events = Events(row);
        let start = events.row_start();
        self.note_row(start.name);
        if !self.dictionary.events.has_inner_rows {
            column.push(row);
            return Ok(());
        }
        let first_byte = column.values.len();
        push_row(start, &start, events, column);
        // The elements of a row are the ancestors of those within it.
        self.take_outside(Event::Open { name: start.name, line: start.line });
        while let Some(event) = events.next() {
            match event {
                Event::InnerRow { position } => {
                    let mut inner = events;
                    let Some(Event::Open { name, line }) = inner.next() else { continue };
                    self.end_tag();
                    self.note_row(name);
                    push_row(
                        RowStart { position, name, line: start.unpack_line(line), ..start },
                        &start,
                        inner,
                        column,
                    );
                    self.check_length(row, column.values.len() - first_byte)?;
                }
                Event::Open { name, line } => {
                    self.take_outside(Event::Open { name, line: start.unpack_line(line) })
                }
                other => self.take_outside(other),
            }
        }
        Ok(())
    }

    fn note_row(&mut self, name: u32) {
        self.uncounted_rows += 1;
        self.rows_by_name[name as usize] += 1;
        let root = self.root();
        self.collectors
            .iter_mut()
            .for_each(|collector| collector.add_row(root, &self.dictionary.names));
    }

    fn count_rows(&mut self) {
        if let rows @ 1.. = mem::take(&mut self.uncounted_rows) {
            self.dictionary.inputs().update(self.root().file, |input| input.rows += rows);
        }
    }

    /// The root of the current document. A range of a document may start without one.
    fn root(&self) -> Root {
        self.root.unwrap_or(Root { file: 0, name: None })
    }

    fn enter_file(&mut self, file: u32) {
        if self.root.is_none_or(|root| root.file != file) {
            self.count_rows();
            self.root = Some(Root { file, name: self.dictionary.inputs().root(file) });
        }
    }

    /// Takes an event that belongs to no row.
    fn take_outside(&mut self, event: Event) {
        if let Event::Attribute { .. } = event {
            return self.pending_tag.iter().for_each(|_| event.write(&mut self.pending_attributes));
        }
        self.end_tag();
        let (root, carries) = (self.root(), !self.collectors.is_empty());
        match event {
            Event::Root { file, name, line } => {
                self.pending_tag =
                    carries.then_some(PendingTag { name, line, root_of: Some(file) });
                self.note_path(Some(name), 0);
            }
            Event::File(file) => self.enter_file(file),
            Event::Open { name, line } => {
                self.pending_tag = carries.then_some(PendingTag { name, line, root_of: None });
                self.path.push(name);
                self.note_path(root.name, self.path.len());
            }
            // A range of a document may close what it has not opened.
            Event::Close if self.path.pop().is_some() => {
                self.collectors.iter_mut().for_each(|collector| collector.close(root.file));
            }
            other => {
                self.collectors.iter_mut().for_each(|it| it.text(other.text().unwrap_or_default()))
            }
        }
    }

    /// Shows the carried columns the last start tag, now that all its attributes have come.
    fn end_tag(&mut self) {
        let Some(PendingTag { name, line, root_of }) = self.pending_tag.take() else { return };
        let (root, ignores_namespaces) =
            (self.root(), self.options.typing.reading.ignores_namespaces);
        let element = EventElement {
            names: &self.dictionary.names,
            name,
            events: Events(&self.pending_attributes),
            ignores_namespaces,
        };
        for collector in &mut self.collectors {
            match root_of {
                Some(file) => collector.open_root(element, line, file),
                None => collector.open(element, line, root),
            }
        }
        self.pending_attributes.clear();
    }

    /// Notes the path of `root` and so many `levels` of the open elements.
    fn note_path(&mut self, root: Option<u32>, levels: usize) {
        let Some(seen_paths) = &mut self.seen_paths else { return };
        if seen_paths.len() < MAX_SHOWN_PATHS
            || seen_paths.last().is_some_and(|(depth, _)| levels < *depth)
        {
            let step = |&name: &u32| format!("/{}", self.dictionary.names[name as usize].written);
            seen_paths
                .insert((levels, root.iter().chain(&self.path[..levels]).map(step).collect()));
            if seen_paths.len() > MAX_SHOWN_PATHS {
                seen_paths.pop_last();
            }
        }
    }

    pub fn unread_bytes(&self) -> usize {
        self.unread.len()
    }

    pub fn memory_bytes(&self) -> usize {
        self.unread.len() + self.collectors.iter().map(CarryCollector::memory_bytes).sum::<usize>()
    }

    pub fn finish(mut self) -> Result<CutOutcome> {
        self.end_tag();
        if let Some((NoRows { message, is_error }, seen_paths)) =
            self.options.no_rows.zip(self.seen_paths)
        {
            let mut seen_paths: Vec<_> = seen_paths.into_iter().map(|(_, path)| path).collect();
            seen_paths.sort_unstable();
            let message = match &seen_paths[..] {
                [] => "there is no document to make rows of".to_owned(),
                paths => format!(
                    "{message}; the paths in the input begin with {}",
                    printable(&paths.join(", "))
                ),
            };
            if is_error {
                let delivery = self.dictionary.events.delivery.iter();
                let causes = delivery
                    .filter_map(|it| it.rejects.warning())
                    .chain(self.dictionary.inputs().warnings());
                return Err(
                    Failure::Unfit(causes.fold(message, |all, cause| all + "; " + &cause)).into()
                );
            }
            self.dictionary.inputs().warn(format!("the table is empty: {message}"));
        }
        let names =
            self.rows_by_name.iter().zip(&*self.dictionary.names).filter(|(rows, _)| **rows > 0);
        let usual = names.max_by_key(|(rows, name)| (**rows, std::cmp::Reverse(name.short_name())));
        let carried = self.collectors.into_iter().map(|collector| collector.finish(&self.scratch));
        Ok(CutOutcome {
            carried: carried.collect::<Result<_>>()?,
            row_name: usual.map(|(_, name)| name.short_name().to_owned()),
        })
    }
}

/// Appends the row that has `start`, and whose `events` follow its `Open` within the row `outer`.
fn push_row(start: RowStart, outer: &RowStart, events: Events, column: &mut BinaryColumn) {
    let (RowStart { file, position, name, line }, mut depth) = (start, 1);
    Event::Row { bytes: 0, file, position }.write(&mut column.values);
    Event::Open { name, line }.write(&mut column.values);
    for mut event in events.filter(|event| !matches!(event, Event::InnerRow { .. })) {
        match &mut event {
            Event::Open { line, .. } => {
                (depth, *line) = (depth + 1, pack_line(outer.unpack_line(*line), Some(start.line)))
            }
            Event::Close => depth -= 1,
            _ => {}
        }
        event.write(&mut column.values);
        if depth == 0 {
            break;
        }
    }
    column.end_value();
}
