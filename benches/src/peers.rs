//! The sort beside every other tool that can do it, on generated documents and on a real corpus.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use clap::ValueEnum;

use crate::bench::{Bench, peer_source};
use crate::measure::{self, Measurement, Result, megabytes};
use crate::reading;
use crate::shapes::Shape;

/// The slowest peers would take minutes, and many gigabytes, at the usual size.
const FACTOR: f64 = 0.1;
const CLDR: &str = "/usr/share/unicode/cldr/common/main";

pub fn peers(bench: &Bench) -> Result<()> {
    println!("| Document | MB | slicesort | pugixml | lxml | xsltproc | xmlsort |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for shape in Shape::value_variants() {
        let input = bench.document(*shape, FACTOR)?;
        // xmlsort orders one level of records, and no more.
        compare(bench, &shape.name(), &input, "id", *shape == Shape::Flat)?;
    }
    compare(bench, "CLDR", &locale_data(bench)?, "type", false)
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

/// Unicode's locale files, as children of one root.
fn locale_data(bench: &Bench) -> Result<PathBuf> {
    let folder = fs::read_dir(CLDR)
        .map_err(|error| format!("{CLDR}: {error}; install unicode-cldr-core"))?;
    let mut files = folder.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    files.sort();
    let path = bench.folder.join("cldr.xml");
    let mut out = BufWriter::new(File::create(&path)?);
    writeln!(out, "<locales>")?;
    for file in files {
        let text = fs::read_to_string(&file)?;
        let root =
            text.find("<ldml>").ok_or_else(|| format!("{} has no <ldml>", file.display()))?;
        out.write_all(&text.as_bytes()[root..])?;
    }
    writeln!(out, "</locales>")?;
    out.flush()?;
    Ok(path)
}
