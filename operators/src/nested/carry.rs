//! Values that rows take from their ancestors, such as the `id` of a hen's farm.
//!
//! The ancestor that has the value is its **owner**. The value may stand after the rows that need
//! it, so it is not written into them. Instead each carried column is a table of **runs**: so many
//! rows, and their value.
//!
//! ```text
//! <farm><hen/><hen/><name>A</name></farm><farm><hen/></farm>      farm/name: (2, "A"), (1, null)
//! ```
//!
//! The values of a root are kept by file, since the children of several roots are sorted together.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use datafusion_common::{Result, internal_datafusion_err};
use slicesort_common::quoted;
use slicesort_engine::columns::{BinaryColumn, CHILDREN, Columns, PAYLOAD, schema_of};
use slicesort_engine::spill::{Scratch, Table, TableBuilder};
use slicesort_rules::{RelativePath, Step, Target};

use super::element::EventElement;
use super::mistyped::ValueLocation;
use super::paths::{usual_name, write_steps};
use super::typing::{Typing, ValueEvidence};
use crate::events::{Event, EventName, Events};

/// A path from a row to a value: `../../@id`, `../name`, or by the ancestor's name `farm/@id`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Carry {
    pub(super) ancestor: CarryAncestor,
    /// The steps from the ancestor down to the element that has the value.
    pub(super) children: Vec<Step>,
    /// An attribute of that element, or all its text.
    pub(super) target: Target,
}

/// Which ancestor of a row a [`Carry`] starts from.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum CarryAncestor {
    LevelsUp(usize),
    Nearest(Step),
}

impl Carry {
    /// The carried value that `path`, which was written `text`, leads to. The error is a message.
    pub fn of(mut path: RelativePath, text: &str) -> Result<Self, String> {
        if path.steps.len() > u64::BITS as usize || path.steps.iter().any(|step| step.is_descendant)
        {
            return Err(format!(
                "{} cannot have `//`, which only a path within a row can",
                quoted(text)
            ));
        }
        let ancestor = match (path.levels_up, path.steps.first()) {
            (0, Some(Step { position: None, .. })) => {
                Some(CarryAncestor::Nearest(path.steps.remove(0)))
            }
            (0, _) => None,
            (levels, _) => Some(CarryAncestor::LevelsUp(levels)),
        };
        let has_value = matches!(path.target, Target::Attribute(_))
            || path.target == Target::AllText && !path.steps.is_empty();
        let carry = |ancestor| Self { ancestor, children: path.steps, target: path.target };
        ancestor.filter(|_| has_value).map(carry).ok_or_else(|| {
            format!(
                "{} does not lead from an ancestor to a value, as `../@id`, `../../name` and `farm/@id` do; a path down from the row starts with `./`",
                quoted(text)
            )
        })
    }

    /// The attribute `name` of the ancestor that is so many `levels` up.
    pub fn of_attribute(levels: usize, name: &[u8]) -> Self {
        let (ancestor, target) = (CarryAncestor::LevelsUp(levels), Target::Attribute(name.into()));
        Self { ancestor, children: Vec::new(), target }
    }

    /// Whether some step has a predicate.
    pub fn has_predicate(&self) -> bool {
        matches!(&self.ancestor, CarryAncestor::Nearest(step) if !step.is_plain())
            || !self.children.iter().all(Step::is_plain)
    }
}

impl fmt::Display for Carry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.ancestor {
            CarryAncestor::LevelsUp(levels) => f.write_str(&vec![".."; *levels].join("/"))?,
            CarryAncestor::Nearest(step) => write!(f, "{step}")?,
        }
        write_steps(&self.children, &self.target, f)
    }
}

/// A row's carried value, or `None` for null.
type CarriedText = Option<Arc<[u8]>>;

/// A value, and where it stands in the input. Two are equal if their texts are, so that they make
/// one run.
#[derive(Clone)]
struct LocatedText {
    text: Arc<[u8]>,
    location: ValueLocation,
}

