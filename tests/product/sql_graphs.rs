//! Start rows, several parents, cycles and aggregates, beside a naive recursion.

use std::collections::{BTreeMap, HashSet};

use arrow::array::RecordBatch;
use arrow::util::display::array_value_to_string;
use fastrand::Rng;
use proptest::prelude::*;
use slicesort::sql::datafusion::execution::runtime_env::RuntimeEnvBuilder;

use crate::sql_forests::{KIB, forest, limited, run, session};
use crate::support::seeded;

type Row = (i64, Option<i32>, Option<String>);

const COLUMNS: &str = "id, tree_level, tree_size, tree_outline, total, last, trail, named";
const AGGREGATES: &str = "order_by => 'name NULLS FIRST', columns => 'tree_outline', \
    subtree => 'sum(id) AS total, max(name) AS last', \
    path => 'string_agg(id, ''/'') AS trail, last_value(name) IGNORE NULLS AS named'";

/// Walks the rows as the manual says, and writes a line of [`COLUMNS`] for each.
struct Recursion<'a> {
    children: BTreeMap<i64, Vec<&'a Row>>,
    max_level: usize,
    lines: Vec<String>,
}

impl<'a> Recursion<'a> {
    fn lines(rows: &'a [Row], is_root: impl Fn(&Row) -> bool, max_level: usize) -> Vec<String> {
        let mut sorted: Vec<_> = rows.iter().collect();
        sorted.sort_by_key(|(id, _, name)| (name, id));
        let mut walk = Self { children: BTreeMap::new(), max_level, lines: Vec::new() };
        for row in
            sorted.iter().filter(|row| row.1.is_some_and(|parent| i64::from(parent) != row.0))
        {
            walk.children.entry(row.1.unwrap().into()).or_default().push(row);
        }
        for (root, place) in sorted.into_iter().filter(|row| is_root(row)).zip(1..) {
            walk.visit(&mut vec![root], format!("{place}"));
        }
        walk.lines
    }

    /// Returns the size, the sum of ids and the greatest name of the subtree at the end of `path`.
    fn visit(&mut self, path: &mut Vec<&'a Row>, outline: String) -> (usize, i64, Option<&'a str>) {
        let (level, line) = (path.len() - 1, self.lines.len());
        let (id, _, name) = path[level];
        self.lines.push(String::new());
        let (mut size, mut total, mut last) = (1, *id, name.as_deref());
        let descends = level < self.max_level && path[..level].iter().all(|above| above.0 != *id);
        for (child, place) in
            self.children.get(id).filter(|_| descends).cloned().into_iter().flatten().zip(1..)
        {
            path.push(child);
            let below = self.visit(path, format!("{outline}.{place}"));
            (size, total, last) = (size + below.0, total + below.1, last.max(below.2));
            path.pop();
        }
        let trail = path.iter().map(|row| row.0.to_string()).collect::<Vec<_>>().join("/");
        let named = path.iter().rev().find_map(|row| row.2.as_deref()).unwrap_or("");
        self.lines[line] =
            format!("{id},{level},{size},{outline},{total},{},{trail},{named}", last.unwrap_or(""));
        (size, total, last)
    }
}

fn lines_of(batches: &[RecordBatch]) -> Vec<String> {
    let line = |batch: &RecordBatch, row| {
        batch
            .columns()
            .iter()
            .map(|column| array_value_to_string(column, row).unwrap())
            .collect::<Vec<_>>()
            .join(",")
    };
    batches
        .iter()
        .flat_map(|batch| (0..batch.num_rows()).map(move |row| line(batch, row)))
        .collect()
}

/// The result of `sql`, which must be the same in memory and on disk.
fn result(rows: &[Row], sql: &str) -> Vec<String> {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let roomy = lines_of(&run(&session(rows, RuntimeEnvBuilder::new()), sql).await.unwrap().0);
        assert!(
            roomy == lines_of(&run(&session(rows, limited(1024 * KIB)), sql).await.unwrap().0),
            "{sql}"
        );
        roomy
    })
}

