//! Keys that are waiting for their element to end.

use slicesort_common::{truncate_and_release, whole_chars};

use super::KeyError;
use crate::{Fold, Key, Source, Sum};

/// Ends a shown value. Neither byte occurs in XML text.
const SHOWN_END: u8 = 0;
const SHOWN_MISSING: u8 = 0xFF;

/// Splits what [`KeyReader::take_shown`](super::KeyReader::take_shown) gave into one value a key.
pub fn split_shown(shown: &[u8]) -> impl Iterator<Item = Option<&[u8]>> {
    let values = shown.split_inclusive(|&b| b == SHOWN_END).map(|value| &value[..value.len() - 1]);
    values.map(|value| (value != [SHOWN_MISSING]).then_some(value))
}

/// As much of a value as is shown. The element's row has it whole, and must not hold it twice.
pub(super) fn shortened(value: &[u8]) -> &[u8] {
    const MAX_SHOWN_BYTES: usize = 64 << 10;
    &value[..whole_chars(value, MAX_SHOWN_BYTES)]
}

#[derive(Default)]
pub(super) struct Slot {
    /// An index into the rules' keys.
    pub key: usize,
    /// How many matches the path has had.
    pub matches: u64,
    /// The key takes the first match, and has had it.
    pub is_settled: bool,
    /// The value so far, encoded. Empty while there is none.
    pub encoded: Vec<u8>,
    /// The same as text, if values are shown.
    pub shown: Vec<u8>,
    sum: Sum,
}

impl Slot {
    pub fn reset(&mut self, key: usize) {
        (self.key, self.matches, self.is_settled) = (key, 0, false);
    }

    pub fn memory_bytes(&self) -> usize {
        self.encoded.len() + self.shown.len()
    }

    /// Folds in the trimmed value of the element that starts at `offset`.
    #[inline]
    pub fn offer(
        &mut self,
        key: &Key,
        value: &[u8],
        offset: u64,
        shows_values: bool,
    ) -> Result<(), KeyError> {
        let refuse = |message| KeyError::bad_value(key, offset, message);
        let fold = if let Source::Path { fold, .. } = key.source { fold } else { Fold::First };
        if fold == Fold::Sum {
            let added = self.sum.add(value, &key.format);
            return if key.format.is_lenient { Ok(()) } else { added.map_err(refuse) };
        }
        let held = self.encoded.len();
        if !key.format.encode(value, &mut self.encoded).map_err(refuse)? {
            return Ok(());
        }
        let (old, new) = self.encoded.split_at(held);
        if held > 0 && if fold == Fold::Min { new >= old } else { new <= old } {
            self.encoded.truncate(held);
            return Ok(());
        }
        self.encoded.drain(..held);
        if shows_values {
            shortened(value).clone_into(&mut self.shown);
        }
        Ok(())
    }

    pub fn set_count(&mut self, count: u64, shows_values: bool) {
        slicesort_common::packing::push_ordered(count, &mut self.encoded);
        if shows_values {
            self.shown = count.to_string().into_bytes();
        }
    }

    pub fn set_sum(&mut self) {
        self.shown = std::mem::take(&mut self.sum).encode(&mut self.encoded).into_bytes();
    }

    /// Appends the finished value to a sort key and to the shown values, and empties the slot.
    #[inline]
    pub fn drain(&mut self, key: &Key, keys: &mut Vec<u8>, shown: Option<&mut Vec<u8>>) {
        let is_present = !self.encoded.is_empty();
        let Ok(()) = key.append(keys, |out| {
            out.extend_from_slice(&self.encoded);
            Ok::<_, std::convert::Infallible>(is_present)
        });
        if let Some(shown) = shown {
            shown.extend_from_slice(if is_present {
                shortened(&self.shown)
            } else {
                &[SHOWN_MISSING]
            });
            shown.push(SHOWN_END);
        }
        truncate_and_release(&mut self.encoded, 0);
        truncate_and_release(&mut self.shown, 0);
    }
}
