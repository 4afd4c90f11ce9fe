//! A strict reader of XML's small productions, shared by tags, the declaration and the DTD.

use crate::chars::{first_char, illegal_char, is_char, is_name_char, is_name_start, is_space};
use crate::error::{Fault, Hint};
use crate::quoted;

/// What stands just past the text that a cursor can see.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Beyond {
    /// The next chunk, which starts with `<` if this one stops inside a token.
    Markup,
    EndOfInput,
    EndOfEntity,
}

/// What `&...;` stands for.
pub(crate) enum Reference<'a> {
    /// `&#65;` or `&#x41;`.
    Numeric(char),
    /// One of the five entities that need no declaration.
    Predefined(char),
    Entity(&'a [u8]),
}

pub(crate) struct Cursor<'a> {
    /// The text that is being read, which is valid UTF-8.
    pub text: &'a [u8],
    pub at: usize,
    pub beyond: Beyond,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a [u8], at: usize, beyond: Beyond) -> Self {
        Self { text, at, beyond }
    }

    pub fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    pub fn peek(&self) -> Option<u8> {
        self.text.get(self.at).copied()
    }

    pub fn is_at(&self, literal: &str) -> bool {
        self.rest().starts_with(literal.as_bytes())
    }

    pub fn eat(&mut self, literal: &str) -> bool {
        let found = self.is_at(literal);
        if found {
            self.at += literal.len();
        }
        found
    }

    pub fn expect(&mut self, literal: &str, purpose: &str) -> Result<(), Fault> {
        match self.eat(literal) {
            true => Ok(()),
            false => Err(self.expected(&format!("`{literal}` {purpose}"))),
        }
    }

    /// Skips white space, and tells whether there was any.
    pub fn skip_space(&mut self) -> bool {
        let start = self.at;
        while self.peek().is_some_and(is_space) {
            self.at += 1;
        }
        self.at > start
    }

    pub fn expect_space(&mut self) -> Result<(), Fault> {
        match self.skip_space() {
            true => Ok(()),
            false => Err(self.expected("white space")),
        }
    }

    pub fn is_at_name(&self) -> bool {
        first_char(self.rest()).is_some_and(is_name_start)
    }

    pub fn name(&mut self, what: &str) -> Result<&'a [u8], Fault> {
        match self.is_at_name() {
            true => self.name_token(what),
            false => Err(self.expected(what)),
        }
    }

    /// Reads a name token, which unlike a name may start with any name character.
    pub fn name_token(&mut self, what: &str) -> Result<&'a [u8], Fault> {
        let start = self.at;
        while let Some(c) = first_char(self.rest()).filter(|&c| is_name_char(c)) {
            self.at += c.len_utf8();
        }
        match self.at > start {
            true => Ok(&self.text[start..self.at]),
            false => Err(self.expected(what)),
        }
    }

    /// Reads an opening quote.
    pub fn quote(&mut self, what: &str) -> Result<u8, Fault> {
        let Some(quote @ (b'"' | b'\'')) = self.peek() else {
            return Err(self.expected(&format!("{what} in quotes")));
        };
        self.at += 1;
        Ok(quote)
    }

    /// Reads a quoted literal, and returns a cursor over its content.
    pub fn literal(&mut self, what: &str) -> Result<Cursor<'a>, Fault> {
        let quote = self.quote(what)?;
        let start = self.at;
        let length = memchr::memchr(quote, self.rest())
            .ok_or_else(|| Fault::truncated(start - 1, format!("{what} has no closing quote")))?;
        self.at += length + 1;
        Ok(Cursor::new(&self.text[..start + length], start, Beyond::EndOfEntity))
    }

    /// Reads the reference whose `&` is next.
    pub fn reference(&mut self) -> Result<Reference<'a>, Fault> {
        let start = self.at;
        self.at += 1;
        if self.eat("#") {
            return self.numeric_reference(start).map(Reference::Numeric);
        }
        let name = self.name("a name").ok().filter(|_| self.eat(";")).ok_or_else(|| {
            let message =
                "a bare `&`: write `&amp;` for an ampersand, or end the reference with `;`";
            Fault { is_truncation: self.peek().is_none(), ..Fault::new(start, message) }
                .hinting(Hint::Lenient)
        })?;
        Ok(match name {
            b"amp" => Reference::Predefined('&'),
            b"lt" => Reference::Predefined('<'),
            b"gt" => Reference::Predefined('>'),
            b"quot" => Reference::Predefined('"'),
            b"apos" => Reference::Predefined('\''),
            _ => Reference::Entity(name),
        })
    }

    fn numeric_reference(&mut self, start: usize) -> Result<char, Fault> {
        let radix = if self.eat("x") { 16 } else { 10 };
        let mut code = None;
        while let Some(digit) = self.peek().and_then(|b| char::from(b).to_digit(radix)) {
            code = Some(code.unwrap_or(0u32).saturating_mul(radix).saturating_add(digit));
            self.at += 1;
        }
        let code = code.ok_or_else(|| self.expected("a digit in the character reference"));
        let ended =
            code.and_then(|code| self.expect(";", "to end the character reference").map(|()| code));
        let code = ended.map_err(|fault| fault.hinting(Hint::Lenient))?;
        match char::from_u32(code) {
            Some(c) if is_char(c) => Ok(c),
            Some(c) => Err(illegal_char(start, c)),
            None => {
                let reference = quoted(&self.text[start..self.at]);
                Err(Fault::new(start, format!("{reference} is not a Unicode character")))
            }
        }
    }

    #[cold]
    pub fn expected(&self, what: &str) -> Fault {
        let found = match (first_char(self.rest()), self.beyond) {
            (Some(' '), _) => "a space".to_owned(),
            (Some('\n' | '\r'), _) => "a line break".to_owned(),
            (Some(c), _) => quoted(c.to_string()),
            (None, Beyond::Markup) => "`<`".to_owned(),
            (None, Beyond::EndOfInput) => "the end of the input".to_owned(),
            (None, Beyond::EndOfEntity) => "nothing more".to_owned(),
        };
        let fault = Fault::new(self.at, format!("expected {what}, found {found}"));
        Fault { is_truncation: self.peek().is_none(), ..fault }
    }
}
