//! Reading every element's sort key in the one pass over a document.
//!
//! A [`KeyReader`] is told of start tags, text and end tags, and holds only what keys still need,
//! so a subtree may be larger than memory. All its buffers are stacks that follow the open elements.
//!
//! - **Leading** keys, which the start tag decides, go straight to the stack of sort keys. If a rule
//!   has no others and no ancestor is interested, that is all the work an element costs.
//! - Every other key waits in a **slot** until the element ends.
//! - A **probe** is a path partly walked: a slot, and the step that a child has to match next.
//! - A **capture** gathers the text of an element that a path has reached.
//!
//! For `order => sum(line/price)`, opening `order` makes a slot and a probe for `line`. Each `line`
//! has a probe for `price`, and each `price` a capture, which adds to the slot when it ends.

mod fields;
mod scopes;
mod slots;
mod text;
mod watch;

use std::ops::Range;
use std::sync::Arc;

pub use fields::MAX_FIELDS;
pub use scopes::Scopes;
use slicesort_common::truncate_and_release;
use slicesort_xml::{Chunk, Error, Kind, Limits, NeedsDtd, Tag, Visitor, trim};
pub use slots::split_shown;
use watch::Watcher;

use crate::{Key, Rules, Source, Target, local_name};

/// What a sort key may take beyond the limit on one value: markers, and the short keys beside it.
const KEY_SLACK_BYTES: usize = 4096;

/// What the rules say of an element's place among its siblings.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Role {
    /// It is sorted by the rule with this index.
    Sorted(u32),
    /// A `keep` rule governs it, or it is the root or lies below `--depth`.
    Kept,
    Ungoverned,
}

#[derive(Debug)]
pub enum KeyError {
    TooLong,
    NeedsDtd(NeedsDtd),
    /// A value that its key cannot read, in the element that starts at `offset`.
    BadValue {
        offset: u64,
        message: String,
    },
}

impl From<NeedsDtd> for KeyError {
    fn from(error: NeedsDtd) -> Self {
        Self::NeedsDtd(error)
    }
}

impl KeyError {
    /// `offset` is that of the token that was being read.
    #[cold]
    pub fn locate(self, chunk: &Chunk, offset: u64, limits: &Limits) -> Error {
        match self {
            Self::BadValue { offset, message } => chunk.error(offset, message),
            Self::NeedsDtd(error) => chunk.error(offset, error.to_string()),
            Self::TooLong => {
                let message = limits.too_long("the sort key that is being read here");
                chunk.error(offset, format!("{message}, or name shorter keys with --by"))
            }
        }
    }

    #[cold]
    fn bad_value(key: &Key, offset: u64, message: String) -> Self {
        let message = format!("in the key {}, {message}", slicesort_common::quoted(&key.text));
        Self::BadValue { offset, message }
    }
}

#[derive(Debug, Clone)]
pub struct KeyOptions {
    pub rules: Arc<Rules>,
    /// The deepest level that is sorted. The root is level 0.
    pub depth: usize,
    /// The longest value, and so about the longest key.
    pub max_value_bytes: usize,
    /// Also give each key's values as text.
    pub shows_values: bool,
}

/// Which rules and keys have had any effect.
#[derive(Debug, Clone)]
pub struct Usage {
    pub has_governed: Vec<bool>,
    pub has_found_value: Vec<bool>,
}

pub struct KeyReader {
    options: KeyOptions,
    pub scopes: Scopes,
    pub usage: Usage,
    /// The next root is one of several siblings, and so gets a key.
    pub sorts_root: bool,
    open: Vec<OpenElement>,
    /// The keys of the open elements so far, each followed by those of its closed children.
    keys: Vec<u8>,
    watcher: Watcher,
    attribute_offsets: Vec<u32>,
}

struct OpenElement {
    role: Role,
    is_watched: bool,
    key: Range<usize>,
}

impl KeyReader {
    /// A reader for the elements that open within `scopes`.
    pub fn new(options: KeyOptions, scopes: Scopes) -> Self {
        let Rules { rules, keys, .. } = &*options.rules;
        Self {
            usage: Usage {
                has_governed: vec![false; rules.len()],
                has_found_value: vec![false; keys.len()],
            },
            watcher: Watcher::new(&options),
            options,
            scopes,
            sorts_root: false,
            open: Vec::new(),
            keys: Vec::new(),
            attribute_offsets: Vec::new(),
        }
    }

