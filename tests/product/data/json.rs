//! Sorting JSON moves its bytes, and nothing else.

use super::{BY_ID_AND_PRICE, ORDERS};
use crate::support::{Folder, sort, sorted};

#[track_caller]
fn json(text: &str, arguments: &[&str]) -> String {
    sorted(text, &[&["--input-format", "json"], arguments].concat())
}

#[track_caller]
fn by(rule: &str, text: &str) -> String {
    json(text, &["--by", rule])
}

#[test]
fn rows_and_items_move_and_their_spelling_stays() {
    let expected = r#"{"id":9,"line":[{"id":1,"price":7}],"tags":["b","a"]}
{"id":10,"line":[{"id":2,"price":20.50},{"id":1,"price":5}]}
"#;
    assert_eq!(json(ORDERS, &BY_ID_AND_PRICE), expected);
    assert_eq!(by("/* => .", r#"[1e1, "\u0041", 9.0, -0]"#), r#"[-0, 9.0, 1e1, "\u0041"]"#);
    assert_eq!(
        by("a => .", r#"{"b":[2,1],"a":[2,1],"a":[4,3]}"#),
        r#"{"b":[2,1],"a":[1,2],"a":[3,4]}"#
    );
}

#[test]
fn commas_and_white_space_stay_where_they_are() {
    assert_eq!(by("/* => .", "\u{feff} [ 3,2 ,\r\n\t1\n] \n"), "\u{feff} [ 1,2 ,\r\n\t3\n] \n");
    let lines = |text| sorted(text, &["--input-format", "jsonl", "--by", "/* => ."]);
    assert_eq!(lines("3\r\n\r\n2\r\n1"), "1\r\n\r\n2\r\n3");
    assert_eq!(lines("[2]\n[1]\n"), "[1]\n[2]\n");
    assert_eq!(lines(""), "");
}

#[test]
fn members_move_only_without_a_rule_or_when_asked() {
    let text = r#"{"b": [2, 1], "a": {"y": 1, "x": 2, "y": 0}}"#;
    assert_eq!(json(text, &[]), r#"{"a": {"x": 2, "y": 1, "y": 0}, "b": [2, 1]}"#);
    assert_eq!(by("* => .", text), r#"{"b": [1, 2], "a": {"y": 1, "x": 2, "y": 0}}"#);
    assert_eq!(
        json(text, &["--by", "b => .", "--sort-members"]),
        r#"{"a": {"x": 2, "y": 1, "y": 0}, "b": [1, 2]}"#
    );
}

#[test]
fn content_compares_whatever_the_order_within_it() {
    assert_eq!(
        by("* => .", r#"[{"b":1,"a":[3,2]},{"a":[9,1],"b":1}]"#),
        r#"[{"a":[1,9],"b":1},{"b":1,"a":[2,3]}]"#
    );
}

#[test]
fn the_model_names_items_attributes_and_odd_members() {
    assert_eq!(by("m => .", r#"{"m":[[4,3],[2,1]]}"#), r#"{"m":[[1,2],[3,4]]}"#);
    assert_eq!(by("/* => @k", r#"[{"_k":2},{"_k":1}]"#), r#"[{"_k":1},{"_k":2}]"#);
    assert_eq!(
        by("'a b' => '@id'", r#"{"a b":[{"@id":2},{"@id":1}]}"#),
        r#"{"a b":[{"@id":1},{"@id":2}]}"#
    );
    assert_eq!(by("/* => k", r#"[{"k":null},{},{"k":1}]"#), r#"[{"k":1},{"k":null},{}]"#);
    assert_eq!(by("/* => k number", r#"[{"k":"10"},{"k":9}]"#), r#"[{"k":9},{"k":"10"}]"#);
    assert_eq!(json("[[2,1],[0]]", &["--by", "* => .", "--depth", "1"]), "[[0],[2,1]]");
}

#[test]
fn faults_are_named_with_their_line_and_column() {
    for (text, place) in [
        (&b"[1,\n 2,,3]"[..], ":2:4: "),
        (b"{\"a\":1,}", ":1:8: "),
        (b"[01]", ":1:2: "),
        (b"[\"\xFF\"]", ":1:3: the byte 0xFF is not UTF-8"),
        (b"[1]\n[2]", ":2:1: more follows the array"),
        (b"", ":1:1: there is no JSON in it"),
    ] {
        for collapse in ["0", "64KiB"] {
            sort(text, &["--input-format", "json", "--collapse", collapse]).assert_error(place);
        }
    }
    sort("[[[1]]]", &["--input-format", "json", "--max-depth", "2"])
        .assert_error("nested more than 2 deep");
    sort("[\n{\"k\":\"x\"}]", &["--input-format", "json", "--by", "/* => k number"])
        .assert_error(":2:6: ");
}

#[test]
fn the_extension_tells_the_format_unless_the_content_is_xml() {
    let folder = Folder::with(&[("a.JSONL", ORDERS), ("old.json", "<r><b/><a/></r>")]);
    folder.run(&["sort", "a.JSONL", "-o", "a.ndjson.gz", "--by", "/* => id desc"]).bytes();
    folder.run(&["sort", "--in-place", "a.ndjson.gz", "--by", "/* => id"]).bytes();
    assert!(folder.shell("gzip -dc a.ndjson.gz").text().starts_with(r#"{"id":9"#));
    assert_eq!(folder.run(&["sort", "old.json"]).text(), "<r><a/><b/></r>");
    folder.run(&["sort", "a.JSONL", "-o", "b.parquet"]).assert_error("use `slicesort export`");
    folder.run(&["sort", "a.JSONL", "--sort-mixed"]).assert_error("--sort-mixed is for XML");
    let warning = folder.run(&["sort", "a.JSONL", "--by", "lines => price"]).stderr;
    assert!(warning.contains("did you mean `line`"), "{warning}");
}

#[test]
fn equal_values_have_one_canonical_form() {
    let canonical = |text| json(text, &["--canonical"]);
    let expected = "{\n  \"a\": [\n    1,\n    2\n  ],\n  \"a b\": {},\n  \"c\": \"é\"\n}\n";
    assert_eq!(canonical(r#"{"c":"\u00e9","a b":{ },"a":[2.0,1e0]}"#), expected);
    assert_eq!(canonical("{\"id\":10, \"a\":0}\n{\"id\":9}"), "{\"id\":9}\n{\"a\":0,\"id\":10}\n");
    assert_eq!(json(r#"[2,1]"#, &["--canonical", "--ordered"]), "[\n  2,\n  1\n]\n");
}

#[test]
fn every_key_function_can_read_json_and_content_is_not_trimmed() {
    let folder = Folder::with(&[("a.json", r#"["a"," b"," a"]"#)]);
    let sorted = |rule| folder.run(&["sort", "a.json", "--by", rule]).text();
    assert_eq!(
        sorted("name(), local-name(), attributes(), nodes(), height()"),
        folder.text("a.json")
    );
    assert_eq!(sorted("* => ."), r#"[" a"," b","a"]"#);
}
