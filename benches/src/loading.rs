//! The experiments on loads: flat tables, partitions, many small files, and wide documents.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::bench::Bench;
use crate::measure::{self, Measurement, Result, verdict};
use crate::records::RecordKind;

const MEMORY_MIB: u64 = 128;
const SMALL_FILES: f64 = 100_000.0;

/// Each way to load, beside a plain export of the same input.
pub fn loads(bench: &Bench) -> Result<()> {
    println!("| Input | Options | s | MiB | Times the first |\n|---|---|--:|--:|--:|");
    for kind in RecordKind::ALL {
        let (input, rows) = (bench.document(kind.shape(), 1.0)?, kind.name_and_path().0);
        let column = if kind == RecordKind::Article { "year" } else { "_state" };
        let variants =
            [&[][..], &["--tables"], &["--partition-by", column], &["--on-error", "skip"]];
        compare(bench, &kind.shape().name(), &input, &["--rows", rows], variants)?;
    }
    let variants = [&["--threads", "1"][..], &[]];
    compare(bench, "100,000 files of 2 kB", &small_files(bench)?, &[], variants)
}

/// Documents with thousands of columns, beside an `earlier` build, which gets all the memory it wants.
pub fn wide(bench: &Bench, earlier: Option<&Path>) -> Result<()> {
    let (earlier, output) =
        (earlier.ok_or("name the earlier build with --baseline")?, output(bench));
    println!(
        "| Rows | Columns | s | MiB | Earlier, s | Earlier, MiB | Times as fast |\n|--:|--:|--:|--:|--:|--:|--:|"
    );
    for (rows, names) in [(20_000, 3_000), (20_000, 9_000)] {
        let input = bench.folder.join("wide.xml");
        let body: String =
            (0..rows).map(|row| format!("<x><c{0}>{row}</c{0}></x>\n", row % names)).collect();
        fs::write(&input, format!("<r>{body}</r>"))?;
        let mut old = Command::new(earlier);
        old.arg("export").arg(&input).arg("-o").arg(&output).args(["--quiet", "--memory", "4GiB"]);
        let [new, old] = measure::medians(
            bench.runs,
            [&mut bench.job("export", &input, &output, MEMORY_MIB), &mut old],
            &output,
        )?;
        let (verdict, ratio) = (verdict(new.peak_mib, MEMORY_MIB), old.seconds / new.seconds);
        println!(
            "| {rows} | {names} | {:.2} | {:.0}{verdict} | {:.2} | {:.0} | {ratio:.1} |",
            new.seconds, new.peak_mib, old.seconds, old.peak_mib
        );
    }
    Ok(())
}

fn output(bench: &Bench) -> PathBuf {
    bench.folder.join("output.parquet")
}

/// Prints a line for each of the `variants` of an export that has the `shared` options.
fn compare<const N: usize>(
    bench: &Bench,
    name: &str,
    input: &Path,
    shared: &[&str],
    variants: [&[&str]; N],
) -> Result<()> {
    let mut commands = variants.map(|options| {
        let mut command = bench.job("export", input, &output(bench), MEMORY_MIB);
        command.args(shared).args(options);
        command
    });
    let runs = measure::medians(bench.runs, commands.each_mut(), &output(bench))?;
    for (options, Measurement { seconds, peak_mib, .. }) in variants.iter().zip(&runs) {
        let options =
            if options.is_empty() { "none".to_owned() } else { format!("`{}`", options.join(" ")) };
        let (verdict, ratio) = (verdict(*peak_mib, MEMORY_MIB), seconds / runs[0].seconds);
        println!("| {name} | {options} | {seconds:.2} | {peak_mib:.0}{verdict} | {ratio:.2} |");
    }
    Ok(())
}

/// A folder of small documents, which is written if it is not there yet.
fn small_files(bench: &Bench) -> Result<PathBuf> {
    let folder = bench.folder.join(format!("small-files-x{}", bench.scale));
    if !folder.exists() {
        let (partial, mut rng) = (folder.with_extension("partial"), fastrand::Rng::with_seed(1));
        fs::create_dir_all(&partial)?;
        for file in 0..(SMALL_FILES * bench.scale) as usize {
            let entry = |number| {
                format!(
                    "<entry no='{number}'><amount>{}.50</amount><note>{}</note></entry>\n",
                    rng.u16(..),
                    crate::words::words(&mut rng, 20)
                )
            };
            let entries: String = (0..10).map(entry).collect();
            fs::write(
                partial.join(format!("{file:06}.xml")),
                format!("<?xml version='1.0'?>\n<statement>\n{entries}</statement>\n"),
            )?;
        }
        fs::rename(partial, &folder)?;
    }
    Ok(folder)
}
