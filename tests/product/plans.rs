//! The public operators in plans of a user's own, under DataFusion's optimizer.

use std::io::Cursor;
use std::sync::{Arc, Mutex};

use arrow::array::{ArrayRef, AsArray, BinaryArray, Int64Array, RecordBatch};
use arrow::compute::{concat_batches, lexsort_to_indices};
use arrow::datatypes::Int64Type;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::expressions::col;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, Partitioning, collect, displayable,
};
use datafusion::physical_planner::DefaultPhysicalPlanner;
use datafusion::prelude::{SessionConfig, SessionContext};
use slicesort::operators::{
    Budget, Comparison, DiffExec, Document, Hierarchy, HierarchySortExec, MergeExec, NestExec,
    NestOptions, RankExec, RankJoinExec, Rules, Scratch, ShredExec, ShredOptions, SliceSortExec,
    Slices, StitchExec, Table, TreeColumn, Warnings, document_mapping,
};
use slicesort::{Input, OnConflict, Options, Output};

type Plan = Arc<dyn ExecutionPlan>;

const RULES: [&str; 2] = ["g => @id number", "e => @id number desc"];

fn session(memory_bytes: usize) -> SessionContext {
    let runtime =
        RuntimeEnvBuilder::new().with_memory_limit(memory_bytes, 1.0).build_arc().unwrap();
    let budget = Budget::new(memory_bytes, 2);
    let scratch = Scratch::try_new(budget, &runtime.memory_pool, std::env::temp_dir()).unwrap();
    let config = SessionConfig::new().with_extension(scratch).with_target_partitions(4);
    SessionContext::new_with_config_rt(config.with_batch_size(16), runtime)
}

fn document(name: &str, xml: impl Into<String>) -> Document {
    Document::new(name, Cursor::new(xml.into()))
}

fn by(rules: &[&str]) -> ShredOptions {
    ShredOptions::new(Rules::parse(rules).unwrap()).with_collapse_bytes(0)
}

fn comparing(rules: &[&str]) -> Comparison {
    Comparison::try_new(ShredOptions::new(Rules::parse(rules).unwrap())).unwrap()
}

/// `count` groups of five elements, in no order. `attribute` is on each element.
fn groups(count: usize, attribute: &str) -> String {
    let group = |at: usize| {
        let elements: String =
            (0..5).map(|e| format!("<e id='{}' {attribute}/>", (e * 3 + at) % 5)).collect();
        format!("<g id='{}'>{elements}</g>", at * 7919 % count)
    };
    format!("<r>{}</r>", (0..count).map(group).collect::<String>())
}

fn optimized(session: &SessionContext, plan: Plan) -> Plan {
    let planner = DefaultPhysicalPlanner::default();
    planner.optimize_physical_plan(plan, &session.state(), |_, _| ()).unwrap()
}

fn shown(plan: &Plan) -> String {
    displayable(&**plan).indent(false).to_string()
}

fn sorted_by(input: Plan, column: &str) -> Plan {
    let term = PhysicalSortExpr::new_default(col(column, &input.schema()).unwrap());
    Arc::new(SortExec::new([term].into(), input))
}

fn scattered(input: Plan) -> Plan {
    Arc::new(RepartitionExec::try_new(input, Partitioning::RoundRobinBatch(3)).unwrap())
}

fn metric(plan: &dyn ExecutionPlan, name: &str) -> usize {
    plan.metrics().unwrap().sum_by_name(name).unwrap().as_usize()
}

fn listener() -> (Warnings, Arc<Mutex<Vec<String>>>) {
    let heard = Arc::new(Mutex::new(Vec::new()));
    let shared = Arc::clone(&heard);
    (Warnings::new(move |warning| shared.lock().unwrap().push(warning)), heard)
}

async fn xml_of(session: &SessionContext, plan: Plan) -> datafusion::error::Result<String> {
    let batches = collect(plan, session.task_ctx()).await?;
    let pieces = batches.iter().flat_map(|batch| batch["xml"].as_binary::<i32>().iter().flatten());
    Ok(String::from_utf8(pieces.flatten().copied().collect()).unwrap())
}

async fn rows_of(session: &SessionContext, plan: Plan) -> RecordBatch {
    let batches = collect(Arc::clone(&plan), session.task_ctx()).await.unwrap();
    concat_batches(&plan.schema(), &batches).unwrap()
}

