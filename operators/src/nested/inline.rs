//! Reading rows on the calling thread: the trial of a document, and XML that lies in a column.

use std::io::Cursor;
use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch, UInt32Array};
use arrow::buffer::NullBuffer;
use arrow::compute::{concat_batches, take_record_batch};
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_engine::columns::BinaryColumn;
use slicesort_engine::spill::Scratch;
use slicesort_rules::{RelativePath, Rules, Step};
use slicesort_xml::{Chunk, Encoding, Fragment, Kind, Limits, Tolerance};

use super::ExportSchema;
use super::build::{BuildOptions, RowLayout, build_batch};
use super::carry::CarriedColumn;
use super::cutter::{CutOptions, RowCutter};
use super::dictionary::EventDictionary;
use super::paths::DownPath;
use super::schema::{ColumnKind, ColumnOrigin, ExportColumn};
use super::sparse::SparseBatch;
use super::values::{ValueReading, ValueType};
use crate::delivery::{Trial, TrialFactory};
use crate::events::{EventContext, EventOptions};
use crate::keys::{KeyError, KeyReader, Scopes};
use crate::shred::for_each_chunk;
use crate::{Document, ShredOptions};

/// All that an export asks of a document, and that is known before any has been read.
#[derive(Debug, Clone)]
pub(super) struct RowTrials {
    pub rows: Rules,
    pub has_inner_rows: bool,
    pub shredding: ShredOptions,
    pub cutting: CutOptions,
    /// The output format lacks infinity and NaN.
    pub needs_finite: bool,
    /// The columns that the rows have to fit, if any are given.
    pub schema: Option<Arc<ExportSchema>>,
}

/// Reads documents one after the other, with names of its own. After an error it is of no more use.
struct InlineReader {
    plan: RowTrials,
    scratch: Arc<Scratch>,
    context: EventContext,
    dictionary: EventDictionary,
    layout: Option<RowLayout>,
}

impl TrialFactory for RowTrials {
    fn begin(&self, scratch: &Arc<Scratch>) -> Trial {
        let (plan, scratch, mut reader) = (self.clone(), Arc::clone(scratch), None);
        Box::new(move |document| {
            let mut current =
                reader.take().unwrap_or_else(|| InlineReader::new(&plan, &scratch, true));
            current.try_document(document)?;
            reader = Some(current);
            Ok(())
        })
    }
}

impl InlineReader {
    fn new(plan: &RowTrials, scratch: &Arc<Scratch>, stays_sparse: bool) -> Self {
        let (has_inner_rows, keeps_outside) =
            (plan.has_inner_rows, !plan.cutting.carries.is_empty());
        let events = Arc::new(EventOptions {
            has_inner_rows,
            keeps_outside,
            ..EventOptions::new(plan.rows.clone(), Arc::default())
        });
        let (dictionary, budget) = (EventDictionary::new(Arc::clone(&events)), scratch.budget());
        let options = BuildOptions {
            stays_sparse,
            needs_finite: plan.needs_finite,
            ..BuildOptions::new(Limits::for_memory(budget.limit_bytes()), 2 * budget.block_bytes())
        };
        Self {
            layout: plan
                .schema
                .clone()
                .map(|schema| RowLayout::new(schema, dictionary.clone(), options)),
            plan: plan.clone(),
            scratch: Arc::clone(scratch),
            context: EventContext::new(events),
            dictionary,
        }
    }

    /// Fails if reading `document` in the export would.
    fn try_document(&mut self, document: Document) -> Result<()> {
        let (shredding, limits) =
            (&self.plan.shredding, self.plan.shredding.limits(self.scratch.budget()));
        let mut keys = (!shredding.rules().is_empty()).then(|| {
            KeyReader::new(
                shredding.key_options(limits.max_token_bytes),
                Scopes::new(shredding.rules()),
            )
        });
        let (mut layout, mut rows, events) =
            (self.layout.take(), 0, Arc::clone(&self.dictionary.events));
        let check_keys = |chunk: &Chunk| {
            keys.iter_mut().try_for_each(|keys| read_keys(keys, chunk, &events.rows, &limits))
        };
        let carried = self.read(document, check_keys, |some| {
            rows += some.len();
            layout.iter_mut().try_for_each(|layout| build_all(layout, some, |_| Ok(())))
        })?;
        self.layout = layout;
        let Some(schema) = &self.plan.schema else { return Ok(()) };
        carried.into_iter().try_for_each(|column| check_carried(column, rows, schema))
    }

