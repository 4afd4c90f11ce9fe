//! Hierarchies in a user's own session, under memory limits.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int32Array, Int64Array, RecordBatch, StringArray};
use arrow::datatypes::Int64Type;
use arrow::util::pretty::pretty_format_batches;
use fastrand::Rng;
use proptest::prelude::*;
use slicesort::sql::datafusion::datasource::MemTable;
use slicesort::sql::datafusion::execution::SessionStateBuilder;
use slicesort::sql::datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use slicesort::sql::datafusion::execution::runtime_env::RuntimeEnvBuilder;
use slicesort::sql::datafusion::physical_plan::collect;
use slicesort::sql::datafusion::physical_plan::display::DisplayableExecutionPlan;
use slicesort::sql::datafusion::prelude::{SessionConfig, SessionContext, col};
use slicesort::sql::{DataFrameExt, SessionStateBuilderExt};

use crate::support::seeded;

pub const KIB: usize = 1 << 10;

/// A session with the table `t`, whose `rows` are an id, a parent and a name.
pub fn session(
    rows: &[(i64, Option<i32>, Option<String>)],
    runtime: RuntimeEnvBuilder,
) -> SessionContext {
    let state = SessionStateBuilder::new()
        .with_config(SessionConfig::new().with_target_partitions(3))
        .with_runtime_env(runtime.build_arc().unwrap())
        .with_default_features()
        .with_slicesort();
    let batch = |rows: &[(i64, Option<i32>, Option<String>)]| {
        RecordBatch::try_from_iter_with_nullable([
            (
                "id",
                Arc::new(rows.iter().map(|row| row.0).collect::<Int64Array>()) as ArrayRef,
                true,
            ),
            ("up", Arc::new(rows.iter().map(|row| row.1).collect::<Int32Array>()), true),
            ("name", Arc::new(rows.iter().map(|row| row.2.clone()).collect::<StringArray>()), true),
        ])
        .unwrap()
    };
    let partitions =
        rows.chunks(rows.len().div_ceil(3)).map(|part| part.chunks(500).map(batch).collect());
    let context = SessionContext::new_with_state(state.build());
    context
        .register_table(
            "t",
            Arc::new(MemTable::try_new(batch(&[]).schema(), partitions.collect()).unwrap()),
        )
        .unwrap();
    context
}

pub fn limited(bytes: usize) -> RuntimeEnvBuilder {
    RuntimeEnvBuilder::new().with_memory_limit(bytes, 1.0)
}

/// The result, and the metrics of the hierarchy's operator. All memory must have been given back.
pub async fn run(
    context: &SessionContext,
    sql: &str,
) -> Result<(Vec<RecordBatch>, String), String> {
    let plan = context.sql(sql).await.unwrap().create_physical_plan().await.unwrap();
    let batches =
        collect(Arc::clone(&plan), context.task_ctx()).await.map_err(|error| error.to_string())?;
    assert_eq!(context.runtime_env().memory_pool.reserved(), 0);
    let shown = DisplayableExecutionPlan::with_metrics(&*plan).indent(false).to_string();
    Ok((batches, shown.lines().filter(|line| line.contains("HierarchySortExec")).collect()))
}

fn numbers(batches: &[RecordBatch], column: usize) -> Vec<i64> {
    batches
        .iter()
        .flat_map(|batch| batch.column(column).as_primitive::<Int64Type>().values().to_vec())
        .collect()
}

/// Each row's parent is one of the `reach` rows before it, or none, or one that does not exist.
pub fn forest(seed: u64, count: usize, reach: usize) -> Vec<(i64, Option<i32>, Option<String>)> {
    let mut rng = Rng::with_seed(seed);
    let mut ids: Vec<i32> = (0..count as i32).map(|n| 2 * n - count as i32 / 4 * 2).collect();
    rng.shuffle(&mut ids);
    let row = |n: usize| {
        let parent = match rng.u8(..60) {
            _ if n == 0 => None,
            0 => None,
            1 => Some(ids[rng.usize(..count)] + 1),
            _ => Some(ids[n - 1 - rng.usize(..reach.min(n))]),
        };
        let name =
            ["a", "b", "ab", "", "é"].get(rng.usize(..6)).map(|name| name.repeat(rng.usize(1..3)));
        (i64::from(ids[n]), parent, name)
    };
    let mut rows: Vec<_> = (0..count).map(row).collect();
    rng.shuffle(&mut rows);
    rows
}

