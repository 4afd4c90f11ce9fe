//! Parquet's `DELTA_BINARY_PACKED` encoding, with only widths of whole bytes.

use slicesort_common::packing::{Packed, push_number};

/// How many differences share a least value and a width. It is the fewest that Parquet allows.
const BLOCK: usize = 128;

/// Appends `numbers`, of which there is at least one.
pub(super) fn write(mut numbers: impl ExactSizeIterator<Item = i64>, out: &mut Vec<u8>) {
    let miniblocks = 1;
    [BLOCK, miniblocks, numbers.len()].into_iter().for_each(|it| push_number(it as u64, out));
    let mut previous = numbers.next().unwrap_or(0);
    push_number(zigzag(previous), out);
    while numbers.len() > 0 {
        let (mut deltas, mut least, mut most) = ([0; BLOCK], i64::MAX, i64::MIN);
        let count = numbers.len().min(BLOCK);
        for (delta, number) in deltas.iter_mut().zip(&mut numbers) {
            (*delta, previous) = (number.wrapping_sub(previous), number);
            (least, most) = (least.min(*delta), most.max(*delta));
        }
        deltas[count..].fill(least);
        push_number(zigzag(least), out);
        match most.wrapping_sub(least) as u64 {
            0 => pack::<0>(&deltas, least, out),
            1..0x100 => pack::<1>(&deltas, least, out),
            0x100..0x1_0000 => pack::<2>(&deltas, least, out),
            0x1_0000..0x1_0000_0000 => pack::<4>(&deltas, least, out),
            _ => pack::<8>(&deltas, least, out),
        }
    }
}

fn pack<const BYTES: usize>(deltas: &[i64; BLOCK], least: i64, out: &mut Vec<u8>) {
    let mut packed = [[0; BYTES]; BLOCK];
    for (packed, delta) in packed.iter_mut().zip(deltas) {
        packed.copy_from_slice(&delta.wrapping_sub(least).to_le_bytes()[..BYTES]);
    }
    out.push(8 * BYTES as u8);
    out.extend_from_slice(packed.as_flattened());
}

/// Reads what [`write`] wrote, and hands the numbers to `take` a few at a time.
pub(super) fn read(page: &mut Packed, mut take: impl FnMut(&[i64])) {
    let [_, _, count, first] = [(); 4].map(|()| page.number());
    let (mut previous, mut numbers) = (unzigzag(first), [0; BLOCK]);
    take(&[previous]);
    for taken in (1..count as usize).step_by(BLOCK) {
        let least = unzigzag(page.number());
        match page.byte() {
            0 => numbers.fill(0),
            8 => unpack::<1>(page, &mut numbers),
            16 => unpack::<2>(page, &mut numbers),
            32 => unpack::<4>(page, &mut numbers),
            _ => unpack::<8>(page, &mut numbers),
        }
        for number in &mut numbers {
            previous = previous.wrapping_add(number.wrapping_add(least));
            *number = previous;
        }
        take(&numbers[..BLOCK.min(count as usize - taken)]);
    }
}

fn unpack<const BYTES: usize>(page: &mut Packed, deltas: &mut [i64; BLOCK]) {
    for (delta, packed) in deltas.iter_mut().zip(page.take(BYTES * BLOCK).as_chunks::<BYTES>().0) {
        let mut bytes = [0; 8];
        bytes[..BYTES].copy_from_slice(packed);
        *delta = i64::from_le_bytes(bytes);
    }
}

fn zigzag(number: i64) -> u64 {
    (number << 1 ^ number >> 63) as u64
}

fn unzigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}
