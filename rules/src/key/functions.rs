//! Every function that a key may call: its name, what it needs to see, and its value.
//!
//! A new function is a row of [`FUNCTIONS`], a variant, and the arms that the compiler then asks
//! for. The parser, the sort, every comparison and the store take it from here.

use std::borrow::Cow;

use slicesort_common::packing::{push_ordered, take_ordered};

use super::lists::{self, SmallestFields};
use super::{Evaluated, Key, ValueError, View};
use crate::element::{Element, local_name};
use crate::format::Sum;

/// The name of each function, and what a call of it stands for.
pub(crate) const FUNCTIONS: [(&str, Call); 12] = [
    ("name", Call::Target(Target::Name)),
    ("local-name", Call::Target(Target::LocalName)),
    ("text", Call::Target(Target::OwnText)),
    ("attributes", Call::Function(Function::Attributes)),
    ("fields", Call::Function(Function::Fields)),
    ("nodes", Call::Function(Function::Nodes)),
    ("height", Call::Function(Function::Height)),
    ("size", Call::Function(Function::Size)),
    ("count", Call::Fold(Fold::Count)),
    ("sum", Call::Fold(Fold::Sum)),
    ("min", Call::Fold(Fold::Min)),
    ("max", Call::Fold(Fold::Max)),
];

/// What a name with parentheses stands for.
pub(crate) enum Call {
    Target(Target),
    Function(Function),
    Fold(Fold),
}

/// What is read of an element that a path has reached.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    /// All the text inside the element: what a path that ends in an element means.
    AllText,
    /// `text()`.
    OwnText,
    /// `name()`.
    Name,
    /// `local-name()`.
    LocalName,
    /// `@name`.
    Attribute(Box<[u8]>),
}

/// A function without an argument, of the element that gets the key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Function {
    /// The names and values of the attributes, as a list.
    Attributes,
    /// The smallest children, each with its name, its attributes and its own text, as a list.
    Fields,
    /// The number of elements in the subtree.
    Nodes,
    /// The number of levels below the element.
    Height,
    /// The bytes that the element takes in its input.
    Size,
}

/// How the matches of a path become one value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fold {
    /// No function is called: the first match counts, or the least, as the [`View`] says.
    First,
    /// The number of matches.
    Count,
    /// The exact sum of the matches.
    Sum,
    /// The least match.
    Min,
    /// The greatest match.
    Max,
}

/// How much of an element has to be seen before a key's value is known.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Needs {
    StartTag,
    Text,
    /// The start tag and the own text of each child.
    Fields,
    /// The start tag of every element below it.
    Descendants,
    End,
}

/// What is known of an element at its end. Only what its keys [`Needs`] is right.
#[derive(Default)]
pub(crate) struct SubtreeSummary<'a> {
    pub elements: u64,
    pub height: u64,
    pub bytes: u64,
    pub fields: SmallestFields<'a>,
}

impl Call {
    pub fn named(name: &str) -> Option<Self> {
        FUNCTIONS.into_iter().find_map(|(known, call)| (known == name).then_some(call))
    }
}

impl Target {
    /// The untrimmed value, as far as it is known when `element` opens.
    #[inline(always)]
    pub(crate) fn read<'e>(
        &self,
        element: &'e impl Element,
        view: View,
    ) -> Evaluated<Option<Cow<'e, [u8]>>> {
        match self {
            Self::AllText | Self::OwnText => Ok(element.only_text().map(Cow::from)),
            Self::Name => Ok(Some(view.name_of(element).into())),
            Self::LocalName => Ok(Some(local_name(element.name()).into())),
            Self::Attribute(name) => {
                element.attribute(name).map_err(|cause| ValueError::of_element(element, cause))
            }
        }
    }

    pub(super) fn needs(&self) -> Needs {
        match self {
            Self::AllText | Self::OwnText => Needs::Text,
            Self::Name | Self::LocalName | Self::Attribute(_) => Needs::StartTag,
        }
    }
}

impl Function {
    #[inline]
    pub(crate) fn needs(self) -> Needs {
        match self {
            Self::Attributes => Needs::StartTag,
            Self::Fields => Needs::Fields,
            Self::Nodes | Self::Height => Needs::Descendants,
            Self::Size => Needs::End,
        }
    }

