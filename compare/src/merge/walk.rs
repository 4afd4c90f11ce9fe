//! The walk down the merged document.

use std::mem;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion_common::Result;
use parking_lot::Mutex;
use slicesort_common::packing::{Packed, push_bytes, push_number};
use slicesort_common::printable;
use slicesort_engine::Failure;
use slicesort_engine::external::{Driver, OrderedOutput, Outlet};
use slicesort_xml::{Encoder, Encoding};

use super::conflicts::{Conflicts, Trail};
use super::{BASE, Join, MergeOptions, Merged, OURS, OnConflict, Part, THEIRS};
use crate::tree::{
    Bindings, Flags, Layout, Node, NodeKind, Piece, PieceKind, Style, Tree, Writer, margin_in,
    push_value,
};

pub struct Merger<'a> {
    pub(super) trees: &'a [Tree],
    pub(super) options: MergeOptions,
    pub(super) conflicts: Conflicts<'a>,
    needs_sort: AtomicBool,
    /// The least path below which a batch inserts a key that is there already.
    repeated_key: Mutex<Option<Vec<u8>>>,
    encoding: Encoding,
    /// The first document's line break, if it has lines, and its step of indentation.
    pub(super) line_break: &'static [u8],
    indentation: Vec<u8>,
}

/// Where one item's XML goes.
pub(super) struct Pen<'p, 's, 'd> {
    pub writer: Writer<'p>,
    pub script: &'p mut OrderedOutput<'s, 'd>,
    /// The prefixes here mean what they do in the first document, so its tags can be copied.
    pub is_verbatim: bool,
    /// The end tags of the open elements.
    pub end_tags: Vec<u8>,
}

impl<'a> Merger<'a> {
    /// With a single tree, this only sorts it.
    pub fn run(
        trees: &'a [Tree],
        options: MergeOptions,
        outlet: Option<Outlet>,
        driver: &'a Driver,
    ) -> Result<Merged> {
        let is_verbatim = trees[0].layout == Layout::Verbatim;
        let (line_break, indentation) =
            if is_verbatim { style_of(&trees[0])? } else { (&b"\n"[..], Vec::new()) };
        let merger = Self {
            trees,
            options,
            conflicts: Conflicts::new(driver),
            needs_sort: trees[0].reading.rules().is_empty().into(),
            repeated_key: Mutex::default(),
            encoding: if is_verbatim { trees[0].storage.0 } else { Encoding::UTF_8 },
            line_break,
            indentation,
        };
        let pieces = OrderedOutput::run(driver, outlet, &|context, item, script| {
            merger.work(context, item, script)
        })?;
        let names = trees.iter().take(3).map(|tree| &*tree.name).collect::<Vec<_>>().join(", ");
        let mut warnings = trees[0].reading.warnings(&names);
        warnings.extend(merger.doctype_warning()?);
        warnings.extend(merger.repeated_key.into_inner().map(|path| {
            printable(&format!(
                "{}: a key repeats below {}, so an element is inserted beside those that have it, and replaces none",
                trees[THEIRS].name,
                String::from_utf8_lossy(&path)
            ))
        }));
        let (conflicts, conflict_count) = merger.conflicts.finish()?;
        let needs_sort = merger.needs_sort.into_inner() && !options.keeps_order;
        Ok(Merged {
            pieces,
            conflicts,
            conflict_count,
            encoding: merger.encoding,
            needs_sort,
            warnings,
        })
    }

    fn work(&self, context: &[u8], item: &[u8], script: &mut OrderedOutput) -> Result<()> {
        let mut encoder = self.encoding.is_legacy().then(|| Encoder::new(self.encoding));
        let mut writer = Writer::new(&self.trees[0], Style::Faithful);
        (writer.indentation, writer.encoder) = (&self.indentation, encoder.as_mut());
        writer.out = mem::take(&mut script.out);
        let is_verbatim = self.trees[0].layout == Layout::Verbatim;
        let mut pen = Pen { writer, script, is_verbatim, end_tags: Vec::new() };
        if item.is_empty() {
            let documents = self.trees.iter().map(Tree::document).enumerate();
            let parts: Vec<_> = documents.map(|(side, node)| Part { side, node }).collect();
            pen.writer.margin = self.line_break.to_vec();
            self.family(&parts, &self.plan_document(&parts)?, &Trail::Path(&[]), &mut pen)?;
        } else {
            let (mut context, mut item, mut parts) = (Packed(context), Packed(item), Vec::new());
            (pen.is_verbatim, pen.writer.margin) = (context.byte() != 0, context.bytes().to_vec());
            pen.writer.bindings = Bindings::unpack(&mut context);
            while !item.0.is_empty() {
                parts.push(Part {
                    side: item.number() as usize,
                    node: Node::first_in(item.bytes()),
                });
            }
            self.element(&parts, &Trail::Path(context.0), &mut pen)?;
        }
        pen.script.out = pen.writer.out;
        Ok(())
    }

