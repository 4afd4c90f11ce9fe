//! `slicesort sql`.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::json;
use slicesort::sql::Session;
use slicesort::{ErrorKind, Options, Output};

use crate::support::{Folder, outcome, shuffled_and_sorted};
use crate::tables::{json_lines, rows_of};

const STAFF: &str = "id,boss,name\n2,1,\"B, \"\"Jr\"\"\"\n1,,Ann\n";
const CHART: &str = "SELECT name, boss FROM 'staff.csv' ORDER BY HIERARCHY(id, boss)";

fn csv(folder: &Folder, query: &str) -> String {
    folder.run(&["sql", query, "--format", "csv"]).text()
}

#[test]
fn results_are_printed_in_each_format() {
    let folder = Folder::with(&[("staff.csv", STAFF)]);
    assert_eq!(
        folder.run(&["sql", CHART]).text(),
        "+---------+------+\n| name    | boss |\n+---------+------+\n\
         | Ann     | NULL |\n| B, \"Jr\" | 1    |\n+---------+------+\n"
    );
    assert_eq!(csv(&folder, CHART), "name,boss\nAnn,\n\"B, \"\"Jr\"\"\",1\n");
    let rows = [json!({"name": "Ann", "boss": null}), json!({"name": "B, \"Jr\"", "boss": 1})];
    let printed =
        |query, format| json_lines(&folder.run(&["sql", query, "--format", format]).bytes());
    assert_eq!(printed(CHART, "json"), [json!(rows)]);
    assert_eq!(printed(CHART, "jsonl"), rows);
    assert_eq!(printed("SELECT 1 WHERE false", "json"), [json!([])]);
    assert_eq!(csv(&folder, "SELECT 1 AS a WHERE false"), "a\n");
}

#[test]
fn text_cannot_control_the_terminal() {
    let query = "SELECT chr(27) || '[2J' || chr(155) AS \"\u{7}\"";
    for format in ["table", "json"] {
        let printed = Folder::new().run(&["sql", query, "--format", format]).text();
        assert!(
            !printed.contains(['\u{1b}', '\u{9b}', '\u{7}']) && printed.contains("[2J"),
            "{printed}"
        );
    }
}

#[test]
fn the_name_of_an_output_chooses_its_format_and_each_can_be_queried() {
    let folder = Folder::with(&[("staff.csv", STAFF)]);
    for name in
        ["o.parquet", "o.arrow", "o.csv", "o.csv.gz", "o.json", "o.jsonl", "o.xml", "o.xml.zst"]
    {
        assert_eq!(folder.run(&["sql", CHART, "-o", name]).text(), "");
        assert_eq!(
            csv(&folder, &format!("SELECT name, boss FROM '{name}'")),
            csv(&folder, CHART),
            "{name}"
        );
    }
    folder.run(&["sql", "SELECT 1; SELECT 2", "-o", "two.parquet"]).assert_error("the only query");
    folder.run(&["sql", "SELECT * FROM 'none.csv'"]).assert_error("cannot read none.csv");
}

#[test]
fn a_script_runs_up_to_its_first_error() {
    let script = "\u{feff}-- one;\r\nCREATE VIEW v AS SELECT ';' AS a;\r\nSELECT * FROM v;\r\nSELECT b FROM v;\r\nSELECT 4";
    let folder = Folder::with(&[("report.sql", script)]);
    for arguments in [&["--file", "report.sql"][..], &["report.sql"], &[]] {
        let mut command = folder.command(&[&["sql", "--format", "csv"], arguments].concat());
        let result = outcome(&mut command, script.as_bytes());
        assert_eq!((result.code, &result.stdout[..]), (Some(2), &b"a\n;\n"[..]));
        assert!(
            result.stderr.contains("statement 3: ") && result.stderr.contains("No field named b")
        );
    }
    folder.run(&["sql", "SELECT 1;\nSELEKT 2"]).assert_error("Line: 2, Column: 1");
}

#[test]
fn a_failed_query_leaves_the_old_output_and_no_other_file() {
    let failing = "SELECT 1 / (20000 - value) AS a FROM range(30000)";
    for name in ["out.parquet", "out.csv", "out.xml"] {
        let folder = Folder::with(&[(name, "old")]);
        folder.run(&["sql", failing, "-o", name]).assert_error("Divide by zero");
        folder
            .run(&["sql", &format!("COPY ({failing}) TO '{name}'")])
            .assert_error("Divide by zero");
        assert_eq!((folder.names(), folder.text(name)), (vec![name.to_owned()], "old".to_owned()));
    }
}

#[test]
fn a_pipe_is_spooled_for_its_schema() {
    let query = "SELECT max(_k) AS k, count(*) AS n FROM read_xml('-')";
    let folder = Folder::new();
    let mut command = folder.command(&["sql", query, "--format", "csv", "--memory", "32MiB"]);
    assert_eq!(
        outcome(&mut command, shuffled_and_sorted(20_000).0.as_bytes()).text(),
        "k,n\n019999,20000\n"
    );
}

