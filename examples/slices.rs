//! Shreds a file into Parquet tables, reads one of them, and stitches the file together again.
//!
//! ```text
//! cargo run --example slices
//! ```

use std::fs::{self, File};

use arrow::util::pretty::print_batches;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use slicesort::{Options, Output};

const STAFF: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/staff.xml");

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let options = Options::new().by("employee => @ID, role");
    slicesort::shred(STAFF, folder.path(), &options)?;

    let employees = ParquetRecordBatchReaderBuilder::try_new(File::open(
        folder.path().join("level-0002.parquet"),
    )?)?;
    let parid_key_and_id = employees.build()?.map(|batch| batch?.project(&[0, 1, 2]));
    print_batches(&parid_key_and_id.collect::<Result<Vec<_>, _>>()?)?;

    let mut again = Vec::new();
    slicesort::stitch(folder.path(), Output::writer(&mut again), &Options::new())?;
    assert_eq!(again, fs::read(STAFF)?);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
