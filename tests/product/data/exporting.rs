//! JSON and tables as the input of an export.

use std::fs;

use super::ORDERS;
use crate::support::Folder;

#[test]
fn rows_are_picked_sorted_and_carry_their_ancestors_values() {
    let dump = r#"{"page":7,"items":[{"n":2,"tags":["b","a"]},{"n":1,"tags":null}]}"#;
    let folder = Folder::with(&[("dump.json", dump)]);
    let picking =
        ["--rows", "items", "--carry", "../page", "--by", "items => n", "--by", "tags => ."];
    folder.run(&["export", "dump.json", "-o", "whole.parquet"]).bytes();
    for input in ["dump.json", "whole.parquet"] {
        folder.run(&[&["export", input, "-o", "items.parquet"], &picking[..]].concat()).bytes();
        let expected =
            "{\"n\":1,\"parent_page\":7}\n{\"n\":2,\"tags\":[\"a\",\"b\"],\"parent_page\":7}\n";
        assert_eq!(folder.rows_of("items.parquet"), expected);
        folder.run(&["export", input, "--rows", "item"]).assert_error("did you mean `items`");
    }
}

#[test]
fn values_of_several_kinds_in_one_column_are_all_kept() {
    let folder =
        Folder::with(&[("a.jsonl", "{\"v\":1,\"n\":12345678901234567890}\n{\"v\":{\"a\":2}}\n")]);
    let outcome = folder.run(&["export", "a.jsonl", "-o", "a.parquet"]);
    assert!(outcome.stderr.contains("`v`"), "{}", outcome.stderr);
    assert_eq!(
        folder.rows_of("a.parquet"),
        "{\"v\":\"1\",\"n\":12345678901234567890}\n{\"v\":\"{\\\"a\\\":2}\"}\n"
    );
}

#[test]
fn a_folder_means_its_xml_and_else_its_data() {
    let folder = Folder::new();
    fs::create_dir(folder.path("in")).unwrap();
    folder.write("in/b.jsonl", "{\"id\":2}\n");
    folder.write("in/a.json", "[{\"id\":1}]");
    let both = "{\"id\":1}\n{\"id\":2}\n";
    assert_eq!((&*folder.rows_of("in"), &*folder.rows_of("in/*.json*")), (both, both));
    folder.write("in/c.xml", "<r><a><id>3</id></a></r>");
    assert_eq!(folder.rows_of("in"), "{\"id\":3}\n");
    assert_eq!(folder.run(&["export", "in", "--input-format", "json"]).text(), both);
    folder.run(&["export", "in/*"]).assert_error("of different kinds");
}

#[test]
fn options_that_only_xml_has_are_refused_by_name() {
    let folder = Folder::with(&[("a.jsonl", ORDERS)]);
    folder.run(&["export", "a.jsonl", "--lenient"]).assert_error("--lenient is for XML");
    folder.run(&["export", "a.jsonl", "-o", "a.jsonl"]).assert_error("is an input");
}

#[test]
fn a_column_of_json_text_tells_a_string_from_a_number() {
    let folder = Folder::with(&[("a.jsonl", "{\"a\":1}\n{\"a\":\"1\"}\n")]);
    let rows = folder.run(&["export", "a.jsonl", "--format", "jsonl"]).text();
    assert_eq!(rows.lines().collect::<Vec<_>>(), [r#"{"a":"1"}"#, r#"{"a":"\"1\""}"#]);
}
