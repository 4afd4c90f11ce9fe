//! The forms in which `diff` writes, and its recipes.

use serde_json::{Value, json};

use crate::support::Folder;

fn two_versions() -> Folder {
    Folder::with(&[
        ("old.xml", "<r><a>1</a><b/><c/><d/></r>"),
        ("new.xml", "<r><c/><a>2</a><b/><e/></r>"),
    ])
}

#[test]
fn json_lines_hold_one_change_each() {
    let outcome =
        two_versions().run(&["diff", "old.xml", "new.xml", "--ordered", "--format", "jsonl"]);
    let lines = String::from_utf8(outcome.stdout).unwrap();
    assert_eq!(
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<Value>>(),
        [
            json!({"v": 1, "op": "move", "path": "/r/c", "old": null, "new": null, "after": ""}),
            json!({"v": 1, "op": "update", "path": "/r/a", "old": "1", "new": "2"}),
            json!({"v": 1, "op": "insert", "path": "/r/e", "old": null, "new": "<e/>", "after": "/r/b"}),
            json!({"v": 1, "op": "delete", "path": "/r/d", "old": "<d/>", "new": null}),
        ]
    );
}

#[test]
fn the_name_of_the_output_chooses_the_format() {
    let folder = two_versions();
    for (name, start) in [
        ("c.txt", &b"~ /r/a"[..]),
        ("c.jsonl", b"{\"v\":1"),
        ("c.parquet", b"PAR1"),
        ("c.jsonl.gz", b"\x1f\x8b"),
    ] {
        assert_eq!(folder.run(&["diff", "old.xml", "new.xml", "-o", name]).code, Some(1));
        assert!(folder.read(name).starts_with(start), "{name}");
    }
    let query = "SELECT string_agg(op || path, ' ') AS all FROM 'c.parquet'";
    assert_eq!(
        folder.run(&["sql", query, "--format", "csv"]).text(),
        "all\nupdate/r/a delete/r/d insert/r/e\n"
    );
    folder.run(&["diff", "old.xml", "new.xml", "-o", "c.arrow"]).assert_error("not as Arrow");
    folder.run(&["diff", "old.xml", "new.xml", "-o", "new.xml"]).assert_error("is an input");
    folder.run(&["diff", "-", "-"]).assert_error("only one of the two inputs");
}

#[test]
fn a_summary_counts_and_the_status_tells() {
    let folder = two_versions();
    let summary = |new| folder.run(&["diff", "old.xml", new, "--ordered", "--summary"]);
    assert_eq!(summary("old.xml").text(), "0 inserted, 0 deleted, 0 updated, 0 moved\n");
    let different = summary("new.xml");
    assert_eq!(
        (different.code, &*different.stdout),
        (Some(1), &b"1 inserted, 1 deleted, 1 updated, 1 moved\n"[..])
    );
    folder.write("bad.xml", "<r>\n<a></r>");
    summary("bad.xml").assert_error("bad.xml:2:");
    folder.run(&["diff", "old.xml", "bad.xml", "-o", "c.jsonl"]).assert_error("bad.xml:2:");
    assert_eq!(folder.names(), ["bad.xml", "new.xml", "old.xml"]);
}

#[test]
fn a_document_cannot_act_on_the_terminal() {
    let hostile = "&#x9b;2J&#x7f;&#13;&#x202e;";
    let folder = Folder::with(&[
        ("old.xml", "<r/>"),
        ("new.xml", &format!("<r a='{hostile}'><e id='{hostile}'>{hostile}</e></r>")),
    ]);
    for format in ["text", "jsonl"] {
        let shown = folder.run(&["diff", "old.xml", "new.xml", "--format", format]).stdout;
        assert!(shown.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\n')), "{format}");
        assert_eq!(shown.iter().filter(|&&byte| byte == b'\n').count(), 2);
    }
    assert!(
        folder
            .run(&["diff", "old.xml", "new.xml", "--color", "always"])
            .stdout
            .starts_with(b"\x1b[32m+ /r/@a\x1b[0m")
    );
}

#[test]
fn a_reader_that_leaves_ends_it_quietly() {
    let folder = Folder::with(&[
        ("old.xml", "<r/>"),
        ("new.xml", &format!("<r>{}</r>", "<a/>".repeat(30_000))),
    ]);
    let outcome = folder.shell(r#""$0" diff old.xml new.xml | head -1; exit ${PIPESTATUS[0]}"#);
    assert_eq!(
        (outcome.code, &*outcome.stdout, &*outcome.stderr),
        (Some(1), &b"+ /r/a[1]  <a/>\n"[..], "")
    );
}

/// Each `sh` block of the page whose first line is `comment`.
fn recipe(comment: &str) -> &'static str {
    let mut blocks = include_str!("../../docs/diff.md")
        .split("```sh\n")
        .map(|block| block.split("```").next().unwrap());
    blocks.find(|block| block.starts_with(comment)).unwrap()
}

#[test]
fn the_recipes_for_git_work_in_a_real_repository() {
    let in_repository = |recipe: &str, then: &str| {
        let start = r#"PATH="$(dirname "$0"):$PATH"; export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
            git init -q; git config user.name test; git config user.email test@example.invalid
            echo '<r><a>1</a><b/></r>' > 'a b.xml'; git add .; git commit -qm first"#;
        Folder::new().shell(&format!("set -e\n{start}\n{recipe}\n{then}"))
    };
    let (shuffle, edit) =
        ("echo '<r><b/><a>1</a></r>' > 'a b.xml'", "echo '<r><b/><a>2</a></r>' > 'a b.xml'");

    let canonical = recipe("# Lines of the canonical form");
    assert_eq!(in_repository(canonical, &format!("{shuffle}; git diff")).text(), "");
    assert!(
        in_repository(canonical, &format!("{edit}; git diff"))
            .text()
            .contains("-  <a>1</a>\n+  <a>2</a>\n")
    );

    let changes = recipe("# Changes by path");
    assert_eq!(
        in_repository(changes, &format!("{edit}; git diff")).text(),
        "a b.xml\n~ /r/a  \"1\" -> \"2\"\n"
    );
    assert_eq!(
        in_repository(changes, "echo '<n/>' > n.xml; git add n.xml; git diff --cached").text(),
        "n.xml\n"
    );

    let hook = recipe("# Refuse a commit");
    let refused = in_repository(hook, &format!("{shuffle}; git commit -qam second"));
    assert!(
        refused.code == Some(1) && refused.stderr.contains("a b.xml: only order or spelling"),
        "{refused:?}"
    );
    in_repository(hook, "chmod +x *.xml; git commit -qam mode").bytes();
    in_repository(hook, &format!("{edit}; echo '<n/>' > n.xml; git add .; git commit -qm second"))
        .bytes();
}
