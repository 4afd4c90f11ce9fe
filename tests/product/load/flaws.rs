//! Concatenated, flawed, bad and empty inputs, and the report on them.

use serde_json::{Value, json};

use super::export;
use crate::support::Folder;
use crate::tables::{json_lines, rows_of};

const SCHEMA: &str = r#"{"format": "slicesort-schema", "version": 1, "rows": "x", "columns": [{"name": "n", "from": "text()", "type": "int32"}]}"#;

#[test]
fn concatenated_documents_each_have_their_own_prolog() {
    let xml = b"<?xml version='1.0'?>\n<!DOCTYPE g [<!ENTITY e 'one'>]>\n<g><t>&e;</t></g>\n\
        <?xml version='1.0' encoding='ISO-8859-1'?>\n<!DOCTYPE g [<!ENTITY e 'two'>]>\n<g><t>&e; \xe9</t></g>\n";
    export(xml, "").assert_error("--concatenated");
    assert_eq!(
        export(xml, "--concatenated --source line").rows(),
        json!([{"t": "one", "_line": 3}, {"t": "two é", "_line": 6}])
    );
    assert_eq!(
        export(xml, "--concatenated --rows t --by 't => . desc'").rows().as_array().unwrap().len(),
        2
    );
}

#[test]
fn fragments_without_a_root_are_rows_and_can_be_sorted() {
    let log: String =
        (0..30_000).map(|n| format!("<e n='{}'><m>{n}</m></e>\n", n * 7 % 30_000)).collect();
    export(&log, "").assert_error("--concatenated");
    let rows =
        export(&log, "--concatenated --by 'e => @n number' --column n=@n --memory 32MiB").rows();
    assert!(rows == (0..30_000).map(|n| json!({"n": n})).collect::<Value>());
}

#[test]
fn a_bad_document_is_left_out_whole() {
    let long = format!("<r>{}\n<x>1</y></r>", "<x>7</x>".repeat(50_000));
    let folder = Folder::with(&[
        ("a.xml", "<r><x>1</x></r>"),
        ("b.xml", "<r><x>8</x><late/>\n<x>"),
        ("c.xml", &long),
        ("d.xml", ""),
        ("e.xml", "<r><x>2</x></r>"),
    ]);
    for rules in ["", "--by 'x => . number'"] {
        let outcome = folder
            .line(&format!("export . --on-error skip --rejects bad.jsonl --memory 32MiB {rules}"));
        assert_eq!(
            outcome.saying("3 bad documents were skipped").rows(),
            json!([{"_VALUE": 1}, {"_VALUE": 2}])
        );
        let rejects = json_lines(&folder.read("bad.jsonl"));
        let files: Vec<_> = rejects.iter().map(|reject| reject["file"].as_str().unwrap()).collect();
        assert_eq!(files, ["./b.xml", "./c.xml", "./d.xml"]);
        assert_eq!((&rejects[1]["line"], &rejects[1]["column"]), (&json!(2), &json!(5)));
        assert!(rejects[1]["error"].as_str().unwrap().contains("</y>"));
    }
    folder.line("export . --on-error skip --max-errors 3").bytes();
    folder
        .line("export . --on-error skip --max-errors 1 --rejects two.jsonl -o out.parquet")
        .assert_error("--max-errors 1");
    assert!(!folder.path("out.parquet").exists() && folder.text("two.jsonl").lines().count() == 2);
    folder.line("export . --rejects bad.jsonl").assert_error("--on-error skip");
    folder.line("export . --on-error skip --rejects ./a.xml").assert_error("is an input");
}

#[test]
fn a_document_is_bad_if_it_does_not_fit_the_schema_or_a_key() {
    let folder = Folder::with(&[
        ("s.json", SCHEMA),
        ("a.xml", "<r d='1'><x>1</x></r>"),
        ("b.xml", "<r d='2'><x>5</x><x>many</x></r>"),
        ("c.xml", "<r d='no'><x>2</x></r>"),
    ]);
    let skipping = |line: &str| {
        folder
            .line(&format!("export *.xml --on-error skip {line}"))
            .saying("1 bad document was skipped")
            .rows()
    };
    assert_eq!(skipping("--schema s.json"), json!([{"n": 1}, {"n": 2}]));
    assert_eq!(skipping("--by 'x => . number desc'"), json!([{"_VALUE": 2}, {"_VALUE": 1}]));
    assert_eq!(skipping("--column d=../@d:int32"), json!([{"d": 1}, {"d": 2}, {"d": 2}]));
}

#[test]
fn one_bad_document_of_a_concatenated_file_costs_no_other() {
    let document = |body: &str| format!("<?xml version='1.0'?>\n<g>{body}\n");
    let quoting = document("<![CDATA[\n<?xml version='1.0'?><g/>]]></g>")
        + &document("text\n<g>in</g>\n</g>");
    assert!(
        !export(&quoting, "--concatenated --on-error skip").saying("2 rows").stderr.contains("bad")
    );
    for cut in ["<![CDATA[ x", "<!-- x"] {
        let xml = [cut, "<![CDATA[2]]><!---->4</g>", cut, "6</g>"].map(document).concat();
        assert_eq!(
            export(xml, "--concatenated --on-error skip").saying("2 bad").rows(),
            json!([{"_VALUE": 24}, {"_VALUE": 6}])
        );
    }
    let keyed = export(
        "<e a='1'/>\n<e a='x'/>\n<e a='INF'/>",
        "--concatenated --on-error skip --by 'e => @a number' --column a=@a:float64",
    );
    assert_eq!(keyed.rows(), json!([{"a": 1.0}]));
    let xml = ["1</g>", "<cut>", "3</g>", "&oops</g>", "5</g>"].map(document).concat();
    let outcome = export(xml, "--concatenated --on-error skip").saying("2 bad documents");
    assert_eq!(outcome.rows(), json!([{"_VALUE": 1}, {"_VALUE": 3}, {"_VALUE": 5}]));
}

