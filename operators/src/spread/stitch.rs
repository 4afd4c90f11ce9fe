//! From the runs to the parts of a sorted document.

use arrow::array::{AsArray, RecordBatch};
use arrow::buffer::Buffer;
use datafusion_common::Result;
use serde::{Deserialize, Serialize};
use slicesort_xml::{Compression, Encoder, Encoding, Position};

use super::layout::Layout;
use super::run::{Interval, Run, bytes_of, runs_of, share_out};
use super::shred::Shredding;
use super::{Cluster, Part, Step, Worker};
use crate::{Document, Failure, ShredOptions};

/// A sorted document, in parts.
pub struct Sorted {
    /// One after the other they are the output, encoded and compressed.
    pub parts: Vec<Part>,
    /// Where the first element stands that sorts before its preceding sibling.
    pub disorder: Option<Position>,
    /// Things that the user may not have meant.
    pub warnings: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Stitching {
    runs: Vec<Run>,
    encoding: Encoding,
    compression: Compression,
}

impl Step for Stitching {
    const NAME: &'static str = "stitch";
    type Task = Vec<Interval>;
    type Report = Part;

    async fn run(self, intervals: Vec<Interval>, worker: &mut Worker<'_>) -> Result<Part> {
        let memory = worker.scratch.reservation("the output");
        memory.resize(self.compression.writing_bytes()).await?;
        let mut output = (worker.files.create(self.compression)?, Encoder::new(self.encoding));
        let unencodable = |error| Failure::io("cannot encode the output".to_owned(), error);
        output = worker
            .fold_text(&self.runs, &intervals, output, move |(file, encoder), text| {
                Ok(file.write(encoder.encode(&text).map_err(unencodable)?)?)
            })
            .await?;
        worker.blocking(|_, _| Ok(output.0.finish()?)).await
    }
}

impl Worker<'_> {
    /// Gives `add` the payloads of `intervals` in order, many at a time.
    pub async fn fold_text<T: Send + 'static>(
        &self,
        runs: &[Run],
        intervals: &[Interval],
        mut output: T,
        add: impl Fn(&mut T, Buffer) -> Result<()> + Clone + Send + 'static,
    ) -> Result<T> {
        for interval in intervals {
            let (mut batches, add) = (self.merge(runs, interval, &[1]).await?, add.clone());
            let add_all = move |_: &_, _: &_| {
                batches.try_for_each(|batch| add(&mut output, joined(&batch?))).map(|()| output)
            };
            output = self.blocking(add_all).await?;
        }
        Ok(output)
    }
}

fn joined(payloads: &RecordBatch) -> Buffer {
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
    ) -> Result<Sorted> {
        let name = document.name().to_string();
        let division = self.divide(vec![document], &options, None)?;
        let step = Shredding { options, vocabulary: None };
        let shredded = self.shred(&step, &division)?;
        let Layout { intervals, disorder, warnings } =
            Layout::new(&division, &shredded, &step.options, &name);

        let encoding = shredded[0].encoding;
        let runs: Vec<_> = shredded.into_iter().map(|one| one.run).collect();
        let shares = share_out(intervals, &runs, self.tasks_for(bytes_of(&runs)));
        let parts =
            self.run(&Stitching { runs: runs_of(&runs), encoding, compression }, &shares)?;
        runs.iter().for_each(|one| self.files.discard(&one.run.file));
        Ok(Sorted { parts, disorder, warnings })
    }
}