#[test]
fn a_limit_stops_the_reading_and_unused_columns_are_not_read() {
    let broken = shuffled_and_sorted(20_000).0.replace("</r>", "<");
    let unread = "<!DOCTYPE r SYSTEM 'r.dtd'><r a='&e;'>&e;</r>";
    let folder = Folder::with(&[
        ("in.xml", &broken),
        ("small.xml", "<r><a k='x'>y</a></r>"),
        ("dtd.xml", unread),
    ]);
    folder.run(&["schema", "small.xml", "-o", "s.json"]).text();
    for table in
        ["xml_nodes('in.xml')", "xml_slice('in.xml', 1)", "read_xml('in.xml', schema => 's.json')"]
    {
        let first =
            folder.run(&["sql", &format!("SELECT * FROM {table} LIMIT 2"), "--format", "jsonl"]);
        assert_eq!(json_lines(&first.bytes()).len(), 2);
        folder
            .run(&["sql", &format!("SELECT count(*) FROM {table}")])
            .assert_error("in.xml:20002:");
    }
    let plan = folder
        .run(&["sql", "EXPLAIN FORMAT indent SELECT name FROM xml_nodes('in.xml') LIMIT 2"])
        .text();
    assert!(
        plan.contains("XmlScanExec: xml_nodes, input=in.xml, projection=[name], limit=2"),
        "{plan}"
    );
    folder.run(&["sql", "SELECT attributes FROM xml_nodes('dtd.xml')"]).assert_error("--dtd");
}

#[test]
fn a_large_element_comes_after_its_descendants_only_where_its_text_is_wanted() {
    let xml = shuffled_and_sorted(3000).0.replace("\n</r>", "last</r>");
    let folder = Folder::with(&[("in.xml", &xml)]);
    let ids = |columns| {
        let rows = folder.run(&[
            "sql",
            &format!("SELECT {columns} FROM xml_nodes('in.xml')"),
            "--format",
            "jsonl",
        ]);
        json_lines(&rows.bytes())
    };
    assert!(ids("id").iter().map(|row| row["id"].as_i64().unwrap()).eq(1..=3001));
    let with_text = ids("id, text");
    assert!(with_text.iter().map(|row| row["id"].as_i64().unwrap()).eq((2..=3001).chain([1])));
    assert_eq!(with_text[3000]["text"], "last");
}

#[test]
fn rows_larger_than_memory_are_ordered_and_copied() {
    let folder = Folder::new();
    let query = "SELECT value AS id, repeat('x', 1000) AS filler FROM range(50000) ORDER BY HIERARCHY(value, value + 1)";
    let result = folder.run(&["sql", query, "-o", "out.parquet", "--memory", "32MiB", "--explain"]);
    let operator = result.stderr.lines().find(|line| line.contains("HierarchySortExec"));
    assert!(operator.is_some_and(|line| !line.contains("spilled_rows=0")), "{}", result.stderr);
    let rows = rows_of(&folder.path("out.parquet"));
    assert!(rows.iter().map(|row| row["id"].as_i64().unwrap()).eq((0..50_000).rev()));
    assert_eq!(folder.names(), ["out.parquet"]);
}

#[test]
fn datafusions_own_sort_spills_and_leaves_no_files() {
    let folder = Folder::new();
    let query =
        "SELECT value AS id, repeat('x', 100) AS filler FROM range(400000) ORDER BY value DESC";
    let limits = ["--memory", "48MiB", "--threads", "1", "--temp-dir", "."];
    let result =
        folder.run(&[&["sql", query, "-o", "out.parquet", "--explain"], &limits[..]].concat());
    let operator = result.stderr.lines().find(|line| line.contains("SortExec"));
    assert!(operator.is_some_and(|line| !line.contains("spilled_rows=0")), "{}", result.stderr);
    let rows = rows_of(&folder.path("out.parquet"));
    assert!(rows.iter().map(|row| row["id"].as_i64().unwrap()).eq((0..400_000).rev()));
    assert_eq!(folder.names(), ["out.parquet"]);
}

#[test]
fn a_query_can_be_interrupted_and_the_session_goes_on() {
    let session = Session::new(&Options::new()).unwrap();
    let endless = "SELECT count(*) FROM range(1000000000000000) WHERE value % 3 = 5";
    let error = std::thread::scope(|scope| {
        let running = scope.spawn(|| session.run(endless, Output::writer(Vec::new()), None));
        while !running.is_finished() {
            session.interrupt();
            std::thread::yield_now();
        }
        running.join().unwrap().unwrap_err()
    });
    assert_eq!(error.kind(), ErrorKind::Interrupted);
    assert_eq!(
        session.run("SELECT 1", Output::writer(Vec::new()), None).unwrap().phases[0].rows,
        1
    );
}

/// `script`, from util-linux, gives the prompt a terminal.
#[cfg(target_os = "linux")]
#[test]
fn the_prompt_takes_several_lines_survives_errors_and_keeps_history() {
    let folder = Folder::new();
    let mut command = std::process::Command::new("script");
    command.args(["-qec", &format!("'{}' sql --format csv", crate::support::BINARY), "/dev/null"]);
    command.env("XDG_STATE_HOME", folder.path("")).env("TERM", "dumb");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut keys, mut screen) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    for (typed, answer) in
        [("", "Ctrl-D leaves"), ("SELEKT;\n", "error: "), ("SELECT 6 * 7,\n';' AS a;\n", "42,;")]
    {
        keys.write_all(typed.as_bytes()).unwrap();
        assert!(screen.any(|line| line.unwrap().contains(answer)), "{answer}");
    }
    keys.write_all(b"\\q\n").unwrap();
    assert!(child.wait().unwrap().success());
    assert!(folder.text("slicesort/history").contains("SELECT 6 * 7,"));
}
