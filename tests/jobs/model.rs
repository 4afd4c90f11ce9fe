//! A plain in-memory sorter on roxmltree. It shares no code with the product, not even for rules:
//! each rule's text stands beside closures that mean the same.

use std::cmp::Reverse;

use roxmltree::{Document, Node, ParsingOptions};

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    MissingFirst,
    Number(i64),
    Text(String),
    List(Vec<Value>),
    Descending(Reverse<Box<Value>>),
    Missing,
}

pub struct Rule {
    pub text: &'static str,
    matches: fn(Node) -> bool,
    /// `None` for `keep`.
    keys: Option<fn(Node) -> Vec<Value>>,
}

/// Rules without a pattern come last, as they do in the product.
pub const RULES: [Rule; 12] = [
    Rule {
        text: "/r/c => keep",
        matches: |e| is(e, "c") && e.parent_element().is_some_and(|p| p.parent_element().is_none()),
        keys: None,
    },
    Rule {
        text: "b/a => @n number desc, ../@k",
        matches: |e| is(e, "a") && e.parent().is_some_and(|p| is(p, "b")),
        keys: Some(|e| vec![descending(number(e))]),
    },
    Rule {
        text: "c//b[@k] => . nocase nulls first",
        matches: |e| {
            is(e, "b") && e.has_attribute("k") && e.ancestors().skip(1).any(|p| is(p, "c"))
        },
        keys: Some(|e| vec![text(&all_text(e).to_lowercase())]),
    },
    Rule {
        text: "{urn:p}a => nodes() desc, height(), size()",
        matches: |e| e.has_tag_name(("urn:p", "a")),
        keys: Some(|e| {
            let below = || e.descendants().filter(Node::is_element);
            let height =
                below().map(|d| d.ancestors().count() - e.ancestors().count()).max().unwrap();
            vec![descending(count(below().count())), count(height), count(e.range().len())]
        }),
    },
    Rule {
        text: "a => b[2]/@k nulls first, */a, b[@k='x']/text()",
        matches: |e| is(e, "a"),
        keys: Some(|e| {
            let second = children(e).filter(|c| is(*c, "b")).nth(1).and_then(|b| b.attribute("k"));
            let grandchild = children(e).flat_map(children).find(|g| is(*g, "a"));
            let marked = children(e)
                .find(|c| is(*c, "b") && c.attribute("k").is_some_and(|k| k.trim() == "x"));
            vec![
                second.map_or(Value::MissingFirst, text),
                grandchild.map_or(Value::Missing, |g| text(&all_text(g))),
                marked.map_or(Value::Missing, own_text),
            ]
        }),
    },
    Rule {
        text: "b => count(.//a//b) desc, sum(*/@n), max(.//*/@n) number, min(a)",
        matches: |e| is(e, "b"),
        keys: Some(|e| {
            let below = || e.descendants().skip(1).filter(Node::is_element);
            let under_a = |b: &Node| {
                is(*b, "b") && b.ancestors().skip(1).take_while(|p| *p != e).any(|p| is(p, "a"))
            };
            let sum =
                children(e).map(|c| if let Value::Number(n) = number(c) { n } else { 0 }).sum();
            let max = below().map(number).filter(|n| *n != Value::Missing).max();
            let min = children(e).filter(|c| is(*c, "a")).map(|a| text(&all_text(a))).min();
            vec![
                descending(count(below().filter(under_a).count())),
                Value::Number(sum),
                max.unwrap_or(Value::Missing),
                min.unwrap_or(Value::Missing),
            ]
        }),
    },
    Rule { text: "p:a => keep", matches: |e| name(e) == "p:a", keys: None },
    Rule {
        text: "c => text() desc, @k",
        matches: |e| is(e, "c"),
        keys: Some(|e| vec![descending(own_text(e)), attribute(e, "k")]),
    },
    Rule {
        text: "name(), attributes(), text(), fields()",
        matches: |_| true,
        keys: Some(|e| [field(e), vec![fields(e)]].concat()),
    },
    Rule {
        text: "name(), @k",
        matches: |_| true,
        keys: Some(|e| vec![text(name(e)), attribute(e, "k")]),
    },
    Rule {
        text: "fields() desc, local-name()",
        matches: |_| true,
        keys: Some(|e| vec![descending(fields(e)), text(e.tag_name().name())]),
    },
    Rule { text: "@n number", matches: |_| true, keys: Some(|e| vec![number(e)]) },
];

fn is(element: Node, local_name: &str) -> bool {
    element.is_element() && element.tag_name().name() == local_name
}

fn children<'a, 'i>(element: Node<'a, 'i>) -> impl Iterator<Item = Node<'a, 'i>> {
    element.children().filter(Node::is_element)
}

fn start_tag<'i>(element: Node<'_, 'i>) -> &'i str {
    let source = &element.document().input_text()[element.range()];
    &source[..=source.find('>').unwrap()]
}

fn name<'i>(element: Node<'_, 'i>) -> &'i str {
    start_tag(element)[1..].split([' ', '/', '>']).next().unwrap()
}

fn text(text: &str) -> Value {
    Value::Text(text.trim().to_owned())
}

fn count(count: usize) -> Value {
    Value::Number(count as i64)
}

fn descending(value: Value) -> Value {
    if value == Value::Missing { value } else { Value::Descending(Reverse(Box::new(value))) }
}

fn attribute(element: Node, name: &str) -> Value {
    element.attribute(name).map_or(Value::Missing, text)
}

fn number(element: Node) -> Value {
    element.attribute("n").and_then(|n| n.trim().parse().ok()).map_or(Value::Missing, Value::Number)
}

fn all_text(element: Node) -> String {
    element.descendants().filter(Node::is_text).filter_map(|node| node.text()).collect()
}

