//! Long values keep within the memory limit, in every kind of table.

use super::assert_within_promise;
use crate::support::Folder;

/// So many different texts of `bytes` each, with their numbers.
fn texts(rows: usize, bytes: usize) -> impl Iterator<Item = (usize, String)> {
    (1..=rows).map(move |n| (n, format!("t{:07}", n * 7919 % 10_000).repeat(bytes / 8)))
}

fn csv(rows: usize, bytes: usize) -> String {
    let lines = texts(rows, bytes).map(|(n, text)| format!("{n},{},{text}\n", n / 3));
    "id,boss,t\n".to_owned() + &lines.collect::<String>().replace(",0,", ",,")
}

#[track_caller]
fn assert_within_limit(folder: &Folder, sql: &str, rows: usize) {
    assert_within_promise(folder, &["sql", sql, "--threads", "2", "-o", "out.arrow"], 0);
    let written = folder.run(&["sql", "SELECT count(t) AS n FROM 'out.arrow'", "--format", "csv"]);
    assert_eq!(written.text(), format!("n\n{rows}\n"), "{sql}");
}

#[test]
fn csv_and_json_with_long_values() {
    let json = texts(1200, 50_000).map(|(n, text)| format!("{{\"id\":{n},\"t\":\"{text}\"}}\n"));
    let folder =
        Folder::with(&[("t.csv", &csv(1200, 50_000)), ("t.json", &json.collect::<String>())]);
    let declared =
        "CREATE EXTERNAL TABLE t (id INT, boss INT, t VARCHAR) STORED AS CSV LOCATION 't.csv';";
    assert_within_limit(&folder, "SELECT * FROM 't.csv'", 1200);
    assert_within_limit(&folder, "SELECT * FROM 't.csv' WHERE id % 9 > 0", 1067);
    assert_within_limit(&folder, "SELECT * FROM 't.json' WHERE id % 9 > 0", 1067);
    assert_within_limit(&folder, &format!("{declared} SELECT * FROM t WHERE id % 9 > 0"), 1067);
}

#[test]
fn parquet_and_arrow_with_long_values() {
    let folder = Folder::with(&[("t.csv", &csv(1200, 50_000))]);
    for name in ["t.parquet", "t.arrow"] {
        folder.run(&["sql", "SELECT * FROM 't.csv'", "--memory", "32MiB", "-o", name]).bytes();
        assert_within_limit(&folder, &format!("SELECT * FROM '{name}' WHERE id % 9 > 0"), 1067);
    }
}

#[test]
fn a_hierarchy_with_long_values() {
    let folder = Folder::with(&[("t.csv", &csv(150, 500_000))]);
    assert_within_limit(&folder, "SELECT * FROM 't.csv' ORDER BY HIERARCHY(id, boss)", 150);
}

#[test]
fn a_filter_over_xml_with_long_texts() {
    let rows = texts(3000, 20_000).map(|(n, text)| format!("<e><id>{n}</id><t>{text}</t></e>"));
    let folder = Folder::with(&[("t.xml", &format!("<r>{}</r>", rows.collect::<String>()))]);
    assert_within_limit(&folder, "SELECT * FROM read_xml('t.xml') WHERE id % 9 > 0", 2667);
}

#[test]
fn a_subtree_with_long_values_and_aggregates() {
    let folder = Folder::with(&[("t.csv", &csv(3000, 20_000))]);
    let sql = "SELECT * FROM hierarchy_nodes('t.csv', 'id', 'boss', start => 'boss IS NULL', \
               subtree => 'max(t) AS last', path => 'string_agg(t, ''/'') AS trail')";
    assert_within_limit(&folder, sql, 3000);
}
