//! `merge --base`, by itself and as git's merge driver.

use std::path::Path;

use crate::support::{BINARY, Folder, Outcome, joined};

/// Each document is the content of a root.
#[track_caller]
fn merge(base: &str, ours: &str, theirs: &str, arguments: &[&str]) -> Outcome {
    let inputs = [ours, theirs, base].map(|content| format!("<r>{content}</r>"));
    let arguments = [&["--base", "c.xml", "--keep-order"], arguments].concat();
    joined("merge", &inputs.each_ref().map(String::as_str), &arguments)
}

#[test]
fn changes_to_different_things_are_all_taken() {
    for (base, ours, theirs, both) in [
        ("<a/><b/><c/>", "<b/><c/>", "<c/><a/>", "<c/>"),
        (
            "<a x='1' y='1' z='1'/>",
            "<a x='2' y='1' z='1'/>",
            "<a x='1' y='2' w='3'/>",
            "<a x='2' y='2' w=\"3\"/>",
        ),
        ("<a x='1'>t</a>", "<a x='2'>t</a>", "<a x='1'>u</a>", "<a x='2'>u</a>"),
        ("<a x='1'>t</a>", "<a x='2'>t</a>", "<a x='1'/>", "<a x='2'></a>"),
        ("<t>a</t>", "<t>a</t><t>b</t>", "<t>c</t><t>a</t>", "<t>a</t><t>b</t><t>c</t>"),
        ("", "<u id='1' x='1'/>", "<u id='1' y='2'/>", "<u id='1' x='1' y=\"2\"/>"),
        ("<a>1</a>", "<a>2</a>", "<a>2</a>", "<a>2</a>"),
        (
            "<p>a <i>1</i><b>1</b></p>",
            "<p>a <i>2</i><b>1</b></p>",
            "<p>a <i>1</i><b>2</b></p>",
            "<p>a <i>2</i><b>2</b></p>",
        ),
    ] {
        assert_eq!(merge(base, ours, theirs, &[]).text(), format!("<r>{both}</r>"));
    }
}

#[test]
fn deleting_what_the_other_side_edits_is_a_conflict() {
    for (base, edited, deleted, path) in [
        ("<u id='1'><n>a</n></u>", "<u id='1'><n>b</n></u>", "", "/r/u[@id='1']"),
        ("<u id='1'/>", "<u id='1'><!--why--></u>", "", "/r/u[@id='1']"),
        ("<u x='1'/>", "<u x='2'/>", "<u/>", "/r/u/@x"),
        ("<u>1</u>", "<u>2</u>", "<u></u>", "/r/u"),
        ("<!--a--><u/>", "<!--b--><u/>", "<u/>", "/r/u/../comment()"),
    ] {
        for (ours, theirs) in [(edited, deleted), (deleted, edited)] {
            let conflicts = merge(base, ours, theirs, &[]).conflicts();
            assert!(
                conflicts.len() == 1 && conflicts[0].starts_with(&format!("{path}: ")),
                "{conflicts:?}"
            );
            for (choice, winner) in [("first", ours), ("last", theirs)] {
                let settled = merge(base, ours, theirs, &["--on-conflict", choice]).text();
                assert_eq!(settled.replace('"', "'"), format!("<r>{winner}</r>"));
            }
        }
    }
}

#[test]
fn an_edit_is_never_put_on_an_element_that_is_only_guessed_to_be_the_same() {
    let (base, scoped) = ("<d><a>x</a><v>1</v></d>", "<d><a>x</a><v>1</v><s/></d>");
    let (tied, unrelated) =
        ("<d><a>n</a><v>1</v></d><d><a>x</a><v>2</v></d>", "<d><a>m</a></d><d><a>n</a></d>");
    for (ours, theirs) in [(tied, scoped), (scoped, tied), (unrelated, scoped)] {
        assert!(merge(base, ours, theirs, &[]).conflicts()[0].starts_with("/r/d: perhaps `<d>"));
    }
    assert_eq!(merge(base, tied, base, &[]).text(), format!("<r>{tied}</r>"));
    let expected = "<r><d><a>n</a><v>1</v></d><d><a>x</a><v>2</v><s/></d></r>";
    assert_eq!(merge(base, tied, scoped, &["--by", "d => a"]).text(), expected);
}

#[test]
fn what_they_have_changed_around_the_content_is_taken_too() {
    let theirs = "<!--new-->\r\n<r xmlns:d='d' xmlns:m='m' m:skip='d'>a\r\nb</r>";
    let inputs = ["<!--old-->\r\n<r x='1'/>", theirs, "<!--old-->\r\n<r/>"];
    let expected = "<!--new-->\r\n<r x='1' m:skip=\"d\" xmlns:d=\"d\" xmlns:m=\"m\">a\r\nb</r>";
    assert_eq!(joined("merge", &inputs, &["--base", "c.xml", "--keep-order"]).text(), expected);
}

#[test]
fn comments_are_merged_as_content() {
    let lines =
        |lines: &str| lines.split(' ').map(|line| format!("\n  {line}")).collect::<String>() + "\n";
    let [base, ours, theirs, both] = [
        "<!--top--> <!--a--> <a/> <!--b--> <b/> <!--c--> <c/>",
        "<!--top--> <x/> <!--a--> <a/> <!--b--> <b/> <c/>",
        "<!--top--> <y/> <!--A--> <a/> <!--c--> <c/>",
        "<!--top--> <x/> <!--A--> <a/> <c/> <y/>",
    ]
    .map(lines);
    assert_eq!(merge(&base, &ours, &theirs, &[]).text(), format!("<r>{both}</r>"));
    let conflicts = merge("<!--a--><u/>", "<!--b--><u/>", "<!--c--><u/>", &[]).conflicts();
    assert_eq!(conflicts, ["/r/u/../comment(): `<!--b-->` in ours, `<!--c-->` in theirs"]);
}

