//! Random untidy documents, and batches for them.
//!
//! The batches stay clear of the differences that `docs/store.md` lists between `update` and a
//! store. Only `p` ends with text, and it never gets a new child. Text comes only with elements
//! that no document has. Spaces alone stand only where the document has no text. Comments and
//! instructions are only inside new elements.

use fastrand::Rng;

/// Every root declares these.
pub const PREFIXES: &str = "xmlns:x='urn:x' xmlns:y='urn:y' xmlns:z='urn:x'";

const NAMES: &[&str] = &["a", "a", "b", "x:c", "y:c", "z:c", "p", "p"];
const LINE_ENDS: &[&str] = &["\n", "\r\n", "\r"];
/// What may stand between two tags, in the styles that an element may have.
const INDENTATION: &[&str] =
    &["\n  ", "\n  ", "", " <!--c-->\n", "\n<!--d\ne-->\n ", "\n<?pi  x?>\n", "<!--f-->"];
const WHITE_SPACE: &[&str] = &["\n", "\n", "", " ", "&#10;", "<![CDATA[ ]]>", " <!--c--> "];
const PROSE: &[&str] = &[
    " ",
    "",
    "one",
    "x:T\ntwo",
    "<![CDATA[<]]>",
    "&#32;",
    "]]",
    "&gt;",
    "a<!--c-->b",
    "a<?pi y\nz?>b",
    "\n",
];

#[derive(Clone)]
struct Element {
    name: &'static str,
    attributes: Vec<(&'static str, String)>,
    /// Each child, after the gap before it.
    children: Vec<(&'static str, Element)>,
    last_gap: &'static str,
}

/// A document and a batch that is made from it. Some batches cannot be applied.
pub fn document_and_batch(seed: u64) -> [String; 2] {
    let mut random = Random(Rng::with_seed(seed));
    let levels = random.0.u32(1..4);
    let document = random.element("r", levels);
    let batch = random.change(&document);
    [(document, PREFIXES.to_owned()), (batch, format!("{PREFIXES} xmlns:s='urn:slicesort'"))].map(
        |(root, prefixes)| {
            let xml = root.xml().replacen("<r", &format!("<r {prefixes}"), 1);
            xml.replace('\n', random.pick(LINE_ENDS))
        },
    )
}

impl Element {
    fn empty(name: &'static str) -> Self {
        Self { name, attributes: Vec::new(), children: Vec::new(), last_gap: "" }
    }

    fn xml(&self) -> String {
        let name = self.name;
        let attributes = self.attributes.iter().map(|(name, value)| format!(" {name}='{value}'"));
        let children = self.children.iter().map(|(gap, child)| format!("{gap}{}", child.xml()));
        let attributes: String = attributes.collect();
        match children.collect::<String>() + self.last_gap {
            content if content.is_empty() => format!("<{name}{attributes}/>"),
            content => format!("<{name}{attributes}>{content}</{name}>"),
        }
    }
}

struct Random(Rng);

impl Random {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())]
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.0.u8(..100) < percent
    }

    fn element(&mut self, name: &'static str, levels: u32) -> Element {
        let mut element = Element::empty(name);
        // The padding spreads a family over several clusters.
        let padding = "_".repeat(300);
        for (attribute, percent, values) in [
            ("id", 40, &["1", "2", "3"][..]),
            ("k", 30, &["1", " 1", "2", "x:T"]),
            ("x:k", 10, &["1", "2"]),
            ("pad", 25, &[&padding]),
            ("xml:space", if name == "p" { 10 } else { 0 }, &["preserve"]),
        ] {
            if self.chance(percent) {
                element.attributes.push((attribute, self.pick(values).to_owned()));
            }
        }
        let style = self.pick(&[INDENTATION, INDENTATION, &[""], WHITE_SPACE, PROSE]);
        for _ in 0..if levels > 0 { self.0.usize(..6) } else { 0 } {
            let name = self.pick(NAMES);
            element.children.push((self.pick(style), self.element(name, levels - 1)));
        }
        if name == "p" || style == INDENTATION {
            element.last_gap = self.pick(style);
        }
        element
    }

    /// An element of a batch that most likely matches `old`.
    fn change(&mut self, old: &Element) -> Element {
        let mut change = Element::empty(old.name);
        let identifying = old.attributes.iter().filter(|(name, _)| ["id", "k"].contains(name));
        change.attributes.extend(identifying.filter(|_| self.chance(90)).cloned());
        if self.chance(30) {
            let value = self.pick(&["7", "y:T", "&lt;"]).to_owned();
            change.attributes.push((self.pick(&["v", "x:k", "y:k", "z:k"]), value));
        }
        if self.chance(if old.name == "p" { 40 } else { 3 }) {
            change.last_gap = self.pick(&["new", "new\nline", "<![CDATA[&]]>", "y:T"]);
            if self.chance(30) {
                change.children.push(("a ", Element::empty("w")));
            }
            return change;
        }

        let mut gaps = old.children.iter().map(|(gap, _)| gap).chain([&old.last_gap]);
        let has_text = old.children.is_empty() || gaps.any(|gap| !INDENTATION.contains(gap));
        let gap = self.pick(&["", "", "\n ", "\n ", if has_text { "" } else { " " }]);
        let keeps_all = gap == " " && self.chance(50);
        for (_, child) in &old.children {
            if self.chance(12) {
                let mut delete = child.clone();
                if self.chance(50) {
                    (delete.children, delete.last_gap) = (Vec::new(), "");
                }
                delete.attributes.push(("s:op", "delete".to_owned()));
                change.children.push((gap, delete));
            } else if old.name != "p" && (keeps_all || self.chance(40)) {
                change.children.push((gap, self.change(child)));
            }
        }
        if old.name != "p" && self.chance(35) {
            let name = self.pick(&["n", "x:n"]);
            change.children.push((gap, self.element(name, 1)));
        }
        change
    }
}
