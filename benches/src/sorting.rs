//! The experiments on sorting: speed beside a peer, memory caps, and growth with size.

use std::path::Path;
use std::process::Command;

use clap::ValueEnum;

use crate::bench::Bench;
use crate::measure::{self, Measurement, Result, megabytes, verdict};
use crate::reading;
use crate::shapes::Shape;

pub fn speed(bench: &Bench) -> Result<()> {
    let (peer, output) = (bench.build_pugixml_peer()?, bench.output());
    println!(
        "| Shape | MB | slicesort, s | MiB | pugixml, s | MiB | Times as fast | Time over quick-xml's reading |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    for shape in Shape::value_variants() {
        let input = bench.document(*shape, 1.0)?;
        let mut sort = bench.sort_by_name_and_id(&input, 128);
        measure::median(1, &mut sort, &output)?;
        let order = reading::checksum_of_order(&output)?;
        let [ours, theirs] =
            bench.medians([&mut sort, Command::new(&peer).arg(&input).arg(&output).arg("id")])?;
        reading::require_order(&output, order, "pugixml")?;
        println!(
            "| {} | {} | {:.2} | {:.0} | {:.2} | {:.0} | {:.1} | {:.1} |",
            shape.name(),
            megabytes(&input)?,
            ours.seconds,
            ours.peak_mib,
            theirs.seconds,
            theirs.peak_mib,
            theirs.seconds / ours.seconds,
            ours.seconds / reading::seconds_to_read(&input)?,
        );
    }
    Ok(())
}

pub fn baseline(bench: &Bench, earlier: Option<&Path>) -> Result<()> {
    let earlier = earlier.ok_or("name the earlier build with --baseline")?;
    println!("| Shape | s | Earlier, s | Times as fast | Spilled over input | Earlier |");
    println!("|---|--:|--:|--:|--:|--:|");
    for shape in Shape::value_variants() {
        let input = bench.document(*shape, 1.0)?;
        let (mut sort, mut old) = (bench.sort_by_name_and_id(&input, 128), Command::new(earlier));
        old.args(sort.arg("--stats").get_args());
        measure::median(1, &mut sort, &bench.output())?;
        let checksum = reading::checksum_of_bytes(&bench.output())?;
        let runs = bench.medians([&mut sort, &mut old])?;
        if reading::checksum_of_bytes(&bench.output())? != checksum {
            return Err(format!("the two builds give other bytes for {}", shape.name()).into());
        }
        let ([ours, theirs], bytes) =
            (runs.each_ref().map(|run| run.seconds), input.metadata()?.len());
        let [spilled, spilled_before] = runs.map(|run| run.spilled_bytes() as f64 / bytes as f64);
        let (name, ratio) = (shape.name(), theirs / ours);
        println!(
            "| {name} | {ours:.2} | {theirs:.2} | {ratio:.2} | {spilled:.2} | {spilled_before:.2} |"
        );
    }
    Ok(())
}

pub fn caps(bench: &Bench) -> Result<()> {
    const CAPS_MIB: [u64; 4] = [32, 48, 100, 256];
    println!("| Shape | {} |", CAPS_MIB.map(|cap| format!("{cap}MiB")).join(" | "));
    println!("|---|{}", "--:|".repeat(CAPS_MIB.len()));
    let collapsed = Shape::value_variants().iter().map(|shape| (*shape, ""));
    for (shape, flag) in collapsed.chain([(Shape::Paper, "--collapse=0")]) {
        let input = bench.document(shape, 1.0)?;
        let (mut cells, mut checksums) = (Vec::new(), Vec::new());
        for cap in CAPS_MIB {
            let mut command = bench.sort_by_name_and_id(&input, cap);
            let run =
                measure::median(1, command.args(flag.split_terminator(' ')), &bench.output())?;
            checksums.push(reading::checksum_of_bytes(&bench.output())?);
            cells.push(format!(
                "{:.0} MiB{}, {:.2} s",
                run.peak_mib,
                verdict(run.peak_mib, cap),
                run.seconds
            ));
        }
        if checksums.iter().any(|checksum| *checksum != checksums[0]) {
            return Err(format!("the bytes of {} depend on the memory", shape.name()).into());
        }
        println!("| {} | {} |", format!("{} {flag}", shape.name()).trim(), cells.join(" | "));
    }
    Ok(())
}

pub fn scale(bench: &Bench) -> Result<()> {
    const FACTOR: f64 = 10.0;
    println!(
        "| Shape | MB | s | MiB | MB | s | MiB | Time per byte, larger over smaller | The same for a plain copy |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    for shape in Shape::value_variants() {
        let (mut cells, mut rates) = (Vec::new(), Vec::new());
        for factor in [1.0, FACTOR] {
            let input = bench.document(*shape, factor)?;
            // Shows how much of any slowing is the page cache's.
            let mut copy = Command::new("sh");
            copy.args(["-c", r#"dd if="$0" of="$1" bs=512k status=none"#])
                .arg(&input)
                .arg(bench.output());
            let [Measurement { seconds, peak_mib, .. }, copied] =
                bench.medians([&mut bench.sort_by_name_and_id(&input, 128), &mut copy])?;
            let (size, verdict) = (megabytes(&input)?, verdict(peak_mib, 128));
            cells.push(format!("{size} | {seconds:.2} | {peak_mib:.0}{verdict}"));
            let bytes = input.metadata()?.len() as f64;
            rates.push([seconds / bytes, copied.seconds / bytes]);
        }
        std::fs::remove_file(bench.document(*shape, FACTOR)?)?;
        let [ours, copy] = [0, 1].map(|job| rates[1][job] / rates[0][job]);
        println!("| {} | {} | {ours:.2} | {copy:.2} |", shape.name(), cells.join(" | "));
    }
    Ok(())
}
