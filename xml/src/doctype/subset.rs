//! The outer structure of a DTD: the DOCTYPE, its subsets, and parameter entities.

use std::sync::Arc;

use hashbrown::HashMap;
use quick_xml::parser::{ElementParser, Parser as _};

use super::{DtdSource, syntax};
use crate::chars::{first_illegal, trim};
use crate::cursor::{Beyond, Cursor};
use crate::dtd::Dtd;
use crate::error::Fault;
use crate::limits::MAX_ENTITY_DEPTH;
use crate::tokenize::markup;
use crate::{Error, Limits, quoted};

pub(super) struct DtdParser<'a> {
    pub dtd: Dtd,
    source: DtdSource<'a>,
    /// The text of each parameter entity, or `None` for an external one.
    pub parameters: HashMap<Box<[u8]>, Option<Arc<[u8]>>>,
    /// The parameter entities being expanded, outermost first.
    pub expanding: Vec<Box<[u8]>>,
    /// Only the external subset has conditional sections and references inside declarations.
    pub is_external: bool,
    /// A parameter entity went unread, and may have held declarations that override later ones.
    has_unread_entity: bool,
    expansion_left: u64,
}

impl<'a> DtdParser<'a> {
    pub fn new(source: DtdSource<'a>, doctype_bytes: usize, limits: Limits) -> Self {
        let input_bytes = doctype_bytes + source.external.map_or(0, |dtd| dtd.text.len());
        Self {
            dtd: Dtd { is_absent: false, ..Dtd::empty(limits) },
            source,
            parameters: HashMap::new(),
            expanding: Vec::new(),
            is_external: false,
            has_unread_entity: false,
            expansion_left: limits.expansion_allowed_at(source.offset + input_bytes as u64),
        }
    }

    pub fn doctype(&mut self, text: &[u8]) -> Result<(), Fault> {
        first_illegal(text, true).map_or(Ok(()), Err)?;
        let mut cursor = Cursor::new(text, "<!DOCTYPE".len(), Beyond::EndOfInput);
        cursor.expect_space()?;
        cursor.name("the root element's name")?;
        if cursor.skip_space() && cursor.is_at_name() {
            syntax::external_id(&mut cursor)?;
            cursor.skip_space();
            self.dtd.allows_undeclared = !self.source.standalone;
        }
        if cursor.eat("[") {
            self.subset(&mut cursor)?;
            cursor.expect("]", "or a declaration")?;
            cursor.skip_space();
        }
        cursor.expect(">", "to end the DOCTYPE")
    }

    /// Reads the external subset, whose declarations yield to the internal ones.
    pub fn finish(mut self) -> Result<Dtd, Error> {
        if let Some(external) = self.source.external {
            self.is_external = true;
            // The file may well stand for the very entity that went unread.
            let had_unread_entity = std::mem::take(&mut self.has_unread_entity);
            let cursor = Cursor::new(&external.text, external.start, Beyond::EndOfInput);
            self.whole_subset(cursor).map_err(|fault| external.locate(fault))?;
            self.dtd.allows_undeclared = had_unread_entity || self.has_unread_entity;
        }
        Ok(Dtd { is_complete: true, ..self.dtd })
    }

    /// Whether declarations still take effect. The user vouches for those of the external subset.
    pub fn is_recording(&self) -> bool {
        !self.has_unread_entity || self.source.standalone || self.is_external
    }

    fn whole_subset(&mut self, mut cursor: Cursor) -> Result<(), Fault> {
        self.subset(&mut cursor)?;
        match cursor.peek() {
            None => Ok(()),
            Some(_) => Err(cursor.expected("a declaration")),
        }
    }

    /// Reads declarations for as long as there are any.
    fn subset(&mut self, cursor: &mut Cursor) -> Result<(), Fault> {
        let mut included_sections = 0usize;
        loop {
            cursor.skip_space();
            if cursor.is_at("%") {
                self.expand(cursor, |parser, text| parser.whole_subset(text))?;
            } else if cursor.is_at("<!--") {
                markup::comment(cursor)?;
            } else if cursor.is_at("<?") {
                markup::instruction(cursor)?;
            } else if cursor.is_at("<![") {
                included_sections += usize::from(self.conditional_section(cursor)?);
            } else if cursor.is_at("<!") && self.is_external {
                self.external_declaration(cursor)?;
            } else if cursor.is_at("<!") {
                self.declaration(cursor)?;
            } else if included_sections > 0 {
                cursor.expect("]]>", "or a declaration")?;
                included_sections -= 1;
            } else {
                return Ok(());
            }
        }
    }