    /// Starts an element that gets a key, if its rule has any.
    #[inline(always)]
    pub fn open(&mut self, tag: &Tag, offset: u64) -> Result<(), KeyError> {
        self.open_with(tag, offset, || None)
    }

    /// The same, given the element's `only_text` if it has no other content. Then no key waits for that.
    #[inline(always)]
    pub fn open_with<'t>(
        &mut self,
        tag: &Tag,
        offset: u64,
        only_text: impl FnOnce() -> Option<&'t [u8]>,
    ) -> Result<(), KeyError> {
        let rules = &*self.options.rules;
        let level = self.scopes.depth();
        let rule = self.scopes.enter(rules, tag)?;
        let start = self.keys.len();
        let mut waiting = 0..0;
        let role = match rule {
            _ if level == 0 && !self.sorts_root || level > self.options.depth => Role::Kept,
            None => Role::Ungoverned,
            Some(index) if rules.rules[index].keys.is_empty() => Role::Kept,
            Some(index) => {
                let rule = &rules.rules[index];
                self.usage.has_governed[index] = true;
                let text = (rule.leaf_keys > rule.leading_keys).then(only_text).flatten();
                let leading = match text {
                    _ if self.options.shows_values => 0,
                    Some(_) => rule.leaf_keys,
                    None => rule.leading_keys,
                };
                waiting = rule.keys.start + leading..rule.keys.end;
                for id in rule.keys.start..waiting.start {
                    let key = &rules.keys[id];
                    key.append(&mut self.keys, |out| {
                        if let Source::Attributes = key.source {
                            return fields::push_attributes(tag, &mut self.attribute_offsets, out)
                                .map(|()| true);
                        }
                        let mut encode = |value: &[u8]| {
                            self.usage.has_found_value[id] = true;
                            key.format
                                .encode(value, out)
                                .map_err(|message| KeyError::bad_value(key, offset, message))
                        };
                        if let Some(text) = text.filter(|_| key.source.is_own_text()) {
                            return encode(trim(text));
                        }
                        let encoded = read_start_tag(&key.source, tag, &self.scopes, encode);
                        encoded.map(|is_present| is_present == Some(true))
                    })?;
                }
                self.check_size(start)?;
                Role::Sorted(index as u32)
            }
        };
        self.push(tag, offset, role, start, waiting)
    }

    #[inline(always)]
    fn push(
        &mut self,
        tag: &Tag,
        offset: u64,
        role: Role,
        key_start: usize,
        waiting: Range<usize>,
    ) -> Result<(), KeyError> {
        let is_watched = !waiting.is_empty() || self.is_watched() && self.watcher.wants_children();
        self.watcher.count_element(self.scopes.depth());
        if is_watched {
            let element = watch::Element {
                tag,
                offset,
                scopes: &self.scopes,
                is_child_of_watched: self.is_watched(),
            };
            self.watcher.open(&self.options.rules, &element, waiting, &mut self.usage)?;
        }
        self.open.push(OpenElement { role, is_watched, key: key_start..self.keys.len() });
        Ok(())
    }

    /// Ends an element of `size` bytes. Its children's keys give way to its own, which is returned.
    #[inline(always)]
    pub fn close(&mut self, size: u64) -> Result<(Role, Range<usize>), KeyError> {
        let element = self.open.pop().expect("the linker has matched the tags");
        self.keys.truncate(element.key.end);
        if element.is_watched {
            self.watcher.close(&self.options.rules, size, &mut self.keys)?;
            self.check_size(element.key.start)?;
        }
        self.scopes.leave(&self.options.rules);
        Ok((element.role, element.key.start..self.keys.len()))
    }

    /// Reads a text, space or CDATA token, if any key depends on it.
    #[inline(always)]
    pub fn text(&mut self, chunk: &Chunk, token: usize) -> Result<(), KeyError> {
        if !self.wants_content() {
            return Ok(());
        }
        let offset = chunk.offset() + chunk.tape().range(token).start as u64;
        chunk.read_text(token, &mut Expansion { reader: self, offset })
    }

    /// Shows the open elements' keys a child that needs no key itself, and all that is in it.
    pub fn observe(&mut self, chunk: &Chunk, tokens: Range<usize>) -> Result<(), KeyError> {
        if !(self.watcher.wants_descendants() || self.is_watched() && self.watcher.wants_children())
        {
            return Ok(());
        }
        let tape = chunk.tape();
        let mut token = tokens.start;
        while token < tokens.end {
            match tape.kind(token) {
                kind @ (Kind::Start | Kind::Empty) => {
                    self.open_keyless(
                        &chunk.tag(token),
                        chunk.offset() + tape.range(token).start as u64,
                    )?;
                    if kind == Kind::Empty || !self.wants_content() {
                        token = tape.closer(token).expect("an observed element is whole");
                        self.close(0)?;
                    }
                }
                Kind::End => _ = self.close(0)?,
                Kind::Space | Kind::Text | Kind::CData => self.text(chunk, token)?,
                Kind::Comment | Kind::Instruction | Kind::Prolog => {}
            }
            token += 1;
        }
        Ok(())
    }

    /// What the rules say of the innermost element.
    pub fn role(&self) -> Role {
        self.open.last().map_or(Role::Kept, |element| element.role)
    }

    /// The bytes that [`Self::close`] returns ranges of.
    #[inline(always)]
    pub fn keys(&self) -> &[u8] {
        &self.keys
    }

    /// Moves the key of the element that just closed to the end of `out`.
    #[inline]
    pub fn take_key(&mut self, key: Range<usize>, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.keys[key.clone()]);
        truncate_and_release(&mut self.keys, key.start);
    }

    /// Moves the values of the element that just closed to the end of `out`. See [`split_shown`].
    pub fn take_shown(&mut self, out: &mut Vec<u8>) {
        self.watcher.take_shown(out);
    }

    #[inline(always)]
    pub fn memory_bytes(&self) -> usize {
        let elements = self.open.len() * size_of::<OpenElement>();
        elements + self.keys.len() + self.watcher.memory_bytes() + self.scopes.memory_bytes()
    }

    /// Starts an element whose key is not needed.
    pub fn open_keyless(&mut self, tag: &Tag, offset: u64) -> Result<(), KeyError> {
        self.scopes.enter(&self.options.rules, tag)?;
        self.push(tag, offset, Role::Kept, self.keys.len(), 0..0)
    }

    /// Whether a key of the innermost element, or of one around it, waits for its end.
    #[inline(always)]
    pub fn is_watched(&self) -> bool {
        self.open.last().is_some_and(|element| element.is_watched)
    }

    /// Whether any key depends on more of the innermost element.
    #[inline(always)]
    pub fn wants_content(&self) -> bool {
        self.watcher.wants_descendants()
            || self.is_watched() && (self.watcher.wants_own_text() || self.watcher.wants_children())
    }

    #[inline(always)]
    fn check_size(&self, key_start: usize) -> Result<(), KeyError> {
        let max = self.options.max_value_bytes + KEY_SLACK_BYTES;
        if self.keys.len() - key_start > max || self.keys.len() > 2 * max {
            return Err(KeyError::TooLong);
        }
        Ok(())
    }
}

