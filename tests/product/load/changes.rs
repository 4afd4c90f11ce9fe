//! `diff --rows`.

use serde_json::{Value, json};

use crate::support::{Folder, Outcome};
use crate::tables::{json_lines, rows_of};

fn diff(old: &str, new: &str, line: &str) -> Outcome {
    let folder = Folder::with(&[
        ("old.xml", &format!("<r>{old}</r>")),
        ("new.xml", &format!("<r>{new}</r>")),
    ]);
    folder.line(&format!("diff old.xml new.xml --rows c {line}"))
}

#[track_caller]
fn changes(old: &str, new: &str, line: &str) -> Value {
    let outcome = diff(old, new, line);
    assert_eq!(outcome.code, Some(i32::from(!outcome.stdout.is_empty())), "{}", outcome.stderr);
    json_lines(&outcome.stdout).into()
}

#[test]
fn each_changed_record_is_a_typed_row_in_one_schema() {
    let old =
        "<c><id>10</id><v>1</v></c><c><id>2</id><v>1</v><old>x</old></c><c><id>3</id><v>1</v></c>";
    let new = "<c><v>1</v><id>3</id></c><c><id>4</id><new>true</new></c><c><id>10</id><v>2</v></c>";
    let expected = json!([{"_op": "delete", "id": 2, "v": 1, "old": "x"}, {"_op": "insert", "id": 4, "new": true}, {"_op": "update", "id": 10, "v": 2}]);
    assert_eq!(changes(old, new, "--by 'c => id number'"), expected);
    assert_eq!(changes(old, old, "--by 'c => id'"), json!([]));
    assert_eq!(
        diff(old, new, "--by 'c => id' --summary").stdout,
        b"1 inserted, 1 deleted, 1 updated, 0 moved\n"
    );
    diff(old, new, "").assert_error("needs a rule");
}

#[test]
fn only_what_counts_is_a_change() {
    let (old, new) = (
        "<c id='1' at='9'><t>a</t><t>b</t><p>1.5</p></c>",
        "\n<c at='10' id='1'><t>b</t><t>a</t><p>1.50</p></c>",
    );
    let count = |line: &str| {
        changes(old, new, &format!("--by 'c => @id' --source line {line}"))
            .as_array()
            .unwrap()
            .len()
    };
    assert_eq!(
        ["--ignore @at --types loose", "--ignore c/@at --ignore p", "--column @id"].map(count),
        [0; 3]
    );
    assert_eq!(
        [
            "--ignore @at",
            "--ignore p",
            "--ignore @at --ignore p --ordered",
            "--ignore @at --ignore p --by 't => keep'"
        ]
        .map(count),
        [1; 4]
    );
    let moved = [
        "<c id='1'><l><a>1</a><b>2</b></l><l><a>3</a><b>4</b></l></c>",
        "<c id='1'><l><a>1</a><b>4</b></l><l><a>3</a><b>2</b></l></c>",
    ];
    assert_eq!(changes(moved[0], moved[1], "--by 'c => @id'")[0]["_op"], "update");
}

#[test]
fn rules_and_ignored_paths_mean_the_rows_that_they_name() {
    let row = |inner: u8, outer: u8| {
        format!("<g><c id='1' x='{outer}'><a><b>{inner}</b></a><b>{outer}</b></c></g>")
    };
    assert_eq!(changes(&row(1, 1), &row(2, 1), "--by 'c => @id' --ignore a/b"), json!([]));
    assert_eq!(
        changes(&row(1, 1), &row(1, 2), "--by 'c => @id' --ignore a/b --ignore @x")[0]["_op"],
        "update"
    );
    diff(&row(1, 1), &row(1, 2), "--by 'other => @id'")
        .assert_error("no rule gives this `c` row a key");
    diff(&row(1, 1), &row(1, 2), "--by 'h/c => @x' --by 'g/c => @id'")
        .assert_error("differ only above the rows");
}

#[test]
fn repeated_keys_are_deleted_and_inserted() {
    let (old, new) = (
        "<c k='1'>a</c><c k='1'>a</c><c k='1'>b</c>",
        "<c k='1'>a</c><c k='1'>z</c><c k='1'>b</c>",
    );
    let mut rows = json_lines(&diff(old, new, "--by 'c => @k'").saying("more than one row").stdout);
    rows.sort_by_key(Value::to_string);
    assert_eq!(
        json!(rows),
        json!([{"_op": "delete", "_k": 1, "_VALUE": "a"}, {"_op": "insert", "_k": 1, "_VALUE": "z"}])
    );
}

#[test]
fn an_ancestors_key_is_part_of_the_rows() {
    let (old, new) = (
        "<g id='a'><c n='1'>x</c></g><g id='b'><c n='1'>y</c></g>",
        "<g id='b'><c n='1'>z</c></g><g id='a'><c n='1'>x</c></g>",
    );
    assert_eq!(
        changes(old, new, "--by 'c => ../@id, @n'"),
        json!([{"_op": "update", "_n": 1, "_VALUE": "z", "g_id": "b"}])
    );
}

#[test]
fn dumps_beyond_memory_give_every_change() {
    let dump = |keys: std::ops::Range<usize>, version: usize| {
        let record = |n: usize| {
            format!(
                "<c><id>{n}</id><v>{}</v><pad>{}</pad></c>",
                n % 10 / 9 * version,
                "x".repeat(600)
            )
        };
        format!("<r>{}</r>", keys.rev().map(record).collect::<String>())
    };
    let folder =
        Folder::with(&[("old.xml", &dump(0..30_000, 1)), ("new.xml", &dump(100..30_200, 2))]);
    assert_eq!(
        folder
            .line(
                "diff old.xml new.xml --rows c --by 'c => id number' -o out.parquet --memory 32MiB"
            )
            .code,
        Some(1)
    );
    let operation = |n| match n {
        ..100 => Some("delete"),
        30_000.. => Some("insert"),
        _ => (n % 10 == 9).then_some("update"),
    };
    let expected = (0..30_200).filter_map(|n| Some(json!([operation(n)?, n])));
    assert!(
        rows_of(&folder.path("out.parquet"))
            .iter()
            .map(|row| json!([row["_op"], row["id"]]))
            .eq(expected)
    );
}
