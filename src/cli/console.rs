//! What a command says itself: the progress bar, warnings, statistics, errors and short results.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use slicesort_common::{human_size, printable};

use super::args::JobArgs;
use crate::{Error, Options, Phase, ProcessorTime, Progress, Report, Stage, Task};

/// Prints a line. With standard error closed there is nobody to tell, so that is no failure.
pub fn say(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// Writes a short result to standard output.
pub fn print(bytes: &[u8]) -> crate::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(bytes)
        .and_then(|()| out.flush())
        .map_err(Error::cannot("write", "standard output"))
}

#[derive(Clone)]
pub struct Console {
    is_quiet: bool,
    shows_stats: bool,
    bar: Arc<Mutex<Option<(Stage, ProgressBar)>>>,
}

impl Console {
    pub fn new(args: &JobArgs) -> Self {
        Self { is_quiet: args.quiet, shows_stats: args.stats, bar: Arc::default() }
    }

    /// Adds a progress bar, if there is a terminal for it that the result does not go to.
    pub fn watch(&self, options: Options, writes_to_stdout: bool) -> Options {
        if self.is_quiet
            || !io::stderr().is_terminal()
            || writes_to_stdout && io::stdout().is_terminal()
        {
            return options;
        }
        let shared = Arc::clone(&self.bar);
        options.on_progress(move |progress| {
            let mut current = shared.lock().unwrap_or_else(PoisonError::into_inner);
            current.take_if(|(stage, _)| *stage != progress.stage);
            current
                .get_or_insert_with(|| (progress.stage, new_bar(progress)))
                .1
                .set_position(progress.done_bytes);
        })
    }

    pub fn clear_progress(&self) {
        self.bar.lock().unwrap_or_else(PoisonError::into_inner).take();
    }

    pub fn report(&self, report: &Report) {
        if !self.is_quiet {
            report
                .warnings
                .iter()
                .for_each(|warning| say(format_args!("slicesort: warning: {warning}")));
        }
        if let Some(plans) = &report.plans {
            say(plans.trim_end());
        }
        if self.shows_stats {
            say(statistics(report));
        }
    }
}

/// The table that `--stats` prints.
pub fn statistics(report: &Report) -> String {
    let header = format!(
        "{:<7} {:>9} {:>12} {:>13} {:>14} {:>6} {:>7} {:>8}  serial",
        "phase", "seconds", "rows", "spilled rows", "spilled bytes", "runs", "merges", "cpu"
    );
    let phases: String = report.phases.iter().map(phase_line).collect();
    let seconds = report.phases.iter().map(|phase| phase.elapsed).sum::<Duration>().as_secs_f64();
    let peak = human_size(report.peak_memory_bytes);
    let total = format!("{:<7} {seconds:>9.3}   peak of the memory pool: {peak}", "total");
    let tasks: String = report.phases.iter().map(task_lines).collect();
    if tasks.is_empty() {
        return format!("{header}\n{phases}{total}");
    }
    let task_header = format!(
        "{:<7} {:<22} {:>6} {:>9} {:>14} {:>14}",
        "phase", "executor", "tasks", "seconds", "bytes", "largest task"
    );
    format!("{header}\n{phases}{total}\n\n{task_header}{tasks}")
}

/// A line for each executor, each after a line break.
fn task_lines(phase: &Phase) -> String {
    let mut tasks: Vec<_> = phase.tasks.iter().collect();
    tasks.sort_by_key(|task| &task.executor);
    let line = |tasks: &[&Task]| {
        let (name, executor, count) = (phase.name, printable(&tasks[0].executor), tasks.len());
        let seconds = tasks.iter().map(|task| task.elapsed).sum::<Duration>().as_secs_f64();
        let bytes = tasks.iter().map(|task| task.bytes);
        let (bytes, largest) = (bytes.clone().sum::<u64>(), bytes.max().unwrap_or(0));
        format!("\n{name:<7} {executor:<22} {count:>6} {seconds:>9.3} {bytes:>14} {largest:>14}")
    };
    tasks.chunk_by(|a, b| a.executor == b.executor).map(line).collect()
}

fn phase_line(phase: &Phase) -> String {
    let Phase {
        name, elapsed, rows, spilled_rows, spilled_bytes, runs, intermediate_merges, ..
    } = phase;
    let seconds = elapsed.as_secs_f64();
    let ProcessorTime { total, serial, serial_step, .. } = phase.processor;
    let processor = match total.is_zero() {
        true => String::new(),
        false => {
            let percent = 100.0 * serial.div_duration_f64(total);
            format!(" {:>8.3}  {percent:.0}% {serial_step}", total.as_secs_f64())
        }
    };
    format!(
        "{name:<7} {seconds:>9.3} {rows:>12} {spilled_rows:>13} {spilled_bytes:>14} {runs:>6} {intermediate_merges:>7}{processor}\n"
    )
}

/// A bar that clears itself when it is dropped.
fn new_bar(progress: Progress) -> ProgressBar {
    let (bar, template) = match progress.total_bytes {
        Some(total) => {
            (ProgressBar::new(total), "{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left")
        }
        None if progress.done_bytes > 0 => (ProgressBar::no_length(), "{msg} {spinner} {bytes}"),
        None => (ProgressBar::no_length(), "{msg} {spinner} {elapsed}"),
    };
    bar.set_style(ProgressStyle::with_template(template).expect("the templates are valid"));
    bar.set_message(format!("{:?}", progress.stage));
    bar.enable_steady_tick(Duration::from_millis(100));
    bar
}
