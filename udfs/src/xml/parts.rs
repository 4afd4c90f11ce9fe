//! The Parquet files that a cluster has exported, as a scan.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::datasource::listing::{ListingTableUrl, PartitionedFile};
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store::path::Path;
use datafusion::physical_plan::ExecutionPlan;
use slicesort_operators::distributed::PartFile;

/// A scan of `columns` with a partition for each of `parts`, which are Parquet files in one folder.
pub(super) fn scan_parts(
    parts: &[PartFile],
    schema: SchemaRef,
    columns: Vec<usize>,
) -> Result<Arc<dyn ExecutionPlan>> {
    let (mut store, mut groups) = (ObjectStoreUrl::local_filesystem(), Vec::new());
    for part in parts {
        let location = match part.path.starts_with('/') {
            true => Path::from_absolute_path(&part.path).map_err(DataFusionError::from)?,
            false => {
                let url = ListingTableUrl::parse(&part.path)?;
                store = url.object_store();
                url.prefix().clone()
            }
        };
        let mut file = PartitionedFile::new(String::new(), part.bytes);
        file.object_meta.location = location;
        groups.push(FileGroup::new(vec![file]));
    }
    let scan = FileScanConfigBuilder::new(store, Arc::new(ParquetSource::new(schema)))
        .with_file_groups(groups)
        .with_projection_indices(Some(columns))?;
    Ok(DataSourceExec::from_data_source(scan.build()))
}
