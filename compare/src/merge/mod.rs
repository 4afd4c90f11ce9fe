//! Merging documents: a structural outer join, its three-way form, and a batch of updates.
//!
//! ```text
//! first XML -> verbatim Tree -.
//!                              >- aligned walk, family by family -> pieces of XML -> slice sort
//! other XML -> portable Tree -'
//! ```
//!
//! An element of the result is made of **parts**: the elements that match, one of each side at
//! most. For each, [`tags`] unites the attributes, [`plan`] decides how the content is merged,
//! [`placement`] matches the children, and [`rows`] sorts those into the result's order. Whatever only
//! the first side has keeps its bytes. Whatever crosses from another is written anew from its meaning.
//!
//! Memory: the trees and every sort spill. A family's rows are a block for each side that is in order.

mod batch;
mod conflicts;
mod disputes;
mod exec;
mod family;
mod folded;
mod gaps;
mod kept;
mod lists;
mod namesakes;
mod placement;
mod plan;
mod rows;
mod tags;
mod three_way;
mod verdict;
mod walk;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use arrow::buffer::Buffer;
pub use batch::{BatchPair, ElementUpdate, UpdateRefusal};
pub use conflicts::Conflict;
use conflicts::Conflicts;
use datafusion_common::{Result, internal_err};
pub use exec::MergeExec;
use parking_lot::Mutex;
pub use plan::ContentUpdate;
use slicesort_engine::Failure;
pub use slicesort_engine::external::Outlet;
use slicesort_engine::external::SortedRows;
use slicesort_engine::spill::{Reservation, Scratch};
use slicesort_operators::{Document, Pipeline};
use slicesort_rules::Key;
use slicesort_xml::Encoding;
use walk::LineStyle;

use crate::Comparison;
use crate::align::Id;
use crate::tree::{Layout, Node, Reading, Tree};

/// The sides of a three-way merge. The first two are also a document and its batch.
const OURS: usize = 0;
const THEIRS: usize = 1;
const BASE: usize = 2;

/// What the documents of a merge are to each other.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Join {
    /// Any number of documents of equal rank.
    #[default]
    Union,
    /// Ours, theirs, and the base that both started from.
    ThreeWay,
    /// A document, and a batch whose values replace its own.
    Update,
}

/// What a merge does where its inputs disagree.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnConflict {
    /// Fails, and writes nothing.
    #[default]
    Error,
    /// Takes the earliest input that has a say.
    First,
    /// Takes the latest input that has a say.
    Last,
}

/// How documents are merged.
#[derive(Debug, Clone, Copy, Default)]
pub struct MergeOptions {
    /// What the documents are to each other.
    pub join: Join,
    /// Which input wins a conflict. Under `Error` the first does, so that all conflicts are found.
    pub on_conflict: OnConflict,
    /// Leave the first document's order as it is.
    pub keeps_order: bool,
    /// Refuse a document that is not in the order of the rules.
    pub are_sorted: bool,
    /// Keep each side's elements that nothing identifies, unless they are equal.
    pub keeps_keyless: bool,
}

/// Walks the trees of a merge in step, and writes the result. All threads share it.
pub struct Merger<'a> {
    trees: &'a [Tree],
    options: MergeOptions,
    conflicts: Conflicts<'a>,
    /// The walk puts children into the order of the rules, and does not leave that to a sort.
    orders: bool,
    needs_sort: AtomicBool,
    /// The first path, in sorted order, below which a batch inserts a key that is there already.
    repeated_key: Mutex<Option<Vec<u8>>>,
    /// The encoding of the result.
    encoding: Encoding,
    lines: LineStyle,
}

/// One side's share in an element of the result. A **side** is an input, by its number.
#[derive(Clone, Copy)]
struct Part<'a> {
    side: usize,
    node: Node<'a>,
}

/// A merged document, ready to be written.
pub struct Merged {
    pieces: SortedRows,
    conflicts: SortedRows,
    /// How many conflicts there are.
    pub conflict_count: u64,
    /// The first document's encoding, which the pieces are still to be put into.
    pub encoding: Encoding,
    /// Only a sort can give the result the order of the rules, since that reads other keys than a
    /// merge.
    pub needs_sort: bool,
    /// Things that the user may not have meant.
    pub warnings: Vec<String>,
}

