//! A store of 3 GB: its load beside a sort, a fetch beside a full read, and what an update writes.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Seek, SeekFrom};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::bench::{Bench, succeed};
use crate::comparing::{BY_ID, MEMORY_MIB};
use crate::measure::{self, Measurement, Result, megabytes, verdict};
use crate::shapes::Shape;

const CHANGED_RECORDS: usize = 100;

pub fn store(bench: &Bench) -> Result<()> {
    let (input, folder, output) =
        (bench.document(Shape::Records, 10.5)?, bench.folder.join("store"), bench.output());
    let command = |name: &str| {
        let mut command = bench.product();
        command
            .args(["store", name])
            .arg(&folder)
            .args(["--quiet", "--memory", &format!("{MEMORY_MIB}MiB"), "--temp-dir"])
            .arg(&bench.folder);
        command
    };
    let row = |job: &str, run: &Measurement, beside: String| {
        println!(
            "| {job} | {:.3} | {:.0}{} | {beside} |",
            run.seconds,
            run.peak_mib,
            verdict(run.peak_mib, MEMORY_MIB)
        );
    };
    println!("| Job on {} MB of records | s | MiB | |\n|---|--:|--:|---|", megabytes(&input)?);

    let mut sort = bench.job("sort", &input, &folder, MEMORY_MIB);
    let [sort, load] = measure::medians(
        bench.runs,
        [sort.args(BY_ID), command("load").arg(&input).args(BY_ID)],
        &folder,
    )?;
    let (info, loaded_bytes) = (slicesort::store::info(&folder)?, bytes_in(&folder)?);
    row("`sort`", &sort, String::new());
    let size = format!(
        "{} MB in {} clusters, {:.0}% full",
        loaded_bytes / 1_000_000,
        info.clusters,
        100.0 * info.fill
    );
    row("`store load`", &load, format!("{:.2} sorts; {size}", load.seconds / sort.seconds));

    succeed(command("get").arg("-o").arg(&output))?;
    succeed(Command::new("cmp").arg(&input).arg(&output))?;
    let ids = some_ids(&input)?;
    let all = bench.median(command("get").stdout(Stdio::null()))?;
    row("`store get`, all of it, to nowhere", &all, String::new());
    let fetch = |id: &String| {
        measure::median(
            1,
            command("get").arg(format!("/root/article[@id='{id}']")).stdout(Stdio::null()),
            &output,
        )
    };
    let mut fetches = ids.iter().step_by(4).map(fetch).collect::<Result<Vec<_>>>()?;
    fetches.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let one = &fetches[fetches.len() / 2];
    row(
        "`store get`, one record",
        one,
        format!("{:.2}% of all", 100.0 * one.seconds / all.seconds),
    );

    let (batch, change) = (bench.folder.join("batch.xml"), |id| {
        format!("<article id='{id}'><year>2031</year></article>")
    });
    fs::write(&batch, format!("<root>{}</root>", ids.iter().map(change).collect::<String>()))?;
    let update = measure::median(1, command("update").arg(&batch), &output)?;
    let written = bytes_in(&folder)? - loaded_bytes + folder.join("_store.json").metadata()?.len();
    if slicesort::store::info(&folder)?.elements != info.elements {
        return Err("the update has missed a record".into());
    }
    let share = format!(
        "writes {:.1} MB, {:.2}% of the store",
        written as f64 / 1e6,
        100.0 * written as f64 / loaded_bytes as f64
    );
    row(&format!("`store update`, {} records", ids.len()), &update, share);
    row("`store compact`", &measure::median(1, &mut command("compact"), &output)?, String::new());
    Ok(fs::remove_dir_all(folder)?)
}

/// Of records that are spread evenly over the document.
fn some_ids(input: &Path) -> Result<Vec<String>> {
    let (mut file, bytes) = (BufReader::new(File::open(input)?), input.metadata()?.len());
    let id_at = |place: usize| {
        file.seek(SeekFrom::Start(bytes / CHANGED_RECORDS as u64 * place as u64))?;
        let mut lines = (&mut file).lines().map_while(std::result::Result::ok);
        let id = lines.find_map(|line| {
            Some(line.strip_prefix("  <article id=\"")?.split_once('"')?.0.to_owned())
        });
        Ok(id.ok_or("there are too few records")?)
    };
    (0..CHANGED_RECORDS).map(id_at).collect()
}

fn bytes_in(path: &Path) -> Result<u64> {
    if !path.is_dir() {
        return Ok(path.metadata()?.len());
    }
    fs::read_dir(path)?.map(|entry| bytes_in(&entry?.path())).sum()
}
