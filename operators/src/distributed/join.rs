//! The join phase: tasks copy the parts into the output, each its own stretch of it.
//!
//! The length of every part is known, and so is the offset of every byte. A file is written at
//! those offsets. An object is sent as the parts of one multipart upload.

use std::io::Read;
use std::ops::Range;

use datafusion_common::Result;
use serde::{Deserialize, Serialize};
use slicesort_engine::Failure;
use slicesort_xml::Compression;

use super::files::cannot;
use super::{Cluster, DistributedStep, PartFile, SharedFiles, Worker};

/// Two machines must not write into one page of a file.
const FILE_UNIT_BYTES: u64 = 64 << 10;
/// S3's limits on the parts of an upload. Those of the other stores are no stricter.
const MIN_UPLOAD_PART_BYTES: u64 = 5 << 20;
const MAX_UPLOAD_PARTS: u64 = 10_000;
const COPY_BYTES: u64 = 1 << 20;

/// Where the bytes of an output are: ranges of files in the shared storage, one after the other.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct OutputLayout(Vec<(String, Range<u64>)>);

/// An output that all executors can write.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum JoinTarget {
    /// A file that exists, by its absolute path.
    File(String),
    /// An upload that has been begun.
    Upload {
        /// The URL of the object.
        url: String,
        /// The store's name for the upload.
        id: String,
    },
}

impl OutputLayout {
    /// The layout of an output that is all of `parts`.
    pub fn of(parts: &[PartFile]) -> Self {
        let mut layout = Self::default();
        parts.iter().for_each(|part| layout.push(part, 0..part.bytes));
        layout
    }

    /// The length of the output.
    pub fn bytes(&self) -> u64 {
        self.0.iter().map(|(_, range)| range.end - range.start).sum()
    }

    /// Whether the output is long enough for an upload in several parts.
    pub fn fills_several_upload_parts(&self) -> bool {
        self.bytes() > MIN_UPLOAD_PART_BYTES
    }

    /// Appends the range `bytes` of `part`.
    pub(crate) fn push(&mut self, part: &PartFile, bytes: Range<u64>) {
        match self.0.last_mut() {
            Some((path, last)) if *path == part.path && last.end == bytes.start => {
                last.end = bytes.end
            }
            _ => self.0.push((part.path.clone(), bytes)),
        }
    }

    /// Appends `bytes`, which get a file of their own.
    pub(crate) fn push_new(&mut self, bytes: &[u8], files: &SharedFiles) -> Result<(), Failure> {
        let mut file = files.create(Compression::None)?;
        file.write(bytes)?;
        file.finish().map(|part| self.push(&part, 0..part.bytes))
    }

    /// The layout of the range `bytes` of the output.
    fn slice(&self, bytes: Range<u64>) -> Self {
        let mut end = 0;
        let overlaps = self.0.iter().filter_map(|(path, range)| {
            let start = end;
            end += range.end - range.start;
            let in_part = |offset: u64| range.start + offset.clamp(start, end) - start;
            let overlap = in_part(bytes.start)..in_part(bytes.end);
            (!overlap.is_empty()).then(|| (path.clone(), overlap))
        });
        Self(overlaps.collect())
    }

    /// Reads the output, and calls `take` with each of its pieces and the piece's offset.
    fn read<E: From<Failure>>(
        &self,
        piece_bytes: u64,
        files: &SharedFiles,
        mut take: impl FnMut(u64, Vec<u8>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut offset, total, mut piece) = (0, self.bytes(), Vec::new());
        for (path, range) in &self.0 {
            let mut reader = files.read(path, range.clone());
            while offset < total {
                let wanted = piece_bytes.min(total - offset);
                let missing = wanted - piece.len() as u64;
                piece.reserve_exact(missing as usize);
                let read = (&mut reader).take(missing).read_to_end(&mut piece);
                if (read.map_err(|error| cannot("read", path, error))? as u64) < missing {
                    break;
                }
                take(offset, std::mem::take(&mut piece))?;
                offset += wanted;
            }
        }
        Ok(())
    }
}

/// The phase in which each task copies one stretch of the output.
#[derive(Serialize, Deserialize)]
pub(crate) struct JoinStep {
    target: JoinTarget,
    /// Each stretch starts at a multiple of this, which for an upload is the length of a part.
    unit_bytes: u64,
}

/// The stretch of one task of [`JoinStep`].
#[derive(Serialize, Deserialize)]
pub(crate) struct JoinTask {
    offset: u64,
    layout: OutputLayout,
}

impl DistributedStep for JoinStep {
    const NAME: &'static str = "join";
    type Task = JoinTask;
    /// The store's receipt for each part that the task has sent.
    type Report = Vec<String>;

    async fn run(self, task: JoinTask, worker: &mut Worker<'_>) -> Result<Vec<String>> {
        let memory = worker.scratch.reservation("a part of the output");
        memory.resize(self.unit_bytes as usize).await?;
        worker.run_blocking(move |files, _| Ok(self.copy(task, files)?)).await
    }
}

impl JoinStep {
    fn copy(&self, task: JoinTask, files: &SharedFiles) -> Result<Vec<String>, Failure> {
        let mut receipts = Vec::new();
        match &self.target {
            JoinTarget::File(path) => {
                let failure = |error| cannot("write", path, error);
                let mut file = files.storage.write_at(path, task.offset).map_err(failure)?;
                task.layout
                    .read(COPY_BYTES, files, |_, piece| file.write_all(&piece).map_err(failure))?;
                file.finish().map_err(failure)?;
            }
            JoinTarget::Upload { url, id } => {
                task.layout.read(self.unit_bytes, files, |offset, part| {
                    let number = ((task.offset + offset) / self.unit_bytes) as usize;
                    let sent = files.storage.send_part(url, id, number, part);
                    sent.map(|receipt| receipts.push(receipt))
                        .map_err(|error| cannot("write", url, error))
                })?
            }
        }
        Ok(receipts)
    }
}

impl Cluster {
    /// Whether the output of `layout` is worth more than one task.
    pub fn can_divide(&self, layout: &OutputLayout) -> bool {
        layout.bytes() > FILE_UNIT_BYTES && self.tasks_for(layout.bytes()) > 1
    }

    /// Has tasks write the output of `layout` into `target`. Returns the receipts of an upload's parts.
    pub fn join(&self, layout: &OutputLayout, target: JoinTarget) -> Result<Vec<String>> {
        let bytes = layout.bytes();
        let unit_bytes = match target {
            JoinTarget::File(_) => FILE_UNIT_BYTES,
            JoinTarget::Upload { .. } => {
                MIN_UPLOAD_PART_BYTES.max(bytes.div_ceil(MAX_UPLOAD_PARTS))
            }
        };
        let share = bytes.div_ceil(self.tasks_for(bytes) as u64).next_multiple_of(unit_bytes);
        let task = |offset| JoinTask { offset, layout: layout.slice(offset..offset + share) };
        let tasks: Vec<_> = (0..bytes).step_by(share.max(1) as usize).map(task).collect();
        Ok(self.run_phase(&JoinStep { target, unit_bytes }, &tasks)?.concat())
    }

    /// Reads the output of `layout` in this process, and hands it to `take` piece by piece.
    pub fn read_output(
        &self,
        layout: &OutputLayout,
        mut take: impl FnMut(Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        layout.read(COPY_BYTES, &self.files, |_, piece| take(piece))
    }
}
