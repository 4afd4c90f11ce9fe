//! The grammar of rules.
//!
//! ```text
//! rule     = [ pattern "=>" ] ( "keep" | [ "match by" ] keys ) | pattern "+ *" "=>" keys
//!          | "fence at" ( "comment()" | "blank-line()" | pattern ) | "allow unmatched"
//! keys     = key { "," key }
//! pattern  = [ "/" | "//" ] step { ( "/" | "//" ) step }
//! step     = ( "*" | name | "{" uri "}" ( "*" | name ) ) { "[@" name [ "=" string ] "]" } [ "[" n "]" ]
//! key      = ( function "()" | fold "(" path ")" | "../" { "../" } "@" name | path ) { modifier }
//! path     = "." | target | ( "." | step ) { ( "/" | "//" ) step } [ "/" target ]
//! name     = XML name | string
//! target   = "@" name | "text()" | "name()" | "local-name()"
//! ```

use slicesort_common::quoted;

use crate::format::{DateFormat, Interpretation, ValueFormat, collator};
use crate::key::{Call, FUNCTIONS, Fold, Key, KeySource, Target};
use crate::rule::{Placement, Rule, Rules};
use crate::scanner::{RuleError, RuleScanner, nearest};
use crate::step::{Filter, NameTest, Step};

/// The rule that `sort` uses when it is given none.
const DEFAULT_RULE: &str = "name(), attributes(), text(), fields()";

const MODIFIERS: [&str; 9] =
    ["number", "date", "natural", "nocase", "collate", "order", "asc", "desc", "nulls"];

type Parsed<T> = Result<T, RuleError>;

impl Rules {
    /// Parses one rule from each text. No rule at all leaves every element where it is.
    ///
    /// # Errors
    ///
    /// If a text is no rule. The error names the character at which that shows.
    pub fn parse(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, RuleError> {
        let (mut rules, mut may_match_nothing) = (Self::none(), false);
        for text in texts {
            let mut parser =
                RuleParser { scanner: RuleScanner::new(text.as_ref()), rules: &mut rules };
            if parser.scanner.eat_words(["allow", "unmatched"]) {
                may_match_nothing = parser.expect_end().map(|()| true)?;
            } else if let Some(rule) = parser.rule()? {
                rules.rules.push(Rule { may_match_nothing, ..rule });
            }
        }
        rules.rules.sort_by_key(|rule| rule.pattern.is_empty());
        Ok(rules)
    }

    /// The default rule within the same fences, if there is no other.
    #[doc(hidden)]
    pub fn or_default(self) -> Self {
        if self.is_empty() { Self { fences: self.fences, ..Self::default() } } else { self }
    }

    /// Parses a pattern into one rule that matches what it does, and follows every namespace.
    #[doc(hidden)]
    pub fn of_pattern(text: &str) -> Result<Self, RuleError> {
        let mut parser = RuleParser { scanner: RuleScanner::new(text), rules: &mut Self::none() };
        let pattern = parser.pattern()?;
        parser.expect_end()?;
        let rule = Rule { text: text.trim().to_owned(), pattern, ..Rule::default() };
        Ok(Self { rules: vec![rule], uses_namespaces: true, ..Self::none() })
    }
}

/// The default rule, `name(), attributes(), text(), fields()`.
impl Default for Rules {
    fn default() -> Self {
        Self { is_default: true, ..Self::parse([DEFAULT_RULE]).expect("the default rule parses") }
    }
}

/// A key's path, which may first go up: `../../head/@date`.
pub struct RelativePath {
    /// How many times it starts with `../`.
    pub levels_up: usize,
    /// It starts with `.`, as `./a` and `.//a` do.
    pub starts_at_self: bool,
    /// The steps down from there.
    pub steps: Vec<Step>,
    /// What is read at its end.
    pub target: Target,
}

impl RelativePath {
    /// Parses all of `text`.
    pub fn parse(text: &str) -> Result<Self, RuleError> {
        let mut parser = RuleParser { scanner: RuleScanner::new(text), rules: &mut Rules::none() };
        let levels_up = parser.levels_up();
        let starts_at_self = levels_up == 0 && parser.scanner.rest().starts_with('.');
        let (steps, target) = parser.steps_and_target()?;
        parser.expect_end()?;
        Ok(Self { levels_up, starts_at_self, steps, target })
    }
}

/// Reads the key that a step of a path tests, and leaves `scanner` after it.
pub(crate) fn tested_key(scanner: &mut RuleScanner) -> Parsed<Key> {
    let mut parser = RuleParser { scanner: *scanner, rules: &mut Rules::none() };
    let source = parser.path(Fold::First)?;
    let key = Key::new(parser.scanner.since(*scanner), source);
    if !key.can_be_tested() {
        return Err(scanner.error("a key in a path has no position, and at most 64 steps"));
    }
    *scanner = parser.scanner;
    Ok(key)
}

/// Whether a path may name an element by `key`. A step has the element's name anyway, and a
/// namespace declaration is spelling, which a diff does not see.
fn is_naming(key: &Key) -> bool {
    key.can_be_tested() && !key.is_own_name() && !key.text.contains("@xmlns")
}

/// Adds what it reads to `rules`.
struct RuleParser<'a, 'r> {
    scanner: RuleScanner<'a>,
    rules: &'r mut Rules,
}

/// A key's modifiers as written, before they are checked against each other.
#[derive(Default)]
struct Modifiers {
    interpretation: Option<Interpretation>,
    locale: Option<String>,
    natural: bool,
    nocase: bool,
    listed: Vec<String>,
    is_descending: bool,
    nulls_first: bool,
}

impl RuleParser<'_, '_> {
    /// Reads a rule. A fence between siblings governs no element, and so gives none.
    fn rule(mut self) -> Parsed<Option<Rule>> {
        let (text, first_key) = (self.scanner.rest().trim_end().to_owned(), self.rules.keys.len());
        if self.scanner.eat_words(["fence", "at"]) {
            return Ok(self.fence()?.map(|rule| Rule { text, ..rule }));
        }
        let pattern = if self.scanner.has_arrow() { self.pattern()? } else { Vec::new() };
        let heads_unit = !pattern.is_empty() && self.scanner.eat("+");
        if heads_unit {
            self.scanner.expect("*")?;
        }
        if !pattern.is_empty() {
            self.scanner.expect("=>")?;
        }
        let (mut start, is_kept) = (self.scanner, self.scanner.rest().trim_end() == "keep");
        let is_matched = self.scanner.eat_words(["match", "by"]);
        if heads_unit && (is_kept || is_matched) {
            return Err(start.expected("the keys that sort the units"));
        }
        if !is_kept {
            self.keys()?;
        }
        let keys = first_key..self.rules.keys.len();
        let naming = self.rules.keys[keys.clone()].iter().filter(|key| is_naming(key));
        let naming_keys = naming.filter_map(Key::as_text).collect();
        let placement = if is_matched { Placement::Matched } else { Placement::Sorted };
        Ok(Some(Rule {
            text,
            pattern,
            keys,
            naming_keys,
            placement,
            heads_unit,
            ..Rule::default()
        }))
    }

