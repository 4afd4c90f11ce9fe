//! Every value of a random document is in its export, in the order that `sort` gives.

use std::collections::BTreeMap;

use arrow::json::LineDelimitedWriter;
use fastrand::Rng;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use proptest::prelude::*;
use roxmltree::Node;
use serde_json::Value;
use slicesort::{Format, Input, Options, Output};

use crate::support::seeded;
use crate::tables::json_lines;

const NAMES: [&str; 5] = ["a", "a", "b", "B", "n"];
const TEXTS: [&str; 8] = ["x", "y", " x ", "é", "&amp;", "&w;", "<![CDATA[<a>]]>", "1"];
const RULES: [&str; 4] =
    ["* => keep", "name(), @k desc", "a => text(), count(*)", "nodes() desc, ."];

/// `n` holds integers, so that some columns are typed.
fn element(rng: &mut Rng, level: usize, is_mixed: bool, xml: &mut String) {
    let name = NAMES[rng.usize(..NAMES.len())];
    *xml += &format!("<{name}");
    for attribute in ["k", "K", "value"] {
        if rng.u8(..3) == 0 {
            *xml += &format!(" {attribute}='{}'", TEXTS[rng.usize(..TEXTS.len() - 2)]);
        }
    }
    xml.push('>');
    let has_text = name != "n" && rng.u8(..3) == 0;
    if name == "n" {
        *xml += &rng.i16(..).to_string();
    } else if has_text {
        *xml += TEXTS[rng.usize(..TEXTS.len())];
    }
    let has_children = name != "n" && level < 4 && (is_mixed || !has_text);
    for _ in 0..if has_children { rng.usize(..5) } else { 0 } {
        *xml += ["", "\n  ", "<!--c-->", " "][rng.usize(..if is_mixed { 4 } else { 3 })];
        element(rng, level + 1, is_mixed, xml);
    }
    *xml += &format!("</{name}>");
}

fn document(seed: u64, is_mixed: bool) -> String {
    let (mut rng, mut xml) =
        (Rng::with_seed(seed), "<!DOCTYPE r [<!ENTITY w 'zinc'>]><r>".to_owned());
    (0..rng.usize(1..30)).for_each(|_| element(&mut rng, 1, is_mixed, &mut xml));
    xml + "</r>"
}

/// The content of an element, whatever its spelling.
fn outline(element: Node) -> String {
    let part = |node: Node| match node.is_element() {
        true => {
            let attributes: BTreeMap<_, _> =
                node.attributes().map(|one| (one.name(), one.value())).collect();
            format!("({} {attributes:?} {})", node.tag_name().name(), outline(node))
        }
        false => node.text().filter(|_| node.is_text()).unwrap_or_default().to_owned(),
    };
    element.children().map(part).collect()
}

fn text_of(value: &Value) -> Option<String> {
    (!value.is_null()).then(|| value.as_str().map_or_else(|| value.to_string(), str::to_owned))
}

fn own_text(element: Node) -> String {
    element.children().filter(Node::is_text).filter_map(|text| text.text()).collect()
}

fn assert_same_xml(element: Node, xml: &Value) {
    let wrapped = format!("<e>{}</e>", xml.as_str().unwrap());
    assert_eq!(
        outline(roxmltree::Document::parse(&wrapped).unwrap().root_element()),
        outline(element)
    );
}

fn assert_holds(element: Node, column: &Value, value: &Value) {
    match column["type"].as_str().unwrap() {
        "struct" => return assert_struct_holds(element, column, value),
        "xml" => assert_same_xml(element, value),
        _ => {
            assert!(element.first_element_child().is_none());
            assert_eq!(text_of(value), Some(own_text(element)));
        }
    }
    assert_eq!(element.attributes().len(), 0);
}

fn assert_struct_holds(element: Node, parent: &Value, value: &Value) {
    let (mut attributes, mut children, mut has_text, mut has_xml) = (0, 0, false, false);
    for column in parent["columns"].as_array().unwrap() {
        let (from, field) =
            (column["from"].as_str().unwrap(), &value[column["name"].as_str().unwrap()]);
        if let Some(attribute) = from.strip_prefix('@') {
            assert_eq!(text_of(field).as_deref(), element.attribute(attribute));
            attributes += usize::from(!field.is_null());
        } else if from == "." && !field.is_null() {
            assert_same_xml(element, field);
            has_xml = true;
        } else if from == "text()" && !field.is_null() {
            assert_eq!(text_of(field).unwrap().trim_end(), own_text(element).trim_end());
            has_text = true;
        } else {
            let named: Vec<_> =
                element.children().filter(|child| child.has_tag_name(from)).collect();
            let items = match field {
                Value::Array(items) => &items[..],
                Value::Null => &[],
                item => std::slice::from_ref(item),
            };
            assert_eq!(items.len(), named.len(), "{from} in {value}");
            named.iter().zip(items).for_each(|(child, item)| assert_holds(*child, column, item));
            children += items.len();
        }
    }
    assert_eq!(attributes, element.attributes().len());
    assert!(has_xml || children == element.children().filter(Node::is_element).count());
    assert!(has_xml || has_text || own_text(element).trim().is_empty(), "{value}");
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn every_value_is_exported_in_sorted_order(
        seed: u64,
        is_mixed: bool,
        rule in prop::sample::select(&RULES[..]),
        rows in prop::sample::select(&["/r/*", "b", "/r"][..]),
        collapse in prop::sample::select(&[0, 64, 1 << 16][..]),
    ) {
        let xml = document(seed, is_mixed).replace("</r>", "<b/></r>");
        let input = || Input::bytes("x.xml", xml.clone());
        let options = Options::new().by(rule).collapse(collapse).threads(2);
        let [mut sorted, mut schema, mut parquet] = [const { Vec::new() }; 3];
        slicesort::sort(input(), Output::writer(&mut sorted), &options).unwrap();
        let options = options.rows(rows).format(Format::Parquet);
        slicesort::schema([input()], Output::writer(&mut schema), &options).unwrap();
        slicesort::export([input()], Output::writer(&mut parquet), &options).unwrap();

        let mut writer = LineDelimitedWriter::new(Vec::new());
        for batch in ParquetRecordBatchReader::try_new(bytes::Bytes::from(parquet), 1024).unwrap() {
            writer.write(&batch.unwrap()).unwrap();
        }
        let (exported, schema) = (json_lines(&writer.into_inner()), json_lines(&schema).remove(0));

        let parsing = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
        let tree = roxmltree::Document::parse_with_options(str::from_utf8(&sorted).unwrap(), parsing).unwrap();
        let matches = |node: &Node| match rows {
            "b" => node.has_tag_name("b"),
            "/r" => node.has_tag_name("r"),
            _ => node.is_element() && node.parent() == Some(tree.root_element()),
        };
        let is_outermost = |node: &Node| node.ancestors().filter(matches).count() == 1;
        let elements: Vec<_> = tree.descendants().filter(matches).filter(is_outermost).collect();
        prop_assert_eq!(elements.len(), exported.len());
        elements.iter().zip(&exported).for_each(|(element, row)| assert_struct_holds(*element, &schema, row));
    }
}
