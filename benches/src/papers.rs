//! The experiments of the SliceSort and NeXSort papers.

use std::path::Path;

use crate::bench::Bench;
use crate::comparisons;
use crate::measure::{self, Measurement, Result, megabytes, verdict};
use crate::reading;
use crate::shapes::Layout;

const MEMORY_MIB: u64 = 128;
const METHODS: &str = "Default, s | `--collapse 0`, s | Key paths, s | Key paths, MiB";

/// Section 4 of SliceSort: the effect of fan-out.
pub fn slicesort(bench: &Bench) -> Result<()> {
    let (mut phase_rows, mut comparison_rows) = (Vec::new(), Vec::new());
    print_header("Fan-out");
    for fan_out in [16, 18, 20, 22] {
        let input = bench.document(Layout::Uniform(fan_out), 1.0)?;
        let [default, pure] = compare_methods(bench, &fan_out.to_string(), &input, MEMORY_MIB)?;
        phase_rows.push(format!("| {fan_out} | {} | {} |", phases(&default), phases(&pure)));
        let counts = comparisons::count(&input)?;
        let millions = [counts.elements as u64, counts.by_family, counts.by_level, counts.by_path]
            .map(|count| format!("{:.1}", count as f64 / 1e6));
        comparison_rows.push(format!("| {fan_out} | {} |", millions.join(" | ")));
    }
    println!(
        "\n| Fan-out | Default: shred | rank | sort | stitch | `--collapse 0`: shred | rank | sort | stitch |"
    );
    println!("|---|{}\n{}", "--:|".repeat(8), phase_rows.join("\n"));
    println!("\n| Fan-out | Elements, millions | By family | By level | By key path |");
    println!("|---|{}\n{}", "--:|".repeat(4), comparison_rows.join("\n"));
    Ok(())
}

/// Section 5 of NeXSort: the effects of shape, memory, size and threshold.
pub fn nexsort(bench: &Bench) -> Result<()> {
    const TABLE_2: [&[u64]; 5] =
        [&[3_000_000], &[1733, 1733], &[144; 3], &[41, 41, 42, 42], &[19, 19, 20, 20, 20]];
    print_header("Shape of the tree");
    for layout in TABLE_2.map(Layout::Full) {
        let input = bench.document(layout, 1.0)?;
        compare_methods(bench, &layout.name(), &input, MEMORY_MIB)?;
        std::fs::remove_file(input)?;
    }

    let input = bench.document(Layout::Full(TABLE_2[3]), 1.0)?;
    println!();
    print_header("Memory, MiB");
    for memory_mib in [32, 64, 128, 256, 1024] {
        compare_methods(bench, &memory_mib.to_string(), &input, memory_mib)?;
    }

    println!("\n| Collapse, KiB | s | MiB |\n|---|--:|--:|");
    for kib in [0, 1, 4, 16, 64, 256] {
        let mut command = bench.sort_by_name_and_id(&input, MEMORY_MIB);
        let run = bench.median(command.arg(format!("--collapse={kib}KiB")))?;
        println!("| {kib} | {:.2} | {:.0} |", run.seconds, run.peak_mib);
    }

    const SIZES: [&[u64]; 4] = [&[85; 3], &[3, 85, 85, 85], &[9, 85, 85, 85], &[27, 85, 85, 85]];
    println!();
    print_header("Size");
    for layout in SIZES.map(Layout::Full) {
        let input = bench.document(layout, 1.0)?;
        compare_methods(bench, &layout.name(), &input, MEMORY_MIB)?;
        std::fs::remove_file(input)?;
    }
    Ok(())
}

fn print_header(varied: &str) {
    println!("| {varied} | MB | {METHODS} |\n|---|{}", "--:|".repeat(5));
}

/// Prints a row, and returns the runs of the default and of pure SliceSort.
fn compare_methods(
    bench: &Bench,
    label: &str,
    input: &Path,
    memory_mib: u64,
) -> Result<[Measurement; 2]> {
    let output = bench.output();
    let default = bench.median(bench.sort_by_name_and_id(input, memory_mib).arg("--stats"))?;
    let (bytes, order) =
        (reading::checksum_of_bytes(&output)?, reading::checksum_of_order(&output)?);
    let pure = bench
        .median(bench.sort_by_name_and_id(input, memory_mib).args(["--stats", "--collapse=0"]))?;
    if reading::checksum_of_bytes(&output)? != bytes {
        return Err(format!("the bytes of {} depend on --collapse", input.display()).into());
    }
    let baseline = measure::median(1, &mut bench.sort_by_key_paths(input, memory_mib)?, &output)?;
    reading::require_order(&output, order, "the key-path sort")?;
    let cell =
        |run: &Measurement| format!("{:.2}{}", run.seconds, verdict(run.peak_mib, memory_mib));
    println!(
        "| {label} | {} | {} | {} | {:.2} | {:.0} |",
        megabytes(input)?,
        cell(&default),
        cell(&pure),
        baseline.seconds,
        baseline.peak_mib
    );
    Ok([default, pure])
}

/// The seconds of each phase, from what `--stats` has printed.
fn phases(run: &Measurement) -> String {
    let seconds = |name| run.phases().find(|cells| cells[0] == name).map_or("?", |cells| cells[1]);
    ["shred", "rank", "sort", "stitch"].map(seconds).join(" | ")
}
