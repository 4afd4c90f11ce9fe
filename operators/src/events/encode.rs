//! Turning a chunk's tokens into events, on any thread.

use std::sync::Arc;

use bytes::Bytes;
use datafusion_common::{DataFusionError, Result};
use hashbrown::HashMap;
use slicesort_engine::Failure;
use slicesort_engine::spill::{Reservation, Scratch};
use slicesort_rules::{Rules, local_name};
use slicesort_xml::{
    Chunk, Kind, NeedsDtd, Repairs, SCHEMA_INSTANCE, Tag, Visitor, declared_prefix, trim,
};

use super::codec::{AttributeKind, Event, note_row_length, pack_line};
use super::names::NameTable;
use super::wanted::{ChildFilter, WantedNames};
use crate::delivery::{Delivery, InputTable};
use crate::keys::Scopes;

/// Long text is cut into events of this size, so that whoever skips it need not hold it whole.
const MAX_TEXT_EVENT_BYTES: usize = 64 << 10;

/// What the threads that encode the documents of one export share.
#[derive(Debug)]
pub(crate) struct EventOptions {
    /// One rule, whose pattern matches the rows.
    pub(crate) rows: Rules,
    pub(crate) names: NameTable,
    /// The number of the first document that this job reads.
    pub(crate) first_file: u32,
    /// The documents so far, with their roots. Sorting may put a `Root` event after its rows.
    pub(crate) inputs: Arc<InputTable>,
    /// Finds the documents in the job's sources. Without it, each source is one.
    pub(crate) delivery: Option<Arc<Delivery>>,
    /// An element within a row is a row too if the pattern matches it.
    pub(crate) has_inner_rows: bool,
    /// Text and attributes outside the rows may be carried into them.
    pub(crate) keeps_outside: bool,
    /// Set if some children of the rows are of no use.
    pub(crate) wanted_children: Option<WantedNames>,
}

impl EventOptions {
    /// The options for reading `inputs` from the first on, before any name is known.
    pub fn new(rows: Rules, inputs: Arc<InputTable>) -> Self {
        Self {
            rows,
            names: NameTable::default(),
            first_file: 0,
            inputs,
            delivery: None,
            has_inner_rows: false,
            keeps_outside: false,
            wanted_children: None,
        }
    }
}

/// The events of one chunk.
pub(crate) struct ChunkEvents {
    pub bytes: Bytes,
    /// Where each token's events start, and where the last one's end.
    pub starts: Vec<u32>,
    _memory: Reservation,
}

/// The state of the open elements at the start of a chunk: all that its events depend on outside
/// it.
#[derive(Clone)]
pub(crate) struct EventContext {
    options: Arc<EventOptions>,
    scopes: Scopes,
    /// The name of the input of the last chunk.
    input: Option<Arc<str>>,
    /// The number of the current document, and of the next.
    file: u32,
    next_file: u32,
    /// The last root was a row, and the next one has its number if that is a row too.
    shares_file: bool,
    /// How many children the input and each open element that may have rows in it have had.
    children: Vec<u64>,
    /// How many elements are open with the outermost open row, if there is one.
    row_depth: Option<usize>,
    follows_start_tag: bool,
}

/// Where an element stands with respect to the rows.
enum RowPlace {
    Outside,
    Row { position: u64 },
    InnerRow { position: u64 },
    InRow,
}

impl EventContext {
    pub fn new(options: Arc<EventOptions>) -> Self {
        Self {
            scopes: Scopes::new(&options.rows),
            input: None,
            file: options.first_file,
            next_file: options.first_file,
            shares_file: false,
            options,
            children: vec![0],
            row_depth: None,
            follows_start_tag: false,
        }
    }

    fn start_chunk(&mut self, chunk: &Chunk) {
        if !self.input.as_ref().is_some_and(|name| Arc::ptr_eq(name, chunk.file())) {
            (self.input, self.shares_file, self.children[0]) =
                (Some(Arc::clone(chunk.file())), false, 0);
        }
    }

