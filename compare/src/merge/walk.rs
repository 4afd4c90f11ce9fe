//! The walk down the merged document.

use std::borrow::Cow;
use std::mem;
use std::sync::atomic::Ordering;

use datafusion_common::Result;
use parking_lot::Mutex;
use slicesort_common::packing::{Packed, push_bytes, push_number};
use slicesort_common::printable;
use slicesort_engine::Failure;
use slicesort_engine::external::{DeferredItems, Driver, OrderedOutput, Outlet};
use slicesort_xml::{Encoding, Newline, XmlWriter, margin_in};

use super::conflicts::{Conflicts, Trail};
use super::{BASE, Join, MergeOptions, Merged, Merger, OURS, OnConflict, Part, THEIRS};
use crate::tree::{
    Flags, Layout, Node, NodeKind, NodeWriter, Piece, PieceKind, Pieces, Tree, WriteMode,
    copy_verbatim,
};

/// How the first document is laid out, and so all that is added to it.
#[derive(Default)]
pub(super) struct LineStyle {
    /// The line end, if the document has lines.
    newline: Option<Newline>,
    /// What each level adds to the margin.
    step: Vec<u8>,
}

/// Where one thread writes its part of the result.
pub(super) struct MergeSink<'p, 's, 'd> {
    pub writer: NodeWriter<'p>,
    pub output: &'p mut OrderedOutput<'s, 'd>,
    /// The prefixes here mean what they do in the first document, so its tags can be copied.
    pub is_verbatim: bool,
}

impl<'a> Merger<'a> {
    /// A merger of `trees`, which would not indent what it writes.
    pub(super) fn new(trees: &'a [Tree], options: MergeOptions, driver: &'a Driver) -> Self {
        let (is_verbatim, rules) = (trees[0].layout == Layout::Verbatim, trees[0].reading.rules());
        Self {
            trees,
            options,
            conflicts: Conflicts::new(driver),
            needs_sort: (rules.is_empty() || rules.is_positional()).into(),
            orders: !options.keeps_order && !rules.is_positional(),
            repeated_key: Mutex::default(),
            encoding: if is_verbatim { trees[0].encoding } else { Encoding::UTF_8 },
            lines: LineStyle::default(),
        }
    }