impl PartialEq for LocatedText {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

/// The value of a run, or where it will come from.
#[derive(Clone, PartialEq)]
enum RunValue {
    /// The value of the open element at this depth, which has not shown its value yet.
    Open(usize),
    /// The value of the root of this file.
    Root(u32),
    /// A value, or null.
    Known(Option<LocatedText>),
}

/// Consecutive rows that have one value.
struct ValueRun {
    rows: u64,
    value: RunValue,
}

/// The text of an open element, which is gathered to become the value of an ancestor.
struct TextCapture {
    /// The depth of the ancestor.
    owner: usize,
    /// The depth of the element, at whose end the text is complete.
    depth: usize,
    text: Vec<u8>,
}

/// What a [`CarryCollector`] knows of an open element, or of a document's root.
#[derive(Default, Clone)]
struct Ancestor {
    name: u32,
    /// The element fails the step that names the owner.
    is_no_owner: bool,
    /// A bit for each of the steps down that the element passes.
    passed_steps: u64,
    /// How many of its children have passed each of those steps, if one has a position.
    counts: Vec<u64>,
    /// The value that the element has shown so far.
    value: Option<LocatedText>,
    /// How many runs wait for that value.
    waiting_runs: usize,
}

/// The root of the document that an element or a row is in.
#[derive(Clone, Copy)]
pub(super) struct Root {
    pub file: u32,
    /// The number of its name, unless it is a row and so no ancestor of the outermost rows.
    pub name: Option<u32>,
}

/// Follows the elements outside the rows, to build one carried column. Depth 0 is a root.
pub(super) struct CarryCollector {
    carry: Carry,
    typing: Arc<Typing>,
    /// The open elements below a root, from depth 1 on.
    open: Vec<Ancestor>,
    /// The root of each document.
    roots: Vec<Ancestor>,
    /// The length of their values.
    root_bytes: usize,
    /// The line of the last start tag.
    line: u64,
    captures: Vec<TextCapture>,
    /// The runs that are not encoded yet, since the first of them has no value or may still grow.
    runs: VecDeque<ValueRun>,
    /// The lengths of the runs that are encoded, but not in the table yet.
    counts: Vec<u64>,
    /// The values of the runs in `counts`, each as an event, or as nothing for null.
    encoded: BinaryColumn,
    table: TableBuilder,
    evidence: ValueEvidence,
    /// The owner's name, which the column is named after.
    owner_name: Option<String>,
}

/// A carried column whose values are all known.
#[derive(Debug, Clone)]
pub(super) struct CarriedColumn {
    pub carry: Carry,
    pub evidence: ValueEvidence,
    /// The column's name unless the user gives one, such as `farm_id`. `None` if no row has such an
    /// ancestor.
    pub usual_name: Option<String>,
    runs: Table,
    root_values: Arc<[CarriedText]>,
}

impl CarryCollector {
    pub fn new(carry: Carry, typing: Arc<Typing>) -> Self {
        Self {
            table: TableBuilder::standalone(carry.to_string(), schema_of(&[CHILDREN, PAYLOAD])),
            carry,
            typing,
            open: Vec::new(),
            roots: Vec::new(),
            root_bytes: 0,
            line: 0,
            captures: Vec::new(),
            runs: VecDeque::new(),
            counts: Vec::new(),
            encoded: BinaryColumn::default(),
            evidence: ValueEvidence::default(),
            owner_name: None,
        }
    }

    /// The open element at `depth`, or the root of `file`.
    fn ancestor(&mut self, depth: usize, file: u32) -> &mut Ancestor {
        if depth > 0 {
            return &mut self.open[depth - 1];
        }
        self.roots.resize_with(self.roots.len().max(file as usize + 1), Ancestor::default);
        &mut self.roots[file as usize]
    }

    fn is_no_owner(&self, element: &EventElement) -> bool {
        matches!(&self.carry.ancestor, CarryAncestor::Nearest(step) if !element.passes(step))
    }

    /// Takes the start tag of the root of `file`, which a sort may put after some of its rows.
    pub fn open_root(&mut self, element: EventElement, line: u64, file: u32) {
        self.line = line;
        self.ancestor(0, file).is_no_owner = self.is_no_owner(&element);
        if self.carry.children.is_empty() {
            self.read_value(element, 0, file);
        }
    }

    /// Takes the start tag of any other element.
    pub fn open(&mut self, element: EventElement, line: u64, root: Root) {
        self.line = line;
        let (steps, mut passed_steps) = (self.carry.children.len(), 0);
        for index in 0..steps {
            let step = &self.carry.children[index];
            let passes = element.passes(step)
                && step.position.is_none_or(|position| {
                    let counts = &mut self.ancestor(self.open.len(), root.file).counts;
                    counts.resize(steps, 0);
                    counts[index] += 1;
                    counts[index] == position
                });
            passed_steps |= u64::from(passes) << index;
        }
        let is_no_owner = self.is_no_owner(&element);
        self.open.push(Ancestor {
            name: element.name,
            is_no_owner,
            passed_steps,
            ..Ancestor::default()
        });
        let passes = |(index, element): (usize, &Ancestor)| element.passed_steps >> index & 1 == 1;
        if let Some(owner) = self.open.len().checked_sub(steps)
            && (owner > 0 || root.name.is_some())
            && self.open[owner..].iter().enumerate().all(passes)
        {
            self.read_value(element, owner, root.file);
        }
    }

