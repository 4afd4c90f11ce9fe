//! Numbers and byte strings packed one after the other. The notes of a store are kept in this form.

/// Appends `number` in as few bytes as it takes, seven bits in each. [`Packed::number`] reads it.
#[inline(always)]
pub fn push_number(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Appends `bytes` after their length. [`Packed::bytes`] reads them.
#[inline(always)]
pub fn push_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    push_number(bytes.len() as u64, out);
    out.extend_from_slice(bytes);
}

/// Appends `bytes` or their absence. [`Packed::optional`] reads that.
#[inline]
pub fn push_optional(bytes: Option<&[u8]>, out: &mut Vec<u8>) {
    push_number(bytes.map_or(0, |bytes| bytes.len() as u64 + 1), out);
    out.extend_from_slice(bytes.unwrap_or_default());
}

/// Appends `number` in as few bytes as keep its order.
#[inline]
pub fn push_ordered(number: u64, out: &mut Vec<u8>) {
    let length = (u64::BITS - number.leading_zeros()).div_ceil(8);
    out.push(length as u8);
    // Copying all eight bytes and cutting some off is quicker than copying a varying number.
    out.extend_from_slice(&number.unbounded_shl(u64::BITS - 8 * length).to_be_bytes());
    out.truncate(out.len() - 8 + length as usize);
}

/// Reads what [`push_ordered`] wrote.
#[inline]
pub fn take_ordered(bytes: &mut &[u8]) -> u64 {
    let (number, rest) = bytes[1..].split_at(bytes[0].into());
    *bytes = rest;
    number.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// The unread rest of some bytes that the `push_` functions wrote. Reading past the end panics.
#[derive(Clone, Copy)]
pub struct Packed<'a>(pub &'a [u8]);

impl<'a> Packed<'a> {
    /// Reads the next `length` bytes.
    #[inline(always)]
    pub fn take(&mut self, length: usize) -> &'a [u8] {
        let taken;
        (taken, self.0) = self.0.split_at(length);
        taken
    }

    /// Reads the next `N` bytes.
    #[inline(always)]
    pub fn array<const N: usize>(&mut self) -> [u8; N] {
        self.take(N).try_into().expect("N bytes were taken")
    }

    /// Reads one byte.
    #[inline(always)]
    pub fn byte(&mut self) -> u8 {
        self.take(1)[0]
    }

    /// Reads what [`push_number`] wrote.
    #[inline(always)]
    pub fn number(&mut self) -> u64 {
        let (mut number, mut shift) = (0, 0);
        loop {
            let byte = self.byte();
            number |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return number;
            }
            shift += 7;
        }
    }

    /// Reads what [`push_bytes`] wrote.
    #[inline(always)]
    pub fn bytes(&mut self) -> &'a [u8] {
        let length = self.number() as usize;
        self.take(length)
    }

    /// Reads what [`push_optional`] wrote.
    #[inline]
    pub fn optional(&mut self) -> Option<&'a [u8]> {
        self.number().checked_sub(1).map(|length| self.take(length as usize))
    }
}

/// A list of numbers as bytes that sort as the lists do, each before all that extend it.
///
/// It ends with a zero that no number has, since the sort wants no key to be a prefix of another.
#[derive(Debug, Clone)]
pub struct Dewey(Vec<u8>);

impl Default for Dewey {
    fn default() -> Self {
        Self::root()
    }
}

impl Dewey {
    /// The empty list, which all others extend.
    pub fn root() -> Self {
        Self(vec![0])
    }

    /// The list whose [`Self::bytes`] these are.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.to_vec())
    }

    /// This list, and then `numbers`, which are below `u64::MAX`.
    pub fn then(&self, numbers: &[u64]) -> Self {
        let mut bytes = Vec::with_capacity(self.0.len() + 4 * numbers.len() + 8);
        bytes.extend_from_slice(self.stem());
        numbers.iter().for_each(|number| push_ordered(number + 1, &mut bytes));
        bytes.push(0);
        Self(bytes)
    }

    /// The list as bytes that sort.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// The numbers of the list.
    pub fn numbers(&self) -> Vec<u64> {
        let mut rest = self.stem();
        std::iter::from_fn(|| (!rest.is_empty()).then(|| take_ordered(&mut rest) - 1)).collect()
    }

    /// What the bytes of this list and of all that extend it start with.
    #[inline]
    pub fn stem(&self) -> &[u8] {
        &self.0[..self.0.len() - 1]
    }
}
