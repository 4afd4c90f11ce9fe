//! The output of an export: one file, or a folder of parts, tables or partitions.

use std::path::Path;

use slicesort_engine::spill::Budget;
use slicesort_operators::nested::{DEFINITIONS_FILE, OutputPiece, TableLayout, WriteOptions};
use slicesort_xml::Compression;

use super::{FileSet, FolderKind, Output, Sink};
use crate::{Error, FileReport, Format, Result};

/// The most files in a folder. Their names sort in the order of their rows only while all numbers
/// have five digits.
const MAX_FILES: usize = 100_000;

const EXTENSIONS: [(Format, &str); 5] = [
    (Format::Parquet, "parquet"),
    (Format::Arrow, "arrow"),
    (Format::ArrowStream, "arrows"),
    (Format::JsonLines, "jsonl"),
    (Format::Csv, "csv"),
];

pub(crate) struct Parts<'a> {
    /// In a folder, a file is begun by its first bytes.
    current: Option<Sink<'a>>,
    folder: Option<PartFolder>,
    files: Vec<FileReport>,
    memory_bytes: usize,
}

pub(crate) struct PartFolder {
    name: String,
    /// `.parquet`, or `.jsonl.gz`.
    extension: String,
    /// The folder of the next parts within the output. It is empty or ends in `/`.
    subfolder: String,
    /// How many parts that has so far.
    files: usize,
    budget: Budget,
    pub set: FileSet,
}

impl<'a> Parts<'a> {
    pub fn open(
        output: Output<'a>,
        layout: &TableLayout,
        options: &WriteOptions,
        budget: Budget,
    ) -> Result<Self> {
        if let Some(folder) = PartFolder::open(&output, layout, options, budget)? {
            // That is the most that compressing takes.
            let memory_bytes = folder.set.memory_bytes()
                + if output.is_compressed() { budget.memory_bytes() / 8 } else { 0 };
            return Ok(Self {
                current: None,
                folder: Some(folder),
                files: Vec::new(),
                memory_bytes,
            });
        }
        let (files, sink) =
            (vec![FileReport { path: output.shown(), rows: 0 }], output.open(budget)?);
        Ok(Self { memory_bytes: sink.memory_bytes(), current: Some(sink), folder: None, files })
    }

    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    pub fn take(&mut self, piece: OutputPiece) -> Result<()> {
        match (piece, &mut self.current, &mut self.folder) {
            (OutputPiece::Bytes(bytes), Some(sink), _) => sink.write(&bytes),
            (OutputPiece::Rows(rows), ..) => {
                self.files.last_mut().into_iter().for_each(|file| file.rows += rows);
                Ok(())
            }
            (_, _, None) => Ok(()),
            (piece, current, Some(folder)) => {
                current.take().map_or(Ok(()), |full| folder.close(full))?;
                let name = match &piece {
                    OutputPiece::Table(name) => format!("{name}{}", folder.extension),
                    OutputPiece::TextFile(name) => {
                        return folder.create(name).map(|sink| *current = Some(sink));
                    }
                    OutputPiece::Folder(name) => {
                        (folder.subfolder, folder.files) = (format!("{name}/"), 0);
                        return Ok(());
                    }
                    _ => folder.next_part()?,
                };
                let sink = current.insert(folder.create(&name)?);
                self.files.push(FileReport { path: folder.path_of(&name), rows: 0 });
                if let OutputPiece::Bytes(bytes) = piece { sink.write(&bytes) } else { Ok(()) }
            }
        }
    }

    /// Makes the output appear, and returns the files of its tables.
    pub fn commit(self) -> Result<Vec<FileReport>> {
        match self.folder {
            None => self.current.map_or(Ok(()), Sink::commit)?,
            Some(mut folder) => {
                self.current.map_or(Ok(()), |last| folder.close(last))?;
                folder.commit()?;
            }
        }
        Ok(self.files)
    }
}

