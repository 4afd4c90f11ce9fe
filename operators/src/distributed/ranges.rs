//! Dividing the inputs into a share for each task.
//!
//! A share is one range of a large file, or several whole ones. A file that is compressed, or whose
//! characters may have bytes that look like markup, is never divided.

use std::io::{self, Read};
use std::ops::Range;

use datafusion_common::Result;
use serde::{Deserialize, Serialize};
use slicesort_common::Position;
use slicesort_engine::Failure;
use slicesort_rules::Rules;
use slicesort_xml::{Ancestor, Encoding, Fragment, Linker, Next, Resumption, Span, Survey};

use super::files::cannot;
use super::{Cluster, DistributedStep, SharedFiles, Worker};
use crate::keys::Scopes;
use crate::shred::spine::{RangeSpine, SpineOpening};
use crate::{Document, ShredOptions, Source};

const MAX_WINDOW_BYTES: u64 = 1 << 20;

/// Some bytes of a file, with what it takes to read them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FileRange {
    pub source: Source,
    bytes: Range<u64>,
    /// The elements around it. It has none only if it starts the file.
    ancestors: Vec<Ancestor>,
    pub position: Position,
}

/// What one task reads.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct InputShare {
    /// The number of the input that its first piece is of. Each further one is the next.
    pub first_file: usize,
    pub pieces: Vec<FileRange>,
    pub cuts: RangeSpine,
}

/// An element of the spine.
pub(crate) struct SpineElement {
    pub file: usize,
    /// From its start tag to the end of its file.
    pub piece: FileRange,
}

pub(crate) struct InputDivision {
    pub shares: Vec<InputShare>,
    /// By number. The first stands for the document, or for the roots of all if they are joined.
    pub elements: Vec<SpineElement>,
}

impl FileRange {
    fn whole(source: &Source) -> Self {
        let (ancestors, position) = (Vec::new(), Position::START);
        Self { source: source.clone(), bytes: 0..source.bytes, ancestors, position }
    }

    /// Whether the element that it starts with is the root.
    pub fn is_root(&self) -> bool {
        self.ancestors.is_empty()
    }

    pub fn document(&self, files: &SharedFiles) -> Document {
        let Self { source, bytes, ancestors, position } = self.clone();
        let context = ancestors.first().map(|root| root.tag.start).map(|prolog_bytes| {
            let tags = ancestors.iter().map(|ancestor| ancestor.tag.clone());
            let parts = tags.fold(
                Box::new(files.read_source(&source, 0..prolog_bytes)) as Box<dyn Read + Send>,
                |so_far, tag| Box::new(so_far.chain(files.read_source(&source, tag))),
            );
            (parts, Resumption { ancestors, position })
        });
        let fragment = Fragment { context, is_cut: bytes.end < source.bytes };
        Document::new(&source.name, files.read_source(&source, bytes)).into_fragment(fragment)
    }
}

