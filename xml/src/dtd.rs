//! What a DTD changes about a document's meaning: entities, and attribute defaults and types.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, OnceLock};

use bytes::Bytes;
use hashbrown::HashMap;

use crate::{Error, Limits, NeedsDtd, Tape};

/// An element's defaults count as expansion past this size, since each element repeats them.
pub(crate) const FREE_DEFAULT_BYTES: usize = 1024;

pub(crate) static NO_DTD: LazyLock<Arc<Dtd>> =
    LazyLock::new(|| Arc::new(Dtd::empty(Limits::for_memory(usize::MAX))));

/// The declarations that are in force for one document.
#[derive(Debug)]
pub(crate) struct Dtd {
    pub limits: Limits,
    /// Why no element can be read under this DTD.
    pub error: Option<Error>,
    pub has_markup_entities: bool,
    pub entities: HashMap<Box<[u8]>, Entity>,
    pub attribute_lists: HashMap<Box<[u8]>, AttributeList>,
    /// XML lets an entity go undeclared where a declaration may have gone unread.
    pub allows_undeclared: bool,
    /// No DOCTYPE and no external DTD has been read so far.
    pub is_absent: bool,
    /// All declarations have been read.
    pub is_complete: bool,
    /// Some attribute whose name starts with `xml` has a default.
    pub has_xml_defaults: bool,
    /// Some element's defaults are longer than [`FREE_DEFAULT_BYTES`].
    pub has_long_defaults: bool,
    pub memory_bytes: usize,
}

/// An attribute's default, normalised.
pub(crate) type DefaultValue = Result<Box<[u8]>, NeedsDtd>;

/// The declared attributes of one element.
#[derive(Debug, Default)]
pub(crate) struct AttributeList {
    /// Whether each attribute has a type other than CDATA.
    pub is_tokens: HashMap<Box<[u8]>, bool>,
    pub defaults: BTreeMap<Box<[u8]>, DefaultValue>,
    pub default_bytes: usize,
}

impl AttributeList {
    pub fn holds_tokens(&self, attribute: &[u8]) -> bool {
        self.is_tokens.get(attribute) == Some(&true)
    }
}

/// A general entity.
#[derive(Debug)]
pub(crate) enum Entity {
    Internal(Box<Replacement>),
    External,
    Unparsed,
}

/// The replacement text of an internal entity.
#[derive(Debug)]
pub(crate) struct Replacement {
    pub text: Bytes,
    /// The tokens and the cost, once the entity has been used in content.
    pub as_content: OnceLock<(Tape, Cost)>,
    /// The cost, once the entity has been used in an attribute.
    pub as_attribute: OnceLock<Cost>,
}

impl Entity {
    pub fn internal(text: Vec<u8>) -> Self {
        let text = text.into();
        Self::Internal(Box::new(Replacement {
            text,
            as_content: OnceLock::new(),
            as_attribute: OnceLock::new(),
        }))
    }
}

/// What expanding some references would take.
#[derive(Debug, Default, Clone, Copy)]
pub(crate) struct Cost {
    /// All the replacement text read, nested references included, so that empty entities count.
    pub bytes: u64,
    /// How deep the references nest.
    pub entity_depth: usize,
    /// How deep the elements nest.
    pub levels: usize,
    /// The DTD is still being read, and may yet declare an entity that was missed here.
    pub is_provisional: bool,
}

impl Cost {
    pub fn add_expansion(&mut self, other: Self) {
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.entity_depth = self.entity_depth.max(other.entity_depth);
        self.is_provisional |= other.is_provisional;
    }

    /// The cost of a reference to `text`, whose own references cost `self`.
    pub fn of_entity(self, text: &[u8]) -> Self {
        let bytes = self.bytes.saturating_add(text.len() as u64);
        Self { bytes, entity_depth: self.entity_depth + 1, ..self }
    }
}

impl Dtd {
    pub fn empty(limits: Limits) -> Self {
        Self {
            limits,
            error: None,
            has_markup_entities: false,
            entities: HashMap::new(),
            attribute_lists: HashMap::new(),
            allows_undeclared: false,
            is_absent: true,
            is_complete: false,
            has_xml_defaults: false,
            has_long_defaults: false,
            memory_bytes: 0,
        }
    }

    #[inline(always)]
    pub fn attribute_list(&self, element: &[u8]) -> Option<&AttributeList> {
        if self.attribute_lists.is_empty() {
            return None;
        }
        self.attribute_lists.get(element)
    }

    pub fn cost_of_defaults(&self, element: &[u8]) -> Cost {
        let bytes = self.attribute_list(element).map_or(0, |list| list.default_bytes);
        Cost { bytes: bytes.saturating_sub(FREE_DEFAULT_BYTES) as u64, ..Cost::default() }
    }

    /// The tokens of an entity that [`Self::cost_of`] has accepted in content.
    pub fn content_of(&self, name: &[u8]) -> Result<&Tape, NeedsDtd> {
        let content = self.replacement(name)?.as_content.get();
        Ok(&content.expect("references are checked before they are read").0)
    }

    pub fn text_of(&self, name: &[u8]) -> Result<&[u8], NeedsDtd> {
        Ok(&self.replacement(name)?.text)
    }

    fn replacement(&self, name: &[u8]) -> Result<&Replacement, NeedsDtd> {
        match self.entities.get(name) {
            Some(Entity::Internal(replacement)) => Ok(replacement),
            Some(Entity::External | Entity::Unparsed) => Err(NeedsDtd::external(name)),
            None => Err(NeedsDtd::undeclared(name)),
        }
    }
}
