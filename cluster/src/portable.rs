//! Which plans give the same rows on Ballista as in one process.
//!
//! DataFusion's encoding drops some settings without a word, and some operators share state between
//! their partitions. So only what is known to be safe is sent.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::config::ConfigOptions;
use datafusion::datasource::physical_plan::{CsvSource, FileScanConfig, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, PartitionMode};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

/// The operators that may be sent. Windows are not among them, since they lose `FILTER` and `IGNORE
/// NULLS`. Nor are sinks, since a task that runs twice would write twice.
const OPERATORS: [&str; 15] = [
    "AggregateExec",
    "CoalescePartitionsExec",
    "CooperativeExec",
    "CrossJoinExec",
    "FilterExec",
    "GlobalLimitExec",
    "InterleaveExec",
    "LocalLimitExec",
    "ProjectionExec",
    "RepartitionExec",
    "SortExec",
    "SortMergeJoinExec",
    "SortPreservingMergeExec",
    "UnionExec",
    "UnnestExec",
];

/// Whether all of `plan` may be sent. Nothing may if a time zone is set, which an executor's
/// functions would lack.
pub(crate) fn is_portable(plan: &Arc<dyn ExecutionPlan>, config: &ConfigOptions) -> bool {
    config.execution.time_zone.is_none()
        && is_portable_operator(&**plan)
        && plan.children().into_iter().all(|child| is_portable(child, config))
}

fn is_portable_operator(plan: &dyn ExecutionPlan) -> bool {
    if let Some(scan) = plan.downcast_ref::<DataSourceExec>() {
        return scan.data_source().downcast_ref().is_some_and(is_portable_scan);
    }
    let shared_join =
        match (plan.downcast_ref::<HashJoinExec>(), plan.downcast_ref::<NestedLoopJoinExec>()) {
            (Some(join), _) if *join.partition_mode() == PartitionMode::Partitioned => {
                return !join.null_aware;
            }
            (Some(join), _) => (join.join_type(), join.right()),
            (_, Some(join)) => (join.join_type(), join.right()),
            // A sort with a limit has that in its name.
            _ => return OPERATORS.contains(&plan.name().trim_end_matches("(TopK)")),
        };
    // The left rows without a match are known only to all partitions together.
    use JoinType::{Inner, Right, RightAnti, RightMark, RightSemi};
    matches!(shared_join.0, Inner | Right | RightAnti | RightMark | RightSemi)
        || shared_join.1.output_partitioning().partition_count() == 1
}

/// Whether `scan` survives encoding. That loses compression and a CSV's line end, and nothing tells
/// whether JSON is in lines.
fn is_portable_scan(scan: &FileScanConfig) -> bool {
    let mut files = scan.file_groups.iter().flat_map(|group| group.iter());
    let is_private = |key: &str| slicesort_platform::is_private_to_process(&format!("/{key}"));
    let is_shared =
        !files.any(|file| file.object_meta.size == 0 || is_private(file.path().as_ref()));
    let is_plain_csv = scan
        .file_source()
        .downcast_ref::<CsvSource>()
        .is_some_and(|csv| csv.terminator().is_none());
    is_shared
        && !scan.file_compression_type.is_compressed()
        && (is_plain_csv || scan.file_source().is::<ParquetSource>())
}
