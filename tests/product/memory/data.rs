//! JSON and tables that are larger than the memory.

use super::assert_within_promise;
use crate::support::Folder;

/// 60 MB of orders, in the order of `step`.
fn orders(step: usize) -> Vec<String> {
    let order = |n| {
        let filler = format!("{n:08}").repeat(250);
        format!(r#"{{"id":{n},"line":[{{"id":2,"note":"{filler}"}},{{"id":1,"note":"b"}}]}}"#)
    };
    (0..30_000).map(|n| order(n * step % 30_000)).collect()
}

#[test]
fn one_document_is_sorted_compared_and_patched() {
    let document =
        |orders: Vec<String>| format!(r#"{{"page":{{"orders":[{}]}}}}"#, orders.join(","));
    let (folder, by_id) =
        (Folder::with(&[("a.json", &document(orders(7919)))]), ["--by", "orders => id"]);
    assert_within_promise(&folder, &[&["sort", "a.json", "-o", "b.json"], &by_id[..]].concat(), 0);
    assert!(folder.text("b.json") == document(orders(1)));
    folder.write("b.json", document(orders(1).split_off(1)));
    assert_within_promise(
        &folder,
        &[&["diff", "a.json", "b.json", "-o", "c.jsonl"], &by_id[..]].concat(),
        1,
    );
    assert_within_promise(&folder, &["patch", "a.json", "c.jsonl", "-o", "d.json"], 0);
    assert!(folder.text("d.json") == document(orders(7919).split_off(1)));
}

#[test]
fn lines_are_exported_and_their_table_is_sorted() {
    let folder = Folder::with(&[("a.jsonl", &orders(7919).join("\n"))]);
    assert_within_promise(&folder, &["export", "a.jsonl", "-o", "a.parquet"], 0);
    assert_within_promise(
        &folder,
        &["sort", "a.parquet", "-o", "b.parquet", "--by", "/* => id"],
        0,
    );
    assert_within_promise(&folder, &["export", "b.parquet", "-o", "b.jsonl"], 0);
    assert!(folder.text("b.jsonl") == orders(1).join("\n") + "\n");
}