    /// Moves on from the start of `chunk` to its end.
    pub fn follow(&mut self, chunk: &Chunk) -> Result<(), Failure> {
        let (tape, mut token) = (chunk.tape(), 0);
        self.start_chunk(chunk);
        if chunk.repairs() != Repairs::default() {
            self.options
                .inputs
                .update_named(chunk.file(), |input| input.repairs += chunk.repairs());
        }
        while token < tape.len() {
            match (tape.kind(token), tape.closer(token)) {
                (Kind::Start | Kind::Empty, Some(closer)) if self.scopes.depth() > 0 => {
                    self.count_child();
                    token = closer;
                }
                (Kind::Start | Kind::Empty, closer) => {
                    let next_file = self.next_file;
                    self.enter(&chunk.tag(token), false)
                        .map_err(|error| locate(&error, chunk, token))?;
                    if self.next_file > next_file {
                        self.options.inputs.add_document(self.file, chunk.file());
                    }
                    if let Some(closer) = closer {
                        self.leave();
                        token = closer;
                    }
                }
                (Kind::End, _) => _ = self.leave(),
                _ => {}
            }
            token += 1;
        }
        if let Some(last) = tape.len().checked_sub(1) {
            self.follows_start_tag = tape.kind(last) == Kind::Start;
        }
        if let Some(resumption) = chunk.resumption() {
            let counts = self.children[1..].iter_mut().zip(&resumption.ancestors);
            counts.for_each(|(count, ancestor)| *count = ancestor.children);
            self.follows_start_tag = false;
        }
        Ok(())
    }

    /// The events of the `chunk` that starts here.
    pub fn encode(mut self, chunk: &Chunk, scratch: &Arc<Scratch>) -> Result<ChunkEvents> {
        self.start_chunk(chunk);
        let tape = chunk.tape();
        let mut starts = Vec::with_capacity(tape.len() + 1);
        let bindings = self.scopes.namespaces.declarations().len();
        let mut encoder = EventEncoder {
            bindings,
            around: self,
            out: Vec::new(),
            memory: scratch.reservation("a chunk with its entities expanded"),
            numbers: Default::default(),
            offsets: Vec::new(),
            line: 0,
            row_line: None,
            row_start: None,
        };
        encoder.make_room(tape.text().len())?;
        let (mut line_at, options) = (chunk.line_counter(), Arc::clone(&encoder.around.options));
        let mut filter =
            options.wanted_children.as_ref().map(|names| ChildFilter::new(names, tape));
        while let token = starts.len()
            && token < tape.len()
        {
            starts.push(encoder.out.len() as u32);
            if let Some(filter) = filter.as_mut().filter(|_| encoder.around.is_directly_in_row())
                && let Some(last) = filter.last_unwanted(token)
            {
                starts.resize(last + 1, encoder.out.len() as u32);
                continue;
            }
            let line = || line_at(tape.range(token).start);
            encoder.token(chunk, token, line).map_err(|problem| match problem {
                EncodeError::NeedsDtd(error) => locate(&error, chunk, token).into(),
                EncodeError::Other(error) => *error,
            })?;
        }
        starts.push(encoder.out.len() as u32);
        encoder.out.shrink_to_fit();
        encoder.memory.resize_here(encoder.out.len() + size_of_val(&*starts))?;
        Ok(ChunkEvents { bytes: encoder.out.into(), starts, _memory: encoder.memory })
    }

    #[inline]
    fn is_in_row(&self) -> bool {
        self.row_depth.is_some()
    }

    #[inline]
    fn is_directly_in_row(&self) -> bool {
        self.row_depth == Some(self.scopes.depth())
    }

    fn count_child(&mut self) -> u64 {
        self.children.get_mut(self.scopes.depth()).map_or(0, |count| {
            *count += 1;
            *count
        })
    }

    #[inline]
    fn enter(&mut self, tag: &Tag, is_in_entity: bool) -> Result<RowPlace, NeedsDtd> {
        let (was_in_row, options) = (self.is_in_row(), &self.options);
        if was_in_row && !options.has_inner_rows {
            return self.scopes.enter_unmatched(&options.rows, tag).map(|()| RowPlace::InRow);
        }
        let position = if is_in_entity { 0 } else { self.count_child() };
        let is_row = self.scopes.enter(&self.options.rows, tag)?.is_some();
        if self.scopes.depth() == 1 && !(std::mem::replace(&mut self.shares_file, is_row) && is_row)
        {
            (self.file, self.next_file) = (self.next_file, self.next_file + 1);
        }
        if !is_row || self.options.has_inner_rows {
            self.children.push(0);
        }
        Ok(match (was_in_row, is_row) {
            (false, false) => RowPlace::Outside,
            (false, true) => {
                self.row_depth = Some(self.scopes.depth());
                RowPlace::Row { position }
            }
            (true, true) => RowPlace::InnerRow { position },
            (true, false) => RowPlace::InRow,
        })
    }

