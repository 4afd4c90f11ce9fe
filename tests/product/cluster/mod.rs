//! Jobs on a cluster against local ones.

mod faults;
mod outages;
mod relay;
mod servers;

use std::fmt::Write;

use fastrand::Rng;
pub use servers::Cluster;

use crate::sql_orphans;
use crate::support::names_in;
use crate::tables::rows_of;

/// Shelves of very different sizes, with a namespace and an entity that every range needs.
pub fn library(books: usize) -> String {
    let mut rng = Rng::with_seed(2012);
    let mut xml =
        "<!DOCTYPE library [<!ENTITY co 'Çà &#38;#38; co'>]>\n<library xmlns:p='urn:p'>".to_owned();
    for (shelf, share) in [("z", 10), ("m", 2), ("a", 100), ("k", 3)] {
        write!(xml, "\n <shelf id='{shelf}'>").unwrap();
        for _ in 0..books / share {
            let (id, year) = (rng.u32(..5000), rng.u32(1900..2000));
            write!(
                xml,
                "\n  <!-- <book> -->\n  <book id='{id}'><year>{year}</year><p:by>&co;</p:by></book>"
            )
            .unwrap();
        }
        xml += "\n </shelf>";
    }
    xml + "\n</library>\n"
}

fn staff(rows: u32) -> String {
    let mut rng = Rng::with_seed(7);
    let mut lines: Vec<_> = (0..rows)
        .map(|id| {
            let boss = if id < 3 { String::new() } else { rng.u32(..id.div_ceil(4)).to_string() };
            format!("{id},{boss},{}\n", rng.alphabetic())
        })
        .collect();
    rng.shuffle(&mut lines);
    format!("id,boss,name\n{}", lines.concat())
}

#[test]
fn a_sort_gives_the_same_bytes_with_both_executors_in_each_phase() {
    let cluster = Cluster::new(2);
    let folder = &cluster.folder;
    folder.write("in.xml", library(30_000));
    let sort = ["sort", "in.xml", "--by", "name(), @id"];
    let expected = folder.run(&sort).bytes();
    assert!(
        cluster.assert_all_work(&["survey", "shred", "stitch"], || cluster.run(&sort)) == expected
    );

    cluster.run(&[&sort[..], &["-o", "out.xml.gz"]].concat()).bytes();
    assert!(folder.shell("gzip -dc out.xml.gz").bytes() == expected);
    assert!(
        cluster.run(&["sort", "out.xml.gz"]).bytes() == folder.run(&["sort", "out.xml.gz"]).bytes()
    );
    assert_eq!(folder.names(), ["in.xml", "out.xml.gz"]);
}

#[test]
fn the_executors_join_the_parts_unless_only_the_client_can_write_the_output() {
    let cluster = Cluster::new(2);
    let folder = &cluster.folder;
    folder.write("in.xml", library(30_000));
    let expected = folder.run(&["sort", "in.xml"]).bytes();
    cluster.assert_all_work(&["join"], || cluster.run(&["sort", "in.xml", "-o", "out.xml"]));
    assert!(folder.read("out.xml") == expected);

    // Each process finds its own working folder by this path, as each machine would its own disk.
    let private = cluster.run(&["sort", "in.xml", "-o", "/proc/self/cwd/private.xml"]);
    assert!(folder.read("private.xml") == expected, "{}", private.stderr);
    assert!(private.stderr.contains("the client writes the output alone"), "{}", private.stderr);
    assert_eq!(folder.names(), ["in.xml", "out.xml", "private.xml"]);

    let export = ["export", "in.xml", "--rows", "book", "-o"];
    folder.run(&[&export[..], &["local.parquet"]].concat()).bytes();
    for name in ["out.parquet", "out.arrow", "out.arrows"] {
        cluster.assert_all_work(&["join"], || cluster.run(&[&export[..], &[name]].concat()));
        assert!(rows_of(&folder.path(name)) == rows_of(&folder.path("local.parquet")), "{name}");
    }
}

#[test]
fn an_export_gives_the_warnings_of_a_local_one() {
    let cluster = Cluster::new(1);
    let folder = &cluster.folder;
    folder.write("a.xml", library(6000));
    folder.write("b.xml", "<html><body>Not found</body></html>");
    folder.write(
        "c.xml",
        "<library xmlns:p='urn:q'>\n<book><year>n/a</year><p:by/></book></library>",
    );
    let warnings = |stderr: &str| -> Vec<String> {
        stderr.lines().filter(|line| line.contains("warning")).map(str::to_owned).collect()
    };
    folder.run(&["schema", "a.xml", "--rows", "book", "-o", "s.json"]).bytes();
    let export = ["export", "*.xml", "--rows", "book", "-o", "out.parquet"];
    for (more, count) in
        [(&[][..], 3), (&["--by", "book => @id"], 3), (&["--schema", "s.json", "--rescue"], 2)]
    {
        let job = [&export[..], more].concat();
        let local = warnings(&folder.run(&job).stderr);
        assert_eq!((local.len(), &warnings(&cluster.run(&job).stderr)), (count, &local));
    }
}