impl PartFolder {
    /// Begins the folder of `output`, unless that is to be one file.
    pub fn open(
        output: &Output,
        layout: &TableLayout,
        options: &WriteOptions,
        budget: Budget,
    ) -> Result<Option<Self>> {
        let (option, is_replaceable): (_, fn(&[String]) -> bool) = match layout {
            TableLayout::Nested if options.max_file_bytes.is_none() => return Ok(None),
            TableLayout::Nested => {
                ("--max-file-size", |paths| paths.iter().all(|path| is_part(path)))
            }
            TableLayout::Tables => ("--tables", are_tables),
            TableLayout::Partitions(_) => {
                ("--partition-by", |paths| paths.iter().all(|path| is_in_partition(path)))
            }
        };
        let path = output.name().ok_or_else(|| {
            Error::usage(format!("{option} writes a folder, which -o has to name"))
        })?;
        let format = EXTENSIONS
            .iter()
            .find(|(format, _)| *format == options.format)
            .map_or("", |(_, extension)| extension);
        let compression = path
            .extension()
            .filter(|_| output.is_compressed())
            .map(|name| format!(".{}", name.display()));
        let (name, extension) =
            (output.shown(), format!(".{format}{}", compression.unwrap_or_default()));
        let kind = FolderKind { manifest: None, is_replaceable, is_durable: false };
        let set = FileSet::at(path, Some(kind), &output.stores, budget)
            .map_err(Error::cannot("write", &name))?;
        Ok(Some(Self { set, name, extension, subfolder: String::new(), files: 0, budget }))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Commits the folder with `files` as its parts, and returns their new paths. They are on the
    /// same file system or in the same store.
    pub fn adopt<'f>(mut self, files: impl Iterator<Item = &'f str>) -> Result<Vec<String>> {
        let mut paths = Vec::new();
        for file in files {
            let name = self.next_part()?;
            self.set.adopt(file, &name).map_err(Error::cannot("write", &self.name))?;
            paths.push(self.path_of(&name));
        }
        self.commit().map(|()| paths)
    }

    fn commit(self) -> Result<()> {
        self.set.commit().map_err(Error::cannot("write", &self.name))
    }

    fn path_of(&self, name: &str) -> String {
        format!("{}/{name}", self.name.trim_end_matches('/'))
    }

    fn next_part(&mut self) -> Result<String> {
        if self.files == MAX_FILES {
            return Err(Error::usage(format!(
                "{} would hold more than {MAX_FILES} files; raise --max-file-size",
                self.name
            )));
        }
        self.files += 1;
        Ok(format!("{}part-{:05}{}", self.subfolder, self.files - 1, self.extension))
    }

    fn create<'a>(&self, name: &str) -> Result<Sink<'a>> {
        Sink::file(
            &self.name,
            Compression::of_path(Path::new(name)),
            self.set.create(name),
            self.budget,
        )
    }

    fn close(&mut self, file: Sink) -> Result<()> {
        file.finish(|file| self.set.close(file))
    }
}

/// The name of a table's file without its extensions.
fn stem_of(name: &str) -> Option<&str> {
    let (stem, extensions) = name.split_once('.')?;
    let format = extensions.split('.').next()?;
    (!name.contains('/') && EXTENSIONS.iter().any(|(_, known)| *known == format)).then_some(stem)
}

fn is_part(name: &str) -> bool {
    let number = stem_of(name).and_then(|stem| stem.strip_prefix("part-"));
    number
        .is_some_and(|number| number.len() == 5 && number.bytes().all(|byte| byte.is_ascii_digit()))
}

fn is_in_partition(path: &str) -> bool {
    let mut names = path.rsplit('/');
    names.next().is_some_and(is_part) && names.all(|folder| folder.contains('='))
}

/// Whether `paths` are the definitions, one table, and tables whose names start with that one's.
fn are_tables(paths: &[String]) -> bool {
    fn table_of(path: &str) -> Option<&str> {
        path.split_once('/')
            .map_or_else(|| stem_of(path), |(table, part)| is_part(part).then_some(table))
    }
    let tables: Option<Vec<_>> =
        paths.iter().filter(|path| *path != DEFINITIONS_FILE).map(|path| table_of(path)).collect();
    tables.is_some_and(|tables| {
        let top = tables.iter().min_by_key(|name| name.len()).copied().unwrap_or_default();
        let is_below = |name: &&str| {
            name.strip_prefix(top).is_some_and(|rest| rest.is_empty() || rest.starts_with("__"))
        };
        paths.is_empty() || tables.len() < paths.len() && tables.iter().all(is_below)
    })
}