    /// Closes an element, and tells whether it has a `Close` event. A root that is no row has none.
    #[inline]
    fn leave(&mut self) -> bool {
        let is_in_row = self.is_in_row();
        self.row_depth.take_if(|depth| *depth == self.scopes.depth());
        self.scopes.leave(&self.options.rows);
        self.children.truncate(self.scopes.depth() + 1);
        is_in_row || self.scopes.depth() > 0
    }
}

fn locate(error: &NeedsDtd, chunk: &Chunk, token: usize) -> Failure {
    chunk.error(chunk.offset() + chunk.tape().range(token).start as u64, error.to_string()).into()
}

enum EncodeError {
    NeedsDtd(NeedsDtd),
    Other(Box<DataFusionError>),
}

impl From<NeedsDtd> for EncodeError {
    fn from(error: NeedsDtd) -> Self {
        Self::NeedsDtd(error)
    }
}

/// Writes the events of one chunk.
struct EventEncoder {
    around: EventContext,
    out: Vec<u8>,
    memory: Reservation,
    /// Caches of the numbers of element names, while the namespaces stay the same, and of attribute
    /// names.
    numbers: [HashMap<Box<[u8]>, u32>; 2],
    bindings: usize,
    offsets: Vec<u32>,
    /// The line of the text whose entities are being expanded.
    line: u64,
    /// The line of the last row that began in this chunk.
    row_line: Option<u64>,
    /// Where the events of that row start in `out`, until it ends.
    row_start: Option<usize>,
}

impl EventEncoder {
    #[inline]
    fn token(
        &mut self,
        chunk: &Chunk,
        token: usize,
        line: impl FnOnce() -> u64,
    ) -> Result<(), EncodeError> {
        let kind = chunk.tape().kind(token);
        let is_first = std::mem::replace(&mut self.around.follows_start_tag, kind == Kind::Start);
        match kind {
            Kind::Start => self.start_tag(&chunk.tag(token), false, line),
            Kind::Empty => {
                self.start_tag(&chunk.tag(token), false, line).and_then(|()| self.close())
            }
            Kind::End => self.close(),
            Kind::Space | Kind::CData if !self.keeps_text() => Ok(()),
            Kind::Space if is_first && chunk.tape().bytes(token)[0] != b'\n' => {
                self.push(Event::LAYOUT, 0).and_then(|()| chunk.read_text(token, self))
            }
            Kind::Space | Kind::CData => chunk.read_text(token, self),
            Kind::Comment | Kind::Instruction if self.around.is_in_row() => {
                self.push(Event::LAYOUT, 0)
            }
            Kind::Text => {
                // Even text that is of no use may hold an entity with rows in it.
                if chunk.tape().has_reference(token) {
                    self.line = line();
                }
                chunk.read_text(token, self)
            }
            Kind::Comment | Kind::Instruction | Kind::Prolog => Ok(()),
        }
    }

    #[inline]
    fn keeps_text(&self) -> bool {
        self.around.is_in_row()
            || self.around.options.keeps_outside && self.around.scopes.depth() > 1
    }

    #[inline]
    fn start_tag(
        &mut self,
        tag: &Tag,
        is_in_entity: bool,
        line: impl FnOnce() -> u64,
    ) -> Result<(), EncodeError> {
        let standing = self.around.enter(tag, is_in_entity)?;
        self.notice_bindings();
        let (name, file) = (self.number(false, tag.name())?, self.around.file);
        let line = match standing {
            RowPlace::InRow | RowPlace::InnerRow { .. } => pack_line(line(), self.row_line),
            RowPlace::Row { .. } => *self.row_line.insert(line()),
            RowPlace::Outside => line(),
        };
        let open = Event::Open { name, line };
        match (standing, self.around.scopes.depth()) {
            (RowPlace::Row { position }, _) => {
                self.row_start = Some(self.out.len());
                self.push(Event::Row { bytes: 0, file, position }, 0)?;
                self.push(open, 0)?
            }
            (RowPlace::InnerRow { position }, _) => {
                self.push(Event::InnerRow { position }, 0).and_then(|()| self.push(open, 0))?
            }
            (RowPlace::Outside, 1) => {
                self.around.options.inputs.set_root(file, name, local_name(tag.name()));
                self.push(Event::Root { file, name, line }, 0)?;
            }
            (RowPlace::Outside, 2) => {
                self.push(Event::File(file), 0).and_then(|()| self.push(open, 0))?
            }
            _ => self.push(open, 0)?,
        }
        if !tag.may_have_attribute()
            || !self.around.is_in_row() && !self.around.options.keeps_outside
        {
            return Ok(());
        }
        let mut offsets = std::mem::take(&mut self.offsets);
        tag.try_for_each_attribute(&mut offsets, |attribute| {
            let value = attribute.value()?;
            let (name, kind) =
                (self.number(true, attribute.name)?, self.kind_of(attribute.name, &value));
            self.push(Event::Attribute { name, kind, value: &value }, value.len())
        })?;
        self.offsets = offsets;
        Ok(())
    }

