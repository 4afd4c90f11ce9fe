//! Ctrl-C, SIGTERM and `kill -9`.

use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::time::Instant;

use crate::support::{Folder, shuffled_and_sorted};

/// A run that has read, and spilled, all of a document but its end, and waits for that.
fn waiting_run(folder: &Folder, arguments: &[&str]) -> Child {
    let xml = shuffled_and_sorted(40_000).0;
    let mut child = folder
        .command(arguments)
        .args(["--memory", "32MiB", "--by", "@k"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.as_mut().unwrap().write_all(&xml.as_bytes()[..xml.len() - 1]).unwrap();
    child
}

#[test]
fn ctrl_c_and_sigterm_clean_up() {
    for (signal, arguments) in
        [(2, ["sort", "-", "-o", "out.xml"]), (15, ["shred", "-", "-o", "slices"])]
    {
        let folder = Folder::with(&[("out.xml", "old")]);
        let mut child = waiting_run(&folder, &arguments);
        let _input_stays_open = child.stdin.take();
        Command::new("bash")
            .args(["-c", &format!("kill -{signal} {}", child.id())])
            .status()
            .unwrap();
        assert_eq!(child.wait().unwrap().signal(), Some(signal));
        assert_eq!(
            (folder.names(), folder.text("out.xml")),
            (vec!["out.xml".to_owned()], "old".to_owned())
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn temporary_files_are_private() {
    for arguments in [["sort", "-", "-o", "out.xml"], ["shred", "-", "-o", "slices"]] {
        let folder = Folder::new();
        let mut child = waiting_run(&folder, &arguments);
        let descriptors = std::fs::read_dir(format!("/proc/{}/fd", child.id()))
            .unwrap()
            .map(|entry| entry.unwrap().path());
        let open_files = descriptors.filter(|path| {
            path.read_link().is_ok_and(|target| target.starts_with(folder.path("")))
        });
        let paths: Vec<_> =
            open_files.chain(folder.names().iter().map(|name| folder.path(name))).collect();
        assert!(paths.len() >= 2, "the spill file and the output: {paths:?}");
        assert!(paths.iter().all(|path| path.metadata().unwrap().mode() & 0o077 == 0));
        child.kill().and_then(|()| child.wait()).unwrap();
    }
}

#[test]
fn after_a_kill_at_any_moment_the_destination_is_old_or_whole() {
    const MOMENTS: u32 = 16;
    let (shuffled, sorted) = shuffled_and_sorted(8000);
    for arguments in [&["sort", "in.xml", "-o", "out.xml"][..], &["sort", "out.xml", "--in-place"]]
    {
        let folder = Folder::with(&[("in.xml", &shuffled), ("out.xml", &shuffled)]);
        let started = Instant::now();
        folder.run(arguments).text();
        let (duration, mut interrupted) = (started.elapsed(), 0);
        for moment in 0..MOMENTS {
            folder.write("out.xml", &shuffled);
            let mut child = folder.command(arguments).spawn().unwrap();
            std::thread::sleep(duration * moment / (MOMENTS - 2));
            child.kill().and_then(|()| child.wait()).unwrap();
            let result = folder.text("out.xml");
            assert!(result == shuffled || result == sorted, "{arguments:?} at moment {moment}");
            interrupted += u32::from(result == shuffled);
        }
        assert!(interrupted > 0);
    }
}
