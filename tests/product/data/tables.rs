//! Sorting Parquet and Arrow keeps the schema, and compares by type.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, DictionaryArray, Int32Builder, LargeListArray, MapBuilder, RecordBatch, StringBuilder,
};
use arrow::compute::concat_batches;
use arrow::datatypes::{DataType, Field, Float64Type, Int8Type, Schema};
use arrow::ipc::reader::FileReader;
use arrow::ipc::writer::FileWriter;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use parquet::file::metadata::ParquetMetaDataReader;

use super::{BY_ID_AND_PRICE, ORDERS};
use crate::support::Folder;

type Row<'a> = (&'a str, Option<&'a [f64]>, &'a [(&'a str, i32)]);

/// A dictionary, a large list and a map, with metadata on a field and on the schema.
fn table(rows: &[Row]) -> RecordBatch {
    let kinds: DictionaryArray<Int8Type> = rows.iter().map(|row| row.0).collect();
    let sizes = rows.iter().map(|row| row.1.map(|sizes| sizes.iter().copied().map(Some)));
    let mut maps = MapBuilder::new(None, StringBuilder::new(), Int32Builder::new());
    for (.., entries) in rows {
        for (key, value) in *entries {
            maps.keys().append_value(key);
            maps.values().append_value(*value);
        }
        maps.append(true).unwrap();
    }
    let columns: [ArrayRef; 3] = [
        Arc::new(kinds),
        Arc::new(LargeListArray::from_iter_primitive::<Float64Type, _, _>(sizes)),
        Arc::new(maps.finish()),
    ];
    let note = || HashMap::from([("unit".to_owned(), "cm".to_owned())]);
    let field = |(name, column): (&str, &ArrayRef)| {
        Field::new(name, DataType::clone(column.data_type()), name == "sizes").with_metadata(note())
    };
    let fields = Vec::from_iter(["kind", "sizes", "counts"].into_iter().zip(&columns).map(field));
    RecordBatch::try_new(Arc::new(Schema::new_with_metadata(fields, note())), columns.into())
        .unwrap()
}

#[test]
fn the_result_has_the_schema_of_the_input() {
    let input = table(&[
        ("c", Some(&[10.0, -1.5, 9.0]), &[("y", 1), ("x", 2)]),
        ("a", None, &[]),
        ("b", Some(&[]), &[]),
    ]);
    let expected = table(&[
        ("a", None, &[]),
        ("b", Some(&[]), &[]),
        ("c", Some(&[-1.5, 9.0, 10.0]), &[("x", 2), ("y", 1)]),
    ]);
    let folder = Folder::new();
    let mut parquet =
        ArrowWriter::try_new(File::create(folder.path("a.parquet")).unwrap(), input.schema(), None)
            .unwrap();
    let mut arrow =
        FileWriter::try_new(File::create(folder.path("a.arrow")).unwrap(), &input.schema())
            .unwrap();
    parquet.write(&input).and_then(|()| parquet.close()).unwrap();
    arrow.write(&input).and_then(|()| arrow.finish()).unwrap();

    let rules = ["--by", "/* => kind", "--by", "sizes => .", "--sort-members"];
    let check = |name| folder.run(&[&["sort", "--check", name], &rules[..]].concat());
    assert!(check("a.parquet").stderr.contains("not sorted: row 1"));
    folder.run(&[&["sort", "--in-place", "a.parquet", "a.arrow"], &rules[..]].concat()).bytes();
    assert_eq!((check("a.parquet").code, check("a.arrow").code), (Some(0), Some(0)));

    let parquet =
        ParquetRecordBatchReaderBuilder::try_new(File::open(folder.path("a.parquet")).unwrap())
            .unwrap();
    let arrow = FileReader::try_new(File::open(folder.path("a.arrow")).unwrap(), None).unwrap();
    assert_eq!((parquet.schema(), arrow.schema()), (&input.schema(), input.schema()));
    for batches in [parquet.build().unwrap().collect::<Result<Vec<_>, _>>(), arrow.collect()] {
        assert_eq!(concat_batches(&input.schema(), &batches.unwrap()).unwrap(), expected);
    }
}

#[test]
fn a_table_comes_through_a_pipe_and_a_damaged_one_is_named() {
    let folder = Folder::with(&[("a.jsonl", ORDERS), ("text.parquet", "id,line\n")]);
    folder.run(&["export", "a.jsonl", "-o", "a.parquet"]).bytes();
    folder.shell("cat a.parquet | \"$0\" sort - --input-format parquet --by '/* => id' --by 'line => price desc' > b.parquet").bytes();
    folder.run(&[&["export", "a.jsonl", "-o", "c.parquet"], &BY_ID_AND_PRICE[..]].concat()).bytes();
    assert_eq!(folder.rows_of("b.parquet"), folder.rows_of("c.parquet"));
    assert!(folder.rows_of("b.parquet").starts_with("{\"id\":9"));

    folder.write("cut.parquet", &folder.read("a.parquet")[..200]);
    folder.run(&["sort", "cut.parquet", "-o", "d.parquet"]).assert_error("cut.parquet");
    folder.run(&["sort", "text.parquet"]).assert_error("neither Parquet nor Arrow");
    folder.run(&["sort", "a.parquet", "--canonical"]).assert_error("no spelling");
    assert!(!folder.path("d.parquet").exists());
}

#[test]
fn rows_are_read_though_the_footer_counts_none() {
    let folder = Folder::with(&[("a.jsonl", ORDERS)]);
    folder.run(&["export", "a.jsonl", "-o", "a.parquet"]).bytes();
    let footer = ParquetMetaDataReader::new()
        .parse_and_finish(&File::open(folder.path("a.parquet")).unwrap())
        .unwrap();
    let mut bytes = folder.read("a.parquet");
    let (footer_end, length) =
        (bytes.len() - 8, bytes[bytes.len() - 8..].first_chunk().copied().unwrap());
    // In Thrift the count is a field of 64 bits, whose value is doubled, before the list of row groups.
    let count = [0x16, 2 * footer.file_metadata().num_rows() as u8, 0x19];
    let start = footer_end - u32::from_le_bytes(length) as usize;
    let at = start + bytes[start..].windows(3).position(|it| it == count).unwrap();
    bytes[at + 1] = 0;
    folder.write("b.parquet", bytes);
    assert_eq!(folder.rows_of("b.parquet"), folder.rows_of("a.parquet"));
}