#[test]
fn a_sort_never_turns_indentation_into_text() {
    let cluster = Cluster::new(1);
    for (xml, expected) in crate::indentation::CASES {
        cluster.folder.write("in.xml", xml);
        assert_eq!(cluster.run(&["sort", "in.xml"]).text(), expected);
    }
}

#[test]
fn every_encoding_is_kept() {
    let cluster = Cluster::new(1);
    for encoding in ["ISO-8859-1", "UTF-16", "GB18030", "UTF-8"] {
        let mark = if encoding == "UTF-8" { "\u{feff}" } else { "" };
        cluster.folder.write(
            "plain.xml",
            format!(
                "{mark}<?xml version='1.0' encoding='{encoding}'?>{}",
                library(300).replace("year>", "année>")
            ),
        );
        cluster.folder.shell(&format!("iconv -f UTF-8 -t {encoding} plain.xml > in.xml")).bytes();
        assert!(
            cluster.run(&["sort", "in.xml"]).bytes()
                == cluster.folder.run(&["sort", "in.xml"]).bytes(),
            "{encoding}"
        );
    }
}

#[test]
fn an_export_of_many_files_gives_the_same_rows_in_every_format() {
    let cluster = Cluster::new(2);
    let folder = &cluster.folder;
    for (name, books) in [("a.xml", 6000), ("b.xml", 100), ("c.xml", 3000)] {
        folder.write(name, library(books));
    }
    let export = ["export", "*.xml", "--rows", "book", "--source", "file,line"];
    let sorted = [&export[..], &["--by", "book => year number desc"]].concat();
    let lines =
        cluster.assert_all_work(&["survey", "infer", "shred", "write"], || cluster.run(&sorted));
    assert!(lines == folder.run(&sorted).bytes());
    assert_eq!(cluster.run(&["schema", "*.xml"]).text(), folder.run(&["schema", "*.xml"]).text());

    folder.run(&[&export[..], &["-o", "local.parquet"]].concat()).bytes();
    let expected = rows_of(&folder.path("local.parquet"));
    for name in ["out.parquet", "out.arrow", "out.arrows"] {
        cluster.run(&[&export[..], &["-o", name]].concat()).bytes();
        assert!(rows_of(&folder.path(name)) == expected, "{name}");
    }
    let outcome = cluster.run(&[&export[..], &["-o", "parts", "--max-file-size", "1MiB"]].concat());
    assert!(!outcome.stderr.contains("join"), "{}", outcome.stderr);
    let parts = names_in(&folder.path("parts"));
    assert!(parts.len() > 1 && parts[0] == "part-00000.parquet");
    assert!(parts.iter().flat_map(|part| rows_of(&folder.path("parts").join(part))).eq(expected));
    assert!(folder.names().iter().all(|name| !name.starts_with('.')));
}

#[test]
fn the_columns_of_a_load_are_those_of_a_local_one() {
    let cluster = Cluster::new(2);
    let row = |n| {
        format!("<p:x xmlns:p='urn:{}'><p:c{1}> {n}.5 </p:c{1}><x k='{n}'/></p:x>", n % 3, n % 300)
    };
    cluster.folder.write("in.xml", format!("<r>{}</r>", (0..4000).map(row).collect::<String>()));
    for words in [
        "--column k=x/@k --column c1 --trim --format csv",
        "--rows x --nested-rows --ignore-namespaces --types loose --child-order",
    ] {
        let export: Vec<_> = ["export", "in.xml"].into_iter().chain(words.split(' ')).collect();
        assert!(cluster.run(&export).bytes() == cluster.folder.run(&export).bytes(), "{words}");
    }
    cluster
        .run(&[
            "export",
            "in.xml",
            "--ignore-namespaces",
            "-o",
            "wide.parquet",
            "--report",
            "run.json",
        ])
        .bytes();
    cluster.folder.run(&["export", "in.xml", "--ignore-namespaces", "-o", "local.jsonl"]).bytes();
    assert!(
        rows_of(&cluster.folder.path("wide.parquet"))
            == rows_of(&cluster.folder.path("local.jsonl"))
    );
    assert!(cluster.folder.text("run.json").starts_with("{\n  \"rows\": 4000,"));

    cluster.folder.write("messages.csv", "xml\n<o k='1'/>\n<o k='2'/>\n");
    let query = "SELECT max(xml_value(xml, '@k')) AS k FROM 'messages.csv'";
    assert_eq!(cluster.run(&["sql", query, "--format", "csv"]).text(), "k\n2\n");
}

