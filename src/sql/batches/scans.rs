//! What each kind of scan knows about the length of its rows.

use datafusion::catalog::Session;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use datafusion::datasource::physical_plan::{
    ArrowSource, FileGroup, FileScanConfig, ParquetSource,
};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::parquet::file::metadata::ColumnChunkMetaData;

use super::exec::BatchSizeExec;
use super::{BatchBounds, Fitted, Plan, has_unbounded_rows};
use crate::sql::text::{RowBytes, TextSource};

/// How many of a table's Parquet files are asked.
const SAMPLE_FILES: usize = 16;
/// By what factor a batch may pass its bound in bytes at worst. A range of an Arrow file is that
/// long too.
const TOLERANCE: usize = 4;

fn files_of(leaf: &Plan) -> Option<&FileScanConfig> {
    leaf.downcast_ref::<DataSourceExec>()?.data_source().downcast_ref()
}

/// The mean length of a row of `leaf`, or 0 if that is not known.
pub(super) async fn mean_row_bytes(leaf: &Plan, session: &dyn Session) -> Result<usize> {
    let Some(scan) = files_of(leaf) else { return Ok(0) };
    match scan.file_source().downcast_ref::<TextSource>() {
        Some(text) => Ok(text.row_bytes.map_or(0, |bytes| bytes.mean)),
        None if scan.file_source().is::<ParquetSource>() => parquet_row_bytes(scan, session).await,
        None => Ok(0),
    }
}

/// The greatest mean length of a row in any row group, in the columns that are read.
async fn parquet_row_bytes(scan: &FileScanConfig, session: &dyn Session) -> Result<usize> {
    let (source, runtime) = (scan.file_source(), session.runtime_env());
    let (store, schema) =
        (runtime.object_store(&scan.object_store_url)?, source.table_schema().table_schema());
    let columns = source.projection().map(|columns| columns.column_indices());
    let is_read = |chunk: &&ColumnChunkMetaData| {
        let name = &chunk.column_path().parts()[0];
        columns
            .as_ref()
            .is_none_or(|all| all.iter().any(|&column| schema.field(column).name() == name))
    };
    // A dictionary holds a repeated value only once.
    let bytes_of = |chunk: &ColumnChunkMetaData| {
        chunk.uncompressed_size().max(chunk.unencoded_byte_array_data_bytes().unwrap_or(0))
    };
    let files: Vec<_> = scan.file_groups.iter().flat_map(FileGroup::iter).collect();
    let mut most = 0;
    for file in files
        .chunks(files.len().div_ceil(SAMPLE_FILES).max(1))
        .map(|some| some[0])
        .collect::<Vec<_>>()
    {
        let metadata = DFParquetMetadata::new(&*store, &file.object_meta)
            .with_file_metadata_cache(Some(runtime.cache_manager.get_file_metadata_cache()))
            .fetch_metadata()
            .await?;
        for group in metadata.row_groups() {
            let bytes =
                group.columns().iter().filter(is_read).map(bytes_of).fold(0, i64::saturating_add);
            most = most.max(bytes / group.num_rows().max(1));
        }
    }
    Ok(most as usize)
}

/// `leaf` with batches within `size`.
pub(super) fn fit(leaf: Plan, size: BatchBounds) -> Fitted {
    let is_unbounded = has_unbounded_rows(&leaf);
    let Some(scan) = files_of(&leaf) else {
        let is_xml = leaf.name() == "XmlScanExec";
        return Fitted { plan: leaf, has_long_rows: is_xml && is_unbounded };
    };
    let source = scan.file_source();
    let (plan, has_long_rows) = if let Some(text) = source.downcast_ref::<TextSource>() {
        let is_long = |row: RowBytes| row.longest * size.rows > TOLERANCE * size.bytes;
        let is_long = is_unbounded && text.row_bytes.is_none_or(is_long);
        (leaf, is_long)
    } else if source.is::<ArrowSource>() {
        let scan = in_short_ranges(scan.clone(), (TOLERANCE * size.bytes) as u64);
        (BatchSizeExec::over(DataSourceExec::from_data_source(scan), size), is_unbounded)
    } else if is_unbounded {
        (BatchSizeExec::over(leaf, size), false)
    } else {
        (leaf, false)
    };
    Fitted { plan, has_long_rows }
}

/// `scan` in ranges of `range_bytes`. DataFusion holds all of a range of an Arrow file at once, and
/// all of a file that is not local.
fn in_short_ranges(mut scan: FileScanConfig, range_bytes: u64) -> FileScanConfig {
    let is_local = scan.object_store_url == ObjectStoreUrl::local_filesystem();
    let has_footer = scan.file_source().file_type() == "arrow";
    let divide = |file: &PartitionedFile| -> Vec<PartitionedFile> {
        if !has_footer || is_local && file.range.is_none() {
            return vec![file.clone()];
        }
        let (start, end) = file.range();
        let piece =
            |start: u64| file.clone().with_range(start as i64, end.min(start + range_bytes) as i64);
        (start..end).step_by(range_bytes as usize).map(piece).collect()
    };
    scan.file_groups = scan
        .file_groups
        .iter()
        .map(|group| FileGroup::new(group.iter().flat_map(divide).collect()))
        .collect();
    scan
}
