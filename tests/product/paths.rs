//! A path means the same node to `patch`, `store get` and `archive history`.

use serde_json::{Value, json};

use crate::archive_versions::archive_of;
use crate::support::Folder;

/// Each path must lead to its value for every command, or for `None` to no node.
#[track_caller]
fn assert_values(xml: &str, values: &[(&str, Option<&str>)]) {
    let folder = Folder::with(&[("in.xml", xml)]);
    folder.run(&["store", "load", "db", "in.xml", "--cluster-size", "512"]).bytes();
    folder.run(&["archive", "add", "a", "in.xml"]).bytes();
    for &(path, value) in values {
        let history = folder.run(&["archive", "history", "a", path, "--format", "jsonl"]);
        let periods = String::from_utf8(history.stdout).unwrap();
        let value_of = |line| serde_json::from_str::<Value>(line).unwrap()["value"].clone();
        let shown = Vec::from_iter(periods.lines().map(value_of));
        assert_eq!(shown, Vec::from_iter(value), "{path} in the archive: {}", history.stderr);

        let old = value.unwrap_or("?");
        let change = json!({"v": 2, "op": "update", "path": path, "old": old, "new": old});
        folder.write("c.jsonl", change.to_string());
        let patched = folder.run(&["patch", "in.xml", "c.jsonl"]);
        let fetched = folder.run(&["store", "get", "db", path]);
        match value {
            Some(value) => {
                patched.bytes();
                assert_eq!(fetched.text(), format!("{value}\n"), "{path} in the store");
            }
            None => {
                patched.assert_error("the document");
                fetched.assert_error("names nothing");
            }
        }
    }
}

#[test]
fn spaces_between_elements_are_texts() {
    assert_values(
        "<r><p><b>x</b> <i>y</i>  <u>z</u></p><q>\n<b/> <i/>\n</q></r>",
        &[
            ("/r/p/text()[1]", Some(" ")),
            ("/r/p/text()[2]", Some("  ")),
            ("/r/p/text()[3]", None),
            ("/r/q/text()[1]", Some("\n")),
            ("/r/q/text()[3]", Some("\n")),
        ],
    );
}

#[test]
fn what_makes_an_element_mixed_may_be_far_from_the_text() {
    let lines = "\n<b>some words to fill a page</b>".repeat(200);
    assert_values(
        &format!("<r><p>{lines} <i/></p><q>{lines}\n<i/></q></r>"),
        &[
            ("/r/p/text()[1]", Some("\n")),
            ("/r/p/text()[201]", Some(" ")),
            ("/r/q/text()[1]", None),
        ],
    );
}

#[test]
fn indentation_is_no_text_however_it_is_written() {
    assert_values(
        "<r><a>\r<b/>\r</a><c><![CDATA[\n]]><b/>&#10;<b/>&#32;</c><d> </d><e><![CDATA[]]></e>\
         <f xml:space='preserve'><g>\r\n<b/></g><h xml:space='default'>\n<b/></h></f></r>",
        &[
            ("/r/a/text()[1]", None),
            ("/r/c/text()[1]", None),
            ("/r/d/text()", Some(" ")),
            ("/r/e/text()", None),
            ("/r/f/g/text()", Some("\n")),
            ("/r/f/h/text()", None),
            ("/text()", None),
        ],
    );
}

#[test]
fn only_elements_and_instructions_split_a_text() {
    assert_values(
        "<r>a<!--1-->b<![CDATA[<]]>&amp;&#13;\r\nc<?p?>d<!--2--><!--3-->e<b/><!--4--><b/>f</r>",
        &[
            ("/r/text()[1]", Some("ab<&\r\nc")),
            ("/r/text()[2]", Some("de")),
            ("/r/text()[3]", Some("f")),
            ("/r/comment()[3]", Some("3")),
            ("/r/text()[@a='1']", None),
        ],
    );
}