    /// Shows `visit` each chunk of `document`, and gives its rows to `take`. Returns what they carry.
    fn read(
        &mut self,
        document: Document,
        mut visit: impl FnMut(&Chunk) -> Result<()>,
        mut take: impl FnMut(&[&[u8]]) -> Result<()>,
    ) -> Result<Vec<CarriedColumn>> {
        self.dictionary.inputs().add_missing_input(document.name(), 0);
        self.dictionary.refresh();
        let mut cutter =
            RowCutter::new(self.dictionary.clone(), &self.plan.cutting, Arc::clone(&self.scratch));
        for_each_chunk(document, &self.plan.shredding, &self.scratch, |chunk| {
            let before = self.context.clone();
            self.context.follow(chunk)?;
            let events = before.encode(chunk, &self.scratch)?;
            visit(chunk)?;
            let mut piece = &events.bytes[..];
            while !piece.is_empty() || cutter.is_paused() {
                for mut column in cutter.cut(std::mem::take(&mut piece))? {
                    let rows = column.finish();
                    take(&rows.as_binary::<i32>().iter().flatten().collect::<Vec<_>>())?;
                }
            }
            Ok(())
        })?;
        Ok(cutter.finish()?.carried)
    }
}

/// Builds the columns of all `rows`, and gives each batch to `take`.
fn build_all(
    layout: &mut RowLayout,
    mut rows: &[&[u8]],
    mut take: impl FnMut(SparseBatch) -> Result<()>,
) -> Result<()> {
    if let Some(refreshed) = layout.refreshed() {
        *layout = refreshed;
    }
    while !rows.is_empty() {
        let (batch, _) = build_batch(layout, rows.iter().copied())?;
        rows = &rows[batch.rows..];
        take(batch)?;
    }
    Ok(())
}

/// Reads the keys of the elements in `chunk`, for their errors. A root has keys if it is among the `rows`.
fn read_keys(keys: &mut KeyReader, chunk: &Chunk, rows: &Rules, limits: &Limits) -> Result<()> {
    let tape = chunk.tape();
    for token in 0..tape.len() {
        let mut read = || -> Result<(), KeyError> {
            let kind = tape.kind(token);
            if keys.scopes.depth() == 0 && matches!(kind, Kind::Start | Kind::Empty) {
                keys.keys.sorts_root = Scopes::new(rows).enter(rows, &chunk.tag(token))?.is_some();
            }
            match kind {
                Kind::Start | Kind::Empty => keys.open_token(chunk, token)?,
                Kind::Space | Kind::Text | Kind::CData => keys.text(chunk, token)?,
                _ => {}
            }
            if matches!(kind, Kind::Empty | Kind::End) {
                keys.close(0)?;
            }
            Ok(())
        };
        read().map_err(|error| {
            Failure::from(error.locate(
                chunk,
                chunk.offset() + tape.range(token).start as u64,
                limits,
            ))
        })?;
    }
    Ok(())
}

/// Fails if the value that one of so many `rows` carries does not fit its column in `schema`.
fn check_carried(carried: CarriedColumn, rows: usize, schema: &ExportSchema) -> Result<()> {
    let (origin, reading) = (ColumnOrigin::Carried(carried.carry.clone()), &schema.reading);
    let is_rescued = schema.columns.iter().any(|column| column.origin == ColumnOrigin::Rescued);
    let column = schema
        .columns
        .iter()
        .find(|column| column.origin == origin && !column.is_superseded && !is_rescued);
    let Some(ExportColumn { kind: ColumnKind::Value(parser), .. }) = column else { return Ok(()) };
    let mut next = carried.into_values();
    for _ in 0..rows {
        let value = next()?;
        let fits = |text: &&[u8]| {
            parser.parse(text).is_some() || reading.is_xsd && parser.parse_as_xsd(text).is_some()
        };
        if let Some(text) =
            value.as_deref().and_then(|text| reading.clean(text)).filter(|text| !fits(text))
        {
            return Err(Failure::Unfit(format!(
                "at {} of a row, {}",
                quoted(origin.to_string()),
                parser.explain_misfit(text)
            ))
            .into());
        }
    }
    Ok(())
}

/// Reads a column of XML texts. The root of each is one row.
#[derive(Debug)]
pub struct ColumnReader(RowTrials);

