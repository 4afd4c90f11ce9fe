//! The document store.

mod batches;
mod fetching;
mod files;
mod model;

use serde_json::Value;

use crate::support::{Folder, Outcome, outcome};

/// A folder with `in.xml`, and its store `db`.
#[track_caller]
fn loaded(xml: impl AsRef<[u8]>, arguments: &[&str]) -> Folder {
    let folder = Folder::new();
    folder.write("in.xml", xml);
    folder.run(&[&["store", "load", "db", "in.xml"], arguments].concat()).bytes();
    folder
}

fn get(folder: &Folder, path: &str) -> Outcome {
    folder.run(&["store", "get", "db", path])
}

#[track_caller]
fn whole(folder: &Folder) -> String {
    folder.run(&["store", "get", "db"]).text()
}

fn update(folder: &Folder, batch: &str) -> Outcome {
    outcome(&mut folder.command(&["store", "update", "db", "-", "--stats"]), batch.as_bytes())
}

#[track_caller]
fn info(folder: &Folder) -> Value {
    serde_json::from_slice(&folder.run(&["store", "info", "db", "--format", "jsonl"]).bytes())
        .unwrap()
}

/// The clusters that a command has read or written, by its `--stats`.
#[track_caller]
fn clusters_in(outcome: Outcome) -> u64 {
    assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
    outcome
        .stderr
        .lines()
        .nth(1)
        .and_then(|line| line.split_whitespace().nth(2))
        .unwrap()
        .parse()
        .unwrap()
}

/// Records whose keys, below `count`, are in no order.
fn records(count: u64) -> String {
    let record = |n| format!("\n  <e id='{0}'><k>{0}</k></e>", n * 7919 % count);
    format!("<r>{}\n</r>\n", (0..count).map(record).collect::<String>())
}
