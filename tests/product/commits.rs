//! A signal, a kill and an I/O error at every step of every commit.
//!
//! Most of these need `strace`, and `unshare` with the right to mount in a namespace of one's own.

use std::collections::BTreeMap;

use crate::support::{Folder, Outcome};

/// The system calls that change names or make them last. `?` lets an architecture lack one.
const STEPS: &str =
    "fsync,?rename,?renameat,renameat2,linkat,?unlink,unlinkat,?rmdir,?mkdir,mkdirat";
/// The delay lets the thread that handles the signal run in the middle of the commit.
const SIGNAL: &str = "signal=TERM:delay_exit=30000";
const KILL: &str = "signal=KILL";
const ERROR: &str = "error=EIO";

const OLD: &str = "<r><e id='1'>old</e><e id='2'><deep><er/></deep></e></r>";
const NEW: &str = "<r><e id='1'>new</e><e id='3'/></r>";

/// A job that writes `out`. Its scripts call the binary `s`.
#[derive(Clone, Copy)]
struct Job {
    /// Makes what `out` is before.
    before: &'static str,
    arguments: &'static str,
    /// Prints all that can be read from `out`.
    read: &'static str,
    place: Place,
    /// Its files have no manifest and cannot be swapped at once, so a kill can come between two.
    is_piecewise: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Usual,
    MountPoint,
    /// As NFS, it cannot exchange two names.
    WithoutExchange,
}

impl Job {
    const fn new(before: &'static str, arguments: &'static str, read: &'static str) -> Self {
        Self { before, arguments, read, place: Place::Usual, is_piecewise: false }
    }

    fn at(self, place: Place) -> Self {
        Self { place, ..self }
    }

    fn prepared(&self) -> Folder {
        let folder = Folder::with(&[("old.xml", OLD), ("new.xml", NEW)]);
        script(&folder, self.before).bytes();
        folder
    }

