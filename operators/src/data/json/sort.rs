//! The steps of a sort of JSON, on a [`Pipeline`].

use std::sync::Arc;

use arrow::buffer::Buffer;
use datafusion_common::Result;
use slicesort_engine::spill::Scratch;

use super::gaps::{GapFiller, Gaps};
use super::reader::{JsonInput, name_of_all};
use super::shred::JsonShredExec;
use crate::data::DataOptions;
use crate::document::ByteTable;
use crate::{Document, Pipeline, ShredFindings, Slices, StitchExec};

/// JSON that has been shredded, and is ready to be sorted and written.
pub struct ShreddedJson {
    slices: Slices,
    gaps: Gaps,
    /// What shredding has found out.
    pub findings: ShredFindings,
}

/// Reads `input` as a sort does, but keeps only the findings.
pub async fn inspect(
    pipeline: &mut Pipeline,
    input: JsonInput,
    options: DataOptions,
) -> Result<ShredFindings> {
    let gaps = Gaps::new(&Scratch::of(pipeline.context())?);
    pipeline.inspect(JsonShredExec::new(vec![input], false, options, gaps)).await
}

impl ShreddedJson {
    /// Shreds `input`.
    pub async fn new(
        pipeline: &mut Pipeline,
        input: JsonInput,
        options: DataOptions,
    ) -> Result<Self> {
        Self::of_all(pipeline, vec![input], false, options).await
    }

    async fn of_all(
        pipeline: &mut Pipeline,
        inputs: Vec<JsonInput>,
        makes_lines: bool,
        options: DataOptions,
    ) -> Result<Self> {
        let gaps = Gaps::new(&Scratch::of(pipeline.context())?);
        let shred = JsonShredExec::new(inputs, makes_lines, options, gaps.clone());
        let (slices, findings) = pipeline.shred_to_sort(shred, StitchExec::INPUT_COLUMNS).await?;
        Ok(Self { slices, gaps, findings })
    }

    /// Sorts the levels, and hands each piece of the result to `write`, in UTF-8.
    pub async fn write(
        self,
        pipeline: &mut Pipeline,
        mut write: impl FnMut(Buffer) -> Result<()>,
    ) -> Result<()> {
        let levels = pipeline.sort_levels(self.slices, StitchExec::INPUT_COLUMNS).await?;
        let mut filler = GapFiller::new(self.gaps);
        pipeline.stitch(levels, |rows| filler.fill(&rows, |json| write(json.into()))).await
    }
}

/// The top elements of all `inputs`, sorted, as JSON Lines, with the warnings about the rules.
pub(in crate::data) async fn sorted_lines(
    pipeline: &mut Pipeline,
    inputs: Vec<JsonInput>,
    options: DataOptions,
) -> Result<(JsonInput, Vec<String>)> {
    let (scratch, mut lines) =
        (Scratch::of(pipeline.context())?, ByteTable::new(&name_of_all(&inputs)));
    let mut shredded = ShreddedJson::of_all(pipeline, inputs, true, options).await?;
    let (warnings, shared) =
        (std::mem::take(&mut shredded.findings.warnings), Arc::clone(&scratch));
    shredded.write(pipeline, |piece| lines.push(&piece, &shared)).await?;
    let document = Document::of_table(lines.finish(&scratch)?, None);
    Ok((JsonInput { document, is_lines: true }, warnings))
}
