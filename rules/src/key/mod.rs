//! A key: where its value comes from, and how that becomes bytes that compare.

mod functions;
mod lists;
mod slot;

use std::fmt::Display;

pub(crate) use functions::{Call, FUNCTIONS, Needs, SubtreeSummary};
pub use functions::{Fold, Function, Target};
pub(crate) use lists::{FieldStack, FieldsStart};
use slicesort_common::quoted;
pub(crate) use slot::KeySlot;
pub use slot::split_shown;

use crate::element::{Element, local_name};
use crate::format::ValueFormat;
use crate::step::Step;

/// Starts a key's bytes if it has a value. The byte before or after it stands for a missing one.
const PRESENT: u8 = 1;
/// Follows the bytes of keys that were read in [`View::Path`], if a value was too long.
pub(crate) const TOO_LONG: u8 = u8::MAX;

/// One key of a rule, or of a step of a path.
#[derive(Debug, Clone)]
pub struct Key {
    /// The key as it was written, without its modifiers.
    pub text: String,
    /// Where the value comes from.
    pub source: KeySource,
    /// How the value is read and compared.
    pub format: ValueFormat,
    /// The greatest value comes first.
    pub is_descending: bool,
    /// A missing value comes before all others.
    pub nulls_first: bool,
    /// How much of an element decides the value.
    pub(crate) needs: Needs,
}

/// Where a key's value comes from.
#[derive(Debug, Clone)]
pub enum KeySource {
    /// A path below the element, such as `b/@a` or `sum(b)`.
    Path {
        /// The steps down. With none, the element itself is the one match.
        steps: Vec<Step>,
        /// What is read of each match.
        target: Target,
        /// How the matches become one value.
        fold: Fold,
    },
    /// An ancestor's attribute, such as `../@a`.
    Ancestor {
        /// How far up the ancestor is. The parent is 1.
        levels: usize,
        /// The attribute, as an index into [`Rules::inherited`](crate::Rules::inherited).
        attribute: usize,
    },
    /// A function of the element, such as `fields()`.
    Function(Function),
}

/// The ways in which keys read a document. This table has all that they differ in.
///
/// | | `Literal` | `Content` | `Path` |
/// |---|---|---|---|
/// | Of several matches | The first | The least | The least |
/// | `name()` | As written | Without its prefix | Without its prefix |
/// | The text of children that have no words beside them | In order | Sorted, unless their order counts | Sorted |
/// | A text in `attributes()` or `fields()` | Whole | Its first 4 KiB | |
/// | The element's own attribute | Trimmed | Trimmed | Untrimmed |
/// | A value that is too long | An error | An error | Fits no step |
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum View {
    /// The document as it stands, for a sort.
    #[default]
    Literal,
    /// What no order and no spelling can change, for comparing documents.
    Content,
    /// What a step such as `[id='42']` tests. That depends on the element alone, since paths are
    /// followed without rules or options. Stored changes rest on it, so it must not change.
    Path,
}

/// Why an element's keys have no bytes.
#[derive(Debug, thiserror::Error)]
pub enum ValueError {
    /// A value, or all values that are held together, pass the limit.
    #[error("a key is too long")]
    TooLong,
    /// A value cannot be had, or is not what its key asks for.
    #[error("{message}")]
    Unreadable {
        /// The [`Element::offset`] of the element that has the value.
        offset: u64,
        /// The cause, for the user.
        message: String,
    },
}

pub(crate) type Evaluated<T = ()> = Result<T, ValueError>;

impl ValueError {
    #[cold]
    pub(crate) fn of_element(element: &impl Element, cause: impl Display) -> Self {
        Self::Unreadable { offset: element.offset(), message: cause.to_string() }
    }

    #[cold]
    pub(crate) fn of_key(key: &Key, offset: u64, cause: impl Display) -> Self {
        Self::Unreadable { offset, message: format!("in the key {}, {cause}", quoted(&key.text)) }
    }
}

impl View {
    /// A longer value names nothing in a path. It would be repeated in every change below its element.
    pub const MAX_PATH_VALUE_BYTES: usize = 4096;

    /// The value of `name()`.
    #[inline(always)]
    pub(crate) fn name_of(self, element: &impl Element) -> &[u8] {
        if self == Self::Literal { element.name() } else { local_name(element.name()) }
    }
}

