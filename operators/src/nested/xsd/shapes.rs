//! Flattening types into what their elements may hold.

use std::rc::Rc;

use hashbrown::HashMap;

use super::components::{
    ANY_TYPE, Component, Components, QualifiedName, TypeDefinition, XML_NAMESPACE,
};
use super::simple::{MAX_DERIVATIONS, SimpleType};

/// The attribute by which a document names a derived type.
const TYPE_ATTRIBUTE: &str = "xsi:type";

/// All that the elements of some types may hold.
#[derive(Clone, Default)]
pub(super) struct Shape<'a> {
    /// Each attribute, by the name that documents are likely to write.
    pub attributes: Vec<(String, SimpleType)>,
    pub text: Option<SimpleType>,
    pub children: Vec<ChildShape<'a>>,
    pub is_mixed: bool,
    /// Any element may be a child.
    pub has_open_content: bool,
    pub has_open_attributes: bool,
}

/// The children that have one name.
#[derive(Clone)]
pub(super) struct ChildShape<'a> {
    pub name: QualifiedName<'a>,
    pub declarations: Vec<Component<'a>>,
    pub repeats: bool,
}

/// Works out shapes, and remembers them.
pub(super) struct Shapes<'a> {
    pub all: &'a Components<'a>,
    ignores_namespaces: bool,
    of_types: HashMap<TypeDefinition<'a>, Rc<Shape<'a>>>,
    of_elements: HashMap<Vec<TypeDefinition<'a>>, Rc<Shape<'a>>>,
}

impl<'a> Shape<'a> {
    fn add_attribute(&mut self, name: &str, simple: SimpleType) {
        match self.attributes.iter_mut().find(|(known, _)| known == name) {
            Some((_, known)) => *known = known.or(simple),
            None => self.attributes.push((name.to_owned(), simple)),
        }
    }

    /// Adds what `other` may hold. If that `follows` in one element, a child that both have repeats.
    fn add(&mut self, other: &Self, follows: bool) {
        other.attributes.iter().for_each(|(name, simple)| self.add_attribute(name, *simple));
        self.text = self.text.into_iter().chain(other.text).reduce(SimpleType::or);
        self.is_mixed |= other.is_mixed;
        self.has_open_content |= other.has_open_content;
        self.has_open_attributes |= other.has_open_attributes;
        for child in &other.children {
            let Some(known) = self.children.iter_mut().find(|known| known.name == child.name)
            else {
                self.children.push(child.clone());
                continue;
            };
            known.repeats |= child.repeats || follows;
            let new: Vec<_> = child
                .declarations
                .iter()
                .filter(|it| !known.declarations.contains(it))
                .copied()
                .collect();
            known.declarations.extend(new);
        }
    }
}

impl<'a> Shapes<'a> {
    pub fn new(all: &'a Components<'a>, ignores_namespaces: bool) -> Self {
        Self { all, ignores_namespaces, of_types: HashMap::new(), of_elements: HashMap::new() }
    }

    /// What the elements that have one of these `declarations` may hold, whichever derived type they
    /// name. Equal types give the same `Rc`.
    pub fn of_elements(&mut self, declarations: &[Component<'a>]) -> Result<Rc<Shape<'a>>, String> {
        let mut types = Vec::new();
        for declaration in declarations {
            let declared = self.declared_type(*declaration, 0)?;
            types.extend((!types.contains(&declared)).then_some(declared));
        }
        if let Some(known) = self.of_elements.get(&types) {
            return Ok(Rc::clone(known));
        }
        let mut shape = Shape::default();
        for declared in &types {
            shape.add(&*self.of_type(*declared, declarations[0], 0)?, false);
            let TypeDefinition::Defined(declared) = declared else { continue };
            for derived in self.all.with_substitutes(*declared).into_iter().skip(1) {
                shape.add_attribute(TYPE_ATTRIBUTE, SimpleType::STRING);
                shape.add(&*self.of_type(TypeDefinition::Defined(derived), derived, 0)?, false);
            }
        }
        Ok(Rc::clone(self.of_elements.entry(types).or_insert(Rc::new(shape))))
    }

    /// An element without a type has that of the head of its substitution group.
    fn declared_type(
        &self,
        element: Component<'a>,
        depth: usize,
    ) -> Result<TypeDefinition<'a>, String> {
        let head = element
            .attribute("substitutionGroup")
            .and_then(|heads| heads.split_whitespace().next());
        match (self.all.type_of(element, "type")?, head.filter(|_| depth < MAX_DERIVATIONS)) {
            (Some(own), _) => Ok(own),
            (None, Some(head)) => {
                self.declared_type(self.all.find("element", head, element)?, depth + 1)
            }
            (None, None) => Ok(ANY_TYPE),
        }
    }

    fn of_type(
        &mut self,
        definition: TypeDefinition<'a>,
        user: Component<'a>,
        depth: usize,
    ) -> Result<Rc<Shape<'a>>, String> {
        if let Some(known) = self.of_types.get(&definition) {
            return Ok(Rc::clone(known));
        }
        let shape = match definition {
            TypeDefinition::Defined(own) if depth > MAX_DERIVATIONS => {
                return Err(own.error("this type derives from itself"));
            }
            TypeDefinition::Defined(own) if own.kind() == "complexType" => {
                self.of_complex_type(own, depth)?
            }
            _ if definition == ANY_TYPE => {
                Shape { has_open_content: true, has_open_attributes: true, ..Shape::default() }
            }
            _ => Shape {
                text: Some(SimpleType::of(definition, user, self.all, 0)?),
                ..Shape::default()
            },
        };
        Ok(Rc::clone(self.of_types.entry(definition).or_insert(Rc::new(shape))))
    }

