//! Random content, random edits to it, and random ways to spell it.

use std::fmt::Write;

use fastrand::Rng;

const NAMESPACES: [&str; 5] = ["", "", "", "urn:one", "urn:two"];
const NAMES: [&str; 6] = ["a", "a", "b", "c", "k", "z"];
const ATTRIBUTES: [&str; 5] = ["id", "name", "n", "t", "v"];
const VALUES: [&str; 12] = [
    "1",
    "2",
    "3",
    "1",
    "x y",
    "it's",
    "\"q\" 'r'",
    "a<b&c]]>",
    "é/[1]",
    "p:v",
    " 1",
    "tab\there\r\n",
];
const BLANKS: [&str; 3] = [" ", " ", "\n"];

#[derive(Debug, Clone)]
pub enum Item {
    Element(Element),
    Text(&'static str),
    Comment(&'static str),
    Instruction(&'static str),
}

#[derive(Debug, Clone)]
pub struct Element {
    namespace: &'static str,
    name: &'static str,
    attributes: Vec<(&'static str, &'static str, String)>,
    children: Vec<Item>,
}

#[derive(Clone)]
pub struct Version {
    pub root: Element,
    /// What the prefix `p`, which values mention, stands for.
    mentioned: &'static str,
    prolog: Vec<Item>,
}

pub struct Author {
    pub rng: Rng,
    /// Whether a text may be one whose meaning depends on the elements beside it, ignored or not.
    pub writes_fragile_text: bool,
}

impl Author {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }

    pub fn version(&mut self, children: usize) -> Version {
        let children = (0..children).map(|_| self.item(2, false)).collect();
        let prolog = self.chance(20).then(|| self.aside()).into_iter().collect();
        Version { root: Element { children, ..self.element(0) }, mentioned: "urn:one", prolog }
    }

    fn element(&mut self, height: u32) -> Element {
        let mut element = Element {
            namespace: self.pick(&NAMESPACES),
            name: self.pick(&NAMES),
            attributes: Vec::new(),
            children: Vec::new(),
        };
        (0..self.rng.u8(..3)).for_each(|_| self.set_attribute(&mut element));
        let is_mixed = self.chance(25);
        element.children = match height == 0 || self.chance(35) {
            true => self.chance(70).then(|| self.text()).into_iter().collect(),
            false => (0..self.rng.u8(..6)).map(|_| self.item(height - 1, is_mixed)).collect(),
        };
        element
    }

    fn item(&mut self, height: u32, is_mixed: bool) -> Item {
        match self.rng.u8(..100) {
            ..12 => self.aside(),
            ..50 if is_mixed => self.text(),
            _ => Item::Element(self.element(height)),
        }
    }

    fn text(&mut self) -> Item {
        match self.pick(&VALUES) {
            "p:v" if !self.writes_fragile_text => Item::Text("pv"),
            _ if self.writes_fragile_text && self.chance(25) => Item::Text(self.pick(&BLANKS)),
            value => Item::Text(value),
        }
    }

    fn aside(&mut self) -> Item {
        if self.chance(60) {
            Item::Comment(self.pick(&["", "one", "two"]))
        } else {
            Item::Instruction(self.pick(&["go", "go on", "stop it"]))
        }
    }

    fn set_attribute(&mut self, element: &mut Element) {
        let (namespace, name, value) = match self.rng.u8(..100) {
            ..3 if self.writes_fragile_text => {
                ("", "xml:space", self.pick(&["preserve", "default"]).to_owned())
            }
            ..25 => ("", "id", self.rng.u32(..1000).to_string()),
            _ => (self.pick(&NAMESPACES), self.pick(&ATTRIBUTES), self.pick(&VALUES).to_owned()),
        };
        element.attributes.retain(|known| (known.0, known.1) != (namespace, name));
        element.attributes.push((namespace, name, value));
    }

    pub fn edited(&mut self, old: &Version, edits: usize) -> Version {
        let mut new = old.clone();
        for _ in 0..edits {
            match self.rng.u8(..100) {
                ..2 if edits < 10 => new.mentioned = "urn:two",
                ..4 => new.prolog = (0..self.rng.u8(..3)).map(|_| self.aside()).collect(),
                _ => self.edit(&mut new.root, edits < 10),
            }
        }
        new
    }

    fn edit(&mut self, element: &mut Element, may_change_tag: bool) {
        let (count, goes_down) = (element.children.len(), self.chance(65));
        let (at, to) = (self.rng.usize(..count.max(1)), self.rng.usize(..count.max(1)));
        if let Some(Item::Element(child)) = element.children.get_mut(at).filter(|_| goes_down) {
            return self.edit(child, true);
        }
        match self.rng.u8(if may_change_tag { 0..11 } else { 3..9 }) {
            0 => self.set_attribute(element),
            1 => drop(element.attributes.pop()),
            2 => element.name = self.pick(&NAMES),
            3 | 4 if count > 0 => drop(element.children.remove(at)),
            5 if count > 0 => {
                let moved = element.children.remove(at);
                element.children.insert(to, moved);
            }
            6 if count > 0 => element.children.insert(to, element.children[at].clone()),
            9 => self.rng.shuffle(&mut element.children),
            10 => element.children = self.chance(70).then(|| self.text()).into_iter().collect(),
            _ => {
                let item = self.item(1, may_change_tag);
                element.children.insert(self.rng.usize(..=count), item)
            }
        }
    }

    /// Shuffles the children of each element that has no text, but for the order of `k` among them.
    pub fn shuffle(&mut self, element: &mut Element) {
        let is_kept = |item: &Item| matches!(item, Item::Element(Element { name: "k", .. }));
        if !element.children.iter().any(|child| matches!(child, Item::Text(_))) {
            let kept: Vec<_> =
                element.children.iter().filter(|child| is_kept(child)).cloned().collect();
            self.rng.shuffle(&mut element.children);
            element
                .children
                .iter_mut()
                .filter(|child| is_kept(child))
                .zip(kept)
                .for_each(|(place, child)| *place = child);
        }
        for child in &mut element.children {
            if let Item::Element(child) = child {
                self.shuffle(child);
            }
        }
    }

    pub fn spell(&mut self, version: &Version) -> String {
        let mut speller = Speller {
            newline: self.pick(&["", "\n", "\n", "\r\n"]),
            mentioned: version.mentioned,
            entities: Vec::new(),
            author: self,
        };
        let mut xml = String::new();
        version.prolog.iter().for_each(|item| speller.item(item, Context::default(), &mut xml));
        speller.element(&version.root, Context::default(), &mut xml);
        let entities: String = speller
            .entities
            .iter()
            .zip(0..)
            .map(|(text, n)| format!("<!ENTITY e{n} '{text}'>"))
            .collect();
        let doctype =
            if entities.is_empty() { String::new() } else { format!("<!DOCTYPE r [{entities}]>") };
        format!(
            "{}{doctype}{xml}{}",
            self.pick(&["", "<?xml version='1.0'?>\n"]),
            self.pick(&["", "\n"])
        )
    }
}

struct Speller<'a> {
    author: &'a mut Author,
    newline: &'static str,
    mentioned: &'static str,
    entities: Vec<String>,
}

#[derive(Clone, Copy, Default)]
struct Context {
    level: usize,
    default_namespace: &'static str,
    preserves_space: bool,
}

impl Speller<'_> {
    fn item(&mut self, item: &Item, context: Context, xml: &mut String) {
        match item {
            Item::Element(element) if self.author.chance(6) => {
                let mut text = String::new();
                self.element(element, context, &mut text);
                // The model's parser does not read references in an entity as XML says to.
                if text.contains(['&', '\'', '\r', '\t']) {
                    return xml.push_str(&text);
                }
                write!(xml, "&e{};", self.entities.len()).unwrap();
                self.entities.push(text);
            }
            Item::Element(element) => self.element(element, context, xml),
            Item::Text(text) if !text.contains(['\r', ']']) && self.author.chance(20) => {
                write!(xml, "<![CDATA[{text}]]>").unwrap()
            }
            Item::Text(text) => xml.push_str(&escaped(text, "<&>\r")),
            Item::Comment(text) => write!(xml, "<!--{text}-->").unwrap(),
            Item::Instruction(text) => write!(xml, "<?{text}?>").unwrap(),
        }
    }

