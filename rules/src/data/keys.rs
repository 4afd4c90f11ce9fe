//! Reading the keys of one value.

use std::ops::Range;

use super::{DataElement, DataResult, VALUE_MEMBER, Value, ValueKind, push_content};
use crate::element::SiblingOrder;
use crate::evaluator::KeyEvaluator;
use crate::format::Number;
use crate::key::{Fold, Function, Key, KeySource, TOO_LONG, Target, ValueError, View};
use crate::step::{NameTest, Step};

/// Turns keys that have been made [for data](crate::Rules::for_data) into bytes that compare.
///
/// In [`View::Path`] values are plain texts, and numbers have their canonical spelling.
#[derive(Clone)]
pub struct DataKeys {
    /// Whether each key has found a value.
    pub has_found_value: Vec<bool>,
    view: View,
    max_value_bytes: usize,
    evaluator: KeyEvaluator,
    /// The value at hand, as the evaluator takes it.
    text: Vec<u8>,
    /// In [`View::Path`], a key has met a value that no step can spell.
    is_unspellable: bool,
}

impl DataKeys {
    /// A reader that refuses a value longer than `max_value_bytes`.
    pub fn new(view: View, keys: usize, max_value_bytes: usize) -> Self {
        let (evaluator, text, is_unspellable) = Default::default();
        let has_found_value = vec![false; keys];
        Self { has_found_value, view, max_value_bytes, evaluator, text, is_unspellable }
    }

    /// Appends the `wanted` ones of `keys` for `element`.
    #[inline]
    pub fn push(
        &mut self,
        keys: &[Key],
        wanted: Range<usize>,
        element: &DataElement,
        out: &mut Vec<u8>,
    ) -> DataResult {
        for id in wanted {
            let key = &keys[id];
            let is_found = match &key.source {
                KeySource::Function(Function::Fields) => {
                    Some(self.push_whole(key, element.value, out)?)
                }
                KeySource::Path { steps, target: Target::OwnText, fold: Fold::First } => {
                    self.push_member(key, steps, element.value, out)?
                }
                _ => None,
            };
            let is_found = is_found.map_or_else(|| self.evaluate(key, element, out), Ok)?;
            if is_found && let Some(flag @ false) = self.has_found_value.get_mut(id) {
                *flag = true;
            }
        }
        out.extend(std::mem::take(&mut self.is_unspellable).then_some(TOO_LONG));
        Ok(())
    }

    /// Appends `key` if its `steps` lead from member to member, as most do, and tells whether they led
    /// to a value. Any other key needs the evaluator, which is several times slower.
    fn push_member(
        &mut self,
        key: &Key,
        steps: &[Step],
        value: &dyn Value,
        out: &mut Vec<u8>,
    ) -> DataResult<Option<bool>> {
        let kind = value.kind();
        let Some((step, rest)) = steps.split_first() else {
            return (!kind.is_container()).then(|| self.push_whole(key, value, out)).transpose();
        };
        let (NameTest::Written(name), true) =
            (&step.name, step.is_plain() && kind != ValueKind::Array)
        else {
            return Ok(None);
        };
        let mut outcome = None;
        value.with_member(name, &mut |member| {
            outcome = match member.kind() {
                ValueKind::Null => None,
                ValueKind::Array => Some(None),
                _ => Some(self.push_member(key, rest, member, out)?),
            };
            Ok(())
        })?;
        Ok(outcome.unwrap_or_else(|| key.push_value(None, out).ok().map(|()| false)))
    }

    /// Appends `key` with all of `value` as its value.
    #[inline]
    fn push_whole(&mut self, key: &Key, value: &dyn Value, out: &mut Vec<u8>) -> DataResult<bool> {
        if self.view == View::Literal
            && let Some(ordinal) = value.ordinal()
            && key.format.keeps_order_of(value.kind())
        {
            let start = key.begin(out);
            out.extend_from_slice(&ordinal.to_be_bytes());
            key.end(start, true, out);
            return Ok(true);
        }
        self.read(value)?;
        let is_content = matches!(key.source, KeySource::Function(Function::Fields));
        let pushed =
            key.push_value(Some(if is_content { &self.text } else { self.text.trim_ascii() }), out);
        pushed.map_err(|cause| ValueError::of_key(key, value.offset(), cause))?;
        Ok(true)
    }

    /// Makes `value` the text at hand.
    #[inline]
    fn read(&mut self, value: &dyn Value) -> DataResult {
        let (kind, text) = (value.kind(), &mut self.text);
        text.clear();
        if self.view == View::Path {
            value.push_text(text);
            if let Some(number) = Number::parse(text, b'.').filter(|_| kind == ValueKind::Number) {
                let mut canonical = Vec::new();
                number.push_canonical(&mut canonical);
                *text = canonical;
            }
            let is_text = !text.contains(&0) && str::from_utf8(text).is_ok();
            if kind.is_container() || !is_text || text.len() > View::MAX_PATH_VALUE_BYTES {
                self.is_unspellable = true;
                text.clear();
            }
            return Ok(());
        }
        text.extend(kind.tag());
        if kind.is_container() {
            push_content(value, text)?;
            text.extend(kind.tag());
        } else {
            value.push_text(text);
        }
        if text.len() > self.max_value_bytes { Err(ValueError::TooLong.into()) } else { Ok(()) }
    }

    fn evaluate(
        &mut self,
        key: &Key,
        element: &DataElement,
        out: &mut Vec<u8>,
    ) -> DataResult<bool> {
        let keys = std::slice::from_ref(key);
        self.evaluator.restart(self.view, keys, self.max_value_bytes);
        self.show(keys, 0..1, element, out)?;
        Ok(self.evaluator.has_found_value[0] || matches!(key.source, KeySource::Ancestor { .. }))
    }

    /// Shows the evaluator as much of `element` as its key wants.
    fn show(
        &mut self,
        keys: &[Key],
        wanted: Range<usize>,
        element: &DataElement,
        out: &mut Vec<u8>,
    ) -> DataResult {
        let value = element.value;
        self.evaluator.open(keys, wanted, element, None, out)?;
        if self.evaluator.wants_text() {
            let mut has_own = false;
            value.with_member(VALUE_MEMBER.as_bytes(), &mut |own| {
                has_own = true;
                self.text.clear();
                if own.kind() == ValueKind::Null { Ok(()) } else { self.read(own) }
            })?;
            if !has_own {
                self.read(value)?;
            }
            self.evaluator.text(&self.text, SiblingOrder::default())?;
        }
        if self.evaluator.wants_elements() {
            value.for_each_element(element.name, &mut |name, value| {
                self.show(keys, 0..0, &DataElement { name, value }, out)
            })?;
        }
        Ok(self.evaluator.close(keys, value.size(), out)?)
    }
}
