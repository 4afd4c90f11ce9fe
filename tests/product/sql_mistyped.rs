//! Queries that order, compare or aggregate XML text that holds numbers or dates.

use crate::support::{Folder, Outcome};

fn folder_with(values: &[&str]) -> Folder {
    let rows: String = values.iter().map(|value| format!("\n<x><v>{value}</v></x>")).collect();
    Folder::with(&[("in.xml", &format!("<r>{rows}</r>"))])
}

fn query(folder: &Folder, sql: &str) -> Outcome {
    folder.run(&["sql", sql, "--format", "csv"])
}

#[test]
fn the_warning_names_the_cause_and_a_cast_that_reads_the_column() {
    // The values; the one to blame and its line; the greatest.
    let cases: [(&[&str], &str, &str); _] = [
        (&["9.5", "100.25", "20.00"], "`20.00` at in.xml:4", "100.25"),
        (&["9", "", "10"], "a blank value at in.xml:3", "10"),
        (&["9", "10", "n/a", "N/A", "-"], "`n/a` at in.xml:4", "10"),
        (&["9", "10", "lots"], "`lots` at in.xml:4", "10"),
        (&["9", " 10 "], "` 10 ` at in.xml:3", "10"),
        (&["9", "\n\t10\n"], "`\\n\\t10\\n` at in.xml:3", "10"),
        (&["9", "010"], "`010` at in.xml:3", "10"),
        (&["9", "+1e3"], "`+1e3` at in.xml:3", "1000.0"),
        (&["9", "12345678901234567890"], "890` at in.xml:3", "12345678901234567890"),
        (&["9,5", "10,5"], "`9,5` at in.xml:2", "10.5"),
        (&["950", "1,200.50"], "`1,200.50` at in.xml:3", "1200.5"),
        (&["950", "1.200,50"], "`1.200,50` at in.xml:3", "1200.5"),
        (&["$950", "$1,200.50", "-$9,000.00"], "`$950` at in.xml:2", "1200.5"),
        (&["950", "1\u{a0}200,5 €"], "€` at in.xml:3", "1200.5"),
        (&["2024-01-31", "", "2024-02-01"], "a blank value at in.xml:3", "2024-02-01"),
        (&["2024-01-31", "2024-02-01+01:00"], "+01:00` at in.xml:3", "2024-02-01"),
        (
            &["2024-01-31T23:00:00-05:00", "2024-02-01T01:00:00Z"],
            "Z` at in.xml:3",
            "2024-02-01T04:00:00",
        ),
        (&["31.01.2024", "1.2.2024", "n/a"], "`31.01.2024` at in.xml:2", "2024-02-01"),
        (&["12/31/2023 9:30", "1/2/2024 10:00:05"], "9:30` at in.xml:2", "2024-01-02T10:00:05"),
        (&["31 Jan 2024", "1 February 2024", "n/a"], "`31 Jan 2024` at in.xml:2", "2024-02-01"),
        (&["31-JAN-2024", "01-Feb-24", "Jan 5, 2024"], "`31-JAN-2024` at in.xml:2", "2024-02-01"),
        (&["2023/12/31", "2024/1/2"], "`2023/12/31` at in.xml:2", "2024-01-02"),
        (
            &["Wed, 31 Jan 2024 10:00:00 GMT", "Thu, 01 Feb 2024 10:00:00 +0100", ""],
            "GMT` at in.xml:2",
            "2024-02-01T09:00:00",
        ),
    ];
    for (values, cause, greatest) in cases {
        let folder = folder_with(values);
        let warning = query(&folder, "SELECT max(v) FROM read_xml('in.xml')").stderr;
        assert!(warning.contains("the column `v` is text") && warning.contains(cause), "{warning}");
        let (_, cast) = warning.trim_end().split_once("read it with ").unwrap();
        let outcome = query(&folder, &format!("SELECT max({cast}) AS most FROM 'in.xml'"));
        assert_eq!(outcome.stderr, "", "{cast}");
        assert_eq!(outcome.text(), format!("most\n{greatest}\n"), "{cast}");
    }
}

#[test]
fn both_casts_are_given_where_the_values_do_not_tell() {
    let warning = |values| query(&folder_with(values), "SELECT min(v) FROM 'in.xml'").stderr;
    assert!(warning(&["1,200", "950"]).contains(
        "CAST(replace(v, ',', '') AS DOUBLE) or, if the comma is a decimal mark, CAST(replace(v, ',', '.') AS DOUBLE)"
    ));
    assert!(
        warning(&["01/02/2024"]).contains(
            "to_date(v, '%d/%m/%Y') or, if the month comes first, to_date(v, '%m/%d/%Y')"
        )
    );
}

#[test]
fn real_text_and_codes_get_no_warning() {
    let cases: [&[&str]; 7] = [
        &["Ann", "Bob"],
        &["1", "2", "3", "one", "two"],
        &["01067", "80331"],
        &["1.2.3", "1.10.0"],
        &["10.0.0.1", "192.168.1.20"],
        &["030 1234 567", "+49 30 123456"],
        &["", "n/a"],
    ];
    for values in cases {
        let outcome = query(&folder_with(values), "SELECT v FROM 'in.xml' ORDER BY v");
        assert_eq!((outcome.code, &*outcome.stderr), (Some(0), ""), "{values:?}");
    }
}

const STAFF: &str = "<r no='2,5'>
<e><id>1</id><v>9.5</v><Pay Cur='x'>7</Pay><n>1</n><n>2</n></e>
<e><id>2</id><boss>1</boss><v>100.25</v>
   <Pay Cur='x'>n/a</Pay></e>
<e><id>3</id><boss>1</boss><v>20.00</v><n/></e>
</r>";