/// What users write today: a path for every row, and a join for the sizes.
fn recursive_query(is_root: &str, terms: &str) -> String {
    format!(
        "WITH RECURSIVE ranked AS (SELECT *, CAST(row_number() OVER (ORDER BY {terms}, id) AS BIGINT) AS place FROM t),
         tree AS (
           SELECT id, name, [place] AS path, place AS own, id AS root FROM ranked WHERE {is_root}
           UNION ALL
           SELECT r.id, r.name, array_append(path, place), place, root FROM ranked r JOIN tree ON r.up = tree.id),
         sizes AS (SELECT above, count(*) AS size FROM (SELECT unnest(path) AS above FROM tree) GROUP BY above)
         SELECT id, name, cardinality(path) - 1 AS tree_level, size AS tree_size, root AS tree_root
         FROM tree JOIN sizes ON own = above ORDER BY path"
    )
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn random_forests_come_out_as_a_recursive_query_has_them(
        seed: u64,
        count in prop_oneof![1..40usize, 40..1500usize],
        reach in prop::sample::select(&[12, 100, 10_000][..]),
        terms in prop::sample::select(&["id", "name DESC", "name NULLS FIRST, id % 3 DESC"][..]),
        skips_orphans: bool,
    ) {
        let rows = forest(seed, count, reach);
        let shown = |batches: &[RecordBatch]| pretty_format_batches(batches).unwrap().to_string().replace(['+', '-', ' '], "");
        let is_root = if skips_orphans { "up IS NULL" } else { "up IS NULL OR up % 2 <> 0" };
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
            let plain = session(&rows, RuntimeEnvBuilder::new());
            let expected = plain.sql(&recursive_query(is_root, terms)).await.unwrap().collect().await.unwrap();
            for runtime in [limited(96 * KIB), limited(512 * KIB), RuntimeEnvBuilder::new()] {
                let context = session(&rows, runtime);
                context.sql(&format!("SET slicesort.orphans = '{}'", if skips_orphans { "skip" } else { "root" })).await.unwrap();
                let nodes = format!("SELECT id, name, tree_level, tree_size, tree_root FROM hierarchy_nodes('t', 'id', 'up', '{terms}')");
                assert_eq!(shown(&run(&context, &nodes).await.unwrap().0), shown(&expected));
                let ordered = run(&context, &format!("SELECT id FROM t ORDER BY HIERARCHY(id, up), {terms}")).await.unwrap();
                assert_eq!(numbers(&ordered.0, 0), numbers(&expected, 0));
            }
        });
    }
}

/// Row `n` has the parent `parent(n)`, and the rows come shuffled.
fn table(
    count: i32,
    parent: impl Fn(i32) -> Option<i32>,
) -> Vec<(i64, Option<i32>, Option<String>)> {
    let mut rows: Vec<_> = (0..count).map(|n| (n.into(), parent(n), None)).collect();
    Rng::with_seed(1).shuffle(&mut rows);
    rows
}

#[tokio::test]
async fn rows_and_even_their_ids_spill_and_give_the_same_answer() {
    let rows = forest(7, 40_000, 5000);
    let sql =
        "SELECT id, tree_level, tree_size, tree_root FROM hierarchy_nodes('t', 'id', 'up', 'name')";
    let (expected, metrics) = run(&session(&rows, RuntimeEnvBuilder::new()), sql).await.unwrap();
    assert!(
        metrics.contains("spilled_rows=0") && metrics.contains("resident_rows=40"),
        "{metrics}"
    );
    for (memory, has_tree_on_disk) in [(4096 * KIB, false), (512 * KIB, true)] {
        let (batches, metrics) = run(&session(&rows, limited(memory)), sql).await.unwrap();
        assert!(!metrics.contains("spilled_rows=0"), "{metrics}");
        assert!(metrics.contains("resident_rows=0"), "{metrics}");
        assert_eq!(!metrics.contains("rounds_on_disk=0"), has_tree_on_disk, "{metrics}");
        assert!((0..4).all(|column| numbers(&batches, column) == numbers(&expected, column)));
    }
}

#[tokio::test]
async fn a_bushy_forest_beyond_memory_takes_one_sort() {
    let mut rows =
        table(60_000, |n| (n % 5000 > 0).then(|| if n % 701 == 0 { -n } else { n / 12 }));
    rows.iter_mut().for_each(|row| row.2 = (row.0 % 7 > 0).then(|| format!("name {}", row.0 % 5)));
    let nodes = "SELECT id, tree_level, tree_size, tree_root FROM hierarchy_nodes('t', 'id', 'up', 'name DESC')";
    let by_text = "SELECT id FROM t ORDER BY HIERARCHY('employee-' || id, 'employee-' || up), arrow_cast(name, 'Dictionary(Int8, Utf8)')";
    for (sql, orphans) in [(nodes, "root"), (nodes, "skip"), (by_text, "root")] {
        let [roomy, tight] =
            [RuntimeEnvBuilder::new(), limited(3072 * KIB)].map(|it| session(&rows, it));
        for context in [&roomy, &tight] {
            context.sql(&format!("SET slicesort.orphans = '{orphans}'")).await.unwrap();
        }
        let (expected, (batches, metrics)) =
            (run(&roomy, sql).await.unwrap().0, run(&tight, sql).await.unwrap());
        assert!(metrics.contains("gap_rows=") && !metrics.contains("gap_rows=0"), "{metrics}");
        assert!(
            (0..batches[0].num_columns())
                .all(|column| numbers(&batches, column) == numbers(&expected, column))
        );
    }
}