    /// Reads what follows `fence at`.
    fn fence(&mut self) -> Parsed<Option<Rule>> {
        let mut rule = None;
        if self.scanner.eat("comment()") {
            self.rules.fences.comments = true;
        } else if self.scanner.eat("blank-line()") {
            self.rules.fences.blank_lines = true;
        } else {
            let (pattern, placement) = (self.pattern()?, Placement::Fence);
            rule = Some(Rule { pattern, placement, ..Rule::default() });
        }
        self.expect_end().map(|()| rule)
    }

    fn pattern(&mut self) -> Parsed<Vec<Step>> {
        let mut steps = Vec::new();
        let mut is_descendant = Some(self.separator().unwrap_or(true));
        while let Some(axis) = is_descendant {
            let mut start = self.scanner;
            let step = self.step(axis)?;
            if step.position.is_some() {
                return Err(start
                    .error("a pattern cannot hold a position, since sorting changes positions"));
            }
            steps.push(step);
            is_descendant = self.separator();
        }
        Ok(steps)
    }

    /// Reads `/` or `//`, and tells whether it was the latter.
    fn separator(&mut self) -> Option<bool> {
        if self.scanner.eat("//") { Some(true) } else { self.scanner.eat("/").then_some(false) }
    }

    fn step(&mut self, is_descendant: bool) -> Parsed<Step> {
        let mut step =
            Step { name: self.name_test()?, is_descendant, filters: Vec::new(), position: None };
        while step.position.is_none() && self.scanner.eat("[") {
            if self.scanner.eat("@") {
                let attribute = self.attribute_name()?;
                let value =
                    self.scanner.eat("=").then(|| self.scanner.string("a value")).transpose()?;
                step.filters.push(Filter {
                    attribute,
                    value: value.map(|value| value.into_bytes().into()),
                });
            } else {
                let mut start = self.scanner;
                let position = self.scanner.word().parse().ok().filter(|&position| position > 0);
                step.position =
                    Some(position.ok_or_else(|| start.expected("`@name` or a position from 1"))?);
            }
            self.scanner.expect("]")?;
        }
        Ok(step)
    }

