//! Running the binary in a folder of its own.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use proptest::test_runner::{Config, RngSeed};

pub const BINARY: &str = env!("CARGO_BIN_EXE_slicesort");

pub struct Folder(tempfile::TempDir);

#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self::new();
        files.iter().for_each(|(name, content)| folder.write(name, content));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    /// Every name in the folder, hidden ones too. Spills go here as well.
    pub fn names(&self) -> Vec<String> {
        names_in(self.0.path())
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        self.program(BINARY, arguments)
    }

    pub fn run(&self, arguments: &[&str]) -> Outcome {
        outcome(&mut self.command(arguments), b"")
    }

    /// Runs a shell script in which `"$0"` is the binary.
    pub fn shell(&self, script: &str) -> Outcome {
        outcome(&mut self.program("bash", &["-c", script, BINARY]), b"")
    }

    fn program(&self, program: &str, arguments: &[&str]) -> Command {
        let mut command = Command::new(program);
        command.args(arguments).current_dir(self.0.path()).env("TMPDIR", self.0.path());
        command
    }
}

impl Outcome {
    /// The standard output of a run that must have succeeded.
    #[track_caller]
    pub fn bytes(self) -> Vec<u8> {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn text(self) -> String {
        String::from_utf8(self.bytes()).unwrap()
    }

    /// The conflicts of a merge that must have written nothing.
    #[track_caller]
    pub fn conflicts(self) -> Vec<String> {
        assert!(self.code == Some(1) && self.stdout.is_empty(), "{self:?}");
        let listed =
            self.stderr.lines().filter_map(|line| line.strip_prefix("slicesort: conflict: "));
        listed.map(str::to_owned).collect()
    }

    #[track_caller]
    pub fn assert_error(&self, phrase: &str) {
        assert!(
            self.code == Some(2) && self.stderr.contains(phrase),
            "{:?}: {}",
            self.code,
            self.stderr
        );
        assert!(self.stdout.is_empty());
    }
}

pub fn outcome(command: &mut Command, stdin: &[u8]) -> Outcome {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut pipe = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // A refusal may come before all input is read.
        scope.spawn(move || drop(pipe.write_all(stdin)));
        child.wait_with_output().unwrap()
    });
    Outcome {
        code: output.status.code(),
        stdout: output.stdout,
        stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
    }
}

/// Sorts standard input to standard output.
pub fn sort(xml: impl AsRef<[u8]>, arguments: &[&str]) -> Outcome {
    outcome(Command::new(BINARY).args(["sort", "-"]).args(arguments), xml.as_ref())
}

/// The sorted text, which must be the same with and without collapsing, and pass `--check`.
#[track_caller]
pub fn sorted(xml: &str, arguments: &[&str]) -> String {
    let result = sort(xml, arguments).text();
    assert_eq!(sort(xml, &[arguments, &["--collapse", "0"]].concat()).text(), result);
    let check = |xml: &str| sort(xml, &[arguments, &["--check"]].concat()).code;
    assert_eq!((check(xml), check(&result)), (Some(i32::from(result != xml)), Some(0)));
    result
}

/// The changes as text. They must be the same without collapsing, and patch `old` to equal `new`.
#[track_caller]
pub fn changes(old: &str, new: &str, arguments: &[&str]) -> Vec<String> {
    let folder = Folder::with(&[("old.xml", old), ("new.xml", new)]);
    let diff =
        |old, more: &[&str]| folder.run(&[&["diff", old, "new.xml"], arguments, more].concat());
    let outcome = diff("old.xml", &[]);
    assert_eq!(outcome.code, Some(i32::from(!outcome.stdout.is_empty())), "{}", outcome.stderr);
    assert_eq!(diff("old.xml", &["--collapse", "0"]).stdout, outcome.stdout);

    diff("old.xml", &["-o", "changes.jsonl"]);
    folder.run(&["patch", "old.xml", "changes.jsonl", "-o", "patched.xml"]).bytes();
    assert_eq!(diff("patched.xml", &[]).text(), "");
    String::from_utf8(outcome.stdout).unwrap().lines().map(str::to_owned).collect()
}

/// Runs `command` on `inputs`, which are called `a.xml`, `b.xml` and so on.
///
/// The outcome must be the same without collapsing, and a sorted result must pass `sort --check`.
#[track_caller]
pub fn joined(command: &str, inputs: &[&str], arguments: &[&str]) -> Outcome {
    let (folder, names) = (Folder::new(), &["a.xml", "b.xml", "c.xml"][..inputs.len()]);
    names.iter().zip(inputs).for_each(|(name, xml)| folder.write(name, xml));
    let names = names.iter().filter(|name| !arguments.contains(name)).copied().collect::<Vec<_>>();
    let run = |more: &[&str]| folder.run(&[&[command], &names[..], arguments, more].concat());
    let (outcome, pure) = (run(&[]), run(&["--collapse", "0"]));
    assert_eq!(
        (outcome.code, &outcome.stdout, &outcome.stderr),
        (pure.code, &pure.stdout, &pure.stderr)
    );
    if outcome.code == Some(0) && !arguments.contains(&"--keep-order") {
        let rules = arguments.windows(2).filter(|pair| ["--by", "--depth"].contains(&pair[0]));
        let check = sort(
            &outcome.stdout,
            &[&["--check"], &rules.flatten().copied().collect::<Vec<_>>()[..]].concat(),
        );
        assert_eq!(check.code, Some(0), "{}", String::from_utf8_lossy(&outcome.stdout));
    }
    outcome
}

pub fn names_in(folder: &Path) -> Vec<String> {
    let mut names: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

/// `records` shuffled records of 1 kB, and the same in order of `@k`.
pub fn shuffled_and_sorted(records: usize) -> (String, String) {
    let filler = "x".repeat(980);
    let document = |step: usize| {
        let body: String = (0..records)
            .map(|n| format!("\n<a k='{:06}'>{filler}</a>", n * step % records))
            .collect();
        format!("<r>{body}\n</r>")
    };
    (document(7919), document(1))
}

/// A path from the environment, for test material that is not part of the project.
pub fn outside_material(variable: &str) -> PathBuf {
    std::env::var_os(variable).unwrap_or_else(|| panic!("{variable} is not set")).into()
}

/// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` override it, for a longer search.
pub fn seeded(cases: u32) -> Config {
    let usual = Config { failure_persistence: None, ..Config::default() };
    let has_seed = usual.rng_seed != RngSeed::Random;
    Config {
        cases: std::env::var_os("PROPTEST_CASES").map_or(cases, |_| usual.cases),
        rng_seed: if has_seed { usual.rng_seed } else { RngSeed::Fixed(2012) },
        ..usual
    }
}
