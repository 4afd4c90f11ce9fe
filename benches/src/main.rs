//! Runs slicesort beside its peers on generated documents, and prints Markdown tables.

mod auction;
mod bench;
mod cluster;
mod clustering;
mod comparing;
mod comparisons;
mod corpora;
mod costs;
mod exporting;
mod growth;
mod hierarchy;
mod key_paths;
mod limits;
mod loading;
mod measure;
mod merging;
mod ordering;
mod orders;
mod papers;
mod peers;
mod python;
mod reading;
mod records;
mod shapes;
mod sorting;
mod storing;
mod words;

use std::path::PathBuf;
use std::process::ExitCode;

use bench::Bench;
use clap::{Parser, ValueEnum};
use shapes::{Layout, Shape};

#[derive(Parser)]
#[command(about)]
struct Args {
    /// What to measure
    #[arg(default_value = "speed")]
    experiments: Vec<Experiment>,
    /// Only write a document of this shape to standard output
    #[arg(long, value_name = "SHAPE")]
    generate: Option<Shape>,
    /// The seed for --generate
    #[arg(long, default_value_t = bench::SEED, requires = "generate")]
    seed: u64,
    /// Only sort IN into OUT with the key-path baseline
    #[arg(long, num_args = 2, value_names = ["IN", "OUT"])]
    key_path_sort: Vec<PathBuf>,
    /// The memory pool of --key-path-sort
    #[arg(long, default_value_t = 128, requires = "key_path_sort")]
    memory_mib: u64,
    /// Multiplies the documents' size
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// How many runs each median is taken of
    #[arg(long, default_value_t = 3)]
    runs: usize,
    /// Where documents, outputs and spills go [default: bench-data in the target folder]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// Measure this slicesort binary instead of building one
    #[arg(long, value_name = "FILE")]
    product: Option<PathBuf>,
    /// An earlier slicesort binary, for the experiments `baseline` and `wide`
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// Measure the package that this Python has instead of building one
    #[arg(long, value_name = "FILE")]
    python: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Experiment {
    /// Time and memory beside a DOM sort on pugixml
    Speed,
    /// Time and spilled bytes beside an earlier build, which --baseline names
    Baseline,
    /// Time and memory beside lxml, xsltproc and xmlsort too, on smaller documents and a real corpus
    Peers,
    /// Two cores against one
    Threads,
    /// Other keys against `name(), @id`
    Keys,
    /// gzip input against decompressing alone and sorting alone
    Gzip,
    /// Output to gzip and zstd, on two threads against one; needs gzip and zstd
    Compress,
    /// `--collapse 0` against the default
    Collapse,
    /// Inputs that could cost more than their size, each at ten times that
    Growth,
    /// A file of 10 kB
    StartUp,
    /// The SliceSort paper's experiment: fan-outs, phases and key comparisons
    Slicesort,
    /// The NeXSort paper's experiments: shape, memory, threshold and size; needs 12 GB of disk
    Nexsort,
    /// Peak memory and equal bytes at four memory limits
    Caps,
    /// Time and memory at ten times the size; needs 12 GB of disk
    Scale,
    /// Documents at and past each limit
    Limits,
    /// Export beside xml2arrow; needs Python
    Export,
    /// Flat tables, partitions, skipping and many small files, beside a plain export
    Loads,
    /// Thousands of sparse columns beside an earlier build, which --baseline names
    Wide,
    /// Queries on `read_xml` beside one sort
    ReadXml,
    /// Export beside Spark's XML source; needs Python and Java, and takes minutes
    Spark,
    /// ORDER BY HIERARCHY beside DuckDB, at ten times the size, and on chains; needs Python
    Hierarchy,
    /// Sums over subtrees with a path, beside DuckDB, and from start rows; needs Python
    RollUp,
    /// Nested JSON Lines and Parquet beside DuckDB, Polars and jq; needs Python and jq
    Orders,
    /// Diff, patch and the canonical form beside one sort
    Diff,
    /// Diff beside Python's xmldiff, on a size that it can finish
    Xmldiff,
    /// Merge and update beside one sort
    Merge,
    /// Adding to an archive and getting from it, beside one sort
    Archive,
    /// Diff, merge and the archive on real files, beside one sort
    Real,
    /// Twenty versions in an archive, in zstd files and in git; needs zstd and git
    ArchiveSpace,
    /// Two executors beside a local sort of 1 GB, and on skewed keys; needs 8 GB of disk
    Cluster,
    /// A store of 3 GB: load, fetch and update; needs 12 GB of disk
    Store,
    /// The clustering paper's table: clusters by method and memory factor
    Clustering,
    /// The ordering paper's experiments: relabelling and comparisons by form
    Ordering,
    /// The Python package beside the command line, and read_xml on 3 GB; needs 10 GB of disk
    Python,
}

fn main() -> ExitCode {
    match run(Args::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(args: Args) -> measure::Result<()> {
    if let Some(shape) = args.generate {
        return Ok(Layout::from(shape).generate(
            args.scale,
            args.seed,
            std::io::stdout().lock(),
        )?);
    }
    if let [input, output] = &args.key_path_sort[..] {
        let temp_dir = args.dir.unwrap_or_else(std::env::temp_dir);
        return key_paths::sort(input, output, args.memory_mib, temp_dir);
    }
    let bench = Bench::new(args.product, args.dir, args.scale, args.runs)?;
    for experiment in args.experiments {
        println!("\n## {experiment:?}\n");
        match experiment {
            Experiment::Speed => sorting::speed(&bench)?,
            Experiment::Baseline => sorting::baseline(&bench, args.baseline.as_deref())?,
            Experiment::Compress => costs::compress(&bench)?,
            Experiment::Collapse => costs::collapse(&bench)?,
            Experiment::Growth => growth::growth(&bench)?,
            Experiment::ReadXml => exporting::read_xml(&bench)?,
            Experiment::ArchiveSpace => merging::archive_space(&bench)?,
            Experiment::Real => corpora::real(&bench)?,
            Experiment::Peers => peers::peers(&bench)?,
            Experiment::Threads => costs::threads(&bench)?,
            Experiment::Keys => costs::keys(&bench)?,
            Experiment::Gzip => costs::gzip(&bench)?,
            Experiment::StartUp => costs::start_up(&bench)?,
            Experiment::Slicesort => papers::slicesort(&bench)?,
            Experiment::Nexsort => papers::nexsort(&bench)?,
            Experiment::Diff => comparing::diff(&bench)?,
            Experiment::Xmldiff => comparing::xmldiff(&bench)?,
            Experiment::Merge => merging::merge(&bench)?,
            Experiment::Cluster => cluster::cluster(&bench)?,
            Experiment::Store => storing::store(&bench)?,
            Experiment::Clustering => clustering::clustering(&bench)?,
            Experiment::Ordering => ordering::ordering(&bench)?,
            Experiment::Archive => merging::archive(&bench)?,
            Experiment::Python => python::python(&bench, args.python.as_deref())?,
            Experiment::Caps => sorting::caps(&bench)?,
            Experiment::Scale => sorting::scale(&bench)?,
            Experiment::Limits => limits::limits(&bench)?,
            Experiment::Export => exporting::export(&bench)?,
            Experiment::Loads => loading::loads(&bench)?,
            Experiment::Wide => loading::wide(&bench, args.baseline.as_deref())?,
            Experiment::Spark => exporting::spark(&bench)?,
            Experiment::Orders => orders::orders(&bench)?,
            Experiment::RollUp => hierarchy::roll_up(&bench)?,
            Experiment::Hierarchy => hierarchy::hierarchy(&bench)?,
        }
    }
    Ok(())
}
