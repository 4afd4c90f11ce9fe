//! The files that `export` reads and writes.

use std::fs::{self, File};

use parquet::basic::Compression;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use serde_json::{Value, json};

use crate::support::{Folder, names_in};
use crate::tables::{json_lines, rows_of};

/// Shuffled rows that do not compress, and their keys in order.
fn noise(rows: u64) -> (String, Vec<Value>) {
    let mut rng = fastrand::Rng::with_seed(rows);
    let row = |n| {
        let text: String = (0..500).map(|_| rng.alphanumeric()).collect();
        format!("<x k='{}'><t>{text}</t></x>\n", n * 7919 % rows)
    };
    (
        format!("<r>{}</r>", (0..rows).map(row).collect::<String>()),
        (0..rows).map(Value::from).collect(),
    )
}

fn keys(rows: impl IntoIterator<Item = Value>) -> Vec<Value> {
    rows.into_iter().map(|row| row["_k"].clone()).collect()
}

fn metadata(folder: &Folder, name: &str) -> ParquetMetaData {
    ParquetMetaDataReader::new().parse_and_finish(&File::open(folder.path(name)).unwrap()).unwrap()
}

#[test]
fn the_extension_chooses_the_format() {
    let folder = Folder::with(&[("in.xml", "<r><x k='1'><a>p</a><a>q</a></x></r>")]);
    let expected = [json!({"_k": 1, "a": ["p", "q"]})];
    for name in ["out.parquet", "out.arrow", "out.arrows", "out.jsonl"] {
        folder.run(&["export", "in.xml", "-o", name]).text();
        assert_eq!(rows_of(&folder.path(name)), expected, "{name}");
    }
    assert_eq!(json_lines(&folder.run(&["export", "in.xml"]).bytes()), expected);
    let compressed =
        folder.shell(r#""$0" export - -o out.jsonl.gz < in.xml && gzip -dc out.jsonl.gz"#);
    assert_eq!(json_lines(&compressed.bytes()), expected);
    assert_eq!(
        folder.run(&["export", "in.xml", "--format", "parquet"]).bytes(),
        folder.read("out.parquet")
    );

    folder.run(&["export", "in.xml", "-o", "out.xlsx"]).assert_error("cannot tell the format");
    folder.run(&["export", "in.xml", "-o", "out.parquet.gz"]).assert_error("--compression");
    folder.run(&["sort", "in.xml", "-o", "out.parquet"]).assert_error("use `slicesort export`");
    folder
        .run(&["export", "in.xml", "-o", "in.xml", "--format", "jsonl"])
        .assert_error("is an input");
}

#[test]
fn globs_and_folders_give_their_documents_in_order_of_name() {
    let folder = Folder::new();
    fs::create_dir(folder.path("d")).unwrap();
    for (name, k) in
        [("d/b.xml", 2), ("a.xml", 1), ("d/.hidden.xml", 8), ("d/c.txt", 9), ("[x].xml", 7)]
    {
        folder.write(name, format!("<r><x k='{k}'/></r>"));
    }
    folder.run(&["sort", "a.xml", "-o", "d/a.xml.zst"]).text();
    let export =
        |inputs: &[&str]| keys(json_lines(&folder.run(&[&["export"], inputs].concat()).bytes()));
    assert_eq!(export(&["d"]), [1, 2]);
    assert_eq!(export(&["d/*", "a.xml"]), [1, 2, 9, 1]);
    assert_eq!(export(&["[x].xml"]), [7]);
    folder.run(&["export", "d/*.gz"]).assert_error("no file matches it");

    folder.write("d/z.xml", "<r>\n<x></r>");
    folder.run(&["export", "d"]).assert_error("d/z.xml:2:4: ");
}

#[test]
fn a_thousand_inputs_need_few_descriptors() {
    let folder = Folder::new();
    (0..1000).for_each(|n| folder.write(&format!("{n}.xml"), format!("<r><x k='{n}'/></r>")));
    let rows = folder.shell(r#"ulimit -n 64; "$0" export . --by '@k number'"#).bytes();
    assert_eq!(keys(json_lines(&rows)), (0..1000).collect::<Vec<_>>());
}

#[test]
fn row_groups_are_bounded_compressed_and_indexed() {
    let folder = Folder::with(&[("in.xml", &noise(4000).0)]);
    folder.run(&["export", "in.xml", "-o", "out.parquet", "--row-group-size", "256KiB"]).text();
    let written = metadata(&folder, "out.parquet");
    assert!(written.num_row_groups() >= 8);
    for group in written.row_groups() {
        assert!(group.total_byte_size() <= 256 << 10);
        for column in group.columns() {
            assert!(matches!(column.compression(), Compression::ZSTD(_)));
            assert!(column.statistics().is_some_and(|known| known.min_bytes_opt().is_some()));
            assert!(column.column_index_offset().and(column.offset_index_offset()).is_some());
        }
    }
    folder.run(&["export", "in.xml", "-o", "out.parquet", "--compression", "snappy"]).text();
    assert_eq!(
        metadata(&folder, "out.parquet").row_group(0).column(0).compression(),
        Compression::SNAPPY
    );
}

#[test]
fn files_roll_in_order_and_replace_only_an_earlier_export() {
    const MAX_BYTES: u64 = 300_000;
    let (xml, sorted) = noise(4000);
    let folder = Folder::with(&[("in.xml", &xml)]);
    let export = |format| {
        let options = ["--by", "x => @k number", "--max-file-size", "300kB", "--format", format];
        folder.run(&[&["export", "in.xml", "-o", "parts"], &options[..]].concat())
    };
    for format in ["jsonl", "arrow", "parquet"] {
        export(format).text();
        let names = names_in(&folder.path("parts"));
        assert_eq!(names[..2], [format!("part-00000.{format}"), format!("part-00001.{format}")]);
        let paths: Vec<_> = names.iter().map(|name| folder.path("parts").join(name)).collect();
        assert!(paths.iter().all(|path| path.metadata().unwrap().len() <= MAX_BYTES), "{format}");
        assert_eq!(keys(paths.iter().flat_map(|path| rows_of(path))), sorted);
    }
    folder.write("parts/notes.txt", "mine");
    export("parquet").assert_error("not an earlier output");
}

#[test]
fn rows_that_spill_are_the_same_rows() {
    let (xml, sorted) = noise(70_000);
    let folder = Folder::with(&[("in.xml", &xml)]);
    let export = |memory| {
        let options = slicesort::Options::new().by("x => @k number").memory(memory);
        let report =
            slicesort::export([folder.path("in.xml")], folder.path("out.parquet"), &options)
                .unwrap();
        assert!(report.peak_memory_bytes <= memory);
        (
            report.phases.iter().any(|phase| phase.spilled_rows > 0),
            rows_of(&folder.path("out.parquet")),
        )
    };
    let ((spilled, rows), in_memory) = (export(32 << 20), export(1 << 30));
    assert!(spilled && !in_memory.0 && rows == in_memory.1);
    assert_eq!(keys(rows), sorted);
}

#[test]
fn a_failed_export_leaves_the_old_output() {
    let folder =
        Folder::with(&[("in.xml", &noise(2000).0), ("bad.xml", "<r><x>"), ("out.parquet", "old")]);
    folder.run(&["export", "in.xml", "bad.xml", "-o", "out.parquet"]).assert_error("bad.xml:1:");
    folder
        .shell(r#"ulimit -f 64; "$0" export in.xml -o out.parquet"#)
        .assert_error("cannot write out.parquet");
    folder
        .shell(r#"ulimit -f 64; "$0" export in.xml -o parts --max-file-size 300kB"#)
        .assert_error("cannot write parts");
    assert_eq!(folder.names(), ["bad.xml", "in.xml", "out.parquet"]);
    assert_eq!(folder.text("out.parquet"), "old");
}

#[test]
fn a_slice_folder_stitches_to_the_table_that_export_gives() {
    let xml = b"<?xml version='1.0' encoding='ISO-8859-1'?><!DOCTYPE r [<!ENTITY e '\xe9'>]><r><x k='b'>&e;</x><x k='a'/></r>";
    let folder = Folder::new();
    folder.write("in.xml", xml);
    folder.run(&["shred", "in.xml", "-o", "slices", "--sorted"]).text();
    folder.run(&["stitch", "slices", "-o", "out.parquet"]).text();
    assert_eq!(
        rows_of(&folder.path("out.parquet")),
        [json!({"_k": "a"}), json!({"_k": "b", "_VALUE": "é"})]
    );
    folder.run(&["stitch", "slices", "--rows", "x"]).assert_error("need a table as the output");
}
