//! The output of an export: one file, or a folder of numbered ones.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use slicesort_operators::Budget;
use slicesort_operators::nested::WriteOptions;
use slicesort_xml::Compression;

use super::sink::Place;
use super::{Output, Sink, StagedFolder};
use crate::remote::{Remote, Upload};
use crate::{Error, Format, Result};

/// File names sort in the order of their rows only while their numbers have as many digits.
const MAX_FILES: usize = 100_000;

pub(crate) struct Parts<'a> {
    current: Sink<'a>,
    folder: Option<Folder>,
}

pub(crate) struct Folder {
    name: String,
    /// `.parquet`, or `.jsonl.gz`.
    extension: String,
    files: usize,
    home: Home,
}

enum Home {
    Local(StagedFolder),
    /// A store cannot rename, so the uploads wait until all are sent.
    Remote {
        prefix: Remote,
        budget: Budget,
        sealed: Vec<Upload>,
    },
}

impl<'a> Parts<'a> {
    pub fn open(output: Output<'a>, options: &WriteOptions, budget: Budget) -> Result<Self> {
        let Some(mut folder) = Folder::open(&output, options, budget)? else {
            return Ok(Self { current: output.open(&[], budget)?, folder: None });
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

impl Folder {
    /// Gives nothing if the output is to be one file.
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
        let home = match Remote::at(path) {
            Some(prefix) => prefix.and_then(|prefix| {
                let prefix = prefix.with_key(prefix.key().trim_end_matches('/'));
                earlier_parts(&prefix).map(|_| Home::Remote { prefix, budget, sealed: Vec::new() })
            }),
            None => StagedFolder::new(path, |names| names.iter().all(|name| is_part(name)))
                .map(Home::Local),
        };
        let (name, extension) =
            (path.display().to_string(), format!(".{format}{}", compression.unwrap_or_default()));
        let home = home.map_err(Error::cannot("write", &name))?;
        Ok(Some(Self { home, name, extension, files: 0 }))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Commits it with `files`, which are on the same file system or in the same store.
    pub fn adopt<'f>(mut self, mut files: impl ExactSizeIterator<Item = &'f str>) -> Result<()> {
        self.check_count(files.len())?;
        let moved = files.try_for_each(|file| {
            let name = self.file_name(self.files);
            self.files += 1;
            match &self.home {
                Home::Local(staged) => fs::rename(file, staged.path().join(name)),
                Home::Remote { prefix, .. } => prefix
                    .with_url(file)
                    .copy_to(&prefix.with_key(&format!("{}/{name}", prefix.key()))),
            }
        });
        moved.map_err(Error::cannot("write", &self.name))?;
        self.commit()
    }

    fn commit(self) -> Result<()> {
        let names: Vec<_> = (0..self.files).map(|number| self.file_name(number)).collect();
        let committed = match self.home {
            Home::Local(staged) => staged.commit(),
            Home::Remote { prefix, sealed, .. } => earlier_parts(&prefix).and_then(|earlier| {
                sealed.into_iter().try_for_each(Upload::commit)?;
                let is_stale = |part: &&Remote| {
                    names
                        .binary_search_by(|name| name.as_str().cmp(name_within(&prefix, part)))
                        .is_err()
                };
                earlier.iter().filter(is_stale).try_for_each(Remote::delete)
            }),
        };
        committed.map_err(Error::cannot("write", &self.name))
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
        match &self.home {
            Home::Local(staged) => {
                let file = File::create_new(staged.path().join(file_name))
                    .map_err(Error::cannot("write", &self.name))?;
                Sink::stream(&self.name, compression, Box::new(file))
            }
            Home::Remote { prefix, budget, .. } => {
                let object = prefix.with_key(&format!("{}/{file_name}", prefix.key()));
                Sink::upload(&self.name, compression, Upload::new(object, *budget))
            }
        }
    }

    fn close(&mut self, file: Sink) -> Result<()> {
        if let (Place::Upload(mut upload), Home::Remote { sealed, .. }) =
            (file.finish()?, &mut self.home)
        {
            upload.seal().map_err(Error::cannot("write", &self.name))?;
            sealed.push(upload);
        }
        Ok(())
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

fn name_within<'r>(prefix: &Remote, object: &'r Remote) -> &'r str {
    object.key()[prefix.key().len()..].trim_start_matches('/')
}

/// The files of an earlier export under `prefix`, which must hold nothing else.
fn earlier_parts(prefix: &Remote) -> io::Result<Vec<Remote>> {
    let objects = prefix.list()?.into_iter().map(|(object, _)| object);
    let objects: Vec<_> =
        objects.filter(|object| !name_within(prefix, object).is_empty()).collect();
    match objects.iter().all(|object| is_part(name_within(prefix, object))) {
        true => Ok(objects),
        false => Err(io::Error::other(
            "it holds objects that are not an earlier output; choose another prefix",
        )),
    }
}