#[test]
fn keep_elements_are_merged_in_their_places() {
    let list =
        |names: &str| names.chars().map(|name| format!("<k id=\"{name}\"/>")).collect::<String>();
    let merge =
        |ours, theirs| merge(&list("abc"), &list(ours), &list(theirs), &["--by", "k => keep"]);
    for (ours, theirs, both) in [
        ("xabc", "abyc", "xabyc"),
        ("abcx", "cab", "cxab"),
        ("bc", "yabc", "ybc"),
        ("cab", "cab", "cab"),
    ] {
        assert_eq!(merge(ours, theirs).text(), format!("<r>{}</r>", list(both)));
    }
    for (ours, theirs) in [("axbc", "aybc"), ("cab", "bac")] {
        assert!(merge(ours, theirs).conflicts()[0].starts_with("/r/*: "));
    }
}

#[test]
fn an_ill_formed_side_is_an_error_that_leaves_our_file_untouched() {
    for broken in ["base.xml", "ours.xml", "theirs.xml"] {
        let folder = Folder::with(&[
            ("base.xml", "<r/>"),
            ("ours.xml", "<r><a/></r>"),
            ("theirs.xml", "<r><b/></r>"),
        ]);
        folder.write(broken, "<r>\n<<<<<<< HEAD\n</r>");
        let ours = folder.text("ours.xml");
        folder
            .run(&["merge", "ours.xml", "theirs.xml", "--base", "base.xml", "-o", "ours.xml"])
            .assert_error(&format!("{broken}:2:"));
        assert_eq!((folder.text("ours.xml"), folder.names().len()), (ours, 3));
    }
}

#[test]
fn a_doctype_that_only_they_have_changed_is_reported() {
    let inputs = ["<r/>", "<!DOCTYPE r SYSTEM 'new.dtd'><r/>", "<r/>"];
    let outcome = joined("merge", &inputs, &["--base", "c.xml"]);
    assert!(
        outcome.stderr.contains("b.xml has changed the DOCTYPE, but the result has that of a.xml")
    );
}

/// Runs the manual's set-up in a new repository, and merges two branches that have these files.
fn git_merge(base: Option<&str>, ours: &str, theirs: &str) -> (Folder, Outcome) {
    let manual = include_str!("../../docs/merge.md");
    let set_up = manual.split("```sh\n").find(|block| block.contains("merge.xml.driver")).unwrap();
    let folder = Folder::with(&[("ours", ours), ("theirs", theirs)]);
    base.inspect(|base| folder.write("f.xml", base));
    let script = format!(
        "set -e; export PATH=\"{}:$PATH\" GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
        git init -qb main; git config user.name test; git config user.email test@localhost
        printf 'ours\\ntheirs\\n' > .gitignore
        {}
        git add -A; git commit -qm base
        git checkout -qb other; cp theirs f.xml; git add f.xml; git commit -qm theirs
        git checkout -q main; cp ours f.xml; git add f.xml; git commit -qm ours
        git merge -q --no-edit other",
        Path::new(BINARY).parent().unwrap().display(),
        set_up.split("```").next().unwrap(),
    );
    let outcome = folder.shell(&script);
    (folder, outcome)
}

#[test]
fn git_merges_through_the_driver_of_the_manual() {
    let file = |port, host, rest: &str| {
        format!(
            "<?xml version='1.0'?>\n<config>\n  <db port='{port}' host='{host}'/>{rest}\n</config>\n"
        )
    };
    let (base, ours) = (file(1, "a", "\n  <old/>"), file(2, "a", "\n  <old/>\n  <x/>"));
    let (folder, outcome) = git_merge(Some(&base), &ours, &file(1, "b", "\n  <y/>"));
    assert_eq!(
        (outcome.code, folder.text("f.xml")),
        (Some(0), file(2, "b", "\n  <x/>\n  <y/>")),
        "{outcome:?}"
    );

    let (folder, outcome) = git_merge(None, &file(1, "a", "\n  <x/>"), &file(1, "a", "\n  <y/>"));
    assert_eq!(
        (outcome.code, folder.text("f.xml")),
        (Some(0), file(1, "a", "\n  <x/>\n  <y/>")),
        "{outcome:?}"
    );

    for (theirs, message) in [
        (file(3, "a", "\n  <old/>"), "conflict: /config/db/@port"),
        ("<config>".to_owned(), "error: "),
    ] {
        let (folder, outcome) = git_merge(Some(&base), &ours, &theirs);
        assert!(outcome.code == Some(1) && outcome.stderr.contains(message), "{outcome:?}");
        assert_eq!(
            (folder.text("f.xml"), folder.shell("git status --short").text()),
            (ours.clone(), "UU f.xml\n".to_owned())
        );
    }
}

#[test]
fn an_element_that_only_we_have_keeps_the_text_around_its_instructions() {
    let ours = "<a>foo<?p?>bar<b/>\r\n  <?q?>\r\n<!--c--></a>";
    assert_eq!(merge("", ours, "<z/>", &[]).text(), format!("<r>{ours}<z/></r>"));
}
