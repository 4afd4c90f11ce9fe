//! Each command, on documents of three times the memory limit.

use super::assert_within_promise;
use crate::support::Folder;

const RECORDS: usize = 25_000;
const RULE: &str = "a => @k";

/// Records of 4 kB, shuffled by `step`. In `version` 2, every fifth has another text.
fn document(step: usize, version: usize) -> String {
    let record = |key: usize| {
        let word = format!("{:07}{} ", key * 7919, if key.is_multiple_of(5) { version } else { 1 });
        format!("\n<a k='{key:06}'><n>{}</n><t>{}</t></a>", key % 10, word.repeat(450))
    };
    let xml = (0..RECORDS).map(|n| record(n * step % RECORDS)).collect::<String>();
    assert!(xml.len() > 3 * (32 << 20));
    format!("<r>{xml}\n</r>")
}

fn with_documents() -> Folder {
    Folder::with(&[("old.xml", &document(7919, 1)), ("new.xml", &document(3, 2))])
}

/// Runs a command whose words are in `line`. The word `--by` gets the rule after it.
#[track_caller]
fn run(folder: &Folder, line: &str, code: i32) {
    let words = line.split(' ').flat_map(|word| [Some(word), (word == "--by").then_some(RULE)]);
    assert_within_promise(folder, &words.flatten().collect::<Vec<_>>(), code);
}

#[test]
fn sort_shred_and_stitch() {
    let (folder, sorted) = (with_documents(), document(1, 1));
    run(&folder, "sort old.xml --by -o sorted.xml", 0);
    run(&folder, "sort --check sorted.xml --by", 0);
    run(&folder, "sort --canonical old.xml --by -o canonical.xml", 0);
    run(&folder, "shred old.xml --by --sorted -o slices", 0);
    run(&folder, "stitch slices -o stitched.xml", 0);
    run(&folder, "sort --in-place old.xml --by", 0);
    assert!(
        ["sorted.xml", "stitched.xml", "old.xml"].iter().all(|name| folder.text(name) == sorted)
    );
}

#[test]
fn export_schema_and_sql() {
    let folder = with_documents();
    run(&folder, "schema old.xml -o schema.json", 0);
    run(&folder, "export old.xml --by -o rows.parquet", 0);
    let query = "SELECT * FROM xml_nodes('old.xml') ORDER BY HIERARCHY, attributes['k']";
    assert_within_promise(&folder, &["sql", query, "-o", "nodes.parquet"], 0);
    for (table, rows) in [("rows", RECORDS), ("nodes", 3 * RECORDS + 1)] {
        let query = format!("SELECT count(*) AS n FROM '{table}.parquet'");
        assert_eq!(folder.run(&["sql", &query, "--format", "csv"]).text(), format!("n\n{rows}\n"));
    }
}

#[test]
fn diff_patch_merge_and_update() {
    let folder = with_documents();
    run(&folder, "diff old.xml new.xml --by -o changes.jsonl", 1);
    run(&folder, "patch old.xml changes.jsonl -o patched.xml", 0);
    assert!(folder.text("patched.xml") == document(7919, 2));
    run(&folder, "merge old.xml new.xml --by --on-conflict last -q -o merged.xml", 0);
    run(&folder, "merge old.xml new.xml --base old.xml --by -o three-way.xml", 0);
    run(&folder, "update old.xml new.xml --by -o updated.xml", 0);
    let sorted = document(1, 2);
    assert!(
        ["merged.xml", "three-way.xml", "updated.xml"].iter().all(|it| folder.text(it) == sorted)
    );
}

#[test]
fn an_archive() {
    let folder = with_documents();
    run(&folder, "archive add versions old.xml --by -q", 0);
    run(&folder, "archive add versions new.xml -q", 0);
    run(&folder, "archive get versions 1 -o first.xml", 0);
    run(&folder, "archive history versions /r/a[@k='000005']/t -o history.txt", 0);
    assert_eq!(folder.text("history.txt").lines().count(), 2);
    run(&folder, "archive diff versions 1 2 -o changes.txt", 1);
    assert_eq!(folder.text("changes.txt").lines().count(), RECORDS / 5);
}

#[test]
fn a_store() {
    let folder = with_documents();
    run(&folder, "store load db old.xml --by", 0);
    // A store's update holds its batch in memory.
    folder.write("batch.xml", "<r><a k='000007'><n>seven</n></a></r>");
    run(&folder, "store update db batch.xml -q", 0);
    run(&folder, "store compact db", 0);
    run(&folder, "store get db -o all.xml", 0);
    assert!(
        folder.text("all.xml") == document(7919, 1).replace("'000007'><n>7", "'000007'><n>seven")
    );
}
