//! An archive's files: crashes, a full disk, damage, other writers and other releases.

use std::fs::{self, File};
use std::io::Write;
use std::process::Stdio;
use std::time::{Duration, Instant};

use crate::archive_versions::archive_of;
use crate::support::{Folder, names_in, shuffled_and_sorted};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/archive-v1");
const TABLE: &str = "a/nodes-000002/part-00000.parquet";

/// Checks that each version of `a` equals the file of that place in `files`.
#[track_caller]
fn assert_holds(folder: &Folder, files: &[&str]) {
    assert_eq!(folder.run(&["archive", "log", "a"]).text().lines().count(), files.len());
    for (file, number) in files.iter().zip(1..) {
        folder.run(&["archive", "get", "a", &number.to_string(), "-o", "got.xml"]).bytes();
        assert_eq!(folder.run(&["diff", "--comments", "got.xml", file]).text(), "");
    }
}

fn small_archive() -> Folder {
    archive_of(&["<a k='1'>x</a><!--c-->", "<a k='2'>y</a>"], &["--by", "a => @k"])
}

#[test]
fn after_a_kill_at_any_moment_all_earlier_versions_read_and_the_next_add_works() {
    const MOMENTS: u32 = 12;
    let (large, mut duration, mut interrupted) = (shuffled_and_sorted(2000).0, Duration::ZERO, 0);
    for moment in (0..=MOMENTS).rev() {
        let folder = small_archive();
        folder.write("large.xml", &large);
        let started = Instant::now();
        let mut child =
            folder.command(&["archive", "add", "a", "large.xml", "--quiet"]).spawn().unwrap();
        if moment < MOMENTS {
            std::thread::sleep(duration * moment / (MOMENTS - 2));
            child.kill().unwrap();
        }
        child.wait().unwrap();
        duration = if moment == MOMENTS { started.elapsed() } else { duration };

        let is_added = folder.run(&["archive", "log", "a"]).text().lines().count() == 3;
        interrupted += u32::from(!is_added);
        folder.run(&["archive", "add", "a", "1.xml"]).bytes();
        assert_holds(
            &folder,
            &[&["1.xml", "2.xml"][..], if is_added { &["large.xml"] } else { &[] }, &["1.xml"]]
                .concat(),
        );
        assert_eq!(names_in(&folder.path("a")).len(), 2);
    }
    assert!(interrupted > 0);
}

/// A kill seldom falls between the last steps, so the states that it could leave are made here.
#[test]
fn what_a_writer_leaves_between_its_last_steps_is_cleared_away() {
    for left_over in ["nodes-000003", "nodes-000001", ".slicesort-x"] {
        let folder = small_archive();
        fs::create_dir(folder.path(&format!("a/{left_over}"))).unwrap();
        folder.write(&format!("a/{left_over}/part-00000.parquet"), "half");
        assert_holds(&folder, &["1.xml", "2.xml"]);
        folder.run(&["archive", "add", "a", "1.xml"]).bytes();
        assert_holds(&folder, &["1.xml", "2.xml", "1.xml"]);
        assert_eq!(names_in(&folder.path("a")), ["_archive.json", "nodes-000003"]);
    }
}

#[test]
fn a_full_disk_at_any_point_leaves_the_archive_as_it_was() {
    let (folder, mut rng) = (small_archive(), fastrand::Rng::with_seed(1));
    folder.write(
        "large.xml",
        format!("<r>{}</r>", (0..20_000).map(|_| rng.alphanumeric()).collect::<String>()),
    );
    // The last has room for the table, but not for the manifest.
    let long_name = "./".repeat(2000) + "1.xml";
    for (kib, file) in [(0, "1.xml"), (1, "large.xml"), (12, "large.xml"), (3, &long_name)] {
        folder
            .shell(&format!("ulimit -f {kib}; \"$0\" archive add a {file}"))
            .assert_error("cannot write a: File too large");
        assert_eq!(names_in(&folder.path("a")), ["_archive.json", "nodes-000002"]);
        assert_holds(&folder, &["1.xml", "2.xml"]);
    }
    folder.run(&["archive", "add", "a", "large.xml"]).bytes();
    assert_holds(&folder, &["1.xml", "2.xml", "large.xml"]);
}

#[test]
fn a_first_add_that_fails_leaves_nothing_and_a_folder_of_other_files_is_refused() {
    let folder = Folder::with(&[("bad.xml", "<r>"), ("good.xml", "<r/>")]);
    folder.run(&["archive", "add", "a", "bad.xml"]).assert_error("bad.xml:1:");
    folder.run(&["archive", "add", ".", "good.xml"]).assert_error(". is not an archive");
    folder.run(&["archive", "add", "bad.xml", "good.xml"]).assert_error("an archive is a folder");
    assert_eq!(folder.names(), ["bad.xml", "good.xml"]);
}