    /// Reads the value of the ancestor at the depth `owner` from `element`, which has just opened.
    fn read_value(&mut self, element: EventElement, owner: usize, file: u32) {
        match &self.carry.target {
            Target::Attribute(name) => element
                .value_of(name)
                .into_iter()
                .for_each(|value| self.offer_value(owner, file, value)),
            _ => {
                self.captures.push(TextCapture { owner, depth: self.open.len(), text: Vec::new() })
            }
        }
    }

    pub fn text(&mut self, text: &[u8]) {
        self.captures.iter_mut().for_each(|capture| capture.text.extend_from_slice(text));
    }

    pub fn close(&mut self, file: u32) {
        let depth = self.open.len();
        if let Some(TextCapture { owner, text, .. }) =
            self.captures.pop_if(|capture| capture.depth == depth)
        {
            self.offer_value(owner, file, &text);
        }
        if depth > 0 {
            self.settle_runs(depth);
            self.open.pop();
        }
    }

    /// Makes `text` the value of the open element at `depth`, unless that has shown one before.
    fn offer_value(&mut self, depth: usize, file: u32, text: &[u8]) {
        let location = ValueLocation { file, line: self.line };
        if depth == 0 && self.ancestor(depth, file).value.is_none() {
            self.root_bytes += text.len();
        }
        self.ancestor(depth, file)
            .value
            .get_or_insert_with(|| LocatedText { text: text.into(), location });
        if depth > 0 {
            self.settle_runs(depth);
        }
    }

    /// Gives the runs that wait for the element at `depth` its value, or null.
    fn settle_runs(&mut self, depth: usize) {
        let Ancestor { value, waiting_runs, .. } = &mut self.open[depth - 1];
        let mut run_values = self.runs.iter_mut().rev().map(|run| &mut run.value);
        while *waiting_runs > 0
            && let Some(pending) = run_values.find(|pending| **pending == RunValue::Open(depth))
        {
            *pending = RunValue::Known(value.clone());
            *waiting_runs -= 1;
        }
        self.flush(1);
    }

    /// Adds a row, whose ancestors are the open elements and `root`.
    pub fn add_row(&mut self, root: Root, names: &[EventName]) {
        let depth = match &self.carry.ancestor {
            CarryAncestor::LevelsUp(levels) => (self.open.len() + 1).checked_sub(*levels),
            CarryAncestor::Nearest(step) => {
                let is_root = |name: u32| {
                    let ignores_namespaces = self.typing.reading.ignores_namespaces;
                    step.name.matches(&EventElement {
                        names,
                        name,
                        events: Events(&[]),
                        ignores_namespaces,
                    })
                };
                let inner = self.open.iter().rposition(|element| !element.is_no_owner);
                inner.map(|index| index + 1).or(root.name.filter(|name| is_root(*name)).map(|_| 0))
            }
        };
        let name = depth
            .and_then(|depth| if depth == 0 { root.name } else { Some(self.open[depth - 1].name) });
        // The least name, so that the column's name does not depend on the order of the rows.
        if let Some(name) = name.map(|name| names[name as usize].short_name())
            && self.owner_name.as_deref().is_none_or(|least| name < least)
        {
            self.owner_name = Some(name.to_owned());
        }
        let value = match depth.filter(|_| name.is_some()) {
            None => RunValue::Known(None),
            Some(0) => RunValue::Root(root.file),
            Some(depth) => self.open[depth - 1]
                .value
                .clone()
                .map_or(RunValue::Open(depth), |value| RunValue::Known(Some(value))),
        };
        match self.runs.back_mut() {
            Some(last) if last.value == value => last.rows += 1,
            _ => {
                if let RunValue::Open(depth) = value {
                    self.open[depth - 1].waiting_runs += 1;
                }
                self.runs.push_back(ValueRun { rows: 1, value });
            }
        }
        self.flush(1);
    }

