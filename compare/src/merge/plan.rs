//! How the content of an element's parts is merged.
//!
//! Children that are only elements are matched by identity. Text makes the content one value, whose
//! **skeleton** is its texts, its instructions and the names of its elements, in order. Parts of one
//! skeleton go in step, element by element. Different skeletons are a conflict, unless a three-way
//! merge finds only spaces and stray characters between the elements. That content is a list.

use datafusion_common::Result;
use slicesort_common::quoted;
use slicesort_engine::external::Driver;
use slicesort_xml::trim;

use super::conflicts::Trail;
use super::lists::{ListLayout, ListSummary};
use super::{BASE, Join, Merger, OURS, Part, THEIRS};
use crate::align::{identifying_attribute, name_of};
use crate::tree::{Flags, Node, NodeKind};

/// How the content of one element is merged.
pub(super) struct ContentPlan {
    /// The side whose text stands.
    pub leader: usize,
    /// If the children go in step, the sides that take part. The others give only comments.
    pub partners: Option<Vec<usize>>,
    /// The one side whose instructions stand. With `None`, those of all sides are matched.
    pub instructions_from: Option<usize>,
    /// The merged content is mixed.
    pub is_mixed: bool,
    /// The parts are whole documents, and not elements.
    pub is_document: bool,
    /// Set for a list that is mixed. Its children are matched by identity, and yet their order counts.
    pub list: Option<ListLayout>,
}

/// The children of the parts of one element, and how they are merged.
#[derive(Clone, Copy)]
pub(super) struct Family<'a> {
    pub parts: &'a [Part<'a>],
    pub plan: &'a ContentPlan,
    /// The side whose white space is written, and whose copy of a comment that several sides have.
    pub layout_side: Option<usize>,
    pub trail: &'a Trail<'a>,
    pub driver: &'a Driver,
    /// The children are put into the order of the rules.
    pub sorts: bool,
    /// The sort brings together the elements that have one key, so they are matched after it.
    pub matches_by_key: bool,
}

impl ContentPlan {
    /// The plan in which children are matched by their keys and content, and not by their place.
    fn by_identity(leader: usize, is_mixed: bool) -> Self {
        Self {
            leader,
            partners: None,
            instructions_from: None,
            is_mixed,
            is_document: false,
            list: None,
        }
    }
}

/// A summary of one part's content, without its comments.
#[derive(Clone, Copy, Default)]
pub(super) struct ContentSummary {
    side: usize,
    has_content: bool,
    is_mixed: bool,
    /// Some text is more than white space.
    has_words: bool,
    list: ListSummary,
    /// A digest of the part's skeleton.
    skeleton: [u64; 2],
    /// A digest of the children whose order counts, and one of the others.
    content: ([u64; 2], u128),
}

/// What becomes of the content of an element that a batch has matched.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ContentUpdate {
    /// The text stays, and the batch's children are matched with the element's.
    MatchChildren,
    /// Both have the same text around like elements, and those match by their position.
    InStep,
    /// The batch's content takes its place.
    Replace,
}

impl ContentUpdate {
    /// `None` if the batch has words where the document has only elements, which they would replace.
    pub(super) fn of(document: &ContentSummary, batch: &ContentSummary) -> Option<Self> {
        let has_only_children = document.has_content && !document.is_mixed;
        if has_only_children || !batch.is_mixed {
            return (!batch.has_words).then_some(Self::MatchChildren);
        }
        Some(if batch.skeleton == document.skeleton { Self::InStep } else { Self::Replace })
    }
}

