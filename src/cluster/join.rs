//! Making the output of the parts that tasks have written.

use std::sync::mpsc;
use std::time::Instant;
use std::{io, panic, thread};

use datafusion_common::exec_datafusion_err;
use slicesort_common::printable;
use slicesort_operators::distributed::{Cluster, JoinTarget, OutputLayout};

use crate::input::text_of;
use crate::output::{OutputFile, Sink};
use crate::remote::SharedUpload;
use crate::{Error, Options, Phase, Result, Stage};

/// Writes the output that `layout` describes into `sink`, and commits it.
///
/// Tasks do that if they can. The output may instead be a pipe, or on a disk or in a bucket that only
/// the client can write. The client then copies it, and returns that as a phase.
pub(super) fn join(
    cluster: &Cluster,
    layout: &OutputLayout,
    mut sink: Sink,
    options: &Options,
    warnings: &mut Vec<String>,
) -> Result<Option<Phase>> {
    let bytes = layout.bytes();
    options.observer.notify(Stage::Writing, 0, Some(bytes));
    let write = |target| cluster.join(layout, target).map_err(io::Error::other);
    let written = match sink.plain_file().filter(|_| cluster.can_divide(layout)) {
        Some(OutputFile::Staged(file)) => {
            let path = file.path().and_then(|path| text_of(&path));
            path.map(JoinTarget::File).and_then(write).map(|_| None)
        }
        Some(OutputFile::Upload(own)) if layout.fills_several_upload_parts() => {
            SharedUpload::begin(own.remote()).and_then(|upload| {
                let (url, id) = (own.remote().url(), upload.id.clone());
                Ok(Some((write(JoinTarget::Upload { url, id })?, upload)))
            })
        }
        _ => return copy(cluster, layout, sink, options),
    };
    options.observer.interrupt.check()?;
    match written {
        Ok(None) => sink.commit()?,
        Ok(Some((receipts, upload))) => {
            upload.commit(receipts).map_err(|error| sink.cannot_write(error))?
        }
        Err(cause) => {
            let cause = printable(&cause.to_string());
            warnings.push(format!(
                "the client writes the output alone, since no executor can: {cause}"
            ));
            return copy(cluster, layout, sink, options);
        }
    }
    options.observer.notify(Stage::Writing, bytes, Some(bytes));
    Ok(None)
}

/// Reads the output on a thread of its own, meanwhile writes it to `sink`, and commits that.
fn copy(
    cluster: &Cluster,
    layout: &OutputLayout,
    mut sink: Sink,
    options: &Options,
) -> Result<Option<Phase>> {
    let (started, (sender, pieces), mut done_bytes) = (Instant::now(), mpsc::sync_channel(2), 0);
    let send = move |piece| sender.send(piece).map_err(|_| exec_datafusion_err!("stopped"));
    let total_bytes = Some(layout.bytes());
    thread::scope(|scope| {
        let reader =
            thread::Builder::new().spawn_scoped(scope, || cluster.read_output(layout, send));
        let reader = reader.map_err(Error::cannot("start", "a thread"))?;
        let written = pieces.into_iter().try_for_each(|piece: Vec<u8>| {
            done_bytes += piece.len() as u64;
            options.observer.notify(Stage::Writing, done_bytes, total_bytes);
            options.observer.interrupt.check().and_then(|()| sink.write(&piece))
        });
        let read = reader.join().unwrap_or_else(|payload| panic::resume_unwind(payload));
        written.and(read.map_err(Error::of_plan))
    })?;
    let mut phase = Phase::default();
    (phase.name, phase.elapsed) = ("join", started.elapsed());
    sink.commit().map(|()| Some(phase))
}
