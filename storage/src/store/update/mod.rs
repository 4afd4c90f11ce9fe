//! Applying a batch to a store.
//!
//! The walk goes down the batch. In each family it [matches](matching) first, reading only. Then it
//! goes through the siblings that change in their order, and **opens** each one's cluster: the proxy
//! gives way to what it stood for. At the end, or once they take too much memory, the open parts are
//! [cut into new clusters](save).
//!
//! Memory: the batch takes up to a third of the job's, and the open clusters up to a quarter.

mod batch;
mod matching;
mod order;
mod save;
mod siblings;
mod values;

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use batch::{Action, Batch, Change, Part};
use datafusion_common::{DataFusionError, Result};
use siblings::Side;
use slicesort_common::{printable, quoted};
use slicesort_compare::diff::ChangeCounts;
use slicesort_engine::Failure;
use slicesort_engine::spill::Reservation;
use slicesort_operators::{Document, Pipeline};
use slicesort_rules::PathStep;
use slicesort_xml::{Encoding, Kind};

use super::around::{Around, Prefixes};
use super::files::Writer;
use super::labels::Label;
use super::node::{Element, Node};
use super::reader::{Go, Probe, Reader};
use super::scribe::Scribe;
use super::{STACK_SHARES, Store};

/// A store as it will be once the new files and its manifest are in place.
pub struct Updated {
    /// The store.
    pub store: Store,
    /// What the batch has changed.
    pub changes: ChangeCounts,
    /// Things that the user may not have meant.
    pub warnings: Vec<String>,
}

impl Store {
    /// Writes the clusters that `batch` changes into `staging`.
    pub async fn updated(
        &self,
        pipeline: &mut Pipeline,
        batch: Document,
        staging: &Path,
    ) -> Result<Updated> {
        let (store, staging) = (self.clone(), staging.to_owned());
        let updated = pipeline.drive(
            "update",
            STACK_SHARES * Batch::max_depth(&self.manifest),
            move |driver| {
                let (options, manifest) = (store.options()?, &*store.manifest);
                let writer =
                    Writer::new(manifest.clone(), &staging, manifest.layout.cutter(true), driver);
                let reader = Reader::new(&store, &options, Some(writer), driver)?;
                let mut updater = Updater {
                    reader: &reader,
                    file: Arc::clone(batch.name()),
                    ours: Around::new(options.rules()),
                    theirs: Prefixes::default(),
                    changes: ChangeCounts::default(),
                    warnings: Vec::new(),
                    open_bytes: 0,
                    memory: driver.scratch.reservation("the clusters that a batch changes"),
                };
                let store = updater.run(Batch::read(batch, &reader)?)?;
                let clusters = store.manifest.clusters() - manifest.clusters();
                Ok((
                    Updated { store, changes: updater.changes, warnings: updater.warnings },
                    clusters,
                ))
            },
        );
        let (updated, clusters) = updated.await?;
        pipeline.count_rows(clusters);
        Ok(updated)
    }
}

struct Updater<'a, 'd> {
    reader: &'a Reader<'d>,
    /// The batch's name.
    file: Arc<str>,
    /// The open elements of the store, and those of the batch.
    ours: Around<'d>,
    theirs: Prefixes,
    changes: ChangeCounts,
    warnings: Vec<String>,
    /// About what the nodes of the open clusters take.
    open_bytes: usize,
    memory: Reservation,
}

/// What happens at one stored sibling. New elements are given by their place in their parent's parts.
#[derive(Default)]
struct Edit<'b> {
    before: Vec<usize>,
    change: Option<&'b Change>,
    after: Vec<usize>,
}

impl Updater<'_, '_> {
    fn run(&mut self, batch: Batch) -> Result<Store> {
        let (reader, name) = (self.reader, batch.root.tag().name());
        let (mut top, mut root) = (reader.cluster(reader.store.manifest.root)?.to_vec(), None);
        reader.elements(&top, &Probe::Tags(vec![super::labels::FIRST_TAG]), &mut |element| {
            Ok(root.insert(Rc::clone(element)).label.id == 0)
        })?;
        let root = root.ok_or_else(|| reader.fault("it has no root"))?;
        if self.our_name(&root.tag())? != self.their_name(&batch.root)? {
            let message = format!(
                "the root is {}, but the store's is {}, or has another namespace",
                quoted(name),
                quoted(root.tag().name())
            );
            return Err(self.refuse(&batch.root, message));
        }
        self.merge_at(&mut top, root.label, &batch.root)?;
        let items = self.items(&top, 0, 0)?;
        let height = batch.height;
        drop((batch, top));
        self.memory.resize_here(0)?;

        let mut writer = reader.writer();
        writer.manifest.history.updates += 1;
        writer.manifest.has_unknown_values |= reader.marker.has_met_unknown_value.get();
        writer.manifest.height = writer.manifest.height.max(height);
        Ok(reader.store.with_manifest(writer.finish(items, &mut reader.shelf.borrow_mut())?))
    }

