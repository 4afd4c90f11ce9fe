//! A real scheduler and its executors, all on loopback.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use crate::support::{Folder, Outcome};

pub struct Server {
    pub process: Child,
    pub address: String,
}

impl Server {
    fn start(mut command: Command) -> Self {
        let mut process = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
        let (_, address) =
            line.trim().split_once(" listens on ").unwrap_or_else(|| panic!("{line}"));
        assert!(address.starts_with("127.0.0.1:"), "{line}");
        Self { process, address: address.to_owned() }
    }

    /// The hundredths of a second for which it has run its own code.
    pub fn ticks(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/stat", self.process.id())).unwrap();
        status.split_whitespace().nth(13).unwrap().parse().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

fn executor_of(scheduler: &str) -> [&str; 7] {
    ["executor", "--scheduler", scheduler, "--memory", "64MiB", "--threads", "1"]
}

/// The client works in `folder`, and the servers in a folder of their own.
pub struct Cluster {
    pub scheduler: Server,
    pub executors: Vec<Server>,
    pub folder: Folder,
    /// Where clients look for the scheduler.
    pub address: String,
    home: Folder,
}

impl Cluster {
    pub fn new(executors: usize) -> Self {
        Self::with(executors, |command| command)
    }

    /// `prepare` sets up each server's command.
    pub fn with(executors: usize, prepare: impl Fn(Command) -> Command) -> Self {
        let home = Folder::new();
        let start = |arguments: &[&str]| Server::start(prepare(home.command(arguments)));
        let scheduler =
            start(&["scheduler", "--listen", "127.0.0.1:0", "--executor-timeout", "10"]);
        let address = scheduler.address.clone();
        let executors = (0..executors).map(|_| start(&executor_of(&address))).collect();
        Self { scheduler, executors, folder: Folder::new(), address, home }
    }

    /// Starts one more executor, which looks for the scheduler at `address`.
    pub fn add_executor(&mut self, address: &str) {
        self.executors.push(Server::start(self.home.command(&executor_of(address))));
    }

    pub fn arguments<'a>(&'a self, arguments: &[&'a str]) -> Vec<&'a str> {
        [arguments, &["--cluster", &self.address, "--tasks", "12", "--stats"]].concat()
    }

    pub fn run(&self, arguments: &[&str]) -> Outcome {
        self.folder.run(&self.arguments(arguments))
    }

    pub fn spawn(&self, arguments: &[&str]) -> Child {
        self.folder.command(&self.arguments(arguments)).stderr(Stdio::piped()).spawn().unwrap()
    }

    /// Runs a job until the task metrics have shown every executor at work in each of `phases`.
    ///
    /// A phase of a small job may be over before one of them asks for work, so it gets a few runs.
    #[track_caller]
    pub fn assert_all_work(&self, phases: &[&str], mut job: impl FnMut() -> Outcome) -> Vec<u8> {
        let mut unseen: Vec<_> = phases
            .iter()
            .flat_map(|phase| self.executors.iter().map(move |one| [*phase, &one.address]))
            .collect();
        for _ in 0..10 {
            let outcome = job();
            unseen.retain(|pair| {
                !outcome.stderr.lines().any(|line| line.split_whitespace().take(2).eq(*pair))
            });
            let output = outcome.bytes();
            if unseen.is_empty() {
                return output;
            }
        }
        panic!("no task of {unseen:?}");
    }
}
