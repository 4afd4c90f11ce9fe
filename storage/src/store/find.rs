//! Finding the child that one step of a path names, in as few pages as the index and the proxies allow.

use std::rc::Rc;

use datafusion_common::Result;
use slicesort_operators::keys::{KeyReader, XmlElement};
use slicesort_rules::{PathStep, StepKind};
use slicesort_xml::{
    ContentSpacing, Kind, NamespaceScope, NeedsDtd, Spacing, XmlWriter, push_aside_text,
};

use super::dom::{DomElement, DomNode, DomToken};
use super::page::PageBody;
use super::reader::{PageFilter, StoreReader, WalkStep};

/// Picks the node that a step means, from those that fit it but for its position.
pub(super) struct StepMatch<T> {
    position: Option<u64>,
    /// How many nodes have fitted so far.
    count: u64,
    node: Option<T>,
}

impl<T> StepMatch<T> {
    pub fn new(step: &PathStep) -> Self {
        Self { position: step.position, count: 0, node: None }
    }

    /// Takes the next node that fits.
    pub fn add(&mut self, node: T) {
        self.count += 1;
        if self.count == self.position.unwrap_or(1) {
            self.node = Some(node);
        }
    }

    /// Whether no further node can change the outcome.
    fn is_settled(&self) -> bool {
        self.count >= self.position.unwrap_or(2)
    }

    /// The one node that the step means. The error ends a message that starts with the step.
    pub fn only(self) -> Result<T, &'static str> {
        if self.position.is_none() && self.count > 1 {
            return Err("names several nodes; choose one by its position, as in [1]");
        }
        self.node.ok_or("names nothing")
    }
}