    /// Writes a child of the element at `trail`, or leaves it to a later job.
    #[inline]
    pub(super) fn child(&self, parts: &[Part], trail: &Trail, pen: &mut Pen) -> Result<()> {
        // Copying a record is less work than deferring it.
        if !pen.script.defers() || self.content_to_copy(parts, pen).is_some() {
            return self.element(parts, trail, pen);
        }
        let mut item =
            Vec::with_capacity(parts.iter().map(|part| part.node.bytes().len() + 8).sum());
        for part in parts {
            push_number(part.side as u64, &mut item);
            push_bytes(part.node.bytes(), &mut item);
        }
        if pen.script.context.is_empty() {
            let context = &mut pen.script.context;
            context.push(pen.is_verbatim.into());
            push_bytes(&pen.writer.margin, context);
            pen.writer.bindings.pack(context);
            context.extend(self.path(trail)?);
        }
        let is_large = parts.iter().any(|part| part.node.is_stored());
        pen.script.defer(&mut pen.writer.out, is_large, &item)
    }

    pub(super) fn element(&self, parts: &[Part], above: &Trail, pen: &mut Pen) -> Result<()> {
        let trail = Trail::Step { above, parts };
        if parts.last().is_some_and(|batch| batch.node.has(Flags::DELETES)) {
            return Err(self.refuse_delete(&trail, parts.len() > 1));
        }
        let copied = self.folded_content(parts, pen);
        if copied.is_none() && parts.iter().any(|part| part.node.folded().is_some()) {
            return self.unfolded_element(parts, above, pen);
        }
        let parts = if parts.len() == 1 { parts } else { self.settle(parts, &trail)? };
        let (was_verbatim, end_tag) = (pen.is_verbatim, pen.end_tags.len());
        let may_be_empty_tag = self.start_tag(parts, &trail, pen)?;
        let has_content = match (parts, copied) {
            (_, Some(content)) => {
                pen.writer.out.extend_from_slice(&content);
                true
            }
            ([only], _) if only.node.plain_text().is_some() => self.plain_text(*only, pen)?,
            _ => self.content(parts, &trail, pen)?,
        };
        let out = &mut pen.writer.out;
        match may_be_empty_tag && !has_content {
            true => out.insert(out.len() - 1, b'/'),
            false => out.extend_from_slice(&pen.end_tags[end_tag..]),
        }
        pen.end_tags.truncate(end_tag);
        pen.writer.bindings.leave();
        pen.is_verbatim = was_verbatim;
        Ok(())
    }

