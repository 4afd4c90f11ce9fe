//! A store of 3 GB: its load beside a sort, a fetch beside a full read, and what an update writes.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Seek, SeekFrom};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::bench::{Bench, succeed};
use crate::comparing::MEMORY_MIB;
use crate::measure::{self, Measurement, Result, megabytes, verdict};
use crate::records::RecordKind;

const CHANGED_RECORDS: usize = 100;

pub fn store(bench: &Bench) -> Result<()> {
    RecordKind::ALL.into_iter().try_for_each(|kind| store_of(bench, kind))
}

fn store_of(bench: &Bench, kind: RecordKind) -> Result<()> {
    let (input, folder, output) =
        (bench.document(kind.shape(), 10.0)?, bench.folder.join("store"), bench.output());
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
    println!(
        "\n| Job on {} MB of {} | s | MiB | |\n|---|--:|--:|---|",
        megabytes(&input)?,
        kind.shape().name()
    );

    let mut sort = bench.job("sort", &input, &folder, MEMORY_MIB);
    let [sort, load] = measure::medians(
        bench.runs,
        [sort.args(kind.by_id()), command("load").arg(&input).args(kind.by_id())],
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
    let ids = some_ids(&input, kind)?;
    let all = bench.median(command("get").stdout(Stdio::null()))?;
    row("`store get`, all of it, to nowhere", &all, String::new());
    let fetch = |id: &String| {
        measure::median(
            1,
            command("get")
                .arg(format!("{}[@id='{id}']", kind.name_and_path().1))
                .stdout(Stdio::null()),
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

    let (batch, (head, tail)) = (bench.folder.join("batch.xml"), kind.frame());
    let changes: String = ids.iter().map(|id| kind.change_of(id)).collect();
    fs::write(&batch, [head, &changes, tail].concat())?;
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

/// The ids of records that are spread evenly over the document.
fn some_ids(input: &Path, kind: RecordKind) -> Result<Vec<String>> {
    let (mut file, bytes) = (BufReader::new(File::open(input)?), input.metadata()?.len());
    let id_at = |place: usize| {
        file.seek(SeekFrom::Start(bytes / CHANGED_RECORDS as u64 * place as u64))?;
        let mut lines = (&mut file).lines().map_while(std::result::Result::ok);
        let id = lines.find_map(|line| {
            let tag = line.trim_start().strip_prefix('<')?.strip_prefix(kind.name_and_path().0)?;
            Some(tag.split_once(" id=")?.1.split(['"', '\'']).nth(1)?.to_owned())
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
