//! Holding each scan to the versions of the files that it was planned for.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::datasource::physical_plan::parquet::CachedParquetFileReaderFactory;
use datafusion::datasource::physical_plan::{FileScanConfig, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use slicesort_engine::plan::Plan;

use crate::remote::pinned_root;

/// The optimizer rule that pins each scan to its files' versions. A scan reads a file in many
/// ranges, and would otherwise mix the rows of two.
#[derive(Debug)]
pub(super) struct PinVersions {
    pub runtime: Arc<RuntimeEnv>,
    /// Local files are pinned too, since a cluster's tasks open them at different times.
    pub on_cluster: bool,
}

impl PhysicalOptimizerRule for PinVersions {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        let pin = |plan| Ok(self.pinned(&plan)?.map_or(Transformed::no(plan), Transformed::yes));
        Ok(plan.transform_up(pin)?.data)
    }

    fn name(&self) -> &str {
        "slicesort_pin_versions"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

impl PinVersions {
    fn pinned(&self, plan: &Plan) -> Result<Option<Plan>> {
        let Some(exec) = plan.downcast_ref::<DataSourceExec>() else { return Ok(None) };
        let scan = exec.data_source().downcast_ref::<FileScanConfig>().filter(|scan| {
            self.on_cluster || scan.object_store_url != ObjectStoreUrl::local_filesystem()
        });
        let Some(mut scan) = scan.cloned() else { return Ok(None) };
        let files = scan.file_groups.iter().flat_map(|group| group.iter());
        let Some(root) = pinned_root(&scan.object_store_url, files.map(|file| &file.object_meta))
        else {
            return Ok(None);
        };
        // A Parquet source has its store already.
        if let Some(parquet) = scan.file_source.downcast_ref::<ParquetSource>() {
            let (store, cache) = (
                self.runtime.object_store(&root)?,
                self.runtime.cache_manager.get_file_metadata_cache(),
            );
            let readers = Arc::new(CachedParquetFileReaderFactory::new(store, cache));
            scan.file_source = Arc::new(parquet.clone().with_parquet_file_reader_factory(readers));
        }
        scan.object_store_url = root;
        Ok(Some(Arc::new(exec.clone().with_data_source(Arc::new(scan)))))
    }
}
