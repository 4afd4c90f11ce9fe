//! A store's files: crashes, a full disk, damage, other writers and other releases.

use std::fs;
use std::io::{Read, Write};
use std::process::Stdio;
use std::time::Instant;

use slicesort::{ErrorKind, Options, Output, store};

use super::{get, info, loaded, records, update, whole};
use crate::support::{Folder, names_in};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/store-v1");

/// A batch that changes every tenth of `count` records.
fn batch(count: u64) -> String {
    format!(
        "<r>{}</r>",
        (0..count).step_by(10).map(|id| format!("<e id='{id}' n='1'/>")).collect::<String>()
    )
}

#[test]
fn a_kill_at_any_moment_leaves_the_old_or_the_new_state() {
    const MOMENTS: u32 = 10;
    let folder = loaded(records(8000), &["--cluster-size", "1KiB"]);
    folder.write("batch.xml", batch(8000));
    folder.shell("mv db old").bytes();
    for command in [&["update", "db", "batch.xml", "-q"][..], &["compact", "db"]] {
        let start = || {
            folder.shell("rm -rf db; cp -R old db").bytes();
            (folder.command(&[&["store"], command].concat()).spawn().unwrap(), Instant::now())
        };
        let (mut child, started) = start();
        assert!(child.wait().unwrap().success());
        let (duration, new, mut interrupted) = (started.elapsed(), whole(&folder), 0);
        for moment in 0..MOMENTS {
            let (mut child, _) = start();
            std::thread::sleep(duration * moment / (MOMENTS - 2));
            child.kill().unwrap();
            interrupted += u32::from(!child.wait().unwrap().success());
            assert!([&new, &records(8000)].contains(&&whole(&folder)));
            update(&folder, "<r><next/></r>").bytes();
            assert_eq!(get(&folder, "/r/next").text(), "<next/>\n");
            assert_eq!(names_in(&folder.path("db")).len(), 2);
        }
        assert!(interrupted > 0);
    }
}

/// A kill seldom falls between the last steps, so the states that it could leave are made here.
#[test]
fn what_a_writer_leaves_between_its_last_steps_is_cleared_away() {
    let folder = loaded("<r/>", &[]);
    folder.shell("cd db; mkdir data-000002 .slicesort-x; touch data-000002/a data-000001/{clusters-000002,index-000003}.parquet").bytes();
    assert_eq!(whole(&folder), "<r/>");
    update(&folder, "<r><a/></r>").bytes();
    assert_eq!(whole(&folder), "<r><a/></r>");
    assert_eq!(names_in(&folder.path("db")), ["_store.json", "data-000001"]);
    assert_eq!(
        names_in(&folder.path("db/data-000001")),
        ["clusters-000001.parquet", "clusters-000002.parquet"]
    );
}

#[test]
fn a_full_disk_leaves_the_store_as_it_was() {
    let folder = loaded(records(3000), &[]);
    folder.write("batch.xml", batch(3000));
    let files = folder.shell("ls -AR db").text();
    for command in ["update db batch.xml", "compact db", "load other in.xml"] {
        folder
            .shell(&format!("ulimit -f 4; \"$0\" store {command}"))
            .assert_error("File too large");
        assert_eq!(folder.shell("ls -AR db").text(), files);
    }
    assert!(whole(&folder) == records(3000));
    assert_eq!(folder.names(), ["batch.xml", "db", "in.xml"]);
}

