//! The serial part of shredding JSON: the large values, and the rows of all pieces in order.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::{Result, exec_datafusion_err};
use slicesort_common::Position;
use slicesort_engine::external::Driver;
use slicesort_json::Family;
use slicesort_rules::data::{DataElement, DataResult, TOP_NAME};
use slicesort_rules::{SortRole, View};
use tokio::sync::mpsc::Sender;

use super::collapse::{CollapsedRows, FamilyContext, collapse};
use super::gaps::{CLOSE, GAP, GapList, Gaps};
use super::queue::PieceQueue;
use super::reader::{JsonInput, JsonReader, name_of_all};
use super::spool::{LargeValue, Part};
use crate::ShredFindings;
use crate::data::{DataOptions, RuleCursor, RuleUse};
use crate::shred::{LevelBuffers, Siblings, TagLocation};
use crate::slice::{SliceRow, shredded_schema};

/// What comes next in the document.
enum Step {
    Rows(Box<CollapsedRows>),
    /// A large value starts.
    Open,
    Close(LargeRow),
}

/// The row of a large value.
struct LargeRow {
    role: SortRole,
    key: Vec<u8>,
    gap: Vec<u8>,
    /// The value's name and its opening bracket.
    opener: Vec<u8>,
    tail: Vec<u8>,
    position: Option<Position>,
}

/// Makes rows of the steps, in order.
struct RowWriter {
    levels: LevelBuffers,
    /// The top elements, and then the children of each large value that is open.
    open: Vec<OpenFamily>,
    gaps: Gaps,
    /// The top elements each get a line, whatever stood between them.
    makes_lines: bool,
    disorder: Option<Position>,
    output: Sender<RecordBatch>,
}

#[derive(Default)]
struct OpenFamily {
    siblings: Siblings,
    previous_key: Vec<u8>,
    gaps: GapList,
}

struct Skeleton<'d> {
    queue: PieceQueue<'d, Step>,
    writer: RowWriter,
}

/// Sends the rows of `inputs` to `output`. If it `makes_lines`, their top elements become one family of
/// lines, and otherwise there is one input.
pub(super) fn shred(
    inputs: Vec<JsonInput>,
    makes_lines: bool,
    options: &DataOptions,
    gaps: Gaps,
    output: Sender<RecordBatch>,
    driver: &Driver,
) -> Result<ShredFindings> {
    let levels = LevelBuffers::new(shredded_schema(false), driver.scratch.budget().block_bytes());
    let open = vec![OpenFamily::default()];
    let writer = RowWriter { levels, open, gaps, makes_lines, disorder: None, output };
    let mut skeleton = Skeleton { queue: PieceQueue::new(driver)?, writer };
    let (usage, mut findings, is_only) =
        (RuleUse::new(options), ShredFindings::new(), inputs.len() == 1);
    let (files, mut ends) = (name_of_all(&inputs), [Vec::new(), Vec::new()]);
    for input in inputs {
        let mut reader = JsonReader::open(input, false, options, &driver.scratch)?;
        let (is_lone, max_bytes) = (reader.is_lone && is_only, reader.limits.max_token_bytes);
        let cursor = RuleCursor::new(options, View::Literal, is_lone, max_bytes, &usage);
        let mut context = FamilyContext { cursor, sorts_members: options.sorts_members };
        let name: Arc<[u8]> = TOP_NAME.into();
        let read =
            reader.for_each_part(&mut |part| skeleton.take(part, &name, &mut context, is_lone));
        // An error in an earlier piece comes first.
        skeleton.take_due(true).map_err(|error| reader.explain(error)).and(read)?;
        (findings.encoding, findings.compression) = (reader.encoding, reader.compression);
        if !makes_lines {
            ends = [reader.head, reader.tail];
        }
    }
    let mut writer = skeleton.writer;
    let [opener, tail] = ends;
    writer.close_family(opener, &tail, SliceRow { anchor: 1, ..SliceRow::default() })?;
    writer.levels.flush_all();
    writer.send_ready()?;
    Ok(ShredFindings { disorder: writer.disorder, warnings: usage.warnings(&files), ..findings })
}

