//! A batch as a tree in memory, spelled as the store needs it and without its marks.

use datafusion_common::{DataFusionError, Result};
use slicesort_common::quoted;
use slicesort_compare::tree::{BATCH_NAMESPACE, NewValues, declared_prefix};
use slicesort_engine::Failure;
use slicesort_engine::spill::Reservation;
use slicesort_operators::Document;
use slicesort_operators::keys::{KeyReader, Scopes};
use slicesort_operators::shred::for_each_chunk;
use slicesort_rules::{PathStep, local_name};
use slicesort_xml::{Chunk, Kind, NeedsDtd, Tag};

use crate::store::around::Prefixes;
use crate::store::cluster::has_words;
use crate::store::load::close;
use crate::store::manifest::Manifest;
use crate::store::marks::Key;
use crate::store::reader::Reader;
use crate::store::scribe::{Problem, Scribe};

/// About what a part takes besides its text, with its share of the matching.
const PART_BYTES: usize = 64;
const CHANGE_BYTES: usize = 384;

/// An element of a batch.
#[derive(Default)]
pub(super) struct Change {
    pub line: u64,
    pub action: Action,
    pub key: Option<Key>,
    pub start_tag: Vec<u8>,
    /// How many of its first attributes were written. The others are a DTD's defaults.
    pub written: usize,
    pub parts: Vec<Part>,
    /// An empty tag has none.
    pub end_tag: Vec<u8>,
}

pub(super) enum Part {
    Leaf(Kind, Vec<u8>),
    Element(Box<Change>),
}

#[derive(Default, PartialEq, Eq)]
pub(super) enum Action {
    /// It is merged over its match, or else goes last.
    #[default]
    Merge,
    Delete,
    First,
    Last,
    /// With a path of one step.
    Before(String),
    After(String),
}

impl Change {
    pub fn tag(&self) -> Tag<'_> {
        Tag::of_markup(&self.start_tag)
    }

    pub fn children(&self) -> impl Iterator<Item = &Self> {
        self.parts
            .iter()
            .filter_map(|part| if let Part::Element(child) = part { Some(&**child) } else { None })
    }

    /// All between the part at `place`, or the end tag, and the element before.
    pub fn lead_of(&self, place: usize) -> &[Part] {
        let start = self.parts[..place].iter().rposition(|part| matches!(part, Part::Element(_)));
        &self.parts[start.map_or(0, |element| element + 1)..place]
    }

    pub fn has_words(&self) -> bool {
        self.parts.iter().any(|part| matches!(part, Part::Leaf(kind, _) if has_words(*kind)))
    }

    /// Whether its content is a value, and not only elements and their indentation.
    pub fn has_text(&self) -> bool {
        let is_text = |part: &Part| match part {
            Part::Leaf(Kind::Space, space) => {
                !space.contains(&b'\n') && self.children().next().is_none()
            }
            Part::Leaf(kind, _) => has_words(*kind),
            Part::Element(_) => false,
        };
        self.parts.iter().any(is_text)
    }
}

pub(super) struct Batch {
    pub root: Change,
    /// How many elements are nested at the most.
    pub height: usize,
    _memory: Reservation,
}

struct Builder {
    keys: KeyReader,
    prefixes: Prefixes,
    scribe: Scribe,
    /// The document, and the elements that are open in it.
    open: Vec<Change>,
    height: usize,
    bytes: usize,
}

impl Batch {
    /// The stack is set aside before the batch is read, so a store without a limit has one here.
    pub fn max_depth(manifest: &Manifest) -> usize {
        manifest.max_depth.min(1 << 14).max(manifest.height)
    }

    pub fn read(document: Document, reader: &Reader) -> Result<Self> {
        let (options, limits, scratch) = (reader.options, reader.limits(), &reader.driver.scratch);
        let strict = options.clone().with_rules(reader.store.rules()?);
        let mut builder = Builder {
            keys: KeyReader::new(
                strict.key_options(limits.max_token_bytes),
                Scopes::new(options.rules()),
            ),
            prefixes: Prefixes::default(),
            scribe: Scribe::new(reader.store.encoding()),
            open: vec![Change::default()],
            height: 0,
            bytes: 0,
        };
        let manifest = &reader.store.manifest;
        let (memory, options) = (
            scratch.reservation("the batch"),
            options
                .clone()
                .with_max_expansion(manifest.max_expansion)
                .with_max_depth(Self::max_depth(manifest)),
        );
        for_each_chunk(document, &options, scratch, |chunk| {
            reader.driver.check_wanted()?;
            let mut line_at = chunk.line_counter();
            for token in 0..chunk.tape().len() {
                builder.take(chunk, token, &mut line_at, reader)?;
                if builder.bytes > scratch.budget().memory_bytes() / 3 {
                    let consumer = "the batch, which could be split".to_owned();
                    return Err(Failure::Memory { consumer, bytes: builder.bytes }.into());
                }
            }
            memory.resize_here(builder.bytes)
        })?;
        let parts = builder.open.pop().into_iter().flat_map(|document| document.parts);
        let root = parts
            .filter_map(|part| if let Part::Element(root) = part { Some(*root) } else { None })
            .next();
        Ok(Self {
            root: root.expect("a document has a root"),
            height: builder.height,
            _memory: memory,
        })
    }
}

