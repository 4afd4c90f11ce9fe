//! Inferred types, and schema files.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::{Folder, Outcome};
use crate::tables::{json_lines, rows_of};

fn rows_with(values: &[&str]) -> String {
    let rows: String = values.iter().map(|value| format!("\n<x><v>{value}</v></x>")).collect();
    format!("<r>{rows}</r>")
}

fn type_of(values: &[&str], arguments: &[&str]) -> String {
    let folder = Folder::with(&[("in.xml", &rows_with(values))]);
    let schema = json_lines(&folder.run(&[&["schema", "in.xml"], arguments].concat()).bytes());
    folder.run(&["export", "in.xml", "-o", "out.parquet"]).text();
    schema[0]["columns"][0]["type"].as_str().unwrap().to_owned()
}

fn export_with(columns: Value, xml: &str, arguments: &[&str]) -> Outcome {
    let schema = json!({"format": "slicesort-schema", "version": 1, "columns": columns});
    Folder::with(&[("in.xml", xml), ("s.json", &schema.to_string())])
        .run(&[&["export", "in.xml", "--schema", "s.json"], arguments].concat())
}

#[test]
fn a_type_is_chosen_if_every_value_prints_back() {
    let cases: [(&[&str], &str); 11] = [
        (&["true", "false"], "boolean"),
        (&["0", "-7", "9223372036854775807"], "int64"),
        (&["2.50", "3.00"], "decimal(18, 2)"),
        (&["12345678901234567890.1"], "decimal(38, 1)"),
        (&["1.5", "2.25"], "float64"),
        (&["1", "2.5"], "float64"),
        (&["1.0", "2.25"], "float64"),
        (&["2024-02-29"], "date"),
        (&["2024-02-29T10:00:00", "1969-01-01T00:00:00"], "timestamp(us)"),
        (&["2024-02-29T10:00:00.123456789Z"], "timestamp(ns, UTC)"),
        (&["2024-02-29 10:00:00+02:00"], "timestamp(us, +02:00)"),
    ];
    for (values, expected) in cases {
        assert_eq!(type_of(values, &[]), expected, "{values:?}");
        assert_eq!(type_of(values, &["--all-text"]), "string");
    }
}

#[test]
fn values_that_a_type_would_change_stay_text() {
    let cases: [&[&str]; 16] = [
        &["1.1", "1.10"],
        &["007"],
        &["4,25"],
        &["12F"],
        &["+1"],
        &["1e3"],
        &[" 1"],
        &["1", ""],
        &["1", "1.0"],
        &["12345678901234567890"],
        &["9007199254740993", "0.5"],
        &["true", "True"],
        &["2023-02-29"],
        &["2024-01-01", "2024-01-01T00:00:00"],
        &["2024-01-01T00:00:00+01:00", "2024-01-01T00:00:00+02:00"],
        &["2016-12-31T23:59:60Z"],
    ];
    for values in cases {
        assert_eq!(type_of(values, &[]), "string", "{values:?}");
    }
}

#[test]
fn an_edited_schema_types_what_inference_would_not() {
    let cases = [
        (json!({"type": "int32"}), " 007 ", json!(7)),
        (json!({"type": "int64"}), "", Value::Null),
        (json!({"type": "boolean"}), "1", json!(true)),
        (json!({"type": "float64"}), "1e3", json!(1000.0)),
        (json!({"type": "decimal(5, 2)", "decimal_mark": ","}), "4,25", json!(4.25)),
        (json!({"type": "date", "format": "%d.%m.%Y"}), "24.12.2001", json!("2001-12-24")),
        (
            json!({"type": "timestamp(ms, UTC)"}),
            "2024-01-01T01:00:00+01:00",
            json!("2024-01-01T00:00:00Z"),
        ),
    ];
    for (mut column, text, expected) in cases {
        (column["name"], column["from"]) = (json!("renamed"), json!("v"));
        let rows = json_lines(&export_with(json!([column]), &rows_with(&[text]), &[]).bytes());
        assert_eq!(rows[0]["renamed"], expected, "{text}");
    }
}

#[test]
fn what_does_not_fit_is_an_error_with_its_line_or_is_rescued() {
    let columns = json!([{"name": "v", "from": "v", "type": "decimal(3, 1)"}]);
    let cases = [
        ("<v>n/a</v>", "v", "n/a", "does not fit the type decimal(3, 1)"),
        ("<v>1.25</v>", "v", "1.25", "does not fit"),
        ("<v>100</v>", "v", "100", "does not fit"),
        ("<v k='a'/>", "v/@k", "a", "no column for this attribute"),
        ("<w k='a'>b</w>", "w", "<w k=\"a\">b</w>", "no column for this element"),
        ("<v><w/></v>", "v/w", "<w/>", "no column for this element"),
        ("<v>1</v><v>2</v>", "v", "<v>2</v>", "the element repeats"),
    ];
    for (content, path, value, reason) in cases {
        let xml = format!("<r><x><v>1.5</v></x>\n<x>\n{content}</x></r>");
        let outcome = export_with(columns.clone(), &xml, &[]);
        outcome.assert_error(&format!("in.xml:3: at `{path}` in a row"));
        outcome.assert_error(reason);

        let outcome = export_with(columns.clone(), &xml, &["--rescue"]);
        assert!(outcome.stderr.contains("in the rescue column: 1"), "{}", outcome.stderr);
        let rows = json_lines(&outcome.bytes());
        assert_eq!(rows[0], json!({"v": 1.5}));
        assert_eq!(
            json_lines(rows[1]["_rescued"].as_str().unwrap().as_bytes()),
            [json!([{"path": path, "line": 3, "value": value}])]
        );
    }
    export_with(columns, "<r><x>stray<v/></x></r>", &[])
        .assert_error("no column for the text `stray`");
}

