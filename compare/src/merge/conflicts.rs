//! Where the inputs disagree, and the paths that say where.

use std::cell::OnceCell;
use std::fmt;

use datafusion_common::{DataFusionError, Result};
use parking_lot::Mutex;
use slicesort_common::{printable, quoted};
use slicesort_engine::Failure;
use slicesort_engine::external::{Driver, RowSorter, SortedRows};
use slicesort_rules::{Key, KeySource, Target, push_test};
use slicesort_xml::trim;

use super::{Join, Merger, OURS, Part, THEIRS};
use crate::align::{identifying_attribute, name_of};
use crate::tree::{Flags, KeyText, Node, NodeWriter, Tree};

/// Longer values are cut short in paths, and larger elements are shown as their start tag.
const MAX_SHOWN_BYTES: usize = 256;

/// A place where the inputs of a merge disagree.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// Such as `/staff/employee[@ID='7']/salary`. It does not depend on the order of the inputs.
    pub path: String,
    /// The start of each value, with an input that has it.
    pub description: String,
}

impl Conflict {
    #[doc(hidden)]
    pub fn new(path: String, description: String) -> Self {
        Self { path, description }
    }

    pub(super) fn of_row(row: &[u8]) -> Self {
        let mut texts = row.split(|&byte| byte == 0).map(String::from_utf8_lossy);
        let mut next = || texts.next().unwrap_or_default().into_owned();
        Self { path: next(), description: next() }
    }
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", printable(&self.path), printable(&self.description))
    }
}

/// The conflicts so far, and their number.
pub(super) struct Conflicts<'d>(Mutex<(RowSorter<'d>, u64)>);

impl<'d> Conflicts<'d> {
    pub fn new(driver: &'d Driver) -> Self {
        Self(Mutex::new((RowSorter::new(driver), 0)))
    }

    pub fn finish(self) -> Result<(SortedRows, u64)> {
        let (sorter, count) = self.0.into_inner();
        Ok((sorter.sorted()?, count))
    }
}

/// The way to an element. It becomes a path only when one is needed.
pub(super) enum Trail<'t> {
    Path(&'t [u8]),
    Step { above: &'t Trail<'t>, parts: &'t [Part<'t>], written: OnceCell<Vec<u8>> },
}

impl<'t> Trail<'t> {
    /// The way to the child that `parts` are merged into.
    #[inline]
    pub fn to(&'t self, parts: &'t [Part<'t>]) -> Self {
        Self::Step { above: self, parts, written: OnceCell::new() }
    }

    /// Whether writing the path may read the key of some element.
    pub fn has_keys(&self) -> bool {
        let Self::Step { above, parts, .. } = self else { return false };
        parts.iter().any(|part| part.node.rule().is_some()) || above.has_keys()
    }
}

impl Merger<'_> {
    /// Notes a conflict at `trail` followed by `suffix`, with each side's value. In an update the
    /// batch wins, and there is none.
    #[cold]
    pub(super) fn conflict(
        &self,
        trail: &Trail,
        suffix: &[u8],
        mut values: Vec<(usize, String)>,
    ) -> Result<()> {
        if self.options.join == Join::Update {
            return Ok(());
        }
        // Git hands a merge driver files whose names say nothing.
        let name = |side: &usize| match self.options.join {
            Join::ThreeWay => ["ours", "theirs"][*side],
            _ => &self.trees[*side].name,
        };
        values.sort_by(|(one, a), (other, b)| (a, name(one)).cmp(&(b, name(other))));
        values.dedup_by(|(one, a), (other, b)| (a, name(one)) == (b, name(other)));
        // Values that look alike differ in what is not shown.
        if values.first().map(|(_, value)| value) != values.last().map(|(_, value)| value) {
            values.dedup_by(|(_, a), (_, b)| a == b);
        }
        let describe = |(side, value): &(usize, String)| format!("{value} in {}", name(side));
        let description = values.iter().map(describe).collect::<Vec<_>>().join(", ");
        let path = [&self.path(trail)?, suffix].concat();
        let path: &[u8] = if path.is_empty() { b"/" } else { &path };
        let (sorter, count) = &mut *self.conflicts.0.lock();
        *count += 1;
        sorter.push(&[path, &[0], description.as_bytes(), &[0]].concat(), |_| {})
    }

