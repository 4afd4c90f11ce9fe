//! What a DTD changes about a document's meaning: entities, and attribute defaults and types.
//!
//! Content models and notations are checked for their syntax and then forgotten.

mod declarations;
mod entity;
mod external;
mod subset;
mod syntax;

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use hashbrown::HashMap;

use entity::Entity;
pub(crate) use entity::{Context, Cost};
pub use external::ExternalDtd;
use subset::Parser;

use crate::error::Fault;
use crate::{Error, Limits, NeedsDtd};

/// An element's defaults count as expansion past this size, since each element repeats them.
const FREE_DEFAULT_BYTES: usize = 1024;

pub(crate) static NO_DTD: LazyLock<Arc<Dtd>> =
    LazyLock::new(|| Arc::new(Dtd::empty(Limits::for_memory(usize::MAX))));

#[derive(Debug)]
pub(crate) struct Dtd {
    pub limits: Limits,
    /// Why no element can be read under this DTD.
    pub error: Option<Error>,
    pub has_markup_entities: bool,
    entities: HashMap<Box<[u8]>, Entity>,
    attribute_lists: HashMap<Box<[u8]>, AttributeList>,
    /// XML lets an entity go undeclared where a declaration may have gone unread.
    allows_undeclared: bool,
    is_absent: bool,
    is_complete: bool,
    has_xml_defaults: bool,
    has_long_defaults: bool,
    memory_bytes: usize,
}

/// An attribute's default, normalised.
pub(crate) type DefaultValue = Result<Box<[u8]>, NeedsDtd>;

/// The declared attributes of one element.
#[derive(Debug, Default)]
pub(crate) struct AttributeList {
    /// Whether each attribute has a type other than CDATA.
    is_tokens: HashMap<Box<[u8]>, bool>,
    pub defaults: BTreeMap<Box<[u8]>, DefaultValue>,
    default_bytes: usize,
}

impl AttributeList {
    pub fn holds_tokens(&self, attribute: &[u8]) -> bool {
        self.is_tokens.get(attribute) == Some(&true)
    }
}

/// What bears on a DTD besides the DOCTYPE's own text.
#[derive(Clone, Copy)]
pub(crate) struct DtdSource<'a> {
    pub external: Option<&'a ExternalDtd>,
    pub standalone: bool,
    /// Where the DOCTYPE starts in the document.
    pub offset: u64,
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

    /// Reads a DOCTYPE, then the external DTD. The fault is the former's, the error the latter's.
    pub fn of_doctype(
        text: &[u8],
        source: DtdSource,
        limits: Limits,
    ) -> Result<Result<Self, Fault>, Error> {
        let mut parser = Parser::new(source, text.len(), limits);
        match parser.doctype(text) {
            Ok(()) => parser.finish().map(Ok),
            Err(fault) => Ok(Err(fault)),
        }
    }

    /// The external DTD alone. Its error waits for the root, since a DOCTYPE may yet mend it.
    pub fn without_doctype(source: DtdSource, limits: Limits) -> Self {
        Parser::new(source, 0, limits).finish().unwrap_or_else(|error| Self {
            error: Some(error),
            is_absent: false,
            allows_undeclared: true,
            ..Self::empty(limits)
        })
    }

    pub fn is_absent(&self) -> bool {
        self.is_absent
    }

    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    #[inline]
    pub fn attribute_list(&self, element: &[u8]) -> Option<&AttributeList> {
        if self.attribute_lists.is_empty() {
            return None;
        }
        self.attribute_lists.get(element)
    }

    #[inline]
    pub fn has_xml_defaults(&self) -> bool {
        self.has_xml_defaults
    }

    #[inline]
    pub fn has_long_defaults(&self) -> bool {
        self.has_long_defaults
    }

    pub fn cost_of_defaults(&self, element: &[u8]) -> Cost {
        let bytes = self.attribute_list(element).map_or(0, |list| list.default_bytes);
        Cost { bytes: bytes.saturating_sub(FREE_DEFAULT_BYTES) as u64, ..Cost::default() }
    }
}