#[test]
fn comments_and_instructions_are_as_a_parser_reports_them() {
    assert_values(
        "<?xml version='1.0'?><!--top--><?first?><r><!-- a\r\nb\r--><?p \t x\r\ny ?></r><!--end-->",
        &[
            ("/r/comment()", Some(" a\nb\n")),
            ("/r/processing-instruction()", Some("p x\ny ")),
            ("/comment()[2]", Some("end")),
            ("/processing-instruction()", Some("first")),
        ],
    );
}

#[test]
fn attributes_and_prefixes_are_found_in_every_spelling() {
    assert_values(
        "<r xmlns:x='urn:x' xmlns:y='urn:far'><s xmlns:y='urn:y'>\
         <x:a k='x:T y:T' x:k='1' xml:lang='de'/></s><u:b n='2'/></r>",
        &[
            ("/r/s/a/@xmlns:x", Some("urn:x")),
            ("/r/s/a/@xmlns:y", Some("urn:y")),
            ("/r/s/a/@xmlns:z", None),
            ("/r/s/x:a/@x:k", Some("1")),
            ("/r/s/{urn:x}a/@{urn:x}k", Some("1")),
            ("/r/s/a/@{}k", Some("x:T y:T")),
            ("/r/s/a/@{http://www.w3.org/XML/1998/namespace}lang", Some("de")),
            ("/r/s/a/@{}lang", None),
            ("/r/s/{}a/@k", None),
            ("/r/s/y:a/@k", None),
            ("/r/{}b/@n", Some("2")),
            ("/r/{}u:b/@n", Some("2")),
        ],
    );
}

#[test]
fn the_nodes_of_an_entity_are_children() {
    let fill = "<a n='fill'>some words to fill a page</a>".repeat(100);
    assert_values(
        &format!(
            "<!DOCTYPE r [<!ENTITY e '<a n=\"held\" id=\"7\"><k>9</k>in</a><!--c-->t<?p d?>'>]>\
             <r>{fill}s&e;u{fill}<a n='last'/></r>"
        ),
        &[
            ("/r/a[101]/@n", Some("held")),
            ("/r/a[202]/@n", Some("last")),
            ("/r/a[@id='7']/text()", Some("in")),
            ("/r/a[k='9']/@n", Some("held")),
            ("/r/text()[2]", Some("t")),
            ("/r/text()[3]", Some("u")),
            ("/r/comment()", Some("c")),
            ("/r/processing-instruction()", Some("p d")),
        ],
    );
}

#[test]
fn a_key_that_is_too_long_fits_no_step() {
    let long = "x".repeat(5000);
    assert_values(
        &format!("<r><c n='1'><k>a</k><k>{long}</k></c><c n='2'><k><b>a</b></k></c></r>"),
        &[("/r/c[k='a']/@n", Some("2")), ("/r/c[not(k)]/@n", None)],
    );
}

#[test]
fn history_joins_a_text_in_the_order_of_each_version() {
    let versions = ["a<!--c-->b<i/>z", "ab<i/>z", "z<i/>b<!--c-->a", "b<i/>a<!--c-->z"];
    let folder = archive_of(&versions, &[]);
    let history = |path| folder.run(&["archive", "history", "a", path]).text();
    assert_eq!(history("/r/text()[1]"), "1-2  \"ab\"\n3  \"z\"\n4  \"b\"\n");
    assert_eq!(history("/r/text()[2]"), "1-2  \"z\"\n3  \"ba\"\n4  \"az\"\n");
}

#[test]
fn history_follows_a_prefix_to_its_innermost_declaration() {
    let versions = [
        "<s xmlns:p='urn:1'><a k='p:T'/></s>",
        "<s xmlns:p='urn:1'><a k='p:T' xmlns:p='urn:2'/></s>",
        "<s xmlns:p='urn:3'/>",
    ];
    let history = archive_of(&versions, &[]).run(&["archive", "history", "a", "/r/s/a/@xmlns:p"]);
    assert_eq!(history.text(), "1  \"urn:1\"\n2  \"urn:2\"\n");
}
