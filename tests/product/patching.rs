//! What `patch` keeps, and what it refuses.

use serde_json::{Value, json};

use crate::support::{Folder, Outcome};

fn patched(old: impl AsRef<[u8]>, new: &str, arguments: &[&str]) -> Vec<u8> {
    let folder = Folder::with(&[("new.xml", new)]);
    folder.write("old.xml", old);
    folder.run(&[&["diff", "old.xml", "new.xml", "-o", "changes.jsonl"], arguments].concat());
    folder.run(&["patch", "old.xml", "changes.jsonl"]).bytes()
}

fn apply(old: &str, changes: &[Value]) -> Outcome {
    let with_version = |change: &Value| format!("{{\"v\":1,{}\n", &change.to_string()[1..]);
    let lines: String = changes.iter().map(with_version).collect();
    Folder::with(&[("old.xml", old), ("c.jsonl", &lines)]).run(&["patch", "old.xml", "c.jsonl"])
}

#[test]
fn untouched_parts_keep_their_bytes_and_new_ones_follow_their_style() {
    let old = "<?xml version='1.0'?>\r\n<!DOCTYPE r [<!ENTITY w 'zinc'>]>\r\n<r  z = 'it' y='1' x='2'>\r\n\t<b><![CDATA[<]]>&w;</b> <!--pin-->\r\n\t<gone/>\r\n\t<list/>\r\n\t<a>1</a><!--last-->\r\n</r>\r\n";
    let new =
        r#"<r z="it's" x="2" w="3"><a>2</a><list><i/></list><new><c/></new><b>&lt;zinc</b></r>"#;
    let expected = "<?xml version='1.0'?>\r\n<!DOCTYPE r [<!ENTITY w 'zinc'>]>\r\n<r  z = 'it&apos;s' x='2' w=\"3\">\r\n\t<b><![CDATA[<]]>&w;</b> <!--pin-->\r\n\t<list>\r\n\t\t<i/>\r\n\t</list>\r\n\t<a>2</a><!--last-->\r\n\t<new>\r\n\t\t<c/>\r\n\t</new>\r\n</r>\r\n";
    assert_eq!(String::from_utf8(patched(old, new, &[])).unwrap(), expected);
}

#[test]
fn an_inserted_element_keeps_its_comments_where_they_are() {
    let new = "<r><a><!--0-->Hello <!--1--><!--2-->world<!--3--><b/>!<!--4--></a></r>";
    assert_eq!(patched("<r/>", new, &[]), new.as_bytes());
}

#[test]
fn a_change_too_long_for_the_memory_is_refused_by_both_commands() {
    let document = |end| format!("<r>{}{end}</r>", "x".repeat(3 << 20));
    let folder = Folder::with(&[("a.xml", &document(1)), ("b.xml", &document(2))]);
    folder
        .run(&["diff", "a.xml", "b.xml", "--memory", "32MiB"])
        .assert_error("the change to `/r` take 6.0 MiB");
    folder.run(&["diff", "a.xml", "b.xml", "--memory", "49MiB", "-o", "c.jsonl"]);
    folder
        .run(&["patch", "a.xml", "c.jsonl", "--memory", "32MiB"])
        .assert_error("c.jsonl:1: the values of the change");
    assert!(folder.run(&["patch", "a.xml", "c.jsonl", "--memory", "49MiB"]).text() == document(2));
}

#[test]
fn a_moved_element_takes_its_bytes_and_its_edits_along() {
    let old = "<r>\n  <a  k='1'><x/><y/></a>\n  <b/>\n  <c/>\n</r>";
    let new = "<r><b/><c/><a k='1'><y/><x/></a></r>";
    assert_eq!(
        patched(old, new, &["--ordered"]),
        b"<r>\n  <b/>\n  <c/>\n  <a  k='1'><y/><x/></a>\n</r>"
    );
}

