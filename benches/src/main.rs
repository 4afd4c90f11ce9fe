//! Runs slicesort beside its peers on generated documents, and prints Markdown tables.

mod bench;
mod exporting;
mod hierarchy;
mod limits;
mod measure;
mod shapes;
mod sorting;

use std::path::PathBuf;
use std::process::ExitCode;

use bench::Bench;
use clap::{Parser, ValueEnum};
use shapes::Shape;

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
    /// Multiplies the documents' size
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// How many runs each median is taken of
    #[arg(long, default_value_t = 3)]
    runs: usize,
    /// Where documents, outputs and spills go [default: bench-data in the target folder]
    #[arg(long)]
    dir: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Experiment {
    /// Time and memory beside a DOM sort on pugixml
    Speed,
    /// Peak memory and equal bytes at four memory limits
    Caps,
    /// Time and memory at ten times the size; needs 12 GB of disk
    Scale,
    /// Documents at and past each limit
    Limits,
    /// Export beside xml2arrow, and at ten times the size; needs Python and 8 GB of disk
    Export,
    /// Export beside Spark's XML source; needs Python and Java, and takes minutes
    Spark,
    /// ORDER BY HIERARCHY beside DuckDB, at ten times the size, and on chains; needs Python
    Hierarchy,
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
        return Ok(shape.generate(args.scale, args.seed, std::io::stdout().lock())?);
    }
    let bench = Bench::new(args.dir, args.scale, args.runs)?;
    for experiment in args.experiments {
        println!("\n## {experiment:?}\n");
        match experiment {
            Experiment::Speed => sorting::speed(&bench)?,
            Experiment::Caps => sorting::caps(&bench)?,
            Experiment::Scale => sorting::scale(&bench)?,
            Experiment::Limits => limits::limits(&bench)?,
            Experiment::Export => exporting::export(&bench)?,
            Experiment::Spark => exporting::spark(&bench)?,
            Experiment::Hierarchy => hierarchy::hierarchy(&bench)?,
        }
    }
    Ok(())
}
