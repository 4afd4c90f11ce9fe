//! Files as tables and tables as files: nothing is misread or dropped without a word.

use crate::support::{Folder, Outcome};

fn query(folder: &Folder, sql: &str) -> Outcome {
    folder.run(&["sql", sql, "--format", "csv"])
}

#[test]
fn the_last_row_counts_for_the_types() {
    let rows = |row: &str| row.repeat(30_000);
    let csv = format!("a,b,c\n{}2,2.5,x\n", rows(",1,1\n"));
    let json = format!("{}{{\"v\":2.7,\"extra\":5}}\n", rows("{\"v\":1}\n"));
    let folder = Folder::with(&[("t.csv", &csv), ("t.jsonl", &json)]);
    assert_eq!(query(&folder, "SELECT * FROM 't.csv' WHERE b > 1").text(), "a,b,c\n2,2.5,x\n");
    assert_eq!(
        query(&folder, "SELECT v, extra FROM 't.jsonl' WHERE v > 1").text(),
        "v,extra\n2.7,5\n"
    );
}

#[test]
fn codes_stay_text_and_measures_are_numbers() {
    let folder = Folder::with(&[(
        "t[1].csv",
        "\u{feff}zip;pay;price;day\r\n01234;9;2.50;2024-02-29\r\n7;12.50;3.00;\r\n",
    )]);
    let expected = "zip,pay,price,day\n7,12.5,3.00,\n01234,9.0,2.50,2024-02-29\n";
    assert_eq!(query(&folder, "SELECT * FROM 't[1].csv' ORDER BY pay DESC").text(), expected);
}

#[test]
fn parents_find_their_ids_however_a_file_spells_them() {
    for csv in ["001,\n002,001\nX3,002", "1,NULL\n2, 1\n3,2.0", "1,\n2,1.0\n3,2.0"] {
        let folder = Folder::with(&[("t.csv", &format!("id,boss\n{csv}\n"))]);
        let levels =
            query(&folder, "SELECT tree_level FROM hierarchy_nodes('t.csv', parent => 'boss')");
        assert_eq!(levels.text(), "tree_level\n0\n1\n2\n", "{csv}");
    }
    let folder = Folder::with(&[("t.csv", "id,boss\n1.10.1,1.10\n1,\n1.10,1\n1.1,1\n")]);
    query(&folder, "SELECT id FROM 't.csv' ORDER BY HIERARCHY(id, boss)")
        .assert_error("declare both columns as VARCHAR");
    let declared = "CREATE EXTERNAL TABLE t (id VARCHAR, boss VARCHAR) STORED AS CSV LOCATION 't.csv'; SELECT id FROM t ORDER BY HIERARCHY(id, boss)";
    assert_eq!(query(&folder, declared).text(), "id\n1\n1.1\n1.10\n1.10.1\n");
}

#[test]
fn a_fault_in_csv_has_its_file_and_line() {
    let folder = Folder::new();
    for (content, phrase) in [
        (&b"a,b\n1,\"x\n2,y\n"[..], "t.csv:2: a quote in this row is never closed"),
        (b"a,b\n1,2\n3\n", "t.csv:3: this row has 1 fields"),
        (b"a,b\n1,\xe9\n", "t.csv:2: this is not UTF-8"),
        (b"a,b,b\n", "t.csv:1: the header names the column `b` twice"),
    ] {
        folder.write("t.csv", content);
        query(&folder, "SELECT count(*) FROM 't.csv'").assert_error(phrase);
    }
    let folder = Folder::with(&[("a.csv", "id,boss\n1,2\n"), ("b.csv", "boss,id\n1,2\n")]);
    query(&folder, "SELECT * FROM '*.csv'").assert_error("the header is not that of");
}

#[test]
fn a_glob_reads_every_file_that_a_shell_would_give() {
    let folder = Folder::new();
    for (name, row) in [("d/0", "0 AS v"), ("d/a #/1", "1 AS v"), ("d/b/2", "2 AS v, 'x' AS w")] {
        std::fs::create_dir_all(folder.path(name).parent().unwrap()).unwrap();
        folder.run(&["sql", &format!("SELECT {row}"), "-o", &format!("{name}.parquet")]).bytes();
    }
    let rows = |glob| query(&folder, &format!("SELECT * FROM '{glob}' ORDER BY v"));
    assert_eq!(rows("d/*.parquet").text(), "v\n0\n");
    assert_eq!(rows("d/*/*.parquet").text(), "v,w\n1,\n2,x\n");
    assert_eq!(rows("d/**/*.parquet").text(), "v,w\n0,\n1,\n2,x\n");
    rows("d/*/*.csv").assert_error("cannot read d/*/*.csv: no file matches it");
    folder.write("d/b/3.csv", "v\n3\n");
    rows("d/*/*").assert_error("not all that it matches ends in `.parquet`");
}