#[test]
fn a_hierarchy_has_the_same_rows_with_both_executors_in_each_phase() {
    let cluster = Cluster::new(2);
    let folder = &cluster.folder;
    folder.write("staff.csv", staff(30_000));
    let parts = "SET datafusion.execution.soft_max_rows_per_output_file = 2000; SET datafusion.execution.batch_size = 1000";
    folder
        .run(&[
            "sql",
            &format!("{parts}; COPY (SELECT * FROM 'staff.csv') TO 'staff/' STORED AS PARQUET"),
        ])
        .bytes();
    let sql = |query| ["sql", query, "--format", "csv"];
    let plain = sql("SELECT * FROM 'staff/*.parquet' ORDER BY HIERARCHY(id, boss), name DESC");
    let phases = ["scan", "link", "level", "place", "order"];
    assert!(cluster.assert_all_work(&phases, || cluster.run(&plain)) == folder.run(&plain).bytes());

    for query in [
        "SELECT * FROM hierarchy_nodes('staff.csv', 'id', 'boss')",
        "SELECT * FROM hierarchy_nodes((SELECT * FROM 'staff.csv' WHERE id % 9 > 0), 'id', 'boss')",
        "SET slicesort.orphans = 'skip'; SELECT * FROM 'staff.csv' WHERE id % 9 > 0 ORDER BY HIERARCHY(id, boss)",
        "SELECT * FROM hierarchy_nodes('staff.csv', 'id', 'boss', max_level => 4, subtree => 'sum(id)', path => 'min(name)')",
        "SELECT * FROM hierarchy_nodes('staff.csv', ['id', 'id % 1'], ['boss', '0'], columns => 'tree_outline')",
        "SELECT id, LEVEL FROM 'staff.csv' START WITH id % 100 = 0 CONNECT BY PRIOR id = boss",
        "SELECT id FROM (VALUES (3, 2), (1, NULL), (2, 2)) t (id, parid) ORDER BY HIERARCHY",
        "SELECT id FROM 'staff.csv' WHERE id < 0 ORDER BY HIERARCHY(id, boss)",
        "SELECT id FROM (VALUES (1, NULL), (20, 1), (3, 1), (100, 3)) t (id, parid) ORDER BY HIERARCHY",
    ] {
        assert!(cluster.run(&sql(query)).bytes() == folder.run(&sql(query)).bytes(), "{query}");
    }
    folder.write("orphans.csv", sql_orphans::staff_with_orphans(5000));
    let stderr =
        cluster.run(&sql("SELECT id FROM 'orphans.csv' ORDER BY HIERARCHY(id, boss)")).stderr;
    assert!(stderr.contains(sql_orphans::WARNING), "{stderr}");
    for (rows, phrase) in
        [("(1, NULL), (2, 3), (3, 2)", "cycle"), ("(1, NULL), (2, 1), (2, 1)", "the id 2")]
    {
        let query = format!("SELECT id FROM (VALUES {rows}) t (id, parid) ORDER BY HIERARCHY");
        cluster.run(&["sql", &query]).assert_error(phrase);
    }
}

#[test]
fn plain_sql_and_xml_tables_run_on_the_cluster() {
    let cluster = Cluster::new(2);
    let folder = &cluster.folder;
    folder.write("staff.csv", staff(3000));
    folder.write("in.xml", library(3000));
    for (query, is_sent) in [
        ("SELECT name, count(*), max(id) FROM 'staff.csv' GROUP BY name ORDER BY name", true),
        (
            "SELECT a.id, b.name FROM 'staff.csv' a JOIN 'staff.csv' b ON a.boss = b.id ORDER BY 1 LIMIT 700",
            true,
        ),
        ("SELECT id FROM 'staff.csv' WHERE name = 'a'", true),
        (
            "SELECT year, count(*) FROM read_xml('in.xml', rows => 'book') GROUP BY year ORDER BY year",
            true,
        ),
        ("SELECT count(*) FROM read_xml('in.xml', rows => 'book')", true),
        ("SELECT * FROM read_xml('in.xml', rows => 'book') WHERE year > 1950", false),
        ("SELECT 1 AS one FROM read_xml('in.xml', rows => 'book')", false),
        ("SELECT * FROM xml_nodes('in.xml') LIMIT 9", false),
    ] {
        let sql = ["sql", query, "--format", "jsonl", "--explain"];
        let outcome = cluster.run(&sql);
        assert_eq!(outcome.stderr.starts_with("ClusterExec"), is_sent, "{}", outcome.stderr);
        assert_eq!(outcome.text(), folder.run(&sql).text(), "{query}");
    }
    assert_eq!(folder.names(), ["in.xml", "staff.csv"]);
}

