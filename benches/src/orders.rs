//! Sorting nested orders as JSON Lines and as Parquet, beside DuckDB, Polars and jq.

use std::path::Path;
use std::process::Command;

use crate::bench::{Bench, succeed};
use crate::measure::{self, Result, megabytes, verdict};

const ORDERS: f64 = 1.2e6;
const MEMORY_MIB: u64 = 256;
const JQ_SORT: &str = r#"jq -cs 'map(.line |= sort_by(-.price)) | sort_by(.id)[]' "$0" > "$1""#;

pub fn orders(bench: &Bench) -> Result<()> {
    let count = (ORDERS * bench.scale) as u64;
    let [lines, table] =
        ["jsonl", "parquet"].map(|it| bench.folder.join(format!("orders-{count}.{it}")));
    if !lines.exists() {
        let partial = lines.with_extension("partial");
        succeed(peer(bench, "generate")?.arg(count.to_string()).args([&partial, &table]))?;
        std::fs::rename(partial, &lines)?;
    }
    println!("| Input | Job | s | MiB | Times slicesort's time |\n|---|---|--:|--:|--:|");
    let mut jq = Command::new("sh");
    jq.args(["-c", JQ_SORT]);
    beside(bench, "JSON Lines", &lines, [("DuckDB", peer(bench, "with_duckdb")?), ("jq", jq)])?;
    let peers = [("DuckDB", peer(bench, "with_duckdb")?), ("Polars", peer(bench, "with_polars")?)];
    beside(bench, "Parquet", &table, peers)
}

/// Sorts `input` beside two `peers`, each of which takes it and an output. All results must agree.
fn beside(
    bench: &Bench,
    format: &str,
    input: &Path,
    mut peers: [(&str, Command); 2],
) -> Result<()> {
    let named =
        |name| bench.folder.join(name).with_extension(input.extension().unwrap_or_default());
    let (output, kept) = (named("output"), named("ours"));
    let mut ours = bench.job("sort", input, &output, MEMORY_MIB);
    ours.args(["--by", "/* => id", "--by", "line => price desc"]);
    let [first, second] = peers.each_mut().map(|(_, peer)| peer.args([input, &output]));
    let [second_run, first_run, own] =
        measure::medians(bench.runs, [second, first, &mut ours], &output)?;
    std::fs::rename(&output, &kept)?;

    let (size, verdict) = (megabytes(input)?, verdict(own.peak_mib, MEMORY_MIB));
    println!(
        "| {format}, {size} MB | slicesort | {:.2} | {:.0}{verdict} | 1.00 |",
        own.seconds, own.peak_mib
    );
    for ((name, mut command), run) in peers.into_iter().zip([first_run, second_run]) {
        measure::run(&mut command, &output)?;
        succeed(peer(bench, "compare")?.args([&kept, &output]))?;
        println!(
            "| | {name} | {:.2} | {:.0} | {:.2} |",
            run.seconds,
            run.peak_mib,
            run.seconds / own.seconds
        );
    }
    Ok(())
}

fn peer(bench: &Bench, command: &str) -> Result<Command> {
    let mut peer =
        bench.python_peer("orders.py", &["duckdb==2.0.1", "polars==2.2.0", "numpy", "pyarrow"])?;
    peer.arg(command).current_dir(&bench.folder);
    Ok(peer)
}
