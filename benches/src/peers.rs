//! The sort beside every other tool that can do it, on generated documents and on a real corpus.

use std::path::Path;
use std::process::Command;

use clap::ValueEnum;

use crate::bench::{Bench, peer_source};
use crate::corpora::CLDR;
use crate::measure::{self, Measurement, Result, megabytes};
use crate::reading;
use crate::shapes::Shape;

/// The slowest peers would take minutes, and many gigabytes, at the usual size.
const FACTOR: f64 = 0.1;

pub fn peers(bench: &Bench) -> Result<()> {
    println!("| Document | MB | slicesort | pugixml | lxml | xsltproc | xmlsort |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for shape in Shape::value_variants() {
        let input = bench.document(*shape, FACTOR)?;
        // xmlsort orders one level of records, and no more.
        compare(bench, &shape.name(), &input, "id", *shape == Shape::Flat)?;
    }
    compare(bench, CLDR.name, &CLDR.document(bench)?, CLDR.key, false)
}

fn compare(bench: &Bench, name: &str, input: &Path, key: &str, is_flat: bool) -> Result<()> {
    let output = bench.output();
    let ours = bench.median(bench.sort(input, 128).arg(format!("--by=name(), @{key}")))?;
    let order = reading::checksum_of_order(&output)?;
    let mut cells = vec![format!("{:.2} s, {:.0} MiB", ours.seconds, ours.peak_mib)];
    let mut measure_peer = |peer: &str, runs, command: &mut Command| -> Result<()> {
        let Measurement { seconds, peak_mib, .. } =
            measure::median(runs, command, &output).map_err(|error| format!("{peer}: {error}"))?;
        reading::require_order(&output, order, peer)?;
        cells.push(format!("{:.1}×, {peak_mib:.0} MiB", seconds / ours.seconds));
        Ok(())
    };

    let mut pugixml = Command::new(bench.build_pugixml_peer()?);
    measure_peer("pugixml", bench.runs, pugixml.arg(input).arg(&output).arg(key))?;
    let mut lxml = bench.python_peer("lxml_sort.py", &["lxml"])?;
    measure_peer("lxml", 1, lxml.arg(input).arg(&output).arg(key))?;
    let mut xsltproc = Command::new("xsltproc");
    xsltproc.args(["--nonet", "--huge", "--stringparam", "key", key, "--output"]).arg(&output);
    measure_peer("xsltproc", 1, xsltproc.arg(peer_source("sort.xsl")).arg(input))?;
    if is_flat {
        // It writes only to standard output.
        let mut xmlsort = Command::new("sh");
        xmlsort.args(["-c", r#"exec xmlsort "$@" > "$0""#]).arg(&output);
        xmlsort.args(["-r", "item", "-k", "@id", "-m", "16M", "-t"]).arg(&bench.folder);
        measure_peer("xmlsort", 1, xmlsort.arg(input))?;
    } else {
        cells.push(String::new());
    }
    println!("| {name} | {} | {} |", megabytes(input)?, cells.join(" | "));
    Ok(())
}
