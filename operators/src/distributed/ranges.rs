//! Dividing the inputs into a share for each task.
//!
//! A share is one range of a large file, or several whole ones. A file that is compressed, or whose
//! characters may have bytes that look like markup, is never divided.

use std::io::Read;
use std::ops::Range;

use datafusion_common::Result;
use serde::{Deserialize, Serialize};
use slicesort_common::Position;
use slicesort_engine::Failure;
use slicesort_rules::Rules;
use slicesort_xml::{Ancestor, Fragment, Linker, Next, Resumption, Survey};

use super::survey::FileSurveys;
use super::{Cluster, SharedFiles};
use crate::keys::Scopes;
use crate::shred::spine::{RangeSpine, SpineOpening};
use crate::{Document, SharedSource, ShredOptions};

/// A range of a file's bytes, with what it takes to parse them without the bytes before.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FileRange {
    pub source: SharedSource,
    bytes: Range<u64>,
    /// The elements that are open at the range's start. There are none only at the start of the
    /// file.
    ancestors: Vec<Ancestor>,
    /// The line and column at which the range starts.
    pub position: Position,
}

/// What one task reads: a range of a large file, or several whole files.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct InputShare {
    /// The number of the input that the first of the `ranges` is of. Each further one is of the
    /// next input.
    pub first_file: usize,
    pub ranges: Vec<FileRange>,
    /// The elements of the spine that the task will meet.
    pub cuts: RangeSpine,
}

/// An element that spans a cut between two shares.
pub(crate) struct SpineElement {
    /// The number of the input that has the element.
    pub file: usize,
    /// The bytes from the element's start tag to the end of its file.
    pub range: FileRange,
}

/// The inputs of a job, divided among tasks.
pub(crate) struct InputDivision {
    pub shares: Vec<InputShare>,
    /// The elements of the spine, by number. The first stands for the document, or for the roots of
    /// all inputs if they are joined.
    pub elements: Vec<SpineElement>,
}

impl FileRange {
    fn whole(source: &SharedSource) -> Self {
        let (ancestors, position) = (Vec::new(), Position::START);
        Self { source: source.clone(), bytes: 0..source.bytes, ancestors, position }
    }

    /// Whether the element that the range starts with is the root.
    pub fn is_root(&self) -> bool {
        self.ancestors.is_empty()
    }

    /// The range as a document. The file's prolog and the start tags of the ancestors are its
    /// context.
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
        let fragment =
            Fragment { context, is_cut: bytes.end < source.bytes, ..Fragment::default() };
        Document::new(&source.name, files.read_source(&source, bytes)).into_fragment(fragment)
    }
}

impl InputShare {
    pub fn documents(&self, files: &SharedFiles) -> Vec<Document> {
        self.ranges.iter().map(|range| range.document(files)).collect()
    }
}

impl Cluster {
    /// Divides `documents` into shares of about one size. With a pattern of `rows`, the roots are
    /// joined, and no row is divided.
    pub(crate) fn divide(
        &self,
        documents: Vec<Document>,
        options: &ShredOptions,
        rows: Option<&Rules>,
    ) -> Result<InputDivision> {
        let sources = documents.into_iter().map(|document| self.files.locate_or_copy(document));
        let sources = sources.collect::<Result<Vec<_>, _>>()?;
        let total_bytes = sources.iter().map(|source| source.bytes).sum::<u64>();
        let share_bytes = total_bytes.div_ceil(self.tasks_for(total_bytes) as u64).max(1);
        let mut surveyed_files = Vec::new();
        for (file, source) in sources.iter().enumerate() {
            let whole = FileRange::whole(source).document(&self.files);
            surveyed_files.extend(self.plan_surveys(file, source, whole, share_bytes, options)?);
        }
        self.run_surveys(&mut surveyed_files)?;

        let document = SpineElement { file: 0, range: FileRange::whole(&sources[0]) };
        let mut division = InputDivision { shares: Vec::new(), elements: vec![document] };
        let (mut surveyed_files, mut whole_bytes) = (surveyed_files.into_iter().peekable(), None);
        for (file, source) in sources.iter().enumerate() {
            if let Some(surveyed) = surveyed_files.next_if(|surveyed| surveyed.file == file) {
                let ranges = self.cut_file(source, surveyed, options, rows)?;
                division.add_ranges(file, ranges, rows.is_some());
                whole_bytes = None;
                continue;
            }
            let held = whole_bytes.filter(|held| held + source.bytes / 2 < share_bytes);
            match division.shares.last_mut().filter(|_| held.is_some()) {
                Some(share) => share.ranges.push(FileRange::whole(source)),
                None => division.add_ranges(file, vec![FileRange::whole(source)], true),
            }
            whole_bytes = Some(held.unwrap_or(0) + source.bytes);
        }
        Ok(division)
    }

    /// Cuts a file where its surveys allow, and gives each range its ancestors and its position.
    fn cut_file(
        &self,
        source: &SharedSource,
        surveyed: FileSurveys,
        options: &ShredOptions,
        rows: Option<&Rules>,
    ) -> Result<Vec<FileRange>> {
        let (mut ranges, mut next) = (vec![FileRange::whole(source)], FileRange::whole(source));
        for Survey { end, extent, children, open, .. } in surveyed.surveys.into_iter().flatten() {
            for (closed, count) in children.into_iter().enumerate() {
                // Past the root's end, the rest of the file goes to one reader, which will judge it.
                if closed > 0 && (next.ancestors.pop().is_none() || next.ancestors.is_empty()) {
                    return Ok(ranges);
                }
                match next.ancestors.last_mut() {
                    Some(innermost) => innermost.children += count,
                    None if count > 1 => return Ok(ranges),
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
            let last = ranges.last_mut().expect("there is a first range");
            if cut > last.bytes.start
                && !rows.is_some_and(|rows| self.is_in_row(&next, options, rows))
            {
                last.bytes.end = cut;
                ranges.push(next.clone());
            }
        }
        Ok(ranges)
    }

    /// Whether `range` starts inside an element that the pattern `rows` matches. A context that
    /// cannot be read counts as one, so that the task before it reports the fault.
    fn is_in_row(&self, range: &FileRange, options: &ShredOptions, rows: &Rules) -> bool {
        let context = FileRange { bytes: 0..0, ..range.clone() }.document(&self.files);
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
    /// Makes a share of each of a file's `ranges`, and numbers the elements that span a cut between
    /// them.
    fn add_ranges(&mut self, file: usize, ranges: Vec<FileRange>, joins_roots: bool) {
        let mut numbers: Vec<u64> = Vec::new();
        for (at, range) in ranges.iter().enumerate() {
            let mut cuts = RangeSpine {
                range: self.shares.len() as u64,
                ancestors: numbers.clone(),
                ..RangeSpine::default()
            };
            let open = ranges.get(at + 1).map_or(&[][..], |next| &next.ancestors);
            numbers
                .truncate(open.iter().take_while(|one| one.tag.start < range.bytes.start).count());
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
                let (bytes, ancestors) = (tag.start..range.source.bytes, open[..depth].to_vec());
                let range = FileRange {
                    source: range.source.clone(),
                    bytes,
                    ancestors,
                    position: *position,
                };
                self.elements.push(SpineElement { file, range });
                numbers.push(element);
            }
            self.shares.push(InputShare { first_file: file, ranges: vec![range.clone()], cuts });
        }
    }
}
