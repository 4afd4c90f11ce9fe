//! What one change to the usual sort costs: a thread less, another key, gzip, a tiny file.

use std::fs::File;
use std::io;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use clap::ValueEnum;
use flate2::Compression;
use flate2::bufread::{GzDecoder, GzEncoder};

use crate::bench::{Bench, succeed};
use crate::measure::{self, Result, megabytes};
use crate::reading::open;
use crate::shapes::Shape;

const MEMORY_MIB: u64 = 128;

pub fn threads(bench: &Bench) -> Result<()> {
    println!(
        "| Shape | One core, s | Two cores, s | Times as fast | Two sorts at once | Serial in shred | in stitch |"
    );
    println!("|---|--:|--:|--:|--:|---|---|");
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
        let mut both = [on("0", &bench.output()), on("0,1", &bench.output())];
        let runs = bench.medians(both.each_mut().map(|sort| sort.arg("--stats")))?;
        let [one, two] = runs.each_ref().map(|run| run.seconds);

        // Two sorts share nothing but the hardware, so they show the most that two cores can give.
        let other_output = bench.folder.join("other-output.xml");
        let mut pairs = Vec::new();
        for _ in 0..bench.runs.max(1) {
            let mut pair = [on("0", &bench.output()), on("1", &other_output)];
            pairs.push(measure::seconds_together(&mut pair, &[&bench.output(), &other_output])?);
        }
        pairs.sort_by(f64::total_cmp);
        let ceiling = 2.0 * one / pairs[pairs.len() / 2];

        let serial =
            |name| runs[1].phases().find(|cells| cells[0] == name).map(|it| it[8..].join(" "));
        let serial = ["shred", "stitch"].map(|name| serial(name).unwrap_or_default()).join(" | ");
        let (name, ratio) = (shape.name(), one / two);
        println!("| {name} | {one:.2} | {two:.2} | {ratio:.2} | {ceiling:.2} | {serial} |");
    }
    Ok(())
}

pub fn keys(bench: &Bench) -> Result<()> {
    const CASES: [(Shape, Option<&str>); 9] = [
        (Shape::Records, Some("name(), title")),
        (Shape::Records, Some("name(), year number")),
        (Shape::Orders, Some("name(), o:customer/o:city")),
        (Shape::Flat, Some("name(), @id number")),
        (Shape::Paper, None),
        (Shape::Flat, None),
        (Shape::Tree, None),
        (Shape::Records, None),
        (Shape::Orders, None),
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

pub fn collapse(bench: &Bench) -> Result<()> {
    println!("| Shape | Default, s | `--collapse 0`, s | Over the default |\n|---|--:|--:|--:|");
    for shape in Shape::value_variants() {
        let input = bench.document(*shape, 1.0)?;
        let [mut usual, mut pure] = [(); 2].map(|()| bench.sort_by_name_and_id(&input, MEMORY_MIB));
        let [usual, pure] =
            bench.medians([&mut usual, pure.arg("--collapse=0")])?.map(|it| it.seconds);
        println!("| {} | {usual:.2} | {pure:.2} | {:.1} |", shape.name(), pure / usual);
    }
    Ok(())
}

pub fn compress(bench: &Bench) -> Result<()> {
    println!("| Output | One thread, s | Two, s | Times as fast | MB |\n|---|--:|--:|--:|--:|");
    let input = bench.document(Shape::Orders, 1.0)?;
    for (extension, tool) in [("gz", "gzip"), ("zst", "zstd")] {
        let output = bench.folder.join(format!("output.xml.{extension}"));
        let mut sorts = ["1", "2"].map(|threads| {
            let mut sort = bench.job("sort", &input, &output, MEMORY_MIB);
            sort.args(["--by", "name(), @id", "--threads", threads]);
            sort
        });
        let [one, two] =
            measure::medians(bench.runs, sorts.each_mut(), &output)?.map(|it| it.seconds);
        succeed(Command::new(tool).args(["--test", "--quiet"]).arg(&output))?;
        println!(
            "| `.{extension}` | {one:.2} | {two:.2} | {:.2} | {} |",
            one / two,
            megabytes(&output)?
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
