//! How the merge driver shows a conflict, and what it does with files that are not well formed.

use super::{drive, marked, merged};

const BASE: &str = "<r>\n  <a id='1'\n     v='0'\n     w='0'/>\n  <b/>\n</r>\n";
const OURS: &str = "<r>\n  <a id='1'\n     v='1'\n     w='0'/>\n  <x/>\n  <b/>\n</r>\n";
const THEIRS: &str = "<r>\n  <a id='1'\n     v='2'\n     w='5'/>\n  <y/>\n</r>\n";

fn styled(versions: [&str; 3], style: &str, more: &[&str]) -> String {
    let (result, outcome) =
        drive("f.xml", versions.map(str::as_bytes), &[("merge.conflictStyle", style)], more);
    assert_eq!(outcome.code, Some(1), "{}", outcome.stderr);
    String::from_utf8(result).unwrap()
}

#[test]
fn only_the_disputed_line_is_marked_and_all_other_changes_are_there() {
    let around = |conflict: &str| {
        format!("<r>\n  <a id='1'\n{conflict}     w='5'/>\n  <x/>\n  <y/>\n</r>\n")
    };
    let plain = around("<<<<<<< ours\n     v='1'\n=======\n     v='2'\n>>>>>>> theirs\n");
    assert_eq!(marked([BASE, OURS, THEIRS]), plain);
    assert_eq!(styled([BASE, OURS, THEIRS], "merge", &["7", "%S", "%X", "%Y"]), plain);
    assert_eq!(
        styled([BASE, OURS, THEIRS], "diff3", &["3", "old", "HEAD", "-topic"]),
        around("<<< HEAD\n     v='1'\n||| old\n     v='0'\n===\n     v='2'\n>>> -topic\n")
    );
    let crlf = [BASE, OURS, THEIRS].map(|text| text.replace('\n', "\r\n"));
    assert_eq!(marked(crlf.each_ref().map(String::as_str)), plain.replace('\n', "\r\n"));

    let (_, outcome) = drive("f.xml", [BASE, OURS, THEIRS].map(str::as_bytes), &[], &[]);
    assert_eq!(
        outcome.stderr,
        "slicesort: conflict: f.xml: /r/a[@id='1']/@v: `v='1'` in ours, `v='2'` in theirs\n"
    );
}

#[test]
fn the_styles_differ_in_the_shared_lines_of_two_additions() {
    let added = |value: &str| format!("<r>\n<a id='1'>\n{value}\n</a>\n</r>\n");
    let versions = ["<r>\n</r>\n", &added("1"), &added("2")];
    assert_eq!(
        styled(versions, "zdiff3", &[]),
        added("<<<<<<< ours\n1\n||||||| base\n=======\n2\n>>>>>>> theirs")
    );
    assert_eq!(
        styled(versions, "diff3", &[]),
        "<r>\n<<<<<<< ours\n<a id='1'>\n1\n</a>\n||||||| base\n=======\n<a id='1'>\n2\n</a>\n>>>>>>> theirs\n</r>\n"
    );
}

#[test]
fn a_deletion_of_what_the_other_side_has_edited_is_marked() {
    let versions = ["<r>\n<a>1</a>\n<b/>\n</r>", "<r>\n<b/>\n</r>", "<r>\n<a>2</a>\n<b/>\n</r>"];
    assert_eq!(
        marked(versions),
        "<r>\n<<<<<<< ours\n=======\n<a>2</a>\n>>>>>>> theirs\n<b/>\n</r>"
    );
}

#[test]
fn a_conflict_on_a_last_line_without_an_end_has_whole_markers() {
    assert_eq!(
        marked(["<r a='0'/>", "<r a='1'/>", "<r a='2'/>"]),
        "<<<<<<< ours\n<r a='1'/>\n=======\n<r a='2'/>\n>>>>>>> theirs\n"
    );
}

#[test]
fn a_side_that_is_empty_ill_formed_or_marked_is_merged_by_lines() {
    assert_eq!(
        marked(["", "<a/>\n", "<b/>\n"]),
        "<<<<<<< ours\n<a/>\n=======\n<b/>\n>>>>>>> theirs\n"
    );
    assert_eq!(marked(["<a/>\n", "", "<b/>\n"]), "<<<<<<< ours\n=======\n<b/>\n>>>>>>> theirs\n");
    assert_eq!(
        merged(["<r>\n1\n2\n3\n</r>", "<r>\n&\n2\n3\n</r>", "<r>\n1\n2\n4\n</r>"]),
        "<r>\n&\n2\n4\n</r>"
    );
    assert_eq!(merged(["let a;\n\nb();", "let c;\n\nb();", "let a;\n\nd();"]), "let c;\n\nd();");

    let base = "<r>\n<<<<<<<<< one\n<a>1</a>\n=========\n<a>2</a>\n>>>>>>>>> two\n</r>\n";
    assert_eq!(
        marked([base, "<r>\n<a>1</a>\n</r>\n", "<r>\n<a>2</a>\n</r>\n"]),
        "<r>\n<<<<<<< ours\n<a>1</a>\n=======\n<a>2</a>\n>>>>>>> theirs\n</r>\n"
    );
}

#[test]
fn a_binary_file_is_left_as_ours_and_in_conflict() {
    let (result, outcome) =
        drive("f.plist", [b"bplist\0a", b"bplist\0b", b"bplist\0c"].map(|it| &it[..]), &[], &[]);
    assert_eq!((outcome.code, &result[..]), (Some(1), &b"bplist\0b"[..]));
    assert!(
        outcome.stderr.contains("neither well-formed XML nor lines of text"),
        "{}",
        outcome.stderr
    );
}

#[test]
fn a_line_merge_that_would_tear_the_markup_is_a_conflict() {
    let base = "<r>\n<!-- a -->\n<a/>\n<m/>\n<b/>\n<n/>\n<c/>\n<o/>\n<d/>\n</r>\n";
    let ours = base.replace("<a/>", "<!--\n<a/>").replace("<c/>", "<c/>\n-->");
    let theirs = base.replace("<b/>", "<b/><!-- note -->").replace("<b/>", "<b x='1'/>");
    assert!(marked([base, &ours, &theirs]).contains("\n=======\n"));
}
