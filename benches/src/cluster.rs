//! The experiment on a cluster: two executors of one thread beside one local job of two.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use fastrand::Rng;

use crate::bench::{Bench, SEED, succeed};
use crate::comparing::MEMORY_MIB;
use crate::measure::{self, Result, megabytes, verdict};
use crate::records::RecordKind;
use crate::shapes::Shape;

/// The scale at which a standard document is 1 GB.
const FACTOR: f64 = 3.5;

struct Server {
    process: Child,
    address: String,
}

impl Server {
    fn start(command: &mut Command) -> Result<Self> {
        let (mut process, mut line) = (command.stderr(Stdio::piped()).spawn()?, String::new());
        BufReader::new(process.stderr.as_mut().ok_or("no standard error")?).read_line(&mut line)?;
        let (_, address) = line.trim().split_once(" listens on ").ok_or(line.as_str())?;
        Ok(Self { address: address.to_owned(), process })
    }

    fn peak_mib(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no peak")?;
        Ok(peak.trim().trim_end_matches(" kB").parse::<f64>()? / 1024.0)
    }
}

impl Drop for Server {
    /// Unlike `kill -9`, this lets an executor remove its folder.
    fn drop(&mut self) {
        let _ = Command::new("kill").arg(self.process.id().to_string()).status();
        let _ = self.process.wait();
    }
}

pub fn cluster(bench: &Bench) -> Result<()> {
    let documents = [
        ("records", bench.document(Shape::Records, FACTOR)?),
        ("orders", bench.document(Shape::Orders, FACTOR)?),
        ("tree", bench.document(Shape::Tree, FACTOR)?),
        ("skewed", skewed(bench)?),
    ];
    let mut phases = String::new();
    println!(
        "| Document | MB | Local, s | Cluster, s | Times local | Executor, MiB | Largest task, in even shares |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for (name, input) in documents {
        let scheduler =
            Server::start(bench.product().args(["scheduler", "--listen", "127.0.0.1:0"]))?;
        let mut executor = bench.product();
        executor.args([
            "executor",
            "--scheduler",
            &scheduler.address,
            "--threads",
            "1",
            "--memory",
        ]);
        executor.arg(format!("{MEMORY_MIB}MiB")).arg("--temp-dir").arg(&bench.folder);
        let executors = [Server::start(&mut executor)?, Server::start(&mut executor)?];

        let [mut local, mut spread] =
            [(); 2].map(|()| bench.sort_by_name_and_id(&input, MEMORY_MIB));
        spread.args(["--cluster", &scheduler.address, "--stats"]);
        let [local_run, run] = bench.medians([local.args(["--threads", "2"]), &mut spread])?;
        let kept = bench.folder.join("spread.xml");
        fs::rename(bench.output(), &kept)?;
        measure::run(&mut local, &bench.output())?;
        succeed(Command::new("cmp").arg(&kept).arg(bench.output()))?;
        fs::remove_file(kept)?;

        let peak_mib = executors[0].peak_mib()?.max(executors[1].peak_mib()?);
        let loads = ["survey", "shred", "stitch", "join"].map(|phase| Load::of(phase, &run.stderr));
        println!(
            "| {name} | {} | {:.2} | {:.2} | {:.2} | {peak_mib:.0}{} | {:.2} |",
            megabytes(&input)?,
            local_run.seconds,
            run.seconds,
            run.seconds / local_run.seconds,
            verdict(peak_mib, MEMORY_MIB),
            loads.iter().map(|load| load.largest * load.tasks / load.bytes).fold(0.0, f64::max),
        );
        let gigabytes = input.metadata()?.len() as f64 / 1e9;
        let costs = loads.iter().map(|load| load.seconds);
        phases += &format!(
            "| {name} |{}\n",
            costs.map(|seconds| format!(" {:.2} |", seconds / gigabytes)).collect::<String>()
        );
    }
    println!(
        "\n| Seconds of one thread for each GB | survey | shred | stitch | join |\n|---|--:|--:|--:|--:|\n{phases}"
    );
    Ok(())
}

/// What all tasks of a phase did.
#[derive(Default)]
struct Load {
    tasks: f64,
    seconds: f64,
    bytes: f64,
    largest: f64,
}

impl Load {
    fn of(phase: &str, statistics: &str) -> Self {
        numbers_after(phase, statistics).fold(Self::default(), |load, numbers| match numbers[..] {
            [tasks, seconds, bytes, largest] => Self {
                tasks: load.tasks + tasks,
                seconds: load.seconds + seconds,
                bytes: load.bytes + bytes,
                largest: load.largest.max(largest),
            },
            _ => load,
        })
    }
}

/// The numbers in each line of `--stats` that is about `phase`.
fn numbers_after(phase: &str, statistics: &str) -> impl Iterator<Item = Vec<f64>> {
    let lines = statistics.lines().filter_map(move |line| line.strip_prefix(phase));
    lines.map(|line| line.split_whitespace().filter_map(|word| word.parse().ok()).collect())
}

/// Nine of ten records have one key, and all are in one parent that has small siblings.
fn skewed(bench: &Bench) -> Result<PathBuf> {
    let path = bench.folder.join(format!("skewed-x{}.xml", bench.scale));
    if !path.exists() {
        let partial = path.with_extension("partial");
        write_skewed(&partial, (RecordKind::Article.usual_count() * FACTOR * bench.scale) as u64)?;
        fs::rename(partial, &path)?;
    }
    Ok(path)
}

fn write_skewed(path: &Path, records: u64) -> Result<()> {
    let (mut out, mut rng) = (BufWriter::new(File::create(path)?), Rng::with_seed(SEED));
    out.write_all(b"<root><group id='z'/><group id='m'>")?;
    for _ in 0..records {
        let mut record = RecordKind::Article.record(&mut rng);
        if rng.u8(..10) > 0 {
            record.id = "same".to_owned();
        }
        record.write_article(&mut out)?;
    }
    out.write_all(b"</group><group id='a'/></root>")?;
    Ok(out.flush()?)
}
