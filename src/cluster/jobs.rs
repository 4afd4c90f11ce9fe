//! The client's side of a sort and an export: it leads the phases, and puts the parts in place.

use std::io::{self, BufWriter, Read, Write};
use std::sync::mpsc;
use std::time::Instant;
use std::{panic, thread};

use slicesort_operators::Document;
use slicesort_operators::nested::{Export, ExportSchema};
use slicesort_xml::Compression;

use super::Connection;
use super::storage::SharedFolder;
use crate::output::{PartFolder, Sink};
use crate::{Error, Input, Location, Options, Output, Phase, Report, Result, Stage};

const PIECE_BYTES: usize = 1 << 20;

impl Connection {
    pub fn sort(&self, input: Input, output: Output, options: &Options) -> Result<Report> {
        if options.comparing.canonical {
            return Err(Error::usage("--canonical does not run on a cluster"));
        }
        let (budget, name) = (options.budget()?, input.name().to_owned());
        let shredding = options.shredding(options.sorting_rules()?, budget)?;
        let compression = output.compression();
        let document = input.open(&options.observer)?;
        let mut sink = output.open_as(budget, Compression::None)?;
        options.observer.notify(Stage::Sorting, 0, None);
        let sorted = outcome(self.cluster.sort(document, shredding, compression), options)?;

        let total_bytes = sorted.parts.iter().map(|part| part.bytes).sum();
        let join = join(&mut sink, Some(total_bytes), options, |out| {
            let mut piece = vec![0; PIECE_BYTES];
            for part in sorted.parts {
                let (name, mut reader) = (part.path.clone(), self.cluster.take(part));
                let mut read =
                    |piece: &mut [u8]| reader.read(piece).map_err(Error::cannot("read", &name));
                while let count @ 1.. = read(&mut piece)? {
                    out.write_all(&piece[..count]).map_err(Error::cannot("write", "the output"))?;
                }
            }
            Ok(())
        })?;
        sink.commit()?;
        let disorder = sorted.disorder.map(|position| Location::new(&name, position));
        Ok(Report { disorder, ..self.report(sorted.warnings, Some(join)) })
    }

    pub fn export(
        &self,
        documents: Vec<Document>,
        output: Output,
        options: &Options,
    ) -> Result<Report> {
        let (mut export, budget, writing) =
            (exporting(options)?, options.budget()?, options.writing(&output)?);
        let (shredding, compression) =
            (options.shredding(options.given_rules()?, budget)?, output.compression());
        let write = |folder| {
            options.observer.notify(Stage::Sorting, 0, None);
            outcome(
                export.write_on(&self.cluster, documents, shredding, writing, compression, folder),
                options,
            )
        };
        if let Some(folder) = PartFolder::open(&output, &writing, budget)? {
            let hidden =
                SharedFolder::beside(&folder.set).map_err(Error::cannot("write", folder.name()))?;
            let parts = write(Some(hidden.path()))?.parts;
            folder.adopt(parts.iter().map(|part| part.path.as_str()))?;
            return Ok(self.report(export.take_warnings(), None));
        }
        let mut sink = output.open_as(budget, Compression::None)?;
        let exported = write(None)?;
        let join = join(&mut sink, None, options, |out| {
            exported.join(&self.cluster, out).map_err(Error::of_query)
        })?;
        sink.commit()?;
        Ok(self.report(export.take_warnings(), Some(join)))
    }

    pub fn infer(
        &self,
        documents: Vec<Document>,
        options: &Options,
    ) -> Result<(ExportSchema, Report)> {
        let (mut export, shredding) =
            (exporting(options)?, options.shredding(options.given_rules()?, options.budget()?)?);
        let schema = outcome(export.infer_on(&self.cluster, documents, shredding), options)?;
        Ok((schema, self.report(export.take_warnings(), None)))
    }

    fn report(&self, warnings: Vec<String>, last: Option<Phase>) -> Report {
        let phases = self.cluster.take_phases().into_iter().chain(last).collect();
        Report { warnings, phases, ..Report::default() }
    }
}

fn exporting(options: &Options) -> Result<Export> {
    let export = Some(options.exporting()?).filter(Export::can_distribute);
    export.ok_or_else(|| Error::usage("--carry does not run on a cluster"))
}

/// `outcome` as the API's result. After an interruption, any outcome is that.
fn outcome<T>(outcome: datafusion_common::Result<T>, options: &Options) -> Result<T> {
    options.observer.interrupt.check().and(outcome.map_err(Error::of_plan))
}

/// Runs `read` on a thread of its own, and meanwhile writes its bytes to `sink`.
fn join(
    sink: &mut Sink,
    total_bytes: Option<u64>,
    options: &Options,
    read: impl FnOnce(&mut BufWriter<PieceSender>) -> Result<()> + Send,
) -> Result<Phase> {
    let (started, (sender, pieces), mut done_bytes) = (Instant::now(), mpsc::sync_channel(2), 0);
    thread::scope(|scope| {
        let reader = thread::Builder::new().spawn_scoped(scope, move || {
            let mut out = BufWriter::with_capacity(PIECE_BYTES, PieceSender(sender));
            read(&mut out).and_then(|()| out.flush().map_err(Error::cannot("write", "the output")))
        });
        let reader = reader.map_err(Error::cannot("start", "a thread"))?;
        let written = pieces.into_iter().try_for_each(|piece: Vec<u8>| {
            done_bytes += piece.len() as u64;
            options.observer.notify(Stage::Writing, done_bytes, total_bytes);
            options.observer.interrupt.check().and_then(|()| sink.write(&piece))
        });
        written.and(reader.join().unwrap_or_else(|payload| panic::resume_unwind(payload)))
    })?;
    let mut phase = Phase::default();
    (phase.name, phase.elapsed) = ("join", started.elapsed());
    Ok(phase)
}

struct PieceSender(mpsc::SyncSender<Vec<u8>>);

impl Write for PieceSender {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send(bytes.to_vec()).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
