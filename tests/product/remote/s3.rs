//! S3, against the SeaweedFS that `.ci/with-s3` starts. It sets `SLICESORT_S3_ENDPOINT`.

use std::process::Command;

use serde_json::json;

use crate::support::{Folder, Outcome, outcome, outside_material, shuffled_and_sorted};
use crate::tables::{json_lines, rows_of};

struct Bucket {
    folder: Folder,
    endpoint: String,
}

impl Bucket {
    fn new() -> Self {
        let endpoint = outside_material("SLICESORT_S3_ENDPOINT").display().to_string();
        assert!(endpoint.starts_with("http://127.0.0.1:"));
        Self { folder: Folder::new(), endpoint }
    }

    fn run(&self, arguments: &[&str]) -> Outcome {
        self.run_with_secret("secret", arguments)
    }

    fn run_with_secret(&self, secret: &str, arguments: &[&str]) -> Outcome {
        outcome(&mut self.connect(self.folder.command(arguments), secret), b"")
    }

    fn connect(&self, mut command: Command, secret: &str) -> Command {
        let settings = [
            ("AWS_ENDPOINT", self.endpoint.as_str()),
            ("AWS_REGION", "us-east-1"),
            ("AWS_ACCESS_KEY_ID", "tests"),
            ("AWS_SECRET_ACCESS_KEY", secret),
        ];
        command.env_clear().env("TMPDIR", self.folder.path("")).envs(settings);
        command
    }

    fn put(&self, url: &str, xml: &str) {
        self.folder.write("upload.xml", xml);
        self.run(&["sort", "upload.xml", "--by", "* => keep", "-o", url]).text();
    }

    /// Asks the server itself, with another client.
    fn curl(&self, path: &str) -> Vec<u8> {
        let script = format!(
            "curl -sSf --noproxy '*' --aws-sigv4 aws:amz:us-east-1:s3 --user tests:secret \
             -H 'x-amz-content-sha256: UNSIGNED-PAYLOAD' '{}/tests{path}'",
            self.endpoint
        );
        self.folder.shell(&script).bytes()
    }

    fn keys(&self, prefix: &str) -> Vec<String> {
        let listing =
            String::from_utf8(self.curl(&format!("?list-type=2&prefix={prefix}"))).unwrap();
        let listing = roxmltree::Document::parse(&listing).unwrap();
        let keys = listing.descendants().filter(|node| node.tag_name().name() == "Key");
        keys.map(|key| key.text().unwrap().to_owned()).collect()
    }
}

#[test]
#[ignore = "needs .ci/with-s3"]
fn a_document_larger_than_memory_is_sorted_from_and_to_s3() {
    let (bucket, (shuffled, sorted)) = (Bucket::new(), shuffled_and_sorted(40_000));
    bucket.put("s3://tests/large/in ä+%20.xml", &shuffled);
    let options = ["--by", "@k", "--memory", "32MiB"];
    let sort = ["sort", "s3://tests/large/in ä+%20.xml", "-o", "s3://tests/large/out.xml"];
    bucket.run(&[sort, options].concat()).text();
    assert!(bucket.curl("/large/out.xml") == sorted.as_bytes());
    assert_eq!(bucket.keys("large"), ["large/in ä+%20.xml", "large/out.xml"]);
}

#[test]
#[ignore = "needs .ci/with-s3"]
fn globs_and_prefixes_in_s3_are_exported_as_one() {
    let bucket = Bucket::new();
    for (name, k) in [("a.xml.gz", 3), ("b.xml", 1), ("c.txt", 8), ("inner/d.xml", 2)] {
        bucket.put(&format!("s3://tests/dump/{name}"), &format!("<r><x k='{k}'/></r>"));
    }
    let export = |input| json_lines(&bucket.run(&["export", input]).bytes());
    assert_eq!(export("s3://tests/dump/"), [json!({"_k": 3}), json!({"_k": 1})]);
    assert_eq!(export("s3://tests/dump/*/*.xml"), [json!({"_k": 2})]);

    bucket
        .run(&["export", "s3://tests/dump/*.xml*", "--by", "@k", "-o", "s3://tests/table.parquet"])
        .text();
    bucket.folder.write("table.parquet", bucket.curl("/table.parquet"));
    assert_eq!(rows_of(&bucket.folder.path("table.parquet")), [json!({"_k": 1}), json!({"_k": 3})]);
}

#[test]
#[ignore = "needs .ci/with-s3"]
fn rolled_files_in_s3_replace_those_of_an_earlier_export() {
    let bucket = Bucket::new();
    bucket.folder.write("in.xml", shuffled_and_sorted(1000).0);
    let export = |size| {
        bucket.run(&[
            "export",
            "in.xml",
            "-o",
            "s3://tests/parts",
            "--format",
            "jsonl",
            "--max-file-size",
            size,
        ])
    };
    export("300kB").text();
    let keys = bucket.keys("parts");
    let all: Vec<_> = keys.iter().flat_map(|key| bucket.curl(&format!("/{key}"))).collect();
    assert!(keys.len() > 2 && all == bucket.run(&["export", "in.xml"]).bytes());
    export("1GB").text();
    assert_eq!(bucket.keys("parts"), ["parts/part-00000.jsonl"]);

    bucket.put("s3://tests/parts/mine.xml", "<r/>");
    export("1GB").assert_error("not an earlier output");
}