    /// Encodes the runs whose values are known, but for the last `kept`, which may yet grow.
    fn flush(&mut self, kept: usize) {
        while self.runs.len() > kept
            && let Some(ValueRun { rows, value }) =
                self.runs.pop_front_if(|run| !matches!(run.value, RunValue::Open(_)))
        {
            match value {
                RunValue::Root(file) => Event::File(file).write(&mut self.encoded.values),
                RunValue::Known(Some(value)) => {
                    self.evidence.add(&value.text, value.location, &self.typing);
                    Event::Text(&value.text).write(&mut self.encoded.values);
                }
                RunValue::Known(None) | RunValue::Open(_) => {}
            }
            self.encoded.end_value();
            self.counts.push(rows);
        }
    }

    /// Moves the encoded runs into the table, if they are more than `min_bytes`.
    pub fn store(&mut self, min_bytes: usize, scratch: &Scratch) -> Result<()> {
        if self.encoded.values.len() + size_of_val(&*self.counts) > min_bytes {
            let counts: ArrayRef = Arc::new(UInt64Array::from(std::mem::take(&mut self.counts)));
            self.table.push(
                RecordBatch::try_new(
                    schema_of(&[CHILDREN, PAYLOAD]),
                    vec![counts, self.encoded.finish()],
                )?,
                scratch,
            )?;
        }
        Ok(())
    }

    pub fn memory_bytes(&self) -> usize {
        let values =
            self.open.iter().filter_map(|element| Some(element.value.as_ref()?.text.len()));
        let texts =
            values.chain(self.captures.iter().map(|capture| capture.text.len())).sum::<usize>();
        texts
            + self.root_bytes
            + 2 * size_of_val(&*self.roots)
            + self.encoded.values.len()
            + self.runs.len() * 4 * size_of::<ValueRun>()
    }

    pub fn finish(mut self, scratch: &Scratch) -> Result<CarriedColumn> {
        self.flush(0);
        self.store(0, scratch)?;
        let values = self.roots.into_iter().map(|root| root.value.filter(|_| !root.is_no_owner));
        let root_values = values.map(|value| {
            let LocatedText { text, location } = value?;
            self.evidence.add(&text, location, &self.typing);
            Some(text)
        });
        let (root_values, Carry { children, target, .. }) = (root_values.collect(), &self.carry);
        Ok(CarriedColumn {
            usual_name: self.owner_name.map(|owner| usual_name(Some(&owner), children, target)),
            carry: self.carry,
            evidence: self.evidence,
            runs: self.table.finish()?,
            root_values,
        })
    }
}

impl CarriedColumn {
    /// A function that returns the column's value for each row in turn. Runs may be read from disk
    /// as they are reached.
    pub fn into_values(self) -> impl FnMut() -> Result<CarriedText> + Send {
        let mut batches = self.runs.into_batches();
        let mut runs = VecDeque::<(u64, CarriedText)>::new();
        move || {
            if runs.is_empty() {
                let batch = batches
                    .next()
                    .ok_or_else(|| internal_datafusion_err!("a carried column ends too soon"))??;
                let values = batch.bytes(PAYLOAD).iter().flatten().map(|encoded| {
                    match Events(encoded).next() {
                        Some(Event::File(file)) => {
                            self.root_values.get(file as usize).cloned().flatten()
                        }
                        Some(Event::Text(value)) => Some(value.into()),
                        _ => None,
                    }
                });
                runs.extend(batch.numbers(CHILDREN).iter().copied().zip(values));
            }
            runs[0].0 -= 1;
            let value = runs[0].1.clone();
            runs.pop_front_if(|(rows, _)| *rows == 0);
            Ok(value)
        }
    }
}

/// A function that appends to each of its rows the **trailer**: an event for each of `columns`, which
/// is the row's value as a `Text`, or a `Close` for null.
pub(super) fn appending_trailers(
    columns: Vec<CarriedColumn>,
) -> impl FnMut(RecordBatch) -> Result<RecordBatch> + Send {
    let mut columns: Vec<_> = columns.into_iter().map(CarriedColumn::into_values).collect();
    move |batch| {
        if columns.is_empty() {
            return Ok(batch);
        }
        let rows = batch.bytes(PAYLOAD);
        let mut longer = BinaryColumn::with_capacity(batch.num_rows(), rows.value_data().len());
        for row in rows.iter().flatten() {
            longer.values.extend_from_slice(row);
            for next in &mut columns {
                next()?.as_deref().map_or(Event::Close, Event::Text).write(&mut longer.values);
            }
            longer.end_value();
        }
        Ok(RecordBatch::try_new(batch.schema(), vec![longer.finish()])?)
    }
}
