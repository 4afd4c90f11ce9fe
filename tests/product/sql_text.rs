//! CSV and JSON as people save them, compress them and serve them.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::Arc;

use object_store::ObjectStoreExt;
use object_store::memory::InMemory;
use slicesort::sql::{Session, Style};
use slicesort::{Options, Output};
use slicesort_xml::Compression;

use crate::support::{Folder, Outcome, outcome};

fn query(folder: &Folder, sql: &str) -> Outcome {
    outcome(folder.command(&["sql", sql, "--format", "csv"]).env_clear(), b"")
}

/// The rows of `sql`, which must give no warning.
#[track_caller]
fn rows(folder: &Folder, sql: &str) -> String {
    let outcome = query(folder, sql);
    assert_eq!(outcome.stderr, "", "{sql}");
    outcome.text()
}

/// Each of `pieces` as a stream of its own. Those of zstd follow a skippable frame, as in pzstd.
fn in_streams(pieces: &[String], compression: Compression) -> Vec<u8> {
    let stream = |piece: &String| {
        let frame = [0x50, 0x2A, 0x4D, 0x18, 4, 0, 0, 0, 0, 0, 0, 0];
        let start = if compression == Compression::Zstd { frame.to_vec() } else { Vec::new() };
        let mut stream = compression.compress(start).unwrap();
        stream.write_all(piece.as_bytes()).unwrap();
        stream.finish().unwrap()
    };
    pieces.iter().flat_map(stream).collect()
}

/// A web server that has `body` at `target` and nothing else. Gives its address.
fn serve(target: String, body: Vec<u8>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}{target}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().map(Result::unwrap) {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let (status, body) = match request[0].split(' ').nth(1) == Some(&target) {
                true => ("200 OK", &body[..]),
                false => ("404 Not Found", &[][..]),
            };
            let length = body.len();
            let _ = write!(
                stream,
                "HTTP/1.1 {status}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n"
            );
            let _ = stream.write_all(if request[0].starts_with("HEAD") { &[] } else { body });
        }
    });
    url
}

#[test]
fn every_compressed_stream_counts_for_the_rows_and_the_types() {
    use Compression::{Bzip2, Gzip, Xz, Zstd};
    let csv = [format!("n,code\n{}1,", "1,5\n".repeat(1499)), "5\n".into(), "2,007\n".into()];
    let json = ["{\"n\":1,\"code\":5}\n".repeat(1500), "{\"n\":2,\"code\":\"007\"}\n".into()];
    let (folder, select) = (Folder::new(), "SELECT code, sum(n) AS n FROM");
    let (rest, expected) = ("GROUP BY code ORDER BY n", "code,n\n007,2\n5,1500\n");
    for (suffix, compression) in [("zst", Zstd), ("bz2", Bzip2), ("xz", Xz), ("gz", Gzip)] {
        for (extension, format, pieces) in [("csv", "CSV", &csv[..]), ("jsonl", "JSON", &json)] {
            let (name, bytes) =
                (format!("t.{extension}.{suffix}"), in_streams(pieces, compression));
            folder.write(&name, &bytes);
            for path in [serve(format!("/{name}"), bytes), name] {
                let script = format!(
                    "CREATE EXTERNAL TABLE found STORED AS {format} LOCATION '{path}';
                     CREATE EXTERNAL TABLE given (n INT, code VARCHAR) STORED AS {format} LOCATION '{path}';
                     {select} '{path}' {rest}; {select} found {rest}; {select} given {rest}"
                );
                assert_eq!(query(&folder, &script).text(), expected.repeat(3), "{path}");
            }
        }
    }
    let whole = folder.read("t.csv.zst");
    folder.write("cut.csv.zst", &whole[..whole.len() - 3]);
    query(&folder, "SELECT count(*) FROM 'cut.csv.zst'")
        .assert_error("cannot read cut.csv.zst: the zstd data is damaged or cut short");
}

