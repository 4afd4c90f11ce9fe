//! The named parts of a schema, and what a reference stands for.

use std::hash::{Hash, Hasher};

use hashbrown::{HashMap, HashSet};
use roxmltree::{Document, Node};
use slicesort_common::{printable, quoted};

use super::files::{XSD_NAMESPACE, XsdFile};

pub(super) const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";

/// An element of a schema's file, such as an `xs:element` or an `xs:complexType`.
#[derive(Clone, Copy)]
pub(super) struct Component<'a> {
    node: Node<'a, 'a>,
    pub file: &'a XsdFile,
}

/// A name with its namespace.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct QualifiedName<'a> {
    pub namespace: &'a str,
    pub local: &'a str,
}

/// The type of an element or an attribute.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum TypeDefinition<'a> {
    BuiltIn(&'a str),
    Defined(Component<'a>),
}

pub(super) const ANY_TYPE: TypeDefinition = TypeDefinition::BuiltIn("anyType");

/// All top-level components of a schema.
pub(super) struct Components<'a> {
    files: &'a [XsdFile],
    /// By their kind and name. A redefinition stands before what it redefines.
    named: HashMap<(&'a str, QualifiedName<'a>), Vec<Component<'a>>>,
    /// The elements that are declared at the top, in order.
    pub elements: Vec<Component<'a>>,
    /// The names of those that another declaration refers to.
    pub referenced: HashSet<QualifiedName<'a>>,
    /// The elements that may stand for an element, and the complex types that derive from a type.
    substitutes: HashMap<(&'a str, QualifiedName<'a>), Vec<Component<'a>>>,
}

impl PartialEq for Component<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.file, other.file) && self.node.id() == other.node.id()
    }
}

impl Eq for Component<'_> {}

impl Hash for Component<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (std::ptr::from_ref(self.file), self.node.id()).hash(state);
    }
}

impl<'a> Component<'a> {
    /// What the component is, such as `element` or `sequence`.
    pub fn kind(self) -> &'a str {
        self.node.tag_name().name()
    }

    pub fn attribute(self, name: &str) -> Option<&'a str> {
        self.node.attribute(name).map(str::trim)
    }

    pub fn is_set(self, flag: &str) -> bool {
        matches!(self.attribute(flag), Some("true" | "1"))
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        let children =
            self.node.children().filter(|node| node.tag_name().namespace() == Some(XSD_NAMESPACE));
        children.map(move |node| Self { node, ..self }).filter(|child| child.kind() != "annotation")
    }

    pub fn child(self, kinds: &[&str]) -> Option<Self> {
        self.children().find(|child| kinds.contains(&child.kind()))
    }

    /// The `extension` or the `restriction` of a complex type, if it derives from another.
    pub fn derivation(self) -> Option<Self> {
        self.child(&["simpleContent", "complexContent"])?.child(&["extension", "restriction"])
    }

    /// The name that a declaration gives, as documents have it.
    pub fn name(self) -> QualifiedName<'a> {
        let schema = self.node.document().root_element();
        let is_local =
            matches!(self.kind(), "element" | "attribute") && self.node.parent() != Some(schema);
        let default = schema.attribute(if self.kind() == "element" {
            "elementFormDefault"
        } else {
            "attributeFormDefault"
        });
        let is_qualified = !is_local || self.attribute("form").or(default) == Some("qualified");
        QualifiedName {
            namespace: if is_qualified { &self.file.namespace } else { "" },
            local: self.attribute("name").unwrap_or_default(),
        }
    }

    /// What the prefixed name `text` means here.
    pub fn resolve(self, text: &'a str) -> QualifiedName<'a> {
        let (prefix, local) =
            text.split_once(':').map_or((None, text), |(prefix, local)| (Some(prefix), local));
        let is_chameleon = !self.node.document().root_element().has_attribute("targetNamespace");
        let namespace = match prefix {
            Some("xml") => Some(XML_NAMESPACE),
            _ => self.node.lookup_namespace_uri(prefix).filter(|uri| !uri.is_empty()),
        };
        QualifiedName {
            namespace: namespace.unwrap_or(if is_chameleon { &self.file.namespace } else { "" }),
            local,
        }
    }

    /// The prefix that the file has for `namespace`, if any.
    pub fn prefix_of(self, namespace: &str) -> Option<&'a str> {
        self.node
            .namespaces()
            .filter(|declared| declared.uri() == namespace)
            .find_map(roxmltree::Namespace::name)
    }

    /// `message` after the component's place.
    pub fn error(self, message: &str) -> String {
        let at = self.node.document().text_pos_at(self.node.range().start);
        format!("{}:{}:{}: {message}", printable(&self.file.name), at.row, at.col)
    }

    fn is_within(self, other: Self) -> bool {
        std::ptr::eq(self.file, other.file)
            && self.node.ancestors().any(|node| node.id() == other.node.id())
    }
}

