//! Setting up a repository: its `.gitattributes`, which is shared, and its config, which is not.

use std::fs;
use std::io::{self, Read};
use std::path::{self, Path};

use slicesort_common::printable;
use slicesort_xml::Newline;

use super::program::git;
use crate::cli::args::InstallArgs;
use crate::cli::config::Configs;
use crate::cli::console::{print, say};
use crate::cli::status::ExitStatus;
use crate::{Error, InputFormat, Options, Output, Result};

const MERGE: &str = "merge=slicesort";
const MERGE_AND_DIFF: &str = "merge=slicesort diff=slicesort";

/// The extensions of XML that holds records, or that has a preset.
const RECORDS: [&str; 17] = [
    "xml",
    "pom",
    "csproj",
    "fsproj",
    "vbproj",
    "vcxproj",
    "props",
    "targets",
    "resx",
    "resw",
    "plist",
    "entitlements",
    "stringsdict",
    "xlf",
    "xliff",
    "qrc",
    "nuspec",
];
/// The extensions of XML whose order counts and that has no preset. A diff of its lines says more.
const LAYOUTS: [&str; 4] = ["xaml", "axaml", "xib", "storyboard"];
/// The extensions that other formats have too. They are taken if the repository has XML under them.
const SHARED: [&str; 3] = ["config", "ts", "ui"];

pub fn install(args: &InstallArgs) -> Result<ExitStatus> {
    let (top, program) = (git(&["rev-parse", "--show-toplevel"])?, program(&args.called_as));
    let top = Path::new(&top);
    let added = add_attributes(&top.join(".gitattributes"), &attribute_lines(top)?)?;

    // A client that does not find the program, as one without the shell's path, does as git would.
    let is_found = format!("command -v {program} > /dev/null");
    let textconv =
        format!(r#"f() {{ {is_found} || exec cat -- "$1"; {program} git textconv -- "$1"; }}; f"#);
    let [is_found, merge] =
        [is_found, format!("{program} git merge")].map(|it| it.replace('%', "%%"));
    let merge = format!("{is_found} || exec git merge-file --marker-size=%L %A %O %B; {merge}");
    for (name, value) in [
        ("merge.slicesort.name", Some("XML by its lines, or else by its structure".to_owned())),
        ("merge.slicesort.driver", Some(format!("{merge} %O %A %B %P %L %S %X %Y"))),
        ("diff.slicesort.textconv", (!args.merge_only).then_some(textconv)),
        ("diff.slicesort.command", args.by_path.then(|| format!("{program} git diff --"))),
    ] {
        match value {
            Some(value) => git(&["config", "--local", name, &value])?,
            None if git(&["config", "--local", "--get", name]).is_err() => continue,
            None => git(&["config", "--local", "--unset-all", name])?,
        };
    }

    let next = match added {
        0 => ".gitattributes names its files already.".to_owned(),
        count => format!(
            "Added {count} lines to .gitattributes. Commit it, and run this once in each other clone."
        ),
    };
    let does = if args.merge_only { "merges" } else { "merges and compares" };
    print(format!("This clone now {does} XML with slicesort.\n{next}\n").as_bytes())?;
    Ok(ExitStatus::Done)
}

/// How a shell calls this program: by its name if it was found on the path, and else by its own path.
fn program(called_as: &Path) -> String {
    match path::absolute(called_as).ok().filter(|_| called_as.components().count() > 1) {
        Some(path) => format!("'{}'", path.to_string_lossy().replace('\'', r"'\''")),
        None => "slicesort".to_owned(),
    }
}

/// A pattern and its attributes for each kind of file, and for each glob of `slicesort.toml` at the `top`.
fn attribute_lines(top: &Path) -> Result<Vec<String>> {
    let mut extensions = Vec::from(RECORDS.map(|extension| (extension, MERGE_AND_DIFF)));
    extensions.extend(LAYOUTS.map(|extension| (extension, MERGE)));
    for extension in SHARED {
        let files = git(&["ls-files", "-z", "--full-name", "--", &format!(":(top)*.{extension}")])?;
        if files.split_terminator('\0').any(|file| starts_with_tag(&top.join(file))) {
            extensions.push((extension, MERGE_AND_DIFF));
        }
    }
    let mut lines: Vec<_> =
        extensions.iter().map(|(extension, it)| format!("*.{extension} {it}")).collect();
    let config = Configs::default().of_folder(top)?.filter(|config| config.folder == top);
    let globs = config.iter().flat_map(|config| &config.entries).flat_map(|entry| &entry.globs);
    for glob in globs.flat_map(|glob| without_braces(glob)) {
        let is_covered =
            extensions.iter().any(|(extension, _)| glob.ends_with(&format!(".{extension}")));
        let is_data =
            InputFormat::of_name(Path::new(&glob)).is_some_and(|it| it != InputFormat::Xml);
        if !is_covered && !is_data && !glob.ends_with('/') {
            lines.push(format!(
                "{} {MERGE_AND_DIFF}",
                glob.replace(char::is_whitespace, "[[:space:]]")
            ));
        }
    }
    Ok(lines)
}

/// A glob for each choice of `{a,b}` in `glob`, which git's patterns do not have.
fn without_braces(glob: &str) -> Vec<String> {
    let parts = glob.split_once('{').and_then(|(start, rest)| Some((start, rest.split_once('}')?)));
    let Some((start, (choices, end))) = parts else { return vec![glob.to_owned()] };
    choices.split(',').flat_map(|choice| without_braces(&format!("{start}{choice}{end}"))).collect()
}

fn starts_with_tag(file: &Path) -> bool {
    let mut start = Vec::new();
    fs::File::open(file).and_then(|file| file.take(8).read_to_end(&mut start)).is_ok()
        && start.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'<')
}

/// Adds those of `lines` whose pattern does not use the driver yet, and tells how many that is. They go
/// first, so that what the file says already, such as `binary`, still holds.
fn add_attributes(file: &Path, lines: &[String]) -> Result<usize> {
    let old = match fs::read(file) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        read => read.map_err(Error::cannot("read", file.display()))?,
    };
    let (mark, old) = old.split_at(if old.starts_with("\u{feff}".as_bytes()) { 3 } else { 0 });
    let text = String::from_utf8_lossy(old);
    let pattern = |line: &'_ str| line.split_whitespace().next().map(str::to_owned);
    let mut missing = Vec::new();
    for line in lines {
        let mut known = text.lines().filter(|known| pattern(known) == pattern(line));
        if let Some(rival) =
            known.clone().rfind(|known| known.contains("merge=")).filter(|it| !it.contains(MERGE))
        {
            say(format_args!(
                "slicesort: warning: .gitattributes has `{}`, which goes first; remove it to use this driver",
                printable(rival.trim())
            ));
        }
        if !known.any(|known| known.contains(MERGE)) {
            missing.push(line.as_bytes());
        }
    }
    if !missing.is_empty() {
        let newline = Newline::used_in(old).unwrap_or_default().bytes();
        let new = [mark, &missing.join(newline), newline, old].concat();
        Output::file(file).write_all(&new, Options::new().budget()?)?;
    }
    Ok(missing.len())
}
