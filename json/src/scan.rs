//! Finding where the children of a family end, from quotes and brackets alone.
//!
//! As in simdjson (Langdale and Lemire, 2019), 64 bytes become a bit each for what they are, and a
//! running XOR of the quotes masks out the strings.

use wide::u8x16;

const BLOCK: usize = 64;

/// A scan of the text that starts between two children.
#[derive(Default)]
pub(crate) struct Scan {
    /// How many bytes have been scanned.
    pub length: usize,
    /// The end of the text that holds only whole children, with any white space after them.
    pub last_separator: Option<usize>,
    /// The bracket of the child that is open.
    pub opener: Option<usize>,
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

/// Why a scan has stopped.
pub(crate) enum Stop {
    End,
    /// The open child nests too deep.
    Depth,
    /// The family's closing bracket is here.
    Closer(usize),
}

impl Scan {
    /// Scans on to the end of `text`, whose children have one of `separators` between them, and may
    /// nest `max_depth` deep.
    pub fn advance(&mut self, text: &[u8], separators: [u8; 2], max_depth: usize) -> Stop {
        while self.length < text.len() {
            let (start, rest) = (self.length, &text[self.length..]);
            let block: [u8; BLOCK] = rest
                .first_chunk()
                .copied()
                .unwrap_or_else(|| std::array::from_fn(|at| rest.get(at).copied().unwrap_or(b' ')));
            let bytes = rest.len().min(BLOCK);
            self.length += bytes;
            let vectors: [u8x16; 4] =
                std::array::from_fn(|at| block.as_chunks::<16>().0[at].into());
            let equal = |vector: u8x16, byte: u8| vector.simd_eq(u8x16::splat(byte));
            let mask = |vectors: [u8x16; 4]| {
                (0..4).map(|at| u64::from(vectors[at].to_bitmask()) << (16 * at)).sum::<u64>()
            };
            // The square brackets differ from the curly ones in this bit.
            let brackets = |curly| mask(vectors.map(|it| equal(it | u8x16::splat(0x20), curly)));
            let escaped = self.escaped(mask(vectors.map(|it| equal(it, b'\\'))), bytes);
            let outside = !self.strings(mask(vectors.map(|it| equal(it, b'"'))) & !escaped);
            let (openers, closers) = (brackets(b'{') & outside, brackets(b'}') & outside);
            let separators = || {
                mask(vectors.map(|it| equal(it, separators[0]) | equal(it, separators[1])))
                    & outside
            };

            let (mut left, mut passed) = (openers | closers, 0);
            loop {
                // Without a bracket left, this is all bits.
                let before = !left & left.wrapping_sub(1);
                if self.depth == 0
                    && let Some(last) = (separators() & before & !passed).checked_ilog2()
                {
                    self.last_separator = Some(start + last as usize);
                }
                if left == 0 {
                    break;
                }
                let at = left.trailing_zeros();
                (left, passed) = (left & (left - 1), before);
                if openers >> at & 1 == 1 {
                    self.opener.get_or_insert(start + at as usize);
                    self.depth += 1;
                    if self.depth > max_depth {
                        return Stop::Depth;
                    }
                } else if let Some(depth) = self.depth.checked_sub(1) {
                    self.depth = depth;
                    self.opener = self.opener.filter(|_| depth > 0);
                } else {
                    return Stop::Closer(start + at as usize);
                }
            }
        }
        Stop::End
    }

    /// The bytes that follow a backslash, in a block of so many `bytes`.
    #[inline]
    fn escaped(&mut self, mut backslashes: u64, bytes: usize) -> u64 {
        let mut escaped = u128::from(self.is_escaped);
        while backslashes != 0 {
            let bit = u128::from(backslashes & backslashes.wrapping_neg());
            escaped |= (bit & !escaped) << 1;
            backslashes &= backslashes - 1;
        }
        self.is_escaped = escaped >> bytes & 1 == 1;
        escaped as u64
    }

    /// The bytes from each opening quote up to the closing one.
    #[inline]
    fn strings(&mut self, quotes: u64) -> u64 {
        let toggled =
            [1, 2, 4, 8, 16, 32].into_iter().fold(quotes, |bits, step| bits ^ bits << step);
        let strings = if self.is_in_string { !toggled } else { toggled };
        self.is_in_string = strings >> 63 == 1;
        strings
    }
}
