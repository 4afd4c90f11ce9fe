//! From the tokens of a version to its nodes.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use slicesort_operators::keys::{KeyError, KeyReader, Scopes};
use slicesort_rules::{KeyOptions, Rules, SortRole, View};
use slicesort_xml::{Chunk, Error, Kind, NamespaceScope, Tag, collapse_space, is_space};

use super::{Census, Key, Node, NodeKind, digest_of};
use crate::source::{ReadOptions, Source};

/// The nodes of one version.
pub(crate) struct Tree<'a> {
    pub source: &'a Source,
    pub document: Node<'a>,
    pub census: Census,
}

struct TreeBuilder<'a> {
    text: &'a [u8],
    rules: &'a Rules,
    keys: KeyReader,
    namespaces: NamespaceScope,
    census: Census,
    /// The document and the open elements, outermost first.
    open: Vec<OpenElement<'a>>,
    /// Where the last node or start tag ends.
    end: usize,
    /// What the characters since then mean.
    characters: Vec<u8>,
}

#[derive(Default)]
struct OpenElement<'a> {
    node: Node<'a>,
    start: usize,
    content_start: usize,
    /// The child that heads a unit and waits for its sibling: its index, and where it starts.
    unit_head: Option<(usize, usize)>,
}

impl<'a> Tree<'a> {
    pub fn of(source: &'a Source, options: &'a ReadOptions) -> Result<Self, Error> {
        let key_options = KeyOptions {
            rules: Arc::clone(&options.rules),
            view: View::Literal,
            depth: usize::MAX,
            max_value_bytes: options.limits.max_token_bytes,
            shows_values: true,
        };
        let mut keys = KeyReader::new(key_options, Scopes::new(&options.rules));
        keys.keys.reads_matched = true;
        let mut builder = TreeBuilder {
            text: &source.text,
            rules: &options.rules,
            keys,
            namespaces: NamespaceScope::default(),
            census: Census::default(),
            open: vec![OpenElement::default()],
            end: 0,
            characters: Vec::new(),
        };
        let mut start = 0;
        for chunk in &source.chunks {
            for token in 0..chunk.tape().len() {
                let range = chunk.tape().range(token);
                let offset = chunk.offset() + range.start as u64;
                let length = match chunk.is_verbatim(range.clone()) {
                    true => range.len(),
                    false => chunk.for_output(range).len(),
                };
                let taken = builder.take(chunk, token, start, start + length);
                taken.map_err(|error| error.locate(chunk, offset, &options.limits))?;
                start += length;
            }
        }
        let document = builder.finish_content(start);
        Ok(Self {
            source,
            document: Node { source: &source.text, ..document.node },
            census: builder.census,
        })
    }
}

impl<'a> TreeBuilder<'a> {
    /// Takes the token that is the text from `start` to `end`.
    fn take(
        &mut self,
        chunk: &Chunk,
        token: usize,
        start: usize,
        end: usize,
    ) -> Result<(), KeyError> {
        let source = &self.text[start..end];
        let (kind, name): (_, &[u8]) = match chunk.tape().kind(token) {
            Kind::Space | Kind::Text | Kind::CData => {
                let add = |text: &[u8]| self.characters.extend_from_slice(text);
                if !chunk.read_characters(token, add).unwrap_or(false) {
                    self.characters.extend_from_slice(source);
                }
                return self.keys.text(chunk, token);
            }
            Kind::Start => return self.open(chunk, token, start, end),
            Kind::Empty => {
                self.open(chunk, token, start, end)?;
                return self.close(end, end);
            }
            Kind::End => return self.close(start, end),
            Kind::Comment => (NodeKind::Comment, b""),
            Kind::Instruction => (
                NodeKind::Instruction,
                source.split(|&byte| is_space(byte)).next().unwrap_or(source),
            ),
            Kind::Prolog if source.starts_with(b"<!") => (NodeKind::Prolog, b"DOCTYPE"),
            Kind::Prolog => (NodeKind::Prolog, b"xml"),
        };
        let lead = self.end_characters(start);
        self.end = end;
        if kind == NodeKind::Comment && self.try_trail(lead, start..end) {
            return Ok(());
        }
        let digest = digest_of(collapse_space(source));
        let key = (kind == NodeKind::Prolog).then(|| Key::fixed(name));
        self.add(Node { kind, lead, source, name, digest, key, ..Node::default() });
        Ok(())
    }

    /// Gives the comment at `range` to the element before it, if it ends that element's line.
    fn try_trail(&mut self, lead: &[u8], range: Range<usize>) -> bool {
        let ends_line = self.text[range.end..].iter().find(|byte| !b" \t".contains(byte));
        let siblings = &mut self.open.last_mut().expect("the document is open").node.children;
        let element =
            siblings.last_mut().filter(|last| last.is_element() && !lead.contains(&b'\n'));
        let Some(element) = element.filter(|_| matches!(ends_line, Some(b'\r' | b'\n'))) else {
            return false;
        };
        element.trailer = &self.text[range.start - lead.len()..range.end];
        true
    }

    fn add(&mut self, node: Node<'a>) {
        self.open.last_mut().expect("the document is open").node.children.push(node);
    }

