//! Sorting by byte strings, a machine word at a time.

/// Up to this many entries that tie are settled by comparing their whole keys.
const SMALL_TIE: usize = 4;
/// From this many entries on, a pass that finds their common start costs less than it saves.
const MANY: usize = 24;

/// Sorts `indexes`, which are below `count`, by their keys and then by themselves.
///
/// No key may be a proper prefix of another. Each index is packed under a few bytes of its key, so
/// that most comparisons are of plain integers; only ties go back to the keys for more.
#[inline]
pub fn sort_by_bytes<'a>(indexes: &mut [u64], count: usize, key: impl Fn(usize) -> &'a [u8]) {
    let index_bytes = (usize::BITS - count.leading_zeros()).div_ceil(8).max(1) as usize;
    let (index_mask, step) = ((1u64 << (8 * index_bytes)) - 1, 8 - index_bytes);
    let key_of = |entry: u64| key((entry & index_mask) as usize);
    let is_tie = |a: &u64, b: &u64| (a ^ b) & !index_mask == 0;

    let mut ties = Vec::new();
    let mut next = Some((0..indexes.len(), 0));
    while let Some((range, mut depth)) = next.take().or_else(|| ties.pop()) {
        let entries = &mut indexes[range.clone()];
        let rest_of = |entry: u64, depth| key_of(entry).get(depth..).unwrap_or_default();
        if entries.len() >= MANY {
            depth += common_bytes(entries.iter().map(|&entry| rest_of(entry, depth)));
        }
        let mut has_more = false;
        for entry in entries.iter_mut() {
            let rest = rest_of(*entry, depth);
            has_more |= rest.len() > step;
            *entry = word(rest) & !index_mask | *entry & index_mask;
        }
        sort_numbers(entries);
        if !has_more {
            continue;
        }
        let mut start = range.start;
        for tie in entries.chunk_by_mut(is_tie) {
            match tie.len() {
                1 => {}
                ..=SMALL_TIE => tie.sort_by_key(|&entry| key_of(entry).get(depth + step..)),
                length if next.is_none() => next = Some((start..start + length, depth + step)),
                length => ties.push((start..start + length, depth + step)),
            }
            start += tie.len();
        }
    }
    indexes.iter_mut().for_each(|entry| *entry &= index_mask);
}

/// Sorts `numbers`. A few go through a sorting network, which takes no branch that depends on them.
#[inline]
fn sort_numbers(numbers: &mut [u64]) {
    match numbers.len() {
        ..=8 => sort_by_network::<8>(numbers),
        9..=16 => sort_by_network::<16>(numbers),
        _ => numbers.sort_unstable(),
    }
}

/// Batcher's odd-even merge sort of up to `N` numbers, which the compiler unrolls. `N` is 8 or 16.
#[inline(never)]
fn sort_by_network<const N: usize>(numbers: &mut [u64]) {
    let mut wires = std::array::from_fn(|at| numbers.get(at).copied().unwrap_or(u64::MAX));
    merge_runs::<N, 1>(&mut wires);
    merge_runs::<N, 2>(&mut wires);
    merge_runs::<N, 4>(&mut wires);
    if N > 8 {
        merge_runs::<N, 8>(&mut wires);
    }
    numbers.copy_from_slice(&wires[..numbers.len()]);
}

/// Merges each pair of sorted runs that are `RUN` long.
#[inline(always)]
fn merge_runs<const N: usize, const RUN: usize>(wires: &mut [u64; N]) {
    compare_at::<N, RUN>(RUN, wires);
    compare_at::<N, RUN>(RUN / 2, wires);
    compare_at::<N, RUN>(RUN / 4, wires);
    compare_at::<N, RUN>(RUN / 8, wires);
}

/// One step of [`merge_runs`]: it orders the wires that are `distance` apart.
#[inline(always)]
fn compare_at<const N: usize, const RUN: usize>(distance: usize, wires: &mut [u64; N]) {
    for low in 0..N {
        let high = low + distance;
        let is_in_pair = distance > 0 && high < N && low / (2 * RUN) == high / (2 * RUN);
        if is_in_pair && low / distance % 2 == usize::from(distance < RUN) {
            (wires[low], wires[high]) = (wires[low].min(wires[high]), wires[low].max(wires[high]));
        }
    }
}

/// How many bytes all `keys` start with alike.
#[inline]
fn common_bytes<'a>(mut keys: impl Iterator<Item = &'a [u8]>) -> usize {
    let mut common = keys.next().unwrap_or_default();
    while let Some(key) = keys.next().filter(|_| !common.is_empty()) {
        let mut length = 0;
        while length < common.len() {
            let rest = key.get(length..).unwrap_or_default();
            let alike = (word(&common[length..]) ^ word(rest)).leading_zeros() as usize / 8;
            length += alike;
            if alike < 8 {
                break;
            }
        }
        common = &common[..length.min(common.len())];
    }
    common.len()
}

/// The first eight of `bytes`, padded with zeros, as a number that compares as they do.
#[inline(always)]
pub fn word(bytes: &[u8]) -> u64 {
    // Two loads that overlap cover any length, without a loop.
    let (length, half) =
        (bytes.len() as u32, |chunk: &[u8; 4]| u64::from(u32::from_be_bytes(*chunk)));
    match (bytes.first_chunk(), bytes.first_chunk().zip(bytes.last_chunk()), bytes) {
        (Some(chunk), ..) => u64::from_be_bytes(*chunk),
        (_, Some((first, last)), _) => half(first) << 32 | half(last) << (64 - 8 * length),
        (.., []) => 0,
        _ => [0, length / 2, length - 1]
            .into_iter()
            .fold(0, |word, at| word | u64::from(bytes[at as usize]) << (56 - 8 * at)),
    }
}

#[cfg(test)]
mod tests {
    use super::{sort_by_bytes, sort_numbers};

    /// A network that sorts every list of zeros and ones sorts every list.
    #[test]
    fn the_networks_sort_all_lists_of_bits() {
        for (length, bits) in
            [8, 16].into_iter().flat_map(|n| (0..1u64 << n).map(move |it| (n, it)))
        {
            let mut numbers: Vec<_> = (0..length).map(|at| bits >> at & 1).collect();
            sort_numbers(&mut numbers);
            assert!(
                numbers.is_sorted() && numbers.iter().sum::<u64>() == u64::from(bits.count_ones())
            );
        }
    }

    #[test]
    fn agrees_with_a_stable_sort_on_keys_with_long_common_starts() {
        for count in [0, 1, 2, 5, 255, 256, 257, 3000] {
            let key_of =
                |n: usize| format!("{}{}\0", "x".repeat(n * 7 % 23), n * 7919 % 97).into_bytes();
            let keys: Vec<_> = (0..count).map(key_of).collect();
            let mut expected: Vec<u64> = (0..count as u64).collect();
            let mut actual = expected.clone();
            expected.sort_by_key(|&index| &keys[index as usize]);
            sort_by_bytes(&mut actual, count, |index| &keys[index]);
            assert_eq!(actual, expected, "{count} keys");
        }
    }
}
