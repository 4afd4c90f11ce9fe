//! The merge by structure: node by node, with each side's bytes as that side wrote them.

use std::{io, mem};

use slicesort_xml::{count_letters, max_stray_letters};

use crate::draft::Draft;
use crate::order::{Place, arrange};
use crate::pairing::{Class, Classes, Family};
use crate::similarity::Leaves;
use crate::source::Source;
use crate::tree::{Censuses, Node, NodeKind, Tree};
use crate::{BASE, OURS, SIDES, THEIRS, changed_side, lines, other};

/// A keyless element that has kept less of its leaves, in percent, may be another one, such as a new
/// wrapper around the old.
const MIN_OVERLAP: usize = 25;
/// Fewer leaves than this say too little to doubt an element by.
const MIN_TELLING_LEAVES: usize = 4;

struct Merger<'n> {
    sources: [&'n Source; 3],
    censuses: Censuses<'n>,
    /// The prefixes whose declarations stay even if a side has removed them.
    needed_prefixes: &'n [Vec<u8>],
    draft: Draft,
    /// The path of the node that is being merged.
    path: Vec<u8>,
}

/// Merges the trees of three versions. A declaration of one of `needed_prefixes` stays if a side has it.
pub(crate) fn merge(trees: &[Tree; 3], needed_prefixes: &[Vec<u8>]) -> io::Result<Draft> {
    let censuses = Censuses(trees.each_ref().map(|tree| &tree.census));
    let sources = trees.each_ref().map(|tree| tree.source);
    let mut merger =
        Merger { sources, censuses, needed_prefixes, draft: Draft::default(), path: Vec::new() };
    merger.content(trees.each_ref().map(|tree| &tree.document))?;
    Ok(merger.draft)
}