/// Runs `plan`, checks each ordering that it declares against its rows, and names their columns.
async fn true_orderings(session: &SessionContext, plan: Plan) -> Vec<String> {
    let rows = rows_of(session, Arc::clone(&plan)).await;
    let mut columns = Vec::new();
    for ordering in plan.equivalence_properties().oeq_class().iter() {
        let terms: Vec<_> =
            ordering.iter().map(|term| term.evaluate_to_sort_column(&rows).unwrap()).collect();
        let places = lexsort_to_indices(&terms, None).unwrap();
        for term in &terms {
            assert_eq!(&arrow::compute::take(&term.values, &places, None).unwrap(), &term.values);
        }
        columns.push(ordering[0].expr.to_string().split('@').next().unwrap().to_owned());
    }
    columns.sort();
    columns
}

/// The sort of `xml`, with `sort` for each level's rows and `spoil` over the scan of each slice.
async fn stitch_of(
    session: &SessionContext,
    xml: &str,
    spoil: fn(Plan) -> Plan,
    sort: fn(Plan) -> Plan,
) -> Plan {
    let context = session.task_ctx();
    let shred = Arc::new(ShredExec::new(document("x.xml", xml), by(&RULES)));
    let (mut levels, mut mapping) = (Vec::new(), document_mapping(&context).unwrap());
    for slice in Slices::collect(shred, &context).await.unwrap() {
        let join = |rows: Plan, columns| -> Plan {
            Arc::new(RankJoinExec::try_new(rows, mapping.clone().scan(), columns).unwrap())
        };
        levels.push(sort(join(spoil(slice.rows.scan()), StitchExec::INPUT_COLUMNS)));
        let parents = slice_sorted(join(slice.parents.scan(), RankExec::INPUT_COLUMNS));
        let by_id = slice_sorted(Arc::new(RankExec::try_new(parents).unwrap()));
        mapping = Table::collect("mapping", by_id, &context).await.unwrap();
    }
    Arc::new(StitchExec::try_new(levels).unwrap())
}

fn slice_sorted(input: Plan) -> Plan {
    Arc::new(SliceSortExec::try_new(input).unwrap().with_share(0.25))
}

fn sorted_by_the_job(xml: &str) -> String {
    let (mut sorted, options) = (Vec::new(), Options::new().by(RULES[0]).by(RULES[1]));
    let input = Input::bytes("x.xml", xml.to_owned());
    slicesort::sort(input, Output::writer(&mut sorted), &options).unwrap();
    String::from_utf8(sorted).unwrap()
}

#[tokio::test]
async fn the_optimizer_adds_no_sort_or_repartition_where_the_inputs_are_in_order() {
    let (session, xml) = (session(256 << 20), groups(300, ""));
    let plan = stitch_of(&session, &xml, |scan| scan, slice_sorted).await;
    let better = optimized(&session, plan);
    let text = shown(&better);
    assert!(!text.contains(" SortExec") && !text.contains("Repartition"), "{text}");
    assert_eq!(xml_of(&session, better).await.unwrap(), sorted_by_the_job(&xml));
}

#[tokio::test]
async fn the_optimizer_keeps_a_stock_sort_under_the_stitch_and_restores_a_slices_order() {
    let (session, xml) = (session(256 << 20), groups(300, ""));
    let spoil = |scan| scattered(sorted_by(scan, "key"));
    let plan = stitch_of(&session, &xml, spoil, |rows| sorted_by(rows, "order")).await;
    assert_eq!(xml_of(&session, optimized(&session, plan)).await.unwrap(), sorted_by_the_job(&xml));
}

#[tokio::test]
async fn several_partitions_are_an_error_where_their_order_counts() {
    let session = session(256 << 20);
    let plan = stitch_of(&session, &groups(300, ""), scattered, slice_sorted).await;
    let error = xml_of(&session, plan).await.unwrap_err().to_string();
    assert!(error.contains("RepartitionExec has 3 partitions"), "{error}");
}

