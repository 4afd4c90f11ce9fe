//! Wherever siblings move, come or go, the white space between them keeps its meaning.

use crate::support::{Folder, changes, joined, sort, sorted};

/// Documents whose spaces a sort could put between two elements, and what it makes of them.
pub const CASES: [(&str, &str); 6] = [
    ("<r> <b/>\n  <a/>\n</r>", "<r> \n  <a/><b/>\n</r>"),
    ("<r>\t<!--about b--><b/><a/> </r>", "<r>\t<a/><!--about b--><b/> </r>"),
    ("<r><?p?> <b/><a/></r>", "<r><?p?> <a/><b/></r>"),
    ("<r><b/>\n<a/> <!--pin a-->\n</r>", "<r>\n<a/> <!--pin a-->\n<b/>\n</r>"),
    (
        "<r><b/>\n<a><x/></a><!--1--> <!--2-->\n</r>",
        "<r>\n<a><x/></a><!--1--> <!--2-->\n<b/>\n</r>",
    ),
    // These spaces are text, so nothing moves.
    ("<r><b/> <!--c--> <a/></r>", "<r><b/> <!--c--> <a/></r>"),
];

#[test]
fn a_sort_never_turns_indentation_into_text() {
    for (xml, expected) in CASES {
        assert_eq!(sorted(xml, &[]), expected);
        assert_eq!(changes(xml, expected, &["--comments"]), [""; 0]);
    }
}

#[test]
fn neither_does_a_merge_an_update_a_slice_folder_or_an_archive() {
    for (xml, expected) in CASES {
        for command in ["merge", "update"] {
            assert_eq!(joined(command, &[xml, "<r/>"], &[]).text(), expected);
            let by_rule = joined(command, &[xml, "<r/>"], &["--by", "name()"]).text();
            assert_eq!(changes(xml, &by_rule, &["--comments"]), [""; 0]);
        }
        let folder = Folder::with(&[("in.xml", xml)]);
        for (option, expected) in [("", xml), ("--sorted", expected)] {
            let script = format!(r#""$0" shred in.xml -o s {option} && "$0" stitch s"#);
            assert_eq!(folder.shell(&script).text(), expected);
        }
        folder.run(&["archive", "add", "a", "in.xml", "--by", "name(), fields()"]).bytes();
        let version = folder.run(&["archive", "get", "a", "1"]).text();
        assert_eq!(changes(xml, &version, &["--comments"]), [""; 0]);
    }
}

#[test]
fn what_only_looks_like_a_trailing_comment_gets_no_line_break() {
    let long = "<a/> <!--c-->".repeat(40_000);
    for xml in [
        "<r><a--> <!--c--></a--><b/></r>".to_owned(),
        format!("<r><a/> <!--{}--><b/></r>", "c".repeat(5000)),
        format!("<r><![CDATA[{long}]]></r>"),
    ] {
        for padding in 0.."<a/> <!--c-->".len() {
            let xml = xml.replacen("CDATA[", &format!("CDATA[{}", "x".repeat(padding)), 1);
            assert!(sort(&xml, &["--collapse", "0", "--memory", "32MiB"]).text() == xml);
        }
    }
}

#[test]
fn a_store_keeps_spaces_from_becoming_text_as_siblings_come_and_go() {
    for (xml, batch, expected) in [
        ("<r> <b/>\n</r>", "<a s:place='first'/>", "<r><a/>\n <b/>\n</r>"),
        ("<r><b/> <!--pin-->\n</r>", "<a/>", "<r><b/> <!--pin-->\n<a/>\n</r>"),
        ("<r><a/> <!--pin-->\n<b/><c/></r>", "<b s:op='delete'/>", "<r><a/> <!--pin-->\n<c/></r>"),
        ("<r> <b/> </r>", "<b s:op='delete'/>", "<r> \n</r>"),
    ] {
        let batch = format!("<r xmlns:s='urn:slicesort'>{batch}</r>");
        let folder = Folder::with(&[("in.xml", xml), ("batch.xml", &batch)]);
        folder.run(&["store", "load", "db", "in.xml"]).bytes();
        folder.run(&["store", "update", "db", "batch.xml"]).bytes();
        assert_eq!(folder.run(&["store", "get", "db"]).text(), expected);
    }
}

#[test]
fn a_document_merged_with_itself_keeps_its_bytes() {
    for content in
        ["<!-- none -->", "<!--1--><!--2-->", "\n    <!-- none -->", "<?p?>", " <!-- none --> "]
    {
        let xml = format!(
            "<r>\n  <a id=\"1\">{content}</a>\n  <b>\n    <c>{content}</c>\n  </b>\n</r>\n"
        );
        for arguments in [&[][..], &["--keep-order"], &["--by", "name(), @id"]] {
            for command in ["merge", "update"] {
                assert_eq!(joined(command, &[&xml, &xml], arguments).text(), xml);
            }
        }
    }
}