impl Merger<'_> {
    /// Writes a class at its place, with the white space before it.
    fn class(&mut self, class: &Class, only: Option<usize>) -> io::Result<()> {
        let outer =
            self.enter(class.members[OURS].or(class.members[THEIRS]).expect("a side has it"));
        let shown = |node: Option<&Node>| node.map(Node::whole).unwrap_or_default();
        match (class.members, only) {
            (members, Some(side)) => self
                .dispute([BASE, OURS, THEIRS].map(|it| shown(members[it].filter(|_| it == side)))),
            ([Some(base), Some(ours), Some(theirs)], _) => {
                self.space([base.lead, ours.lead, theirs.lead]);
                self.node([base, ours, theirs], class.is_doubtful)?;
                self.value([base.trailer, ours.trailer, theirs.trailer])
            }
            ([None, Some(added), None] | [None, None, Some(added)], _) if !class.is_contested => {
                self.draft.push(&added.whole())
            }
            ([None, Some(ours), Some(theirs)], _) if ours.digest == theirs.digest => {
                self.draft.push(&[ours.lead, ours.source].concat());
                self.value([&[], ours.trailer, theirs.trailer])
            }
            // Both have begun one section, such as the dependencies, so it gets what each has put there.
            ([None, Some(ours), Some(theirs)], _) if ours.is_section() && theirs.is_section() => {
                self.draft.push(ours.lead);
                self.element([&Node::default(), ours, theirs])?;
                self.value([&[], ours.trailer, theirs.trailer])
            }
            (members, _) => self.dispute(members.map(shown)),
        }
        self.path.truncate(outer);
        Ok(())
    }

    /// Merges the versions of one node.
    fn node(&mut self, nodes: [&Node; 3], is_doubtful: bool) -> io::Result<()> {
        let sources = nodes.map(|node| node.source);
        if let Some(side) = changed_side(sources) {
            self.draft.push(sources[side]);
            return Ok(());
        }
        if nodes[BASE].is_element()
            && !is_doubtful
            && SIDES.iter().all(|side| is_recognisable(nodes[BASE], nodes[*side]))
        {
            return self.element(nodes);
        }
        // A change of meaning goes before one of spelling.
        match changed_side(nodes.map(|node| node.digest)) {
            Some(side) => self.draft.push(sources[side]),
            None => self.by_lines(sources, nodes[BASE].kind)?,
        }
        Ok(())
    }

    fn element(&mut self, nodes: [&Node; 3]) -> io::Result<()> {
        if nodes[OURS].kind == NodeKind::Unit {
            return self.content(nodes);
        }
        let names = nodes.map(|node| node.name);
        self.draft.push(b"<");
        self.value(names);
        let mut attributes = self.classes(nodes, nodes.map(|node| &node.attributes[..]));
        // Without its base, a declaration that one side has deleted is one that the other has added.
        for class in attributes.all.iter_mut().filter(|class| class.is_deleted()) {
            let prefix = class.members[OURS]
                .or(class.members[THEIRS])
                .and_then(|kept| kept.name.strip_prefix(b"xmlns:"));
            if prefix
                .is_some_and(|prefix| self.needed_prefixes.iter().any(|needed| needed == prefix))
            {
                class.members[BASE] = None;
            }
        }
        self.family(attributes)?;

        let before = mem::take(&mut self.draft);
        self.content(nodes)?;
        let content = mem::replace(&mut self.draft, before);
        let mut ending = changed_side(nodes.map(|node| node.tag_end)).unwrap_or(OURS);
        if nodes[ending].end_tag.is_empty() && !content.pieces.is_empty() {
            ending = other(ending);
        }
        self.draft.push(nodes[ending].tag_end);
        self.draft.append(content, String::new);
        if let Some(after_name) = nodes[ending].end_tag.get("</".len() + names[ending].len()..) {
            self.draft.push(b"</");
            self.value(names);
            self.draft.push(after_name);
        }
        Ok(())
    }

    /// Merges all that stands between the tags of an element.
    fn content(&mut self, nodes: [&Node; 3]) -> io::Result<()> {
        let contents = nodes.map(|node| node.content);
        if let Some(side) = changed_side(contents) {
            self.draft.push(contents[side]);
            return Ok(());
        }
        // The white space around a lone text is part of its value.
        let is_text = |node: &&Node| node.children.iter().all(|child| child.kind == NodeKind::Text);
        if nodes.iter().all(is_text) {
            match changed_side(nodes.map(Node::content_digest)) {
                Some(side) => self.draft.push(contents[side]),
                None => self.by_lines(contents, NodeKind::Text)?,
            }
            return Ok(());
        }
        let classes = self.classes(nodes, nodes.map(|node| &node.children[..]));
        if is_rewritten_prose(nodes, &classes) {
            return self.by_lines(contents, NodeKind::Text);
        }
        let has_children = self.family(classes)?;
        let closings = nodes.map(|node| node.closing);
        match SIDES.map(|side| nodes[side].children.is_empty() != has_children) {
            [true, false] => self.draft.push(closings[OURS]),
            [false, true] => self.draft.push(closings[THEIRS]),
            _ => self.space(closings),
        }
        Ok(())
    }

    fn classes<'n, 'a>(
        &self,
        parents: [&Node<'a>; 3],
        lists: [&'n [Node<'a>]; 3],
    ) -> Classes<'n, 'a>
    where
        Self: 'n,
    {
        Classes::of(Family { lists, parent: parents[OURS].name, censuses: self.censuses })
    }

    /// Writes the classes that are left of a family, and tells whether there is any.
    fn family(&mut self, classes: Classes) -> io::Result<bool> {
        let places = arrange(&classes);
        for &Place { class, only } in &places {
            self.class(&classes.all[class], only)?;
        }
        Ok(!places.is_empty())
    }

    /// Merges the versions of a node of this `kind` as git would. They are in dispute whole if that
    /// would tear their markup.
    fn by_lines(&mut self, texts: [&[u8]; 3], kind: NodeKind) -> io::Result<()> {
        if texts.iter().any(|text| text.contains(&b'\n')) {
            let merged = lines::merge(texts)?;
            let is_content = !matches!(kind, NodeKind::Attribute | NodeKind::Prolog);
            if !is_content
                || SIDES.iter().all(|side| self.sources[*side].could_hold(&merged.resolved(*side)))
            {
                let path = self.shown_path();
                self.draft.append(merged, || path.clone());
                return Ok(());
            }
        }
        self.dispute(texts.map(<[u8]>::to_vec));
        Ok(())
    }

    fn value(&mut self, values: [&[u8]; 3]) {
        match changed_side(values) {
            Some(side) => self.draft.push(values[side]),
            None => self.dispute(values.map(<[u8]>::to_vec)),
        }
    }

    /// Merges white space, which is never a conflict: its line breaks, and the indentation after them.
    fn space(&mut self, spaces: [&[u8]; 3]) {
        if let Some(side) = changed_side(spaces) {
            return self.draft.push(spaces[side]);
        } else if !spaces.iter().all(|space| space.contains(&b'\n')) {
            return self.draft.push(spaces[OURS]);
        }
        let halves = spaces
            .map(|space| space.split_at(memchr::memrchr(b'\n', space).map_or(0, |end| end + 1)));
        for parts in [halves.map(|(breaks, _)| breaks), halves.map(|(_, indentation)| indentation)]
        {
            self.draft.push(parts[changed_side(parts).unwrap_or(OURS)]);
        }
    }

    fn dispute(&mut self, texts: [Vec<u8>; 3]) {
        self.draft.push_dispute(texts, self.shown_path());
    }

    /// Adds the step of `node` to the path, and returns the length that the path had.
    fn enter(&mut self, node: &Node) -> usize {
        let (length, tests) =
            (self.path.len(), node.key.as_ref().map_or(&[][..], |key| &key.tests));
        let step: [&[u8]; 3] = match node.kind {
            NodeKind::Attribute => [b"/@", node.name, b""],
            NodeKind::Comment => [b"/comment()", b"", b""],
            NodeKind::Instruction => [b"/processing-instruction()", b"", b""],
            NodeKind::Text | NodeKind::Prolog | NodeKind::Document => Default::default(),
            NodeKind::Root | NodeKind::Element | NodeKind::Unit => [b"/", node.name, tests],
        };
        step.iter().for_each(|part| self.path.extend_from_slice(part));
        length
    }

    fn shown_path(&self) -> String {
        if self.path.is_empty() { "/".into() } else { String::from_utf8_lossy(&self.path).into() }
    }
}

