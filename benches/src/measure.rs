//! Running a program, and what it took.

use std::error::Error;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use wait4::Wait4;

pub type Result<T> = std::result::Result<T, Box<dyn Error>>;

pub const MIB: u64 = 1 << 20;

#[derive(Debug, Clone)]
pub struct Measurement {
    pub seconds: f64,
    pub peak_mib: f64,
    pub exit_code: Option<i32>,
    pub stderr: String,
}

/// Runs `command` once, with its files in the page cache, no `output` left from before, and no
/// earlier writes pending.
pub fn run(command: &mut Command, output: &Path) -> Result<Measurement> {
    let _ = std::fs::remove_file(output).or_else(|_| std::fs::remove_dir_all(output));
    Command::new("sync").status()?;
    for path in command
        .get_args()
        .chain([command.get_program()])
        .map(Path::new)
        .filter(|path| path.is_file())
    {
        std::io::copy(&mut File::open(path)?, &mut std::io::sink())?;
    }
    // A child starts with this process's peak of memory, so that is brought down to what is in use.
    std::fs::write("/proc/self/clear_refs", "5")?;
    let started = Instant::now();
    let mut child = command.stderr(Stdio::piped()).spawn()?;
    let mut stderr = String::new();
    child.stderr.take().ok_or("no standard error")?.read_to_string(&mut stderr)?;
    let usage = child.wait4()?;
    let (seconds, peak_mib) =
        (started.elapsed().as_secs_f64(), usage.rusage.maxrss as f64 / MIB as f64);
    Ok(Measurement { seconds, peak_mib, exit_code: usage.status.code(), stderr })
}

/// The time until the last of `commands`, which start together, has succeeded.
pub fn seconds_together(commands: &mut [Command], outputs: &[&Path]) -> Result<f64> {
    outputs.iter().for_each(|output| _ = std::fs::remove_file(output));
    Command::new("sync").status()?;
    let started = Instant::now();
    let children = commands.iter_mut().map(Command::spawn).collect::<std::io::Result<Vec<_>>>()?;
    for mut child in children {
        if !child.wait()?.success() {
            return Err(format!("one of {commands:?} failed").into());
        }
    }
    Ok(started.elapsed().as_secs_f64())
}

/// The median time and the highest peak of several runs, all of which must succeed.
pub fn median(runs: usize, command: &mut Command, output: &Path) -> Result<Measurement> {
    medians(runs, [command], output).map(|[only]| only)
}

/// The same for commands that are compared. They take turns, so that a slow spell hits them all.
pub fn medians<const N: usize>(
    runs: usize,
    mut commands: [&mut Command; N],
    output: &Path,
) -> Result<[Measurement; N]> {
    let mut all = [(); N].map(|()| Vec::new());
    for _ in 0..runs.max(1) {
        for (command, runs) in commands.iter_mut().zip(&mut all) {
            let run = run(command, output)?;
            // A diff that finds something ends with 1, and says nothing.
            if !matches!((run.exit_code, &*run.stderr), (Some(0), _) | (Some(1), "")) {
                return Err(format!("{command:?} failed: {}", run.stderr).into());
            }
            runs.push(run);
        }
    }
    Ok(all.map(median_of))
}

/// The run of the median time, with the highest peak of all `runs`.
pub fn median_of(mut runs: Vec<Measurement>) -> Measurement {
    runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let peak_mib = runs.iter().map(|run| run.peak_mib).fold(0.0, f64::max);
    Measurement { peak_mib, ..runs.swap_remove(runs.len() / 2) }
}

impl Measurement {
    /// The cells of the line that `--stats` has printed for each phase, from its name on.
    pub fn phases(&self) -> impl Iterator<Item = Vec<&str>> {
        let lines = self.stderr.lines().skip(1).take_while(|line| !line.starts_with("total"));
        lines.map(|line| line.split_whitespace().collect())
    }

    /// The bytes that all phases have spilled, by `--stats`.
    pub fn spilled_bytes(&self) -> u64 {
        self.phases().filter_map(|cells| cells.get(4)?.parse::<u64>().ok()).sum()
    }
}

pub fn megabytes(path: &Path) -> Result<u64> {
    Ok(path.metadata()?.len() / 1_000_000)
}

/// Marks a peak that breaks the promise of `--memory` plus 32 MiB.
pub fn verdict(peak_mib: f64, cap_mib: u64) -> &'static str {
    if peak_mib > (cap_mib + 32) as f64 { " (OVER)" } else { "" }
}
