//! Inferring a schema: each batch of rows gives a tree of paths, and the trees are merged.
//!
//! Merging is commutative and columns are ordered by name, so the schema depends neither on the
//! rules nor on how the rows were batched.
//!
//! The rows `<a k="1"><b>x</b></a>` and `<a><b>y</b><b>z</b></a>` give a row with the children
//! `@k`, which has had integers, and `b`, which has had text and repeats. So the columns are `_k:
//! int64` and `b: list<string>`.

use std::sync::Arc;

use arrow::array::BinaryArray;
use hashbrown::HashMap;
use slicesort_engine::Failure;
use slicesort_rules::NameTest;

use super::MAX_NESTING;
use super::content::{ElementContent, ElementPart, read_element};
use super::evidence::TypeEvidence;
use super::mistyped::{ColumnEvidence, ValueLocation};
use super::schema::{ColumnKind, ColumnOrigin, ExportColumn, make_names_distinct};
use super::values::ValueType;
use crate::events::{EventName, Events, MAX_COLUMNS, RowStart, too_many_columns};

/// The most paths that a tree has. There are more than columns, since structs are nodes too, and so
/// is what turns out to lie inside XML text.
const MAX_NODES: usize = 3 * MAX_COLUMNS;
/// The index of the node that stands for the row itself.
const ROW: usize = 0;

/// How inferred columns are named and typed.
#[derive(Debug, Clone)]
pub(super) struct InferenceOptions {
    pub attribute_prefix: String,
    pub text_column: String,
    pub is_all_text: bool,
}

impl InferenceOptions {
    /// A column of values, whose type follows from their `evidence`.
    pub fn column(
        &self,
        name: String,
        origin: ColumnOrigin,
        evidence: &ColumnEvidence,
    ) -> ExportColumn {
        let value_type =
            if self.is_all_text { ValueType::String } else { evidence.exact().value_type() };
        let is_mistyped =
            !self.is_all_text && value_type == ValueType::String && evidence.has_numbers_or_dates();
        let evidence = is_mistyped.then(|| Box::new(evidence.clone()));
        ExportColumn { evidence, ..ExportColumn::new(name, origin, ColumnKind::of(value_type)) }
    }
}

/// What is known of every path within a row, as a tree with a node for each.
pub(super) struct PathTree {
    /// For the number of each name, that of the first name that differs from it only in its prefix.
    identities: Arc<[u32]>,
    nodes: Vec<PathNode>,
    /// The index of a child node, by its parent's index and the identity of its name.
    edges: HashMap<(u32, u32), u32>,
    /// How many elements have been added, which also numbers them.
    elements_seen: u64,
}

/// What all elements or attributes at one path have had.
#[derive(Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct PathNode {
    name: u32,
    children: Vec<u32>,
    /// The number of the last element that had such a child. Meeting it again shows that the child
    /// repeats.
    last_parent: u64,
    repeats: bool,
    evidence: ColumnEvidence,
    /// The first element that had no text, or only indentation, and was not nil.
    first_blank: Option<ValueLocation>,
    /// Whether an element had both text and children.
    is_mixed: bool,
    /// Whether text followed a child.
    is_interleaved: bool,
}

impl PathTree {
    pub fn new() -> Self {
        Self::with(Arc::new([]))
    }

    /// Learns all `names` of the job so far, which begin with those that the tree knew before.
    pub fn learn_names(&mut self, names: &[EventName]) {
        let mut first = HashMap::new();
        let identity =
            |(name, number): (&EventName, u32)| *first.entry(name.identity()).or_insert(number);
        self.identities = names.iter().zip(0..).map(identity).collect();
    }

    /// An empty tree that knows the same names.
    pub fn empty_like(&self) -> Self {
        Self::with(Arc::clone(&self.identities))
    }