    /// The path to the element at `trail`. Where the parts would give different steps, it has the
    /// least.
    pub(super) fn path(&self, mut trail: &Trail) -> Result<Vec<u8>> {
        let mut steps = Vec::new();
        loop {
            match trail {
                Trail::Path(path) => {
                    steps.push(*path);
                    steps.reverse();
                    return Ok(steps.concat());
                }
                Trail::Step { above, parts, written } => {
                    // A step reads all attributes, and each of them may have a conflict.
                    if written.get().is_none() {
                        let all = parts.iter().map(|it| step_to(&self.trees[it.side], it.node));
                        let least = all.collect::<Result<Vec<_>>>()?.into_iter().min();
                        written.get_or_init(|| least.unwrap_or_default());
                    }
                    steps.extend(written.get().map(Vec::as_slice));
                    trail = above;
                }
            }
        }
    }

    /// An element for a message: whole if it is small, and else only its tag.
    pub(super) fn shown_element(&self, Part { side, node }: Part) -> Result<String> {
        Ok(quoted(match node.size() as usize > MAX_SHOWN_BYTES {
            true => NodeWriter::empty_fragment(&self.trees[side], node),
            false => NodeWriter::fragment(&self.trees[side], node)?,
        }))
    }

    /// An element's text for a message, or the element if it has other children.
    pub(super) fn shown_content(&self, part: Part) -> Result<String> {
        match part.node.has(Flags::HAS_MARKUP) {
            true => self.shown_element(part),
            false => Ok(quoted(self.trees[part.side].own_text(part.node)?)),
        }
    }

    /// The error that the batch cannot `verb` the element at `trail`, for this `cause`.
    #[cold]
    pub(super) fn refuse_update(&self, verb: &str, trail: &Trail, cause: &str) -> DataFusionError {
        let refusal = |path: Vec<u8>| {
            let (batch, path) = (&self.trees[THEIRS].name, String::from_utf8_lossy(&path));
            let path = if path.is_empty() { "the root".into() } else { path };
            Failure::Unfit(format!("{batch}: cannot {verb} {path}: {cause}")).into()
        };
        self.path(trail).map_or_else(|error| error, refusal)
    }

    #[cold]
    pub(super) fn refuse_delete(&self, trail: &Trail, has_match: bool) -> DataFusionError {
        let document = &self.trees[OURS].name;
        let cause = match has_match {
            true => "it is the root".to_owned(),
            false => format!("no element of {document} matches it, or several do"),
        };
        self.refuse_update("delete", trail, &cause)
    }

    /// The error that two `elements` of an input that was said to be sorted are out of order.
    #[cold]
    pub(super) fn refuse_order(&self, side: usize, elements: [Node; 2]) -> DataFusionError {
        let tree = &self.trees[side];
        let shown = |element: Node| -> Result<String> {
            let mut values = Vec::new();
            for KeyText { text, .. } in tree.key_texts(element)? {
                values.push(text.map_or_else(|| "nothing".to_owned(), quoted));
            }
            Ok(values.join(", "))
        };
        let [earlier_line, line] = elements.map(Node::line);
        match (shown(elements[0]), shown(elements[1])) {
            (Ok(earlier), Ok(later)) => {
                let message = format!(
                    "not sorted: the key {later} comes after {earlier} of line {earlier_line}; sort the file, or leave out --sorted"
                );
                Failure::UnfitAt { file: tree.name.clone(), line, message }.into()
            }
            (Err(error), _) | (_, Err(error)) => error,
        }
    }
}

/// The step of a path to `element`: its name with its keys, or else with its identifying attribute.
fn step_to(tree: &Tree, element: Node) -> Result<Vec<u8>> {
    let mut step = [b"/", name_of(element)].concat();
    let plain_bytes = step.len();
    let mut add = |what: &[&[u8]], value: &[u8]| {
        let value = &value[..slicesort_common::whole_chars(value, MAX_SHOWN_BYTES)];
        push_test(what, value, &mut step);
        step.len() > plain_bytes
    };
    let mut has_filter = false;
    for KeyText { key, text } in tree.key_texts(element)? {
        if let Some((path, value)) = path_of(&key).zip(text) {
            has_filter = add(&[path.as_bytes()], &value);
        }
    }
    if let Some(name) = identifying_attribute(element).filter(|_| !has_filter) {
        add(&[b"@", name.name.local], trim(name.value));
    }
    Ok(step)
}

/// A key without its modifiers, unless it is the name, which a step has anyway.
fn path_of(key: &Key) -> Option<String> {
    let KeySource::Path { steps, target, .. } = &key.source else { return None };
    let last = match target {
        Target::Attribute(name) => Some(format!("@{}", String::from_utf8_lossy(name))),
        Target::OwnText => Some("text()".to_owned()),
        Target::AllText => steps.is_empty().then(|| ".".to_owned()),
        Target::Name | Target::LocalName => return None,
    };
    Some(steps.iter().map(|step| step.name.to_string()).chain(last).collect::<Vec<_>>().join("/"))
}
