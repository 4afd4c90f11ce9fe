//! The merge of whole files: by lines where that is right, and otherwise by structure.

use std::{io, panic, thread};

use slicesort_xml::{Encoding, Error};

use crate::draft::Draft;
use crate::source::{ReadOptions, Source, Version, encode};
use crate::tree::{Census, Censuses, Tree};
use crate::{OURS, SIDES, changed_side, lines, structure};

/// About how much memory a merge takes for each byte of its three versions.
pub const MEMORY_PER_BYTE: usize = 24;
/// The stack that the merge of one level of elements takes, in a build without optimisation.
const STACK_BYTES_PER_LEVEL: usize = 16 << 10;

/// The outcome of a merge.
#[derive(Debug)]
pub struct Merged {
    /// The merged text. It is UTF-8, unless the versions were merged as bytes.
    pub draft: Draft,
    encoding: Encoding,
    /// Why the versions could be merged only by their lines.
    pub fault: Option<Error>,
}

impl Merged {
    /// The bytes of the file that has `text`, which is made from the draft.
    pub fn encode(&self, text: &[u8]) -> io::Result<Vec<u8>> {
        encode(text, self.encoding)
    }
}

/// Merges the base, ours and theirs. It fails only if git does, or if they are neither XML nor text.
pub fn merge(versions: [Version; 3], options: &ReadOptions) -> io::Result<Merged> {
    let longest = versions.iter().map(|version| version.bytes.len()).max().unwrap_or(0);
    let levels = options.limits.max_depth.min(longest / "<a></a>".len()) + 64;
    thread::scope(|scope| {
        let worker = thread::Builder::new().stack_size(2 * levels * STACK_BYTES_PER_LEVEL);
        let worker = worker.spawn_scoped(scope, || merge_on_this_thread(versions, options))?;
        worker.join().unwrap_or_else(|payload| panic::resume_unwind(payload))
    })
}

/// Merges the base, ours and theirs by their lines alone, as git would without a driver.
pub fn merge_lines(versions: &[Version; 3]) -> io::Result<Merged> {
    if let Some(binary) = versions.iter().find(|version| version.bytes.contains(&0)) {
        let message = format!("{} is neither well-formed XML nor lines of text", binary.name);
        return Err(io::Error::new(io::ErrorKind::InvalidData, message));
    }
    let draft = lines::merge(versions.each_ref().map(|version| &version.bytes[..]))?;
    Ok(Merged { draft, encoding: Encoding::UTF_8, fault: None })
}

fn merge_on_this_thread(versions: [Version; 3], options: &ReadOptions) -> io::Result<Merged> {
    let outcome = all(versions.clone().map(|version| Source::read(version, options)))
        .and_then(|sources| merge_sources(with_one_newline(sources, options), options));
    outcome.unwrap_or_else(|fault| Ok(Merged { fault: Some(fault), ..merge_lines(&versions)? }))
}

/// Merges well-formed versions, unless one has a fault that leaves only its lines to merge.
fn merge_sources(sources: [Source; 3], options: &ReadOptions) -> Result<io::Result<Merged>, Error> {
    if let Some(marked) = sources.iter().find(|source| source.holds_markers()) {
        let cause = "it holds the markers of a conflict".to_owned();
        return Err(Error::new(marked.chunks[0].file(), None, cause));
    }
    let trees = all(sources.each_ref().map(|source| Tree::of(source, options)))?;
    let encodings = sources.each_ref().map(|source| source.encoding);
    let encoding = encodings[changed_side(encodings).unwrap_or(OURS)];
    let draft = choose(&trees, encoding, options);
    let is_encodable =
        |draft: &Draft| SIDES.iter().all(|side| encode(&draft.resolved(*side), encoding).is_ok());
    if encodings != [encoding; 3] && !draft.as_ref().is_ok_and(is_encodable) {
        let cause = format!("{} lacks a character of the other side", encoding.name());
        return Err(Error::new(sources[OURS].chunks[0].file(), None, cause));
    }
    Ok(draft.map(|draft| Merged { draft, encoding, fault: None }))
}

/// The line merge if it is clean and sound, and else the merge by structure.
fn choose(trees: &[Tree; 3], encoding: Encoding, options: &ReadOptions) -> io::Result<Draft> {
    let (texts, known) = (
        trees.each_ref().map(|tree| tree.document.source),
        Censuses(trees.each_ref().map(|tree| &tree.census)),
    );
    let census_of = |draft: &Draft| -> Option<Census> {
        let source = Source::of_text(&draft.resolved(OURS), encoding, options)?;
        Some(Tree::of(&source, options).ok()?.census)
    };
    let is_whole =
        |census: &Census| !known.lose_step(census) && known.lost_prefixes(census).is_empty();
    let by_lines = lines::merge(texts)?;
    let line_census = by_lines.is_clean().then(|| census_of(&by_lines)).flatten();
    let line_census = line_census.filter(|census| !known.gain_repeated_key(census));
    if line_census.as_ref().is_some_and(|census| is_whole(census) && !known.gain_copies(census)) {
        return Ok(by_lines);
    }

    let mut by_structure = structure::merge(trees, &[])?;
    let mut census = census_of(&by_structure);
    let needed_prefixes = census.as_ref().map_or(Vec::new(), |census| known.lost_prefixes(census));
    if !needed_prefixes.is_empty() {
        by_structure = structure::merge(trees, &needed_prefixes)?;
        census = census_of(&by_structure);
    }
    let is_sound = census.is_some_and(|census| {
        is_whole(&census)
            && !known.gain_repeated_key(&census)
            && !known.gain_repeated_item(&census)
            && !known.gain_shared_place(&census)
    });
    Ok(match (by_structure.is_clean(), by_lines.is_clean()) {
        (true, _) if is_sound => by_structure,
        // What is only suspect in a clean line merge, such as equal elements, is no reason for a conflict.
        _ if line_census.is_some() => by_lines,
        (false, _) => by_structure,
        (true, false) => by_lines,
        (true, true) => {
            let mut whole = Draft::default();
            whole.push_dispute(texts.map(<[u8]>::to_vec), "/".to_owned());
            whole
        }
    })
}

/// Gives all versions the line end that a side has changed to, so that this is no change to each line.
fn with_one_newline(sources: [Source; 3], options: &ReadOptions) -> [Source; 3] {
    let newlines = sources.each_ref().map(Source::newline);
    let wanted = changed_side(newlines).and_then(|side| newlines[side]);
    let Some(wanted) = wanted.filter(|_| newlines.iter().all(Option::is_some)) else {
        return sources;
    };
    sources.map(|source| {
        if source.newline() == Some(wanted) {
            return source;
        }
        let mut text = Vec::new();
        wanted.push_converted(&source.text, &mut text);
        Source::of_text(&text, source.encoding, options).unwrap_or(source)
    })
}

fn all<T>([base, ours, theirs]: [Result<T, Error>; 3]) -> Result<[T; 3], Error> {
    Ok([base?, ours?, theirs?])
}