    fn merge_at(&mut self, siblings: &mut Vec<Node>, label: Label, change: &Change) -> Result<()> {
        let at = self.open_to(siblings, label)?;
        let Node::Element(element) = &mut siblings[at] else { unreachable!("it has been opened") };
        let element = Rc::make_mut(element);
        element.is_indexed = false;
        self.theirs.enter(&change.tag()).map_err(|error| self.refuse(change, error))?;
        self.merge_attributes(element, change)?;
        self.ours.enter(&element.tag()).map_err(|error| self.reader.fault(error))?;
        let has_elements = element.children.iter().any(|child| child.tags().is_some());
        let has_text = change.has_words() || change.has_text() && !has_elements;
        if has_text || change.children().next().is_some() {
            self.refuse_entities(element, change)?;
        }
        match has_text {
            true => self.replace_content(element, change)?,
            false => self.merge_children(element, change)?,
        }
        self.ours.leave();
        self.theirs.leave();
        Ok(())
    }

    fn merge_children(&mut self, parent: &mut Element, change: &Change) -> Result<()> {
        let (mut edits, mut ends) = (BTreeMap::<Label, Edit>::new(), Edit::default());
        let matches = self.match_children(parent, change)?;
        let is_instruction = |part: &Part| matches!(part, Part::Leaf(Kind::Instruction, _));
        let old =
            matches.iter().filter(|(.., matched)| matched.is_some()).map(|(place, ..)| *place);
        if old
            .chain([change.parts.len()])
            .any(|place| change.lead_of(place).iter().any(is_instruction))
        {
            self.warn(
                change,
                "an instruction in this element is not stored, since no new element follows it",
            );
        }
        for (place, child, matched) in matches {
            match (&child.action, matched) {
                (_, Some(label)) => edits.entry(label).or_default().change = Some(child),
                (Action::First, _) => ends.before.push(place),
                (Action::Before(step), _) => {
                    edits.entry(self.anchor(parent, child, step)?).or_default().before.push(place)
                }
                (Action::After(step), _) => {
                    edits.entry(self.anchor(parent, child, step)?).or_default().after.push(place)
                }
                _ => ends.after.push(place),
            }
        }

        let is_mixed =
            self.ours.scopes.preserves_space() || parent.children.iter().any(Node::has_words);
        let mut family = siblings::Family {
            parent,
            change,
            is_mixed,
            tags: edits.keys().map(|label| (label.id, label.tag)).collect::<HashMap<_, _>>(),
        };
        let at_start = self.open_bytes;
        self.insert(&mut family, Side::First, &ends.before)?;
        for (Label { id, .. }, edit) in edits {
            self.insert(&mut family, Side::Before(id), &edit.before)?;
            self.insert(&mut family, Side::After(id), &edit.after)?;
            let label = family.label_of(id);
            match edit.change {
                Some(child) if child.action == Action::Delete => self.delete(&mut family, id)?,
                Some(child) => self.merge_at(&mut family.parent.children, label, child)?,
                None => {}
            }
            self.relieve(family.parent, at_start)?;
        }
        self.insert(&mut family, Side::Last, &ends.after)
    }

    /// The elements that an entity holds have no labels, so they can be neither matched nor kept apart.
    fn refuse_entities(&self, parent: &Element, change: &Change) -> Result<()> {
        let mut scribe = Scribe::new(Encoding::UTF_8);
        self.reader.walk(&parent.children, &mut |node| {
            if node.has_words()
                && let Some(token) = self.reader.leaf(node)?
                && token.chunk.tape().has_reference(token.index)
            {
                // An entity that is not declared is taken for text.
                let _ = scribe.token(&token.chunk, token.index);
                scribe.out.clear();
            }
            Ok(if scribe.has_met_element {
                Go::Stop
            } else if node.has_words() {
                Go::Into
            } else {
                Go::On
            })
        })?;
        if !scribe.has_met_element {
            return Ok(());
        }
        let cause = "an entity holds some of its elements; delete it and insert it anew, or load a document without such entities";
        Err(self
            .refuse(change, format_args!("cannot update {}: {cause}", quoted(&change.start_tag))))
    }

    /// Once for each cause.
    fn warn(&mut self, change: &Change, cause: &str) {
        if !self.warnings.iter().any(|warning| warning.ends_with(cause)) {
            self.warnings.push(format!("{}:{}: {cause}", printable(&self.file), change.line));
        }
    }

    fn anchor(&mut self, parent: &Element, change: &Change, path: &str) -> Result<Label> {
        let (step, _) = PathStep::split_first(path).expect("it was checked as it was read");
        let found = self.reader.child(
            Some(parent.label.id),
            &parent.children,
            &step,
            &mut self.ours.prefixes,
        )?;
        let refuse = |end| {
            self.refuse(
                change,
                format_args!(
                    "cannot place {}: {} {end}",
                    quoted(&change.start_tag),
                    quoted(&path[1..])
                ),
            )
        };
        found.only().map(|sibling| sibling.label).map_err(refuse)
    }

    fn refuse(&self, change: &Change, message: impl std::fmt::Display) -> DataFusionError {
        Failure::UnfitAt {
            file: Arc::clone(&self.file),
            line: change.line,
            message: message.to_string(),
        }
        .into()
    }
}