impl<'a> Components<'a> {
    pub fn new(files: &'a [XsdFile], documents: &'a [Document<'a>]) -> Self {
        let mut all = Self {
            files,
            named: HashMap::new(),
            elements: Vec::new(),
            referenced: HashSet::new(),
            substitutes: HashMap::new(),
        };
        for (file, document) in files.iter().zip(documents) {
            let schema = Component { node: document.root_element(), file };
            let redefined = schema
                .children()
                .filter(|child| matches!(child.kind(), "redefine" | "override"))
                .flat_map(Component::children);
            redefined
                .chain(schema.children())
                .filter(|child| child.attribute("name").is_some())
                .for_each(|child| all.add(child));
            let uses = document
                .descendants()
                .filter(|node| node.has_tag_name((XSD_NAMESPACE, "element")))
                .map(|node| Component { node, file });
            all.referenced.extend(
                uses.filter_map(|element| Some(element.resolve(element.attribute("ref")?))),
            );
        }
        all
    }

    fn add(&mut self, component: Component<'a>) {
        let kind = if component.kind().ends_with("Type") { "type" } else { component.kind() };
        self.named.entry((kind, component.name())).or_default().push(component);
        let heads = component
            .attribute("substitutionGroup")
            .into_iter()
            .flat_map(str::split_whitespace)
            .map(|head| component.resolve(head));
        let base = component
            .derivation()
            .and_then(|derivation| Some(derivation.resolve(derivation.attribute("base")?)));
        for name in heads.chain(base).filter(|name| *name != component.name()) {
            self.substitutes.entry((kind, name)).or_default().push(component);
        }
        if kind == "element" {
            self.elements.push(component);
            self.referenced
                .extend(component.attribute("substitutionGroup").map(|_| component.name()));
        }
    }

    /// The component of `kind` that `user` calls `text`. The error is a message.
    pub fn find(
        &self,
        kind: &'a str,
        text: &'a str,
        user: Component<'a>,
    ) -> Result<Component<'a>, String> {
        let known = self.named.get(&(kind, user.resolve(text))).map_or(&[][..], Vec::as_slice);
        // A redefinition names what it redefines by its own name.
        let is_redefinition =
            |own: &Component<'a>| user.kind() != "element" && user.is_within(*own);
        let after = known.iter().position(is_redefinition).and_then(|own| known.get(own + 1));
        after.or(known.first()).copied().ok_or_else(|| {
            let missing: Vec<_> =
                self.files.iter().flat_map(|file| &file.missing).map(quoted).collect();
            let advice = match missing.is_empty() {
                true => "give the file that declares it as another --xsd".to_owned(),
                false => format!(
                    "only local files are read, so put {} beside the schema",
                    missing.join(", ")
                ),
            };
            user.error(&format!("the {kind} {} is not declared; {advice}", quoted(text)))
        })
    }

    /// The type that `user` calls `text`.
    pub fn type_named(
        &self,
        text: &'a str,
        user: Component<'a>,
    ) -> Result<TypeDefinition<'a>, String> {
        match user.resolve(text) {
            QualifiedName { namespace: XSD_NAMESPACE, local } => Ok(TypeDefinition::BuiltIn(local)),
            _ => self.find("type", text, user).map(TypeDefinition::Defined),
        }
    }

    /// The type that `user` has within it, or else names in its `attribute`.
    pub fn type_of(
        &self,
        user: Component<'a>,
        attribute: &str,
    ) -> Result<Option<TypeDefinition<'a>>, String> {
        let within = user
            .child(&["complexType", "simpleType"])
            .map(|inner| Ok(TypeDefinition::Defined(inner)));
        within.or_else(|| Some(self.type_named(user.attribute(attribute)?, user))).transpose()
    }

    /// `first` and all that may stand for it, however indirectly: the members of an element's
    /// substitution group, or the types that derive from a type.
    pub fn with_substitutes(&self, first: Component<'a>) -> Vec<Component<'a>> {
        let (kind, mut all, mut next) =
            (if first.kind() == "element" { "element" } else { "type" }, vec![first], 0);
        while let Some(head) = all.get(next) {
            let new = self
                .substitutes
                .get(&(kind, head.name()))
                .into_iter()
                .flatten()
                .filter(|member| !all.contains(member));
            all.extend(new.copied().collect::<Vec<_>>());
            next += 1;
        }
        all
    }
}
