//! Random documents that are hard to sort: ties, mixed content, and comments in every position.

use std::fmt::Write;

use fastrand::Rng;

const NAMES: [&str; 6] = ["a", "a", "b", "b", "c", "p:a"];
const WORDS: [&str; 12] =
    ["", "x", "X", " x ", "y", "é", "É", "a2", "a10", "&amp;", "&w;", "x&#9;y"];
const NUMBERS: [&str; 7] = ["", "1", "01", " 2 ", "10", "-3", "0"];
const INDENTS: [&str; 5] = ["", "\n", "\n  ", "\r\n\t", "\n\n"];
const ASIDES: [&str; 9] = [
    "<!--pin-->",
    " <!--<a>--> <!--two-->",
    "<!--line\nbreak-->",
    "<?p <b>?>",
    " ",
    "\t",
    "<![CDATA[<c>]]>",
    "text",
    "&w;",
];

/// A document of about `elements` elements.
pub fn random(seed: u64, elements: usize) -> String {
    let mut generator =
        Generator { rng: Rng::with_seed(seed), xml: String::new(), elements_left: elements };
    generator.xml += "<?xml version='1.0'?>\n<!DOCTYPE r [<!ENTITY w 'zinc'>]>\n<!--before-->\n<r xmlns:p='urn:p'>";
    // A root with text would never be sorted, so that is rare.
    let has_asides = generator.rng.u8(..8) == 0;
    generator.first_spaces();
    while generator.elements_left > 0 {
        generator.gap(has_asides);
        generator.element(1);
    }
    generator.gap(has_asides);
    generator.xml + "</r><!--after-->\n"
}

struct Generator {
    rng: Rng,
    xml: String,
    elements_left: usize,
}

impl Generator {
    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices[self.rng.usize(..choices.len())]
    }

    fn element(&mut self, level: usize) {
        self.elements_left = self.elements_left.saturating_sub(1);
        let name = self.pick(&NAMES);
        write!(self.xml, "<{name}").unwrap();
        let rare: [(&str, &[&str]); 2] =
            [("xml:space", &["preserve", "default"]), ("xmlns", &["urn:p", ""])];
        let attributes = [("n", &NUMBERS[..]), ("k", &WORDS)]
            .map(|common| (common, 2))
            .into_iter()
            .chain(rare.map(|rare| (rare, 25)));
        for ((attribute, values), one_in) in attributes {
            if self.rng.u8(..one_in) == 0 {
                let value = self.pick(values);
                write!(self.xml, " {attribute}=\"{value}\"").unwrap();
            }
        }
        match self.rng.u8(..10) {
            0..3 => return self.xml.push_str("/>"),
            3 if self.rng.bool() => {
                self.xml.push('>');
                self.gap(false);
            }
            kind if kind < 6 || level > 5 => {
                let text = self.pick(&WORDS);
                write!(self.xml, ">{text}").unwrap();
            }
            _ => {
                self.xml.push('>');
                self.first_spaces();
                let has_asides = self.rng.u8(..4) == 0;
                for _ in 0..self.rng.usize(1..12).min(self.elements_left) {
                    self.gap(has_asides);
                    self.element(level + 1);
                }
                self.gap(has_asides);
            }
        }
        write!(self.xml, "</{name}>").unwrap();
    }

    /// Before a first child, spaces are no text.
    fn first_spaces(&mut self) {
        let spaces = self.pick(&["", "", " ", "\t"]);
        self.xml += spaces;
    }

    /// Comments and instructions may stand anywhere; what can be text only if `has_asides`.
    fn gap(&mut self, has_asides: bool) {
        for _ in 0..self.rng.u8(1..3) {
            let aside = if self.rng.u8(..5) == 0 {
                self.pick(&ASIDES[..if has_asides { ASIDES.len() } else { 4 }])
            } else {
                ""
            };
            let indent = self.pick(&INDENTS);
            write!(self.xml, "{aside}{indent}").unwrap();
        }
    }
}
