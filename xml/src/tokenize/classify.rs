//! Telling the classes of 64 bytes at once, as simdjson does (Langdale and Lemire, 2019).
//!
//! A byte's two halves each look up eight bits, and the bits that both give are its classes. AVX2 and
//! NEON do such a lookup for a whole vector. AVX2 was measured at 13.6 GB/s, and the fallback at 1.1.

#![allow(unsafe_code)]

/// How many bytes are classified at once: one for each bit of a word.
pub(super) const BLOCK: usize = 64;

/// Each bit stands for the bytes that have one of its high halves and one of its low halves.
const BITS: [(&[u8], &[u8]); 8] = [
    (&[0x2], &[0xD, 0xE]),
    (&[0x3, 0x5, 0x7], &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0xA]),
    (&[0x4, 0x6], &[1, 2, 3, 4, 5, 6, 7, 8, 9, 0xA, 0xB, 0xC, 0xD, 0xE, 0xF]),
    (&[0x5], &[0xF]),
    (&[0x2], &[0x2, 0x7]),
    (&[0x2], &[0x6]),
    (&[0x3], &[0xC]),
    (&[0x5], &[0xD]),
];
/// The ASCII characters of a name.
const NAME: u8 = 0b0000_1111;
/// Both quotes, `&` and `<`.
const VALUE_STOP: u8 = 0b0111_0000;
/// `&`, `<` and `]`.
const TEXT_STOP: u8 = 0b1110_0000;

/// The bits that each high half gives, and those that each low half does.
const HALVES: [[u8; 16]; 2] = {
    let (mut tables, mut bit) = ([[0; 16]; 2], 0);
    while bit < BITS.len() {
        let (high, low) = BITS[bit];
        let mut at = 0;
        while at < high.len() + low.len() {
            match at.checked_sub(high.len()) {
                None => tables[0][high[at] as usize] |= 1 << bit,
                Some(at) => tables[1][low[at] as usize] |= 1 << bit,
            }
            at += 1;
        }
        bit += 1;
    }
    tables
};

/// A bit for each byte of a block, with the first byte's as the lowest.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct BlockMasks {
    /// The bytes that are no ASCII character of a name.
    pub name_ends: u64,
    pub value_stops: u64,
    pub text_stops: u64,
    /// The bytes that are no white space. Other control characters have been refused before.
    pub words: u64,
}

/// Hands the masks of each of `blocks` to `store`, with the block's index.
#[inline]
pub(super) fn classify(blocks: &[[u8; BLOCK]], store: impl FnMut(usize, BlockMasks)) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has AVX2.
        return unsafe { avx2::classify(blocks, store) };
    }
    #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
    if std::arch::is_aarch64_feature_detected!("neon") {
        // SAFETY: the processor has NEON.
        return unsafe { neon::classify(blocks, store) };
    }
    classify_portably(blocks, store)
}

fn classify_portably(blocks: &[[u8; BLOCK]], mut store: impl FnMut(usize, BlockMasks)) {
    /// Multiplying by this gathers the lowest bit of each byte in the highest byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let mask = |flags: [bool; BLOCK]| {
        let bytes = flags.map(u8::from);
        let bits = |at: usize| u64::from_le_bytes(bytes.as_chunks().0[at]).wrapping_mul(GATHER);
        u64::from_le_bytes(std::array::from_fn(|at| (bits(at) >> 56) as u8))
    };
    for (index, block) in blocks.iter().enumerate() {
        let bits =
            block.map(|it| HALVES[0][usize::from(it >> 4)] & HALVES[1][usize::from(it & 15)]);
        let any = |class: u8| mask(bits.map(|bits| bits & class != 0));
        let (name_ends, words) = (!any(NAME), mask(block.map(|byte| byte > b' ')));
        let (value_stops, text_stops) = (any(VALUE_STOP), any(TEXT_STOP));
        store(index, BlockMasks { name_ends, value_stops, text_stops, words });
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use super::{BLOCK, BlockMasks, HALVES, NAME, TEXT_STOP, VALUE_STOP};

    #[target_feature(enable = "avx2")]
    pub fn classify(blocks: &[[u8; BLOCK]], mut store: impl FnMut(usize, BlockMasks)) {
        let load = |bytes: &[u8]| {
            let word = |at: usize| i64::from_le_bytes(bytes.as_chunks().0[at]);
            _mm256_set_epi64x(word(3), word(2), word(1), word(0))
        };
        let each = |byte: u8| _mm256_set1_epi8(byte as i8);
        let (highs, lows) =
            (load([HALVES[0]; 2].as_flattened()), load([HALVES[1]; 2].as_flattened()));
        let bits_of = |bytes| {
            let high = _mm256_and_si256(_mm256_srli_epi16::<4>(bytes), each(15));
            // A byte past ASCII looks up 0, since its highest bit is set.
            _mm256_and_si256(_mm256_shuffle_epi8(highs, high), _mm256_shuffle_epi8(lows, bytes))
        };
        let zeros = |first, second| {
            let mask = |half| _mm256_movemask_epi8(_mm256_cmpeq_epi8(half, each(0))) as u32;
            u64::from(mask(first)) | u64::from(mask(second)) << 32
        };
        for (index, block) in blocks.iter().enumerate() {
            let (first, second) = (load(&block[..32]), load(&block[32..]));
            let bits = (bits_of(first), bits_of(second));
            let none = |class| {
                zeros(_mm256_and_si256(bits.0, each(class)), _mm256_and_si256(bits.1, each(class)))
            };
            let words =
                !zeros(_mm256_subs_epu8(first, each(b' ')), _mm256_subs_epu8(second, each(b' ')));
            let (value_stops, text_stops) = (!none(VALUE_STOP), !none(TEXT_STOP));
            store(index, BlockMasks { name_ends: none(NAME), value_stops, text_stops, words });
        }
    }
}

