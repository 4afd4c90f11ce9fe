//! What `COPY`, `INSERT INTO` and `-o` write, and what they leave when they fail.

use std::fs::File;

use arrow::datatypes::DataType;
use arrow::ipc::reader::FileReader;
use serde_json::json;

use crate::support::{Folder, Outcome, names_in};
use crate::tables::rows_of;

const NULL: &str = "__HIVE_DEFAULT_PARTITION__";
const FAILS_LATE: &str =
    "SELECT 1 / (50000 - value) AS n, value % 3 AS p FROM generate_series(1, 50000)";

fn sql(folder: &Folder, script: &str) -> Outcome {
    folder.run(&["sql", script, "--format", "csv"])
}

fn files(folder: &Folder) -> String {
    folder.shell("find . -mindepth 1 | sort").text()
}

#[test]
fn a_statement_that_fails_late_adds_nothing_to_a_folder() {
    let folder = Folder::new();
    for format in ["CSV", "JSON", "PARQUET", "ARROW"] {
        let stored = format!("STORED AS {format} PARTITIONED BY (p)");
        sql(&folder, &format!("COPY (SELECT 1 AS n, 0 AS p) TO '{format}/' {stored}")).bytes();
        let table =
            format!("CREATE EXTERNAL TABLE t (n BIGINT, p BIGINT) {stored} LOCATION '{format}/'");
        let before = files(&folder);
        for script in [
            format!("COPY ({FAILS_LATE}) TO '{format}/' {stored}"),
            format!("COPY ({FAILS_LATE}) TO 'new/' STORED AS {format}"),
            format!("EXPLAIN ANALYZE COPY ({FAILS_LATE}) TO '{format}/' {stored}"),
            format!("{table}; INSERT INTO t {FAILS_LATE}"),
            format!("{table}; PREPARE q AS INSERT INTO t {FAILS_LATE}; EXECUTE q"),
        ] {
            let outcome = sql(&folder, &script);
            assert!(
                outcome.code == Some(2) && outcome.stderr.contains("Divide by zero"),
                "{outcome:?}"
            );
            assert_eq!(files(&folder), before, "{script}");
        }
        let more = format!(
            "{table}; INSERT INTO t VALUES (2, 0), (4, NULL); SELECT sum(n), count(p) FROM t"
        );
        assert!(sql(&folder, &more).text().ends_with("\n7,2\n"), "{format}");
    }
}

#[test]
fn a_null_is_the_null_partition_whatever_its_type() {
    for (value, zero) in
        [("0", "0"), ("false", "false"), ("''", ""), ("DATE '1970-01-01'", "1970-01-01")]
    {
        for keeps in [false, true] {
            let folder = Folder::new();
            let copy = format!(
                "COPY (SELECT * FROM (VALUES (1, {value}, 'a'), (2, NULL, 'a'), (3, NULL, NULL)) t (n, p, q)) TO 'out/'
                 STORED AS PARQUET PARTITIONED BY (p, q) OPTIONS ('execution.keep_partition_by_columns' {keeps})"
            );
            assert_eq!(sql(&folder, &copy).text(), "count\n3\n");
            let rows = |partition: String| {
                let partition = folder.path(&format!("out/{partition}"));
                names_in(&partition)
                    .iter()
                    .flat_map(|file| rows_of(&partition.join(file)))
                    .collect::<Vec<_>>()
            };
            assert_eq!(rows(format!("p={zero}/q=a")).len(), 1);
            let second = if keeps { json!({"n": 2, "q": "a"}) } else { json!({"n": 2}) };
            assert_eq!(rows(format!("p={NULL}/q=a")), [second]);
            assert_eq!(rows(format!("p={NULL}/q={NULL}")), [json!({"n": 3})]);
        }
    }
}

#[test]
fn a_missing_element_reads_back_from_its_partition_as_null() {
    let folder = Folder::with(&[("in.xml", "<r><e n='1'><year>2020</year></e><e n='2'/></r>")]);
    sql(
        &folder,
        "COPY (SELECT * FROM read_xml('in.xml')) TO 'out/' STORED AS PARQUET PARTITIONED BY (year)",
    )
    .bytes();
    assert_eq!(sql(&folder, "SELECT _n FROM 'out/' WHERE year IS NULL").text(), "_n\n2\n");
}

#[test]
fn arrow_files_and_streams_take_a_new_dictionary_in_every_batch() {
    let folder = Folder::new();
    let name = "arrow_cast(nullif((value / 1000)::text, '3'), 'Dictionary(Int32, Utf8)')";
    let query = format!(
        "SELECT {name} AS name, named_struct('inner', {name}) AS nested FROM generate_series(1, 20000)"
    );
    for file in ["t.jsonl", "t.arrow", "t.arrows"] {
        folder.run(&["sql", &format!("{query} ORDER BY value"), "-o", file]).bytes();
    }
    let expected: Vec<_> = (1..=20_000)
        .map(|value| match value / 1000 {
            3 => json!({"nested": {}}),
            name => json!({"name": name.to_string(), "nested": {"inner": name.to_string()}}),
        })
        .collect();
    assert!(
        rows_of(&folder.path("t.arrow")) == expected
            && rows_of(&folder.path("t.arrows")) == expected
    );
    let schema =
        FileReader::try_new(File::open(folder.path("t.arrow")).unwrap(), None).unwrap().schema();
    assert!(matches!(schema.field(0).data_type(), DataType::Dictionary(..)));
}

#[test]
fn a_copy_goes_to_its_path_as_written_and_is_compressed_by_its_name() {
    let folder = Folder::new();
    sql(&folder, "COPY (SELECT 1 AS n) TO 'a[1]%20/' STORED AS CSV").bytes();
    sql(&folder, "COPY (SELECT 1 AS n) TO 't.csv.gz' STORED AS CSV").bytes();
    assert_eq!(folder.shell("cat 'a[1]%20'/*.csv; gzip -dc t.csv.gz").text(), "n\n1\nn\n1\n");
}

#[test]
fn a_table_may_be_partitioned_by_its_only_column() {
    let folder = Folder::with(&[("in.xml", "<r><e><year>2020</year></e><e/></r>")]);
    let copy = |format| {
        format!(
            "COPY (SELECT * FROM read_xml('in.xml')) TO 'out/' STORED AS {format} PARTITIONED BY (year)"
        )
    };
    sql(&folder, &copy("CSV")).assert_error("leaves no column for the files");
    sql(&folder, &copy("PARQUET")).bytes();
    assert_eq!(names_in(&folder.path("out")), ["year=2020".to_owned(), format!("year={NULL}")]);
    assert_eq!(sql(&folder, "SELECT * FROM 'out/' ORDER BY year").text(), "year\n2020\n\n");
}

#[test]
fn a_copy_to_standard_output_is_not_covered_by_its_count() {
    let copy =
        r#""$0" sql --format csv "COPY (SELECT 7 AS n) TO '/dev/stdout' STORED AS CSV" > out"#;
    assert_eq!(Folder::new().shell(&format!("{copy}; cat out")).text(), "n\n7\ncount\n1\n");
}
