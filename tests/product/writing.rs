//! Every command that writes XML has the same idea of line ends, white space and escaping.

use crate::support::{Folder, joined};

/// The results of `update`, of `merge` and of `patch`, which each add `added` to the root.
fn with_addition(document: &str, added: &str) -> [String; 3] {
    let batch = format!("<r>{added}</r>");
    let [updated, merged] = ["update", "merge"]
        .map(|command| joined(command, &[document, &batch], &["--keep-order"]).text());
    let folder = Folder::with(&[("old.xml", document), ("new.xml", &updated)]);
    assert_eq!(folder.run(&["diff", "old.xml", "new.xml", "-o", "changes.jsonl"]).code, Some(1));
    [updated, merged, folder.run(&["patch", "old.xml", "changes.jsonl"]).text()]
}

#[test]
fn new_content_takes_the_line_ends_of_the_document() {
    for newline in ["\n", "\r\n", "\r"] {
        let document = "<r>\n\t<a/>\n</r>\n".replace('\n', newline);
        let expected =
            "<r>\n\t<a/>\n\t<b>\n\t\t<c>x\ny&#13;</c>\n\t</b>\n</r>\n".replace('\n', newline);
        for written in with_addition(&document, "<b><c>x\ny&#13;</c></b>") {
            assert_eq!(written, expected);
        }
    }
}

#[test]
fn a_comment_in_a_margin_does_not_change_the_line_ends() {
    // With its line feed this margin is 13 bytes long, which is the code of a carriage return.
    let document = "<r>\n            <!--c-->\n            <a/>\n</r>";
    for written in with_addition(document, "<b>x\ny</b>") {
        assert!(written.contains("<b>x\ny</b>"), "{written:?}");
    }
}

#[test]
fn characters_that_the_encoding_lacks_become_references() {
    let declaration = "<?xml version='1.0' encoding='US-ASCII'?>";
    let added = "<b k='é&#9;&#10;'>€\t]]&gt;</b>";
    let expected = "<r><a/><b k=\"&#xE9;&#9;&#10;\">&#x20AC;\t]]&gt;</b></r>";
    for written in with_addition(&format!("{declaration}<r><a/></r>"), added) {
        assert_eq!(written, format!("{declaration}{expected}"));
    }
}

#[test]
fn copy_adds_no_white_space_where_it_is_preserved() {
    let folder = Folder::new();
    let query = "COPY (SELECT 'preserve' AS \"_xml:space\", 1 AS a, 2 AS b) TO 'out.xml'";
    folder.run(&["sql", query]).text();
    let written = folder.text("out.xml");
    assert!(written.contains("<row xml:space=\"preserve\"><a>1</a><b>2</b></row>"), "{written}");
}

#[test]
fn an_escaped_carriage_return_is_text_in_an_export_as_in_a_diff() {
    let folder = Folder::with(&[("in.xml", "<r><t k='1'>&#13;</t></r>")]);
    let query = "SELECT ascii(\"_VALUE\") AS code FROM read_xml('in.xml', '/r/t')";
    let table = folder.run(&["sql", query]).text();
    assert!(table.contains("13"), "{table}");
}

#[test]
fn indentation_keeps_its_bytes_however_it_is_spelled() {
    for gap in ["&#10;", " &#xA;", "<![CDATA[\n]]>", "<![CDATA[]]>"] {
        for written in with_addition(&format!("<r><a/>{gap}<b/></r>"), "<b k='1'/>") {
            assert_eq!(written, format!("<r><a/>{gap}<b k=\"1\"/></r>"));
        }
    }
}