#[test]
fn outputs_keep_every_column_and_follow_their_names() {
    let folder = Folder::new();
    let twice = "SELECT a.v, b.v FROM (SELECT 1 AS v) a, (SELECT 2 AS v) b";
    for output in ["o.parquet", "o.jsonl"] {
        folder.run(&["sql", twice, "-o", output]).assert_error("two columns are named `v`");
    }
    folder.run(&["sql", "SELECT 1", "-o", "o.tsv"]).assert_error("STORED AS CSV");
    assert!(folder.names().is_empty());
    for name in ["o.csv.gz", "o.jsonl.zst"] {
        query(&folder, &format!("COPY (SELECT 1 AS v) TO '{name}'")).bytes();
        assert_eq!(query(&folder, &format!("SELECT * FROM '{name}'")).text(), "v\n1\n");
    }
    query(&folder, "COPY (SELECT 1 AS id, NULL AS parid, 'Ann' AS name) TO 'o.xml'").bytes();
    assert!(folder.text("o.xml").contains("<name>Ann</name>"));
}

#[test]
fn a_prefix_that_nothing_declares_is_warned_of_and_can_be_declared() {
    let folder = Folder::with(&[("a.xml", "<r xmlns:p='urn:p'><x p:a='1'/></r>")]);
    for rows in ["read_xml('a.xml')", "xml_nodes('a.xml') WHERE level > 0"] {
        let copy = |options| {
            query(&folder, &format!("COPY (SELECT * FROM {rows}) TO 'o.xml' {options}")).stderr
        };
        assert!(copy("").contains("add OPTIONS (xmlns 'p=URI')"));
        assert_eq!(copy("OPTIONS (xmlns 'p=urn:p')"), "");
        let written = folder.text("o.xml");
        let document = roxmltree::Document::parse(&written).unwrap();
        assert!(document.descendants().any(|node| node.attribute(("urn:p", "a")) == Some("1")));
    }
}

#[test]
fn rows_of_several_names_can_keep_them() {
    let folder = Folder::with(&[("a.xml", "<r><book><t>1</t></book><dvd><t>2</t></dvd></r>")]);
    assert_eq!(
        query(&folder, "SELECT * FROM read_xml('a.xml', source => 'element')").text(),
        "t,_element\n1,book\n2,dvd\n"
    );
    folder.run(&["schema", "a.xml", "--source", "element", "-o", "s.json"]).bytes();
    assert!(
        folder
            .run(&["export", "a.xml", "--schema", "s.json"])
            .text()
            .ends_with("{\"t\":2,\"_element\":\"dvd\"}\n")
    );
}

#[test]
fn a_csv_column_that_only_spaces_make_text_gives_a_warning() {
    let folder = Folder::with(&[("t.csv", "id,name,size\n1, a,9\n2,b, 100\n")]);
    let outcome = folder.run(&["sql", "SELECT size FROM 't.csv' ORDER BY size", "--format", "csv"]);
    let warning = "slicesort: warning: the column `size` is text because of ` 100` at t.csv:3, and text does not sort or compare as numbers do; read it with CAST(trim(size) AS BIGINT)\n";
    assert_eq!(outcome.stderr, warning);
    assert_eq!(outcome.text(), "size\n 100\n9\n");
}

#[test]
fn a_table_tells_of_the_files_that_it_does_not_read() {
    let folder = Folder::new();
    folder.shell("mkdir -p t/sub; for f in a.csv d.csv C.txt sub/e.csv; do printf 'n\\n1\\n' > t/$f; done; echo > t/_SUCCESS").bytes();
    let outcome = folder.run(&["sql", "SELECT count(*) AS n FROM 't/'", "--format", "csv"]);
    assert!(
        outcome.stderr.contains("t/: 2 files were passed over, such as `C.txt`"),
        "{outcome:?}"
    );
    assert_eq!(outcome.text(), "n\n2\n");

    let typo = "CREATE EXTERNAL TABLE t (n INT) STORED AS CSV LOCATION 't/b.csv'";
    assert!(folder.run(&["sql", typo]).stderr.contains("there is no file at `t/b.csv`"));
    folder.run(&["sql", &format!("{typo} OPTIONS (null_regex 'NA')")]).assert_error("use nullif");
}

#[test]
fn a_path_may_go_up_and_does_so_from_where_a_link_leads() {
    let folder = Folder::new();
    folder.shell("mkdir -p data/inner && ln -s data/inner link && echo 'a\n1' > data/t.csv").text();
    for path in ["data/inner/../t.csv", "link/../t.csv", "link/../*.csv"] {
        assert_eq!(query(&folder, &format!("SELECT a FROM '{path}'")).text(), "a\n1\n", "{path}");
    }
    let copy = "COPY (SELECT 2 AS a) TO 'link/../u.parquet'; SELECT a FROM 'link/../u.parquet'";
    assert!(query(&folder, copy).text().ends_with("a\n2\n"));
}
