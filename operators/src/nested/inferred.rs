//! The columns for the paths that inference has seen.

use slicesort_rules::NameTest;

use super::infer::{InferenceScope, PathNode, ROW};
use super::mistyped::ValueLocation;
use super::schema::{ColumnKind, ColumnOrigin, ExportColumn, Inferred, make_names_distinct};
use super::typing::{Typing, ValueEvidence};
use super::values::ValueType;
use crate::events::EventName;

/// The name of the column for the order of an element's children.
const CHILD_NAMES_COLUMN: &str = "_children";

/// What a column of mixed content holds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mixed {
    /// The content as XML.
    #[default]
    Xml,
    /// The text alone, without the markup in it.
    Text,
}

/// How the columns that a user has not named are named and shaped.
#[derive(Debug, Clone)]
pub(super) struct ColumnStyle {
    pub attribute_prefix: String,
    pub text_column: String,
    pub mixed: Mixed,
    /// A struct with children of several names gets a column for their order.
    pub keeps_child_order: bool,
}

impl ColumnStyle {
    /// The column for the content of an element, which `is_mixed` or else is too deep or unknown.
    pub fn content_column(&self, is_mixed: bool) -> ExportColumn {
        let kind =
            if is_mixed && self.mixed == Mixed::Text { ColumnKind::Text } else { ColumnKind::Xml };
        ExportColumn::new(self.text_column.clone(), ColumnOrigin::Content, kind)
    }

    /// The column for the order of a struct's `children`, if it needs one.
    pub fn order_column(&self, children: usize) -> Option<ExportColumn> {
        let kind = ColumnKind::of(ValueType::String);
        let column =
            ExportColumn::new(CHILD_NAMES_COLUMN.to_owned(), ColumnOrigin::ChildNames, kind);
        (self.keeps_child_order && children > 1).then_some(ExportColumn { is_list: true, ..column })
    }
}

/// A column of values, whose type follows from their `evidence`.
pub(super) fn value_column(
    name: String,
    origin: ColumnOrigin,
    evidence: &ValueEvidence,
    typing: &Typing,
) -> ExportColumn {
    let value_type = evidence.value_type(typing);
    let is_mistyped = !typing.is_all_text
        && value_type == ValueType::String
        && evidence.exact.has_numbers_or_dates();
    let evidence = is_mistyped.then(|| Box::new(evidence.exact.clone()));
    ExportColumn { evidence, ..ExportColumn::new(name, origin, ColumnKind::of(value_type)) }
}

/// Makes columns of the nodes of a [`PathTree`](super::infer::PathTree).
pub(super) struct InferredColumns<'a> {
    pub nodes: &'a [PathNode],
    pub names: &'a [EventName],
    pub scope: &'a InferenceScope,
    pub style: &'a ColumnStyle,
}

