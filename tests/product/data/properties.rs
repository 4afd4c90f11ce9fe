//! Random JSON beside `serde_json`, and random exports beside the sort of their documents.

use fastrand::Rng;
use proptest::prelude::*;
use serde_json::Value;
use slicesort::{DiffFormat, Format, Input, InputFormat, Options, Output};

use crate::support::seeded;

const SPACES: [&str; 5] = ["", "", " ", "\n\t", "\r\n"];
const SCALARS: [&str; 11] = [
    "null",
    "true",
    "1",
    "1.0",
    "-2e1",
    "10",
    "9",
    r#""a""#,
    r#""\u0061""#,
    r#""],\\\"""#,
    r#""é""#,
];

/// Items are objects whose `k` is a number or missing, or anything else without a `k`.
fn value(rng: &mut Rng, levels: usize) -> String {
    let space = |rng: &mut Rng| SPACES[rng.usize(..SPACES.len())];
    let (brackets, mut children) = match rng.u8(..if levels == 0 { 1 } else { 4 }) {
        0 => return SCALARS[rng.usize(..SCALARS.len())].to_owned(),
        1 => ("[]", Vec::from_iter((0..rng.usize(..6)).map(|_| value(rng, levels - 1)))),
        _ => {
            let names = rng.choose_multiple(["a", "b", "id", "_id", "_x", "c d"], 3);
            let mut members = Vec::from_iter(
                names
                    .iter()
                    .map(|name| format!("\"{name}\"{}:{}", space(rng), value(rng, levels - 1))),
            );
            members.extend(rng.bool().then(|| format!("\"k\":{}", SCALARS[rng.usize(2..7)])));
            ("{}", members)
        }
    };
    rng.shuffle(&mut children);
    let children =
        Vec::from_iter(children.iter().map(|child| format!("{}{child}{}", space(rng), space(rng))));
    format!("{}{}{}", &brackets[..1], children.join(","), &brackets[1..])
}

fn array(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    format!("[{}]\n", Vec::from_iter((0..rng.usize(..8)).map(|_| value(&mut rng, 3))).join(",\n"))
}

/// What `* => k` does: a stable sort of every array, with missing keys last.
fn sort_by_k(value: &mut Value) {
    match value {
        Value::Array(items) => {
            let key = |item: &Value| item["k"].as_f64().unwrap_or(f64::INFINITY);
            items.sort_by(|a, b| key(a).total_cmp(&key(b)));
            items.iter_mut().for_each(sort_by_k);
        }
        Value::Object(members) => members.values_mut().for_each(sort_by_k),
        _ => {}
    }
}

fn json(text: impl Into<Vec<u8>>) -> Input {
    Input::bytes("a.json", text)
}

fn written(job: impl FnOnce(Output) -> slicesort::Result<slicesort::Report>) -> Vec<u8> {
    let mut bytes = Vec::new();
    job(Output::writer(&mut bytes)).unwrap();
    bytes
}

fn small(collapse: u64) -> Options {
    Options::new().memory(32 << 20).collapse(collapse)
}

/// Orders with a date, and with lines that have a price and tags.
fn orders(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let line = |rng: &mut Rng| {
        let tags: String =
            (0..rng.usize(2..4)).map(|_| format!("<tag>t{}</tag>", rng.alphabetic())).collect();
        format!("<line sku='s{}'><price>{}.5</price>{tags}</line>", rng.u8(..3), rng.i8(..))
    };
    let order = |_| {
        let lines: String = (0..rng.usize(2..5)).map(|_| line(&mut rng)).collect();
        format!("<order id='{}'><day>2024-0{}-15</day>{lines}</order>", rng.u8(..20), rng.u8(1..4))
    };
    format!("<r>{}</r>", String::from_iter((0..25).map(order)))
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn a_sort_agrees_with_serde_json_and_keeps_every_byte(seed: u64, collapse in prop::sample::select(&[0u64, 20, 100, 65_536][..])) {
        let text = array(seed);
        let sorted = written(|output| slicesort::sort(json(&*text), output, &small(collapse).by("* => k")));
        let mut expected = serde_json::from_str(&text).unwrap();
        sort_by_k(&mut expected);
        prop_assert_eq!(serde_json::from_slice::<Value>(&sorted).unwrap(), expected);
        let [mut before, mut after] = [text.into_bytes(), sorted];
        before.sort_unstable();
        after.sort_unstable();
        prop_assert_eq!(before, after);
    }

    #[test]
    fn a_reordered_copy_has_no_changes_and_the_same_canonical_form(seed: u64, collapse in prop::sample::select(&[0u64, 65_536][..])) {
        let text = array(seed);
        let copy = written(|output| slicesort::sort(json(&*text), output, &small(collapse).by("* => . desc").sort_members(true)));
        prop_assert_eq!(written(|output| slicesort::diff(json(&*text), json(&*copy), output, &small(collapse))), b"");
        let canonical = |text| written(|output| slicesort::sort(json(text), output, &small(collapse).canonical(true)));
        prop_assert_eq!(canonical(text.into_bytes()), canonical(copy));
    }

    #[test]
    fn patching_by_a_diff_gives_the_new_document(
        seeds: [u64; 2],
        rule in prop::sample::select(&["a => keep", "* => k", "* => .", "*[@x] => k"][..]),
        is_ordered: bool,
        collapse in prop::sample::select(&[0u64, 65_536][..]),
    ) {
        let ([old, new], options) = (seeds.map(array), small(collapse).by(rule).ordered(is_ordered));
        let changes = written(|output| slicesort::diff(json(&*old), json(&*new), output, &options.clone().diff_format(DiffFormat::JsonLines)));
        let patched = written(|output| slicesort::patch(json(&*old), Input::bytes("changes", changes), output, &small(collapse)));
        prop_assert!(serde_json::from_slice::<Value>(&patched).is_ok());
        let left = written(|output| slicesort::diff(json(patched), json(&*new), output, &options));
        prop_assert_eq!(String::from_utf8(left).unwrap(), "");
    }

    #[test]
    fn sorting_and_exporting_equals_exporting_and_sorting(
        seed: u64,
        rows in prop::sample::select(&["@id number", "day date desc, @id number", "max(line/price) number", "count(line), day date"][..]),
        lines in prop::sample::select(&["price number desc", "@sku, price number", "min(tag)", "keep"][..]),
    ) {
        let by = |pattern| small(65_536).by(format!("{pattern} => {rows}")).by(format!("line => {lines}")).by("tag => . desc");
        let (xml, parquet) = (orders(seed), small(65_536).format(Format::Parquet));
        let export = |name, bytes: Vec<u8>, options| written(|output| slicesort::export([Input::bytes(name, bytes)], output, options));
        let sorted_first = written(|output| slicesort::sort(Input::bytes("a.xml", &*xml), output, &by("order")));
        let table = Input::bytes("table", export("a.xml", xml.into_bytes(), &parquet));
        let sorted_last = written(|output| slicesort::sort(table, output, &by("/*").input_format(InputFormat::Parquet)));
        let lines = small(65_536).format(Format::JsonLines);
        let rows_of = |table| String::from_utf8(export("a.parquet", table, &lines)).unwrap();
        prop_assert_eq!(rows_of(export("a.xml", sorted_first, &parquet)), rows_of(sorted_last));
    }
}