    fn name_test(&mut self) -> Parsed<NameTest> {
        if self.scanner.is_at_string() {
            return Ok(NameTest::Written(self.scanner.string("a name")?.into_bytes().into()));
        }
        let uri = self.scanner.eat("{").then(|| self.scanner.until('}')).transpose()?;
        let name = (!self.scanner.eat("*"))
            .then(|| self.scanner.name("an element name or `*`"))
            .transpose()?;
        self.rules.uses_namespaces |= uri.is_some();
        let bytes = |text: &str| Box::from(text.as_bytes());
        Ok(NameTest::new(uri.map(bytes), name.map(bytes)))
    }

    fn attribute_name(&mut self) -> Parsed<Box<[u8]>> {
        if self.scanner.is_at_string() {
            return Ok(self.scanner.string("a name")?.into_bytes().into());
        }
        Ok(self.scanner.name("an attribute name after `@`")?.as_bytes().into())
    }

    fn keys(&mut self) -> Parsed<()> {
        loop {
            let mut start = self.scanner;
            let source = self.source()?;
            let text = self.scanner.since(start);
            let modifiers = self.modifiers()?;
            let (is_descending, nulls_first) = (modifiers.is_descending, modifiers.nulls_first);
            let format =
                modifiers.into_format(&source, text).map_err(|message| start.error(message))?;
            self.rules.keys.push(Key {
                format,
                is_descending,
                nulls_first,
                ..Key::new(text, source)
            });
            if self.scanner.rest().is_empty() {
                return Ok(());
            }
            if !self.scanner.eat(",") {
                return Err(self.scanner.expected("a modifier, `,` or the end of the rule"));
            }
        }
    }

    fn source(&mut self) -> Parsed<KeySource> {
        if self.scanner.rest().starts_with("..") {
            return self.ancestor();
        }
        let mut ahead = self.scanner;
        let name = ahead.word();
        if name.is_empty() || !ahead.eat("(") {
            return self.path(Fold::First);
        }
        let source = match Call::named(name) {
            Some(Call::Target(_)) => return self.path(Fold::First),
            Some(Call::Function(function)) => {
                self.scanner = ahead;
                KeySource::Function(function)
            }
            Some(Call::Fold(fold)) => {
                self.scanner = ahead;
                self.path(fold)?
            }
            None => {
                let known = FUNCTIONS.map(|(name, _)| name);
                return Err(self.scanner.error(unknown("function", name, &known)));
            }
        };
        self.scanner.expect(")")?;
        Ok(source)
    }

    fn expect_end(&mut self) -> Parsed<()> {
        if self.scanner.rest().is_empty() {
            Ok(())
        } else {
            Err(self.scanner.expected("nothing more"))
        }
    }

    fn levels_up(&mut self) -> usize {
        std::iter::from_fn(|| self.scanner.eat("../").then_some(())).count()
    }

    fn ancestor(&mut self) -> Parsed<KeySource> {
        let levels = self.levels_up();
        if levels == 0 || !self.scanner.eat("@") {
            return Err(self
                .scanner
                .error("only an attribute can be read from an ancestor, as in `../@id`"));
        }
        let name = self.attribute_name()?;
        self.rules.inherited.push(name);
        Ok(KeySource::Ancestor { levels, attribute: self.rules.inherited.len() - 1 })
    }

    fn path(&mut self, fold: Fold) -> Parsed<KeySource> {
        self.steps_and_target().map(|(steps, target)| KeySource::Path { steps, target, fold })
    }

    fn steps_and_target(&mut self) -> Parsed<(Vec<Step>, Target)> {
        if self.scanner.rest().starts_with('/') {
            return Err(self
                .scanner
                .error("a key's path starts at the element itself, as in `b/c` or `.//c`"));
        }
        if self.scanner.rest().is_empty() {
            return Err(self.scanner.expected("a key, such as `@id` or `name()`"));
        }
        let mut steps = Vec::new();
        let mut is_descendant = if self.scanner.eat(".") { self.separator() } else { Some(false) };
        while let Some(axis) = is_descendant {
            let mut start = self.scanner;
            if let Some(target) = self.target()? {
                if axis {
                    return Err(
                        start.error("`//` must be followed by an element, as in `.//*/@id`")
                    );
                }
                return Ok((steps, target));
            }
            steps.push(self.step(axis)?);
            is_descendant = self.separator();
        }
        Ok((steps, Target::AllText))
    }

    fn target(&mut self) -> Parsed<Option<Target>> {
        if self.scanner.eat("@") {
            return self.attribute_name().map(|name| Some(Target::Attribute(name)));
        }
        let mut ahead = self.scanner;
        let name = ahead.word();
        let Some(Call::Target(target)) = ahead.eat("(").then(|| Call::named(name)).flatten() else {
            return Ok(None);
        };
        self.scanner = ahead;
        self.scanner.expect(")").map(|()| Some(target))
    }