#[test]
fn csv_gives_the_clean_answer_however_it_was_saved() {
    let folder = Folder::new();
    for csv in [
        "sep=;\r\nid;boss;pay\r\n1;;1\r\n2;1;10\r\n3;1;9\r\n",
        "\u{feff}\"sep=|\"\nid|boss|pay\n1||1\n2|1|10\n3|1|9",
        "  \nid,boss,pay\n1,,1\n \t \n2,1,10\n3,1,9\n   ",
        "\nid;boss;pay;\"a, b\"\r1;;1;\r2;1;10;\r3;1;9;\r",
        "id, boss, pay\n1,,1\n2,1,10\n3,1,9\n",
        "ID,BOSS,PAY\n1,,1\n2,1,10\n3,1,9\n",
        "id,boss,pay\n1.0,,1\n2.0,1.0,10\n3.0,1.0,9\n",
        "id,boss,pay\n1.00,,1\n2,1,10\n3.0,1.00,9\n",
    ] {
        folder.write("t.csv", csv);
        let script = "SELECT pay AS p FROM 't.csv' ORDER BY HIERARCHY(id, boss), pay;
             SELECT pay AS p FROM hierarchy_nodes('t.csv', parent => 'boss', order_by => 'pay');
             CREATE EXTERNAL TABLE found STORED AS CSV LOCATION 't.csv';
             SELECT pay AS p FROM found ORDER BY HIERARCHY(id, boss), pay";
        assert_eq!(rows(&folder, script), "p\n1\n9\n10\n".repeat(3), "{csv:?}");
    }
}

#[test]
fn a_row_of_totals_and_an_empty_file_are_named() {
    let folder = Folder::with(&[("t.csv", "k,v\na,1\nb,2\nTotal,3\n"), ("empty.csv", "")]);
    let stderr = query(&folder, "SELECT sum(v) FROM 't.csv'").stderr;
    assert!(stderr.contains("t.csv:4: the last row looks like totals"), "{stderr}");
    query(&folder, "SELECT v FROM 'empty.csv'").assert_error("whose file is empty has no columns");
}

#[test]
fn an_unquoted_name_finds_the_one_column_that_differs_in_case_or_padding() {
    let folder = Folder::with(&[
        ("a.csv", "ID, Parent_ID ,Name\n2,1,b\n1,,a\n"),
        ("b.csv", "id,v,V\n1,x,X\n2,y,Y\n"),
        ("c.csv", "Name,NAME\n1,2\n"),
    ]);
    for (sql, expected) in [
        ("SELECT * FROM 'a.csv' ORDER BY HIERARCHY", "ID, Parent_ID ,Name\n1,,a\n2,1,b\n"),
        ("SELECT name FROM 'a.csv' ORDER BY HIERARCHY", "Name\na\nb\n"),
        ("SELECT name FROM hierarchy_nodes('a.csv', id, parent_id + 0) WHERE id = 2", "Name\nb\n"),
        (
            "SELECT name, v FROM 'a.csv' a JOIN 'b.csv' b ON a.id = b.id ORDER BY a.name",
            "Name,v\na,x\nb,y\n",
        ),
        (
            "SELECT id FROM 'b.csv' UNION SELECT id FROM 'a.csv' WHERE id > 0 ORDER BY 1",
            "id\n1\n2\n",
        ),
        (
            "SELECT name, max(id) AS n FROM 'a.csv' GROUP BY name HAVING min(id) > 1",
            "Name,n\nb,2\n",
        ),
        ("SELECT name FROM 'a.csv' a ORDER BY HIERARCHY(a.id, a.parent_id)", "Name\na\nb\n"),
        (
            "SELECT name FROM 'a.csv' a WHERE EXISTS (SELECT 1 FROM 'b.csv' b WHERE b.id > a.id)",
            "Name\na\n",
        ),
        ("SELECT count(*) AS n FROM 'a.csv' a JOIN 'a.csv' b USING (id)", "n\n2\n"),
    ] {
        assert_eq!(rows(&folder, sql), expected, "{sql}");
    }
    query(&folder, "SELECT \"id\" FROM 'a.csv'").assert_error("No field named id");
    query(&folder, "SELECT name FROM 'c.csv'").assert_error("No field named name");
    // A second try at the plan must not read the pipe again.
    let mut piped = folder.command(&["sql", "SELECT n FROM read_xml('-')", "--format", "csv"]);
    assert_eq!(outcome(&mut piped, b"<r><e><N>1</N></e><e><N>2</N></e></r>").text(), "N\n1\n2\n");
}