    fn prefix(&mut self, namespace: &str) -> &'static str {
        match namespace {
            "" => "",
            _ if namespace == self.mentioned && self.author.chance(30) => "p:",
            "urn:one" => self.author.pick(&["o:", "first:"]),
            _ => "t:",
        }
    }

    fn element(&mut self, element: &Element, mut context: Context, xml: &mut String) {
        let prefix = if self.author.chance(40) { "" } else { self.prefix(element.namespace) };
        write!(xml, "<{prefix}{}", element.name).unwrap();
        if context.level == 0 {
            write!(
                xml,
                r#" xmlns:p="{}" xmlns:o="urn:one" xmlns:first="urn:one" xmlns:t="urn:two""#,
                self.mentioned
            )
            .unwrap();
        }
        if prefix.is_empty()
            && std::mem::replace(&mut context.default_namespace, element.namespace)
                != element.namespace
        {
            write!(xml, r#" xmlns="{}""#, element.namespace).unwrap();
        }
        let mut attributes = element.attributes.clone();
        self.author.rng.shuffle(&mut attributes);
        for (namespace, name, value) in attributes {
            let (prefix, quote) = (self.prefix(namespace), self.author.pick(&['"', '"', '\'']));
            write!(
                xml,
                " {prefix}{name}={quote}{}{quote}",
                escaped(&value, &format!("<&\t\r\n{quote}"))
            )
            .unwrap();
            context.preserves_space =
                if name == "xml:space" { value == "preserve" } else { context.preserves_space };
        }
        if element.children.is_empty() && self.author.chance(70) {
            return xml.push_str(self.author.pick(&["/>", " />"]));
        }
        let has_text = element.children.iter().any(|child| matches!(child, Item::Text(_)));
        let newline = if has_text || context.preserves_space { "" } else { self.newline };
        let margin = |level| {
            if newline.is_empty() {
                String::new()
            } else {
                format!("{newline}{}", " ".repeat(level))
            }
        };
        xml.push('>');
        for child in &element.children {
            let is_pinned =
                matches!(child, Item::Comment(_)) && !newline.is_empty() && self.author.chance(30);
            xml.push_str(&if is_pinned { " ".to_owned() } else { margin(context.level + 1) });
            self.item(child, Context { level: context.level + 1, ..context }, xml);
        }
        write!(xml, "{}</{prefix}{}>", margin(context.level), element.name).unwrap();
    }
}

fn escaped(text: &str, specials: &str) -> String {
    text.chars()
        .map(|c| if specials.contains(c) { format!("&#{};", u32::from(c)) } else { c.to_string() })
        .collect()
}
