//! General entities: checked and measured on first use, without being expanded.
//!
//! Each entity is measured once and the result is shared, so an exponential expansion is
//! refused in time linear in its declarations.

use super::Tokenizer;
use crate::cursor::{Beyond, Cursor, Reference};
use crate::dtd::{Cost, Dtd, Entity, Replacement};
use crate::error::Fault;
use crate::limits::MAX_ENTITY_DEPTH;
use crate::{Tape, quoted};

/// Where a reference stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Context {
    Content,
    TagAttribute,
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
            Context::TagAttribute => replacement.as_attribute.get().copied(),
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
        if context == Context::TagAttribute {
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
    pub fn cost_of_attribute(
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
                cost.add_expansion(self.cost_of(name, Context::TagAttribute, expanding, start)?);
            }
            // Expansion would stop here too. Going on, unremembered, could take exponential time.
            if cost.is_provisional && !expanding.is_empty() {
                break;
            }
        }
        Ok(cost)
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