/// Rows with ids below `ids` and any parents, so that some ids repeat and some make cycles.
fn graph(seed: u64, count: usize, ids: i32) -> Vec<Row> {
    let mut rng = Rng::with_seed(seed);
    (0..count)
        .map(|n| {
            (
                rng.i32(0..ids).into(),
                (rng.u8(..9) > 0).then(|| rng.i32(0..ids)),
                Some(format!("n{n}")),
            )
        })
        .collect()
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn subtrees_and_aggregates_are_those_of_a_recursion(
        seed: u64,
        count in prop_oneof![1..60usize, 6000..9000usize],
        max_level in prop::sample::select(&[None, Some(0), Some(3)][..]),
        every in prop::sample::select(&[None, Some(7), Some(1000)][..]),
    ) {
        let rows = forest(seed, count, 400);
        let start = every.map_or(String::new(), |every| format!(", start => id % {every} = 0"));
        let depth = max_level.map_or(String::new(), |level| format!(", max_level => {level}"));
        let is_root = |row: &Row| every.map_or(row.1.is_none_or(|parent| parent % 2 != 0), |every| row.0 % every == 0);
        let sql = format!("SELECT {COLUMNS} FROM hierarchy_nodes(t, 'id', 'up', {AGGREGATES}{start}{depth})");
        prop_assert!(result(&rows, &sql) == Recursion::lines(&rows, is_root, max_level.unwrap_or(usize::MAX)));
    }

    #[test]
    fn graphs_with_cycles_unfold_as_a_recursion_does(
        seed: u64,
        (count, ids) in prop::sample::select(&[(8, 4), (30, 20), (7000, 7000)][..]),
        max_level in prop::sample::select(&[2, 5, 9][..]),
    ) {
        let rows = graph(seed, count, ids);
        let sql = format!(
            "SELECT {COLUMNS} FROM hierarchy_nodes(t, 'id', 'up', {AGGREGATES}, parents => 'many', cycles => 'break', \
             start => id % 3 = 0, max_level => {max_level})"
        );
        prop_assert!(result(&rows, &sql) == Recursion::lines(&rows, |row| row.0 % 3 == 0, max_level));
    }

    #[test]
    fn each_cycle_is_listed_once_and_cut_above_its_least_id(seed: u64, count in prop_oneof![2..40i32, 6000..9000i32]) {
        let mut rng = Rng::with_seed(seed);
        let mut parent = |id: i32| (id + rng.i32(-4..5)).rem_euclid(count);
        let mut rows: Vec<Row> = (0..count).map(|id| (id.into(), Some(parent(id)), None)).collect();
        let is_least_of_cycle = |id: i64| {
            let (mut seen, mut above) = (HashSet::new(), id);
            while above >= id && seen.insert(above) {
                above = rows[above as usize].1.unwrap().into();
            }
            above == id && seen.len() > 1
        };
        let cuts: Vec<_> = (0..count.into()).filter(|id| is_least_of_cycle(*id)).collect();
        let listed = result(&rows, "SELECT id FROM hierarchy_check(t, 'id', 'up')");
        let mut listed: Vec<i64> = listed.iter().map(|id| id.parse().unwrap()).collect();
        listed.sort();
        prop_assert!(listed == cuts);
        let broken = result(&rows, &format!("SELECT {COLUMNS} FROM hierarchy_nodes(t, 'id', 'up', {AGGREGATES}, cycles => 'break')"));
        cuts.iter().for_each(|id| rows[*id as usize].1 = Some(*id as i32));
        prop_assert_eq!(broken.len(), rows.len());
        prop_assert!(broken == Recursion::lines(&rows, |row| row.1 == Some(row.0 as i32), usize::MAX));
    }
}

#[test]
fn a_long_chain_is_added_up_from_a_start_row() {
    let rows: Vec<Row> = (0..40_000).map(|id| (id.into(), Some(id - 1), None)).collect();
    let sql = "SELECT below, above FROM hierarchy_nodes(t, 'id', 'up', start => id = 1, subtree => 'count(*) AS below', path => 'sum(id) AS above')";
    let expected: Vec<_> =
        (1..40_000i64).map(|id| format!("{},{}", 40_000 - id, id * (id + 1) / 2)).collect();
    assert!(result(&rows, sql) == expected);
}
