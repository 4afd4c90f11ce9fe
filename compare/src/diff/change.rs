//! One change, and the table of them.

use std::borrow::Cow;

use slicesort_common::packing::{Packed, push_bytes, push_optional};
use slicesort_common::{human_size, quoted};
use slicesort_rules::PathStep;
use slicesort_xml::Limits;

use super::Path;

/// The versions of the format of changes. A change has the first that can express it.
pub(crate) const VERSIONS: [i32; 3] = [1, 2, DATA_VERSION];
/// The version whose paths lead through JSON or a table, and whose values are JSON.
pub(crate) const DATA_VERSION: i32 = 3;

/// What a change does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Op {
    /// Adds a node or an attribute.
    Insert,
    /// Removes a node or an attribute.
    Delete,
    /// Gives a node or an attribute another value.
    Update,
    /// Gives an element another place among its siblings.
    Move,
}

impl Op {
    pub(crate) const ALL: [Self; 4] = [Self::Insert, Self::Delete, Self::Update, Self::Move];

    /// The operation's name in a file of changes.
    pub fn name(self) -> &'static str {
        ["insert", "delete", "update", "move"][self as usize]
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|op| op.name() == name)
    }
}

/// A row of the table of changes. Its texts are UTF-8.
#[derive(Debug, Clone)]
pub struct Change<'a> {
    /// What the change does.
    pub op: Op,
    /// The path of the node that it changes, in the old document.
    pub path: &'a [u8],
    /// The node's value before the change. An insert has none.
    pub old: Option<Cow<'a, [u8]>>,
    /// The node's value after the change. A delete or a move has none.
    pub new: Option<Cow<'a, [u8]>>,
    /// Where order counts, the path of the sibling that the node goes after. It is empty for the first place.
    pub after: Option<&'a [u8]>,
    /// An update's values are whole elements.
    pub is_xml: bool,
    /// Some step of `path` or `after` names an element by its rule's keys.
    pub(crate) is_keyed: bool,
    /// The change is to JSON or a table, and its values are JSON.
    pub is_json: bool,
}

impl<'a> Change<'a> {
    pub(super) fn new(op: Op, Path { text, is_keyed }: &'a Path) -> Self {
        Self {
            op,
            path: text,
            old: None,
            new: None,
            after: None,
            is_xml: false,
            is_keyed: *is_keyed,
            is_json: false,
        }
    }

    /// The version of the format that the change is written in.
    pub fn version(&self) -> i32 {
        if self.is_json { DATA_VERSION } else { VERSIONS[usize::from(self.is_keyed)] }
    }

    /// Whether the path leads to an element.
    pub fn names_element(&self) -> bool {
        let last = str::from_utf8(self.path).ok().and_then(|path| PathStep::split_last(path).ok());
        last.and_then(|(_, last)| PathStep::split_first(last).ok())
            .is_some_and(|(step, _)| step.is_element())
    }

    /// Refuses a change whose copies, on their way through a diff or a patch, would not fit in memory.
    pub(crate) fn check_size(&self, limits: &Limits) -> Result<(), String> {
        let bytes =
            [&self.old, &self.new].into_iter().flatten().map(|value| value.len()).sum::<usize>();
        let max_bytes = limits.max_token_bytes / 2;
        if bytes <= max_bytes {
            return Ok(());
        }
        Err(format!(
            "the values of the change to {} take {}, but those of one change may take {}, an eighth of the memory; raise --memory",
            quoted(self.path),
            human_size(bytes as u64),
            human_size(max_bytes as u64)
        ))
    }

    pub(crate) fn pack(&self, out: &mut Vec<u8>) {
        out.extend([self.op as u8, self.is_xml.into(), self.is_keyed.into(), self.is_json.into()]);
        push_bytes(self.path, out);
        for value in [self.old.as_deref(), self.new.as_deref(), self.after] {
            push_optional(value, out);
        }
    }

    pub(crate) fn unpack(packed: &mut Packed<'a>) -> Self {
        let op = Op::ALL[usize::from(packed.byte())];
        let ([is_xml, is_keyed, is_json], path) =
            (packed.array().map(|flag| flag != 0), packed.bytes());
        let [old, new, after] = [(); 3].map(|()| packed.optional());
        Self {
            op,
            path,
            old: old.map(Cow::Borrowed),
            new: new.map(Cow::Borrowed),
            after,
            is_xml,
            is_keyed,
            is_json,
        }
    }
}

/// How many changes there are of each kind.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangeCounts {
    /// The nodes and attributes that only the new document has.
    pub inserts: u64,
    /// The nodes and attributes that only the old document has.
    pub deletes: u64,
    /// Values that differ.
    pub updates: u64,
    /// Elements that have another place among their siblings.
    pub moves: u64,
}

impl ChangeCounts {
    /// The number of changes of all kinds. The documents are equal if it is 0.
    pub fn total(&self) -> u64 {
        self.inserts + self.deletes + self.updates + self.moves
    }

    pub(crate) fn count(&mut self, op: Op) {
        *[&mut self.inserts, &mut self.deletes, &mut self.updates, &mut self.moves][op as usize] +=
            1;
    }
}
