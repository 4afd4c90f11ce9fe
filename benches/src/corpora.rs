//! Real files as single documents, and every job on them beside one sort.

use std::fs::{self, File};
use std::io::{BufRead, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::bench::Bench;
use crate::comparing::{MEMORY_MIB, diff_command};
use crate::measure::{self, Result, megabytes};
use crate::reading;

/// Files of one format that a Debian package installs.
pub struct Corpus {
    pub name: &'static str,
    package: &'static str,
    folder: &'static str,
    root: &'static str,
    /// The attribute that tells most siblings apart.
    pub key: &'static str,
    /// How often each file is taken, to make a document that is worth timing.
    copies: usize,
}

pub const CLDR: Corpus = Corpus {
    name: "CLDR",
    package: "unicode-cldr-core",
    folder: "/usr/share/unicode/cldr/common/main",
    root: "ldml",
    key: "type",
    copies: 1,
};

const GIR: Corpus = Corpus {
    name: "GIR",
    package: "libgirepository1.0-dev",
    folder: "/usr/share/gir-1.0",
    root: "repository",
    key: "name",
    copies: 5,
};

impl Corpus {
    /// Writes a document that has the root of each file in a `file` element of its own.
    pub fn document(&self, bench: &Bench) -> Result<PathBuf> {
        let Self { name, package, folder, root, key, copies } = self;
        let entries = fs::read_dir(folder)
            .map_err(|error| format!("{folder}: {error}; install {package}"))?;
        let mut files = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
        files.retain(|file| file.extension().is_some_and(|it| it == "xml" || it == "gir"));
        files.sort();
        let path = bench.folder.join(format!("{name}.xml"));
        let mut out = BufWriter::new(File::create(&path)?);
        writeln!(out, "<files>")?;
        for (number, file) in files.iter().cycle().take(copies * files.len()).enumerate() {
            let text = fs::read_to_string(file)?;
            let missing = || format!("{} has no <{root}>", file.display());
            let start = text.find(&format!("<{root}")).ok_or_else(missing)?;
            write!(out, "<file {key}='{number}'>\n{}</file>\n", &text[start..])?;
        }
        writeln!(out, "</files>")?;
        Ok(out.flush().map(|()| path)?)
    }
}

pub fn real(bench: &Bench) -> Result<()> {
    println!("| Files | MB | Sort, s | `diff` | `merge` | First `archive add` | Second |");
    println!("|---|{}", "--:|".repeat(6));
    let (output, archive) = (bench.output(), bench.folder.join("archive"));
    for corpus in [CLDR, GIR] {
        let (old, new) = (corpus.document(bench)?, bench.folder.join("changed.xml"));
        write_changed(&old, &new)?;
        let rule = format!("--by=*[@{0}] => @{0}", corpus.key);
        let mut merge = bench.job("merge", &old, &output, MEMORY_MIB);
        let [sort, diff, merge] = bench.medians([
            bench.sort(&old, MEMORY_MIB).arg(&rule),
            diff_command(bench, &old, &new, &output).arg(&rule),
            merge.arg(&new).args([&rule, "--on-conflict=last"]),
        ])?;
        let mut adds = [Vec::new(), Vec::new()];
        for _ in 0..bench.runs.max(1) {
            for (version, runs) in [&old, &new].into_iter().zip(&mut adds) {
                let mut add = bench.archive("add", &archive, MEMORY_MIB);
                runs.push(measure::median(1, add.arg(version).arg(&rule), &output)?);
            }
            fs::remove_dir_all(&archive)?;
        }
        let jobs = [diff, merge].into_iter().chain(adds.map(measure::median_of));
        let sorts: String =
            jobs.map(|job| format!(" {:.1} |", job.seconds / sort.seconds)).collect();
        println!("| {} | {} | {:.2} |{sorts}", corpus.name, megabytes(&old)?, sort.seconds);
    }
    Ok(())
}

/// Copies a document, and lengthens the text in every thirtieth line that ends one.
fn write_changed(old: &Path, new: &Path) -> Result<()> {
    let (mut out, mut texts) = (BufWriter::new(File::create(new)?), 0);
    for line in reading::open(old)?.lines() {
        let line = line?;
        let end = line.find("</").filter(|&at| line[..at].ends_with(char::is_alphanumeric));
        texts += usize::from(end.is_some());
        match end.filter(|_| texts % 30 == 0) {
            Some(at) => writeln!(out, "{}x{}", &line[..at], &line[at..])?,
            None => writeln!(out, "{line}")?,
        }
    }
    Ok(out.flush()?)
}