    fn with(identities: Arc<[u32]>) -> Self {
        Self {
            identities,
            nodes: vec![PathNode::default()],
            edges: HashMap::new(),
            elements_seen: 0,
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.nodes.iter().map(|node| size_of::<PathNode>() + 32 + node.evidence.heap_bytes()).sum()
    }

    /// Adds `rows`, each of which is the events of one row.
    pub fn add_rows(&mut self, rows: &BinaryArray) -> Result<(), Failure> {
        for mut events in rows.iter().flatten().map(Events) {
            let row = events.row_start();
            self.add_element(ROW, &mut events, &row, row.line, 0)?;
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
        let is_xml_text = self.is_xml_text(node) || depth == MAX_NESTING;
        let content = read_element(events, |part| {
            match part {
                ElementPart::Attribute { name, value } => {
                    let attribute = self.child(node, self.identities[name as usize])?;
                    self.nodes[attribute].evidence.add(value, location);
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
        self.nodes[node].add(&content, is_xml_text, location);
        Ok(())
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

    /// Adds all that `other` has seen. Both trees must know the same `names`.
    pub fn merge(&mut self, other: &Self, names: &[EventName]) -> Result<(), Failure> {
        let mut pairs = vec![(ROW, &other.nodes[ROW])];
        while let Some((node, theirs)) = pairs.pop() {
            self.nodes[node].merge(theirs);
            for child in theirs.children.iter().map(|&child| &other.nodes[child as usize]) {
                if !self.is_xml_text(node) || names[child.name as usize].is_attribute {
                    pairs.push((self.child(node, child.name)?, child));
                }
            }
        }
        Ok(())
    }

    /// The tree, for [`Self::merge_foreign`] in another process.
    pub fn into_nodes(self) -> Vec<PathNode> {
        self.nodes
    }

    /// Merges the `nodes` of a tree from another process. `numbers` maps the numbers of its names
    /// to those in `names`.
    pub fn merge_foreign(
        &mut self,
        mut nodes: Vec<PathNode>,
        numbers: &[u32],
        names: &[EventName],
    ) -> Result<(), Failure> {
        for node in &mut nodes[ROW + 1..] {
            node.name = self.identities[numbers[node.name as usize] as usize];
        }
        self.merge(&Self { nodes, ..Self::new() }, names)
    }

    /// The columns of a row, whose names may still collide.
    pub fn columns(&self, names: &[EventName], options: &InferenceOptions) -> Vec<ExportColumn> {
        let mut columns = self.columns_of(ROW, names, options);
        if columns.is_empty() {
            columns.push(options.column(
                options.text_column.clone(),
                ColumnOrigin::Text,
                &ColumnEvidence::default(),
            ));
        }
        columns
    }

    /// The columns of the struct at `node`: its attributes, then its text, then its children.
    fn columns_of(
        &self,
        node: usize,
        names: &[EventName],
        options: &InferenceOptions,
    ) -> Vec<ExportColumn> {
        let name_of = |child: &u32| &names[self.nodes[*child as usize].name as usize];
        let mut children = self.nodes[node].children.clone();
        children.retain(|child| !self.is_xml_text(node) || name_of(child).is_attribute);
        children.sort_by_cached_key(|child| {
            let name = name_of(child).identity();
            // Of names that differ only in case, the lower-case one comes first and keeps its name.
            (
                !name.is_attribute,
                name.short_name().to_lowercase(),
                std::cmp::Reverse(name.short_name().to_owned()),
                name.uri,
                name.written,
            )
        });
        let (attributes, elements) =
            children.split_at(children.partition_point(|child| name_of(child).is_attribute));

        let attribute_column = |child: &u32| {
            let (name, evidence) = (name_of(child), &self.nodes[*child as usize].evidence);
            options.column(
                format!("{}{}", options.attribute_prefix, name.written),
                ColumnOrigin::Attribute(name.written.to_string()),
                evidence,
            )
        };
        let mut columns: Vec<_> = attributes.iter().map(attribute_column).collect();
        let PathNode { evidence, is_interleaved, .. } = &self.nodes[node];
        if self.is_xml_text(node) || *is_interleaved {
            columns.push(ExportColumn::new(
                options.text_column.clone(),
                ColumnOrigin::Content,
                ColumnKind::Xml,
            ));
        } else if *evidence.exact() != TypeEvidence::Nothing {
            columns.push(options.column(options.text_column.clone(), ColumnOrigin::Text, evidence));
        }
        for namesakes in
            elements.chunk_by(|a, b| name_of(a).short_name() == name_of(b).short_name())
        {
            for child in namesakes {
                let origin = ColumnOrigin::Element(test_for(name_of(child), namesakes.len() > 1));
                let name = name_of(child).short_name().to_owned();
                let column = self.column_of(*child as usize, name, origin, names, options);
                columns
                    .push(ExportColumn { is_list: self.nodes[*child as usize].repeats, ..column });
            }
        }
        columns
    }

    /// The column for the elements at `node`: a value, XML text or a struct.
    fn column_of(
        &self,
        node: usize,
        name: String,
        origin: ColumnOrigin,
        names: &[EventName],
        options: &InferenceOptions,
    ) -> ExportColumn {
        let mut columns = self.columns_of(node, names, options);
        match &columns[..] {
            [ExportColumn { origin: ColumnOrigin::Content, .. }] => {
                ExportColumn::new(name, origin, ColumnKind::Xml)
            }
            [] | [ExportColumn { origin: ColumnOrigin::Text, .. }] => {
                let mut evidence = self.nodes[node].evidence.clone();
                // A null would say that the element is absent, so a blank one needs the empty text.
                self.nodes[node]
                    .first_blank
                    .into_iter()
                    .for_each(|location| evidence.add(b"", location));
                options.column(name, origin, &evidence)
            }
            _ => {
                make_names_distinct(&mut columns);
                ExportColumn::new(name, origin, ColumnKind::Struct(columns))
            }
        }
    }
}

impl PathNode {
    #[inline]
    fn add(&mut self, content: &ElementContent, is_xml_text: bool, location: ValueLocation) {
        self.is_mixed |= content.is_mixed() || is_xml_text && content.has_child;
        self.is_interleaved |= content.is_interleaved;
        // XML text has no type, and the pieces of its text need not be joined.
        if is_xml_text && content.has_child || self.is_interleaved {
            return;
        }
        if content.has_value() {
            self.evidence.add(&content.own_text(), location);
        } else if !content.is_nil() {
            self.note_blank(location);
        }
    }

    #[inline]
    fn note_blank(&mut self, location: ValueLocation) {
        self.first_blank = Some(self.first_blank.map_or(location, |first| first.min(location)));
    }

    fn merge(&mut self, other: &Self) {
        self.repeats |= other.repeats;
        other.first_blank.into_iter().for_each(|location| self.note_blank(location));
        self.is_mixed |= other.is_mixed;
        self.is_interleaved |= other.is_interleaved;
        self.evidence.merge(&other.evidence);
    }
}

/// The test by which a column finds elements with `name`. The local name will do, unless a sibling
/// has it too.
fn test_for(name: &EventName, has_namesake: bool) -> NameTest {
    let bytes = |text: &str| Box::from(text.as_bytes());
    let is_plain = slicesort_xml::is_name(name.short_name());
    match name.uri.is_empty() && name.written.contains(':') {
        _ if !is_plain => NameTest::Written(bytes(&name.written)),
        _ if !has_namesake => NameTest::Local(bytes(name.short_name())),
        true => NameTest::Written(bytes(&name.written)),
        false => {
            NameTest::Expanded { uri: bytes(&name.uri), local: Some(bytes(name.short_name())) }
        }
    }
}
