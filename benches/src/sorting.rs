//! The experiments on sorting: speed beside a peer, memory caps, and growth with size.

use std::process::Command;

use clap::ValueEnum;

use crate::bench::Bench;
use crate::measure::{self, Result};
use crate::shapes::Shape;

pub fn speed(bench: &Bench) -> Result<()> {
    let (peer, output) = (bench.build_pugixml_peer()?, bench.output());
    println!(
        "| Shape | MB | slicesort, s | MiB | pugixml, s | MiB | Times as fast | Time over quick-xml's reading |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    for shape in Shape::value_variants() {
        let input = bench.document(*shape, 1.0)?;
        let ours =
            measure::median(bench.runs, &mut bench.sort_by_name_and_id(&input, 128), &output)?;
        let our_order = measure::checksum_of_order(&output)?;
        let theirs =
            measure::median(bench.runs, Command::new(&peer).arg(&input).arg(&output), &output)?;
        if measure::checksum_of_order(&output)? != our_order {
            return Err(format!("pugixml gives another order for {}", shape.name()).into());
        }
        println!(
            "| {} | {} | {:.2} | {:.0} | {:.2} | {:.0} | {:.1} | {:.1} |",
            shape.name(),
            input.metadata()?.len() / 1_000_000,
            ours.seconds,
            ours.peak_mib,
            theirs.seconds,
            theirs.peak_mib,
            theirs.seconds / ours.seconds,
            ours.seconds / measure::seconds_to_read(&input)?,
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
            checksums.push(measure::checksum_of_bytes(&bench.output())?);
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
    println!("| Shape | MB | s | MiB | MB | s | MiB | Times as long |");
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    for shape in Shape::value_variants() {
        let measure = |factor| -> Result<_> {
            let input = bench.document(*shape, factor)?;
            let run = measure::median(
                bench.runs,
                &mut bench.sort_by_name_and_id(&input, 128),
                &bench.output(),
            )?;
            let megabytes = input.metadata()?.len() / 1_000_000;
            Ok((
                format!(
                    "{megabytes} | {:.2} | {:.0}{}",
                    run.seconds,
                    run.peak_mib,
                    verdict(run.peak_mib, 128)
                ),
                run.seconds,
                input,
            ))
        };
        let ((small, small_seconds, _), (large, large_seconds, large_input)) =
            (measure(1.0)?, measure(FACTOR)?);
        std::fs::remove_file(large_input)?;
        println!("| {} | {small} | {large} | {:.1} |", shape.name(), large_seconds / small_seconds);
    }
    Ok(())
}

/// Marks a peak that breaks the promise of `--memory` plus 32 MiB.
pub fn verdict(peak_mib: f64, cap_mib: u64) -> &'static str {
    if peak_mib > (cap_mib + 32) as f64 { " (OVER)" } else { "" }
}