#[test]
fn every_way_to_order_compare_or_aggregate_warns_once() {
    let folder = Folder::with(&[("t.xml", STAFF)]);
    let of_v = [
        "SELECT id FROM 't.xml' ORDER BY v DESC",
        "SELECT min(v), max(v) FROM 't.xml'",
        "SELECT id FROM 't.xml' WHERE v > '10'",
        "SELECT id FROM 't.xml' WHERE v = 20.0",
        "SELECT id FROM 't.xml' WHERE v BETWEEN '1' AND '5'",
        "SELECT greatest(v, '1') FROM 't.xml'",
        "SELECT rank() OVER (ORDER BY v) FROM 't.xml'",
        "SELECT max(v) OVER () FROM 't.xml'",
        "SELECT array_agg(id ORDER BY v)[1] FROM 't.xml'",
        "SELECT DISTINCT ON (boss) id FROM 't.xml' ORDER BY boss, v",
        "SELECT v, count(*) FROM 't.xml' GROUP BY v ORDER BY v",
        "SELECT id FROM 't.xml' ORDER BY HIERARCHY(id, boss), v",
        "SELECT id FROM hierarchy_nodes('t.xml', id => 'id', parent => 'boss', order_by => 'v')",
        "WITH a AS (SELECT v AS w FROM 't.xml') SELECT max(coalesce(w, '0')) FROM a",
        "CREATE VIEW w AS SELECT * FROM 't.xml'; SELECT max(v) FROM w",
        "CREATE EXTERNAL TABLE t STORED AS XML LOCATION 't.xml'; SELECT max(v) FROM t",
        "SELECT max(b.v) FROM (VALUES (1)) a (k) JOIN 't.xml' b ON k = b.boss",
        "SELECT '1' AS w UNION ALL SELECT v FROM 't.xml' ORDER BY w",
        "SELECT (SELECT max(v) FROM 't.xml')",
        "COPY (SELECT * FROM 't.xml' ORDER BY v) TO 'out.parquet'",
    ];
    let others = [
        (
            "SELECT max(\"Pay\"['_VALUE']) FROM 't.xml'",
            "`Pay._VALUE` is text because of `n/a` at t.xml:4",
        ),
        (
            "SELECT id FROM 't.xml' t ORDER BY t.\"Pay\".\"_VALUE\"",
            "TRY_CAST(\"Pay\"['_VALUE'] AS BIGINT)",
        ),
        ("SELECT max(m) FROM (SELECT unnest(n) m FROM 't.xml')", "a blank value at t.xml:5"),
        ("SELECT id FROM 't.xml' ORDER BY n[1]", "a blank value at t.xml:5"),
        ("SELECT max(r_no) FROM read_xml('t.xml', carry => '../@no')", "`2,5` at t.xml:1"),
    ];
    for (sql, phrase) in of_v.map(|sql| (sql, "`20.00` at t.xml:5")).into_iter().chain(others) {
        let Outcome { code, stderr, .. } = query(&folder, sql);
        assert!(code == Some(0) && stderr.contains(phrase), "{sql}: {stderr}");
        assert_eq!(stderr.lines().count(), 1, "{sql}: {stderr}");
    }
}

#[test]
fn a_query_that_text_makes_fail_gets_the_cause_in_its_error() {
    let folder = Folder::with(&[("t.xml", STAFF)]);
    for sql in [
        "SELECT sum(v) FROM 't.xml'",
        "SELECT avg(v) FROM read_xml('t.xml')",
        "SELECT v * 2 FROM 't.xml'",
        "SELECT id FROM 't.xml' WHERE v > 10",
    ] {
        let outcome = query(&folder, sql);
        outcome.assert_error("the column `v` is text because of `20.00` at t.xml:5");
        outcome.assert_error("CAST(v AS DOUBLE)");
        assert!(!outcome.stderr.contains("Pay") && !outcome.stderr.contains("bug"), "{outcome:?}");
    }
}

#[test]
fn other_uses_of_such_a_column_get_no_warning() {
    let folder = Folder::with(&[("t.xml", STAFF)]);
    for sql in [
        "SELECT v FROM 't.xml' ORDER BY id",
        "SELECT count(v), count(DISTINCT v) FROM 't.xml' GROUP BY v",
        "SELECT id FROM 't.xml' WHERE v <> 'n/a' AND v LIKE '9%' AND v IN ('9.5')",
        "SELECT a.id FROM 't.xml' a JOIN 't.xml' b ON a.v = b.v",
        "SELECT CAST(v AS DOUBLE) AS v FROM 't.xml' ORDER BY v",
        "SELECT max(length(v)), max(\"Pay\"['_Cur']) FROM 't.xml'",
        "SELECT v FROM (SELECT v AS old, 'a' AS v FROM 't.xml') ORDER BY v",
        "SELECT max(v) FROM read_xml('t.xml', all_text => true)",
    ] {
        let outcome = query(&folder, sql);
        assert_eq!((outcome.code, &*outcome.stderr), (Some(0), ""), "{sql}");
    }
}

#[test]
fn the_cause_is_found_across_batches_and_files() {
    let rows = |value: &str| format!("\n<x><v>{value}</v></x>").repeat(30_000);
    let folder = Folder::with(&[
        ("a.xml", &format!("<r>{}</r>", rows("9.5"))),
        ("b.xml", &format!("<r>{}{}</r>", rows("100.25"), rows("20.00"))),
    ]);
    let outcome = folder.run(&["sql", "SELECT max(v) FROM '*.xml'", "--memory", "32MiB"]);
    assert!(outcome.stderr.contains("`20.00` at b.xml:30002 beside `9.5`,"), "{}", outcome.stderr);
}