#[test]
fn new_content_takes_the_documents_prefixes_and_encoding() {
    let new = "<r xmlns='urn:x' xmlns:q='urn:y'><i q:k='1'/><j xmlns=''/></r>";
    let expected = r#"<a:r xmlns:a='urn:x'><a:i ns1:k="1" xmlns:ns1="urn:y"/><j/></a:r>"#;
    assert_eq!(patched("<a:r xmlns:a='urn:x'><a:i/></a:r>", new, &[]), expected.as_bytes());

    let latin = |content: &[u8]| {
        [b"<?xml version='1.0' encoding='ISO-8859-1'?><r><a>\xe9</a>", content, b"</r>"].concat()
    };
    assert_eq!(patched(latin(b""), "<r><a>é</a><b>ü€</b></r>", &[]), latin(b"<b>\xfc&#x20AC;</b>"));
    let japanese = |text: &str| format!("<?xml version='1.0' encoding='Shift_JIS'?><r>{text}</r>");
    assert_eq!(patched(japanese("x"), "<r>¥</r>", &[]), japanese("&#xA5;").as_bytes());
    let wide = |text: &str| {
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()
    };
    assert_eq!(patched(wide("<r>a</r>"), "<r>€</r>", &[]), wide("<r>€</r>"));
}

#[test]
fn an_entity_is_expanded_only_where_a_change_falls_inside_it() {
    let doctype = "<!DOCTYPE r [<!ENTITY e '<a>1</a>'>]>";
    let result = patched(
        format!("{doctype}<r><x>&e;<b/></x><y>&e;</y></r>"),
        "<r><x><a>1</a></x><y><a>2</a></y></r>",
        &[],
    );
    assert_eq!(result, format!("{doctype}<r><x>&e;</x><y><a>2</a></y></r>").as_bytes());
}

#[test]
fn changes_may_come_in_any_order_and_fit_any_spelling() {
    let changes = [
        json!({"op": "update", "path": "/{u}r/p:b[@k='2'][@j='3']/text()[2]", "old": "y", "new": "z"}),
        json!({"op": "insert", "path": "/r/n", "new": "<n/>", "after": ""}),
        json!({"op": "delete", "path": "/r/a", "old": "<a><d/><c>&#60;</c></a>"}),
    ];
    let old = "<p:r xmlns:p='u'><a><c><![CDATA[<]]></c><!--c--><d></d></a><p:b k='2' j='3'>x<i/>y</p:b></p:r>";
    assert_eq!(
        apply(old, &changes).text(),
        "<p:r xmlns:p='u'><n/><p:b k='2' j='3'>x<i/>z</p:b></p:r>"
    );
}

#[test]
fn texts_that_an_edit_joins_keep_their_meaning() {
    let delete = json!({"op": "delete", "path": "/r/i", "old": "<i/>"});
    let update = json!({"op": "update", "path": "/r/text()[1]", "old": "a", "new": "]]"});
    for (xml, changes, expected) in [
        ("a]]<i/>>", vec![delete.clone()], "a]]&#62;"),
        ("a]<i/>]>", vec![delete.clone()], "a]&#93;>"),
        ("a\r<i/>\nb", vec![delete.clone()], "a\r&#10;b"),
        ("a]<i/>b", vec![delete.clone()], "a]b"),
        ("]]<i/><j/>>", vec![delete.clone()], "]]<j/>>"),
        ("a<i/>>", vec![update, delete], "]]&#62;"),
    ] {
        assert_eq!(apply(&format!("<r>{xml}</r>"), &changes).text(), format!("<r>{expected}</r>"));
    }
}

#[test]
fn a_change_that_does_not_fit_is_refused_by_its_path() {
    let old = "<!DOCTYPE r [<!ATTLIST a d CDATA '0'>]><r><a k='1'>x</a><b><c/></b><b/></r>";
    for (change, phrase) in [
        (
            json!({"op": "update", "path": "/r/a", "old": "y", "new": "z"}),
            "c.jsonl:1: cannot update /r/a: the document has `x`, but the change expects `y`",
        ),
        (
            json!({"op": "update", "path": "/r/a/@k", "old": "2", "new": "3"}),
            "/r/a/@k: the document has `1`",
        ),
        (
            json!({"op": "delete", "path": "/r/b[1]", "old": "<b/>"}),
            "/r/b[1]: the document has `<b><c/></b>`",
        ),
        (
            json!({"op": "delete", "path": "/r/a/@j", "old": "1"}),
            "/r/a/@j: the document does not have it",
        ),
        (
            json!({"op": "delete", "path": "/r/b[3]/c", "old": "<c/>"}),
            "the document has no /r/b[3]",
        ),
        (json!({"op": "delete", "path": "/r/b", "old": "<b/>"}), "/r/b fits several nodes"),
        (json!({"op": "delete", "path": "/r/a/@d", "old": "0"}), "DTD gives it a default"),
        (
            json!({"op": "insert", "path": "/r/a[@k='1']", "new": "<a k='1'/>"}),
            "the document has it already",
        ),
        (json!({"op": "insert", "path": "/r/a/@k", "new": "1"}), "the document has it already"),
        (
            json!({"op": "insert", "path": "/r/n", "new": "<n/>", "after": "/r/m"}),
            "the sibling that `after` names",
        ),
        (json!({"op": "insert", "path": "/s", "new": "<s/>"}), "would not be one root element"),
        (
            json!({"op": "update", "path": "/r/b[1]", "old": "", "new": "x"}),
            "it holds more than text",
        ),
    ] {
        apply(old, &[change]).assert_error(phrase);
    }
    let (update, delete) = (
        json!({"op": "update", "path": "/r/a", "old": "x", "new": "z"}),
        json!({"op": "delete", "path": "/r/a", "old": "<a d='0' k='1'/>"}),
    );
    apply(old, &[update.clone(), update.clone()])
        .assert_error("c.jsonl:2: cannot update /r/a: another change is about it too");
    apply(old, &[update, delete]).assert_error("it lies in the element that line 2 deletes");
}