impl Skeleton<'_> {
    /// Shreds a `part` of a family whose items have `name`.
    fn take(
        &mut self,
        part: Part,
        name: &Arc<[u8]>,
        context: &mut FamilyContext,
        is_lone: bool,
    ) -> DataResult {
        match part {
            Part::Children(piece) => {
                let (name, context) = (Arc::clone(name), context.clone());
                self.queue.start(piece.text.len(), move || {
                    collapse(piece, &name, context, is_lone).map(|rows| Step::Rows(rows.into()))
                });
            }
            Part::Large(value) => self.take_large(&value, name, context, is_lone)?,
        }
        self.take_due(false)
    }

    fn take_large(
        &mut self,
        value: &LargeValue,
        name: &Arc<[u8]>,
        context: &mut FamilyContext,
        is_lone: bool,
    ) -> DataResult {
        let (family, mut key) = (value.head.family(), Vec::new());
        let name = if family == Family::Object {
            Arc::from(&*value.shell().name())
        } else {
            Arc::clone(name)
        };
        let element = DataElement { name: &name, value };
        let (role, is_open) = match is_lone {
            true => context.cursor.enter(&element).map(|_| (SortRole::Kept, true))?,
            false => context.enter(family, &element, &mut key)?,
        };
        self.queue.add(0, Step::Open);
        let mut parts = value.parts();
        while let Some(part) = parts.next_part()? {
            self.take(part, &name, context, false)?;
        }
        if is_open {
            context.cursor.leave();
        }
        let ((gap, opener), tail) = (value.gap_and_opener(), parts.tail()?);
        let (bytes, position) =
            (key.len() + value.head.text().len() + tail.len(), value.head.position_at(gap.len()));
        let row =
            LargeRow { role, key, gap: gap.to_vec(), opener: opener.to_vec(), tail, position };
        self.queue.add(bytes, Step::Close(row));
        Ok(())
    }

    fn take_due(&mut self, is_last: bool) -> DataResult {
        self.queue.take_due(is_last, |step| Ok(self.writer.take(step)?))
    }
}

impl RowWriter {
    fn take(&mut self, step: Step) -> Result<()> {
        match step {
            Step::Open => self.open.push(OpenFamily::default()),
            Step::Rows(rows) => self.push_rows(*rows)?,
            Step::Close(LargeRow { role, key, gap, opener, tail, position }) => {
                let level = self.open.len() - 1;
                self.push_gaps(level, &gap, 1)?;
                let (anchor, is_first_disorder) =
                    self.open[level - 1].place(role, self.levels.next_id(level), &key);
                self.note_disorder(position.filter(|_| is_first_disorder));
                let row = SliceRow { anchor, key: &key, ..SliceRow::default() };
                self.close_family([&[GAP], &opener[..]].concat(), &tail, row)?;
            }
        }
        self.send_ready()
    }

    fn push_rows(&mut self, rows: CollapsedRows) -> Result<()> {
        let (CollapsedRows { tape, roles, keys, payloads, gaps, disorder }, level) =
            (rows, self.open.len());
        gaps.into_iter()
            .try_for_each(|(gap, count)| self.push_gaps(level, &tape.text()[gap], count))?;
        self.note_disorder(disorder);
        let mut first_disorder = None;
        for (index, role) in roles.into_iter().enumerate() {
            let (key, head) = (keys.value(index), payloads.value(index));
            let (anchor, is_first_disorder) =
                self.open[level - 1].place(role, self.levels.next_id(level), key);
            first_disorder = first_disorder.or(is_first_disorder.then_some(index));
            self.levels.push(level, SliceRow { anchor, key, head, ..SliceRow::default() });
        }
        let value = first_disorder.and_then(|index| tape.values().nth(index));
        self.note_disorder(value.and_then(|value| tape.position_at(value.unit().start)));
        Ok(())
    }

    /// Adds the `gap` before each of `count` children on `level`.
    fn push_gaps(&mut self, level: usize, gap: &[u8], count: u64) -> Result<()> {
        let gap = if self.makes_lines && level == 1 { b"\n" } else { gap };
        self.open[level - 1].gaps.push(gap, count, &self.gaps)
    }

    /// Ends the innermost family, and adds the `row` of its parent, whose bytes are around it.
    fn close_family(&mut self, mut opener: Vec<u8>, tail: &[u8], row: SliceRow) -> Result<()> {
        self.open.pop().expect("a family is open").gaps.finish(&self.gaps, &mut opener)?;
        let tail = [&[CLOSE], tail].concat();
        self.levels.push(self.open.len(), SliceRow { head: &opener, tail: &tail, ..row });
        Ok(())
    }

    fn note_disorder(&mut self, position: Option<Position>) {
        self.disorder = self.disorder.into_iter().chain(position).min();
    }

    fn send_ready(&mut self) -> Result<()> {
        while let Some(batch) = self.levels.pop() {
            self.output.blocking_send(batch).map_err(|_| exec_datafusion_err!("cancelled"))?;
        }
        Ok(())
    }
}

impl OpenFamily {
    /// Takes the next child. Returns its anchor, and whether it is the first that is out of order.
    #[inline]
    fn place(&mut self, role: SortRole, id: u64, key: &[u8]) -> (u64, bool) {
        let was_in_order = self.siblings.disorder.is_none();
        let anchor =
            self.siblings.push(role, id, TagLocation::default(), || key.cmp(&self.previous_key));
        if was_in_order {
            key.clone_into(&mut self.previous_key);
        }
        (anchor, was_in_order && self.siblings.disorder.is_some())
    }
}
