//! Hive folders.

use serde_json::{Value, json};

use super::export;
use crate::support::{Folder, names_in};
use crate::tables::rows_of;

#[test]
fn each_folder_has_its_rows_in_order_without_the_column() {
    let xml: String = (0..30_000)
        .map(|n| {
            format!("<x><n>{}</n><k>{}</k><j>{}</j></x>", n * 7 % 30_000, n * 7 % 3, n * 7 % 2)
        })
        .collect();
    let folder = Folder::with(&[("in.xml", &format!("<r>{xml}</r>"))]);
    folder
        .line("export in.xml -o out --by 'x => n number desc' --partition-by K,j --memory 32MiB")
        .saying("written to 6 files")
        .bytes();
    assert_eq!(names_in(&folder.path("out")), ["k=0", "k=1", "k=2"]);
    let expected: Vec<Value> =
        (0..30_000).rev().filter(|n| n % 6 == 5).map(|n| json!({"n": n})).collect();
    assert!(rows_of(&folder.path("out/k=2/j=1/part-00000.parquet")) == expected);
}

#[test]
fn any_value_is_one_safe_folder() {
    let folder = Folder::with(&[(
        "in.xml",
        "<r><x n='1'><k>../a=b%</k></x><x n='2'/><x n='3'><k/></x><x n='4'><k>é ü</k></x></r>",
    )]);
    folder.line("export in.xml -o out --partition-by k --format jsonl").bytes();
    assert_eq!(
        names_in(&folder.path("out")),
        ["k=", "k=..%2Fa%3Db%25", "k=__HIVE_DEFAULT_PARTITION__", "k=é ü"]
    );
    assert_eq!(folder.text("out/k=__HIVE_DEFAULT_PARTITION__/part-00000.jsonl"), "{\"_n\":2}\n");
}

#[test]
fn a_rerun_replaces_all_folders_and_nothing_of_the_users() {
    let folder =
        Folder::with(&[("1.xml", "<r d='mon'><x>1</x></r>"), ("2.xml", "<r d='tue'><x>2</x></r>")]);
    for name in ["1.xml", "2.xml"] {
        folder.line(&format!("export {name} -o out --carry day=../@d --partition-by day")).bytes();
    }
    assert_eq!(names_in(&folder.path("out")), ["day=tue"]);
    folder.write("out/day=tue/notes.txt", "mine");
    folder
        .line("export 1.xml -o out --carry day=../@d --partition-by day")
        .assert_error("not an earlier output");
}

#[test]
fn a_column_that_cannot_name_a_folder_is_refused() {
    let xml = format!("<r><x k='1'><l/><l/><long>{}</long></x></r>", "x".repeat(300));
    for (column, phrase) in [
        ("nope", "no such column"),
        ("l", "a struct or a list"),
        ("long", "in.xml:1: the value"),
        ("_k --tables", "cannot go with --tables"),
    ] {
        export(&xml, &format!("-o out --partition-by {column}")).assert_error(phrase);
    }
    export(&xml, "-o out --partition-by _k").saying("pyarrow passes over").bytes();
}