fn own_text(element: Node) -> Value {
    text(
        &element
            .children()
            .filter(Node::is_text)
            .filter_map(|node| node.text())
            .collect::<String>(),
    )
}

fn field(element: Node) -> Vec<Value> {
    let written = |a: roxmltree::Attribute| {
        Value::List(vec![text(&element.document().input_text()[a.range_qname()]), text(a.value())])
    };
    let mut attributes: Vec<_> = element.attributes().map(written).collect();
    // roxmltree does not count a namespace declaration as an attribute.
    if let Some((_, rest)) = start_tag(element).split_once(" xmlns=\"") {
        attributes.push(Value::List(vec![text("xmlns"), text(rest.split('"').next().unwrap())]));
    }
    attributes.sort();
    vec![text(name(element)), Value::List(attributes), own_text(element)]
}

fn fields(element: Node) -> Value {
    let mut fields: Vec<_> = children(element).map(|child| Value::List(field(child))).collect();
    fields.sort();
    fields.truncate(8);
    Value::List(fields)
}

pub struct Model<'a> {
    pub rules: &'a [&'a Rule],
    pub depth: usize,
    pub sorts_mixed: bool,
}

impl Model<'_> {
    pub fn sort(&self, xml: &str) -> String {
        let document = Document::parse_with_options(
            xml,
            ParsingOptions { allow_dtd: true, ..Default::default() },
        )
        .unwrap();
        let root = document.root_element();
        [&xml[..root.range().start], &self.sorted(root, 1), &xml[root.range().end..]].concat()
    }

    fn sorted(&self, element: Node, child_level: usize) -> String {
        let (xml, range) = (element.document().input_text(), element.range());
        let children: Vec<_> = children(element).collect();
        if children.is_empty() {
            return xml[range].to_owned();
        }
        let starts = [range.start + start_tag(element).len()]
            .into_iter()
            .chain(children.iter().map(|child| child.range().end));
        let ends = children
            .iter()
            .map(|child| child.range().start)
            .chain([xml[..range.end].rfind("</").unwrap()]);
        let gaps: Vec<_> = starts.zip(ends).map(|(start, end)| start..end).collect();
        let mut cuts: Vec<_> =
            gaps.iter().map(|gap| gap.start + trailing_comments(&xml[gap.clone()])).collect();

        if !self.sorts_mixed {
            cuts[0] = cuts[0].max(gaps[0].start + inline_spaces(&xml[gaps[0].clone()]));
        }
        let is_mixed = gaps.iter().any(|gap| has_text(&xml[gap.clone()]))
            || gaps[1..children.len()].iter().any(|gap| inline_spaces(&xml[gap.clone()]) > 0);
        let space =
            element.ancestors().find_map(|node| node.attribute((roxmltree::NS_XML_URI, "space")));
        let mut order: Vec<_> = (0..children.len()).collect();
        if child_level <= self.depth && (self.sorts_mixed || !is_mixed && space != Some("preserve"))
        {
            let rules: Vec<_> = children
                .iter()
                .map(|child| self.rules.iter().position(|rule| (rule.matches)(*child)))
                .collect();
            order.sort_by_cached_key(|&at| {
                match rules[at].and_then(|rule| self.rules[rule].keys) {
                    Some(keys) => (
                        rules.iter().position(|rule| *rule == rules[at]).unwrap(),
                        keys(children[at]),
                    ),
                    None => (at, Vec::new()),
                }
            });
        }

        let (mut sorted, mut trailer) = (xml[range.start..cuts[0]].to_owned(), "");
        let mut append = |trailer: &str, next: &str| {
            let lacks_line_end =
                inline_spaces(trailer) > 0 && next.starts_with('<') && !next.starts_with("</");
            sorted.extend([if lacks_line_end { "\n" } else { "" }, next]);
        };
        for at in order {
            let child = children[at];
            let (lead, own_trailer) =
                (&xml[cuts[at]..child.range().start], &xml[child.range().end..cuts[at + 1]]);
            append(trailer, &[lead, &self.sorted(child, child_level + 1), own_trailer].concat());
            trailer = own_trailer;
        }
        append(trailer, &xml[cuts[children.len()]..range.end]);
        sorted
    }
}

/// Where the last space of `gap` ends, if it has neither text nor a line break outside its markup.
fn inline_spaces(gap: &str) -> usize {
    let (mut rest, mut end) = (gap, 0);
    while !rest.is_empty() {
        let closer = [("<!--", "-->"), ("<?", "?>")]
            .into_iter()
            .find(|(opener, _)| rest.starts_with(opener));
        match (closer, rest.strip_prefix([' ', '\t'])) {
            (Some((_, closer)), _) => rest = rest.split_once(closer).unwrap().1,
            (None, Some(after)) => (rest, end) = (after, gap.len() - after.len()),
            (None, None) => return 0,
        }
    }
    end
}

/// The length of the comments at the start of `gap`, if they end their line.
fn trailing_comments(gap: &str) -> usize {
    let mut rest = gap;
    while let Some(comment) = rest.trim_start_matches([' ', '\t']).strip_prefix("<!--") {
        rest = comment.split_once("-->").unwrap().1;
    }
    if rest.trim_start_matches([' ', '\t']).starts_with(['\r', '\n']) {
        gap.len() - rest.len()
    } else {
        0
    }
}

fn has_text(mut gap: &str) -> bool {
    loop {
        gap = gap.trim_start();
        let closer =
            [("<!--", "-->"), ("<?", "?>")].into_iter().find(|(opener, _)| gap.starts_with(opener));
        let Some((_, closer)) = closer else { return !gap.is_empty() };
        gap = gap.split_once(closer).unwrap().1;
    }
}