#[test]
fn numbers_that_became_text_are_warned_of_where_they_are_ordered() {
    let folder = Folder::new();
    for (name, content, cause, cast) in [
        (
            "t.csv",
            "id;boss;pay\r\n1;;9,5\r\n2;;10,5\r\n",
            "`9,5` at t.csv:2",
            "replace(pay, ',', '.')",
        ),
        (
            "t.csv",
            "id,boss,pay\n1,,950\n\n2,,\"1,200\"\n",
            "`1,200` at t.csv:4",
            "replace(pay, ',', '')",
        ),
        (
            "t.csv",
            "id,boss,pay\r1,,9\r2,,10\r3,,n/a\r",
            "`n/a` at t.csv:4",
            "TRY_CAST(pay AS BIGINT)",
        ),
        (
            "t.json",
            "[{\"id\":1,\"boss\":null,\"pay\":9},\n{\"id\":2,\n\"pay\":\"10\"}]",
            "`\"10\"` at t.json:3",
            "CAST(pay AS BIGINT)",
        ),
    ] {
        folder.write(name, content);
        let outcome =
            query(&folder, &format!("SELECT id FROM '{name}' ORDER BY HIERARCHY(id, boss), pay"));
        let cause = format!("the column `pay` is text because of {cause}");
        assert!(outcome.stderr.contains(&cause) && outcome.stderr.contains(cast), "{outcome:?}");
        assert_eq!(outcome.stderr.lines().count(), 1);
        rows(&folder, &format!("SELECT pay FROM '{name}' ORDER BY HIERARCHY(id, boss)"));
    }
}

#[test]
fn json_is_read_in_any_layout_and_a_mixed_field_is_text() {
    let folder = Folder::new();
    for json in [
        "[\n  {\n    \"id\": 1,\n    \"v\": 1.50\n  },\n  {\n    \"id\": 2,\n    \"v\": \"a]\\\"}\"\n  }\n]\n",
        "\u{feff}[{\"id\":1,\"v\":1.50},{\"id\":2,\"v\":\"a]\\\"}\"}]",
        "\u{feff}{\"id\":1,\"v\":1.50}\r\n   \r\n{\"id\":2,\"v\":\"a]\\\"}\"}",
        "{\n\"id\":1,\"v\":1.50}{\"id\":2,\n\"v\":\"a]\\\"}\"}",
    ] {
        folder.write("t.json", json);
        folder.write("t.json.gz", in_streams(&[json.to_owned()], Compression::Gzip));
        let both = rows(&folder, "SELECT * FROM 't.json'; SELECT * FROM 't.json.gz'");
        assert_eq!(both, "id,v\n1,1.50\n2,\"a]\"\"}\"\n".repeat(2), "{json}");
    }
    folder.write(
        "t.jsonl",
        "{\"s\":{\"v\":[1.0]},\"n\":18446744073709551615}\n{\"s\":{\"v\":true},\"n\":1}",
    );
    folder.write("escaped.json", "{\"\\u00e9\":1}{\"é\":2}");
    assert_eq!(rows(&folder, "SELECT * FROM 'escaped.json'"), "é\n1\n2\n");
    let mixed = rows(&folder, "SELECT s['v'] AS v, n FROM 't.jsonl'");
    assert_eq!(mixed, "v,n\n[1.0],18446744073709551615\ntrue,1\n");
}

