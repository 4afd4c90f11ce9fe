//! A table with a row for each element of a document.
//!
//! Rows come in document order. But an element's text is known only at its end tag, so where text
//! is wanted, an element with more than [`WINDOW_BYTES`] of rows below it comes after them.
//!
//! Memory: the open elements, that window, and one batch.

mod columns;

use std::collections::VecDeque;
use std::pin::pin;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
pub use columns::nodes_schema;
use columns::{NodeColumns, WantedColumns};
use datafusion_common::Result;
use datafusion_execution::{TaskContext, async_try_stream};
use datafusion_physical_plan::metrics::Time;
use futures::{Stream, TryStreamExt};
use slicesort_engine::Failure;
use slicesort_engine::spill::Scratch;
use slicesort_rules::Rules;
use slicesort_xml::{Chunk, Kind, Limits, NeedsDtd, Spacing, Tag, Visitor};

use crate::keys::Scopes;
use crate::{Document, ShredOptions, shred};

/// The most bytes of rows that wait for the end of an ancestor, to keep document order.
const WINDOW_BYTES: usize = 1 << 20;

/// The ids and the order that a store keeps for the elements of its document, given out as those
/// are read.
pub trait NodeLabels: Send {
    /// Enters an element, and returns its id. `is_in_entity` tells that it comes from an entity's
    /// text.
    fn open(&mut self, is_in_entity: bool) -> i64;

    /// Bytes that sort the innermost open element into document order.
    fn order(&self) -> &[u8];

    /// Leaves the innermost open element.
    fn close(&mut self);
}

/// A row for every element, with the given `columns` of [`nodes_schema`]. Ids go on from one
/// document to the next, unless `labels` gives them, and a column `doc_order` with them.
pub fn nodes(
    documents: Vec<Document>,
    options: ShredOptions,
    columns: SchemaRef,
    labels: Option<Box<dyn NodeLabels>>,
    context: Arc<TaskContext>,
) -> impl Stream<Item = Result<RecordBatch>> + Send {
    async_try_stream(move |mut output| async move {
        let (scratch, time) = (Scratch::of(&context)?, Time::new());
        let budget = scratch.budget();
        let memory = scratch.reservation("the open elements and their text");
        let mut chunks = pin!(shred::chunks(&scratch, options, documents, &time, ()));
        let mut lister = Box::new(NodeLister {
            labels,
            ..NodeLister::new(columns, Limits::for_memory(budget.limit_bytes()))
        });
        while let Some(mut next) = chunks.try_next().await? {
            let mut token = 0;
            while token < next.chunk.tape().len() {
                let batch;
                let step = move || {
                    let token = lister.advance(&next.chunk, token, budget.block_bytes())?;
                    Ok((token, lister.rows.finish()?, lister, next))
                };
                (token, batch, lister, next) = scratch.run(&time, step).await?;
                memory.resize(lister.memory_bytes() + 2 * budget.block_bytes()).await?;
                if batch.num_rows() > 0 {
                    output.emit(batch).await;
                }
            }
        }
        Ok(())
    })
}

/// The row of an element, before it is added to a batch.
#[derive(Default)]
struct NodeRow {
    id: i64,
    parid: Option<i64>,
    level: i64,
    /// The element's name, namespace, path and order, and then the name and the value of each
    /// attribute.
    texts: Vec<u8>,
    /// Where each of the `texts` ends.
    ends: Vec<usize>,
    own_text: Vec<u8>,
    /// Whether the row is complete. If text is wanted, it is so only at the element's end tag.
    is_closed: bool,
}

impl NodeRow {
    fn push(&mut self, text: &[u8]) {
        self.texts.extend_from_slice(text);
        self.ends.push(self.texts.len());
    }

    /// The texts that were pushed, in that order.
    fn texts(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let mut start = 0;
        self.ends.iter().map(move |&end| &self.texts[std::mem::replace(&mut start, end)..end])
    }

    fn bytes(&self) -> usize {
        size_of::<Self>() + self.texts.len() + size_of_val(&*self.ends) + self.own_text.len()
    }
}