#[tokio::test]
async fn the_sorts_read_every_partition_of_their_input() {
    let part = |ids: Vec<i64>| {
        let order = BinaryArray::from_iter_values(ids.iter().map(|id| id.to_be_bytes()));
        let parents: Int64Array = ids.iter().map(|id| Some(id / 2).filter(|id| *id > 0)).collect();
        let columns: [(_, ArrayRef, _); 3] = [
            ("order", Arc::new(order), false),
            ("id", Arc::new(Int64Array::from(ids)), false),
            ("parent", Arc::new(parents), true),
        ];
        vec![RecordBatch::try_from_iter_with_nullable(columns).unwrap()]
    };
    let parts = [part(vec![4, 1]), part(vec![5, 3]), part(vec![2])];
    let input = MemorySourceConfig::try_new_exec(&parts, parts[0][0].schema(), None).unwrap();
    let (session, schema) = (session(64 << 20), input.schema());
    let ids_of = async |plan: Plan| -> Vec<i64> {
        let batches = collect(plan, session.task_ctx()).await.unwrap();
        let ids = batches.iter().flat_map(|batch| batch["id"].as_primitive::<Int64Type>().values());
        ids.copied().collect()
    };
    assert_eq!(ids_of(slice_sorted(input.clone())).await, [1, 2, 3, 4, 5]);

    let tree = Hierarchy::new(col("id", &schema).unwrap(), col("parent", &schema).unwrap())
        .with_column(TreeColumn::Rank, "rank");
    let tree: Plan = Arc::new(HierarchySortExec::try_new(input, tree).unwrap());
    assert_eq!(ids_of(Arc::clone(&tree)).await, [1, 2, 4, 5, 3]);
    assert_eq!(true_orderings(&session, Arc::clone(&tree)).await, ["rank"]);
    assert!(!shown(&optimized(&session, sorted_by(tree, "rank"))).starts_with("SortExec"));
}

#[tokio::test]
async fn each_declared_ordering_is_true_of_the_rows() {
    let session = session(256 << 20);
    let context = session.task_ctx();
    let shred = Arc::new(ShredExec::new(document("x.xml", groups(3000, "")), by(&RULES)));
    let mut mapping = document_mapping(&context).unwrap();
    for slice in Slices::collect(shred, &context).await.unwrap() {
        let join = |rows: &Table, columns| -> Plan {
            let (rows, mapping) = (rows.clone().scan(), mapping.clone().scan());
            Arc::new(RankJoinExec::try_new(rows, mapping, columns).unwrap())
        };
        let ranked = || -> Plan {
            let parents = slice_sorted(join(&slice.parents, RankExec::INPUT_COLUMNS));
            Arc::new(RankExec::try_new(parents).unwrap())
        };
        assert_eq!(true_orderings(&session, slice.rows.clone().scan()).await, ["id", "parid"]);
        assert_eq!(true_orderings(&session, join(&slice.rows, &["key", "id"])).await, ["id"]);
        assert!(
            true_orderings(&session, slice_sorted(join(&slice.rows, &["id"]))).await.is_empty()
        );
        assert_eq!(true_orderings(&session, ranked()).await, ["rank"]);
        let next = Table::collect("mapping", slice_sorted(ranked()), &context).await.unwrap();
        for column in ["order", "id"] {
            let by_stock_sort = optimized(&session, sorted_by(ranked(), column));
            assert_eq!(
                rows_of(&session, by_stock_sort).await["rank"].as_ref(),
                rows_of(&session, next.clone().scan()).await["rank"].as_ref()
            );
        }
        assert_eq!(true_orderings(&session, next.clone().scan()).await, ["id"]);
        mapping = next;
    }
}

#[tokio::test]
async fn a_merge_that_spills_gives_the_jobs_bytes_and_counts_its_work() {
    let (first, second) = (groups(3000, "a='1'"), groups(3000, "b='2'"));
    // The key of the second rule is one that only a sort of the result can read.
    for rules in [&RULES[..], &["g => @id number", "e => @id", "r => count(g)"]] {
        let options = rules.iter().fold(Options::new(), |options, rule| options.by(*rule));
        let inputs = [Input::bytes("a.xml", first.clone()), Input::bytes("b.xml", second.clone())];
        let mut expected = Vec::new();
        slicesort::merge(inputs, Output::writer(&mut expected), &options).unwrap();
        for emits_early in [false, true] {
            let documents = vec![document("a.xml", &first), document("b.xml", &second)];
            let merge =
                MergeExec::union(documents, comparing(rules)).with_early_output(emits_early);
            let merge = Arc::new(merge);
            let xml = xml_of(&session(1 << 20), merge.clone()).await.unwrap();
            assert!(xml.as_bytes() == expected, "{rules:?} {emits_early}");
            assert!(merge.metrics().unwrap().spilled_bytes().unwrap() > 0);
            assert!(metric(&*merge, "merge_time") > 0 && metric(&*merge, "conflicts") == 0);
            assert_eq!(merge.declared_encoding(), Some("UTF-8"));
        }
    }
}

