//! Choosing the members of an archive, and reading those of a tar.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use glob::{MatchOptions, Pattern};
use slicesort_common::{printable, quoted};
use slicesort_xml::{Compression, Decompressed};

use super::courier::Courier;
use super::sniff::{ArchiveKind, TAR_BLOCK_BYTES};
use super::source::{Problem, Source, Unpacked};
use crate::Document;
use crate::document::ByteTable;

/// How many archives may lie within each other. Patent offices ship tars of zips.
const MAX_NESTING: usize = 3;

/// Whether `path` is named like `a.xml` or `a.xml.gz`, and is not hidden.
pub fn is_xml_name(path: &Path) -> bool {
    has_extension(path, &["xml"])
}

/// Whether `path` is named like `a.zip`, `a.tgz` or `a.tar.zst`, and is not hidden.
pub fn is_archive_name(path: &Path) -> bool {
    has_extension(path, &["zip", "tar", "tgz", "tbz", "tbz2", "txz", "tzst"])
}

/// Whether `path` ends in one of `extensions`, before that of any compression, and is not hidden.
pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let is_compressed = Compression::of_path(path) != Compression::None;
    let name = Path::new(
        if is_compressed { path.file_stem() } else { path.file_name() }.unwrap_or_default(),
    );
    name.extension().is_some_and(|own| extensions.iter().any(|one| own.eq_ignore_ascii_case(one)))
        && !name.as_os_str().as_encoded_bytes().starts_with(b".")
}

/// Picks the members of one archive that are read, and counts the others.
pub(super) struct MemberChoice<'a> {
    archive: &'a Arc<str>,
    /// The user's pattern, which is for the outermost archive.
    pattern: Option<&'a Pattern>,
    chosen: u64,
    passed_over: u64,
    example: Option<String>,
}

impl<'a> MemberChoice<'a> {
    pub fn new(archive: &'a Arc<str>, source: &'a Source, nesting: usize) -> Self {
        let pattern = source.members.as_ref().filter(|_| nesting == 0);
        Self { archive, pattern, chosen: 0, passed_over: 0, example: None }
    }

    /// What messages call the file at `path` in the archive, if it is to be read.
    pub fn choose(&mut self, path: &[u8]) -> Option<Arc<str>> {
        const AS_A_SHELL: MatchOptions = MatchOptions {
            case_sensitive: true,
            require_literal_separator: true,
            require_literal_leading_dot: true,
        };
        let path = String::from_utf8_lossy(path);
        let parts: Vec<_> =
            path.split(['/', '\\']).filter(|part| !matches!(*part, "" | ".")).collect();
        let is_hidden =
            parts.iter().any(|part| part.starts_with('.') && *part != ".." || *part == "__MACOSX");
        let path = parts.join("/");
        let is_chosen = match self.pattern {
            Some(pattern) => pattern.as_str() == path || pattern.matches_with(&path, AS_A_SHELL),
            None => !is_hidden && (is_xml_name(path.as_ref()) || is_archive_name(path.as_ref())),
        };
        if is_chosen {
            self.chosen += 1;
            return Some(format!("{}/{path}", self.archive).into());
        }
        if !is_hidden {
            self.passed_over += 1;
            self.example.get_or_insert(path);
        }
        None
    }

    /// The warning about members that the user may have meant, or about finding none.
    pub fn warning(self) -> Option<String> {
        let archive = printable(self.archive);
        let example = self
            .example
            .as_ref()
            .map(|path| format!(", such as {}", quoted(path)))
            .unwrap_or_default();
        match (self.pattern, self.passed_over) {
            (Some(pattern), others) => (self.chosen == 0).then(|| {
                format!(
                    "{archive}: {} matches none of its {others} members{example}",
                    quoted(pattern.as_str())
                )
            }),
            (None, 0) => (self.chosen == 0).then(|| format!("{archive}: the archive is empty")),
            (None, others) => {
                let extension =
                    self.example.as_deref().and_then(|path| Path::new(path).extension());
                let ending = extension.map(|it| format!(".{}", it.display())).unwrap_or_default();
                Some(format!(
                    "{archive}: members that were passed over: {others}{example}; an archive stands for its .xml members; to read others, give a glob such as `{archive}/**/*{}`",
                    printable(&ending)
                ))
            }
        }
    }
}

