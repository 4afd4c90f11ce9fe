//! What becomes a row, and what becomes a column.

use serde_json::json;

use crate::support::Folder;
use crate::tables::{exported, rows_of};

#[test]
fn a_field_that_first_appears_in_the_last_of_a_million_rows_is_a_column() {
    let xml =
        format!("<r>{}<x a='0'><a>1</a><late>z</late></x></r>", "<x><a>1</a></x>".repeat(999_999));
    let folder = Folder::with(&[("in.xml", &xml)]);
    folder.run(&["export", "in.xml", "-o", "out.jsonl", "--memory", "32MiB"]).text();
    let text = folder.text("out.jsonl");
    assert_eq!(text.lines().count(), 1_000_000);
    assert_eq!(text.lines().next_back(), Some(r#"{"_a":0,"a":1,"late":"z"}"#));
}

#[test]
fn a_child_has_one_shape_in_all_files_whatever_their_order() {
    let files = [
        ("<r><x><t><a>1</a></t></x></r>", json!({"t": [{"a": 1}]})),
        ("<r><x><t><a>2</a></t><t><a>3</a></t></x></r>", json!({"t": [{"a": 2}, {"a": 3}]})),
        ("<r><x><t> \n</t></x></r>", json!({"t": [{}]})),
        ("<r><x><t>text</t></x></r>", json!({"t": [{"_VALUE": "text"}]})),
    ];
    for turn in 0..files.len() {
        let (documents, rows): (Vec<_>, Vec<_>) =
            files.iter().cycle().skip(turn).take(files.len()).cloned().unzip();
        assert_eq!(exported(&documents, &[]), json!(rows));
    }
}

#[test]
fn names_that_would_collide_in_any_letter_case_are_kept_distinct() {
    let xml = r#"<r><x id="1"><id>2</id><ID>3</ID><m value="4">5</m></x></r>"#;
    assert_eq!(
        exported(&[xml], &[]),
        json!([{"_id": 1, "id": 2, "ID_2": 3, "m": {"_value": 4, "_VALUE_2": 5}}])
    );
    assert_eq!(
        exported(&[xml], &["--attribute-prefix", "", "--text-column", "value"]),
        json!([{"id": 1, "id_2": 2, "ID_3": 3, "m": {"value": 4, "value_2": 5}}])
    );
    assert_eq!(
        exported(&["<r><x><a>1</a><A>2</A><a_2>3</a_2><ß>4</ß><SS>5</SS></x></r>"], &[]),
        json!([{"a": 1, "A_3": 2, "a_2": 3, "SS": 5, "ß_2": 4}])
    );
}

#[test]
fn namespaces_tell_children_apart_and_prefixes_do_not() {
    let first = "<r xmlns:p='urn:a' xmlns:q='urn:b'><x><p:n>1</p:n><q:n>2</q:n></x></r>";
    let second = "<r><x><n xmlns='urn:b'>4</n><z:n xmlns:z='urn:a'>3</z:n></x></r>";
    assert_eq!(exported(&[first, second], &[]), json!([{"n": 1, "n_2": 2}, {"n": 3, "n_2": 4}]));
}

#[test]
fn only_real_elements_are_rows() {
    let xml = r#"<r><!--<x/>--><?x <x/>?><x><![CDATA[</x>]]><x k="in"/></x></r>"#;
    for pattern in ["/r/x", "x"] {
        assert_eq!(
            exported(&[xml], &["--rows", pattern]),
            json!([{"_VALUE": "</x>", "x": {"_k": "in"}}])
        );
    }
}

#[test]
fn entities_and_attribute_defaults_of_each_file_are_applied() {
    let first =
        "<!DOCTYPE r [<!ENTITY e '<x>a&#38;#38;b</x>'><!ATTLIST x k CDATA 'one'>]><r>&e;</r>";
    let second = "<!DOCTYPE r [<!ENTITY e 'c'>]><r><x>&e;\r\n&#13;</x></r>";
    assert_eq!(
        exported(&[first, second], &[]),
        json!([{"_k": "one", "_VALUE": "a&b"}, {"_VALUE": "c\n\r"}])
    );
    let folder = Folder::with(&[("in.xml", "<!DOCTYPE r SYSTEM 'r.dtd'><r><x>&uuml;</x></r>")]);
    folder.run(&["export", "in.xml"]).assert_error("--dtd");
}

#[test]
fn deep_rows_are_sorted_within_their_parent_and_carry_its_values() {
    let farm = r#"<farm id="f"><pen no="4"><hen k="b"/><hen k="a"/></pen></farm>"#;
    let options =
        ["--rows", "hen", "--by", "hen => @k", "--carry", "farm/@id", "--carry", "../@no"];
    let hen = |farm, pen, k| json!({"farm_id": farm, "pen_no": pen, "_k": k});
    assert_eq!(exported(&[farm], &options), json!([hen("f", 4, "a"), hen("f", 4, "b")]));

    let other =
        r#"<farm id="g"><pen no="5"><hen k="a"/></pen><pen no="3"><hen k="z"/></pen></farm>"#;
    assert_eq!(
        exported(&[farm, other], &[&options[..], &["--by", "pen => @no number"]].concat()),
        json!([hen("g", 3, "z"), hen("f", 4, "a"), hen("f", 4, "b"), hen("g", 5, "a")])
    );
}

#[test]
fn a_carried_value_may_follow_the_rows_or_be_missing() {
    let xml =
        "<r><p><x k='1'/><x k='2'/><name>A<b>n</b>n</name></p><p><x k='3'/></p><x k='4'/></r>";
    assert_eq!(
        exported(&[xml], &["--rows", "x", "--carry", "owner=p/name"]),
        json!([{"_k": 1, "owner": "Ann"}, {"_k": 2, "owner": "Ann"}, {"_k": 3}, {"_k": 4}])
    );
    let folder = Folder::with(&[("in.xml", xml)]);
    let outcome = folder.run(&["export", "in.xml", "--rows", "x", "--carry", "../@nothing"]);
    assert!(outcome.stderr.contains("matched nothing for any row"), "{}", outcome.stderr);
    folder
        .run(&["export", "in.xml", "--carry", "@k"])
        .assert_error("does not lead from an ancestor");
}

#[test]
fn several_inputs_are_sorted_as_one_and_rows_know_their_source() {
    let documents = ["<r>\n<x k='c'/>\n<x k='a'/></r>", "<other><y/>\n\n\n<x k='b'/></other>"];
    let row = |k, file, line, position| json!({"_k": k, "_file": file, "_line": line, "_position": position});
    assert_eq!(
        exported(&documents, &["--rows", "x", "--by", "x => @k", "--source", "file,line,position"]),
        json!([row("a", "in0.xml", 3, 2), row("b", "in1.xml", 4, 2), row("c", "in0.xml", 2, 1)])
    );
}

#[test]
fn lists_follow_the_rules_and_without_one_keep_their_order() {
    let xml = "<r><x><n>10</n><n>9</n></x></r>";
    assert_eq!(exported(&[xml], &[]), json!([{"n": [10, 9]}]));
    assert_eq!(exported(&[xml], &["--by", "n => . number"]), json!([{"n": [9, 10]}]));
}

#[test]
fn an_empty_element_a_nil_one_and_a_missing_one_are_told_apart_where_they_can_be() {
    assert_eq!(exported(&["<r><x><flag/></x><x/></r>"], &[]), json!([{"flag": ""}, {}]));
    assert_eq!(
        exported(&["<r><x><s><a>1</a></s></x><x><s/></x><x/></r>"], &[]),
        json!([{"s": {"a": 1}}, {"s": {}}, {}])
    );
    let nil = "<r xmlns:i='http://www.w3.org/2001/XMLSchema-instance'>\
               <x><n>1</n><n i:nil='true'/><n i:nil='false'>2</n></x></r>";
    assert_eq!(exported(&[nil], &[]), json!([{"n": [1, null, 2]}]));
}

#[test]
fn mixed_content_is_a_column_of_xml_text() {
    let xml = "<r><x><p>a &lt; <b k='\"'>b</b> c</p></x><x><p><i>d</i> <i>e</i></p></x><x><p>&amp;</p></x></r>";
    assert_eq!(
        exported(&[xml], &[]),
        json!([{"p": "a &lt; <b k=\"&quot;\">b</b> c"}, {"p": "<i>d</i> <i>e</i>"}, {"p": "&amp;"}])
    );
}

#[test]
fn spaces_that_sorting_moves_between_children_do_not_make_content_mixed() {
    for row in ["<x> <b>2</b><a>1</a></x>", "<x><b>2</b> <!--c--><a>1</a><c/></x>"] {
        for rule in ["name()", "name() desc", "* => keep"] {
            let rows = exported(&[&format!("<r><y>{row}</y></r>")], &["--by", rule]);
            assert_eq!((&rows[0]["x"]["a"], &rows[0]["x"]["b"]), (&json!(1), &json!(2)), "{rule}");
        }
    }
}

#[test]
fn what_nests_too_deep_for_readers_becomes_xml_text() {
    let levels = |range: std::ops::Range<usize>| {
        let opens: String = range.clone().map(|level| format!("<n k=\"{level}\">")).collect();
        format!("{opens}end{}", "</n>".repeat(range.len()))
    };
    let rows = exported(&[&format!("<r>{}</r>", levels(0..100))], &[]);
    let innermost = (0..24).fold(&rows[0], |element, level| {
        assert_eq!(element["_k"], level);
        &element["n"]
    });
    assert_eq!(*innermost, json!({"_k": 24, "_VALUE": levels(25..100)}));
}

#[test]
fn rows_that_match_nothing_are_an_error_that_names_the_paths() {
    let folder = Folder::with(&[("in.xml", "<r><a><b/></a><c/></r>"), ("empty.xml", "<r/>")]);
    folder.run(&["export", "in.xml", "-o", "out.parquet", "--rows", "x"]).assert_error(
        "matched no element; the paths in the input begin with /r, /r/a, /r/a/b, /r/c",
    );
    folder.run(&["export", "empty.xml", "-o", "out.parquet"]).assert_error("no child elements");
    assert_eq!(folder.names(), ["empty.xml", "in.xml"]);
}

#[test]
fn the_column_limit_points_to_shred() {
    let with_columns = |count: usize| {
        format!("<r><x>{}</x></r>", (0..count).map(|n| format!("<c{n}/>")).collect::<String>())
    };
    let folder = Folder::with(&[("at.xml", &with_columns(10_000))]);
    folder.run(&["export", "at.xml", "-o", "out.parquet"]).text();
    assert_eq!(rows_of(&folder.path("out.parquet"))[0].as_object().unwrap().len(), 10_000);
    for count in [10_001, 100_000] {
        folder.write("past.xml", with_columns(count));
        let outcome = folder.run(&["export", "past.xml"]);
        outcome.assert_error("10000 columns; pick some with --column");
        outcome.assert_error("`slicesort shred`");
    }
}

#[test]
fn a_row_may_take_a_quarter_of_the_memory() {
    let xml = format!("<r>\n<x>{}</x></r>", format!("<a>{}</a>", "y".repeat(1 << 20)).repeat(9));
    let folder = Folder::with(&[("in.xml", &xml)]);
    let export =
        |more: &[&str]| folder.run(&[&["export", "in.xml", "-o", "out.parquet"], more].concat());
    export(&["--memory", "32MiB"]).assert_error("in.xml:2: this `x` row");
    export(&["--memory", "32MiB", "--rows", "a"]).text();
    assert_eq!(rows_of(&folder.path("out.parquet")).len(), 9);
    export(&["--memory", "40MiB"]).text();
    assert_eq!(rows_of(&folder.path("out.parquet")).len(), 1);
}
