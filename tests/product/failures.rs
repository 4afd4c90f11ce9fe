//! A failure is a clear error and exit 2. It leaves the output as it was, and no other file.

use crate::support::{Folder, shuffled_and_sorted, sort};

#[track_caller]
fn assert_fails_cleanly(folder: &Folder, script: &str, phrase: &str) {
    folder.write("out.xml", "old");
    let names = folder.names();
    folder.shell(script).assert_error(phrase);
    assert_eq!((folder.text("out.xml"), folder.names()), ("old".to_owned(), names), "{script}");
}

#[test]
fn bad_input_rules_and_options_fail_cleanly() {
    let folder = Folder::with(&[
        ("in.xml", "<r>\n<a>\n<n>4,25</n></a></r>"),
        ("cut.xml", "<r><b/><a>"),
        ("crossed.xml", "<r><a></r></a>"),
        ("typo.rules", "@a\n\n@b nubmer"),
        ("empty.rules", "# nothing"),
    ]);
    for (arguments, phrase) in [
        ("cut.xml", "cut.xml:1:11: expected `</a>`"),
        ("crossed.xml", "crossed.xml:1:7: expected `</a>`"),
        (
            "in.xml --by 'a => n number'",
            "in.xml:3:1: in the key `n`, `4,25` is not a number; `number(',')` would read it",
        ),
        ("in.xml --by 'a =>'", "bad rule `a =>`, at character 5"),
        ("in.xml --rules typo.rules", "typo.rules:3: bad rule"),
        ("in.xml --rules empty.rules", "holds no rule"),
        ("in.xml --rules missing.rules", "cannot read missing.rules"),
        ("in.xml --dtd missing.dtd", "cannot read the --dtd missing.dtd"),
        ("missing.xml", "cannot read missing.xml: No such file"),
        (".", "it is a folder"),
        ("in.xml --memory 33554431", "at least 32MiB"),
        ("in.xml --memory lots", "write a size such as"),
        ("in.xml --threads 0", "at least 1"),
        ("in.xml --temp-dir nowhere", "--temp-dir nowhere"),
        ("in.xml --max-depth 2", "in.xml:3:1: elements are nested more than 2 deep"),
        ("in.xml cut.xml", "sort takes one input"),
        ("in.xml --check", "cannot be used with"),
    ] {
        assert_fails_cleanly(&folder, &format!("\"$0\" sort {arguments} -o out.xml"), phrase);
    }
    assert_fails_cleanly(
        &folder,
        "\"$0\" sort in.xml -o nowhere/out.xml",
        "cannot write nowhere/out.xml",
    );
    assert_fails_cleanly(&folder, "\"$0\" sort in.xml -o .", "it is a folder");
}

#[test]
fn a_bad_value_is_an_error_even_where_the_order_is_kept() {
    sort("<r>text<a n='x'/></r>", &["--by", "@n number"]).assert_error("`x` is not a number");
}

#[test]
fn a_full_disk_fails_cleanly_for_the_output_and_for_spills() {
    let (small, large) = (shuffled_and_sorted(200).0, shuffled_and_sorted(30_000).0);
    let folder = Folder::with(&[
        ("small.xml", &small),
        ("large.xml", &large),
        ("cut.xml", &large[..large.len() - 1]),
    ]);
    assert_fails_cleanly(
        &folder,
        "\"$0\" sort small.xml -o /dev/full",
        "cannot write /dev/full: No space left",
    );
    assert_fails_cleanly(
        &folder,
        "\"$0\" sort small.xml > /dev/full",
        "cannot write to standard output: No space left",
    );

    // A limit on the size of files fails writes as a full disk does, and needs no privileges.
    assert_fails_cleanly(
        &folder,
        "ulimit -f 100; \"$0\" sort small.xml -o out.xml",
        "cannot write out.xml",
    );
    assert_fails_cleanly(
        &folder,
        "ulimit -f 1; \"$0\" shred small.xml -o slices",
        "cannot write slices",
    );
    assert_fails_cleanly(
        &folder,
        "ulimit -f 100; \"$0\" sort small.xml --in-place",
        "cannot write small.xml",
    );
    assert!(folder.text("small.xml") == small);
    assert_fails_cleanly(
        &folder,
        "ulimit -f 100; \"$0\" sort large.xml -o out.xml --memory 32MiB",
        "choose another folder with --temp-dir",
    );
    assert_fails_cleanly(
        &folder,
        "\"$0\" sort cut.xml -o out.xml --memory 32MiB",
        "cut.xml:30002:",
    );
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::with(&[("in.xml", &shuffled_and_sorted(3000).0)]);
    let outcome = folder.shell("set -o pipefail; \"$0\" sort in.xml | head -c 3");
    assert_eq!(outcome.stderr, "");
    assert_eq!(outcome.text(), "<r>");
}

#[test]
fn spilling_and_deep_folders_work_with_few_descriptors() {
    let (shuffled, sorted) = shuffled_and_sorted(40_000);
    let deep = format!("{}{}", "<a>".repeat(200), "</a>".repeat(200));
    let folder = Folder::with(&[("in.xml", &shuffled), ("deep.xml", &deep)]);
    let outcome = folder.shell("ulimit -n 64; \"$0\" sort in.xml --by @k --memory 32MiB --stats");
    let spilled_rows = outcome
        .stderr
        .lines()
        .find_map(|line| line.strip_prefix("shred")?.split_whitespace().nth(2));
    assert!(spilled_rows.is_some_and(|rows| rows != "0"), "{}", outcome.stderr);
    assert!(outcome.text() == sorted);
    assert_eq!(
        folder
            .shell("ulimit -n 64; \"$0\" shred deep.xml -o slices --sorted && \"$0\" stitch slices")
            .text(),
        deep
    );
}

#[test]
fn a_job_without_enough_descriptors_says_so_and_leaves_nothing() {
    let deep = format!("{}{}", "<a>".repeat(12), "</a>".repeat(12));
    let copy = r#"sql "COPY (SELECT 1 AS a, 2 AS b) TO 'out' STORED AS CSV PARTITIONED BY (a)""#;
    let export = "export in.xml -o out --max-file-size 1MB";
    for job in
        ["shred in.xml -o out", "store load out in.xml", "archive add out in.xml", export, copy]
    {
        for limit in 6..14 {
            let folder = Folder::with(&[("in.xml", &deep)]);
            let outcome = folder.shell(&format!(r#"ulimit -n {limit}; "$0" {job}"#));
            if outcome.code != Some(0) {
                outcome.assert_error("Too many open files");
                assert_eq!(folder.names(), ["in.xml"], "{job} with {limit}");
            }
            assert_eq!(folder.shell("find . -name '.slicesort-*'").text(), "");
        }
    }
}

/// The Parquet reader panics at these two kinds of damage, and a release build does not unwind.
#[test]
fn a_panic_fails_cleanly() {
    let folder = Folder::with(&[("in.xml", "<r/>")]);
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/changes-v1/changes.parquet");
    for (name, at) in [("changes.parquet", 1399), ("table.parquet", 1485)] {
        let mut table = std::fs::read(fixture).unwrap();
        table[at] ^= 1;
        folder.write(name, table);
    }
    assert_fails_cleanly(
        &folder,
        r#""$0" patch in.xml changes.parquet -o out.xml"#,
        "changes.parquet is not a table of changes, or it is damaged: it cannot be decoded",
    );
    assert_fails_cleanly(
        &folder,
        r#"SLICESORT_PORTABLE=1 "$0" sql "SELECT * FROM 'table.parquet'" --format csv -o out.xml"#,
        "a fault in slicesort",
    );
}
