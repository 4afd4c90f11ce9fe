//! The columns for the shape that a schema gives to the rows.

use std::rc::Rc;

use slicesort_rules::{NameTest, Rule};

use super::DeclaredColumns;
use super::components::Components;
use super::paths::find_rows;
use super::shapes::{ChildShape, Shape, Shapes};
use super::simple::SimpleType;
use crate::events::MAX_COLUMNS;
use crate::nested::infer::InferenceScope;
use crate::nested::inferred::ColumnStyle;
use crate::nested::schema::{ColumnKind, ColumnOrigin, ExportColumn, make_names_distinct};
use crate::nested::values::ValueReading;

/// How often a type that contains itself becomes a struct on one path. Then its content stays XML.
const MAX_RECURSION: usize = 3;
/// How many columns are left for those that options add.
const SPARE_COLUMNS: usize = 100;

/// Why the columns could not be made.
enum Unmade {
    TooMany,
    Invalid(String),
}

/// Makes the columns for one depth.
struct ColumnMaker<'a, 's> {
    shapes: &'s mut Shapes<'a>,
    style: &'s ColumnStyle,
    xml_depth: usize,
    /// The shapes of the structs around the current one.
    around: Vec<Rc<Shape<'a>>>,
    leaves: usize,
    has_open_attributes: bool,
}

pub(super) fn of_rows<'a>(
    all: &'a Components<'a>,
    rows: &Rule,
    style: &ColumnStyle,
    reading: &ValueReading,
    asked_depth: Option<usize>,
) -> Result<DeclaredColumns, String> {
    let mut shapes = Shapes::new(all, reading.ignores_namespaces);
    let declarations = find_rows(&mut shapes, rows)?;
    let (row, deepest) =
        (shapes.of_elements(&declarations)?, InferenceScope::xml_depth(asked_depth));
    for xml_depth in (1..=deepest).rev() {
        let mut maker = ColumnMaker {
            shapes: &mut shapes,
            style,
            xml_depth,
            around: Vec::new(),
            leaves: 0,
            has_open_attributes: false,
        };
        let columns = match maker.of_struct(&row) {
            Ok(columns) if columns.is_empty() => vec![maker.text_column(SimpleType::STRING)],
            Ok(columns) => columns,
            Err(Unmade::TooMany) => continue,
            Err(Unmade::Invalid(message)) => return Err(message),
        };
        let warning = (xml_depth < deepest).then(|| {
            format!("the XSD allows more than {MAX_COLUMNS} columns, so content stays XML from depth {xml_depth} on; pick deeper values with --column")
        });
        return Ok(DeclaredColumns {
            columns,
            has_open_attributes: maker.has_open_attributes,
            warning,
        });
    }
    Err(format!(
        "the XSD gives the rows more than {MAX_COLUMNS} children and attributes; pick some with --column"
    ))
}

impl<'a> ColumnMaker<'a, '_> {
    fn text_column(&self, simple: SimpleType) -> ExportColumn {
        ExportColumn::new(
            self.style.text_column.clone(),
            ColumnOrigin::Text,
            ColumnKind::Value(simple.parser()),
        )
    }

    /// The columns of an element that has `shape`: its attributes, then its text, then its children.
    fn of_struct(&mut self, shape: &Rc<Shape<'a>>) -> Result<Vec<ExportColumn>, Unmade> {
        let attribute = |(name, simple): &(String, SimpleType)| {
            let origin = ColumnOrigin::Attribute(name.clone());
            ExportColumn::new(
                format!("{}{name}", self.style.attribute_prefix),
                origin,
                ColumnKind::Value(simple.parser()),
            )
        };
        let mut columns: Vec<_> = shape.attributes.iter().map(attribute).collect();
        let is_too_deep = self.around.len() == self.xml_depth
            || self.around.iter().filter(|outer| Rc::ptr_eq(outer, shape)).count() == MAX_RECURSION;
        // A row keeps its children's columns even if it is mixed.
        let children = if is_too_deep || shape.is_mixed && !self.around.is_empty() {
            &[]
        } else {
            &shape.children[..]
        };
        let has_elements = shape.has_open_content || !shape.children.is_empty();
        if shape.has_open_content || has_elements && (shape.is_mixed || is_too_deep) {
            columns.push(self.style.content_column(shape.is_mixed));
        } else if let Some(simple) = shape
            .text
            .into_iter()
            .chain(shape.is_mixed.then_some(SimpleType::STRING))
            .reduce(SimpleType::or)
        {
            columns.push(self.text_column(simple));
        }
        self.has_open_attributes |= shape.has_open_attributes;
        self.leaves += columns.len().max(usize::from(children.is_empty()))
            + usize::from(self.style.keeps_child_order);
        if self.leaves > MAX_COLUMNS - SPARE_COLUMNS {
            return Err(Unmade::TooMany);
        }
        self.around.push(Rc::clone(shape));
        for child in children {
            let has_namesake = children
                .iter()
                .any(|other| other.name.local == child.name.local && other.name != child.name);
            columns.push(self.of_element(child, has_namesake)?);
        }
        self.around.pop();
        columns.extend(self.style.order_column(children.len()));
        Ok(columns)
    }

    fn of_element(
        &mut self,
        child: &ChildShape<'a>,
        has_namesake: bool,
    ) -> Result<ExportColumn, Unmade> {
        let shape = self.shapes.of_elements(&child.declarations).map_err(Unmade::Invalid)?;
        let mut fields = self.of_struct(&shape)?;
        let kind = match &fields[..] {
            [] => ColumnKind::Value(SimpleType::STRING.parser()),
            [ExportColumn { origin: ColumnOrigin::Text | ColumnOrigin::Content, kind, .. }] => {
                kind.clone()
            }
            _ => {
                make_names_distinct(&mut fields);
                ColumnKind::Struct(fields)
            }
        };
        let (uri, local) =
            (child.name.namespace.as_bytes().into(), child.name.local.as_bytes().into());
        let test = if has_namesake {
            NameTest::Expanded { uri, local: Some(local) }
        } else {
            NameTest::Local(local)
        };
        Ok(ExportColumn {
            is_list: child.repeats,
            ..ExportColumn::new(child.name.local.to_owned(), ColumnOrigin::Element(test), kind)
        })
    }
}
