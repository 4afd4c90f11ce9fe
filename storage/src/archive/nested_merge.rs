//! The nested merge of a new version into an archive's tree.
//!
//! The stored children keep their order for good. A new child goes after the stored one that it
//! follows, and a stored one that has moved gets a [`Relocation`] for this version.

use std::borrow::Cow;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion_common::Result;
use slicesort_common::packing::{Packed, push_number, push_optional, push_ordered};
use slicesort_compare::tree::{Flags, Node, Role, Spelling, Tree, Uri};
use slicesort_engine::external::{Driver, OrderedOutput, RowSorter, SortedRows};
use slicesort_rules::local_name;
use slicesort_xml::QName;

use super::as_tree::{ArchiveChild, for_each_old, head_of_document};
use super::pairing::{self, ChildPairs, for_each_new};
use super::row::{ArchiveRow, RowKind};
use super::versions::{self, Relocation};

/// A node as it is stored, and as it is in the new version. At least one of the two is there.
type OldAndNew<T> = [Option<T>; 2];

/// What the rows of children need to know of their parent.
#[derive(Clone, Copy)]
struct ParentState<'a> {
    /// The level of the children.
    level: u32,
    /// The parent's versions so far, which are none if it is new.
    versions: &'a [u8],
    /// The new version has the parent.
    is_present: bool,
}

struct NestedMerger<'n, 's, 'd> {
    trees: [&'n Tree; 2],
    version: u32,
    output: &'n mut OrderedOutput<'s, 'd>,
    out: Vec<u8>,
    counts: NodeCounts,
    /// The namespaces that were met last, with their texts.
    namespaces: Vec<(Uri, Rc<[u8]>)>,
    /// A buffer for the names of an element, with their prefixes.
    names: Vec<u8>,
}

/// How many nodes a version adds to the one before, and how many it removes.
#[derive(Default)]
pub(super) struct NodeCounts {
    pub added: u64,
    pub removed: u64,
}

/// The table of an archive with its new version.
pub(super) struct MergedRows {
    /// Pieces of packed [`ArchiveRow`]s, in pre-order.
    pub rows: SortedRows,
    pub counts: NodeCounts,
}

/// Merges the second of `trees`, as the version of this number, into the archive that is the first.
pub(super) fn merge(trees: [&Tree; 2], version: u32, driver: &Driver) -> Result<MergedRows> {
    let totals = [const { AtomicU64::new(0) }; 2];
    let rows = OrderedOutput::run(driver, None, &|job, output| {
        let (out, (counts, namespaces, names)) =
            (std::mem::take(&mut output.out), Default::default());
        let mut merger = NestedMerger { trees, version, output, out, counts, namespaces, names };
        if let Some(mut job) = job {
            while let Some(mut item) = job.next(&mut merger.out).map(Packed) {
                let mut context = Packed(job.context);
                let (level, is_present) = (context.number() as u32, context.byte() != 0);
                let nodes = [(); 2].map(|()| item.optional().map(Node::first_in));
                let place = unpack_place(&mut item, version);
                merger.element(
                    nodes,
                    place,
                    ParentState { level, versions: context.0, is_present },
                )?;
            }
        } else {
            let (versions, head) = (versions::up_to(version - 1), head_of_document(trees[0])?);
            let document = ParentState { level: 0, versions: &versions, is_present: true };
            merger.content(
                trees.map(|tree| Some(tree.document())),
                ArchiveRow::all_in(&head),
                Vec::new(),
                document,
            )?;
        }
        let NodeCounts { added, removed } = merger.counts;
        for (total, count) in totals.iter().zip([added, removed]).filter(|(_, count)| *count > 0) {
            total.fetch_add(count, Ordering::Relaxed);
        }
        output.out = merger.out;
        Ok(())
    })?;
    let [added, removed] = totals.map(AtomicU64::into_inner);
    Ok(MergedRows { rows, counts: NodeCounts { added, removed } })
}

