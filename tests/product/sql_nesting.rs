//! `COPY ... OPTIONS (nest 'children')`.

use crate::support::Folder;

const STAFF: &str = "id,boss,name\n1,,Ada\n2,1,C&y\n3,1,Ben\n4,2,\n5,,Ed\n";
const ORDERED: &str = "SELECT name FROM 'staff.csv' ORDER BY HIERARCHY(id, boss), name";

fn copy(query: &str, file: &str) -> String {
    format!("COPY ({query}) TO '{file}' OPTIONS (nest 'team')")
}

fn chain(rows: usize) -> String {
    format!(
        "SELECT id FROM (SELECT value AS id, nullif(value - 1, -1) AS parid FROM range({rows})) ORDER BY HIERARCHY"
    )
}

#[test]
fn each_root_is_one_row_in_every_format() {
    let folder = Folder::with(&[("staff.csv", STAFF)]);
    for file in ["t.jsonl", "t.xml", "t.parquet"] {
        folder.run(&["sql", &copy(ORDERED, file)]).bytes();
    }
    let ada =
        r#"{"name":"Ada","team":[{"name":"Ben","team":[]},{"name":"C&y","team":[{"team":[]}]}]}"#;
    let json = format!("{ada}\n{}\n", r#"{"name":"Ed","team":[]}"#);
    assert_eq!(folder.text("t.jsonl"), json);
    let parquet = folder.run(&["sql", "SELECT * FROM 't.parquet'", "--format", "jsonl"]).text();
    assert_eq!(parquet, json.replace(r#"[{"team":[]}]"#, r#"[{"name":null}]"#));
    let xml: String = folder.text("t.xml").lines().skip(1).map(str::trim).collect();
    let ada = "<row><name>Ada</name><team><name>Ben</name></team><team><name>C&amp;y</name><team/></team></row>";
    assert_eq!(xml, format!("<rows>{ada}<row><name>Ed</name></row></rows>"));
}

#[test]
fn a_row_goes_under_its_nearest_ancestor_that_is_kept() {
    let folder = Folder::with(&[("staff.csv", STAFF)]);
    for query in [
        "SELECT id FROM hierarchy_nodes('staff.csv', parent => 'boss', start => 'id = 1') WHERE id <> 2",
        "SELECT id FROM 'staff.csv' WHERE id <> 2 START WITH id = 1 CONNECT BY PRIOR id = boss",
    ] {
        folder.run(&["sql", &copy(query, "t.jsonl")]).bytes();
        assert_eq!(
            folder.text("t.jsonl").trim(),
            r#"{"id":1,"team":[{"id":4,"team":[]},{"id":3,"team":[]}]}"#
        );
    }
}

#[test]
fn trees_that_span_batches_stay_whole_in_parquet() {
    let folder = Folder::new();
    let query = "SELECT id FROM (SELECT value AS id, value / 9000 * 9000 AS parid FROM range(45000)) ORDER BY HIERARCHY";
    folder.run(&["sql", &copy(query, "t.parquet"), "--memory", "32MiB"]).bytes();
    let read = folder.run(&[
        "sql",
        "SELECT id, cardinality(team) AS n FROM 't.parquet'",
        "--format",
        "csv",
    ]);
    assert_eq!(read.text(), "id,n\n0,8999\n9000,8999\n18000,8999\n27000,8999\n36000,8999\n");
}

#[test]
fn only_parquet_has_a_greatest_depth() {
    let folder = Folder::new();
    folder.run(&["sql", &copy(&chain(25), "t.parquet")]).bytes();
    folder.run(&["sql", &copy(&chain(26), "deep.parquet")]).assert_error("max_level of 24");
    assert!(!folder.path("deep.parquet").exists());
    folder.run(&["sql", &copy(&chain(50_000), "t.jsonl")]).bytes();
    assert!(
        folder
            .text("t.jsonl")
            .trim()
            .ends_with(&format!(r#"{{"id":49999,"team":[{}"#, "]}".repeat(50_000)))
    );
}

#[test]
fn what_cannot_be_nested_is_refused() {
    let folder = Folder::with(&[("staff.csv", STAFF)]);
    for (query, file, phrase) in [
        ("SELECT * FROM 'staff.csv'", "t.jsonl", "nest needs the rows of ORDER BY HIERARCHY"),
        (
            "SELECT * FROM hierarchy_nodes('staff.csv', 'id', 'boss') ORDER BY name",
            "t.xml",
            "in their order",
        ),
        (
            "SELECT name AS team FROM 'staff.csv' ORDER BY HIERARCHY(id, boss)",
            "t.parquet",
            "that no column has",
        ),
        (ORDERED, "t.csv", "nest writes Parquet, JSON Lines or XML"),
    ] {
        folder.run(&["sql", &copy(query, file)]).assert_error(phrase);
        assert!(!folder.path(file).exists());
    }
}