impl Courier {
    /// Takes an input that may be compressed, and may be an archive within `nesting` others.
    pub(super) fn take_stream(
        &mut self,
        name: &Arc<str>,
        input: &mut dyn Read,
        source: &Arc<Source>,
        nesting: usize,
    ) -> Result<(), Problem> {
        let mut header = Vec::new();
        input.take(TAR_BLOCK_BYTES as u64).read_to_end(&mut header)?;
        let input = &mut header.as_slice().chain(input);
        if self.delivery.trials.is_none() || Compression::of_content(&header) == Compression::None {
            return self.unpack(name, input, &header, source, nesting);
        }
        // A checksum comes after all documents that it is for, and none may be passed on before it.
        let packed = ByteTable::of_reader(name, input, &self.scratch)??;
        let open = || Document::of_table(packed.clone(), None).take_bytes();
        if self.delivery.options.is_concatenated
            || ArchiveKind::of_reader(&mut open(), &self.limits).is_some()
        {
            let content = Decompressed::new(open(), &header, &self.limits)?;
            let memory = self.scratch.reservation("the decompressor");
            memory.resize_here(content.window_bytes)?;
            source.verify(content)?;
        }
        self.unpack(name, &mut open(), &header, source, nesting)
    }

    /// Takes an `input` that begins with `header`.
    fn unpack(
        &mut self,
        name: &Arc<str>,
        input: &mut dyn Read,
        header: &[u8],
        source: &Arc<Source>,
        nesting: usize,
    ) -> Result<(), Problem> {
        let (mut content, mut start) =
            (Decompressed::new(input, header, &self.limits)?, Vec::new());
        let memory = self.scratch.reservation("the decompressor");
        memory.resize_here(content.window_bytes)?;
        content.by_ref().take(TAR_BLOCK_BYTES as u64).read_to_end(&mut start)?;
        let (kind, content) =
            (ArchiveKind::of_content(&start), &mut start.as_slice().chain(content));
        let refuse = |message: String| Err(io::Error::other(message).into());
        match kind {
            Some(_) if nesting == MAX_NESTING => refuse(format!(
                "more than {MAX_NESTING} archives lie within each other; unpack the outer ones"
            )),
            Some(ArchiveKind::Tar) => self.take_tar(name, content, source, nesting),
            Some(ArchiveKind::Zip) => self.take_zip_stream(name, content, source, nesting),
            None if nesting > 0 => {
                self.take_documents(name, &mut Unpacked(content, source), source)
            }
            None if source.members.is_some() => {
                refuse("this is no zip or tar archive, so it has no members".to_owned())
            }
            None => self.take_documents(name, content, source),
        }
    }

    /// Settles the `outcome` of a member. An archive that unpacks to too much is given up as a whole.
    pub(super) fn settle_member(
        &mut self,
        outcome: Result<(), Problem>,
        name: &Arc<str>,
        source: &Source,
    ) -> Result<(), Problem> {
        if source.is_overblown() { outcome } else { Ok(self.settle(outcome, name, source)?) }
    }

    fn take_tar(
        &mut self,
        name: &Arc<str>,
        content: &mut dyn Read,
        source: &Arc<Source>,
        nesting: usize,
    ) -> Result<(), Problem> {
        let mut choice = MemberChoice::new(name, source, nesting);
        let mut archive = tar::Archive::new(content.take(u64::MAX));
        // Tars that were joined have their end marks between them.
        archive.set_ignore_zeros(true);
        let mut end = 0;
        let damaged = |error: io::Error| {
            io::Error::new(error.kind(), format!("the tar is damaged or cut short ({error})"))
        };
        for entry in archive.entries()? {
            self.check_wanted()?;
            let mut entry = entry.map_err(damaged)?;
            end = entry.raw_file_position()
                + entry.header().entry_size()?.next_multiple_of(TAR_BLOCK_BYTES as u64);
            let kind = entry.header().entry_type();
            let is_link = kind.is_hard_link() || kind.is_symlink();
            let is_file = is_link || kind.is_file() || kind.is_contiguous() || kind.is_gnu_sparse();
            let Some(member) = is_file.then(|| choice.choose(&entry.path_bytes())).flatten() else {
                continue;
            };
            let outcome = match is_link {
                true => Err(io::Error::other("it is a link, which a stream cannot follow; pack it with `tar --dereference --hard-dereference`").into()),
                false => self.take_stream(&member, &mut entry, source, nesting + 1),
            };
            self.settle_member(outcome, &member, source)?;
        }
        if end == 0 && !is_archive_name(Path::new(&**name)) {
            return Err(io::Error::other(
                "it holds only zero bytes, as a transfer that has failed may leave",
            )
            .into());
        }
        // Only the end mark tells a whole tar from one that was cut between two members.
        let read_bytes = u64::MAX - archive.into_inner().limit();
        if read_bytes < end + TAR_BLOCK_BYTES as u64 {
            return Err(damaged(io::Error::other("it has no end mark")).into());
        }
        self.delivery.inputs.add_archive(choice.warning());
        Ok(())
    }
}