impl Key {
    /// A key without modifiers.
    pub(crate) fn new(text: &str, source: KeySource) -> Self {
        let needs = match &source {
            KeySource::Path { steps, target, fold: Fold::First } if steps.is_empty() => {
                target.needs()
            }
            KeySource::Path { .. } => Needs::End,
            KeySource::Ancestor { .. } => Needs::StartTag,
            KeySource::Function(function) => function.needs(),
        };
        let (text, format) = (text.to_owned(), ValueFormat::default());
        Self { text, source, format, is_descending: false, nulls_first: false, needs }
    }

    /// The key with its text and its modifiers, but another `source`.
    pub(crate) fn with_source(&self, source: KeySource) -> Self {
        let Self { source, needs, .. } = Self::new("", source);
        Self { source, needs, ..self.clone() }
    }

    /// The key without its modifiers, if its value is a text of the document.
    pub fn as_text(&self) -> Option<Self> {
        matches!(self.source, KeySource::Path { fold: Fold::First, .. })
            .then(|| Self::new(&self.text, self.source.clone()))
    }

    /// The values in the `bytes` of keys without modifiers, with `None` for a missing one.
    pub fn texts_in(mut bytes: &[u8]) -> impl Iterator<Item = Option<&[u8]>> {
        std::iter::from_fn(move || {
            Some((*bytes.split_off_first()? == PRESENT).then(|| {
                let mut parts = bytes.splitn(2, |&byte| byte == 0);
                let text = parts.next().unwrap_or_default();
                bytes = parts.next().unwrap_or_default();
                text
            }))
        })
    }

    /// What the key reads of the element itself, if that is all that it does.
    #[inline]
    pub fn own_target(&self) -> Option<&Target> {
        match &self.source {
            KeySource::Path { steps, target, fold: Fold::First } if steps.is_empty() => {
                Some(target)
            }
            _ => None,
        }
    }

    /// Whether the key is `name()` or `local-name()`.
    pub fn is_own_name(&self) -> bool {
        matches!(self.own_target(), Some(Target::Name | Target::LocalName))
    }

    /// Whether the key's value is that of one of the element's attributes.
    pub fn is_own_attribute(&self) -> bool {
        matches!(self.own_target(), Some(Target::Attribute(_)))
    }

    /// Whether an element's start tag and its ancestors decide the value.
    pub fn is_in_start_tag(&self) -> bool {
        self.needs == Needs::StartTag
    }

    /// Whether the value changes with how an element is written, so that it cannot serve to compare.
    pub fn depends_on_spelling(&self) -> bool {
        matches!(self.source, KeySource::Function(function) if function.depends_on_spelling())
    }

    /// Whether the key can stand in a step of a path. A position would not survive a reordering.
    pub fn can_be_tested(&self) -> bool {
        const MAX_STEPS: usize = 64;
        matches!(&self.source, KeySource::Path { steps, fold: Fold::First, .. }
            if steps.len() <= MAX_STEPS && steps.iter().all(|step| step.position.is_none()))
    }

    /// Appends the key's bytes for a trimmed value, or for a missing one. The error is a message.
    pub fn push_value(&self, value: Option<&[u8]>, out: &mut Vec<u8>) -> Result<(), String> {
        self.append(out, |out| value.map_or(Ok(false), |value| self.format.encode(value, out)))
    }

    /// Appends this key's part of a sort key. `value` appends the value, or says there is none.
    ///
    /// No value's bytes are a prefix of another's, so inverting them reverses their order.
    #[inline(always)]
    pub(crate) fn append<E>(
        &self,
        out: &mut Vec<u8>,
        value: impl FnOnce(&mut Vec<u8>) -> Result<bool, E>,
    ) -> Result<(), E> {
        let start = self.begin(out);
        value(out).map(|is_present| self.end(start, is_present, out))
    }

    /// Begins what [`Self::append`] writes, and gives its start.
    #[inline(always)]
    pub(crate) fn begin(&self, out: &mut Vec<u8>) -> usize {
        out.push(PRESENT);
        out.len() - 1
    }

    /// Ends the key that began at `start`. The value, if it `is_present`, has been appended since.
    #[inline(always)]
    pub(crate) fn end(&self, start: usize, is_present: bool, out: &mut [u8]) {
        if !is_present {
            out[start] = if self.nulls_first { PRESENT - 1 } else { PRESENT + 1 };
        } else if self.is_descending {
            out[start + 1..].iter_mut().for_each(|byte| *byte = !*byte);
        }
    }
}
