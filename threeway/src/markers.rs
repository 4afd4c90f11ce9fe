//! Writing conflicts as git does, around the fewest whole lines.

use similar::{Algorithm, DiffTag, capture_diff_slices};
use slicesort_xml::Newline;

use crate::draft::{Draft, Piece};
use crate::lines::lines_of;
use crate::{BASE, OURS, THEIRS};

/// The values of git's setting `merge.conflictStyle`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum MarkerStyle {
    /// Both sides, without the lines that they share.
    #[default]
    Merge,
    /// Both sides and the base.
    Diff3,
    /// Both sides and the base, without the first and last lines that the sides share.
    ZealousDiff3,
}

/// How conflicts are marked.
#[derive(Debug, Clone)]
pub struct Markers {
    /// Which versions are shown.
    pub style: MarkerStyle,
    /// How many times a marker repeats its character.
    pub size: usize,
    /// What each version is called.
    pub labels: [String; 3],
}

impl Default for Markers {
    fn default() -> Self {
        let labels = ["base", "ours", "theirs"].map(String::from);
        Self { style: MarkerStyle::default(), size: 7, labels }
    }
}

impl Markers {
    /// The text of `draft`, with its conflicts marked.
    pub fn apply(&self, draft: &Draft) -> Vec<u8> {
        let newline = match Newline::used_in(&draft.resolved(OURS)) {
            Some(Newline::CrLf) => Newline::CrLf,
            _ => Newline::Lf,
        };
        let mut writer = MarkerWriter { markers: self, newline, out: Vec::new() };
        // Each version of the lines that are in dispute, until the last of them has ended.
        let mut open: Option<[Vec<u8>; 3]> = None;
        for piece in &draft.pieces {
            match (piece, &mut open) {
                (Piece::Settled(text), None) => writer.out.extend_from_slice(text),
                (Piece::Settled(text), Some(texts)) => {
                    let line = lines_of(text).next().unwrap_or_default();
                    texts.iter_mut().for_each(|text| text.extend_from_slice(line));
                    if line.ends_with(b"\n") {
                        open.take().inspect(|texts| writer.dispute(texts));
                        writer.out.extend_from_slice(&text[line.len()..]);
                    }
                }
                (Piece::Disputed(dispute), open) => {
                    let texts = open.get_or_insert_with(|| {
                        let start = memchr::memrchr(b'\n', &writer.out).map_or(0, |end| end + 1);
                        let line = writer.out.split_off(start);
                        [line.clone(), line.clone(), line]
                    });
                    texts.iter_mut().zip(&dispute.texts).for_each(|(all, more)| all.extend(more));
                    if texts.iter().all(|text| text.is_empty() || text.ends_with(b"\n")) {
                        open.take().inspect(|texts| writer.dispute(texts));
                    }
                }
            }
        }
        open.inspect(|texts| writer.dispute(texts));
        writer.out
    }
}

struct MarkerWriter<'a> {
    markers: &'a Markers,
    newline: Newline,
    out: Vec<u8>,
}

impl MarkerWriter<'_> {
    /// Writes three versions of some whole lines.
    fn dispute(&mut self, texts: &[Vec<u8>; 3]) {
        let [base, ours, theirs] = texts.each_ref().map(|text| Vec::from_iter(lines_of(text)));
        // Two conflicts on one line may add up to equal lines, and must still be seen.
        if ours == theirs {
            return self.conflict([&base, &ours, &theirs]);
        } else if self.markers.style == MarkerStyle::Merge {
            for change in capture_diff_slices(Algorithm::Patience, &ours, &theirs) {
                match change.as_tag_tuple() {
                    (DiffTag::Equal, shared, _) => self.out.extend(ours[shared].concat()),
                    (_, own, their) => self.conflict([&[], &ours[own], &theirs[their]]),
                }
            }
            return;
        }
        let mut versions = [&base[..], &ours[..], &theirs[..]];
        let is_zealous = self.markers.style == MarkerStyle::ZealousDiff3;
        let is_shared = |[base, ours, theirs]: [Option<&&[u8]>; 3]| {
            ours.is_some() && ours == theirs && (is_zealous || ours == base)
        };
        while let firsts = versions.map(<[_]>::first)
            && is_shared(firsts)
        {
            self.out.extend_from_slice(versions[OURS][0]);
            versions = versions.map(|lines| &lines[usize::from(lines.first() == firsts[OURS])..]);
        }
        let unwritten = versions[OURS];
        while let lasts = versions.map(<[_]>::last)
            && is_shared(lasts)
        {
            versions = versions
                .map(|lines| &lines[..lines.len() - usize::from(lines.last() == lasts[OURS])]);
        }
        self.conflict(versions);
        self.out.extend(unwritten[versions[OURS].len()..].concat());
    }

    fn conflict(&mut self, versions: [&[&[u8]]; 3]) {
        self.marker(b'<', Some(OURS));
        self.out.extend(versions[OURS].concat());
        if self.markers.style != MarkerStyle::Merge {
            self.marker(b'|', Some(BASE));
            self.out.extend(versions[BASE].concat());
        }
        self.marker(b'=', None);
        self.out.extend(versions[THEIRS].concat());
        self.marker(b'>', Some(THEIRS));
    }

    fn marker(&mut self, character: u8, labelled: Option<usize>) {
        if self.out.last().is_some_and(|last| *last != b'\n') {
            self.out.extend_from_slice(self.newline.bytes());
        }
        self.out.extend(std::iter::repeat_n(character, self.markers.size));
        if let Some(version) = labelled {
            self.out.extend([b" ", self.markers.labels[version].as_bytes()].concat());
        }
        self.out.extend_from_slice(self.newline.bytes());
    }
}
