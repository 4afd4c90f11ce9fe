//! The experiments on merge and the archive: time beside one sort, and space beside zstd and git.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;

use fastrand::Rng;

use crate::bench::{Bench, SEED, succeed};
use crate::comparing::{BY_ID, MEMORY_MIB, RECORDS};
use crate::measure::{self, Measurement, Result, megabytes, verdict};
use crate::shapes::{Record, words};

/// What an input has of the record with some number. It may have none.
type Share = fn(u64, Record) -> Option<Record>;

struct Case {
    name: &'static str,
    command: &'static str,
    /// The two inputs, and what their result must equal.
    shares: [Share; 3],
    /// How many records there are in all, for each of one sort.
    growth: f64,
    is_sorted: bool,
}

const HALF_IN_COMMON: [Share; 3] = [
    |number, record| (number % 3 != 0).then_some(record),
    |number, record| (number % 3 != 1).then_some(record),
    |_, record| Some(record),
];

const CASES: [Case; 4] = [
    Case {
        name: "`merge`: half of the records in common",
        command: "merge",
        shares: HALF_IN_COMMON,
        growth: 1.5,
        is_sorted: false,
    },
    Case {
        name: "the same, `--sorted`",
        command: "merge",
        shares: HALF_IN_COMMON,
        growth: 1.5,
        is_sorted: true,
    },
    Case {
        name: "`merge`: all in common, each with a field of its own",
        command: "merge",
        shares: [
            |_, record| Some(with_field(record, "note")),
            |_, record| Some(with_field(record, "isbn")),
            |_, record| Some(with_field(with_field(record, "note"), "isbn")),
        ],
        growth: 1.0,
        is_sorted: false,
    },
    Case {
        name: "`update --sorted`: 1% of the records",
        command: "update",
        shares: [
            |_, record| Some(record),
            |number, record| (number % 100 == 0).then(|| with_field(record, "note")),
            |number, record| {
                Some(if number % 100 == 0 { with_field(record, "note") } else { record })
            },
        ],
        growth: 1.0,
        is_sorted: true,
    },
];

fn with_field(mut record: Record, name: &'static str) -> Record {
    record.fields.push((name, record.id[..3].to_owned()));
    record
}

pub fn merge(bench: &Bench) -> Result<()> {
    let (paths, output) = (
        ["a", "b", "expected"].map(|name| bench.folder.join(format!("merge-{name}.xml"))),
        bench.output(),
    );
    println!(
        "| Job | MB in | MB out | s | MiB | One sort, s | Times one sort |\n|---|--:|--:|--:|--:|--:|--:|"
    );
    for case in CASES {
        let mut rng = Rng::with_seed(SEED);
        let mut seeds: Vec<_> = (0..(RECORDS * bench.scale * case.growth) as u64)
            .map(|number| (number, rng.u64(..)))
            .collect();
        if case.is_sorted {
            // Short keys, since a child process starts with this one's peak of memory.
            seeds.sort_by_cached_key(|(_, seed)| {
                Record::new(&mut Rng::with_seed(*seed)).id.as_bytes().first_chunk::<12>().copied()
            });
        }
        for (path, share) in paths.iter().zip(case.shares) {
            if !case.is_sorted {
                rng.shuffle(&mut seeds);
            }
            write_records(
                path,
                seeds.iter().filter_map(|(number, seed)| {
                    share(*number, Record::new(&mut Rng::with_seed(*seed)))
                }),
            )?;
        }

        let mut job = bench.job(case.command, &paths[0], &output, MEMORY_MIB);
        job.arg(&paths[1]).args(BY_ID).args(case.is_sorted.then_some("--sorted"));
        let [sort, run] =
            bench.medians([&mut bench.sort_by_name_and_id(&paths[0], MEMORY_MIB), &mut job])?;
        require_equal(bench, &output, &paths[2])?;
        let Measurement { seconds, peak_mib, .. } = run;
        println!(
            "| {} | {} + {} | {} | {seconds:.1} | {peak_mib:.0}{} | {:.1} | {:.2} |",
            case.name,
            megabytes(&paths[0])?,
            megabytes(&paths[1])?,
            megabytes(&output)?,
            verdict(peak_mib, MEMORY_MIB),
            sort.seconds,
            seconds / sort.seconds
        );
    }
    Ok(paths.into_iter().try_for_each(fs::remove_file)?)
}