/// The documents of a merge, as trees.
pub struct Inputs {
    trees: Vec<Tree>,
    options: MergeOptions,
    memory: Reservation,
}

impl Inputs {
    /// Reads `documents`, of which the first keeps its bytes.
    pub async fn read(
        pipeline: &mut Pipeline,
        documents: Vec<Document>,
        mut comparison: Comparison,
        options: MergeOptions,
    ) -> Result<Self> {
        if documents.len() > Id::MAX_SIDES {
            let message = format!("one merge takes up to {} documents", Id::MAX_SIDES);
            return Err(Failure::Unfit(message).into());
        }
        comparison.reads_batch = options.join == Join::Update;
        let (comparison, scratch) = (
            comparison.with_comments(options.join == Join::ThreeWay),
            Scratch::of(pipeline.context())?,
        );
        let mut reading = Reading::with_secret_key(comparison, &scratch);
        // The others pair records by their digests. The parts of one record are unfolded together.
        if options.join != Join::ThreeWay
            && !options.keeps_order
            && !reading.rules().is_positional()
        {
            reading = reading.folding(scratch.budget().block_bytes() / documents.len().max(1));
        }
        let reading = Arc::new(reading);
        let (mut trees, memory, mut bytes) =
            (Vec::new(), scratch.reservation("so many documents"), 0);
        for document in documents {
            let layout = if trees.is_empty() { Layout::Verbatim } else { Layout::Portable };
            let tree = Tree::read(pipeline, document, &reading, layout).await?;
            // A family of inline elements is copied twice while it is merged.
            bytes += 3 * tree.memory_bytes();
            memory.resize(bytes).await?;
            trees.push(tree);
        }
        Ok(Self { trees, options, memory })
    }

    /// The encoding of the result, which is that of the first document.
    pub fn encoding(&self) -> Encoding {
        self.trees[0].encoding
    }

    /// Whether [`Merged::needs_sort`] can turn out to be true.
    pub fn may_need_sort(&self) -> bool {
        let (reading, rules) = (&self.trees[0].reading, self.trees[0].reading.rules());
        let are_keys_sure = !rules.is_empty() && rules.keys.iter().all(Key::is_own_attribute);
        !self.options.keeps_order
            && (!are_keys_sure
                || rules.is_positional()
                || rules.has_filters()
                || reading.may_change_prefixes())
    }

    /// Merges the documents. An `outlet` gets the start of the result at once, whatever conflicts
    /// turn up.
    pub async fn merge(self, pipeline: &mut Pipeline, outlet: Option<Outlet>) -> Result<Merged> {
        let (Self { trees, options, memory: _memory }, has_outlet) = (self, outlet.is_some());
        let height = trees.iter().map(|tree| tree.height).max().unwrap_or(0);
        let merge = move |driver: &_| Merger::run(&trees, options, outlet, driver);
        let merged = pipeline.drive("merge", height, merge).await?;
        match merged.needs_sort && has_outlet {
            true => internal_err!("a merge that is being written needs a sort"),
            false => Ok(merged),
        }
    }
}

impl Merged {
    /// The next conflict, in order of path. This may read from disk.
    pub fn next_conflict(&mut self) -> Result<Option<Conflict>> {
        let conflict = self.conflicts.peek()?.map(|(row, _)| Conflict::of_row(row));
        conflict.inspect(|_| self.conflicts.advance()).map(Ok).transpose()
    }

    /// The text that no outlet has had, in pieces of about `bytes`. Each may be read from disk.
    pub fn into_pieces(self, bytes: usize) -> impl Iterator<Item = Result<Buffer>> + Send {
        let mut rest = self.pieces;
        std::iter::from_fn(move || {
            let text = rest.take_payloads(bytes);
            text.map(|text| (!text.is_empty()).then(|| text.into())).transpose()
        })
    }

    /// The result as a document to read.
    pub fn into_document(self, name: &str) -> Document {
        Document::of_rows(name, self.pieces, self.encoding)
    }
}
