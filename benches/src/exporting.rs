//! The experiments on nested rows: sorted Parquet beside its peers, and queries beside one sort.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::bench::Bench;
use crate::measure::{self, Measurement, Result, megabytes, verdict};
use crate::records::RecordKind;
use crate::shapes::Shape;

const MEMORY_MIB: u64 = 256;
const OURS: &str = "slicesort: infer, sort every level, write all fields";

pub fn export(bench: &Bench) -> Result<()> {
    print_header("xml2arrow");
    for kind in RecordKind::ALL {
        let (input, shape) = (bench.document(kind.shape(), 1.0)?, kind.shape().name());
        let output = bench.folder.join("output.parquet");
        let mut peer =
            bench.python_peer("xml2arrow_export.py", &["xml2arrow==0.19.0", "pyarrow"])?;
        peer.arg(&shape).arg(&input).arg(&output);
        let both = [&mut peer, &mut our_export(bench, kind, &input, &output)];
        let [theirs, ours] = measure::medians(bench.runs, both, &output)?;
        let job = format!("xml2arrow on {shape}: five flat fields from a mapping, unsorted");
        print_row(&job, &input, &theirs, &theirs, "")?;
        print_row(OURS, &input, &ours, &theirs, verdict(ours.peak_mib, MEMORY_MIB))?;
    }
    Ok(())
}

pub fn read_xml(bench: &Bench) -> Result<()> {
    println!("| Shape | Query | s | MiB | Times one sort |\n|---|---|--:|--:|--:|");
    for kind in RecordKind::ALL {
        let (input, rows) = (bench.document(kind.shape(), 1.0)?, kind.name_and_path().0);
        let path = input.to_str().ok_or("the folder's name is not UTF-8")?.replace('\'', "\'\'");
        let column = if kind == RecordKind::Article { "title" } else { "note" };
        for selected in ["count(*)".to_owned(), format!("max({column})")] {
            let mut query = bench.product();
            query
                .arg("sql")
                .arg(format!("SELECT {selected} FROM read_xml('{path}', rows => '{rows}')"));
            query.args(["--memory", &format!("{MEMORY_MIB}MiB"), "--temp-dir"]).arg(&bench.folder);
            let mut sort = bench.sort_by_name_and_id(&input, MEMORY_MIB);
            let [sort, run] = bench.medians([&mut sort, query.stdout(Stdio::null())])?;
            let (Measurement { seconds, peak_mib, .. }, shape) = (&run, kind.shape().name());
            let (verdict, sorts) = (verdict(*peak_mib, MEMORY_MIB), seconds / sort.seconds);
            println!(
                "| {shape} | `{selected}` | {seconds:.2} | {peak_mib:.0}{verdict} | {sorts:.1} |"
            );
        }
    }
    Ok(())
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
    let output = bench.folder.join("output.parquet");
    let mut export = our_export(bench, RecordKind::Article, &input, &output);
    let ours = measure::median(bench.runs, &mut export, &output)?;
    print_row(OURS, &input, &ours, &theirs, verdict(ours.peak_mib, MEMORY_MIB))
}

fn our_export(bench: &Bench, kind: RecordKind, input: &Path, output: &Path) -> Command {
    let mut command = bench.job("export", input, output, MEMORY_MIB);
    let rows = kind.name_and_path().0;
    command.args(["--rows", rows]).args(kind.by_id());
    command.arg(format!("--by={rows}//* => name(), ."));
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
