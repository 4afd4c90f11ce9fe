//! What one change to the usual sort costs: a thread less, another key, gzip, a tiny file.

use std::fs::File;
use std::io;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use clap::ValueEnum;
use flate2::Compression;
use flate2::bufread::{GzDecoder, GzEncoder};

use crate::bench::Bench;
use crate::measure::{self, Result};
use crate::reading::open;
use crate::shapes::Shape;

const MEMORY_MIB: u64 = 128;

pub fn threads(bench: &Bench) -> Result<()> {
    println!(
        "| Shape | One core, s | Two cores, s | Times as fast | Two sorts at once | Serial share |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    for shape in Shape::value_variants() {
        let input = bench.document(*shape, 1.0)?;
        let on = |cores: &str, output: &Path| {
            let sort = bench.job("sort", &input, output, MEMORY_MIB);
            let mut pinned = Command::new("taskset");
            pinned.args(["--cpu-list", cores]).arg(sort.get_program()).args(sort.get_args());
            pinned.args(["--by", "name(), @id", "--threads"]);
            pinned.arg(cores.split(',').count().to_string());
            pinned
        };
        let [one, two] = bench
            .medians([&mut on("0", &bench.output()), &mut on("0,1", &bench.output())])?
            .map(|run| run.seconds);

        // Two sorts share nothing but the hardware, so they show the most that two cores can give.
        let other_output = bench.folder.join("other-output.xml");
        let mut pairs = Vec::new();
        for _ in 0..bench.runs.max(1) {
            let mut pair = [on("0", &bench.output()), on("1", &other_output)];
            pairs.push(measure::seconds_together(&mut pair, &[&bench.output(), &other_output])?);
        }
        pairs.sort_by(f64::total_cmp);
        let ceiling = 2.0 * one / pairs[pairs.len() / 2];

        // Amdahl's law, solved for the serial share.
        let serial = (2.0 * two / one - 1.0).max(0.0);
        println!(
            "| {} | {one:.2} | {two:.2} | {:.2} | {ceiling:.2} | {:.0}% |",
            shape.name(),
            one / two,
            100.0 * serial
        );
    }
    Ok(())
}

pub fn keys(bench: &Bench) -> Result<()> {
    const CASES: [(Shape, Option<&str>); 7] = [
        (Shape::Records, Some("name(), title")),
        (Shape::Records, Some("name(), year number")),
        (Shape::Flat, Some("name(), @id number")),
        (Shape::Paper, None),
        (Shape::Flat, None),
        (Shape::Tree, None),
        (Shape::Records, None),
    ];
    println!("| Shape | Rule | s | Time over `name(), @id` |\n|---|---|--:|--:|");
    for (shape, rule) in CASES {
        let input = bench.document(shape, 1.0)?;
        let mut command = bench.sort(&input, MEMORY_MIB);
        command.args(rule.map(|rule| format!("--by={rule}")));
        let [usual, seconds] = bench
            .medians([&mut bench.sort_by_name_and_id(&input, MEMORY_MIB), &mut command])?
            .map(|run| run.seconds);
        let rule = rule.map_or("the default".to_owned(), |rule| format!("`{rule}`"));
        println!("| {} | {rule} | {seconds:.2} | {:.2} |", shape.name(), seconds / usual);
    }
    Ok(())
}

pub fn gzip(bench: &Bench) -> Result<()> {
    println!("| Shape | Decompressing, s | Sorting, s | Both, s | Over the slower |");
    println!("|---|--:|--:|--:|--:|");
    for shape in Shape::value_variants() {
        let plain = bench.document(*shape, 1.0)?;
        let packed = plain.with_extension("xml.gz");
        if !packed.exists() {
            let partial = plain.with_extension("partial");
            let mut encoder = GzEncoder::new(open(&plain)?, Compression::default());
            io::copy(&mut encoder, &mut File::create(&partial)?)?;
            std::fs::rename(partial, &packed)?;
        }
        let mut commands =
            [&plain, &packed].map(|input| bench.sort_by_name_and_id(input, MEMORY_MIB));
        let [sorting, both] = bench.medians(commands.each_mut())?.map(|run| run.seconds);
        let started = Instant::now();
        let decoder = GzDecoder::new(open(&packed)?);
        io::copy(&mut io::BufReader::with_capacity(1 << 18, decoder), &mut io::sink())?;
        let decompressing = started.elapsed().as_secs_f64();
        println!(
            "| {} | {decompressing:.2} | {sorting:.2} | {both:.2} | {:.2} |",
            shape.name(),
            both / sorting.max(decompressing)
        );
    }
    Ok(())
}

pub fn start_up(bench: &Bench) -> Result<()> {
    const RUNS: usize = 51;
    const RECORDS: f64 = 26.0;
    let input = bench.document(Shape::Records, RECORDS / 750_000.0 / bench.scale)?;
    let run = measure::median(RUNS, &mut bench.sort(&input, MEMORY_MIB), &bench.output())?;
    println!("| Bytes | ms, median of {RUNS} | MiB |\n|--:|--:|--:|");
    println!("| {} | {:.1} | {:.0} |", input.metadata()?.len(), 1e3 * run.seconds, run.peak_mib);
    Ok(())
}