impl InferredColumns<'_> {
    /// The columns of a row, whose names may still collide.
    pub fn of_row(&self) -> Vec<ExportColumn> {
        let mut columns = self.of_struct(&self.nodes[ROW], 0);
        if columns.is_empty() {
            columns.push(self.text_column(&ValueEvidence::default()));
        }
        columns
    }

    fn text_column(&self, evidence: &ValueEvidence) -> ExportColumn {
        value_column(
            self.style.text_column.clone(),
            ColumnOrigin::Text,
            evidence,
            &self.scope.typing,
        )
    }

    fn name_of(&self, node: &PathNode) -> &EventName {
        &self.names[node.name as usize]
    }

    /// The name of the node's column, but for the prefix of an attribute's.
    fn column_name(&self, node: &PathNode) -> &str {
        let name = self.name_of(node);
        if self.scope.typing.reading.ignores_namespaces {
            name.plain_name()
        } else {
            name.short_name()
        }
    }

    /// The columns of the struct at `node`: its attributes, then its text, then its children.
    fn of_struct(&self, node: &PathNode, depth: usize) -> Vec<ExportColumn> {
        // A row keeps its children's columns even if it is mixed.
        let is_xml_text = depth > 0 && node.is_mixed;
        let mut children: Vec<_> =
            node.children.iter().map(|&child| &self.nodes[child as usize]).collect();
        children.retain(|child| !is_xml_text || self.name_of(child).is_attribute);
        children.sort_by_cached_key(|child| {
            let (name, short) = (self.name_of(child).identity(), self.column_name(child));
            // Of names that differ only in case, the lower-case one comes first and keeps its name.
            (
                !name.is_attribute,
                short.to_lowercase(),
                std::cmp::Reverse(short.to_owned()),
                name.uri,
                name.written,
            )
        });
        let (attributes, elements) =
            children.split_at(children.partition_point(|child| self.name_of(child).is_attribute));
        let are_namesakes =
            |a: &&PathNode, b: &&PathNode| self.column_name(a) == self.column_name(b);

        let mut columns = Vec::new();
        for namesakes in attributes.chunk_by(are_namesakes) {
            if namesakes.iter().any(|one| one.repeats) {
                columns.extend(
                    namesakes
                        .iter()
                        .map(|one| self.of_attribute(&self.name_of(one).written, &[one])),
                );
            } else {
                columns.push(self.of_attribute(self.column_name(namesakes[0]), namesakes));
            }
        }
        if is_xml_text || node.is_interleaved {
            columns.push(self.style.content_column(depth < self.scope.xml_depth));
        } else if node.evidence.has_value() {
            columns.push(self.text_column(&node.evidence));
        }
        for namesakes in elements.chunk_by(are_namesakes) {
            columns.extend(
                namesakes
                    .iter()
                    .map(|child| self.of_element(child, namesakes.len() > 1, depth + 1)),
            );
        }
        columns.extend(self.style.order_column(elements.len()));
        columns
    }

    /// The one column for the attributes at `nodes`.
    fn of_attribute(&self, name: &str, nodes: &[&PathNode]) -> ExportColumn {
        let mut evidence = nodes[0].evidence.clone();
        nodes[1..].iter().for_each(|node| evidence.merge(&node.evidence));
        let (origin, count) =
            (ColumnOrigin::Attribute(name.to_owned()), nodes.iter().map(|node| node.count).sum());
        let inferred = Inferred { name: self.name_of(nodes[0]).clone(), count, has_value: true };
        let column = value_column(
            format!("{}{name}", self.style.attribute_prefix),
            origin,
            &evidence,
            &self.scope.typing,
        );
        ExportColumn { inferred: Some(inferred.into()), ..column }
    }

    /// The column for the elements at `node`: a value, their content or a struct.
    fn of_element(&self, node: &PathNode, has_namesake: bool, depth: usize) -> ExportColumn {
        let origin = ColumnOrigin::Element(test_for(self.name_of(node), has_namesake));
        let (name, mut columns) = (self.column_name(node).to_owned(), self.of_struct(node, depth));
        let column = match &columns[..] {
            [ExportColumn { origin: ColumnOrigin::Content, kind, .. }] => {
                ExportColumn::new(name, origin, kind.clone())
            }
            [] | [ExportColumn { origin: ColumnOrigin::Text, .. }] => {
                let mut evidence = node.evidence.clone();
                // A null would say that the element is absent, so a blank one needs the empty text.
                let add_blank =
                    |location: ValueLocation| evidence.add(b"", location, &self.scope.typing);
                node.first_blank.into_iter().for_each(add_blank);
                value_column(name, origin, &evidence, &self.scope.typing)
            }
            _ => {
                make_names_distinct(&mut columns);
                ExportColumn::new(name, origin, ColumnKind::Struct(columns))
            }
        };
        let inferred = Inferred {
            name: self.name_of(node).clone(),
            count: node.count,
            has_value: node.evidence.has_value(),
        };
        ExportColumn { is_list: node.repeats, inferred: Some(inferred.into()), ..column }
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
