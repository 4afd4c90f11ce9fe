//! Reading a schema's files. Nothing is ever fetched.

use std::collections::{HashSet, VecDeque};
use std::fs::File;
use std::path::{Path, PathBuf};

use roxmltree::{Document, ParsingOptions};
use slicesort_common::{printable, quoted};
use slicesort_engine::Failure;
use slicesort_xml::{Limits, Linker, Next, Reader};

pub(super) const XSD_NAMESPACE: &str = "http://www.w3.org/2001/XMLSchema";
/// The memory limit whose limits on a document hold for a schema's file.
const MEMORY_BYTES: usize = 512 << 20;
const CHUNK_BYTES: usize = 1 << 20;

/// One file of a schema.
#[derive(Debug)]
pub(super) struct XsdFile {
    pub name: String,
    text: String,
    /// The namespace of what the file declares. One that has none takes that of the file that
    /// includes it.
    pub namespace: String,
    /// The files that it names and that are not on this machine.
    pub missing: Vec<String>,
}

impl XsdFile {
    /// The file's tree. The error is a message.
    pub fn parse(&self) -> Result<Document<'_>, String> {
        let document = Document::parse_with_options(
            &self.text,
            ParsingOptions { allow_dtd: true, ..ParsingOptions::default() },
        );
        let document = document.map_err(|error| {
            format!("{}: {}", printable(&self.name), printable(&error.to_string()))
        })?;
        match document.root_element().has_tag_name((XSD_NAMESPACE, "schema")) {
            true => Ok(document),
            false => Err(format!(
                "{} is no XML Schema: its root is {}",
                printable(&self.name),
                quoted(document.root_element().tag_name().name())
            )),
        }
    }
}

/// The files at `paths` and all that they lead to. A file comes before those that it redefines.
pub(super) fn read_all(paths: &[PathBuf]) -> Result<Vec<XsdFile>, Failure> {
    let mut waiting: VecDeque<_> = paths.iter().map(|path| (path.clone(), String::new())).collect();
    let (mut files, mut seen) = (Vec::new(), HashSet::new());
    while let Some((path, inherited)) = waiting.pop_front() {
        let name = path.display().to_string();
        let mut file = XsdFile {
            text: read_text(&path, &name)?,
            name,
            namespace: String::new(),
            missing: Vec::new(),
        };
        let document = file.parse().map_err(Failure::Stored)?;
        let namespace =
            document.root_element().attribute("targetNamespace").map_or(inherited, str::to_owned);
        if !seen.insert((path.canonicalize().unwrap_or_else(|_| path.clone()), namespace.clone())) {
            continue;
        }
        let mut missing = Vec::new();
        for child in document.root_element().children() {
            let Some(location) = child.attribute("schemaLocation") else { continue };
            match find(location.trim(), path.parent().unwrap_or(Path::new(""))) {
                Some(found) => waiting.push_back((
                    found,
                    if child.tag_name().name() == "import" {
                        String::new()
                    } else {
                        namespace.clone()
                    },
                )),
                None => missing.push(location.to_owned()),
            }
        }
        drop(document);
        (file.namespace, file.missing) = (namespace, missing);
        files.push(file);
    }
    Ok(files)
}

/// The local file that `location` names, or else the one of that name in `folder`.
fn find(location: &str, folder: &Path) -> Option<PathBuf> {
    let location = location.replace('\\', "/").replace("%20", " ");
    let named = Some(location.trim_start_matches("file://")).filter(|path| !path.contains("://"));
    named
        .into_iter()
        .chain(location.rsplit('/').next())
        .map(|path| folder.join(path))
        .find(|path| path.is_file())
}

/// The text of a file in any encoding that a document may have.
fn read_text(path: &Path, name: &str) -> Result<String, Failure> {
    let file = File::open(path).map_err(|error| {
        Failure::io(format!("cannot read the --xsd {}", printable(name)), error)
    })?;
    let limits = Limits::for_memory(MEMORY_BYTES);
    let (mut reader, mut linker, mut text) = (
        Reader::open(name.into(), Box::new(file), None, limits, CHUNK_BYTES)?,
        Linker::default(),
        String::new(),
    );
    while let Next::Chunk(raw) = reader.next_chunk(MEMORY_BYTES)? {
        text += &String::from_utf8_lossy(linker.link(raw.tokenize())?.tape().text());
    }
    Ok(text)
}
