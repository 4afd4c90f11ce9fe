//! A batch in memory, respelled for the store: without its marks, and with no need of its DTD.
//!
//! A **mark** is an attribute in `urn:slicesort`, which deletes an element or gives it a **place**.

use std::rc::Rc;
use std::sync::Arc;

use bytes::Bytes;
use datafusion_common::{DataFusionError, Result};
use slicesort_common::quoted;
use slicesort_compare::tree::BATCH_NAMESPACE;
use slicesort_engine::Failure;
use slicesort_engine::spill::Reservation;
use slicesort_operators::Document;
use slicesort_operators::keys::{KeyError, KeyReader, Scopes};
use slicesort_operators::shred::for_each_chunk;
use slicesort_rules::PathStep;
use slicesort_xml::{
    AttributeEdits, Chunk, CopyError, Kind, NamespaceScope, NeedsDtd, QName, Tag, XmlWriter,
    declared_prefix,
};

use crate::store::dom::{self, DomElement, DomNode};
use crate::store::hashes::SiblingKey;
use crate::store::page::PageBody;
use crate::store::reader::StoreReader;

/// About what a token and an element take besides their text, with their share of the matching.
const TOKEN_BYTES: usize = 64;
const ELEMENT_BYTES: usize = 384;
/// The batch becomes one chunk, whose offsets have 32 bits.
const MAX_BYTES: usize = 1 << 31;

/// A whole batch.
pub(super) struct Batch {
    /// The batch's name.
    pub file: Arc<str>,
    /// Its elements have ids from 0, in document order.
    pub root: Rc<DomElement>,
    /// How many elements are nested at the most.
    pub height: usize,
    /// By id.
    notes: Vec<ChangeNotes>,
    _memory: Reservation,
}

/// What is known of an element of a batch besides its XML.
pub(super) struct ChangeNotes {
    pub line: u64,
    pub action: Action,
    /// Whether some descendant is marked `place`, `before` or `after`.
    pub holds_place: bool,
    pub key: SiblingKey,
    /// How many of its first attributes were written. The others are a DTD's defaults.
    pub written_attributes: usize,
}

/// What the mark on an element of a batch asks for.
#[derive(PartialEq, Eq)]
pub(super) enum Action {
    /// No mark: the element is merged over its match, or else goes last.
    Merge,
    Delete,
    First,
    Last,
    /// Before or after the sibling that a path of one step names.
    Beside(Relation, String),
}

/// Where a change applies, as seen from a stored sibling. They are carried out in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Relation {
    Before,
    After,
    /// The sibling is the change's match.
    Itself,
}

struct BatchReader {
    keys: KeyReader,
    namespaces: NamespaceScope,
    writer: XmlWriter<'static>,
    notes: Vec<ChangeNotes>,
    /// The ids of the open elements.
    open: Vec<usize>,
    height: usize,
    /// What the batch takes besides its XML.
    bytes: usize,
}

impl Batch {
    pub fn read(document: Document, store: &StoreReader) -> Result<Self> {
        let (manifest, scratch) = (&store.store.manifest, &store.driver.scratch);
        let options = store.options.clone().with_rules(store.store.rules()?);
        let options = options.with_max_expansion(manifest.max_expansion);
        let options = options.with_max_depth(manifest.deepest());
        let key_options = options.key_options(store.limits().max_token_bytes);
        let mut reader = BatchReader {
            keys: KeyReader::new(key_options, Scopes::new(options.rules())),
            namespaces: NamespaceScope::default(),
            writer: XmlWriter::new(store.store.encoding()),
            notes: Vec::new(),
            open: Vec::new(),
            height: 0,
            bytes: 0,
        };
        let (file, memory) = (Arc::clone(document.name()), scratch.reservation("the batch"));
        for_each_chunk(document, &options, scratch, |chunk| {
            store.driver.check_wanted()?;
            let mut line_at = chunk.line_counter();
            for token in 0..chunk.tape().len() {
                reader.take(chunk, token, &mut line_at, store)?;
                let (bytes, xml_bytes) = (reader.memory_bytes(), reader.writer.out.len());
                if bytes > scratch.budget().memory_bytes() / 3 || xml_bytes > MAX_BYTES {
                    let consumer = "the batch, which could be split".to_owned();
                    return Err(Failure::Memory { consumer, bytes }.into());
                }
            }
            memory.resize_here(reader.memory_bytes())
        })?;

        let without_dtd = Chunk::of_content(Bytes::new()).map_err(Failure::from)?;
        let body = PageBody::of_subtree(reader.writer.out, 0, 0);
        let Some(DomNode::Element(root)) = dom::parse(body, &without_dtd, 0, false)?.pop() else {
            unreachable!("a document has a root")
        };
        Ok(Self { file, root, height: reader.height, notes: reader.notes, _memory: memory })
    }

    pub fn notes(&self, change: &DomElement) -> &ChangeNotes {
        &self.notes[change.label.id as usize]
    }

    pub fn action(&self, change: &DomElement) -> &Action {
        &self.notes(change).action
    }
}

impl BatchReader {
    fn memory_bytes(&self) -> usize {
        self.bytes + self.writer.out.len()
    }

