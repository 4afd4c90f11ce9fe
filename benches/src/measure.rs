//! Running a program, and what it took.

use std::error::Error;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use quick_xml::events::Event;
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
    let _ = std::fs::remove_file(output);
    Command::new("sync").status()?;
    for path in command
        .get_args()
        .chain([command.get_program()])
        .map(Path::new)
        .filter(|path| path.is_file())
    {
        std::io::copy(&mut File::open(path)?, &mut std::io::sink())?;
    }
    let started = Instant::now();
    let mut child = command.stderr(Stdio::piped()).spawn()?;
    let mut stderr = String::new();
    child.stderr.take().ok_or("no standard error")?.read_to_string(&mut stderr)?;
    let usage = child.wait4()?;
    let (seconds, peak_mib) =
        (started.elapsed().as_secs_f64(), usage.rusage.maxrss as f64 / MIB as f64);
    Ok(Measurement { seconds, peak_mib, exit_code: usage.status.code(), stderr })
}

/// The median time and the highest peak of several runs, all of which must succeed.
pub fn median(runs: usize, command: &mut Command, output: &Path) -> Result<Measurement> {
    let mut all = (0..runs.max(1)).map(|_| run(command, output)).collect::<Result<Vec<_>>>()?;
    if let Some(failed) = all.iter().find(|run| run.exit_code != Some(0)) {
        return Err(format!("{command:?} failed: {}", failed.stderr).into());
    }
    all.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let peak_mib = all.iter().map(|run| run.peak_mib).fold(0.0, f64::max);
    Ok(Measurement { peak_mib, ..all.swap_remove(all.len() / 2) })
}

pub fn checksum_of_bytes(path: &Path) -> Result<u32> {
    let (mut reader, mut checksum) =
        (BufReader::with_capacity(1 << 18, File::open(path)?), crc32fast::Hasher::new());
    while let bytes @ [_, ..] = reader.fill_buf()? {
        checksum.update(bytes);
        let length = bytes.len();
        reader.consume(length);
    }
    Ok(checksum.finalize())
}

/// A checksum of the elements, attributes and text in order, which indentation does not change.
pub fn checksum_of_order(path: &Path) -> Result<u32> {
    let mut checksum = crc32fast::Hasher::new();
    read_events(path, |bytes| checksum.update(bytes))?;
    Ok(checksum.finalize())
}

/// The time that quick-xml takes on one thread merely to read the events and attributes.
pub fn seconds_to_read(path: &Path) -> Result<f64> {
    let started = Instant::now();
    read_events(path, |bytes| _ = std::hint::black_box(bytes))?;
    Ok(started.elapsed().as_secs_f64())
}

fn read_events(path: &Path, mut visit: impl FnMut(&[u8])) -> Result<()> {
    let mut reader =
        quick_xml::Reader::from_reader(BufReader::with_capacity(1 << 18, File::open(path)?));
    let mut buffer = Vec::new();
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer)? {
            Event::Start(tag) | Event::Empty(tag) => {
                visit(tag.name().as_ref().as_bytes());
                for attribute in tag.attributes() {
                    visit(attribute?.value.as_bytes());
                }
            }
            Event::Text(text) => visit(text.as_bytes().trim_ascii()),
            Event::Eof => return Ok(()),
            _ => {}
        }
    }
}