    fn kind_of(&self, name: &[u8], value: &[u8]) -> AttributeKind {
        let is_nil = || match self.around.scopes.namespaces.uri_of_element(name) {
            [] => name == b"xsi:nil",
            uri => uri == SCHEMA_INSTANCE,
        };
        match (declared_prefix(name), trim(value)) {
            (Some(_), _) => AttributeKind::Aside,
            (_, b"true" | b"1") if name.ends_with(b":nil") && is_nil() => AttributeKind::Nil,
            (_, b"false" | b"0") if name.ends_with(b":nil") && is_nil() => AttributeKind::Aside,
            _ => AttributeKind::Data,
        }
    }

    /// Forgets the numbers of element names if a namespace has been declared or has gone.
    #[inline]
    fn notice_bindings(&mut self) {
        if std::mem::replace(&mut self.bindings, self.around.scopes.namespaces.declarations().len())
            != self.bindings
        {
            self.numbers[0].clear();
        }
    }

    #[inline]
    fn number(&mut self, is_attribute: bool, name: &[u8]) -> Result<u32, EncodeError> {
        let known = &mut self.numbers[usize::from(is_attribute)];
        if let Some(number) = known.get(name) {
            return Ok(*number);
        }
        let uri =
            if is_attribute { &[] } else { self.around.scopes.namespaces.uri_of_element(name) };
        let number = self
            .around
            .options
            .names
            .number(is_attribute, name, uri)
            .map_err(|failure| EncodeError::Other(Box::new(failure.into())))?;
        known.insert(name.into(), number);
        Ok(number)
    }

    #[inline(always)]
    fn push(&mut self, event: Event, value_bytes: usize) -> Result<(), EncodeError> {
        const MAX_HEADER_BYTES: usize = 28;
        if self.out.capacity() - self.out.len() < value_bytes + MAX_HEADER_BYTES {
            self.make_room(value_bytes + MAX_HEADER_BYTES)
                .map_err(|error| EncodeError::Other(error.into()))?;
        }
        event.write(&mut self.out);
        Ok(())
    }

    /// Entities and defaults can make events far longer than their text, so all growth is reserved.
    #[cold]
    fn make_room(&mut self, bytes: usize) -> Result<()> {
        let more = bytes + (self.out.len() / 8).max(256);
        let capacity = self.out.len() + more;
        // Offsets have 32 bits, so more than that is treated as more than any memory.
        self.memory.resize_here(if capacity > i32::MAX as usize {
            isize::MAX as usize
        } else {
            capacity
        })?;
        self.out.reserve_exact(more);
        Ok(())
    }
}

impl Visitor for EventEncoder {
    type Error = EncodeError;

    #[inline(always)]
    fn text(&mut self, text: &[u8]) -> Result<(), EncodeError> {
        if !self.keeps_text() {
            return Ok(());
        }
        for piece in text.chunks(MAX_TEXT_EVENT_BYTES) {
            self.push(Event::of_text(piece), piece.len())?;
        }
        Ok(())
    }

    fn open(&mut self, tag: &Tag) -> Result<(), EncodeError> {
        let line = self.line;
        self.start_tag(tag, true, || line)
    }

    #[inline]
    fn close(&mut self) -> Result<(), EncodeError> {
        let has_event = self.around.leave();
        self.notice_bindings();
        if has_event {
            self.push(Event::Close, 0)?;
        }
        if let Some(start) = self.row_start.take_if(|_| !self.around.is_in_row()) {
            note_row_length(&mut self.out[start..]);
        }
        Ok(())
    }
}
