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
use slicesort_rules::{NameTest, RelativePath, Target};

use super::mistyped::{ColumnEvidence, ValueLocation};
use crate::events::{Event, EventName, Events};

/// A path from a row to a value: `../../@id`, `../name`, or by the ancestor's name `farm/@id`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Carry {
    ancestor: CarryAncestor,
    /// The steps from the ancestor down to the element that has the value.
    children: Vec<NameTest>,
    /// The attribute of that element, or `None` for its text.
    attribute: Option<String>,
}

/// Which ancestor of a row a [`Carry`] starts from.
#[derive(Debug, Clone, PartialEq)]
enum CarryAncestor {
    LevelsUp(usize),
    Nearest(NameTest),
}

impl Carry {
    /// Parses a carried path. The error is a message.
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut path =
            RelativePath::parse(text).map_err(|error| error.about("path").to_string())?;
        let ancestor = match path.levels_up {
            0 if !path.names.is_empty() => Some(CarryAncestor::Nearest(path.names.remove(0))),
            0 => None,
            levels => Some(CarryAncestor::LevelsUp(levels)),
        };
        match (ancestor, path.target, path.names) {
            (Some(ancestor), Target::Attribute(name), children) => Ok(Self {
                ancestor,
                children,
                attribute: Some(String::from_utf8_lossy(&name).into_owned()),
            }),
            (Some(ancestor), Target::AllText, children) if !children.is_empty() => {
                Ok(Self { ancestor, children, attribute: None })
            }
            _ => Err(format!(
                "{} does not lead from an ancestor to a value, as `../@id`, `../../name` and `farm/@id` do",
                quoted(text)
            )),
        }
    }
}

impl fmt::Display for Carry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut steps = match &self.ancestor {
            CarryAncestor::LevelsUp(levels) => vec!["..".to_owned(); *levels],
            CarryAncestor::Nearest(test) => vec![test.to_string()],
        };
        steps.extend(
            self.children
                .iter()
                .map(ToString::to_string)
                .chain(self.attribute.iter().map(|name| format!("@{name}"))),
        );
        f.write_str(&steps.join("/"))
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

/// Follows the elements outside the rows, to build one carried column. Depth 0 is a root.
pub(super) struct CarryCollector {
    carry: Carry,
    pub names: Arc<[EventName]>,
    /// The value that each open element below a root has shown so far, by depth.
    values: Vec<Option<LocatedText>>,
    /// How many runs wait for the value of each open element, by depth.
    waiting_runs: Vec<usize>,
    /// The value of each file's root.
    root_values: Vec<Option<LocatedText>>,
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
    evidence: ColumnEvidence,
    /// The number of the owner's name, which the column is named after.
    owner_name: Option<u32>,
}

/// A carried column whose values are all known.
#[derive(Debug, Clone)]
pub(super) struct CarriedColumn {
    pub carry: Carry,
    pub evidence: ColumnEvidence,
    /// The column's name unless the user gives one, such as `farm_id`. `None` if no row has such an
    /// ancestor.
    pub usual_name: Option<String>,
    runs: Table,
    root_values: Arc<[CarriedText]>,
}

impl CarryCollector {
    pub fn new(carry: Carry, names: Arc<[EventName]>, files: usize) -> Self {
        Self {
            table: TableBuilder::standalone(carry.to_string(), schema_of(&[CHILDREN, PAYLOAD])),
            carry,
            names,
            values: Vec::new(),
            waiting_runs: Vec::new(),
            root_values: vec![None; files],
            line: 0,
            captures: Vec::new(),
            runs: VecDeque::new(),
            counts: Vec::new(),
            encoded: BinaryColumn::default(),
            evidence: ColumnEvidence::default(),
            owner_name: None,
        }
    }

    /// The depth of the ancestor whose value the last element of `path` holds, if it holds one.
    fn owner_of(&self, path: &[u32]) -> Option<usize> {
        let depth = path.len().checked_sub(self.carry.children.len() + 1)?;
        let passes = |(name, test): (&u32, &NameTest)| self.names[*name as usize].matches(test);
        path[depth + 1..].iter().zip(&self.carry.children).all(passes).then_some(depth)
    }