impl InputShare {
    pub fn documents(&self, files: &SharedFiles) -> Vec<Document> {
        self.pieces.iter().map(|piece| piece.document(files)).collect()
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SurveyStep;

impl DistributedStep for SurveyStep {
    const NAME: &'static str = "survey";
    type Task = (Source, Encoding, Span);
    type Report = Survey;

    async fn run(
        self,
        (source, encoding, span): Self::Task,
        worker: &mut Worker<'_>,
    ) -> Result<Survey> {
        let survey = move |files: &SharedFiles, _: &_| {
            let open = |offset: u64| {
                let rest = files.read_source(&source, offset.min(source.bytes)..source.bytes);
                Ok::<Box<dyn Read + Send>, io::Error>(Box::new(rest))
            };
            Ok(span.survey(encoding, &open).map_err(|error| cannot("read", &source.name, error))?)
        };
        worker.blocking(survey).await
    }
}

/// The surveys of one file. Those that are missing are still to be made.
struct FileSurveys {
    file: usize,
    tasks: Vec<<SurveyStep as DistributedStep>::Task>,
    surveys: Vec<Option<Survey>>,
}

impl FileSurveys {
    /// Forgets each survey that does not start where the one before it ends, and sets its start.
    fn confirm(&mut self) {
        let mut is_certain = true;
        for at in 1..self.surveys.len() {
            let Some([before, survey]) = self.surveys.get_mut(at - 1..=at) else { break };
            match (&*before, &*survey) {
                (Some(Survey { end: None, .. }), _) if is_certain => {
                    self.surveys.truncate(at);
                    break;
                }
                // A wrong guess mostly finds its way, so its end is worth trying as a start.
                (Some(Survey { end: Some(end), .. }), Some(found)) if found.start != Some(*end) => {
                    (self.tasks[at].2.start, *survey, is_certain) = (Some(*end), None, false);
                }
                _ => {}
            }
        }
    }
}

impl Cluster {
    /// With a pattern of `rows`, the roots are joined, and no row is divided.
    pub(crate) fn divide(
        &self,
        documents: Vec<Document>,
        options: &ShredOptions,
        rows: Option<&Rules>,
    ) -> Result<InputDivision> {
        let sources = documents.into_iter().map(|document| self.files.source_of(document));
        let sources = sources.collect::<Result<Vec<_>, _>>()?;
        let total_bytes = sources.iter().map(|source| source.bytes).sum::<u64>();
        let share_bytes = total_bytes.div_ceil(self.tasks_for(total_bytes) as u64).max(1);
        let mut chains = Vec::new();
        for (file, source) in sources.iter().enumerate() {
            chains.extend(self.chain(file, source, share_bytes, options)?);
        }
        self.survey(&mut chains)?;

        let document = SpineElement { file: 0, piece: FileRange::whole(&sources[0]) };
        let mut division = InputDivision { shares: Vec::new(), elements: vec![document] };
        let (mut chains, mut whole_bytes) = (chains.into_iter().peekable(), None);
        for (file, source) in sources.iter().enumerate() {
            if let Some(chain) = chains.next_if(|chain| chain.file == file) {
                let pieces = self.pieces(source, chain, options, rows)?;
                division.add_ranges(file, pieces, rows.is_some());
                whole_bytes = None;
                continue;
            }
            let held = whole_bytes.filter(|held| held + source.bytes / 2 < share_bytes);
            match division.shares.last_mut().filter(|_| held.is_some()) {
                Some(share) => share.pieces.push(FileRange::whole(source)),
                None => division.add_ranges(file, vec![FileRange::whole(source)], true),
            }
            whole_bytes = Some(held.unwrap_or(0) + source.bytes);
        }
        Ok(division)
    }

    fn chain(
        &self,
        file: usize,
        source: &Source,
        share_bytes: u64,
        options: &ShredOptions,
    ) -> Result<Option<FileSurveys>> {
        let count = (source.bytes + share_bytes / 2) / share_bytes;
        if count < 2 {
            return Ok(None);
        }
        let reader = options.open(FileRange::whole(source).document(&self.files), self.budget)?;
        let range_bytes = source.bytes.div_ceil(count);
        let task = |number: u64| {
            let end = if number + 1 < count { (number + 1) * range_bytes } else { u64::MAX };
            let span = Span {
                nominal: number * range_bytes..end,
                start: (number == 0).then_some(0),
                window_bytes: (range_bytes / 4).min(MAX_WINDOW_BYTES),
                max_depth: options.limits(self.budget).max_depth,
            };
            (source.clone(), reader.encoding(), span)
        };
        let (tasks, surveys) = ((0..count).map(task).collect(), vec![None; count as usize]);
        Ok(reader.can_be_divided().then_some(FileSurveys { file, tasks, surveys }))
    }

    /// Surveys again and again, until every start is confirmed. Each round settles at least one.
    fn survey(&self, chains: &mut [FileSurveys]) -> Result<()> {
        loop {
            let all =
                chains.iter_mut().flat_map(|chain| chain.surveys.iter_mut().zip(&chain.tasks));
            let (missing, tasks): (Vec<_>, Vec<_>) = all
                .filter(|(survey, _)| survey.is_none())
                .map(|(at, task)| (at, task.clone()))
                .unzip();
            if tasks.is_empty() {
                return Ok(());
            }
            missing
                .into_iter()
                .zip(self.run(&SurveyStep, &tasks)?)
                .for_each(|(at, one)| *at = Some(one));
            chains.iter_mut().for_each(FileSurveys::confirm);
        }
    }

    fn pieces(
        &self,
        source: &Source,
        chain: FileSurveys,
        options: &ShredOptions,
        rows: Option<&Rules>,
    ) -> Result<Vec<FileRange>> {
        let (mut pieces, mut next) = (vec![FileRange::whole(source)], FileRange::whole(source));
        for Survey { end, extent, children, open, .. } in chain.surveys.into_iter().flatten() {
            for (closed, count) in children.into_iter().enumerate() {
                // Past the root's end, the rest of the file goes to one reader, which will judge it.
                if closed > 0 && (next.ancestors.pop().is_none() || next.ancestors.is_empty()) {
                    return Ok(pieces);
                }
                match next.ancestors.last_mut() {
                    Some(innermost) => innermost.children += count,
                    None if count > 1 => return Ok(pieces),
                    None => {}
                }
            }
            let placed =
                |one: Ancestor| Ancestor { position: next.position.plus(one.position), ..one };
            next.ancestors.extend(open.into_iter().map(placed));
            next.position = next.position.plus(extent);
            let is_inside =
                (1..=options.limits(self.budget).max_depth).contains(&next.ancestors.len());
            let Some(cut) = end.filter(|&cut| is_inside && cut < source.bytes) else { break };
            next.bytes.start = cut;
            let last = pieces.last_mut().expect("there is a first piece");
            if cut > last.bytes.start
                && !rows.is_some_and(|rows| self.is_in_row(&next, options, rows))
            {
                last.bytes.end = cut;
                pieces.push(next.clone());
            }
        }
        Ok(pieces)
    }

    /// A context that cannot be read counts as a row, so that the task before it finds the fault.
    fn is_in_row(&self, piece: &FileRange, options: &ShredOptions, rows: &Rules) -> bool {
        let context = FileRange { bytes: 0..0, ..piece.clone() }.document(&self.files);
        let find = || {
            let (mut reader, mut linker) = (options.open(context, self.budget)?, Linker::default());
            let mut scopes = Scopes::new(rows);
            while let Next::Chunk(raw) = reader.next_chunk(usize::MAX)? {
                let chunk = linker.link(raw.tokenize())?;
                if chunk
                    .left_open()
                    .any(|tag| !matches!(scopes.enter(rows, &chunk.tag(tag)), Ok(None)))
                {
                    return Ok(true);
                }
            }
            Ok::<_, Failure>(false)
        };
        find().unwrap_or(true)
    }
}

impl InputDivision {
    /// Makes a share of each of a file's `pieces`, and numbers the elements that span them.
    fn add_ranges(&mut self, file: usize, pieces: Vec<FileRange>, joins_roots: bool) {
        let mut numbers: Vec<u64> = Vec::new();
        for (at, piece) in pieces.iter().enumerate() {
            let mut cuts = RangeSpine {
                range: self.shares.len() as u64,
                ancestors: numbers.clone(),
                ..RangeSpine::default()
            };
            let open = pieces.get(at + 1).map_or(&[][..], |next| &next.ancestors);
            numbers
                .truncate(open.iter().take_while(|one| one.tag.start < piece.bytes.start).count());
            for (depth, Ancestor { tag, position, .. }) in
                open.iter().enumerate().skip(numbers.len())
            {
                if depth == 0 && joins_roots {
                    numbers.push(0);
                    continue;
                }
                let (element, parent) = (self.elements.len() as u64, numbers.last().copied());
                let ordinal = open[..depth].last().map_or(1, |parent| parent.children);
                cuts.openings.push(SpineOpening { element, parent: parent.unwrap_or(0), ordinal });
                let (bytes, ancestors) = (tag.start..piece.source.bytes, open[..depth].to_vec());
                let piece = FileRange {
                    source: piece.source.clone(),
                    bytes,
                    ancestors,
                    position: *position,
                };
                self.elements.push(SpineElement { file, piece });
                numbers.push(element);
            }
            self.shares.push(InputShare { first_file: file, pieces: vec![piece.clone()], cuts });
        }
    }
}
