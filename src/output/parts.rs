//! The output of an export: one file, or a folder of numbered ones.

use std::path::Path;

use slicesort_engine::spill::Budget;
use slicesort_operators::nested::WriteOptions;
use slicesort_xml::Compression;

use super::{FileSet, FolderKind, Output, Sink};
use crate::{Error, Format, Result};

/// The most files in a folder. Their names sort in the order of their rows only while all numbers
/// have five digits.
const MAX_FILES: usize = 100_000;

const FOLDER_KIND: FolderKind = FolderKind {
    manifest: None,
    is_replaceable: |names| names.iter().all(|name| is_part(name)),
    is_durable: false,
};

pub(crate) struct Parts<'a> {
    current: Sink<'a>,
    folder: Option<PartFolder>,
}

pub(crate) struct PartFolder {
    name: String,
    /// `.parquet`, or `.jsonl.gz`.
    extension: String,
    files: usize,
    budget: Budget,
    pub set: FileSet,
}

impl<'a> Parts<'a> {
    pub fn open(output: Output<'a>, options: &WriteOptions, budget: Budget) -> Result<Self> {
        let Some(mut folder) = PartFolder::open(&output, options, budget)? else {
            return Ok(Self { current: output.open(budget)?, folder: None });
        };
        Ok(Self { current: folder.new_file()?, folder: Some(folder) })
    }

    pub fn memory_bytes(&self) -> usize {
        self.current.memory_bytes()
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.current.write(bytes)
    }

    pub fn next_file(&mut self) -> Result<()> {
        let Some(folder) = &mut self.folder else { return Ok(()) };
        let full = std::mem::replace(&mut self.current, folder.new_file()?);
        folder.close(full)
    }

    pub fn commit(self) -> Result<()> {
        let Some(mut folder) = self.folder else { return self.current.commit() };
        folder.close(self.current)?;
        folder.commit()
    }
}

impl PartFolder {
    /// Begins the folder of `output`, unless that is to be one file.
    pub fn open(output: &Output, options: &WriteOptions, budget: Budget) -> Result<Option<Self>> {
        if options.max_file_bytes.is_none() {
            return Ok(None);
        }
        let path = output
            .name()
            .ok_or_else(|| Error::usage("--max-file-size writes a folder, which -o has to name"))?;
        let format = match options.format {
            Format::Arrow => "arrow",
            Format::ArrowStream => "arrows",
            Format::JsonLines => "jsonl",
            _ => "parquet",
        };
        let compression = path
            .extension()
            .filter(|_| output.is_compressed())
            .map(|name| format!(".{}", name.display()));
        let (name, extension) =
            (path.display().to_string(), format!(".{format}{}", compression.unwrap_or_default()));
        let set = FileSet::at(path, Some(FOLDER_KIND), &output.stores, budget);
        Ok(Some(Self {
            set: set.map_err(Error::cannot("write", &name))?,
            name,
            extension,
            files: 0,
            budget,
        }))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Commits the folder with `files` as its parts. They are on the same file system or in the
    /// same store.
    pub fn adopt<'f>(mut self, mut files: impl ExactSizeIterator<Item = &'f str>) -> Result<()> {
        self.check_count(files.len())?;
        let moved = files.try_for_each(|file| {
            let name = self.file_name(self.files);
            self.files += 1;
            self.set.adopt(file, &name)
        });
        moved.map_err(Error::cannot("write", &self.name))?;
        self.commit()
    }

    fn commit(self) -> Result<()> {
        self.set.commit().map_err(Error::cannot("write", &self.name))
    }

    fn check_count(&self, files: usize) -> Result<()> {
        if files <= MAX_FILES {
            return Ok(());
        }
        Err(Error::usage(format!(
            "{} would hold more than {MAX_FILES} files; raise --max-file-size",
            self.name
        )))
    }

    fn file_name(&self, number: usize) -> String {
        format!("part-{number:05}{}", self.extension)
    }

    fn new_file<'a>(&mut self) -> Result<Sink<'a>> {
        self.check_count(self.files + 1)?;
        let file_name = self.file_name(self.files);
        let compression = Compression::of_path(Path::new(&file_name));
        self.files += 1;
        Sink::file(&self.name, compression, self.set.create(&file_name), self.budget)
    }

    fn close(&mut self, file: Sink) -> Result<()> {
        file.finish(|file| self.set.close(file))
    }
}

fn is_part(name: &str) -> bool {
    let (number, extension) =
        name.strip_prefix("part-").and_then(|rest| rest.split_once('.')).unwrap_or_default();
    let format = extension.split('.').next().unwrap_or_default();
    number.len() == 5
        && number.bytes().all(|byte| byte.is_ascii_digit())
        && ["parquet", "arrow", "arrows", "jsonl"].contains(&format)
}