    /// Takes an event outside the rows. `path` is the names of the open elements, down to the one
    /// that the event belongs to.
    pub fn take(&mut self, event: Event, path: &[u32], file: u32) {
        let depth = path.len() - 1;
        match event {
            Event::Root { line, .. } => self.line = line,
            Event::Open { line, .. } => {
                self.line = line;
                self.values.resize(path.len(), None);
                self.waiting_runs.resize(path.len(), 0);
                if let Some(owner) = self.owner_of(path).filter(|_| self.carry.attribute.is_none())
                {
                    self.captures.push(TextCapture { owner, depth, text: Vec::new() });
                }
            }
            Event::Attribute { name, value, .. } => {
                if self.carry.attribute.as_deref() == Some(&self.names[name as usize].written)
                    && let Some(owner) = self.owner_of(path)
                {
                    self.offer_value(owner, file, value);
                }
            }
            Event::Text(_) | Event::Indent(_) => {
                let text = event.text().unwrap_or_default();
                self.captures.iter_mut().for_each(|capture| capture.text.extend_from_slice(text))
            }
            Event::Close => {
                if let Some(TextCapture { owner, text, .. }) =
                    self.captures.pop_if(|capture| capture.depth == depth)
                {
                    self.offer_value(owner, file, &text);
                }
                let value = self.values.pop().flatten();
                self.settle_runs(depth, &value);
            }
            _ => {}
        }
    }

    /// Makes `text` the value of the open element at `depth`, unless that has shown one before.
    fn offer_value(&mut self, depth: usize, file: u32, text: &[u8]) {
        let value =
            if depth == 0 { &mut self.root_values[file as usize] } else { &mut self.values[depth] };
        let location = ValueLocation { file, line: self.line };
        let value =
            Some(value.get_or_insert_with(|| LocatedText { text: text.into(), location }).clone());
        self.settle_runs(depth, &value);
    }

    /// Gives `value` to the runs that wait for the element at `depth`.
    fn settle_runs(&mut self, depth: usize, value: &Option<LocatedText>) {
        let mut waiting = self.waiting_runs.get_mut(depth).map_or(0, std::mem::take);
        let mut run_values = self.runs.iter_mut().rev().map(|run| &mut run.value);
        while waiting > 0
            && let Some(pending) = run_values.find(|pending| **pending == RunValue::Open(depth))
        {
            *pending = RunValue::Known(value.clone());
            waiting -= 1;
        }
        self.flush(1);
    }

    /// Adds a row whose ancestors have the names `path`.
    pub fn add_row(&mut self, path: &[u32], file: u32) {
        let depth = match &self.carry.ancestor {
            CarryAncestor::LevelsUp(levels) => path.len().checked_sub(*levels),
            CarryAncestor::Nearest(test) => {
                path.iter().rposition(|name| self.names[*name as usize].matches(test))
            }
        };
        // The least name, so that the column's name does not depend on the order of the rows.
        let short = |name: &u32| self.names[*name as usize].short_name();
        self.owner_name =
            self.owner_name.into_iter().chain(depth.map(|depth| path[depth])).min_by_key(short);
        let value = match depth {
            None => RunValue::Known(None),
            Some(0) => RunValue::Root(file),
            Some(depth) => self.values[depth]
                .clone()
                .map_or(RunValue::Open(depth), |value| RunValue::Known(Some(value))),
        };
        match self.runs.back_mut() {
            Some(last) if last.value == value => last.rows += 1,
            _ => {
                if let RunValue::Open(depth) = value {
                    self.waiting_runs[depth] += 1;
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
                    self.evidence.add(&value.text, value.location);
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
        let values = self.values.iter().flatten().map(|value| value.text.len());
        let texts =
            values.chain(self.captures.iter().map(|capture| capture.text.len())).sum::<usize>();
        texts + self.encoded.values.len() + self.runs.len() * 4 * size_of::<ValueRun>()
    }

    pub fn finish(mut self, scratch: &Scratch) -> Result<CarriedColumn> {
        self.flush(0);
        self.store(0, scratch)?;
        self.root_values
            .iter()
            .flatten()
            .for_each(|value| self.evidence.add(&value.text, value.location));
        let last_name =
            |test: &NameTest| test.to_string().rsplit('}').next().unwrap_or_default().to_owned();
        let usual_name = self.owner_name.map(|owner| {
            let steps =
                self.carry.children.iter().map(last_name).chain(self.carry.attribute.clone());
            [self.names[owner as usize].short_name().to_owned()]
                .into_iter()
                .chain(steps)
                .collect::<Vec<_>>()
                .join("_")
        });
        Ok(CarriedColumn {
            carry: self.carry,
            evidence: self.evidence,
            usual_name,
            runs: self.table.finish()?,
            root_values: self.root_values.into_iter().map(|value| Some(value?.text)).collect(),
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
                        Some(Event::File(file)) => self.root_values[file as usize].clone(),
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
