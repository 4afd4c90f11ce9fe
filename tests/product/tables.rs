//! Reading back what `export` wrote.

use std::fs::File;
use std::path::Path;

use arrow::array::RecordBatch;
use arrow::error::ArrowError;
use arrow::ipc::reader::{FileReader, StreamReader};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::Value;

use crate::support::Folder;

/// The rows of a file in any format, by its extension. Nulls are left out of structs.
pub fn rows_of(path: &Path) -> Vec<Value> {
    let file = File::open(path).unwrap();
    let batches: Result<Vec<RecordBatch>, ArrowError> =
        match path.extension().unwrap().to_str().unwrap() {
            "jsonl" => return json_lines(&std::fs::read(path).unwrap()),
            "arrow" => FileReader::try_new(file, None).unwrap().collect(),
            "arrows" => StreamReader::try_new(file, None).unwrap().collect(),
            _ => ParquetRecordBatchReaderBuilder::try_new(file).unwrap().build().unwrap().collect(),
        };
    let mut writer = arrow::json::LineDelimitedWriter::new(Vec::new());
    batches.unwrap().iter().for_each(|batch| writer.write(batch).unwrap());
    json_lines(&writer.into_inner())
}

pub fn json_lines(bytes: &[u8]) -> Vec<Value> {
    serde_json::Deserializer::from_slice(bytes).into_iter().map(Result::unwrap).collect()
}

/// The rows of the documents' Parquet export. A saved schema must give the same.
#[track_caller]
pub fn exported(documents: &[&str], arguments: &[&str]) -> Value {
    let folder = Folder::new();
    for (number, xml) in documents.iter().enumerate() {
        folder.write(&format!("in{number}.xml"), xml);
    }
    folder.run(&[&["export", "*.xml", "-o", "out.parquet"], arguments].concat()).text();
    let rows = rows_of(&folder.path("out.parquet"));

    folder.run(&[&["schema", "*.xml", "-o", "schema.json"], arguments].concat()).text();
    let rules = arguments.windows(2).filter(|pair| pair[0] == "--by").flatten().copied();
    let again = ["export", "*.xml", "-o", "again.parquet", "--schema", "schema.json"];
    folder.run(&again.into_iter().chain(rules).collect::<Vec<_>>()).text();
    assert_eq!(rows_of(&folder.path("again.parquet")), rows);
    rows.into()
}
