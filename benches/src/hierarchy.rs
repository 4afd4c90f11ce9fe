//! The experiments on `ORDER BY HIERARCHY`: beside a recursive query, at size, and at depth.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::bench::{Bench, succeed};
use crate::measure::{self, Measurement, Result, verdict};

const ROWS: f64 = 5e6;

/// Runs `query` in memory and spilling, beside DuckDB's `job`, and checks that the results agree.
fn beside_duckdb(bench: &Bench, job: &str, query: &str, rows: u64, input: &Path) -> Result<()> {
    let (ours, theirs) = (bench.folder.join("output.parquet"), bench.folder.join("peer.parquet"));
    let caps = [2048, 256];
    let [mut roomy, mut tight] = caps.map(|cap| sql(bench, query, &ours, cap));
    let mut duckdb = peer(bench, job)?;
    duckdb.arg(input).arg(&ours);
    let [runs @ .., duckdb] =
        measure::medians(bench.runs, [&mut roomy, &mut tight, &mut duckdb], &ours)?;
    // The peer had the last turn.
    std::fs::rename(&ours, &theirs)?;
    println!("| Job | Rows | `--memory` | s | MiB | Times as fast |\n|---|--:|--:|--:|--:|--:|");
    println!(
        "| DuckDB: recursive, by a path list | {rows} | | {:.2} | {:.0} | 1.00 |",
        duckdb.seconds, duckdb.peak_mib
    );
    for ((cap, run), mut command) in caps.into_iter().zip(runs).zip([roomy, tight]) {
        measure::median(1, &mut command, &ours)?;
        succeed(peer(bench, "compare")?.arg(&ours).arg(&theirs))?;
        print_row("slicesort", rows, cap, &run, &format!("{:.2}", duckdb.seconds / run.seconds));
    }
    Ok(())
}

/// A sum over each subtree with a path of names, and what start rows cost.
pub fn roll_up(bench: &Bench) -> Result<()> {
    let (ours, (rows, input)) = (bench.folder.join("output.parquet"), table(bench, 1.0)?);
    let query = |more: &str| {
        format!(
            "SELECT id, payroll, heads, trail FROM hierarchy_nodes({}, 'id', 'parent', 'name', \
         subtree => 'sum(id % 1000) AS payroll, count(*) AS heads', path => 'string_agg(name, ''/'') AS trail'{more})",
            file(&input)
        )
    };
    beside_duckdb(bench, "roll_up", &query(""), rows, &input)?;
    for (job, start) in [
        ("slicesort, from 100 start rows", "id < 100"),
        ("slicesort, from the root as a start row", "parent IS NULL"),
    ] {
        for cap in [2048, 256] {
            let run = measure::median(
                1,
                &mut sql(bench, &query(&format!(", start => {start}")), &ours, cap),
                &ours,
            )?;
            print_row(job, rows, cap, &run, "");
        }
    }
    Ok(())
}

pub fn hierarchy(bench: &Bench) -> Result<()> {
    let (ours, (rows, input)) = (bench.folder.join("output.parquet"), table(bench, 1.0)?);
    beside_duckdb(bench, "order", &order(&file(&input)), rows, &input)?;
    let (rows, input) = table(bench, 10.0)?;
    let run = measure::median(1, &mut sql(bench, &order(&file(&input)), &ours, 256), &ours)?;
    print_row("slicesort", rows, 256, &run, "");
    for (depth, memory_mib) in [(1_000_000, 2048), (4_000_000, 2048), (1_000_000, 32)] {
        let chain =
            format!("(SELECT value AS id, value - 1 AS parent, 'a' AS name FROM range({depth}))");
        let run = measure::median(1, &mut sql(bench, &order(&chain), &ours, memory_mib), &ours)?;
        print_row("slicesort, one chain", depth, memory_mib, &run, "");
    }
    Ok(())
}

fn peer(bench: &Bench, command: &str) -> Result<Command> {
    let mut peer = bench.python_peer("forest.py", &["duckdb==2.0.1", "numpy", "pyarrow"])?;
    peer.arg(command).current_dir(&bench.folder);
    Ok(peer)
}

fn table(bench: &Bench, factor: f64) -> Result<(u64, PathBuf)> {
    let rows = (ROWS * bench.scale * factor) as u64;
    let path = bench.folder.join(format!("forest-{rows}.parquet"));
    if !path.exists() {
        let partial = path.with_extension("partial");
        succeed(peer(bench, "generate")?.arg(rows.to_string()).arg(&partial))?;
        std::fs::rename(partial, &path)?;
    }
    Ok((rows, path))
}

fn file(path: &Path) -> String {
    format!("'{}'", path.to_string_lossy().replace('\'', "''"))
}

fn order(table: &str) -> String {
    format!("SELECT * FROM {table} ORDER BY HIERARCHY(id, parent), name")
}

fn sql(bench: &Bench, query: &str, output: &Path, memory_mib: u64) -> Command {
    let mut command = bench.job("sql", Path::new(query), output, memory_mib);
    command.stdout(Stdio::null());
    command
}

fn print_row(job: &str, rows: u64, memory_mib: u64, run: &Measurement, ratio: &str) {
    let (Measurement { seconds, peak_mib, .. }, verdict) = (run, verdict(run.peak_mib, memory_mib));
    println!(
        "| {job} | {rows} | {memory_mib}MiB | {seconds:.2} | {peak_mib:.0}{verdict} | {ratio} |"
    );
}
