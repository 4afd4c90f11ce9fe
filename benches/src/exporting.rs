//! The experiments on export: nested, inferred and sorted Parquet beside its peers.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::bench::Bench;
use crate::measure::{self, Measurement, Result, megabytes, verdict};
use crate::shapes::Shape;

const MEMORY_MIB: u64 = 256;
const OURS: &str = "slicesort: infer, sort every level, write all fields";

pub fn export(bench: &Bench) -> Result<()> {
    let (input, output) =
        (bench.document(Shape::Records, 1.0)?, bench.folder.join("output.parquet"));
    let mut peer = bench.python_peer("xml2arrow_export.py", &["xml2arrow==0.19.0", "pyarrow"])?;
    let both = [peer.arg(&input).arg(&output), &mut our_export(bench, &input, &output)];
    let [theirs, ours] = measure::medians(bench.runs, both, &output)?;
    print_header("xml2arrow");
    print_row(
        "xml2arrow: five flat fields from a mapping, unsorted",
        &input,
        &theirs,
        &theirs,
        "",
    )?;
    print_row(OURS, &input, &ours, &theirs, verdict(ours.peak_mib, MEMORY_MIB))?;

    let large = bench.document(Shape::Records, 10.0)?;
    measure_ours(bench, &large, 1, "the same at ten times the size", &theirs)?;
    Ok(fs::remove_file(large)?)
}

pub fn spark(bench: &Bench) -> Result<()> {
    let (input, output) = (bench.document(Shape::Records, 1.0)?, bench.folder.join("spark-output"));
    let mut peer = bench.python_peer("spark_export.py", &["pyspark==4.3.0"])?;
    let theirs =
        measure::median(1, peer.arg(&input).arg(&output).current_dir(&bench.folder), &output)?;
    fs::remove_dir_all(output)?;
    print_header("Spark");
    // The JVM outlives the process that is measured, so its memory is not known.
    println!(
        "| Spark: infer, sort rows and authors, write all fields | {} | {:.2} | | 1.00 |",
        megabytes(&input)?,
        theirs.seconds
    );
    measure_ours(bench, &input, bench.runs, OURS, &theirs)
}

fn measure_ours(
    bench: &Bench,
    input: &Path,
    runs: usize,
    job: &str,
    peer: &Measurement,
) -> Result<()> {
    let output = bench.folder.join("output.parquet");
    let ours = measure::median(runs, &mut our_export(bench, input, &output), &output)?;
    print_row(job, input, &ours, peer, verdict(ours.peak_mib, MEMORY_MIB))
}

fn our_export(bench: &Bench, input: &Path, output: &Path) -> Command {
    let mut command = bench.job("export", input, output, MEMORY_MIB);
    command.args(["--by", "article => @id", "--by", "name(), ."]);
    command
}

fn print_header(peer: &str) {
    println!("| Job | MB | s | MiB | Time over {peer}'s |\n|---|--:|--:|--:|--:|");
}

fn print_row(
    job: &str,
    input: &Path,
    run: &Measurement,
    peer: &Measurement,
    verdict: &str,
) -> Result<()> {
    let Measurement { seconds, peak_mib, .. } = run;
    println!(
        "| {job} | {} | {seconds:.2} | {peak_mib:.0}{verdict} | {:.2} |",
        megabytes(input)?,
        seconds / peer.seconds
    );
    Ok(())
}
