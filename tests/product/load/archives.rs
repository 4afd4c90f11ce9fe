//! Zip and tar archives, folders at any depth, and lists of files.

use std::io::Write;

use flate2::write::{DeflateEncoder, GzEncoder};
use serde_json::{Value, json};

use crate::support::Folder;

type Members<'a> = &'a [(&'a str, &'a [u8])];

pub(super) fn zip(members: Members) -> Vec<u8> {
    let mut archive = rawzip::ZipArchiveWriter::new(Vec::new());
    for (name, content) in members {
        let file = archive.new_file(name).compression_method(rawzip::CompressionMethod::DEFLATE);
        let (mut entry, config) = file.start().unwrap();
        let mut writer = config.wrap(DeflateEncoder::new(&mut entry, flate2::Compression::fast()));
        writer.write_all(content).unwrap();
        let (encoder, descriptor) = writer.finish().unwrap();
        encoder.finish().unwrap();
        entry.finish(descriptor).unwrap();
    }
    archive.finish().unwrap()
}

fn tar(members: Members) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, content) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        archive.append_data(&mut header, name, *content).unwrap();
    }
    archive.into_inner().unwrap()
}

fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(content).and_then(|()| encoder.finish()).unwrap()
}

const MEMBERS: Members =
    &[("a.xml", b"<r><x>1</x></r>"), ("notes.txt", b"hello"), ("in/b.XML", b"<r><x>2</x></r>")];

#[test]
fn the_members_of_every_kind_of_archive_are_named_as_sources() {
    let folder = Folder::new();
    for (name, content) in [
        ("d.zip", zip(MEMBERS)),
        ("d.tar", tar(MEMBERS)),
        ("d.tar.gz", gzip(&tar(MEMBERS))),
        ("d.tgz", gzip(&tar(MEMBERS))),
        ("d.dat", zip(MEMBERS)),
    ] {
        folder.write(name, content);
        let expected = json!([{"_VALUE": 1, "_file": format!("{name}/a.xml")}, {"_VALUE": 2, "_file": format!("{name}/in/b.XML")}]);
        let outcome = folder.line(&format!("export {name} --source file")).saying("notes.txt");
        assert_eq!(outcome.saying("2 rows from 2 files, written to 1 file").rows(), expected);
        assert_eq!(
            folder.line(&format!("export - --by 'x => . desc' < {name}")).rows(),
            json!([{"_VALUE": 2}, {"_VALUE": 1}])
        );
    }
    assert_eq!(folder.names().len(), 5, "nothing is unpacked");
}

#[test]
fn a_glob_picks_members() {
    let folder = Folder::new();
    folder.write("1.zip", zip(MEMBERS));
    folder.write(
        "2.zip",
        zip(&[("deep/er/c.dat", b"<r><x>3</x></r>"), ("d.xml", b"<r><x>4</x></r>")]),
    );
    assert_eq!(
        folder.line("export '*.zip/**/*.xml'").rows(),
        json!([{"_VALUE": 1}, {"_VALUE": 4}])
    );
    assert_eq!(folder.line("export 2.zip/deep/er/c.dat").rows(), json!([{"_VALUE": 3}]));
    folder.line("export '2.zip/*.nxml'").assert_error("matches none of its 2 members");
}

#[test]
fn members_may_be_compressed_large_or_archives_themselves() {
    let large =
        format!("<r>{}</r>", (0..60_000).map(|n| format!("<x>{n}</x>")).collect::<String>());
    let inner =
        tar(&[("small.xml.gz", &gzip(b"<r><x>-1</x></r>")), ("large.xml", large.as_bytes())]);
    let folder = Folder::new();
    folder.write("d.zip", zip(&[("inner.tar", &inner), ("large.xml", large.as_bytes())]));
    for skipping in ["", "--on-error skip"] {
        let rows = folder.line(&format!("export d.zip --memory 32MiB {skipping}")).rows();
        let expected: Value = [-1]
            .into_iter()
            .chain(0..60_000)
            .chain(0..60_000)
            .map(|n| json!({"_VALUE": n}))
            .collect();
        assert!(rows == expected);
    }
}

#[test]
fn more_members_than_a_plain_zip_can_count_keep_their_order() {
    let files: Vec<_> = (0..66_000).map(|n| (format!("{n}.xml"), format!("<x>{n}</x>"))).collect();
    let folder = Folder::new();
    folder.write(
        "d.zip",
        zip(&files.iter().map(|(name, xml)| (&**name, xml.as_bytes())).collect::<Vec<_>>()),
    );
    assert!(
        folder.line("export d.zip --rows /x").rows()
            == (0..66_000).map(|n| json!({"_VALUE": n})).collect::<Value>()
    );
}

