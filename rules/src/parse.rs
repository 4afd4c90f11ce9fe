//! The grammar of rules.
//!
//! ```text
//! rule     = [ pattern "=>" ] ( "keep" | key { "," key } )
//! pattern  = [ "/" | "//" ] step { ( "/" | "//" ) step }
//! step     = ( "*" | name | "{" uri "}" ( "*" | name ) ) { "[@" name [ "=" string ] "]" } [ "[" n "]" ]
//! key      = ( function "()" | fold "(" path ")" | "../" { "../" } "@" name | path ) { modifier }
//! path     = "." | target | ( "." | step ) { ( "/" | "//" ) step } [ "/" target ]
//! target   = "@" name | "text()" | "name()" | "local-name()"
//! ```

use slicesort_common::quoted;

use super::date::DateFormat;
use super::format::{Reading, collator};
use super::scanner::{Scanner, nearest};
use super::step::Filter;
use super::{Fold, Format, Key, NameTest, Rule, RuleError, Rules, Source, Step, Target};

const FUNCTIONS: [&str; 12] = [
    "name",
    "local-name",
    "text",
    "attributes",
    "fields",
    "nodes",
    "height",
    "size",
    "count",
    "sum",
    "min",
    "max",
];
const MODIFIERS: [&str; 9] =
    ["number", "date", "natural", "nocase", "collate", "order", "asc", "desc", "nulls"];

type Parsed<T> = Result<T, RuleError>;

pub(super) fn add_rule(text: &str, rules: &mut Rules) -> Parsed<()> {
    let first_key = rules.keys.len();
    let mut parser = Parser { scanner: Scanner::new(text), rules };
    let pattern = if parser.scanner.has_arrow() { parser.pattern()? } else { Vec::new() };
    if !pattern.is_empty() {
        parser.scanner.expect("=>")?;
    }
    if parser.scanner.rest().trim_end() != "keep" {
        parser.keys()?;
    }
    let keys = first_key..rules.keys.len();
    let sources = rules.keys[keys.clone()].iter().map(|key| &key.source);
    let leading_keys = sources.clone().take_while(|source| source.is_in_start_tag()).count();
    let leaf_keys =
        sources.take_while(|source| source.is_in_start_tag() || source.is_own_text()).count();
    rules.rules.push(Rule { text: text.trim().to_owned(), pattern, keys, leading_keys, leaf_keys });
    Ok(())
}

pub(super) fn add_pattern(text: &str, rules: &mut Rules) -> Parsed<()> {
    let mut parser = Parser { scanner: Scanner::new(text), rules };
    let pattern = parser.pattern()?;
    parser.expect_end()?;
    rules.rules.push(Rule {
        text: text.trim().to_owned(),
        pattern,
        keys: 0..0,
        leading_keys: 0,
        leaf_keys: 0,
    });
    Ok(())
}

/// A path of plain names, which may first go up: `../../head/@date`.
pub struct Reach {
    pub levels_up: usize,
    pub names: Vec<NameTest>,
    pub target: Target,
}

pub fn parse_reach(text: &str) -> Parsed<Reach> {
    let mut parser = Parser { scanner: Scanner::new(text), rules: &mut Rules::none() };
    let levels_up = parser.levels_up();
    let mut start = parser.scanner;
    let (steps, target) = parser.steps_and_target()?;
    parser.expect_end()?;
    let is_plain =
        |step: &Step| !step.is_descendant && step.filters.is_empty() && step.position.is_none();
    if !steps.iter().all(is_plain) {
        return Err(start.error("only plain names can stand here, without `//` or brackets"));
    }
    Ok(Reach { levels_up, names: steps.into_iter().map(|step| step.name).collect(), target })
}

/// Reads the path of a key, and leaves `scanner` after it.
pub(super) fn key_path(scanner: &mut Scanner) -> Parsed<(Vec<Step>, Target)> {
    let mut parser = Parser { scanner: *scanner, rules: &mut Rules::none() };
    let path = parser.steps_and_target()?;
    *scanner = parser.scanner;
    Ok(path)
}

struct Parser<'a, 'r> {
    scanner: Scanner<'a>,
    rules: &'r mut Rules,
}

/// A key's modifiers as written, before they are checked against each other.
#[derive(Default)]
struct Modifiers {
    reading: Option<Reading>,
    locale: Option<String>,
    natural: bool,
    nocase: bool,
    listed: Vec<String>,
    is_descending: bool,
    nulls_first: bool,
}

