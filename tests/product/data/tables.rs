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
use parquet::basic::{LogicalType, TimeUnit};
use parquet::data_type::{
    ByteArrayType, DataType as ParquetType, FixedLenByteArrayType, Int64Type, Int96, Int96Type,
};
use parquet::file::metadata::ParquetMetaDataReader;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::ColumnDescPtr;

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

/// Writes a Parquet file of the one column that `declaration` describes.
fn write_column<T: ParquetType>(folder: &Folder, name: &str, declaration: &str, values: &[T::T]) {
    let schema = parse_message_type(&format!("message m {{ required {declaration}; }}")).unwrap();
    let file = File::create(folder.path(name)).unwrap();
    let mut writer = SerializedFileWriter::new(file, schema.into(), Default::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<T>().write_batch(values, None, None).unwrap();
    column.close().and_then(|()| group.close()).and_then(|_| writer.close()).unwrap();
}

fn sorted_column(folder: &Folder) -> ColumnDescPtr {
    folder.run(&["sort", "in.parquet", "-o", "out.parquet", "--by", "/* => c"]).text();
    let footer = ParquetMetaDataReader::new()
        .parse_and_finish(&File::open(folder.path("out.parquet")).unwrap());
    footer.unwrap().file_metadata().schema_descr().column(0)
}

#[test]
fn annotations_that_arrow_lacks_are_kept() {
    let folder = Folder::new();
    write_column::<FixedLenByteArrayType>(
        &folder,
        "in.parquet",
        "fixed_len_byte_array(16) c (UUID)",
        &[vec![7; 16].into()],
    );
    assert_eq!(sorted_column(&folder).logical_type_ref(), Some(&LogicalType::Uuid));
    write_column::<ByteArrayType>(&folder, "in.parquet", "binary c (JSON)", &["{}".into()]);
    assert_eq!(sorted_column(&folder).logical_type_ref(), Some(&LogicalType::Json));
    write_column::<Int64Type>(&folder, "in.parquet", "int64 c (TIME(MICROS,true))", &[5]);
    assert_eq!(
        sorted_column(&folder).logical_type_ref(),
        Some(&LogicalType::time(true, TimeUnit::MICROS))
    );
}

#[test]
fn far_timestamps_and_months_keep_their_values_or_are_refused() {
    let folder = Folder::new();
    let exported = || folder.run(&["export", "out.parquet", "--format", "jsonl"]).text();
    let timestamp =
        |julian_day: u32, nanoseconds: u32| Int96::from(vec![nanoseconds, 0, julian_day]);
    write_column::<Int96Type>(
        &folder,
        "in.parquet",
        "int96 c",
        &[timestamp(5_373_484, 0), timestamp(2_440_588, 1000)],
    );
    sorted_column(&folder);
    assert_eq!(
        exported(),
        "{\"c\":\"1970-01-01T00:00:00.000001\"}\n{\"c\":\"9999-12-31T00:00:00\"}\n"
    );
    write_column::<Int96Type>(
        &folder,
        "in.parquet",
        "int96 c",
        &[timestamp(5_373_484, 0), timestamp(2_440_588, 1)],
    );
    folder
        .run(&["sort", "in.parquet", "-o", "out.parquet"])
        .assert_error("the column `c` has both nanoseconds and years");

    let write_interval = |name, parts: [u32; 3]| {
        let value = parts.map(u32::to_le_bytes).concat().into();
        write_column::<FixedLenByteArrayType>(
            &folder,
            name,
            "fixed_len_byte_array(12) c (INTERVAL)",
            &[value],
        )
    };
    write_interval("in.parquet", [1, 0, 0]);
    write_interval("other.parquet", [2, 0, 0]);
    sorted_column(&folder);
    let differs = |other| folder.run(&["diff", "out.parquet", other]).code;
    assert_eq!([differs("in.parquet"), differs("other.parquet")], [Some(0), Some(1)]);
    write_interval("in.parquet", [1, 3, 0]);
    folder.run(&["sort", "in.parquet", "-o", "out.parquet"]).assert_error("both months and days");
}

#[test]
fn a_column_that_only_the_folders_have_gets_a_warning() {
    let folder = Folder::with(&[("t/year=2024/_SUCCESS", "")]);
    write_column::<Int64Type>(&folder, "t/year=2024/a.parquet", "int64 c", &[5]);
    let outcome = folder.run(&["export", "t", "--recursive", "--format", "jsonl"]);
    assert!(
        outcome.stderr.contains("`year` is only in the names of the folders"),
        "{}",
        outcome.stderr
    );
}
