//! The experiments on the Python package: beside the command line, and streaming a large document.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::bench::{Bench, peer_source, source_folder};
use crate::measure::{self, Result, megabytes, verdict};
use crate::reading::checksum_of_bytes;
use crate::shapes::Shape;

const SCRIPT: &str = "python_door.py";
const RULE: &str = "name(), @id";

pub fn python(bench: &Bench, interpreter: Option<&Path>) -> Result<()> {
    let interpreter = match interpreter {
        Some(given) => given.to_owned(),
        None => {
            let package = source_folder().join("../python");
            let packages = ["pyarrow", package.to_str().ok_or("the path is not UTF-8")?];
            PathBuf::from(bench.python_peer(SCRIPT, &packages)?.get_program())
        }
    };
    let door = |job: &str, input: &Path, output: &Path, memory_mib: u64| {
        let mut command = Command::new(&interpreter);
        command.arg(peer_source(SCRIPT)).arg(job).arg(input).arg(output).arg(&bench.folder);
        command.arg(format!("{memory_mib}MiB"));
        command
    };

    println!("| Job | `memory` | MB | Command, s | MiB | Python, s | MiB | Python over command |");
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    let jobs = [
        ("sort", Shape::Paper, "output.xml", 128),
        ("sort", Shape::Flat, "output.xml", 128),
        ("sort", Shape::Records, "output.xml", 128),
        ("sort", Shape::Orders, "output.xml", 128),
        ("export", Shape::Records, "output.parquet", 256),
    ];
    for (job, shape, output, memory_mib) in jobs {
        let (input, output) = (bench.document(shape, 1.0)?, bench.folder.join(output));
        let mut command = bench.job(job, &input, &output, memory_mib);
        measure::median(1, command.args(["--by", RULE]), &output)?;
        let checksum = checksum_of_bytes(&output)?;
        let both = [&mut command, &mut door(job, &input, &output, memory_mib)];
        let [ours, theirs] = measure::medians(bench.runs, both, &output)?;
        if job == "sort" && checksum_of_bytes(&output)? != checksum {
            return Err("Python has sorted into other bytes".into());
        }
        println!(
            "| {job} {} | {memory_mib}MiB | {} | {:.2} | {:.0} | {:.2} | {:.0} | {:.2} |",
            shape.name(),
            megabytes(&input)?,
            ours.seconds,
            ours.peak_mib,
            theirs.seconds,
            theirs.peak_mib,
            theirs.seconds / ours.seconds,
        );
    }

    println!("\n| `read_xml` into pyarrow | `memory` | MB | Rows | s | MiB before | MiB more |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    let (input, output) = (bench.document(Shape::Records, 10.0)?, bench.folder.join("rows.txt"));
    for (name, rule, memory_mib) in [("in order", None, 64), ("sorted", Some(RULE), 256)] {
        let run =
            measure::median(1, door("read", &input, &output, memory_mib).args(rule), &output)?;
        let counts = std::fs::read_to_string(&output)?;
        let (rows, before_mib) = counts.trim().split_once(' ').ok_or("no counts were written")?;
        let more_mib = run.peak_mib - before_mib.parse::<f64>()?;
        println!(
            "| {name} | {memory_mib}MiB | {} | {rows} | {:.1} | {before_mib} | {more_mib:.0}{} |",
            megabytes(&input)?,
            run.seconds,
            verdict(more_mib, memory_mib),
        );
    }
    Ok(())
}
