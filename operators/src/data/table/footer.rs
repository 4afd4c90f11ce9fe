//! The schema that a Parquet file is read with, so that no value and no annotation is lost.

use std::sync::Arc;

use arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::{ConvertedType, Type as PhysicalType};
use parquet::column::reader::{ColumnReaderImpl, get_typed_column_reader};
use parquet::data_type::{DataType as ParquetType, FixedLenByteArrayType, Int96Type};
use parquet::errors::Result;
use parquet::file::metadata::{
    FileMetaData, ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData,
};
use parquet::file::reader::{FileReader, SerializedFileReader};
use slicesort_common::quoted;
use slicesort_engine::parquet_file::ParquetFile;

use crate::nested::{annotated, map_leaves};

/// How many records of a column are looked at in one step.
const SURVEYED_RECORDS: usize = 1024;

/// The footer of `file`. Early writers put 0 for its rows, and the reader would then give none.
pub(super) fn read(file: &ParquetFile) -> Result<Arc<ParquetMetaData>> {
    let footer = ParquetMetaDataReader::new().parse_and_finish(file)?;
    let (own, groups) = (footer.file_metadata(), footer.row_groups().to_vec());
    let rows = groups.iter().map(RowGroupMetaData::num_rows).fold(0, i64::saturating_add);
    let counted = FileMetaData::new(
        own.version(),
        rows,
        own.created_by().map(str::to_owned),
        own.key_value_metadata().cloned(),
        own.schema_descr_ptr(),
        own.column_orders().cloned(),
    );
    Ok(Arc::new(ParquetMetaData::new(counted, groups)))
}

/// The schema to read `file` with, and the options that make a reader use it. The inner error is the
/// message about a column that no type holds.
pub(super) fn faithful_schema(
    file: &ParquetFile,
    footer: Arc<ParquetMetaData>,
) -> Result<Result<(ArrowReaderMetadata, ArrowReaderOptions), String>> {
    let usual = ArrowReaderMetadata::try_new(Arc::clone(&footer), ArrowReaderOptions::new())?;
    let (columns, mut types) = (usual.parquet_schema().columns(), Vec::new());
    for (index, column) in columns.iter().enumerate() {
        let fit = match (column.physical_type(), column.converted_type()) {
            (PhysicalType::INT96, _) => timestamp_type(file, index)?,
            (_, ConvertedType::INTERVAL) => interval_type(file, index)?,
            _ => Ok(None),
        };
        match fit {
            Ok(data_type) => types.push(data_type),
            Err(cause) => {
                return Ok(Err(format!("the column {} {cause}", quoted(column.path().string()))));
            }
        }
    }
    let mut leaves = columns.iter().zip(types);
    let schema =
        map_leaves(usual.schema(), &mut |leaf| match (leaves.next(), leaf.data_type().clone()) {
            (
                Some((_, Some(DataType::Timestamp(unit, _)))),
                DataType::Timestamp(TimeUnit::Nanosecond, zone),
            ) => leaf.with_data_type(DataType::Timestamp(unit, zone)),
            (Some((_, Some(interval @ DataType::Interval(_)))), _) => leaf.with_data_type(interval),
            (Some((column, _)), _) => annotated(leaf, column),
            (None, _) => leaf,
        });
    if schema == **usual.schema() {
        return Ok(Ok((usual, ArrowReaderOptions::new())));
    }
    let options = ArrowReaderOptions::new().with_schema(schema.into());
    ArrowReaderMetadata::try_new(footer, options.clone()).map(|metadata| Ok((metadata, options)))
}

/// The type that a column needs in place of its usual one, if any, or the reason why none will do.
type Fit = Result<Option<DataType>, &'static str>;

/// Nanoseconds reach only from 1677 to 2262, and Spark's and Hive's timestamps often end in 9999.
fn timestamp_type(file: &ParquetFile, column: usize) -> Result<Fit> {
    let (mut is_far, mut is_fine) = (false, false);
    for_each_value::<Int96Type>(file, column, |value| {
        is_far |= value.to_micros().checked_mul(1000).is_none();
        is_fine |= value.to_nanos() != value.to_micros().wrapping_mul(1000);
    })?;
    Ok(match (is_far, is_fine) {
        (false, _) => Ok(None),
        (true, false) => Ok(Some(DataType::Timestamp(TimeUnit::Microsecond, None))),
        (true, true) => {
            Err("has both nanoseconds and years outside 1677 to 2262, which no Arrow type holds")
        }
    })
}

/// An interval has months, days and milliseconds, and is read with either the first or the other two.
fn interval_type(file: &ParquetFile, column: usize) -> Result<Fit> {
    let (mut has_months, mut has_days) = (false, false);
    for_each_value::<FixedLenByteArrayType>(file, column, |value| {
        has_months |= value.data().iter().take(4).any(|byte| *byte != 0);
        has_days |= value.data().iter().skip(4).any(|byte| *byte != 0);
    })?;
    Ok(match (has_months, has_days) {
        (false, _) => Ok(None),
        (true, false) => Ok(Some(DataType::Interval(IntervalUnit::YearMonth))),
        (true, true) => {
            Err("has intervals with both months and days or times, which cannot be read together")
        }
    })
}

fn for_each_value<T: ParquetType>(
    file: &ParquetFile,
    column: usize,
    mut visit: impl FnMut(&T::T),
) -> Result<()> {
    let reader = SerializedFileReader::new(file.clone())?;
    for group in 0..reader.num_row_groups() {
        let mut pages: ColumnReaderImpl<T> =
            get_typed_column_reader(reader.get_row_group(group)?.get_column_reader(column)?);
        loop {
            let (mut definitions, mut repetitions, mut values) =
                (Vec::new(), Vec::new(), Vec::new());
            let (.., levels) = pages.read_records(
                SURVEYED_RECORDS,
                Some(&mut definitions),
                Some(&mut repetitions),
                &mut values,
            )?;
            if levels == 0 {
                break;
            }
            values.iter().for_each(&mut visit);
        }
    }
    Ok(())
}
