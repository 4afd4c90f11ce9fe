//! Sets of versions, and places in them, as the text that is stored.
//!
//! A set is its intervals in order, such as `1-3,5`. The empty text stands for the parent's set.

use std::ops::RangeInclusive;

/// The intervals of `set`, with `None` for one that cannot be read.
#[inline]
fn try_intervals(set: &[u8]) -> impl Iterator<Item = Option<RangeInclusive<u32>>> {
    parts(set, b',').map(|interval| {
        let mut ends = interval.splitn(2, |&byte| byte == b'-').map(number);
        let first = ends.next()??;
        Some(first..=ends.next().unwrap_or(Some(first))?)
    })
}

/// The intervals of a `set` that [`is_set`] has accepted.
#[inline]
pub(super) fn intervals(set: &[u8]) -> impl Iterator<Item = RangeInclusive<u32>> {
    try_intervals(set).flatten()
}

/// Whether `set` is well formed, and has no version beyond `latest`.
pub(super) fn is_set(set: &[u8], latest: u32) -> bool {
    let mut floor = 0;
    try_intervals(set).all(|interval| {
        interval.is_some_and(|interval| {
            let (first, last) = interval.into_inner();
            std::mem::replace(&mut floor, last) < first && first <= last && last <= latest
        })
    })
}

/// Whether a node whose parent is in `version` is in it too.
#[inline]
pub(super) fn has(set: &[u8], version: u32) -> bool {
    set.is_empty() || intervals(set).any(|interval| interval.contains(&version))
}

/// The last version of a set, or 0 if it is empty.
#[inline]
pub(super) fn last(set: &[u8]) -> u32 {
    set.rsplit(|byte| !byte.is_ascii_digit()).next().and_then(number).unwrap_or(0)
}

/// `set` with a `version` that is later than all its own.
pub(super) fn with(set: &[u8], version: u32) -> Vec<u8> {
    let start = match set.iter().rposition(|byte| !byte.is_ascii_digit()) {
        _ if set.is_empty() => Vec::new(),
        _ if last(set) + 1 < version => [set, b","].concat(),
        Some(at) if set[at] == b'-' => set[..=at].to_vec(),
        _ => [set, b"-"].concat(),
    };
    [start, version.to_string().into_bytes()].concat()
}

/// All versions up to `latest`.
pub(super) fn up_to(latest: u32) -> Vec<u8> {
    match latest {
        0 => Vec::new(),
        1 => b"1".to_vec(),
        _ => format!("1-{latest}").into_bytes(),
    }
}

/// A place: where a node stands in a version that does not have it where the table does.
///
/// It is written `version:staying:position`. The siblings that have no place in that version keep
/// the table's order, and `staying` of them come before this one. `position` breaks ties.
#[derive(Clone, Copy)]
pub(super) struct Relocation {
    pub version: u32,
    pub staying: u64,
    pub position: u64,
}

impl Relocation {
    fn try_all_in(places: &[u8]) -> impl Iterator<Item = Option<Self>> {
        parts(places, b',').map(|place| {
            let mut numbers = place.splitn(3, |&byte| byte == b':');
            Some(Self {
                version: number(numbers.next()?)?,
                staying: number(numbers.next()?).filter(|number| *number < 1 << 62)?,
                position: number(numbers.next()?).filter(|number| *number < 1 << 62)?,
            })
        })
    }

    /// The relocations in a list of `places` that [`Self::is_list`] has accepted.
    pub fn all_in(places: &[u8]) -> impl Iterator<Item = Self> {
        Self::try_all_in(places).flatten()
    }

    /// Whether `places` is a well-formed list.
    pub fn is_list(places: &[u8]) -> bool {
        Self::try_all_in(places).all(|place| place.is_some())
    }

    pub fn appended_to(self, places: &[u8]) -> Vec<u8> {
        let Self { version, staying, position } = self;
        let comma = if places.is_empty() { "" } else { "," };
        [places, format!("{comma}{version}:{staying}:{position}").as_bytes()].concat()
    }

    /// What sorts a child with these `places` among its siblings in `version`. `staying` counts the
    /// siblings so far that have no place there, and this child too if it has none.
    pub fn order_of(places: &[u8], version: u32, staying: &mut u64) -> [u64; 2] {
        match Self::all_in(places).find(|place| place.version == version) {
            Some(place) => [place.staying, place.position],
            None => [std::mem::replace(staying, *staying + 1), u64::MAX - 1],
        }
    }
}

#[inline]
fn parts(list: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    list.split(move |&byte| byte == separator).filter(|_| !list.is_empty())
}

#[inline]
fn number<T: std::str::FromStr>(digits: &[u8]) -> Option<T> {
    str::from_utf8(digits).ok().filter(|digits| !digits.starts_with('+'))?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_grows_by_its_last_interval() {
        let mut set = Vec::new();
        for version in [1, 2, 3, 5, 9, 10, 11] {
            set = with(&set, version);
            assert!(is_set(&set, version) && last(&set) == version);
        }
        assert_eq!(set, b"1-3,5,9-11");
        assert_eq!((1..=12).filter(|version| has(&set, *version)).count(), 7);
    }

    #[test]
    fn a_set_is_refused_unless_it_ascends_within_the_archive() {
        for set in ["0", "3-2", "1,1", "1-3,2", "1,", "-1", "1-2-3", "x", "13"] {
            assert!(!is_set(set.as_bytes(), 12), "{set}");
        }
    }
}
