//! What a document means, worked out in memory on another parser.

use roxmltree::{Document, Node, NodeType, ParsingOptions};

/// The options of a comparison.
#[derive(Debug, Clone, Default)]
pub struct Terms {
    pub rules: Vec<&'static str>,
    pub depth: Option<usize>,
    pub is_ordered: bool,
    pub counts_comments: bool,
    /// Leaves out the elements `z` and the attributes `t`.
    pub ignores: bool,
}

impl Terms {
    pub const KEEP: &str = "k => keep";

    /// Equal for two documents exactly when they are.
    pub fn meaning(&self, xml: &str) -> String {
        let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
        let document = Document::parse_with_options(xml, options)
            .unwrap_or_else(|error| panic!("{error} in {xml}"));
        self.content(document.root(), true, false, None).0
    }

    fn element(&self, element: Node, level: usize) -> String {
        let space =
            element.ancestors().find_map(|above| above.attribute((roxmltree::NS_XML_URI, "space")));
        let is_mixed = space == Some("preserve") || has_text(element);
        let is_ordered =
            is_mixed || self.is_ordered || self.depth.is_some_and(|depth| level >= depth);
        let (content, text) = self.content(element, is_ordered, is_mixed, Some(level));

        let is_ignored = |attribute: &roxmltree::Attribute| {
            self.ignores && attribute.name() == "t" && attribute.namespace().is_none()
        };
        let attributes = element.attributes().filter(|attribute| !is_ignored(attribute));
        let mut attributes: Vec<_> =
            attributes.map(|found| (found.namespace(), found.name(), found.value())).collect();
        attributes.sort();
        let values =
            attributes.iter().map(|(.., value)| *value).chain(text.iter().map(String::as_str));
        let mentions = values
            .flat_map(|value| value.split(|c: char| !c.is_alphanumeric() && c != ':'))
            .any(|word| word.starts_with("p:") || word.contains(":p:"));
        let binding = element.lookup_namespace_uri(Some("p")).filter(|_| mentions);
        let name = element.tag_name();
        format!(
            "<{{{}}}{} {attributes:?} {binding:?}>{content}</>",
            name.namespace().unwrap_or_default(),
            name.name()
        )
    }

    /// The content, and each run of text in it. A comment counts as standing before the text around it.
    fn content(
        &self,
        parent: Node,
        is_ordered: bool,
        is_mixed: bool,
        level: Option<usize>,
    ) -> (String, Vec<String>) {
        let (mut ordered, mut unordered, mut texts) =
            (String::new(), Vec::new(), vec![String::new()]);
        for child in parent.children() {
            let is_markup = child.is_element() || child.is_pi();
            if is_markup {
                ordered += &texts[texts.len() - 1].escape_debug().to_string().replace('<', "&lt;");
                texts.push(String::new());
            }
            let name = child.tag_name().name();
            let meaning = match child.node_type() {
                NodeType::Text if is_mixed => {
                    texts.last_mut().unwrap().push_str(child.text().unwrap());
                    continue;
                }
                NodeType::Element if !(self.ignores && name == "z" && level.is_some()) => {
                    self.element(child, level.map_or(0, |level| level + 1))
                }
                NodeType::Comment if self.counts_comments => format!("<!{:?}>", child.text()),
                NodeType::PI => format!("<?{:?}>", child.pi()),
                _ => continue,
            };
            if is_ordered || name == "k" && self.rules.contains(&Self::KEEP) {
                ordered += &meaning
            } else {
                unordered.push(meaning)
            }
        }
        ordered += &texts[texts.len() - 1].escape_debug().to_string().replace('<', "&lt;");
        unordered.sort();
        (
            unordered.iter().map(|child| format!("<any>{child}")).collect::<String>() + &ordered,
            texts,
        )
    }
}

/// White space is indentation if it holds a line break, or stands before the first element or after the last.
fn has_text(element: Node) -> bool {
    let mut gaps = vec![String::new()];
    for child in element.children() {
        match child.node_type() {
            NodeType::Element => gaps.push(String::new()),
            NodeType::Text => gaps.last_mut().unwrap().push_str(child.text().unwrap()),
            _ => {}
        }
    }
    gaps.iter().enumerate().any(|(at, gap)| {
        let is_edge = gaps.len() > 1 && (at == 0 || at == gaps.len() - 1);
        !gap.trim().is_empty() || !gap.is_empty() && !gap.contains('\n') && !is_edge
    })
}
