//! The canonical form: the same bytes for documents that compare as equal.
//!
//! Each family is put in an order that follows from content alone. Pieces of XML are then made on
//! any thread, each under its Dewey number in that order, and one more sort strings them together.

use std::hash::Hasher;
use std::sync::Arc;

use arrow::buffer::Buffer;
use datafusion_common::Result;
use parking_lot::Mutex;
use siphasher::sip128::{Hasher128, SipHasher13};
use slicesort_xml::{Compression, Encoding};

use super::{Bindings, Comparison, Flags, Node, NodeKind, Reading, Style, Tree, Writer};
use crate::drive::{Agenda, Driver, Pile, SortedRows};
use crate::keys::truncate_and_release;
use crate::packing::{Dewey, Packed, push_bytes};
use crate::rules::{local_name, push_ordered};
use crate::{Document, Pipeline, Scratch};

const DECLARATION: &[u8] = br#"<?xml version="1.0" encoding="UTF-8"?>"#;

/// A document in its canonical form, ready to be written.
pub struct Canonical {
    pieces: SortedRows,
    /// The digest of the input's text, if that was asked for and the input is in UTF-8.
    input_digest: Option<u128>,
    /// How the input was compressed.
    pub compression: Compression,
    /// Things that the user may not have meant.
    pub warnings: Vec<String>,
}

impl Canonical {
    /// Reads and orders `document`. If it `compares`, writing tells whether anything changed.
    pub async fn prepare(
        pipeline: &mut Pipeline,
        document: Document,
        mut comparison: Comparison,
        compares: bool,
    ) -> Result<Self> {
        comparison.shredding = comparison.shredding.or_default_rules();
        let scratch = Scratch::of(pipeline.context())?;
        let mut reading = Reading::with_fixed_key(comparison, &scratch);
        reading.digests_text = compares;
        let tree = pipeline.load(document, &Arc::new(reading)).await?;
        pipeline
            .drive("sort", tree.height, move |driver| {
                Ok(Self {
                    pieces: make_pieces(&tree, driver)?,
                    input_digest: tree.text_digest.filter(|_| tree.storage.0 == Encoding::UTF_8),
                    compression: tree.storage.1,
                    warnings: tree.reading.warnings(&tree.name),
                })
            })
            .await
    }

    /// Hands each piece to `write`, and tells whether they were known to be the input's own text.
    pub async fn write(
        self,
        pipeline: &mut Pipeline,
        mut write: impl FnMut(Buffer) -> Result<()>,
    ) -> Result<bool> {
        let mut hasher = SipHasher13::new();
        let hash_and_write = |piece: Buffer| {
            self.input_digest.inspect(|_| hasher.write(&piece));
            write(piece)
        };
        pipeline.write_pieces(self.pieces, hash_and_write).await?;
        Ok(self.input_digest == Some(hasher.finish128().as_u128()))
    }
}

/// Visits the children that are content, in the canonical order.
pub(super) fn for_each_child(
    tree: &Tree,
    parent: Node,
    driver: &Driver,
    visit: &mut dyn FnMut(Node) -> Result<()>,
) -> Result<()> {
    if parent.has(Flags::ORDERED) || !parent.has(Flags::HAS_MARKUP) {
        return tree.for_each_child(
            parent,
            |child| if child.is_ignored() { Ok(()) } else { visit(child) },
        );
    }
    let (mut children, mut order, mut position) = (Pile::new(driver), Vec::with_capacity(256), 0);
    tree.for_each_child(parent, |child| {
        order.clear();
        position += 1;
        match (child.kind(), child.rule()) {
            _ if child.is_ignored() => return Ok(()),
            (NodeKind::Comment | NodeKind::Text, _) => order.push(0),
            (NodeKind::Instruction, _) => order.push(1),
            _ if child.has(Flags::KEPT) => {
                order.push(4);
                push_ordered(position, &mut order);
            }
            (NodeKind::Element, None) => {
                order.extend([2].iter().chain(local_name(child.name().local)).chain(&[0]))
            }
            (NodeKind::Element, Some((rule, _))) => {
                order.push(3);
                push_ordered(rule as u64, &mut order);
                tree.push_key(child, &mut order)?;
            }
        }
        order.extend_from_slice(&tree.reading.digest(child).to_be_bytes());
        children.push(&order, |payload| payload.extend_from_slice(child.bytes()))
    })?;
    children.sorted()?.take_while(&[], |_, child| visit(Node::first_in(child)))
}