#[test]
fn a_fault_in_json_has_its_file_and_line() {
    let folder = Folder::new();
    for (content, phrase) in [
        (
            &b"[\n{\"a\":1},\n{\n\"a\": NaN}]"[..],
            "t.json:4: this is not JSON: expected value at `NaN}`",
        ),
        (b"{\"a\":1}\n{\"a\":2\n{\"a\":3}\n", "t.json:2: this object is never closed"),
        (b"\n[{\"a\":1},\n", "t.json:2: this array is never closed"),
        (
            b"{\"a\":1}\n// note\n",
            "t.json:2: each row must be a JSON object, but here is `// note`",
        ),
        (b"{\"a\":1}\n{\"a\":\"\xe9\"}\n", "t.json:2: this is not UTF-8"),
        (b"\xff\xfe{\0}\0", "t.json:1: this is UTF-16"),
    ] {
        folder.write("t.json", content);
        query(&folder, "SELECT * FROM 't.json'").assert_error(phrase);
    }
}

#[test]
fn a_declared_column_changes_no_value() {
    let folder = Folder::new();
    let read = |format: &str, data_type: &str, value: &str| {
        let content = match format {
            "csv" => format!("k,d\n1,\n2,{value}\n"),
            _ => format!("\n{{\"k\":1}}\n{{\"k\":2,\"d\":\"{value}\"}}\n"),
        };
        folder.write(&format!("t.{format}"), content);
        let table = format!("t (k INT, d {data_type}) STORED AS {format} LOCATION 't.{format}'");
        query(&folder, &format!("CREATE EXTERNAL TABLE {table}; SELECT max(d) AS d FROM t"))
    };
    for format in ["csv", "json"] {
        for (data_type, value) in [
            ("DATE", "2024-01-31T23:00:00-05:00"),
            ("DATE", "2024-01-31T00:00:00+05:00"),
            ("DECIMAL(9, 2)", "1.239"),
            ("INT", "2.7"),
            ("DOUBLE", "n/a"),
        ] {
            let phrase = format!("t.{format}:3: `{value}` does not fit the type");
            read(format, data_type, value).assert_error(&phrase);
        }
        for (data_type, value, expected) in [
            ("DATE", "2024-01-31T00:00:00Z", "2024-01-31"),
            ("TIMESTAMP", "2024-01-31T23:00:00Z", "2024-01-31T23:00:00"),
            ("DECIMAL(9, 2)", "12.30e-1", "1.23"),
            ("INT", " 20.0", "20"),
        ] {
            assert_eq!(read(format, data_type, value).text(), format!("d\n{expected}\n"));
        }
    }
}

