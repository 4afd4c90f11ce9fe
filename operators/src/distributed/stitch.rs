//! The stitch phase: from the sorted runs to the parts of the output. [`Cluster::sort`] runs all
//! phases.

use arrow::array::{AsArray, RecordBatch};
use arrow::buffer::Buffer;
use datafusion_common::Result;
use serde::{Deserialize, Serialize};
use slicesort_common::Position;
use slicesort_engine::Failure;
use slicesort_xml::{Compression, Encoder, Encoding};

use super::files::SharedFileWriter;
use super::output_order::OutputOrder;
use super::run::{Interval, Run, bytes_of, discard_runs, divide_intervals, runs_of};
use super::shred::ShredStep;
use super::{Cluster, DistributedStep, PartFile, SharedFiles, Worker};
use crate::line_end::LineEnd;
use crate::{Document, ShredOptions};

/// A sorted document, in parts.
pub struct SortedDocument {
    /// The files that, one after the other, are the output, encoded and compressed.
    pub parts: Vec<PartFile>,
    /// Where the first element stands that sorts before its preceding sibling.
    pub disorder: Option<Position>,
    /// Things that the user may not have meant.
    pub warnings: Vec<String>,
}

/// The phase in which each task merges its intervals of the runs into one part of the output.
#[derive(Serialize, Deserialize)]
pub(crate) struct StitchStep {
    runs: Vec<Run>,
    encoding: Encoding,
    compression: Compression,
}

/// A part of the output, with what decides whether a [`LineEnd`] comes between it and the next.
#[derive(Serialize, Deserialize)]
pub(crate) struct StitchReport {
    part: PartFile,
    /// Whether the part's text does not begin with a line end, or `None` if it has no text.
    lacks_line_end: Option<bool>,
    /// Whether the part ends with a comment that needs a line end after it.
    owes_line_end: bool,
}

/// Encodes and writes one part of the output.
struct PartWriter {
    file: SharedFileWriter,
    encoder: Encoder,
    lacks_line_end: Option<bool>,
    line_end: LineEnd,
}

impl PartWriter {
    fn new(files: &SharedFiles, encoding: Encoding, compression: Compression) -> Result<Self> {
        let (file, encoder) = (files.create(compression)?, Encoder::new(encoding));
        Ok(Self { file, encoder, lacks_line_end: None, line_end: LineEnd::default() })
    }

    /// Writes text from the runs. Each [`LineEnd::MARK`] in it is dropped, and becomes a line end
    /// if none follows.
    fn write_marked(&mut self, text: &[u8]) -> Result<()> {
        let mut start = 0;
        for end in memchr::memchr_iter(LineEnd::MARK, text).chain([text.len()]) {
            let piece = &text[start..end];
            if !piece.is_empty() {
                self.lacks_line_end.get_or_insert(LineEnd::is_missing_from(piece));
            }
            if self.line_end.comes_before(piece) {
                self.write(b"\n")?;
            }
            self.write(piece)?;
            self.line_end.is_owed |= end < text.len();
            start = end + 1;
        }
        Ok(())
    }

    fn write(&mut self, text: &[u8]) -> Result<()> {
        let unencodable = |error| Failure::io("cannot encode the output".to_owned(), error);
        Ok(self.file.write(self.encoder.encode(text).map_err(unencodable)?)?)
    }

    fn finish(self) -> Result<StitchReport> {
        let Self { file, lacks_line_end, line_end, .. } = self;
        Ok(StitchReport { part: file.finish()?, lacks_line_end, owes_line_end: line_end.is_owed })
    }
}

impl DistributedStep for StitchStep {
    const NAME: &'static str = "stitch";
    type Task = Vec<Interval>;
    type Report = StitchReport;

    async fn run(self, intervals: Vec<Interval>, worker: &mut Worker<'_>) -> Result<StitchReport> {
        let memory = worker.scratch.reservation("the output");
        memory.resize(self.compression.writing_bytes()).await?;
        let output = PartWriter::new(&worker.files, self.encoding, self.compression)?;
        let write = |output: &mut PartWriter, text: Buffer| output.write_marked(&text);
        let output = worker.fold_payloads(&self.runs, &intervals, output, write).await?;
        worker.run_blocking(|_, _| output.finish()).await
    }
}

impl Worker<'_> {
    /// Merges each of `intervals` in turn, and calls `add` with `output` and the payloads, many of
    /// them joined at a time.
    pub async fn fold_payloads<T: Send + 'static>(
        &self,
        runs: &[Run],
        intervals: &[Interval],
        mut output: T,
        add: impl Fn(&mut T, Buffer) -> Result<()> + Clone + Send + 'static,
    ) -> Result<T> {
        for interval in intervals {
            let (mut batches, add) = (self.merge(runs, interval, &[1]).await?, add.clone());
            let add_all = move |_: &_, _: &_| {
                batches
                    .try_for_each(|batch| add(&mut output, concatenated_payloads(&batch?)))
                    .map(|()| output)
            };
            output = self.run_blocking(add_all).await?;
        }
        Ok(output)
    }
}

fn concatenated_payloads(payloads: &RecordBatch) -> Buffer {
    let values = payloads.column(0).as_binary::<i32>();
    let (start, end) = (values.value_offsets()[0], values.value_offsets()[payloads.num_rows()]);
    values.values().slice_with_length(start as usize, (end - start) as usize)
}

impl Cluster {
    /// Sorts a document, giving the same bytes as a local job does.
    pub fn sort(
        &self,
        document: Document,
        options: ShredOptions,
        compression: Compression,
    ) -> Result<SortedDocument> {
        let name = document.name().to_string();
        let division = self.divide(vec![document], &options, None)?;
        let step = ShredStep { options, event_options: None };
        let shredded = self.shred(&step, &division)?;
        let OutputOrder { intervals, disorder, warnings } =
            OutputOrder::new(&division, &shredded, &step.options, &name);

        let encoding = shredded[0].encoding;
        let runs: Vec<_> = shredded.into_iter().map(|one| one.run).collect();
        let shares = divide_intervals(intervals, &runs, self.tasks_for(bytes_of(&runs)));
        let (mut parts, mut owes_line_end) = (Vec::new(), false);
        for next in
            self.run_phase(&StitchStep { runs: runs_of(&runs), encoding, compression }, &shares)?
        {
            if let Some(lacks_line_end) = next.lacks_line_end
                && std::mem::replace(&mut owes_line_end, next.owes_line_end)
                && lacks_line_end
            {
                let mut between = PartWriter::new(&self.files, encoding, compression)?;
                between.write(b"\n")?;
                parts.push(between.finish()?.part);
            }
            parts.push(next.part);
        }
        discard_runs(&runs, &self.files);
        Ok(SortedDocument { parts, disorder, warnings })
    }
}