/// A job is some siblings to write: inline ones, or one that is stored.
struct Pieces<'a> {
    tree: &'a Tree,
    pile: Mutex<Pile<'a>>,
}

fn make_pieces(tree: &Tree, driver: &Driver) -> Result<SortedRows> {
    let pieces = Pieces { tree, pile: Mutex::new(Pile::new(driver)) };
    pieces.add(&Dewey::root(), DECLARATION)?;
    pieces.add(&Dewey::root().then(&[u64::MAX - 1]), b"\n")?;
    Agenda::run(driver, &[], &|job, agenda| pieces.work(job, agenda))?;
    pieces.pile.into_inner().sorted()
}

impl Pieces<'_> {
    fn add(&self, number: &Dewey, xml: &[u8]) -> Result<()> {
        self.pile.lock().push(number.bytes(), |payload| payload.extend_from_slice(xml))
    }

    fn work(&self, job: &[u8], agenda: &mut Agenda) -> Result<()> {
        let mut writer = Writer::new(self.tree, Style::Canonical(agenda.driver));
        if job.is_empty() {
            writer.margin.push(b'\n');
            return self
                .add_children(self.tree.document(), &Dewey::root(), &writer, agenda)
                .map(drop);
        }
        let mut job = Packed(job);
        let number = Dewey::from_bytes(job.bytes());
        (writer.margin, writer.bindings) = (job.bytes().to_vec(), Bindings::unpack(&mut job));
        let element = Node::first_in(job.0);
        if !element.is_stored() {
            writer.out.reserve(job.0.len());
            for node in Node::all_in(job.0) {
                writer.out.extend_from_slice(&writer.margin);
                writer.node(node)?;
            }
            return self.add(&number, &writer.out);
        }

        writer.out.extend_from_slice(&writer.margin);
        let (name, margin) = (writer.open_tag(element), writer.margin.clone());
        writer.indent_children(element);
        let jobs = self.add_children(element, &number, &writer, agenda)?;
        if jobs > 0 {
            let margin: &[u8] = if writer.margin.is_empty() { &[] } else { &margin };
            self.add(&number.then(&[jobs]), &[margin, b"</", &writer.out[name], b">"].concat())?;
        }
        writer.out.extend_from_slice(if jobs > 0 { b">" } else { b"/>" });
        self.add(&number, &writer.out)
    }

    /// Makes jobs of the children of `parent`, and tells how many.
    fn add_children(
        &self,
        parent: Node,
        number: &Dewey,
        writer: &Writer,
        agenda: &mut Agenda,
    ) -> Result<u64> {
        const JOBS_PER_BLOCK: usize = 32;
        let driver = agenda.driver;
        let (mut siblings, mut jobs) = (Vec::new(), 0);
        let mut add_job = |siblings: &mut Vec<u8>| {
            let Some(first) = Node::all_in(siblings).next() else { return Ok(()) };
            agenda.add(first.is_stored(), |job| {
                push_bytes(number.then(&[jobs]).bytes(), job);
                push_bytes(&writer.margin, job);
                writer.bindings.pack(job);
                job.extend_from_slice(siblings);
            })?;
            jobs += 1;
            truncate_and_release(siblings, 0);
            Ok(())
        };
        let job_bytes = driver.scratch.budget().block_bytes() / JOBS_PER_BLOCK;
        for_each_child(self.tree, parent, driver, &mut |child| {
            if child.is_stored() {
                add_job(&mut siblings)?;
            }
            siblings.extend_from_slice(child.bytes());
            if child.is_stored() || siblings.len() > job_bytes {
                add_job(&mut siblings)
            } else {
                Ok(())
            }
        })?;
        add_job(&mut siblings).map(|()| jobs)
    }
}
