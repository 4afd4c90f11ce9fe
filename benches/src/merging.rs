//! The experiments on merge and the archive: time beside one sort, and space beside zstd and git.

use std::fs;
use std::path::Path;
use std::process::Command;

use fastrand::Rng;

use crate::bench::{Bench, SEED, succeed};
use crate::comparing::MEMORY_MIB;
use crate::measure::{self, Measurement, Result, megabytes, verdict};
use crate::records::{Record, RecordKind};
use crate::words::words;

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
            |_, record| Some(record.with_field("remark")),
            |_, record| Some(record.with_field("code")),
            |_, record| Some(record.with_field("remark").with_field("code")),
        ],
        growth: 1.0,
        is_sorted: false,
    },
    Case {
        name: "`update --sorted`: 1% of the records",
        command: "update",
        shares: [
            |_, record| Some(record),
            |number, record| (number % 100 == 0).then(|| record.with_field("remark")),
            |number, record| {
                Some(if number % 100 == 0 { record.with_field("remark") } else { record })
            },
        ],
        growth: 1.0,
        is_sorted: true,
    },
];

pub fn merge(bench: &Bench) -> Result<()> {
    let (paths, output) = (
        ["a", "b", "expected"].map(|name| bench.folder.join(format!("merge-{name}.xml"))),
        bench.output(),
    );
    println!(
        "| Shape | Job | MB in | MB out | s | MiB | One sort, s | Times one sort |\n|---|---|--:|--:|--:|--:|--:|--:|"
    );
    for (kind, case) in RecordKind::ALL.into_iter().flat_map(|kind| CASES.map(|case| (kind, case)))
    {
        let mut rng = Rng::with_seed(SEED);
        let mut seeds: Vec<_> = (0..(kind.usual_count() * bench.scale * case.growth) as u64)
            .map(|number| (number, rng.u64(..)))
            .collect();
        if case.is_sorted {
            // Short keys, since a child process starts with this one's peak of memory.
            seeds.sort_by_cached_key(|(_, seed)| {
                kind.record(&mut Rng::with_seed(*seed)).id.as_bytes().first_chunk::<10>().copied()
            });
        }
        for (path, share) in paths.iter().zip(case.shares) {
            if !case.is_sorted {
                rng.shuffle(&mut seeds);
            }
            kind.save(
                path,
                seeds.iter().filter_map(|(number, seed)| {
                    let mut record = kind.record(&mut Rng::with_seed(*seed));
                    if case.is_sorted {
                        record.sort_lines();
                    }
                    share(*number, record)
                }),
            )?;
        }

        let mut job = bench.job(case.command, &paths[0], &output, MEMORY_MIB);
        job.arg(&paths[1]).args(kind.by_id()).args(case.is_sorted.then_some("--sorted"));
        let [sort, run] =
            bench.medians([&mut bench.sort_by_name_and_id(&paths[0], MEMORY_MIB), &mut job])?;
        require_equal(bench, &output, &paths[2])?;
        let Measurement { seconds, peak_mib, .. } = run;
        println!(
            "| {} | {} | {} + {} | {} | {seconds:.2} | {peak_mib:.0}{} | {:.2} | {:.1} |",
            kind.shape().name(),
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
    let (folder, file) = (bench.folder.join("archive"), bench.folder.join("version.xml"));
    println!("| Shape | Job | MB | s | MiB | Times one sort |\n|---|---|--:|--:|--:|--:|");
    for kind in RecordKind::ALL {
        let mut runs = [(); 4].map(|()| Vec::new());
        for _ in 0..bench.runs.max(1) {
            let _ = fs::remove_dir_all(&folder);
            for version in [1, 2] {
                write_version(bench, kind, &file, version)?;
                let mut add = bench.archive("add", &folder, MEMORY_MIB);
                add.arg(&file).args(kind.by_id());
                runs[version as usize].push(measure::median(1, &mut add, &bench.output())?);
            }
            let mut sort = bench.sort_by_name_and_id(&file, MEMORY_MIB);
            let mut get = bench.archive("get", &folder, MEMORY_MIB);
            get.args(["2", "-o"]).arg(bench.output());
            let [sort, get] = measure::medians(1, [&mut sort, &mut get], &bench.output())?;
            runs[0].push(sort);
            runs[3].push(get);
        }
        require_equal(bench, &bench.output(), &file)?;
        let [sort, jobs @ ..] = runs.map(measure::median_of);
        for (job, run) in ["`add`, first version", "`add`, second", "`get`"].into_iter().zip(jobs) {
            let (Measurement { seconds, peak_mib, .. }, verdict) =
                (&run, verdict(run.peak_mib, MEMORY_MIB));
            let (shape, size, sorts) =
                (kind.shape().name(), megabytes(&file)?, seconds / sort.seconds);
            println!(
                "| {shape} | {job} | {size} | {seconds:.2} | {peak_mib:.0}{verdict} | {sorts:.1} |"
            );
        }
    }
    Ok(fs::remove_dir_all(folder).and(fs::remove_file(file))?)
}

pub fn archive_space(bench: &Bench) -> Result<()> {
    const VERSIONS: u64 = 20;
    let kind = RecordKind::Article;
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

    let (mut firsts, mut totals) = ([0; 3], [0; 3]);
    for version in 1..=VERSIONS {
        write_version(bench, kind, &file, version)?;
        succeed(bench.archive("add", &archive, MEMORY_MIB).arg(&file).args(kind.by_id()))?;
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

    succeed(bench.archive("get", &archive, MEMORY_MIB).args(["10", "-o"]).arg(bench.output()))?;
    write_version(bench, kind, &file, 10)?;
    require_equal(bench, &bench.output(), &file)?;
    clear();
    Ok(fs::remove_file(packed)?)
}

/// The records of `kind`, after each version but the first has given 1% of the fields a new value.
fn write_version(bench: &Bench, kind: RecordKind, path: &Path, version: u64) -> Result<()> {
    let mut seeds = Rng::with_seed(SEED);
    let records = (0..(kind.usual_count() * bench.scale) as u64).map(|_| {
        let mut rng = seeds.fork();
        let mut record = kind.record(&mut rng);
        for _ in 1..version {
            for (_, value) in &mut record.fields {
                if rng.u8(..100) == 0 {
                    *value = words(&mut rng, 3);
                }
            }
        }
        record
    });
    Ok(kind.save(path, records)?)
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