impl Parser<'_, '_> {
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
        let uri = self.scanner.eat("{").then(|| self.scanner.until('}')).transpose()?;
        let name = (!self.scanner.eat("*"))
            .then(|| self.scanner.name("an element name or `*`"))
            .transpose()?;
        self.rules.uses_namespaces |= uri.is_some();
        let bytes = |text: &str| Box::from(text.as_bytes());
        Ok(match (uri, name) {
            (Some(uri), local) => NameTest::Expanded { uri: bytes(uri), local: local.map(bytes) },
            (None, None) => NameTest::Any,
            (None, Some(name)) if name.contains(':') => NameTest::Written(bytes(name)),
            (None, Some(name)) => NameTest::Local(bytes(name)),
        })
    }

    fn attribute_name(&mut self) -> Parsed<Box<[u8]>> {
        Ok(self.scanner.name("an attribute name after `@`")?.as_bytes().into())
    }

    fn keys(&mut self) -> Parsed<()> {
        loop {
            let mut start = self.scanner;
            let source = self.source()?;
            let text = self.scanner.since(start).to_owned();
            let modifiers = self.modifiers()?;
            let (is_descending, nulls_first) = (modifiers.is_descending, modifiers.nulls_first);
            let format =
                modifiers.into_format(&source, &text).map_err(|message| start.error(message))?;
            self.rules.keys.push(Key { text, source, format, is_descending, nulls_first });
            if self.scanner.rest().is_empty() {
                return Ok(());
            }
            if !self.scanner.eat(",") {
                return Err(self.scanner.expected("a modifier, `,` or the end of the rule"));
            }
        }
    }

    fn source(&mut self) -> Parsed<Source> {
        if self.scanner.rest().starts_with("..") {
            return self.ancestor();
        }
        let mut ahead = self.scanner;
        let function = ahead.word();
        if !ahead.eat("(") || matches!(function, "" | "name" | "local-name" | "text") {
            return self.path(Fold::First);
        }
        let mut start = std::mem::replace(&mut self.scanner, ahead);
        let source = match function {
            "attributes" => Source::Attributes,
            "fields" => Source::Fields,
            "nodes" => Source::Nodes,
            "height" => Source::Height,
            "size" => Source::Size,
            "count" => self.path(Fold::Count)?,
            "sum" => self.path(Fold::Sum)?,
            "min" => self.path(Fold::Min)?,
            "max" => self.path(Fold::Max)?,
            _ => return Err(start.error(unknown("function", function, &FUNCTIONS))),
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

    fn ancestor(&mut self) -> Parsed<Source> {
        let levels = self.levels_up();
        if levels == 0 || !self.scanner.eat("@") {
            return Err(self
                .scanner
                .error("only an attribute can be read from an ancestor, as in `../@id`"));
        }
        let name = self.attribute_name()?;
        self.rules.inherited.push(name);
        Ok(Source::Ancestor { levels, attribute: self.rules.inherited.len() - 1 })
    }

    fn path(&mut self, fold: Fold) -> Parsed<Source> {
        self.steps_and_target().map(|(steps, target)| Source::Path { steps, target, fold })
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
        let target = match (ahead.word(), ahead.eat("(")) {
            ("text", true) => Target::OwnText,
            ("name", true) => Target::Name,
            ("local-name", true) => Target::LocalName,
            _ => return Ok(None),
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
                modifiers.reading = Some(Reading::Number { point });
                "reading"
            }
            "date" => {
                let format = DateFormat::new(self.argument("a date format")?);
                modifiers.reading =
                    Some(Reading::Date(format.map_err(|message| start.error(message))?));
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
    fn into_format(mut self, source: &Source, key: &str) -> Result<Format, String> {
        let compares_text = self.natural || self.nocase || self.locale.is_some();
        let is_plain = !compares_text && self.listed.is_empty();
        let is_numeric = matches!(self.reading, None | Some(Reading::Number { .. }));
        match source {
            Source::Attributes | Source::Fields if !is_plain || self.reading.is_some() => {
                return Err(format!("{} is a list, so it takes only `asc` or `desc`", quoted(key)));
            }
            Source::Nodes
            | Source::Height
            | Source::Size
            | Source::Path { fold: Fold::Count | Fold::Sum, .. } => {
                if !is_plain || !is_numeric {
                    return Err(format!(
                        "{} is a number, so it takes only `number`, `asc` or `desc`",
                        quoted(key)
                    ));
                }
                self.reading.get_or_insert(Reading::Number { point: b'.' });
            }
            _ if compares_text && self.reading.is_some() => {
                return Err(
                    "`natural`, `nocase` and `collate` compare text, not a `number` or a `date`"
                        .to_owned(),
                );
            }
            _ => {}
        }
        let reading = match (self.reading, &self.locale) {
            (Some(reading), _) => reading,
            (None, Some(locale)) => Reading::Collated(collator(locale, self.natural, self.nocase)?),
            (None, None) if self.natural => Reading::Natural,
            (None, None) => Reading::Text,
        };
        Ok(Format::new(reading, self.nocase, &self.listed))
    }
}

fn unknown(kind: &str, word: &str, known: &[&str]) -> String {
    let advice = match nearest(word, known.iter().copied()) {
        Some(near) => format!("did you mean `{near}`?"),
        None => format!("the {kind}s are {}", known.join(", ")),
    };
    format!("{} is not a {kind}; {advice}", quoted(word))
}