    /// Whether the value is a number. Any other is a list, which takes no modifier but a direction.
    pub(crate) fn is_number(self) -> bool {
        match self {
            Self::Attributes | Self::Fields => false,
            Self::Nodes | Self::Height | Self::Size => true,
        }
    }

    pub(super) fn depends_on_spelling(self) -> bool {
        match self {
            Self::Size => true,
            Self::Attributes | Self::Fields | Self::Nodes | Self::Height => false,
        }
    }

    /// Appends the value, if the start tag of `element` decides it.
    #[inline(always)]
    pub(crate) fn open(
        self,
        element: &impl Element,
        view: View,
        scratch: &mut Vec<u32>,
        out: &mut Vec<u8>,
    ) -> Evaluated {
        match self {
            Self::Attributes => lists::push_attributes(element, view, scratch, out),
            Self::Fields | Self::Nodes | Self::Height | Self::Size => Ok(()),
        }
    }

    /// Appends the value, unless [`Self::open`] has.
    #[inline]
    pub(crate) fn close(self, subtree: &SubtreeSummary, out: &mut Vec<u8>) {
        match self {
            Self::Attributes => {}
            Self::Fields => subtree.fields.push_list(out),
            Self::Nodes => push_ordered(subtree.elements, out),
            Self::Height => push_ordered(subtree.height, out),
            Self::Size => push_ordered(subtree.bytes, out),
        }
    }

    /// The start of an `encoded` value as text, for a slice folder's columns.
    pub(super) fn show(self, mut encoded: &[u8]) -> Vec<u8> {
        match self {
            Self::Attributes => lists::show_attributes(encoded),
            Self::Fields => lists::show_fields(encoded),
            Self::Nodes | Self::Height | Self::Size => {
                take_ordered(&mut encoded).to_string().into()
            }
        }
    }
}

/// The matches of one key's path so far, as far as its [`Fold`] needs them.
#[derive(Clone, Default)]
pub(crate) struct Accumulator {
    pub matches: u64,
    /// The value so far. It is empty while there is none.
    pub encoded: Vec<u8>,
    sum: Sum,
}

impl Fold {
    /// Whether the result is a number, whatever the matches are.
    pub(crate) fn is_number(self) -> bool {
        match self {
            Self::Count | Self::Sum => true,
            Self::First | Self::Min | Self::Max => false,
        }
    }

    /// Whether the values of the matches count, and not only that there are matches.
    #[inline]
    pub(crate) fn reads_values(self) -> bool {
        match self {
            Self::Count => false,
            Self::First | Self::Sum | Self::Min | Self::Max => true,
        }
    }

    /// Takes a match's trimmed `value`, and tells whether that is the result so far. The error is a message.
    #[inline]
    pub(super) fn add(
        self,
        key: &Key,
        value: &[u8],
        into: &mut Accumulator,
    ) -> Result<bool, String> {
        let wanted = match self {
            Self::Count => return Ok(false),
            Self::Sum => {
                let added = into.sum.add(value, &key.format);
                return if key.format.is_lenient { Ok(false) } else { added.map(|()| false) };
            }
            Self::First | Self::Min => std::cmp::Ordering::Less,
            Self::Max => std::cmp::Ordering::Greater,
        };
        let held = into.encoded.len();
        let is_present = key.format.encode(value, &mut into.encoded)?;
        if held == 0 || !is_present {
            return Ok(is_present);
        }
        let (old, new) = into.encoded.split_at(held);
        let is_better = new.cmp(old) == wanted;
        into.encoded.drain(if is_better { 0..held } else { held..into.encoded.len() });
        Ok(is_better)
    }

    /// Encodes the result, if that is none of the matches. Gives it as text if it `is_shown`.
    #[inline]
    pub(super) fn finish(self, into: &mut Accumulator, is_shown: bool) -> Option<String> {
        match self {
            Self::First | Self::Min | Self::Max => None,
            Self::Count => {
                push_ordered(into.matches, &mut into.encoded);
                is_shown.then(|| into.matches.to_string())
            }
            Self::Sum => Some(std::mem::take(&mut into.sum).encode(&mut into.encoded)),
        }
    }
}