/// An element whose end tag has not been read.
struct OpenRow {
    id: i64,
    /// The length of its parent's path.
    path_bytes: usize,
    /// How many rows joined the queue before this element's.
    queue_number: usize,
    /// The element's row, if the queue could not wait for it and has let later rows pass.
    overtaken: Option<Box<NodeRow>>,
    text: Vec<u8>,
    /// Where the text since its last child starts.
    run_start: usize,
    has_child: bool,
}

/// Turns tokens into rows, and holds those back that are not complete or not yet due.
struct NodeLister {
    /// A stand-in, since `scopes` is used only for its namespaces.
    rules: Rules,
    scopes: Scopes,
    wanted: WantedColumns,
    limits: Limits,
    open: Vec<OpenRow>,
    /// The path of the innermost open element.
    path: Vec<u8>,
    last_id: i64,
    labels: Option<Box<dyn NodeLabels>>,
    /// Whether the current token is text. An element that opens then comes from an entity.
    is_in_text: bool,
    /// The rows that wait, in document order.
    queue: VecDeque<NodeRow>,
    queue_bytes: usize,
    /// How many rows have left the queue.
    dequeued: usize,
    /// Rows whose buffers can be used again.
    spare: Vec<NodeRow>,
    offsets: Vec<u32>,
    rows: NodeColumns,
}

/// Why a token could not be listed, before the place in the input is added.
enum ListingError {
    NeedsDtd(NeedsDtd),
    TooLong,
}

impl From<NeedsDtd> for ListingError {
    fn from(error: NeedsDtd) -> Self {
        Self::NeedsDtd(error)
    }
}

impl NodeLister {
    fn new(columns: SchemaRef, limits: Limits) -> Self {
        let rules = Rules::of_pattern("*").expect("the pattern is valid");
        Self {
            scopes: Scopes::new(&rules),
            rules,
            wanted: WantedColumns::of(&columns),
            limits,
            open: Vec::new(),
            path: Vec::new(),
            last_id: 0,
            labels: None,
            is_in_text: false,
            queue: VecDeque::new(),
            queue_bytes: 0,
            dequeued: 0,
            spare: Vec::new(),
            offsets: Vec::new(),
            rows: NodeColumns::new(columns),
        }
    }

    /// Goes on from `token` until there are `bytes` of rows, and returns the next token.
    fn advance(&mut self, chunk: &Chunk, mut token: usize, bytes: usize) -> Result<usize, Failure> {
        let tape = chunk.tape();
        while token < tape.len() && self.rows.bytes() < bytes {
            self.is_in_text = tape.kind(token) == Kind::Text;
            let taken = match tape.kind(token) {
                Kind::Start => self.open(&chunk.tag(token)),
                Kind::Empty => self.open(&chunk.tag(token)).and_then(|()| self.close()),
                Kind::End => self.close(),
                Kind::Space | Kind::Text | Kind::CData => chunk.read_text(token, self),
                Kind::Comment | Kind::Instruction | Kind::Prolog => Ok(()),
            };
            taken.map_err(|problem| {
                let message = match problem {
                    ListingError::NeedsDtd(error) => error.to_string(),
                    ListingError::TooLong => self.limits.too_long("this element's row"),
                };
                chunk.error(chunk.offset() + tape.range(token).start as u64, message)
            })?;
            token += 1;
        }
        Ok(token)
    }

    /// Moves the complete rows at the front of the queue into the batch. An incomplete row is
    /// passed over once the queue is longer than the window.
    fn dequeue_due(&mut self) {
        const MAX_SPARE_BYTES: usize = 1024;
        let is_due = |node: &mut NodeRow, bytes| node.is_closed || bytes > WINDOW_BYTES;
        while let Some(node) = self.queue.pop_front_if(|node| is_due(node, self.queue_bytes)) {
            (self.queue_bytes, self.dequeued) =
                (self.queue_bytes - node.bytes(), self.dequeued + 1);
            if !node.is_closed {
                let level = node.level as usize;
                self.open[level].overtaken = Some(Box::new(node));
                continue;
            }
            self.rows.push(&node);
            if node.texts.capacity() + node.own_text.capacity() <= MAX_SPARE_BYTES {
                self.spare.push(node);
            }
        }
    }

