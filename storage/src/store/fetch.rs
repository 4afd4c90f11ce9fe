//! Finding the node that a path names, and writing it by itself.

use std::rc::Rc;

use arrow::buffer::Buffer;
use datafusion_common::{Result, plan_datafusion_err};
use slicesort_common::quoted;
use slicesort_operators::Pipeline;
use slicesort_operators::keys::KeyReader;
use slicesort_rules::{AttributeTest, PathStep, local_name};
use slicesort_xml::{Kind, NamespaceScope, NeedsDtd, Tag, Visitor, XmlWriter};

use super::ancestors::Ancestors;
use super::dom::{DomElement, DomNode};
use super::reader::{PageFilter, StoreReader, WalkStep};
use super::{STACK_SHARES, Store};

/// What a step names.
pub(super) enum Found<T> {
    One(T),
    Nothing,
    Several,
}

impl<T> Found<T> {
    /// Takes the next node that fits a step but for its `position`, and tells whether more may count.
    fn add(&mut self, node: T, passed: &mut u64, position: Option<u64>) -> bool {
        *passed += 1;
        match position {
            Some(position) if *passed < position => return true,
            None if *passed > 1 => *self = Self::Several,
            _ => *self = Self::One(node),
        }
        position.is_none() && *passed == 1
    }

    /// The error is the end of a message.
    pub fn only(self) -> Result<T, &'static str> {
        match self {
            Self::One(node) => Ok(node),
            Self::Nothing => Err("names nothing"),
            Self::Several => Err("names several nodes; choose one by its position, as in [1]"),
        }
    }
}

impl Store {
    /// Hands the node at `path` to `write`, in UTF-8.
    pub async fn fetch(
        &self,
        pipeline: &mut Pipeline,
        path: &str,
        mut write: impl FnMut(Buffer) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (store, path) = (self.clone(), path.to_owned());
        let pages = pipeline.drive("read", STACK_SHARES * self.manifest.height, move |driver| {
            let options = store.options()?;
            let (reader, block_bytes) = (
                StoreReader::new(&store, &options, None, driver)?,
                driver.scratch.budget().block_bytes(),
            );
            let mut flush = |out: &mut Vec<u8>| {
                if out.len() < block_bytes { Ok(()) } else { write(std::mem::take(out).into()) }
            };
            let mut last = reader.fetch(&path, &mut flush)?;
            last.push(b'\n');
            write(last.into()).map(|()| reader.files.borrow().pages_read)
        });
        pages.await.map(|pages| pipeline.count_rows(pages))
    }
}

