//! Following a path through a store, and writing its node so that it stands by itself.

use std::rc::Rc;

use arrow::buffer::Buffer;
use datafusion_common::{Result, plan_datafusion_err};
use slicesort_common::quoted;
use slicesort_operators::Pipeline;
use slicesort_rules::{PathStep, StepKind};
use slicesort_xml::{NamespaceScope, NeedsDtd, Tag, XmlWriter, declared_prefix};

use super::ancestors::Ancestors;
use super::dom::DomElement;
use super::find::StepMatch;
use super::reader::StoreReader;
use super::{STACK_SHARES, Store};

impl Store {
    /// Hands the node at `path` to `write`, in UTF-8: an element as XML, and any other node as its value.
    pub async fn fetch(
        &self,
        pipeline: &mut Pipeline,
        path: &str,
        mut write: impl FnMut(Buffer) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (store, path) = (self.clone(), path.to_owned());
        let pages = pipeline.drive("read", STACK_SHARES * self.manifest.deepest(), move |driver| {
            let options = store.options()?;
            let reader = StoreReader::new(&store, &options, None, driver)?;
            let block_bytes = driver.scratch.budget().block_bytes();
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
    /// Writes the node at `path`. `flush` may take the text so far, and the rest is returned.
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
            let followed = &path[..path.len() - rest.len()];
            let refuse = |cause| self.fault(format_args!("{} {cause}", quoted(followed)));
            if let Some(parent) = &parent {
                ancestors.enter(&parent.tag()).map_err(|error| self.fault(error))?;
            }
            let children = parent.as_ref().map_or(&top[..], |parent| &parent.children);
            let value = match (step.kind, &parent) {
                (StepKind::Element, _) => {
                    let id = parent.as_ref().map(|parent| parent.label.id);
                    let child = self.child(id, children, &step, &mut ancestors.namespaces)?;
                    parent = Some(child.only().map_err(refuse)?);
                    continue;
                }
                (StepKind::Attribute, Some(parent)) => {
                    attribute(&parent.tag(), &step, &ancestors.namespaces)
                        .map_err(|error| self.fault(error))?
                }
                (StepKind::Attribute | StepKind::Text, None) => StepMatch::new(&step),
                _ => self.leaf_value(children, &step, ancestors.scopes.preserves_space())?,
            };
            return value.only().map_err(refuse);
        }
        let (element, mut writer) = (parent.expect("a path has a step"), XmlWriter::default());
        let declarations =
            ancestors.declarations(&element.tag(), &NamespaceScope::default(), |_| true);
        self.write(&element, declarations, &mut writer, flush).map(|()| writer.out)
    }
}

/// The value of the attribute of `tag` that `step` names. `namespaces` include those of the tag.
fn attribute(
    tag: &Tag,
    step: &PathStep,
    namespaces: &NamespaceScope,
) -> Result<StepMatch<Vec<u8>>, NeedsDtd> {
    let mut found = StepMatch::new(step);
    if let Some(prefix) = declared_prefix(step.name.as_bytes()).filter(|_| step.uri.is_none()) {
        let innermost = namespaces.declarations().rfind(|(declared, _)| *declared == prefix);
        innermost.into_iter().for_each(|(_, uri)| found.add(uri.to_vec()));
        return Ok(found);
    }
    tag.try_for_each_attribute(&mut Vec::new(), |attribute| {
        if step.fits_attribute(attribute.name, namespaces.expand(attribute.name, true).0) {
            found.add(attribute.value()?.into_owned());
        }
        Ok::<_, NeedsDtd>(())
    })?;
    Ok(found)
}
