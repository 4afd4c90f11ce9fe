//! Diff and patch on JSON, and diff on tables.

use super::ORDERS;
use crate::support::Folder;

/// The changes as text, and `old` with them applied. That must equal `new`, with or without collapsing.
#[track_caller]
pub fn changes_and_patched(old: &str, new: &str, arguments: &[&str]) -> (Vec<String>, String) {
    let folder = Folder::with(&[("old.json", old), ("new.json", new)]);
    let diff =
        |old, more: &[&str]| folder.run(&[&["diff", old, "new.json"], arguments, more].concat());
    let outcome = diff("old.json", &[]);
    assert_eq!(outcome.code, Some(i32::from(!outcome.stdout.is_empty())), "{}", outcome.stderr);
    assert_eq!(diff("old.json", &["--collapse", "0"]).stdout, outcome.stdout);
    diff("old.json", &["-o", "changes.jsonl"]);
    folder.run(&["patch", "old.json", "changes.jsonl", "-o", "patched.json"]).bytes();
    assert_eq!(
        folder.run(&["patch", "old.json", "changes.jsonl", "--collapse", "0"]).text(),
        folder.text("patched.json")
    );
    assert_eq!(diff("patched.json", &[]).text(), "");
    (
        String::from_utf8(outcome.stdout).unwrap().lines().map(str::to_owned).collect(),
        folder.text("patched.json"),
    )
}

#[track_caller]
fn changes(old: &str, new: &str, arguments: &[&str]) -> Vec<String> {
    changes_and_patched(old, new, arguments).0
}

const LATER_ORDERS: &str = r#"{"tags":["a","b"],"id":9,"line":[{"id":1,"price":7.0}]}
{"id":10,"line":[{"id":2,"price":21},{"id":3,"price":1}]}
{"id":11}
"#;

