//! Making the output of the parts that tasks have written.

use std::sync::mpsc;
use std::time::Instant;
use std::{panic, thread};

use datafusion_common::exec_datafusion_err;
use slicesort_operators::distributed::{Cluster, JoinTarget, OutputLayout};

use crate::input::text_of;
use crate::output::{OutputFile, Sink};
use crate::remote::SharedUpload;
use crate::{Error, Options, Phase, Result, Stage};

/// Writes the output that `layout` describes into `sink`, and commits it.
///
/// Tasks do that if they can. The output may as well be a pipe, or on a disk or in a bucket that only
/// the client can write. The client then copies it, and returns that as a phase.
pub(super) fn join(
    cluster: &Cluster,
    layout: &OutputLayout,
    mut sink: Sink,
    options: &Options,
) -> Result<Option<Phase>> {
    let bytes = layout.bytes();
    options.observer.notify(Stage::Writing, 0, Some(bytes));
    let is_written = |target| cluster.join(layout, target).ok();
    let committed = match sink.plain_file().filter(|_| cluster.can_divide(layout)) {
        Some(OutputFile::Staged(file)) => {
            let path = file.path().and_then(|path| text_of(&path)).ok();
            match path.map(JoinTarget::File).and_then(is_written) {
                Some(_) => options.observer.interrupt.check().and_then(|()| sink.commit()),
                None => return copy(cluster, layout, sink, options),
            }
        }
        Some(OutputFile::Upload(own)) if layout.fills_several_upload_parts() => {
            let url = own.remote().url();
            let sent = SharedUpload::begin(own.remote()).ok().and_then(|upload| {
                Some((is_written(JoinTarget::Upload { url, id: upload.id.clone() })?, upload))
            });
            let Some((receipts, upload)) = sent else {
                return copy(cluster, layout, sink, options);
            };
            options.observer.interrupt.check()?;
            upload.commit(receipts).map_err(|error| sink.cannot_write(error))
        }
        _ => return copy(cluster, layout, sink, options),
    };
    committed?;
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