    fn take(
        &mut self,
        chunk: &Chunk,
        token: usize,
        line_at: &mut impl FnMut(usize) -> u64,
        store: &StoreReader,
    ) -> Result<()> {
        let (kind, start) = (chunk.tape().kind(token), chunk.tape().range(token).start);
        let offset = chunk.offset() + start as u64;
        let refuse = |message| DataFusionError::from(Failure::from(chunk.error(offset, message)));
        let locate = |error: KeyError| Failure::from(error.locate(chunk, offset, &store.limits()));
        if matches!(kind, Kind::Start | Kind::Empty) {
            let tag_start = self.writer.out.len();
            let notes = self.start(&chunk.tag(token), line_at(start)).map_err(refuse)?;
            self.keys
                .open(&Tag::of_markup(&self.writer.out[tag_start..]), offset)
                .map_err(locate)?;
            self.open.push(self.notes.len());
            self.notes.push(notes);
            self.height = self.height.max(self.open.len());
        } else if !self.open.is_empty() {
            let copied = self.writer.standalone_token(chunk, token);
            if copied.map_err(|error| refuse(message_of(error)))? {
                let message = "a batch cannot have its elements in an entity; write them out";
                return Err(refuse(message.to_owned()));
            }
        }
        self.bytes += TOKEN_BYTES;
        match kind {
            Kind::Empty | Kind::End => {
                let notes = &mut self.notes[self.open.pop().expect("the tags are matched")];
                notes.key.close(&mut self.keys).map_err(locate)?;
                self.namespaces.leave();
                self.bytes += ELEMENT_BYTES + 2 * notes.key.bytes.len();
                let has_place = notes.holds_place || notes.action.is_place();
                if let Some(&parent) = self.open.last() {
                    self.notes[parent].holds_place |= has_place;
                }
            }
            Kind::Space | Kind::Text | Kind::CData => {
                self.keys.text(chunk, token).map_err(locate)?
            }
            _ => {}
        }
        Ok(())
    }

    /// Writes `tag` without its marks. The error is a message.
    fn start(&mut self, tag: &Tag, line: u64) -> Result<ChangeNotes, String> {
        let (mut marks, mut removed, mut undeclared) = (Vec::new(), AttributeEdits::new(), None);
        self.namespaces.enter_tag(tag).map_err(|error| error.to_string())?;
        tag.try_for_each_attribute(&mut Vec::new(), |attribute| {
            let (uri, _) = self.namespaces.expand(attribute.name, true);
            let (QName { prefix, local }, value) =
                (QName::split(attribute.name), attribute.value()?);
            let is_like_mark = matches!(
                (local, &*value),
                (b"op", b"delete") | (b"place" | b"before" | b"after", _)
            );
            if uri.is_empty() && !prefix.is_empty() && is_like_mark {
                undeclared = Some(quoted(attribute.name));
            } else if uri == BATCH_NAMESPACE {
                marks.push(Action::of_mark(local, &String::from_utf8_lossy(&value)));
                removed.insert(attribute.name.to_vec(), None);
            } else if declared_prefix(attribute.name).is_some() && *value == *BATCH_NAMESPACE {
                removed.insert(attribute.name.to_vec(), None);
            }
            Ok(())
        })
        .map_err(|error: NeedsDtd| error.to_string())?;
        if let Some(name) = undeclared {
            return Err(format!(
                "the prefix of {name} is not declared; for a mark, bind it to `urn:slicesort`"
            ));
        } else if self.namespaces.uri_of_element(tag.name()) == BATCH_NAMESPACE {
            let name = quoted(tag.name());
            return Err(format!("the element {name} is in `urn:slicesort`, which has only marks"));
        }
        let action = match marks.pop() {
            None => Action::Merge,
            _ if !marks.is_empty() => {
                return Err("an element takes only one of op, place, before and after".to_owned());
            }
            _ if self.open.is_empty() => {
                return Err("the root cannot be deleted or placed".to_owned());
            }
            Some(action) => action?,
        };
        let written = tag.written_values().filter(|(name, _)| !removed.contains_key(*name));
        let written_attributes = written.count();
        self.writer.standalone_tag(tag, removed).map_err(message_of)?;
        Ok(ChangeNotes {
            line,
            action,
            holds_place: false,
            key: SiblingKey::default(),
            written_attributes,
        })
    }
}

/// Why a part of a batch cannot be written into the store.
pub(super) fn message_of(error: CopyError) -> String {
    match error {
        CopyError::Unencodable(message) => format!("{message}, the encoding of the store"),
        CopyError::NeedsDtd(error) => error.to_string(),
    }
}

impl Action {
    /// Whether the action gives a place. A placed element is always inserted, and never matched.
    pub fn is_place(&self) -> bool {
        !matches!(self, Self::Merge | Self::Delete)
    }

    /// The action of the mark with this local `name`. The error is a message.
    fn of_mark(name: &[u8], value: &str) -> Result<Self, String> {
        let beside = |relation| {
            let path = format!("/{}", value.trim());
            let first = PathStep::split_first(&path);
            if first.is_ok_and(|(step, rest)| step.is_element() && rest.is_empty()) {
                return Ok(Self::Beside(relation, path));
            }
            Err(format!(
                "{} must name a sibling by one step, such as `item[@id='7']` or `item[2]`, not {}",
                quoted(name),
                quoted(value)
            ))
        };
        match (name, value) {
            (b"op", "delete") => Ok(Self::Delete),
            (b"place", "first") => Ok(Self::First),
            (b"place", "last") => Ok(Self::Last),
            (b"before", _) => beside(Relation::Before),
            (b"after", _) => beside(Relation::After),
            _ => Err(format!(
                "the mark {} = {} is none of op=\"delete\", place=\"first\", place=\"last\", before=\"STEP\" and after=\"STEP\"",
                quoted(name),
                quoted(value)
            )),
        }
    }
}
