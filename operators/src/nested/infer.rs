//! Inferring a schema: each batch of rows gives a tree of paths, and the trees are merged.
//!
//! Merging is commutative and columns are ordered by name, so the schema depends neither on the
//! rules nor on how the rows were batched.
//!
//! The rows `<a k="1"><b>x</b></a>` and `<a><b>y</b><b>z</b></a>` give a row with the children
//! `@k`, which has had integers, and `b`, which has had text and repeats. So the columns are `_k:
//! int64` and `b: list<string>`.

use std::convert::Infallible;
use std::sync::Arc;

use arrow::array::BinaryArray;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use slicesort_engine::Failure;

use super::MAX_NESTING;
use super::content::{ElementContent, ElementPart, read_element};
use super::element::EventElement;
use super::mistyped::ValueLocation;
use super::paths::{DownPath, PathFinder};
use super::typing::{Typing, ValueEvidence};
use crate::events::{EventName, Events, MAX_COLUMNS, RowStart, too_many_columns};

/// The most paths that a tree has. There are more than columns, since structs are nodes too, and so
/// is what turns out to lie inside XML text.
const MAX_NODES: usize = 3 * MAX_COLUMNS;
/// The index of the node that stands for the row itself.
pub(super) const ROW: usize = 0;

/// What inference looks at.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct InferenceScope {
    pub typing: Typing,
    /// Whether there is a column for all that the rows hold, and not only for `picks`.
    pub takes_all: bool,
    /// The depth below a row at which an element's content stays XML.
    pub xml_depth: usize,
    /// The paths of columns that the user has picked, and given no type.
    pub picks: Vec<DownPath>,
}

impl InferenceScope {
    /// The depth at which content stays XML, if the user asks for `depth` or for none.
    pub fn xml_depth(depth: Option<usize>) -> usize {
        depth.map_or(MAX_NESTING, |depth| depth.min(MAX_NESTING))
    }

    pub fn is_empty(&self) -> bool {
        !self.takes_all && self.picks.is_empty()
    }
}

/// What a [`PathTree`] has seen, in a form that can go to another process.
#[derive(Serialize, Deserialize)]
pub(super) struct SeenPaths {
    /// The first is that of the row.
    pub nodes: Vec<PathNode>,
    /// The values of each pick.
    pub picks: Vec<ValueEvidence>,
}

/// What is known of every path within a row, as a tree with a node for each.
pub(super) struct PathTree {
    scope: Arc<InferenceScope>,
    names: Arc<[EventName]>,
    /// For the number of each name, that of the first name that differs from it only in its prefix.
    identities: Arc<[u32]>,
    nodes: Vec<PathNode>,
    picks: Vec<ValueEvidence>,
    /// The index of a child node, by its parent's index and the identity of its name.
    edges: HashMap<(u32, u32), u32>,
    /// How many elements have been added, which also numbers them.
    elements_seen: u64,
}

/// What all elements or attributes at one path have had.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct PathNode {
    pub name: u32,
    pub children: Vec<u32>,
    /// How many there were.
    pub count: u64,
    /// The number of the last element that had such a child. Meeting it again shows that the child
    /// repeats.
    last_parent: u64,
    /// For an attribute: one element had another whose name differs only in its prefix.
    pub repeats: bool,
    pub evidence: ValueEvidence,
    /// The first element that had no text, or only indentation, and was not nil.
    pub first_blank: Option<ValueLocation>,
    /// Whether an element had both text and children.
    pub is_mixed: bool,
    /// Whether text followed a child.
    pub is_interleaved: bool,
}

impl PathTree {
    pub fn new(scope: Arc<InferenceScope>) -> Self {
        Self {
            picks: vec![ValueEvidence::default(); scope.picks.len()],
            scope,
            names: Arc::new([]),
            identities: Arc::new([]),
            nodes: vec![PathNode::default()],
            edges: HashMap::new(),
            elements_seen: 0,
        }
    }