#[test]
fn a_second_writer_is_refused_while_readers_go_on() {
    let folder = small_archive();
    let mut first = folder
        .command(&["archive", "add", "a", "-", "--quiet"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    // More than a pipe holds, so the writer has begun to read.
    first
        .stdin
        .as_mut()
        .unwrap()
        .write_all(format!("<r>{}", "<b/>".repeat(50_000)).as_bytes())
        .unwrap();
    folder
        .run(&["archive", "add", "a", "1.xml"])
        .assert_error("another process is adding a version");
    assert_holds(&folder, &["1.xml", "2.xml"]);
    first.stdin.take().unwrap().write_all(b"</r>").unwrap();
    assert!(first.wait().unwrap().success());
    assert!(folder.run(&["archive", "add", "a", "1.xml"]).stderr.contains("added version 4"));
}

#[test]
fn a_table_is_kept_for_as_long_as_a_reader_holds_it() {
    let folder = small_archive();
    let reader = File::open(folder.path("a/nodes-000002")).unwrap();
    reader.lock_shared().unwrap();
    folder.run(&["archive", "add", "a", "1.xml"]).bytes();
    assert!(folder.path(TABLE).exists());
    reader.unlock().unwrap();
    folder.run(&["archive", "add", "a", "1.xml"]).bytes();
    assert_eq!(names_in(&folder.path("a")), ["_archive.json", "nodes-000004"]);
}

#[test]
fn damage_to_any_byte_is_reported_and_never_misread() {
    let folder = small_archive();
    let (archive, options) = (folder.path("a"), slicesort::Options::new().threads(1));
    let get = || {
        let mut xml = Vec::new();
        slicesort::archive::get(&archive, 1, slicesort::Output::writer(&mut xml), &options)
            .map(|_| xml)
    };
    let whole = (get().unwrap(), slicesort::archive::log(&archive).unwrap());
    for file in ["a/_archive.json", TABLE] {
        let bytes = folder.read(file);
        for at in 0..bytes.len() {
            folder.write(file, [&bytes[..at], &[bytes[at] ^ 1], &bytes[at + 1..]].concat());
            match get() {
                Err(error) => assert_eq!(error.kind(), slicesort::ErrorKind::Stored, "{error}"),
                // The name of a field that holds nothing has been hit.
                Ok(xml) => assert_eq!((xml, slicesort::archive::log(&archive).unwrap()), whole),
            }
        }
        folder.write(file, bytes);
    }
}

#[test]
fn every_command_reports_a_damaged_or_missing_table_and_add_keeps_what_is_left() {
    let folder = small_archive();
    let commands = [
        &["archive", "get", "a", "1"][..],
        &["archive", "history", "a", "/r"],
        &["archive", "diff", "a", "1", "2"],
        &["archive", "add", "a", "1.xml"],
        &["sql", "SELECT count(*) FROM xml_archive('a')"],
    ];
    folder.write(TABLE, &folder.read(TABLE)[..100]);
    commands.iter().for_each(|command| {
        folder.run(command).assert_error(&format!("{TABLE} was changed or damaged"))
    });
    fs::rename(folder.path("a/nodes-000002"), folder.path("a/nodes-000009")).unwrap();
    commands.iter().for_each(|command| {
        folder.run(command).assert_error("a/nodes-000002 was changed or damaged: it is missing")
    });
    fs::remove_file(folder.path("a/_archive.json")).unwrap();
    commands.iter().for_each(|command| folder.run(command).assert_error("it has no _archive.json"));
    assert_eq!(names_in(&folder.path("a")), ["nodes-000009"]);
}

#[test]
fn no_output_replaces_a_file_of_the_archive() {
    let folder = small_archive();
    for command in [&["get", "a", "1"][..], &["log", "a"], &["diff", "a", "1", "2"]] {
        for output in ["a/_archive.json", "./a/nodes-000002/new.xml"] {
            folder
                .run(&[&["archive"], command, &["-o", output]].concat())
                .assert_error("is inside the archive");
        }
    }
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let folder = small_archive();
    folder.write(
        "a/_archive.json",
        r#"{"format": "slicesort-archive", "version": 2, "anything": []}"#,
    );
    for command in [&["archive", "log", "a"][..], &["archive", "add", "a", "1.xml"]] {
        folder.run(command).assert_error(
            "the file has version 2, but this slicesort reads slicesort-archive version 1",
        );
    }
}

#[test]
fn an_archive_of_format_1_opens_whole_and_can_be_added_to() {
    let folder = Folder::new();
    folder.shell(&format!("cp -R '{FIXTURE}'/* .")).bytes();
    assert_holds(&folder, &["1.xml", "2.xml", "3.xml"]);
    assert_eq!(folder.run(&["archive", "get", "a", "2"]).text(), folder.text("2-as-got.xml"));
    folder.run(&["archive", "add", "a", "2.xml"]).bytes();
    assert_holds(&folder, &["1.xml", "2.xml", "3.xml", "2.xml"]);
}