    /// Skips an `IGNORE` section, or enters an `INCLUDE` section and says so.
    fn conditional_section(&mut self, cursor: &mut Cursor) -> Result<bool, Fault> {
        let start = cursor.at;
        if !self.is_external {
            return Err(Fault::new(
                start,
                "`<![` cannot stand in the DOCTYPE; only an external DTD has sections",
            ));
        }
        cursor.at += "<![".len();
        let length = memchr::memchr(b'[', cursor.rest())
            .ok_or_else(|| cursor.expected("`INCLUDE[` or `IGNORE[`"))?;
        let mut keyword = Vec::new();
        let is_known = self.flatten(
            Cursor::new(&cursor.text[..cursor.at + length], cursor.at, cursor.beyond),
            &mut keyword,
        )?;
        cursor.at += length + 1;
        match trim(&keyword) {
            b"INCLUDE" => Ok(true),
            other if other == b"IGNORE" || !is_known => {
                syntax::ignored_section(cursor).map(|()| false)
            }
            other => Err(Fault::new(
                start,
                format!("expected `INCLUDE` or `IGNORE`, found {}", quoted(other)),
            )),
        }
    }

    /// Reads a declaration that parameter entities may supply parts of.
    fn external_declaration(&mut self, cursor: &mut Cursor) -> Result<(), Fault> {
        let start = cursor.at;
        let length = ElementParser::default().feed(cursor.rest());
        let Some(end) = length.map(|length| start + length + 1) else {
            return self.declaration(cursor);
        };
        let mut flat = Vec::new();
        let is_known =
            self.flatten(Cursor::new(&cursor.text[..end], start, cursor.beyond), &mut flat)?;
        if flat == cursor.text[start..end] {
            return self.declaration(cursor);
        }
        cursor.at = end;
        if is_known {
            let mut flat = Cursor::new(&flat, 0, Beyond::EndOfEntity);
            self.declaration(&mut flat).map_err(|fault| Fault::new(start, fault.message))?;
        }
        Ok(())
    }

    /// Copies text, expanding references outside literals. False if one of them is unread.
    fn flatten(&mut self, mut cursor: Cursor, flat: &mut Vec<u8>) -> Result<bool, Fault> {
        let mut is_known = true;
        while let Some(byte) = cursor.peek() {
            let start = cursor.at;
            if byte == b'%' && Cursor::new(cursor.text, start + 1, cursor.beyond).is_at_name() {
                flat.push(b' ');
                is_known &= self.expand(&mut cursor, |parser, text| parser.flatten(text, flat))?
                    == Some(true);
                flat.push(b' ');
                continue;
            }
            match byte {
                b'"' | b'\'' => _ = cursor.literal("this literal")?,
                _ => cursor.at += 1,
            }
            flat.extend_from_slice(&cursor.text[start..cursor.at]);
            self.check_size(flat.len(), start)?;
        }
        Ok(is_known)
    }

    /// Reads the `%name;` that is next, and gives its text to `read` unless that is unknown.
    pub fn expand<T>(
        &mut self,
        cursor: &mut Cursor,
        read: impl FnOnce(&mut Self, Cursor) -> Result<T, Fault>,
    ) -> Result<Option<T>, Fault> {
        let start = cursor.at;
        cursor.at += 1;
        let name = cursor
            .name("a parameter entity's name after `%` (write `&#37;` for a percent sign)")?;
        cursor.expect(";", "to end the reference")?;
        let refuse = |problem: &str| {
            Err(Fault::new(start, format!("the parameter entity {} {problem}", quoted(name))))
        };

        self.dtd.allows_undeclared = !self.source.standalone;
        let text = match self.parameters.get(name) {
            Some(Some(text)) => Arc::clone(text),
            None if self.source.standalone && !self.is_external => {
                return refuse("is not declared");
            }
            Some(None) | None => {
                self.has_unread_entity = true;
                return Ok(None);
            }
        };
        if self.expanding.iter().any(|open| **open == *name) {
            return refuse("refers to itself");
        }
        if self.expanding.len() == MAX_ENTITY_DEPTH {
            return refuse(&format!("is nested more than {MAX_ENTITY_DEPTH} deep"));
        }
        self.spend(text.len() as u64, start)?;
        self.expanding.push(name.into());
        let result = read(self, Cursor::new(&text, 0, Beyond::EndOfEntity));
        self.expanding.pop();
        result.map(Some).map_err(|fault| fault.within_entity(name, start))
    }

    pub fn spend(&mut self, bytes: u64, offset: usize) -> Result<(), Fault> {
        let left = self.expansion_left.checked_sub(bytes);
        self.expansion_left =
            left.ok_or_else(|| Fault::new(offset, self.dtd.limits.expansion_message()))?;
        Ok(())
    }

    /// Refuses to hold `more_bytes` beside what the DTD already takes, if that is too much.
    pub fn check_size(&self, more_bytes: usize, offset: usize) -> Result<(), Fault> {
        if self.dtd.memory_bytes.saturating_add(more_bytes) > self.dtd.limits.max_token_bytes {
            return Err(Fault::new(offset, self.dtd.limits.too_long("the DTD, once read,")));
        }
        Ok(())
    }
}
