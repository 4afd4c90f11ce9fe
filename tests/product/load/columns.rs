//! Picking, naming and typing columns.

use std::path::Path;

use serde_json::json;

use super::export;
use crate::support::Folder;
use crate::tables::{exported, rows_of};

const PLACES: &str = "<osm v='6' xmlns:dc='urn:dc'><meta k='a'>first</meta><meta k='b'>second</meta>\
    <node id='1'><tag k='name' v='Inn'/><tag k='a:b' v='007'/><on><dc:date>2026-01-05</dc:date></on></node>\
    <node id='2'><tag k='a:b' v='8'/><note>An <i>old</i> mill</note></node></osm>";

/// The rows of `PLACES` with `columns`. A saved schema must give the same.
fn picked(columns: &[&str]) -> serde_json::Value {
    let arguments = columns.iter().flat_map(|column| ["--column", column]);
    exported(&[PLACES], &["--rows", "node"].into_iter().chain(arguments).collect::<Vec<_>>())
}

#[test]
fn columns_are_picked_by_paths_with_predicates() {
    assert_eq!(
        picked(&[
            "id=@id",
            "name=tag[@k='name']/@v",
            "tag[@k='a:b']/@v:INT32",
            "day=on/dc:date:date",
            "note:text",
            "v=../@v"
        ]),
        json!([{"id": 1, "name": "Inn", "a:b_v": 7, "day": "2026-01-05", "v": 6}, {"id": 2, "a:b_v": 8, "note": "An old mill", "v": 6}])
    );
    assert_eq!(
        picked(&["keys=tag/@k:string[]", "second=tag[2]/@k", "any=.//date", "raw=note:xml"]),
        json!([{"keys": ["name", "a:b"], "second": "a:b", "any": "2026-01-05"}, {"keys": ["a:b"], "raw": "An <i>old</i> mill"}])
    );
}

#[test]
fn a_doubtful_pick_is_told() {
    export(PLACES, "--rows node --column on/dc:date").saying("matched nothing in any row").bytes();
    export(PLACES, "--rows node --column dc:title").assert_error("`dc:date:string`");
    export(PLACES, "--rows node --column tag/@k").saying("1 later matches were left out").bytes();
    export(PLACES, "--rows node --column 'tag/@v:date' -o out.parquet").assert_error("in.xml:1");
    export(PLACES, "--rows node --column 'tag[@k'").assert_error("in --column");
}

#[test]
fn carried_paths_have_predicates_and_may_lead_down() {
    let rows = exported(
        &[PLACES],
        &["--rows", "node", "--carry", "m=osm/meta[@k='b']", "--carry", "name=./tag[@k='name']/@v"],
    );
    assert_eq!(
        [&rows[0]["m"], &rows[0]["name"], &rows[0]["tag"][0]["_v"]],
        ["second", "Inn", "Inn"]
    );
}

#[test]
fn what_a_schema_lacks_may_be_dropped() {
    let schema = r#"{"format": "slicesort-schema", "version": 1, "columns": [{"name": "a", "from": "a", "type": "int32"}]}"#;
    let folder = Folder::with(&[
        ("s.json", schema),
        ("in.xml", "<r><x k='1'><a u='m'>2</a><b><c/></b>text</x></r>"),
    ]);
    folder.line("export in.xml --schema s.json").assert_error("--unknown ignore");
    assert_eq!(
        folder.line("export in.xml --schema s.json --unknown ignore").rows(),
        json!([{"a": 2}])
    );
    folder.write("in.xml", "<r><x><a>two</a></x></r>");
    folder
        .line("export in.xml --schema s.json --unknown ignore")
        .assert_error("does not fit the type int32");
}

#[test]
fn ignoring_namespaces_gives_one_column_to_a_local_name() {
    let versions = [
        "<d xmlns='urn:1'><e><Amt c='a'>1</Amt></e></d>",
        "<p:d xmlns:p='urn:2'><p:e><p:Amt p:c='b'>2</p:Amt></p:e></p:d>",
    ];
    let rows = json!([{"Amt": {"_c": "a", "_VALUE": 1}}, {"Amt": {"_c": "b", "_VALUE": 2}}]);
    assert_eq!(exported(&versions, &["--ignore-namespaces"]), rows);
    assert!(exported(&versions, &[])[1].get("Amt_2").is_some());
}

#[test]
fn loose_types_are_what_a_person_would_choose() {
    let xml = "<r><x><d>1.5</d><n> 7 </n><z>007</z><t>2026-01-05T10:00:00+01:00</t><s> a </s></x>\
        <x><d>2.250</d><n/><z>12</z><t>2026-01-05T10:00:00Z</t><s>N/A</s></x></r>";
    let first = json!({"d": 1.5, "n": 7, "s": "a", "t": "2026-01-05T09:00:00Z", "z": "007"});
    assert_eq!(
        exported(&[xml], &["--types", "loose", "--null", "N/A"]),
        json!([first, {"d": 2.25, "t": "2026-01-05T10:00:00Z", "z": "12"}])
    );
    let schema = Folder::with(&[("in.xml", xml)]).line("schema in.xml --types loose").text();
    assert!(schema.contains("decimal(18, 3)"), "{schema}");
    assert_eq!(
        exported(&["<r><x> 1 </x><x>2</x></r>"], &["--trim"]),
        json!([{"_VALUE": 1}, {"_VALUE": 2}])
    );
    assert_eq!(
        exported(&["<r><x a='-'/><x a='2'/></r>"], &["--null", "-"]),
        json!([{}, {"_a": 2}])
    );
}

#[test]
fn mixed_content_may_be_plain_text() {
    let xml = "<r><x><a>H<sub>2</sub>O &amp; <i>salt</i></a></x></r>";
    assert_eq!(exported(&[xml], &["--mixed", "text"]), json!([{"a": "H2O & salt"}]));
}

#[test]
fn the_order_of_differently_named_children_may_be_kept() {
    let rows = exported(&["<r><x><b>1</b><a>2</a><b>3</b></x></r>"], &["--child-order"]);
    assert_eq!(rows, json!([{"a": 2, "b": [1, 3], "_children": ["b", "a", "b"]}]));
}

#[test]
fn matches_within_a_row_may_be_rows_too() {
    let xml = "<r><o id='1'><rel t='why'><o id='2'><o id='3'/></o></rel></o><o id='4'/></r>";
    let rows = exported(
        &[xml],
        &[
            "--rows",
            "o",
            "--nested-rows",
            "--column",
            "id=@id",
            "--column",
            "within=o/@id:int64",
            "--carry",
            "parent=o/@id",
        ],
    );
    assert_eq!(
        rows,
        json!([{"id": 1}, {"id": 2, "within": 3, "parent": 1}, {"id": 3, "parent": 2}, {"id": 4}])
    );
}

#[test]
fn deep_content_may_stay_xml() {
    let rows =
        exported(&["<r><x><a k='1'><b><c>2</c></b></a><d>3</d></x></r>"], &["--xml-below", "1"]);
    assert_eq!(rows, json!([{"a": {"_k": 1, "_VALUE": "<b><c>2</c></b>"}, "d": 3}]));
}

#[test]
fn a_schema_file_of_version_2_is_still_read() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/schema-v2");
    let [xml, schema] =
        ["entries.xml", "schema.json"].map(|name| fixture.join(name).display().to_string());
    assert_eq!(
        Folder::new().run(&["export", &xml, "--schema", &schema]).rows(),
        json!(rows_of(&fixture.join("rows.jsonl")))
    );
}
