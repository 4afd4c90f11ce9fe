//! Slice folders.

use std::fs::{self, File};
use std::path::Path;

use arrow::util::display::array_value_to_string;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use crate::support::{Folder, names_in, shuffled_and_sorted};

const XML: &str = "<!--top--><r><b k='2'>\n<d/><c>x</c></b><a/></r>\n";

/// Each row's columns, joined by `|`.
fn rows(folder: &Folder, level: usize) -> Vec<String> {
    let file = File::open(folder.path(&format!("slices/level-{level:04}.parquet"))).unwrap();
    let mut rows = Vec::new();
    for batch in
        ParquetRecordBatchReaderBuilder::try_new(file).unwrap().build().unwrap().map(Result::unwrap)
    {
        let cells = |row| {
            ["parid", "key", "id", "payload", "tail", "children"]
                .map(|name| array_value_to_string(&batch[name], row).unwrap())
        };
        rows.extend((0..batch.num_rows()).map(|row| cells(row).join("|")));
    }
    rows
}

#[test]
fn each_element_is_a_row_of_its_level_with_its_keys_as_values() {
    let folder = Folder::with(&[("in.xml", XML)]);
    folder
        .run(&["shred", "in.xml", "-o", "slices", "--by", "name(), @k number desc, nodes()"])
        .text();
    assert_eq!(
        names_in(&folder.path("slices")),
        ["_slices.json", "level-0000.parquet", "level-0001.parquet", "level-0002.parquet"]
    );
    assert_eq!(rows(&folder, 0), ["0||1|<!--top--><r>|</r>\n|2"]);
    assert_eq!(rows(&folder, 1), ["1|[b, 2, 3]|1|<b k='2'>|</b>|2", "1|[a, , 1]|2|<a/>||0"]);
    assert_eq!(rows(&folder, 2), ["1|[d, , 1]|1|\n<d/>||0", "1|[c, , 1]|2|<c>x</c>||0"]);
    assert_eq!(folder.run(&["stitch", "slices"]).text(), XML);
}

#[test]
fn sorted_slices_keep_their_ids_and_stitch_to_what_sort_gives() {
    let folder = Folder::with(&[("in.xml", XML)]);
    folder.run(&["shred", "in.xml", "-o", "slices", "--sorted"]).text();
    assert_eq!(
        rows(&folder, 1),
        ["1|[a, , , ]|2|<a/>||0", "1|[b, k=\"2\", , <c>x</c><d></d>]|1|<b k='2'>|</b>|2"]
    );
    assert_eq!(folder.run(&["stitch", "slices"]).text(), folder.run(&["sort", "in.xml"]).text());
}

#[test]
fn a_document_larger_than_memory_and_a_long_element_come_back() {
    let xml = shuffled_and_sorted(35_000)
        .0
        .replace("\n</r>", &format!("<long>{}</long></r>", "é".repeat(1 << 20)));
    let folder = Folder::with(&[("in.xml", &xml)]);
    folder.run(&["shred", "in.xml", "-o", "slices", "--by", "@k", "--memory", "32MiB"]).text();
    assert_eq!(names_in(&folder.path("slices")).len(), 3);
    assert!(folder.run(&["stitch", "slices", "--memory", "32MiB"]).text() == xml);
}

#[test]
fn only_an_earlier_slice_folder_is_replaced() {
    let folder = Folder::with(&[("in.xml", XML), ("flat.xml", "<r/>"), ("bad.xml", "<r>")]);
    folder.run(&["shred", "in.xml", "-o", "slices"]).text();
    folder.run(&["shred", "bad.xml", "-o", "slices"]).assert_error("the input ends");
    assert_eq!(folder.run(&["stitch", "slices"]).text(), XML);

    folder.run(&["shred", "flat.xml", "-o", "slices/"]).text();
    assert_eq!(names_in(&folder.path("slices")), ["_slices.json", "level-0000.parquet"]);
    folder.write("slices/notes.txt", "mine");
    folder.run(&["shred", "in.xml", "-o", "slices"]).assert_error("not an earlier output");
    folder.run(&["shred", "in.xml", "-o", "flat.xml"]).assert_error("cannot write flat.xml");
    assert_eq!(folder.names(), ["bad.xml", "flat.xml", "in.xml", "slices"]);
}

#[test]
fn tables_without_a_manifest_and_the_current_folder_are_not_replaced() {
    let folder = Folder::with(&[("in.xml", XML)]);
    fs::create_dir(folder.path("mine")).unwrap();
    folder.shell(r#"cd mine && "$0" shred ../in.xml -o ."#).assert_error("the current folder");
    folder.write("mine/level-0000.parquet", "mine");
    folder.run(&["shred", "in.xml", "-o", "mine"]).assert_error("not an earlier output");
    assert_eq!(folder.text("mine/level-0000.parquet"), "mine");
}

#[test]
fn the_ends_of_open_elements_may_be_more_than_the_memory() {
    let tail = format!("{}</a>", "x".repeat(200_000));
    let xml = format!("{}<b/>{}", "<a>".repeat(200), tail.repeat(200));
    let folder = Folder::with(&[("in.xml", &xml)]);
    folder.run(&["shred", "in.xml", "-o", "slices", "--by", "name()", "--memory", "32MiB"]).text();
    assert!(folder.run(&["stitch", "slices", "--memory", "32MiB"]).text() == xml);
}

#[test]
fn damage_is_reported_and_never_misread() {
    let folder = Folder::with(&[("in.xml", XML)]);
    folder.run(&["shred", "in.xml", "-o", "slices", "--by", "name()"]).text();
    let (name, mut refused) = ("slices/level-0001.parquet", 0);
    let intact = folder.read(name);
    for at in 0..intact.len() {
        let mut damaged = intact.clone();
        damaged[at] ^= 0x15;
        folder.write(name, damaged);
        let mut xml = Vec::new();
        match slicesort::stitch(
            folder.path("slices"),
            slicesort::Output::writer(&mut xml),
            &slicesort::Options::new().threads(1),
        ) {
            Ok(_) => assert_eq!(xml, XML.as_bytes(), "byte {at}"),
            Err(error) => {
                assert!(
                    error.to_string().contains("level-0001.parquet was changed or damaged"),
                    "byte {at}: {error}"
                );
                refused += 1;
            }
        }
    }
    assert!(refused > 0);
    fs::remove_file(folder.path(name)).unwrap();
    folder.run(&["stitch", "slices"]).assert_error("cannot read slices/level-0001.parquet");
    folder.run(&["stitch", "."]).assert_error("is not a slice folder");
    folder.run(&["stitch", "missing"]).assert_error("cannot read missing");
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let folder =
        Folder::with(&[("_slices.json", r#"{"format": "slicesort-slices", "version": 2}"#)]);
    folder
        .run(&["stitch", "."])
        .assert_error("version 2, but this slicesort reads slicesort-slices version 1");
}

#[test]
fn the_folder_of_format_version_1_still_opens() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    let stitched =
        Folder::new().run(&["stitch", fixtures.join("slices-v1").to_str().unwrap()]).bytes();
    assert_eq!(stitched, fs::read(fixtures.join("slices-v1.xml")).unwrap());
}