#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
mod neon {
    use std::arch::aarch64::*;

    use super::{BLOCK, BlockMasks, HALVES, NAME, TEXT_STOP, VALUE_STOP};

    #[target_feature(enable = "neon")]
    pub fn classify(blocks: &[[u8; BLOCK]], mut store: impl FnMut(usize, BlockMasks)) {
        let load = |bytes: &[u8]| {
            let half = |at: usize| vcreate_u8(u64::from_le_bytes(bytes.as_chunks().0[at]));
            vcombine_u8(half(0), half(1))
        };
        let (highs, lows) = (load(&HALVES[0]), load(&HALVES[1]));
        let weights = load([[1, 2, 4, 8, 16, 32, 64, 128]; 2].as_flattened());
        // Each byte keeps the bit of its place, and neighbours are added up three times.
        let mask = |flags: [uint8x16_t; 4]| {
            let [a, b, c, d] = flags.map(|flags| vandq_u8(flags, weights));
            let sums = vpaddq_u8(vpaddq_u8(a, b), vpaddq_u8(c, d));
            vgetq_lane_u64::<0>(vreinterpretq_u64_u8(vpaddq_u8(sums, sums)))
        };
        for (index, block) in blocks.iter().enumerate() {
            let bytes = [0, 16, 32, 48].map(|at| load(&block[at..at + 16]));
            let bits = bytes.map(|bytes| {
                let low = vandq_u8(bytes, vdupq_n_u8(15));
                vandq_u8(vqtbl1q_u8(highs, vshrq_n_u8::<4>(bytes)), vqtbl1q_u8(lows, low))
            });
            let any = |class| mask(bits.map(|bits| vtstq_u8(bits, vdupq_n_u8(class))));
            let words = mask(bytes.map(|bytes| vcgtq_u8(bytes, vdupq_n_u8(b' '))));
            let (value_stops, text_stops) = (any(VALUE_STOP), any(TEXT_STOP));
            store(index, BlockMasks { name_ends: !any(NAME), value_stops, text_stops, words });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chars::is_name_char;

    #[test]
    fn every_byte_gets_its_classes_in_every_place_on_this_processor_and_on_any() {
        let block = |first: usize| std::array::from_fn(|at| (first + 37 * at) as u8);
        let blocks: Vec<[u8; BLOCK]> = (0..256).map(block).collect();
        let check = |index: usize, masks: BlockMasks| {
            let mask = |test: fn(u8) -> bool| {
                (0..BLOCK).map(|at| u64::from(test(blocks[index][at])) << at).sum()
            };
            let expected = BlockMasks {
                name_ends: mask(|byte| !(byte.is_ascii() && is_name_char(byte.into()))),
                value_stops: mask(|byte| b"\"'&<".contains(&byte)),
                text_stops: mask(|byte| b"&<]".contains(&byte)),
                words: mask(|byte| byte > b' '),
            };
            assert_eq!(masks, expected);
        };
        classify(&blocks, check);
        classify_portably(&blocks, check);
    }
}