#[test]
fn paths_lead_to_the_leaves_that_differ() {
    assert_eq!(
        changes(ORDERS, LATER_ORDERS, &["--by", "/* => id", "--by", "line => id"]),
        [
            r#"- /*[id='10']/line[id='1']  {"id":1,"price":5}"#,
            "~ /*[id='10']/line[id='2']/price  20.50 -> 21",
            r#"+ /*[id='10']/line[id='3']  {"id":3,"price":1}"#,
            r#"+ /*[id='11']  {"id":11}"#,
        ]
    );
    assert_eq!(
        changes(r#"{"a b":[[1,"x"]],"n":1,"n":2}"#, r#"{"a b":[[1,"y"]],"n":1,"n":null}"#, &[]),
        [r#"~ /*/'a b'[1]/*[2]  "x" -> "y""#, "~ /*/n#2  2 -> null"]
    );
    assert_eq!(
        changes(r#"{"a":"1","b":[]}"#, r#"{"a":1,"b":{}}"#, &[]),
        [r#"~ /*/a  "1" -> 1"#, "~ /*/b  [] -> {}"]
    );
    assert_eq!(changes("[1]", r#"{"a":1}"#, &[]), [r#"~ /*  [1] -> {"a":1}"#]);
}

#[test]
fn order_counts_only_where_it_is_asked_to() {
    let (old, new) = (r#"{"a":[1,2,3],"b":[1,2]}"#, r#"{"b":[2,1],"a":[3,1,2]}"#);
    assert!(changes(old, new, &[]).is_empty());
    assert_eq!(changes(old, new, &["--by", "a => keep"]), ["> /*/a[3]  first"]);
    assert_eq!(changes_and_patched(old, new, &["--ordered"]).1, r#"{"a":[3,1,2],"b":[2,1]}"#);
}

#[test]
fn ignored_members_and_close_numbers_are_no_difference() {
    let (old, new) = (r#"[{"at":1,"x":1.0,"v":[1,2]}]"#, r#"[{"at":2,"x":1.01,"v":[2.01,0.99]}]"#);
    assert!(changes(old, new, &["--ignore", "at", "--tolerance", "0.01"]).is_empty());
    assert_eq!(
        changes(old, new, &["--ignore", "v", "--tolerance", "0.01"]),
        ["~ /*[1]/at  1 -> 2"]
    );
    assert_eq!(
        crate::support::changes(
            "<a b='1'><c>2</c><d>3</d></a>",
            "<a b='1.1'><c>2.1</c><d>4</d></a>",
            &["--tolerance", "0.1"]
        ),
        [r#"~ /a/d  "3" -> "4""#]
    );
}

#[test]
fn a_patch_keeps_the_layout_and_follows_it() {
    let old = "{\r\n  \"a\": 1.0,\r\n  \"b\": [],\r\n  \"c\": [1, 2]\r\n}\r\n";
    let patched = changes_and_patched(old, r#"{"b":[true],"c":[1,2,3],"d":{"e":1}}"#, &[]).1;
    assert_eq!(
        patched,
        "{\r\n  \"b\": [\r\n    true\r\n  ],\r\n  \"c\": [1, 2, 3],\r\n  \"d\": {\r\n    \"e\": 1\r\n  }\r\n}\r\n"
    );
}

#[test]
fn a_large_value_goes_and_comes_in_parts() {
    let large =
        Vec::from_iter((0..400).map(|n| format!(r#"{{"id":{n},"text":"{}"}}"#, "x".repeat(1000))))
            .join(",");
    let (with, without) = (format!(r#"{{"a":{{"b":[{large}]}}}}"#), r#"{"a":1}"#);
    assert_eq!(changes_and_patched(without, &with, &[]).1, with);
    let (changes, patched) = changes_and_patched(&with, without, &[]);
    assert_eq!((changes.len(), &*patched), (403, without));
}

#[test]
fn a_change_that_does_not_fit_is_refused_by_its_line() {
    for (change, cause) in [
        (r#""op":"update","path":"/*/a","old":"2","new":"3""#, "another value there"),
        (r#""op":"update","path":"/*/a","old":"1","new":"{""#, "`new` is not JSON"),
        (r#""op":"delete","path":"/*/c","old":"1""#, "no such value"),
        (r#""op":"delete","path":"/*/a/b","old":"1""#, "no object or array"),
        (r#""op":"delete","path":"/*/b[.='1']","old":"1""#, "fits several"),
        (r#""op":"insert","path":"/*/a","new":"1""#, "has that already"),
        (r#""op":"move","path":"/*/b[1]","after":"/*/b[3]""#, "no value at `after`"),
    ] {
        let folder = Folder::with(&[
            ("a.json", r#"{"a":1,"b":[1,1]}"#),
            ("c.jsonl", &format!("\n{{\"v\":3,{change}}}")),
        ]);
        let outcome = folder.run(&["patch", "a.json", "c.jsonl"]);
        outcome.assert_error(cause);
        outcome.assert_error("c.jsonl:2: ");
        folder.write("a.xml", "<a/>");
        folder
            .run(&["patch", "a.xml", "c.jsonl"])
            .assert_error("a change to JSON, and the document is XML");
    }
}

#[test]
fn changes_of_version_3_still_apply() {
    let fixture = |name| format!("{}/tests/fixtures/changes-v3/{name}", env!("CARGO_MANIFEST_DIR"));
    for changes in ["changes.jsonl", "changes.parquet"] {
        let result = Folder::new().run(&["patch", &fixture("old.json"), &fixture(changes)]).bytes();
        assert_eq!(result, std::fs::read(fixture("patched.json")).unwrap());
    }
}

#[test]
fn tables_are_compared_with_tables_and_with_json() {
    let folder = Folder::with(&[("old.jsonl", ORDERS), ("new.jsonl", LATER_ORDERS)]);
    folder.run(&["export", "old.jsonl", "-o", "old.parquet"]).bytes();
    folder.run(&["export", "new.jsonl", "-o", "new.arrow"]).bytes();
    assert_eq!(folder.run(&["diff", "old.parquet", "old.jsonl"]).text(), "");
    let outcome = folder.run(&["diff", "old.parquet", "new.arrow", "--summary"]);
    assert_eq!(
        (outcome.code, &outcome.stdout[..]),
        (Some(1), &b"2 inserted, 1 deleted, 1 updated, 0 moved\n"[..])
    );
    folder.run(&["patch", "old.parquet", "new.jsonl"]).assert_error("patch changes XML and JSON");
    folder.write("a.xml", "<a/>");
    folder.run(&["diff", "a.xml", "old.jsonl"]).assert_error("XML is compared only with XML");
}

#[test]
fn changed_rows_come_whole_from_json_and_from_tables() {
    let (old, new) = (
        "{\"id\":1,\"v\":[1,2]}\n{\"id\":2,\"v\":[3]}\n{\"id\":3,\"v\":[]}",
        "{\"id\":4,\"v\":[]}\n{\"id\":2,\"v\":[4]}\n{\"id\":1,\"v\":[2,1]}",
    );
    let folder = Folder::with(&[("old.jsonl", old), ("new.jsonl", new)]);
    folder.run(&["export", "old.jsonl", "-o", "old.parquet"]).bytes();
    folder.run(&["export", "new.jsonl", "-o", "new.parquet"]).bytes();
    for [old, new] in [["old.jsonl", "new.jsonl"], ["old.parquet", "new.parquet"]] {
        let outcome = folder
            .run(&["diff", old, new, "--rows", "/*", "--by", "/* => id", "--format", "jsonl"]);
        let expected = r#"{"_op":"update","id":2,"v":[4]}
{"_op":"delete","id":3,"v":[]}
{"_op":"insert","id":4,"v":[]}
"#;
        assert_eq!(String::from_utf8(outcome.stdout).unwrap(), expected, "{}", outcome.stderr);
    }
}

#[test]
fn the_order_of_members_with_one_name_counts() {
    let folder =
        Folder::with(&[("a.json", r#"{"a":2,"b":0,"a":1}"#), ("b.json", r#"{"a":1,"a":2,"b":0}"#)]);
    let canonical = folder.run(&["sort", "a.json", "--canonical"]).text();
    assert_eq!(canonical.replace([' ', '\n'], ""), r#"{"a":2,"a":1,"b":0}"#);
    assert_eq!(folder.run(&["diff", "a.json", "b.json", "-o", "c.jsonl"]).code, Some(1));
    assert_eq!(folder.run(&["patch", "a.json", "c.jsonl"]).text(), r#"{"a":1,"b":0,"a":2}"#);
}

#[test]
fn mongodbs_ids_identify_rows() {
    let rows = |first, second| {
        format!(r#"[{{"_id":{{"$oid":"{first}"}},"v":1}},{{"_id":{{"$oid":"{second}"}},"v":2}}]"#)
    };
    let folder = Folder::with(&[("a.json", &rows("b", "a")), ("b.json", &rows("a", "b"))]);
    let changes = folder.run(&["diff", "a.json", "b.json"]).stdout;
    assert_eq!(
        String::from_utf8_lossy(&changes),
        "~ /*[_id/'$oid'='b']/v  1 -> 2\n~ /*[_id/'$oid'='a']/v  2 -> 1\n"
    );
    folder.run(&["diff", "a.json", "b.json", "-o", "c.jsonl"]);
    folder.run(&["patch", "a.json", "c.jsonl", "-o", "a.json"]).text();
    assert_eq!(folder.run(&["diff", "a.json", "b.json"]).text(), "");
}