impl Merger<'_> {
    /// Decides how the content of `parts` is merged, and notes a conflict of their texts.
    pub(super) fn plan(&self, parts: &[Part], trail: &Trail) -> Result<ContentPlan> {
        let is_mixed = |part: &Part| part.node.has(Flags::MIXED);
        if parts.len() == 1 || !parts.iter().any(is_mixed) {
            return Ok(ContentPlan::by_identity(parts[0].side, is_mixed(&parts[0])));
        }
        let shapes = parts.iter().map(|part| self.shape(*part)).collect::<Result<Vec<_>>>()?;
        let (sides, base) = shapes.split_at(shapes.len() - usize::from(self.has_base(parts)));
        let mut rivals: Vec<_> = sides.iter().filter(|shape| shape.has_content).collect();
        let leader = match (sides, base) {
            _ if !shapes.iter().any(|shape| shape.is_mixed) => None,
            ([ours, theirs], [base]) if [base.content, ours.content].contains(&theirs.content) => {
                Some(ours)
            }
            ([ours, theirs], [base]) if ours.content == base.content => Some(theirs),
            ([document, batch], []) if self.options.join == Join::Update => {
                let cause =
                    "it has text where the document has only elements, which that would replace";
                match ContentUpdate::of(document, batch) {
                    None => return Err(self.refuse_update("update", trail, cause)),
                    Some(ContentUpdate::MatchChildren) => {
                        return Ok(ContentPlan::by_identity(OURS, document.is_mixed));
                    }
                    Some(ContentUpdate::InStep) => Some(document),
                    Some(ContentUpdate::Replace) => Some(batch),
                }
            }
            _ => {
                if !base.is_empty() {
                    rivals = sides.iter().collect();
                }
                let is_like_first = |shape: &&ContentSummary| {
                    shape.is_mixed && shape.skeleton == rivals[0].skeleton
                };
                let are_in_step = rivals.iter().all(is_like_first);
                match Self::plan_list(&shapes).filter(|_| !base.is_empty()) {
                    Some(plan)
                        if !shapes
                            .iter()
                            .all(|it| is_like_first(&it) && it.list.keys == base[0].list.keys) =>
                    {
                        return Ok(plan);
                    }
                    _ if are_in_step => Some(rivals[0]),
                    _ => Some(self.settle_content(parts, &rivals, trail)?),
                }
            }
        };
        let Some(leader) = leader else {
            return Ok(ContentPlan::by_identity(parts[0].side, false));
        };

        let is_partner = |shape: &&ContentSummary| {
            shape.side == leader.side || leader.is_mixed && shape.skeleton == leader.skeleton
        };
        let mut partners: Vec<_> =
            sides.iter().filter(is_partner).map(|shape| shape.side).collect();
        if partners.len() == 2 {
            partners.extend(base.iter().filter(is_partner).map(|shape| shape.side));
        }
        Ok(ContentPlan {
            partners: Some(partners),
            instructions_from: Some(leader.side),
            ..ContentPlan::by_identity(leader.side, leader.is_mixed)
        })
    }

    /// The plan for three versions of a list that is mixed only by its spaces, or by a stray character.
    fn plan_list(shapes: &[ContentSummary]) -> Option<ContentPlan> {
        let [ours, theirs, base] = shapes else { return None };
        let has_lines = shapes.iter().any(|shape| shape.list.has_lines);
        if !shapes.iter().all(|shape| shape.list.is_list(has_lines)) {
            return None;
        }
        let leader = match () {
            () if [ours.list.strays, base.list.strays].contains(&theirs.list.strays) => ours,
            () if ours.list.strays == base.list.strays => theirs,
            () => return None,
        };
        let list = Some(if has_lines { ListLayout::Lines } else { ListLayout::OneLine });
        Some(ContentPlan { list, ..ContentPlan::by_identity(leader.side, leader.is_mixed) })
    }

    /// Notes a conflict between the content of `rivals`, and returns the winner.
    fn settle_content<'s>(
        &self,
        parts: &[Part],
        rivals: &[&'s ContentSummary],
        trail: &Trail,
    ) -> Result<&'s ContentSummary> {
        let is_rival = |part: &&Part| rivals.iter().any(|shape| shape.side == part.side);
        let shown =
            parts.iter().filter(is_rival).map(|part| Ok((part.side, self.shown_content(*part)?)));
        self.conflict(trail, b"", shown.collect::<Result<_>>()?)?;
        Ok(*self.winner(rivals))
    }

    pub(super) fn shape(&self, Part { side, node }: Part) -> Result<ContentSummary> {
        let (tree, mut shape) =
            (&self.trees[side], ContentSummary { side, ..ContentSummary::default() });
        let then = |[high, low]: [u64; 2], parts: [&[u8]; 3]| {
            let [next_high, next_low] = tree.reading.hash(high ^ low.rotate_left(1), parts);
            [next_high, next_low ^ low]
        };
        tree.for_each_child(node, |child| {
            let (kind, digest) = (child.kind(), tree.digest(child));
            if kind == NodeKind::Comment {
                return Ok(());
            }
            shape.has_content = true;
            shape.has_words |= kind == NodeKind::Text && !trim(child.text()).is_empty();
            if self.options.join == Join::ThreeWay {
                shape.list.add(tree, node, child)?;
            }
            shape.skeleton = match kind {
                NodeKind::Element => {
                    let name = identifying_attribute(child).map_or(&[][..], |name| name.value);
                    then(
                        shape.skeleton,
                        [child.name().local, name, &child.name().uri.0.to_le_bytes()],
                    )
                }
                _ => then(shape.skeleton, [&[], &[], &digest.to_le_bytes()]),
            };
            match node.has(Flags::ORDERED) || child.has(Flags::KEPT) {
                true => shape.content.0 = then(shape.content.0, [&[], &[], &digest.to_le_bytes()]),
                false => shape.content.1 = shape.content.1.wrapping_add(digest),
            }
            Ok(())
        })?;
        Ok(ContentSummary { is_mixed: shape.has_content && node.has(Flags::MIXED), ..shape })
    }

    /// Plans the merge of whole documents. The roots match if they have one name, and the
    /// instructions around them are one value.
    pub(super) fn plan_document(&self, parts: &[Part]) -> Result<ContentPlan> {
        let (mut names, mut instructions, mut digests) = (Vec::new(), Vec::new(), Vec::new());
        for &Part { side, node } in parts {
            let (tree, mut all) = (&self.trees[side], Vec::new());
            tree.for_each_child(node, |child| {
                match child.kind() {
                    NodeKind::Element => {
                        names.push(self.name_with_namespace(child));
                        digests.push(tree.digest(child));
                    }
                    NodeKind::Instruction => all.extend([b"<?", child.text(), b"?>"].concat()),
                    _ => {}
                }
                Ok(())
            })?;
            instructions.push(all);
        }
        let (trail, sides) = (Trail::Path(&[]), parts.len() - usize::from(self.has_base(parts)));
        let leader = if names[..sides].iter().all(|name| *name == names[0]) {
            OURS
        } else if self.options.join == Join::Update {
            let (batch, document) = (quoted(&names[THEIRS]), quoted(&names[OURS]));
            let cause = format!("it is {batch}, but the document's is {document}");
            return Err(self.refuse_update("update", &trail, &cause));
        } else if sides < parts.len() && digests[..BASE].contains(&digests[BASE]) {
            if digests[OURS] == digests[BASE] { THEIRS } else { OURS }
        } else {
            let shown = names[..sides].iter().map(|name| format!("the root {}", quoted(name)));
            self.conflict(&trail, b"", shown.enumerate().collect())?;
            self.winner(&parts[..sides]).side
        };
        let is_partner = |side: &usize| names[*side] == names[leader];
        let mut partners: Vec<_> = (0..sides).filter(is_partner).collect();
        if partners.len() == 2 {
            partners.extend((sides..parts.len()).filter(is_partner));
        }

        let values: Vec<_> = instructions
            .iter()
            .map(|all| Some(&all[..]).filter(|all| !all.is_empty()))
            .enumerate()
            .collect();
        let suffix = || b"/processing-instruction()".to_vec();
        let instructions_from = Some(self.choose(&values, sides < parts.len(), &trail, suffix)?);
        Ok(ContentPlan {
            partners: Some(partners),
            instructions_from,
            is_document: true,
            ..ContentPlan::by_identity(leader, false)
        })
    }

    /// The index of the one of `values` that stands. Each comes with its side, and the last may be
    /// the base's.
    ///
    /// If they disagree, that is a conflict at `trail` followed by `suffix`.
    pub(super) fn choose(
        &self,
        values: &[(usize, Option<&[u8]>)],
        has_base: bool,
        trail: &Trail,
        suffix: impl FnOnce() -> Vec<u8>,
    ) -> Result<usize> {
        let value = |at: usize| values[at].1;
        let sides = 0..values.len() - usize::from(has_base);
        let mut rivals = sides.filter(|&at| has_base || value(at).is_some());
        let Some(first) = rivals.clone().next() else { return Ok(0) };
        if rivals.clone().all(|at| value(at) == value(first))
            || has_base && value(THEIRS) == value(BASE)
        {
            return Ok(first);
        } else if has_base && value(OURS) == value(BASE) {
            return Ok(THEIRS);
        }
        let shown =
            |at: usize| (values[at].0, value(at).map_or_else(|| "deleted".to_owned(), quoted));
        self.conflict(trail, &suffix(), rivals.clone().map(shown).collect())?;
        Ok(rivals.next_back().filter(|_| self.prefers_last()).unwrap_or(first))
    }

    fn name_with_namespace(&self, element: Node) -> Vec<u8> {
        match &*self.trees[0].reading.text_of(element.name().uri) {
            [] => element.name().local.to_vec(),
            uri => [b"{", uri, b"}", name_of(element)].concat(),
        }
    }
}
