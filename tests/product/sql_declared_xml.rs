//! The declared columns of an XML table read values as schema files do.

use crate::support::{Folder, Outcome};

fn declared(sql_type: &str, content: &str, options: &str, columns: &str) -> Outcome {
    let folder = Folder::with(&[("in.xml", &format!("<r>\n<x>{content}</x></r>"))]);
    let table = format!("CREATE EXTERNAL TABLE t ({sql_type}) STORED AS XML LOCATION 'in.xml'");
    let script = format!("{table} {options}; SELECT {columns} FROM t");
    folder.run(&["sql", &script, "--format", "jsonl"])
}

fn read(sql_type: &str, value: &str) -> Outcome {
    declared(&format!("v {sql_type}"), &format!("<V>{value}</V>"), "", "v")
}

#[test]
fn padding_blanks_and_other_spellings_are_read() {
    let cases = [
        ("INT", "\n 007 ", "7"),
        ("INT", "", "null"),
        ("BIGINT", "1.0", "1"),
        ("TINYINT", " -128", "-128"),
        ("BIGINT UNSIGNED", "18446744073709551615 ", "18446744073709551615"),
        ("BOOLEAN", " 1", "true"),
        ("REAL", " 2.5 ", "2.5"),
        ("DOUBLE", " ", "null"),
        ("DECIMAL(5, 2)", " 1.5", "1.50"),
        ("DATE", " 2024-01-31 ", "\"2024-01-31\""),
        ("TIMESTAMP(0)", "2024-01-31T23:00", "\"2024-01-31T23:00:00\""),
        ("TIMESTAMPTZ", "2024-01-31T23:00:00-05:00", "\"2024-02-01T04:00:00\""),
        ("TIME", " 10:30:00 ", "\"10:30:00\""),
        ("TIME", "", "null"),
        ("VARCHAR", " 007", "\" 007\""),
    ];
    for (sql_type, value, expected) in cases {
        assert_eq!(read(sql_type, value).text(), format!("{{\"v\":{expected}}}\n"), "{sql_type}");
    }
}

#[test]
fn a_value_that_the_type_would_change_is_an_error_with_its_line() {
    let cases = [
        ("DATE", "2024-01-31T23:00:00-05:00", "date, which has no time of day"),
        ("DATE", "2024-01-31T10:00:00", "date"),
        ("TIMESTAMP", "2024-01-31T23:00:00-05:00", "timestamp(ns), which has no time zone"),
        ("TIMESTAMP WITH TIME ZONE", "2024-01-31T23:00:00", "timestamp(ns, +00:00), which needs"),
        ("TIMESTAMP(0)", "2024-01-31T23:00:00.5", "timestamp(s)"),
        ("TIMESTAMP(3)", "2024-01-31T23:00:00.0005", "timestamp(ms)"),
        ("DECIMAL(5, 2)", "1.005", "decimal(5, 2)"),
        ("INT", "1.5", "int32"),
        ("TINYINT", "128", "int8"),
        ("INT UNSIGNED", "-1", "uint32"),
        ("REAL", "1e39", "float32"),
        ("DOUBLE", "1e999", "float64"),
    ];
    for (sql_type, value, name) in cases {
        read(sql_type, value).assert_error(&format!(
            "in.xml:2: at `V` in a row, `{value}` does not fit the type {name}"
        ));
    }
}

#[test]
fn lists_and_structs_are_read_in_the_same_way() {
    let columns = "n INT[], s STRUCT<d DATE>";
    let xml = |date| format!("<n> 1</n><n/><s><d>{date}</d></s>");
    assert_eq!(
        declared(columns, &xml(" 2024-01-31"), "", "*").text(),
        "{\"n\":[1,null],\"s\":{\"d\":\"2024-01-31\"}}\n"
    );
    declared(columns, &xml("2024-01-31T23:00:00-05:00"), "", "*").assert_error("at `s/d` in a row");
}

#[test]
fn what_does_not_fit_can_be_rescued() {
    read("INT", "n/a").assert_error("or add the option `rescue true` to keep such values");
    let outcome = declared("v INT, _rescued TEXT", "<v>n/a</v>", "OPTIONS (rescue true)", "*");
    assert!(outcome.stderr.contains("in the rescue column: 1"), "{}", outcome.stderr);
    assert!(outcome.text().starts_with(r#"{"v":null,"_rescued":"[{"#));
}