/// Whether `side` is still `base`, as far as its key or its content tells.
fn is_recognisable(base: &Node, side: &Node) -> bool {
    let is_renamed_root = base.kind == NodeKind::Root && base.name != side.name;
    if base.key.is_some() && !is_renamed_root || base.is_leaf() || side.is_leaf() {
        return true;
    }
    let [old, new] = [base, side].map(Leaves::of);
    old.hashes().len().min(new.hashes().len()) < MIN_TELLING_LEAVES
        || old.overlap(&new) >= MIN_OVERLAP
}

/// Whether the content is running text in which a side has done more than edit each piece in its place.
/// A stray character between the elements of a list does not make it that.
fn is_rewritten_prose(nodes: [&Node; 3], classes: &Classes) -> bool {
    let is_list = nodes
        .iter()
        .all(|node| !node.is_leaf() || node.children.iter().all(|it| it.kind != NodeKind::Text));
    let stray_letters = max_stray_letters(nodes.iter().any(|node| node.content.contains(&b'\n')));
    let is_words = |node: &Node| {
        node.kind == NodeKind::Text && (!is_list || count_letters(node.source) > stray_letters)
    };
    let is_touched = |class: &Class| {
        let digests = class.members.map(|member| member.map(|node| node.digest));
        class.members.into_iter().flatten().any(is_words) && digests != [digests[BASE]; 3]
    };
    let is_reshaped = SIDES.iter().any(|side| classes.lists[*side] != classes.lists[BASE]);
    is_reshaped && classes.all.iter().any(is_touched)
}