#[tokio::test]
async fn long_ids_and_keys_that_start_alike_give_one_order_at_any_memory() {
    let sql = "SELECT id FROM t \
               ORDER BY HIERARCHY('employee-' || id, 'employee-' || up), 'one long start ' || name";
    let giant_family = table(40_000, |n| (n > 0).then_some(n / 39_000));
    for rows in [forest(3, 20_000, 50), giant_family] {
        let (resident, metrics) =
            run(&session(&rows, RuntimeEnvBuilder::new()), sql).await.unwrap();
        assert!(!metrics.contains("resident_rows=0"), "{metrics}");
        let (sorted, metrics) = run(&session(&rows, limited(2048 * KIB)), sql).await.unwrap();
        assert!(metrics.contains("resident_rows=0"), "{metrics}");
        assert_eq!(numbers(&resident, 0), numbers(&sorted, 0));
    }
}

#[tokio::test]
async fn rows_larger_than_a_batch_come_out_whole_among_small_ones() {
    let context = session(&table(9, |n| (n > 0).then(|| n - 1)), RuntimeEnvBuilder::new());
    let sql = "SELECT CAST(length(filler) AS BIGINT) FROM hierarchy_nodes('wide', 'id', 'up')";
    let view = "CREATE VIEW wide AS SELECT id, up, repeat('x', id % 3 * 400000) AS filler FROM t";
    context.sql(view).await.unwrap();
    let (batches, metrics) = run(&context, sql).await.unwrap();
    assert!(metrics.contains("resident_rows=9"), "{metrics}");
    assert_eq!(numbers(&batches, 0), [0, 400_000, 800_000].repeat(3));
}

#[tokio::test]
async fn a_chain_is_ordered_in_memory_and_on_disk() {
    for (depth, runtime) in [(200_000, RuntimeEnvBuilder::new()), (10_000, limited(512 * KIB))] {
        let context = session(&table(depth, |n| (n > 0).then(|| n - 1)), runtime);
        let (batches, _) =
            run(&context, "SELECT id, tree_level, tree_size FROM hierarchy_nodes(t, id, up)")
                .await
                .unwrap();
        let levels: Vec<i64> = (0..depth.into()).collect();
        assert!(numbers(&batches, 0) == levels && numbers(&batches, 1) == levels);
        assert!(numbers(&batches, 2).into_iter().eq((1..=depth.into()).rev()));
    }
}

#[tokio::test]
async fn a_cycle_is_named_by_the_same_id_at_any_memory() {
    // A long tail hangs from a cycle of the rows 6000 to 8999.
    let rows = table(9000, |n| Some(if n == 8999 { 6000 } else { n + 1 }));
    for runtime in [RuntimeEnvBuilder::new(), limited(512 * KIB)] {
        let error = run(&session(&rows, runtime), "SELECT id FROM t ORDER BY HIERARCHY(id, up)")
            .await
            .unwrap_err();
        assert!(error.contains("the row with id 6000 is its own ancestor"), "{error}");
    }
}

#[tokio::test]
async fn a_deep_forest_has_the_same_sums_on_disk_and_names_its_least_cycle() {
    let sql = "SELECT id, tree_level, tree_size FROM hierarchy_nodes('t', 'id', 'up', 'name')";
    for reach in [2, 30] {
        let rows = forest(11, 30_000, reach);
        let (expected, _) = run(&session(&rows, RuntimeEnvBuilder::new()), sql).await.unwrap();
        let (batches, metrics) = run(&session(&rows, limited(512 * KIB)), sql).await.unwrap();
        assert!(!metrics.contains("rounds_on_disk=0"), "{metrics}");
        assert!((0..3).all(|column| numbers(&batches, column) == numbers(&expected, column)));
    }
    // The rows from 5000 on make cycles of a thousand each.
    let rows = table(20_000, |n| Some(if n >= 5000 && n % 1000 == 999 { n - 999 } else { n + 1 }));
    let error = run(&session(&rows, limited(512 * KIB)), sql).await.unwrap_err();
    assert!(error.contains("the row with id 5000 is its own ancestor"), "{error}");
}

#[tokio::test]
async fn a_session_without_a_disk_manager_is_not_spilled_behind_its_back() {
    let no_disk = DiskManagerBuilder::default().with_mode(DiskManagerMode::Disabled);
    let context =
        session(&forest(1, 20_000, 100), limited(512 * KIB).with_disk_manager_builder(no_disk));
    let error = run(&context, "SELECT id FROM t ORDER BY HIERARCHY(id, up)").await.unwrap_err();
    assert!(error.contains("enable the session's disk manager"), "{error}");
}

#[tokio::test]
async fn a_data_frame_sorts_the_same_way_without_a_stock_sort() {
    let context = session(&table(5, |n| (n > 0).then_some(n / 3)), RuntimeEnvBuilder::new());
    let frame = context.table("t").await.unwrap();
    let sorted =
        frame.sort_hierarchy(col("id"), col("up"), vec![col("id").sort(false, false)]).unwrap();
    assert_eq!(numbers(&sorted.clone().collect().await.unwrap(), 0), [0, 2, 1, 4, 3]);
    let explained = sorted.explain(false, true).unwrap().to_string().await.unwrap();
    assert!(
        explained.contains("HierarchySortExec") && explained.contains("families=3"),
        "{explained}"
    );
    assert!(!explained.contains(" SortExec"), "{explained}");
}