    fn modifiers(&mut self) -> Parsed<Modifiers> {
        let mut modifiers = Modifiers::default();
        let mut seen = Vec::new();
        loop {
            let mut start = self.scanner;
            let word = self.scanner.word();
            let kind = match word.to_ascii_lowercase().as_str() {
                "" => return Ok(modifiers),
                lower => self.modifier(lower, &mut modifiers)?,
            };
            let kind = kind.ok_or_else(|| start.error(unknown("modifier", word, &MODIFIERS)))?;
            if let Some((_, earlier)) = seen.iter().find(|(other, _)| *other == kind) {
                return Err(start.error(format!("`{word}` cannot follow `{earlier}`")));
            }
            seen.push((kind, word));
        }
    }

    /// Reads the rest of a modifier, and names what it sets. A key sets each thing once.
    fn modifier(&mut self, word: &str, modifiers: &mut Modifiers) -> Parsed<Option<&'static str>> {
        let mut start = self.scanner;
        Ok(Some(match word {
            "number" => {
                let point = match self.argument("the decimal mark")?.as_deref() {
                    None | Some(".") => b'.',
                    Some(",") => b',',
                    Some(_) => return Err(start.error("the decimal mark is '.' or ','")),
                };
                modifiers.interpretation = Some(Interpretation::Number { point });
                "reading"
            }
            "date" => {
                let format = DateFormat::new(self.argument("a date format")?);
                modifiers.interpretation =
                    Some(Interpretation::Date(format.map_err(|message| start.error(message))?));
                "reading"
            }
            "collate" => {
                modifiers.locale = Some(self.scanner.string("a language, such as 'de',")?);
                "collate"
            }
            "order" => {
                self.scanner.expect("(")?;
                while modifiers.listed.is_empty() || self.scanner.eat(",") {
                    modifiers.listed.push(self.scanner.string("a value")?);
                }
                self.scanner.expect(")")?;
                "order"
            }
            "nulls" => {
                modifiers.nulls_first = match self.scanner.word().to_ascii_lowercase().as_str() {
                    "first" => true,
                    "last" => false,
                    _ => return Err(start.expected("`first` or `last`")),
                };
                "nulls"
            }
            "asc" | "desc" => {
                modifiers.is_descending = word == "desc";
                "direction"
            }
            "natural" => {
                modifiers.natural = true;
                "natural"
            }
            "nocase" => {
                modifiers.nocase = true;
                "nocase"
            }
            _ => return Ok(None),
        }))
    }

    /// Reads `('text')` if it is there.
    fn argument(&mut self, what: &str) -> Parsed<Option<String>> {
        if !self.scanner.eat("(") {
            return Ok(None);
        }
        let argument = self.scanner.string(what)?;
        self.scanner.expect(")").map(|()| Some(argument))
    }
}

impl Modifiers {
    fn into_format(mut self, source: &KeySource, key: &str) -> Result<ValueFormat, String> {
        let compares_text = self.natural || self.nocase || self.locale.is_some();
        let is_plain = !compares_text && self.listed.is_empty();
        let is_numeric = matches!(self.interpretation, None | Some(Interpretation::Number { .. }));
        let is_number = match source {
            KeySource::Function(function) => function.is_number(),
            KeySource::Path { fold, .. } => fold.is_number(),
            KeySource::Ancestor { .. } => false,
        };
        match source {
            KeySource::Function(_)
                if !is_number && (!is_plain || self.interpretation.is_some()) =>
            {
                return Err(format!("{} is a list, so it takes only `asc` or `desc`", quoted(key)));
            }
            _ if is_number => {
                if !is_plain || !is_numeric {
                    return Err(format!(
                        "{} is a number, so it takes only `number`, `asc` or `desc`",
                        quoted(key)
                    ));
                }
                self.interpretation.get_or_insert(Interpretation::Number { point: b'.' });
            }
            _ if compares_text && self.interpretation.is_some() => {
                return Err(
                    "`natural`, `nocase` and `collate` compare text, not a `number` or a `date`"
                        .to_owned(),
                );
            }
            _ => {}
        }
        let interpretation = match (self.interpretation, &self.locale) {
            (Some(interpretation), _) => interpretation,
            (None, Some(locale)) => {
                Interpretation::Collated(collator(locale, self.natural, self.nocase)?)
            }
            (None, None) if self.natural => Interpretation::Natural,
            (None, None) => Interpretation::Text,
        };
        Ok(ValueFormat::new(interpretation, self.nocase, &self.listed))
    }
}

fn unknown(kind: &str, word: &str, known: &[&str]) -> String {
    let advice = match nearest(word, known.iter().copied()) {
        Some(near) => format!("did you mean `{near}`?"),
        None => format!("the {kind}s are {}", known.join(", ")),
    };
    format!("{} is not a {kind}; {advice}", quoted(word))
}
