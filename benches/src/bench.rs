//! The programs and documents that the experiments share.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{self, Measurement, Result};
use crate::shapes::Layout;

pub const SEED: u64 = 2012;

pub struct Bench {
    pub folder: PathBuf,
    pub scale: f64,
    pub runs: usize,
    product: PathBuf,
}

impl Bench {
    /// Without a `product`, builds it in release mode next to this program.
    pub fn new(
        product: Option<PathBuf>,
        folder: Option<PathBuf>,
        scale: f64,
        runs: usize,
    ) -> Result<Self> {
        if product.is_none() {
            let cargo = std::env::var_os("CARGO").unwrap_or("cargo".into());
            succeed(
                Command::new(cargo)
                    .args([
                        "build",
                        "--release",
                        "--locked",
                        "-p",
                        "slicesort",
                        "--features",
                        "cluster",
                    ])
                    .current_dir(source_folder()),
            )?;
        }
        let program = std::env::current_exe()?;
        let target = program.ancestors().nth(2).ok_or("this program is not in a target folder")?;
        let folder = folder.unwrap_or_else(|| target.join("bench-data"));
        fs::create_dir_all(&folder)?;
        let product = product.unwrap_or_else(|| target.join("release/slicesort"));
        Ok(Self { folder, scale, runs, product })
    }

    /// The document of `layout` at `factor` times the usual scale, generated if it is not there yet.
    pub fn document(&self, layout: impl Into<Layout>, factor: f64) -> Result<PathBuf> {
        let (layout, scale) = (layout.into(), self.scale * factor);
        let path = self.folder.join(format!("{}-x{scale}.xml", layout.name()));
        if !path.exists() {
            let partial = path.with_extension("partial");
            layout.generate(scale, SEED, File::create(&partial)?)?;
            fs::rename(partial, &path)?;
        }
        Ok(path)
    }

    pub fn product(&self) -> Command {
        Command::new(&self.product)
    }

    pub fn output(&self) -> PathBuf {
        self.folder.join("output.xml")
    }

    /// `slicesort sort` from `input` to [`Self::output`], with no rule yet.
    pub fn sort(&self, input: &Path, memory_mib: u64) -> Command {
        self.job("sort", input, &self.output(), memory_mib)
    }

    pub fn job(&self, name: &str, input: &Path, output: &Path, memory_mib: u64) -> Command {
        let mut command = self.product();
        command.arg(name).arg(input).arg("-o").arg(output).arg("--temp-dir").arg(&self.folder);
        command.args(["--quiet", "--memory", &format!("{memory_mib}MiB")]);
        command
    }

    pub fn archive(&self, name: &str, folder: &Path, memory_mib: u64) -> Command {
        let mut command = self.product();
        command.args(["archive", name]).arg(folder).arg("--temp-dir").arg(&self.folder);
        command.args(["--quiet", "--memory", &format!("{memory_mib}MiB")]);
        command
    }

    /// [`Self::sort`] by the rule that the peers implement.
    pub fn sort_by_name_and_id(&self, input: &Path, memory_mib: u64) -> Command {
        let mut command = self.sort(input, memory_mib);
        command.args(["--by", "name(), @id"]);
        command
    }

    /// The key-path baseline, which is this program under another argument.
    pub fn sort_by_key_paths(&self, input: &Path, memory_mib: u64) -> Result<Command> {
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("--key-path-sort").arg(input).arg(self.output());
        command.arg("--memory-mib").arg(memory_mib.to_string()).arg("--dir").arg(&self.folder);
        Ok(command)
    }

    /// The median of the usual number of runs of a command that writes [`Self::output`].
    pub fn median(&self, command: &mut Command) -> Result<Measurement> {
        measure::median(self.runs, command, &self.output())
    }

    /// The same for commands that are compared. The output is left as the last of them wrote it.
    pub fn medians<const N: usize>(&self, commands: [&mut Command; N]) -> Result<[Measurement; N]> {
        measure::medians(self.runs, commands, &self.output())
    }

    /// A peer's script, in a Python environment that has `packages`.
    pub fn python_peer(&self, script: &str, packages: &[&str]) -> Result<Command> {
        let environment = self.folder.join("python");
        let python = environment.join("bin/python");
        if !python.exists() {
            succeed(Command::new("python3").args(["-m", "venv"]).arg(&environment))?;
        }
        succeed(
            Command::new(&python)
                .args(["-m", "pip", "install", "--quiet", "--disable-pip-version-check"])
                .args(packages),
        )?;
        let mut command = Command::new(python);
        command.arg(peer_source(script));
        Ok(command)
    }

    pub fn build_pugixml_peer(&self) -> Result<PathBuf> {
        let program = self.folder.join("pugixml_sort");
        let mut compile = Command::new("c++");
        compile
            .args(["-O3", "-std=c++17", "-o"])
            .arg(&program)
            .arg(peer_source("pugixml_sort.cpp"))
            .arg("-lpugixml");
        succeed(&mut compile).map_err(|error| {
            format!("{error}; the peer needs a C++ compiler and libpugixml-dev")
        })?;
        Ok(program)
    }
}

pub fn peer_source(name: &str) -> PathBuf {
    source_folder().join("peers").join(name)
}

pub fn source_folder() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn succeed(command: &mut Command) -> Result<()> {
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        _ => Err(format!("{} failed", command.get_program().display()).into()),
    }
}
