//! A key that is waiting for its element to end.

use std::convert::Infallible;

use slicesort_common::{truncate_and_release, whole_chars};

use super::functions::{Accumulator, SubtreeSummary};
use super::{Evaluated, Fold, Key, KeySource, ValueError};

/// Ends a shown value, and stands for a missing one. Neither byte occurs in a document's text.
const SHOWN_END: u8 = 0;
const SHOWN_MISSING: u8 = 0xFF;

/// Splits what [`SortKeys::take_shown`](crate::SortKeys::take_shown) gave into one value for each key.
pub fn split_shown(shown: &[u8]) -> impl Iterator<Item = Option<&[u8]>> {
    let values = shown.split_inclusive(|&b| b == SHOWN_END).map(|value| &value[..value.len() - 1]);
    values.map(|value| (value != [SHOWN_MISSING]).then_some(value))
}

/// As much of a value as is shown. The element's row has it whole, and must not hold it twice.
fn shortened(value: &[u8]) -> &[u8] {
    const MAX_SHOWN_BYTES: usize = 64 << 10;
    &value[..whole_chars(value, MAX_SHOWN_BYTES)]
}

/// The value so far of one key of one open element.
#[derive(Clone, Default)]
pub(crate) struct KeySlot {
    /// The key's index.
    pub key: usize,
    /// No later match can change the value.
    pub is_settled: bool,
    pub value: Accumulator,
    /// The value as text, if values are shown.
    shown: Vec<u8>,
}

impl KeySlot {
    #[inline]
    pub fn memory_bytes(&self) -> usize {
        self.value.encoded.len() + self.shown.len()
    }

    /// Folds in the trimmed value of the element that starts at `offset`.
    #[inline]
    pub fn offer(&mut self, key: &Key, value: &[u8], offset: u64, is_shown: bool) -> Evaluated {
        let fold = if let KeySource::Path { fold, .. } = key.source { fold } else { Fold::First };
        let is_result = fold.add(key, value, &mut self.value);
        if is_result.map_err(|cause| ValueError::of_key(key, offset, cause))? && is_shown {
            shortened(value).clone_into(&mut self.shown);
        }
        Ok(())
    }

    /// Appends the finished value to a sort key and to the `shown` values, and empties the slot.
    #[inline]
    pub fn finish(
        &mut self,
        key: &Key,
        subtree: &SubtreeSummary,
        out: &mut Vec<u8>,
        shown: Option<&mut Vec<u8>>,
    ) {
        match key.source {
            KeySource::Path { fold, .. } => {
                if let Some(text) = fold.finish(&mut self.value, shown.is_some()) {
                    self.shown = text.into();
                }
            }
            KeySource::Function(function) => {
                function.close(subtree, &mut self.value.encoded);
                if shown.is_some() {
                    self.shown = function.show(shortened(&self.value.encoded));
                }
            }
            KeySource::Ancestor { .. } => {}
        }
        let is_present = !self.value.encoded.is_empty();
        let Ok(()) = key.append(out, |out| {
            out.extend_from_slice(&self.value.encoded);
            Ok::<_, Infallible>(is_present)
        });
        if let Some(shown) = shown {
            shown.extend(if is_present { shortened(&self.shown) } else { &[SHOWN_MISSING] });
            shown.push(SHOWN_END);
        }
        truncate_and_release(&mut self.value.encoded, 0);
        truncate_and_release(&mut self.shown, 0);
    }
}
