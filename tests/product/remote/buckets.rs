//! S3 and Google's store, against a stand-in that can misbehave.

use std::io::Read;
use std::os::unix::process::ExitStatusExt;
use std::sync::mpsc;
use std::time::Duration;

use super::stand_in::{StandIn, answer};
use crate::support::{outcome, shuffled_and_sorted};

/// Some 10 MB of rows, and then a division by zero.
const FAILS_LATE: &str =
    "(SELECT md5(value::text) AS text, 1 / (300000 - value) AS n FROM generate_series(1, 300000))";

#[test]
fn every_kind_of_job_reads_and_writes_both_stores() {
    let (shuffled, sorted) = shuffled_and_sorted(12_000);
    for scheme in ["s3", "gs"] {
        let (store, url) = (StandIn::new(), |key: &str| format!("{scheme}://b/{key}"));
        store.put("b/in/ä +%20.xml", &shuffled);
        let sort = ["sort", &url("in/ä +%20.xml"), "-o", &url("out.xml"), "--by", "@k"];
        store.run(&[&sort[..], &["--memory", "32MiB"]].concat()).bytes();
        assert!(store.text("b/out.xml") == sorted);

        store.run(&["export", &url("in/"), "-o", &url("parts"), "--max-file-size", "1GB"]).bytes();
        let copy = format!(
            "COPY (SELECT count(*) AS n FROM '{}') TO '{}'",
            url("parts/*.parquet"),
            url("n.csv")
        );
        store.sql(&copy).bytes();
        assert_eq!(store.text("b/n.csv"), "n\n12000\n");
    }
}

#[test]
fn a_copy_that_fails_late_leaves_the_object_and_no_upload() {
    let store = StandIn::new();
    for name in ["t.csv", "t.json", "t.arrow", "t.arrows", "t.parquet", "t.xml", "folder/"] {
        store.put("b/t.csv", "old");
        let format = if name.ends_with('/') { "STORED AS CSV" } else { "" };
        let copy = format!("COPY {FAILS_LATE} TO 's3://b/{name}' {format}");
        store.sql(&copy).assert_error("Divide by zero");
        assert_eq!((store.names(), store.text("b/t.csv")), (vec!["b/t.csv".into()], "old".into()));
        assert!(store.state().uploads.is_empty(), "{name}");
    }
    assert!(store.server.requests().iter().any(|request| request.contains("partNumber")));
}

#[test]
fn a_signal_takes_an_upload_back() {
    let (sender, second_part) = mpsc::channel();
    let store = StandIn::with(move |request, _| {
        let is_second = request.target.contains("partNumber=2") && sender.send(()).is_ok();
        if is_second { request.stall().map(|()| true) } else { Ok(false) }
    });
    store.folder.write("in.xml", shuffled_and_sorted(12_000).0);
    let mut job =
        store.command(&["sort", "in.xml", "-o", "s3://b/x", "--memory", "32MiB"]).spawn().unwrap();
    second_part.recv().unwrap();
    store.folder.shell(&format!("kill {}", job.id())).bytes();
    assert_eq!(job.wait().unwrap().signal(), Some(15));
    assert!(store.names().is_empty() && store.state().uploads.is_empty());
}

#[test]
fn sql_takes_a_key_as_it_is_written() {
    let store = StandIn::new();
    for name in ["a%3Ab", "a#b", "a?b=c", "a b+c", "a[1]"] {
        for format in ["csv", "jsonl", "parquet", "arrow", "xml"] {
            let url = format!("s3://b/{name}.{format}");
            store.sql(&format!("COPY (SELECT 7 AS n) TO '{url}'")).bytes();
            assert_eq!(store.names(), [format!("b/{name}.{format}")]);
            assert_eq!(store.sql(&format!("SELECT n FROM '{url}'")).text(), "n\n7\n");
            let stored_as = format.trim_end_matches("l").replace("xm", "xml");
            let table = format!("CREATE EXTERNAL TABLE t STORED AS {stored_as} LOCATION '{url}'");
            assert_eq!(store.sql(&format!("{table}; SELECT n FROM t")).text(), "n\n7\n");
            store.state().objects.clear();
        }
    }
}

#[test]
fn the_same_key_in_two_buckets_is_two_tables() {
    let store = StandIn::new();
    let script = "COPY (SELECT 1 AS a) TO 's3://one/t.parquet'; COPY (SELECT 2 AS b) TO 's3://two/t.parquet'";
    store.sql(script).bytes();
    let both = "SELECT max(a) AS a, max(b) AS b FROM 's3://one/t.parquet', 's3://two/t.parquet'";
    assert_eq!(store.sql(both).text(), "a,b\n1,2\n");
}