    fn of_complex_type(
        &mut self,
        definition: Component<'a>,
        depth: usize,
    ) -> Result<Shape<'a>, String> {
        let (derivation, mut shape) = (definition.derivation(), Shape::default());
        if let Some((derivation, base)) =
            derivation.and_then(|it| Some((it, it.attribute("base")?)))
        {
            shape = Shape::clone(&*self.of_type(
                self.all.type_named(base, derivation)?,
                derivation,
                depth + 1,
            )?);
            // A restriction keeps the attributes, and states the content anew.
            if derivation.kind() == "restriction" {
                let text = definition
                    .child(&["simpleContent"])
                    .map(|_| shape.text.unwrap_or(SimpleType::STRING).restricted(derivation));
                shape = Shape { attributes: shape.attributes, text, ..Shape::default() };
            }
        }
        shape.is_mixed |= definition.is_set("mixed")
            || definition.child(&["complexContent"]).is_some_and(|it| it.is_set("mixed"));
        self.add_parts(derivation.unwrap_or(definition), &mut shape, 0)?;
        Ok(shape)
    }

    /// Adds the attributes and the content that the children of `parent` declare.
    fn add_parts(
        &self,
        parent: Component<'a>,
        shape: &mut Shape<'a>,
        depth: usize,
    ) -> Result<(), String> {
        if depth > MAX_DERIVATIONS {
            return Err(parent.error("this group contains itself"));
        }
        for part in parent.children().filter(|part| part.attribute("maxOccurs") != Some("0")) {
            let (mut own, reference) = (Shape::default(), part.attribute("ref"));
            match (part.kind(), reference) {
                ("attribute", _) => self.add_attribute(part, shape)?,
                ("anyAttribute", _) => own.has_open_attributes = true,
                ("any" | "openContent", _) => own.has_open_content = true,
                ("group" | "attributeGroup", Some(name)) => {
                    self.add_parts(self.all.find(part.kind(), name, part)?, &mut own, depth + 1)?
                }
                ("sequence" | "choice" | "all", _) => self.add_parts(part, &mut own, depth + 1)?,
                ("element", _) => {
                    let members = reference.map(|name| {
                        self.all
                            .find("element", name, part)
                            .map(|head| self.all.with_substitutes(head))
                    });
                    for element in members
                        .transpose()?
                        .unwrap_or(vec![part])
                        .into_iter()
                        .filter(|it| !it.is_set("abstract"))
                    {
                        let name = QualifiedName {
                            namespace: if self.ignores_namespaces {
                                ""
                            } else {
                                element.name().namespace
                            },
                            ..element.name()
                        };
                        let children =
                            vec![ChildShape { name, declarations: vec![element], repeats: false }];
                        own.add(&Shape { children, ..Shape::default() }, false);
                    }
                }
                _ => {}
            }
            if part.attribute("maxOccurs").is_some_and(|count| count.parse() != Ok(1u64)) {
                own.children.iter_mut().for_each(|child| child.repeats = true);
            }
            shape.add(&own, parent.kind() != "choice");
        }
        Ok(())
    }

    fn add_attribute(&self, attribute: Component<'a>, shape: &mut Shape<'a>) -> Result<(), String> {
        let (name, declaration) = match attribute.attribute("ref") {
            None => (attribute.name(), Some(attribute)),
            // XML's own attributes are text, so their schema need not be at hand.
            Some(text) if attribute.resolve(text).namespace == XML_NAMESPACE => {
                (attribute.resolve(text), None)
            }
            Some(text) => {
                (attribute.resolve(text), Some(self.all.find("attribute", text, attribute)?))
            }
        };
        let written = match name.namespace {
            XML_NAMESPACE => format!("xml:{}", name.local),
            namespace if namespace.is_empty() || self.ignores_namespaces => name.local.to_owned(),
            namespace => {
                format!("{}:{}", attribute.prefix_of(namespace).unwrap_or("ns"), name.local)
            }
        };
        let declared = declaration.map(|it| self.all.type_of(it, "type")).transpose()?.flatten();
        let simple = declared.map_or(Ok(SimpleType::STRING), |declared| {
            SimpleType::of(declared, attribute, self.all, 0)
        })?;
        match (
            shape.attributes.iter().position(|(known, _)| *known == written),
            attribute.attribute("use") == Some("prohibited"),
        ) {
            (Some(index), true) => _ = shape.attributes.remove(index),
            (Some(index), false) => shape.attributes[index].1 = simple,
            (None, true) => {}
            (None, false) => shape.attributes.push((written, simple)),
        }
        Ok(())
    }
}