#[test]
fn each_flaw_names_lenient_and_is_counted_by_it() {
    for (xml, text, counted) in [
        ("\n <?xml version='1.0'?><r><x>a</x></r>", "a", "white space before the declaration: 1"),
        ("<r><x>a\u{1}b&#x1F;</x></r>", "a\u{fffd}b\u{fffd}", "control characters, now U+FFFD: 2"),
        ("<r><x>R & D&amp;AT&T <![CDATA[& &amp;]]></x></r>", "R & D&AT&T & &amp;", "bare `&`: 2"),
        (
            "<!DOCTYPE r PUBLIC 'only one' [ <!BAD> ]><r><x>a</x></r>",
            "a",
            "DOCTYPEs that do not parse: 1",
        ),
    ] {
        export(xml, "").assert_error("--lenient");
        assert_eq!(export(xml, "--lenient").saying(counted).rows(), json!([{"_VALUE": text}]));
    }
    export("<r><x></r>", "--lenient").assert_error("in.xml:1:");
    assert!(
        !crate::support::sort("<r>&</r>", &[]).stderr.contains("--lenient"),
        "sort has no such option"
    );
}

#[test]
fn an_encoding_overrides_a_wrong_label() {
    let xml = b"<?xml version='1.0' encoding='UTF-8'?><r><x>caf\xe9 \x80</x></r>";
    export(xml, "").assert_error("--encoding");
    assert_eq!(export(xml, "--encoding windows-1252").rows(), json!([{"_VALUE": "café €"}]));
    assert_eq!(
        export("<?xml version='1.0' encoding='utf-16'?><r><x>é</x></r>", "--encoding utf8").rows(),
        json!([{"_VALUE": "é"}])
    );
    export(xml, "--encoding klingon").assert_error("klingon");
}

#[test]
fn an_empty_delivery_with_a_schema_is_a_table_of_no_rows() {
    let folder =
        Folder::with(&[("s.json", SCHEMA), ("none.xml", "<r/>"), ("bad.xml", "<r>"), ("list", "")]);
    std::fs::create_dir(folder.path("drop")).unwrap();
    folder.write("empty.zip", super::archives::zip(&[]));
    folder.line("export 'dorp/*.xml' --schema s.json -o out.parquet").assert_error("dorp/*.xml");
    for inputs in [
        "none.xml",
        "drop",
        "'drop/*.xml'",
        "empty.zip",
        "--files-from list",
        "bad.xml --on-error skip",
    ] {
        for rules in ["", "--by 'x => .'"] {
            folder
                .line(&format!("export {inputs} --schema s.json -o out.parquet {rules}"))
                .saying("the table is empty")
                .bytes();
            assert!(rows_of(&folder.path("out.parquet")).is_empty());
            assert_eq!(
                folder.line(&format!("export {inputs} --schema s.json --format csv")).text(),
                "n\n"
            );
        }
        assert_eq!(folder.line(&format!("export {inputs} --rows x")).code, Some(2), "{inputs}");
    }
    folder.line("export missing.xml --schema s.json").assert_error("cannot read missing.xml");
}

#[test]
fn the_report_tells_of_each_input_and_each_file() {
    let folder = Folder::with(&[
        ("s.json", SCHEMA),
        ("a.xml", "<r><x>1</x><x>R&D</x></r>"),
        ("b.xml", "<r>"),
        ("c.xml", "<r/>"),
    ]);
    let outcome = folder.line("export *.xml --schema s.json --rescue --lenient --on-error skip -o out.parquet --report run.json");
    assert!(
        outcome.stderr.ends_with(
            "slicesort: 2 rows from 3 files, written to 1 file; 1 bad document skipped\n"
        ),
        "{outcome:?}"
    );
    let report: Value = serde_json::from_slice(&folder.read("run.json")).unwrap();
    assert_eq!([&report["rows"], &report["rescued_values"], &report["rejected"]], [2, 1, 1]);
    assert_eq!(report["files"], json!([{"path": "out.parquet", "rows": 2}]));
    let warnings = ["values in the rescue column: 1", "--lenient has accepted bare `&`: 1"];
    assert_eq!(
        report["inputs"][0],
        json!({"file": "a.xml", "rows": 2, "rescued_values": 1, "rejected": 0, "warnings": warnings})
    );
    assert_eq!(
        (&report["inputs"][1]["rejected"], &report["inputs"][2]["warnings"]),
        (&json!(1), &json!(["the input gave no row"]))
    );
    assert!(
        report["seconds"].as_f64().unwrap() >= report["phases"][0]["seconds"].as_f64().unwrap()
    );
    assert_eq!(
        report["warnings"].as_array().unwrap().len(),
        outcome.stderr.matches("warning: ").count()
    );
    folder.line("export a.xml --schema s.json --report ./s.json").assert_error("is an input");
    folder
        .line("export a.xml --lenient --tables -o out --report out/run.json")
        .assert_error("would be replaced");
}