#[test]
fn a_damaged_archive_is_an_error_or_a_reject() {
    let folder = Folder::with(&[("good.xml", "<r><x>0</x></r>")]);
    let (mut flipped, whole) = (zip(MEMBERS), zip(MEMBERS));
    flipped[38] ^= 0x40;
    for (name, content) in [
        ("flipped.zip", &flipped[..]),
        ("cut.zip", &whole[..whole.len() - 30]),
        ("cut.tar", &tar(MEMBERS)[..520]),
    ] {
        folder.write(name, content);
        folder.line(&format!("export good.xml {name} -o out.parquet")).assert_error(name);
        assert!(!folder.path("out.parquet").exists());
        let rows = folder
            .line(&format!("export good.xml {name} --on-error skip"))
            .saying("skipped")
            .rows();
        assert_eq!(rows[0], json!({"_VALUE": 0}));
    }
}

#[test]
fn nothing_is_loaded_from_behind_a_checksum_that_fails() {
    let folder = Folder::with(&[("good.xml", "<e>0</e>")]);
    let log = "<e>1</e>\n".repeat(50_000);
    let (mut packed, mut zipped) = (gzip(&tar(MEMBERS)), zip(&[("log.xml", log.as_bytes())]));
    let checksum = packed.len() - 8;
    packed[checksum] ^= 1;
    let stated = crc32fast::hash(log.as_bytes()).to_le_bytes();
    (0..zipped.len() - 4).for_each(|at| zipped[at] ^= u8::from(zipped[at..].starts_with(&stated)));
    for (name, content) in [("d.tgz", packed), ("d.zip", zipped), ("zeros.xml", vec![0; 2048])] {
        folder.write(name, content);
        let outcome = folder
            .line(&format!("export good.xml {name} --concatenated --on-error skip --memory 32MiB"));
        assert_eq!(outcome.saying("1 bad document").rows(), json!([{"_VALUE": 0}]), "{name}");
    }
    folder.line("export good.xml zeros.xml --rows e").assert_error("only zero bytes");
}

#[test]
fn an_archive_that_expands_without_bound_is_refused() {
    let xml = format!("<r><x>1</x>{}</r>", format!("<y/>{}", " ".repeat(1 << 16)).repeat(1100));
    let folder = Folder::new();
    folder.write("d.zip", zip(&[("inner.zip", &zip(&[("a.xml", xml.as_bytes())]))]));
    folder.line("export d.zip --rows x -o out.parquet").assert_error("raise --max-unpacking");
    assert_eq!(
        folder.line("export d.zip --rows x --max-unpacking 1000000").rows(),
        json!([{"_VALUE": 1}])
    );
}

#[test]
fn a_folder_is_read_at_any_depth_if_asked() {
    let folder = Folder::new();
    folder.put("drop/a.xml", "<r><x>0</x></r>");
    folder.put("drop/day/1/d.zip", zip(MEMBERS));
    folder.put("drop/day/2/c.xml.gz", gzip(b"<r><x>3</x></r>"));
    folder.put("drop/.partial/e.xml", "<r><x>");
    assert_eq!(
        folder.line("export drop").saying("2 files were passed over").rows(),
        json!([{"_VALUE": 0}])
    );
    assert_eq!(
        folder.line("export drop --recursive").rows(),
        (0..4).map(|n| json!({"_VALUE": n})).collect::<Value>()
    );
    assert_eq!(folder.line("export drop/day/1").rows(), json!([{"_VALUE": 1}, {"_VALUE": 2}]));
}

#[test]
fn a_list_of_files_is_read_however_it_was_saved() {
    let folder = Folder::with(&[("a b.xml", "<r><x>1</x></r>"), ("c.xml", "<r><x>2</x></r>")]);
    for list in ["c.xml\na b.xml", "\u{feff}c.xml \r\n\r\n\"a b.xml\"\r\n", "./c.xml\0./a b.xml\0"]
    {
        folder.write("list", list);
        for line in ["export --files-from list", "export --files-from - < list"] {
            assert_eq!(folder.line(line).rows(), json!([{"_VALUE": 2}, {"_VALUE": 1}]));
        }
    }
    folder.write("list", "gone.xml");
    folder.line("export --files-from list").assert_error("cannot read gone.xml");
}