impl ColumnReader {
    /// A reader for the columns of `schema`. The error is a message.
    pub fn of_schema(mut schema: ExportSchema, shredding: ShredOptions) -> Result<Self, String> {
        if let Some(origin) = schema.trailer().first() {
            return Err(format!(
                "a root has no ancestor, so no column can be from {}",
                quoted(origin.to_string())
            ));
        }
        schema.name_rescue_option("a column from `rescued()`");
        Self::new("/*", schema, shredding)
    }

    /// A reader for the text of the first match of `path`, which starts at the root, or with `/`
    /// above it. The error is a message.
    pub fn of_path(path: &str, shredding: ShredOptions) -> Result<Self, String> {
        let parse =
            |text: &str| RelativePath::parse(text).map_err(|error| error.about("path").to_string());
        let (mut parsed, mut root) = match path.trim().strip_prefix('/') {
            Some(rest) if rest.starts_with('/') => (parse(&format!("./{rest}"))?, None),
            Some(rest) => (parse(rest)?, Some(String::new())),
            None => (parse(path)?, None),
        };
        if parsed.levels_up > 0 || root.is_some() && parsed.steps.is_empty() {
            return Err(format!("the path {} leads above the root", quoted(path)));
        }
        root = root.map(|_| format!("/{}", Step { position: None, ..parsed.steps.remove(0) }));
        let origin = ColumnOrigin::Path(DownPath { steps: parsed.steps, target: parsed.target });
        let columns =
            vec![ExportColumn::new("value".to_owned(), origin, ColumnKind::of(ValueType::String))];
        let schema = ExportSchema {
            columns,
            reading: ValueReading { ignores_unknown: true, ..ValueReading::default() },
            ..ExportSchema::default()
        };
        Self::new(root.as_deref().unwrap_or("/*"), schema, shredding)
    }

    fn new(pattern: &str, schema: ExportSchema, shredding: ShredOptions) -> Result<Self, String> {
        let rows = Rules::of_pattern(pattern).map_err(|error| error.to_string())?;
        let shredding = shredding.with_rules(Rules::none());
        Ok(Self(RowTrials {
            rows,
            has_inner_rows: false,
            shredding,
            cutting: CutOptions::default(),
            needs_finite: false,
            schema: Some(Arc::new(schema)),
        }))
    }

    /// The columns that are read.
    pub fn schema(&self) -> SchemaRef {
        self.0.schema.as_ref().expect("a reader has a schema").to_arrow()
    }

    /// A row for each of `texts`, and which of them are no nulls. A blank text is one. If a text
    /// `is_decoded`, it is UTF-8 whatever it declares. Errors call it by `name`.
    pub fn read<'a>(
        &self,
        texts: impl Iterator<Item = Option<&'a [u8]>>,
        is_decoded: bool,
        name: impl Fn(&[u8]) -> String,
        scratch: &Arc<Scratch>,
    ) -> Result<(RecordBatch, Option<NullBuffer>)> {
        let (mut reader, schema) = (InlineReader::new(&self.0, scratch, false), self.schema());
        let (mut rows, mut places, mut count) = (BinaryColumn::default(), Vec::new(), 0);
        for text in texts {
            let before = count;
            if let Some(text) = text.map(<[u8]>::trim_ascii_start).filter(|text| !text.is_empty()) {
                let tolerance = Tolerance {
                    encoding: is_decoded.then_some(Encoding::UTF_8),
                    ..Default::default()
                };
                let fragment = Fragment { tolerance, ..Default::default() };
                let document = Document::new(&name(text), Cursor::new(text.to_vec()))
                    .with_length(Some(text.len() as u64));
                reader.read(
                    document.into_fragment(fragment),
                    |_| Ok(()),
                    |some| {
                        some.iter().for_each(|row| rows.push(row));
                        count += some.len() as u32;
                        Ok(())
                    },
                )?;
            }
            places.push((count > before).then_some(before));
        }
        let (mut batches, rows): (_, Vec<_>) =
            (Vec::new(), (0..count as usize).map(|row| rows.value(row)).collect());
        let layout = reader.layout.as_mut().expect("a reader has a schema");
        build_all(layout, &rows, |batch| {
            batch.into_dense(&schema).map(|batch| batches.push(batch))
        })?;
        let places = UInt32Array::from(places);
        Ok((
            take_record_batch(&concat_batches(&schema, &batches)?, &places)?,
            places.nulls().cloned(),
        ))
    }
}
