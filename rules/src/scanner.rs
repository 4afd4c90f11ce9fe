//! The words and punctuation of a rule, and errors that point into it.

use slicesort_common::{is_name, is_name_char, printable, quoted};

/// A rule that does not parse.
#[derive(Debug, Clone, thiserror::Error)]
#[error("bad {subject} `{}`, at character {column}: {message}", printable(rule))]
pub struct RuleError {
    subject: &'static str,
    rule: String,
    column: usize,
    message: String,
}

impl RuleError {
    /// Calls the faulty text a `subject`, such as "path", where the message would say "rule".
    #[doc(hidden)]
    pub fn about(self, subject: &'static str) -> Self {
        Self { subject, ..self }
    }
}

/// A place in the text of a rule or a path. A copy remembers the place.
#[derive(Clone, Copy)]
pub(crate) struct RuleScanner<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> RuleScanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0 }
    }

    /// What is left, from its first character that is not white space.
    pub fn rest(&mut self) -> &'a str {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest
    }

    /// The text read since `earlier`.
    pub fn since(&self, earlier: Self) -> &'a str {
        self.text[earlier.at..self.at].trim()
    }

    /// Reads `literal` if it is next, and tells whether it was.
    pub fn eat(&mut self, literal: &str) -> bool {
        let found = self.rest().starts_with(literal);
        if found {
            self.at += literal.len();
        }
        found
    }

    /// Reads two whole `words` if they are next, and tells whether they were.
    pub fn eat_words(&mut self, words: [&str; 2]) -> bool {
        let mut ahead = *self;
        let found = words.into_iter().all(|word| ahead.word() == word);
        if found {
            *self = ahead;
        }
        found
    }

    pub fn expect(&mut self, literal: &str) -> Result<(), RuleError> {
        if self.eat(literal) { Ok(()) } else { Err(self.expected(&format!("`{literal}`"))) }
    }

    /// The run of name characters that is next, which may be empty.
    pub fn word(&mut self) -> &'a str {
        let rest = self.rest();
        let word = rest.split(|c| !is_name_char(c)).next().unwrap_or_default();
        self.at += word.len();
        word
    }

    /// Reads a name. If there is none, the error says that `what` was expected.
    pub fn name(&mut self, what: &str) -> Result<&'a str, RuleError> {
        let mut before = *self;
        Some(self.word()).filter(|word| is_name(word)).ok_or_else(|| before.expected(what))
    }

    /// Reads up to and including `closer`, and returns what stood before it.
    pub fn until(&mut self, closer: char) -> Result<&'a str, RuleError> {
        self.through(self.text[self.at..].find(closer), closer)
    }

    /// Reads up to and including the last `closer` of the text, and returns what stood before it.
    pub fn until_last(&mut self, closer: char) -> Result<&'a str, RuleError> {
        self.through(self.text[self.at..].rfind(closer), closer)
    }

    fn through(&mut self, length: Option<usize>, closer: char) -> Result<&'a str, RuleError> {
        let length =
            length.ok_or_else(|| self.error(format!("the closing `{closer}` is missing")))?;
        let content = &self.text[self.at..][..length];
        self.at += length + closer.len_utf8();
        Ok(content)
    }

    /// Whether a [string](Self::string) is next.
    pub fn is_at_string(&mut self) -> bool {
        self.rest().starts_with(['\'', '"'])
    }

    /// A string in either kind of quotes, in which a doubled quote stands for one.
    pub fn string(&mut self, what: &str) -> Result<String, RuleError> {
        let Some(quote) = ["'", "\""].into_iter().find(|quote| self.eat(quote)) else {
            return Err(self.expected(&format!("{what} in quotes")));
        };
        let mut string = String::new();
        loop {
            string += self.until(if quote == "'" { '\'' } else { '"' })?;
            if !self.text[self.at..].starts_with(quote) {
                return Ok(string);
            }
            string += quote;
            self.at += 1;
        }
    }

    /// Whether `=>` stands anywhere outside quotes and braces.
    pub fn has_arrow(&self) -> bool {
        let mut closer = None;
        self.text.char_indices().any(|(at, c)| {
            match (closer, c) {
                (None, '\'' | '"') => closer = Some(c),
                (None, '{') => closer = Some('}'),
                _ if closer == Some(c) => closer = None,
                _ => {}
            }
            closer.is_none() && self.text[at..].starts_with("=>")
        })
    }

    pub fn expected(&mut self, what: &str) -> RuleError {
        let found = match self.rest() {
            "" => "the end of the rule".to_owned(),
            rest => quoted(rest),
        };
        self.error(format!("expected {what}, found {found}"))
    }

    pub fn error(&mut self, message: impl Into<String>) -> RuleError {
        self.rest();
        let column = 1 + self.text[..self.at].chars().count();
        RuleError { subject: "rule", rule: self.text.to_owned(), column, message: message.into() }
    }
}

/// The candidate most like `word`, unless none is like it at all.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let likeness = |candidate: &str| strsim::jaro_winkler(&word, &candidate.to_lowercase());
    let scored = candidates.into_iter().map(|candidate| (likeness(candidate), candidate));
    scored
        .filter(|(score, _)| *score > 0.7)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, best)| best)
}