/// Feeds a reader what a text expands to. Elements inside an entity cannot move, so get no key.
struct Expansion<'a> {
    reader: &'a mut KeyReader,
    offset: u64,
}

impl Visitor for Expansion<'_> {
    type Error = KeyError;

    #[inline]
    fn text(&mut self, text: &[u8]) -> Result<(), KeyError> {
        let is_in_watched = self.reader.is_watched();
        self.reader.watcher.text(text, is_in_watched)
    }

    fn open(&mut self, tag: &Tag) -> Result<(), KeyError> {
        self.reader.open_keyless(tag, self.offset)
    }

    fn close(&mut self) -> Result<(), KeyError> {
        self.reader.close(0).map(drop)
    }
}

/// Gives `read` the trimmed value that `source` finds in `tag` or its ancestors, if there is one.
#[inline(always)]
fn read_start_tag<T>(
    source: &Source,
    tag: &Tag,
    scopes: &Scopes,
    read: impl FnOnce(&[u8]) -> Result<T, KeyError>,
) -> Result<Option<T>, KeyError> {
    match source {
        Source::Path { target: Target::Name, .. } => read(tag.name()).map(Some),
        Source::Path { target: Target::LocalName, .. } => read(local_name(tag.name())).map(Some),
        Source::Path { target: Target::Attribute(name), .. } => match tag.attribute(name) {
            Some(attribute) => read(trim(&attribute.value()?)).map(Some),
            None => Ok(None),
        },
        Source::Ancestor { levels, attribute } => {
            scopes.inherited(*levels, *attribute)?.map(read).transpose()
        }
        _ => Ok(None),
    }
}