    /// Learns all `names` of the job so far, which begin with those that the tree knew before.
    pub fn learn_names(&mut self, names: &Arc<[EventName]>) {
        let (mut first, ignores_namespaces) =
            (HashMap::new(), self.scope.typing.reading.ignores_namespaces);
        let identity = |(name, number): (&EventName, u32)| {
            let identity = match ignores_namespaces && !name.is_attribute {
                true => EventName {
                    written: name.short_name().into(),
                    uri: Arc::default(),
                    is_attribute: false,
                },
                false => name.identity(),
            };
            *first.entry(identity).or_insert(number)
        };
        (self.identities, self.names) =
            (names.iter().zip(0..).map(identity).collect(), Arc::clone(names));
    }

    /// An empty tree that knows the same names.
    pub fn empty_like(&self) -> Self {
        let (names, identities) = (Arc::clone(&self.names), Arc::clone(&self.identities));
        Self { names, identities, ..Self::new(Arc::clone(&self.scope)) }
    }

    pub fn memory_bytes(&self) -> usize {
        self.nodes
            .iter()
            .map(|node| size_of::<PathNode>() + 32 + node.evidence.exact.heap_bytes())
            .sum()
    }

    /// Adds `rows`, each of which is the events of one row.
    pub fn add_rows(&mut self, rows: &BinaryArray) -> Result<(), Failure> {
        let (scope, names, mut finder) =
            (Arc::clone(&self.scope), Arc::clone(&self.names), PathFinder::default());
        let ignores_namespaces = scope.typing.reading.ignores_namespaces;
        for mut events in rows.iter().flatten().map(Events) {
            let row = events.row_start();
            let element =
                EventElement { names: &names, name: row.name, events, ignores_namespaces };
            let Ok(()) = finder.find(&scope.picks, element, |pick, found| {
                let line = found.line.map_or(row.line, |line| row.unpack_line(line));
                if let Some(value) = found.value(&scope.picks[pick].target) {
                    self.picks[pick].add(
                        &value,
                        ValueLocation { file: row.file, line },
                        &scope.typing,
                    );
                }
                Ok::<_, Infallible>(())
            });
            if scope.takes_all {
                self.add_element(ROW, &mut events, &row, row.line, 0)?;
            }
        }
        Ok(())
    }

    /// Adds the element that `events` has just opened to `node`. Recursion is bounded, since what
    /// lies deeper than [`MAX_NESTING`] is XML text.
    fn add_element(
        &mut self,
        node: usize,
        events: &mut Events,
        row: &RowStart,
        line: u64,
        depth: usize,
    ) -> Result<(), Failure> {
        let location = ValueLocation { file: row.file, line };
        self.elements_seen += 1;
        let element = self.elements_seen;
        let (is_xml_text, start) =
            (self.is_xml_text(node) || depth == self.scope.xml_depth, *events);
        let content = read_element(events, |part| {
            match part {
                ElementPart::Attribute { name, value } => {
                    let attribute = self.child(node, self.identities[name as usize])?;
                    let has_namesake = self.scope.typing.reading.ignores_namespaces
                        && self.has_namesake(name, start);
                    let PathNode { evidence, count, repeats, .. } = &mut self.nodes[attribute];
                    evidence.add(value, location, &self.scope.typing);
                    (*count, *repeats) = (*count + 1, *repeats || has_namesake);
                }
                ElementPart::Child { events, .. } if is_xml_text => events.skip_element(),
                ElementPart::Child { name, line, events } => {
                    let child = self.child(node, self.identities[name as usize])?;
                    let PathNode { repeats, last_parent, .. } = &mut self.nodes[child];
                    *repeats |= std::mem::replace(last_parent, element) == element;
                    self.add_element(child, events, row, row.unpack_line(line), depth + 1)?;
                }
            }
            Ok::<_, Failure>(())
        })?;
        self.nodes[node].add(&content, is_xml_text, location, &self.scope.typing);
        Ok(())
    }

