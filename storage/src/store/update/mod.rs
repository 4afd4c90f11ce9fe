//! Applying a batch to a store.
//!
//! What a batch means is not decided here, but by the code of the command `update`, in
//! [`slicesort_compare::merge`]. This module finds the
//! few stored elements that it has to be shown, and carries out its answers in pages.
//!
//! | Question | Answered by | Given |
//! |---|---|---|
//! | Which stored sibling is this? | [`Matcher`](slicesort_compare::align::Matcher) | The [`candidates`] that the index finds |
//! | What becomes of its tag and its content? | [`ElementUpdate`] | An [`excerpt`] of each side |
//!
//! A **family** is one element's children. A **proxy** stands for siblings that are in other pages.
//!
//! The walk goes down the batch. In each family it matches first, reading only. Then it goes through
//! the siblings that change, in their order, and **opens** each one's page: the proxy gives way to
//! what it stood for. At the end, or once they take too much memory, the open parts are [`save`]d
//! as new pages.
//!
//! Memory: the batch takes up to a third of the job's, and the open pages up to a quarter.

mod batch;
mod candidates;
mod content;
mod excerpt;
mod order;
mod save;
mod siblings;

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use batch::{Action, Batch, Relation};
use datafusion_common::{DataFusionError, Result};
use excerpt::Side;
use siblings::{ChangedFamily, Place};
use slicesort_common::{printable, quoted};
use slicesort_compare::Comparison;
use slicesort_compare::diff::ChangeCounts;
use slicesort_compare::merge::{ContentUpdate, ElementUpdate};
use slicesort_compare::tree::Reading;
use slicesort_engine::Failure;
use slicesort_engine::spill::Reservation;
use slicesort_operators::{Document, Pipeline};
use slicesort_rules::PathStep;
use slicesort_xml::{Kind, Newline};

use super::ancestors::Ancestors;
use super::dom::{DomElement, DomNode};
use super::labels::{FIRST_ORDER_LABEL, NodeLabel};
use super::page::PageItem;
use super::reader::StoreReader;
use super::writer::PageWriter;
use super::{STACK_SHARES, StagedStore, Store};

impl Store {
    /// Writes the pages that `batch` changes into `staging`.
    pub async fn updated(
        &self,
        pipeline: &mut Pipeline,
        batch: Document,
        staging: &Path,
    ) -> Result<StagedStore> {
        let (store, staging) = (self.clone(), staging.to_owned());
        let height = STACK_SHARES * self.manifest.deepest();
        let updated = pipeline.drive("update", height, move |driver| {
            let (options, manifest) = (store.options()?, &*store.manifest);
            let cutter = manifest.layout.cutter(true);
            let writer = PageWriter::new(manifest.clone(), &staging, cutter, driver);
            let reader = StoreReader::new(&store, &options, Some(writer), driver)?;
            let batch = Batch::read(batch, &reader)?;
            let mut updater = Updater::new(&reader, &batch)?;
            let top = updater.update_document()?;
            let (changes, warnings) = (updater.changes, std::mem::take(&mut updater.warnings));
            let height = batch.height;
            drop(updater);
            drop(batch);

            let mut writer = reader.writer();
            writer.manifest.history.updates += 1;
            writer.manifest.has_unknown_values |= reader.hasher.has_met_unknown_value.get();
            writer.manifest.height = writer.manifest.height.max(height);
            let manifest = writer.finish(top, &mut reader.files.borrow_mut())?;
            Ok(StagedStore { store: store.with_manifest(manifest), changes, warnings })
        });
        let updated = updated.await?;
        pipeline.count_rows(updated.store.manifest.pages() - self.manifest.pages());
        Ok(updated)
    }
}