#[test]
fn a_second_writer_is_refused_while_readers_go_on() {
    let folder = loaded("<r/>", &[]);
    let mut first = folder
        .command(&["store", "update", "db", "-", "-q"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    // More than a pipe holds, so the writer has begun to read.
    first
        .stdin
        .as_mut()
        .unwrap()
        .write_all(format!("<r><a/>{}", " ".repeat(200_000)).as_bytes())
        .unwrap();
    update(&folder, "<r><b/></r>").assert_error("another process is changing it");
    folder.run(&["store", "compact", "db"]).assert_error("another process is changing it");
    assert_eq!(whole(&folder), "<r/>");
    first.stdin.take().unwrap().write_all(b"</r>").unwrap();
    assert!(first.wait().unwrap().success());
    assert_eq!(whole(&folder), "<r><a/></r>");
}

#[test]
fn a_reader_keeps_its_snapshot_through_an_update_and_a_compaction() {
    let folder = loaded(records(100_000), &["--memory", "32MiB"]);
    let mut reader = folder
        .command(&["store", "get", "db", "--memory", "32MiB"])
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut xml = vec![0];
    reader.stdout.as_mut().unwrap().read_exact(&mut xml).unwrap();
    update(&folder, "<r><e id='92081' n='1'/></r>").bytes();
    let unused = info(&folder)["unused_clusters"].as_u64();
    folder.run(&["store", "compact", "db"]).bytes();
    assert!(unused > Some(0) && info(&folder)["unused_clusters"] == 0);

    reader.stdout.take().unwrap().read_to_end(&mut xml).unwrap();
    assert!(reader.wait().unwrap().success() && xml == records(100_000).as_bytes());
    update(&folder, "<r/>").bytes();
    assert_eq!(names_in(&folder.path("db")), ["_store.json", "data-000002"]);
}

#[test]
fn damage_to_any_byte_is_reported_and_never_misread() {
    let folder = loaded(records(30), &["--cluster-size", "512"]);
    let (db, options) = (folder.path("db"), Options::new().threads(1));
    let read = || {
        let mut xml = Vec::new();
        [None, Some("/r/e[@id='1']")].into_iter().try_for_each(|path| {
            store::get(&db, path, Output::writer(&mut xml), &options).map(drop)
        })?;
        store::info(&db).map(|info| (xml, info))
    };
    let intact = read().unwrap();
    for file in [
        "db/_store.json",
        "db/data-000001/clusters-000001.parquet",
        "db/data-000001/index-000002.parquet",
    ] {
        let (bytes, mut reported) = (folder.read(file), 0);
        for at in 0..bytes.len() {
            folder.write(file, [&bytes[..at], &[bytes[at] ^ 1], &bytes[at + 1..]].concat());
            match read() {
                Err(error) if error.kind() == ErrorKind::Stored => reported += 1,
                // The name of a field that holds nothing has been hit.
                outcome => assert_eq!(outcome.unwrap(), intact),
            }
        }
        assert!(reported + 20 > bytes.len());
        folder.write(file, bytes);
    }
}

#[test]
fn every_command_reports_a_damaged_or_missing_file() {
    const FILE: &str = "db/data-000001/clusters-000001.parquet";
    let folder = loaded("<r/>", &[]);
    let commands = [
        &["store", "get", "db"][..],
        &["store", "get", "db", "/r"],
        &["store", "update", "db", "in.xml"],
        &["store", "compact", "db"],
        &["sql", "SELECT count(*) FROM xml_store('db')"],
    ];
    let assert_all =
        |phrase: &str| commands.iter().for_each(|command| folder.run(command).assert_error(phrase));
    folder.run(&["store", "get", "db", "-o", FILE]).assert_error("is inside the store");
    folder.write(FILE, &folder.read(FILE)[..100]);
    assert_all(&format!("{FILE} was changed or damaged: it has 100 bytes"));
    fs::remove_file(folder.path(FILE)).unwrap();
    assert_all(&format!("{FILE} was changed or damaged: it is missing"));
    folder.write("db/_store.json", r#"{"format": "slicesort-store", "version": 2}"#);
    assert_all("the file has version 2, but this slicesort reads slicesort-store version 1");
    fs::remove_file(folder.path("db/_store.json")).unwrap();
    assert_all("db is not a store");
}

#[test]
fn a_store_of_format_1_opens_whole_and_can_be_changed() {
    let folder = Folder::new();
    folder.shell(&format!("cp -R '{FIXTURE}'/* .")).bytes();
    let query = "SELECT id, parid, name, doc_order FROM xml_store('db') ORDER BY doc_order";
    assert_eq!(folder.run(&["store", "get", "db"]).bytes(), folder.read("document.xml"));
    assert_eq!(folder.run(&["sql", query, "--format", "csv"]).text(), folder.text("elements.csv"));
    assert_eq!(get(&folder, "/shop/item[@id='i17']/name/text()").text(), "Müller 17\n");

    // These are found by the marks of an attribute and of a key.
    let elements = info(&folder)["elements"].clone();
    update(&folder, "<shop><item id='i33' seen='1'/><order seen='1'><no>21.0</no></order></shop>")
        .bytes();
    assert_eq!(info(&folder)["elements"], elements);
    let changed = folder.run(&["store", "get", "db"]).bytes();
    folder.run(&["store", "compact", "db"]).bytes();
    assert_eq!(folder.run(&["store", "get", "db"]).bytes(), changed);
}