    /// Narrows `parts` to one, where that one is the whole answer.
    fn settle<'p, 'n>(&self, parts: &'p [Part<'n>], trail: &Trail) -> Result<&'p [Part<'n>]> {
        let is_atom = parts[0].node.has(Flags::ATOM);
        if !is_atom && !self.has_base(parts) {
            return Ok(parts);
        }
        let digest = |at: usize| self.trees[0].digest(parts[at].node);
        let mut rivals = parts;
        if self.has_base(parts) {
            if digest(THEIRS) == digest(BASE) || digest(THEIRS) == digest(OURS) {
                return Ok(&parts[..=OURS]);
            } else if !is_atom {
                return Ok(parts);
            } else if digest(OURS) == digest(BASE) {
                return Ok(&parts[THEIRS..=THEIRS]);
            }
            rivals = &parts[..BASE];
        } else if (1..parts.len()).all(|at| digest(at) == digest(0)) {
            return Ok(parts);
        }
        let shown = rivals.iter().map(|part| Ok((part.side, self.shown_element(*part)?)));
        self.conflict(trail, b"", shown.collect::<Result<_>>()?)?;
        Ok(std::slice::from_ref(self.winner(rivals)))
    }

    fn content(&self, parts: &[Part], trail: &Trail, pen: &mut Pen) -> Result<bool> {
        let plan = self.plan(parts, trail)?;
        if parts.iter().all(|part| part.node.plain_text().is_some()) {
            let leader = parts.iter().find(|part| part.side == plan.leader);
            return self.plain_text(*leader.expect("the leader is a part"), pen);
        }
        self.family(parts, &plan, trail, pen)
    }

    #[inline]
    fn plain_text(&self, Part { side, node }: Part, pen: &mut Pen) -> Result<bool> {
        let piece = self.trees[side].plain_piece(node.plain_text().unwrap_or_default());
        let counts = node.has(Flags::MIXED) || piece.kind == PieceKind::Verbatim;
        if counts {
            self.write_piece(piece, &mut pen.writer)?;
        }
        Ok(counts && !piece.bytes.is_empty())
    }

    #[inline]
    pub(super) fn write_piece(&self, piece: Piece, writer: &mut Writer) -> Result<()> {
        let start = writer.out.len();
        match piece.kind {
            PieceKind::Text => {
                for line in piece.bytes.split_inclusive(|&byte| byte == b'\n') {
                    let text = line.strip_suffix(b"\n").filter(|_| !self.line_break.is_empty());
                    push_value(
                        text.unwrap_or(line),
                        false,
                        writer.encoder.as_deref_mut(),
                        &mut writer.out,
                    );
                    writer.out.extend_from_slice(if text.is_some() {
                        self.line_break
                    } else {
                        &[]
                    });
                }
            }
            _ => writer.out.extend_from_slice(piece.bytes),
        }
        if piece.is_aside() { self.check_encodable(start, writer) } else { Ok(()) }
    }

    /// A name or a comment cannot hold references in place of characters that the encoding lacks.
    pub(super) fn check_encodable(&self, start: usize, writer: &mut Writer) -> Result<()> {
        let Some(encoder) = &mut writer.encoder else { return Ok(()) };
        encoder.encode(&writer.out[start..]).map(drop).map_err(|error| {
            let (first, markup) =
                (&self.trees[0].name, slicesort_common::quoted(&writer.out[start..]));
            let remedy = "convert it to UTF-8, or name another document first";
            Failure::Unfit(format!("in {markup}, {error}, the encoding of {first}; {remedy}"))
                .into()
        })
    }

    pub(super) fn has_base(&self, parts: &[Part]) -> bool {
        self.options.join == Join::ThreeWay && parts.last().is_some_and(|last| last.side == BASE)
    }

    pub(super) fn prefers_last(&self) -> bool {
        self.options.join == Join::Update || self.options.on_conflict == OnConflict::Last
    }

    /// Which of `rivals`, which are in order of side, wins a conflict.
    pub(super) fn winner<'r, T>(&self, rivals: &'r [T]) -> &'r T {
        &rivals[if self.prefers_last() { rivals.len() - 1 } else { 0 }]
    }

    pub(super) fn ask_for_sort(&self) {
        if !self.needs_sort.load(Ordering::Relaxed) {
            self.needs_sort.store(true, Ordering::Relaxed);
        }
    }

    pub(super) fn note_repeated_key(&self, trail: &Trail) -> Result<()> {
        let (path, mut least) = (self.path(trail)?, self.repeated_key.lock());
        *least = least.take().into_iter().chain([path]).min();
        Ok(())
    }

    /// Our references may need our DOCTYPE, so it stays even where only theirs has changed.
    fn doctype_warning(&self) -> Result<Option<String>> {
        let [ours, theirs, base] = self.trees else { return Ok(None) };
        let doctype = theirs.doctype()?;
        let is_lost = self.options.join == Join::ThreeWay
            && doctype != base.doctype()?
            && doctype != ours.doctype()?;
        Ok(is_lost.then(|| {
            let (theirs, ours) = (printable(&theirs.name), printable(&ours.name));
            format!("{theirs} has changed the DOCTYPE, but the result has that of {ours}")
        }))
    }
}

/// The line break and the step of indentation before the root's first child.
fn style_of(tree: &Tree) -> Result<(&'static [u8], Vec<u8>)> {
    let (mut line_break, mut indentation): (&[u8], _) = (b"", b"  ".to_vec());
    let mut learn = |node: Node| {
        if node.kind() != NodeKind::Text {
        } else if node.is_note() && node.text().windows(2).any(|pair| pair == b"\r\n") {
            line_break = b"\r\n";
        } else if let Some(margin) = margin_in(node.text()).filter(|_| !node.is_note()) {
            line_break = if line_break.is_empty() { b"\n" } else { line_break };
            if margin.len() > 1 {
                indentation = margin[1..].to_vec();
            }
        }
        Ok(!node.is_element())
    };
    tree.while_nodes(tree.document(), |node| {
        if node.is_element() {
            tree.while_nodes(node, &mut learn)?;
        }
        learn(node).map(|_| true)
    })?;
    Ok((line_break, indentation))
}