    /// Whether the element that has `events` has another attribute than `name` with the same plain name.
    fn has_namesake(&self, name: u32, events: Events) -> bool {
        let own = &self.names[name as usize];
        let element = EventElement { names: &self.names, name, events, ignores_namespaces: true };
        own.plain_name().len() < own.written.len()
            && element
                .attributes()
                .filter(|(other, _)| other.plain_name() == own.plain_name())
                .count()
                > 1
    }

    /// Whether the node's content becomes XML text instead of columns. A row keeps its children's
    /// columns even if it is mixed.
    fn is_xml_text(&self, node: usize) -> bool {
        node != ROW && self.nodes[node].is_mixed
    }

    /// The index of the child of `parent` with the identity `name`, which is added if it is new.
    #[inline(always)]
    fn child(&mut self, parent: usize, name: u32) -> Result<usize, Failure> {
        if let Some(child) = self.edges.get(&(parent as u32, name)) {
            return Ok(*child as usize);
        }
        self.add_child(parent, name)
    }

    #[cold]
    fn add_child(&mut self, parent: usize, name: u32) -> Result<usize, Failure> {
        let child = self.nodes.len();
        self.nodes.push(PathNode { name, ..PathNode::default() });
        self.nodes[parent].children.push(child as u32);
        self.edges.insert((parent as u32, name), child as u32);
        if child < MAX_NODES { Ok(child) } else { Err(too_many_columns()) }
    }

    /// Adds all that `other` has seen. It must know no name that this tree does not.
    pub fn merge(&mut self, other: &SeenPaths) -> Result<(), Failure> {
        self.picks.iter_mut().zip(&other.picks).for_each(|(ours, theirs)| ours.merge(theirs));
        let mut pairs = vec![(ROW, &other.nodes[ROW])];
        while let Some((node, theirs)) = pairs.pop() {
            self.nodes[node].merge(theirs);
            for child in theirs.children.iter().map(|&child| &other.nodes[child as usize]) {
                if !self.is_xml_text(node) || self.names[child.name as usize].is_attribute {
                    pairs.push((self.child(node, child.name)?, child));
                }
            }
        }
        Ok(())
    }

    /// Merges what a tree in another process has seen. `numbers` maps the numbers of its names to
    /// those here.
    pub fn merge_foreign(&mut self, mut other: SeenPaths, numbers: &[u32]) -> Result<(), Failure> {
        for node in &mut other.nodes[ROW + 1..] {
            node.name = self.identities[numbers[node.name as usize] as usize];
        }
        self.merge(&other)
    }

    pub fn into_seen(self) -> SeenPaths {
        SeenPaths { nodes: self.nodes, picks: self.picks }
    }
}

impl PathNode {
    #[inline]
    fn add(
        &mut self,
        content: &ElementContent,
        is_xml_text: bool,
        location: ValueLocation,
        typing: &Typing,
    ) {
        self.count += 1;
        self.is_mixed |= content.is_mixed() || is_xml_text && content.has_child;
        self.is_interleaved |= content.is_interleaved;
        // XML text has no type, and the pieces of its text need not be joined.
        if is_xml_text && content.has_child || self.is_interleaved {
            return;
        }
        if content.has_value() {
            self.evidence.add(&content.own_text(), location, typing);
        } else if !content.is_nil() {
            self.note_blank(location);
        }
    }

    #[inline]
    fn note_blank(&mut self, location: ValueLocation) {
        self.first_blank = Some(self.first_blank.map_or(location, |first| first.min(location)));
    }

    fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.repeats |= other.repeats;
        other.first_blank.into_iter().for_each(|location| self.note_blank(location));
        self.is_mixed |= other.is_mixed;
        self.is_interleaved |= other.is_interleaved;
        self.evidence.merge(&other.evidence);
    }
}
