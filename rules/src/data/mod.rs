//! Rules and keys on **data**: the values of JSON and Arrow, which hold each other without tags.
//!
//! ```text
//! {"_no": 7, "tags": ["a", "b"], "size": null}     is read as     <* no="7">
//!                                                                   <_no>7</_no>
//!                                                                   <tags>a</tags><tags>b</tags>
//!                                                                 </*>
//! ```
//!
//! An object is an element, and its **members** are its children. Each **item** of an array is an element
//! with the name of the member that holds the array. `docs/data.md` has the whole model.
//!
//! A [`Value`] can be read in any order, so the [`KeyEvaluator`](crate::KeyEvaluator) is shown only the
//! parts that a key wants.

mod content;
mod keys;
mod path;

use std::borrow::Cow;

pub use content::push_content;
pub use keys::DataKeys;
pub use path::{DataPath, DataStep};

use crate::element::Element;
pub use crate::format::ValueKind;
use crate::key::{Function, Key, KeySource, Target};
use crate::rule::Rules;
use crate::step::{NameTest, Step};

/// The name of the top elements. It is not UTF-8, so only `*` matches it.
pub const TOP_NAME: &[u8] = &[0xFF];
/// The member that holds an object's own value, as in an export.
pub const VALUE_MEMBER: &str = "_VALUE";

/// Why reading has stopped: a [`ValueError`](crate::ValueError), or any error of a source or a visitor.
pub type DataError = Box<dyn std::error::Error + Send + Sync>;
/// The result of reading data.
pub type DataResult<T = ()> = Result<T, DataError>;
/// Takes a child with its name, which is empty for an item, and tells whether more are wanted.
pub type ChildVisitor<'v> = dyn FnMut(&[u8], &dyn Value) -> DataResult<bool> + 'v;

/// One value of JSON or Arrow, with all that it holds.
pub trait Value {
    /// What the value is.
    fn kind(&self) -> ValueKind;

    /// Appends the text of a scalar. A string has neither quotes nor escapes.
    fn push_text(&self, out: &mut Vec<u8>);

    /// Visits the members of an object or the items of an array in order, nulls too.
    fn while_children(&self, visit: &mut ChildVisitor) -> DataResult;

    /// Visits the first member that has `name`, if the value is an object with one.
    fn with_member(
        &self,
        name: &[u8],
        visit: &mut dyn FnMut(&dyn Value) -> DataResult,
    ) -> DataResult {
        if self.kind() != ValueKind::Object {
            return Ok(());
        }
        self.while_children(&mut |own, member| {
            if own == name { visit(member).map(|()| false) } else { Ok(true) }
        })
    }

    /// A number that compares as the value does with the others of its column, if there is one.
    /// It spares a sort the value's text.
    fn ordinal(&self) -> Option<u64> {
        None
    }

    /// The value as its input spells it, if it is text that lies in memory.
    fn source(&self) -> Option<&[u8]> {
        None
    }

    /// Where the value is, in terms that its source understands.
    fn offset(&self) -> u64;

    /// The bytes that the value takes in its input, if that is text.
    fn size(&self) -> u64 {
        self.source().map_or(0, |source| source.len() as u64)
    }
}

impl dyn Value + '_ {
    /// Visits the child elements of this value, which is the element `name`: its members that are not
    /// null, with an array's items in place of the array, or else its own items.
    pub fn for_each_element(
        &self,
        name: &[u8],
        visit: &mut dyn FnMut(&[u8], &dyn Value) -> DataResult,
    ) -> DataResult {
        let is_array = self.kind() == ValueKind::Array;
        self.while_children(&mut |member, child| {
            if is_array { visit(name, child) } else { child.for_each_in_member(member, visit) }
                .map(|()| true)
        })
    }

    /// Visits the elements that this value stands for as the member `name`.
    pub fn for_each_in_member(
        &self,
        name: &[u8],
        visit: &mut dyn FnMut(&[u8], &dyn Value) -> DataResult,
    ) -> DataResult {
        match self.kind() {
            ValueKind::Null => Ok(()),
            ValueKind::Array => self.for_each_element(name, visit),
            _ => visit(name, self),
        }
    }
}