#[test]
fn values_stay_text_and_cannot_break_the_document() {
    let insert =
        |path: &str, new: &str| apply("<r/>", &[json!({"op": "insert", "path": path, "new": new})]);
    assert_eq!(insert("/r/text()", "</r><x>&").text(), "<r>&lt;/r&gt;&lt;x&gt;&amp;</r>");
    assert_eq!(insert("/r/@a", "\" b=\"").text(), "<r a=\"&quot; b=&quot;\"/>");
    insert("/r/a", "<a>").assert_error("`new` is not well formed");
    insert("/r/a", "<a/><b/>").assert_error("`new` is not one element");
    insert("/r/a", "<a/></value><value>").assert_error("`new` is not well formed");
    insert("/r/a", "<b/>").assert_error("must be the element `a`");
    insert("/r/comment()", "--><a/><!--").assert_error("`new` is not one comment");
    insert("/r/processing-instruction()", "a?><?b")
        .assert_error("`new` is not one processing instruction");
    insert("/r/text()", "\0").assert_error("U+0000");
    insert("/r/@1", "").assert_error("cannot be the name of an attribute");
}

#[test]
fn a_file_that_holds_no_changes_is_named_for_what_it_is() {
    let folder = Folder::with(&[("old.xml", "<r/>")]);
    for (content, phrase) in [
        (&b"+ /r/a  <a/>\n"[..], "c:1: expected a JSON object on each line"),
        (b"<r/>", "this is XML"),
        (b"\xff\xfe{\0", "this is UTF-16"),
        (b"\n{\"v\":4,\"kind\":1}", "c:2: this change has version 4"),
        (b"{\"v\":1,\"op\":\"insert\",\"pa", "this line is no change"),
        (br#"{"v":1,"op":"insert","path":"/r/a","new":"<a/>","afer":""}"#, "unknown field `afer`"),
        (br#"{"v":1,"op":"add","path":"/r/a"}"#, "not `add`"),
        (br#"{"v":1,"op":"delete","path":"/r/a"}"#, "this delete needs `old`"),
        (br#"{"v":1,"op":"delete","path":"r[","old":""}"#, "bad path `r[`"),
        (b"PAR1 and no more", "is not a table of changes, or it is damaged"),
    ] {
        folder.write("c", content);
        folder.run(&["patch", "old.xml", "c", "-o", "old.xml"]).assert_error(phrase);
        assert_eq!((folder.text("old.xml"), folder.names().len()), ("<r/>".to_owned(), 2));
    }
    folder.write(
        "c",
        "\u{feff}{\"v\":1,\"op\":\"insert\",\"path\":\"/r/a\",\"new\":\"<a/>\"}\r\n\r\n",
    );
    folder.shell(r#"gzip < c | "$0" patch old.xml - -o old.xml"#).bytes();
    assert_eq!(folder.text("old.xml"), "<r><a/></r>");
}

#[test]
fn changes_of_version_1_still_apply() {
    let fixture = |name| format!("{}/tests/fixtures/changes-v1/{name}", env!("CARGO_MANIFEST_DIR"));
    for changes in ["changes.jsonl", "changes.parquet"] {
        let result = Folder::new().run(&["patch", &fixture("old.xml"), &fixture(changes)]).bytes();
        assert_eq!(result, std::fs::read(fixture("patched.xml")).unwrap());
    }
}