    /// Adds the text that ends at `end`, if there is any, and returns the white space after it.
    fn end_characters(&mut self, end: usize) -> &'a [u8] {
        let (all, characters) = (&self.text[self.end..end], mem::take(&mut self.characters));
        let (lead, rest) = all.split_at(all.len() - all.trim_ascii_start().len());
        let (source, after) = rest.split_at(rest.trim_ascii_end().len());
        if source.is_empty() {
            return lead;
        }
        let digest = digest_of(characters);
        self.add(Node { kind: NodeKind::Text, lead, source, digest, ..Node::default() });
        after
    }

    fn open(
        &mut self,
        chunk: &Chunk,
        token: usize,
        start: usize,
        end: usize,
    ) -> Result<(), KeyError> {
        let (lead, tag) = (self.end_characters(start), chunk.tag(token));
        self.keys.open(&tag, chunk.offset() + chunk.tape().range(token).start as u64)?;
        self.namespaces.enter_tag(&tag)?;

        let (markup, mut attributes) = (&self.text[start..end], Vec::new());
        let written = Tag::of_markup(markup);
        let mut at = "<".len() + written.name().len();
        for (name, value) in written.written_values() {
            let all = &markup[mem::replace(&mut at, value.end + 1)..value.end + 1];
            let (lead, source) = all.split_at(all.len() - all.trim_ascii_start().len());
            let (name, content) = (&source[..name.len()], &markup[value]);
            let meaning = tag.attribute(name).and_then(|attribute| attribute.value().ok());
            let digest = digest_of((name, meaning.as_deref().unwrap_or(content)));
            let (kind, key) = (NodeKind::Attribute, Some(Key::fixed(name)));
            attributes.push(Node {
                kind,
                lead,
                source,
                name,
                content,
                digest,
                key,
                ..Node::default()
            });
            self.check_prefix(name);
        }
        self.check_prefix(written.name());

        let node = Node {
            kind: if self.open.len() == 1 { NodeKind::Root } else { NodeKind::Element },
            lead,
            name: written.name(),
            attributes,
            tag_end: &markup[at..],
            preserves_space: self.keys.scopes.preserves_space(),
            ..Node::default()
        };
        self.open.push(OpenElement { node, start, content_start: end, unit_head: None });
        self.end = end;
        Ok(())
    }

    fn check_prefix(&mut self, name: &[u8]) {
        let Some(colon) = memchr::memchr(b':', name) else { return };
        if !name.starts_with(b"xml") && self.namespaces.uri_of_element(name).is_empty() {
            self.census.undeclared_prefixes.insert(name[..colon].to_vec());
        }
    }

    /// Ends the content of the innermost element, or of the document, at `end`.
    fn finish_content(&mut self, end: usize) -> OpenElement<'a> {
        let closing = self.end_characters(end);
        let mut element = self.open.pop().expect("the linker has matched the tags");
        let node = &mut element.node;
        (node.content, node.closing) = (&self.text[element.content_start..end], closing);
        node.digest = digest_of((node.name, node.attributes_digest(), node.content_digest()));
        element
    }

    /// Ends the innermost element, whose end tag is the text from `start` to `end`.
    fn close(&mut self, start: usize, end: usize) -> Result<(), KeyError> {
        let OpenElement { mut node, start: first, .. } = self.finish_content(start);
        (node.source, node.end_tag, self.end) =
            (&self.text[first..end], &self.text[start..end], end);
        self.namespaces.leave();

        let (closed, mut bytes, mut shown) =
            (self.keys.close((end - first) as u64)?, vec![], vec![]);
        self.keys.keys.take_key(closed.key, &mut bytes);
        self.keys.keys.take_shown(&mut shown);
        let rule = match closed.role {
            SortRole::Sorted(rule) => Some(&self.rules.rules[rule as usize]),
            SortRole::Kept | SortRole::Fence | SortRole::Ungoverned => None,
        };
        node.key = match rule.and_then(|rule| Key::of_rule(self.rules, rule, bytes, &shown)) {
            _ if node.kind == NodeKind::Root => Some(Key::fixed(b"root")),
            key => key.or_else(|| Key::guessed(&node)),
        };

        self.census.count_children(&node);

        let parent = self.open.last_mut().expect("the document is open");
        parent.node.children.push(node);
        match parent.unit_head.take() {
            Some((head, start)) => {
                let members = parent.node.children.split_off(head);
                parent.node.children.push(unit_of(members, &self.text[start..end]));
            }
            None if rule.is_some_and(|rule| rule.heads_unit) => {
                parent.unit_head = Some((parent.node.children.len() - 1, first))
            }
            None => {}
        }
        Ok(())
    }
}

/// The unit of `members`: its head, any comments, and the sibling after the head.
fn unit_of<'a>(mut members: Vec<Node<'a>>, source: &'a [u8]) -> Node<'a> {
    let last = members.len() - 1;
    members[last].key = Some(Key::fixed(b"follower"));
    let mut unit = Node {
        kind: NodeKind::Unit,
        lead: mem::take(&mut members[0].lead),
        name: members[0].name,
        key: members[0].key.replace(Key::fixed(b"head")),
        source,
        content: source,
        children: members,
        ..Node::default()
    };
    unit.digest = unit.content_digest();
    unit
}