#[test]
fn external_tables_keep_their_types_and_options() {
    let folder = Folder::with(&[
        ("t.csv", "a,b,c,d\n2.50,TRUE,2024-01-31 10:00:00,1\n.5,false,2024-01-31 10:00:00.5,2\n"),
        ("u.txt", "# note\n1|'a|\\'b'\n2\n# end"),
    ]);
    let types = "CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 't.csv';
        SELECT data_type FROM information_schema.columns WHERE table_name = 't'";
    assert_eq!(rows(&folder, types), "data_type\nFloat64\nBoolean\nTimestamp(ms)\nInt64\n");
    let options = "CREATE EXTERNAL TABLE u STORED AS CSV LOCATION 'u.txt' OPTIONS
        (has_header false, delimiter '|', quote '''', escape '\\', comment '#', truncated_rows true);
        SELECT * FROM u";
    assert_eq!(rows(&folder, options), "column_1,column_2\n1,a|'b\n2,\n");
    let inserts = "CREATE EXTERNAL TABLE v (n INT) STORED AS CSV LOCATION 'v/';
        INSERT INTO v VALUES (1), (2); SELECT sum(n) AS n FROM v";
    assert_eq!(rows(&folder, inserts), "count\n2\nn\n3\n");
}

#[test]
fn a_file_that_is_read_in_ranges_gives_each_row_once() {
    let lines = |line: fn(u32) -> String| (1..=300).map(line).collect::<String>();
    let (csv, json) = (lines(|n| format!("{n};x\r\n")), lines(|n| format!("{{\"n\":{n}}}\n")));
    let folder = Folder::with(&[
        ("t.csv", &format!("sep=;\r\nn;{}\r\n{csv}", "long name ".repeat(100))),
        ("t.json", &json),
        ("array.json", &format!("[{}]", json.replace("}\n{", "},\n{"))),
        ("bad.csv", &format!("n;v\r\n{csv}x;y\r\n")),
    ]);
    folder.write("packed.json", in_streams(&[json], Compression::Gzip));
    let sum = |name: &str| {
        let format = name.rsplit('.').next().unwrap();
        let script = format!(
            "SET datafusion.optimizer.repartition_file_min_size = 1;
             CREATE EXTERNAL TABLE t (n INT, v VARCHAR) STORED AS {format} LOCATION '{name}';
             SELECT sum(n) AS n FROM t"
        );
        folder.run(&["sql", &script, "--format", "csv", "--threads", "7", "--explain"])
    };
    for name in ["t.csv", "t.json", "array.json", "packed.json"] {
        let outcome = sum(name);
        assert!(outcome.stderr.contains("7 groups"), "{}", outcome.stderr);
        assert_eq!(outcome.text(), "n\n45150\n", "{name}");
    }
    sum("bad.csv").assert_error("bad.csv:302: `x` does not fit");
}

#[test]
fn the_null_partition_is_null_and_empty_objects_are_no_files() {
    let folder = Folder::new();
    for (data_type, value) in [
        ("INT", "2020"),
        ("DATE", "2024-01-31"),
        ("BOOLEAN", "true"),
        ("VARCHAR", "a"),
        ("DOUBLE", "1.5"),
    ] {
        for format in ["csv", "parquet"] {
            let root = format!("{data_type}-{format}");
            let mut script = String::new();
            for (n, name) in [(1, value), (2, "__HIVE_DEFAULT_PARTITION__")] {
                std::fs::create_dir_all(folder.path(&format!("{root}/p={name}"))).unwrap();
                script += &format!("COPY (SELECT {n} AS n) TO '{root}/p={name}/0.{format}';");
            }
            folder.write(&format!("{root}/_SUCCESS"), "");
            script += &format!(
                "CREATE EXTERNAL TABLE found STORED AS {format} LOCATION '{root}/';
                 CREATE EXTERNAL TABLE given (n BIGINT, p {data_type}) STORED AS {format} LOCATION '{root}/' PARTITIONED BY (p);"
            );
            for table in [&format!("'{root}/'"), "found", "given"] {
                script += &format!(
                    "SELECT * FROM {table} WHERE p IS NULL; SELECT * FROM {table} WHERE CAST(p AS VARCHAR) = '{value}';
                     SELECT count(p) AS n, min(p) AS p FROM {table};"
                );
            }
            let answers = format!("n,p\n2,\nn,p\n1,{value}\nn,p\n1,{value}\n");
            assert_eq!(
                rows(&folder, &script),
                "count\n1\n".repeat(2) + &answers.repeat(3),
                "{root}"
            );
        }
    }
}

#[test]
fn folder_markers_in_a_store_are_skipped() {
    let (session, store) = (Session::new(&Options::new()).unwrap(), Arc::new(InMemory::new()));
    for (key, content) in [("t.csv/", ""), ("t.csv/p=1/", ""), ("t.csv/p=1/0.csv", "n\n5\n")] {
        futures::executor::block_on(store.put(&key.into(), content.into())).unwrap();
    }
    session.context().register_object_store(&"memory://b".parse().unwrap(), store);
    let script = "CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 'memory://b/t.csv/';
        SELECT * FROM t; SELECT * FROM 'memory://b/t.csv/'";
    let mut csv = Vec::new();
    session.run(script, Output::writer(&mut csv), Some(Style::Csv)).unwrap();
    assert_eq!(String::from_utf8(csv).unwrap(), "n,p\n5,1\n".repeat(2));
}