impl Builder {
    fn take(
        &mut self,
        chunk: &Chunk,
        token: usize,
        line_at: &mut impl FnMut(usize) -> u64,
        reader: &Reader,
    ) -> Result<()> {
        let (kind, start) = (chunk.tape().kind(token), chunk.tape().range(token).start);
        let offset = chunk.offset() + start as u64;
        let refuse =
            |message: String| DataFusionError::from(Failure::from(chunk.error(offset, message)));
        let locate = |error: slicesort_operators::keys::KeyError| {
            Failure::from(error.locate(chunk, offset, &reader.limits()))
        };
        if matches!(kind, Kind::Start | Kind::Empty) {
            let change =
                Change { line: line_at(start), ..self.start(&chunk.tag(token)).map_err(refuse)? };
            self.keys.open(&change.tag(), offset).map_err(locate)?;
            self.bytes += CHANGE_BYTES + change.start_tag.len();
            self.height = self.height.max(self.open.len());
            self.open.push(change);
        } else if self.open.len() > 1 {
            self.scribe.token(chunk, token).map_err(|problem| refuse(problem.message()))?;
        }
        if self.scribe.has_met_element {
            return Err(refuse(
                "a batch cannot have its elements in an entity; write them out".to_owned(),
            ));
        }
        let xml = self.scribe.out.drain(..).collect::<Vec<_>>();
        self.bytes += xml.len() + PART_BYTES;
        let part = match kind {
            Kind::Start => return Ok(()),
            Kind::Empty | Kind::End => {
                let (change, mut key) =
                    (self.open.pop().expect("the linker has matched the tags"), Key::default());
                let has_key = close(&mut self.keys, &mut key).map_err(locate)?;
                self.prefixes.leave();
                self.bytes += 2 * key.1.len();
                Part::Element(Change { end_tag: xml, key: has_key.then_some(key), ..change }.into())
            }
            Kind::Space | Kind::Text | Kind::CData => {
                self.keys.text(chunk, token).map_err(locate)?;
                Part::Leaf(kind, xml)
            }
            Kind::Comment | Kind::Instruction | Kind::Prolog => Part::Leaf(kind, xml),
        };
        self.open.last_mut().expect("the document is open").parts.push(part);
        Ok(())
    }

    /// The error is a message.
    fn start(&mut self, tag: &Tag) -> Result<Change, String> {
        let (mut marks, mut removed, mut undeclared) = (Vec::new(), NewValues::new(), None);
        self.prefixes.enter(tag).map_err(|error| error.to_string())?;
        tag.try_for_each_attribute(&mut Vec::new(), |attribute| {
            let (uri, local) = self.prefixes.expand(attribute.name, true);
            let name = local_name(attribute.name);
            let is_like_mark = matches!(
                (name, &*attribute.value()?),
                (b"op", b"delete") | (b"place" | b"before" | b"after", _)
            );
            if uri.is_empty() && name != attribute.name && is_like_mark {
                undeclared = Some(quoted(attribute.name));
            } else if uri == BATCH_NAMESPACE {
                marks.push((local.to_vec(), attribute.value()?.into_owned()));
            }
            if uri == BATCH_NAMESPACE
                || declared_prefix(attribute.name).is_some()
                    && *attribute.value()? == *BATCH_NAMESPACE
            {
                removed.insert(attribute.name.to_vec(), None);
            }
            Ok(())
        })
        .map_err(|error: NeedsDtd| error.to_string())?;
        if let Some(name) = undeclared {
            return Err(format!(
                "the prefix of {name} is not declared; for a mark, bind it to `urn:slicesort`"
            ));
        } else if self.prefixes.expand(tag.name(), false).0 == BATCH_NAMESPACE {
            return Err(format!(
                "the element {} is in `urn:slicesort`, which has only marks",
                quoted(tag.name())
            ));
        }
        let written = tag.written_values().filter(|(name, _)| !removed.contains_key(*name)).count();
        self.scribe.tag(tag, removed).map_err(Problem::message)?;
        let action = match &marks[..] {
            [] => Action::Merge,
            [(name, value)] if self.open.len() > 1 => {
                action_of(name, &String::from_utf8_lossy(value))?
            }
            [_] => return Err("the root cannot be deleted or placed".to_owned()),
            _ => return Err("an element takes only one of op, place, before and after".to_owned()),
        };
        Ok(Change {
            action,
            written,
            start_tag: self.scribe.out.drain(..).collect(),
            ..Change::default()
        })
    }
}

fn action_of(name: &[u8], value: &str) -> Result<Action, String> {
    let step = || {
        let path = format!("/{}", value.trim());
        match PathStep::split_first(&path).map(|(step, rest)| step.is_element() && rest.is_empty())
        {
            Ok(true) => Ok(path),
            _ => Err(format!(
                "{} must name a sibling by one step, such as `item[@id='7']` or `item[2]`, not {}",
                quoted(name),
                quoted(value)
            )),
        }
    };
    match (name, value) {
        (b"op", "delete") => Ok(Action::Delete),
        (b"place", "first") => Ok(Action::First),
        (b"place", "last") => Ok(Action::Last),
        (b"before", _) => step().map(Action::Before),
        (b"after", _) => step().map(Action::After),
        _ => Err(format!(
            "the mark {} = {} is none of op=\"delete\", place=\"first\", place=\"last\", before=\"STEP\" and after=\"STEP\"",
            quoted(name),
            quoted(value)
        )),
    }
}
