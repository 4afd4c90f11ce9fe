//! The declarations that have an effect: entities and attribute lists.

use super::subset::DtdParser;
use super::syntax;
use crate::cursor::{Cursor, Reference};
use crate::dtd::{Entity, FREE_DEFAULT_BYTES};
use crate::error::Fault;
use crate::lines::after_line_end;
use crate::value;

/// About what a table entry and its allocations take, besides their text.
const ENTRY_BYTES: usize = 256;

impl DtdParser<'_> {
    /// Reads the declaration whose `<!` is next.
    pub fn declaration(&mut self, cursor: &mut Cursor) -> Result<(), Fault> {
        const WHAT: &str = "`ELEMENT`, `ATTLIST`, `ENTITY` or `NOTATION`";
        cursor.at += "<!".len();
        let start = cursor.at;
        let keyword = cursor.name(WHAT)?;
        cursor.expect_space()?;
        match keyword {
            b"ELEMENT" => syntax::element(cursor)?,
            b"NOTATION" => syntax::notation(cursor)?,
            b"ENTITY" => self.entity(cursor)?,
            b"ATTLIST" => self.attribute_list(cursor)?,
            other => {
                return Err(Fault::new(
                    start,
                    format!("expected {WHAT}, found {}", crate::quoted(other)),
                ));
            }
        }
        cursor.skip_space();
        cursor.expect(">", "to end the declaration")
    }

    fn entity(&mut self, cursor: &mut Cursor) -> Result<(), Fault> {
        let start = cursor.at;
        let is_parameter = cursor.eat("%");
        if is_parameter {
            cursor.expect_space()?;
        }
        let name = cursor.name("an entity name")?;
        cursor.expect_space()?;

        let mut text = None;
        let mut is_unparsed = false;
        if cursor.is_at_name() {
            syntax::external_id(cursor)?;
            is_unparsed = !is_parameter && cursor.skip_space() && cursor.eat("NDATA");
            if is_unparsed {
                cursor.expect_space()?;
                cursor.name("a notation name")?;
            }
        } else if !self
            .entity_value(cursor.literal("the entity's value")?, text.insert(Vec::new()))?
        {
            text = None;
        }

        // The first declaration of a name is the one that holds.
        let is_declared = if is_parameter {
            self.parameters.contains_key(name)
        } else {
            self.dtd.entities.contains_key(name)
        };
        if is_declared || !self.is_recording() {
            return Ok(());
        }
        // Once the entity is used, each piece of markup in it takes up to two tokens.
        let bytes = text
            .as_ref()
            .map_or(0, |text| text.len() + 32 * memchr::memchr_iter(b'<', text).count());
        self.hold(name.len() + bytes, start)?;
        if is_parameter {
            self.parameters.insert(name.into(), text.map(Into::into));
        } else {
            let external = if is_unparsed { Entity::Unparsed } else { Entity::External };
            self.dtd.has_markup_entities |= text.as_ref().is_some_and(|text| text.contains(&b'<'));
            self.dtd.entities.insert(name.into(), text.map_or(external, Entity::internal));
        }
        Ok(())
    }

    /// Builds an entity's replacement text. False if part of it is unread.
    fn entity_value(&mut self, mut cursor: Cursor, text: &mut Vec<u8>) -> Result<bool, Fault> {
        let mut is_known = true;
        while let Some(distance) = memchr::memchr3(b'%', b'&', b'\r', cursor.rest()) {
            text.extend_from_slice(&cursor.rest()[..distance]);
            cursor.at += distance;
            let start = cursor.at;
            self.check_size(text.len(), start)?;
            match cursor.text[start] {
                b'%' if self.is_external => {
                    is_known &= self
                        .expand(&mut cursor, |parser, inner| parser.entity_value(inner, text))?
                        == Some(true);
                }
                b'%' => {
                    let message =
                        "in the DOCTYPE, `%` cannot stand in an entity's value; write `&#37;`";
                    return Err(Fault::new(start, message));
                }
                b'&' => match cursor.reference()? {
                    Reference::Numeric(c) => {
                        text.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes())
                    }
                    _ => text.extend_from_slice(&cursor.text[start..cursor.at]),
                },
                _ if self.expanding.is_empty() => {
                    text.push(b'\n');
                    cursor.at = cursor.text.len() - after_line_end(cursor.rest()).len();
                }
                _ => {
                    text.push(b'\r');
                    cursor.at += 1;
                }
            }
        }
        text.extend_from_slice(cursor.rest());
        Ok(is_known)
    }

    fn attribute_list(&mut self, cursor: &mut Cursor) -> Result<(), Fault> {
        let element = cursor.name("an element name")?;
        while cursor.skip_space() && !cursor.is_at(">") {
            let start = cursor.at;
            let name = cursor.name("an attribute name or `>`")?;
            cursor.expect_space()?;
            let is_tokens = syntax::attribute_type(cursor)?;
            cursor.expect_space()?;
            let default = self.default_literal(cursor)?;

            let is_declared = self
                .dtd
                .attribute_list(element)
                .is_some_and(|list| list.is_tokens.contains_key(name));
            if is_declared || !self.is_recording() {
                continue;
            }
            let is_in_entity = !self.expanding.is_empty();
            let default = default.map(|text| {
                value::attribute(text, is_in_entity, is_tokens, &self.dtd).map(Box::<[u8]>::from)
            });
            let default_bytes =
                default.iter().flatten().map(|value| name.len() + value.len()).sum::<usize>();
            self.hold(element.len() + name.len() + default_bytes, start)?;

            let list = self.dtd.attribute_lists.entry(element.into()).or_default();
            list.is_tokens.insert(name.into(), is_tokens);
            if let Some(default) = default {
                list.defaults.insert(name.into(), default);
                list.default_bytes += default_bytes;
                self.dtd.has_xml_defaults |= name.starts_with(b"xml");
                self.dtd.has_long_defaults |= list.default_bytes > FREE_DEFAULT_BYTES;
            }
        }
        Ok(())
    }

    /// Reads and checks an attribute's default, and returns it as written.
    fn default_literal<'t>(&mut self, cursor: &mut Cursor<'t>) -> Result<Option<&'t [u8]>, Fault> {
        if cursor.eat("#REQUIRED") || cursor.eat("#IMPLIED") {
            return Ok(None);
        }
        if cursor.eat("#FIXED") {
            cursor.expect_space()?;
        }
        let literal = cursor.literal("`#REQUIRED`, `#IMPLIED` or a default value")?;
        let (start, text) = (literal.at, literal.rest());
        let cost = self.dtd.cost_of_attribute(literal, &[])?;
        self.spend(cost.bytes, start)?;
        self.check_size(usize::try_from(cost.bytes).unwrap_or(usize::MAX), start)?;
        Ok(Some(text))
    }

    fn hold(&mut self, text_bytes: usize, offset: usize) -> Result<(), Fault> {
        self.check_size(text_bytes + ENTRY_BYTES, offset)?;
        self.dtd.memory_bytes += text_bytes + ENTRY_BYTES;
        Ok(())
    }
}