pub fn archive(bench: &Bench) -> Result<()> {
    const VERSIONS: u64 = 20;
    let [archive, repository] = ["archive", "repository"].map(|name| bench.folder.join(name));
    let clear = || [&archive, &repository].map(|folder| fs::remove_dir_all(folder).is_ok());
    clear();
    let (file, packed) = (repository.join("records.xml"), bench.folder.join("version.zst"));
    let git = |arguments: &[&str]| {
        let identity =
            ["-c", "user.name=bench", "-c", "user.email=bench@localhost", "-c", "gc.auto=0"];
        succeed(Command::new("git").arg("-C").arg(&repository).args(identity).args(arguments))
    };
    fs::create_dir(&repository)?;
    git(&["init", "--quiet"])?;

    let (mut firsts, mut totals, mut add) = ([0; 3], [0; 3], None);
    for version in 1..=VERSIONS {
        write_version(bench, &file, version)?;
        let mut command = bench.archive("add", &archive, MEMORY_MIB);
        add = Some(measure::median(1, command.arg(&file).args(BY_ID), &bench.output())?);
        succeed(Command::new("zstd").args(["--quiet", "--force", "-o"]).arg(&packed).arg(&file))?;
        git(&["add", "."]).and_then(|()| git(&["commit", "--quiet", "--message", "version"]))?;
        if [1, VERSIONS].contains(&version) {
            git(&["gc", "--quiet", "--prune=now"])?;
        }
        totals = [
            bytes_in(&archive)?,
            totals[1] + bytes_in(&packed)?,
            bytes_in(&repository.join(".git/objects"))?,
        ];
        firsts = if version == 1 { totals } else { firsts };
    }
    println!(
        "| {VERSIONS} versions of {} MB | First, MB | All, MB | All over first |\n|---|--:|--:|--:|",
        megabytes(&file)?
    );
    for (at, name) in
        ["slicesort archive", "a zstd file for each", "git, packed"].into_iter().enumerate()
    {
        let [first, all] = [firsts[at], totals[at]].map(|bytes| bytes as f64 / 1e6);
        println!("| {name} | {first:.1} | {all:.1} | {:.2} |", all / first);
    }

    let mut get = bench.archive("get", &archive, MEMORY_MIB);
    let get = measure::median(1, get.args(["10", "-o"]).arg(bench.output()), &bench.output())?;
    write_version(bench, &file, 10)?;
    require_equal(bench, &bench.output(), &file)?;
    let sort = bench.median(&mut bench.sort_by_name_and_id(&file, MEMORY_MIB))?;
    println!("\n| Job | s | MiB | Times one sort |\n|---|--:|--:|--:|");
    for (job, run) in
        add.map(|add| ("`add` of the last", add)).into_iter().chain([("`get` of the tenth", get)])
    {
        let (Measurement { seconds, peak_mib, .. }, verdict) =
            (&run, verdict(run.peak_mib, MEMORY_MIB));
        println!(
            "| {job} | {seconds:.1} | {peak_mib:.0}{verdict} | {:.1} |",
            seconds / sort.seconds
        );
    }
    clear();
    Ok(fs::remove_file(packed)?)
}

/// The **records** shape, after each version but the first has given 1% of the fields a new value.
fn write_version(bench: &Bench, path: &Path, version: u64) -> Result<()> {
    let mut seeds = Rng::with_seed(SEED);
    let records = (0..(750_000.0 * bench.scale) as u64).map(|_| {
        let mut rng = seeds.fork();
        let mut record = Record::new(&mut rng);
        for _ in 1..version {
            for (_, value) in &mut record.fields {
                if rng.u8(..100) == 0 {
                    *value = words(&mut rng, 3);
                }
            }
        }
        record
    });
    write_records(path, records)
}

fn write_records(path: &Path, mut records: impl Iterator<Item = Record>) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 20, File::create(path)?);
    write!(out, "<root>")?;
    records.try_for_each(|record| record.write(&mut out))?;
    writeln!(out, "\n</root>")?;
    Ok(out.flush()?)
}

fn require_equal(bench: &Bench, found: &Path, expected: &Path) -> Result<()> {
    let mut diff = bench.job("diff", found, Path::new("/dev/null"), MEMORY_MIB);
    succeed(diff.arg(expected))
        .map_err(|_| format!("the result is not {}", expected.display()).into())
}

fn bytes_in(path: &Path) -> Result<u64> {
    if path.is_file() {
        return Ok(path.metadata()?.len());
    }
    fs::read_dir(path)?.map(|entry| bytes_in(&entry?.path())).sum()
}