#[tokio::test]
async fn a_conflict_fails_a_merge_unless_a_side_is_chosen() {
    let session = session(64 << 20);
    let merge = || {
        let [base, ours, theirs] =
            [1, 2, 3].map(|value| document("x.xml", format!("<r><a>{value}</a></r>")));
        MergeExec::three_way(base, ours, theirs, comparing(&[]))
    };
    let paths = Arc::new(Mutex::new(Vec::new()));
    let shared = Arc::clone(&paths);
    let listed =
        merge().with_conflict_listener(move |one| shared.lock().unwrap().push(one.path.clone()));
    let error = xml_of(&session, Arc::new(listed)).await.unwrap_err().to_string();
    assert!(error.contains("1 conflict, at /r/a"), "{error}");
    assert_eq!(*paths.lock().unwrap(), ["/r/a"]);

    let (warnings, heard) = listener();
    let settled = Arc::new(merge().with_on_conflict(OnConflict::Last).with_warnings(warnings));
    assert_eq!(xml_of(&session, settled.clone()).await.unwrap(), "<r><a>3</a></r>");
    assert_eq!((metric(&*settled, "conflicts"), heard.lock().unwrap().len()), (1, 1));
    let again = xml_of(&session, settled).await.unwrap_err().to_string();
    assert!(again.contains("has already run"), "{again}");
    let nothing = Arc::new(MergeExec::union(Vec::new(), comparing(&[])));
    let error = xml_of(&session, nothing).await.unwrap_err().to_string();
    assert!(error.contains("a merge needs a document"), "{error}");
}

#[tokio::test]
async fn an_update_replaces_values_and_a_diff_warns_of_a_rule_that_fits_nothing() {
    let (session, old) = (session(64 << 20), "<r><a>1</a><b>2</b></r>");
    let batch = document("batch.xml", "<r><b>3</b></r>");
    let update = MergeExec::update(document("old.xml", old), batch, comparing(&[]));
    let new = xml_of(&session, Arc::new(update)).await.unwrap();
    assert_eq!(new, "<r><a>1</a><b>3</b></r>");

    let (warnings, heard) = listener();
    let (old, new) = (document("old.xml", old), document("new.xml", new));
    let diff = Arc::new(DiffExec::new(old, new, comparing(&["c => @id"])).with_warnings(warnings));
    let changes = collect(diff.clone(), session.task_ctx()).await.unwrap();
    assert_eq!(changes[0]["path"].as_string::<i32>().value(0), "/r/b");
    assert_eq!(diff.metrics().unwrap().output_rows(), Some(1));
    assert!(heard.lock().unwrap()[0].contains("c => @id"), "{heard:?}");
}

#[tokio::test]
async fn nested_rows_survive_being_planned_twice_and_warn_of_what_was_rescued() {
    let (session, mut schema) = (session(64 << 20), Vec::new());
    let sample = Input::bytes("sample.xml", "<r><g id='1'><e n='1'/></g></r>");
    slicesort::schema([sample], Output::writer(&mut schema), &Options::new().rows("e")).unwrap();
    let options = NestOptions::default().with_schema(str::from_utf8(&schema).unwrap()).unwrap();
    let options = options.with_carry("group=../@id").with_rescue(true);
    let xml = "<r><g id='2'><e n='many'/></g><g id='1'><e n='5'/></g></r>";
    let (documents, (warnings, heard)) = (vec![document("x.xml", xml)], listener());
    let nest = NestExec::try_new(documents, by(&RULES[..1]), options, &session.task_ctx()).await;
    let nest: Plan = Arc::new(nest.unwrap().with_warnings(warnings));

    drop(Arc::clone(&nest).reset_state().unwrap());
    let nest = optimized(&session, nest.reset_state().unwrap());
    let rows = collect(Arc::clone(&nest), session.task_ctx()).await.unwrap();
    assert_eq!(rows[0]["group"].as_ref(), &Int64Array::from(vec![1, 2]));
    assert_eq!(rows[0]["_n"].as_ref(), &Int64Array::from(vec![Some(5), None]));
    assert_eq!(metric(&*nest, "rescued_values"), 1);
    assert!(
        heard.lock().unwrap().iter().any(|warning| warning.contains("rescue column: 1")),
        "{heard:?}"
    );
}
