//! What is to be done at one place in a document.
//!
//! An edit sorts under the places of its ancestors, its own place, and the line of its change.

use slicesort_common::packing::{
    Dewey, Packed, push_bytes, push_number, push_optional, take_ordered,
};

use crate::tree::{Node, NodeKind};

/// A place in an element. Its child elements and instructions cut it into **gaps**, counted from 0.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct EditPlace {
    pub gap: u64,
    pub slot: GapSlot,
}

/// The parts of a gap, in order, as one number.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct GapSlot(pub u64);

impl GapSlot {
    /// The element itself and its start tag, in gap 0.
    pub const TAG: Self = Self(0);
    pub const START: Self = Self(1);
    pub const TEXT: Self = Self(2);
    pub const END: Self = Self(1 << 60);
    /// The element or instruction that ends the gap.
    pub const MARKUP: Self = Self(Self::END.0 + 1);

    /// A number that sorts as a tree's children do, where a text follows the comments within it.
    pub fn among_children(self) -> u64 {
        if self == Self::TEXT { Self::END.0 } else { self.0 }
    }

    /// The slot of the gap's comment with this index. The next slot is for what goes after that comment.
    pub fn comment(index: u64) -> Self {
        Self(3 + 2 * index)
    }
}

impl EditPlace {
    pub fn new(gap: u64, slot: GapSlot) -> Self {
        Self { gap, slot }
    }

    /// The place for what is put after the node at this place.
    pub fn after(self) -> Self {
        match self.slot {
            GapSlot::MARKUP => Self::new(self.gap + 1, GapSlot::START),
            GapSlot::TEXT => Self::new(self.gap, GapSlot::END),
            GapSlot(comment) => Self::new(self.gap, GapSlot(comment + 1)),
        }
    }

    /// The order of the edit that `line` makes here, in the element at `parent`.
    pub fn order(self, parent: &Dewey, line: u64) -> Dewey {
        parent.then(&[self.gap, self.slot.0, line])
    }

    /// The start of the order of every edit inside the child element at this place.
    pub fn inside(self, parent: &Dewey) -> Dewey {
        self.order(parent, u64::MAX - 1)
    }

    /// The place and the line in an `order`, if that is of an edit in the element at `parent`.
    pub fn of_order(order: &[u8], parent: &Dewey) -> Option<(Self, u64)> {
        let mut rest = order.strip_prefix(parent.stem())?;
        let [gap, slot, line] = [(); 3].map(|()| take_ordered(&mut rest) - 1);
        Some((Self::new(gap, GapSlot(slot)), line))
    }
}

/// Gives each child of one element its place.
#[derive(Clone, Default)]
pub(super) struct PlaceCounter {
    pub gap: u64,
    comments: u64,
}

impl PlaceCounter {
    pub fn next(&mut self, kind: NodeKind) -> EditPlace {
        let gap = self.gap;
        EditPlace::new(
            gap,
            match kind {
                NodeKind::Text => GapSlot::TEXT,
                NodeKind::Comment => {
                    self.comments += 1;
                    GapSlot::comment(self.comments - 1)
                }
                NodeKind::Element | NodeKind::Instruction => {
                    (self.gap, self.comments) = (gap + 1, 0);
                    GapSlot::MARKUP
                }
            },
        )
    }

    pub fn of(&mut self, child: Node) -> EditPlace {
        self.next(child.kind())
    }
}

/// How an element's content is treated.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct ContentEdits {
    /// The old element has text, so its white space is content.
    pub is_mixed: bool,
    pub preserves_space: bool,
    /// Its indentation would become text, so it goes.
    pub drops_indentation: bool,
    /// Children come, go or move.
    pub is_restructured: bool,
    pub has_moves: bool,
}

/// What is done at one place.
pub(super) enum Edit<'a> {
    /// The first edit of each element that has any, in it or below it.
    Enter(ContentEdits),
    /// Sets or removes an attribute. With a `uri`, `name` still needs a prefix.
    Attribute {
        uri: Option<&'a [u8]>,
        name: &'a [u8],
        value: Option<&'a [u8]>,
    },
    Insert(NodeKind, &'a [u8]),
    Replace(&'a [u8]),
    /// Writes the text after the comments of its gap. It has this value, unless it is also replaced.
    Defer(&'a [u8]),
    Delete,
    /// Takes the element away, to this place, where the same change has its `Arrive`.
    Leave(EditPlace),
    /// Puts down the element that the same change takes away.
    Arrive,
}

const KINDS: [NodeKind; 4] =
    [NodeKind::Element, NodeKind::Text, NodeKind::Instruction, NodeKind::Comment];

impl<'a> Edit<'a> {
    pub fn pack(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Enter(ContentEdits {
                is_mixed,
                preserves_space,
                drops_indentation,
                is_restructured,
                has_moves,
            }) => {
                out.push(0);
                out.extend(
                    [is_mixed, preserves_space, drops_indentation, is_restructured, has_moves]
                        .map(u8::from),
                );
            }
            Self::Attribute { uri, name, value } => {
                out.push(1);
                push_optional(uri, out);
                push_bytes(name, out);
                push_optional(value, out);
            }
            Self::Insert(kind, value) => out.extend([2, kind as u8].iter().chain(value)),
            Self::Replace(value) => out.extend([3].iter().chain(value)),
            Self::Delete => out.push(4),
            Self::Leave(EditPlace { gap, slot }) => {
                [5, gap, slot.0].into_iter().for_each(|number| push_number(number, out))
            }
            Self::Arrive => out.push(6),
            Self::Defer(value) => out.extend([7].iter().chain(value)),
        }
    }

    pub fn unpack(bytes: &'a [u8]) -> Self {
        let mut packed = Packed(bytes);
        match packed.byte() {
            0 => {
                let [is_mixed, preserves_space, drops_indentation, is_restructured, has_moves] =
                    packed.array().map(|byte| byte != 0);
                Self::Enter(ContentEdits {
                    is_mixed,
                    preserves_space,
                    drops_indentation,
                    is_restructured,
                    has_moves,
                })
            }
            1 => Self::Attribute {
                uri: packed.optional(),
                name: packed.bytes(),
                value: packed.optional(),
            },
            2 => Self::Insert(KINDS[usize::from(packed.byte())], packed.0),
            3 => Self::Replace(packed.0),
            4 => Self::Delete,
            5 => Self::Leave(EditPlace::new(packed.number(), GapSlot(packed.number()))),
            6 => Self::Arrive,
            _ => Self::Defer(packed.0),
        }
    }
}
