//! The experiments on diff: time beside one sort, and changes found against changes planted.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::BufRead;
use std::path::{Path, PathBuf};
use std::process::Command;

use fastrand::Rng;

use crate::bench::{Bench, SEED, succeed};
use crate::measure::{self, Measurement, Result, megabytes, verdict};
use crate::reading;
use crate::records::RecordKind;
use crate::words::words;

pub const MEMORY_MIB: u64 = 256;

/// A set of updates, as their number and the sum of their hashes.
#[derive(Default, PartialEq)]
struct Updates {
    count: u64,
    checksum: u64,
}

impl Updates {
    fn add(&mut self, update: [&str; 3]) {
        let mut hasher = DefaultHasher::new();
        update.hash(&mut hasher);
        (self.count, self.checksum) = (self.count + 1, self.checksum.wrapping_add(hasher.finish()));
    }
}

pub fn diff(bench: &Bench) -> Result<()> {
    println!(
        "| Shape | Job | MB | Planted | Found | s | MiB | Times one sort |\n|---|---|--:|--:|--:|--:|--:|--:|"
    );
    RecordKind::ALL.into_iter().try_for_each(|kind| diff_of(bench, kind))
}

fn diff_of(bench: &Bench, kind: RecordKind) -> Result<()> {
    let (records, output) = ((kind.usual_count() * bench.scale) as u64, bench.output());
    let (old, _) = write_version(bench, kind, "old", records, 0, false)?;
    for (percent, is_ordered) in [(3, false), (60, false), (3, true)] {
        let (new, planted) = write_version(bench, kind, "new", records, percent, !is_ordered)?;
        let mut diff = diff_command(bench, &old, &new, &output);
        diff.args(if is_ordered { &["--ordered"][..] } else { kind.by_id() });
        let runs = if percent == 3 { bench.runs } else { 1 };
        let [sort, run] = measure::medians(
            runs,
            [&mut bench.sort_by_name_and_id(&old, MEMORY_MIB), &mut diff],
            &output,
        )?;
        let found = read_updates(&output)?;
        if !is_ordered && found != planted {
            return Err(format!("at {percent}%, the changes found are not those planted").into());
        }
        let job = format!(
            "{} | {percent}% changed, {}",
            kind.shape().name(),
            if is_ordered { "`--ordered`" } else { "shuffled, by `@id`" }
        );
        print_row(&job, &old, &format!("{} | {}", planted.count, found.count), &run, &sort)?;
        if (percent, is_ordered) == (3, false) {
            patch_and_canonical(bench, kind, &old, &new, &sort)?;
        }
    }
    Ok(["old", "new"].into_iter().try_for_each(|name| fs::remove_file(path_of(bench, name)))?)
}

/// Patches with the changes that are in the output, and checks the result by its canonical form.
fn patch_and_canonical(
    bench: &Bench,
    kind: RecordKind,
    old: &Path,
    new: &Path,
    sort: &Measurement,
) -> Result<()> {
    let (changes, patched, output) =
        (bench.folder.join("changes.jsonl"), path_of(bench, "patched"), bench.output());
    fs::rename(&output, &changes)?;
    let run =
        measure::median(1, bench.job("patch", old, &patched, MEMORY_MIB).arg(&changes), &patched)?;
    print_row(" | `patch` with those", old, "| ", &run, sort)?;
    let run = measure::median(
        1,
        bench.sort(&patched, MEMORY_MIB).arg("--canonical").args(kind.by_id()),
        &output,
    )?;
    print_row(" | `sort --canonical` of the result", old, "| ", &run, sort)?;
    let checksum = reading::checksum_of_bytes(&output)?;
    succeed(bench.sort(new, MEMORY_MIB).arg("--canonical").args(kind.by_id()))?;
    if reading::checksum_of_bytes(&output)? != checksum {
        return Err("the patched document is not the new one".into());
    }
    Ok([changes, patched].into_iter().try_for_each(fs::remove_file)?)
}

pub fn xmldiff(bench: &Bench) -> Result<()> {
    const RECORDS: u64 = 300;
    let (output, (old, _)) =
        (bench.output(), write_version(bench, RecordKind::Article, "old", RECORDS, 0, false)?);
    println!(
        "| Changed | kB | Planted | slicesort finds | s | xmldiff finds | s |\n|---|--:|--:|--:|--:|--:|--:|"
    );
    for (percent, is_shuffled) in [(3, true), (9, true), (60, true), (3, false)] {
        let (new, planted) =
            write_version(bench, RecordKind::Article, "new", RECORDS, percent, is_shuffled)?;
        let mut cells = Vec::new();
        let mut peer = bench.python_peer("xmldiff_edits.py", &["xmldiff==3.0"])?;
        peer.args([&old, &new, &output]);
        for mut command in [diff_command(bench, &old, &new, &output), peer] {
            let run = measure::median(1, &mut command, &output)?;
            cells.push(format!("{} | {:.2}", reading::open(&output)?.lines().count(), run.seconds));
        }
        let (order, kilobytes) =
            (if is_shuffled { "shuffled" } else { "in order" }, old.metadata()?.len() / 1000);
        println!(
            "| {percent}%, {order} | {kilobytes} | {} | {} |",
            planted.count,
            cells.join(" | ")
        );
    }
    Ok(())
}

fn path_of(bench: &Bench, name: &str) -> PathBuf {
    bench.folder.join(format!("version-{name}.xml"))
}

/// The same records each time, with `percent` of their fields given another value.
fn write_version(
    bench: &Bench,
    kind: RecordKind,
    name: &str,
    records: u64,
    percent: u8,
    is_shuffled: bool,
) -> Result<(PathBuf, Updates)> {
    let (path, mut planted, mut rng) =
        (path_of(bench, name), Updates::default(), Rng::with_seed(SEED));
    let mut seeds: Vec<u64> = (0..records).map(|_| rng.u64(..)).collect();
    if is_shuffled {
        rng.shuffle(&mut seeds);
    }
    let records = seeds.into_iter().map(|seed| {
        let mut record = kind.record(&mut Rng::with_seed(seed));
        for (_, value) in &mut record.fields {
            if rng.u8(..100) < percent {
                let old = std::mem::replace(value, words(&mut rng, 3));
                planted.add([&record.id, &old, value]);
            }
        }
        record
    });
    kind.save(&path, records)?;
    Ok((path, planted))
}

pub fn diff_command(bench: &Bench, old: &Path, new: &Path, output: &Path) -> Command {
    let mut command = bench.job("diff", old, output, MEMORY_MIB);
    command.arg(new).args(["--format", "jsonl"]);
    command
}

fn read_updates(changes: &Path) -> Result<Updates> {
    let mut found = Updates::default();
    for line in reading::open(changes)?.lines() {
        let change: serde_json::Value = serde_json::from_str(&line?)?;
        let [path, old, new] =
            ["path", "old", "new"].map(|field| change[field].as_str().unwrap_or_default());
        found.add([path.split('\'').nth(1).unwrap_or_default(), old, new]);
    }
    Ok(found)
}

fn print_row(
    job: &str,
    input: &Path,
    counts: &str,
    run: &Measurement,
    sort: &Measurement,
) -> Result<()> {
    let (Measurement { seconds, peak_mib, .. }, verdict) = (run, verdict(run.peak_mib, MEMORY_MIB));
    println!(
        "| {job} | {} | {counts} | {seconds:.2} | {peak_mib:.0}{verdict} | {:.1} |",
        megabytes(input)?,
        seconds / sort.seconds
    );
    Ok(())
}