/// A value with the name that it has as an element.
pub struct DataElement<'a> {
    /// The name of the member that is the value, or that holds it as an item.
    pub name: &'a [u8],
    /// The value.
    pub value: &'a dyn Value,
}

impl Element for DataElement<'_> {
    type Error = DataError;

    #[inline]
    fn name(&self) -> &[u8] {
        self.name
    }

    fn attribute(&self, name: &[u8]) -> DataResult<Option<Cow<'_, [u8]>>> {
        let mut found = None;
        self.value.with_member(&attribute_member(name), &mut |member| {
            found = text_of_scalar(member);
            Ok(())
        })?;
        Ok(found.map(Cow::Owned))
    }

    fn for_each_attribute(
        &self,
        _: &mut Vec<u32>,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> DataResult {
        let mut attributes = Vec::new();
        self.value.while_children(&mut |name, member| {
            let name = name.strip_prefix(b"_").filter(|_| name != VALUE_MEMBER.as_bytes());
            attributes.extend(name.and_then(|name| Some((name.to_vec(), text_of_scalar(member)?))));
            Ok(self.value.kind() == ValueKind::Object)
        })?;
        attributes.sort();
        attributes.iter().for_each(|(name, text)| visit(name, text));
        Ok(())
    }

    fn offset(&self) -> u64 {
        self.value.offset()
    }
}

fn text_of_scalar(value: &dyn Value) -> Option<Vec<u8>> {
    (!value.kind().is_container() && value.kind() != ValueKind::Null).then(|| {
        let mut text = Vec::new();
        value.push_text(&mut text);
        text
    })
}

/// The member that `@name` stands for.
fn attribute_member(name: &[u8]) -> Vec<u8> {
    [b"_", name].concat()
}

impl Rules {
    /// The rules as they read data: names are exact, `@x` is the member `_x`, and values are typed.
    #[doc(hidden)]
    pub fn for_data(mut self) -> Self {
        for rule in &mut self.rules {
            rule.pattern.iter_mut().for_each(name_exactly);
            let governs_any = rule.pattern.last().is_none_or(|last| last.name == NameTest::Any);
            for key in &mut self.keys[rule.keys.clone()] {
                let is_content = governs_any && key.own_target() == Some(&Target::AllText);
                let source = match is_content {
                    true => KeySource::Function(Function::Fields),
                    false => source_for_data(&key.source),
                };
                *key = key.with_source(source);
                key.format.is_typed = true;
            }
            rule.naming_keys.iter_mut().for_each(|key| *key = key.for_data());
        }
        // All siblings have the same ancestors.
        self.inherited.clear();
        self
    }
}

impl Key {
    /// A key without modifiers, as it reads the texts of data.
    fn for_data(&self) -> Self {
        self.with_source(source_for_data(&self.source))
    }
}

/// A value is given to the evaluator as its element's own text, so that it is no part of any other's.
fn source_for_data(source: &KeySource) -> KeySource {
    let KeySource::Path { steps, target, fold } = source else { return source.clone() };
    let mut steps = steps.clone();
    steps.iter_mut().for_each(name_exactly);
    if let Target::Attribute(name) = target {
        steps.push(Step::to_child(NameTest::Written(attribute_member(name).into())));
    }
    let is_name = matches!(target, Target::Name | Target::LocalName);
    let target = if is_name { target.clone() } else { Target::OwnText };
    KeySource::Path { steps, target, fold: *fold }
}

/// Data has no namespaces, so a colon is a character like any other.
fn name_exactly(step: &mut Step) {
    step.name = step.name.name().map_or(NameTest::Any, |name| NameTest::Written(name.into()));
}