impl NestedMerger<'_, '_, '_> {
    /// Writes a row with the versions that it now has. A stored row keeps its content.
    #[inline]
    fn row(
        &mut self,
        [old, new]: OldAndNew<ArchiveRow>,
        place: Option<Relocation>,
        parent: ParentState,
    ) {
        let row = old.or(new).expect("a node has a state");
        let versions: Cow<[u8]> = match (old.map(|old| old.versions), new.is_some()) {
            (None, _) if parent.versions.is_empty() => Cow::default(),
            (Some([]), false) if parent.is_present => parent.versions.into(),
            (Some(same @ []), _) | (Some(same), false) => same.into(),
            (so_far, _) => versions::with(so_far.unwrap_or_default(), self.version).into(),
        };
        let places =
            place.map_or(row.places.into(), |place| Cow::Owned(place.appended_to(row.places)));
        ArchiveRow { level: parent.level, versions: &versions, places: &places, ..row }
            .pack(&mut self.out);

        if !row.kind.is_in_head() || row.kind == RowKind::Attribute {
            let so_far = if row.versions.is_empty() { parent.versions } else { row.versions };
            let was_present = old.is_some() && versions::last(so_far) + 1 == self.version;
            self.counts.added += u64::from(new.is_some() && !was_present);
            self.counts.removed += u64::from(new.is_none() && was_present);
        }
    }

    /// Writes an element's row, its head and its children.
    fn element(
        &mut self,
        nodes @ [old, new]: OldAndNew<Node>,
        place: Option<Relocation>,
        parent: ParentState,
    ) -> Result<()> {
        let (mut names, mut new_head) = (std::mem::take(&mut self.names), Vec::new());
        let mut old_head = ArchiveRow::all_in(old.map_or(&[], Node::note));
        let noted = old_head.next();
        names.clear();
        let old_namespace = old.filter(|_| noted.is_none()).map(|old| self.spell(old, &mut names));
        let old_bytes = names.len();
        let new_namespace = new.map(|new| self.spell(new, &mut names));
        let (old_name, new_name) = names.split_at(old_bytes);
        let row_of = |name, namespace| ArchiveRow { namespace, name, ..ArchiveRow::default() };
        let old_row = noted.or(old_namespace.as_deref().map(|it| row_of(old_name, it)));
        let new_row = new_namespace.as_deref().map(|it| row_of(new_name, it));
        if let (Some(stored), Some(given)) = (old_row, new_row)
            && stored.content() != given.content()
        {
            let is_alias = !given.namespace.is_empty()
                && (stored.namespace, local_name(stored.name))
                    == (given.namespace, local_name(given.name));
            if !is_alias {
                self.element([old, None], None, parent)?;
                return self.element([None, new], place, parent);
            }
            ArchiveRow { kind: RowKind::Alias, name: given.name, ..ArchiveRow::default() }
                .pack(&mut new_head);
        }
        self.row([old_row, new_row], place, parent);

        new.inspect(|new| self.push_head(*new, &mut new_head));
        self.names = names;
        let own_versions = noted.map(|row| row.versions).filter(|versions| !versions.is_empty());
        let versions = own_versions.unwrap_or(if old.is_some() { parent.versions } else { &[] });
        self.content(
            nodes,
            old_head,
            new_head,
            ParentState { level: parent.level + 1, versions, is_present: new.is_some() },
        )
    }

    /// Appends the name of `element` as it is written to `names`, and returns its namespace.
    #[inline]
    fn spell(&mut self, element: Node, names: &mut Vec<u8>) -> Rc<[u8]> {
        const MAX_NAMESPACES: usize = 8;
        let name = element.name();
        name.write(names);
        if let Some((_, text)) = self.namespaces.iter().find(|(uri, _)| *uri == name.uri) {
            return Rc::clone(text);
        }
        let text = Rc::from(self.trees[1].reading.text_of(name.uri));
        self.namespaces.truncate(MAX_NAMESPACES - 1);
        self.namespaces.insert(0, (name.uri, Rc::clone(&text)));
        text
    }

    /// Appends the rows of the head that `element` has in the new version.
    #[inline]
    fn push_head(&self, element: Node, head: &mut Vec<u8>) {
        let reading = &self.trees[1].reading;
        for (prefix, uri) in Spelling::of(element).declarations() {
            let name = QName::declaring(prefix).to_vec();
            ArchiveRow {
                name: &name,
                ..ArchiveRow::of(RowKind::Declaration, &reading.text_of(uri))
            }
            .pack(head);
        }
        let mut name = Vec::new();
        for attribute in element.attributes().filter(|attribute| attribute.role == Role::Data) {
            name.clear();
            attribute.name.write(&mut name);
            let namespace = &reading.text_of(attribute.name.uri);
            ArchiveRow {
                namespace,
                name: &name,
                ..ArchiveRow::of(RowKind::Attribute, attribute.value)
            }
            .pack(head);
        }
        if element.has(Flags::MIXED) && element.has(Flags::HAS_MARKUP | Flags::HAS_UNDIGESTED) {
            ArchiveRow::of(RowKind::Mixed, &[]).pack(head);
        }
    }

    /// Writes the head and the children of the element that is `nodes`, and that `parent` describes.
    fn content<'o>(
        &mut self,
        nodes: OldAndNew<Node>,
        old_head: impl Iterator<Item = ArchiveRow<'o>>,
        mut new_head: Vec<u8>,
        parent: ParentState,
    ) -> Result<()> {
        let trees = self.trees;
        let (old, new) = match nodes {
            [Some(old), Some(new)]
                if old.plain_text().is_none_or(|text| Some(text) != text_of(new)) =>
            {
                (old, new)
            }
            _ => {
                self.head(old_head, &new_head, parent);
                return match nodes {
                    [Some(old), new] => for_each_old(trees[0], old, |child| {
                        self.child([Some(child), new.map(|_| child)], None, parent)
                    }),
                    [None, new] => new.map_or(Ok(()), |new| {
                        for_each_new(trees[1], new, |child| {
                            self.child([None, Some(child)], None, parent)
                        })
                    }),
                };
            }
        };
        if let Some(mut pairs) = pairing::equal_elements(trees[0], [old, new]) {
            self.head(old_head, &new_head, parent);
            let child = |node| Some(ArchiveChild::Element(node));
            return pairs
                .try_for_each(|(old, new)| self.child([child(old), child(new)], None, parent));
        }
        let last = versions::last(parent.versions);
        let is_live =
            |row: &ArchiveRow| row.versions.is_empty() || versions::last(row.versions) == last;
        let pairs = pairing::pair_children(trees, [old, new], is_live, self.output.driver())?;
        if pairs.has_moves {
            ArchiveRow::of(RowKind::Reordered, &[]).pack(&mut new_head);
        }
        self.head(old_head, &new_head, parent);

        let (mut arrivals, mut position) = (self.arrivals(new, pairs)?, 0);
        self.take_arrivals(&mut arrivals, position, None, parent)?;
        for_each_old(trees[0], old, |child| {
            position += 1;
            self.take_arrivals(&mut arrivals, position, Some(child), parent)
        })
    }

    /// Merges the rows of a stored head with the packed rows of the new one. Both go in order of content.
    #[inline]
    fn head<'o>(
        &mut self,
        old: impl Iterator<Item = ArchiveRow<'o>>,
        new: &[u8],
        parent: ParentState,
    ) {
        if new.is_empty() {
            return old.for_each(|old| self.row([Some(old), None], None, parent));
        }
        let mut new: Vec<_> = ArchiveRow::all_in(new).collect();
        new.sort_by_key(ArchiveRow::content);
        let mut new = new.into_iter().peekable();
        for old in old {
            while let Some(added) = new.next_if(|new| new.content() < old.content()) {
                self.row([None, Some(added)], None, parent);
            }
            self.row([Some(old), new.next_if(|new| new.content() == old.content())], None, parent);
        }
        new.for_each(|added| self.row([None, Some(added)], None, parent));
    }

    /// The new children, sorted by the stored child that each is, or else comes after.
    fn arrivals(&self, parent: Node, pairs: ChildPairs) -> Result<SortedRows> {
        let (mut pairs, mut arrivals) =
            (pairs.positions.sorted()?, RowSorter::new(self.output.driver()));
        let (mut position, mut staying, mut anchor) = (0, 0, 0);
        for_each_new(self.trees[1], parent, |child| {
            let found = pairs.next_with(&[position])?;
            let place = found.filter(|[.., has_moved]| *has_moved == 1).map(|_| Relocation {
                version: self.version,
                staying,
                position,
            });
            position += 1;
            staying += u64::from(place.is_none());
            let slot = found.map_or([anchor, position], |[_, old, _]| [old + 1, 0]);
            anchor = if place.is_none() { slot[0] } else { anchor };
            arrivals.push_at(slot, |payload| {
                pack_place(place, payload);
                payload.push(matches!(child, ArchiveChild::Element(_)).into());
                match child {
                    ArchiveChild::Element(element) => payload.extend_from_slice(element.bytes()),
                    ArchiveChild::Leaf(row) => row.pack(payload),
                }
            })
        })?;
        arrivals.sorted()
    }

    /// Writes the stored child at `position`, counting from 1, and the new ones that follow it.
    fn take_arrivals(
        &mut self,
        arrivals: &mut SortedRows,
        position: u64,
        mut old: Option<ArchiveChild>,
        parent: ParentState,
    ) -> Result<()> {
        let mut stem = Vec::with_capacity(16);
        push_ordered(position, &mut stem);
        arrivals.for_each_with_prefix(&stem, |order, payload| {
            let (mut payload, is_match) = (Packed(payload), order[stem.len()] == 0);
            let place = unpack_place(&mut payload, self.version);
            let new = match payload.byte() {
                0 => ArchiveRow::all_in(payload.0).next().map(ArchiveChild::Leaf),
                _ => Some(ArchiveChild::Element(Node::first_in(payload.0))),
            };
            match old.take() {
                Some(old) if is_match => return self.child([Some(old), new], place, parent),
                Some(old) => self.child([Some(old), None], None, parent)?,
                None => {}
            }
            self.child([None, new], place, parent)
        })?;
        old.map_or(Ok(()), |old| self.child([Some(old), None], None, parent))
    }

    /// Writes one child, or leaves an element to another thread.
    #[inline]
    fn child(
        &mut self,
        children: OldAndNew<ArchiveChild>,
        place: Option<Relocation>,
        parent: ParentState,
    ) -> Result<()> {
        let [old, new] = children;
        let rows = [old.and_then(ArchiveChild::leaf), new.and_then(ArchiveChild::leaf)];
        let nodes = [old.and_then(ArchiveChild::element), new.and_then(ArchiveChild::element)];
        if rows.iter().any(Option::is_some) {
            self.row(rows, place, parent);
            return self.output.flush_if_full(&mut self.out);
        }
        if !self.output.defers() {
            return self.element(nodes, place, parent);
        }
        let is_large = nodes.iter().flatten().any(|node| node.is_stored());
        let children_bytes = |node: &Node| node.stored_bytes().max(node.bytes().len());
        if is_large && self.output.enter_narrow(nodes.iter().flatten().map(children_bytes).sum())? {
            self.element(nodes, place, parent)?;
            return self.output.leave_narrow();
        }
        if self.output.context.is_empty() {
            push_number(parent.level.into(), &mut self.output.context);
            self.output.context.extend([u8::from(parent.is_present)].iter().chain(parent.versions));
        }
        let mut item =
            Vec::with_capacity(nodes.iter().flatten().map(|node| node.bytes().len() + 16).sum());
        nodes.iter().for_each(|node| push_optional(node.map(Node::bytes), &mut item));
        pack_place(place, &mut item);
        self.output.defer(&mut self.out, is_large, &item)
    }
}

/// The text of a new element that has no other child.
fn text_of(element: Node<'_>) -> Option<&[u8]> {
    element.plain_text().map(|text| if element.has(Flags::MIXED) { text } else { &[] })
}

fn pack_place(place: Option<Relocation>, out: &mut Vec<u8>) {
    push_number(place.map_or(0, |place| place.staying + 1), out);
    place.inspect(|place| push_number(place.position, out));
}

fn unpack_place(packed: &mut Packed, version: u32) -> Option<Relocation> {
    let staying = packed.number().checked_sub(1)?;
    Some(Relocation { version, staying, position: packed.number() })
}