#[test]
fn mixed_content_in_a_string_keeps_all_its_text_and_is_rescued_whole() {
    let plain = json!({"name": "t", "from": "t", "type": "string"});
    let number = json!({"name": "t", "from": "t", "type": "int64"});
    let text = json!({"name": "text", "from": "text()", "type": "string"});
    let lang = json!({"name": "lang", "from": "@lang", "type": "string"});
    let record = json!({"name": "t", "from": "t", "type": "struct", "columns": [lang, text]});
    let cases = [
        (&plain, "<t>Drug is <b>not</b> safe</t>", json!("Drug is not safe")),
        (&plain, "<t>H<sub>2<i>&amp;</i></sub></t>", json!("H2&")),
        (&plain, "<t><i>E.</i> <i>coli</i></t>", json!("E. coli")),
        (&number, "<t>10<sup>3</sup></t>", Value::Null),
        (
            &record,
            "<t lang=\"en\">is <b>not</b> safe</t>",
            json!({"lang": "en", "text": "is not safe"}),
        ),
    ];
    for (column, element, expected) in cases {
        let xml = format!("<r><x>\n{element}</x></r>");
        export_with(json!([column]), &xml, &[]).assert_error("in.xml:2: at `t/");
        let rows = json_lines(&export_with(json!([column]), &xml, &["--rescue"]).bytes());
        assert_eq!(rows[0]["t"], expected);
        assert_eq!(
            json_lines(rows[0]["_rescued"].as_str().unwrap().as_bytes()),
            [json!([{"path": "t", "line": 2, "value": element}])]
        );
    }
    let rescued =
        |column, xml| json_lines(&export_with(json!([column]), xml, &["--rescue"]).bytes());
    assert_eq!(rescued(&plain, "<r><x><t><i>All</i></t></x></r>")[0]["t"], "All");
    assert_eq!(rescued(&text, "<r><x>a <b>b</b> c</x></r>")[0]["text"], "a b c");
}

#[test]
fn a_line_is_true_in_a_row_of_many_chunks() {
    let columns = json!([{"name": "v", "from": "v", "list": true, "type": "int64"}]);
    let xml = format!("<r>\n<x>{}\n<v>n/a</v></x></r>", "\n<v>1</v>".repeat(100_000));
    export_with(columns, &xml, &["--memory", "32MiB"]).assert_error("in.xml:100003: at `v`");
}

#[test]
fn a_faulty_schema_is_refused_with_its_place() {
    let column = |name, from, type_name| json!({"name": name, "from": from, "type": type_name});
    let cases = [
        (json!([]), "needs at least one"),
        (json!([column("v", "v", "integer")]), "in the column `v`, `integer` is not a type"),
        (json!([column("v", "v", "decimal(39, 0)")]), "is not a type"),
        (json!([column("v", "v", "struct")]), "the struct `v` needs"),
        (json!([column("v", "@v", "xml")]), "only a child element"),
        (json!([column("v", "v", "date"), column("V", "w", "date")]), "the same name"),
        (
            json!([{"name": "v", "from": "v", "type": "date", "lists": true}]),
            "unknown field `lists`",
        ),
    ];
    for (columns, phrase) in cases {
        let outcome = export_with(columns, "<r><x/></r>", &[]);
        outcome.assert_error("s.json: ");
        outcome.assert_error(phrase);
    }
    let newer = r#"{"format": "slicesort-schema", "version": 3}"#;
    let folder =
        Folder::with(&[("in.xml", "<r><x/></r>"), ("newer.json", newer), ("cut.json", "{")]);
    let export = |schema| folder.run(&["export", "in.xml", "--schema", schema]);
    export("newer.json")
        .assert_error("version 3, but this slicesort reads slicesort-schema version 2");
    export("cut.json").assert_error("line 1 column 1");
    export("missing.json").assert_error("cannot read the --schema missing.json");
}

#[test]
fn with_a_schema_a_document_without_rows_is_an_empty_table() {
    let folder = Folder::with(&[("in.xml", "<r><x a='1'/></r>"), ("empty.xml", "<r/>")]);
    folder.run(&["schema", "in.xml", "-o", "s.json"]).text();
    folder.run(&["export", "empty.xml", "--schema", "s.json", "-o", "out.parquet"]).text();
    assert_eq!(rows_of(&folder.path("out.parquet")), Vec::<Value>::new());
}

#[test]
fn the_schema_of_format_version_1_still_opens() {
    let fixture =
        |name| Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/schema-v1").join(name);
    let folder = Folder::new();
    for name in ["farms.xml", "schema.json"] {
        std::fs::copy(fixture(name), folder.path(name)).unwrap();
    }
    let rows = folder.run(&["export", "farms.xml", "--schema", "schema.json"]).bytes();
    assert_eq!(json_lines(&rows), rows_of(&fixture("rows.jsonl")));
}