    fn run(&self, folder: &Folder, strace: &str) -> Outcome {
        let (prefix, more) = match self.place {
            Place::Usual => ("", ""),
            Place::MountPoint => (r#"unshare -rm sh -c 'mount --bind out out && exec "$@"' -"#, ""),
            Place::WithoutExchange => ("", "-e inject=renameat2:error=EINVAL"),
        };
        let strace = format!("strace -f -qq -o trace -e trace={STEPS} {strace} {more}");
        folder.shell(&format!(r#"{prefix} {strace} "$0" {}; exit $?"#, self.arguments))
    }

    fn state(&self, folder: &Folder) -> String {
        String::from_utf8(script(folder, self.read).stdout).unwrap()
    }

    /// The states before and after, and how often each step is taken in between.
    fn survey(&self) -> ([String; 2], BTreeMap<String, usize>, String) {
        let (folder, mut steps) = (self.prepared(), BTreeMap::new());
        let old = self.state(&folder);
        self.run(&folder, "").bytes();
        assert_eq!(left_over(&folder), "");
        let trace = folder.text("trace");
        let calls = trace.lines().filter_map(|line| line.split_once('(')?.0.rsplit(' ').next());
        calls.for_each(|call| *steps.entry(call.to_owned()).or_default() += 1);
        steps.retain(|call, _| STEPS.split(',').any(|step| step.trim_start_matches('?') == call));
        let states = [old, self.state(&folder)];
        assert_ne!(states[0], states[1]);
        (states, steps, trace)
    }

    fn survives_every_fault(self) {
        let ([old, new], steps, _) = self.survey();
        let steps = steps.iter().flat_map(|(call, &count)| (1..=count).map(move |n| (call, n)));
        let mut stops = 0;
        for ((call, number), fault) in steps.flat_map(|at| [SIGNAL, KILL, ERROR].map(|f| (at, f))) {
            let (folder, step) = (self.prepared(), format!("{call}:{fault}:when={number}"));
            let outcome = self.run(&folder, &format!("-e inject={step}"));
            let (state, step) = (self.state(&folder), format!("{step}: {}", outcome.stderr));
            stops += usize::from(outcome.code != Some(0));
            match (outcome.code, fault) {
                (Some(0), _) => assert_eq!(state, new, "{step}"),
                (_, KILL) if self.is_piecewise => {}
                _ => assert!(state == old || state == new, "{step} leaves {state}"),
            }
            if fault == ERROR && outcome.code != Some(0) {
                outcome.assert_error("cannot write");
            }
            if fault == SIGNAL || fault == ERROR && !call.contains("link") && call != "rmdir" {
                assert_eq!(left_over(&folder), "", "{step}");
            }
            if state == old || state != new && !self.arguments.contains("COPY") {
                self.run(&folder, "").bytes();
                assert_eq!(self.state(&folder), new, "after {step}");
            }
        }
        assert!(stops >= 6, "only {stops} faults have stopped the job");
    }
}

fn script(folder: &Folder, text: &str) -> Outcome {
    folder.shell(&format!(r#"s() {{ "$0" "$@"; }}; {text}"#))
}

fn left_over(folder: &Folder) -> String {
    folder.shell("find . -name '.slicesort-*'").text()
}

const VERSIONS: &str = "s archive get out 1; s archive get out 2";
const ADD: Job = Job::new("s archive add out old.xml", "archive add out new.xml", VERSIONS);
const LOADED: &str = "s store load out old.xml --by 'e => @id'";
const LOAD: Job = Job::new("mkdir out", "store load out new.xml", "s store get out");
const SHRED: Job = Job::new("s shred old.xml -o out", "shred new.xml -o out", "s stitch out");
const SORT: Job = Job::new("cp old.xml out", "sort new.xml -o out", "cat out");
const PARTS: Job = Job::new(
    "mkdir out; for n in 0 1 2; do echo $n > out/part-0000$n.jsonl; done",
    "export new.xml -o out --format jsonl --max-file-size 1MB",
    "cat out/*",
);
const COPY: Job = Job::new(
    "mkdir -p out/_id=1; echo mine > out/_id=1/a.csv",
    r#"sql "COPY (SELECT * FROM 'new.xml') TO 'out/' STORED AS CSV PARTITIONED BY (_id)""#,
    "cat out/*/*.csv | sort",
);

macro_rules! survivors {
    ($($name:ident: $job:expr,)*) => {$(
        #[test]
        #[ignore = "needs strace and unshare"]
        fn $name() {
            $job.survives_every_fault();
        }
    )*};
}

survivors! {
    the_first_version_of_an_archive: Job { before: "", ..ADD },
    a_later_version_of_an_archive: ADD,
    a_new_store: Job { before: "", ..LOAD },
    a_new_store_on_a_mount_point: LOAD.at(Place::MountPoint),
    an_update_of_a_store: Job::new(LOADED, "store update out new.xml", "s store get out"),
    the_compaction_of_a_store: Job::new(
        "s store load out old.xml --by 'e => @id'; s store update out new.xml",
        "store compact out",
        "s store get out; grep -c clusters- out/_store.json",
    ),
    a_slice_folder: SHRED,
    a_slice_folder_on_a_mount_point: SHRED.at(Place::MountPoint),
    a_slice_folder_without_exchange: SHRED.at(Place::WithoutExchange),
    a_folder_of_parts: PARTS,
    a_folder_of_parts_on_a_mount_point: Job { is_piecewise: true, ..PARTS }.at(Place::MountPoint),
    a_copy_into_a_folder: Job { is_piecewise: true, ..COPY },
    a_file: SORT,
    a_file_that_is_a_mount_point: SORT.at(Place::MountPoint),
}

#[test]
#[ignore = "needs strace and unshare"]
fn an_output_reaches_the_disk_before_it_replaces_anything() {
    let copy =
        Job::new("echo old > out.csv", r#"sql "COPY (SELECT 1) TO 'out.csv'""#, "cat out.csv");
    for job in [SORT, SHRED, PARTS, copy] {
        let (_, _, trace) = job.survey();
        let (before, _) = trace.split_once("rename").unwrap();
        assert!(before.contains("fsync("), "{}: {trace}", job.arguments);
    }
}

/// Has `close` fail as under a quota, for each file that was written and has `$FULL` in its path.
const QUOTA: &str = r#"
    #include <errno.h>
    #include <fcntl.h>
    #include <stdio.h>
    #include <stdlib.h>
    #include <string.h>
    #include <sys/syscall.h>
    #include <unistd.h>
    int close(int file) {
        char link[64], path[4096] = {0};
        sprintf(link, "/proc/self/fd/%d", file);
        int is_full = readlink(link, path, sizeof path - 1) > 0 && strstr(path, getenv("FULL"))
            && (fcntl(file, F_GETFL) & O_ACCMODE) != O_RDONLY;
        int outcome = syscall(SYS_close, file);
        return is_full ? (errno = EDQUOT, -1) : outcome;
    }"#;

#[test]
fn an_error_at_the_close_of_any_new_file_fails_the_job() {
    let quota = Folder::with(&[("quota.c", QUOTA)]);
    quota.shell("cc -shared -fPIC quota.c -o quota.so").bytes();
    let files = [
        (SORT, "(deleted)"),
        (SHRED, "level-0000"),
        (SHRED, "_slices.json"),
        (PARTS, "part-00000"),
        (COPY, "_id=3"),
        (LOAD, "clusters-"),
        (ADD, "_archive.json"),
    ];
    for (job, file) in files {
        let (folder, library) = (job.prepared(), quota.path("quota.so"));
        let old = job.state(&folder);
        let run = format!("FULL='{file}' LD_PRELOAD={} s {}", library.display(), job.arguments);
        script(&folder, &run).assert_error("quota exceeded");
        assert_eq!((job.state(&folder), left_over(&folder)), (old, String::new()), "{file}");
    }
}

#[test]
#[ignore = "needs strace and unshare"]
fn a_new_volume_in_a_read_only_folder_takes_every_output() {
    let folder = Folder::with(&[("in.xml", NEW), ("file", "old")]);
    let jobs = r#"
        set -e; mkdir top; cd top; mkdir a b c d e; touch file
        mount --bind -o ro . .; cd "$PWD"
        mount --bind ../file file
        for name in a b c d e; do mount -t tmpfs none $name; mkdir $name/lost+found; done
        "$1" shred ../in.xml -o a; (cd a; "$1" shred ../../in.xml -o .); "$1" stitch a
        "$1" store load b ../in.xml; "$1" store get b
        "$1" archive add c ../in.xml --quiet; "$1" archive log c | grep -c in.xml
        "$1" export ../in.xml -o d --max-file-size 1MB; ls -A d
        "$1" sql "COPY (SELECT 1 AS n) TO 'e/' STORED AS CSV" >/dev/null; cat e/*.csv
        "$1" sort ../in.xml -o file --by @id"#;
    folder.write("jobs", jobs);
    let printed = folder.shell(r#"unshare -rm bash jobs "$0""#).text();
    assert_eq!(printed, format!("{NEW}{NEW}1\nlost+found\npart-00000.parquet\nn\n1\n"));
    assert_eq!(folder.text("file"), NEW);
}

#[test]
#[ignore = "needs strace and unshare"]
fn finishing_a_replacement_keeps_what_has_been_put_there_since() {
    let job = SHRED.at(Place::WithoutExchange);
    let folder = job.prepared();
    job.run(&folder, &format!("-e inject=?rename,?renameat:{KILL}:when=2"));
    assert!(folder.path("out/.slicesort-replacing").exists());
    folder.write("out/notes.txt", "mine");
    assert_eq!((job.state(&folder), folder.text("out/notes.txt")), (NEW.into(), "mine".into()));
}