    fn enqueue(&mut self, node: NodeRow) {
        self.queue_bytes += node.bytes();
        self.queue.push_back(node);
        self.dequeue_due();
    }

    fn memory_bytes(&self) -> usize {
        let of_open = |element: &OpenRow| {
            size_of::<OpenRow>()
                + element.text.len()
                + element.overtaken.as_ref().map_or(0, |node| node.bytes())
        };
        2 * self.queue_bytes
            + self.scopes.memory_bytes()
            + self.open.iter().map(of_open).sum::<usize>()
    }
}

impl OpenRow {
    /// Ends the text since the last child. If that is all white space, it is dropped unless it goes
    /// on with the line of an earlier text.
    fn end_run(&mut self) {
        let spacing = Spacing::of_text(&self.text[self.run_start..]);
        if spacing == Spacing::LineBreak || spacing == Spacing::Spaces && self.run_start == 0 {
            self.text.truncate(self.run_start);
        }
        self.run_start = self.text.len();
    }
}

impl Visitor for NodeLister {
    type Error = ListingError;

    fn text(&mut self, text: &[u8]) -> Result<(), ListingError> {
        let Some(element) = self.open.last_mut().filter(|_| self.wanted.text) else {
            return Ok(());
        };
        if element.text.len() + text.len() > self.limits.max_token_bytes {
            return Err(ListingError::TooLong);
        }
        element.text.extend_from_slice(text);
        Ok(())
    }

    fn open(&mut self, tag: &Tag) -> Result<(), ListingError> {
        self.scopes.enter_unmatched(&self.rules, tag)?;
        let path_bytes = self.path.len();
        if self.wanted.path {
            self.path.push(b'/');
            self.path.extend_from_slice(tag.name());
        }
        let parid = self.open.last_mut().map(|parent| {
            parent.has_child = true;
            parent.end_run();
            parent.id
        });
        self.last_id =
            self.labels.as_mut().map_or(self.last_id + 1, |labels| labels.open(self.is_in_text));

        let mut node = self.spare.pop().unwrap_or_default();
        (node.id, node.parid, node.level) = (self.last_id, parid, self.open.len() as i64);
        node.is_closed = !self.wanted.text;
        node.texts.clear();
        node.ends.clear();
        let order = self.labels.as_ref().map_or(&[][..], |labels| labels.order());
        for text in
            [tag.name(), self.scopes.namespaces.uri_of_element(tag.name()), &self.path, order]
        {
            node.push(text);
        }
        if self.wanted.attributes && tag.may_have_attribute() {
            tag.try_for_each_attribute(&mut self.offsets, |attribute| {
                node.push(attribute.name);
                attribute.value().map(|value| node.push(&value))
            })?;
        }
        if node.texts.len() > self.limits.max_token_bytes {
            return Err(ListingError::TooLong);
        }
        let mut text = std::mem::take(&mut node.own_text);
        text.clear();
        let queue_number = self.dequeued + self.queue.len();
        self.open.push(OpenRow {
            id: node.id,
            path_bytes,
            queue_number,
            overtaken: None,
            text,
            run_start: 0,
            has_child: false,
        });
        self.enqueue(node);
        Ok(())
    }

    fn close(&mut self) -> Result<(), ListingError> {
        self.scopes.leave(&self.rules);
        self.labels.iter_mut().for_each(|labels| labels.close());
        let mut element = self.open.pop().expect("the linker has matched the tags");
        self.path.truncate(element.path_bytes);
        if element.has_child {
            element.end_run();
        }
        match element.overtaken {
            Some(node) => {
                self.enqueue(NodeRow { own_text: element.text, is_closed: true, ..*node })
            }
            None if self.wanted.text => {
                self.queue_bytes += element.text.len();
                let node = &mut self.queue[element.queue_number - self.dequeued];
                (node.own_text, node.is_closed) = (element.text, true);
                self.dequeue_due();
            }
            None => {}
        }
        Ok(())
    }
}