#[test]
fn folder_markers_are_skipped() {
    let store = StandIn::new();
    ["b/in/", "b/in/empty.xml/", "b/out/"].iter().for_each(|marker| store.put(marker, ""));
    store.put("b/in/a.xml", "<r><e n='1'/></r>");
    for input in ["s3://b/in/", "s3://b/in/*", "s3://b/*/*.xml"] {
        let exported = store.run(&["export", input]);
        assert_eq!((exported.stderr.clone(), exported.text()), ("".into(), "{\"_n\":1}\n".into()));
        let query = format!("SELECT * FROM read_xml('{input}')");
        assert_eq!(store.sql(&query).text(), "_n\n1\n");
    }
    store.run(&["export", "s3://b/in/", "-o", "s3://b/out/", "--max-file-size", "1GB"]).bytes();
    assert_eq!(store.sql("SELECT * FROM 's3://b/out/'").text(), "_n\n1\n");
}

#[test]
fn a_prefix_tells_of_the_objects_that_it_passes_over() {
    let store = StandIn::new();
    ["a.xml", "b.nxml", "sub/c.xml"]
        .iter()
        .for_each(|key| store.put(&format!("b/in/{key}"), "<r><e/></r>"));
    let warning = store.run(&["export", "s3://b/in/"]).stderr;
    assert!(warning.contains("s3://b/in/: 2 files were passed over"), "{warning}");
}

#[test]
fn an_object_that_is_replaced_between_two_ranges_is_an_error() {
    let store = StandIn::with(|request, state| {
        // The rows start after the four magic bytes, and are read after the footer.
        if request.header("range").is_some_and(|range| range.starts_with("bytes=4-")) {
            let objects = &mut state.lock().unwrap().objects;
            objects.insert("b/t.parquet".into(), objects["b/next.parquet"].clone());
        }
        Ok(false)
    });
    for (name, rows) in [("t", "(1), (2)"), ("next", "(3), (4)")] {
        store.sql(&format!("COPY (VALUES {rows}) TO 's3://b/{name}.parquet'")).bytes();
    }
    store.sql("SELECT sum(column1) FROM 's3://b/t.parquet'").assert_error("has changed");
}

#[test]
fn a_download_goes_on_after_any_number_of_dropped_connections() {
    let (shuffled, sorted) = shuffled_and_sorted(30);
    let store =
        StandIn::with(move |request, _| request.file(shuffled.as_bytes(), 2000).map(|()| true));
    assert!(store.run(&["sort", "gs://b/in.xml", "--by", "@k"]).text() == sorted);
}

#[test]
fn an_upload_may_be_slow_and_is_sent_again_after_a_stall() {
    let store = StandIn::with(|request, state| {
        if request.number == 0 {
            return request.stall().map(|()| true);
        }
        let mut body = vec![0; request.length()];
        for piece in body.chunks_mut(64 << 10) {
            std::thread::sleep(Duration::from_millis(200));
            request.stream.read_exact(piece)?;
        }
        answer(request, body, state).map(|()| true)
    });
    let (shuffled, sorted) = shuffled_and_sorted(4000);
    store.folder.write("in.xml", shuffled);
    let mut sort =
        store.command(&["sort", "in.xml", "--by", "@k", "-o", "s3://b/x", "--memory", "1GiB"]);
    outcome(sort.env("SLICESORT_NETWORK_TIMEOUT", "0.7"), b"").bytes();
    assert!(store.text("b/x") == sorted);
    assert_eq!(store.server.requests(), ["PUT /b/x"; 2]);
}

#[test]
fn a_store_that_stays_silent_is_reported() {
    let store = StandIn::with(|request, _| request.stall().map(|()| true));
    store.folder.write("in.xml", "<r/>");
    let jobs: [&[&str]; 3] = [
        &["sort", "s3://b/x"],
        &["sort", "in.xml", "-o", "gs://b/x"],
        &["sql", "SELECT * FROM 's3://b/t.parquet'"],
    ];
    for job in jobs {
        let mut command = store.command(job);
        outcome(command.env("SLICESORT_NETWORK_TIMEOUT", "0.05"), b"")
            .assert_error("stalled 3 times");
    }
}

#[test]
fn a_declared_table_may_be_a_glob_or_an_encoded_key() {
    let store = StandIn::new();
    store.put("b/t/a b.csv", "n\n1\n");
    store.put("b/t/c.csv", "n\n2\n");
    for (key, sum) in [("a%20b.csv", 1), ("*.csv", 3)] {
        let table =
            format!("CREATE EXTERNAL TABLE t (n INT) STORED AS CSV LOCATION 's3://b/t/{key}'");
        assert_eq!(
            store.sql(&format!("{table}; SELECT sum(n) AS n FROM t")).text(),
            format!("n\n{sum}\n")
        );
    }
}