#[test]
fn what_ballista_would_get_wrong_stays_with_the_client() {
    let cluster = Cluster::new(2);
    let folder = &cluster.folder;
    folder.write("w.csv", "id,v\n1,5\n2,\n3,1\n4,5\n");
    folder.write("in.xml", library(600));
    folder.shell("gzip -k w.csv; echo '{\"a\": 1}' > w.json").bytes();
    let books = "read_xml('in.xml', rows => 'book')";
    for query in [
        &format!("SELECT count(*) FROM {books} WHERE _id NOT IN (SELECT _id + 5 FROM {books})"),
        &format!(
            "SELECT count(*), count(b.year) FROM 'w.csv' w FULL JOIN {books} b ON b._id < w.v * 3"
        ),
        &format!(
            "SET datafusion.optimizer.prefer_hash_join = true; SELECT count(*) FROM 'w.csv' w LEFT JOIN {books} b ON b._id = w.v"
        ),
        &format!("SELECT first_value(_id), array_agg(year) FROM {books}"),
        "SELECT sum(v) FILTER (WHERE v > 2) OVER (ORDER BY id) a, lag(v) IGNORE NULLS OVER (ORDER BY id) b FROM 'w.csv' ORDER BY id",
        "SELECT sum(v) FILTER (WHERE v > 2) a, last_value(v ORDER BY id % 3) IGNORE NULLS b FROM 'w.csv'",
        "SELECT * FROM 'w.csv.gz', 'w.json' ORDER BY id",
        "SET datafusion.execution.time_zone = '+05:00'; SELECT to_timestamp(id) FROM 'w.csv'",
    ] {
        let sql = ["sql", query, "--format", "jsonl"];
        assert_eq!(cluster.run(&sql).text(), folder.run(&sql).text(), "{query}");
    }
    cluster
        .run(&["sql", "SELECT id / (v - 1) FROM 'w.csv'"])
        .assert_error("on an executor: DivideByZero\n");
    cluster
        .run(&["sql", "SELECT CAST('x' || id AS INT) FROM 'w.csv'"])
        .assert_error("on an executor: Cannot cast string 'x1'");
}

#[test]
fn a_dictionary_column_comes_back_as_one() {
    let cluster = Cluster::new(1);
    let copy = "COPY (SELECT value AS n, value % 3 AS p FROM generate_series(1, 30000)) TO 't/'
                STORED AS PARQUET PARTITIONED BY (p)";
    cluster.folder.run(&["sql", copy]).bytes();
    let query =
        "SELECT n, arrow_cast(p::text, 'Dictionary(Int32, Utf8)') AS p FROM 't/' ORDER BY n";
    cluster.folder.run(&["sql", query, "-o", "expected.jsonl"]).bytes();
    let rows = |name| crate::tables::rows_of(&cluster.folder.path(name));
    for name in ["t.arrow", "t.arrows", "t.parquet"] {
        let outcome = cluster.run(&["sql", query, "-o", name, "--explain"]);
        assert!(outcome.code == Some(0) && outcome.stderr.contains("ClusterExec"), "{outcome:?}");
        assert!(rows(name) == rows("expected.jsonl"), "{name}");
    }
}

#[test]
fn a_document_from_a_web_server_is_sorted_with_or_without_ranges() {
    let without_proxy = |mut command: std::process::Command| {
        command.env_clear();
        command
    };
    let (cluster, xml) = (Cluster::with(1, without_proxy), library(5000));
    let expected = crate::support::sort(&xml, &[]).bytes();
    let server = crate::remote::Server::new(move |request| match &*request.target {
        "/ranges.xml?sig=a%3Ab" => request.file(xml.as_bytes(), usize::MAX),
        _ => request.send(200, "", xml.as_bytes()),
    });
    for name in ["ranges", "whole"] {
        let url = format!("{}/{name}.xml?sig=a%3Ab", server.url);
        let mut job = without_proxy(cluster.folder.command(&cluster.arguments(&["sort", &url])));
        assert!(crate::support::outcome(&mut job, b"").bytes() == expected);
    }
    assert_eq!(server.requests().iter().filter(|it| it.starts_with("GET /whole")).count(), 1);
}