    /// Merges `trees`. A single one is only sorted.
    pub fn run(
        trees: &'a [Tree],
        options: MergeOptions,
        outlet: Option<Outlet>,
        driver: &'a Driver,
    ) -> Result<Merged> {
        let merger = Self { lines: LineStyle::of(&trees[0])?, ..Self::new(trees, options, driver) };
        let pieces = OrderedOutput::run(driver, outlet, &|job, output| merger.work(job, output))?;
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

    /// Writes the elements of a `job`, or without one the whole document.
    fn work(&self, job: Option<DeferredItems>, output: &mut OrderedOutput) -> Result<()> {
        let mut xml = XmlWriter::new(self.encoding);
        xml.out = mem::take(&mut output.out);
        xml.step = Cow::Borrowed(&self.lines.step);
        xml.newline = self.lines.newline.unwrap_or_default();
        let writer = NodeWriter::new(&self.trees[0], WriteMode::Faithful, xml);
        let is_verbatim = self.trees[0].layout == Layout::Verbatim;
        let mut sink = MergeSink { writer, output, is_verbatim };
        if let Some(mut job) = job {
            let (is_verbatim, saved) = job.context.split_first().unwrap_or((&0, &[]));
            sink.is_verbatim = *is_verbatim != 0;
            let (trail, mut parts) = (Trail::Path(sink.writer.restore_context(saved)), Vec::new());
            while let Some(mut item) = job.next(&mut sink.writer.xml.out).map(Packed) {
                parts.clear();
                while !item.0.is_empty() {
                    let side = item.number() as usize;
                    parts.push(Part { side, node: Node::first_in(item.bytes()) });
                }
                self.element(&parts, &trail, &mut sink)?;
            }
        } else {
            let documents = self.trees.iter().map(Tree::document).enumerate();
            let parts: Vec<_> = documents.map(|(side, node)| Part { side, node }).collect();
            sink.writer.xml.set_margin(self.lines.newline.map_or(&[], Newline::bytes));
            self.family(&parts, &self.plan_document(&parts)?, &Trail::Path(&[]), &mut sink)?;
        }
        sink.output.out = sink.writer.xml.out;
        Ok(())
    }

    /// Writes a child of the element at `trail`, or leaves it to a later job.
    #[inline]
    pub(super) fn child(&self, parts: &[Part], trail: &Trail, sink: &mut MergeSink) -> Result<()> {
        // Copying a record is less work than deferring it.
        if !sink.output.defers() || self.content_to_copy(parts, sink).is_some() {
            return self.element(parts, trail, sink);
        }
        let is_large = parts.iter().any(|part| part.node.is_stored());
        let children_bytes = |part: &Part| part.node.stored_bytes().max(part.node.bytes().len());
        if is_large && sink.output.enter_narrow(parts.iter().map(children_bytes).sum())? {
            self.element(parts, trail, sink)?;
            return sink.output.leave_narrow();
        }
        let mut item =
            Vec::with_capacity(parts.iter().map(|part| part.node.bytes().len() + 8).sum());
        for part in parts {
            push_number(part.side as u64, &mut item);
            push_bytes(part.node.bytes(), &mut item);
        }
        if sink.output.context.is_empty() {
            let context = &mut sink.output.context;
            context.push(sink.is_verbatim.into());
            sink.writer.save_context(context);
            context.extend(self.path(trail)?);
        }
        sink.output.defer(sink.writer.xml.content(), is_large, &item)
    }

    /// Writes the element that `parts` are merged into. Its parent is at `above`.
    pub(super) fn element(
        &self,
        parts: &[Part],
        above: &Trail,
        sink: &mut MergeSink,
    ) -> Result<()> {
        let trail = above.to(parts);
        if parts.last().is_some_and(|batch| batch.node.has(Flags::DELETES)) {
            return Err(self.refuse_delete(&trail, parts.len() > 1));
        }
        if let [only] = parts
            && self.write_whole(*only, sink)
        {
            return Ok(());
        }
        let copied = self.folded_content(parts, sink);
        if copied.is_none() && parts.iter().any(|part| part.node.folded().is_some()) {
            return self.unfolded_element(parts, above, sink);
        }
        let parts = if parts.len() == 1 { parts } else { self.settle(parts, &trail)? };
        let was_verbatim = sink.is_verbatim;
        self.start_tag(parts, &trail, sink)?;
        match (parts, copied) {
            (_, Some(content)) => sink.writer.xml.markup(&content),
            ([only], _) if only.node.plain_text().is_some() => self.plain_text(*only, sink)?,
            _ => self.content(parts, &trail, sink)?,
        }
        // The content has brought the white space that stands before the end tag.
        sink.writer.xml.stop_indenting();
        sink.writer.end();
        sink.is_verbatim = was_verbatim;
        Ok(())
    }

    /// Writes an element that only one side has, if nothing in it has to be sorted or declared.
    #[inline]
    fn write_whole(&self, Part { side, node }: Part, sink: &mut MergeSink) -> bool {
        if side == OURS && sink.is_verbatim {
            let sorts = node.has(Flags::HAS_KEYED) && self.orders;
            return !sorts && !node.is_stored() && copy_verbatim(node, sink.writer.xml.content());
        }
        let is_verbatim = self.trees[side].layout == Layout::Verbatim;
        !is_verbatim && !self.encoding.is_legacy() && sink.writer.bare_leaf(node)
    }

    /// Narrows `parts` to one if that is the whole result: the other side has not changed it, or it
    /// is below `--depth` and so one value.
    fn settle<'p, 'n>(&self, parts: &'p [Part<'n>], trail: &Trail) -> Result<&'p [Part<'n>]> {
        // The followers of one unit match whatever their names.
        let is_atom = parts[0].node.has(Flags::ATOM)
            || parts[1..]
                .iter()
                .any(|it| it.node.name().expanded() != parts[0].node.name().expanded());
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

    fn content(&self, parts: &[Part], trail: &Trail, sink: &mut MergeSink) -> Result<()> {
        let plan = self.plan(parts, trail)?;
        if parts.iter().all(|part| part.node.plain_text().is_some()) {
            let leader = parts.iter().find(|part| part.side == plan.leader);
            return self.plain_text(*leader.expect("the leader is a part"), sink);
        }
        self.family(parts, &plan, trail, sink)
    }

    /// Writes the content of a part that has no child but a text.
    #[inline]
    fn plain_text(&self, Part { side, node }: Part, sink: &mut MergeSink) -> Result<()> {
        let piece = self.trees[side].plain_piece(node.plain_text().unwrap_or_default());
        if node.has(Flags::MIXED) || piece.kind == PieceKind::Verbatim {
            self.write_piece(piece, &mut sink.writer.xml)?;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn write_piece(&self, piece: Piece, xml: &mut XmlWriter) -> Result<()> {
        match piece.kind {
            PieceKind::Text => xml.text(piece.bytes),
            PieceKind::Verbatim | PieceKind::Prolog => xml.markup(piece.bytes),
            PieceKind::Comment | PieceKind::Instruction => {
                let start = xml.content().len();
                xml.markup(piece.bytes);
                self.check_encodable(start, xml)?;
            }
        }
        Ok(())
    }

    /// Fails if the result's encoding lacks a character of what `xml` has from `start` on.
    #[inline]
    pub(super) fn check_encodable(&self, start: usize, xml: &mut XmlWriter) -> Result<()> {
        xml.check_written(start).map_err(|cause| {
            let (first, remedy) =
                (&self.trees[0].name, "convert it to UTF-8, or name another document first");
            Failure::Unfit(format!("{cause}, the encoding of {first}; {remedy}")).into()
        })
    }

    /// Whether the last of `parts` is from the base of a three-way merge.
    pub(super) fn has_base(&self, parts: &[Part]) -> bool {
        self.options.join == Join::ThreeWay && parts.last().is_some_and(|last| last.side == BASE)
    }

    /// Whether the later input wins a conflict.
    pub(super) fn prefers_last(&self) -> bool {
        self.options.join == Join::Update || self.options.on_conflict == OnConflict::Last
    }

    /// Which of `rivals`, which are in order of side, wins a conflict.
    pub(super) fn winner<'r, T>(&self, rivals: &'r [T]) -> &'r T {
        &rivals[if self.prefers_last() { rivals.len() - 1 } else { 0 }]
    }

    /// Notes that only a sort of the result can give it the order of the rules.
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

    /// Warns if only their side has changed the DOCTYPE. Ours stays, since our references may need
    /// it.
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

impl LineStyle {
    /// Learns from the gaps around the root, and from the one before its first child.
    fn of(tree: &Tree) -> Result<Self> {
        if tree.layout != Layout::Verbatim {
            return Ok(Self { newline: Some(Newline::Lf), step: Vec::new() });
        }
        let (mut spelled, mut has_lines, mut step) = (None, false, b"  ".to_vec());
        let mut learn = |node: Node| {
            if node.is_note() {
                let used = Pieces::of_note(node).map(|piece| Newline::used_in(piece.bytes));
                spelled = spelled.max(used.max().flatten());
            } else if node.kind() == NodeKind::Text
                && let Some([_line_feed, indentation @ ..]) = margin_in(node.text())
            {
                has_lines = true;
                if !indentation.is_empty() {
                    step = indentation.to_vec();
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
        // Only a gap with a note can have another line end than a line feed.
        let newline = spelled.unwrap_or_default();
        Ok(Self { newline: (has_lines || newline == Newline::CrLf).then_some(newline), step })
    }
}
