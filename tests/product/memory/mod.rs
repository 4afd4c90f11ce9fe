//! The promise that resident memory stays within `--memory` + 32 MiB, at the least limit there is.

mod commands;
mod comparing;
mod data;
mod loading;
mod sql;

use std::fs;
use std::process::{Command, Stdio};
use std::sync::Once;
use std::time::Duration;

use crate::support::Folder;

const LEAST_MEMORY: [&str; 2] = ["--memory", "32MiB"];
const LEAST_MEMORY_MIB: usize = 32;
/// The promised 64 MiB. A debug build gets more, for code and tables that are several times as large.
const MAX_RESIDENT_KIB: usize = if cfg!(debug_assertions) { 64 + 16 } else { 64 } << 10;
/// The promised 64 MiB, less the code that a release build keeps resident. It holds in any build.
const MAX_DATA_KIB: usize = 49 << 10;

/// Drops the binary from the page cache. The linker leaves it there in large folios, each of which
/// counts as resident once a page of it is touched.
fn evict_binary() {
    let binary = env!("CARGO_BIN_EXE_slicesort");
    fs::File::open(binary).unwrap().sync_all().unwrap();
    let arguments = [&format!("if={binary}"), "iflag=nocache", "count=0", "status=none"];
    assert!(Command::new("dd").args(arguments).status().unwrap().success());
}

/// Runs a command at the least memory. It must end with `code`, and keep the promise.
#[track_caller]
fn assert_within_promise(folder: &Folder, arguments: &[&str], code: i32) {
    assert_within(LEAST_MEMORY_MIB, folder, arguments, code);
}

#[track_caller]
fn assert_within(memory_mib: usize, folder: &Folder, arguments: &[&str], code: i32) {
    static EVICTION: Once = Once::new();
    EVICTION.call_once(evict_binary);
    let mut command =
        folder.command(&[arguments, &["--memory", &format!("{memory_mib}MiB")]].concat());
    let more_kib = (memory_mib - LEAST_MEMORY_MIB) << 10;
    let mut child = command.stdout(Stdio::null()).spawn().unwrap();
    // The peak that `wait4` tells would count this process, from which the child was forked.
    let (mut resident_kib, mut data_kib) = (0, 0);
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let kib = |field: &str| {
            let value = status.lines().find_map(|line| line.strip_prefix(field));
            value.map_or(0, |value| value.trim_end_matches("kB").trim().parse().unwrap())
        };
        resident_kib = usize::max(resident_kib, kib("VmHWM:"));
        data_kib = usize::max(data_kib, kib("RssAnon:"));
        std::thread::sleep(Duration::from_millis(2));
    }
    assert_eq!(child.wait().unwrap().code(), Some(code), "{arguments:?}");
    let peaks =
        format!("{} MiB resident, {} of data: {arguments:?}", resident_kib >> 10, data_kib >> 10);
    println!("{peaks}");
    assert!(
        (1..=MAX_RESIDENT_KIB + more_kib).contains(&resident_kib)
            && data_kib <= MAX_DATA_KIB + more_kib,
        "{peaks}"
    );
}