impl StoreReader<'_> {
    /// Gives the text that `flush` has left.
    fn fetch(
        &self,
        path: &str,
        flush: &mut dyn FnMut(&mut Vec<u8>) -> Result<()>,
    ) -> Result<Vec<u8>> {
        let (top, mut ancestors) =
            (self.page(self.store.manifest.root)?, Ancestors::new(self.options.rules()));
        let (mut parent, mut rest) = (None::<Rc<DomElement>>, path);
        while !rest.is_empty() {
            let step;
            (step, rest) =
                PathStep::split_first(rest).map_err(|error| plan_datafusion_err!("{error}"))?;
            let refuse = |end| {
                self.fault(format_args!("{} {end}", quoted(&path[..path.len() - rest.len()])))
            };
            parent
                .iter()
                .try_for_each(|parent| ancestors.enter(&parent.tag()))
                .map_err(|error| self.fault(error))?;
            let children = parent.as_ref().map_or(&top[..], |parent| &parent.children);
            if !step.is_element() {
                let found = match (step.is_attribute(), &parent) {
                    (true, Some(parent)) => attribute(&parent.tag(), &step, &ancestors.namespaces)
                        .map_err(|error| self.fault(error))?,
                    (true, None) => Found::Nothing,
                    (false, _) => {
                        self.value(children, &step, ancestors.scopes.preserves_space())?
                    }
                };
                return found.only().map_err(refuse);
            }
            let id = parent.as_ref().map(|parent| parent.label.id);
            parent = Some(
                self.child(id, children, &step, &mut ancestors.namespaces)?
                    .only()
                    .map_err(refuse)?,
            );
        }
        let (element, mut writer) = (parent.expect("a path has a step"), XmlWriter::default());
        let declarations =
            ancestors.declarations(&element.tag(), &NamespaceScope::default(), |_| true);
        self.write(&element, declarations, &mut writer, flush).map(|()| writer.out)
    }

    /// The element that `step` names among the `children` of the one with the id `parent`.
    pub fn child(
        &self,
        parent: Option<u64>,
        children: &[DomNode],
        step: &PathStep,
        namespaces: &mut NamespaceScope,
    ) -> Result<Found<Rc<DomElement>>> {
        let (name, local) = (step.name.as_bytes(), local_name(step.name.as_bytes()));
        let hash_of = |AttributeTest { name: attribute, value }: &AttributeTest| {
            self.hasher.of_attribute(parent?, name, attribute.as_bytes(), value.as_bytes())
        };
        let mut filter = PageFilter::LocalName(local.to_vec());
        for hash in step.filters.iter().filter_map(hash_of) {
            filter = filter.or_narrower(self.filter(
                parent.unwrap_or_default(),
                children,
                Some(hash),
                local,
            )?);
        }
        // The index has a key's first match, so it finds nearly all that fit, but cannot count them.
        if let Some(parent) = parent.filter(|_| !step.keys.is_empty() && step.position.is_none()) {
            for hash in self.hasher.of_step(parent, step, self.options.rules()) {
                let indexed @ PageFilter::OrderLabels(_) =
                    self.filter(parent, children, Some(hash), local)?
                else {
                    continue;
                };
                match self.search(children, step, &indexed, namespaces)? {
                    Found::Nothing => {}
                    found => return Ok(found),
                }
            }
        }
        self.search(children, step, &filter, namespaces)
    }

    /// The element that `step` names among the `children` that `probe` admits.
    fn search(
        &self,
        children: &[DomNode],
        step: &PathStep,
        filter: &PageFilter,
        namespaces: &mut NamespaceScope,
    ) -> Result<Found<Rc<DomElement>>> {
        let (name, local) = (step.name.as_bytes(), local_name(step.name.as_bytes()));
        let is_counted = !step.has_tests() && step.uri.is_none() && local == name;
        let (mut found, mut passed) = (Found::Nothing, 0);
        let mut keys = KeyReader::of_step(&step.keys, namespaces.clone());
        self.walk(children, &mut |node| {
            Ok(match node {
                DomNode::Proxy(proxy) => match proxy.count_of(local).zip(step.position) {
                    Some((count, position)) if is_counted && passed + count < position => {
                        passed += count;
                        WalkStep::On
                    }
                    _ if filter.admits(proxy) => WalkStep::Into,
                    _ => WalkStep::On,
                },
                DomNode::Element(element)
                    if fits(&element.tag(), step, namespaces)
                        .map_err(|error| self.fault(error))?
                        && (step.keys.is_empty() || self.passes(element, step, &mut keys)?) =>
                {
                    if found.add(Rc::clone(element), &mut passed, step.position) {
                        WalkStep::On
                    } else {
                        WalkStep::Stop
                    }
                }
                _ => WalkStep::On,
            })
        })?;
        Ok(found)
    }

    /// The text, comment or instruction that `step` names.
    fn value(
        &self,
        children: &[DomNode],
        step: &PathStep,
        preserves_space: bool,
    ) -> Result<Found<Vec<u8>>> {
        let (mut found, mut passed, mut goes_on) = (Found::Nothing, 0, !step.has_tests());
        let has_elements = children.iter().any(|child| child.order_labels().is_some());
        let is_mixed = preserves_space || self.is_mixed(children)?;
        let mut add = |value: Vec<u8>, name: &str| {
            let is_indentation = name == "text()"
                && (value.is_empty() || !is_mixed && (has_elements || value.contains(&b'\n')));
            goes_on = goes_on
                && (name != step.name
                    || is_indentation
                    || found.add(value, &mut passed, step.position));
            goes_on
        };
        let mut text = Characters(Vec::new());
        self.each(children, &mut |child| {
            let DomNode::Leaf(token) = child else {
                return Ok(add(std::mem::take(&mut text.0), "text()"));
            };
            let inner =
                |start: usize, end: usize| token.bytes()[start..token.bytes().len() - end].to_vec();
            Ok(match token.kind() {
                Kind::Comment => add(inner("<!--".len(), "-->".len()), "comment()"),
                Kind::Instruction => {
                    add(std::mem::take(&mut text.0), "text()")
                        && add(inner("<?".len(), "?>".len()), "processing-instruction()")
                }
                _ if step.name != "text()" => true,
                _ if text.0.len() > self.limits().max_token_bytes => {
                    return Err(self.fault(self.limits().too_long("a text")));
                }
                _ => token
                    .chunk
                    .read_text(token.index, &mut text)
                    .map(|()| true)
                    .map_err(|error| self.fault(error))?,
            })
        })?;
        add(text.0, "text()");
        Ok(found)
    }
}

fn fits(tag: &Tag, step: &PathStep, namespaces: &mut NamespaceScope) -> Result<bool, NeedsDtd> {
    let name = step.name.as_bytes();
    if name != tag.name() && name != local_name(tag.name()) {
        return Ok(false);
    }
    for AttributeTest { name: attribute, value: wanted } in &step.filters {
        if tag.attribute(attribute.as_bytes()).map(|found| found.value()).transpose()?.as_deref()
            != Some(wanted.as_bytes())
        {
            return Ok(false);
        }
    }
    let Some(uri) = step.uri else { return Ok(true) };
    namespaces.enter_tag(tag)?;
    let (own, parts) = namespaces.expand(tag.name(), false);
    let fits = (own, parts.local) == (uri.as_bytes(), name);
    namespaces.leave();
    Ok(fits)
}

fn attribute(
    tag: &Tag,
    step: &PathStep,
    namespaces: &NamespaceScope,
) -> Result<Found<Vec<u8>>, NeedsDtd> {
    let (mut found, name) = (Found::Nothing, step.name.as_bytes());
    tag.try_for_each_attribute(&mut Vec::new(), |attribute| {
        if step.uri.map_or(attribute.name == name, |uri| {
            let (own, parts) = namespaces.expand(attribute.name, true);
            (own, parts.local) == (uri.as_bytes(), name)
        }) {
            found = Found::One(attribute.value()?.into_owned());
        }
        Ok(())
    })?;
    Ok(found)
}

/// The characters of a text, with those of any element that an entity in it holds.
struct Characters(Vec<u8>);

impl Visitor for Characters {
    type Error = NeedsDtd;

    fn text(&mut self, text: &[u8]) -> Result<(), NeedsDtd> {
        self.0.extend_from_slice(text);
        Ok(())
    }

    fn open(&mut self, _: &Tag) -> Result<(), NeedsDtd> {
        Ok(())
    }

    fn close(&mut self) -> Result<(), NeedsDtd> {
        Ok(())
    }
}