/// The walk down a batch and a store. Each element of the batch is called a **change**.
struct Updater<'a, 'd> {
    reader: &'a StoreReader<'d>,
    batch: &'a Batch,
    /// What the excerpts of both sides share.
    reading: Arc<Reading>,
    /// The open elements of the store, down to the one that is being updated.
    store_ancestors: Ancestors<'d>,
    /// The open elements of the batch, which match those of the store.
    batch_ancestors: Ancestors<'d>,
    /// The first line end that the walk has met in the store.
    newline: Option<Newline>,
    changes: ChangeCounts,
    warnings: Vec<String>,
    /// About what the nodes of the open pages take.
    open_bytes: usize,
    memory: Reservation,
}

impl<'a, 'd> Updater<'a, 'd> {
    fn new(reader: &'a StoreReader<'d>, batch: &'a Batch) -> Result<Self> {
        let (rules, scratch) = (reader.options.rules(), &reader.driver.scratch);
        let comparison = Comparison::try_new(reader.options.clone())?;
        Ok(Self {
            reader,
            batch,
            reading: Arc::new(Reading::with_secret_key(comparison, scratch)),
            store_ancestors: Ancestors::new(rules),
            batch_ancestors: Ancestors::new(rules),
            newline: None,
            changes: ChangeCounts::default(),
            warnings: Vec::new(),
            open_bytes: 0,
            memory: scratch.reservation("the clusters that a batch changes"),
        })
    }

    /// Applies the batch, and returns what the store's top page is to hold.
    fn update_document(&mut self) -> Result<Vec<PageItem>> {
        let (reader, change) = (self.reader, &*self.batch.root);
        let mut top = reader.page(reader.store.manifest.root)?.to_vec();
        let root = reader.find_element(&top, FIRST_ORDER_LABEL, |_| true)?;
        let root = root.ok_or_else(|| reader.fault("it has no root"))?;
        let stored_name = self.identity(Side::Store, &root)?.group();
        if self.identity(Side::Batch, change)?.group() != stored_name {
            let [given, stored] = [change, &root].map(|root| quoted(root.tag().name()));
            let message = format!(
                "the root is {given}, but the store's is {stored}, or has another namespace"
            );
            return Err(self.error_at(change, message));
        }
        self.update_element(&mut top, root.label, change)?;
        self.items(&top, 0, 0)
    }

    /// Merges `change` over the one of `siblings` that has `label`.
    fn update_element(
        &mut self,
        siblings: &mut Vec<DomNode>,
        label: NodeLabel,
        change: &DomElement,
    ) -> Result<()> {
        let at = self.open_to(siblings, label)?;
        self.learn_newline(siblings.get(at.wrapping_sub(1)));
        let DomNode::Element(element) = &mut siblings[at] else { unreachable!("it is open") };
        let element = Rc::make_mut(element);
        element.is_indexed = false;
        self.learn_newline(element.children.first());
        if change.is_mixed || change.elements().next().is_some() {
            self.refuse_entities(element, change)?;
        }
        let ElementUpdate { attributes, content } = self.decide(element, change)?;
        self.edit_attributes(element, attributes, change)?;

        self.store_ancestors.enter(&element.tag()).map_err(|error| self.reader.fault(error))?;
        self.batch_ancestors.enter(&change.tag()).map_err(|error| self.error_at(change, error))?;
        let matches = match content {
            ContentUpdate::MatchChildren => Some(self.match_children(element, change)?),
            ContentUpdate::InStep => self.match_in_step(element, change)?,
            ContentUpdate::Replace => None,
        };
        match matches {
            Some(matches) => self.update_children(element, change, &matches)?,
            None => self.replace_content(element, change)?,
        }
        self.store_ancestors.leave();
        self.batch_ancestors.leave();
        Ok(())
    }