impl StoreReader<'_> {
    /// The element that `step` names among the `children` of the element with the id `parent`.
    ///
    /// `namespaces` are those in scope in the parent, and are left as they were. The label of an element
    /// that an entity holds means nothing.
    pub fn child(
        &self,
        parent: Option<u64>,
        children: &[DomNode],
        step: &PathStep,
        namespaces: &mut NamespaceScope,
    ) -> Result<StepMatch<Rc<DomElement>>> {
        let (name, local) = (step.name.as_bytes(), step.local_name());
        let mut filter = PageFilter::LocalName(local.to_vec());
        let Some(parent) = parent else { return self.search(children, step, &filter, namespaces) };
        for test in &step.filters {
            let hash =
                self.hasher.of_attribute(parent, name, test.name.as_bytes(), test.value.as_bytes());
            filter = filter.or_narrower(self.filter(parent, children, hash, local)?);
        }
        // The index has a key's first match, so it finds nearly all that fit, but cannot count them.
        if !step.keys.is_empty() && step.position.is_none() {
            for hash in self.hasher.of_step(parent, step, self.options.rules()) {
                let indexed = self.filter(parent, children, Some(hash), local)?;
                if matches!(indexed, PageFilter::OrderLabels(_))
                    && let found @ StepMatch { count: 1.., .. } =
                        self.search(children, step, &indexed, namespaces)?
                {
                    return Ok(found);
                }
            }
        }
        self.search(children, step, &filter, namespaces)
    }

    /// The element that `step` names among `children`, of whose pages only those of `filter` are read.
    fn search(
        &self,
        children: &[DomNode],
        step: &PathStep,
        filter: &PageFilter,
        namespaces: &mut NamespaceScope,
    ) -> Result<StepMatch<Rc<DomElement>>> {
        let local = step.local_name();
        let is_counted = !step.has_tests() && step.uri.is_none() && local == step.name.as_bytes();
        let mut keys =
            (!step.keys.is_empty()).then(|| KeyReader::of_step(&step.keys, namespaces.clone()));
        let mut found = StepMatch::new(step);
        self.walk(children, &mut |node| {
            if let Some(proxy) = node.siblings() {
                // Neither the index nor a proxy's counts know of the elements in entities.
                if proxy.has_text && self.prolog.has_markup_entities() {
                    return Ok(WalkStep::Into);
                }
                return Ok(match proxy.count_of(local).zip(step.position) {
                    Some((count, position)) if is_counted && found.count + count < position => {
                        found.count += count;
                        WalkStep::On
                    }
                    _ if filter.admits(proxy) => WalkStep::Into,
                    _ => WalkStep::On,
                });
            }
            let expanded = self.expand(node)?;
            for node in expanded.as_deref().unwrap_or(std::slice::from_ref(node)) {
                if let DomNode::Element(element) = node
                    && fits_start_tag(element, step, namespaces)
                        .map_err(|error| self.fault(error))?
                    && keys.as_mut().map_or(Ok(true), |keys| self.passes(element, step, keys))?
                {
                    found.add(Rc::clone(element));
                }
            }
            Ok(if found.is_settled() { WalkStep::Stop } else { WalkStep::On })
        })?;
        Ok(found)
    }

    /// Whether `element` passes the tests of the keys of `step`, which `reader` reads.
    fn passes(
        &self,
        element: &DomElement,
        step: &PathStep,
        reader: &mut KeyReader,
    ) -> Result<bool> {
        reader.open(&element.tag(), 0).map_err(|error| self.key_fault(error))?;
        self.show(&element.children, reader)?;
        let (closed, mut bytes) = (reader.close(0).map_err(|error| self.key_fault(error))?, vec![]);
        reader.keys.take_key(closed.key, &mut bytes);
        Ok(bytes == step.key_bytes)
    }

    /// The value of the text, the comment or the instruction that `step` names among `children`.
    ///
    /// They have no text unless they are mixed content, which may show only at the last of them.
    pub fn leaf_value(
        &self,
        children: &[DomNode],
        step: &PathStep,
        preserves_space: bool,
    ) -> Result<StepMatch<Vec<u8>>> {
        let (mut found, mut content) = (StepMatch::new(step), ContentSpacing::default());
        let (mut text, counts_always) =
            (Vec::new(), preserves_space || step.kind != StepKind::Text);
        self.each(children, &mut |node| {
            for child in self.expand(node)?.as_deref().unwrap_or(std::slice::from_ref(node)) {
                let kind = match child {
                    _ if child.is_text() => StepKind::Text,
                    _ if child.is_leaf_of(Kind::Comment) => StepKind::Comment,
                    DomNode::Leaf(_) => StepKind::Instruction,
                    _ => StepKind::Element,
                };
                match child {
                    DomNode::Leaf(_) if !step.fits_leaf(kind) => {}
                    DomNode::Leaf(DomToken { chunk, index }) if kind == StepKind::Text => {
                        if text.len() > self.limits().max_token_bytes {
                            return Err(self.fault(self.limits().too_long("a text")));
                        }
                        let add = |piece: &[u8]| {
                            content.add_text(Spacing::of_text(piece));
                            text.extend_from_slice(piece);
                        };
                        chunk.read_characters(*index, add).map_err(|error| self.fault(error))?;
                    }
                    DomNode::Leaf(token) => {
                        let mut aside = Vec::new();
                        push_aside_text(token.bytes(), &mut aside);
                        found.add(aside);
                    }
                    _ => content.add_element(),
                }
                if matches!(kind, StepKind::Element | StepKind::Instruction) && !text.is_empty() {
                    found.add(std::mem::take(&mut text));
                }
            }
            let counts = counts_always || content.has_element() && content.is_mixed();
            Ok(!(found.is_settled() && counts))
        })?;
        if !text.is_empty() {
            found.add(text);
        }
        Ok(if counts_always || content.is_mixed() { found } else { StepMatch::new(step) })
    }

    /// The nodes that a text stands for, if an entity in it holds markup.
    fn expand(&self, node: &DomNode) -> Result<Option<Vec<DomNode>>> {
        let token = if self.prolog.has_markup_entities() { self.leaf(node)? } else { None };
        let Some(DomToken { chunk, index }) = token.filter(|token| token.kind() == Kind::Text)
        else {
            return Ok(None);
        };
        // An entity that is not declared is taken for text.
        if chunk.read_characters(index, |_| {}).unwrap_or(true) {
            return Ok(None);
        }
        let mut writer = XmlWriter::default();
        writer.standalone_token(&chunk, index).map_err(|error| self.fault(error))?;
        self.parse(PageBody::of_subtree(writer.out, 0, 0), 0).map(Some)
    }
}

fn fits_start_tag(
    element: &DomElement,
    step: &PathStep,
    namespaces: &mut NamespaceScope,
) -> Result<bool, NeedsDtd> {
    let tag = element.tag();
    if step.uri.is_some() {
        namespaces.enter_tag(&tag)?
    } else {
        namespaces.enter()
    }
    let fits = step.fits_start_tag(&XmlElement::new(&tag, namespaces));
    namespaces.leave();
    fits
}
