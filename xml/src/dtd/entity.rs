//! General entities: checked and measured on first use, without being expanded.
//!
//! Each entity is measured once and the result is shared, so an exponential expansion is
//! refused in time linear in its declarations.

use std::sync::OnceLock;

use bytes::Bytes;

use super::Dtd;
use crate::cursor::{Beyond, Cursor, Reference};
use crate::error::Fault;
use crate::limits::MAX_ENTITY_DEPTH;
use crate::tokenize::Tokenizer;
use crate::{NeedsDtd, Tape, quoted};

#[derive(Debug)]
pub(super) enum Entity {
    Internal(Box<Replacement>),
    External,
    Unparsed,
}

#[derive(Debug)]
pub(super) struct Replacement {
    text: Bytes,
    as_content: OnceLock<(Tape, Cost)>,
    as_attribute: OnceLock<Cost>,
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

/// Where a reference stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Context {
    Content,
    Attribute,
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
    fn of_entity(self, text: &[u8]) -> Self {
        let bytes = self.bytes.saturating_add(text.len() as u64);
        Self { bytes, entity_depth: self.entity_depth + 1, ..self }
    }
}

impl Dtd {
    /// Checks the reference at `offset`, which stands inside the `expanding` entities.
    pub fn cost_of(
        &self,
        name: &[u8],
        context: Context,
        expanding: &[&[u8]],
        offset: usize,
    ) -> Result<Cost, Fault> {
        let refuse = |problem: &str| {
            Err(Fault::new(offset, format!("the entity {} {problem}", quoted(name))))
        };
        let replacement = match (self.entities.get(name), context) {
            (Some(Entity::Internal(replacement)), _) => replacement,
            (Some(Entity::External), Context::Content) => return Ok(Cost::default()),
            (Some(Entity::External), _) => {
                return refuse("is external, and cannot stand in an attribute");
            }
            (Some(Entity::Unparsed), _) => {
                return refuse("is unparsed data, and cannot be referred to");
            }
            (None, _) if self.allows_undeclared => {
                return Ok(Cost { is_provisional: !self.is_complete, ..Cost::default() });
            }
            (None, _) => return refuse(&undeclared(name)),
        };
        let known = match context {
            Context::Content => replacement.as_content.get().map(|(_, cost)| *cost),
            Context::Attribute => replacement.as_attribute.get().copied(),
        };
        let too_deep = || {
            let outermost = quoted(expanding.first().unwrap_or(&name));
            let message = format!(
                "in the entity {outermost}: entities nest more than {MAX_ENTITY_DEPTH} deep"
            );
            Err(Fault::new(offset, message))
        };
        match known {
            Some(cost) if expanding.len() + cost.entity_depth > MAX_ENTITY_DEPTH => too_deep(),
            Some(cost) => Ok(cost),
            None if expanding.contains(&name) => refuse("refers to itself"),
            None if expanding.len() == MAX_ENTITY_DEPTH => too_deep(),
            None => {
                let expanding = [expanding, &[name]].concat();
                self.measure(replacement, context, &expanding)
                    .map_err(|fault| fault.within_entity(name, offset))
            }
        }
    }

    fn measure(
        &self,
        replacement: &Replacement,
        context: Context,
        expanding: &[&[u8]],
    ) -> Result<Cost, Fault> {
        let text = &replacement.text;
        if context == Context::Attribute {
            let cursor = Cursor::new(text, 0, Beyond::EndOfEntity);
            let cost = self.cost_of_attribute(cursor, expanding)?.of_entity(text);
            if !cost.is_provisional {
                replacement.as_attribute.get_or_init(|| cost);
            }
            return Ok(cost);
        }
        let (mut tokens, outline) =
            Tokenizer::new(text, self, Beyond::EndOfEntity).expanding(expanding).run(0);
        if let Some(fault) = outline.fault {
            return Err(fault);
        }
        if !outline.open.is_empty() || !outline.closed.is_empty() {
            return Err(Fault::new(0, "its start tags and end tags do not match"));
        }
        tokens.shrink_to_fit();
        let tape = Tape { text: text.clone(), tokens, is_entity: true, has_returns: false };
        Ok(replacement.as_content.get_or_init(|| (tape, outline.cost.of_entity(text))).1)
    }

    /// Checks text that becomes part of an attribute's value.
    pub(super) fn cost_of_attribute(
        &self,
        mut cursor: Cursor,
        expanding: &[&[u8]],
    ) -> Result<Cost, Fault> {
        let mut cost = Cost::default();
        while let Some(distance) = memchr::memchr2(b'&', b'<', cursor.rest()) {
            cursor.at += distance;
            let start = cursor.at;
            if cursor.is_at("<") {
                return Err(Fault::new(
                    start,
                    "`<` cannot stand in an attribute's value; write `&lt;`",
                ));
            }
            if let Reference::Entity(name) = cursor.reference()? {
                cost.add_expansion(self.cost_of(name, Context::Attribute, expanding, start)?);
            }
            // Expansion would stop here too. Going on, unremembered, could take exponential time.
            if cost.is_provisional && !expanding.is_empty() {
                break;
            }
        }
        Ok(cost)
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

fn undeclared(name: &[u8]) -> String {
    let common_in_html = [
        ("nbsp", 160),
        ("copy", 169),
        ("reg", 174),
        ("auml", 228),
        ("eacute", 233),
        ("ouml", 246),
        ("uuml", 252),
        ("ndash", 8211),
        ("mdash", 8212),
        ("rsquo", 8217),
        ("hellip", 8230),
        ("euro", 8364),
    ];
    match common_in_html.into_iter().find(|(html, _)| html.as_bytes() == name) {
        Some((html, code)) => format!(
            "is not declared: `&{html};` is HTML; write `&#{code};`, or supply a DTD that declares \
             it with --dtd FILE"
        ),
        None => "is not declared; declare it in the DOCTYPE, or in a DTD given with --dtd FILE"
            .to_owned(),
    }
}