    /// Applies the child elements of `change`, each of which has an entry in `matches`.
    fn update_children(
        &mut self,
        parent: &mut DomElement,
        change: &DomElement,
        matches: &[Option<NodeLabel>],
    ) -> Result<()> {
        // The children at each place, by their indexes among the nodes of `change`.
        let (mut edits, mut order_labels) = (BTreeMap::<_, Vec<_>>::new(), HashMap::new());
        let (mut matches, mut has_instruction, mut drops_instruction) =
            (matches.iter(), false, false);
        for (index, node) in change.children.iter().enumerate() {
            has_instruction |= node.is_leaf_of(Kind::Instruction);
            let DomNode::Element(child) = node else { continue };
            let matched = matches.next().copied().flatten();
            drops_instruction |= std::mem::take(&mut has_instruction) && matched.is_some();
            let place = match (matched, self.batch.action(child)) {
                (Some(label), _) => Place::At(label, Relation::Itself),
                (_, Action::Delete) => {
                    return Err(self.refuse("delete", child, "it matches nothing"));
                }
                (_, Action::First) => Place::First,
                (_, Action::Last | Action::Merge) => Place::Last,
                (_, Action::Beside(side, step)) => {
                    Place::At(self.anchor(parent, child, step)?, *side)
                }
            };
            if let Place::At(label, _) = place {
                order_labels.insert(label.id, label.order_label);
            }
            edits.entry(place).or_default().push(index);
        }
        if (drops_instruction || has_instruction) && !change.has_words() {
            let cause =
                "an instruction in this element is not stored, since no new element follows it";
            self.warn(change, cause);
        }

        let (at_start, preserves_space) =
            (self.open_bytes, self.store_ancestors.scopes.preserves_space());
        let mut family =
            ChangedFamily { parent, change, preserves_space, may_lose_text: false, order_labels };
        for (place, indexes) in edits {
            if let Place::At(label, Relation::Itself) = place
                && let DomNode::Element(child) = &change.children[indexes[0]]
            {
                let label = family.current_label(label);
                match self.batch.action(child) {
                    Action::Delete => self.delete(&mut family, label, child)?,
                    _ => self.update_element(&mut family.parent.children, label, child)?,
                }
            } else {
                self.insert(&mut family, place, &indexes)?;
            }
            self.save_if_full(family.parent, at_start)?;
        }
        if family.may_lose_text {
            family.parent.is_mixed = self.reader.is_mixed(&family.parent.children)?;
        }
        Ok(())
    }

    /// The stored sibling beside which `change` is placed. `path` is `/` and one step.
    fn anchor(
        &mut self,
        parent: &DomElement,
        change: &DomElement,
        path: &str,
    ) -> Result<NodeLabel> {
        let (step, _) = PathStep::split_first(path).expect("it was checked as it was read");
        let (id, namespaces) = (Some(parent.label.id), &mut self.store_ancestors.namespaces);
        let found = self.reader.child(id, &parent.children, &step, namespaces)?;
        let refuse =
            |end| self.refuse("place", change, format_args!("{} {end}", quoted(&path[1..])));
        found.only().map(|sibling| sibling.label).map_err(refuse)
    }

    fn learn_newline(&mut self, node: Option<&DomNode>) {
        self.newline = self.newline.or_else(|| Newline::used_in(node?.space()?));
    }

    /// Adds a warning, unless there is one with this `cause` already.
    fn warn(&mut self, change: &DomElement, cause: &str) {
        if !self.warnings.iter().any(|warning| warning.ends_with(cause)) {
            let (file, line) = (printable(&self.batch.file), self.batch.notes(change).line);
            self.warnings.push(format!("{file}:{line}: {cause}"));
        }
    }

    /// The error that `change` cannot be done, where `verb` says what it asks for.
    fn refuse(&self, verb: &str, change: &DomElement, cause: impl Display) -> DataFusionError {
        let tag = quoted(change.start.bytes());
        self.error_at(change, format_args!("cannot {verb} {tag}: {cause}"))
    }

    fn error_at(&self, change: &DomElement, message: impl Display) -> DataFusionError {
        let (file, line) = (Arc::clone(&self.batch.file), self.batch.notes(change).line);
        Failure::UnfitAt { file, line, message: message.to_string() }.into()
    }
}
