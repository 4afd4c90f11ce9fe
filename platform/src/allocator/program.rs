//! The resident pages of the program's own file.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

/// One fault maps a whole folio of the file, which may be 2 MiB, but stops where its mapping ends.
/// So the program is cut into mappings of this size, a multiple of any page's.
const STRIPE_BYTES: usize = 128 << 10;

/// The code and constants of the command, or of Python's extension module. They count as resident
/// once they have been used, though the system can read them from the file again at any time.
pub(super) struct ProgramPages {
    /// Addresses that are read-only, and hold exactly what the file does.
    mappings: Vec<Range<usize>>,
    is_striped: AtomicBool,
}

impl ProgramPages {
    /// Finds the pages in the text of `/proc/self/smaps`.
    pub fn among(smaps: &str) -> Self {
        let mappings = unchanged_mappings(smaps, (Self::among as *const ()).addr());
        Self { mappings, is_striped: AtomicBool::new(false) }
    }

    /// Unmaps the pages. They stay in the page cache, from where those in use soon come back.
    pub fn release(&self) {
        let needs_stripes = !self.is_striped.swap(true, Ordering::Relaxed);
        for mapping in &self.mappings {
            // A flag that its neighbours lack makes every other stripe a mapping of its own.
            let starts = mapping.clone().step_by(2 * STRIPE_BYTES).take_while(|_| needs_stripes);
            let stripes =
                starts.map(|at| (at..mapping.end.min(at + STRIPE_BYTES), libc::MADV_DONTDUMP));
            for (range, advice) in stripes.chain([(mapping.clone(), libc::MADV_DONTNEED)]) {
                // SAFETY: one advice only sets a flag. After the other, the pages are read from the
                // file again, and they hold nothing else.
                unsafe { libc::madvise(range.start as *mut _, range.len(), advice) };
            }
        }
    }
}

/// The read-only mappings in `smaps` of the file that holds `address`, less those with pages that
/// the loader or a debugger has written to.
fn unchanged_mappings(smaps: &str, address: usize) -> Vec<Range<usize>> {
    let (mut unchanged, mut read_only, mut own_file) = (Vec::new(), None, None);
    let hex = |digits| usize::from_str_radix(digits, 16).ok();
    for line in smaps.lines() {
        let mut fields = line.split_ascii_whitespace();
        match [(); 5].map(|()| fields.next().unwrap_or_default()) {
            ["Anonymous:", "0", ..] => unchanged.extend(read_only.take()),
            [range, permissions, _offset, device, inode] if !range.ends_with(':') => {
                let range = range.split_once('-').and_then(|(from, to)| Some(hex(from)?..hex(to)?));
                if inode != "0" && range.as_ref().is_some_and(|range| range.contains(&address)) {
                    own_file = Some((device, inode));
                }
                read_only =
                    range.filter(|_| permissions.starts_with("r-")).zip(Some((device, inode)));
            }
            _ => {}
        }
    }
    unchanged
        .into_iter()
        .filter(|(_, file)| Some(*file) == own_file)
        .map(|(range, _)| range)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_pages_that_the_own_file_can_bring_back_are_released() {
        let mapping = |range, permissions, inode, written_kib| {
            format!(
                "{range} {permissions} 00000000 fe:00 {inode} /a b\nAnonymous: {written_kib} kB\nVmFlags: rd\n"
            )
        };
        let smaps = [
            mapping("1000-2000", "r--p", 7, 0),
            mapping("2000-5000", "r-xp", 7, 0),
            mapping("5000-6000", "r--p", 7, 4),
            mapping("6000-7000", "rw-p", 7, 0),
            mapping("7000-8000", "r-xp", 9, 0),
            mapping("8000-9000", "r-xp", 0, 0),
        ];
        assert_eq!(unchanged_mappings(&smaps.concat(), 0x2345), [0x1000..0x2000, 0x2000..0x5000]);
        assert_eq!(unchanged_mappings(&smaps.concat(), 0x8000), []);
    }
}