#[test]
#[ignore = "needs .ci/with-s3"]
fn a_failure_names_the_object_and_leaves_the_old_one() {
    let (bucket, url) = (Bucket::new(), "s3://tests/failing/old.xml");
    bucket.put(url, "<old/>");
    bucket.folder.write("bad.xml", "<r>");
    bucket.run(&["sort", "bad.xml", "-o", url]).assert_error("bad.xml:1:");
    bucket
        .run(&["sort", "s3://tests/failing/no.xml"])
        .assert_error("no.xml: there is no such object");
    bucket.run(&["export", "s3://tests/failing/*.gz"]).assert_error("no file matches it");
    bucket.run_with_secret("wrong", &["sort", url]).assert_error(&format!("cannot read {url}"));
    bucket
        .run_with_secret("wrong", &["sort", "upload.xml", "-o", url])
        .assert_error("cannot write");
    bucket.run(&["sort", "--in-place", url]).assert_error("needs a local path");
    assert_eq!(bucket.curl("/failing/old.xml"), b"<old/>");
}

#[test]
#[ignore = "needs .ci/with-s3"]
fn sql_reads_and_writes_s3() {
    let script = "COPY (SELECT 1 AS a) TO 's3://tests/sql/t.parquet';
                  COPY (SELECT a + 1 AS b FROM 's3://tests/sql/t.parquet') TO 's3://tests/sql/t.xml.gz';
                  SELECT * FROM 's3://tests/sql/*.xml.gz'";
    let printed = Bucket::new().run(&["sql", script, "--format", "jsonl"]).bytes();
    assert_eq!(json_lines(&printed).last(), Some(&json!({"b": 2})));
}

#[test]
#[ignore = "needs .ci/with-s3"]
fn sql_reads_just_the_objects_that_a_glob_matches() {
    let bucket = Bucket::new();
    for (name, value) in [("a", 1), ("b", 2), ("other", 4), ("below/c", 8)] {
        let copy = format!("COPY (SELECT {value} AS v) TO 's3://tests/globs/{name}.csv'");
        bucket.run(&["sql", &copy]).bytes();
    }
    let sum = |glob| {
        let query = format!("SELECT sum(v) AS v FROM 's3://tests/globs/{glob}'");
        bucket.run(&["sql", &query, "--format", "csv"])
    };
    for (glob, expected) in [("*.csv", 7), ("?.csv", 3), ("[b-z].csv", 2), ("*/*.csv", 8)] {
        assert_eq!(sum(glob).text(), format!("v\n{expected}\n"));
    }
    sum("*.json").assert_error("no file matches it");
}

#[test]
#[cfg(feature = "cluster")]
#[ignore = "needs .ci/with-s3"]
fn a_cluster_shares_nothing_but_s3() {
    let (bucket, xml) = (Bucket::new(), crate::cluster::library(30_000));
    let cluster = crate::cluster::Cluster::with(2, |command| bucket.connect(command, "secret"));
    let run = |job: &[&str]| {
        bucket.run(&cluster.arguments(&[job, &["--temp-dir", "s3://tests/spread/temp"]].concat()))
    };
    bucket.put("s3://tests/spread/in.xml", &xml);

    let sort = ["sort", "s3://tests/spread/in.xml", "-o", "s3://tests/spread/out.xml"];
    cluster.assert_all_work(&["survey", "shred", "stitch"], || run(&sort));
    assert!(bucket.curl("/spread/out.xml") == bucket.run(&["sort", "upload.xml"]).bytes());

    run(&[
        "export",
        sort[1],
        "--rows",
        "book",
        "-o",
        "s3://tests/spread/books",
        "--max-file-size",
        "1MiB",
    ])
    .bytes();
    let count = |table| format!("SELECT year, count(*) FROM {table} GROUP BY year ORDER BY year");
    let expected = bucket.run(&["sql", &count("read_xml('upload.xml', rows => 'book')")]).text();
    for table in [
        "'s3://tests/spread/books/*.parquet'",
        "read_xml('s3://tests/spread/in.xml', rows => 'book')",
    ] {
        assert_eq!(run(&["sql", &count(table)]).text(), expected);
    }
    let is_part = |key: &String| key.starts_with("spread/books/part-");
    let (parts, others): (Vec<_>, _) = bucket.keys("spread").into_iter().partition(is_part);
    assert!(parts.len() > 1);
    assert_eq!(others, ["spread/in.xml", "spread/out.xml"]);
}

#[test]
#[cfg(feature = "cluster")]
#[ignore = "needs .ci/with-s3"]
fn executors_send_the_parts_of_one_upload_if_they_may() {
    let (bucket, (shuffled, sorted)) = (Bucket::new(), shuffled_and_sorted(12_000));
    assert!(sorted.len() > 10 << 20);
    bucket.folder.write("in.xml", shuffled);
    for (secret, key) in [("secret", "joined/shared.xml"), ("wrong", "joined/copied.xml")] {
        let cluster = crate::cluster::Cluster::with(1, |command| bucket.connect(command, secret));
        let url = format!("s3://tests/{key}");
        let outcome = bucket.run(&cluster.arguments(&["sort", "in.xml", "--by", "@k", "-o", &url]));
        assert!(bucket.curl(&format!("/{key}")) == sorted.as_bytes(), "{}", outcome.stderr);
        let is_clients = |line: &&str| line.starts_with("join") && !line.contains("127.0.0.1");
        let joins = outcome.stderr.lines().filter(is_clients).count();
        assert_eq!(joins, if secret == "wrong" { 2 } else { 1 }, "{}", outcome.stderr);
    }
    let unfinished = String::from_utf8(bucket.curl("?prefix=joined&uploads=")).unwrap();
    assert!(!unfinished.contains("<UploadId>"), "{unfinished}");
}
